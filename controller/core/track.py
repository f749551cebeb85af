"""One track, from its share of each frame to its reasons for a warning."""

import math
import traceback
from collections.abc import Iterator

import numpy as np

from controller.circuit.layout import Layout
from controller.core.arrival import Arrivals, Need
from controller.core.estimator import Estimator
from controller.core.geometry import Geometry
from controller.core.guard import Claim, Release, objection
from controller.core.health import TrackCondition
from controller.core.locator import COAST_S
from controller.core.lost import LostTrains
from controller.core.passages import Cleared
from controller.core.progress import EXCESS_ALARM_S, Progress
from controller.core.relays import RelayBank
from controller.core.release import EarlyRelease
from controller.core.roster import Roster, overlap_m
from controller.core.sensors import SensorWatch
from controller.core.train import Train
from controller.core.train_state import train_state
from controller.faults import Fault, Finding
from controller.messages import TrainState
from controller.sensing.probes import Readings
from controller.site.model import Site, Track

_STUCK_DOWN_S = 10.0
# A train may stand just outside the boundary, holding the outer relay down from where no probe can place it.
_OUTER_STUCK_DOWN_S = 120.0
_RETRY_ESTIMATOR_S = 5.0
_FAILURE_ALARM_S = 30.0
_LONGEST_WARM_UP_S = 4.0


class TrackWatch:
    def __init__(self, site: Site, track: Track, start_s: float, ids: Iterator[int]) -> None:
        self._site = site
        self.track = track
        self._geometry = Geometry(track)
        self.relays = RelayBank(track, site.relays)
        self._roster = Roster(site, self._geometry, self.relays, ids)
        self._progress = Progress(site, self._geometry)
        self._arrivals = Arrivals(site, self._geometry)
        self.lost = LostTrains(site, self._geometry)
        self.sensors = SensorWatch(site, track, self._geometry) if track.sensors else None
        self._early = (
            EarlyRelease(site, track, self._geometry, self.sensors) if self.sensors and track.early_release else None
        )
        self.condition = TrackCondition(track)
        self.layout = Layout(site, track) if track.probes else None
        self.estimator = self._new_estimator()
        self.failure: str | None = None
        """The traceback of the estimator's latest failure."""
        self.short_warning = False
        self.out_since_s = self.out_until_s = self.fitted_s = self._failed_s = -math.inf
        self._first_s = math.inf
        self._t_s = start_s

    def _new_estimator(self) -> Estimator | None:
        return Estimator(self._site, self.layout, self._geometry, overlap_m(self._site)) if self.layout else None

    @property
    def trains(self) -> list[Train]:
        """Those that are seen and those that are lost."""
        return self._roster.trains + self.lost.trains

    @property
    def has_lost_train(self) -> bool:
        return any(train.release_s == math.inf for train in self.lost.trains)

    def recall_lost_train(self, now_s: float) -> None:
        self.lost.add(now_s, self._roster.anywhere(now_s))

    def reset(self) -> None:
        """An operator vouches for the track. What relays and probes show now is untouched."""
        self.short_warning = False
        self.lost.trains.clear()
        self.relays.stuck_up.clear()
        if self.sensors:
            self.sensors.wrong.clear()
        if self.estimator and self.estimator.calibration.findings() and not self._roster.trains:
            self.estimator, self._first_s = self._new_estimator(), math.inf

    def update(self, t_s: float, relays_s: float | None, readings: Readings, *, may_fit: bool) -> list[Cleared]:
        """`t_s` is when the readings were taken; `relays_s` is when the relays were, or None if some are stale."""
        self._first_s, self._t_s = min(self._first_s, t_s), t_s
        present = self._roster.trains
        if relays_s is not None:
            self._roster.read_relays(relays_s)
        self._estimate(t_s, readings, may_fit=may_fit)
        if self.sensors:
            self.sensors.update(t_s, self.trains)
        if relays_s is None or not (present or self.lost.trains):
            return []
        self.lost.update(t_s, present)
        cleared = []
        for train in present:
            released = self._early.direction(train) if self._early else 0
            if train.confirmed and (direction := self._progress.update(t_s, train, released)):
                cleared.append(self._clear(train, direction))
        return cleared

    def _clear(self, train: Train, direction: int) -> Cleared:
        arrival, within_fixed_s = train.arrival, train.within_fixed_s
        train.arrival = train.within_fixed_s = None
        if arrival and arrival.shunt_ohm is not None:
            self.condition.note_shunt(arrival.shunt_ohm)
        return Cleared(train.id, self.track.id, direction, arrival, within_fixed_s, self.condition.ballast_ohm_km)

    def wants_fit(self, t_s: float) -> bool:
        return self.estimator is not None and self.estimator.due(t_s, self._roster.trains)

    def _estimate(self, t_s: float, readings: Readings, *, may_fit: bool) -> None:
        if self.estimator is None and t_s - self._failed_s > _RETRY_ESTIMATOR_S:
            self.estimator = self._new_estimator()
        if self.estimator is None:
            return
        try:
            self.estimator.measure(t_s, readings, self._roster.trains)
            if may_fit:
                self._fit(t_s, self.estimator)
        # Whatever went wrong, the relays can still work the crossing.
        except Exception:  # noqa: BLE001
            self.failure, self._failed_s, self.estimator = traceback.format_exc(), t_s, None
            for train in self._roster.trains:
                train.low.lose()
                train.high.lose()

    def _fit(self, t_s: float, estimator: Estimator) -> None:
        self.fitted_s = t_s
        with np.errstate(divide="raise", over="raise", invalid="raise"):
            hidden = estimator.fit(t_s, self._roster.trains)
        if hidden:
            self._roster.add_from_probes(t_s, *hidden)
        self.condition.review(estimator)

    @property
    def warming_up(self) -> bool:
        """R1: the probes have not yet had their say."""
        unready = self.estimator is not None and not self.estimator.calibration.ready
        return unready and self._t_s - self._first_s < _LONGEST_WARM_UP_S

    def detects_train(self, now_s: float) -> bool:
        """Whether relays or probes show a train that needs the warning."""
        return self._need(now_s, self._detected(now_s), fixed=False).reason is not None

    def _detected(self, now_s: float) -> list[Train]:
        live = now_s - self._t_s < COAST_S
        return [train for train in self._roster.trains if train.ever_shunted or (live and not train.contradicted)]

    def demand(self, now_s: float, lag_s: float, *, fixed: bool) -> Need:
        for train in self.trains:
            for end in (train.low, train.high):
                if end.motion and now_s - lag_s - end.motion.at_s > COAST_S:
                    end.lose()
            self._progress.age(now_s, train)
        release = self._release(now_s, self._early, fixed=fixed) if self._early else None
        if now_s < self.out_until_s:
            return self._out_of_service_need(now_s, fixed=fixed)
        need = self._need(now_s, self.trains, fixed=fixed)
        if self._early and not release and need.reason is None and self.road_occupied:
            return Need(f"the road is occupied on track {self.track.id}", soon=True)
        if need.reason is None and (self.trains or self.relays.down):
            claims = [Claim(*t.extent_m(now_s), t.near.limit.speed_mps, t.leaving) for t in self.trains if t.confirmed]
            reason = objection(self._site, self.track, self.relays.down, claims, fixed=fixed, release=release)
            return need._replace(reason=reason)
        return need

    def _release(self, now_s: float, early: EarlyRelease, *, fixed: bool) -> Release | None:
        trusted = not fixed and self.estimator is not None and not self.estimator.findings()
        return early.review(now_s, self.trains, self.relays.down, trusted=trusted)

    @property
    def road_occupied(self) -> bool:
        """By its relays, whatever the probes say (R4)."""
        return not self._geometry.road.isdisjoint(self.relays.down)

    def _out_of_service_need(self, now_s: float, *, fixed: bool) -> Need:
        """The operator vouched for what was there at the time, not for a train that has been seen since."""
        if self.road_occupied:
            return Need(f"the road is occupied on track {self.track.id}", soon=True)
        since = [t for t in self.trains if not t.contradicted and (t.lost_s or self._t_s) > self.out_since_s]
        return self._need(now_s, list(dict.fromkeys(self._detected(now_s) + since)), fixed=fixed)

    def _need(self, now_s: float, trains: list[Train], *, fixed: bool) -> Need:
        needs = [self._arrivals.need(now_s, train, fixed=fixed) for train in trains]
        return Need.of_all(needs)

    def findings(self, now_s: float) -> list[Finding]:
        found = [*self.relays.findings(), *self.condition.notices]
        if self.estimator:
            found += self.estimator.findings()
        if self.sensors:
            found += self.sensors.findings()
        own = []
        if self.short_warning:
            own.append(Fault.SHORT_WARNING)
        if now_s < self.out_until_s:
            own.append(Fault.OUT_OF_SERVICE)
        if self._t_s - self._failed_s < _FAILURE_ALARM_S:
            own.append(Fault.ESTIMATOR_FAILED)
        if self.lost.trains and self.has_lost_train:
            own.append(Fault.TRAIN_LOST)
        for train in self._roster.trains:
            patience_s = _OUTER_STUCK_DOWN_S if train.entered_by else _STUCK_DOWN_S
            if train.contradicted and self._t_s - train.born_s > patience_s:
                found += [Finding(Fault.RELAY_STUCK_DOWN, self._geometry.section_ids[s]) for s in train.held]
            if train.excess >= EXCESS_ALARM_S:
                own.append(Fault.ENVELOPE_EXCEEDED)
        return found + [Finding(fault, self.track.id) for fault in own]

    def states(self, now_s: float) -> list[TrainState]:
        trains = [train for train in self.trains if train.confirmed]
        doubles = [train.heir_of for train in trains]
        return [train_state(now_s, self._geometry, train) for train in trains if train not in doubles]

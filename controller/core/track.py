"""One track's stages, joined: from its share of each frame to its findings and the warning that is added."""

import traceback
from collections.abc import Callable, Collection, Iterator, Set

import numpy as np

from controller.circuit.layout import Layout
from controller.core.entry import Entries, loosened
from controller.core.memory import Memory, recalled_runs
from controller.core.planning import plan_of
from controller.core.relays import RelayBank
from controller.core.supply import SupplyWatch
from controller.core.switches import Switches
from controller.faults import Fault, Finding
from controller.messages import TrackHealth, TrainState
from controller.sensing.condition import TrackCondition
from controller.sensing.estimator import Estimator, Sensed
from controller.sensing.geometry import Geometry
from controller.sensing.inlet import takes_relays_word
from controller.sensing.probes import Readings
from controller.site.model import Site, Track
from controller.tracking.arrival import Need
from controller.tracking.passages import Cleared
from controller.tracking.tracker import Tracker
from controller.vital import track as vital
from controller.vital.occupancy import Run
from controller.vital.table import State
from hardware.frame import COUNT_MODULUS, Count

_RETRY_S = 5.0
_FAILURE_ALARM_S = 30.0
_LONGEST_WARM_UP_S = 4.0


class _Guard:
    """Whatever goes wrong in sensing or tracking, the relays can still work the crossing."""

    def __init__(self, fail: Callable[[], None]) -> None:
        self._fail = fail

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> bool:
        if caught := isinstance(error, Exception):
            self._fail()
        return caught


class TrackWatch:
    def __init__(self, site: Site, track: Track, start_s: float, ids: Iterator[int]) -> None:
        self._site, self.track, self._ids = site, track, ids
        self._geometry, self._guard = Geometry(site, track), _Guard(self._fail)
        self.relays, self.switches = RelayBank(track, site.relays), Switches(site, track)
        self.kernel = vital.Track(plan_of(site, track), start_s)
        self.entries = Entries(site, self.kernel)
        self._taken_on_trust = [side for side in (-1, 1) if takes_relays_word(site, track, side)]
        self.supply = SupplyWatch(self.kernel)
        self.condition = TrackCondition(track)
        self.layout = Layout(site, track) if track.probes else None
        self.estimator = self._new_estimator()
        self._tracker: Tracker | None = self._new_tracker()
        self.short_warning = False
        self.detected_unscanned = False
        """While the kernel is given no relays, one that works has dropped. No order excuses that train."""
        self.fitted_s = self._t_s = start_s
        self._first_s: float | None = None
        self._failed_s: float | None = None
        self._failure: str | None = None
        self._totals: dict[int, tuple[float, int, int]] = {}
        """By sensor: when it was heard, its count, and that count without its wraps."""

    def _new_estimator(self) -> Estimator | None:
        return Estimator(self._site, self.kernel.plan, self.layout, self._geometry) if self.layout else None

    def _new_tracker(self) -> Tracker:
        return Tracker(self._site, self.track, self.kernel, self._geometry, self._ids)

    def recall(self, true_s: float, memory: Memory) -> None:
        """`true_s` is the latest moment at which the memory can have been true."""
        names = memory.names_of(self.track.id, [track.id for track in self._site.tracks])
        self.kernel.recall(true_s, [run for name in names for run in recalled_runs(memory, self._geometry, name)])
        self.short_warning = any(name in memory.short_warnings for name in names)
        if self.estimator and self.track.id in memory.calibration:
            self.estimator.calibration.recall(memory.calibration[self.track.id])

    def reset(self) -> None:
        """An operator vouches for the track. What relays and probes show now is untouched."""
        self.short_warning = False
        self.kernel.reset()
        self.relays.reset()
        with self._guard:
            if self._tracker:
                self._tracker.reset(self._t_s)
        if self.estimator and self.estimator.calibration.findings() and not self.kernel.runs:
            self.estimator, self._first_s = self._new_estimator(), None

    def _fail(self) -> None:
        self._failure, self._failed_s, self.estimator, self._tracker = traceback.format_exc(), self._t_s, None, None

    def latch_short_warning(self) -> None:
        self.short_warning = True

    def note_unscanned(self, down: Set[int] | None) -> None:
        self.detected_unscanned = down is not None and (self.detected_unscanned or bool(down))

    def vouch(self, down: Set[int] | None) -> None:
        """An operator's word for whatever no relay shows now."""
        self.detected_unscanned = bool(down)

    def take_failure(self) -> str | None:
        """The traceback of the latest such failure, once."""
        failure, self._failure = self._failure, None
        return failure

    def hear(self, t_s: float, clock_ms: int, sensor: int, count: Count) -> None:
        _, before, total = self._totals.get(sensor, (t_s, count.bogies, 0))
        self._totals[sensor] = t_s, count.bogies, total + (count.bogies - before) % COUNT_MODULUS
        with self._guard:
            if self._tracker and self._tracker.sensors:
                self._tracker.sensors.hear(t_s, clock_ms, sensor, count)

    def wants_fit(self, t_s: float, readings: Readings) -> bool:
        """A fit also looks for a hidden train in the latest scan, so it is best made as that arrives."""
        due = self.estimator is not None and self.estimator.due(t_s)
        return due and bool(readings or not self.entries.expects_readings(t_s))

    def update(self, t_s: float, relays_s: float | None, readings: Readings, *, may_fit: bool) -> None:
        """`t_s` is when the readings were taken; `relays_s` is when the relays were, or None if some are stale."""
        self._first_s, self._t_s = t_s if self._first_s is None else self._first_s, t_s
        if self._failed_s is not None and self._tracker is None and t_s - self._failed_s > _RETRY_S:
            self.estimator, self._tracker = self._new_estimator(), self._new_tracker()
        sensed = Sensed()
        borrow = not readings and self.entries.borrows(t_s, self.relays.down)
        with self._guard:
            if self.estimator:
                sensed = self.estimator.measure(t_s, readings, self.relays.down, self.switches.sidings, borrow=borrow)
                if may_fit:
                    self._fit(t_s, self.estimator)
        self.relays.expect_drops(t_s, sensed.certain)
        if relays_s is not None:
            self.supply.read(relays_s, self.relays.down)
        if relays_s is not None and not self.supply.dead:
            if self.track.switches:
                self.kernel.lay(self.switches.sidings)
                self.kernel.unwatched(self.switches.take_thrown())
            came_s = {**dict.fromkeys(self._taken_on_trust, relays_s), **sensed.came_s}
            self.kernel.scan(relays_s, self.relays.down, sensed.shunted, sensed.empty, came_s)
        for fix, _, count in sensed.sightings:
            # A head that is only bounded earns the boundary's mark. More such fixes would show it standing.
            if count or not ((run := self.kernel.owner(fix)) and run.waiver and run.waiver.head.fixes):
                self.kernel.take(loosened(fix) if borrow else fix)
            if readings:
                self.entries.confirm(fix)
        self.entries.review(t_s)
        with self._guard:
            if self._tracker:
                self._tracker.update(t_s, sensed.sightings)

    def _fit(self, t_s: float, estimator: Estimator) -> None:
        self.fitted_s = t_s
        # One that is only retreating may have turned round unseen.
        leaving = {k for run in self.kernel.runs if run.state is State.LEAVING for k in range(run.first, run.last + 1)}
        with np.errstate(divide="raise", over="raise", invalid="raise"):
            estimator.fit(t_s, leaving)
        self.condition.review(estimator)

    def review_release(self, now_s: float, *, allowed: bool) -> None:
        pair = self.track.road_sensors
        if not (self.kernel.plan.release_m and pair):
            return
        vetoed = slowing = True
        with self._guard:
            if self._tracker and self.estimator and allowed and not self.estimator.findings():
                vetoed, slowing = self._tracker.release_objections()
        low, high = (self._totals.get(sensor) for sensor in pair)
        counts = (min(low[0], high[0]), low[2], high[2]) if low and high else None
        self.kernel.count(now_s, counts, vetoed=vetoed, may_begin=not slowing)

    @property
    def follows_trains(self) -> bool:
        return self._tracker is not None and self._tracker.follows_trains

    def passed(self) -> list[Cleared]:
        cleared = []
        with self._guard:
            ballast = self.condition.ballast_ohm_km, self.condition.ballast_above_ohm_km
            cleared = self._tracker.passed(self._t_s, *ballast) if self._tracker else []
        for arrival in (item.arrival for item in cleared):
            if arrival and arrival.shunt_ohm is not None:
                self.condition.note_shunt(arrival.shunt_ohm)
        return cleared

    def need(self, now_s: float, lag_s: float, heeded: Collection[Run], *, waivers: bool) -> Need:
        with self._guard:
            if self._tracker:
                return self._tracker.need(now_s, lag_s, heeded, waivers=waivers)
        return Need()

    @property
    def warming_up(self) -> bool:
        """R1: the probes have not yet had their say."""
        unready = self.estimator is not None and not self.estimator.calibration.ready
        return unready and (self._first_s is None or self._t_s - self._first_s < _LONGEST_WARM_UP_S)

    def findings(self) -> list[Finding]:
        found = [*self.relays.findings(), *self.condition.notices]
        with self._guard:
            found += self.estimator.findings() + self.estimator.stuck_relays() if self.estimator else []
            found += self._tracker.findings() if self._tracker else []
        own = {
            Fault.SHORT_WARNING: self.short_warning,
            Fault.ESTIMATOR_FAILED: self._failed_s is not None and self._t_s - self._failed_s < _FAILURE_ALARM_S,
            Fault.TRAIN_LOST: self.has_lost_train,
        }
        return found + [Finding(fault, self.track.id) for fault, stands in own.items() if stands]

    @property
    def has_lost_train(self) -> bool:
        return any(run.state is State.MISSING for run in self.kernel.runs)

    def states(self, now_s: float) -> list[TrainState]:
        with self._guard:
            if self._tracker:
                return self._tracker.states(now_s)
        return []

    def health(self, findings: list[Finding], unheard_s: float) -> TrackHealth:
        with self._guard:
            return self.condition.report(self.estimator, self.relays.down, findings, unheard_s)
        return self.condition.report(None, self.relays.down, findings, unheard_s)

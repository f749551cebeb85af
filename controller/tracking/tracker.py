"""All that is followed on one track for people to watch, and the warning that it adds to the kernel's."""

from collections.abc import Collection, Iterator, Sequence

from controller.faults import Fault, Finding
from controller.messages import TrainState
from controller.sensing.geometry import Geometry
from controller.sensing.locator import Sighting
from controller.site.model import Site, Track
from controller.tracking.arrival import HOLD_S, Demand, Need
from controller.tracking.passages import Cleared
from controller.tracking.progress import Progress
from controller.tracking.roster import Roster
from controller.tracking.sensors import SensorWatch
from controller.tracking.train import Train
from controller.vital import track as vital
from controller.vital.occupancy import Run
from controller.vital.table import State

_DRAWING_AWAY_MPS = 1.0


class Tracker:
    """It reads the kernel, and never writes to it."""

    def __init__(self, site: Site, track: Track, kernel: vital.Track, geometry: Geometry, ids: Iterator[int]) -> None:
        self._site, self._track, self._kernel, self._geometry = site, track, kernel, geometry
        self._roster = Roster(kernel, geometry, ids)
        self.sensors = SensorWatch(site, track) if track.sensors else None
        self._followed: dict[Train, tuple[Progress, Demand]] = {}

    @property
    def follows_trains(self) -> bool:
        return bool(self._followed)

    def update(self, t_s: float, sightings: Sequence[Sighting]) -> None:
        if self._kernel.runs or self._followed:
            self._roster.update(t_s, sightings)
            self._followed = {train: self._followed.get(train) or self._begin() for train in self._roster.trains}
        if self.sensors:
            self.sensors.update(t_s, self._roster.trains)

    def reset(self, t_s: float) -> None:
        self.update(t_s, ())
        if self.sensors:
            self.sensors.reset()

    def _begin(self) -> tuple[Progress, Demand]:
        progress = Progress(self._kernel.plan, self._geometry, self._site.warning.target_s)
        return progress, Demand(self._site, self._track, self._kernel)

    def passed(self, t_s: float, ballast_ohm_km: float | None, above_ohm_km: float | None) -> list[Cleared]:
        """The trains that have just cleared the road."""
        cleared, kernel = [], self._kernel
        for train, (progress, _) in self._followed.items():
            released = kernel.release.holds and train.holds(kernel.plan.road) and train.side == train.runs[0].came_from
            if way := progress.update(t_s, train, kernel.down, released=released):
                journey = progress.arrival, progress.within_fixed_s, progress.slowest_mps
                cleared.append(Cleared(train.id, self._track.id, way, *journey, ballast_ohm_km, above_ohm_km))
                train.cross(way)
                progress.begin_again()
        return cleared

    def release_objections(self) -> tuple[bool, bool]:
        """Whether the counts may not be one train's alone, and whether that train is coming to a stand."""
        pair, sensors = self._track.road_sensors, self.sensors
        train = next((train for train in self._followed if train.holds(self._kernel.plan.road)), None)
        if not (pair and sensors) or not sensors.wrong.isdisjoint(pair):
            return True, True
        if train is None:
            return False, True
        # A train that is coming to a stand may set back, and the road would open only for a moment.
        tail = train.end(train.runs[0].came_from).settled
        slowing = tail is None or -tail.estimate.v - max(tail.estimate.a, 0.0) * HOLD_S <= _DRAWING_AWAY_MPS
        return not all(sensors.tallies[train][sensor].sound for sensor in pair), slowing

    def need(self, now_s: float, lag_s: float, heeded: Collection[Run], *, waivers: bool) -> Need:
        needs, timed = [], self.sensors.timed if self.sensors else {}
        for train, (progress, demand) in self._followed.items():
            train.low.age(now_s - lag_s)
            train.high.age(now_s - lag_s)
            if train.runs[0] in heeded:
                needs.append(demand.need(now_s, train, timed.get(train), waivers=waivers))
            if progress.tail_doubted:
                needs.append(Need(f"the tail of train {train.id} may still be on the road", soon=True))
        return Need.of_all(needs)

    def findings(self) -> list[Finding]:
        found = self.sensors.findings() if self.sensors else []
        if any(train.exceeds_envelope for train in self._followed):
            return [*found, Finding(Fault.ENVELOPE_EXCEEDED, self._track.id)]
        return found

    def states(self, now_s: float) -> list[TrainState]:
        timed = self.sensors.timed if self.sensors else {}
        there = ((t, p) for t, (p, _) in self._followed.items() if t.runs[0].state is not State.FADING)
        return [t.state(now_s, timed.get(t), arrived=p.arrived(now_s)) for t, p in there]

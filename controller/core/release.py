"""The one exception to R4: a matching count and the measured tail release the road before its section picks up."""

from collections.abc import Collection

from controller.core.arrival import HOLD_S
from controller.core.geometry import Geometry
from controller.core.guard import Release
from controller.core.motion import VAGUE_M
from controller.core.roster import overlap_m
from controller.core.sensors import SensorWatch
from controller.core.train import Train
from controller.site.model import Site, Track

_FRESH_S = 0.6
_DRAWING_AWAY_MPS = 1.0
_MOVING_BACK_MPS = 0.3


class EarlyRelease:
    """At most one release is given each time that the road is occupied. Once it has ended, R4 stands."""

    def __init__(self, site: Site, track: Track, geometry: Geometry, sensors: SensorWatch) -> None:
        self._geometry, self._sensors = geometry, sensors
        self._pair = track.road_sensors
        self._sensor_m = [sensor.at_m for sensor in track.sensors]
        self._low_m = geometry.bounds_m[min(geometry.road)] - overlap_m(site)
        self._high_m = geometry.bounds_m[max(geometry.road) + 1] + overlap_m(site)
        self._given: tuple[Train, Release] | None = None
        self._barred = False

    def direction(self, train: Train) -> int:
        """The way in which this train has been counted and measured off the road, or 0."""
        return self._given[1].direction if self._given and self._given[0] is train else 0

    def review(self, now_s: float, trains: Collection[Train], down: set[int], *, trusted: bool) -> Release | None:
        """`trusted` is whether the probes may be believed at all."""
        if self._geometry.road.isdisjoint(down):
            self._given, self._barred = None, False
            return None
        near = [train for train in trains if self._could_be_in(now_s, train)]
        self._barred |= len(near) > 1
        release = self._evidence(now_s, near[0], down) if near and trusted and not self._barred else None
        if self._given:
            train, first = self._given
            self._barred = not (release and near[0] is train and release.counted_in == first.counted_in)
            if self._barred:
                self._given = release = None
        elif release and self._may_begin(near[0], release):
            self._given = near[0], release
        return release if self._given else None

    def _could_be_in(self, now_s: float, train: Train) -> bool:
        low_m, high_m = train.extent_m(now_s)
        return not (high_m < self._low_m or low_m > self._high_m) or not self._geometry.road.isdisjoint(train.held)

    def _evidence(self, now_s: float, train: Train, down: set[int]) -> Release | None:
        sensors, geometry = self._sensors, self._geometry
        if self._pair is None or train not in sensors.tallies:
            return None
        if any(sensor in sensors.wrong or now_s - sensors.heard_s[sensor] > _FRESH_S for sensor in self._pair):
            return None
        low, high = (sensors.tallies[train][sensor] for sensor in self._pair)
        if not (low.sound and high.sound and low.came_from == high.came_from and low.bogies == high.bogies > 0):
            return None
        direction = -low.came_from
        tail = train.end(-direction)
        motion = tail.settled
        if motion is None or tail.doubted(now_s):
            return None
        if now_s - motion.at_s > _FRESH_S or motion.estimate.v > _MOVING_BACK_MPS:
            return None
        nearest_m = tail.reach(now_s, train.envelope).forward_m
        behind = min(geometry.road) - 1 if direction > 0 else max(geometry.road) + 1
        if nearest_m >= geometry.road_edge_m(tail.facing) or behind in down:
            return None
        counted_in, counted_out = (low.bogies, high.bogies)[::direction]
        return Release(direction, counted_in, counted_out, -motion.estimate.v, now_s - motion.at_s)

    def _may_begin(self, train: Train, release: Release) -> bool:
        """Counts that match before the tail is past the second sensor match by mistake."""
        motion = train.end(-release.direction).settled
        if motion is None or self._pair is None or (train.passed and train.side == release.direction):
            return False
        past_m = -motion.estimate.x - self._sensor_m[self._pair[release.direction > 0]] * release.direction
        # A train that is coming to a stand may set back, and the road would open only for a moment.
        later_mps = release.away_mps - max(motion.estimate.a, 0.0) * HOLD_S
        return past_m > 0 and motion.bias_m < VAGUE_M and later_mps > _DRAWING_AWAY_MPS

"""Point sensors: whose bogies each has counted, and whether it can be believed (docs/sensors-and-balise.md).

On its own word a sensor can only bring the warning forward, or bar an early release.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from controller.faults import Fault, Finding
from controller.site.model import Site, Track
from controller.site.rules import SENSOR_ZONE_M, SILENCE_S
from controller.tracking.train import Train
from controller.vital.plan import Mark
from hardware.frame import CLOCK_MODULUS, COUNT_MODULUS, Count

_SLACK_M = 15.0
_CLOCK_SLACK_S = 0.15
_MOVING_MPS = 0.5
# Over this many times line speed, a figure comes from a fault and not from a train.
_CREDIBLE = 2.0


class _Bogies(NamedTuple):
    """What a sensor has counted since its last frame, and when the last of them came."""

    sensor: int
    number: int
    at_s: float


@dataclass
class Tally:
    """One train at one sensor."""

    came_from: int
    """The side of the sensor on which the whole train last was, or 0 if it never has been."""
    bogies: int = 0
    first_s: float | None = None
    """When its first bogie came, if that is known exactly."""
    spoiled: bool = False
    """The count may not be this train's alone, or not all of it."""
    through: bool = False
    """The whole train has gone past."""
    ways: set[bool] = field(default_factory=set)
    """The ways in which it was seen to move while it could be over the sensor."""

    @property
    def sound(self) -> bool:
        return bool(self.came_from) and not self.spoiled and len(self.ways) < 2


class SensorWatch:
    """Sensors are known by their index along the track."""

    def __init__(self, site: Site, track: Track) -> None:
        self._site, self._sensors = site, track.sensors
        self._line_mps = site.trains_on(track).max_speed_mps
        self._top_mps = _CREDIBLE * self._line_mps
        self._last: dict[int, Count] = {}
        self._news: list[_Bogies] = []
        self._heard_s: dict[int, float] = {}
        """When each was last heard, or listening began."""
        self._t_s = 0.0
        self.timed: dict[Train, Mark] = {}
        """Each train's head as a pair of sensors last timed it, in that end's coordinate."""
        self.wrong: set[int] = set()
        self.tallies: dict[Train, list[Tally]] = {}

    def hear(self, t_s: float, clock_ms: int, sensor: int, count: Count) -> None:
        """`t_s` and `clock_ms` are the frame's time, on our clock and on the unit's."""
        last, since_s = self._last.get(sensor, count), t_s - self._heard_s.get(sensor, t_s)
        self._last[sensor], self._heard_s[sensor] = count, t_s
        if count == last:
            return
        bogies = (count.bogies - last.bogies) % COUNT_MODULUS
        age_s = (clock_ms - count.clock_ms) % CLOCK_MODULUS / 1000
        if age_s <= since_s + _CLOCK_SLACK_S and 0 < bogies <= 1 + self._top_mps * max(since_s, 0) / SENSOR_ZONE_M:
            self._news.append(_Bogies(sensor, bogies, t_s - age_s))
        elif since_s > SILENCE_S:
            # A unit that restarts begins its counters again, and that is no fault of the sensor's.
            self._spoil(sensor)
        else:
            self._distrust(sensor)

    def update(self, t_s: float, trains: Sequence[Train]) -> None:
        self._t_s, self._heard_s = t_s, dict.fromkeys(range(len(self._sensors)), t_s) | self._heard_s
        self.timed = {train: mark for train, mark in self.timed.items() if train in trains}
        self.tallies = {train: self.tallies.get(train) or self._begin(train) for train in trains}
        news, self._news = self._news, []
        for bogies in news:
            self._attribute(t_s, bogies)
        for train in trains:
            self._follow(t_s, train)

    def reset(self) -> None:
        self.wrong.clear()

    def _begin(self, train: Train) -> list[Tally]:
        """A train that has just dropped an outer relay from outside has yet to come to any sensor."""
        return [Tally(train.entered_by) for _ in self._sensors]

    def _spoil(self, sensor: int) -> None:
        for tallies in self.tallies.values():
            tallies[sensor].spoiled = True

    def _distrust(self, sensor: int) -> None:
        self.wrong.add(sensor)
        self._spoil(sensor)

    def _side(self, t_s: float, train: Train, sensor: int, slack_m: float = _SLACK_M) -> int:
        """The side of the sensor on which the whole train is, or 0 if it could be over it."""
        if train.lost:
            return 0
        low_m, high_m = train.extent_m(t_s)
        at_m = self._sensors[sensor].at_m
        return -1 if high_m + slack_m < at_m else 1 if low_m - slack_m > at_m else 0

    def _attribute(self, t_s: float, bogies: _Bogies) -> None:
        sensor = bogies.sensor
        run_m = self._line_mps * (t_s - bogies.at_s)
        late_m = self._line_mps * self._site.relays.drop_s
        owners = []
        for train in self.tallies:
            slack_m = _SLACK_M + run_m + (0 if train.near.measured else late_m)
            if not train.contradicted and not self._side(t_s, train, sensor, slack_m):
                owners.append(train)
        if not owners:
            self._distrust(sensor)
        for train in owners:
            tally = self.tallies[train][sensor]
            tally.spoiled |= len(owners) > 1 or tally.through
            tally.bogies += bogies.number
            if tally.bogies == 1 and tally.sound and sensor not in self.wrong:
                tally.first_s = bogies.at_s
                self._time(train, sensor, bogies.at_s)

    def _time(self, train: Train, sensor: int, at_s: float) -> None:
        """The first bogie has come to a sensor. With the sensor before it, that gives direction and speed."""
        tallies, near = self.tallies[train], train.near
        if near.measured or train.leaving or not train.side or tallies[sensor].came_from != train.side:
            return
        forward_m = self._sensors[sensor].at_m * near.facing - SENSOR_ZONE_M / 2
        before = sensor - near.facing
        if 0 <= before < len(tallies) and before not in self.wrong and (before_s := tallies[before].first_s):
            apart_m = abs(self._sensors[sensor].at_m - self._sensors[before].at_m)
            if apart_m < self._top_mps * (at_s - before_s):
                self.timed[train] = Mark(forward_m, apart_m / (at_s - before_s), at_s)

    def _follow(self, t_s: float, train: Train) -> None:
        tallies = self.tallies[train]
        end = train.high if train.high.settled else train.low
        speed_mps = end.settled.estimate.v * end.facing if end.settled else 0.0
        for sensor, tally in enumerate(tallies):
            side = self._side(t_s, train, sensor)
            if not side:
                if tally.through and tally.came_from * speed_mps > _MOVING_MPS:
                    tallies[sensor] = Tally(-tally.came_from, spoiled=True)
                elif abs(speed_mps) > _MOVING_MPS:
                    tally.ways.add(speed_mps > 0)
                # While nobody listens, or the train is not seen, a count proves nothing.
                tally.spoiled |= train.lost or t_s - self._heard_s[sensor] > SILENCE_S
            elif side != -tally.came_from:
                if tally.came_from != side or tally.spoiled or tally.ways or (tally.bogies and train.near.measured):
                    tallies[sensor] = Tally(side)
            elif not tally.through:
                tally.through = True
                self._compare(tallies, sensor)

    def _compare(self, tallies: list[Tally], sensor: int) -> None:
        """A train that has gone past owes a count, and the same count at every sensor."""
        tally = tallies[sensor]
        if not tally.sound:
            return
        others = [k for k, other in enumerate(tallies) if k != sensor and other.through and other.sound]
        agreeing = {k for k in others if tallies[k].bogies == tally.bogies}
        if not tally.bogies:
            self._distrust(sensor)
        elif agreeing:
            self.wrong -= {sensor, *agreeing}
        elif trusted := set(others) - self.wrong:
            # One against one, nobody can say which has miscounted.
            self.wrong |= {sensor, *trusted} if len(trusted) == 1 and sensor not in self.wrong else {sensor}

    def findings(self) -> list[Finding]:
        found = [Finding(Fault.SENSOR_WRONG, self._sensors[sensor].id) for sensor in self.wrong]
        for sensor, heard_s in self._heard_s.items():
            if self._t_s - heard_s > self._site.timers.probe_silent_s:
                found.append(Finding(Fault.SENSOR_SILENT, self._sensors[sensor].id))
        return found

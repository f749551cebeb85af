"""Simulated point sensors, and the counters that the unit keeps for them."""

from collections.abc import Sequence

import numpy as np

from controller.site.model import Sensor, Track
from controller.site.rules import SENSOR_ZONE_M
from hardware.frame import COUNT_MODULUS
from sim.plant.scenario import FaultPlan
from sim.plant.solver import Reals
from sim.plant.timeline import on_dirt
from sim.plant.trains import SimTrain

_SCAN_S = 0.002
# Axles that are exactly a zone apart must merge at every sensor, whatever the rounding.
_HALF_ZONE_M = SENSOR_ZONE_M / 2 + 1e-6

Counted = tuple[str, int, float]
"""A sensor's id, its total, and when the last bogie came."""


class SimSensor:
    """A bogie is counted when an axle that shunts comes into an empty zone, from either side."""

    def __init__(self, sensor: Sensor, track: Track, faults: Sequence[FaultPlan], rng: np.random.Generator) -> None:
        self.id, self._at_m, self._track, self._rng = sensor.id, sensor.at_m, track, rng
        self._faults = [f for f in faults if f.subject == "sensor" and (sensor.id in f.on or not f.on)]
        self._all_faults = faults
        self._bogies, self._last_s = int(rng.integers(COUNT_MODULUS)), -1.0
        self._scanned_s = 0.0
        self._occupied = True

    def counts(self, t_s: Reals, trains: Sequence[SimTrain]) -> list[Counted | None]:
        """For each frame; None while the sensor is dead. Call it with successive stretches of time."""
        arrivals_s = self._arrivals_s(np.arange(self._scanned_s, t_s[-1], _SCAN_S), trains)
        found: list[Counted | None] = []
        for now_s in t_s.tolist():
            active = {fault.kind: fault for fault in self._faults if fault.at_s <= now_s < fault.at_s + fault.for_s}
            came_s = [at_s for at_s in arrivals_s if self._scanned_s <= at_s < now_s]
            if miscount := active.get("sensor-miscounts"):
                came_s = [at_s for at_s in came_s if self._rng.random() >= (miscount.amount or 0.3)]
            if false := active.get("sensor-false-counts"):
                came_s += [now_s] * (self._rng.random() < (false.amount or 0.2) * (now_s - self._scanned_s))
            if came_s and not active.keys() & {"sensor-dead", "sensor-stuck"}:
                self._bogies, self._last_s = self._bogies + len(came_s), came_s[-1]
            if any(fault.kind == "sensor-resets" and self._scanned_s < fault.at_s <= now_s for fault in self._faults):
                self._bogies, self._last_s = 0, now_s
            self._scanned_s = now_s
            found.append(None if "sensor-dead" in active else (self.id, self._bogies, self._last_s))
        return found

    def _arrivals_s(self, t_s: Reals, trains: Sequence[SimTrain]) -> list[float]:
        if not len(t_s):
            return []
        occupied = np.zeros(len(t_s), dtype=bool)
        for train in (train for train in trains if train.track is self._track):
            head_m = train.journey.at(t_s)[0] - self._at_m * train.direction
            # The first axle that has not yet left the zone is in it if it has reached it.
            nearest = np.searchsorted(train.behind_m, head_m - _HALF_ZONE_M)
            low_m, high_m = train.main_m(t_s)
            over = np.append(train.behind_m, np.inf)[nearest] <= head_m + _HALF_ZONE_M
            occupied |= over & (low_m < self._at_m) & (self._at_m < high_m)
        occupied &= ~on_dirt(self._all_faults, self._track.id, t_s, np.full(len(t_s), self._at_m))
        came = occupied & ~np.append(self._occupied, occupied[:-1])
        self._occupied = bool(occupied[-1])
        return list(t_s[came].tolist())

"""Simulated track relays, each with its own zones, delays and faults."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from controller.site.model import Relays, Track
from sim.plant.rails import Axles
from sim.plant.scenario import STUCK_AT, FaultPlan
from sim.plant.solver import Reals
from sim.plant.timeline import Mask, at_work

# A track circuit is adjusted to drop for this much shunt, with some margin over the standard 0.06 ohms.
_WEAKEST_SHUNT_S = 2.0


class SimRelays:
    def __init__(self, track: Track, timing: Relays, faults: Sequence[FaultPlan], rng: np.random.Generator) -> None:
        count = len(track.sections)
        self._ids = [section.id for section in track.sections]
        self._faults, self._rng = faults, rng
        zones_m = rng.uniform(0, timing.extra_shunt_m, (2, count))
        zones_m *= ~np.isin([[s.from_m for s in track.sections], [s.to_m for s in track.sections]], track.joints_m)
        self.from_m = np.array([section.from_m for section in track.sections]) - zones_m[0]
        self.to_m = np.array([section.to_m for section in track.sections]) + zones_m[1]
        """Between these, an axle shunts each relay."""
        self._drop_s = timing.drop_s * rng.uniform(0.2, 1, count)
        self._pick_up_s = timing.pick_up_s * rng.uniform(0.5, 1, count)
        self._down: Mask | None = None
        self._agreed_s = np.zeros(count)
        """When each relay last agreed with its track circuit."""

    def shunted(self, axles: Axles) -> Mask:
        """By moment and section."""
        at_m = axles.at_m[:, None, :]
        within = (at_m >= self.from_m[:, None]) & (at_m <= self.to_m[:, None])
        return np.asarray((within * axles.siemens[:, None, :]).sum(axis=2) > _WEAKEST_SHUNT_S)

    def states(self, t_s: Reals, shunted: Mask) -> NDArray[np.str_]:
        """The frame's characters, by moment and section. Call it with successive stretches of time."""
        starved, late_s = shunted.copy(), np.zeros(shunted.shape)
        for _, index, when in at_work(self._faults, "broken-rail", self._ids, t_s):
            starved[when, index] = True
        for fault, index, when in at_work(self._faults, "relay-late", self._ids, t_s):
            late_s[when, index] = fault.amount or 5
        states = np.where(self._delayed(t_s, starved, late_s), "0", "1")
        for _, index, when in at_work(self._faults, "relay-chatter", self._ids, t_s):
            states[when, index] = self._rng.choice(["0", "1"], when.sum())
        for kind, state in STUCK_AT.items():
            for _, index, when in at_work(self._faults, kind, self._ids, t_s):
                states[when, index] = state
        return states

    def _delayed(self, t_s: Reals, starved: Mask, late_s: Reals) -> Mask:
        down = starved[0].copy() if self._down is None else self._down
        result = np.tile(down, (len(t_s), 1))
        for index in range(len(down)):
            own = starved[:, index]
            changes = (np.flatnonzero(own[1:] != own[:-1]) + 1).tolist()
            for first, end in pairwise([0, *changes, len(t_s)]):
                if (wanted := own[first]) != down[index]:
                    delay_s = (self._drop_s if wanted else self._pick_up_s)[index] + late_s[first:end, index]
                    due = t_s[first:end] - self._agreed_s[index] >= delay_s
                    if not due.any():
                        continue
                    down[index] = result[first + due.argmax() :, index] = wanted
                self._agreed_s[index] = t_s[end - 1]
        self._down = down
        return result

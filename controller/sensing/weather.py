"""How far the weather can have moved each reading, judged by the track across the road from a train."""

from statistics import median

import numpy as np

from controller.circuit.layout import Layout, Reals
from controller.circuit.network import Solution

_PATCHINESS = 3.0
"""One section may take this many times the wetting that the calibration, which lags, finds for the middling one."""


class Weather:
    def __init__(self, layout: Layout) -> None:
        self._ballast = layout.slots.ballast
        road, sections = int(layout.section_at(np.array(layout.road_m))), range(len(layout.section_m))
        self._across = {way: [k for k in sections if way * (k - road) > 0] or [road] for way in (-1, 1)}
        # What a lone probe makes of the ballast wavers by tens of metres' worth, which leaves no room for a margin.
        self._times = {way: _PATCHINESS if layout.probes_on(way) > 1 else 1.0 for way in (-1, 1)}
        self._wetness: dict[int, float] = {}
        self.logs: dict[int, list[complex]] = {way: [0] * len(layout.channels) for way in (-1, 1)}
        """By the way that an end faces, and by channel: what it has added to the reading's logarithm.

        They wander for ever, so only changes count.
        """

    def note(self, solution: Solution, mean: Reals, *, occupied: bool) -> None:
        """`mean` is the calibration, and `solution` has its slopes with the trains where they are now."""
        before, ballast = self._wetness, mean[self._ballast].tolist()
        self._wetness = {way: median(ballast[k] for k in across) for way, across in self._across.items()}
        if occupied:
            slopes = solution.per_parameter[:, self._ballast].sum(axis=1) / solution.ohm
            for way, wetness in before.items():
                self.logs[way] = (self.logs[way] + slopes * (self._wetness[way] - wetness) * self._times[way]).tolist()

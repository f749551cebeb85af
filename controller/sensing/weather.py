"""How far the weather can have moved each reading, judged by the track across the road from a train."""

from statistics import median

import numpy as np

from controller.circuit.layout import Layout, Reals
from controller.circuit.network import Solution

_PATCHINESS = 3.0
"""One section may take this many times the wetting that the calibration, which lags, finds for the middling one."""


class Weather:
    """For ends that face one way."""

    def __init__(self, layout: Layout, facing: int) -> None:
        self._ballast = layout.slots.ballast
        road, sections = int(layout.section_at(np.array(layout.road_m))), range(len(layout.section_m))
        self._across = [k for k in sections if facing * (k - road) > 0] or [road]
        # What a lone probe makes of the ballast wavers by tens of metres' worth, which leaves no room for a margin.
        self._times = _PATCHINESS if layout.probes_on(facing) > 1 else 1.0
        self._wetness: float | None = None
        self.logs: list[complex] = [0] * len(layout.channels)
        """By channel: what it has added to the reading's logarithm. They wander for ever, so only changes count."""

    def note(self, solution: Solution, mean: Reals) -> None:
        """`mean` is the calibration, and `solution` has its slopes with the trains where they are now."""
        wetness = median(mean[self._ballast][self._across].tolist())
        if self._wetness is not None:
            slopes = solution.per_parameter[:, self._ballast].sum(axis=1) / solution.ohm
            self.logs = (self.logs + slopes * (wetness - self._wetness) * self._times).tolist()
        self._wetness = wetness

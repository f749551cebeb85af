"""How far an end must have got by now.

Dirty rail hides the axles that run onto it, and the probes then show a false end that stays at the dirt's edge.
It gives itself away by lying short of where the true end could have stopped.
"""

import math
from typing import NamedTuple

from controller.core.envelope import HARDEST_BRAKING_MPS2, Envelope, Mark
from controller.core.motion import STANDING_MPS, VAGUE_M, Motion
from controller.sensing.inversion import Fix

_KEPT_S = 2.0


class Floor(NamedTuple):
    mark: Mark
    limit: Mark
    """The end's limit at that time, before any false fix could draw it back."""
    accel_mps2: float = 0.0
    scatter_m: float = 0.0
    speed_sigma_mps: float = 0.0
    bias_m: float = 0.0
    roughness: float = 1.0
    probe: int | None = None

    @classmethod
    def of(cls, motion: Motion, limit: Mark, probe: int | None) -> "Floor":
        estimate = motion.estimate
        mark = Mark(estimate.x, estimate.v, motion.at_s)
        errors = math.sqrt(estimate.xx), motion.speed_sigma_mps, motion.bias_m, max(motion.roughness, 1.0)
        return cls(mark, limit, estimate.a, *errors, probe)

    @property
    def running(self) -> bool:
        return self.mark.speed_mps > STANDING_MPS

    def outlasts(self, newer: "Floor") -> bool:
        """A floor that stops further on is kept until that stop could be over."""
        braked_s = self.mark.at_s + self.mark.speed_mps / HARDEST_BRAKING_MPS2
        return self.running and _stops_m(newer.mark) < _stops_m(self.mark) and newer.mark.at_s < braked_s + _KEPT_S

    def due_m(self, t_s: float) -> float:
        """Where it would be, had it gone on as it was, and no faster."""
        forward_m, speed_mps, at_s = self.mark
        braking_mps2 = max(-self.accel_mps2, 1e-6)
        seconds = min(t_s - at_s, max(speed_mps, 0.0) / braking_mps2)
        return forward_m + (speed_mps - braking_mps2 * seconds / 2) * seconds

    def least_m(self, t_s: float, envelope: Envelope, sigmas: float) -> float:
        forward_m, speed_mps, at_s = self.mark
        run_m = envelope.least_run_m(speed_mps - sigmas * self.speed_sigma_mps, t_s - at_s)
        # An end that draws back at line speed has no margin in that bound, and the calibration steps under one at rest.
        slack_m = 0.0 if self.running else VAGUE_M + 0.05 * abs(run_m)
        return forward_m + run_m - slack_m - self.bias_m

    def refutes(
        self, t_s: float, forward_m: float, fix: Fix, probe: int | None, envelope: Envelope, sigmas: float
    ) -> bool:
        """Whether a fix lies short by this many deviations. Most of one probe's bias is common to both."""
        common = self.running and probe == self.probe
        bias_m = max(fix.bias_m - self.bias_m, 0.0) if common else sigmas * math.hypot(fix.bias_m, self.bias_m)
        scatter_m = sigmas * math.sqrt(self.scatter_m**2 + self.roughness * fix.scatter_m**2)
        return forward_m + bias_m + scatter_m < self.least_m(t_s, envelope, sigmas)


def _stops_m(mark: Mark) -> float:
    return mark.forward_m + max(mark.speed_mps, 0.0) ** 2 / (2 * HARDEST_BRAKING_MPS2)

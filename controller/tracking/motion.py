"""From position fixes to the best estimate of one end's motion."""

import math

from controller.tracking.estimate import Mixture
from controller.vital.proof import SIGMAS

STANDING_MPS = 0.4
# A bias builds up over about this distance, and so shows in the speed.
_BIAS_LENGTH_M = 300.0


class Motion:
    """One end of a train, along the direction in which that end faces."""

    def __init__(self, t_s: float, at_m: float, scatter_m: float, bias_m: float, source: int) -> None:
        self.at_s = t_s
        self.fixes = 1
        self.bias_m = bias_m
        self._mixture = Mixture(at_m, scatter_m**2)
        self.estimate = self._mixture.state
        self._source = source
        self.roughness = 1.0
        """The variance of the latest fixes, over what they claimed."""
        self._last_error = 0.0

    @property
    def speed_sigma_mps(self) -> float:
        return math.sqrt(self.estimate.vv) + abs(self.estimate.v) * self.bias_m / _BIAS_LENGTH_M / SIGMAS

    def position_m(self, t_s: float) -> float:
        return self.estimate.x + self.estimate.v * (t_s - self.at_s)

    def speed_mps(self, t_s: float) -> float:
        return self.estimate.v + self.estimate.a * (t_s - self.at_s)

    def scatter_m(self, t_s: float) -> float:
        e, dt = self.estimate, max(t_s - self.at_s, 0.0)
        return math.sqrt(e.xx + dt * (2 * e.xv + dt * e.vv) + (0.3 * dt * dt) ** 2)

    def sigma_m(self, t_s: float) -> float:
        return math.hypot(self.scatter_m(t_s), self.bias_m)

    def update(self, t_s: float, at_m: float, scatter_m: float, bias_m: float, source: int) -> None:
        dt = max(t_s - self.at_s, 0.0)
        self.at_s += dt
        self.fixes += 1
        estimate = self.estimate
        variance = self._variance(at_m - estimate.x - estimate.v * dt, scatter_m**2 + (0.1 * bias_m) ** 2, dt)
        creep_variance = 0.07 * self.bias_m**2 * abs(estimate.v) * dt / _BIAS_LENGTH_M
        # Another probe has its own bias, and the step must not pass for a change of speed.
        step_variance = self.bias_m**2 / 4 * (source != self._source)
        self._mixture.update(dt, at_m, 1.4 * variance, step_variance + creep_variance)
        self.estimate, self._source = self._mixture.state, source
        if not math.isfinite(sum(self.estimate)):
            raise FloatingPointError("the motion is not finite")
        self.bias_m += (bias_m - self.bias_m) * min(3 * self.estimate.xx / variance, 1)

    def _variance(self, error_m: float, claimed: float, dt: float) -> float:
        """The variance claimed for a fix, raised if the fixes have lately scattered more than they claimed."""
        error = error_m / math.sqrt(claimed + self.estimate.xx + self.estimate.vv * dt * dt)
        sample = min((error - self._last_error) ** 2 / 2, 6 * self.roughness)
        self._last_error = error
        self.roughness += (sample - self.roughness) / 25
        return claimed * max(self.roughness, 1.0)

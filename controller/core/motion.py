"""From position fixes to motion. One filter gives the best estimate; another bounds it for R2."""

import math

from controller.core.envelope import Envelope
from controller.tracking.estimate import UNKNOWN_SPEED_MPS, Mixture

SIGMAS = 3.0
STANDING_MPS = 0.4
VAGUE_M = 10.0
"""A fix with more bias than this is too vague to overrule anything."""
_SERVICE_BRAKING_MPS2 = 1.5
# A bias builds up over about this distance, and so shows in the speed.
_BIAS_LENGTH_M = 300.0


class Bound:
    """A filter that expects flat-out driving at every moment, so that it leads every real train and lags none.

    Only the fixes' noise can then put it behind the truth. That share of its error is carried separately.
    """

    __slots__ = ("noise_vv", "noise_xv", "noise_xx", "v", "vv", "x", "xv", "xx")

    def __init__(self, at_m: float, variance: float, speed_mps: float) -> None:
        self.x, self.v = at_m, speed_mps
        self.xx, self.xv, self.vv = variance, 0.0, UNKNOWN_SPEED_MPS**2
        self.noise_xx, self.noise_xv, self.noise_vv = variance, 0.0, 0.0

    def predict(self, dt: float, accel_mps2: float, noise_density: float) -> None:
        self.x += (self.v + accel_mps2 * dt / 2) * dt
        self.v += accel_mps2 * dt
        # The bandwidth at which the lead plus three deviations of noise is least.
        bandwidth = min((0.53 * accel_mps2 / math.sqrt(noise_density)) ** 0.4, 2.0)
        self.xx += dt * (2 * self.xv + dt * self.vv)
        self.xv += dt * self.vv
        self.vv += dt * bandwidth**4 * noise_density
        self.noise_xx += dt * (2 * self.noise_xv + dt * self.noise_vv)
        self.noise_xv += dt * self.noise_vv

    def correct(self, at_m: float, variance: float) -> None:
        total = self.xx + variance
        kx, kv = self.xx / total, self.xv / total
        error = at_m - self.x
        self.x, self.v = self.x + kx * error, self.v + kv * error
        self.vv -= kv * self.xv
        self.xx, self.xv = self.xx * (1 - kx), self.xv * (1 - kx)
        self.noise_vv += kv * (kv * (self.noise_xx + variance) - 2 * self.noise_xv)
        self.noise_xv = (1 - kx) * (self.noise_xv - kv * self.noise_xx) + kx * kv * variance
        self.noise_xx = (1 - kx) ** 2 * self.noise_xx + kx**2 * variance


class Motion:
    """One end of a train, along the direction in which that end faces."""

    def __init__(self, t_s: float, at_m: float, scatter_m: float, bias_m: float, top_speed_mps: float) -> None:
        self.at_s = t_s
        self.fixes = 1
        self.bias_m = bias_m
        self._mixture = Mixture(at_m, scatter_m**2)
        self.estimate = self._mixture.state
        self._step_variance = 0.0
        self._bound = Bound(at_m, scatter_m**2, top_speed_mps)
        self._information_rate = 10 / scatter_m**2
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

    def hand_over(self) -> None:
        """Another probe takes the lead, with its own bias. The step must not pass for a change of speed."""
        variance = 2 * self.bias_m**2
        self._step_variance = variance / 8
        self._bound.xx += variance
        self._bound.noise_xx += variance

    def update(self, t_s: float, at_m: float, scatter_m: float, bias_m: float, envelope: Envelope) -> None:
        dt = max(t_s - self.at_s, 0.0)
        self.at_s += dt
        self.fixes += 1
        estimate = self.estimate
        variance = self._variance(at_m - estimate.x - estimate.v * dt, scatter_m**2 + (0.1 * bias_m) ** 2, dt)
        self._information_rate += (1 / variance - self._information_rate * dt) / max(1.0, 2 * dt)
        slowest_mps = estimate.v - SIGMAS * math.sqrt(estimate.vv)
        accel_mps2 = envelope.accel_at(slowest_mps)
        if estimate.v < -0.5:
            accel_mps2 = max(accel_mps2, _SERVICE_BRAKING_MPS2)
        self._bound.predict(dt, accel_mps2, 1 / self._information_rate)
        self._bound.correct(at_m, variance)
        creep_variance = 0.07 * self.bias_m**2 * abs(estimate.v) * dt / _BIAS_LENGTH_M
        self._mixture.update(dt, at_m, 1.4 * variance, self._step_variance + creep_variance)
        self.estimate, self._step_variance = self._mixture.state, 0.0
        self.bias_m += (bias_m - self.bias_m) * min(3 * self.estimate.xx / variance, 1)

    def _variance(self, error_m: float, claimed: float, dt: float) -> float:
        """The variance claimed for a fix, raised if the fixes have lately scattered more than they claimed."""
        error = error_m / math.sqrt(claimed + self.estimate.xx + self.estimate.vv * dt * dt)
        sample = min((error - self._last_error) ** 2 / 2, 6 * self.roughness)
        self._last_error = error
        self.roughness += (sample - self.roughness) / 25
        return claimed * max(self.roughness, 1.0)

    def furthest(self) -> tuple[float, float]:
        """The furthest position and the highest speed that the fixes allow."""
        bound = self._bound
        speed_bias_mps = abs(bound.v) * self.bias_m / _BIAS_LENGTH_M
        return (
            bound.x + SIGMAS * math.sqrt(bound.noise_xx + self.bias_m**2),
            bound.v + math.hypot(SIGMAS * math.sqrt(max(bound.noise_vv, 0.0)), speed_bias_mps),
        )

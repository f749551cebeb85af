"""The best estimate of a train's motion: two Kalman filters, for calm and for lively driving, mixed by their fit."""

import math
from typing import NamedTuple

UNKNOWN_SPEED_MPS = 40.0
_SWITCHES_PER_S = 0.02
_STOPPING_MPS2 = 0.2


class Driving(NamedTuple):
    jerk_density: float
    accel_memory_s: float
    first_accel_sigma: float


_CALM = Driving(0.0008, 8.0, 0.05)
_LIVELY = Driving(0.028, 60.0, 0.3)


class State(NamedTuple):
    """Position, speed and acceleration, and their covariance."""

    x: float
    v: float
    a: float
    xx: float
    xv: float
    xa: float
    vv: float
    va: float
    aa: float

    def predicted(self, dt: float, driving: Driving, position_variance: float) -> "State":
        x, v, a, xx, xv, xa, vv, va, aa = self
        half, kept = dt * dt / 2, math.exp(-dt / driving.accel_memory_s)
        new_v, new_a = v + a * dt, a * kept
        if v * new_v < 0 and abs(a) > _STOPPING_MPS2:
            # Brakes stop a train; they do not drive it backwards.
            new_v = new_a = 0.0
        with_x, with_v, with_a = xx + dt * xv + half * xa, xv + dt * vv + half * va, xa + dt * va + half * aa
        new_va = va + dt * aa
        return State(
            x + v * dt + a * half,
            new_v,
            new_a,
            with_x + dt * with_v + half * with_a + position_variance,
            with_v + dt * with_a,
            with_a * kept,
            vv + dt * (va + new_va),
            new_va * kept,
            aa * kept * kept + dt * driving.jerk_density,
        )

    def corrected(self, at_m: float, variance: float) -> tuple["State", float]:
        """The new state, and how likely the fix was."""
        x, v, a, xx, xv, xa, vv, va, aa = self
        total, error = xx + variance, at_m - x
        kx, kv, ka = xx / total, xv / total, xa / total
        left = 1 - kx
        state = State(
            x + kx * error,
            v + kv * error,
            a + ka * error,
            xx * left,
            xv * left,
            xa * left,
            vv - kv * xv,
            va - kv * xa,
            aa - ka * xa,
        )
        return state, math.exp(-error * error / total / 2) / math.sqrt(total) + 1e-30

    def mixed(self, other: "State", share: float) -> "State":
        """With this share of `other`."""
        x, v, a, xx, xv, xa, vv, va, aa = self
        dx, dv, da, kept = other.x - x, other.v - v, other.a - a, 1 - share
        return State(
            x + share * dx,
            v + share * dv,
            a + share * da,
            kept * xx + share * (other.xx + kept * dx * dx),
            kept * xv + share * (other.xv + kept * dx * dv),
            kept * xa + share * (other.xa + kept * dx * da),
            kept * vv + share * (other.vv + kept * dv * dv),
            kept * va + share * (other.va + kept * dv * da),
            kept * aa + share * (other.aa + kept * da * da),
        )


class Mixture:
    def __init__(self, at_m: float, variance: float) -> None:
        self._calm, self._lively = (
            State(at_m, 0, 0, variance, 0, 0, UNKNOWN_SPEED_MPS**2, 0, driving.first_accel_sigma**2)
            for driving in (_CALM, _LIVELY)
        )
        self._liveliness = 0.4
        self.state = self._lively

    def update(self, dt: float, at_m: float, variance: float, position_variance: float) -> None:
        """`position_variance` is how far the fixes' own bias may have moved since the last one."""
        switch = min(_SWITCHES_PER_S * dt, 0.5) + 1e-9
        calming, stirring = self._liveliness * switch, (1 - self._liveliness) * switch
        liveliness = self._liveliness - calming + stirring
        calm = self._calm.mixed(self._lively, calming / (1 - liveliness)).predicted(dt, _CALM, position_variance)
        lively = self._lively.mixed(self._calm, stirring / liveliness).predicted(dt, _LIVELY, position_variance)
        self._calm, calm_fit = calm.corrected(at_m, variance)
        self._lively, lively_fit = lively.corrected(at_m, variance)
        self._liveliness = liveliness * lively_fit / (liveliness * lively_fit + (1 - liveliness) * calm_fit)
        self.state = self._calm.mixed(self._lively, self._liveliness)

"""Whether an end really rolls, judged by what a probe's gain cannot change.

A probe whose gain drifts makes a false end, which stands at the edge of dirt, seem to move like a slow train. No other
probe sees that place well enough to object. But a gain scales all of a probe's readings alike and turns no phase,
which a rolling train does not.
"""

import cmath
import math
from collections import deque
from collections.abc import Sequence
from statistics import median
from typing import NamedTuple

from controller.sensing.probes import NOISE_FLOOR
from controller.vital.proof import AXLE_GAP_M, MEMORY_S, SIGMAS

_DULL_M = 30.0
"""If the least noise would move the odometer by more, it tells nothing. On bare rails, distance is just like gain."""
_SMOOTHING_S = 0.2
"""For a scatter of 1 m. It grows with the root of the scatter, which keeps the wait for a sure advance short."""
_HEARD_S = 2.0
"""Cab-signal current comes in every cycle."""
_UNEVEN_M = 2.0
"""One vehicle's axles can bring a false end about this much further on than those before them."""
_OUTVOTING = 3
"""So many readings outvote a wild one."""


class Phasor(NamedTuple):
    probe: int
    channel: int
    ohm: complex
    noise: float
    per_m: complex
    """The slope of its logarithm as the end goes forward: modulus in the real part, and phase in the imaginary."""


class Odometer:
    def __init__(self, t_s: float) -> None:
        self._heard: dict[int, tuple[float, Phasor]] = {}
        """By channel, of the one probe that leads."""
        self._counted: dict[int, Phasor] = {}
        self._counted_s = t_s
        self._keen_s: float | None = None
        """When the readings could last tell distance from gain."""
        self._raw_m = deque[float](maxlen=_OUTVOTING)
        self._at_m = self._variance = 0.0
        self._low_m, self._high_m = -AXLE_GAP_M, AXLE_GAP_M
        """Where a false end may sway, as one axle after another comes up to the dirt."""
        self._gained = deque([(t_s, 0.0)])
        """The ground that it has covered beyond that, less what it has gone back."""

    def read(self, t_s: float, phasors: Sequence[Phasor]) -> None:
        """It adds up changes of the raw readings, so the noise of each cancels in the next, and no fit can move it."""
        if not phasors:
            return
        kept = {
            c: (s, one) for c, (s, one) in self._heard.items() if one.probe == phasors[0].probe and t_s - s < _HEARD_S
        }
        self._heard = kept | {one.channel: (t_s, one) for one in phasors}
        now = {channel: one for channel, (_, one) in self._heard.items()}
        same = now.keys() == self._counted.keys() and t_s - self._counted_s < _HEARD_S
        if same and any(at_s <= self._counted_s for at_s, _ in self._heard.values()):
            return  # A drift cancels only when every channel has shown it.
        weights = _weights([*now.values()])
        if weights and same and self._raw_m:
            step_m = sum(weights[c] * cmath.log(one.ohm / self._counted[c].ohm) for c, one in now.items()).real
            self._add(t_s, step_m, sum(abs(weights[c] * one.noise) ** 2 for c, one in now.items()))
        else:
            self._raw_m = deque([0.0] if weights else [], _OUTVOTING)
        self._counted, self._counted_s, self._keen_s = now, t_s, t_s if weights else self._keen_s

    def _add(self, t_s: float, step_m: float, variance: float) -> None:
        settled = len(self._raw_m) == _OUTVOTING
        self._raw_m.append(self._raw_m[-1] + step_m)
        off_m = median(self._raw_m) - self._at_m
        if settled:
            share = 1 - math.exp((self._counted_s - t_s) / (_SMOOTHING_S * variance**0.25))
            self._variance = (1 - share) ** 2 * self._variance + share**2 * variance
            self._at_m += off_m * share
            self._note(t_s, self._at_m)
        elif len(self._raw_m) == _OUTVOTING:  # Other channels have taken over, from where the last left off.
            self._raw_m, self._variance = deque((at_m - off_m for at_m in self._raw_m), _OUTVOTING), variance

    def _note(self, t_s: float, at_m: float) -> None:
        if step_m := max(at_m - self._high_m, 0.0) + min(at_m - self._low_m, 0.0):
            self._low_m, self._high_m = sorted((at_m, at_m - math.copysign(AXLE_GAP_M, step_m)))
            self._gained.append((t_s, self._gained[-1][1] + step_m))
        while len(self._gained) > 1 and t_s - self._gained[1][0] > MEMORY_S:
            self._gained.popleft()

    def unsure_s(self, t_s: float, *, forward: bool) -> float:
        """How long ago it last was where it has surely rolled on from, this way. If it cannot tell, it says 0."""
        if self._keen_s is None or self._counted_s - self._keen_s > _HEARD_S:
            return 0.0
        (until_s, now_m), margin_m = self._gained[-1], _UNEVEN_M + SIGMAS * math.sqrt(self._variance)
        for from_s, then_m in reversed(self._gained):
            if (now_m - then_m if forward else then_m - now_m) > margin_m:
                return min(t_s - until_s, MEMORY_S)
            until_s = from_s
        return MEMORY_S


def _weights(phasors: Sequence[Phasor]) -> dict[int, complex]:
    """By channel: least squares for the distance, with the gain left free. Empty if that would tell nothing."""
    like_gain = sum(one.per_m.real / one.noise**2 for one in phasors) / sum(1 / one.noise**2 for one in phasors)
    own = [(one.channel, one.per_m - like_gain, one.noise) for one in phasors]
    if math.hypot(*(abs(per_m) for _, per_m, _ in own)) * _DULL_M < NOISE_FLOOR:
        return {}
    information = sum(abs(per_m / noise) ** 2 for _, per_m, noise in own)
    return {channel: per_m.conjugate() / noise**2 / information for channel, per_m, noise in own}

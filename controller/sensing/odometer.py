"""Whether an end really rolls, and how fast, judged by what a probe's gain cannot change.

A probe whose gain drifts makes a false end, which stands at the edge of dirt, seem to move like a slow train. No other
probe sees that place well enough to object. But a gain scales all of a probe's readings alike, while a rolling train
changes their phases and ratios. So does rain, and the distance is therefore counted with and without the weather.
"""

import cmath
import math
from collections import deque
from collections.abc import Mapping, Sequence
from statistics import median
from typing import NamedTuple

from controller.sensing.slip import OUTVOTING, Slip
from controller.vital.proof import AXLE_GAP_M, MEMORY_S, SIGMAS

_KEEN, _DULL = 0.25, 0.1
"""It begins to count when this share of what distance does is unlike a gain, and ends where model errors rival that."""
_SMOOTHING_S = 0.2
"""For a scatter of 1 m. It grows with the root of the scatter, which keeps the wait for a sure advance short."""
_HEARD_S = 2.0
"""Cab-signal current comes in every cycle."""
_UNEVEN_M = 2.0
"""One vehicle's axles can bring a false end about this much further on than those before them."""
_WRONG_M = {1: 2 * AXLE_GAP_M, -1: AXLE_GAP_M / 2}
"""The slip at which a head's or a tail's probe is given up. A tail is needed when the head may be false. The
calibration then has both ends wrong, and the count, which takes its scale from that, falls short too."""
_TOO_NOISY = 3.0
"""A count with so many times the scatter of the fixes can tell that an end rolls, but hardly how fast."""
_FASTEST_MPS = 70.0
"""250 km/h, which is more than any line with level crossings allows."""


class Phasor(NamedTuple):
    probe: int
    channel: int
    ohm: complex
    noise: float
    per_m: complex
    """The slope of its logarithm as the end goes forward: modulus in the real part, and phase in the imaginary."""


class Seeming(NamedTuple):
    """Where the end is if the gain is right: by this fix, and by all so far."""

    fix_m: float
    scatter_m: float
    followed_m: float
    inwards: int = 1
    """-1 if the end faces away from the road."""


class _Heard(NamedTuple):
    t_s: float
    phasor: Phasor
    weather: complex


class Odometer:
    def __init__(self, t_s: float, *, trusts_gain: bool) -> None:
        """If it `trusts_gain`, it has a say only where it can tell, and makes no allowance for rain."""
        self._trusts_gain = trusts_gain
        self._heard: dict[int, _Heard] = {}
        """By channel, of the one probe that leads."""
        self._counted: dict[int, _Heard] = {}
        self._counted_s = t_s
        self._keen_s: float | None = None
        """When the readings could last tell distance from gain."""
        self._counts = [_Count(t_s) for _ in range(1 if trusts_gain else 2)]
        """As read, and less the weather."""
        self.slip, self._inwards = Slip(), 1

    def read(self, t_s: float, phasors: Sequence[Phasor], weather: Sequence[complex], seems: Seeming) -> None:
        """`weather` is its part in each channel's logarithm."""
        if not phasors:
            return
        probe = phasors[0].probe
        kept = {c: one for c, one in self._heard.items() if one.phasor.probe == probe and t_s - one.t_s < _HEARD_S}
        self._heard = now = kept | {one.channel: _Heard(t_s, one, weather[one.channel]) for one in phasors}
        before = self._counted if now.keys() == self._counted.keys() and t_s - self._counted_s < _HEARD_S else {}
        if before and any(one.t_s <= self._counted_s for one in now.values()):
            return  # A drift cancels only when every channel has shown it.
        slopes = {c: (one.phasor.per_m + before.get(c, one).phasor.per_m) / 2 for c, one in now.items()}
        weights = _weights(slopes, _DULL if self._is_counting else _KEEN)
        variance = sum(abs(weight * now[c].phasor.noise) ** 2 for c, weight in weights.items())
        if not (weights and before and self._keen_s == self._counted_s):
            self.slip.begin()
            for count in self._counts:
                count.begin()
        elif not self._step(t_s, weights, variance):
            self.slip.begin()  # Either this reading is wild, or the one that it was compared with.
            return
        self._counted, self._counted_s, self._keen_s = now, t_s, t_s if weights else self._keen_s
        for count in self._counts:
            count.compare(seems.followed_m)
        if seems.inwards != self._inwards:
            self._inwards = seems.inwards
            self.slip.begin()
        if weights and not (self._trusts_gain and variance > (_TOO_NOISY * seems.scatter_m) ** 2):
            self.slip.note(t_s, (self._counts[0].raw_m - seems.fix_m) * seems.inwards, variance, seems.scatter_m)

    def _step(self, t_s: float, weights: Mapping[int, complex], variance: float) -> bool:
        """It adds up changes of the readings, so the noise of each cancels in the next."""
        pairs, since_s = [(w, self._heard[c], self._counted[c]) for c, w in weights.items()], t_s - self._counted_s
        step_m = sum(w * cmath.log(now.phasor.ohm / then.phasor.ohm) for w, now, then in pairs).real
        if abs(step_m) > _FASTEST_MPS * since_s + 2 * SIGMAS * math.sqrt(variance):
            return False  # No train makes such a step. If it lasts, the count begins again from there.
        weather_m = sum(w * (now.weather - then.weather) for w, now, then in pairs).real
        for count, own_m in zip(self._counts, (step_m, step_m - weather_m), strict=False):
            count.add(t_s, since_s, own_m, variance)
        return True

    @property
    def _is_counting(self) -> bool:
        return self._keen_s is not None and self._counted_s - self._keen_s <= _HEARD_S

    @property
    def slip_mps(self) -> float:
        """A drift could hide any speed where the readings cannot tell, or once the probe is plainly wrong."""
        if self.slip.behind_m > _WRONG_M[self._inwards]:
            return _FASTEST_MPS
        return self.slip.speed_mps if self._is_counting else _FASTEST_MPS * (not self._trusts_gain)

    def unsure_s(self, t_s: float, *, forward: bool) -> float:
        """How long ago it last was where it has surely rolled on from, this way."""
        if self._is_counting:
            return max(count.unsure_s(t_s, forward=forward) for count in self._counts)
        return MEMORY_S * (not self._trusts_gain or self._counts[0].strayed)


class _Count:
    def __init__(self, t_s: float) -> None:
        self._raw_m = deque([0.0], OUTVOTING)
        self._at_m = self._offset_m = self._variance = 0.0
        self._low_m, self._high_m = -AXLE_GAP_M, AXLE_GAP_M
        """Where a false end may sway, as one axle after another comes up to the dirt."""
        self._gained = deque([(t_s, 0.0)])
        """The ground that it has covered beyond that, less what it has gone back."""
        self._agreed_m = self._apart_m = 0.0
        """Its gain when it had last surely rolled, and how far the fixes were then ahead of the count."""
        self.strayed = False

    @property
    def raw_m(self) -> float:
        return self._raw_m[-1]

    def begin(self) -> None:
        self._raw_m = deque([0.0], OUTVOTING)

    def add(self, t_s: float, since_s: float, step_m: float, variance: float) -> None:
        settled = len(self._raw_m) == OUTVOTING
        self._raw_m.append(self._raw_m[-1] + step_m)
        off_m = median(self._raw_m) - self._at_m - self._offset_m
        if settled:
            share = 1 - math.exp(-since_s / (_SMOOTHING_S * variance**0.25))
            self._variance = (1 - share) ** 2 * self._variance + share**2 * variance
            self._at_m += off_m * share
            self._note(t_s, self._at_m)
        elif len(self._raw_m) == OUTVOTING:  # Other channels have taken over, from where the last left off.
            self._offset_m, self._variance = self._offset_m + off_m, variance

    def compare(self, seems_m: float) -> None:
        """If the end seems to move far while the count stays, the probe is wrong."""
        if abs(self._gained[-1][1] - self._agreed_m) > self._margin_m or len(self._raw_m) < OUTVOTING:
            self._agreed_m, self._apart_m = self._gained[-1][1], seems_m - self._at_m
        self.strayed |= abs(seems_m - self._at_m - self._apart_m) > 2 * AXLE_GAP_M + self._margin_m

    def _note(self, t_s: float, at_m: float) -> None:
        if step_m := max(at_m - self._high_m, 0.0) + min(at_m - self._low_m, 0.0):
            self._low_m, self._high_m = sorted((at_m, at_m - math.copysign(AXLE_GAP_M, step_m)))
            self._gained.append((t_s, self._gained[-1][1] + step_m))
        while len(self._gained) > 1 and t_s - self._gained[1][0] > MEMORY_S:
            self._gained.popleft()

    @property
    def _margin_m(self) -> float:
        return _UNEVEN_M + SIGMAS * math.sqrt(self._variance)

    def unsure_s(self, t_s: float, *, forward: bool) -> float:
        (until_s, now_m), margin_m = self._gained[-1], self._margin_m
        for from_s, then_m in () if self.strayed else reversed(self._gained):
            if (now_m - then_m if forward else then_m - now_m) > margin_m:
                return min(t_s - until_s, MEMORY_S)
            until_s = from_s
        return MEMORY_S


def _weights(slopes: Mapping[int, complex], least: float) -> dict[int, complex]:
    """By channel: least squares for the distance, with the gain left free. Empty if the two are too much alike.

    They take no account of noise. A wild reading raises that, and the step back from it would count for less.
    """
    like_gain = sum(per_m.real for per_m in slopes.values()) / len(slopes)
    own = {channel: per_m - like_gain for channel, per_m in slopes.items()}
    unlike, whole = math.hypot(*map(abs, own.values())), math.hypot(*map(abs, slopes.values()))
    return {channel: per_m.conjugate() / unlike**2 for channel, per_m in own.items() if unlike > least * whole}

"""Whether an end really rolls, judged by what a probe's gain cannot change.

A probe whose gain drifts makes a false end, which stands at the edge of dirt, seem to move like a slow train. No other
probe sees that place well enough to object. But a gain scales all of a probe's readings alike, while a rolling train
changes their phases and ratios. So does rain, and the distance is therefore counted with and without the weather.
"""

import cmath
import math
from collections import deque
from collections.abc import Collection, Sequence
from statistics import median
from typing import NamedTuple

from controller.vital.proof import AXLE_GAP_M, MEMORY_S, SIGMAS

_KEEN, _DULL = 0.25, 0.1
"""It begins to count when this share of what distance does is unlike a gain, and ends where model errors rival that."""
_SMOOTHING_S = 0.2
"""For a scatter of 1 m. It grows with the root of the scatter, which keeps the wait for a sure advance short."""
_HEARD_S = 2.0
"""Cab-signal current comes in every cycle."""
_UNEVEN_M = 2.0
"""One vehicle's axles can bring a false end about this much further on than those before them."""
_FASTEST_MPS = 70.0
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
        self._as_read, self._less_weather = _Count(t_s), _Count(t_s)
        self._first_weather: Sequence[complex] = ()

    def read(self, t_s: float, phasors: Sequence[Phasor], weather: Sequence[complex], seems_m: float) -> None:
        """`weather` is its part in each channel's logarithm, and `seems_m` is where the fixes have the end."""
        first = self._first_weather = self._first_weather or tuple(weather)
        less = [one._replace(ohm=one.ohm * cmath.exp(first[one.channel] - weather[one.channel])) for one in phasors]
        self._as_read.read(t_s, phasors, seems_m)
        self._less_weather.read(t_s, less, seems_m)

    def unsure_s(self, t_s: float, *, forward: bool) -> float | None:
        """How long ago it last was where it has surely rolled on from, this way. None if the readings cannot tell."""
        said = (count.unsure_s(t_s, forward=forward) for count in (self._as_read, self._less_weather))
        return max((unsure_s for unsure_s in said if unsure_s is not None), default=None)


class _Count:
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
        self._agreed_m = self._apart_m = 0.0
        """Its gain when it had last surely rolled, and how far the fixes were then ahead of the count."""
        self._strayed = False

    def read(self, t_s: float, phasors: Sequence[Phasor], seems_m: float) -> None:
        """If the end seems to move far while the count stays, the probe is wrong."""
        if not (phasors and self._count(t_s, phasors)):
            return
        if abs(self._gained[-1][1] - self._agreed_m) > self._margin_m or len(self._raw_m) < _OUTVOTING:
            self._agreed_m, self._apart_m = self._gained[-1][1], seems_m - self._at_m
        self._strayed |= abs(seems_m - self._at_m - self._apart_m) > 2 * AXLE_GAP_M + self._margin_m

    def _count(self, t_s: float, phasors: Sequence[Phasor]) -> bool:
        """It adds up changes of the readings, so the noise of each cancels in the next."""
        probe = phasors[0].probe
        kept = {c: (s, one) for c, (s, one) in self._heard.items() if one.probe == probe and t_s - s < _HEARD_S}
        self._heard = kept | {one.channel: (t_s, one) for one in phasors}
        now = {channel: one for channel, (_, one) in self._heard.items()}
        same = now.keys() == self._counted.keys() and t_s - self._counted_s < _HEARD_S
        if same and any(at_s <= self._counted_s for at_s, _ in self._heard.values()):
            return False  # A drift cancels only when every channel has shown it.
        weights = _weights(now.values(), _DULL if self._is_counting else _KEEN)
        if weights and same and self._raw_m:
            step_m = sum(weights[c] * cmath.log(one.ohm / self._counted[c].ohm) for c, one in now.items()).real
            variance = sum(abs(weights[c] * one.noise) ** 2 for c, one in now.items())
            if abs(step_m) > _FASTEST_MPS * (t_s - self._counted_s) + 2 * SIGMAS * math.sqrt(variance):
                return False  # No train makes such a step. If it lasts, the count begins again from there.
            self._add(t_s, step_m, variance)
        else:
            self._raw_m = deque([0.0] if weights else [], _OUTVOTING)
        self._counted, self._counted_s, self._keen_s = now, t_s, t_s if weights else self._keen_s
        return True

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

    @property
    def _is_counting(self) -> bool:
        return self._keen_s is not None and self._counted_s - self._keen_s <= _HEARD_S

    @property
    def _margin_m(self) -> float:
        return _UNEVEN_M + SIGMAS * math.sqrt(self._variance)

    def unsure_s(self, t_s: float, *, forward: bool) -> float | None:
        if self._strayed or not self._is_counting:
            return MEMORY_S if self._strayed else None
        (until_s, now_m), margin_m = self._gained[-1], self._margin_m
        for from_s, then_m in reversed(self._gained):
            if (now_m - then_m if forward else then_m - now_m) > margin_m:
                return min(t_s - until_s, MEMORY_S)
            until_s = from_s
        return MEMORY_S


def _weights(phasors: Collection[Phasor], least: float) -> dict[int, complex]:
    """By channel: least squares for the distance, with the gain left free. Empty if the two are too much alike.

    They take no account of noise. A wild reading raises that, and the step back from it would count for less.
    """
    like_gain = sum(one.per_m.real for one in phasors) / len(phasors)
    own = {one.channel: one.per_m - like_gain for one in phasors}
    unlike, whole = math.hypot(*map(abs, own.values())), math.hypot(*(abs(one.per_m) for one in phasors))
    return {channel: per_m.conjugate() / unlike**2 for channel, per_m in own.items() if unlike > least * whole}

"""Whether an end really rolls, and how fast, judged by what neither rain nor a probe's gain can change.

A probe whose gain drifts makes a false end, which stands at the edge of dirt, seem to move like a slow train. No other
probe sees that place well enough to object. But a gain scales all of a probe's readings alike, while a rolling train
changes their phases and ratios. So does rain, in a pattern of its own. Only what neither can do is counted.
"""

import cmath
import math
from collections import deque
from collections.abc import Mapping, Sequence
from statistics import median
from typing import NamedTuple

from controller.sensing.gain import Gain
from controller.sensing.slip import OUTVOTING, Slip
from controller.vital.proof import AGREES_MPS, AXLE_GAP_M, MEMORY_S, SIGMAS

_KEEN, _DULL = 0.25, 0.1
"""It begins to count when this share of what distance does is all its own, and ends where model errors rival that."""
_SMOOTHING_S = 0.2
"""For a scatter of 1 m. It grows with the root of the scatter, which keeps the wait for a sure advance short."""
HEARD_S = 2.0
"""Cab-signal current comes in every cycle, and the count spans the pause between."""
_UNEVEN_M = 2.0
"""One vehicle's axles can bring a false end about this much further on than those before them."""
_LEAK = 0.25
"""A wrong gain misleads the calibration that tells the three apart, so some of a false advance gets into the count."""
_SCALE = 0.25
"""With the rain left out, a tail's count can be about so much too fast. That is excused only above the speed at which
its fixes could agree with a false head, which stands."""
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
    speed_mps: float
    inwards: int = 1
    """-1 if the end faces away from the road."""


class _Heard(NamedTuple):
    t_s: float
    phasor: Phasor


class _Step(NamedTuple):
    step_m: float
    variance: float
    """Of one reading."""


class Odometer:
    def __init__(self, t_s: float, *, trusts_gain: bool) -> None:
        """If it `trusts_gain`, it has a say only where it can tell, and makes no allowance for rain."""
        self._trusts_gain = trusts_gain
        self._heard: dict[int, _Heard] = {}
        """By channel, of the one probe that leads."""
        self._counted: dict[int, _Heard] = {}
        self._counted_s = t_s
        self._keen_s: float | None = None
        """When the readings could last tell distance from gain and rain."""
        self._count, self.slip, self.gain, self._inwards = _Count(t_s), Slip(t_s), Gain(), 1
        self._paced_m = 0.0
        """The count that the slip is taken from."""
        self._shrunk_mps = 0.0

    def read(self, t_s: float, phasors: Sequence[Phasor], wetter: Sequence[complex], seems: Seeming) -> None:
        """`wetter` is the slope of each channel's logarithm as rain falls."""
        probe = phasors[0].probe if phasors else None
        self._shrunk_mps = min(max(seems.speed_mps, 0.0) * self.gain.shrinkage(t_s), _FASTEST_MPS)
        self.slip.see(t_s, seems.followed_m * seems.inwards, seems.speed_mps * seems.inwards, probe)
        if probe is None:
            return
        kept = {c: one for c, one in self._heard.items() if one.phasor.probe == probe and t_s - one.t_s < HEARD_S}
        self._heard = now = kept | {one.channel: _Heard(t_s, one) for one in phasors}
        before = self._counted if now.keys() == self._counted.keys() and t_s - self._counted_s < HEARD_S else {}
        if before and any(one.t_s <= self._counted_s for one in now.values()):
            return  # A drift cancels only when every channel has shown it.
        slopes = {c: (one.phasor.per_m + before.get(c, one).phasor.per_m) / 2 for c, one in now.items()}
        plain = _less_gain(slopes)
        own = plain if self._trusts_gain else _less_rain(plain, wetter)
        keen = _size(own) > (_DULL if self._is_counting else _KEEN) * _size(slopes)
        # Rain makes a head seem faster, which is safe, and the count has a truer scale with the rain left in.
        paced = plain if seems.inwards > 0 else own
        counts = (own,) if paced is own else (own, paced)
        steps = [self._step(one, before or now) for one in counts] if keen else []
        since_s = t_s - self._counted_s
        if not (keen and before and self._keen_s == self._counted_s):
            self.slip.begin()
            self._count.begin()
            self.gain.begin(probe)
        elif any(abs(step_m) > _FASTEST_MPS * since_s + 2 * SIGMAS * variance**0.5 for step_m, variance in steps):
            # No train makes such a step. Either this reading is wild, or the one that it was compared with.
            self.slip.begin()
            return
        else:
            self._count.add(t_s, since_s, *steps[0])
            self._paced_m += (step_m := steps[-1].step_m)
            left = (math.log(abs(now[c].phasor.ohm / before[c].phasor.ohm)) - step_m * slopes[c].real for c in now)
            self.gain.add(t_s, since_s, sum(left) / len(now))
        self._counted, self._counted_s, self._keen_s = now, t_s, t_s if keen else self._keen_s
        self._count.compare(seems.followed_m)
        if seems.inwards != self._inwards:
            self._inwards = seems.inwards
            self.slip.begin()
        if keen and not (self._trusts_gain and steps[-1].variance > (_TOO_NOISY * seems.scatter_m) ** 2):
            slip_m = (self._paced_m - seems.fix_m) * seems.inwards
            excused_mps = 0.0 if paced is plain else _SCALE * max(abs(seems.speed_mps) - AGREES_MPS, 0.0)
            self.slip.note(t_s, slip_m, steps[-1].variance, seems.scatter_m, excused_mps)

    @property
    def slip_m(self) -> float:
        return max(self.slip.behind_m, self.slip.crept_m * (not self._trusts_gain))

    def _step(self, own: Mapping[int, complex], before: Mapping[int, _Heard]) -> _Step:
        """Least squares on these slopes. Steps add up changes of the readings, so each one's noise cancels in the next.

        The weights take no account of noise. A wild reading raises that, and the step back would count for less.
        """
        step_m, variance, size = 0.0, 0.0, _size(own) ** 2
        for channel, per_m in own.items():
            now, weight = self._heard[channel].phasor, per_m.conjugate() / size
            step_m += (weight * cmath.log(now.ohm / before[channel].phasor.ohm)).real
            variance += abs(weight * now.noise) ** 2
        return _Step(step_m, variance)

    @property
    def _is_counting(self) -> bool:
        return self._keen_s is not None and self._counted_s - self._keen_s <= HEARD_S

    @property
    def slip_mps(self) -> float:
        """A drift could hide any speed where the readings cannot tell, or once the probe is plainly wrong.

        A head must roll before it earns a record, which gives the slip time to show. A tail is used at once.
        """
        if self.slip.behind_m > _WRONG_M[self._inwards]:
            return _FASTEST_MPS
        if not self._is_counting:
            return _FASTEST_MPS * (not self._trusts_gain)
        if self._inwards > 0:
            return self.slip.speed_mps + self._shrunk_mps
        if self._trusts_gain:
            return self.slip.speed_mps
        return _FASTEST_MPS if (bound_mps := self.slip.bound_mps) is None else bound_mps

    def unsure_s(self, t_s: float, *, forward: bool) -> float:
        """How long ago it last was where it has surely rolled on from, this way."""
        if self._is_counting:
            return self._count.unsure_s(t_s, forward=forward)
        return MEMORY_S * (not self._trusts_gain or self._count.strayed)


class _Count:
    def __init__(self, t_s: float) -> None:
        self._raw_m = deque([0.0], OUTVOTING)
        self._at_m = self._offset_m = self._variance = 0.0
        self._low_m, self._high_m = -AXLE_GAP_M, AXLE_GAP_M
        """Where a false end may sway, as one axle after another comes up to the dirt."""
        self._gained = deque([(t_s, 0.0, 0.0)])
        """The ground that it has covered beyond that, less what it has gone back; and `_ahead_m` by then."""
        self._ahead_m = self._seems_off_m = 0.0
        """How far the fixes have drawn ahead of the count, and how far they lie from it."""
        self._agreed_m = self._apart_m = 0.0
        """Its gain and `_ahead_m` when it had last surely rolled."""
        self.strayed = False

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
        off_m, counting = seems_m - self._at_m, len(self._raw_m) == OUTVOTING
        self._ahead_m, self._seems_off_m = self._ahead_m + (off_m - self._seems_off_m) * counting, off_m
        if abs(self._gained[-1][1] - self._agreed_m) > self._margin_m or not counting:
            self._agreed_m, self._apart_m = self._gained[-1][1], self._ahead_m
        self.strayed |= abs(self._ahead_m - self._apart_m) > 2 * AXLE_GAP_M + self._margin_m

    def _note(self, t_s: float, at_m: float) -> None:
        if step_m := max(at_m - self._high_m, 0.0) + min(at_m - self._low_m, 0.0):
            self._low_m, self._high_m = sorted((at_m, at_m - math.copysign(AXLE_GAP_M, step_m)))
            self._gained.append((t_s, self._gained[-1][1] + step_m, self._ahead_m))
        while len(self._gained) > 1 and t_s - self._gained[1][0] > MEMORY_S:
            self._gained.popleft()

    @property
    def _margin_m(self) -> float:
        return _UNEVEN_M + SIGMAS * math.sqrt(self._variance)

    def unsure_s(self, t_s: float, *, forward: bool) -> float:
        (until_s, now_m, now_ahead_m), margin_m, way = self._gained[-1], self._margin_m, 1 if forward else -1
        for from_s, then_m, ahead_m in () if self.strayed else reversed(self._gained):
            if way * (now_m - then_m) > margin_m + _LEAK * max(way * (now_ahead_m - ahead_m), 0.0):
                return min(t_s - until_s, MEMORY_S)
            until_s = from_s
        return MEMORY_S


def _less_gain(slopes: Mapping[int, complex]) -> dict[int, complex]:
    like_gain = sum(slope.real for slope in slopes.values()) / len(slopes)
    return {channel: slope - like_gain for channel, slope in slopes.items()}


def _less_rain(own: Mapping[int, complex], wetter: Sequence[complex]) -> dict[int, complex]:
    """Of slopes that are already less the gain. Nothing is left until the calibration knows what rain does."""
    rain = _less_gain({channel: wetter[channel] for channel in own})
    if not (size := sum(abs(slope) ** 2 for slope in rain.values())):
        return {}
    like_rain = sum((own[channel] * slope.conjugate()).real for channel, slope in rain.items()) / size
    return {channel: per_m - like_rain * rain[channel] for channel, per_m in own.items()}


def _size(slopes: Mapping[int, complex]) -> float:
    return math.hypot(*map(abs, slopes.values()))

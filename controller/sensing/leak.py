"""How fast a head may be gaining on a leak across the rails, which the calibration does not know.

A train beyond a leak reads nearer than it is, and with more resistance. It gives that ground back as it comes up to the
leak, and so seems slow. The odometer is deceived too. But the resistance falls, by about the rails' impedance for each
metre that is given back.
"""

from collections import deque
from itertools import groupby
from operator import itemgetter

from controller.sensing.inversion import Place
from controller.vital.proof import FLICKER_S, MEMORY_S, WALKING_MPS

_NOISE_SIGMAS = 2.0
"""Fewer than the kernel adds to a speed for the same noise, so that no fall can hide behind both."""
_WANDER_MPS = 0.75
"""Wheels and an imperfect calibration change the resistance so fast. What stands out counts twice, as a slip does."""
_LEAST_TT, _LEAST_S = WALKING_MPS**-2, FLICKER_S / 2
"""No speed rests on a line that is less certain, or shorter."""


class Leak:
    def __init__(self) -> None:
        self._seen = deque[tuple[int, float, float, float]]()
        """Probe, time, resistance and weight. The latest is first."""
        self._ohm_per_m: dict[int, float] = {}
        self.speed_mps = 0.0

    def see(self, t_s: float, place: Place, probe: int) -> None:
        if not place.scatter_ohm:
            return
        ohm_per_m = place.rail_ohm_per_m
        self._ohm_per_m[probe] = min(ohm_per_m, self._ohm_per_m.get(probe, ohm_per_m))
        self._seen.appendleft((probe, t_s, place.shunt.tonal_ohm, (ohm_per_m / place.scatter_ohm) ** 2))
        while t_s - self._seen[-1][1] > MEMORY_S:
            self._seen.pop()
        self.speed_mps = 2 * (self._steepest_mps(t_s) - _WANDER_MPS)

    def _steepest_mps(self, now_s: float) -> float:
        """The kernel's line may begin at any fix, as after a jump. So each is tried, and weighted as it is there."""
        steepest_mps, tt, tx = _WANDER_MPS, 0.0, 0.0
        for probe, own in groupby(self._seen, itemgetter(0)):  # Each probe has a bias of its own.
            w = mean_s = mean_m = 0.0
            for _, t_s, ohm, weight in own:
                off_s, off_m, share = t_s - mean_s, ohm / self._ohm_per_m[probe] - mean_m, weight / (w + weight)
                tt, tx = tt + w * share * off_s * off_s, tx + w * share * off_s * off_m
                w, mean_s, mean_m = w + weight, mean_s + share * off_s, mean_m + share * off_m
                if tt > _LEAST_TT and now_s - t_s > _LEAST_S and -tx > steepest_mps * tt:
                    steepest_mps = max(steepest_mps, -tx / tt - _NOISE_SIGMAS * tt**-0.5)
        return steepest_mps

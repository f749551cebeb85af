"""How fast a head may be gaining on a leak across the rails, which the calibration does not know.

A train beyond a leak reads nearer than it is, and with more resistance. It gives that ground back as it comes up to the
leak, and so seems slow. The odometer is deceived too. But the resistance falls, by about the rails' impedance for each
metre that is given back.
"""

import math
from collections import deque

from controller.sensing.inversion import Place
from controller.sensing.slip import OUTVOTING
from controller.vital.proof import FLICKER_S, MEMORY_S

_SMOOTHING_S = 0.5
_LEAST_S = FLICKER_S / 2
"""A quicker fall is spread over this, since no speed rests on fewer fixes."""
_WANDER_MPS = 0.75
"""Wheels and an imperfect calibration change the resistance so fast. What stands out counts twice, as a slip does."""


class Leak:
    def __init__(self, t_s: float) -> None:
        self._probe: int | None = None
        self._t_s, self._ohm, self._fixes = t_s, 0.0, 0
        self._earlier = deque[tuple[float, float]]()
        self._handed = 0.0, t_s
        """What the last probe had shown, and when."""
        self.speed_mps = 0.0

    def see(self, t_s: float, place: Place, probe: int) -> None:
        if not place.rail_ohm_per_m:
            return
        if probe != self._probe:  # Each probe has a bias of its own.
            self._probe, self._fixes, self._earlier, self._handed = probe, 0, deque(), (self.speed_mps, t_s)
        self._fixes += 1
        share = max(1 - math.exp((self._t_s - t_s) / _SMOOTHING_S), 1 / self._fixes)
        self._t_s, self._ohm = t_s, self._ohm + (place.shunt.tonal_ohm - self._ohm) * share
        if self._fixes >= OUTVOTING and not (self._earlier and t_s - self._earlier[-1][0] < _SMOOTHING_S):
            self._earlier.append((t_s, self._ohm))
        while self._earlier and t_s - self._earlier[0][0] > MEMORY_S:
            self._earlier.popleft()
        least_ohm = self._ohm + place.scatter_m * place.rail_ohm_per_m
        ohm_per_s = max(((ohm - least_ohm) / max(t_s - at_s, _LEAST_S) for at_s, ohm in self._earlier), default=0.0)
        handed_mps = self._handed[0] * (t_s - self._handed[1] < FLICKER_S)
        self.speed_mps = max(2 * (ohm_per_s / place.rail_ohm_per_m - _WANDER_MPS), handed_mps)

"""How far a probe's gain has fallen while it led, by what the odometer's count leaves unexplained in its readings.

A probe that reads a fifth low shows a train a fifth nearer to it, and so a fifth slower. The count takes its scale from
those same readings and is just as slow, so no slip shows.
"""

import math
from collections import deque
from statistics import median
from typing import NamedTuple

from controller.sensing.slip import OUTVOTING
from controller.vital.proof import MEMORY_S

_SMOOTHING_S = 0.5
_WANDER = 0.02
"""A sound probe seems to lose so much as a train's shunt wanders. What stands out counts twice, as a slip does."""


class _Level(NamedTuple):
    log: float = 0.0
    """The logarithm of a probe's gain, over what that was when it first led."""
    t_s: float = 0.0
    unseen: float = 1.0
    """The factor by which it may have fallen while nothing counted. No later count can clear that."""

    @property
    def factor(self) -> float:
        return self.unseen * (1 + 2 * math.expm1(min(max(-self.log - _WANDER, 0.0), 1.0)))


class Gain:
    def __init__(self) -> None:
        self._levels: dict[int, _Level] = {}
        self._probe, self._raw = 0, deque([0.0], OUTVOTING)

    def doubt(self, t_s: float, probe: int, factor: float) -> None:
        """Its gain may have fallen by this factor while nothing counted."""
        if factor > (level := self._levels.get(probe, _Level())).unseen:
            self._levels[probe] = _Level(level.log, t_s, factor)

    def inherit(self, earlier: "Gain") -> None:
        for probe, level in earlier._levels.items():
            own = self._levels.get(probe, level)
            self._levels[probe] = _Level(min(own.log, level.log), own.t_s, max(own.unseen, level.unseen))

    def begin(self, probe: int) -> None:
        """The count starts again. The reading that it ended on may have been wild."""
        self._probe, self._raw = probe, deque([self._levels.get(probe, _Level()).log], OUTVOTING)

    def add(self, t_s: float, since_s: float, change: float) -> None:
        self._raw.append(self._raw[-1] + change)
        if len(self._raw) == OUTVOTING:
            old, share = self._levels.get(self._probe, _Level()), 1 - math.exp(-since_s / _SMOOTHING_S)
            self._levels[self._probe] = _Level(old.log + (median(self._raw) - old.log) * share, t_s, old.unseen)

    def shrinkage(self, t_s: float) -> float:
        """The share by which an end may be faster than it seems. The kernel's speed rests on earlier probes too."""
        kept = (one for probe, one in self._levels.items() if probe == self._probe or t_s - one.t_s < MEMORY_S)
        return max((one.factor for one in kept), default=1.0) - 1

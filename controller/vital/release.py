"""The one exception to R4: a matching count and the measured tail release the road before its section picks up."""

from typing import NamedTuple

from controller.vital.occupancy import Run
from controller.vital.plan import Plan
from controller.vital.proof import End, Fix

_FRESH_S = 0.6
"""A few lost frames may pass, but a tail cannot get far back in this time."""
_DRAWING_AWAY_MPS, _MOVING_BACK_MPS = 1.0, 0.3
"""A walking pace, and what noise makes of a standing tail."""


class Counts(NamedTuple):
    """The running totals of bogies at the sensors on the low and the high side of the road."""

    t_s: float
    low: int
    high: int


class EarlyRelease:
    """For one occupation of the road. Once a release has ended, R4 stands."""

    def __init__(self, plan: Plan, before: Counts | None, came_from: int) -> None:
        self._plan, self._before, self._way = plan, before, -came_from
        self._tail = End(plan.envelope, leads=False)
        self._given: Counts | None = None
        self._barred = False

    def take(self, fix: Fix) -> None:
        if fix.facing == -self._way:
            self._tail.take(fix._replace(at_m=self._plan.seen_from(self._way, fix.at_m)))

    def holds(self, now_s: float, run: Run, counts: Counts | None, *, may_begin: bool) -> bool:
        """`counts` is None if anything at all speaks against a release."""
        plan, before, line, way = self._plan, self._before, self._tail.line, self._way
        self._barred |= run.crowded or bool(run.escort) or run.came_from != -way
        if self._barred or not (way and before and counts and line and plan.release_m):
            self._barred |= self._given is not None
            return False
        counted = counts.low - before.low == counts.high - before.high > 0
        fresh = now_s - min(counts.t_s, line.t_s) <= _FRESH_S
        beyond = line.most(plan.envelope).at_m < 0 and line.at_m < plan.seen_from(way, plan.release_m[way > 0])
        sound = counted and fresh and beyond and not plan.sides[run.end(-way)]
        if self._given:
            self._barred = not (sound and counts[1:] == self._given[1:] and line.speed_mps <= _MOVING_BACK_MPS)
        elif sound and may_begin and line.speed_mps + line.error_mps < -_DRAWING_AWAY_MPS:
            self._given = counts
        return self._given is not None and not self._barred

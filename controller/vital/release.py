"""The one exception to R4: a matching count and the measured tail release the road before its section picks up."""

from collections.abc import Sequence

from controller.vital.occupancy import Run
from controller.vital.plan import Plan
from controller.vital.proof import End, Fix
from controller.vital.table import State

_FRESH_S = 0.6  # A few frames may be lost, but a tail cannot get far back in this time.
_DRAWING_AWAY_MPS, _MOVING_BACK_MPS = 1.0, 0.3  # A walking pace, and what noise makes of a standing tail.
Counts = tuple[float, int, int]  # A time, and the totals of bogies at the sensors on the road's low and high side.


class EarlyRelease:  # For one occupation of the road. Once a release has ended, R4 stands.
    def __init__(self, plan: Plan, before: Counts | None = None) -> None:
        self._plan, self._before, self._tail = plan, before, End(plan.envelope, leads=False)
        self._given: Counts | None = None
        self.holds = self._barred = False

    def take(self, run: Run, fix: Fix) -> None:
        if fix.facing == run.came_from:
            self._tail.take(fix._replace(at_m=self._plan.seen_from(-run.came_from, fix.at_m)))

    def review(self, now_s: float, on_road: Sequence[Run], counts: Counts | None, *, may_begin: bool) -> None:
        """`counts` is None if anything at all speaks against a release."""
        plan, before, line, run, way = self._plan, self._before, self._tail.line, on_road[0], -on_road[0].came_from
        self._barred |= bool(on_road[1:] or run.crowded or run.escort or not way) or run.state is not State.APPROACHING
        sound = begins = False
        if before and counts and line and plan.release_m and run.end(-way) in plan.road and not self._barred:
            counted = counts[1] - before[1] == counts[2] - before[2] > 0 and counts[1:] == (self._given or counts)[1:]
            beyond = line.most(plan.envelope).at_m < 0 and line.at_m < plan.seen_from(way, plan.release_m[way > 0])
            fresh = now_s - min(counts[0], line.t_s) <= _FRESH_S
            sound = counted and beyond and fresh and line.speed_mps <= _MOVING_BACK_MPS
            begins = may_begin and line.speed_mps + line.error_mps < -_DRAWING_AWAY_MPS
        self._barred |= self.holds and not sound
        self.holds = sound and (self.holds or begins)
        self._given = counts if self.holds else None

"""What the fixes of one end of a train prove. A fix shows where some axle is, which need not be the outermost.

Dirty rail leaves a false end at its edge. That end never passes the edge, and never lies further behind it than from
one axle to the next. Positions here grow in the direction in which the end faces.
"""

import math
from collections import deque
from itertools import groupby, takewhile
from typing import NamedTuple

from controller.vital.plan import Envelope, Mark

SIGMAS = 3.0
"""Errors are counted at this many standard deviations."""
AXLE_GAP_M = 20.0
"""The widest gap between neighbouring axles that track circuits are commonly specified for."""
BRAKING_MPS2 = 2.0
"""Harder than a train can brake."""
_MEMORY_S = 8.0
"""Older fixes say nothing useful of the present speed."""
_SMOOTHING_S = 0.3
"""Averages three fixes or so, without costing a fast train more than their noise would."""
_BIAS_LENGTH_M = 150.0
"""A bias can build up within half of a usual section, and then shows in the speed."""


class Fix(NamedTuple):
    t_s: float
    at_m: float
    facing: int
    scatter_m: float
    """Standard deviation from one fix to the next."""
    bias_m: float
    """Standard deviation of the error that averaging does not remove."""
    source: int = 0
    """Changes whenever the bias may step, as when another probe takes over."""


class Line(NamedTuple):
    """A straight line through the latest fixes."""

    at_m: float
    error_m: float
    speed_mps: float
    error_mps: float
    lag_s: float
    bend_s2: float
    """By how much speed and position may be low, for each m/s² of acceleration."""
    most: Mark
    """The furthest and fastest that the axles which gave it can be, however hard they are driven."""


class End:
    def __init__(self, envelope: Envelope, *, leads: bool = True) -> None:
        """It `leads` if it faces the road, so that braking as it draws back brings it nearer."""
        self._envelope, self._leads = envelope, leads
        self.fixes: deque[Fix] = deque()
        self.line: Line | None = None
        self.draws_back = False
        """It has come back further than a false end can, with no jump, and is still coming: it is the true end."""
        self._unproved: deque[tuple[float, Mark]] = deque()
        self._source = self._stretch = 0
        self._smooth_m = self._record_m = self._peak_m = self._hidden_m = self._noise = 0.0

    def take(self, fix: Fix) -> Mark | None:
        """Returns a mark, if this fix shows the end to have been the true one when it set an earlier record."""
        since_s, line = fix.t_s - self.fixes[-1].t_s if self.fixes else _MEMORY_S, self.line
        jump_m = self._jump_m(fix, since_s)
        self._stretch += bool(jump_m) or fix.source != self._source
        self._source, self._hidden_m = fix.source, max(self._hidden_m - jump_m, 0.0)
        # While nobody looked, it may have run as far as the edge of some dirt.
        unseen_m = self._envelope.run_on(line.most, fix.t_s).at_m - line.most.at_m + line.at_m if line else None
        record_m = fix.at_m + AXLE_GAP_M if unseen_m is None else min(unseen_m, fix.at_m + AXLE_GAP_M)
        self._record_m = max(self._record_m, record_m) if self.fixes else record_m
        self._smooth_m += (fix.at_m - self._smooth_m) * since_s / (since_s + _SMOOTHING_S)
        self._noise += (fix.scatter_m**2 * min(since_s, 1.0) - self._noise) / min(len(self.fixes) + 1, 10)
        if jump_m or since_s >= _MEMORY_S / 4:
            self._unproved.clear()
            self._smooth_m = self._peak_m = fix.at_m
        self.fixes.append(fix._replace(source=self._stretch))
        while fix.t_s - self.fixes[0].t_s > _MEMORY_S:
            self.fixes.popleft()
        line = self.line = self._fitted(fix)
        self.draws_back = False
        if line is None:
            return None
        error_m = SIGMAS * fix.scatter_m * math.sqrt(2 * since_s / (since_s + 2 * _SMOOTHING_S)) + fix.bias_m
        self._peak_m = max(self._peak_m, self._smooth_m)
        far_back = self._peak_m - self._smooth_m > AXLE_GAP_M + error_m and self._hidden_m <= AXLE_GAP_M
        self.draws_back = far_back and line.speed_mps + line.error_mps < 0
        self._record_m = line.at_m if self.draws_back else max(self._record_m, line.at_m)
        self._unproved.append((self._record_m, line.most))
        proved = None
        while self._unproved and self._unproved[0][0] < self._smooth_m - error_m:
            proved = self._unproved.popleft()[1]
        while self._unproved and fix.t_s - self._unproved[0][1].t_s > _MEMORY_S:
            self._unproved.popleft()
        return proved and worse(self._envelope.run_on(proved, fix.t_s), line.most)

    def _jump_m(self, fix: Fix, since_s: float) -> float:
        """By how much the fix breaks with the line, as it does when axles vanish or appear; otherwise 0."""
        if (line := self.line) is None:
            return 0.0
        jump_m = fix.at_m - line.at_m - line.speed_mps * since_s
        noise_m = math.hypot((SIGMAS + 1) * fix.scatter_m, line.error_m) + fix.bias_m * (fix.source != self._source)
        return jump_m * (abs(jump_m) > noise_m + (line.error_mps + BRAKING_MPS2 * (since_s + 2)) * since_s)

    def _fitted(self, last: Fix) -> Line | None:
        """Weighted least squares: one slope, and an offset for each stretch of fixes between steps.

        Take away the flat-out parabola and any true path is concave, so its line ends ahead of it and no slower.
        """
        speed_mps = abs(self.line.speed_mps) - self.line.error_mps if self.line else 0.0
        accel = self._envelope.accel_at(speed_mps)
        if self._leads and self.line and self.line.speed_mps + self.line.error_mps < 0:
            accel = max(accel, BRAKING_MPS2)
        # The span at which the allowances for acceleration and for noise add up to the least.
        from_s = last.t_s - (3 * SIGMAS * math.sqrt(12 * self._noise) / accel) ** 0.4
        tt = tx = xx = tq = freedom = 0.0
        ends = []
        for _, stretch in groupby(takewhile(lambda f: f.t_s >= from_s, reversed(self.fixes)), lambda f: f.source):
            w = wt = wx = wtt = wtx = wxx = wttt = 0.0
            for t_s, at_m, _, scatter_m, _, _ in stretch:
                t, x, weight = t_s - last.t_s, at_m - last.at_m, 1 / scatter_m**2
                w, wt, wx, freedom = w + weight, wt + weight * t, wx + weight * x, freedom + 1
                wtt, wtx, wxx, wttt = (
                    wtt + weight * t * t,
                    wtx + weight * t * x,
                    wxx + weight * x * x,
                    wttt + weight * t**3,
                )
            tt, tx, xx = tt + wtt - wt * wt / w, tx + wtx - wt * wx / w, xx + wxx - wx * wx / w
            tq, freedom = tq + (wttt - wt * wtt / w) / 2, freedom - 1
            ends.append((w, wt / w, wx / w, wtt / w / 2))
        if freedom < 2:
            return None
        (w, mean_t, mean_x, mean_q), slope, lag_s = ends[0], tx / tt, -tq / tt
        rough = SIGMAS**2 * max((xx - slope * tx) / (freedom - 1), 1.0)
        at_m, error_m = last.at_m + mean_x - slope * mean_t, math.sqrt(rough * (1 / w + mean_t**2 / tt))
        error_mps = math.sqrt(rough / tt + (slope * last.bias_m / _BIAS_LENGTH_M) ** 2)
        bend_s2 = -mean_q - lag_s * mean_t
        most_m = at_m + self._hidden_m + math.hypot(error_m, SIGMAS * last.bias_m) + accel * bend_s2
        # A train that is seen above the line speed is judged by what it does.
        most_mps = max(min(slope + error_mps + accel * lag_s, self._envelope.speed_mps), slope - error_mps)
        return Line(at_m, error_m, slope, error_mps, lag_s, bend_s2, Mark(most_m, most_mps, last.t_s))


def worse(one: Mark, other: Mark) -> Mark:
    """Of two marks made at one time."""
    return Mark(max(one.at_m, other.at_m), max(one.speed_mps, other.speed_mps), one.t_s)

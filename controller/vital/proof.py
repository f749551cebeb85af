"""What the fixes of one end of a train prove, though dirt may leave a false end. Positions grow the way it faces."""

import math
from collections import deque
from itertools import accumulate, groupby, takewhile
from typing import NamedTuple

from controller.vital.plan import Envelope, Mark

SIGMAS = 3.0  # Errors are counted at this many standard deviations.
AXLE_GAP_M = 20.0  # The widest gap between axles that track circuits allow. A false end is so near the dirt's edge.
BRAKING_MPS2 = 2.0  # Harder than a train can brake.
FLICKER_S = 3.0  # Axles on poor rail lose contact for a second or so, and are all back within this time.
MEMORY_S = 8.0  # Older fixes say nothing useful of the present speed.
_SMOOTHING_S = 0.2  # Averages a few fixes, without costing a fast train more than their noise would.
WALKING_MPS = 2.0  # A line with more error in its speed than this has too few fixes to show that anything stands.
AGREES_MPS = 2 * WALKING_MPS  # However noisy their fixes, two ends move together only if their speeds are so close.
_NOISE_WANDER = 0.25  # The mean square of the running sum of misfits, per fix. Noise exceeds it once in 200 lines.
_WANDER_TILT = 16.0  # An end that stood for half of a line's span tilts it by about 13 times the root of that wander.
_BIAS_LENGTH_M = 150.0  # A bias can build up within half of a usual section, and then shows in the speed.


class Fix(NamedTuple):  # Where some axle is, which need not be the outermost.
    t_s: float
    at_m: float
    facing: int
    scatter_m: float  # Standard deviation from one fix to the next.
    bias_m: float  # Standard deviation of the error that averaging does not remove.
    source: int = 0  # Changes whenever the bias may step, as when another probe takes over.
    rust_m: float = 0.0  # How far beyond it axles may reach that shunt too poorly to be placed.
    unsure_s: float = 0.0  # For so long, a probe's drift could account for its movement.
    slip_m: float = 0.0  # How much nearer the road a probe's drift may have let it come than its fixes show,
    slip_mps: float = 0.0  # and how much faster.
    came_s: float | None = None  # When this end, seen to come from afar, had yet to get so far.
    stop_s: float = 0.0  # The soonest that it can stand, by the pace at which it was seen to come.
    may_mirror: bool = False  # Only a relay or a joint, which can fail, says it is not as far beyond the probe.

    @property
    def error_m(self) -> float:
        return SIGMAS * math.hypot(self.scatter_m, self.bias_m)


class Line(NamedTuple):  # A straight line through the latest fixes. Its errors are `SIGMAS` deviations.
    t_s: float
    at_m: float
    error_m: float
    speed_mps: float
    error_mps: float
    lag_s: float
    bend_s2: float  # By how much speed and position may be low, for each m/s² of acceleration.
    tilt_mps: float  # By how much its speed may be low, if a false end made its fixes wander off it.

    def most(self, envelope: Envelope, slip_mps: float = 0.0) -> Mark:
        """Take away the flat-out parabola and any true path is concave, so its line ends ahead of it and no slower."""
        least_mps, low_mps = self.speed_mps - self.error_mps, self.tilt_mps + slip_mps
        accel, most_mps = envelope.accel_at(least_mps), self.speed_mps + self.error_mps + low_mps
        # One that was drawing back may have braked to a stand within the span, and only then taken power.
        gain_mps = accel * self.lag_s + (most_mps if most_mps > 0 else most_mps * min(accel / BRAKING_MPS2, 1))
        ahead_m = low_mps * self.lag_s + self.bend_s2 * (accel if most_mps > 0 else max(accel, BRAKING_MPS2))
        return Mark(self.at_m + self.error_m + ahead_m, max(min(gain_mps, envelope.speed_mps), least_mps), self.t_s)


class End:
    def __init__(self, envelope: Envelope, *, leads: bool) -> None:
        """If it `leads` towards the road, it is allowed the length that it has lost by jumping back."""
        self._envelope, self._leads, self._source, self._stretch = envelope, leads, 0, 0
        self.fixes: deque[Fix] = deque()
        self.line: Line | None = None
        self.most: Mark | None = None  # The furthest and fastest that the axles which gave the line can be.
        self.draws_back = False  # It has come back further than a false end can, with no jump, and is still coming.
        self._unproved: deque[tuple[float, Line, float]] = deque()
        self.stood_s: float | None = None
        self._smooth_m = self._smooth_error_m = self._record_m = self._peak_m = 0.0
        self.hidden_m = self.jumped_s = self._true_s = self._noise = self._stop_s = self._owed_mps = 0.0

    def take(self, fix: Fix) -> Mark | None:
        """Returns a mark, if this fix shows the end to have been the true one when it set an earlier record."""
        if self.fixes and not fix.t_s > self.fixes[-1].t_s:
            return None
        unseen_m = self._note(fix, fix.t_s - self.fixes[-1].t_s if self.fixes else MEMORY_S)
        self.line, self.most, proved, self.draws_back = self._fitted(fix), None, None, False
        if (line := self.line) is None:
            return None
        ahead = line._replace(at_m=line.at_m + self.hidden_m + fix.rust_m + fix.slip_m)
        self.most, error_m = ahead.most(self._envelope, fix.slip_mps), self._smooth_error_m + line.error_m / 4
        far_back = self._peak_m - self._smooth_m > AXLE_GAP_M + unseen_m + error_m and self.hidden_m <= AXLE_GAP_M
        self.draws_back = far_back and fix.unsure_s < MEMORY_S and line.speed_mps + line.error_mps < 0
        self._judge_braking(line, fix)
        self._record_m = line.at_m if self.draws_back else max(self._record_m, line.at_m + fix.rust_m)
        # What stood may have been a false end, which says nothing of the speed of an axle that overtakes it.
        if line.speed_mps < line.error_mps:
            self.stood_s = fix.t_s if line.error_mps < WALKING_MPS or self.stood_s is not None else None
        elif self.stood_s is None or fix.t_s - 2 * line.lag_s - FLICKER_S / 2 > self.stood_s:
            self._unproved.append((self._record_m, ahead, fix.slip_mps))
        while (records := self._unproved) and fix.t_s - records[0][1].t_s > MEMORY_S:
            records.popleft()
        while records and records[0][0] < self._smooth_m - error_m and fix.t_s - records[0][1].t_s > fix.unsure_s:
            proved = (old := records.popleft())[1].most(self._envelope, max(old[2], fix.slip_mps))  # A slip shows late.
        if (proved or self.draws_back) and fix.t_s - self.jumped_s > FLICKER_S:
            self.hidden_m = 0.0
        return proved and self._envelope.worse(proved, self.most)

    def _judge_braking(self, line: Line, fix: Fix) -> None:
        """An end that has slowed as no train can is false, until it regains its pace, jumps on or draws back."""
        doubt_mps = line.error_mps + line.tilt_mps
        self._stop_s = max(self._stop_s, fix.stop_s, fix.t_s - line.lag_s + (line.speed_mps - doubt_mps) / BRAKING_MPS2)
        least_mps = max(self._owed_mps, BRAKING_MPS2 * (self._stop_s - fix.t_s))
        self._owed_mps = least_mps * (line.speed_mps + doubt_mps < least_mps and not self.draws_back)
        if self._owed_mps:
            self._unproved, self.jumped_s = deque(), fix.t_s

    def _note(self, fix: Fix, since_s: float) -> float:
        """Axles that vanish or appear make a jump, and nothing before it is proved. Returns the least that shows."""
        jump_m, record_m, slack_m, noise_m = 0.0, fix.at_m + AXLE_GAP_M, AXLE_GAP_M, 0.0
        if (line := self.line) and self.most:
            # While nobody looked, it may have run as far as the edge of some dirt.
            record_m = min(record_m, line.at_m + self._envelope.run_on(self.most, fix.t_s).at_m - self.most.at_m)
            jump_m, last = fix.at_m - line.at_m - line.speed_mps * since_s, self.fixes[-1]
            noise_m = SIGMAS * math.hypot(fix.scatter_m, last.scatter_m, max(fix.bias_m, last.bias_m))
            slack_m = (line.error_mps + BRAKING_MPS2 * (since_s + line.lag_s)) * since_s
            jump_m *= abs(jump_m) > noise_m + slack_m
        self._record_m = max(self._record_m, record_m) if self.fixes else record_m
        self._stretch += bool(jump_m) or fix.source != self._source
        self._source, self.hidden_m = fix.source, max(self.hidden_m - jump_m, 0.0) * self._leads
        self._noise += (fix.scatter_m**2 * min(since_s, 1.0) - self._noise) / min(len(self.fixes) + 1, 10)
        if jump_m > 0 or since_s >= FLICKER_S / 2:
            self._true_s, self._owed_mps = fix.t_s, 0.0  # What came before a gap or a jump may have been a false end.
        if jumped := jump_m or self._true_s == fix.t_s or slack_m > AXLE_GAP_M / 2:  # Or the step cannot be checked.
            self._unproved.clear()
            self.jumped_s = fix.t_s
        share = 1.0 if jumped else since_s / (since_s + _SMOOTHING_S)
        self._smooth_m += (fix.at_m - self._smooth_m) * share
        self._smooth_error_m = math.hypot((1 - share) * self._smooth_error_m, share * SIGMAS * fix.scatter_m)
        goes_on = line and not jumped and (line.speed_mps < 0 or not self._leads)  # A head proves each retreat afresh.
        self._peak_m = max(self._peak_m, self._smooth_m - self._smooth_error_m) if goes_on else fix.at_m
        self.fixes.append(fix._replace(source=self._stretch))
        while fix.t_s - self.fixes[0].t_s > MEMORY_S:
            self.fixes.popleft()
        return (noise_m + slack_m) * self._leads

    def _fitted(self, last: Fix) -> Line | None:
        """Weighted least squares: one slope, and an offset for each stretch of fixes between steps."""
        accel = self._envelope.accel_at(abs(self.line.speed_mps) if self.line else 0.0)
        # The span at which the allowances for acceleration and for noise add up to the least.
        from_s = max(last.t_s - (3 * SIGMAS * math.sqrt(12 * self._noise) / accel) ** 0.4, self._true_s)
        tt, tx, tq, ends = 0.0, 0.0, 0.0, []
        for _, stretch in groupby(takewhile(lambda f: f.t_s >= from_s, reversed(self.fixes)), lambda f: f.source):
            w = wt = wx = wtt = wtx = wttt = wb = 0.0
            for fix in (own := list(stretch)):
                t, x, u = fix.t_s - last.t_s, fix.at_m - last.at_m, 1 / (fix.scatter_m * fix.scatter_m)
                w, wt, wx, wb = w + u, wt + u * t, wx + u * x, wb + u * fix.bias_m
                wtt, wtx, wttt = wtt + u * t * t, wtx + u * t * x, wttt + u * t * t * t
            tt, tx, tq = tt + wtt - wt * wt / w, tx + wtx - wt * wx / w, tq + (wttt - wt * wtt / w) / 2
            ends.append((w, wt / w, last.at_m + wx / w, wtt / w / 2, wb / w, own))
        if (freedom := sum(len(end[-1]) - 1 for end in ends) - 1) < 1 or not tt > 0:
            return None
        (w, mean_t, mean_m, mean_q, bias_m, _), slope, lag_s = ends[0], tx / tt, -tq / tt
        off = [(f.at_m - x - slope * (f.t_s - last.t_s - t)) / f.scatter_m for _, t, x, _, _, own in ends for f in own]
        rough, wander = max(math.hypot(*off) ** 2 / freedom, 1.0), (math.hypot(*accumulate(off)) / len(off)) ** 2
        tilt_mps = _WANDER_TILT * math.sqrt(max(wander - _NOISE_WANDER, 0.0) / tt)
        at_m, error_m = mean_m - slope * mean_t, SIGMAS * math.sqrt(rough * (1 / w + mean_t**2 / tt) + bias_m**2)
        error_mps = math.hypot(SIGMAS * math.sqrt(rough / tt), slope * bias_m / _BIAS_LENGTH_M)
        return Line(last.t_s, at_m, error_m, slope, error_mps, lag_s, -mean_q - lag_s * mean_t, tilt_mps)

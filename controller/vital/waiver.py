"""What lets the road stay open for one run of occupied sections: a mark, which lapses unless proof renews it."""

import math

from controller.vital.plan import Mark, Plan
from controller.vital.proof import AXLE_GAP_M, BRAKING_MPS2, FLICKER_S, SIGMAS, WALKING_MPS, End, Fix, worse
from controller.vital.table import Event

_SURVEY_M = 10.0
"""A boundary may lie this far from where the plan has it."""
_CREPT_M, _MOVED_M = 8.0, 3.0
"""R9: back from its furthest however slowly, and at a measured speed. Noise puts the furthest about 2 m short."""
_PRECISE_M = 5.0
"""A fix with more bias than this cannot show a train creeping back."""
_SAME_SCAN_S = 0.25
"""The two ends may be measured by different units."""


class Waiver:
    def __init__(self, plan: Plan, side: int, t_s: float) -> None:
        self._plan, self.side, self.born_s = plan, side, t_s
        self.head, self.tail = End(plan.envelope, leads=True), End(plan.envelope, leads=False)
        """The end that faces the road, and the other."""
        self.watched_s = self._whole_s = t_s
        """When its relays last changed, or it was last measured well enough to show it moving back."""
        self._marks: dict[str, Mark] = {}
        self._entered: Mark | None = None
        self.length: tuple[float, float] | None = None
        self._front: tuple[float, float, bool] | None = None
        self._furthest_m: float | None = None
        self._refuted = self._crowded = self._two = False

    def enter(self, entry_m: float, exit_m: float, up_s: float) -> None:
        """Its outer relay was last up at `up_s`. It may have come out of dirt anywhere, until a fix says otherwise."""
        self._entered = Mark(entry_m, self._plan.envelope.speed_mps, up_s - self._plan.drop_s)
        self._marks["entry"] = self._entered._replace(at_m=exit_m)

    def mark(self, t_s: float, kinds: tuple[str, ...] = ("entry", "record", "ends", "back")) -> Mark | None:
        """Its marks, run on to this time. Each holds by itself, so the least place and the least speed do too."""
        marks = [self._plan.envelope.run_on(mark, t_s) for kind, mark in self._marks.items() if kind in kinds]
        if self._refuted or not marks:
            return None
        return Mark(min(mark.at_m for mark in marks), min(mark.speed_mps for mark in marks), max(m.t_s for m in marks))

    def vanish(self) -> None:
        """Its marks run on (R6), but what is seen next may be something else."""
        envelope = self._plan.envelope
        self.head, self.tail, self.length = End(envelope, leads=True), End(envelope, leads=False), None

    def void(self) -> None:
        self._marks, self._entered, self.length = {}, None, None

    def check(self, t_s: float, front_m: float, *, crowded: bool, outbound: bool, outermost: bool) -> None:
        """Hold it to the relays: the foremost that is down begins at `front_m`. Probes that they refute stay so."""
        plan, mark = self._plan, self.mark(t_s)
        slack_m = plan.zone_m + _SURVEY_M
        if outbound and outermost and self.head.fixes and t_s - self.head.fixes[-1].t_s > FLICKER_S:
            # It may have gone, and another may come in under the same relay.
            self._marks = {kind: old._replace(speed_mps=plan.envelope.speed_mps) for kind, old in self._marks.items()}
        if crowded and not self._crowded:
            self.void()
        self._crowded, least_mps = crowded, 0.0
        if self._front is None or front_m != self._front[0]:
            before_m, since_s, came_in = self._front or (front_m, t_s, False)
            if front_m > before_m and came_in:
                took_s = t_s - since_s + plan.drop_s
                least_mps = (front_m - before_m - slack_m) / took_s - BRAKING_MPS2 * took_s / 2
            self._front, self.watched_s = (front_m, t_s, front_m > before_m), t_s
        least_m = front_m - slack_m - outbound * plan.envelope.speed_mps * plan.pick_up_s
        if mark and not (mark.at_m >= least_m and mark.speed_mps >= least_mps) and self._entered is None:
            self._refuted = True

    def take(self, fix: Fix) -> Event | None:
        """Returns what the fix proves of the train's direction."""
        at_m, is_head = self._plan.seen_from(self.side, fix.at_m), fix.facing == -self.side
        if not (math.isfinite(at_m + fix.bias_m + fix.scatter_m) and fix.scatter_m > 0 <= fix.bias_m):
            return None
        if not is_head:
            self.tail.take(fix._replace(at_m=-at_m))
            self._both_ends(None)
            return Event.INWARD if self.tail.draws_back else None
        envelope, error_m = self._plan.envelope, SIGMAS * math.hypot(fix.scatter_m, fix.bias_m)
        if self._entered:
            # The first axle to shunt is the head, which came either by the boundary or out of the dirt.
            entered = envelope.run_on(self._entered, fix.t_s)
            self._marks["entry"], self._entered = entered._replace(at_m=max(entered.at_m, at_m + error_m)), None
        if any(at_m - error_m > envelope.run_on(mark, fix.t_s).at_m for mark in self._marks.values()):
            self.void()
        if proved := self.head.take(fix._replace(at_m=at_m)):
            self._renew("record", proved)
        if fix.bias_m < _PRECISE_M or self.head.draws_back:
            self.watched_s = fix.t_s
        self._both_ends(proved)
        if self.head.most and self.head.draws_back:
            self._renew("back", self.head.most)
        return Event.DRAW_AWAY if self.head.draws_back else Event.INWARD if proved or self._moved_back(fix) else None

    def _both_ends(self, proved: Mark | None) -> None:
        """A train is rigid, and one stretch of dirt hides one end of it. So the worse end bounds the head."""
        head, most, tail = self.head.line, self.head.most, self.tail.line
        if (
            self._crowded
            or self._two
            or not (head and most and tail)
            or abs(since_s := head.t_s - tail.t_s) > _SAME_SCAN_S
        ):
            return
        apparent_m = head.at_m + tail.at_m + tail.speed_mps * since_s
        length_m, error_m = self.length or (apparent_m, 0.0)
        if abs(apparent_m - length_m) > math.hypot(head.error_m, tail.error_m, error_m):
            # An end is hidden, or these are two trains.
            if head.t_s - self._whole_s >= FLICKER_S / 2:
                self.length, self._two = None, bool(proved and self.tail.draws_back)
            return
        self._whole_s = head.t_s
        if proved and self.tail.draws_back:
            length = apparent_m, math.hypot(proved.at_m - head.at_m, tail.error_m)
            self.length = min(length, self.length or length, key=lambda length: length[1])
        if self.length:
            at_m, error_m = self.length[0] - tail.at_m, math.hypot(self.length[1], tail.error_m)
            by_tail = tail._replace(at_m=at_m, error_m=error_m, speed_mps=-tail.speed_mps).most(self._plan.envelope)
            t_s = max(head.t_s, tail.t_s)
            self._renew("ends", worse(*(self._plan.envelope.run_on(mark, t_s) for mark in (most, by_tail))))

    def _renew(self, kind: str, mark: Mark) -> None:
        """The latest counts, so that one lucky spell of noise does not last. But a line that has just begun is poor."""
        lines, old = (self.head.line, self.tail.line if kind == "ends" else None), self._marks.get(kind)
        young = any(line and line.error_mps > WALKING_MPS for line in lines)
        if not (young and old and self._plan.envelope.run_on(old, mark.t_s).speed_mps < mark.speed_mps):
            self._marks[kind] = mark

    def _moved_back(self, fix: Fix) -> bool:
        line, fixes = self.head.line, self.head.fixes
        if line is None or fix.t_s - fixes[0].t_s < FLICKER_S:
            return False
        vague_m = line.error_m * (line.error_m >= SIGMAS * _PRECISE_M)
        nearest_m = max(old.at_m for old in fixes if fix.t_s - old.t_s <= FLICKER_S) + vague_m
        self._furthest_m = min(nearest_m, nearest_m if self._furthest_m is None else self._furthest_m)
        return line.at_m - vague_m - self._furthest_m > (_MOVED_M if line.speed_mps > line.error_mps else _CREPT_M)

    def last_inside(self, t_s: float, entry_m: float, exit_m: float) -> bool:
        """Whether a relay or a fix last showed it too far inside this outer section to have gone out by now."""
        plan, shown = self._plan, []
        if self._front and self._front[1] > self.born_s:
            shown.append((exit_m - plan.zone_m - _SURVEY_M, self._front[1] - plan.pick_up_s))
        for fix in list(self.head.fixes)[-1:]:
            shown.append((fix.at_m - SIGMAS * math.hypot(fix.scatter_m, fix.bias_m) - AXLE_GAP_M, fix.t_s))
        return any(at_m - plan.envelope.speed_mps * (t_s - at_s) > entry_m for at_m, at_s in shown)

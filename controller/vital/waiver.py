"""What lets the road stay open for one run of occupied sections: marks, which lapse unless proof renews them."""

import math

from controller.vital.plan import Mark, Plan
from controller.vital.proof import AGREES_MPS, AXLE_GAP_M, BRAKING_MPS2, FLICKER_S, SIGMAS, WALKING_MPS, End, Fix, Line
from controller.vital.table import Event

_SURVEY_M = 10.0  # A boundary may lie this far from where the plan has it.
_CREPT_M, _MOVED_M = 8.0, 3.0  # R9's 10 m, less what noise takes off the furthest; and 5 m at a measured speed.
_PRECISE_M, _VAGUE_M = 5.0, 30.0  # More bias hides a train creeping back; with more error, it changes on the move.
_BRAKED_MPS = 12.0  # A train that brakes to a stand leaves a slower mark than this. A fast one on dirt does not.
_TURNOUT_M = 60.0  # Axles that take a siding go on shunting for up to this far, until they pass its joints.
_SAME_SCAN_S = 0.25  # Two ends, or two relays, may be read by different units.


class Waiver:
    def __init__(self, plan: Plan, side: int, t_s: float) -> None:
        self._plan, self._envelope, self.side, self.born_s = plan, plan.inward[side > 0], side, t_s
        self.watched_s = self._whole_s = self._came_s = t_s  # When it was last watched, of whole length, and outside.
        self._marks: dict[str, Mark] = {}
        self._entered: Mark | None = None
        self._front: tuple[float, float, bool] | None = None  # The foremost relay: where, since when, and if inwards.
        self._furthest_m: float | None = None
        self._joined_s: float | None = None  # Since when it may have had another train behind it, on its way in.
        self._ran: Line | None = None  # The head's line when it last moved as no false end can.
        self.vanish()
        self._refuted = self._barred = self._crowded = self._two = self._vanished = False

    def vanish(self) -> None:
        """Its marks run on (R6) until a relay drops, which may be for another train (R7). The head faces the road."""
        self.head, self.tail = End(self._envelope, leads=True), End(self._plan.envelope, leads=False)
        self.length: tuple[float, float, float] | None = None  # With its error as proved, and as measured.
        self.whole, self._vanished = False, True  # Whole: both ends were proved, and keep that length.

    def enter(self, entry_m: float, exit_m: float, up_s: float, came_s: float) -> None:
        """Its relay, last up at `up_s`, may be late: what shows may have been a false end since `came_s`."""
        self._entered, self._came_s = Mark(entry_m, self._envelope.speed_mps, up_s - self._plan.drop_s), came_s
        self._marks["section"] = Mark(exit_m, self._envelope.speed_mps, min(self._entered.t_s, came_s))

    def mark(self, t_s: float, *kinds: str) -> Mark | None:
        """Its marks, run on to this time. Each holds by itself, so the least place and the least speed do too."""
        marks = [self._envelope.run_on(mark, t_s) for kind, mark in self._marks.items() if kind in kinds or not kinds]
        return Mark(*map(min, zip(*marks, strict=True))) if marks and not (self._refuted or self._barred) else None

    def check(self, t_s: float, front_m: float, *, crowded: bool, outbound: bool, siding: bool = False) -> None:
        """Hold it to the relays: the foremost that is down begins at `front_m`. Probes that they refute stay so."""
        plan, mark, least_mps, slack_m = self._plan, self.mark(t_s), 0.0, self._plan.zone_m + _SURVEY_M
        before_m, since_s, came_in = self._front or (front_m, t_s, False)
        if outbound and all(t_s - old.t_s > FLICKER_S for old in self._marks.values()):
            # It may have gone, and another may come in under a relay that has stuck.
            self._marks = {kind: old._replace(speed_mps=plan.envelope.speed_mps) for kind, old in self._marks.items()}
        # A mark is for the first train in a run. One may join ahead of that, or it may turn off and let a faster by.
        self._barred = siding or (crowded and bool(plan.switches))
        came_back = front_m > before_m and t_s - self.born_s <= plan.drop_s + _SAME_SCAN_S  # A shunt, and no entry.
        if self._barred or crowded > self._crowded or came_back or self._vanished:
            self._marks, self._entered, self._vanished = {}, None, False  # Another may have joined it, or be this.
        if front_m > before_m:
            self._marks.pop("back", None)
            took_s = t_s - since_s + plan.drop_s + _SAME_SCAN_S
            least_mps = came_in * ((front_m - before_m - slack_m) / took_s - BRAKING_MPS2 * took_s / 2)
        if self._front is None or front_m != before_m:
            self._front, self.watched_s = (front_m, t_s, front_m > before_m), t_s
        least_m, self._crowded = front_m - slack_m - outbound * plan.envelope.speed_mps * plan.pick_up_s, crowded
        self._joined_s = (self._joined_s or t_s) if crowded and not outbound else None
        self._refuted |= mark is not None and not (mark.at_m >= least_m and mark.speed_mps >= least_mps)

    def take(self, fix: Fix) -> Event | None:
        """Returns what the fix proves of the train's direction."""
        at_m, error_m = self._plan.seen_from(self.side, fix.at_m), fix.error_m
        if fix.facing == self.side:
            self.tail.take(fix._replace(at_m=-at_m))
            self._both_ends(None)
            return Event.INWARD if self.tail.draws_back else None
        entered, came_s = self._entered and self._envelope.run_on(self._entered, fix.t_s), min(self._came_s, fix.t_s)
        if entered and at_m - error_m <= entered.at_m and fix.t_s - self.born_s <= FLICKER_S / 2:
            self._marks["boundary"] = self._envelope.worse(entered, Mark(at_m + error_m, entered.speed_mps, came_s))
        if any(at_m - error_m > self._envelope.run_on(mark, fix.t_s).at_m for mark in self._marks.values()):
            self._marks, self.whole = {}, False
        if fix.came_s is not None and "section" in self._marks and self._front and self._front[1] == self.born_s:
            self._marks["dated"] = Mark(at_m + error_m, self._envelope.speed_mps, fix.came_s)
        self._entered, proved, line = None, self.head.take(fix._replace(at_m=at_m)), self.head.line
        if (line and line.speed_mps + line.error_mps < 2 * WALKING_MPS) or self.head.hidden_m > 2 * AXLE_GAP_M:
            self._marks.pop("boundary", None)  # What was seen there does not come on, and may be a false end.
        self._ran = line if proved or self.head.draws_back else self._ran
        self._renew("record", None if fix.may_mirror else proved)
        self._both_ends(proved)
        stands = self._plan.accept_standing_head and self.head.stood_s == fix.t_s and not fix.may_mirror
        if stands and (record := self._marks.get("record")) and record.speed_mps < _BRAKED_MPS:
            self._renew("stands", self.head.most)
        if (away := self.head.draws_back and not fix.may_mirror) and self.head.most:  # Dirt may hide its last axles.
            self._renew("back", self.head.most._replace(at_m=self.head.most.at_m + AXLE_GAP_M + error_m))
        self.watched_s = fix.t_s if fix.bias_m < _PRECISE_M or self.head.draws_back else self.watched_s
        return Event.INWARD if self._moved_back() or proved else Event.DRAW_AWAY if away else None

    def _both_ends(self, proved: Mark | None) -> None:
        """A train is rigid, and one stretch of dirt hides one end of it. So the worse end bounds the head."""
        head, most, tail, fixes = self.head.line, self.head.most, self.tail.line, self.tail.fixes
        if self._crowded or self._two or not (head and most and tail) or abs(head.t_s - tail.t_s) > _SAME_SCAN_S:
            return
        apparent_m = head.at_m + tail.at_m + tail.speed_mps * (head.t_s - tail.t_s)
        if self.length and abs(apparent_m - self.length[0]) > math.hypot(head.error_m, tail.error_m, self.length[2]):
            if head.t_s - self._whole_s >= FLICKER_S / 2:  # An end is hidden or, if both are true, these are two.
                self.whole, self._two = False, bool(proved and self.tail.draws_back)
            return
        self._whole_s, slack_mps = head.t_s, min(head.error_mps + tail.error_mps, AGREES_MPS)
        together = abs(head.speed_mps + tail.speed_mps) <= slack_mps + BRAKING_MPS2 * abs(head.lag_s - tail.lag_s)
        if together and proved and self.tail.draws_back:
            new = apparent_m, math.hypot(proved.at_m - head.at_m, tail.error_m), math.hypot(head.error_m, tail.error_m)
            self.length, self.whole = min(new, self.length or new, key=lambda length: length[1]), True
        together &= head.t_s - self.head.jumped_s > FLICKER_S / 2  # A new line may be all of a false end.
        if together and self.length and self.whole and (tail.error_m < _VAGUE_M or tail.speed_mps > -tail.error_mps):
            at_m, error_m = self.length[0] - tail.at_m + fixes[-1].slip_m, math.hypot(self.length[1], tail.error_m)
            by_tail = tail._replace(at_m=at_m, error_m=error_m, speed_mps=-tail.speed_mps)
            self._renew("ends", self._envelope.worse(most, by_tail.most(self._envelope, fixes[-1].slip_mps)), self.tail)

    def _renew(self, kind: str, mark: Mark | None, *others: End) -> None:
        """The latest counts, so that a lucky spell of noise does not last. But a new, bent or slipping line is poor."""
        lines = [(end.line, end.fixes[-1].slip_mps) for end in (self.head, *others) if end.line]
        poor = any(line.tilt_mps or not slip_mps <= line.error_mps <= WALKING_MPS for line, slip_mps in lines)
        if mark and not (poor and (old := self.mark(mark.t_s, kind)) and old.speed_mps < mark.speed_mps):
            self._marks[kind] = mark

    def _moved_back(self) -> bool:
        """R9, since it last drew back. It has been as far out as a place only if no axle showed nearer for a while."""
        line, fixes, before_m = self.head.line, self.head.fixes, None if self.head.draws_back else self._furthest_m
        if line is None or line.t_s - fixes[0].t_s < FLICKER_S:
            return False
        vague_m = line.error_m * (line.error_m >= SIGMAS * _PRECISE_M)
        nearest_m = max(old.at_m for old in fixes if line.t_s - old.t_s <= FLICKER_S) + vague_m
        self._furthest_m = nearest_m if before_m is None else min(nearest_m, before_m)
        return line.at_m - vague_m - self._furthest_m > (_MOVED_M if line.speed_mps > line.error_mps else _CREPT_M)

    def keeps_head(self, t_s: float) -> bool:
        """Whether the head that it had alone is still followed, so closely that a step to another train would show."""
        head, joined_s = self.head, self._joined_s
        last = head.fixes[-1] if joined_s is not None and head.fixes and head.jumped_s < joined_s else None
        return last is not None and t_s - last.t_s < FLICKER_S / 2 and last.error_m < AXLE_GAP_M and not last.may_mirror

    def is_inside(self, t_s: float, entry_m: float, exit_m: float) -> bool:
        """Whether a relay or a fix last showed it too far inside this outer section to have gone out by now."""
        shown = [(fix.at_m - fix.error_m - AXLE_GAP_M, fix.t_s) for fix in list(self.head.fixes)[-1:]]
        if self._front and self._front[1] > self.born_s:
            shown.append((exit_m - self._plan.zone_m - _SURVEY_M, self._front[1] - self._plan.pick_up_s))
        return any(at_m - self._plan.envelope.speed_mps * (t_s - at_s) > entry_m for at_m, at_s in shown)

    def may_turn(self, t_s: float, section: int, *, outbound: bool) -> bool:
        """Whether a siding here leads its way, and it was not too far from that, or too fast, when it last moved."""
        plan, ran, unseen_s = self._plan, self._ran, t_s - (self.head.fixes[-1].t_s if self.head.fixes else self.born_s)
        own = [(plan.seen_from(self.side, m), v) for m, v, leads in plan.switches.get(section, ()) if leads or outbound]
        far_m, spare_mps = _TURNOUT_M + plan.envelope.speed_mps * unseen_s, WALKING_MPS + BRAKING_MPS2 * unseen_s
        near = [mps for at_m, mps in own if not ran or abs(ran.at_m - at_m) - ran.error_m <= far_m]
        return any(not ran or abs(ran.speed_mps) - ran.error_mps / SIGMAS <= mps + spare_mps for mps in near)

"""One track: its relays call for the warning, and its waivers withhold it."""

import math
from collections.abc import Iterable, Set

from controller.vital.lease import LEASE_MS
from controller.vital.occupancy import Occupancy, Run
from controller.vital.plan import Mark, Plan
from controller.vital.proof import Fix
from controller.vital.release import Counts, EarlyRelease
from controller.vital.table import OUTBOUND, UNSEEN, Event, State
from controller.vital.waiver import Waiver

OUTAGE_S = 1.0  # R5: relays that have not been read for this long may have done anything.
_FADE_S = 15.0  # R7: how long a drop that the probes contradicted still counts.
_NONE: Set[int] = frozenset()
_SLOW_MPS = 8 / 3.6  # R9: the slowest that a train is expected to leave.


class Track:
    def __init__(self, plan: Plan, start_s: float) -> None:
        # With the shunts that only the probes show, and without: R12 must not depend on the probes at all.
        self.plan, self._all, self._relays, self.release = plan, Occupancy(plan), Occupancy(plan), EarlyRelease(plan)
        self.down, self._occupied, self._empty = _NONE, _NONE, _NONE
        self.read_s, self._busy_s, self._started = start_s, start_s, False

    @property
    def runs(self) -> tuple[Run, ...]:
        return self._all.runs

    def recall(self, true_s: float, runs: Iterable[Run]) -> None:
        """Go back to what was known at `true_s`, before a restart or a failure. All since then is an outage."""
        self.read_s, self._all.runs = true_s, tuple(runs)

    def lay(self, sidings: frozenset[int]) -> None:
        """The sections in which a switch lies for its siding, or has no contact to say that it does not."""
        self._all.sidings = self._relays.sidings = sidings

    def scan(self, t_s: float, down: Set[int], shunted: Set[int], empty: Set[int], came_s: dict[int, float]) -> None:
        """The relays that are down; where only probes see a train, and none; by side, when they saw one yet to come."""
        plan, off = self.plan, [(run, run.waiver, s) for run in self.runs if run.waiver and (s := run.side(self.plan))]
        occupied = down | shunted | {run.end(-side) for run, waiver, side in off if waiver.keeps_head(t_s)}
        if not self._started or t_s - self.read_s > OUTAGE_S:
            for run in [run for run in self.runs if self.contradicted(run) and not run.escort]:
                self._all.put(run, Run(run.first, run.first, State.FADING))
            run_m, self._busy_s, self.release = plan.envelope.speed_mps * (t_s - self.read_s), t_s, EarlyRelease(plan)
            self._all.resume(occupied, run_m, run_m if self._started else None)
            self._relays.resume(down, run_m, None)
        elif occupied != self._occupied or down != self.down:
            inside = [run for run, waiver, side in off if waiver.is_inside(t_s, *plan.edges_m(side, run.end(side)))]
            turning = [run for run, waiver, _ in off if waiver.may_turn(t_s, run.first, outbound=run.state in OUTBOUND)]
            self._all.read(occupied, self._empty, inside, turning)
            self._relays.read(down)
        self._relays.forget(*UNSEEN)
        self._busy_s = t_s if occupied else self._busy_s
        for run in self.runs:
            self._review(t_s, run, run.side(plan), came_s)
        if plan.lost_s is not None and t_s - self._busy_s >= plan.lost_s:
            self._all.forget(State.MISSING)
        self.read_s, self.down, self._occupied, self._empty, self._started = t_s, down, occupied, empty, True

    def _review(self, t_s: float, run: Run, side: int, came_s: dict[int, float]) -> None:
        plan, waiver, front = self.plan, run.waiver, run.end(-side)
        outermost, (entry_m, exit_m) = front == plan.outer(side), plan.edges_m(side or 1, front)
        if waiver is None or waiver.side != side:
            waiver, behind = Waiver(plan, side, t_s), self._all.at(front - 2 * side)
            entered = outermost and run.state is State.STRAY and run.heading == -side and front not in self._occupied
            if entered and side in came_s and self._started and not (behind and behind.heading == side):
                waiver.enter(entry_m, exit_m, self.read_s, came_s[side])
            self._all.put(run, run := run._replace(waiver=waiver))
        if run.state is State.FADING and t_s - waiver.born_s >= _FADE_S:
            self._all.put(run)
        elif run.state in UNSEEN:
            waiver.vanish()
        elif side:
            siding = any(run.first <= k <= run.last for k in self._all.sidings)
            waiver.check(t_s, entry_m, crowded=bool(run.crowded), outbound=run.heading == side, siding=siding)
            if t_s - waiver.watched_s > (plan.leaving_s or (exit_m - entry_m + plan.zone_m) / _SLOW_MPS):
                self._all.apply(run, Event.UNWATCHED)

    def owner(self, fix: Fix) -> Run | None:
        """A fix belongs to the run whose end is nearest, unless that is further than a relay can be out."""
        best, least_m = None, self.plan.zone_m + self.plan.envelope.speed_mps * (self.plan.pick_up_s + 1)
        usable = math.isfinite(sum(filter(None, fix))) and fix.facing in (-1, 1) and fix.scatter_m > 0 <= fix.bias_m
        for run in [run for run in self.runs if usable and run.state not in UNSEEN]:
            low_m, high_m = self.plan.bounds_m[run.end(fix.facing) : run.end(fix.facing) + 2]
            if (off_m := max(low_m - fix.at_m, fix.at_m - high_m)) < least_m:
                best, least_m = run, off_m
        return best

    def take(self, fix: Fix) -> None:
        if (run := self.owner(fix)) and not run.side(self.plan):
            self.release.take(run, fix)
        elif run and run.waiver and (event := run.waiver.take(fix)):
            self._all.apply(run, event)

    def count(self, now_s: float, counts: Counts | None, *, vetoed: bool, may_begin: bool) -> None:
        """For early release: the sensors' totals, and what the rest of the controller has against one."""
        if on_road := [run for run in self.runs if not run.side(self.plan)]:
            self.release.review(now_s, on_road, None if vetoed else counts, may_begin=may_begin)
        elif self.release.holds or not any(self.plan.road & {run.first - 1, run.last + 1} for run in self.runs):
            self.release = EarlyRelease(self.plan, counts)

    def unwatched(self, only: Set[int] | None = None) -> None:
        """R9: no token outlasts an outage, nor the throw of a switch in one of its sections."""
        for run in [run for run in self.runs if only is None or any(run.first <= k <= run.last for k in only)]:
            self._all.apply(run, Event.UNWATCHED)

    def reset(self) -> None:
        """An operator vouches that nothing is missing."""
        self._all.runs = tuple(run._replace(escort=0) for run in self.runs if run.state not in UNSEEN)

    def contradicted(self, run: Run) -> bool:
        return run.state not in UNSEEN and all(k in self._empty for k in range(run.first, run.last + 1))

    def is_leaving(self, run: Run) -> bool:
        """R9. When a shunt is lost all relays pick up, in any order, which looks like a passing for a moment."""
        if run.state is not State.LEAVING or run.escort or self.plan.may_set_back or run.waiver is None:
            return False
        own = [r for r in self._relays.runs if r.first <= run.last and run.first <= r.last]
        settled = bool(run.waiver.head.fixes) or self.read_s - run.waiver.born_s >= self.plan.pick_up_s
        beside = self.plan.road & {run.first - 1, run.last + 1}
        return (settled or not beside) and all(r.state is State.LEAVING for r in own)

    def mark(self, now_s: float, run: Run) -> Mark | None:
        """The nearest and fastest that anything in this run can be; None if a relay crossing knows as much."""
        barred = [0, *(other.side(self.plan) for other in self.runs if other is not run and other.state in UNSEEN)]
        return run.waiver.mark(now_s) if run.waiver and not run.escort and run.side(self.plan) not in barred else None

    def call(self, now_s: float, run: Run, *, waivers: bool = True) -> str | None:
        """Why this run needs the warning, if it does."""
        side, minimum_s = run.side(self.plan), self.plan.minimum_s
        if not side and run.state not in UNSEEN:
            return None if self.release.holds and waivers else "the road is occupied"
        if self.is_leaving(run):
            return None
        if (mark := self.mark(now_s, run) if waivers else None) is None:
            return "a train is lost" if run.state in UNSEEN else "a train is on the approach, with no proof of where"
        return None if self.spare_m(now_s, mark, side) > 0 else f"a train could arrive within {minimum_s:g} s"

    def spare_m(self, now_s: float, mark: Mark, side: int) -> float:
        """R2: how far short of the road it must still be. If the controller dies, its last "open" lasts a lease."""
        due_s = now_s + LEASE_MS / 1000 + self.plan.delay_s + self.plan.minimum_s
        return -self.plan.inward[side > 0].run_on(mark, due_s).at_m

    def backstop(self, now_s: float) -> str | None:
        """R12, from the relays alone. A drop can go unread until that is an outage, and then unheeded for a lease."""
        plan, unheeded_s = self.plan, max(now_s - self.read_s, OUTAGE_S) + LEASE_MS / 1000
        reach_s = unheeded_s + plan.drop_s + plan.delay_s + plan.backstop_s
        for run in self._relays.runs if plan.backstop_s else ():
            side = run.side(plan) * (run.state is not State.LEAVING or plan.may_set_back)
            if side and -plan.edges_m(side, run.end(-side))[1] <= plan.inward[side > 0].speed_mps * reach_s:
                return "a train is within the backstop"
        return None

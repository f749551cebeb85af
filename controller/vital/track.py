"""One track: its relays call for the warning, and its waivers withhold it."""

from collections.abc import Iterable, Set
from typing import NamedTuple

from controller.vital.occupancy import Occupancy, Run, side_of
from controller.vital.plan import Mark, Plan
from controller.vital.proof import Fix
from controller.vital.release import Counts, EarlyRelease
from controller.vital.table import UNSEEN, Event, State
from controller.vital.waiver import Waiver

OUTAGE_S = 1.0
"""R5: relays that have not been read for this long may have done anything."""
_FADE_S = 15.0
"""R7: how long a drop that the probes contradicted still counts."""
_SLOW_MPS = 8 / 3.6
"""R9: the slowest that a train is expected to leave."""
_TOGETHER = 3
"""No train drops this many relays at once. A failed supply or cable does."""


class Burst(NamedTuple):
    """How things stood before the latest relays began to drop."""

    t_s: float
    down: Set[int]
    runs: tuple[Run, ...]


class Track:
    def __init__(self, plan: Plan, start_s: float) -> None:
        self.plan, self.road = plan, frozenset(k for k, side in enumerate(plan.sides) if not side)
        self._all, self._relays = Occupancy(plan), Occupancy(plan)
        """With the shunts that only the probes show, and without: R12 must not depend on the probes at all."""
        self.down: Set[int] = frozenset()
        self.read_s = self._busy_s = self._failed_s = start_s
        self._started = self._failed = False
        self._occupied: Set[int] = frozenset()
        self._empty: Set[int] = frozenset()
        self._burst = Burst(start_s, self.down, self._all.runs)
        self._approaches = [{k for k, own in enumerate(plan.sides) if own == side} for side in (-1, 1)]
        self._release: EarlyRelease | None = None
        self._counts_when_clear: Counts | None = None
        self.released = False

    @property
    def runs(self) -> tuple[Run, ...]:
        return self._all.runs

    def recall(self, true_s: float, runs: Iterable[Run]) -> None:
        """Before the first scan: what an earlier run of the controller knew, no later than `true_s`."""
        self.read_s, self._all.runs = true_s, tuple(runs)

    def scan(self, t_s: float, down: Set[int], shunted: Set[int] = frozenset(), empty: Set[int] = frozenset()) -> None:
        """The relays that are down; the sections in which only the probes see a train, and those where they see none."""
        plan, occupied = self.plan, down | shunted
        if self._is_failed(t_s, down):
            self.down = down
            return
        if not self._started or t_s - self.read_s > OUTAGE_S:
            self._resume(t_s, down, occupied)
        elif occupied != self._occupied or down != self.down:
            self._all.read(occupied, self._empty, lambda run: self._last_inside(t_s, run))
            self._relays.read(down)
        self._relays.forget(*UNSEEN)
        self._busy_s = t_s if occupied else self._busy_s
        for run in self.runs:
            self._review(t_s, run)
        if plan.lost_s is not None and t_s - self._busy_s >= plan.lost_s:
            self._all.forget(State.MISSING)
        self.read_s, self.down, self._occupied, self._empty, self._started = t_s, down, occupied, empty, True

    def _is_failed(self, t_s: float, down: Set[int]) -> bool:
        """R6: a whole approach that drops at once is an outage, which lasts until its relays are all back."""
        if (
            self._started
            and not self._failed
            and down - self.down
            and t_s - self._burst.t_s > self.plan.drop_s + OUTAGE_S
        ):
            self._burst = Burst(self.read_s, self.down, self.runs)
        began = self._started and t_s - self._burst.t_s <= self.plan.drop_s + OUTAGE_S
        if any(len(own) >= _TOGETHER and own <= down for own in self._approaches):
            if not self._failed and began and len(down - self._burst.down) >= _TOGETHER:
                self._failed, self.read_s, self._all.runs = True, self._burst.t_s, self._burst.runs
            self._failed_s = t_s
        self._failed &= t_s - self._failed_s <= self.plan.pick_up_s + OUTAGE_S
        return self._failed

    def _resume(self, t_s: float, down: Set[int], occupied: Set[int]) -> None:
        for run in self.runs:
            if self.contradicted(run) and not run.escort:
                self._all.put(run, Run(run.first, run.first, State.FADING))
        run_m = self.plan.envelope.speed_mps * (t_s - self.read_s)
        self._all.resume(occupied, run_m, run_m if self._started else None)
        self._relays.resume(down, run_m, None)
        self._busy_s, self._release, self._counts_when_clear = t_s, None, None

    def _review(self, t_s: float, run: Run) -> None:
        plan, side, waiver = self.plan, side_of(self.plan, run), run.waiver
        if waiver is None or waiver.side != side:
            waiver = Waiver(plan, side, t_s)
            entered = (
                run.state is State.STRAY and run.heading == -side != 0 and run.first == run.last == plan.outer(side)
            )
            if entered and run.first not in self._occupied:
                waiver.enter(*plan.edges_m(side, run.first), self.read_s)
            self._all.put(run, run := run._replace(waiver=waiver))
        if run.state is State.FADING and t_s - waiver.born_s >= _FADE_S:
            self._all.put(run)
        elif run.state in UNSEEN:
            waiver.vanish()
        elif side:
            entry_m, exit_m = plan.edges_m(side, run.end(-side))
            waiver.check(
                t_s,
                entry_m,
                crowded=run.crowded,
                outbound=run.heading == side,
                outermost=run.end(-side) == plan.outer(side),
            )
            if t_s - waiver.watched_s > (plan.leaving_s or (exit_m - entry_m + plan.zone_m) / _SLOW_MPS):
                self._all.apply(run, Event.UNWATCHED)

    def _last_inside(self, t_s: float, run: Run) -> bool:
        side = side_of(self.plan, run)
        return bool(side and run.waiver and run.waiver.last_inside(t_s, *self.plan.edges_m(side, run.end(side))))

    def owner(self, fix: Fix) -> Run | None:
        """A fix belongs to the run whose end is nearest, unless that is further than a relay can be out."""
        plan, best, least_m = (
            self.plan,
            None,
            self.plan.zone_m + self.plan.envelope.speed_mps * (self.plan.pick_up_s + 1),
        )
        for run in self.runs if fix.facing in (-1, 1) else ():
            k = run.end(fix.facing)
            off_m = max(plan.bounds_m[k] - fix.at_m, fix.at_m - plan.bounds_m[k + 1])
            if run.state not in UNSEEN and off_m < least_m:
                best, least_m = run, off_m
        return best

    def take(self, fix: Fix) -> None:
        best = self.owner(fix)
        if best and best.waiver and best.waiver.side and (event := best.waiver.take(fix)):
            self._all.apply(best, event)
        elif best and self._release and not side_of(self.plan, best):
            self._release.take(fix)

    def count(self, now_s: float, counts: Counts | None, *, vetoed: bool, may_begin: bool) -> None:
        """For early release: the sensors' totals, and what the rest of the controller has against one."""
        on_road = [run for run in self.runs if not side_of(self.plan, run)]
        if not on_road:
            self._release, self.released = None, False
            if not any(0 in self.plan.sides[max(run.first - 1, 0) : run.last + 2] for run in self.runs):
                self._counts_when_clear = counts
            return
        self._release = self._release or EarlyRelease(self.plan, self._counts_when_clear, on_road[0].came_from)
        alone = len(on_road) == 1 and on_road[0].state not in UNSEEN and not vetoed
        self.released = self._release.holds(now_s, on_road[0], counts if alone else None, may_begin=may_begin)

    def unwatched(self) -> None:
        """R9: no token outlasts an outage."""
        for run in self.runs:
            self._all.apply(run, Event.UNWATCHED)

    def reset(self) -> None:
        """An operator vouches that nothing is missing."""
        self._all.runs = tuple(run._replace(escort=0) for run in self.runs if run.state not in UNSEEN)

    def contradicted(self, run: Run) -> bool:
        return run.state not in UNSEEN and all(k in self._empty for k in range(run.first, run.last + 1))

    def is_leaving(self, run: Run) -> bool:
        """R9. When a shunt is lost all relays pick up, in any order, which looks like a passing for a moment."""
        waiver = run.waiver
        if run.state is not State.LEAVING or run.escort or self.plan.may_set_back or waiver is None:
            return False
        own = [r for r in self._relays.runs if r.first <= run.last and run.first <= r.last]
        settled = bool(waiver.head.fixes) or self.read_s - waiver.born_s >= self.plan.pick_up_s
        return settled and all(r.state is State.LEAVING for r in own)

    def mark(self, now_s: float, run: Run) -> Mark | None:
        """The nearest and fastest that anything in this run can be; None if a relay crossing knows as much."""
        side = side_of(self.plan, run)
        hidden = any(r is not run and r.state in UNSEEN and side_of(self.plan, r) == side for r in self.runs)
        if not side or run.waiver is None or run.escort or hidden or run.state is State.FADING:
            return None
        return run.waiver.mark(now_s)

    def call(self, now_s: float, run: Run, *, waivers: bool = True) -> str | None:
        """Why this run needs the warning, if it does."""
        plan = self.plan
        if not side_of(plan, run) and run.state not in UNSEEN:
            return None if self.released and waivers else "the road is occupied"
        if self.is_leaving(run):
            return None
        if (mark := self.mark(now_s, run) if waivers else None) is None:
            return "a train is lost" if run.state in UNSEEN else "a train is on the approach, with no proof of where"
        if not plan.envelope.run_on(mark, now_s + plan.delay_s + plan.minimum_s).at_m < 0:
            return f"a train could arrive within {plan.minimum_s:g} s"
        return None

    def backstop(self, now_s: float) -> str | None:
        """R12, from the relays alone."""
        plan = self.plan
        reach_m = plan.envelope.speed_mps * (now_s - self.read_s + plan.drop_s + plan.delay_s + plan.backstop_s)
        for run in self._relays.runs:
            side = side_of(plan, run)
            leaving = run.state is State.LEAVING and not plan.may_set_back
            if side and plan.backstop_s and not leaving and plan.edges_m(side, run.end(-side))[1] >= -reach_m:
                return "a train is within the backstop"
        return "the track circuits have failed" if self._failed else None

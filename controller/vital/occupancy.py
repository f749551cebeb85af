"""What the relays show, as runs of occupied sections. This names each event, and the table says what follows."""

from collections.abc import Callable, Collection
from typing import NamedTuple

from controller.vital.plan import Plan
from controller.vital.table import UNSEEN, Event, State, advance
from controller.vital.waiver import Waiver

_MOST_IN_ONE_PLACE = 3
"""A relay that keeps blinking must not fill the memory, and no more trains than this fit in one section."""


class Run(NamedTuple):
    """Neighbouring sections in one state. What is unseen stays at the one section where it was last shown."""

    first: int
    last: int
    state: State
    heading: int = 0
    """The way in which it last grew."""
    came_from: int = 0
    """The side from which it came onto the road in unbroken sequence."""
    crowded: bool = False
    """It may hold more than one train."""
    escort: int = 0
    """The way in which it may be pushing something missing ahead of it; if missing, the way it would be pushed."""
    waiver: Waiver | None = None

    def end(self, way: int) -> int:
        return self.last if way > 0 else self.first

    def after(self, event: Event) -> "Run":
        return self._replace(state=advance(self.state, event))


def side_of(plan: Plan, run: Run) -> int:
    """0 if it touches the road."""
    return plan.sides[run.first] if plan.sides[run.first] == plan.sides[run.last] else 0


def spans(sections: Collection[int]) -> list[tuple[int, int]]:
    """The first and last of each unbroken run, from low to high."""
    firsts, lasts = (sorted(k for k in sections if k + way not in sections) for way in (-1, 1))
    return list(zip(firsts, lasts, strict=True))


class Occupancy:
    def __init__(self, plan: Plan, runs: tuple[Run, ...] = ()) -> None:
        self._plan, self.runs = plan, runs

    def put(self, old: Run | None, *new: Run) -> None:
        runs = list(self.runs)
        if old:
            runs.remove(old)
        for run in new:
            if run.state is not State.CLEAR and sum(run[:3] == other[:3] for other in runs) < _MOST_IN_ONE_PLACE:
                runs.append(run)
        self.runs = tuple(runs)

    def apply(self, run: Run, event: Event) -> None:
        """For what the probes or the clock say of a run beside the road."""
        if (new := run.after(event)) != run:
            side, inward = side_of(self._plan, run), event is Event.INWARD
            came_from = side * (inward and (run.state is State.LEAVING or run.came_from == side))
            self.put(run, new._replace(came_from=came_from, heading=-side if inward else side))

    def forget(self, *states: State) -> None:
        self.runs = tuple(run for run in self.runs if run.state not in states)

    def at(self, section: int) -> Run | None:
        return next((r for r in self.runs if r.first <= section <= r.last and r.state not in UNSEEN), None)

    def read(
        self, down: Collection[int], empty: Collection[int] = (), inside: Callable[[Run], bool] = lambda _: False
    ) -> None:
        """The probes found the sections `empty` so throughout, and say whether a run was last `inside` the boundary."""
        dropped, before = [k for k in sorted(down) if not self.at(k)], {k for k in down if self.at(k)}
        while dropped:
            # Of relays that drop in one scan, those next to a run come first, as they did on the track.
            k = dropped.pop(next((i for i, k in enumerate(dropped) if self.at(k - 1) or self.at(k + 1)), 0))
            low, high = self.at(k - 1), self.at(k + 1)
            if low and high:
                self.put(high)
                self._push(low, self._joined(low, high), k)
            elif run := low or high:
                way = 1 if low else -1
                self._push(run, self._grown(run, k, way, in_turn=run.end(-way) in before), k)
            else:
                self._push(None, self._appeared(k), k)
        for run in [run for run in self.runs if run.state not in UNSEEN]:
            for k in range(run.first, run.last + 1)[:: run.heading or 1]:
                if k not in down and (own := self.at(k)):
                    self._pick_up(own, k, empty=k in empty, inside=run.first != run.last or inside(own))
        if all(run.state in UNSEEN for run in self.runs):
            self.forget(State.EXCUSED)

    def _grown(self, run: Run, k: int, way: int, *, in_turn: bool) -> Run:
        side, grown = side_of(self._plan, run), run._replace(first=min(run.first, k), last=max(run.last, k))
        if side != way:
            # A sequence begins with a drop before the road's own, or with a leaving train that sets back.
            begins = side and (side_of(self._plan, grown) or run.state is State.LEAVING)
            came_from = (side if begins else run.came_from) * in_turn
            return grown._replace(heading=way, came_from=came_from).after(Event.INWARD)
        if run.state is State.LEAVING:
            return grown
        if run.state is not State.RETREATING and (run.crowded or k == self._plan.outer(side)):
            return grown._replace(crowded=True)  # It may be drawing back, or another train may have come in.
        return grown._replace(heading=way, came_from=0).after(Event.OUTWARD)

    def _joined(self, low: Run, high: Run) -> Run:
        came_from = low.came_from * (low.came_from == high.came_from)
        run = Run(low.first, high.last, State.APPROACHING, came_from=came_from, escort=low.escort or high.escort)
        side = side_of(self._plan, run)
        inner = low if side > 0 else high
        if side and low.state is high.state is State.LEAVING and inner.came_from:
            return inner._replace(first=low.first, last=high.last, escort=run.escort)  # One that left has caught up.
        if side and low.after(Event.JOIN).state is high.after(Event.JOIN).state is State.RETREATING:
            return run._replace(state=State.RETREATING, heading=side, came_from=0)
        whole = any(part.state is State.TRAILING and part.heading == way for part, way in ((low, 1), (high, -1)))
        return run._replace(heading=-came_from or -side, crowded=low.crowded or high.crowded or not whole)

    def _appeared(self, k: int) -> Run:
        """R6 and R7: something missing seen again, the head of a train that skipped a relay, or a stranger."""
        plan, side = self._plan, self._plan.sides[k]
        run, by_boundary = Run(k, k, State.STRAY), k in (0, len(self._plan.sides) - 1)
        lost = [old for old in self.runs if old.state is State.MISSING and self._could_be(old, run)]
        if by_boundary:
            run, lost = (
                run._replace(heading=-side, came_from=side),
                [o for o in lost if o.heading == side == side_of(self._plan, o)],
            )
        if old := min(lost, key=lambda old: abs(old.first - k), default=None):
            self.put(old)
            return run._replace(escort=side) if by_boundary else self._heir(old, run)._replace(waiver=old.waiver)
        for way in () if by_boundary else (1, -1):
            if (behind := self.at(k - 2 * way)) and behind.heading == way and not behind.crowded:
                self.put(behind, behind.after(Event.OVERRUN))
                # Relays overlap, so that of a short section may drop after the next one.
                low_m, high_m = plan.bounds_m[k - way : k - way + 2]
                short = high_m - low_m <= plan.zone_m + plan.envelope.speed_mps * plan.drop_s
                return self._heir(behind, run)._replace(came_from=behind.came_from * short, escort=behind.escort)
        return run

    def _could_be(self, old: Run, new: Run) -> bool:
        """Nothing that comes from behind can stand in for it. Relays overlap, so the next section is not behind."""
        way = (new.first > old.last + 1) - (new.last < old.first - 1)
        return way in (0, old.heading, -side_of(self._plan, old))

    def _heir(self, old: Run, new: Run) -> Run:
        way = old.heading
        outbound = way == side_of(self._plan, new) != 0 and (new.end(-way) - old.end(-way)) * way >= 0
        return new._replace(state=State.RETREATING if outbound else State.APPROACHING, heading=way)

    def _push(self, old: Run | None, run: Run, k: int) -> None:
        """Trains cannot pass each other, so one that goes right through a missing one's place has it ahead (R6)."""
        for lost in [r for r in self.runs if r.state in UNSEEN and run.first <= r.first <= run.last]:
            way = run.heading if lost.first == k and (old or run.state is State.STRAY) else lost.escort
            if lost.state is State.FADING:
                self.put(lost)
            elif way == run.heading != 0 and run.end(way) != lost.first:
                self.put(lost)
                run = run._replace(escort=way)
            else:
                self.put(lost, lost._replace(escort=way))
        self.put(old, run)

    def _pick_up(self, run: Run, k: int, *, empty: bool, inside: bool) -> None:
        side, here = side_of(self._plan, run), [r for r in self.runs if r.state in UNSEEN and r.first == k]
        for lost in here:
            self.put(lost, lost._replace(escort=0))
        parts = [part for part in (run._replace(last=k - 1), run._replace(first=k + 1)) if part.first <= part.last]
        if not parts:
            way = self._plan.sides[k] or run.heading
            gone = self._vanished(run, way, empty=empty, inside=inside)
            for lost in here if gone.state is State.CLEAR and k == self._plan.outer(way) else ():
                self.put(lost._replace(escort=0), *([] if lost.escort == way else [lost._replace(escort=0)]))
            self.put(run, gone)
            return
        if len(parts) == 2:
            rear, front = (part._replace(crowded=False) for part in parts[:: run.heading or -side or 1])
            alone = not run.crowded or run.state is State.LEAVING
            rear = rear.after(Event.OVERRUN) if alone else rear._replace(state=State.STRAY)
            rear = rear._replace(came_from=0) if run.state is State.LEAVING else rear
            keeper = rear if side and side == run.heading else front
            parts = [part if part is keeper else part._replace(waiver=None) for part in (rear, front)]
        elif run.crowded and run.state is State.APPROACHING and k == run.end(-side or run.heading):
            parts.append(Run(k, k, State.MISSING, run.heading))  # The first of its trains may have lost its shunt.
        self.put(run)
        self.put(None, *(part if side or part.state in UNSEEN else self._off_road(part, k) for part in parts))

    def _vanished(self, run: Run, way: int, *, empty: bool, inside: bool) -> Run:
        k, event = run.first, Event.VANISH
        if empty and not run.escort:
            event = Event.FADE
        elif run.heading and any(r.first <= k + 2 * run.heading <= r.last for r in self.runs):
            event = Event.FOLLOW
        elif k == self._plan.outer(way) and run.escort != -way and not inside:
            event = Event.EXIT
            # Where the road's section is the outermost, going out by it is the crossing.
            run = run.after(Event.CROSS) if run.came_from == -way and not self._plan.sides[k] else run
        state = advance(run.state, event)
        return Run(k, k, state, run.heading, waiver=run.waiver if state is State.MISSING else None)

    def _off_road(self, run: Run, picked_up: int) -> Run:
        """R9: only here is the leaving token granted. A train that has another ahead of it may have to set back."""
        side = side_of(self._plan, run)
        if not side:
            return run
        opposed = any(r.state is not State.LEAVING and r.heading != side == side_of(self._plan, r) for r in self.runs)
        if run.came_from == -side and not (opposed or self._plan.sides[picked_up]):
            return run._replace(heading=side, escort=0).after(Event.CROSS)
        if run.heading == side and not run.crowded:
            return run._replace(came_from=0).after(Event.OUTWARD)
        return run._replace(came_from=run.came_from * (run.came_from == side))

    def resume(self, down: Collection[int], least_m: float, most_m: float | None) -> None:
        """After an outage, in which a train can have run `least_m` at least and, if that is known, `most_m` at most."""
        plan, before = self._plan, [run for run in self.runs if run.state not in UNSEEN]
        self.runs = tuple(run._replace(escort=0, waiver=None) for run in self.runs if run.state in UNSEEN)
        crossed = most_m is None or 2 * most_m > plan.bounds_m[-1] - plan.bounds_m[0]
        found = [Run(*span, State.FOUND if crossed else State.STRAY) for span in spans(down)]
        pairs = sorted(
            (gap, i, new) for i, old in enumerate(before) for new in found for gap in [self._gap_m(old, new)]
        )
        heirs: dict[int, Run] = {}
        edges = [Run(k, k - 1, State.CLEAR) for k in (0, len(plan.sides))]
        for gap_m, index, new in pairs:
            if (
                index not in heirs
                and new in found
                and self._could_be(before[index], new)
                and gap_m <= (most_m or gap_m) + 2 * plan.zone_m
            ):
                heirs[index] = found.pop(found.index(new))
        for index, old in sorted(enumerate(before), key=lambda item: item[0] not in heirs):
            side = side_of(plan, old)
            outbound = side and old.state in (State.LEAVING, State.RETREATING, State.FOUND)
            way = side if outbound else -side or old.heading or 1
            if heir := heirs.get(index):
                # If another train can have come in as far as this, the old one may be hidden ahead of it.
                fresh = most_m is None or most_m + plan.zone_m > min(self._gap_m(heir, edge) for edge in edges)
                same = advance(old.state, Event.UNWATCHED) if heir[:2] == old[:2] else None
                heir = self._heir(old._replace(heading=way), heir)
                self.put(
                    None, heir._replace(state=same or heir.state, crowded=old.crowded, escort=old.escort or way * fresh)
                )
            elif (shared := self.at(old.first) or self.at(old.last)) is not None:
                self.put(shared, shared._replace(crowded=True))
            elif least_m < abs(plan.bounds_m[old.end(-way) + (way > 0)] - plan.bounds_m[-(way > 0)]):
                self.put(None, Run(old.end(way), old.end(way), State.MISSING, way))
            elif not outbound or old.escort == -way:
                self.put(None, Run(old.end(way), old.end(way), State.EXCUSED, way))
        self.put(None, *found)
        self.read(down)

    def _gap_m(self, one: Run, other: Run) -> float:
        bounds_m = self._plan.bounds_m
        return max(bounds_m[max(one.first, other.first)] - bounds_m[min(one.last, other.last) + 1], 0.0)

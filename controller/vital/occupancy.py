"""What the relays show, as runs of occupied sections. This names each event, and the table says what follows."""

from collections.abc import Collection, Set
from typing import NamedTuple

from controller.vital.plan import Plan
from controller.vital.table import OUTBOUND, TABLE, UNSEEN, Event, State
from controller.vital.waiver import Waiver

Runs = Collection["Run"]
_MOST_TRAINS = 3  # In one run or one place. More would not fit, and a blinking relay must not fill the memory.


class Run(NamedTuple):  # Neighbouring sections in one state. What is unseen stays in the one where it last showed.
    first: int
    last: int
    state: State
    heading: int = 0  # The way in which it last grew.
    came_from: int = 0  # The side from which it has come in unbroken sequence.
    crowded: int = 0  # How many more trains than one it may hold; if missing, 1 if it was pushing something.
    escort: int = 0  # The way in which it may be pushing something missing; if missing, the way it would be pushed.
    waiver: Waiver | None = None

    def end(self, way: int) -> int:
        return self.last if way > 0 else self.first

    def side(self, plan: Plan) -> int:
        """0 if it touches the road."""
        return plan.sides[self.first] if plan.sides[self.first] == plan.sides[self.last] else 0

    def after(self, event: Event) -> "Run":
        return self._replace(state=TABLE[event].get(self.state, self.state))

    def plus(self, trains: int) -> "Run":
        return self._replace(crowded=min(max(self.crowded + trains, 0), _MOST_TRAINS - 1))


def spans(sections: Collection[int]) -> list[tuple[int, int]]:
    firsts, lasts = (sorted(k for k in sections if k + way not in sections) for way in (-1, 1))
    return list(zip(firsts, lasts, strict=True))


class Occupancy:
    def __init__(self, plan: Plan, runs: tuple[Run, ...] = ()) -> None:
        self._plan, self.runs, self.sidings = plan, runs, frozenset[int]()  # Sections where a siding may be open.

    def put(self, old: Run | None, *new: Run) -> None:
        index = self.runs.index(old) if old else len(self.runs)
        self.runs = self.runs[:index] + self.runs[index + 1 :]
        for run in new:
            if run.state is not State.CLEAR and sum(run[:3] == other[:3] for other in self.runs) < _MOST_TRAINS:
                self.runs += (run,)

    def apply(self, run: Run, event: Event) -> None:
        """For what the probes or the clock say of a run beside the road."""
        if (new := run.after(event)) != run:
            side, inward = run.side(self._plan), event is Event.INWARD
            came_from = side * (inward and (run.state is State.LEAVING or run.came_from == side))
            self.put(run, new._replace(came_from=came_from, heading=-side if inward else side))

    def forget(self, *states: State) -> None:
        self.runs = tuple(run for run in self.runs if run.state not in states)

    def at(self, section: int) -> Run | None:
        return next((r for r in self.runs if r.first <= section <= r.last and r.state not in UNSEEN), None)

    def read(self, down: Set[int], empty: Set[int] = frozenset(), inside: Runs = (), turning: Runs = ()) -> None:
        """Probes found `empty` so throughout. Runs `inside` cannot have gone out, and `turning` can have turned off."""
        dropped = sorted(down - (before := {k for k in range(len(self._plan.sides)) if self.at(k)}))
        while dropped:
            # Of relays that drop in one scan, those next to a run come first, as they did on the track.
            k = dropped.pop(next((i for i, k in enumerate(dropped) if self.at(k - 1) or self.at(k + 1)), 0))
            low, high = self.at(k - 1), self.at(k + 1)
            if low and high:
                self.put(high)
                self._push(low, self._joined(low, high), k)
            elif run := low or high:
                self._push(run, self._grown(run, k, 1 if low else -1, before), k)
            else:
                self._push(None, self._appeared(k), k)
        for run in [run for run in self.runs if run.state not in UNSEEN]:
            for k in range(run.first, run.last + 1)[:: run.heading or 1]:
                if k not in down and (own := self.at(k)):
                    turns = k in self.sidings and run in turning and run.first == run.last and not run.crowded
                    cause = Event.FADE if k in empty else Event.TURN_OFF if turns else None
                    self._pick_up(own, k, cause, inside=run.first < run.last or run in inside)
        if not down:
            self.forget(State.EXCUSED)

    def _grown(self, run: Run, k: int, way: int, before: Collection[int]) -> Run:
        side, grown = run.side(self._plan), run._replace(first=min(run.first, k), last=max(run.last, k))
        joined = run.state is State.STRAY and not run.heading and run.first in self._plan.switches
        if k == self._plan.outer(way) and run.heading != way and not (run.state in OUTBOUND or joined):
            return grown.plus(1)  # It may be drawing back, or another train may have come in.
        if side != way:
            # A sequence begins with a drop before the road's own, or with a train that has passed and sets back.
            begins = side and (grown.side(self._plan) or run.state is State.LEAVING or run.came_from == -side)
            came_from = (side if begins else run.came_from * (side != -run.came_from)) * (run.end(-way) in before)
            return grown._replace(heading=way, came_from=came_from).after(Event.INWARD)
        if run.state is State.LEAVING or (run.crowded and run.heading != way):
            return grown
        return grown._replace(heading=way, came_from=0).after(Event.OUTWARD)

    def _joined(self, low: Run, high: Run) -> Run:
        came_from = low.came_from * (low.came_from == high.came_from)
        run = Run(low.first, high.last, State.APPROACHING, 0, came_from, low.crowded, low.escort or high.escort)
        side = run.side(self._plan)
        if side and low.state is high.state is State.LEAVING:  # One has caught up with another.
            return (low, high)[side < 0]._replace(first=low.first, last=high.last, escort=run.escort).plus(1)
        if side and low.after(Event.JOIN).state is high.after(Event.JOIN).state is State.RETREATING:
            return run._replace(state=State.RETREATING, heading=side, came_from=0).plus(high.crowded + 1)
        whole = any(part.state is State.TRAILING and part.heading == way for part, way in ((low, 1), (high, -1)))
        return run._replace(heading=-came_from or -side).plus(high.crowded + (not whole))

    def _appeared(self, k: int) -> Run:
        """R6 and R7: a train that enters, something missing seen again, a head that skipped a relay, or a stranger."""
        plan, side, run = self._plan, self._plan.sides[k], Run(k, k, State.STRAY)
        lost = [old for old in self.runs if old.state is State.MISSING and self._could_be(old, run)]
        lost = [] if k in self.sidings else sorted(lost, key=lambda old: abs(old.first - k))
        if k in (0, len(plan.sides) - 1):
            going = next((old for old in lost if old.heading == side == old.side(plan)), None)
            self.put(going)
            run, side = run if side else run.after(Event.INWARD), side or (1 if k else -1)
            return run._replace(heading=-side, came_from=side, escort=side * bool(going))
        if lost:
            self.put(old := lost[0])
            return self._heir(old, run, old.heading)._replace(waiver=old.waiver, escort=old.heading * old.crowded)
        for way in () if k in self.sidings else (1, -1):
            if (behind := self.at(k - 2 * way)) and behind.heading == way and not behind.crowded:
                self.put(behind, behind.after(Event.OVERRUN))
                # Relays overlap, so that of a short section may drop after the next one.
                short = plan.gap_m(behind[:2], run[:2]) <= plan.zone_m + plan.envelope.speed_mps * plan.drop_s
                return self._heir(behind, run, way)._replace(came_from=behind.came_from * short, escort=behind.escort)
        return run

    def _could_be(self, old: Run, new: Run) -> bool:
        """Nothing that comes from behind can stand in for it. Relays overlap, so the next section is not behind."""
        return (new.first > old.last + 1) - (new.last < old.first - 1) in (0, old.heading, -old.side(self._plan))

    def _heir(self, old: Run, new: Run, way: int) -> Run:
        outbound = way == new.side(self._plan) != 0 and (new.end(-way) - old.end(-way)) * way >= 0
        return new._replace(state=State.RETREATING if outbound else State.APPROACHING, heading=way)

    def _push(self, old: Run | None, run: Run, k: int) -> None:
        """Trains cannot pass each other, so one that goes right through a missing one's place has it ahead (R6)."""
        for lost in [r for r in self.runs if r.state in UNSEEN and run.first <= r.first <= run.last]:
            enters = old or (run.state is State.STRAY and k not in self.sidings)
            way = run.heading if lost.first == k and enters else lost.escort
            through = way == run.heading != 0 and run.end(way) != lost.first and lost.state is not State.FADING
            self.put(lost, *([] if through or lost.state is State.FADING else [lost._replace(escort=way)]))
            run = run._replace(escort=way) if through else run
        self.put(old, run)

    def _pick_up(self, run: Run, k: int, cause: Event | None, *, inside: bool) -> None:
        side, here = run.side(self._plan), [r for r in self.runs if r.state in UNSEEN and r.first == k]
        parts = [part for part in (run._replace(last=k - 1), run._replace(first=k + 1)) if part.first <= part.last]
        if not parts:
            gone = self._vanished(run, side or run.heading, cause, inside=inside)
            parts = [gone, *[gone._replace(waiver=None)] * run.crowded]
        elif len(parts) == 2:
            rear, front = (part.plus(-1) for part in parts[:: run.heading or -side or 1])
            rear = rear if run.crowded else rear.after(Event.OVERRUN)
            rear = rear._replace(state=State.STRAY) if run.crowded and run.state not in OUTBOUND else rear
            # The waiver is for the end nearest the road.
            parts = [rear, front._replace(waiver=None)] if side == run.heading else [rear._replace(waiver=None), front]
        elif run.crowded and run.state is State.APPROACHING and k == run.end(-side or run.heading):
            parts = [parts[0].plus(-1), Run(k, k, State.MISSING, run.heading)]  # The first may have lost its shunt.
        elif side and k == run.end(side):  # It has drawn back, or has gone and left a stuck relay to hide the next.
            parts = [parts[0].after(Event.UNWATCHED)]
        for lost in here:
            pushed_out = parts[0].state is State.CLEAR and lost.escort and k == self._plan.outer(lost.escort)
            self.put(lost, *([] if pushed_out and not cause else [lost._replace(escort=0)]))
        self.put(run, *(part if side or part.state in UNSEEN else self._off_road(part, k) for part in parts))

    def _vanished(self, run: Run, way: int, cause: Event | None, *, inside: bool) -> Run:
        k, ahead, event = run.first, run.first + 2 * run.heading, Event.VANISH
        if cause and not run.escort:
            event = cause
        elif run.heading and (self.at(ahead) or any(r[:3] == (ahead, ahead, State.MISSING) for r in self.runs)):
            event = Event.FOLLOW
        elif k == self._plan.outer(way) and run.escort != -way and not inside:
            # Where the road's section is the outermost, going out by it is the crossing.
            event, run = Event.EXIT, run.after(Event.CROSS) if run.came_from == -way and k in self._plan.road else run
        gone = Run(k, k, run.after(event).state, run.heading, crowded=abs(run.escort))
        return gone._replace(waiver=run.waiver) if gone.state is State.MISSING and not run.escort else gone

    def _off_road(self, run: Run, picked_up: int) -> Run:
        """R9: only here is the leaving token granted. A train that has another ahead of it may have to set back."""
        side = run.side(self._plan)
        opposed = any(r.state is not State.LEAVING and r.heading != side == r.side(self._plan) for r in self.runs)
        if side and run.came_from == -side and picked_up in self._plan.road and not opposed:
            several = run.crowded or run.escort  # The last of them may have lost its shunt on the road.
            return run._replace(heading=side, escort=0).after(Event.OUTWARD if several else Event.CROSS)
        run = run._replace(came_from=0) if side and run.came_from != side else run
        return run._replace(came_from=0).after(Event.OUTWARD) if run.heading == side != 0 and not run.crowded else run

    def resume(self, down: Set[int], least_m: float, most_m: float | None) -> None:
        """After an outage, in which a train can have run `least_m` at least and, if that is known, `most_m` at most."""
        plan, before = self._plan, [run for run in self.runs if run.state not in UNSEEN]
        self.runs = tuple(run._replace(escort=0, waiver=None) for run in self.runs if run.state in UNSEEN)
        length_m, outside = plan.bounds_m[-1] - plan.bounds_m[0], ((-1, -1), (len(plan.sides),) * 2)
        most_m = length_m if most_m is None else most_m + 2 * plan.zone_m
        found = [Run(*span, State.FOUND if 2 * most_m > length_m else State.STRAY) for span in spans(down)]
        pairs = [(plan.gap_m(old[:2], new[:2]), old, new) for old in before for new in found]
        for gap_m, old, new in sorted(pairs, key=lambda pair: pair[0]):
            apart = new.first > old.last or new.last < old.first
            joined = apart and any(plan.gap_m(new[:2], (k, k)) <= most_m for k in plan.switches)
            if old in before and new in found and gap_m <= most_m and self._could_be(old, new) and not joined:
                heir = self._heir(before.pop(before.index(old)), found.pop(found.index(new)), way := self._way_out(old))
                state = old.after(Event.UNWATCHED).state if new[:2] == old[:2] else heir.state
                # If another train can have come in as far as this, the old one may still be here, hidden.
                other = apart and least_m < self._to_go_m(old)
                escort = old.escort or way * (other and any(plan.gap_m(new[:2], edge) < most_m for edge in outside))
                self.put(None, heir._replace(state=state, crowded=old.crowded, escort=escort))
        for old in before:
            way = self._way_out(old)
            if shared := self.at(old.first) or self.at(old.last):
                self.put(shared, shared.plus(1))
            elif least_m < self._to_go_m(old):
                self.put(None, *[Run(old.end(way), old.end(way), State.MISSING, way)] * (1 + old.crowded))
            elif down and (way != old.side(plan) or old.escort == -way):
                self.put(None, Run(old.end(way), old.end(way), State.EXCUSED, way))
        self.put(None, *found)
        self.read(down)

    def _to_go_m(self, run: Run) -> float:
        return self._plan.gap_m((self._plan.outer(way := self._way_out(run)) + way,) * 2, (run.end(-way),) * 2)

    def _way_out(self, run: Run) -> int:
        side = run.side(self._plan)
        return side if side and run.state in (*OUTBOUND, State.FOUND) else -side or run.heading or 1

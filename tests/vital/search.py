"""Every history of the abstract track, shortest first. `make search` runs this on larger tracks."""

import argparse
from collections import deque
from functools import cache

from controller.vital.table import State
from tests.vital.abstract_track import MENDED, NO_FAULT, AbstractTrack


class BreachError(AssertionError):
    pass


class Search(AbstractTrack):
    def __init__(self, low, high, trains, *, spare=0, **options):
        """`spare` is the number of imagined trains to follow up."""
        super().__init__(low, high, trains, **options)
        self.spare = spare

    def run(self, also=lambda world: None, depth=None):
        """Returns the number of states, or raises with the shortest history in which a rule, or `also`, objects."""
        met = {}
        self._is_new(met, self.start)
        came_by, queue = {self.start: None}, deque([(self.start, 0)])
        while queue and queue[0][1] != depth:
            world, taken = queue.popleft()
            for label, after in self.steps(world):
                if self._is_new(met, after):
                    came_by[after] = world, label
                    queue.append((after, taken + 1))
                    if why := self.objection(after) or also(after):
                        raise BreachError("\n".join([why, *history(came_by, after)]))
        return len(came_by)

    def _is_new(self, met, world):
        """A state adds nothing if one like it has been met with as much still allowed to happen, and as much owed."""
        places, rights = places_and_rights(world.trains, world.fault, world.may_fail, world.to_come)
        known = met.setdefault((places, world.runs, world.rival), [])
        if any(rights & other == rights for other in known) or not self._is_within_bounds(world):
            return False
        known.append(rights)
        return True

    def _is_within_bounds(self, world):
        """Believing in more trains than there are only keeps the road closed, and would make the search endless."""
        runs = [run for run in world.runs if run.state is not State.TRAILING]
        believed = sum(1 + run.crowded * (run.state is not State.MISSING) for run in runs)
        return believed <= len(world.trains) + (world.fault[0] == "false drop" or not world.trains) + self.spare


@cache
def places_and_rights(trains, fault, may_fail, to_come):
    """Where the trains and the fault are; and a bit for each thing that may still happen or is owed."""
    places = tuple((t.first, t.last, t.way) for t in trains), None if fault in (NO_FAULT, MENDED) else fault
    debts = [flag for train in trains for flag in (train.owed, train.coming)]
    flags = to_come > 0, to_come > 1, may_fail, fault == NO_FAULT, *debts
    return places, sum(flag << bit for bit, flag in enumerate(flags))


def history(came_by, world):
    lines = []
    while came_by[world]:
        before, label = came_by[world]
        runs = [(run.first, run.last, run.state.value, *run[3:7]) for run in world.runs]
        lines.append(f"{label}: {[train[:2] for train in world.trains]} -> {runs}")
        world = before
    return lines[::-1]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("low", type=int, help="sections below the road")
    parser.add_argument("high", type=int, help="sections above the road")
    parser.add_argument("trains", type=int, choices=(1, 2))
    parser.add_argument("--spare", type=int, nargs="+", default=[0], help="imagined trains to follow up")
    parser.add_argument("--switch", type=int, help="the section that has one, counted from 0")
    parser.add_argument("--contact", action="store_true", help="that switch has a contact")
    args = parser.parse_args()
    for spare in args.spare:
        states = Search(args.low, args.high, args.trains, spare=spare, switch=args.switch, contact=args.contact).run()
        print(f"spare={spare}: no breach in {states:,} states", flush=True)


if __name__ == "__main__":
    main()

"""The real occupancy code against every history of an abstract track; and the search against a broken table."""

from itertools import pairwise

import pytest

from controller.vital.occupancy import Occupancy
from controller.vital.table import TABLE, Event, State
from tests.vital.abstract_track import MENDED, NO_FAULT, UNMEASURED, Train
from tests.vital.search import BreachError, Search

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(("low", "high", "trains"), [(1, 1, 2), (3, 2, 1)])
def test_r6_r9_r11_hold_with_any_moves_one_fault_and_an_outage_or_restart(low, high, trains):
    assert Search(low, high, trains).run() > 10_000


@pytest.mark.parametrize("contact", [False, True])
def test_r6_r9_r11_hold_for_a_train_that_may_join_or_leave_by_a_switch(contact):
    assert Search(3, 1, 1, switch=1, contact=contact).run() > 10_000


def test_r6_a_second_train_may_join_and_the_search_finds_a_kernel_that_is_not_told_of_the_switch(monkeypatch):
    def explore():
        return Search(4, 1, 2, switch=3, contact=True, outages=False, reverse=False).run(depth=9)

    assert explore() > 1000
    monkeypatch.setattr(Occupancy, "sidings", property(lambda _: frozenset(), lambda *_: None), raising=False)
    with pytest.raises(BreachError, match=r"^R6: "):
        explore()


# Progress. An imagined train is just what these look for, so none is left out of the search.
EVERY = 99


class Watched(Search):
    """A sound track, on which no train stands for long enough to lose its token."""

    def __init__(self):
        super().__init__(3, 2, 1, faults=False, outages=False, reverse=False, spare=EVERY)

    def steps(self, world):
        return (step for step in super().steps(world) if step[0] != UNMEASURED)

    def lingers(self, world):
        if not world.trains:
            return world.runs and "the track does not end clear"
        (train,) = world.trains
        crossed = self.sides[train.first] == self.sides[train.last] == train.way
        return crossed and [run.state for run in world.runs] != [State.LEAVING] and "it has crossed, and is not leaving"


def test_r9_lone_train_that_has_crossed_a_sound_track_is_leaving_and_the_track_ends_clear():
    search = Watched()
    assert search.run(search.lingers) > 20


def run_right_through(search, world, way, passages):
    for _ in range(passages):
        for rear, front in pairwise(range(search.count)[::way]):
            for place in ((rear, rear), sorted((rear, front)), (front, front)):
                world = search.scan(world, (Train(*place, way=way),), MENDED)
        world = search.scan(world, (), MENDED)
    return world


@pytest.mark.parametrize(("faults", "outages", "passages"), [(True, False, 1), (False, True, 1), (True, True, 2)])
def test_r6_trains_that_run_right_through_after_a_failure_leave_nothing_behind(faults, outages, passages):
    """A fault and an outage together can leave two missing trains that face the same way. It takes two to clear."""
    search, remains = Search(3, 2, 1, faults=faults, outages=outages, reverse=False, spare=EVERY), set()

    def outlasts_the_trains(world):
        if world.trains or world.fault not in (NO_FAULT, MENDED):
            return None
        remains.update(run.state for run in world.runs)
        return any(run_right_through(search, world, way, passages).runs for way in (-1, 1)) and "something is left"

    search.run(outlasts_the_trains)
    assert State.MISSING in remains


# Breaking the table. Each cell has a track, and a depth, at which the break shows soon.
TRACKS = {
    "small": ((1, 1, 1), {"spare": 1}, 7),
    "fault": ((2, 2, 1), {"outages": False, "spare": 1}, 8),
    "outage": ((2, 2, 1), {"faults": False, "spare": 1}, 8),
    "long": ((3, 1, 1), {"spare": 1}, 3),
    "long, fault": ((3, 1, 1), {"outages": False, "spare": 1}, 10),
    "two": ((3, 1, 2), {"faults": False, "outages": False, "spare": 1}, 9),
    "switch": ((2, 1, 1), {"switch": 1, "spare": 1}, 7),
    "two, fault": ((2, 1, 2), {"outages": False, "reverse": False}, 10),
}
PICK_UPS = (Event.VANISH, Event.FOLLOW, Event.FADE, Event.EXIT, Event.TURN_OFF)

# Made unsafe (clear at a pick-up, and otherwise leaving), these break R6, R9 or R11.
BREAKS_A_RULE = {
    "INWARD": {"found": "long"} | dict.fromkeys(("stray", "trailing", "retreating", "leaving"), "fault"),
    "OUTWARD": {"found": "long", "stray": "long", "trailing": "two", "approaching": "fault"},
    "OVERRUN": {"stray": "fault", "approaching": "fault", "retreating": "two"},
    "DRAW_AWAY": {"found": "long"} | dict.fromkeys(("stray", "trailing", "approaching"), "fault"),
    "UNWATCHED": {"leaving": "outage"},
    "VANISH": dict.fromkeys(("stray", "approaching", "retreating", "leaving"), "fault"),
    "FOLLOW": {"stray": "two, fault", "approaching": "two, fault"},
    "EXIT": {"stray": "fault", "approaching": "fault"},
}

# Broken the other way (removed at a pick-up, and otherwise clear), these leave runs that do not match the relays.
# That shows only that the search reaches them. Some have no less safe outcome than their own: CROSS, and those that
# are already clear. For the rest it finds no broken rule at these depths. It never will for FADE, because its probes
# contradict only drops that are false.
BREAKS_THE_RUNS = {
    "CROSS": {"approaching": "small"},
    "VANISH": {"found": "small", "trailing": "two, fault"},
    "FOLLOW": {"trailing": "small", "retreating": "long, fault"},
    "FADE": dict.fromkeys(("found", "stray", "trailing", "approaching", "retreating", "leaving"), "small"),
    "EXIT": dict.fromkeys(("found", "trailing", "retreating", "leaving"), "small"),
    "TURN_OFF": dict.fromkeys(("found", "stray", "trailing", "approaching", "retreating", "leaving"), "switch"),
}

# No break of these shows at these depths. A join is approaching unless both parts come out retreating, and both
# states call for the warning.
# test_table.py holds these cells, like all the others, to a table written out by hand.
NOT_SEEN = {
    "JOIN": ("found", "stray", "trailing", "leaving"),
    "OVERRUN": ("found", "leaving"),
    "FOLLOW": ("found", "leaving"),
}


def cells(listing):
    return [(event, state) for event, row in listing.items() for state in row]


def explore(track):
    size, options, depth = TRACKS[track]
    return Search(*size, **options).run(depth=depth)


def test_every_cell_of_the_table_is_listed_once():
    listed = cells(BREAKS_A_RULE) + cells(BREAKS_THE_RUNS) + cells(NOT_SEEN)
    assert sorted(listed) == sorted((event.name, state.value) for event, state in cells(TABLE))


@pytest.mark.parametrize("track", TRACKS)
def test_sound_table_passes_where_the_broken_ones_fail(track):
    assert explore(track) > 100


@pytest.mark.parametrize(("event", "state"), cells(BREAKS_A_RULE))
def test_unsafe_cell_breaks_a_rule(monkeypatch, event, state):
    monkeypatch.setitem(TABLE[Event[event]], State(state), State.CLEAR if Event[event] in PICK_UPS else State.LEAVING)
    with pytest.raises(BreachError, match=r"^R(6|9|11): "):
        explore(BREAKS_A_RULE[event][state])


@pytest.mark.parametrize(("event", "state"), cells(BREAKS_THE_RUNS))
def test_cell_that_disagrees_with_the_relays_is_found(monkeypatch, event, state):
    monkeypatch.setitem(TABLE[Event[event]], State(state), State(state) if Event[event] in PICK_UPS else State.CLEAR)
    with pytest.raises(BreachError, match=r"^the runs are not the relays"):
        explore(BREAKS_THE_RUNS[event][state])


@pytest.mark.parametrize(
    ("event", "state", "outcome", "why"),
    [
        (Event.CROSS, State.APPROACHING, State.APPROACHING, "is not leaving"),
        (Event.EXIT, State.LEAVING, State.MISSING, "does not end clear"),
    ],
)
def test_table_that_is_safe_but_never_opens_the_road_is_found(monkeypatch, event, state, outcome, why):
    monkeypatch.setitem(TABLE[event], state, outcome)
    search = Watched()
    with pytest.raises(BreachError, match=why):
        search.run(search.lingers)

"""Stories in relays alone: "0 01 -" is relay 0 down, then 0 and 1, then none. The road is in section 4."""

import pytest

from controller.vital.occupancy import Occupancy, Run
from controller.vital.table import State
from tests.vital.bench import ACROSS, PLAN, RIGHT_THROUGH, TO_THE_ROAD, scans, sections

DOWNWARDS = "8 78 7 67 6 56 5 45 345 34 3 23 2 12 1 01 0 -"
TOGETHER = "0 01 1 12 2 02 012 12 123 23 3 34 345 45 5"
"""One train catches up with another, and they cross as one run."""


@pytest.fixture(params=["upwards", "downwards"])
def after(request):
    """The first section and state of each run after a story, which is also played as its mirror image."""

    def turn(down):
        return down if request.param == "upwards" else {8 - k for k in down}

    def play(story, outage=None, then=""):
        occupancy = Occupancy(PLAN)
        for down in scans(story):
            occupancy.read(turn(down))
        if outage:
            occupancy.resume(turn(sections(outage[0])), *outage[1:])
        for down in scans(then):
            occupancy.read(turn(down))
        runs = sorted((min(turn({run.first, run.last})), run.state) for run in occupancy.runs)
        return ", ".join(f"{first} {state}" for first, state in runs)

    return play


def with_switch(story, section=2, *, thrown=True, outage=None):
    occupancy = Occupancy(PLAN._replace(switches={section: []}))
    occupancy.sidings = frozenset([section] * thrown)
    for down in scans(story):
        occupancy.read(down, turning=occupancy.runs)
    if outage:
        occupancy.resume(sections(outage), 1, None)
    return ", ".join(f"{run.first} {run.state}" for run in sorted(occupancy.runs))


def stories(**cases):
    return pytest.mark.parametrize(("story", "runs"), cases.values(), ids=cases)


@stories(
    unbroken_sequence=(ACROSS, "5 leaving"),
    right_through=(RIGHT_THROUGH, ""),
    relay_drops_inwards=(f"{ACROSS} 56 6 56", "5 approaching"),
    turns_back_on_the_road=(f"{TO_THE_ROAD} 3", "3 approaching"),
    begins_on_the_road=("4 45 5", "5 retreating"),
    begins_beside_the_road=("3 34 45 5", "5 retreating"),
    another_is_coming=("0 01 1 12 2 23 3 38 348 458 58", "5 retreating, 8 stray"),
    two_in_one_run=(TOGETHER, "5 retreating"),
    pushes_a_missing_one=("0 01 1 12 2 - " + ACROSS, "5 retreating"),
    goes_out_as_it_came=("0 01 1 12 2 12 1 01 0 -", ""),
)
def test_r9_only_an_unbroken_sequence_across_the_road_grants_leaving(after, story, runs):
    assert after(story) == runs


@stories(
    follower_stays_apart=(f"{ACROSS} 56 6 06 016", "0 approaching, 6 leaving"),
    meets_another=(f"{ACROSS} 56 6 68 678", "6 approaching"),
    catches_up_with_one_that_left=(f"{ACROSS} 56 6 67 7 27 237 37 347 47 457 57 567", "5 leaving"),
    catches_up_with_one_that_draws_back=("8 78 7 67 6 67 7 07 017 17 127 27 237 37 347 47 457 57 567", "5 retreating"),
    leaves_a_stuck_relay_for_the_next=(f"{ACROSS} 56 6 67 7 78 7 78", "7 retreating"),
    two_that_crossed_together_part_and_close_up=(f"{TOGETHER} 56 567 57 567 67 678 68 678 78 8 -", ""),
    splits_and_joins_again=(f"{ACROSS} 56 567 57 567", "5 approaching"),
)
def test_r9_leaving_train_never_hides_another(after, story, runs):
    assert after(story) == runs


@stories(
    vanishes=("0 01 1 -", "1 missing"),
    vanishes_at_the_boundary=("0 -", "0 missing"),
    vanishes_while_leaving=(f"{ACROSS} -", "5 missing"),
    vanishes_behind_one_that_left=(f"{ACROSS} 56 6 67 7 27 237 37 347 47 457 57 7", "5 missing, 7 leaving"),
    seen_again_further_on=("0 01 1 - 3", "3 approaching"),
    seen_again_past_the_road=("0 01 1 - 6", "6 retreating"),
    seen_again_going_out=(f"{ACROSS} - 8", "8 stray"),
    nothing_from_behind_stands_in=("0 01 1 12 2 23 3 - 0 01 1", "1 approaching, 3 missing"),
    train_passes_through_its_place=(f"0 01 1 12 2 - {RIGHT_THROUGH}", ""),
    skips_a_relay=("0 01 1 13", "1 trailing, 3 approaching"),
    tail_follows_over_a_dead_section=("0 01 1 13 3", "3 approaching"),
    dead_section_drops_after_all=("0 01 1 13 123", "1 approaching"),
    middle_picks_up=("0 01 012 02", "0 trailing, 2 approaching"),
    first_of_two_loses_its_shunt=("0 01 1 01 0", "0 approaching, 1 missing"),
)
def test_r6_what_vanishes_is_kept_until_it_is_accounted_for(after, story, runs):
    assert after(story) == runs


def test_r7_drop_that_nothing_explains_is_a_train(after):
    assert after("2") == "2 stray"
    assert after("2 -") == "2 missing"


@pytest.mark.parametrize(
    ("story", "outage", "runs"),
    [
        pytest.param("0 01 1", ("1", 60, 60), "1 approaching", id="still there"),
        pytest.param("0 01 1", ("3", 450, 450), "3 approaching", id="further on"),
        pytest.param("0 01 1", ("-", 60, 60), "1 missing", id="cannot have left"),
        pytest.param("0 01 1", ("-", 3000, 3000), "", id="can have left"),
        pytest.param("0 01 1 12 2 23 3", ("0", 3000, 3000), "0 found, 3 excused", id="all is not clear"),
        pytest.param("0 01 1 -", ("-", 3000, 3000), "1 missing", id="missing before"),
        pytest.param(ACROSS, ("5", 60, 60), "5 retreating", id="token lost"),
        pytest.param(ACROSS, ("-", 3000, None), "", id="left during a restart"),
        pytest.param("-", ("2", 60, 60), "2 stray", id="cannot have come in"),
        pytest.param("-", ("2", 60, None), "2 found", id="found at a start"),
        pytest.param("1 13", ("123", 60, 60), "1 approaching", id="two in one run"),
    ],
)
def test_r6_failure_explains_its_own_end_unless_a_train_cannot_have_left(after, story, outage, runs):
    assert after(story, outage) == runs


def test_r6_train_that_an_outage_excused_is_forgotten_once_all_is_clear(after):
    assert after("0 01 1 12 2 23 3", ("0", 3000, 3000), then="-") == ""


def test_blinking_relay_cannot_fill_the_memory(after):
    assert after("0 - " * 20) == "0 missing, 0 missing, 0 missing"


def test_r9_track_that_ends_at_the_road_is_left_by_crossing_it():
    occupancy = Occupancy(PLAN._replace(bounds_m=PLAN.bounds_m[:6], sides=PLAN.sides[:5]))
    for down in scans(f"{TO_THE_ROAD} 4 -"):
        occupancy.read(down)
    assert occupancy.runs == ()


def test_r9_train_that_enters_by_the_road_is_leaving_once_it_has_crossed():
    occupancy = Occupancy(PLAN._replace(bounds_m=PLAN.bounds_m[4:], sides=PLAN.sides[4:], road=frozenset({0})))
    for down in scans("0 01 1"):
        occupancy.read(down)
    assert [run.state for run in occupancy.runs] == [State.LEAVING]


def test_run_holds_from_one_train_to_three():
    run = Run(0, 0, State.STRAY)
    assert [run.plus(trains).crowded for trains in (-1, 1, 5)] == [0, 1, 2]


def test_r9_token_is_granted_when_a_drop_and_a_pick_up_fall_in_one_scan(after):
    assert after("0 01 12 23 34 45 56") == "5 leaving"


def test_r9_leaving_run_whose_outer_end_draws_back_loses_its_token(after):
    """A relay that has stuck behind it would otherwise hide its return."""
    assert after(f"{ACROSS} 56") == "5 leaving"
    assert after(f"{ACROSS} 56 5") == "5 retreating"


@pytest.mark.parametrize(
    ("story", "section", "if_thrown", "if_not"),
    [
        pytest.param("0 01 1 12 2 -", 2, "2 fading", "2 missing", id="turns off on its way in"),
        pytest.param(f"{ACROSS} 56 6 -", 6, "", "6 missing", id="turns off on its way out"),
        pytest.param("0 01 1 12 -", 2, "2 missing", "2 missing", id="two relays pick up at once"),
        pytest.param("0 01 1 - 2", 2, "1 missing, 2 stray", "2 approaching", id="joins beyond a missing train"),
        pytest.param("0 01 1 12 2 - 2", 2, "2 stray", "2 approaching", id="shows again"),
        pytest.param("0 01 1 13", 3, "1 approaching, 3 stray", "1 trailing, 3 approaching", id="joins ahead of one"),
        pytest.param("1 01 0 -", 1, "", "", id="joins and runs out"),
    ],
)
def test_r6_a_switch_is_a_way_in_and_out_only_while_it_may_lie_for_the_siding(story, section, if_thrown, if_not):
    assert (with_switch(story, section), with_switch(story, section, thrown=False)) == (if_thrown, if_not)


@pytest.mark.parametrize(
    ("section", "story"),
    [(2, "2 -"), (2, "2 23 3 34 45 5 56 6 67 7 78 8 -"), (0, RIGHT_THROUGH), (0, DOWNWARDS)],
    ids=["out and in again", "over the road", "from the outer section", "one that turns off there"],
)
def test_r6_a_train_that_may_have_used_the_siding_does_not_account_for_one_missing_in_that_section(section, story):
    occupancy = Occupancy(PLAN._replace(switches={section: []}), (missing := Run(section, section, State.MISSING, 1),))
    occupancy.sidings = frozenset([section])
    for down in scans(story):
        occupancy.read(down, turning=occupancy.runs)
    assert missing in occupancy.runs


def test_r6_of_two_trains_in_one_run_neither_is_taken_to_have_turned_off():
    assert with_switch("0 01 1 12 2 02 012 12 2 -") == "2 missing, 2 missing"


def test_r6_what_may_have_joined_during_an_outage_does_not_stand_in_for_the_train_that_was_there():
    assert with_switch("0 01 1", thrown=False, outage="2") == "1 missing, 2 found"


def test_r6_a_drop_that_is_fading_does_not_account_for_the_train_two_sections_behind(after):
    assert after("0 01 1 13 1 -") == "3 missing"
    occupancy = Occupancy(PLAN, (Run(1, 1, State.TRAILING, 1), Run(3, 3, State.FADING)))
    occupancy.read(set())
    assert {run[:3] for run in occupancy.runs} == {(1, 1, State.MISSING), (3, 3, State.FADING)}

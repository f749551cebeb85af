import math
import random

import pytest

from controller.vital.occupancy import Run
from controller.vital.table import State
from controller.vital.track import Track
from tests.vital.bench import ACROSS, PLAN, RIGHT_THROUGH, TO_THE_ROAD, Bench, both_ends, fix, no_probes, scan

LOST, BACKSTOP = "a train is lost", "a train is within the backstop"
NO_PROOF = "a train is on the approach, with no proof of where"
TO_SECTION_2 = "0 01 1 12 2"


def test_r4_warning_is_on_while_the_road_is_occupied_and_ends_behind_the_train():
    bench = Bench().relays(f"{TO_THE_ROAD} 4 45")
    assert bench.reason == "the road is occupied"
    assert bench.relays("5", 1.5).reason is None


def test_r6_relays_that_all_pick_up_in_turn_are_not_taken_for_a_passing():
    bench = Bench().relays(f"{TO_THE_ROAD} 345")
    for down in ("45", "5", "-"):
        assert bench.relays(down, 0.5).reason is not None


def test_r6_train_that_vanishes_runs_on_until_it_closes_the_road():
    bench = Bench().drive(10, -800)
    assert bench.relays("-", 2).reason is None
    assert bench.relays("-", 20).reason is not None
    assert bench.relays("-", 600).states == [(1, "missing")]


def test_r6_train_behind_a_missing_one_has_no_waiver():
    bench = Bench().relays("2 - 0")
    assert bench.mark is None
    bench.track.reset()
    assert bench.states == [(0, "stray")]
    assert bench.reason is None


def test_r6_run_that_may_be_pushing_a_missing_train_takes_no_waiver_with_it_when_it_vanishes():
    bench = Bench().relays("3 23 2 - 0 -", 0.5)
    assert bench.states == [(0, "missing")]
    assert bench.reason == LOST


@pytest.mark.parametrize("blink_s", [0, 2])
def test_r6_train_that_has_passed_a_missing_ones_place_gets_no_waiver_even_after_losing_its_shunt(blink_s):
    bench = Bench().relays("0 01 1 -", 10).drive(15, -500).relays("-", blink_s)
    assert bench.drive(10, -400).brake(10).stand(20).reason == NO_PROOF


def test_r6_lost_s_forgets_a_missing_train_once_the_track_has_been_clear_for_that_long():
    bench = Bench(lost_s=60).relays("3 -").relays("0", 100)
    assert bench.relays("-", 59.5).states == [(0, "missing"), (3, "missing")]
    assert bench.relays("-", 0.5).reason is None


def test_r6_train_that_runs_right_through_accounts_for_a_missing_one():
    bench = Bench().relays("2 -")
    assert bench.relays(RIGHT_THROUGH, 10).states == []


@pytest.mark.parametrize(("down_s", "reason"), [(2, LOST), (100, None)])
def test_r6_restart_keeps_a_train_that_cannot_have_left(down_s, reason):
    track = Track(PLAN, 500)
    track.recall(500 - down_s, [Run(2, 2, State.APPROACHING, 1)])
    scan(track, 500, set())
    assert next((track.call(500, run) for run in track.runs), None) == reason


def test_r2_train_recalled_in_the_outer_section_has_not_just_entered():
    track = Track(PLAN, 500)
    track.recall(499, [Run(0, 0, State.STRAY, 1)])
    scan(track, 500, {0})
    assert track.mark(500, track.runs[0]) is None


def test_r6_train_measured_well_inside_the_outer_section_has_not_gone_out():
    assert Bench().drive(30, 1100).relays("-").states == [(8, "missing")]
    assert Bench().drive(30, 1320).states == []


def test_r6_train_that_has_only_just_reached_the_outer_section_has_not_gone_out():
    bench = Bench().relays(f"{ACROSS} 56 6 67 7 78 8")
    assert bench.relays("-").states == [(8, "missing")]


def test_r7_shunt_that_only_the_probes_see_is_a_train():
    assert Bench().relays("-", shunted="2").reason == NO_PROOF
    assert Bench().relays("-", shunted="4").reason == "the road is occupied"


def test_r7_drop_that_the_probes_contradicted_is_released_15_s_after_it_ends():
    bench = Bench().relays("2", 30, empty="2")
    assert bench.reason == NO_PROOF
    assert bench.relays("-", 15).reason == LOST
    assert bench.relays("-", 0.5).reason is None


def test_r7_contradicted_drop_does_not_become_a_lost_train_in_an_outage():
    bench = Bench().relays("2", empty="2")
    bench.now_s += 2
    assert bench.relays("-").states == [(2, "fading")]


def test_r9_train_that_has_passed_is_leaving_while_it_is_measured_standing():
    assert Bench().drive(30, 200).stand(30).reason is None


def test_r9_may_set_back_keeps_the_road_closed_for_a_train_that_stands_just_past_it():
    bench = Bench(may_set_back=True).drive(15, 20).brake(15).stand(20)
    assert bench.reason is not None
    assert bench.drive(15, 500).reason is None


@pytest.mark.parametrize(("leaving_s", "lasts_s"), [(None, 139), (30, 30)])
def test_r9_token_lapses_when_the_train_is_unmeasured_for_too_long(leaving_s, lasts_s):
    bench = Bench(leaving_s=leaving_s).relays(ACROSS, 0.5)
    assert bench.relays("5", lasts_s).reason is None
    assert bench.relays("5").reason == NO_PROOF


@pytest.mark.parametrize(("gap_s", "state"), [(1, "leaving"), (1.01, "retreating")])
def test_r9_token_does_not_outlast_an_outage(gap_s, state):
    bench = Bench().relays(ACROSS)
    scan(bench.track, bench.now_s + gap_s, {5})
    assert bench.states == [(5, state)]


def test_r9_token_can_be_withdrawn():
    bench = Bench().relays(ACROSS, 2)
    assert bench.reason is None
    bench.track.unwatched()
    assert bench.reason == NO_PROOF


def lies(seed):
    """Fixes that are anywhere, or lag behind the train, or both."""
    rng = random.Random(seed)
    share, wild = rng.uniform(0.3, 1), rng.choice((0, 0.02, 1))

    def probes(t_s, low_m, high_m):
        if rng.random() < wild:
            return [fix(t_s + rng.uniform(-1, 1), rng.uniform(-1300, 1300), rng.choice((-1, 1)), rng.uniform(0.01, 9))]
        return both_ends(t_s, *(-1215 + (at_m + 1215) * share for at_m in (low_m, high_m)))

    return probes


@pytest.mark.parametrize("seed", range(8))
def test_r12_train_gets_the_backstop_with_any_fixes(seed):
    bench = Bench(backstop_s=15, minimum_s=0)
    assert bench.warning_s(30, lies(seed)) >= 15.75


@pytest.mark.parametrize("backstop_s", [0, 15])
def test_r12_only_the_backstop_closes_the_road_for_a_train_proved_to_stand(backstop_s):
    bench = Bench(backstop_s=backstop_s).drive(15, -600).brake(15).stand(10)
    assert bench.reason == (BACKSTOP if backstop_s else None)


@pytest.mark.parametrize(("backstop_s", "reason"), [(7.5, None), (7.75, BACKSTOP)])
def test_r12_backstop_takes_every_section_that_a_train_at_line_speed_could_need(backstop_s, reason):
    bench = Bench(backstop_s=backstop_s).relays(TO_SECTION_2)
    assert bench.track.backstop(bench.now_s) == reason
    assert bench.track.backstop(bench.now_s + 0.9) == reason, "a silence short of an outage is already counted"
    assert bench.track.backstop(bench.now_s + 1.25) == BACKSTOP, "a longer one adds to the lease"


@pytest.mark.parametrize(("may_set_back", "reason"), [(False, None), (True, BACKSTOP)])
def test_r12_backstop_lets_a_train_leave_unless_it_may_set_back(may_set_back, reason):
    bench = Bench(backstop_s=15, may_set_back=may_set_back).relays(ACROSS)
    assert bench.track.backstop(bench.now_s) == reason


def test_r12_sequence_that_only_the_probes_saw_grants_no_leaving():
    bench = Bench()
    for shunted in f"{TO_THE_ROAD} 345 45".split():
        bench.relays("-", shunted=shunted)
    assert bench.relays("5", 3).states == [(5, "leaving")]
    assert bench.reason == NO_PROOF


UNUSABLE = [{field: bad} for field in ("t_s", "at_m", "scatter_m", "bias_m") for bad in (math.nan, math.inf)]


@pytest.mark.parametrize("fault", [*UNUSABLE, {"facing": 0}, {"scatter_m": 0}, {"bias_m": -1}, {"at_m": 900}], ids=str)
def test_r2_fix_that_is_not_a_number_or_not_near_a_train_changes_nothing(fault):
    def broken(*ends):
        return [found._replace(**fault) for found in both_ends(*ends)]

    assert Bench().drive(30, -1100, broken).mark == Bench().drive(30, -1100, no_probes).mark


def test_fix_belongs_to_the_run_whose_end_is_nearest():
    track = Bench().relays("35").track
    assert [track.owner(fix(1, at_m)).first for at_m in (-100, -1, 1, 100)] == [3, 3, 5, 5]
    assert track.owner(fix(1, 384)).first == 5
    assert track.owner(fix(1, 385)) is None


def by_a_switch(*, thrown=True, inwards=True):
    """It is at -800 m, in section 1, and allows 8 m/s."""
    bench = Bench(length_m=40, switches={1: [(-800, 8, inwards)]})
    bench.track.lay(frozenset([1] * thrown))
    return bench


def test_r6_a_train_that_turns_off_closes_the_road_for_15_s_more_and_is_then_forgotten():
    bench = by_a_switch().drive(8, -790).relays("-", 14)
    assert bench.states == [(1, "fading")]
    assert bench.reason
    assert (bench.relays("-", 2).states, bench.reason) == ([], None)


@pytest.mark.parametrize(
    ("speed_mps", "at_m", "thrown"),
    [(8, -790, False), (14, -790, True), (8, -630, True)],
    ids=["the switch lies for the main line", "too fast", "too far past it"],
)
def test_r6_a_train_that_cannot_have_turned_off_is_missing(speed_mps, at_m, thrown):
    assert by_a_switch(thrown=thrown).drive(speed_mps, at_m).relays("-", 20).states == [(1, "missing")]


def test_r11_there_is_no_waiver_where_a_train_may_join_ahead_or_the_first_may_turn_off():
    assert by_a_switch(thrown=False).drive(8, -850).reason is None
    assert by_a_switch().drive(8, -950).reason is None
    assert by_a_switch().drive(8, -850).reason == NO_PROOF


def test_r6_a_train_that_is_coming_cannot_have_taken_a_siding_that_leads_away():
    assert by_a_switch(inwards=False).drive(8, -790).relays("-", 20).states == [(1, "missing")]


def test_r6_a_false_end_that_stands_at_the_switch_does_not_make_a_fast_train_slow():
    bench = by_a_switch().drive(20, -790).stand(8)
    assert bench.relays("-", 20).states == [(1, "missing")]


def test_r9_throwing_a_switch_ends_the_token_of_a_train_in_its_section_alone():
    for section, state in ((5, "retreating"), (7, "leaving")):
        bench = Bench().relays(ACROSS)
        bench.track.unwatched({section})
        assert bench.states == [(5, state)]


def test_out_of_service_a_train_that_may_have_turned_off_still_counts():
    bench = by_a_switch()
    assert bench.kernel.take_out(0, "1", 600)
    assert bench.drive(8, -790).relays("-", 5).reason == LOST


def turning_back(probes=both_ends):
    """A short train stands 12 m into the second section: too little to prove a retreat before that relay picks up."""
    bench = Bench(length_m=8).drive(4, -911, probes).brake(4, probes).stand(5, probes)
    assert bench.states == [(1, "approaching")]
    return bench


def test_r6_train_that_clears_its_front_section_before_its_retreat_is_proved_is_not_lost():
    bench, seen = turning_back(), set()
    while bench.high_m > -1230:
        bench.step(-3)
        seen |= {state for _, state in bench.states}
    assert (seen, bench.states, bench.reason) == ({"approaching", "retreating"}, [], None)


@pytest.mark.parametrize("doubt", [{"may_mirror": True}, {"bias_m": 7}])
def test_r6_unless_what_is_followed_may_be_a_mirror_image_or_another_train(doubt):
    def probes(*ends):
        return [found._replace(**doubt) for found in both_ends(*ends)]

    assert (1, "missing") in turning_back().drive(-3, -917, probes).states


@pytest.mark.parametrize("then_m", [None, -930, -1100], ids=["no fix", "close behind", "far behind"])
def test_r6_train_that_vanishes_as_another_enters_is_missing_though_its_head_was_followed(then_m):
    bench = turning_back()
    for down, at_m, steps in (({0, 1}, bench.high_m, 16), ({0}, then_m, 13)):
        for _ in range(steps):
            bench.now_s += 0.125
            scan(bench.track, bench.now_s, down)
            if at_m is not None:
                bench.track.take(fix(bench.now_s, at_m))
    assert (bench.states, bench.reason is None) == ([(0, "approaching"), (1, "missing")], False)


@pytest.mark.parametrize("lost_at_m", [-930, -800], ids=["further on", "in the same section"])
def test_r7_relay_that_drops_while_a_train_is_missing_may_be_for_another(lost_at_m):
    bench = Bench().drive(10, lost_at_m)
    assert bench.relays("-", 2).reason is None
    assert bench.relays("1", 0.5).reason is not None

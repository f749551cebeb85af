"""R2, R3, R8 and R9, for trains on healthy track."""

import pytest

from sim.campaign.cases import random_scenario
from sim.judging.trial import simulate
from tests.core.stories import FLAT_OUT, changed, closures, kept_promise, play, stop, train, warning_at, with_probes

pytestmark = pytest.mark.sampled(2)


@pytest.mark.parametrize("direction", [1, -1])
def test_r3_fast_steady_train_gets_the_target_and_little_more(site, direction):
    outcome = play(site, train(115, direction=direction))
    assert site.warning.target_s <= outcome.score.warnings_s[0] <= site.warning.target_s + 2
    assert outcome.score.failures(["efficient", "reopens"]) == []
    assert outcome.seen.passages[0]["direction"] == direction


def test_r2_train_that_goes_flat_out_at_the_worst_moment_gets_the_minimum_and_a_lease(site):
    outcome = play(site, train(50, {"hold_to_m": -760}, FLAT_OUT))
    assert site.warning.minimum_s + 1 < outcome.score.warnings_s[0] < site.warning.minimum_s + 4


def test_r2_train_that_goes_flat_out_straight_from_braking_gets_the_minimum(site):
    assert kept_promise(play(site, train(70, {"hold_to_m": -1000}, {"to_kmh": 25, "rate_mps2": 1.2}, FLAT_OUT)))


@pytest.mark.long
def test_bias_that_builds_up_as_a_train_enters_raises_no_envelope_exceeded(site, data):
    scenario = random_scenario(site, "recorded", 900139, sorted((data / "runs").glob("*.csv")))
    assert simulate(site, scenario).score.failures(["quiet"]) == []


def test_r2_power_limit_shortens_the_closure_and_keeps_the_promise(site):
    limited = changed(site, trains={"max_power_w_per_kg": 5})
    assert play(limited, train(60)).score.closed_s < play(site, train(60)).score.closed_s - 5
    assert kept_promise(play(limited, train(50, {"hold_to_m": -700}, FLAT_OUT)))


def test_r2_train_above_the_line_speed_is_judged_by_what_it_does(site):
    outcome = play(site, train(140))
    assert kept_promise(outcome)
    assert "envelope-exceeded 1" in outcome.score.faults


def test_r2_train_that_accelerates_beyond_the_envelope_is_judged_by_what_it_does(site):
    outcome = play(site, train(30, {"hold_to_m": -1300}, {"to_kmh": 120, "rate_mps2": 1.2}))
    assert kept_promise(outcome)
    assert "envelope-exceeded 1" in outcome.score.faults


def test_r8_road_opens_while_a_train_stands_far_off_and_closes_for_its_restart(site):
    outcome = play(site, train(90, *stop(-520, 40), FLAT_OUT))
    assert len(closures(outcome)) == 2
    assert kept_promise(outcome)
    assert outcome.score.failures(["efficient", "reopens"]) == []


def test_r8_road_stays_closed_while_a_train_stands_near(site):
    outcome = play(site, train(90, *stop(-150, 30), FLAT_OUT))
    assert len(closures(outcome)) == 1
    assert kept_promise(outcome)


@pytest.mark.long
def test_r8_warning_holds_for_a_train_that_only_slows_down(site):
    outcome = play(site, train(110, {"hold_to_m": -1050}, {"to_kmh": 40, "rate_mps2": 1.2}))
    assert len(closures(outcome)) == 1


def test_r8_train_that_turns_back_frees_the_road_and_is_forgotten(site):
    outcome = play(site, train(90, *stop(-500, 3), {"to_kmh": -80}))
    assert len(closures(outcome)) == 1
    assert outcome.score.failures(["efficient", "reopens"]) == []
    assert outcome.seen.reports[-1][1] == []


def test_r8_warning_ends_within_2_s_of_the_road_relay(site):
    outcome = play(site, train(100))
    assert 0 <= outcome.seen.changes[-1][0] - outcome.seen.road_changes[-1][0] <= 2


def test_r8_road_stays_closed_between_trains_that_meet(double_site):
    outcome = play(double_site, train(110, track="1"), train(110, track="2", direction=-1, enters_s=48))
    assert len(closures(outcome)) == 1
    assert kept_promise(outcome, arrivals=2)


def test_r4_tail_that_stands_on_the_road_keeps_it_closed(site):
    outcome = play(site, train(90, *stop(66, 30), FLAT_OUT))
    assert len(closures(outcome)) == 1
    assert kept_promise(outcome)
    assert outcome.score.reopened


@pytest.mark.long
def test_r9_train_that_halts_beyond_the_road_is_still_leaving(site):
    outcome = play(site, train(100, *stop(200, 0)), duration_s=170)
    assert len(closures(outcome)) == 1
    assert outcome.score.reopened
    assert outcome.seen.reports[-1][1][0]["state"] == "leaving"


def test_r9_train_that_backs_up_is_warned_for_again(site):
    outcome = play(site, train(100, *stop(270, 5), {"to_kmh": -18}), duration_s=160)
    assert kept_promise(outcome, arrivals=2)
    assert [passage["direction"] for passage in outcome.seen.passages] == [1, -1]


def test_r9_train_whose_tail_is_unseen_is_shown_backing_up_by_its_head(site):
    layout = with_probes(site, lambda probe: probe if probe["at_m"] >= 450 else None)
    outcome = play(layout, train(90, *stop(215, 2), {"to_kmh": -12, "rate_mps2": 0.4}), duration_s=140)
    assert kept_promise(outcome, arrivals=2)


@pytest.mark.parametrize("at_m", [-447, -385, -471, -415, -435])
def test_r8_noise_does_not_open_the_road_briefly_for_a_train_that_stands_near_the_limit(site, at_m):
    outcome = play(site, train(90, *stop(at_m, 0)), conditions={"ballast_ohm_km": 6}, duration_s=130, seed=-at_m)
    assert outcome.score.failures(["steady", "quiet"]) == []
    assert outcome.score.reopened or at_m > -471
    assert not outcome.score.reopened or at_m < -385


@pytest.mark.parametrize("seed", [4300047, 5200639])
@pytest.mark.long
def test_r8_road_does_not_open_briefly_for_a_standing_train_whose_tail_wanders_or_seems_to_slip(double_site, seed):
    outcome = simulate(double_site, random_scenario(double_site, "manoeuvres", seed))
    assert outcome.score.failures(["quiet"]) == []
    assert outcome.score.short_openings == []


@pytest.mark.parametrize("seed", [5200267, 5200483])
@pytest.mark.long
def test_r8_road_does_not_open_briefly_for_a_slow_train_that_is_about_to_draw_back_over_a_probe(site, seed):
    score = simulate(site, random_scenario(site, "manoeuvres", seed)).score
    assert score.short_openings == []
    assert score.closed_s < 60  # It opens while the train is still on the approach.


def test_r9_leaving_train_does_not_hide_the_one_behind(site):
    outcome = play(site, train(110, *stop(600, 0)), train(100, *stop(200, 0), enters_s=70), duration_s=150)
    assert kept_promise(outcome, arrivals=2)
    assert outcome.score.failures(["efficient", "reopens"]) == []


def test_r9_leaving_train_does_not_hide_one_from_the_other_end(site):
    opposing = train(100, *stop(-700, 0), direction=-1, enters_s=75)
    outcome = play(site, train(110, *stop(200, 0)), opposing, duration_s=100)
    assert not warning_at(outcome, 76)
    assert warning_at(outcome, 95)


def test_train_close_behind_another_gets_its_warning(site):
    outcome = play(site, train(90), train(90, enters_s=24))
    assert kept_promise(outcome, arrivals=2)
    assert outcome.score.failures(["efficient", "reopens"]) == []

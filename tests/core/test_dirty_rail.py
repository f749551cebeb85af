"""R6 where a stretch of rail hides some of a train's axles, and the probes show a false end at its edge."""

import pytest

from controller.site.model import Site
from sim.campaign.cases import random_scenario
from sim.judging.trial import simulate
from tests.core.stories import FLAT_OUT, closures, fault, kept_promise, play, stop, train, warning_at, with_probes

pytestmark = pytest.mark.sampled(4)


def dirt(from_m, to_m):
    return fault("lost-shunt", between_m=[from_m, to_m])


@pytest.mark.parametrize("consist", ["railbus", "freight"])
@pytest.mark.parametrize("between_m", [[-70, 70], [-800, -400]])
def test_r6_leaves_on_a_stretch_of_rail_never_open_the_road(site, consist, between_m):
    assert kept_promise(play(site, train(45, {"hold_to_m": -790}, FLAT_OUT, consist=consist), dirt(*between_m)))


@pytest.mark.parametrize("speed_kmh", [40, 100])
def test_r6_head_that_stops_dead_on_dirty_rail_is_taken_to_run_on(double_site, speed_kmh):
    assert kept_promise(play(double_site, train(speed_kmh, consist="freight"), dirt(-810, -430)))


@pytest.mark.parametrize(
    ("consist", "speed_kmh", "powers_m", "from_m", "to_m"),
    [
        ("freight", 72, -1194, -1019, -930),
        ("freight", 30, -800, -740, -510),
        ("passenger", 45, -900, -832, -504),
        ("passenger", 20, -740, -660, -400),
    ],
)
def test_r6_head_hidden_just_before_its_warning_runs_on_from_its_last_true_fix(
    site, consist, speed_kmh, powers_m, from_m, to_m
):
    driver = train(speed_kmh, {"hold_to_m": powers_m}, FLAT_OUT, consist=consist)
    outcome = play(site, driver, dirt(from_m, to_m))
    assert kept_promise(outcome)
    assert outcome.score.reopened


def test_r8_false_head_is_not_a_train_that_has_stopped(site):
    driver = train(86, *stop(-894, 5), FLAT_OUT, consist="passenger")
    outcome = play(site, driver, dirt(-615, -353))
    assert kept_promise(outcome)
    assert len(closures(outcome)) == 1


@pytest.mark.parametrize("consist", ["railbus", "passenger", "freight"])
def test_r6_train_that_starts_from_a_stand_onto_dirty_rail_gets_the_minimum(site, consist):
    assert kept_promise(play(site, train(90, *stop(-450, 10), FLAT_OUT, consist=consist), dirt(-420, -200)))


def test_r6_train_that_stops_with_its_head_on_dirty_rail_keeps_the_road_closed(site):
    outcome = play(site, train(90, *stop(-430, 30), FLAT_OUT, consist="freight"), dirt(-480, -200))
    assert kept_promise(outcome)
    assert len(closures(outcome)) == 1


def test_r6_head_that_runs_onto_dirty_rail_while_the_link_is_down_is_not_believed(site):
    driver = train(30, {"hold_to_m": -820}, FLAT_OUT, consist="freight")
    assert kept_promise(play(site, driver, dirt(-800, -400), fault("link-silent", at_s=66, for_s=11)))


def test_r6_head_that_emerges_beyond_a_probe_is_not_its_mirror_image_drawing_back(site):
    driver = train(83, {"hold_to_m": -828}, FLAT_OUT, direction=-1)
    outcome = play(site, driver, dirt(1081.3, 1023.1), seed=1236)
    assert kept_promise(outcome)
    assert len(closures(outcome)) == 1


@pytest.mark.long
def test_r6_head_is_believed_again_once_it_has_travelled(site):
    outcome = play(site, train(40, *stop(-800, 40), FLAT_OUT), dirt(-1250, -1220))
    assert not any(warning_at(outcome, t_s) for t_s in range(75, 95))
    assert kept_promise(outcome)
    assert outcome.score.faults == {}


@pytest.mark.long
def test_r9_tail_whose_vague_fixes_wander_outwards_is_still_seen_to_pass(site):
    outcome = play(site, train(25.482815, consist="freight", enters_s=14.398524, direction=1), seed=385)
    assert outcome.score.reopened
    assert outcome.score.faults == {}


@pytest.mark.long
def test_r6_tail_that_stands_at_the_end_of_dirty_rail_has_not_passed(double_site):
    assert kept_promise(play(double_site, train(43, consist="passenger"), dirt(-296, 101)))


@pytest.mark.parametrize("seed", [1, 2])
def test_r6_tail_that_jumps_the_road_has_not_passed_though_the_head_is_unseen(double_site, seed):
    blind = fault("probe-missing", "p1-9", "p1-10", "p1-11", at_s=5)
    assert kept_promise(play(double_site, train(125, consist="freight"), dirt(-42, 103), blind, seed=seed))


def test_r6_tail_that_was_last_seen_too_far_back_has_not_passed(double_site):
    """The whole train is on the dirt before its head comes out beyond the road."""
    outcome = simulate(double_site, random_scenario(double_site, "dirty_rail", 5680387))
    assert kept_promise(outcome)
    assert outcome.score.reopened


def test_r6_relays_that_pick_up_faster_than_a_tail_can_run_do_not_show_it_past_the_road(site):
    data = with_probes(site, lambda _: None).model_dump()
    before, road, after = data["tracks"][0]["sections"][4:7]
    before["to_m"], road["from_m"], road["to_m"], after["from_m"] = -100, -100, 100, 100
    outcome = play(Site.model_validate(data), train(90, consist="freight"), dirt(-102, 145))
    assert kept_promise(outcome)
    assert outcome.score.reopened


@pytest.mark.parametrize("seed", [1, 2, 3, 820000])
def test_r6_promise_holds_where_dirty_rail_does_most_harm(site, seed):
    scenario = random_scenario(site, "dirty_rail", seed)
    assert scenario.faults[0].between_m
    assert kept_promise(simulate(site, scenario))


@pytest.mark.parametrize(("speed_kmh", "cleaned_by_m"), [(40, 60), (65, 150)])
def test_r11_dirt_that_the_first_vehicles_wear_off_leaves_a_false_end_that_costs_no_warning(
    site, speed_kmh, cleaned_by_m
):
    """That end stands at the edge for a while, and then follows the head at its speed."""
    speed_mps, due_m = speed_kmh / 3.6, -(speed_kmh * 8.6 + 290)
    worn = [
        dirt(at_m, at_m + 6) | {"for_s": 8 + (1350 + at_m + cleaned_by_m) / speed_mps}
        for at_m in range(round(due_m - cleaned_by_m - 60), round(due_m), 6)
    ]
    assert kept_promise(play(site, train(speed_kmh, {"hold_to_m": due_m}, FLAT_OUT, consist="freight"), *worn))

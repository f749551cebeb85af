"""R11 where one probe's gain drifts, or the rails leak, so that a rolling train seems slower than it is."""

import pytest

from bench._marks import outrun
from bench.drift import (
    ahead,
    behind,
    creeping,
    falling,
    hidden,
    leaking,
    poorly,
    site_for,
    stepping,
    suddenly,
    warning_if_killed_s,
    when_due,
)
from controller.circuit.network import Shunt
from controller.loading import load_site
from controller.sensing.edge import Edge
from controller.sensing.gain import Gain
from controller.sensing.inversion import Place
from controller.sensing.leak import Leak
from controller.sensing.mirror import Mirror
from controller.sensing.odometer import Odometer
from controller.sensing.reckoning import Reckoning
from controller.sensing.slip import Slip
from sim.bundled import CONFIGS
from sim.campaign.cases import random_scenario
from sim.judging.trial import simulate
from sim.plant.scenario import Scenario
from tests.core.stories import FLAT_OUT, changed, fault, kept_promise, play, stop, train, wagons

SINGLE, CODED, COMPENSATED = (
    load_site(CONFIGS / f"sites/{name}-track.toml") for name in ("single", "coded", "compensated")
)


def gain_step(probe, from_s, to_s, per_minute):
    """A drift, and another that stops it."""
    return [
        fault("probe-drift", probe, at_s=at_s, amount=by) for at_s, by in ((from_s, per_minute), (to_s, -per_minute))
    ]


@pytest.mark.parametrize(
    ("runner", "drift", "seed", "mend"),
    [
        pytest.param(train(45, {"hold_to_m": -1290}, FLAT_OUT), ("a5", 12, 0.8), 1, "note", id="the probe that leads"),
        pytest.param(
            train(45.5, {"hold_to_m": -1000}, FLAT_OUT),
            ("a4", 29.2, 0.8),
            22,
            "step_back",
            id="the next, before it takes over",
        ),
    ],
)
def test_r11_no_mark_falls_behind_the_train(monkeypatch, runner, drift, seed, mend):
    probe, at_s, per_minute = drift
    actors = {
        "trains": [runner | {"consist": "freight"}],
        "faults": [fault("probe-drift", probe, at_s=at_s, amount=per_minute)],
    }
    scenario = Scenario.model_validate(actors | {"seed": seed, "duration_s": round(at_s + 12)})
    assert max(outrun(SINGLE, scenario)) <= 0
    monkeypatch.setattr(Slip, mend, lambda *_: None)
    assert max(outrun(SINGLE, scenario)) > 0


@pytest.mark.parametrize(
    ("site", "story", "seed"),
    [
        pytest.param(SINGLE, hidden, 2, id="rain sets in as dirt hides the head"),
        pytest.param(CODED, hidden, 54, id="a lone probe, just inside the joint"),
        pytest.param(SINGLE, behind, 30, id="the tail is lost and found"),
        pytest.param(SINGLE, behind, 185, id="rain hides the tail's slip"),
        pytest.param(SINGLE, creeping, 1, id="the drift just holds a creeping tail still"),
        pytest.param(COMPENSATED, ahead, 19, id="on clean rail"),
    ],
)
@pytest.mark.sampled(2)
def test_r11_no_mark_is_outrun_in_the_benchmarks_stories(site, story, seed):
    assert outrun(site, story(site, seed)).flat_out_m <= 0


def test_r11_train_that_a_probe_reads_too_near_is_not_taken_for_a_slower_one(monkeypatch):
    assert outrun(SINGLE, falling(SINGLE, 24)).flat_out_m <= 0
    monkeypatch.setattr(Gain, "shrinkage", lambda *_: 0)
    assert outrun(SINGLE, falling(SINGLE, 24)).flat_out_s > 2


def test_r11_gain_that_falls_on_clean_rail_costs_no_warning():
    assert kept_promise(simulate(SINGLE, falling(SINGLE, 52).model_copy(update={"duration_s": 94})))


def test_r11_gain_may_have_fallen_during_an_outage():
    """The train then stops, so that the road opens again."""
    falls = gain_step("a4", 38.6, 39.6, -10.8)
    actors = train(36, *stop(-930, 5), FLAT_OUT, consist="railbus", enters_s=6), *falls
    outage = fault("link-silent", at_s=38.6, for_s=2.5)
    assert kept_promise(play(SINGLE, *actors, outage, seed=13, duration_s=117, conditions={"ballast_ohm_km": 5}))


def test_r11_rusty_train_can_hide_a_greater_fall_of_gain():
    """The fall takes its share of the feed's resistance off the train's, which then looks clean."""
    falls = gain_step("a4", 46.3, 48.63, -10.8)
    actors = train(36, *stop(-925, 5), FLAT_OUT, consist="railbus", enters_s=12, axle_ohm=0.4), *falls
    outage = fault("link-silent", at_s=46.3, for_s=2.6)
    assert kept_promise(play(SINGLE, *actors, outage, seed=9, duration_s=125, conditions={"ballast_ohm_km": 5}))


def test_r11_gain_that_falls_just_before_a_train_enters_costs_no_warning():
    site = changed(COMPENSATED, trains={"max_accel_mps2": 0.3})
    faults = [*gain_step("a5", 5, 6.745, -8.7), fault("probe-missing", "a5", at_s=4.95, for_s=0.94)]
    runner = train(116.5, {"hold_to_m": -1098}, FLAT_OUT, consist="multiple-unit", enters_s=8)
    story = {"trains": [runner], "faults": faults, "seed": 86, "duration_s": 20, "conditions": {"ballast_ohm_km": 30}}
    assert outrun(site, Scenario.model_validate(story)).flat_out_m <= 0


def test_r11_head_that_is_found_again_too_far_on_shows_that_the_gain_fell(monkeypatch):
    assert outrun(COMPENSATED, stepping(COMPENSATED, 113)).flat_out_m <= 0
    monkeypatch.setattr(Edge, "note_leap", lambda *_: 0)
    assert outrun(COMPENSATED, stepping(COMPENSATED, 113)).flat_out_s > 1


def test_r11_exception_is_a_small_fall_of_gain_before_the_probe_leads():
    """docs/safety.md cites this and the next two."""
    site = changed(COMPENSATED, trains={"max_accel_mps2": 0.3})
    assert 1 < outrun(site, stepping(site, 357)).flat_out_s < 1.15


@pytest.mark.parametrize("accepted", [False, True])
def test_r11_poor_shunt_at_a_termination_makes_a_mark_late_only_by_name(accepted):
    site = changed(load_site(CONFIGS / "sites/terminated-track.toml"), trains={"accept_unchecked_gain": accepted})
    story = {"trains": [train(40.1, axle_ohm=0.2)], "seed": 24, "duration_s": 30, "conditions": {"ballast_ohm_km": 10}}
    late_s = outrun(site, Scenario.model_validate(story), every=True).flat_out_s
    assert 1 < late_s < 1.15 if accepted else late_s < 0


@pytest.mark.long
def test_gap_in_the_readings_costs_road_time():
    gaps = [], [fault("probe-missing", at_s=16, for_s=2.6)]
    assert [round(play(SINGLE, train(45), *gap, seed=1).score.warnings_s[0]) for gap in gaps] == [60, 85]


def test_r11_train_that_comes_up_to_a_leak_is_not_taken_for_a_slower_one(monkeypatch):
    assert outrun(SINGLE, leaking(SINGLE, 48)).flat_out_m <= 0
    monkeypatch.setattr(Leak, "see", lambda *_: None)
    assert outrun(SINGLE, leaking(SINGLE, 48)).flat_out_s > 2


@pytest.mark.parametrize(
    ("name", "story", "seed", "limit_s"),
    [
        ("single-track", leaking, 20348, 0),
        ("compensated-track", leaking, 20507, 0),
        ("compensated-track", suddenly, 30131, 0.5),
    ],
)
def test_r11_leak_that_falls_just_ahead_of_a_train_is_seen_as_the_next_probe_takes_over(name, story, seed, limit_s):
    site = site_for(name, story)
    assert outrun(site, story(site, seed), every=True).flat_out_s < limit_s


def late_m(name, seed):
    site = site_for(name, poorly)
    return outrun(site, poorly(site, seed)).flat_out_m


@pytest.mark.parametrize(
    "seed", [pytest.param(21, id="noise"), pytest.param(22, id="interference"), pytest.param(19, id="gaps")]
)
@pytest.mark.sampled(3)
def test_r11_lone_probe_cannot_lose_ground_unseen_while_the_count_is_poor(monkeypatch, seed):
    assert late_m("coded-track", seed) <= 0
    monkeypatch.setattr(Reckoning, "reckoned", lambda _, fix, *__, **___: fix)
    assert late_m("coded-track", seed) > 10


def test_r11_no_mark_is_outrun_when_a_drifted_probe_takes_over():
    assert late_m("single-track", 99) <= 0
    runner = train(45.5, {"hold_to_m": -1000}, FLAT_OUT, consist="freight")
    story = {"trains": [runner], "faults": [fault("probe-drift", "a4", at_s=29.2, amount=1.28)]}
    assert max(outrun(SINGLE, Scenario.model_validate(story | {"seed": 22, "duration_s": 41}))) <= 0


def test_r11_one_noisy_fix_does_not_hide_the_step_when_a_drifted_probe_takes_over():
    def place(at_m, scatter_m):
        return Place(Shunt(at_m, 0.02, 0.02), scatter_m, 1.0, 0.005, (), 0.005)

    edge = Edge(0, 1, place(-1100, 1), 0, Odometer(0, trusts_gain=False), road_m=0)
    for step in range(1, 41):
        edge.follow(step / 10, place(-1100 + step, 1), 0)
    edge.follow(4.1, place(-1059 - 10, 8), 1)
    assert edge.odometer.slip.behind_m == 0
    for step in range(42, 58):
        edge.follow(step / 10, place(-1100 + step - 20, 8), 1)
    assert 10 < edge.odometer.slip.behind_m < 20


@pytest.mark.long
def test_r11_probe_that_a_head_has_passed_does_not_read_it_as_drawing_back(monkeypatch):
    """The next probe has drifted, and does not object. The step at that hand-over is hidden too."""
    monkeypatch.setattr("controller.sensing.edge._STEP_S", 0)
    assert late_m("sparse-track", 19) <= 0
    monkeypatch.setattr(Mirror, "has_room", lambda *_: False)
    monkeypatch.setattr(Mirror, "is_harmless", lambda *_: True)
    assert late_m("sparse-track", 19) > 100


def test_r11_step_in_a_lone_probes_gain_just_after_entry_is_owed_too():
    site = changed(CODED, trains={"max_speed_kmh": 70})
    steps = gain_step("a", 8.1, 8.4, 11.6)
    actors = {"trains": [train(66, {"hold_to_m": -640}, FLAT_OUT, **wagons(4))], "faults": steps}
    story = Scenario.model_validate(actors | {"seed": 5, "duration_s": 60, "conditions": {"ballast_ohm_km": 30}})
    assert outrun(site, story).flat_out_m <= 0


def test_train_that_turns_back_under_a_lone_probe_is_not_lost_for_a_restart():
    runner = train(40, *stop(-1000, 10), {"to_kmh": -40}, **wagons(4))
    assert play(CODED, runner, restarts=[{"at_s": 25}], duration_s=150).score.reopened


def test_r11_drift_and_a_controller_that_dies_just_as_the_warning_is_due_cost_none_of_it():
    story = when_due(COMPENSATED, 5)
    (alive_s,) = simulate(COMPENSATED, story).score.warnings_s
    assert COMPENSATED.warning.minimum_s <= warning_if_killed_s(COMPENSATED, story) < alive_s - 0.5


def test_r11_lone_probe_that_drifts_on_clean_rail_costs_no_warning():
    runner = train(65, {"hold_to_m": -1200}, FLAT_OUT, consist="freight")
    assert kept_promise(play(CODED, runner, fault("probe-drift", "a", at_s=20, amount=0.3), duration_s=66))


def test_r11_lone_probe_that_drifts_slowly_costs_no_warning_on_a_slow_line():
    site = changed(CODED, trains={"max_speed_kmh": 50})
    runner = train(36, {"hold_to_m": -430}, FLAT_OUT, **wagons(4))
    drift = fault("probe-drift", "a", at_s=6, amount=0.14)
    assert kept_promise(play(site, runner, drift, seed=5416, conditions={"ballast_ohm_km": 30}, duration_s=143))


def test_r11_last_mark_before_dirt_hides_the_head_allows_for_the_drift():
    scenario = random_scenario(COMPENSATED, "drift_on_dirt", 4370019)
    assert kept_promise(simulate(COMPENSATED, scenario))


@pytest.mark.parametrize(("speed_kmh", "per_minute"), [(14, -0.4), (20, -1.2)])
@pytest.mark.sampled(2)
def test_r11_tail_that_a_drift_holds_still_does_not_bear_out_a_false_head(speed_kmh, per_minute):
    """It slows from 10 m/s, crawls onto dirt and takes power. The probe behind it begins to drift just before."""
    speed_mps, edge_m = speed_kmh / 3.6, -660
    brakes_m = edge_m - 10 * speed_mps - (100 - speed_mps**2)
    at_s = 8 + (brakes_m + 1350) / 10 + (10 - speed_mps) / 0.5 + 10
    plan = {"hold_to_m": brakes_m}, {"to_kmh": speed_kmh}, {"hold_to_m": edge_m + 4 * speed_mps}, FLAT_OUT
    dirt = fault("lost-shunt", between_m=[edge_m, edge_m + 150])
    drift = fault("probe-drift", "a5", at_s=at_s - 1, amount=per_minute)
    runner = train(36, *plan, **wagons(12))
    assert kept_promise(play(SINGLE, runner, dirt, drift, seed=1, duration_s=round(at_s + 52)))


@pytest.mark.parametrize(
    ("count", "brakes_m", "speed_kmh", "powers_m", "between_m", "drift", "seed", "conditions"),
    [
        pytest.param(
            *(6, -702.1, 10.5, -582.2, [-585, -514], (77, -2.583), 27),
            {"ballast_ohm_km": 30, "noise": 0.001, "scan_hz": 2},
            id="too few readings show the slip",
        ),
        pytest.param(
            *(4, -746.1, 14.5, -623, [-624, -581], (68.6, -0.948), 1011),
            {"ballast_ohm_km": 5, "outliers": 0.06},
            id="the drift only hides that it speeds up",
        ),
    ],
)
def test_r11_poor_count_does_not_excuse_a_tail(
    count, brakes_m, speed_kmh, powers_m, between_m, drift, seed, conditions
):
    plan = {"hold_to_m": brakes_m}, {"to_kmh": speed_kmh, "rate_mps2": 1}, {"hold_to_m": powers_m}, FLAT_OUT
    runner = train(50.4, *plan, **wagons(count))
    faults = fault("lost-shunt", between_m=between_m), fault("probe-drift", "a4", at_s=drift[0], amount=drift[1])
    assert kept_promise(play(SINGLE, runner, *faults, seed=seed, conditions=conditions, duration_s=120))

"""Joints, bonds, terminating shunts and capacitors, with probes only at the road; and what no site file says."""

import json

import numpy as np
import pytest

from controller.circuit.layout import Layout
from controller.circuit.network import Shunt
from controller.core.crossing import Crossing
from controller.core.memory import Memory
from controller.loading import load_site
from controller.sensing.calibration import Calibration
from controller.sensing.fitting import Evidence, Obstacle
from controller.sensing.inversion import Inverter, Sample
from controller.site.model import Site
from controller.site.rules import problems
from sim.bundled import CONFIGS
from sim.campaign.layouts import fitted_site
from sim.judging.scoring import summarise
from tests.core.stories import FLAT_OUT, changed, fault, kept_promise, play, stop, train, warning_at
from tests.parts import CROSSING_SIM, ROOT, run

pytestmark = pytest.mark.sampled(2)

CODED, TERMINATED = (load_site(CONFIGS / f"sites/{name}-track.toml") for name in ("coded", "terminated"))
DAMP = {"ballast_ohm_km": 4, "ballast_every_m": 200}


def on_track(site, **keys):
    data = site.model_dump()
    return Site.model_validate(data | {"tracks": [data["tracks"][0] | keys]})


def replayed(site, outcome):
    crossing = Crossing(site, 0)
    for record in outcome.records:
        crossing.step(record.t_s, record.data)
    return crossing


def test_random_fitted_layouts_are_valid_and_of_every_kind():
    sites = [fitted_site(seed) for seed in range(100)]
    assert [site.id for site in sites if problems(site)] == []
    kinds = {(bool(track.joints_m), len(track.probes) > 2) for site in sites for track in site.tracks}
    assert kinds == {(True, False), (False, False), (False, True)}


@pytest.mark.parametrize("site", [CODED, TERMINATED], ids=["coded", "terminated"])
def test_first_train_is_placed_and_warned_for_though_the_rails_are_a_fifth_below_the_table(site):
    runner = train(45, {"hold_to_m": -700}, FLAT_OUT)
    outcome = play(site, runner, conditions=DAMP | {"rail_scale": 0.8}, duration_s=110)
    figures = summarise([outcome.score])
    assert kept_promise(outcome)
    assert not outcome.score.faults
    assert figures.position_p95_m < 30
    assert figures.within_3_sigma > 0.95


def test_dirt_that_hides_the_first_train_at_the_joint_widens_sigma_and_does_not_spoil_the_scale_for_the_next():
    """It shows first 200 m inside, which reads as rails of less impedance."""
    dirt = fault("lost-shunt", between_m=[-1410, -1200], for_s=60)
    outcome = play(CODED, train(110, consist="locomotive"), train(110, enters_s=115), dirt, conditions=DAMP)
    assert kept_promise(outcome, arrivals=2)
    errors_m, sigmas_m = outcome.score.position_errors_m, outcome.score.sigmas_m
    assert np.mean(errors_m[np.isfinite(errors_m)] < 3.5 * sigmas_m[np.isfinite(errors_m)]) > 0.95
    assert np.percentile(errors_m[-250:], 95) < 25


def test_leads_are_learned_from_a_passage_and_kept_across_a_restart():
    outcome = play(CODED, train(110), conditions=DAMP | {"leads_uh": 25}, duration_s=70)
    learned = Memory.model_validate_json(replayed(CODED, outcome).memory().model_dump_json()).calibration["1"]
    calibration = Calibration(Layout(CODED, CODED.tracks[0]))
    calibration.recall(learned)
    assert calibration.belief.mean[calibration.layout.slots.lead] == pytest.approx([25, 25], abs=7)


@pytest.mark.parametrize("version", [1, 2])
def test_calibration_of_an_older_saved_state_is_kept_and_the_new_unknowns_start_afresh(version):
    folder = ROOT / "tests/data/state-format-1"
    site, saved = load_site(folder / "site.toml"), json.loads((folder / "state.json").read_text().splitlines()[0])
    old = Memory.model_validate(saved | {"format": version}).calibration["1"]
    calibration, cold = (Calibration(Layout(site, site.tracks[0])) for _ in range(2))
    calibration.recall(old)
    at, (mean, covariance) = calibration.layout.slots, calibration.belief
    assert len(old.mean) == at.lead.start
    assert mean[at.rail_r.start : at.phase.stop].tolist() == old.mean[at.rail_r.start : at.phase.stop]
    assert mean[at.rail_x].any()
    assert np.array_equal(covariance[at.lead, at.lead], cold.belief.covariance[at.lead, at.lead])


def test_of_two_places_that_fit_one_reading_the_nearer_is_given():
    """With capacitors on dry ballast and rails of little loss, the reading comes round every half wavelength."""
    probes = [{"id": "e", "at_m": 25, "feed": "four-wire", "frequencies_hz": [2300]}]
    capacitors = [{"at_m": -940, "to_m": -40, "every_m": 60, "uf": 25}]
    rails = {"impedance": [{"hz": 2300, "ohm_per_km": 19, "degrees": 89.9}]}
    site = changed(on_track(TERMINATED, probes=probes, across=capacitors), rails=rails)
    calibration = Calibration(Layout(site, site.tracks[0]))
    calibration.belief.mean[calibration.layout.slots.ballast] = 0.001
    calibration.belief.covariance[:] = 0
    calibration.expect_shunt(Shunt(-600, 0.02, 0.02))
    read = calibration.sight.expect(0, 1, Shunt(-600, 0.02, 0.02), None).ohm
    inverter = Inverter(calibration, 1, [Sample(0, read, 0.02)], None)
    assert inverter.search(-700, -500).shunt.at_m == pytest.approx(-600, abs=10)
    assert inverter.search(-960, 20).shunt.at_m > -450


@pytest.mark.parametrize(
    ("site", "kind", "struck", "alarm"),
    [
        (CODED, "joint-failed", "X", "joint-failed A"),
        (CODED, "joint-failed", "B", "joint-failed B"),
        (CODED, "part-open", "A", "part-open A"),
    ],
)
def test_failed_joint_or_open_part_is_survived_and_named(site, kind, struck, alarm):
    runner = train(70, {"hold_to_m": -900}, FLAT_OUT) if struck != "X" else train(70)
    runner |= {"enters_s": 18}
    outcome = play(site, runner, fault(kind, struck, at_s=4), conditions=DAMP, seed=2, duration_s=110)
    assert kept_promise(outcome)
    assert list(outcome.score.faults) == [alarm]


@pytest.mark.parametrize("accepted", [False, True])
def test_r8_standing_train_with_no_probe_behind_it_keeps_the_road_closed_unless_the_site_accepts_it(accepted):
    site = changed(TERMINATED, trains={"accept_standing_head": accepted})
    outcome = play(site, train(80, *stop(-450, 40), FLAT_OUT), conditions=DAMP, duration_s=135)
    assert kept_promise(outcome)
    assert warning_at(outcome, 70) is not accepted


def test_r2_each_side_is_warned_for_at_its_own_line_speed(site):
    slow_from_below = on_track(site, max_speed_kmh=[60, 120], probes=site.model_dump()["tracks"][0]["probes"])
    runs = [
        play(slow_from_below, train(55, direction=way), conditions={"scan_hz": 5}, duration_s=105) for way in (1, -1)
    ]
    (slow_s,), (fast_s,) = (outcome.score.warnings_s for outcome in runs)
    assert 35 <= slow_s < 38 < 47 < fast_s


def test_train_above_its_sides_line_speed_raises_an_alarm(site):
    outcome = play(on_track(site, max_speed_kmh=[60, 120]), train(100), duration_s=30)
    assert list(outcome.score.faults) == ["envelope-exceeded 1"]


def test_r11_dirt_over_the_road_does_not_open_it_under_the_tail(site):
    """Its relays pick up in the usual order, so only the probes can tell."""
    dirt = fault("lost-shunt", between_m=[-41.8, 35.3])
    assert kept_promise(play(site, train(120, consist="freight", direction=-1), dirt, seed=1741886, duration_s=66))


@pytest.mark.parametrize("site", [CODED, TERMINATED], ids=["coded", "terminated"])
def test_trains_on_both_sides_of_a_short_road_section_are_not_taken_for_one(site):
    outcome = play(site, train(90), train(90, enters_s=72), conditions=DAMP | {"scan_hz": 5})
    assert kept_promise(outcome, arrivals=2)
    assert (outcome.score.faults, outcome.score.reopened) == ({}, True)


@pytest.mark.parametrize(("dirt_m", "axle_ohm", "seed"), [(260, None, 3), (220, None, 1), (300, 1.0, 1)])
def test_r11_first_train_that_comes_out_of_dirt_beyond_the_joint_is_not_taken_to_be_at_it(dirt_m, axle_ohm, seed):
    dirt, runner = (
        fault("lost-shunt", between_m=[-1410, dirt_m - 1400]),
        train(120, consist="locomotive", axle_ohm=axle_ohm),
    )
    (arrival,) = play(CODED, runner, dirt, conditions=DAMP, seed=seed, duration_s=54).score.arrivals
    assert arrival.warning_s >= arrival.owed_s["R11"]


@pytest.mark.long
def test_calibration_of_rough_and_noisy_track_does_not_walk_away_while_it_is_clear(site):
    outcome = play(site, conditions={"noise": 0.01, "rail_spread": 0.08, "scan_hz": 1.5}, duration_s=500)
    calibration = replayed(site, outcome).tracks[0].estimator.calibration
    mean, at = calibration.belief.mean, calibration.layout.slots
    assert np.abs(mean[at.section_x]).max() < 0.1
    assert np.abs(mean[at.rail_x]).max() < 0.1


def test_one_lesson_from_a_poor_axle_does_not_overturn_the_scale_but_two_running_do():
    calibration = (
        replayed(CODED, play(CODED, train(120), conditions=DAMP, duration_s=25)).tracks[0].estimator.calibration
    )
    at_joint = Shunt(-1397, 0.02, 0.02)
    further = np.array([1.2 * calibration.sight.expect(1, 1, at_joint, None).ohm])
    lesson = Evidence([1], further, np.array([0.003]), np.zeros(1), [Obstacle(at_joint, 3, 0, known=True)])
    scales = []
    for _ in range(3):
        scales.append(calibration.belief.mean[calibration.layout.slots.section_x][0])
        calibration.teach(lesson, 0)
    assert scales[0] == scales[1] < scales[2]


def test_tail_on_the_side_that_no_joint_has_shown_is_doubted_and_leaves_without_being_lost():
    done = run(*CROSSING_SIM, "run", "coded-track", "random:hard_track", "--seed", 2320097)
    assert "rails below the table" in done.stdout
    assert done.returncode == 0, done.stdout

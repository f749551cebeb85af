"""The scoring can fail a controller, and the rivals are what they claim to be."""

import csv

import numpy as np
import pytest

from controller.loading import load_site
from hardware.capture import Record, read_capture
from sim.judging.published import published_method
from sim.judging.scoring import Observer, score
from sim.judging.spells import changes_of, sampled, warnings_s
from sim.judging.yardsticks import approaches, distance_over_speed, fixed_distance, ideal
from sim.plant.scenario import Scenario
from sim.plant.truth import STEP_S, Truth, read_truth
from sim.plant.world import World

T_S = np.arange(0, 100, STEP_S)
# Its head reaches the road at 70 s, and its tail clears it at 73.1 s.
TRAIN = Truth("1", T_S, 20 * T_S - 1406, 20 * T_S - 1456, np.full(len(T_S), 20.0))


def shunt(ohm, **keys):
    """A train that is one steady shunt: many axles at one place, whose changes of contact average out."""
    return {"speed_kmh": 60, "vehicles": [{"length_m": 1, "axles_m": [0] * 32}], "axle_ohm": 32 * ohm} | keys


def judged(site, changes, told=lambda t_s: [], alarms=(), truth=TRAIN):
    seen = Observer(site)
    for t_s, warning in changes:
        seen.message(t_s, "command", {"warning": warning})
    for t_s in range(100):
        seen.message(t_s, "trains", {"trains": told(t_s)})
    seen.message(1, "alarms", {"alarms": [{"code": "x", "subject": "y", "level": level} for level in alarms]})
    return score(site, [truth], seen, 100)


@pytest.mark.parametrize(
    ("changes", "warning_s"),
    [
        ([(35, True), (75, False)], 35),
        ([(40.1, True), (75, False)], 29.9),
        ([(20, True), (50, False), (50.01, True), (75, False)], 19.99),
        ([(20, True), (72, False)], 0),
        ([(20, True), (71, False), (71.01, True), (75, False)], 0),
        ([(0, False)], 0),
        ([], 0),
    ],
)
def test_warning_time_is_unbroken_and_lasts_under_the_train(site, changes, warning_s):
    result = judged(site, changes)
    assert result.warnings_s == [pytest.approx(warning_s)]
    assert bool(result.failures([])) == (warning_s < 30)


def test_road_must_not_open_under_a_train_that_starts_on_it(site):
    truth = Truth("1", T_S, T_S, T_S - 20, np.ones(len(T_S)))
    assert judged(site, [(0, True), (10, False)], truth=truth).failures([])
    assert not judged(site, [(0, True), (30, False)], truth=truth).failures([])


def test_each_expectation_can_fail(site):
    good = [(0, True), (2, False), (35, True), (75, False)]
    assert judged(site, good).closed_s == pytest.approx(40)
    assert judged(site, good, alarms=["notice"]).failures(["efficient", "reopens"]) == []
    assert judged(site, good[:3]).failures(["reopens"]) == ["the road did not reopen"]
    assert judged(site, good, alarms=["notice"]).failures(["alarm"]) == ["no alarm was raised"]
    assert judged(site, good, alarms=["fault"]).failures(["efficient"]) == ["false alarm: x y"]
    assert judged(site, good, alarms=["fault"]).failures(["quiet"]) == ["false alarm: x y"]


def spells(*times_s):
    """On from the start, and then off and on by turns."""
    return [(t_s, k % 2 == 0) for k, t_s in enumerate((0, *times_s))]


@pytest.mark.parametrize(
    ("times_s", "steady", "once"),
    [
        ((2, 35, 75), True, True),
        ((2, 5, 95), True, True),
        ((75,), True, True),
        ((2, 15, 20, 30, 75), True, False),
        ((2, 15, 20, 29.9, 75), False, False),
        ((20, 25, 75), False, False),
        ((2, 35, 75, 90), True, False),
    ],
)
def test_openings_count_but_for_those_of_start_up_and_the_end(site, times_s, steady, once):
    result = judged(site, spells(*times_s))
    assert (not result.failures(["steady"]), not result.failures(["once"])) == (steady, once)


def starting_at(start_s, from_m):
    moving_s = np.maximum(T_S - start_s, 0)
    head_m = from_m + 0.1 * moving_s**2
    return Truth("1", T_S, head_m, head_m - 50, 0.2 * moving_s)


@pytest.mark.parametrize(
    ("truth", "excused"),
    [
        pytest.param(TRAIN, False, id="steady"),
        pytest.param(starting_at(22, -300), True, id="starts after the opening"),
        pytest.param(starting_at(10, -300), False, id="had started"),
        pytest.param(starting_at(30, -300), False, id="starts after the closing"),
        pytest.param(starting_at(22, -3000), False, id="starts far away"),
        pytest.param(Truth("1", T_S, 20 * T_S - 1800, 20 * T_S - 1850, TRAIN.speed_mps), True, id="enters"),
    ],
)
def test_short_opening_is_a_flicker_unless_a_train_did_something_new(site, truth, excused):
    result = judged(site, spells(2, 15, 20, 25), truth=truth)
    assert result.unmet(["no-flicker"]) == ([] if excused else ["the road opened for 5.0 s at 20.0 s"])


@pytest.mark.parametrize(("copies", "error_m"), [(1, 3), (0, np.inf), (2, np.inf)])
def test_missing_or_doubled_train_is_an_infinite_error(site, copies, error_m):
    def told(t_s):
        return [{"track": "1", "head_m": 20 * t_s - 1403, "speed_mps": 20, "sigma_m": 1}] * copies

    errors_m = judged(site, [], told).position_errors_m
    assert errors_m == pytest.approx(np.full(59, error_m))


def test_yardsticks_agree_with_the_reference_figures(data):
    with (data / "captures/index.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["ideal_closed_s"]]
    assert len(rows) > 20
    for row in rows:
        site, stem = load_site(data / "sites" / row["site"]), data / "captures" / row["name"]
        seen, records = Observer(site), list(read_capture(stem.with_suffix(".capture.gz")))
        for record in records:
            seen.line(record.t_s, record.data)
        result = score(site, read_truth(stem.with_suffix(".truth.csv.gz")), seen, records[-1].t_s)
        expected = float(row["ideal_closed_s"]), float(row["fixed_closed_s"])
        assert (result.ideal_s, result.fixed_s) == pytest.approx(expected, abs=0.5), row["name"]


def rival_warnings_s(site, train, **keys):
    """The one passage's warning time from each rival."""
    world = World(site, Scenario.model_validate({"trains": [train]} | keys))
    records, seen = [Record(sent.t_s, sent.line) for sent in world.lines()], Observer(site)
    for record in records:
        seen.line(record.t_s, record.data)
    t_s = np.arange(0, world.duration_s, STEP_S)
    trains, road = approaches(site, world.truths(), t_s), sampled(seen.road_changes, t_s)
    masks = {rule.__name__: rule(site, trains, road) for rule in (ideal, fixed_distance, distance_over_speed)}
    masks["published"] = published_method(world, records, t_s, road)
    assert not any(mask[-300:].any() for mask in masks.values()), "a rival warns for a train that is leaving"
    return {name: warnings_s(changes_of(mask, t_s), trains, t_s)[0] for name, mask in masks.items()}


def test_distance_over_speed_is_exact_for_a_steady_train_and_caught_out_by_one_that_accelerates(site):
    steady = rival_warnings_s(site, {"speed_kmh": 60})
    assert (steady["distance_over_speed"], steady["fixed_distance"]) == pytest.approx((35, 70), abs=0.15)
    hard = rival_warnings_s(site, {"speed_kmh": 40, "plan": [{"hold_to_m": -700}, {"flat_out": True}]})
    assert hard["distance_over_speed"] < 27
    assert hard["ideal"] == pytest.approx(30, abs=0.15)


@pytest.mark.parametrize("direction", [1, -1])
def test_published_method_is_right_for_the_shunt_it_was_calibrated_with(site, double_site, direction):
    train = shunt(0.06, direction=direction)
    for where in (site, double_site):
        got = rival_warnings_s(where, train, conditions={"rail_scale": 0.8})
        assert got["ideal"] <= got["published"] < got["ideal"] + 6


def test_published_method_is_not_thrown_by_wild_readings(site):
    train = shunt(0.06, speed_kmh=100)
    for seed in range(6):
        assert rival_warnings_s(site, train, seed=seed, conditions={"outliers": 0.1})["published"] >= 30


def test_published_method_reads_clean_wheels_as_nearer_and_rusty_ones_as_farther(site):
    clean, standard, rusty = (rival_warnings_s(site, shunt(ohm))["published"] for ohm in (0.005, 0.06, 0.15))
    assert clean > standard > rusty


def test_published_method_falls_back_on_its_relays(site):
    got = rival_warnings_s(site, {"speed_kmh": 119}, faults=[{"kind": "probe-missing"}])
    assert got["published"] >= site.warning.target_s

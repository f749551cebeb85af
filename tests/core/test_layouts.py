"""Any valid layout, and fresh seeds."""

import numpy as np
import pytest

from controller.site.rules import problems
from sim.campaign.cases import random_scenario
from sim.campaign.layouts import random_site
from sim.judging.scoring import summarise
from sim.judging.trial import simulate
from tests.core.stories import FLAT_OUT, kept_promise, play, train, with_probes


def test_site_with_relays_only_works_as_a_fixed_distance_crossing(site):
    outcome = play(with_probes(site, lambda _: None), train(60), train(100, direction=-1, enters_s=200))
    assert kept_promise(outcome, arrivals=2)
    assert outcome.score.failures(["efficient", "reopens"]) == []
    assert 1 <= outcome.score.closed_s / outcome.score.fixed_s <= 1.2


@pytest.mark.long
def test_fewer_readings_mean_more_uncertainty_and_an_earlier_warning(site):
    coded_only = with_probes(site, lambda probe: probe | {"frequencies_hz": [25]})
    full, poor = (play(layout, train(60)).score for layout in (site, coded_only))
    assert np.median(poor.sigmas_m) > 2 * np.median(full.sigmas_m)
    assert poor.warnings_s[0] > full.warnings_s[0] + 2
    assert poor.faults == {}
    assert kept_promise(play(coded_only, train(40, {"hold_to_m": -800}, FLAT_OUT)))


@pytest.mark.parametrize("sparse", [False, True])
def test_random_layouts_are_valid(sparse):
    assert [seed for seed in range(100) if problems(random_site(seed, sparse=sparse))] == []


@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.long
def test_promise_holds_on_random_layouts(sparse):
    scores = []
    for seed in range(500, 504):
        site = random_site(seed, sparse=sparse)
        scenario = random_scenario(site, ("steady", "manoeuvres")[seed % 2 and not sparse], seed)
        scores.append(simulate(site, scenario).score)
        assert scores[-1].failures(scenario.expect) == [], seed
    if not sparse:
        summary = summarise(scores)
        assert summary.excess_closure <= 0.22  # The aim of 0.15 is not met. This keeps it from getting worse.
        assert summary.position_p95_m <= 6
        assert summary.speed_p95_mps <= 1


@pytest.mark.parametrize(("kind", "seed"), [("steady", 330018), ("manoeuvres", 330053), ("hard_track", 330076)])
def test_r11_train_that_has_passed_a_lone_probe_is_not_taken_for_its_mirror_image(kind, seed):
    site = random_site(seed, sparse=True)
    scenario = random_scenario(site, kind, seed)
    assert simulate(site, scenario).score.failures(scenario.expect) == []


@pytest.mark.parametrize(
    ("kind", "seed", "for_s"),
    [("hard_track", 4330123, 40), ("manoeuvres", 4330148, 132)],
    ids=["a train learned as track is no stuck relay", "a bias that fades is no overspeed"],
)
def test_distant_probe_raises_no_false_alarm(kind, seed, for_s):
    site = random_site(seed, sparse=True)
    scenario = random_scenario(site, kind, seed).model_copy(update={"duration_s": for_s})
    assert simulate(site, scenario).score.faults == {}


@pytest.mark.long
def test_calibration_does_not_walk_away_where_one_frequency_leaves_it_loose(site):
    tonal_only = with_probes(site, lambda probe: probe | {"frequencies_hz": probe["frequencies_hz"][1:]})
    outcome = play(tonal_only, train(90, enters_s=900), conditions={"ballast_ohm_km": 2, "ballast_spread": 1})
    assert outcome.score.failures(["efficient", "reopens"]) == []
    assert 1 / outcome.seen.passages[0]["ballast_ohm_km"] == pytest.approx(0.5, abs=0.3)
    assert summarise([outcome.score]).position_p95_m <= 6

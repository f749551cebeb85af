import numpy as np
import pytest

from sim.plant.roughness import Spells, as_built
from sim.plant.scenario import Conditions, Scenario, TrainPlan
from sim.plant.world import World

ROUGH = {
    "ballast_every_m": 200,
    "rail_spread": 0.08,
    "plan_error_m": 10,
    "leads_uh": 20,
    "axle_uh": 1.5,
    "leaks": 2,
    "contact_wander": 3,
    "flicker": 0.3,
    "wandering_noise": 0.003,
    "noise_ohm": 0.5,
    "interference_ohm": 0.02,
}


def lines(site, **conditions):
    train = TrainPlan(speed_kmh=50, start_m=-600, consist="locomotive")
    scenario = Scenario(conditions=Conditions(**conditions), trains=[train], duration_s=2)
    return [sent.line for sent in World(site, scenario).lines()]


@pytest.mark.parametrize("key", ROUGH)
def test_each_condition_changes_the_readings_and_the_same_seed_gives_the_same(site, key):
    assert lines(site) != lines(site, **{key: ROUGH[key]}) == lines(site, **{key: ROUGH[key]})


def test_track_as_built_is_near_its_plan_and_in_the_same_order(site):
    planned = site.tracks[0]
    built = as_built(planned, 10, np.random.default_rng(1))
    moved_m = np.subtract(*([probe.at_m for probe in track.probes] for track in (built, planned)))
    assert 5 < np.abs(moved_m).max() <= 10
    assert [section.from_m for section in built.sections] == [probe.at_m for probe in built.probes[:-1]]
    assert built.road_m == planned.road_m


def test_axles_flicker_for_their_share_of_the_time_in_spells_of_about_a_second():
    poor = Spells(20, 0.3, np.random.default_rng(1)).at(np.arange(0, 300, 0.1))
    assert poor.mean() == pytest.approx(0.3, abs=0.03)
    assert 0.1 * poor.sum() / (poor[1:] & ~poor[:-1]).sum() == pytest.approx(1.4, abs=0.3)

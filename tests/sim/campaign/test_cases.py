from itertools import combinations

import numpy as np
import pytest

from sim.campaign.cases import random_scenario
from sim.campaign.layouts import random_site
from sim.campaign.survivable import survivable
from sim.campaign.traffic import LOOP_M
from sim.plant.scenario import Scenario
from sim.plant.world import World


@pytest.fixture(scope="module")
def combined(site, double_site):
    sites = [(site, double_site, random_site(seed, sparse=True))[seed % 3] for seed in range(60)]
    return [World(where, random_scenario(where, "combined", seed)) for seed, where in enumerate(sites)]


def test_trains_follow_and_oppose_each_other_closely_and_never_touch(combined):
    gaps_m = {True: [], False: []}
    for world in combined:
        for (one, first), (other, second) in combinations(zip(world.trains, world.truths(), strict=True), 2):
            (low_m, high_m), (from_m, to_m), sections = first.extent_m(), second.extent_m(), one.track.sections
            near = (high_m > sections[0].from_m - LOOP_M) & (low_m < sections[-1].to_m + LOOP_M)
            if one.track is other.track:
                gaps_m[one.direction == other.direction].append(np.maximum(from_m - high_m, low_m - to_m)[near].min())
    assert {len(world.trains) for world in combined} == {2, 3}
    assert all(0 < min(gaps) < 200 for gaps in gaps_m.values())


def test_combined_case_has_a_fault_an_outage_and_a_restart_and_is_a_valid_scenario(combined):
    for scenario in (world.scenario for world in combined):
        assert (len(scenario.faults), len(scenario.restarts)) == (2, 1)
        assert Scenario.model_validate(scenario.model_dump(exclude_defaults=True)) == scenario
    outages_s = [world.scenario.faults[1].for_s for world in combined]
    assert min(outages_s) < 1
    assert max(outages_s) > 200
    assert any(world.scenario.obstacles for world in combined)


def test_short_warning_is_excused_only_where_nobody_could_survive(combined):
    excused = [world.scenario.expect == ["no-worse"] for world in combined]
    assert excused == [not survivable(world.site, world.scenario, world.truths()) for world in combined]
    assert 0 < sum(excused) < 10

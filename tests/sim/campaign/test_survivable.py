"""The rule that keeps cases out of the fault campaign must keep out no more than it says."""

import numpy as np
import pytest

from controller.loading import load_site
from sim.campaign.cases import random_scenario
from sim.campaign.survivable import survivable
from sim.plant.scenario import Scenario
from sim.plant.trains import place_trains
from tests.core.stories import fault, train, with_probes
from tests.parts import SINGLE_TRACK


def allowed(site, *faults, **keys):
    """The train enters at 8 s and arrives at 61.8 s, so its warning is due at 31.8 s."""
    scenario = Scenario.model_validate({"trains": [train(90)], "faults": list(faults)} | keys)
    t_s = np.arange(0, 120, 0.1)
    truths = [placed.truth(t_s) for placed in place_trains(site, scenario, np.random.default_rng(0))]
    return survivable(site, scenario, truths)


@pytest.mark.parametrize(
    ("faults", "expected"),
    [
        ([], True),
        ([fault("lost-shunt")], False),
        ([fault("lost-shunt", for_s=29)], True),
        ([fault("lost-shunt", for_s=32)], False),
        ([fault("lost-shunt", at_s=10)], True),
        ([fault("lost-shunt", between_m=[-1400, -900])], True),
        ([fault("lost-shunt", between_m=[-1400, -700])], False),
        ([fault("lost-shunt", at_s=20), fault("link-silent", at_s=15, for_s=10)], True),
        ([fault("lost-shunt", at_s=20), fault("link-silent", at_s=5, for_s=20)], False),
        ([fault("lost-shunt", for_s=40), fault("unit-repeats", at_s=25, for_s=20)], True),
        ([fault("link-silent")], True),
        ([fault("relay-stuck-up"), fault("probe-open", "a4")], True),
        ([fault("relay-stuck-up"), fault("probe-frozen")], False),
        ([fault("relay-stuck-up", "A5"), fault("probe-frozen")], True),
    ],
)
def test_case_is_kept_out_only_if_nothing_shows_the_train_in_time(site, faults, expected):
    assert allowed(site, *faults) is expected


def test_without_probes_only_relays_show_a_train(site):
    bare = with_probes(site, lambda _: None)
    assert allowed(bare, fault("relay-stuck-up", "A5"))
    assert not allowed(bare, fault("relay-stuck-up", "A5", "A4"))


def test_restart_is_an_outage_and_an_obstacle_blinds_the_probes_beyond_it(site):
    assert not allowed(site, fault("lost-shunt", at_s=20), restarts=[{"at_s": 5, "down_s": 20}])
    assert allowed(site, fault("lost-shunt", for_s=40), restarts=[{"at_s": 25, "down_s": 20}])
    jumpered = fault("relay-stuck-up"), fault("probe-open", "a5")
    assert allowed(site, *jumpered, obstacles=[{"at_m": 600}])
    assert not allowed(site, *jumpered, obstacles=[{"at_m": -600}])


def test_campaign_draws_every_kind_of_fault_that_the_site_can_have_and_the_hard_pairs():
    site = load_site(SINGLE_TRACK.with_name("with-sensors.toml"))
    scenarios = [random_scenario(site, "faults", seed) for seed in range(400)]
    assert all(any(getattr(scenario, key) for scenario in scenarios) for key in ("obstacles", "restarts"))
    assert {len(scenario.trains) for scenario in scenarios} == {1, 2, 3}
    cases = [{plan.kind for plan in scenario.faults} for scenario in scenarios]
    assert len(set().union(*cases)) == 23
    assert any("lost-shunt" in kinds and kinds & {"link-silent", "unit-repeats"} for kinds in cases)
    assert any("relay-stuck-up" in kinds and any(kind.startswith("probe") for kind in kinds) for kinds in cases)

"""Sensors, the balise, and generators and receivers, in the site file and in `crossing check`."""

import json
import math

import numpy as np
import pytest

from controller.circuit.modes import TrackCircuits, extra_shunt_m
from controller.loading import load_design, load_site
from hardware.errors import InputError
from sim.judging.staging import equipment, stage
from sim.judging.trial import simulate
from sim.plant.rails import Axles
from sim.plant.receivers import SimReceivers
from sim.plant.scenario import Scenario, load_scenario
from tests.commissioning.calling import crossing
from tests.core.stories import train
from tests.parts import ROOT

NO_ZONE = "extra_shunt_m = 70", ""
NO_PROBE = '  { id = "a3", at_m = -450, feed = "standard", frequencies_hz = [25, 480] },\n', ""
OWN_FEED = (
    ("at_m = -450, hz = 580,", 'at_m = -450, hz = 580, feed = "own",'),
    ("[[tracks]]", "[feeds.own]\nsource_ohm = 0.4\nchain = []\n[[tracks]]"),
)


@pytest.fixture
def edit(tmp_path):
    def edit(name, *changes, more=""):
        text = (ROOT / f"configs/sites/{name}.toml").read_text()
        for old, new in changes:
            assert old in text
            text = text.replace(old, new)
        (tmp_path / "site.toml").write_text(text + more)
        return tmp_path / "site.toml"

    return edit


def check(path):
    report = json.loads(crossing("check", path, "--json").out)
    return report, [finding["code"] for finding in report["findings"]]


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        (("at_m = 15 }", "at_m = 8 }"), "early_release needs"),
        (("at_m = 15 }", "at_m = 1340 }"), "inside the outer boundaries"),
        (("at_m = 15 }", "at_m = -14 }"), "share a zone"),
        (('"sb"', '"sa"'), "used more than once"),
        (('"sb"', '"s=b"'), "break a serial frame"),
    ],
)
def test_sensors_that_cannot_work_are_refused(edit, change, fault):
    with pytest.raises(InputError, match=fault):
        load_site(edit("with-sensors", change))


@pytest.mark.parametrize("name", ["sensor-dead", "balise-stops-short"])
def test_scenario_for_equipment_that_the_site_lacks_is_refused(site, name):
    with pytest.raises(InputError, match="use the site with-"):
        load_scenario(ROOT / f"configs/scenarios/{name}.toml", site)


def test_check_places_a_balise_even_for_a_site_without_one(edit):
    report, codes = check(edit("single-track"))
    braking_m = math.ceil(100 / 3 * 3 + (100 / 3) ** 2 / 1.4 + 50)
    assert [(place["direction"], place["at_m"]) for place in report["balise"]["places"]] == [
        (1, -6 - braking_m),
        (-1, 6 + braking_m),
    ]
    assert (report["balise"]["fitted"], codes) == (False, [])


@pytest.mark.parametrize(
    ("more", "code"),
    [("distance_m = 900", "balise-too-near"), ("channel = { kbit_per_s = 50 }", "balise-channel")],
)
def test_balise_that_cannot_stop_a_train_fails_the_check(edit, more, code):
    report, codes = check(edit("with-balise", more=more))
    assert (report["ok"], codes) == (False, [code])


def test_approach_too_short_for_the_target_with_its_lead_gets_a_caution(edit):
    report, codes = check(edit("single-track", more="\n[preemption]\nlead_s = 6\n"))
    assert codes == ["short-for-target"] * 2
    assert "target_s with preemption.lead_s" in report["findings"][0]["text"]


def test_zone_comes_from_the_four_modes_unless_the_site_sets_it(edit):
    site = load_site(edit("with-circuits", NO_ZONE))
    assert 40 < site.relays.extra_shunt_m == math.ceil(extra_shunt_m(site))
    path = edit("with-circuits", (NO_ZONE[0], "extra_shunt_m = 40"))
    assert (load_site(path).relays.extra_shunt_m, check(path)[1]) == (40, ["zone-too-short"])


def test_zone_without_bound_or_over_the_limit_is_refused(edit):
    with pytest.raises(InputError, match="may stay down with no train"):
        load_site(edit("with-circuits", NO_ZONE, ("volts = 17", "volts = 5")))
    site = load_site(edit("with-circuits"))
    track = TrackCircuits(site, site.tracks[0])
    barely = min(track.modes(circuit).normal_ma for circuit in track.circuits[:2]) * 0.99999
    changes = [(f'"{name}", pick_up_ma = 2.5', f'"{name}", pick_up_ma = {barely}') for name in ("A5", "A4")]
    with pytest.raises(InputError, match="is at most 300"):
        load_site(edit("with-circuits", NO_ZONE, *changes))


@pytest.mark.parametrize("changes", [(NO_PROBE,), OWN_FEED], ids=["no probe", "own feed"])
def test_load_that_the_calibration_does_not_know_would_condemn_sound_probes_and_is_refused(edit, changes):
    path = edit("with-circuits", *changes)
    with pytest.raises(InputError, match="the equipment at -450 m loads the rails"):
        load_site(path)
    conditions = {"relays": "receivers", "ballast_ohm_km": 5}
    score = simulate(load_design(path), Scenario(conditions=conditions, trains=[train(120)], duration_s=45)).score
    assert any(alarm.startswith("probe-wrong") for alarm in score.faults)


@pytest.mark.parametrize("path", ["configs/sites/with-circuits.toml", "tests/circuit/data/odd-circuits.toml"])
def test_simulated_receivers_get_the_currents_of_the_four_modes(path):
    site = load_design(ROOT / path)
    track, modes = site.tracks[0], TrackCircuits(site, site.tracks[0])
    exact = {"ballast_ohm_km": modes.given.wet_ohm_km, "ballast_spread": 1, "tolerances": 0, "beyond": "plain"}
    world = stage(site, Scenario(conditions=exact | {"relays": "receivers"}))
    receivers = SimReceivers(world.rails(track), equipment(site, track).circuits)
    for index, circuit in enumerate(modes.circuits):
        at_m = circuit.places_m(3)[1:2]
        clear, shunted, _ = modes.currents_ma(circuit, at_m)
        ma = receivers.currents_ma(np.zeros(2), Axles(np.tile(at_m, (2, 1)), np.array([[0], [1 / 0.06]])))
        assert ma[:, index] == pytest.approx([clear[0, 0], shunted[0, 0]], rel=0.005)


def test_relays_follow_their_receivers_and_not_the_set_zone(edit):
    site = load_site(edit("with-circuits", (NO_ZONE[0], "extra_shunt_m = 0")))
    conditions = {"relays": "receivers", "ballast_ohm_km": 5}
    world = stage(site, Scenario(conditions=conditions, trains=[train(18, start_m=-1450)], duration_s=20))
    dropped_s = next(sent.t_s for sent in world.lines() if sent.line.split(b",")[4].startswith(b"0"))
    assert 10 < 100 - 5 * dropped_s < extra_shunt_m(site)

"""Joints, parts across the rails and line speeds, in the site file, `check`, `doctor` and the modes."""

import json

import pytest

from controller.circuit.modes import TrackCircuits
from controller.loading import load_site
from sim import cli as sim_cli
from sim.bundled import CONFIGS
from sim.judging.staging import stage
from sim.plant.scenario import Scenario
from tests.commissioning.calling import crossing, edited

CODED, TERMINATED = (CONFIGS / f"sites/{name}-track.toml" for name in ("coded", "terminated"))
BOND = "{ at_m = -1399, ohm = 0.06, mh = 3.2 }"


def codes(result):
    return [finding["code"] for finding in json.loads(result.out)["findings"] if finding["level"] != "ok"]


@pytest.mark.parametrize(
    ("old", "new", "named"),
    [
        ("at_m = -1399", "at_m = -1500", "across[0]: the part at -1500 m is outside the sections"),
        ("joints_m = [-1400,", "joints_m = [-1401,", "joints_m: -1401 is outside the sections"),
        ("joints_m = [-1400,", "joints_m = [-1400, -1400,", "-1400 and -1400 are one pair of joints"),
        ("at_m = -22", "at_m = -20", "probe 'a' at -20 m is on the joint at -20 m"),
        ("at_m = -21", "at_m = -20", "across[1]: the part at -20 m is on the joint"),
        (BOND, "{ at_m = -1399 }", "across[0]: this is a short circuit"),
        (BOND, "{ at_m = -1399, uf = 22, every_m = 100 }", "every_m and to_m go together"),
        (BOND, "{ at_m = -1399, uf = 22, every_m = 1, to_m = -30 }", "1370 parts, and the limit is 96"),
        (
            "joints_m",
            "max_speed_kmh = [120, 170]\njoints_m",
            "section 'B' is too short: 1394 m, where max_speed_kmh 170",
        ),
        ("joints_m", "max_speed_kmh = [120]\njoints_m", "tracks[0] (id '1').max_speed_kmh"),
    ],
)
def test_mistake_is_refused_by_name(tmp_path, old, new, named):
    result = crossing("check", edited(tmp_path, (old, new), source=CODED))
    assert result.status == 2
    assert named in result.err


def test_repeated_part_runs_either_way_and_includes_its_last_place(tmp_path):
    site = load_site(edited(tmp_path, (BOND, "{ at_m = -100, to_m = -400, every_m = 100, uf = 22 }"), source=CODED))
    assert [part.at_m for part in site.tracks[0].parts if part.uf] == [-400, -300, -200, -100]


@pytest.mark.parametrize("path", [CODED, TERMINATED, CONFIGS / "sites/compensated-track.toml"], ids=lambda p: p.stem)
def test_sample_layout_has_no_concern_and_is_measured_on_entry(path):
    result = crossing("check", path, "--json")
    assert (result.status, codes(result)) == (0, [])
    assert all(way["measured_on_entry"] for way in json.loads(result.out)["approaches"])


def test_unchecked_gain_is_a_named_risk_or_else_a_note_that_the_road_closes_early(tmp_path):
    accepted = json.loads(crossing("check", TERMINATED, "--json").out)["accepted_risks"]
    assert "trains.accept_unchecked_gain" in [risk["key"] for risk in accepted]
    result = crossing("check", edited(tmp_path, ("gain = true", "gain = false"), source=TERMINATED), "--json")
    assert set(codes(result)) == {"unchecked-gain"}
    assert "trains.accept_unchecked_gain" not in [risk["key"] for risk in json.loads(result.out)["accepted_risks"]]


def test_probe_with_one_frequency_is_named_as_unchecked(tmp_path):
    result = crossing("check", edited(tmp_path, ("[25, 175]", "[175]"), source=CODED), "--json")
    assert set(codes(result)) == {"unchecked-gain"}


def test_probe_that_could_mirror_an_entry_is_named(tmp_path):
    path = edited(tmp_path, ("at_m = -22,", "at_m = -500,"), source=CODED)
    (note,) = (f for f in json.loads(crossing("check", path, "--json").out)["findings"] if f["code"] == "blind-entry")
    assert "Move a to an end of A" in note["text"]


def test_blind_entry_is_a_named_risk_or_else_a_note_that_the_road_closes_as_a_train_enters(tmp_path):
    accepted = json.loads(crossing("check", TERMINATED, "--json").out)
    (risk,) = (risk for risk in accepted["accepted_risks"] if risk["key"] == "trains.accept_blind_entry")
    assert risk["subjects"] == ["W", "E"]
    assert "up to 14 s less" in risk["text"]
    result = crossing("check", edited(tmp_path, ("entry = true", "entry = false"), source=TERMINATED), "--json")
    report = json.loads(result.out)
    assert (result.status, codes(result)) == (0, ["blind-entry"] * 2)
    assert [risk["key"] for risk in report["accepted_risks"]] == ["trains.may_set_back"]
    assert all(
        row["warning_s"] == pytest.approx(953 * 3.6 / row["speed_kmh"], abs=0.1) for row in report["expected_warning"]
    )


def test_approach_that_no_probe_can_see_along_is_named(tmp_path):
    result = crossing("check", edited(tmp_path, ("at_m = -22", "at_m = -18"), source=CODED))
    words = " ".join(result.out.split())
    assert "entered at A: no probe can see along the whole approach, past the joint at -20 m" in words


def test_check_states_the_risks_of_a_standing_head_and_of_a_lone_probe(tmp_path):
    path = edited(tmp_path, ("[trains]", "[trains]\naccept_standing_head = true"), source=CODED)
    report = json.loads(crossing("check", path, "--json").out)
    assert [risk["key"] for risk in report["accepted_risks"]][1:] == ["trains.accept_standing_head", "probes"]
    assert all(way["opens_between_m"] for way in report["standing"])


@pytest.mark.parametrize(
    ("faults", "found"), [("", []), ("part-open", ["part-open"]), ("joint-failed", ["joint-failed"])]
)
def test_doctor_names_an_open_bond_or_a_failed_joint(tmp_path, faults, found):
    story, capture = tmp_path / "story.toml", tmp_path / "clear.capture"
    story.write_text(
        "seed = 2\nduration_s = 12\nexpect = []\n" + f'[[faults]]\nkind = "{faults}"\non = ["A"]\n' * bool(faults)
    )
    assert crossing("run", CODED, story, "--capture", capture, program=sim_cli).status == 0
    result = crossing("doctor", CODED, "--capture", capture, "--json")
    assert [one["code"] for one in json.loads(result.out)["findings"] if one["level"] == "problem"] == found


def test_modes_end_at_a_joint_and_agree_with_the_simulators_receivers():
    site = load_site(CODED)
    track = TrackCircuits(site, site.tracks[0])
    assert [track.hold_m(one, one.section.to_m) for one in track.circuits] == [0, 0, 0]
    exact = {"relays": "receivers", "tolerances": 0, "ballast_spread": 1, "ballast_ohm_km": 50}
    world = stage(site, Scenario.model_validate({"conditions": exact, "duration_s": 1}))
    t_s = world.rails(site.tracks[0]).hz[:1]
    (simulated,) = world._receivers["1"].currents_ma(t_s, world.rails(site.tracks[0]).axles(t_s, []))
    assert simulated == pytest.approx(
        [track.currents_ma(one, one.places_m(2))[0][-1, 0] for one in track.circuits], 1e-3
    )

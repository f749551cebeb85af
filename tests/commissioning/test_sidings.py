"""Switches in the site file, in `check` and `doctor`, and in scenarios."""

import json

import pytest

from sim import cli as sim_cli
from sim.bundled import CONFIGS
from tests.commissioning.calling import crossing, edited

SIDINGS = CONFIGS / "sites/with-sidings.toml"


def checked(path):
    report = json.loads(crossing("check", path, "--json").out)
    return report, [(f["code"], f["subjects"][-1]) for f in report["findings"] if f["level"] != "ok"]


@pytest.mark.parametrize(
    ("old", "new", "named"),
    [
        ("at_m = -900", "at_m = -1400", "switch 'W1' at -1400 m is outside the sections"),
        ("at_m = -900", "at_m = -15", "switch 'W1' at -15 m is in the road's own section, 'X'"),
        ("at_m = 600", "at_m = 750", "switch 'W2' at 750 m is on a boundary"),
        ('id = "W2"', 'id = "W1"', "switches: the id 'W1' is used more than once"),
        ('id = "W2"', 'id = "B3"', "the id 'B3' is also a section's"),
        ('"W1"]', '"W1", "W1"]', "switch 'W1' stands more than once in the units' relays"),
        (", speed_kmh = 25", "", "speed_kmh"),
    ],
)
def test_mistake_is_refused_by_name(tmp_path, old, new, named):
    result = crossing("check", edited(tmp_path, (old, new), source=SIDINGS))
    assert result.status == 2
    assert named in result.err


def test_check_gives_a_joining_trains_warning_and_the_cost_and_risk_of_having_no_contact():
    report, findings = checked(SIDINGS)
    # From 6.94 m/s at 0.6 m/s2, 594 m take 34.4 s; from a stand, 894 m take 54.6 s. Delays take 1.9 s.
    assert [(s["id"], s["contact"], s["warning_s"]) for s in report["sidings"]] == [
        ("W1", True, pytest.approx(52.7, abs=0.11)),
        ("W2", False, pytest.approx(32.5, abs=0.11)),
    ]
    assert findings == [("switch-no-contact", "W2")]
    assert ["W2"] in [risk["subjects"] for risk in report["accepted_risks"] if risk["key"] == "switches"]
    slowest = {row["direction"]: row["warning_s"] for row in report["expected_warning"] if row["speed_kmh"] == 20}
    assert slowest[-1] == pytest.approx(744 / (20 / 3.6), abs=0.1)
    assert slowest[1] < 100


def test_check_notes_a_switch_that_is_too_near_the_road_or_a_boundary(tmp_path):
    report, findings = checked(edited(tmp_path, ("at_m = -900", "at_m = -200"), source=SIDINGS))
    assert ["W1"] in [risk["subjects"] for risk in report["accepted_risks"]]
    assert findings[:2] == [("joining-short", "W1"), ("switch-at-boundary", "W1")]


def test_doctor_takes_an_open_contact_for_no_fault(tmp_path):
    capture = tmp_path / "run.capture"
    assert crossing("run", "with-sidings", "express", "--capture", capture, program=sim_cli).status == 0
    result = crossing("doctor", SIDINGS, "--capture", capture)
    assert result.status == 0, result.out


@pytest.mark.parametrize(
    ("site", "keys", "named"),
    [
        ("with-sidings", 'joins_by = "W9"', "trains[0]: joins_by: track '1' has no switch 'W9'; use one of W1, W2"),
        ("with-sidings", 'joins_by = "W1"', "trains come out of 'W1' the other way; set direction = -1"),
        ("single-track", 'leaves_by = "W1"', "use the site with-sidings"),
        ("with-sidings", 'leaves_by = "W1"\nplan = [{ stop_at_m = -890 }]', "does not run right through switch 'W1'"),
        ("with-sidings", '[[faults]]\nkind = "broken-rail"\non = ["W1"]', "has no section 'W1'"),
    ],
)
def test_scenario_that_misuses_a_switch_is_refused(tmp_path, site, keys, named):
    (path := tmp_path / "scenario.toml").write_text(f"[[trains]]\nspeed_kmh = 30\n{keys}\n")
    result = crossing("run", site, path, program=sim_cli)
    assert result.status == 2
    assert named in result.err

import json
import re

import pytest

from controller.loading import load_site
from sim.judging.trial import simulate
from sim.plant.scenario import Conditions, Scenario, TrainPlan
from sim.plant.world import World
from tests.commissioning.calling import crossing, edited
from tests.parts import DOUBLE_TRACK, ROOT, SINGLE_TRACK

NO_PROBES = re.search(r"probes = \[.*?\n\]", SINGLE_TRACK.read_text(), re.DOTALL)[0], ""


def check(path, status=0):
    result = crossing("check", path, "--json")
    assert result.status == status
    return json.loads(result.out)


def codes(report):
    return [finding["code"] for finding in report["findings"]]


@pytest.mark.parametrize("path", sorted((ROOT / "configs/sites").glob("*.toml")), ids=lambda path: path.stem)
def test_the_sample_sites_pass(path):
    assert check(path)["ok"]


def test_it_explains_in_words():
    words = " ".join(crossing("check", SINGLE_TRACK).out.split())
    for fact in (
        "1 A5 1344 m 1060 m 1227 m",
        "18 s before the earliest train",
        "of 115200 baud",
        "a fixed distance 210 s",
    ):
        assert fact in words


def test_each_direction_has_its_own_approach_and_one_may_be_short_for_the_target(tmp_path):
    report = check(edited(tmp_path, ("-1350", "-1150")))
    assert [(way["entry"], way["present_m"], way["meets_target"]) for way in report["approaches"]] == [
        ("A5", 1144, False),
        ("B5", 1344, True),
    ]
    assert [(f["code"], f["subjects"]) for f in report["findings"]] == [("short-for-target", ["1", "A5"])]


def test_the_approach_needed_counts_the_lead_for_traffic_lights(tmp_path):
    plain, led = check(SINGLE_TRACK), check(edited(tmp_path, more="[preemption]\nlead_s = 6\n"))
    assert led["approaches"][0]["needed_m"] - plain["approaches"][0]["needed_m"] == 200
    assert codes(led) == ["short-for-target"] * 2


def test_barrier_timing(tmp_path):
    barriers = check(edited(tmp_path, more="[barriers]\ndelay_s = 13\nlower_s = 10\n"))["barriers"]
    assert (barriers["down_after_s"], barriers["down_before_train_s"]) == (23, 7)


def test_bandwidth_agrees_with_the_frames_that_simulated_units_send(double_site):
    lines = list(World(double_site, Scenario(duration_s=2, conditions=Conditions(code="steady"))).lines())
    for port in check(DOUBLE_TRACK)["serial"]:
        sent = max(len(sent.line) + 2 for sent in lines if [sent.unit] == port["units"])
        assert port["frame_bytes"] == pytest.approx(sent, rel=0.06)
        assert port["load"] == pytest.approx(sent * 100 / 115_200, rel=0.06)


def test_a_line_too_slow_for_its_frames_fails_the_check(tmp_path):
    report = check(edited(tmp_path, ("115200", "38400")), status=1)
    assert codes(report) == ["line-overloaded"]
    assert codes(check(edited(tmp_path, ("115200", "57600")))) == ["line-busy"]


def test_modbus_and_meters_are_counted_their_own_way(tmp_path):
    module = f'modbus = {{ protocol = "rtu", front = {list(range(11))} }}\n'
    meter = '[[units]]\nid = "M"\nport = "/dev/meter"\nhioki = { probe = "a1" }\n'
    report = check(edited(tmp_path, ("115200", "9600"), more=module + meter), status=1)
    # 8 bytes out, 7 back and two gaps of 3.5, at ten bits each, ten times a second.
    assert [(port["kind"], port["load"]) for port in report["serial"]] == [("modbus-rtu", 0.229), ("hioki", None)]
    assert codes(report) == ["probes-unread"]
    assert "a1" not in report["findings"][0]["subjects"]


def test_a_broker_address_that_cannot_work_fails_the_check(tmp_path):
    assert codes(check(edited(tmp_path, more='[mqtt]\nbroker = "http://x"\n'), status=1)) == ["broker-settings"]


@pytest.mark.parametrize(
    ("changes", "kmh", "direction"),
    [([], 60, 1), ([], 120, -1), ([("target_s = 35", "target_s = 45")], 80, 1), ([NO_PROBES], 60, -1)],
    ids=["could-accelerate", "line-speed", "warned-on-entry", "relays-only"],
)
def test_the_expected_warning_agrees_with_the_simulator(tmp_path, changes, kmh, direction):
    path = edited(tmp_path, *changes)
    rows = check(path)["expected_warning"]
    [expected_s] = [row["warning_s"] for row in rows if (row["speed_kmh"], row["direction"]) == (kmh, direction)]
    train = TrainPlan(speed_kmh=kmh, direction=direction, consist="locomotive", enters_s=10)
    # A first, noisy speed can bring one train's warning forward by seconds; the forecast is for the usual train.
    warnings_s = [simulate(load_site(path), Scenario(trains=[train], seed=k)).score.warnings_s[0] for k in (1, 2, 3)]
    assert sorted(warnings_s)[1] == pytest.approx(expected_s, rel=0.08)
    assert min(warnings_s) > 0.92 * expected_s


def test_a_circuits_table_that_disagrees_with_the_track_is_refused(tmp_path):
    table = '[circuits]\ngenerators = [{ at_m = 0, hz = 420, receivers = [{ section = "Z" }] }]\n'
    result = crossing("check", edited(tmp_path, more=table))
    assert (result.status, "circuits.generators[0]" in result.err) == (2, True)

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
SETS_BACK = "[trains]\n", "[trains]\nmay_set_back = true\n"
WITH_SENSORS = ROOT / "configs/sites/with-sensors.toml"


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
        "1 A5 120 km/h 1344 m 1060 m 1227 m",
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
    [
        ([], 60, 1),
        ([], 120, -1),
        ([("target_s = 35", "target_s = 45")], 80, 1),
        ([NO_PROBES], 60, -1),
        ([("target_s = 35", "target_s = 35\nbackstop_s = 30")], 60, 1),
    ],
    ids=["could-accelerate", "line-speed", "warned-on-entry", "relays-only", "backstop"],
)
@pytest.mark.sampled(3)
def test_the_expected_warning_agrees_with_the_simulator(tmp_path, changes, kmh, direction):
    path = edited(tmp_path, *changes)
    rows = check(path)["expected_warning"]
    [forecast_s] = [row["warning_s"] for row in rows if (row["speed_kmh"], row["direction"]) == (kmh, direction)]
    train = TrainPlan(speed_kmh=kmh, direction=direction, consist="locomotive", enters_s=10)
    # A first, noisy speed can bring one train's warning forward by seconds; the forecast is for the usual train.
    warnings_s = [simulate(load_site(path), Scenario(trains=[train], seed=k)).score.warnings_s[0] for k in (1, 2, 3)]
    assert sorted(warnings_s)[1] == pytest.approx(forecast_s, rel=0.08)
    assert min(warnings_s) > 0.92 * forecast_s


def backstop(seconds):
    return "target_s = 35", f"target_s = 35\nbackstop_s = {seconds}"


def without_probes(*names):
    return [(re.search(rf'  {{ id = "{name}".*\n', SINGLE_TRACK.read_text())[0], "") for name in names]


def expected_s(report, kmh):
    return [row["warning_s"] for row in report["expected_warning"] if row["speed_kmh"] == kmh]


@pytest.mark.parametrize(
    ("changes", "sections", "warning_s", "closed_m"),
    [
        ([], ["A1", "X"], 2.0, 360),
        ([backstop(10.4)], ["A2", "A1", "X"], 10.4, 484),
        ([backstop(10.5)], ["A3", "A2", "A1", "X"], 19.4, 784),
        ([backstop(28)], ["A4", "A3", "A2", "A1", "X"], 28.4, 1084),
    ],
)
def test_what_a_backstop_gives_and_what_it_costs_a_standing_train(tmp_path, changes, sections, warning_s, closed_m):
    report = check(edited(tmp_path, *changes))
    low, high = report["backstop"]["approaches"]
    assert (low["sections"], high["sections"]) == (sections, [name.replace("A", "B") for name in sections])
    assert low["warning_s"] == high["warning_s"] == warning_s
    room_m = [closed_m, 1044] if closed_m < 1044 else None
    assert [(way["closed_within_m"], way["opens_between_m"]) for way in report["standing"]] == [(closed_m, room_m)] * 2


def test_a_backstop_lengthens_the_warning_of_slow_trains_only(tmp_path):
    plain, backed = check(SINGLE_TRACK), check(edited(tmp_path, backstop(19)))
    assert expected_s(backed, 20) == [pytest.approx(744 / (20 / 3.6), abs=0.1)] * 2
    assert expected_s(plain, 20)[0] < 100
    assert expected_s(backed, 80) == expected_s(plain, 80)


def test_a_standing_train_needs_a_probe_behind_it_that_is_not_at_the_boundary(tmp_path):
    path = edited(tmp_path, *without_probes("a5", "b5", "b4", "b3"))
    assert [way["opens_between_m"] for way in check(path)["standing"]] == [[360, 744], None]
    words = " ".join(crossing("check", path).out.split())
    for fact in ("1 A5 360 m 360 to 744 m", "1 B5 360 m nowhere", "1 A5 2 s A1 164 m 2 s"):
        assert fact in words


def test_a_train_that_no_probe_sees_enter_is_warned_at_once_and_the_traffic_lights_get_no_lead(tmp_path):
    path = edited(tmp_path, *without_probes("a5", "a4"), more="[preemption]\nlead_s = 2\n")
    report = check(path)
    assert [way["measured_on_entry"] for way in report["approaches"]] == [False, True]
    assert expected_s(report, 40)[0] == pytest.approx(1344 / (40 / 3.6), abs=0.1)
    assert [f["subjects"] for f in report["findings"] if f["code"] == "no-lead"] == [["1", "A5"]]
    assert "enters A5 on track 1, so the warning starts at once" in " ".join(crossing("check", path).out.split())


def test_on_relays_alone_a_long_approach_closes_the_road_at_its_first_drop(tmp_path):
    report = check(edited(tmp_path, NO_PROBES, ("= 120", "= 72"), more="[preemption]\nlead_s = 10\n"))
    assert expected_s(report, 20) == [pytest.approx(1344 / (20 / 3.6), abs=0.1)] * 2
    assert {"blind-entry", "no-lead"} <= set(codes(report))


def test_accepting_a_blind_entry_lets_it_wait_as_if_for_line_speed_from_the_inner_edge(tmp_path):
    accepted = ("= 120", "= 72\naccept_blind_entry = true")
    report = check(edited(tmp_path, NO_PROBES, accepted, more="[preemption]\nlead_s = 10\n"))
    wait_s = 1044 / 20 - 35.405
    assert expected_s(report, 20) == [pytest.approx(1344 / (20 / 3.6) - wait_s, abs=0.1)] * 2
    assert "no-lead" not in codes(report)


def test_the_risks_that_a_site_accepts_are_named(tmp_path):
    def risks(path):
        named = [(risk["key"], risk["subjects"]) for risk in check(path)["accepted_risks"]]
        assert all(f"- {key}:" in crossing("check", path).out for key, _ in named)
        return named

    assert risks(edited(tmp_path, SETS_BACK)) == []
    assert risks(edited(tmp_path, more="clock_ppm = 1000\n[timers]\nlost_s = 300\n")) == [
        ("trains.may_set_back", []),
        ("timers.lost_s", []),
        ("clock_ppm", ["U1"]),
    ]
    assert risks(WITH_SENSORS) == [("trains.may_set_back", []), ("early_release", ["1"])]


def test_trains_that_may_set_back_switch_early_release_off(tmp_path):
    path = edited(tmp_path, SETS_BACK, source=WITH_SENSORS)
    assert (check(path)["accepted_risks"], codes(check(path))) == ([], ["early-release-off"])
    assert "only when its section has picked up" in " ".join(crossing("check", path).out.split())


def test_a_circuits_table_that_disagrees_with_the_track_is_refused(tmp_path):
    table = '[circuits]\ngenerators = [{ at_m = 0, hz = 420, receivers = [{ section = "Z" }] }]\n'
    result = crossing("check", edited(tmp_path, more=table))
    assert (result.status, "circuits.generators[0]" in result.err) == (2, True)


@pytest.mark.parametrize(("delay_s", "status"), [(0, 1), (2.9, 1), (3, 0)])
def test_barriers_that_move_before_the_lamps_have_flashed_for_3_s_are_a_problem(tmp_path, delay_s, status):
    result = crossing("check", edited(tmp_path, more=f"[barriers]\ndelay_s = {delay_s}\n"), "--json")
    assert (result.status, "barriers-too-soon" in result.out) == (status, bool(status))


@pytest.mark.parametrize("coil", ["", ", traffic = 3"])
def test_preemption_with_no_traffic_coil_is_noted(tmp_path, coil):
    change, source = ("barriers = 2 }", f"barriers = 2{coil} }}"), ROOT / "configs/sites/modbus.toml"
    result = crossing("check", edited(tmp_path, change, more="[preemption]\nlead_s = 2\n", source=source), "--json")
    assert (result.status, "no-traffic-coil" in result.out) == (0, not coil)


def test_the_range_of_leads_is_stated(tmp_path):
    leads = check(edited(tmp_path, more="[preemption]\nlead_s = 8\n"))["preemption"][0]
    assert (leads["least_kmh"], leads["most_kmh"]) == (120, 20)
    assert leads["least_s"] < 8 < 40 < leads["most_s"]


@pytest.mark.parametrize(
    ("change", "code"),
    [
        (("barriers = 2 }", "barriers = 255 }"), "all-relays-coil"),
        (('19200\nprotocol = "rtu"', '6400\nprotocol = "rtu"'), "outputs-slow"),
    ],
)
def test_unsafe_outputs_still_load_and_are_a_problem(tmp_path, change, code):
    result = crossing("check", edited(tmp_path, change, source=ROOT / "configs/sites/modbus.toml"), "--json")
    assert (result.status, code in result.out) == (1, True)

"""Two things at once, where the kernel meets the links, the supply and the orders."""

import pytest

from controller.site.model import Site
from hardware.frame import Frame, encode
from tests.core.clockwork import Clockwork, without_probes
from tests.core.stories import FLAT_OUT, closures, fault, kept_promise, play, stop, train

LOW, HIGH = ["A5", "A4", "A3", "A2", "A1"], ["B1", "B2", "B3", "B4", "B5"]
ALL = [*LOW, "X", *HIGH]


@pytest.fixture(scope="module")
def bare(site):
    return without_probes(site)


def rewired(site, bounds_m=None, units=None, **relays):
    data = site.model_dump()
    if bounds_m:
        sections = [{"id": f"S{k}", "from_m": bounds_m[k], "to_m": to_m} for k, to_m in enumerate(bounds_m[1:])]
        data["tracks"][0]["sections"], units = sections, [[section["id"] for section in sections]]
    data["units"] = [{"id": f"U{k + 1}", "port": f"port{k}", "relays": names} for k, names in enumerate(units)]
    return Site.model_validate(data | {"relays": relays})


def under(site, t_s, way=1):
    """The relays that a 60 m train at 120 km/h holds down. It enters at about 6 s."""
    low_m, high_m = sorted(way * (-1400 + 33 * (t_s - 5) - behind_m) for behind_m in (0, 60))
    return {s.id for s in site.tracks[0].sections if low_m < s.to_m + 15 and high_m > s.from_m - 15}


def send(crossing, unit, tenths, down):
    relays = "".join("0" if name in down else "1" for name in unit.relays)
    crossing.give(encode(Frame(unit.id, tenths, tenths * 100, relays, [])))


def is_open_and_quiet(crossing):
    return not crossing.warning and "fault" not in crossing.alarms.values()


@pytest.mark.parametrize(
    "meanwhile",
    [{"faults": [fault("unit-restarts", at_s=18, for_s=2, amount=1)]}, {"restarts": [{"at_s": 16, "down_s": 1}]}],
    ids=["unit restarts", "controller restarts"],
)
def test_r11_lag_is_not_forgiven_by_a_restart(site, meanwhile):
    driver, lag = train(70, {"hold_to_m": -900}, FLAT_OUT, enters_s=24), fault("unit-lags", at_s=3, amount=3)
    outcome = play(
        site, driver, lag, *meanwhile.get("faults", ()), restarts=meanwhile.get("restarts", []), duration_s=82
    )
    assert outcome.score.warnings_s[0] > 45


@pytest.mark.parametrize("dead", [ALL, LOW])
@pytest.mark.parametrize("first", ["start-up", "silence", "restart", "nothing"])
def test_r6_failed_supply_explains_its_own_end_whenever_it_began(bare, dead, first):
    crossing = Clockwork(bare)
    if first != "start-up":
        crossing.run(5)
        crossing.run(5, dead, silent={"U1"} if first == "silence" else ())
    crossing = crossing.restarted() if first == "restart" else crossing
    assert all(crossing.run(5, dead))
    crossing.run(5)
    assert is_open_and_quiet(crossing)


def test_r6_failed_supply_does_not_explain_the_end_of_a_train_that_cannot_have_left(bare):
    crossing = Clockwork(bare)
    crossing.run(5)
    crossing.run(8, ["B5"])
    crossing.run(1.4, ["B5", "B4"])
    crossing.run(0.1, ["B5", "B4", *LOW[:3]])
    crossing.run(5, ["B5", "B4", *LOW])
    assert all(crossing.run(30))
    assert [run.first for run in crossing.crossing.tracks[0].kernel.runs] == [ALL.index("B4")]


@pytest.mark.parametrize("failure", [{"down": HIGH}, {"silent": ["U2"]}], ids=["supply", "unit"])
def test_train_on_the_sound_half_of_a_track_that_is_out_of_service_gets_its_warning(bare, failure):
    crossing, down = Clockwork(rewired(bare, units=[[*LOW, "X"], HIGH])), failure.get("down", [])
    crossing.run(5)
    crossing.run(5, **failure)
    assert crossing.order("out-of-service", track="1")["accepted"]
    assert not any(crossing.run(2, **failure))
    assert all(crossing.run(5, **failure | {"down": [*down, "A5"]}))
    assert not crossing.order("out-of-service", track="1")["accepted"]
    assert all(crossing.run(5, **failure))
    crossing.order("reset")
    assert not crossing.warning


def test_track_whose_frames_are_late_cannot_be_taken_out_of_service_under_a_train(bare):
    crossing = Clockwork(bare)
    for tenths in range(1, 400):
        crossing.tenths = tenths + 15 * (tenths > 40)
        send(crossing, bare.units[0], tenths, under(bare, tenths / 10))
    assert ("unit-lagging", "U1") in crossing.alarms
    assert not crossing.order("out-of-service", track="1")["accepted"]


@pytest.mark.parametrize("way", [1, -1])
def test_relay_that_a_train_passed_during_an_outage_is_not_blamed(bare, way):
    crossing = Clockwork(bare)
    for tenths in range(1, 1000):
        crossing.run(0.1, under(bare, tenths / 10, way), silent={"U1"} if 220 < tenths < 380 else ())
    assert is_open_and_quiet(crossing)


@pytest.mark.parametrize("way", [1, -1])
@pytest.mark.parametrize("bounds_m", [[-1350, 1350], [-1350, 0, 1350], [-1350, 20, 1350], [-1350, -20, 20, 22, 1350]])
def test_road_reopens_behind_a_train_however_few_the_sections(bare, bounds_m, way):
    layout = rewired(bare, bounds_m)
    crossing = Clockwork(layout)
    warnings = [crossing.run(0.1, under(layout, tenths / 10, way))[0] for tenths in range(1, 1000)]
    assert all(warnings[70:490])
    assert is_open_and_quiet(crossing)


@pytest.mark.parametrize("way", [1, -1])
def test_relay_units_that_fall_out_of_step_are_an_outage_and_lose_no_train(bare, way):
    layout = rewired(bare, units=[[*LOW, "X"], HIGH], drop_s=0)
    crossing = Clockwork(layout)
    for tenths in range(1, 1100):
        crossing.tenths = tenths
        send(crossing, layout.units[1], tenths, under(layout, tenths / 10, way))
        for sent in [] if 300 < tenths < 600 else range(301, 601) if tenths == 600 else [tenths]:
            send(crossing, layout.units[0], sent, under(layout, sent / 10, way))
    assert is_open_and_quiet(crossing)


def test_r6_train_that_turns_back_after_a_restart_is_seen_to_go(site):
    outcome = play(site, train(90, *stop(-1000, 5), {"to_kmh": -70}), restarts=[{"at_s": 30, "down_s": 2}])
    assert outcome.score.failures(["reopens", "quiet"]) == []


def test_r8_trains_that_leave_close_together_do_not_close_the_road_again(site):
    outcome = play(site, train(90), train(90, enters_s=30), duration_s=125)
    assert kept_promise(outcome, arrivals=2)
    assert len(closures(outcome)) == 1

"""R11 at the boundary: an entry is dated by the probes, since its relay may be late and its head hidden in dirt."""

import pytest

from controller.loading import load_site
from controller.sensing.inlet import Inlets, is_blind
from controller.sensing.locator import Locator
from controller.vital.waiver import Waiver
from sim.bundled import CONFIGS
from sim.campaign.cases import random_scenario
from sim.judging.trial import simulate
from tests.core.stories import changed, closures, fault, kept_promise, play, stop, train, with_probes

SINGLE, CODED, ACCEPTING = (
    load_site(CONFIGS / f"sites/{name}-track.toml") for name in ("single", "coded", "terminated")
)
TERMINATED = changed(ACCEPTING, trains={"accept_blind_entry": False})
SITES = {
    "a probe at the boundary": SINGLE,
    "a probe further in": with_probes(SINGLE, lambda probe: None if abs(probe["at_m"]) == 1350 else probe),
    "a joint": CODED,
}
ENTERS_S = 12


@pytest.fixture
def dates_s(monkeypatch):
    """What the kernel is told of each entry."""
    found, enter = [], Waiver.enter
    monkeypatch.setattr(Waiver, "enter", lambda waiver, *args: (found.append(args[-1]), enter(waiver, *args)))
    return found


def hidden_entry(site, late_s, inside_m=0, way=1, **keys):
    """A long train at line speed, whose outer relay is late, runs onto dirt that begins so far inside the boundary."""
    outer = site.tracks[0].sections[-(way < 0)]
    edge_m = (outer.from_m, outer.to_m)[way < 0]
    dirt = fault("lost-shunt", between_m=sorted((edge_m + way * inside_m, edge_m + way * 600)))
    runner = train(site.trains.max_speed_kmh, consist="freight", direction=way, enters_s=ENTERS_S)
    return play(site, runner, dirt, fault("relay-late", outer.id, amount=late_s), **keys)


@pytest.mark.parametrize("way", [1, -1])
@pytest.mark.parametrize("inside_m", [3, 14])
@pytest.mark.parametrize("name", SITES)
def test_r11_late_relay_and_a_false_end_are_dated_from_when_the_head_passed(dates_s, name, inside_m, way):
    hidden_entry(SITES[name], 4, inside_m + 12 * (name == "a joint"), way, duration_s=ENTERS_S + 6)
    assert dates_s == [pytest.approx(ENTERS_S - 0.1, abs=0.6)]


@pytest.mark.parametrize("conditions", [{"noise": 0.01}, {"scan_hz": 3}, {"contact_wander": 3}], ids=str)
def test_r11_late_relay_and_dirt_get_what_a_relay_crossing_would_owe(conditions):
    (arrival,) = hidden_entry(SINGLE, 9, conditions=conditions, duration_s=54).score.arrivals
    assert arrival.warning_s >= arrival.owed_s["R11"]


def wagons(count, axle_ohm):
    return {"length_m": 13.9, "axles_m": [1.7, 3.55, 10.35, 12.2], "count": count, "axle_ohm": axle_ohm}


@pytest.mark.parametrize("rust_ohm", [0.5, 1])
def test_r11_false_end_that_better_axles_bring_on_keeps_the_date_of_its_head(dates_s, rust_ohm):
    runner = train(120, consist=None, vehicles=[wagons(21, rust_ohm), wagons(20, 0.02)], enters_s=ENTERS_S)
    stuck, dirt = fault("relay-stuck-up", "A5", for_s=ENTERS_S + 9.5), fault("lost-shunt", between_m=[-1350, -700])
    play(SINGLE, runner, stuck, dirt, seed=2, duration_s=ENTERS_S + 11)
    assert dates_s == [pytest.approx(ENTERS_S - 0.3, abs=0.5)]


@pytest.mark.parametrize(("rust_ohm", "count", "seed"), [(1.5, 10, 1), (2, 14, 1), (3, 14, 2)])
def test_r11_better_axles_that_bring_a_false_end_on_earn_it_no_mark(rust_ohm, count, seed):
    runner = train(120, consist=None, vehicles=[wagons(count, rust_ohm), wagons(50, 0.02)], enters_s=ENTERS_S)
    outcome = play(SINGLE, runner, fault("lost-shunt", between_m=[-1300, -600]), seed=seed, duration_s=54)
    assert kept_promise(outcome)


@pytest.mark.parametrize("name", ["a probe further in", "a joint"])
@pytest.mark.parametrize(("from_ohm_km", "to_ohm_km", "over_s"), [(3, 1, 20), (20, 1, 12), (5, 0.5, 30)])
def test_r11_rain_that_moves_a_false_end_does_not_date_it_later(dates_s, name, from_ohm_km, to_ohm_km, over_s):
    rain = {"at_s": ENTERS_S, "over_s": over_s, "ballast_ohm_km": to_ohm_km}
    hidden_entry(SITES[name], 10, 15, conditions={"ballast_ohm_km": from_ohm_km, "rain": rain}, duration_s=24)
    assert max(dates_s, default=0) < ENTERS_S + 1


def test_r11_shunt_that_jumps_to_a_jointless_boundary_dates_nothing(dates_s):
    """The head has gone by on dirt, and a wire falls behind it."""
    wire = {"at_m": -1349, "at_s": ENTERS_S + 8, "ohm": 0.02}
    runner, dirt = train(120, consist="freight", enters_s=ENTERS_S), fault("lost-shunt", between_m=[-1440, -800])
    outcome = play(SINGLE, runner, dirt, obstacles=[wire], duration_s=ENTERS_S + 10)
    assert dates_s == []
    assert closures(outcome) == [pytest.approx(ENTERS_S + 8.4, abs=0.4)]


def test_r8_slow_train_goes_on_being_dated_until_its_speed_is_proved(monkeypatch):
    def closed():
        rusty = train(21, consist="railbus", axle_ohm=0.2, enters_s=22)
        return [bool(closures(play(SINGLE, rusty, seed=seed, duration_s=33))) for seed in (210, 212, 214)]

    assert not any(closed())
    monkeypatch.setattr(Inlets, "_dated_again", lambda *_: None)
    assert any(closed())


@pytest.mark.parametrize(
    ("seed", "for_s"),
    [
        pytest.param(4400698, 26, id="the first frame places nothing"),
        pytest.param(4400826, 8, id="the first fixes seem to stand"),
        pytest.param(4400338, 26, id="traction current beats with the tones"),
    ],
)
def test_r8_slow_train_that_was_seen_to_come_leaves_the_road_open(seed, for_s):
    scenario = random_scenario(SINGLE, "hard_track", seed)
    short = scenario.model_copy(update={"duration_s": round(scenario.trains[0].enters_s + 26)})
    assert [at_s for at_s in closures(simulate(SINGLE, short)) if at_s < scenario.trains[0].enters_s + for_s] == []


@pytest.mark.parametrize(("late_s", "inside_m"), [(1, 14), (4, 3)])
def test_r11_entry_that_no_fix_places_is_bounded_from_when_the_head_came(monkeypatch, late_s, inside_m):
    monkeypatch.setattr(Locator, "measure", lambda *_, **__: [])
    outcome = hidden_entry(SINGLE, late_s, inside_m, duration_s=54)
    assert kept_promise(outcome)
    assert closures(outcome)[0] > ENTERS_S + late_s + 1


def test_r11_entry_is_not_bounded_on_one_probes_word_when_the_next_has_failed():
    """The boundary's probe dates the good wagons, and misses the very rusty ones ahead of them."""
    runner = train(120, consist=None, vehicles=[wagons(18, 25), wagons(60, 0.02)], enters_s=ENTERS_S)
    dirt, cut = fault("lost-shunt", between_m=[-1345, -600]), fault("probe-open", "a5", at_s=18.5)
    assert kept_promise(play(SINGLE, runner, dirt, cut, duration_s=54))


@pytest.mark.parametrize("name", SITES)
def test_r11_false_end_that_was_there_when_the_controller_started_dates_nothing(dates_s, name):
    restart = {"at_s": ENTERS_S - 1, "down_s": 2}
    outcome = hidden_entry(SITES[name], 9, 15, restarts=[restart], duration_s=ENTERS_S + 11)
    assert "0" in outcome.records[-1].data.decode().split(",")[4]
    assert dates_s == []


def test_r11_false_end_that_creeps_on_after_a_long_stand_dates_nothing(dates_s):
    """It advances by less than the gap between two axles, so it has not come from afar."""
    creeper = train(40, *stop(-1340, 35), {"to_kmh": 20}, consist="passenger", enters_s=ENTERS_S)
    stuck, dirt = fault("relay-stuck-up", "A5", for_s=ENTERS_S + 44), fault("lost-shunt", between_m=[-1352, -900])
    outcome = play(SINGLE, creeper, stuck, dirt, duration_s=ENTERS_S + 47, conditions={"scan_hz": 5})
    assert outcome.records[-1].data.decode().split(",")[4].startswith("0")
    assert dates_s == []


@pytest.mark.parametrize("seed", [1, 2, 3])
@pytest.mark.parametrize(("name", "within_s"), list(zip(SITES, (1.5, 2, 0.7), strict=True)))
def test_r8_healthy_entry_is_dated_closely_and_leaves_the_road_open(dates_s, name, within_s, seed):
    outcome = play(SITES[name], train(54, enters_s=ENTERS_S), seed=seed, duration_s=ENTERS_S + 4)
    dropped_s = next(r.t_s for r in outcome.records if "0" in r.data.decode().split(",")[4])
    assert dates_s == [pytest.approx(dropped_s - within_s / 2, abs=within_s / 2)]
    assert closures(outcome) == []


def test_r11_entry_at_a_terminating_shunt_closes_the_road_unless_the_site_accepts_the_risk():
    ours, accepting = (hidden_entry(site, 11, duration_s=49).score.arrivals[0] for site in (TERMINATED, ACCEPTING))
    assert ours.warning_s == pytest.approx(ours.relay_crossing_s, abs=0.2)
    assert accepting.warning_s < accepting.owed_s["R11"] <= ours.warning_s


def test_r11_accepting_a_blind_entry_changes_nothing_where_the_probes_can_see(dates_s):
    hidden_entry(changed(SINGLE, trains={"accept_blind_entry": True}), 4, duration_s=ENTERS_S + 6)
    assert dates_s == [pytest.approx(ENTERS_S - 0.1, abs=0.6)]


@pytest.mark.parametrize(
    ("site", "blind"),
    [
        *((site, [False, False]) for site in SITES.values()),
        (TERMINATED, [True, True]),
        (with_probes(SINGLE, lambda probe: probe if probe["at_m"] > -700 else None), [True, False]),
        (
            with_probes(SINGLE, lambda probe: probe | {"frequencies_hz": [25]} if probe["id"] == "a6" else probe),
            [True, False],
        ),
        (with_probes(CODED, lambda probe: probe | {"frequencies_hz": [25]}), [True, True]),
        (with_probes(CODED, lambda probe: probe | {"at_m": min(probe["at_m"], 18)}), [False, True]),
        *(
            (
                with_probes(CODED, lambda probe, m=at_m: probe | {"at_m": m} if probe["at_m"] < 0 else probe),
                [blind, False],
            )
            for at_m, blind in ((-90, False), (-120, True), (-1380, True), (-1397, False))
        ),
    ],
)
def test_boundary_is_blind_unless_a_tonal_probe_sees_up_to_its_joint_or_past_it(site, blind):
    assert [is_blind(site.tracks[0], side) for side in (-1, 1)] == blind

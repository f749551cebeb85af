"""R11 where a train has passed a probe unseen, and reads as its mirror image drawing back."""

import pytest

from bench._marks import outrun
from bench.mirrors import story
from controller.loading import load_site
from controller.site.model import Site
from sim.bundled import CONFIGS
from tests.core.stories import (
    FLAT_OUT,
    changed,
    fault,
    kept_promise,
    marks_earned,
    play,
    stop,
    train,
    wagons,
    with_probes,
)

SINGLE, CODED = (load_site(CONFIGS / f"sites/{name}-track.toml") for name in ("single", "coded"))
BACK_DRIFTED = [
    fault("probe-missing", "next", for_s=140),
    *(fault("probe-drift", "next", at_s=at_s, amount=amount) for at_s, amount in ((100, 2), (130, -2))),
]


@pytest.mark.parametrize(
    ("next_hz", "faults", "seed"),
    [
        pytest.param(None, [], 1, id="alone"),
        pytest.param([25], [], 2, id="the next is coded"),
        pytest.param([25, 125], BACK_DRIFTED, 3, id="the next is silent, and then wrong"),
    ],
)
@pytest.mark.sampled(2)
def test_r11_head_that_passes_a_probe_on_dirt_is_not_taken_to_draw_back(next_hz, faults, seed):
    data = CODED.model_dump()
    low, high = data["tracks"][0]["probes"]
    beside = [low | {"id": "next", "frequencies_hz": next_hz}] if next_hz else []
    data["tracks"][0]["probes"] = [low | {"at_m": -500}, *beside, high]
    data["trains"]["accept_blind_entry"] = True
    actors = train(30, **wagons(8)), fault("lost-shunt", between_m=[-540, -460]), *faults
    outcome = play(Site.model_validate(data), *actors, seed=seed, duration_s=179)
    assert kept_promise(outcome)
    assert "estimator-failed 1" not in outcome.score.faults


PASSES_A4_UNSEEN = (
    train(70, {"hold_to_m": -640}, FLAT_OUT, consist="railbus"),
    fault("lost-shunt", between_m=[-770, -730]),
    fault("relay-stuck-down", "A4", at_s=30),
    fault("relay-stuck-up", "A3"),
)


@pytest.mark.parametrize("seed", [5, 9])
def test_r11_relays_that_stick_do_not_make_a_mirror_image_a_retreat(seed):
    """With seed 5 the calibration learns the train as track, so that a1 too bears the image out."""
    site = with_probes(SINGLE, lambda probe: probe if probe["id"][1] in "146" else None)
    assert kept_promise(play(site, *PASSES_A4_UNSEEN, seed=seed, duration_s=72))


def test_r11_joint_that_fails_with_them_does_not_either():
    data = SINGLE.model_dump()
    kept = [probe for probe in data["tracks"][0]["probes"] if probe["id"][1] in "146"]
    data["tracks"][0] |= {"probes": [p | {"at_m": -752} if p["id"] == "a4" else p for p in kept], "joints_m": [-750]}
    joint = fault("joint-failed", "A3", at_s=40, amount=0.01)
    assert kept_promise(play(Site.model_validate(data), *PASSES_A4_UNSEEN, joint, seed=17, duration_s=72))


def test_r11_probe_beside_the_first_is_no_witness_when_their_joint_fails():
    data = CODED.model_dump()
    track = data["tracks"][0]
    (approach, *rest), low = track["sections"], track["probes"][0]
    track["sections"] = [approach | {"id": "O", "to_m": -1100}, approach | {"from_m": -1100}, *rest]
    track["joints_m"] = sorted([*track["joints_m"], -694])
    pair = [low | {"id": "p", "at_m": -700}, low | {"id": "n", "at_m": -696, "frequencies_hz": [25, 125]}]
    track["probes"], data["units"][0]["relays"] = pair + track["probes"], ["O", "A", "X", "B"]
    actors = train(40, {"hold_to_m": -600}, FLAT_OUT, **wagons(8)), fault("joint-failed", "A", at_s=60, amount=0.005)
    site = Site.model_validate(data)
    assert kept_promise(play(site, *actors, seed=1, duration_s=114, conditions={"ballast_ohm_km": 30}))


@pytest.mark.long
def test_r11_probe_beside_the_first_is_no_witness_when_relays_stick():
    data = SINGLE.model_dump()
    kept = [probe for probe in data["tracks"][0]["probes"] if probe["id"][1] in "156" or probe["id"] == "a4"]
    data["tracks"][0]["probes"] = [*kept, kept[0] | {"id": "n", "at_m": -746, "frequencies_hz": [25]}]
    runner, dirt = train(50, {"hold_to_m": -640}, FLAT_OUT, **wagons(8)), fault("lost-shunt", between_m=[-760, -735])
    stuck = fault("relay-stuck-down", "A4", at_s=37), fault("relay-stuck-up", "A3")
    site = Site.model_validate(data)
    assert kept_promise(play(site, runner, dirt, *stuck, seed=6, duration_s=101, conditions={"ballast_ohm_km": 5}))


def test_r11_probe_that_alone_places_an_end_is_not_its_own_witness():
    """The probe before it is cut off at the rails, and still leads."""
    data = SINGLE.model_dump()
    kept = [probe for probe in data["tracks"][0]["probes"] if probe["id"] in ("a6", "a5", "a4", "a1", "b1", "b6")]
    data["tracks"][0]["probes"] = [*kept, kept[0] | {"id": "n", "at_m": -665, "frequencies_hz": [25, 480]}]
    plan = {"hold_to_m": -850}, {"to_kmh": 40, "rate_mps2": 0.9}, {"hold_to_m": -515}, FLAT_OUT
    stuck = fault("relay-stuck-down", "A4", at_s=38), fault("relay-stuck-up", "A3")
    cut_off = fault("probe-missing", "a4"), fault("probe-open", "a4", at_s=6)
    actors = train(60, *plan, consist="railbus"), fault("lost-shunt", between_m=[-790, -575]), *stuck, *cut_off
    site = Site.model_validate(data)
    assert kept_promise(play(site, *actors, seed=6, duration_s=98, conditions={"ballast_ohm_km": 8}))


def test_r11_train_may_be_much_nearer_to_the_probe_than_its_image_is():
    """On wet ballast, after a restart. The next probe rules out a train at the mirrored place, and no other."""
    assert outrun(*story(258), every=True).flat_out_m < 0


def test_r11_one_wild_reading_of_the_next_probe_earns_the_image_no_mark(monkeypatch):
    def marks_of_retreat():
        site = Site.model_validate(data)
        return len(marks_earned(site, runner, dirt, *stuck, kind="back", seed=33, duration_s=91, conditions=wild)[0])

    data, wild = SINGLE.model_dump(), {"ballast_ohm_km": 30, "outliers": 0.06}
    kept = [probe for probe in data["tracks"][0]["probes"] if probe["id"][1] in "16"]
    added = {"id": "p", "at_m": -750, "frequencies_hz": [25, 580]}, {"id": "n", "at_m": -370, "frequencies_hz": [25]}
    data["tracks"][0]["probes"] = kept + [kept[0] | probe for probe in added]
    runner = train(60, {"hold_to_m": -560}, FLAT_OUT, consist="railbus")
    dirt = fault("lost-shunt", between_m=[-760, -715])
    stuck = fault("relay-stuck-down", "A4", at_s=32), fault("relay-stuck-up", "A3")
    assert marks_of_retreat() == 0
    monkeypatch.setattr("controller.sensing.edge.OUTVOTING", 1)
    assert marks_of_retreat() > 0


def lopsided(probe_m, outer_bond_mh, *, probe_at_road=False, unchecked=False):
    """The line outside the probe has the higher impedance, so a train that has passed it reads too far off."""
    data = CODED.model_dump()
    track = data["tracks"][0]
    (low, high), (bond, *bonds) = track["probes"], track["across"]
    track["probes"] = [low | {"at_m": probe_m}, *[low | {"id": "n", "frequencies_hz": [25, 125]}] * probe_at_road, high]
    track["across"] = [bond | {"mh": outer_bond_mh}, *bonds] if outer_bond_mh else bonds
    data["trains"] |= {"accept_unchecked_gain": unchecked, "accept_blind_entry": True}
    return Site.model_validate(data)


def slows(to_kmh, consist="locomotive"):
    return train(70, {"hold_to_m": -350}, {"to_kmh": to_kmh, "rate_mps2": 0.9}, consist=consist)


@pytest.mark.parametrize(
    ("site", "actors", "seed", "ballast", "duration_s"),
    [
        (lopsided(-600, 6, probe_at_road=True), [slows(10), fault("probe-missing", "n", at_s=30)], 79, 3, 136),
        (lopsided(-550, None, unchecked=True), [slows(14, "railbus")], 2, 40, 121),
        (lopsided(-600, 3.2, unchecked=True), [slows(18), fault("part-open", "A", at_s=30)], 78, 40, 113),
    ],
    ids=["a weak bond", "no bond", "a bond that breaks"],
)
@pytest.mark.sampled(2)
def test_r11_image_further_off_than_the_road_may_be_of_a_train_short_of_it(site, actors, seed, ballast, duration_s):
    outcome = play(site, *actors, seed=seed, duration_s=duration_s, conditions={"ballast_ohm_km": ballast})
    assert kept_promise(outcome)


def test_r6_train_whose_image_drew_back_is_not_forgotten_on_dirt():
    actors = slows(12, "railbus"), fault("lost-shunt", between_m=[-55, -21])
    outcome = play(lopsided(-650, None), *actors, seed=1, duration_s=125, conditions={"ballast_ohm_km": 20})
    assert kept_promise(outcome)


def test_r11_image_that_a_restart_finds_at_the_boundary_has_not_come_in_by_it():
    """The train then backs towards the probe, so that its image advances."""
    runner = train(70, *stop(-120, 20), {"to_kmh": -20, "rate_mps2": 0.9}, consist="locomotive")
    keys = {"seed": 4, "duration_s": 150, "conditions": {"ballast_ohm_km": 20}, "restarts": [{"at_s": 92, "down_s": 2}]}
    records, _ = marks_earned(lopsided(-650, None, unchecked=True), runner, kind="record", **keys)
    assert records, "the entry itself earns records"
    assert max(mark.t_s for mark in records) < 92


def with_switch(site, at_m, leads):
    data = site.model_dump()
    data["tracks"][0]["switches"] = [{"id": "W", "at_m": at_m, "speed_kmh": 30, "leads": leads}]
    data["units"][0]["relays"] += ["W"]
    return Site.model_validate(data)


def two_circuits(probe_m, joint_m):
    """The low approach is parted at a joint, and its outer circuit has one probe."""
    data = CODED.model_dump()
    track = data["tracks"][0]
    (approach, *rest), bond = track["sections"], track["across"][0]
    track["probes"] = [track["probes"][0] | {"id": "p", "at_m": probe_m, "frequencies_hz": [25, 125]}, *track["probes"]]
    track["sections"] = [approach | {"id": "O", "to_m": joint_m}, approach | {"from_m": joint_m}, *rest]
    track["joints_m"], data["units"][0]["relays"] = sorted([*track["joints_m"], joint_m]), ["O", "A", "X", "B"]
    track["across"] = [*track["across"], *(bond | {"at_m": joint_m + way} for way in (-1, 1))]
    return Site.model_validate(data)


def test_r11_head_that_comes_out_of_dirt_beyond_a_probe_has_not_just_passed_the_joint():
    actors = train(119, **wagons(32)), fault("lost-shunt", between_m=[-1405, -1060])
    assert kept_promise(play(two_circuits(-1250, -700), *actors, duration_s=52, conditions={"ballast_ohm_km": 20}))


def test_r11_nor_has_a_train_that_joins_there_by_a_switch_whose_contact_has_stuck():
    site = with_switch(two_circuits(-1050, -450), -600, "away")
    runner = train(30, {"hold_to_m": -600}, FLAT_OUT, joins_by="W", enters_s=20, consist="locomotive")
    stuck = fault("relay-stuck-down", "W")
    assert kept_promise(play(site, runner, stuck, duration_s=56, conditions={"ballast_ohm_km": 20}))


OUT_AND_BACK = {"to_kmh": 0, "rate_mps2": 0.3}, {"hold_s": 4}, {"to_kmh": -119, "rate_mps2": 0.59}


@pytest.mark.parametrize("by_switch", [True, False], ids=["from a siding", "from the road"])
def test_r11_train_that_drops_the_outer_relay_on_its_way_out_has_not_come_in_by_the_boundary(by_switch):
    site = changed(lopsided(-700, 6, unchecked=True), trains={"accept_standing_head": True, "may_set_back": True})
    start = {"joins_by": "W", "enters_s": 10} if by_switch else {"start_m": -200}
    runner = train(30, {"hold_to_m": 260}, *OUT_AND_BACK, direction=-1, consist="locomotive", **start)
    site = with_switch(site, -60, "towards") if by_switch else site
    assert marks_earned(site, runner, kind="record", duration_s=76, conditions={"ballast_ohm_km": 20})[0] == []

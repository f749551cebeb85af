"""Trains that join and leave by a switch, on solved track. W1 is at -900 m, with a contact, and W2 at 600 m."""

import pytest

from controller.core.switches import joining_warning_s
from controller.loading import load_site
from controller.site.model import Site
from sim.bundled import CONFIGS
from sim.plant.scenario import Conditions
from tests.core.stories import FLAT_OUT, fault, kept_promise, play, train, warning_at

SIDINGS = load_site(CONFIGS / "sites/with-sidings.toml")
QUICK = Conditions(scan_hz=5)
TURNS_OFF = train(30, start_m=-1400, leaves_by="W1")


def with_switch(site, at_m, *, contact):
    data = site.model_dump()
    data["tracks"][0]["switches"] = [{"id": "W", "at_m": at_m, "speed_kmh": 30}]
    data["units"][0]["relays"] += ["W"] * contact
    return Site.model_validate(data)


def joins(name, at_m, **keys):
    return train(30, {"hold_to_m": at_m}, FLAT_OUT, joins_by=name, **({"enters_s": 30} | keys))


def test_r6_a_train_that_leaves_by_a_siding_is_not_lost_nor_shown_as_lost():
    outcome = play(SIDINGS, TURNS_OFF, conditions=QUICK)
    assert outcome.score.failures(["quiet", "reopens", "once"]) == []
    assert "lost" not in {told["state"] for _, trains in outcome.seen.reports for told in trains}


@pytest.mark.parametrize("kind", ["relay-stuck-down", "relay-contacts"])
def test_r6_without_the_word_of_its_contact_it_is_lost(kind):
    outcome = play(SIDINGS, TURNS_OFF, fault(kind, "W1"), conditions=QUICK)
    assert (list(outcome.score.faults), outcome.score.reopened) == (["train-lost 1"], False)


def test_r6_a_fast_train_that_loses_its_shunt_at_a_switch_with_no_contact_is_not_forgotten():
    dirt = fault("lost-shunt", between_m=[-30, 600])
    assert kept_promise(play(SIDINGS, train(70, direction=-1), dirt, conditions=QUICK, expect=[], duration_s=85))


def test_a_train_that_joins_flat_out_gets_what_check_says_and_little_more():
    track = SIDINGS.tracks[0]
    (warning_s,) = play(SIDINGS, joins("W1", -900), conditions=QUICK, duration_s=80).score.warnings_s
    assert 0 <= warning_s - joining_warning_s(SIDINGS, track, track.switches[0]) < 7


def test_a_switch_too_near_for_the_minimum_closes_the_road_from_the_throw_if_it_has_a_contact(site):
    told, untold = (
        play(with_switch(site, -250, contact=contact), joins("W", -250), conditions=QUICK, duration_s=65)
        for contact in (True, False)
    )
    assert kept_promise(told)
    assert not warning_at(told, 5)
    assert not kept_promise(untold)


def test_a_train_that_joins_a_coded_circuit_teaches_no_scale_and_its_error_is_owned_up_to():
    coded = with_switch(load_site(CONFIGS / "sites/coded-track.toml"), -700, contact=True)
    conditions = {"ballast_every_m": 200, "noise_ohm": 0.0005, "scan_hz": 5}
    outcome = play(coded, joins("W", -700), conditions=conditions, seed=20)
    assert outcome.score.failures(["quiet", "reopens"]) == []
    assert kept_promise(outcome)

"""A train that has passed a probe unseen, between two stuck relays, must not be learned as track."""

from unittest.mock import patch

import numpy as np
import pytest

from controller.loading import load_site
from controller.sensing.calibration import Calibration
from sim.bundled import CONFIGS
from tests.core.stories import FLAT_OUT, fault, kept_promise, marks_earned, play, stop, train, with_probes

SINGLE = load_site(CONFIGS / "sites/single-track.toml")


def hidden(at_s, half_m=10):
    stuck = fault("relay-stuck-down", "A4", at_s=at_s), fault("relay-stuck-up", "A3")
    return *stuck, fault("lost-shunt", between_m=[-750 - half_m, -750 + half_m])


def runner(speed_kmh, consist):
    return train(speed_kmh, {"hold_to_m": -640}, FLAT_OUT, consist=consist)


SLOWS = train(60, {"hold_to_m": -900}, {"to_kmh": 25, "rate_mps2": 0.9}, {"hold_to_m": -530}, FLAT_OUT)
FOLLOWS = train(60, *stop(-810, 300), consist="railbus", enters_s=33)
STANDS_BEYOND, DRIFT = train(60, *stop(-700, 12), FLAT_OUT, consist="railbus"), fault("probe-drift", "a3", amount=-0.03)


@pytest.mark.parametrize(
    ("probes", "actors", "restarts", "seed", "ballast", "duration_s"),
    [
        ("1346", [runner(60, "railbus"), *hidden(39)], [{"at_s": 45.27, "down_s": 3}], 99, 30, 74),
        ("12456", [runner(40, "passenger"), *hidden(57)], [{"at_s": 70.5, "down_s": 1}], 42, 30, 100),
        ("146", [SLOWS | {"consist": "passenger"}, FOLLOWS, *hidden(39, 20)], [], 38, 8, 110),
        ("123456", [STANDS_BEYOND, *hidden(38, 25), DRIFT], [{"at_s": 48.364, "down_s": 1.5}], 302, 8, 120),
    ],
    ids=["by the first fit", "fit by fit", "by an inquiry", "on a proof made for the next probe"],
)
def test_r11_no_mark_lags_behind_the_head(probes, actors, restarts, seed, ballast, duration_s):
    site = with_probes(SINGLE, lambda p: p if p["id"] in {"b1", "b6", *(f"a{k}" for k in probes)} else None)
    keys = {"seed": seed, "duration_s": duration_s, "restarts": restarts, "conditions": {"ballast_ohm_km": ballast}}
    marks, outcome = marks_earned(site, *actors, **keys)
    truth, road_m = outcome.truths[0], site.tracks[0].road_m[0]
    assert max(np.interp(mark.t_s, truth.t_s, truth.head_m) - road_m - mark.at_m for mark in marks) < 0


def test_r11_train_that_drew_back_may_have_come_on_again_during_a_restart():
    site = with_probes(SINGLE, lambda probe: probe if probe["id"] in ("a6", "a3", "a1", "b1", "b6") else None)
    back = {"to_kmh": -15}, {"hold_s": 6}, {"to_kmh": 0, "rate_mps2": 0.9}
    on = {"to_kmh": 30, "rate_mps2": 0.59}, {"hold_to_m": -395}, FLAT_OUT
    stuck = fault("relay-stuck-down", "A3", at_s=56), fault("relay-stuck-up", "A2")
    keys = {"restarts": [{"at_s": 92.5, "down_s": 18.9}], "conditions": {"ballast_ohm_km": 3}, "duration_s": 150}
    assert kept_promise(play(site, train(60, *stop(-470, 2), *back, *on, consist="railbus"), *stuck, seed=5, **keys))


def test_train_that_has_passed_does_not_stop_the_learning_wherever_it_stands():
    site = with_probes(SINGLE, lambda probe: probe if probe["id"] in ("a1", "b1", "b4", "b6") else None)
    with patch.object(Calibration, "update", autospec=True, side_effect=Calibration.update) as update:
        play(site, train(119, {"hold_to_m": 200}, *stop(1000, 900), enters_s=4, consist="railbus"), duration_s=110)
    assert {call.kwargs["placed"] for call in update.call_args_list if call.args[1] > 60} == {True}


@pytest.mark.parametrize(("placed_until_s", "faults"), [(12, ["readings-unexplained 1"]), (30, [])])
def test_flood_that_may_not_be_learned_ends_the_waivers(monkeypatch, placed_until_s, faults):
    def update(calibration, t_s, *evidence, real=Calibration.update, **_):
        real(calibration, t_s, *evidence, placed=t_s < placed_until_s)

    monkeypatch.setattr(Calibration, "update", update)
    flood = {"ballast_ohm_km": 30, "rain": {"at_s": 15, "over_s": 1, "ballast_ohm_km": 1}}
    assert list(play(SINGLE, conditions=flood, duration_s=30).score.faults) == faults

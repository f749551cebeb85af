"""R11 and R12 are judged on real relay frames, with a made-up controller."""

import numpy as np
import pytest

from bench.captures import harder_failures
from sim.judging.trial import simulate
from sim.plant.scenario import Scenario
from tests.core.stories import FLAT_OUT, changed, fault, stop, train, with_probes


@pytest.fixture
def warned(site, monkeypatch):
    """The outcome when the warning comes on at `from_s`. `train(90)` enters at 8 s and arrives at 61.8 s."""
    bare = changed(with_probes(site, lambda _: None), warning={"backstop_s": 12})

    def play(from_s, *actors, alarms=(), before=()):
        raised = [{"code": code, "subject": "1", "level": "fault"} for code in alarms]
        messages = [(t_s, "command", {"warning": on}) for t_s, on in [(0, True), (2, False), *before, (from_s, True)]]
        monkeypatch.setattr("sim.judging.trial.replay", lambda *_: [*messages, (from_s, "alarms", {"alarms": raised})])
        trains, faults = [a for a in actors if "kind" not in a], [a for a in actors if "kind" in a]
        return simulate(bare, Scenario.model_validate({"trains": trains, "faults": faults}))

    return play


def breaches(outcome, which=0):
    return outcome.score.arrivals[which].breaches()


@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize(("from_s", "broken"), [(31.7, []), (31.9, ["R11"]), (49.7, ["R11"]), (49.9, ["R11", "R12"])])
def test_sound_train_is_owed_the_minimum_and_the_backstop(warned, direction, from_s, broken):
    outcome = warned(from_s, train(90, direction=direction))
    assert breaches(outcome) == broken
    assert len(outcome.score.failures(["no-worse"])) == len(broken)


def test_what_the_relay_crossing_misses_too_is_short_but_no_breach(warned):
    outcome = warned(55, train(90), fault("lost-shunt", between_m=[-700, -400]))
    assert outcome.score.arrivals[0].relay_crossing_s == pytest.approx(15.5, abs=0.5)
    assert outcome.score.failures(["no-worse"]) == []
    assert outcome.score.failures([]) == ["short warning: 6.7 s of 30 s"]


def test_relay_crossing_gets_credit_for_an_outage_but_not_for_the_far_approach(warned):
    hidden = train(90), fault("lost-shunt", between_m=[-1400, -400])
    assert breaches(warned(55, *hidden, fault("link-silent", at_s=20, for_s=30))) == ["R11"]
    assert breaches(warned(55, *hidden, fault("relay-stuck-down", "B4"))) == []


@pytest.mark.parametrize(
    ("driven", "owed"),
    [
        (train(120), {"R11", "R12"}),
        (train(125), set()),
        (train(40, {"hold_to_m": -600}, FLAT_OUT), {"R11", "R12"}),
        (train(40, {"hold_to_m": -600}, {"to_kmh": 100, "rate_mps2": 0.7}), set()),
        (train(10, start_m=-300), {"R11"}),
    ],
)
def test_promises_are_for_trains_within_the_envelope_and_the_backstop_for_those_from_outside(warned, driven, owed):
    assert warned(3, driven).score.arrivals[0].owed_s.keys() == owed


@pytest.mark.parametrize(("at_m", "owed"), [(300, set()), (1000, {"R12"})])
def test_train_that_sets_back_is_behind_the_stick_and_is_owed_only_the_backstop(warned, at_m, owed):
    outcome = warned(3, train(90, *stop(at_m, 5), {"to_kmh": -60}))
    assert outcome.score.arrivals[1].owed_s.keys() == owed


def test_late_relay_voids_the_backstop(warned):
    assert "R12" not in warned(55, train(90), fault("relay-late", "A2")).score.arrivals[0].owed_s


@pytest.mark.parametrize(
    ("from_s", "alarms", "found"),
    [(35, [], []), (38, [], ["short-warning"]), (38, ["short-warning"], []), (51, ["short-warning"], ["backstop"])],
)
def test_capture_that_expects_the_backstop_needs_it_and_an_alarm_when_5_s_short(warned, from_s, alarms, found):
    failures = harder_failures("misleading_probes", ["backstop"], warned(from_s, train(90), alarms=alarms))
    assert len(failures) == len(found)
    assert all(word in failure for word, failure in zip(found, failures, strict=True))


def test_harder_capture_forbids_short_openings_unless_the_train_stops_or_the_probes_mislead(warned):
    flicker = [(15, True), (20, False)]
    running = warned(25, train(90), before=flicker)
    assert harder_failures("poor_shunt", [], running) == ["the road opened for 5.0 s at 20.0 s"]
    assert harder_failures("misleading_probes", ["backstop"], running) == []
    stopping = warned(25, train(90, *stop(-600, 5), FLAT_OUT), before=flicker)
    assert np.isclose(stopping.truths[0].speed_mps, 0).any()
    assert harder_failures("dirt", [], stopping) == []

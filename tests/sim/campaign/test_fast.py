import json
import shlex
import sys
import tomllib
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from controller.vital.proof import End
from controller.vital.track import Track
from controller.vital.waiver import Waiver
from sim.bundled import CONFIGS
from sim.campaign.fast.fixes import TRUE_SHARE
from sim.campaign.fast.play import play
from sim.campaign.fast.scene import Scene
from sim.campaign.fast.search import Findings, search
from sim.campaign.fast.shrink import shrink
from sim.campaign.fast.stories import story
from sim.campaign.full import Venue
from sim.campaign.layouts import random_site
from sim.campaign.pool import Pool
from sim.campaign.traffic import meets
from sim.cli import main
from sim.commands.inputs import venue
from sim.judging.promises import within_envelope
from sim.judging.yardsticks import approach
from sim.plant.scenario import Scenario
from sim.plant.scenario_text import scenario_text
from sim.plant.world import World
from tests.parts import ROOT

SINGLE = venue("single-track")
SITE = SINGLE.site
LONG_BACKSTOP = Venue("", SITE.model_copy(update={"warning": SITE.warning.model_copy(update={"backstop_s": 13.0})}))
STEADY = {"speed_kmh": 60, "consist": "freight"}


@pytest.fixture
def crossing_sim(monkeypatch, capsys):
    def run(*words):
        monkeypatch.setattr(sys, "argv", ["crossing-sim", *map(str, words)])
        status, (out, err) = main(), capsys.readouterr()
        return status, out + err

    return run


def test_quick_campaign_finds_no_fault_in_the_kernel(crossing_sim):
    sites = "single-track", "double-track", "random:full", "random:sparse"
    status, text = crossing_sim("fast", *sites, "--passages", 200, "--workers", 1, "--json")
    report = json.loads(text)
    assert report["failures"] == []
    assert status == 0
    assert min(report["r11"]["judged"], report["r12"]["judged"]) > 100
    assert report["mark_checks"] > 12_000
    assert report["hostile_stories"] > 4
    assert report["healthy"]["closed_s"] < report["healthy"]["relay_crossing_closed_s"]


def halve_speed(patch):
    real = Track.mark

    def mark(*args):
        found = real(*args)
        return found and found._replace(speed_mps=found.speed_mps / 2)

    patch.setattr(Track, "mark", mark)


def let_every_run_leave(patch):
    patch.setattr(Track, "is_leaving", lambda *_: True)


def drop_backstop(patch):
    patch.setattr(Track, "backstop", lambda *_: None)


def trust_the_outer_relay(patch):
    real = Waiver.enter
    patch.setattr(Waiver, "enter", lambda waiver, entry_m, exit_m, up_s, _: real(waiver, entry_m, exit_m, up_s, up_s))


def prove_without_travel(patch):
    real = End.take
    patch.setattr(End, "take", lambda end, fix: real(end, fix) or end.most)


@pytest.mark.parametrize(
    ("sabotage", "place", "rule", "first_seed"),
    [
        (halve_speed, SINGLE, "faster", 1),
        (halve_speed, SINGLE, "R11", 1),
        (let_every_run_leave, SINGLE, "R11", 1),
        (prove_without_travel, SINGLE, "nearer", 1),
        # Only one story in some hundreds shows these, so the search begins near one.
        (drop_backstop, LONG_BACKSTOP, "R12", 560),
        (prove_without_travel, SINGLE, "R11", 440),
        (trust_the_outer_relay, SINGLE, "R11", 360),
    ],
)
def test_broken_kernel_is_caught_and_the_story_shrunk(monkeypatch, sabotage, place, rule, first_seed):
    stories = (story(place.site, seed) for seed in range(first_seed, 600))
    with monkeypatch.context() as patch:
        sabotage(patch)
        big, problem = next((s, p) for s in stories for p in play(place.site, s).problems if p.rule == rule)
        small, _ = shrink(place.site, big, problem)
        loaded = Scenario.model_validate(tomllib.loads(scenario_text(small)))
        assert rule in [found.rule for found in play(place.site, loaded).problems]
        for name in ("trains", "faults", "obstacles", "restarts", "lies"):
            for item in getattr(small, name):
                less = small.model_copy(update={name: [other for other in getattr(small, name) if other is not item]})
                assert rule not in [found.rule for found in play(place.site, less).problems]
    assert len(scenario_text(small)) < len(scenario_text(big))
    assert play(place.site, loaded).problems == []


@pytest.mark.parametrize(
    ("method", "answer", "stall"),
    [("Track.mark", None, "no healthy story earned a waiver"), ("Kernel.reason", "never", "reopened in no healthy")],
)
def test_kernel_that_keeps_the_road_closed_fails(monkeypatch, crossing_sim, method, answer, stall):
    def healthy(_site, seed):
        return Scenario.model_validate({"seed": seed, "conditions": {"scan_hz": 2}, "trains": [STEADY]})

    monkeypatch.setattr("sim.campaign.fast.search.story", healthy)
    words = "fast", "single-track", "--passages", 10, "--workers", 1
    assert crossing_sim(*words)[0] == 0
    monkeypatch.setattr(f"controller.vital.decision.{method}", lambda *_: answer)
    status, text = crossing_sim(*words)
    assert status == 1
    assert stall in text


def test_r11_dirt_at_the_head_and_a_wire_at_the_tail_do_not_pass_for_a_train_that_has_stopped():
    plan = [{"hold_to_m": -772.02}, {"to_kmh": 30.59, "rate_mps2": 1.12}, {"flat_out": True}]
    keys = {
        "seed": 1474736,
        "conditions": {"scan_hz": 2},
        "trains": [{"speed_kmh": 78.2, "enters_s": 5.2, "consist": "freight", "plan": plan}],
        "faults": [{"kind": "lost-shunt", "between_m": [-585.7, -340.1]}],
        "obstacles": [{"at_m": -980.14, "at_s": 41.67}],
    }
    played = play(LONG_BACKSTOP.site, Scenario.model_validate(keys))
    assert played.problems == []
    assert played.arrivals[0].warning_s >= played.arrivals[0].owed_s["R11"]


def test_r6_train_that_shows_where_another_vanished_is_not_given_that_ones_speed():
    halt = [{"stop_at_m": -219.6, "rate_mps2": 0.9}, {"hold_s": 44.4}, {"flat_out": True}]
    ease = [{"to_kmh": 60.6, "rate_mps2": 1.0}, {"hold_s": 5.7}, {"flat_out": True}]
    trains = [
        {"speed_kmh": 109.9, "enters_s": 126, "consist": "multiple-unit", "plan": halt},
        {"speed_kmh": 110.8, "enters_s": 208.9, "consist": "passenger", "plan": ease},
    ]
    faults = [{"kind": "lost-shunt", "at_s": 231.6, "for_s": 15.1}]
    keys = {"seed": 2430873, "duration_s": 250, "trains": trains, "faults": faults}
    site = venue(str(ROOT / "tests/data/layouts/shunting.toml")).site
    assert play(site, Scenario.model_validate(keys)).problems == []


def test_backstop_is_not_owed_if_the_roads_relay_picks_up_under_the_tail_however_late():
    plan = [{"stop_at_m": 61.408, "rate_mps2": 0.762}, {"hold_s": 3.463}, {"flat_out": True}]
    freight = {"direction": -1, "speed_kmh": 91.041, "enters_s": 5.045, "consist": "freight", "plan": plan}
    keys = {"seed": 1495604, "trains": [freight], "faults": [{"kind": "lost-shunt", "between_m": [-65.3, 15.9]}]}
    (arrival,) = play(LONG_BACKSTOP.site, Scenario.model_validate(keys)).arrivals
    assert (arrival.warning_s, arrival.owed_s) == (0, {})


def test_crash_in_the_kernel_is_a_finding(monkeypatch):
    monkeypatch.setattr(Track, "take", lambda *_: 1 / 0)
    (problem,) = play(SITE, Scenario.model_validate({"trains": [STEADY]})).problems
    assert (problem.rule, problem.text) == ("crash", "ZeroDivisionError('division by zero')")


def test_saved_failure_replays_and_runs_in_the_full_simulator(monkeypatch, crossing_sim, tmp_path):
    with monkeypatch.context() as patch:
        let_every_run_leave(patch)
        status, text = crossing_sim(
            "fast", "random:full", "--passages", 6, "--workers", 1, "--save", tmp_path, "--json"
        )
        failure = json.loads(text)["failures"][0]
        assert (status, failure["rule"]) == (1, "R11")
        assert failure["text"] in crossing_sim(*shlex.split(failure["command"])[1:])[1]
        assert crossing_sim(*shlex.split(failure["replay"])[1:])[0] == 1
    status, text = crossing_sim(*shlex.split(failure["replay"])[1:], "--trace")
    assert status == 0
    assert "approaching mark" in text
    assert crossing_sim("run", "random:full", failure["file"], "--seed", failure["seed"])[0] == 0


def test_each_simulator_refuses_what_it_cannot_play(crossing_sim, tmp_path):
    path = tmp_path / "lies.toml"
    path.write_text('[[trains]]\nspeed_kmh = 90\n[[lies]]\nkind = "frozen"\n')
    assert crossing_sim("fast", "single-track", "--replay", path)[0] == 0
    for words, cure in (
        (("run", "single-track", path), "remove [[lies]]"),
        (("fast", "single-track", "--replay", CONFIGS / "scenarios/probe-stuck.toml"), "cannot play probe-frozen"),
        (("fast", "double-track", "--replay", "two-tracks-trains-meet"), "plays one track"),
        (("fast", "single-track", "--trace"), "add --one"),
    ):
        status, text = crossing_sim(*words)
        assert status == 2
        assert cure in text


def test_figures_do_not_depend_on_the_workers():
    here, pooled = Findings(), Findings()
    list(search([SINGLE], 5, 50, None, here))
    with ThreadPoolExecutor(1) as executor:
        list(search([SINGLE], 5, 50, Pool(executor, 1), pooled))
        executor.shutdown(cancel_futures=True)
    assert here == pooled


def test_trains_keep_within_the_envelope_and_clear_of_each_other():
    for seed in range(150):
        site = venue("random:full").for_seed(seed)
        scene = Scene(site, story(site, seed))
        assert all(within_envelope(site, approach(scene.track, truth)) for truth in scene.truths)
        assert not any(meets(train, scene.trains[:k], scene.t_s[-1], 5) for k, train in enumerate(scene.trains))


def test_relays_are_those_of_the_full_simulator():
    dirt = {"kind": "lost-shunt", "between_m": [-800, -430]}
    trains = [STEADY, {"speed_kmh": 100, "consist": "railbus", "direction": -1, "enters_s": 230}]
    scenario = Scenario.model_validate({"trains": trains, "faults": [dirt, {"kind": "relay-late", "on": ["B2"]}]})
    full = np.array(
        [[state == ord("0") for state in sent.line.split(b",")[4]] for sent in World(SITE, scenario).lines()]
    )
    # The two clocks round differently, which can move a change by one frame.
    assert (Scene(SITE, scenario).down[: len(full)] != full).sum() <= 2
    assert full.any(axis=0).sum() == 10


def test_dirt_leaves_a_false_end_that_saws_at_its_edge():
    scenario = {"trains": [STEADY], "faults": [{"kind": "lost-shunt", "between_m": [-900, -600]}]}
    heads = []

    def watch(scene, frame, _cabinet, fixes):
        heads.extend((scene.truths[0].head_m[frame], fix) for fix in fixes if fix.facing > 0)

    play(SITE, Scenario.model_validate(scenario), watch)
    false_m = np.array([fix.at_m for head_m, fix in heads if -880 < head_m < -620])
    assert -912 < false_m.min() < false_m.max() - 5 < -901
    clean = [abs(fix.at_m - head_m) / (fix.scatter_m + fix.bias_m) for head_m, fix in heads if head_m < -900]
    assert 0.1 < max(clean) <= TRUE_SHARE


def test_restart_goes_through_the_saved_memory(monkeypatch):
    hidden = {"kind": "lost-shunt", "at_s": 70, "for_s": 20}
    scenario = Scenario.model_validate({"trains": [STEADY], "faults": [hidden], "restarts": [{"at_s": 69.5}]})
    assert play(SITE, scenario).arrivals[0].warning_s >= 30
    monkeypatch.setattr("sim.campaign.fast.cabinet.occupants", lambda _: [])
    assert play(SITE, scenario).arrivals[0].warning_s < 15


def test_dirt_at_both_ends_excepts_only_a_train_that_another_stood_in_for():
    late = {"speed_kmh": 120, "consist": "railbus"}
    slow = {"speed_kmh": 20, "consist": "railbus", "enters_s": 100}
    hidden = {"speed_kmh": 15, "consist": "railbus", "start_m": -700}
    dirt = {"kind": "lost-shunt", "between_m": [-750, -30]}
    played = play(SITE, Scenario.model_validate({"trains": [hidden, slow], "faults": [dirt], "duration_s": 175}))
    assert (played.counts["excepted"], played.counts["short_warnings"], played.problems) == (1, 1, [])
    assert not play(SITE, Scenario.model_validate({"trains": [late], "faults": [dirt]})).counts["excepted"]


def test_relay_crossing_that_is_closed_only_for_a_follower_is_no_rival(monkeypatch):
    """Dirt hides a tail on the road. A sound train behind it is still owed its warning."""
    trains = [STEADY | {"enters_s": 8}, {"speed_kmh": 40, "consist": "railbus", "enters_s": 100}]
    dirt = {"kind": "lost-shunt", "between_m": [-21, 83]}
    played = play(SITE, Scenario.model_validate({"trains": trains, "faults": [dirt], "duration_s": 170}))
    assert (played.counts["excepted"], played.problems) == (1, [])
    monkeypatch.setattr(Track, "is_leaving", lambda *_: True)
    broken = play(SITE, Scenario.model_validate({"trains": trains}))
    assert (broken.counts["excepted"], broken.counts["R11_breaches"]) == (0, 2)


@pytest.mark.parametrize(("between_m", "owed"), [([-2, 47.7], False), ([-2, 15], True)])
def test_backstop_is_not_owed_to_a_train_under_which_all_relays_pick_up_as_it_arrives(between_m, owed):
    fast = {"direction": -1, "speed_kmh": 140}
    trains = [fast | {"enters_s": 6.7, "consist": "multiple-unit"}, fast | {"enters_s": 11.1, "consist": "railbus"}]
    scenario = Scenario.model_validate({"trains": trains, "faults": [{"kind": "lost-shunt", "between_m": between_m}]})
    assert ("R12" in play(random_site(4908916), scenario).arrivals[1].owed_s) == owed

"""R6 across a restart: what is saved, how soon, and what the next run is told of the time between."""

import json
import re
import shutil
import time
from types import SimpleNamespace

import pytest

from controller.core.inputs import Memory, Started
from controller.replay import read_captures
from controller.service.downtime import Stamp, least_down_s
from controller.service.recorder import Recorder
from controller.service.store import Store
from controller.service.upkeep import Upkeep
from hardware.frame import decode, encode
from tests.parts import ROOT, SINGLE_TRACK, wait_for
from tests.service.installation import Installation

SAVED = Stamp(unix_s=1_800_000_000, uptime_s=5000, next_in_s=4)


@pytest.mark.parametrize(
    ("wall_s", "uptime_s", "down_s"),
    [
        pytest.param(60, 5060, 56, id="restarted"),
        pytest.param(3, 5003, 0, id="within-a-save"),
        pytest.param(600, 20, 596, id="computer-rebooted"),
        pytest.param(3600, 5010, 6, id="clock-set-forward"),
        pytest.param(-3600, 5060, 0, id="clock-set-back"),
        pytest.param(1e9, 20, 0, id="absurd"),
    ],
)
def test_the_time_down_is_never_more_than_the_clocks_prove(wall_s, uptime_s, down_s):
    assert least_down_s(SAVED, Stamp(unix_s=SAVED.unix_s + wall_s, uptime_s=uptime_s, next_in_s=None)) == down_s


def test_state_that_does_not_say_when_it_was_saved_counts_as_saved_just_now(tmp_path):
    shutil.copy(ROOT / "tests/data/state-format-1/state.json", tmp_path)
    store = Store(tmp_path, 1)
    assert store.recall().closed_by_order
    assert least_down_s(store.stamp, Stamp.now()) == 0


def test_a_save_is_dated_and_later_checkpoints_do_not_repeat_the_time_down(tmp_path):
    recorder = Recorder(Store(tmp_path, budget_mb=0.1), b"")
    recorder.record(0, Started(down_s=500))
    recorder.remember(Memory(closed_by_order=True), next_in_s=2)
    for number in range(50):
        recorder.record(number, b"x" * 500)
    recorder.stop()
    wait_for(lambda: recorder.trouble == "the recorder has stopped")
    store = Store(tmp_path, 1)
    assert store.recall() == Memory(closed_by_order=True)
    assert (store.stamp.unix_s, store.stamp.next_in_s) == (pytest.approx(time.time(), abs=30), 4.25)
    events = [json.loads(record.data) for record in read_captures([tmp_path]) if record.event]
    assert {(event["kind"], event["down_s"]) for event in events} == {("started", 500), ("checkpoint", 0)}


def test_state_is_saved_at_each_change_of_occupation_and_every_two_seconds_while_a_train_is_about():
    crossing, promised_s, saves_s = SimpleNamespace(occupation=(), memory=Memory), [], []
    upkeep = Upkeep(crossing, SimpleNamespace(remember=lambda _, next_in_s: promised_s.append(next_in_s)), print)
    changes = {1010: ("A5",), 1015: ("A5", "A4"), 1018: ()}
    for now_s in range(1000, 1400):
        crossing.occupation = changes.get(now_s, crossing.occupation)
        if upkeep.wants_save(now_s):
            upkeep.save(now_s)
            saves_s.append(now_s)
    assert saves_s == [1000, 1010, 1012, 1014, 1015, 1017, 1018, 1318]
    assert [int(seconds) for seconds in promised_s] == [300, 2, 2, 2, 2, 2, 300, 300]


def test_train_that_loses_its_shunt_while_the_service_is_dead_keeps_the_road_closed(programs, broker):
    relays_only = re.sub(r"probes = \[.*?\n\]", "", SINGLE_TRACK.read_text(), flags=re.DOTALL)
    crossing = Installation(programs, broker, env={}, site_text=relays_only)
    relays, write = "11111111111", crossing.unit.write
    crossing.unit.write = lambda line: write(encode(decode(line.rstrip())._replace(relays=relays)) + b"\r\n")
    crossing.start_controller()
    opened_s, _ = crossing.command(warning=False)

    relays = "01111111111"
    crossing.command(warning=True, since_s=opened_s)
    time.sleep(1)
    crossing.controller.kill()
    crossing.controller.wait()
    killed_s, relays = time.monotonic(), "11111111111"
    time.sleep(2)
    crossing.start_controller()

    lost_s = crossing.alarm("train-lost", since_s=crossing.started_s)
    # By then a healthy, clear track would have opened.
    crossing.heard.wait("command", since_s=lost_s + 3)
    assert all(command["warning"] for command in crossing.heard.payloads("command", killed_s))
    first, second = (json.loads(r.data) for r in read_captures([crossing.state]) if b'"started"' in r.data)
    assert first["down_s"] == 0
    assert second["down_s"] <= lost_s - killed_s

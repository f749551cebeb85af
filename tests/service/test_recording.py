"""The running service and its state folder."""

import json
import os
import resource
import shutil
import time
from contextlib import suppress
from itertools import pairwise

import pytest

from controller.replay import read_captures
from hardware.frame import decode
from tests.parts import wait_for
from tests.service.installation import Installation


@pytest.fixture
def crossing(programs, broker):
    return Installation(programs, broker, env={})


def frames(crossing):
    return [record for record in read_captures([crossing.state]) if not record.event]


def test_kill_loses_at_most_the_last_second_and_the_next_run_starts_from_what_was_learned(crossing):
    crossing.start_controller()
    crossing.command(warning=False)

    def calibration():
        return json.loads((crossing.state / "state.json").read_text())["calibration"]

    wait_for(calibration)
    crossing.controller.kill()
    killed_s = time.monotonic()
    crossing.heard.wait("status", lambda status: not status["online"])

    last_seq = decode(frames(crossing)[-1].data).seq
    last_sent_s = next(sent.t_s for sent in crossing.unit._lines if decode(sent.line).seq == last_seq)
    crossing.assert_within(1.0, crossing.unit.origin_s + last_sent_s, killed_s)
    live, saved = crossing.heard.payloads("command"), calibration()
    with (crossing.state / "captures/00000001.capture").open("ab") as capture:
        capture.write(b"9")

    crossing.site.write_text(crossing.site.read_text().replace("target_s = 35", "target_s = 36"))
    crossing.start_controller()
    crossing.command(warning=False, since_s=crossing.started_s)
    crossing.stop_controller()
    starts = [json.loads(r.data) for r in read_captures([crossing.state]) if b'"started"' in r.data]
    assert [start["memory"]["calibration"] for start in starts] == [{}, saved]
    copies = [(crossing.state / entry["copy"]).read_text() for entry in crossing.entries("site")]
    assert ["target_s = 36" in copy for copy in copies] == [False, True]
    replayed = crossing.replayed("/command")
    assert [command for command in live[:-8] if command not in replayed] == []


def test_damaged_state_gives_a_cold_start_and_an_alarm_until_a_reset(programs, broker):
    crossing = Installation(programs, broker)
    crossing.state.mkdir()
    (crossing.state / "state.json").write_bytes(b'{"format":1,"closed_by')
    crossing.start_controller()
    alarmed_s = crossing.alarm("state-damaged")
    crossing.command(warning=False)
    assert crossing.order("reset").returncode == 0
    crossing.alarm("state-damaged", active=False, since_s=alarmed_s + 0.01)
    assert (crossing.state / "state.damaged").read_bytes() == b'{"format":1,"closed_by'


def fill(crossing):
    """Every write that would make a file grow fails, as root too."""
    limits = resource.prlimit(crossing.controller.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(crossing.controller.pid, resource.RLIMIT_FSIZE, (0, limits[1]))
    return lambda: resource.prlimit(crossing.controller.pid, resource.RLIMIT_FSIZE, limits)


def stall(crossing):
    """The next save of the state waits for a reader of this pipe."""
    pipe = crossing.state / "state.json.new"
    os.mkfifo(pipe)

    def repair():
        reader = os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)
        pipe.unlink()
        time.sleep(0.3)
        os.close(reader)

    return repair


def take_away(crossing):
    """Nothing can be made under the folder. Permissions would not stop root."""
    while not crossing.state.is_file():  # The controller may make the folder again before the file is there.
        gone = crossing.state.rename(crossing.state.with_name("gone"))
        with suppress(IsADirectoryError):
            crossing.state.touch()
        shutil.rmtree(gone)
    return crossing.state.unlink


@pytest.mark.parametrize("spoil", [fill, stall, take_away], ids=["full", "slow", "unwritable"])
def test_bad_disk_alarms_delays_no_command_and_is_used_again_when_it_mends(crossing, spoil):
    crossing.start_controller()
    wait_for((crossing.state / "state.json").exists)
    spoilt_s, _ = crossing.heard.wait("command")
    repair = spoil(crossing)
    alarmed_s = crossing.alarm("disk-failed")
    crossing.command(warning=False, since_s=alarmed_s + 1)
    times_s = [at_s for at_s, topic, _ in crossing.heard.heard if topic.endswith("/command") and at_s >= spoilt_s]
    for earlier_s, later_s in pairwise(times_s):
        crossing.assert_within(1.0, earlier_s, later_s)

    repair()
    crossing.alarm("disk-failed", active=False, since_s=alarmed_s + 0.01)
    crossing.stop_controller()
    assert [entry["active"] for entry in crossing.entries("alarm") if entry["code"] == "disk-failed"][-2:] == [
        True,
        False,
    ]
    assert crossing.replayed("/command")[-1]["reason"] == "the controller is stopping"


def test_closure_that_cannot_be_saved_acts_and_says_so(programs, broker):
    crossing = Installation(programs, broker)
    crossing.start_controller()
    wait_for((crossing.state / "state.json").exists)
    crossing.heard.wait("challenge")
    take_away(crossing)
    done = crossing.order("close")
    assert (done.returncode, done.stdout) == (0, "close: done\n")
    assert "it is not saved" in done.stderr
    assert crossing.heard.wait("ack")[1]["saved"] is False
    assert crossing.heard.payloads("command")[-1]["reason"] == "closed by an operator"


def test_second_controller_on_one_state_folder_is_refused(crossing):
    crossing.start_controller()
    crossing.heard.wait("command")
    assert crossing.start_controller().wait(30) == 2
    assert "another controller" in crossing.controller.log

import os
import pty
import re
import signal
import subprocess
import threading
import urllib.request
from contextlib import suppress

import psutil
import pytest

from sim.commands.demo import one_train
from sim.demo.scene import Scene
from sim.demo.view import summary
from sim.judging.trial import simulate
from sim.plant.scenario import Scenario, TrainPlan
from sim.plant.world import World
from tests.parts import CROSSING_SIM, environment, run, wait_for

ESTIMATE_ROW = re.compile(r"s +(-?[\d.]+) m +(-?[\d.]+) m \+/-")


class Demo:
    """The real command, with its output on a pipe or a terminal."""

    def __init__(self, programs, *arguments, terminal=False, env=None):
        self._reader, writer = pty.openpty() if terminal else os.pipe()
        self.process = subprocess.Popen(
            [*CROSSING_SIM, "demo", *arguments],
            stdout=writer,
            stderr=subprocess.PIPE,
            text=True,
            env=environment(env),
            start_new_session=True,
        )
        os.close(writer)
        self._data, self.reading = b"", True
        self._thread = threading.Thread(target=self._read, daemon=True)
        self._thread.start()
        programs.closing(self)

    def _read(self):
        with suppress(OSError):
            while self.reading and (data := os.read(self._reader, 65_536)):
                self._data += data
        os.close(self._reader)

    @property
    def text(self):
        return self._data.decode(errors="replace")

    def wait(self, pattern):
        wait_for(lambda: re.search(pattern, self.text) or self.process.poll() is not None, 90, pattern)
        assert self.process.poll() is None, self.process.stderr.read()
        self.children = psutil.Process(self.process.pid).children(recursive=True)
        return re.search(pattern, self.text)

    def end(self, timeout_s=30):
        """Its exit status and standard error."""
        errors = self.process.communicate(timeout=timeout_s)[1]
        self._thread.join(10)
        return self.process.returncode, errors

    def survivors(self):
        found = []
        for child in self.children:
            with suppress(psutil.NoSuchProcess):
                found += [child] * (child.is_running() and child.status() != psutil.STATUS_ZOMBIE)
        return found

    def close(self):
        self.process.kill()
        self.process.wait()


def figure(text, label):
    return float(re.search(rf"{label}: +([\d.]+) s", text)[1])


def test_piped_demo_follows_a_train_through_with_real_processes_on_loopback(programs):
    # The user's own settings would stop the service, were they passed on.
    demo = Demo(programs, "--speed-kmh", "120", env={"CROSSING_KEY_FILE": "/nonexistent"})
    page = demo.wait(r"Live page: +(http://127\.0\.0\.1:\d+/)")[1]
    demo.wait(ESTIMATE_ROW)
    commands = " ".join(" ".join(child.cmdline()) for child in demo.children)
    assert all(part in commands for part in ("cli run", "cli signal", "demo.broker", "demo.unit"))
    listening = [c.laddr.ip for child in demo.children for c in child.net_connections() if c.status == "LISTEN"]
    assert listening == ["127.0.0.1"] * 2
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(page, timeout=30) as answer:
        assert answer.headers.get_content_type() == "text/html"

    assert demo.end(120) == (0, "")
    assert not demo.survivors()
    assert demo.text.isascii()
    assert "\x1b" not in demo.text
    errors_m = sorted(abs(float(truth) - float(estimate)) for truth, estimate in ESTIMATE_ROW.findall(demo.text))
    assert len(errors_m) > 15
    assert errors_m[len(errors_m) // 2] < 10
    assert re.search(r"warning off.*warning on: train.*barriers down.*warning off", demo.text, re.DOTALL)
    assert 30 <= figure(demo.text, "Warning given") < figure(demo.text, "Road closed")
    assert "Road time saved" in demo.text


def test_ctrl_c_on_a_terminal_ends_everything_and_gives_the_cursor_back(programs):
    demo = Demo(programs, terminal=True, env={"TERM": "xterm", "PYTHONUTF8": "1"})
    demo.wait(r"(?s)Truth.*╫.*Estimate.*Signals.*Time +\d")
    os.killpg(demo.process.pid, signal.SIGINT)
    assert demo.end() == (130, "")
    assert not demo.survivors()
    assert demo.text.rindex("\x1b[?25h") > demo.text.rindex("\x1b[?25l")


@pytest.mark.parametrize(
    ("number", "status", "when"),
    [(signal.SIGTERM, 143, "Broker:"), (signal.SIGKILL, -9, "Live page:")],
    ids=["SIGTERM while starting", "SIGKILL"],
)
def test_a_signal_leaves_no_process_behind(programs, number, status, when):
    demo = Demo(programs)
    demo.wait(when)
    assert len(demo.children) >= 3
    demo.process.send_signal(number)
    assert demo.end() == (status, "")
    wait_for(lambda: not demo.survivors())


def test_a_closed_pipe_leaves_no_process_behind(programs):
    demo = Demo(programs)
    demo.wait("Live page:")
    demo.reading = False
    assert demo.end() == (0, "")
    assert not demo.survivors()


def test_a_part_that_dies_is_named_and_the_rest_are_ended(programs):
    demo = Demo(programs)
    demo.wait("Live page:")
    next(child for child in demo.children if "run" in child.cmdline()).kill()
    status, errors = demo.end()
    assert status == 1
    assert errors.startswith("crossing-sim: crossing run stopped")
    assert not demo.survivors()


def test_the_default_run_is_short_and_shows_a_saving(site):
    scenario = one_train(site, 72)
    result = simulate(site, scenario).score
    text = "\n".join(summary(result))
    assert scenario.duration_s <= 90
    assert not result.failures(["efficient", "reopens"])
    assert figure(text, "Road time saved") > 8
    saved_s = figure(text, "Fixed distance") - figure(text, "Road closed")
    assert figure(text, "Road time saved") == pytest.approx(saved_s, abs=0.11)


def test_each_report_stands_beside_its_own_train(site):
    trains = [TrainPlan(speed_kmh=0, start_m=start_m) for start_m in (-300, -1200)]
    scene = Scene(site, World(site, Scenario(duration_s=10, trains=trains)))
    reports = [{"track": "1", "head_m": head_m} for head_m in (None, -1198, -301)]
    scene.hear(1.0, "trains", {"trains": reports})
    pairs = [(sighting.true_m, sighting.report["head_m"]) for sighting in scene.sightings()]
    assert pairs == [(-300, -301), (-1200, -1198), (None, None)]


@pytest.mark.parametrize("arguments", [("--speed-kmh", "nan"), ("--speed-kmh", "121"), ("--scenario", "absent.toml")])
def test_bad_arguments_are_refused_before_anything_starts(arguments):
    done = run(*CROSSING_SIM, "demo", *arguments)
    assert (done.returncode, done.stdout) == (2, "")
    assert arguments[1] in done.stderr

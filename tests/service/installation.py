"""A crossing of real processes on a clear simulated track, and deadlines that allow for a loaded machine."""

import json
import re
import threading
import time
from datetime import datetime

from controller.loading import load_site
from sim.plant.scenario import Conditions, Scenario
from tests.parts import CROSSING, KEY, SINGLE_TRACK, PtyUnit, run, wait_for

LAMPS_S, RECOVERY_S = 1.5, 10.0
QUICK_BARRIERS = "\n[barriers]\ndelay_s = 0.3\nlower_s = 0.5\nraise_s = 0.5\n"
_SIGNALS = re.compile(r"^(\S+) .*\bsignals\b.*lights='(\w+)'", re.MULTILINE)


class Stalls:
    """Notes when the machine kept a sleeping thread waiting. No program could have kept a deadline then."""

    def __init__(self):
        self._gaps, self._closing = [], threading.Event()
        threading.Thread(target=self._watch, daemon=True).start()

    def _watch(self):
        while not self._closing.is_set():
            due_s = time.monotonic() + 0.02
            time.sleep(0.02)
            if (now_s := time.monotonic()) - due_s > 0.05:
                self._gaps.append((due_s, now_s))

    def between_s(self, from_s, to_s):
        return sum(max(min(end_s, to_s) - max(start_s, from_s), 0) for start_s, end_s in self._gaps)

    def close(self):
        self._closing.set()


class Installation:
    def __init__(self, programs, broker, env=None, prepare=None, site_text=None):
        self.programs, self.broker = programs, broker
        self.env = {"CROSSING_KEY": KEY} if env is None else env
        self.site = programs.folder / "site.toml"
        self.site.write_text((site_text or SINGLE_TRACK.read_text()) + QUICK_BARRIERS)
        self.state = programs.folder / "state"
        self.where = (self.site, "--broker", broker.url)
        self.heard = broker.subscribe(prepare=prepare)
        self.stalls = programs.closing(Stalls())
        scenario = Scenario(duration_s=120, conditions=Conditions(ballast_ohm_km=5))
        self.unit = PtyUnit(programs, load_site(self.site), scenario).start()

    def start_controller(self, *flags, env=None):
        self.started_s = time.monotonic()
        arguments = (*self.where, "--port", f"U1={self.unit.port}", "--state", self.state, *flags)
        self.controller = self.programs.start(*CROSSING, "run", *arguments, env=self.env | (env or {}))
        return self.controller

    def start_head(self, env=None):
        self.head = self.programs.start(*CROSSING, "signal", *self.where, env=self.env | (env or {}))
        return self.head

    def start(self):
        self.start_head()
        self.start_controller()
        self.lamps("off")
        return self

    def stop_controller(self):
        self.controller.terminate()
        assert self.controller.wait(20) == 0
        assert "Traceback" not in self.controller.log

    def order(self, *words, env=None):
        return run(*CROSSING, "order", *self.where, *words, env=self.env | (env or {}))

    def lamps(self, lights):
        """Waits until the lamps show this, and returns since when. The head's log tells, with or without a broker."""

        def since():
            stamp = None
            for at, shown in _SIGNALS.findall(self.head.log):
                stamp = (stamp or at) if shown == lights else None
            return stamp

        stamp = wait_for(since, what=f"lamps {lights}")
        return datetime.fromisoformat(stamp).timestamp() - time.time() + time.monotonic()

    def assert_within(self, limit_s, from_s, to_s):
        assert to_s - from_s - self.stalls.between_s(from_s, to_s) <= limit_s

    def assert_lamps_light(self):
        """Call as soon as the fault is made."""
        self.assert_within(LAMPS_S, time.monotonic(), self.lamps("flashing"))

    def assert_road_reopens(self):
        """Call as soon as the repair is made."""
        self.assert_within(RECOVERY_S, time.monotonic(), self.lamps("off"))

    def alarm(self, code, *, active=True, since_s=0):
        """When the alarms first showed it, or first did not."""

        def matches(payload):
            return any(alarm["code"] == code for alarm in payload["alarms"]) == active

        return self.heard.wait("alarms", matches, since_s)[0]

    def command(self, *, warning, since_s=0):
        return self.heard.wait("command", lambda command: command["warning"] == warning, since_s)

    def entries(self, kind):
        lines = [line for path in sorted(self.state.glob("log/*")) for line in path.read_text().splitlines()]
        return [entry for entry in map(json.loads, lines) if entry["kind"] == kind]

    def replayed(self, name):
        done = run(*CROSSING, "replay", self.site, self.state)
        assert done.returncode == 0, done.stderr
        return [line["payload"] for line in map(json.loads, done.stdout.splitlines()) if line["topic"].endswith(name)]

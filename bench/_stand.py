"""Real parts for the benchmarks: Mosquitto, a subscriber, programs on pseudo-terminals, and a timed replay."""

import getpass
import os
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import NamedTuple

import psutil
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from bench._traffic import SITE_FILE
from sim.demo.crew import free_port
from sim.devices.wires import PtyWire

_START_S = 60.0


def resident_mb(pid: int) -> float:
    return psutil.Process(pid).memory_info().rss / 1e6


def wait_for(condition: Callable[[], object], what: str) -> None:
    deadline_s = time.monotonic() + _START_S
    while not condition():
        if time.monotonic() > deadline_s:
            raise SystemExit(f"{what} did not start")
        time.sleep(0.02)


class Fed(NamedTuple):
    """A program, and the line that it reads."""

    pid: int
    wire: PtyWire


class Stand(ExitStack):
    """A Mosquitto of its own on loopback. Whatever is started on the stand ends with it."""

    def open(self, hear: Callable[[str, bytes], None]) -> None:
        program = shutil.which("mosquitto", path=f"{os.environ['PATH']}:/usr/sbin:/usr/local/sbin")
        if program is None:
            raise SystemExit("this part needs Mosquitto; on Debian: apt-get install mosquitto")
        self._folder, self._port = Path(self.enter_context(tempfile.TemporaryDirectory())), free_port()
        config, log = self._folder / "mosquitto.conf", self._folder / "log"
        config.write_text(
            f"user {getpass.getuser()}\nset_tcp_nodelay true\nlistener {self._port} 127.0.0.1\nallow_anonymous true\n"
        )
        self._log = self.enter_context(log.open("ab"))
        self._start(program, "-c", str(config))
        wait_for(lambda: b" running" in log.read_bytes(), "Mosquitto")
        self._topics: set[str] = set()
        self._subscribe(hear)

    def _start(self, *command: str) -> int:
        environment = {name: value for name, value in os.environ.items() if not name.startswith("CROSSING_")}
        process = self.enter_context(subprocess.Popen(command, stdout=self._log, stderr=self._log, env=environment))
        self.callback(process.kill)
        return process.pid

    def _subscribe(self, hear: Callable[[str, bytes], None]) -> None:
        def heard(topic: str, payload: bytes) -> None:
            hear(topic, payload)
            self._topics.add(topic)

        client, subscribed = Client(CallbackAPIVersion.VERSION2), threading.Event()
        client.on_subscribe = lambda *_: subscribed.set()
        client.on_message = lambda _client, _data, message: heard(message.topic, bytes(message.payload))
        client.connect("127.0.0.1", self._port)
        client.subscribe("#")
        client.loop_start()
        self.callback(client.loop_stop)
        self.callback(client.disconnect)
        wait_for(subscribed.is_set, "the subscriber")

    def _wire(self) -> PtyWire:
        wire = PtyWire()
        self.callback(wire.close)
        return wire

    def service(self, module: str = "controller.cli") -> Fed:
        """`crossing run` as it is deployed: recording, and serving its page."""
        wire = self._wire()
        options = [f"--broker=mqtt://127.0.0.1:{self._port}", f"--port=U1={wire.port}"]
        options += [f"--state={self._folder / 'state'}", f"--http=127.0.0.1:{free_port()}"]
        pid = self._start(sys.executable, "-m", module, "run", str(SITE_FILE), *options)
        wait_for(lambda: any(topic.endswith("/status") for topic in list(self._topics)), "crossing run")
        return Fed(pid, wire)

    def forwarder(self, way: str) -> Fed:
        """It publishes each line under the name of its `way` of reading."""
        wire = self._wire()
        pid = self._start(sys.executable, "-m", "bench._forwarder", way, wire.port, str(self._port))
        wait_for(lambda: f"{way}/ready" in self._topics, "the forwarder")
        return Fed(pid, wire)


class Replayed(NamedTuple):
    seconds: float
    cpu_s: float
    peak_mb: float
    passages: int


def timed_replay(capture: Path) -> Replayed:
    """`crossing replay` from its start to its exit, held to one core where the system can do that."""
    with tempfile.TemporaryFile() as output:
        began_s, used_s, peak_mb = time.perf_counter(), sum(os.times()[2:4]), 0.0
        command = [sys.executable, "-m", "controller.cli", "replay", str(SITE_FILE), str(capture)]
        with subprocess.Popen(command, stdout=output) as process:
            if hasattr(os, "sched_setaffinity"):
                os.sched_setaffinity(process.pid, [max(os.sched_getaffinity(0))])
            # Sampled, because the kernel's own peak for a child includes the parent that it was forked from.
            while process.poll() is None:
                time.sleep(0.02)
                with suppress(psutil.Error):
                    peak_mb = max(peak_mb, resident_mb(process.pid))
        seconds = time.perf_counter() - began_s
        if process.returncode:
            raise SystemExit(f"crossing replay failed with status {process.returncode}")
        output.seek(0)
        return Replayed(seconds, sum(os.times()[2:4]) - used_s, peak_mb, sum(b'/passage"' in line for line in output))

"""The systemd units and the compose file: their own commands and settings, run against the shipped broker files."""

import re
import shlex
import socket
import sys
import time
from collections import defaultdict
from pathlib import Path

import pytest
import yaml

from sim.plant.scenario import Scenario
from tests.deploy.cabinet import DEPLOY, Cabinet
from tests.parts import CROSSING, PtyUnit, free_port, need, run, wait_for

INSTALLED = "/opt/crossing/bin/crossing"
# The real program, but for one method that hangs once a file exists.
FREEZABLE = """
import pathlib, pkgutil, sys, time
from controller.cli import main
owner, method, flag = pkgutil.resolve_name(sys.argv.pop(1)), sys.argv.pop(1), pathlib.Path(sys.argv.pop(1))
real = getattr(owner, method)
def hanging(*args, **options):
    if flag.exists():
        print("frozen", flush=True)
        time.sleep(600)
    return real(*args, **options)
setattr(owner, method, hanging)
main()
"""


def settings(name):
    found = defaultdict(list)
    for key, value in re.findall(r"^(\w+)=(.*)$", (DEPLOY / name).read_text(), re.MULTILINE):
        found[key].append(value)
    return found


def from_unit(cabinet, name):
    """The arguments and environment that systemd would give."""
    unit, credentials = settings(name), cabinet.root / name
    credentials.mkdir()
    for credential, _, source in (text.partition(":") for text in unit["LoadCredential"]):
        (credentials / credential).write_bytes(Path(cabinet.moved(source)).read_bytes())
    words = shlex.split(" ".join(unit["Environment"]).replace("%d", str(credentials)))
    program, *arguments = shlex.split(cabinet.moved(unit["ExecStart"][0]))
    assert program == INSTALLED
    return [word for word in arguments if word != "$CROSSING_OPTIONS"], dict(word.split("=", 1) for word in words)


def from_compose(cabinet, name):
    compose = yaml.safe_load((DEPLOY / "compose.yaml").read_text())
    service = compose["services"][name]
    mounted = {f"/run/secrets/{key}": cabinet.moved(compose["secrets"][key]["file"]) for key in service["secrets"]}
    command, _, default = service["command"].removesuffix("}").partition("${CROSSING_OPTIONS-")
    env = {key: mounted.get(value, value) for key, value in service["environment"].items()}
    return shlex.split(cabinet.moved(command)), env | {"CROSSING_OPTIONS": default}


class Notified:
    def __init__(self, programs):
        self.name = f"@crossing-test-{free_port()}-{time.monotonic_ns()}"
        self._socket = programs.closing(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM))
        self._socket.bind(f"\0{self.name[1:]}")

    def next(self, timeout_s=60):
        self._socket.settimeout(timeout_s)
        try:
            return self._socket.recv(256).decode().split()
        except TimeoutError:
            return None


@pytest.mark.parametrize("name", ["crossing.service", "crossing-signal.service"])
def test_systemd_finds_no_fault_in_the_unit(name, tmp_path):
    need("systemd-analyze")
    (tmp_path / name).write_text((DEPLOY / name).read_text().replace(INSTALLED, sys.executable))
    verdict = run("systemd-analyze", "verify", "--man=no", "--recursive-errors=no", tmp_path / name)
    assert verdict.returncode == 0, verdict.stderr
    assert name not in verdict.stderr
    assert settings(name)["Type"] == ["notify"]
    assert settings(name)["WatchdogSec"]


@pytest.mark.parametrize(
    ("name", "step"),
    [
        ("crossing.service", ("controller.core.crossing:Crossing", "step")),
        ("crossing-signal.service", ("hardware.outputs:SimulatedOutputs", "apply")),
    ],
)
def test_only_a_completed_step_feeds_the_watchdog(programs, tmp_path, name, step):
    cabinet, notified, flag = Cabinet(programs), Notified(programs), tmp_path / "freeze"
    arguments, env = from_unit(cabinet, name)
    arguments += ["--broker", cabinet.url] + ["--port", f"U1={tmp_path}/absent"] * (arguments[0] == "run")
    env["NOTIFY_SOCKET"] = notified.name
    program = programs.start(sys.executable, "-c", FREEZABLE, *step, flag, *arguments, env=env)
    assert "READY=1" in notified.next()
    assert [notified.next(), notified.next()] == [["WATCHDOG=1"]] * 2

    flag.touch()
    wait_for(lambda: "frozen" in program.log)
    while notified.next(0.01):
        pass
    assert notified.next(2) is None
    assert program.poll() is None


@pytest.mark.parametrize(
    ("read", "names"),
    [(from_unit, ("crossing.service", "crossing-signal.service")), (from_compose, ("controller", "head"))],
)
def test_cabinet_opens_and_obeys_an_operator_under_the_access_list(site, programs, read, names):
    cabinet = Cabinet(programs)
    heard, unit = cabinet.client("viewer"), PtyUnit(programs, site, Scenario(duration_s=90)).start()
    (arguments, env), (head_arguments, head_env) = (read(cabinet, name) for name in names)
    assert "--shadow" in env["CROSSING_OPTIONS"].split()
    programs.start(*CROSSING, *arguments, "--broker", cabinet.url, "--port", f"U1={unit.port}", env=env)
    programs.start(*CROSSING, *head_arguments, "--broker", cabinet.url, env=head_env)
    opened_s, _ = heard.wait("head", lambda report: not report["warning"], timeout_s=60)

    operator = env | {"CROSSING_MQTT_USERNAME": "operator"}
    operator["CROSSING_MQTT_PASSWORD_FILE"] = cabinet.moved("/etc/crossing/secrets/operator.password")
    assert run(*CROSSING, "order", arguments[1], "close", "--broker", cabinet.url, env=operator).returncode == 0
    heard.wait("head", lambda report: report["warning"], since_s=opened_s)
    assert all(heard.payloads(name) for name in ("status", "alarms", "health", "trains"))

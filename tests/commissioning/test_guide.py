"""The commands of docs/commissioning.md, as they stand there, against the rig and a real broker."""

import json
import re
import signal
import tomllib
from urllib.request import urlopen

import pytest

from tests.commissioning.walkthrough import Shell, blocks, commands
from tests.deploy.cabinet import Cabinet
from tests.parts import CROSSING_SIM, free_port, need, wait_for

# The shortest warning that a site may have makes the shortest passage.
QUICKEST_RULE = {"vehicle-clearance": "north-american"}
TRAIN = '[[trains]]\nspeed_kmh = 118\nconsist = "railbus"\nenters_s = 5\n'
SPEED_MPS = 118 / 3.6


def settle(shell, broker_url, protocol=None):
    """Steps 2 and 3, with the edits that they ask for. With a `protocol`, a Modbus module reads the contacts."""
    shell.type(*commands("2."))
    path = shell.folder / "site.toml"
    draft = path.read_text()
    relays = [*tomllib.loads(draft)["units"][0]["relays"], "XR"]
    units = f'[[units]]\nid = "U1"\nport = "{shell.folder}/U1"\n'
    if protocol:
        port = f"socket://127.0.0.1:{free_port()}" if protocol == "tcp" else shell.folder / "R1"
        units += f'[[units]]\nid = "R1"\nport = "{port}"\n'
        units += f'modbus = {{ protocol = "{protocol}", front = {list(range(len(relays)))} }}\n'
    head = re.sub(r"mqtt://[\d.:]+", broker_url, draft.partition("[[units]]")[0])
    path.write_text(f"{head}{units}relays = {json.dumps(relays)}\n{blocks('2.', 'toml')[0]}")
    assert "No problems found" in shell.type(*commands("3."))
    return tomllib.loads(path.read_text())


def wire(programs, shell, site, *words, env=None):
    """In place of step 4: the rig stands behind each port that the site file names."""
    ports = {unit["id"]: unit["port"] for unit in site["units"]}
    places = [f"--port={name}={port.replace('socket', 'tcp')}" for name, port in ports.items() if "://" in port]
    rig = programs.start(*CROSSING_SIM, "rig", shell.folder / "site.toml", *words, *places, env=env)
    wait_for(lambda: re.search("Playing|Waiting", rig.log), 60)
    for name, terminal in re.findall(r"--port (\w+)=(/\S+)", rig.log):
        (shell.folder / name).unlink(missing_ok=True)
        (shell.folder / name).symlink_to(terminal)
    return rig


def interrupt(program):
    program.send_signal(signal.SIGINT)
    assert program.wait(30) == 0


def logged(state, kind):
    entries = [json.loads(line) for path in sorted(state.glob("log/*.jsonl")) for line in path.read_text().splitlines()]
    return [entry for entry in entries if entry["kind"] == kind]


@pytest.mark.sampled(3)
@pytest.mark.parametrize("protocol", [None, "rtu", "tcp"], ids=["frames", "Modbus RTU", "Modbus TCP"])
def test_the_steps_set_up_a_trial_that_records_both_warnings(programs, protocol):
    need("mosquitto_passwd")
    cabinet, page = Cabinet(programs), f"127.0.0.1:{free_port()}"
    folders = {name: cabinet.moved(name) for name in ("/etc/crossing", "/var/lib/crossing")}
    shell = Shell(programs, QUICKEST_RULE | folders | {"127.0.0.1:8080": page, "/opt/crossing-new/bin/": ""})
    site, heard = settle(shell, cabinet.url, protocol), cabinet.client("viewer")

    rig = wire(programs, shell, site, "clear-track", "--alone")
    assert "No train crossed the road" in " ".join(shell.type(*commands("5.")).split())
    interrupt(rig)

    track = site["tracks"][0]
    arrives_in_s = (track["road_m"][0] - track["sections"][0]["from_m"]) / SPEED_MPS
    (shell.folder / "train.toml").write_text(f"duration_s = {arrives_in_s + 12}\n{TRAIN}")
    viewer = {"CROSSING_MQTT_USERNAME": "viewer", "CROSSING_MQTT_PASSWORD": "viewer-secret"}
    rig = wire(programs, shell, site, shell.folder / "train.toml", "--shadow", env=viewer)
    *preparing, running, examining = commands("6.")
    shell.type(*preparing)
    controller = shell.start(running)
    assert rig.wait(150) == 0
    for unit in site["units"]:  # Another test may be given the same terminal, which the controller would reopen.
        (shell.folder / unit["id"]).unlink(missing_ok=True)
    assert "ok    nothing is commanded" in rig.log
    assert heard.payloads("challenge"), "only a controller with the key takes orders"
    with urlopen(f"http://{page}/", timeout=30) as answer:
        assert b"<html" in answer.read()
    assert "It warned with a train on the road" in " ".join(shell.type(examining).split())
    interrupt(controller)

    state = cabinet.root / "var/lib/crossing"
    [passage], [entry] = heard.payloads("passage"), logged(state, "passage")
    # The first relay drops up to 40 m early, and up to half a second late.
    assert arrives_in_s - 1 < passage["existing_warning_s"] < arrives_in_s + 40 / SPEED_MPS + 0.5
    assert entry["existing_warning_s"] == passage["existing_warning_s"]
    assert [change["warning"] for change in logged(state, "existing")][:4].count(True) == 1

    shell.type(*commands("7."))
    report = (shell.folder / "trial.html").read_text()
    assert [key for key in ("warning_s", "existing_warning_s") if f"{passage[key]:.1f} s" not in report] == []
    trying = [command for command in commands("Upgrade") if command.startswith("/opt/crossing-new/bin/crossing ")]
    compared = json.loads(shell.type(*trying[:-1], f"{trying[-1]} --format json"))
    assert (compared["same"], compared["differences"]) == (1, [])


@pytest.mark.parametrize("whole", [False, pytest.param(True, marks=pytest.mark.long)], ids=["no train", "as written"])
def test_the_rehearsal_needs_no_cabinet(programs, whole):
    need("mosquitto_passwd")
    moves = {port: free_port() for port in ("18830", "7001", "8080")}
    shell = Shell(programs, moves | ({} if whole else {"--no-broker": "--no-broker --listen-s 3"}))
    settle(shell, f"mqtt://127.0.0.1:{free_port()}")
    playing, examining, writing, broker, judging, running, *afterwards = commands("Rehearse")

    def started(command, ready):
        program = shell.start(command)
        wait_for(lambda: ready in program.log, 60, ready)
        return program

    rig = started(playing, "Playing")
    assert "No problems found" in shell.type(examining)
    interrupt(rig)

    shell.type(writing)
    if not whole:
        (shell.folder / "train.toml").write_text("duration_s = 4")
    started(broker, " running")
    rig = started(judging, "Waiting")
    shell.start(running)
    assert rig.wait(300) == 0
    printed = " ".join(shell.type(command) for command in afterwards)
    assert "good frames" in printed
    assert ("no single train" not in printed, len(logged(shell.folder / "rehearsal", "passage"))) == (whole, whole)

"""`crossing-sim rig`."""

import argparse
import asyncio
import shlex
import sys
import time
from contextlib import closing
from pathlib import Path

from controller.commands import options
from controller.commands.files import writing
from controller.printable import printable
from controller.service.broker import Broker
from controller.site.model import Site
from hardware.errors import InputError
from sim.commands import inputs, outputs
from sim.devices.player import OUTPUTS, Player
from sim.judging.rig import Rig, RigVerdict
from sim.judging.wording import as_json, junit, score_figures, score_text
from sim.plant.world import World


def configure(parser: argparse.ArgumentParser) -> None:
    inputs.add_world(parser)
    options.add_broker(parser)
    parser.add_argument(
        "--port",
        action="append",
        default=[],
        metavar="UNIT=WHERE",
        help="play this unit on a serial device, on tcp://HOST:PORT, or on a pty (the default)",
    )
    parser.add_argument(
        "--wait", type=inputs.whole(1, 86_400), default=60, metavar="SECONDS", help="for a controller (default: 60)"
    )
    parser.add_argument("--junit", type=Path, metavar="FILE", help="write the checks as JUnit XML")
    outputs.add_common(parser)


def main(args: argparse.Namespace) -> int:
    world = inputs.world(args)
    _check_open_loop(world, args.scenario)
    broker = Broker.at(args.broker or world.site.mqtt.broker)
    outputs.check_files(args, "junit")
    started_s = time.monotonic()
    with closing(Player(world.site, _places(world.site, args.port))) as player:
        ports = [word for name, port in player.ports.items() for word in ("--port", f"{name}={port}")]
        _tell(f"Give the controller: {shlex.join(ports)}")
        if player.outputs_port:
            _tell(f"Give the signal head: {shlex.join(['--port', player.outputs_port])}")
        checks, score = asyncio.run(_serve(world, player, broker, args.wait))
    passed, figures = not any(check.problem for check in checks), score_text(score) if score else "Nothing was judged."
    if args.json:
        head = {"site": world.site.id, "seed": world.scenario.seed, "passed": passed}
        print(as_json(head | {"checks": [c._asdict() for c in checks]} | (score_figures(score) if score else {})))
    else:
        lines = [printable(f"FAIL  {name}: {problem}" if problem else f"ok    {name}") for name, problem in checks]
        print(figures, "\n".join(lines), "PASS" if passed else "FAIL", sep="\n\n")
    if args.junit:
        suite = f"{world.site.id}.{Path(args.scenario).stem}"
        with writing("junit", args.junit):
            args.junit.write_bytes(junit(suite, checks, time.monotonic() - started_s, figures))
    return 0 if passed else 1


def _check_open_loop(world: World, name: str) -> None:
    if "stops" in world.scenario.expect or any(fault.subject == "head" for fault in world.scenario.faults):
        raise InputError(f"{name}: the rig plays no signal head and its trains obey no balise; use crossing-sim run")
    if world.scenario.restarts or "no-worse" in world.scenario.expect:
        raise InputError(f"{name}: the rig restarts no controller and runs no relay crossing; use crossing-sim run")
    if world.site.balise:
        _tell("The rig does not judge the balise, and its trains do not obey it.")


async def _serve(world: World, player: Player, broker: Broker, wait_s: float) -> RigVerdict:
    return await Rig(world, player, _tell).run(broker, wait_s)


def _tell(text: str) -> None:
    print(printable(text), file=sys.stderr, flush=True)


def _places(site: Site, texts: list[str]) -> dict[str, str]:
    units, places = [unit.id for unit in site.units] + [OUTPUTS] * bool(site.outputs), {}
    for text in texts:
        name, _, where = text.partition("=")
        if name not in units or not where:
            raise InputError(f"--port {text!r}: give UNIT=WHERE, where UNIT is one of {', '.join(units)}")
        places[name] = where
    return places

"""`crossing-sim demo`."""

import argparse
import asyncio
import signal
import sys
from collections.abc import Coroutine
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from controller.loading import load_site
from controller.site.model import Site
from hardware.errors import InputError
from sim.bundled import CONFIGS
from sim.demo.crew import DemoError
from sim.demo.scene import Scene
from sim.demo.show import show
from sim.demo.view import summary
from sim.plant.scenario import Conditions, Scenario, TrainPlan, load_scenario
from sim.plant.world import World

# Always the bundled site: a user's own may name real outputs, which a simulated train must never drive.
SITE = CONFIGS / "sites/single-track.toml"
_SPEED_KMH = 72.0
_SLOWEST_KMH = 10.0
_ENTERS_S = 6.0
# The train's length, the road's section and the extra-shunting zone.
_CLEARING_M = 130.0


def configure(parser: argparse.ArgumentParser) -> None:
    train = parser.add_mutually_exclusive_group()
    train.add_argument(
        "--speed-kmh", type=float, default=_SPEED_KMH, metavar="N", help="the train's speed (default: %(default)g)"
    )
    train.add_argument("--scenario", type=Path, metavar="FILE", help="play a scenario for the single-track site")


def main(args: argparse.Namespace) -> int:
    if find_spec("amqtt") is None:
        raise InputError('the demo needs its embedded broker; in the project\'s folder, run: pip install ".[demo]"')
    site = load_site(SITE)
    scenario = load_scenario(args.scenario, site) if args.scenario else one_train(site, args.speed_kmh)
    if scenario.restarts or "no-worse" in scenario.expect:
        raise InputError(
            f"{args.scenario}: the demo restarts no controller and runs no relay crossing; use crossing-sim run"
        )
    scene = Scene(site, World(site, scenario))
    print(f"The real controller on simulated track, for {scene.duration_s:.0f} s. Ctrl-C stops it.")
    print("It is given only relay states and impedances, and must find the train itself.", flush=True)
    try:
        if number := asyncio.run(_until_signal(show(SITE, scenario, scene))):
            return 128 + number
    except DemoError as error:
        print(f"crossing-sim: {error}", file=sys.stderr)
        return 1
    result = scene.score()
    failures = result.failures(scenario.expect)
    print("", *summary(result), *(f"FAILED: {failure}" for failure in failures), sep="\n")
    return int(bool(failures))


def one_train(site: Site, speed_kmh: float) -> Scenario:
    """Ends once the barriers have had time to rise behind it."""
    if not _SLOWEST_KMH <= speed_kmh <= site.fastest.max_speed_kmh:
        raise InputError(f"--speed-kmh {speed_kmh:g}: give {_SLOWEST_KMH:g} to {site.fastest.max_speed_kmh:g}")
    running_s = (_CLEARING_M - site.tracks[0].sections[0].from_m) / (speed_kmh / 3.6)
    return Scenario(
        duration_s=round(_ENTERS_S + running_s + site.relays.pick_up_s + site.barriers.raise_s + 1),
        conditions=Conditions(ballast_ohm_km=5),
        trains=[TrainPlan(speed_kmh=speed_kmh, enters_s=_ENTERS_S, consist="multiple-unit")],
    )


async def _until_signal(job: Coroutine[Any, Any, None]) -> int | None:
    """The number of the signal that cut the job short, if one did."""
    task, received = asyncio.create_task(job), []

    def stop(number: int) -> None:
        received.append(number)
        task.cancel()

    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        asyncio.get_running_loop().add_signal_handler(number, stop, number)
    await asyncio.wait([task])
    return received[0] if received else task.result()

"""The simulated unit's process. It takes a site file, and talks to the demo line by line.

It reads the scenario, prints its ports, reads when time zero is, and then echoes what it plays as capture lines.
"""

import json
import sys
from itertools import chain, islice
from pathlib import Path

from controller.loading import load_site
from hardware.capture import Record, format_record
from sim.devices.player import Player
from sim.plant.scenario import Scenario
from sim.plant.units import Sent
from sim.plant.world import World

# Solving further ahead would hold up the frames for long enough to be noticed on a slow machine.
_CHUNK_FRAMES = 10


def _echo(sent: Sent) -> None:
    sys.stdout.buffer.write(format_record(Record(sent.t_s, sent.line)))
    sys.stdout.buffer.flush()


def _play(site_path: Path) -> None:
    site = load_site(site_path)
    lines = World(site, Scenario.model_validate_json(input())).lines(_CHUNK_FRAMES)
    first = list(islice(lines, 1))
    player = Player(site, {})
    print(json.dumps(player.ports), flush=True)
    player.play(chain(first, lines), float(input()), _echo)
    # Leaving would hang up the line, which the service would rightly report.
    sys.stdin.read()


if __name__ == "__main__":
    _play(Path(sys.argv[1]))

"""Campaign speed: the same passages on one core and on two."""

import json
import subprocess
import sys
from typing import Any

from sim.campaign.pool import cores

PASSAGES = 40
LEAST_SPEED_UP = 1.7


def _campaign(workers: int) -> dict[str, Any]:
    command = [sys.executable, "-m", "sim.cli", "campaign", "single-track", "double-track", "--json"]
    options = ["--passages", str(PASSAGES), "--workers", str(workers)]
    report: dict[str, Any] = json.loads(subprocess.run(command + options, stdout=subprocess.PIPE, check=False).stdout)
    per_core_hour = report["passages"] * 3600 / (report["wall_s"] * workers)
    print(f"On {workers}: {report['passages']} passages in {report['wall_s']:.1f} s, {per_core_hour:,.0f} a core-hour")
    return report


def main() -> bool:
    if cores() < 2:
        print("This part needs two cores.")
        return False
    one, two = _campaign(1), _campaign(2)
    speed_up, same = one["wall_s"] / two["wall_s"], one["by_kind"] == two["by_kind"]
    print(f"Two cores are {speed_up:.2f} times as fast as one (limit: at least {LEAST_SPEED_UP}), start-up included")
    print(f"The figures are {'the same' if same else 'DIFFERENT'}")
    return bool(speed_up >= LEAST_SPEED_UP and same)

"""The fast campaign's speed against the full campaign's, on the same sites and one core."""

import json
import subprocess
import sys

LEAST_RATIO = 20.0
_SITES = ("single-track", "double-track")


def _per_core_hour(name: str, passages: int, *options: str) -> float:
    command = [sys.executable, "-m", "sim.cli", name, *_SITES, "--json", "--workers=1", f"--passages={passages}"]
    report = json.loads(subprocess.run([*command, *options], stdout=subprocess.PIPE, check=False).stdout)
    rate: float = report["passages"] * 3600 / report["wall_s"]
    print(f"{name}: {report['passages']:,} passages in {report['wall_s']:.1f} s, {rate:,.0f} a core-hour")
    return rate


def main() -> bool:
    ratio = _per_core_hour("fast", 1500, "--shrink=0") / _per_core_hour("campaign", 24)
    print(f"The fast campaign is {ratio:.0f} times as fast (limit: at least {LEAST_RATIO:g})")
    return ratio >= LEAST_RATIO

"""Each scenario that an earlier release got wrong, against its `must` line, on ten seeds from CROSSING_FIRST_SEED."""

from pathlib import Path
from typing import get_args

from bench._seeds import first_seed
from controller.loading import load_site
from sim.bundled import CONFIGS
from sim.judging.trial import simulate
from sim.plant.scenario import Expectation, load_scenario

_DATA = Path(__file__).parent.parent / "tests/data"
CASES = sorted((_DATA / "cases").glob("*.toml"))
SEEDS = 10


def failures(case: Path, seed: int) -> list[str]:
    """The file's first line names its site, and the second what must hold. `safe` is demanded of every case."""
    first, second = case.read_text(encoding="utf-8").splitlines()[:2]
    name, must = first.removeprefix("# site:").strip(), second.removeprefix("# must:").split()
    if unknown := set(must) - {"safe", *get_args(Expectation)}:
        raise ValueError(f"{case}: line 2 must be `# must:` and expectations, not {', '.join(sorted(unknown))}")
    site = load_site((CONFIGS if name.startswith("sites/") else _DATA) / name)
    return simulate(site, load_scenario(case, site).model_copy(update={"seed": seed})).score.failures(must)


def main() -> bool:
    seeds, met = range(first := first_seed(), first + SEEDS), bool(CASES)
    print(f"Simulated, on seeds {seeds[0]} to {seeds[-1]}")
    for case in CASES:
        failed = {seed: found for seed in seeds if (found := failures(case, seed))}
        print(f"{case.stem}: {'FAILED' if failed else 'held'} on {len(failed) or SEEDS} of {SEEDS} seeds")
        for seed, found in failed.items():
            print(f"  seed {seed}: {'; '.join(found)}")
        met = met and not failed
    return met

"""Warning, closure and accuracy on the reference captures, beside the ideal and a fixed distance."""

import csv
import os
from pathlib import Path

from controller.loading import load_site
from sim.judging.scoring import Score, summarise
from sim.judging.trial import judge_capture

# Excess closure, and position and speed error at the 95th percentile.
LIMITS = {
    "steady": (0.10, 5, 0.7),
    "recorded": (0.10, 5, 0.7),
    "hard_track": (0.10, 6, 1.0),
    "manoeuvres": (0.15, 6, 1.0),
}


def judge_group(data: Path, group: str) -> tuple[list[tuple[list[str], Score]], list[str]]:
    """Each case's expectations and score, and all that the group fails."""
    folder = data / "captures"
    with (folder / "index.csv").open() as index:
        cases = [case for case in csv.DictReader(index) if case["group"] == group]
    judged, failures = [], [] if cases else [f"no case in the group {group}"]
    for case in cases:
        name, expect = case["name"], case["expect"].split()
        site = load_site(data / "sites" / case["site"])
        score = judge_capture(site, folder / f"{name}.capture.gz", folder / f"{name}.truth.csv.gz").score
        judged.append((expect, score))
        failures += [f"{name}: {failure}" for failure in score.failures(expect)]
    if cases and group in LIMITS:
        summary = summarise([score for expect, score in judged if "efficient" in expect])
        figures = (summary.excess_closure, summary.position_p95_m, summary.speed_p95_mps)
        failures += [
            f"{got:.3g} is over {most}" for got, most in zip(figures, LIMITS[group], strict=True) if not got <= most
        ]
        if not summary.within_3_sigma >= 0.95:
            failures.append("too many errors lie outside 3 sigma")
    return judged, failures


def main() -> bool:
    if not os.environ.get("CROSSING_DATA"):
        print("Not run: CROSSING_DATA does not name the folder of reference captures.")
        return True
    met = True
    for group in (*LIMITS, "faults"):
        judged, failures = judge_group(Path(os.environ["CROSSING_DATA"]), group)
        margin_s = min(warning_s - score.minimum_s for _, score in judged for warning_s in score.warnings_s)
        line = f"{group}: {len(judged)} cases, least margin over minimum_s {margin_s:.1f} s"
        if group in LIMITS:
            s = summarise([score for expect, score in judged if "efficient" in expect])
            line += (
                f", excess closure {s.excess_closure:.1%} (a fixed distance {s.fixed_excess_closure:.0%}), "
                f"p95 {s.position_p95_m:.1f} m and {s.speed_p95_mps:.2f} m/s, {s.within_3_sigma:.1%} inside 3 sigma"
            )
        print("\n".join([line, *failures]))
        met = met and not failures
    return met

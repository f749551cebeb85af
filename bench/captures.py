"""Warning, closure and accuracy on the reference captures, beside the ideal and a fixed distance."""

import csv
import os
from collections.abc import Sequence
from pathlib import Path

from controller.loading import load_site
from sim.judging.scoring import Score, summarise
from sim.judging.trial import Outcome, judge_capture
from sim.judging.wording import warning_figure

# Excess closure, and position and speed error at the 95th percentile.
LIMITS = {
    "steady": (0.10, 5, 0.7),
    "recorded": (0.10, 5, 0.7),
    "hard_track": (0.10, 6, 1.0),
    "manoeuvres": (0.15, 6, 1.0),
}
REAL_LIMITS = {
    "rough_track": (0.20, 12, 1.5),
    **dict.fromkeys(("coded_track", "terminated_track", "compensated_track"), (0.25, 15, 1.5)),
}
HARDER = ("dirt", "poor_shunt", "misleading_probes", *REAL_LIMITS)
GROUPS = (*LIMITS, "faults", *HARDER)
LIMITS |= REAL_LIMITS
TERMINATED_RISKS = ("accept_blind_entry", "accept_unchecked_gain")
_TIMED = ("steady", "recorded")
_ALARM_SHORT_BY_S = 5.0
_STANDING_MPS = 0.05


def harder_failures(group: str, expect: list[str], outcome: Outcome) -> list[str]:
    score = outcome.score
    stops = any((abs(truth.speed_mps) <= _STANDING_MPS).any() for truth in outcome.truths)
    expect = expect if stops or group == "misleading_probes" else [*expect, "steady"]
    if "backstop" not in expect:
        return score.failures(expect)
    # R11 makes an exception of probes that agree on a falsehood.
    found = score.unmet(expect) + ["no train reached the road"] * (not score.arrivals)
    alarmed = any(alarm.split()[0] == "short-warning" for alarm in score.faults)
    for arrival in score.arrivals:
        got = f"{warning_figure(arrival.warning_s)} s of warning"
        if arrival.warning_s < arrival.backstop_s:
            found.append(f"{got} is under the backstop of {arrival.backstop_s:g} s")
        if arrival.warning_s <= score.minimum_s - _ALARM_SHORT_BY_S and not alarmed:
            found.append(f"{got} raised no short-warning")
    return found


def _told_truly(outcome: Outcome) -> bool:
    told_s, true_s = [passage["warning_s"] for passage in outcome.seen.passages], outcome.score.warnings_s
    return len(told_s) == len(true_s) and all(abs(a - b) <= 1 for a, b in zip(told_s, true_s, strict=True))


def judge_group(
    data: Path, group: str, every: int = 1, *, accept: Sequence[str] = ()
) -> tuple[list[tuple[list[str], Score]], list[str]]:
    """Each case's expectations and score, and all that the group fails. Its limits need `every` case.

    `accept` names risks that the sites are made to accept.
    """
    folder = data / ("harder" if group in HARDER else "captures")
    with (folder / "index.csv").open() as index:
        cases = [case for case in csv.DictReader(index) if case["group"] == group]
    judged, failures = [], [] if cases else [f"no case in the group {group}"]
    for case in cases[::every]:
        name, expect = case["name"], case["expect"].split()
        site = load_site(data / "sites" / case["site"])
        site = site.model_copy(update={"trains": site.trains.model_copy(update=dict.fromkeys(accept, True))})
        outcome = judge_capture(site, folder / f"{name}.capture.gz", folder / f"{name}.truth.csv.gz")
        judged.append((expect, outcome.score))
        found = harder_failures(group, expect, outcome) if group in HARDER else outcome.score.failures(expect)
        if group in _TIMED and not _told_truly(outcome):
            found.append("the passages do not give each warning to within a second")
        failures += [f"{name}: {failure}" for failure in found]
    if cases and group in LIMITS and every == 1:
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
    for group, accept in [*((group, ()) for group in GROUPS), ("terminated_track", TERMINATED_RISKS)]:
        judged, failures = judge_group(Path(os.environ["CROSSING_DATA"]), group, accept=accept)
        margin_s = min(warning_s - score.minimum_s for _, score in judged for warning_s in score.warnings_s)
        name = f"{group} with {' and '.join(accept)}" if accept else group
        line = f"{name}: {len(judged)} cases, least margin over minimum_s {margin_s:.1f} s"
        if backstopped := [one for expect, score in judged if "backstop" in expect for one in score.arrivals]:
            line += f", over backstop_s {min(one.warning_s - one.backstop_s for one in backstopped):.1f} s"
        if group in LIMITS:
            s = summarise([score for expect, score in judged if "efficient" in expect])
            line += (
                f", excess closure {s.excess_closure:.1%} (a fixed distance {s.fixed_excess_closure:.0%}), "
                f"p95 {s.position_p95_m:.1f} m and {s.speed_p95_mps:.2f} m/s, {s.within_3_sigma:.1%} inside 3 sigma"
            )
        print("\n".join([line, *failures]))
        met = met and not failures
    return met

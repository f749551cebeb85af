"""Verdicts as text, JSON and JUnit XML. Users' and controllers' words stay text in each."""

import json
import math
from collections.abc import Mapping, Sequence
from typing import Any
from xml.etree import ElementTree

from controller.printable import printable
from sim.judging.promises import RULES, Arrival
from sim.judging.rig_judge import Check
from sim.judging.scoring import Score, percentile_95

FORMAT = 1


def figure(value: float, form: str = ".1f") -> str:
    return format(value, form) if math.isfinite(value) else "-"


def warning_figure(seconds: float) -> str:
    """Rounded down, so that a short warning never looks long enough."""
    return figure(math.floor(seconds * 10 + 1e-9) / 10 if math.isfinite(seconds) else seconds)


def table(rows: Sequence[Sequence[object]]) -> str:
    """The first column is set left and the others right. Nothing is cut to fit the terminal."""
    cells = [[printable(str(cell)) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in cells)


def as_json(report: Mapping[str, Any]) -> str:
    """A figure that is unknown or infinite is null."""
    return json.dumps({"format": FORMAT} | _finite(report), indent=2)


def _finite(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_finite(item) for item in value]
    if isinstance(value, float):
        return float(f"{value:.8g}") if math.isfinite(value) else None
    return value


def score_figures(score: Score) -> dict[str, Any]:
    return {
        "minimum_s": score.minimum_s,
        "warnings_s": score.warnings_s,
        "closed_s": score.closed_s,
        "ideal_closed_s": score.ideal_s,
        "reopened": score.reopened,
        "closures": score.closures,
        "short_openings": [{"t_s": at_s, "for_s": for_s} for at_s, for_s in score.short_openings],
        "position_p95_m": percentile_95(score.position_errors_m),
        "speed_p95_mps": percentile_95(score.speed_errors_mps),
        "alarms": [{"alarm": name, "t_s": t_s} for name, t_s in score.faults.items()],
    }


def promise_figures(arrivals: Sequence[Arrival]) -> dict[str, dict[str, int]]:
    """For R11 and R12: the arrivals that the rule applied to, and those for which it was broken."""
    return {
        rule.lower(): {
            "judged": sum(rule in arrival.owed_s for arrival in arrivals),
            "breaches": sum(rule in arrival.breaches() for arrival in arrivals),
        }
        for rule in RULES
    }


def promises_text(figures: Mapping[str, Any]) -> str:
    counts = ((rule, figures[rule.lower()]) for rule in RULES)
    return "; ".join(f"{rule} in {own['breaches']:,} of {own['judged']:,} arrivals" for rule, own in counts)


def accuracy_text(position_m: float, speed_mps: float) -> str:
    if math.isnan(position_m):
        return "no approach to measure"
    if math.isinf(position_m):
        return "no position or speed for over 5% of the approach"
    return f"{figure(position_m)} m and {figure(speed_mps, '.2f')} m/s at the 95th percentile"


def score_text(score: Score) -> str:
    warnings = ", ".join(f"{warning_figure(warning_s)} s" for warning_s in score.warnings_s)
    alarms = ", ".join(f"{name} at {t_s:.1f} s" for name, t_s in score.faults.items())
    errors = percentile_95(score.position_errors_m), percentile_95(score.speed_errors_mps)
    ending = "open" if score.reopened else "closed"
    lines = [
        f"Warning   {warnings} (minimum {score.minimum_s:g} s)" if warnings else "Warning   no train reached the road",
        f"Closed    {score.closed_s:.1f} s (ideal {score.ideal_s:.1f} s); the road is {ending} at the end",
        f"Accuracy  {accuracy_text(*errors)}",
        f"Alarms    {printable(alarms) or 'none'}",
    ]
    return "\n".join(lines)


def junit(suite: str, checks: Sequence[Check], seconds: float, output: str) -> bytes:
    counts = {"tests": str(len(checks)), "failures": str(sum(bool(check.problem) for check in checks)), "errors": "0"}
    root = ElementTree.Element("testsuites", counts)
    element = ElementTree.SubElement(root, "testsuite", counts, name=printable(suite), time=f"{seconds:.1f}")
    for check in checks:
        case = ElementTree.SubElement(element, "testcase", classname=printable(suite), name=check.name)
        if check.problem:
            ElementTree.SubElement(case, "failure", message=printable(check.problem))
    ElementTree.SubElement(element, "system-out").text = output
    ElementTree.indent(root)
    return bytes(ElementTree.tostring(root, encoding="utf-8", xml_declaration=True)) + b"\n"

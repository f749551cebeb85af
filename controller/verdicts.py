"""The one word for the warning that a train got, shared by the page, the metrics and the report."""

from typing import Literal

from controller.site.model import WarningTimes

Verdict = Literal["ok", "short", "long", "unknown"]

_LONG_TIMES_TARGET = 2.0
_ROUNDING_S = 0.11


def long_s(times: WarningTimes) -> float:
    return times.target_s * _LONG_TIMES_TARGET


def verdict(times: WarningTimes, warning_s: float | None, closed_s: float, running_s: float) -> Verdict:
    """`running_s` is how long the controller had run when it reported the passage."""
    if warning_s is None:
        return "unknown"
    if warning_s < times.minimum_s:
        # Before start-up the signal head was warning on its own, for nobody knows how long.
        return "unknown" if closed_s >= running_s - _ROUNDING_S else "short"
    return "long" if warning_s > long_s(times) else "ok"

"""The figures of any number of cases, in bounded memory."""

import math
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from sim.judging.promises import RULES
from sim.judging.rivals import IDEAL, OURS, TITLES, Contest

CONFIDENCE = 0.95
_BINS = 50_000


class Histogram:
    """Values to the nearest `step`; the least and the most are exact. The last bin takes all beyond it."""

    def __init__(self, step: float) -> None:
        self.step = step
        self.counts: Counter[int] = Counter()
        self.total, self.least, self.most = 0, math.inf, -math.inf

    def add(self, values: ArrayLike) -> None:
        if (array := np.asarray(values, dtype=float)).size:
            self.counts.update(np.minimum(np.rint(array / self.step), _BINS).astype(int).tolist())
            self.total += array.size
            self.least, self.most = min(self.least, float(array.min())), max(self.most, float(array.max()))

    def merge(self, other: Self) -> None:
        self.counts.update(other.counts)
        self.total += other.total
        self.least, self.most = min(self.least, other.least), max(self.most, other.most)

    def quantile(self, share: float) -> float:
        """The smallest value that this share of all do not exceed; NaN if there are none."""
        below = 0
        for index, count in sorted(self.counts.items()):
            below += count
            if below >= share * self.total:
                return self.most if index == _BINS else min(max(round(index * self.step, 6), self.least), self.most)
        return math.nan

    def spread(self) -> dict[str, float]:
        least, most = (self.least, self.most) if self.total else (math.nan, math.nan)
        return {"min": least, "p5": self.quantile(0.05), "median": self.quantile(0.5)} | {
            "p95": self.quantile(0.95),
            "max": most,
        }


def upper_bound(failures: int, trials: int, confidence: float = CONFIDENCE) -> float:
    """The exact (Clopper-Pearson) one-sided bound: the highest rate that leaves so few failures credible."""
    if failures >= trials:
        return 1.0
    counts = np.arange(failures + 1)
    log_ways = np.concatenate(([0.0], np.cumsum(np.log((trials - counts[:-1]) / counts[1:]))))
    low, high = failures / trials, 1.0
    for _ in range(80):
        rate = min((low + high) / 2, 1 - 1e-16)
        chance = np.exp(log_ways + counts * math.log(rate) + (trials - counts) * math.log1p(-rate)).sum()
        low, high = (rate, high) if chance > 1 - confidence else (low, rate)
    return high


@dataclass
class Standing:
    """One controller over many cases."""

    short: int = 0
    short_openings: int = 0
    closed_s: float = 0.0
    warnings: Histogram = field(default_factory=lambda: Histogram(0.1))
    closures: Histogram = field(default_factory=lambda: Histogram(0.1))

    def merge(self, other: Self) -> None:
        self.short += other.short
        self.short_openings += other.short_openings
        self.closed_s += other.closed_s
        self.warnings.merge(other.warnings)
        self.closures.merge(other.closures)


@dataclass
class Tally:
    """Closure and accuracy count only in cases that expect `efficient`; warnings and openings count in all."""

    cases: int = 0
    failed: int = 0
    unsurvivable: int = 0
    judged: Counter[str] = field(default_factory=Counter)
    """Arrivals to which each of R11 and R12 applied."""
    breaches: Counter[str] = field(default_factory=Counter)
    standings: dict[str, Standing] = field(default_factory=lambda: {name: Standing() for name in TITLES})
    position_errors: Histogram = field(default_factory=lambda: Histogram(0.02))
    speed_errors: Histogram = field(default_factory=lambda: Histogram(0.005))

    @classmethod
    def of(cls, contest: Contest, expect: Collection[str], *, failed: bool) -> Self:
        tally, score = cls(cases=1, failed=int(failed), unsurvivable=int("no-worse" in expect)), contest.outcome.score
        trains, efficient = len(contest.outcome.truths), "efficient" in expect
        for arrival in score.arrivals:
            tally.judged.update(arrival.owed_s.keys())
            tally.breaches.update(arrival.breaches())
        for name, showing in contest.showings.items():
            standing = tally.standings[name]
            standing.short = sum(warning_s < score.minimum_s for warning_s in showing.warnings_s)
            standing.short_openings = showing.short_openings
            standing.warnings.add(showing.warnings_s)
            if efficient and trains:
                standing.closed_s = showing.closed_s
                standing.closures.add([showing.closed_s / trains] * trains)
        if efficient:
            tally.position_errors.add(score.position_errors_m)
            tally.speed_errors.add(score.speed_errors_mps)
        return tally

    @property
    def passages(self) -> int:
        return self.standings[OURS].warnings.total

    def merge(self, other: Self) -> None:
        self.cases += other.cases
        self.failed += other.failed
        self.unsurvivable += other.unsurvivable
        self.judged += other.judged
        self.breaches += other.breaches
        for name, standing in self.standings.items():
            standing.merge(other.standings[name])
        self.position_errors.merge(other.position_errors)
        self.speed_errors.merge(other.speed_errors)

    def figures(self) -> dict[str, Any]:
        """NaN stands for a figure with nothing behind it."""
        ideal_s = self.standings[IDEAL].closed_s or math.nan
        return {
            "cases": self.cases,
            "passages": self.passages,
            "failed_cases": self.failed,
            "unsurvivable_cases": self.unsurvivable,
            **{rule.lower(): {"judged": self.judged[rule], "breaches": self.breaches[rule]} for rule in RULES},
            "position_p95_m": self.position_errors.quantile(0.95),
            "speed_p95_mps": self.speed_errors.quantile(0.95),
            "controllers": {
                name: {
                    "short_warnings": standing.short,
                    "short_openings": standing.short_openings,
                    "short_rate_bound": upper_bound(standing.short, standing.warnings.total),
                    "warning_s": standing.warnings.spread(),
                    "closed_s": {"mean": standing.closed_s / (standing.closures.total or math.nan)}
                    | standing.closures.spread(),
                    "excess_closure": standing.closed_s / ideal_s - 1,
                }
                for name, standing in self.standings.items()
            },
        }

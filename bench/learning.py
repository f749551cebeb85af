"""The layouts with probes only at the road, once 20 passages have taught them."""

import numpy as np

from controller.loading import load_site
from controller.site.model import Site
from sim.bundled import CONFIGS
from sim.campaign.cases import on_real_track
from sim.judging.scoring import Score, score, summarise
from sim.judging.trial import simulate
from sim.plant.scenario import Scenario, TrainPlan

LIMITS = 0.15, 8.0, 1.0
"""Excess closure, and position and speed error at the 95th percentile."""
_TAUGHT_BY, _JUDGED, _SEEDS = 20, 8, range(1, 4)
_SLOWEST_KMH, _LONGEST_TRAIN_M, _APART_S = 30, 500, 30


def learned(site: Site, seed: int) -> Score:
    """Steady trains from both sides. Only those after the first 20 count."""
    rng, trains, enters_s = np.random.default_rng(seed), [], 15.0
    for _ in range(_TAUGHT_BY + _JUDGED):
        kmh = float(rng.uniform(_SLOWEST_KMH, site.trains.max_speed_kmh))
        trains.append(TrainPlan(speed_kmh=kmh, direction=1 if rng.random() < 0.5 else -1, enters_s=enters_s))
        enters_s += (sum(site.tracks[0].approaches_m) + _LONGEST_TRAIN_M) / (kmh / 3.6) + _APART_S
    outcome = simulate(site, on_real_track(site, Scenario(seed=seed, trains=trains, duration_s=enters_s)))
    seen, from_s = outcome.seen, trains[_TAUGHT_BY].enters_s - _APART_S / 2
    seen.changes, seen.road_changes = (
        [(0.0, False), *(change for change in changes if change[0] > from_s)]
        for changes in (seen.changes, seen.road_changes)
    )
    return score(site, outcome.truths[_TAUGHT_BY:], seen, enters_s)


def main() -> bool:
    met = True
    for name in ("coded-track", "terminated-track"):
        s = summarise([learned(load_site(CONFIGS / f"sites/{name}.toml"), seed) for seed in _SEEDS])
        print(
            f"{name}, simulated: {s.passages} passages, {s.short_warnings} short, {s.with_faults} runs with an alarm, "
            f"excess closure {s.excess_closure:.1%} (a fixed distance {s.fixed_excess_closure:.0%}), "
            f"p95 {s.position_p95_m:.1f} m and {s.speed_p95_mps:.2f} m/s, {s.within_3_sigma:.1%} inside 3 sigma"
        )
        figures = s.excess_closure, s.position_p95_m, s.speed_p95_mps
        met &= all(got <= most for got, most in zip(figures, LIMITS, strict=True))
        met &= s.within_3_sigma >= 0.95 and not (s.short_warnings or s.with_faults)
    print("Limits: {:.0%}, {:g} m and {:g} m/s".format(*LIMITS))
    return met

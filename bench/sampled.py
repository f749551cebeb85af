"""Passages on `sampled-track`, from samples to signals, beside the same passages from frames."""

from itertools import count

from bench._seeds import first_seed
from controller.loading import load_site
from sim.bundled import CONFIGS
from sim.campaign.cases import random_scenario
from sim.judging.scoring import Score, summarise
from sim.judging.trial import simulate

LIMIT_POINTS = 5.0
_PASSAGES = 100
_KINDS = ("steady", "hard_track", "manoeuvres")


def main() -> bool:
    site = load_site(CONFIGS / "sites/sampled-track.toml")
    scores: dict[str, list[Score]] = {"samples": [], "frames": []}
    for seed in count(first_seed()):
        scenario = random_scenario(site, _KINDS[seed % len(_KINDS)], seed)
        for way, own in scores.items():
            conditions = scenario.conditions.model_copy(update={"audio": way})
            own.append(simulate(site, scenario.model_copy(update={"conditions": conditions})).score)
            if failures := own[-1].failures(scenario.expect):
                print(f"Seed {seed}, from {way}, {scenario.description}: {'; '.join(failures)}")
        if summarise(scores["samples"]).passages >= _PASSAGES:
            break
    totals = {way: summarise(own) for way, own in scores.items()}
    for way, s in totals.items():
        print(
            f"From {way}, simulated: {s.passages} passages, {s.short_warnings} short, {s.with_faults} with an alarm, "
            f"excess closure {s.excess_closure:.1%}, p95 {s.position_p95_m:.1f} m and {s.speed_p95_mps:.2f} m/s, "
            f"{s.within_3_sigma:.1%} inside 3 sigma"
        )
    points = 100 * (totals["samples"].excess_closure - totals["frames"].excess_closure)
    print(f"Samples cost {points:+.1f} points (limit {LIMIT_POINTS:g})")
    return points <= LIMIT_POINTS and not (totals["samples"].short_warnings or totals["samples"].with_faults)

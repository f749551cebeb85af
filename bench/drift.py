"""The kernel's marks against the real train while one probe's gain drifts, in stories from CROSSING_FIRST_SEED.

A campaign finds a bad mark only if the warning falls due just then. This judges every mark that held the road open.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from bench._seeds import first_seed
from controller.core.crossing import Crossing
from controller.loading import load_site
from controller.site.model import Probe, Site
from controller.vital.plan import Mark, Plan
from sim.bundled import CONFIGS
from sim.campaign.cases import on_real_track
from sim.plant.consists import CONSISTS
from sim.plant.scenario import MAX_DURATION_S, Conditions, FaultPlan, Rain, Scenario, Step, TrainPlan
from sim.plant.world import World

_STORIES = 180
_SLOW_LINE_KMH = 45
_ENTERS_S, _CRAWLS_S, _COMES_MPS = 12.0, 8.0, 12.0


class Outrun(NamedTuple):
    """The most by which a train beat a mark. Both are negative if every mark held."""

    now_m: float
    flat_out_m: float
    """After the minimum warning, with both driven flat out."""


def _marks(world: World) -> Iterator[tuple[Mark, Plan]]:
    crossing = Crossing(world.site, 0.0)
    track = crossing.tracks[0].kernel
    for sent in world.lines():
        crossing.step(sent.t_s, sent.line)
        marks = (track.mark(sent.t_s, run) for run in track.runs) if crossing.reason is None else ()
        yield from ((mark, track.plan) for mark in marks if mark)


def outrun(site: Site, scenario: Scenario) -> Outrun | None:
    """For one train, from the low side of the first track. None if no mark held the road open."""
    world = World(site, scenario)
    if not (marks := list(_marks(world))):
        return None
    truth, gains_m = world.truths()[0].at(np.array([mark.t_s for mark, _ in marks])), []
    for (mark, plan), head_m, speed_mps in zip(marks, truth.head_m.tolist(), truth.speed_mps.tolist(), strict=True):
        real, due_s = Mark(plan.seen_from(-1, head_m), speed_mps, mark.t_s), mark.t_s + plan.minimum_s
        ran_m, allowed_m = (plan.inward[0].run_on(one, due_s).at_m for one in (real, mark))
        gains_m.append((real.at_m - mark.at_m, ran_m - allowed_m))
    return Outrun(*map(max, zip(*gains_m, strict=True)))


def _drift(rng: np.random.Generator, probe: Probe, at_s: float, sign: int) -> FaultPlan:
    """By 10 to 250% a minute."""
    amount = sign * 0.1 * 25 ** rng.random()
    return FaultPlan(kind="probe-drift", on=[probe.id], at_s=at_s, for_s=MAX_DURATION_S, amount=amount)


def _weather(rng: np.random.Generator, at_s: float) -> Conditions:
    """More often than not, rain sets in at about this time."""
    rain = Rain(at_s=at_s + rng.uniform(-10, 2), over_s=20 * 10 ** rng.random(), ballast_ohm_km=rng.uniform(0.8, 2))
    return Conditions(ballast_ohm_km=rng.choice([5, 30]), rain=rain if rng.random() < 0.7 else None)


def ahead(site: Site, seed: int) -> Scenario:
    """On clean rail, the gain of the probe ahead or the next rises, about when the train takes power, if it does."""
    rng, track = np.random.default_rng(seed), site.tracks[0]
    speed_mps, run_m, entry_m = rng.uniform(8, 20), rng.uniform(70, 320), track.sections[0].from_m
    drifts_s = run_m / speed_mps + rng.uniform(-4, 2)
    beyond_m = entry_m + speed_mps * drifts_s + rng.choice([15, 15, 70])
    probe = min((probe for probe in track.probes if probe.at_m > beyond_m), key=lambda probe: probe.at_m)
    plan = [Step(hold_to_m=entry_m + run_m), Step(flat_out=True)] * int(rng.random() < 0.7)
    train = TrainPlan(track=track.id, speed_kmh=3.6 * speed_mps, enters_s=_ENTERS_S, plan=plan)
    drift = _drift(rng, probe, _ENTERS_S + drifts_s, 1)
    weather = _weather(rng, drift.at_s)
    story = Scenario(seed=seed, duration_s=drift.at_s + 12, trains=[train], faults=[drift], conditions=weather)
    return on_real_track(site, story)


def slowly(site: Site, seed: int) -> Scenario:
    """A train runs on near its line's speed, where a mark has no speed to spare. A gain rises by 2 to 20% a minute."""
    rng, track = np.random.default_rng(seed), site.tracks[0]
    speed_mps, powers_m = site.trains.max_speed_mps * rng.uniform(0.7, 1), -rng.uniform(350, 550)
    at_s = _ENTERS_S + (powers_m - track.sections[0].from_m) / speed_mps
    plan = [Step(hold_to_m=powers_m), Step(flat_out=True)]
    train = TrainPlan(track=track.id, speed_kmh=3.6 * speed_mps, enters_s=_ENTERS_S, plan=plan)
    probe = min((probe for probe in track.probes if probe.at_m > powers_m), key=lambda probe: probe.at_m)
    drift = _drift(rng, probe, rng.uniform(3, at_s - 10), 1).model_copy(update={"amount": 0.02 * 10 ** rng.random()})
    return on_real_track(site, Scenario(seed=seed, duration_s=at_s + 12, trains=[train], faults=[drift]))


def behind(site: Site, seed: int) -> Scenario:
    """A short train crawls onto dirt and takes power, while the gain of the probe that measures its tail falls."""
    rng, track = np.random.default_rng(seed), site.tracks[0]
    entry_m, crawl_mps = track.sections[0].from_m, rng.uniform(2, 6)
    edge_m = entry_m + rng.uniform(560, 720)
    brakes_m = edge_m - _CRAWLS_S * crawl_mps - (_COMES_MPS**2 - crawl_mps**2) / 2
    at_s = _ENTERS_S + (brakes_m - entry_m) / _COMES_MPS + _COMES_MPS - crawl_mps + _CRAWLS_S
    plan = [Step(hold_to_m=brakes_m), Step(to_kmh=3.6 * crawl_mps, rate_mps2=1)]
    plan += [Step(hold_to_m=edge_m + rng.uniform(0, 5) * crawl_mps), Step(flat_out=True)]
    rake = CONSISTS["freight"][-1].model_copy(update={"count": 12})
    train = TrainPlan(track=track.id, speed_kmh=3.6 * _COMES_MPS, enters_s=_ENTERS_S, vehicles=[rake], plan=plan)
    tail_m = edge_m - rake.count * rake.length_m
    probe = max((probe for probe in track.probes if probe.at_m < tail_m), key=lambda probe: probe.at_m)
    dirt = FaultPlan(kind="lost-shunt", on=[track.id], for_s=MAX_DURATION_S, between_m=[edge_m, edge_m + 150])
    faults = [dirt, _drift(rng, probe, at_s + rng.uniform(-3, 1), -1)]
    story = Scenario(seed=seed, duration_s=at_s + 18, trains=[train], faults=faults, conditions=_weather(rng, at_s))
    return on_real_track(site, story)


def hidden(site: Site, seed: int) -> Scenario:
    """A long train takes power on dirt, often just as it enters, and the gain ahead of it falls."""
    rng, track = np.random.default_rng(seed), site.tracks[0]
    speed_mps, run_m = rng.uniform(8, 20), rng.uniform(5, rng.choice([80, 400]))
    edge_m, at_s = track.sections[0].from_m + run_m, _ENTERS_S + run_m / speed_mps
    rake = CONSISTS["freight"][-1].model_copy(update={"count": 65})
    plan = [Step(hold_to_m=edge_m), Step(flat_out=True)]
    train = TrainPlan(track=track.id, speed_kmh=3.6 * speed_mps, enters_s=_ENTERS_S, vehicles=[rake], plan=plan)
    probe = min((probe for probe in track.probes if probe.at_m > edge_m), key=lambda probe: probe.at_m)
    dirt = FaultPlan(kind="lost-shunt", on=[track.id], for_s=MAX_DURATION_S, between_m=[edge_m, edge_m + 700])
    faults = [dirt, _drift(rng, probe, at_s + rng.uniform(-3, 1), -1)]
    story = Scenario(seed=seed, duration_s=at_s + 30, trains=[train], faults=faults, conditions=_weather(rng, at_s))
    return on_real_track(site, story)


KINDS = [
    *((f"{name}-track", ahead) for name in ("single", "double", "compensated", "coded")),
    ("single-track", behind),
    *((f"{name}-track", story) for name in ("single", "coded") for story in (hidden, slowly)),
]


def site_for(name: str, story: Callable[[Site, int], Scenario]) -> Site:
    site = load_site(CONFIGS / f"sites/{name}.toml")
    slow = site.trains.model_copy(update={"max_speed_kmh": _SLOW_LINE_KMH})
    return site.model_copy(update={"trains": slow}) if story is slowly else site


def main() -> bool:
    met, first = True, first_seed()
    print(f"Simulated, on seeds {first} to {first + _STORIES - 1}")
    for turn, (name, story) in enumerate(KINDS):
        site, seeds = site_for(name, story), range(first + turn, first + _STORIES, len(KINDS))
        found = {seed: one.flat_out_m for seed in seeds if (one := outrun(site, story(site, seed)))}
        failed = {seed: f"{gain_m:.0f} m" for seed, gain_m in found.items() if gain_m > 0}
        print(
            f"{name}, {story.__name__}: {len(found)} stories with marks, "
            f"least margin {-max(found.values(), default=np.nan):.0f} m; outrun on {failed or 'none'}"
        )
        met = met and bool(found) and not failed
    return met

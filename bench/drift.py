"""The kernel's marks against the real train while a gain drifts or the rails leak, in stories from CROSSING_FIRST_SEED.

This judges every mark that held the road open. Noise hides the start of a drift, so a mark may be a little late. The
second that the kernel allows for a dead controller's lease must cover that. The last stories take that second away, by
killing the controller.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bench._marks import outrun, verdict
from bench._seeds import first_seed
from controller.core.planning import plan_of
from controller.loading import load_site
from controller.site.model import Probe, Site, Track
from controller.vital.plan import Mark
from sim.bundled import CONFIGS
from sim.campaign.cases import on_real_track
from sim.judging.trial import simulate
from sim.plant.consists import CONSISTS
from sim.plant.scenario import MAX_DURATION_S, Conditions, FaultPlan, Obstacle, Rain, Restart, Scenario, Step, TrainPlan

_STORIES, _KILLED_STORIES = 580, 40
_FEW_PROBES = ("a6", "a4", "a2", "b2", "b4", "b6")
_ENTERS_S, _CRAWLS_S, _COMES_MPS = 12.0, 8.0, 12.0


def warning_if_killed_s(site: Site, scenario: Scenario) -> float:
    """For one train, if the controller dies just before it would have warned."""
    warned_s = max(at_s for at_s, on in simulate(site, scenario).seen.changes if on)
    killed = scenario.model_copy(update={"restarts": [Restart(at_s=max(warned_s - 0.01, 0.01))]})
    return min(simulate(site, killed).score.warnings_s)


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


def falling(site: Site, seed: int) -> Scenario:
    """On clean rail, a probe loses up to 40% of its gain as a train comes up to it, about when the warning is due."""
    rng, track = np.random.default_rng(seed), site.tracks[0]
    plan, entry_m = plan_of(site, track), track.sections[0].from_m

    def is_due(probe: Probe, speed_mps: float) -> bool:
        return plan.inward[0].run_on(Mark(plan.seen_from(-1, probe.at_m), speed_mps, 0), plan.minimum_s + 2).at_m > 0

    probes = [probe for probe in track.probes if probe.at_m > entry_m + 100 and not is_due(probe, 7)]
    probe = probes[rng.integers(len(probes))]
    due_mps = max(v for v in range(7, int(site.trains.max_speed_mps)) if not is_due(probe, v))
    speed_mps = due_mps * rng.uniform(0.7, 1)
    passes_s = _ENTERS_S + (probe.at_m - entry_m) / speed_mps
    lasts_s = 6 * ((passes_s - 4) / 6) ** rng.random()
    drift = _drift(rng, probe, passes_s - lasts_s, -1).model_copy(update={"amount": -rng.uniform(3, 30) / lasts_s})
    steps = [Step(hold_to_m=probe.at_m - rng.uniform(10, 120)), Step(flat_out=True)]
    train = TrainPlan(track=track.id, speed_kmh=3.6 * speed_mps, enters_s=_ENTERS_S, plan=steps)
    weather = _weather(rng, passes_s)
    story = Scenario(seed=seed, duration_s=passes_s + 5, trains=[train], faults=[drift], conditions=weather)
    return on_real_track(site, story)


def stepping(site: Site, seed: int) -> Scenario:
    """The first probe ahead loses 5 to 35% within 2 s, often just before a train enters or in a gap of readings."""
    rng, track = np.random.default_rng(seed), site.tracks[0]
    speed_mps, entry_m = site.trains.max_speed_mps * rng.uniform(0.4, 1), track.sections[0].from_m
    probe = min((probe for probe in track.probes if probe.at_m > entry_m + 100), key=lambda probe: probe.at_m)
    passes_s = _ENTERS_S + (probe.at_m - entry_m) / speed_mps
    at_s, over_s = rng.uniform(_ENTERS_S - 4, rng.choice([_ENTERS_S, passes_s - 2])), rng.uniform(0.1, 2)
    amount = 60 * rng.uniform(0.05, 0.35) / over_s
    fall = FaultPlan(kind="probe-drift", on=[probe.id], at_s=at_s, for_s=MAX_DURATION_S, amount=-amount)
    gap = FaultPlan(kind="probe-missing", on=[probe.id], at_s=at_s, for_s=rng.uniform(0.2, 1))
    faults = [fall, fall.model_copy(update={"at_s": at_s + over_s, "amount": amount})] + [gap] * int(rng.random() < 0.5)
    plan = [Step(hold_to_m=probe.at_m - rng.uniform(10, 120)), Step(flat_out=True)]
    train = TrainPlan(track=track.id, speed_kmh=3.6 * speed_mps, enters_s=_ENTERS_S, plan=plan)
    weather = _weather(rng, passes_s)
    story = Scenario(seed=seed, duration_s=passes_s + 5, trains=[train], faults=faults, conditions=weather)
    return on_real_track(site, story)


def leaking(site: Site, seed: int, *, sudden: bool = False) -> Scenario:
    """A leak of 0.15 to 4 Ω falls across the rails ahead of a train, which takes power as it comes up to it."""
    rng, track = np.random.default_rng(seed), site.tracks[0]
    speed_mps, entry_m = rng.uniform(11, 20), track.sections[0].from_m
    reach = plan_of(site, track).inward[0].run_on(Mark(0, speed_mps, 0), site.warning.minimum_s + 3)
    far_m = max(-reach.at_m - entry_m, 80) + 40
    run_m, gap_m = rng.uniform(60, far_m), 6 * 15 ** rng.random() if sudden else 20 * 12 ** rng.random()
    probes_m = [probe.at_m - entry_m for probe in track.probes if 80 < probe.at_m - entry_m < far_m + 40]
    if sudden and probes_m and rng.random() < 0.6:
        run_m = rng.choice(probes_m) + rng.uniform(-40, 25)
    at_s = max(_ENTERS_S + (run_m - gap_m) / speed_mps, 5)
    ohm = 0.05 * 40 ** rng.random() if sudden else 0.15 * 25 ** rng.random()
    leak = Obstacle(track=track.id, at_m=entry_m + run_m, at_s=at_s, ohm=ohm)
    plan = [Step(hold_to_m=entry_m + max(run_m - rng.uniform(0, 80), 5)), Step(flat_out=True)]
    train = TrainPlan(track=track.id, speed_kmh=3.6 * speed_mps, enters_s=_ENTERS_S, plan=plan)
    weather, duration_s = Conditions(ballast_ohm_km=1.5 * 20 ** rng.random()), _ENTERS_S + run_m / speed_mps + 3
    story = Scenario(seed=seed, duration_s=duration_s, trains=[train], obstacles=[leak], conditions=weather)
    return on_real_track(site, story)


def suddenly(site: Site, seed: int) -> Scenario:
    """The same with 0.05 to 2 Ω, only 6 to 90 m ahead of the train, and often beside a probe."""
    return leaking(site, seed, sudden=True)


def when_due(site: Site, seed: int) -> Scenario:
    """A train takes power just before its warning is due, and a drift sets in that takes 1.5 to 8 m/s off its speed."""
    rng, track = np.random.default_rng(seed), site.tracks[0]
    speed_mps, lead_s, minimum_s = rng.uniform(6, 18), rng.uniform(0, 6), site.warning.minimum_s
    reach = plan_of(site, track).inward[0].run_on(Mark(0, speed_mps, 0), minimum_s + 2 + lead_s)
    powers_m = track.road_m[0] - reach.at_m
    due_s, due_m = _ENTERS_S + (powers_m - track.sections[0].from_m) / speed_mps + lead_s, powers_m + speed_mps * lead_s
    probe = min((probe for probe in track.probes if probe.at_m > due_m + 10), key=lambda probe: probe.at_m)
    amount, at_s = min(60 * rng.uniform(1.5, 8) / (probe.at_m - due_m), 2.5), due_s - rng.uniform(0.5, 5)
    drift = FaultPlan(kind="probe-drift", on=[probe.id], at_s=at_s, for_s=MAX_DURATION_S, amount=amount)
    plan = [Step(hold_to_m=powers_m), Step(flat_out=True)]
    train = TrainPlan(track=track.id, speed_kmh=3.6 * speed_mps, enters_s=_ENTERS_S, plan=plan)
    weather = _weather(rng, at_s)
    story = Scenario(seed=seed, duration_s=due_s + minimum_s + 5, trains=[train], faults=[drift], conditions=weather)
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


def poorly(site: Site, seed: int) -> Scenario:
    """The same by 8 to 60% a minute, while interference, noise or gaps in its readings hamper the odometer."""
    story, rng = slowly(site, seed), np.random.default_rng([seed, 1])
    (drift,), (train,) = story.faults, story.trains
    assert story.duration_s is not None
    update = {"amount": 0.08 * 7.5 ** rng.random(), "at_s": rng.uniform(_ENTERS_S - 5, story.duration_s - 30)}
    faults, hampered = [drift.model_copy(update=update)], rng.permutation(3) < rng.integers(1, 3)
    for at_s in np.arange(_ENTERS_S + 8, story.duration_s, rng.uniform(5, 14)).tolist() if hampered[0] else ():
        faults.append(FaultPlan(kind="probe-missing", on=drift.on, at_s=at_s, for_s=rng.uniform(0.2, 2.8)))
    noise = {"interference": rng.uniform(0.02, 0.1) * hampered[1]} | ({"noise": 0.015} if hampered[2] else {})
    conditions = Conditions.model_validate({"ballast_ohm_km": rng.choice([2, 5, 30])} | noise)
    story = Scenario(seed=seed, duration_s=story.duration_s, trains=[train], faults=faults, conditions=conditions)
    return on_real_track(site, story)


class _Crawl(NamedTuple):
    train: TrainPlan
    dirt: FaultPlan
    at_s: float
    """When the head reaches the dirt."""
    probe: Probe
    """The one that then measures its tail,"""
    tail_m: float
    """from so far."""


def _onto_dirt(track: Track, inside_m: float, crawl_mps: float, hidden_s: float) -> _Crawl:
    """A short train slows, crawls onto dirt so far inside the boundary, and takes power so long after."""
    entry_m = track.sections[0].from_m
    edge_m = entry_m + inside_m
    brakes_m = edge_m - _CRAWLS_S * crawl_mps - (_COMES_MPS**2 - crawl_mps**2) / 2
    at_s = _ENTERS_S + (brakes_m - entry_m) / _COMES_MPS + _COMES_MPS - crawl_mps + _CRAWLS_S
    plan = [Step(hold_to_m=brakes_m), Step(to_kmh=3.6 * crawl_mps, rate_mps2=1)]
    plan += [Step(hold_to_m=edge_m + hidden_s * crawl_mps), Step(flat_out=True)]
    rake = CONSISTS["freight"][-1].model_copy(update={"count": 12})
    train = TrainPlan(track=track.id, speed_kmh=3.6 * _COMES_MPS, enters_s=_ENTERS_S, vehicles=[rake], plan=plan)
    tail_m = edge_m - rake.count * rake.length_m
    probe = max((probe for probe in track.probes if probe.at_m < tail_m), key=lambda probe: probe.at_m)
    dirt = FaultPlan(kind="lost-shunt", on=[track.id], for_s=MAX_DURATION_S, between_m=[edge_m, edge_m + 150])
    return _Crawl(train, dirt, at_s, probe, tail_m - probe.at_m)


def behind(site: Site, seed: int) -> Scenario:
    """A short train crawls onto dirt and takes power, while the gain of the probe that measures its tail falls."""
    rng = np.random.default_rng(seed)
    crawl_mps, inside_m, hidden_s = rng.uniform(2, 6), rng.uniform(560, 720), rng.uniform(0, 5)
    train, dirt, at_s, probe, _ = _onto_dirt(site.tracks[0], inside_m, crawl_mps, hidden_s)
    faults = [dirt, _drift(rng, probe, at_s + rng.uniform(-3, 1), -1)]
    story = Scenario(seed=seed, duration_s=at_s + 18, trains=[train], faults=faults, conditions=_weather(rng, at_s))
    return on_real_track(site, story)


def creeping(site: Site, seed: int) -> Scenario:
    """The same at under walking pace, for up to a minute. The drift is just enough to make its tail seem to stand."""
    rng = np.random.default_rng(seed)
    crawl_mps, hidden_s, inside_m = rng.uniform(0.3, 1.2), rng.uniform(15, 60), rng.uniform(560, 720)
    train, dirt, at_s, probe, tail_m = _onto_dirt(site.tracks[0], inside_m, crawl_mps, hidden_s)
    amount = -60 * crawl_mps / (tail_m + crawl_mps * hidden_s / 2) * rng.uniform(0.8, 1.2)
    faults = [dirt, FaultPlan(kind="probe-drift", on=[probe.id], at_s=at_s, for_s=MAX_DURATION_S, amount=amount)]
    weather = _weather(rng, at_s)
    story = Scenario(seed=seed, duration_s=at_s + hidden_s + 15, trains=[train], faults=faults, conditions=weather)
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


_JOINTLESS = ("single", "double", "sparse", "compensated")
KINDS = [
    *((f"{name}-track", ahead) for name in ("single", "double", "compensated", "coded")),
    ("single-track", behind),
    *((f"{name}-track", story) for name in ("single", "coded") for story in (hidden, slowly)),
    ("single-track", creeping),
    *((f"{name}-track", poorly) for name in ("single", "sparse", "coded")),
    *((f"{name}-track", story) for story in (falling, stepping, leaking, suddenly) for name in _JOINTLESS),
]


_LINE_KMH: dict[Callable[[Site, int], Scenario], float] = {slowly: 45, poorly: 70}


def site_for(name: str, story: Callable[[Site, int], Scenario]) -> Site:
    """`sparse-track` is `single-track` with half of its probes."""
    data = load_site(CONFIGS / f"sites/{name.replace('sparse', 'single')}.toml").model_dump()
    data["trains"]["max_speed_kmh"] = _LINE_KMH.get(story, data["trains"]["max_speed_kmh"])
    for track in data["tracks"] if name == "sparse-track" else ():
        track["probes"] = [probe for probe in track["probes"] if probe["id"] in _FEW_PROBES]
    return Site.model_validate(data)


def main() -> bool:
    met, first = True, first_seed()
    print(f"Simulated, on seeds {first} to {first + _STORIES - 1}")
    for turn, (name, story) in enumerate(KINDS):
        site, seeds = site_for(name, story), range(first + turn, first + _STORIES, len(KINDS))
        words, held = verdict({seed: outrun(site, story(site, seed)) for seed in seeds})
        print(f"{name}, {story.__name__}: {words}")
        met = met and held
    for turn, name in enumerate(names := ("single-track", "compensated-track")):
        site, seeds = site_for(name, when_due), range(first + turn, first + _KILLED_STORIES, len(names))
        least_s, seed = min((warning_if_killed_s(site, when_due(site, seed)), seed) for seed in seeds)
        print(
            f"{name}, killed when due: least warning {least_s:.2f} s on seed {seed} (limit {site.warning.minimum_s:g})"
        )
        met = met and least_s >= site.warning.minimum_s
    return met

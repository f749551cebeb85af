"""The kernel's marks against a train that passes a probe unseen, in stories from CROSSING_FIRST_SEED.

The relay before the probe sticks down and the one beyond it sticks up, so only other probes can tell the train from
its mirror image. A story ends as the head reaches the next relay that works. Some have a drifting probe, so the limit
is that of `drift`: the second that the kernel allows for the lease.
"""

from concurrent.futures import ProcessPoolExecutor

import numpy as np

from bench._marks import Outrun, outrun, verdict
from bench._seeds import first_seed
from controller.loading import load_site
from controller.site.model import Probe, Site
from sim.bundled import CONFIGS
from sim.plant.scenario import (
    MAX_DURATION_S,
    Conditions,
    ConsistName,
    FaultKind,
    FaultPlan,
    Restart,
    Scenario,
    Step,
    TrainPlan,
)
from sim.plant.world import World

_STORIES, _LONGEST_S = 200, 220.0
_SINGLE = load_site(CONFIGS / "sites/single-track.toml")
_TRACK = _SINGLE.tracks[0]
_CONSISTS: tuple[ConsistName, ...] = ("railbus", "railbus", "locomotive", "multiple-unit", "passenger")


def _site(rng: np.random.Generator, passed: Probe) -> Site:
    """Half of the other probes inside the low approach are left out, and often one is added beyond `passed`."""
    kept = {passed.id, "a6", "a1", "b1", "b6"}
    probes = [probe for probe in _TRACK.probes if probe.id in kept or (probe.at_m < 0 and rng.random() < 0.5)]
    if rng.random() < 0.5:
        hz, at_m = [[25], [25, 780]][rng.integers(2)], passed.at_m + rng.uniform(10, 250)
        probes.append(passed.model_copy(update={"id": "n", "at_m": at_m, "frequencies_hz": hz}))
    data = _SINGLE.model_dump()
    data["tracks"][0]["probes"] = [probe.model_dump() for probe in sorted(probes, key=lambda probe: probe.at_m)]
    return Site.model_validate(data)


def _train(rng: np.random.Generator, probe_m: float) -> TrainPlan:
    """It may stop short of the probe and draw back. Beyond the probe it may stop again, and draw back again."""
    passes_mps, stops = rng.uniform(5, 15), Step(to_kmh=0, rate_mps2=0.9)

    def halt() -> list[Step]:
        back = [Step(to_kmh=-15), Step(hold_s=rng.uniform(2, 7)), stops] * int(rng.integers(2))
        return [Step(hold_s=rng.uniform(1, 12)), *back, Step(to_kmh=3.6 * passes_mps, rate_mps2=0.59)]

    plan = [Step(hold_to_m=probe_m - 160), Step(to_kmh=3.6 * passes_mps, rate_mps2=0.9)]
    if rng.random() < 0.4:
        plan = [Step(stop_at_m=probe_m - rng.uniform(15, 120), rate_mps2=0.9), *halt()]
    plan += [Step(hold_s=rng.uniform(80, 260) / passes_mps), *([stops, *halt()] if rng.random() < 0.3 else [])]
    consist = _CONSISTS[rng.integers(len(_CONSISTS))]
    return TrainPlan(speed_kmh=60, enters_s=8, consist=consist, plan=[*plan, Step(flat_out=True)])


def _lasting(kind: FaultKind, on: str, at_s: float, amount: float | None = None) -> FaultPlan:
    return FaultPlan(kind=kind, on=[on], at_s=at_s, for_s=MAX_DURATION_S, amount=amount)


def _probe_faults(rng: np.random.Generator, probe: Probe, at_s: float) -> list[FaultPlan]:
    silent = _lasting("probe-missing", probe.id, at_s)
    return [
        [silent],
        [silent, _lasting("probe-open", probe.id, at_s)],
        [_lasting("probe-frozen", probe.id, at_s)],
        [_lasting("probe-drift", probe.id, at_s, rng.choice([-1, 1]) * 0.02 * 30 ** rng.random())],
    ][rng.integers(4)]


def story(seed: int) -> tuple[Site, Scenario]:
    """Dirt, a lost shunt, a silent link or a restart hides the passing. In half, that probe or the next fails too."""
    rng = np.random.default_rng(seed)
    before, beyond = _TRACK.sections[(k := int(rng.integers(1, 3))) : k + 2]
    passed = next(probe for probe in _TRACK.probes if probe.at_m == before.to_m)
    site, train = _site(rng, passed), _train(rng, passed.at_m)
    truth = World(site, Scenario(seed=seed, duration_s=_LONGEST_S, trains=[train])).truths()[0]

    def reaches_s(at_m: float) -> float:
        return float(truth.t_s[np.argmax(truth.head_m > at_m)]) or _LONGEST_S

    faults = [
        _lasting("relay-stuck-down", before.id, reaches_s(before.from_m + 50)),
        _lasting("relay-stuck-up", beyond.id, 0),
    ]
    hidden_m = [passed.at_m - 8 * 12 ** rng.random(), passed.at_m + 8 * 22 ** rng.random()]
    at_s, until_s = map(reaches_s, hidden_m)
    restarts, hiding, for_s = [], int(rng.integers(5)), until_s - at_s + 0.1
    if hiding < 2:
        faults.append(FaultPlan(kind="lost-shunt", for_s=MAX_DURATION_S, between_m=hidden_m))
    if hiding in (1, 2):
        restarts.append(Restart(at_s=at_s, down_s=for_s))
    if hiding > 2:
        faults.append(FaultPlan(kind="lost-shunt" if hiding == 3 else "link-silent", at_s=at_s, for_s=for_s))
    if rng.random() < 0.5:
        ahead = [probe for probe in site.tracks[0].probes if probe.at_m >= passed.at_m]
        faults += _probe_faults(rng, ahead[rng.integers(2)], rng.uniform(4, until_s))
    conditions = Conditions(ballast_ohm_km=1.5 * 20 ** rng.random())
    keys = {"trains": [train], "faults": faults, "restarts": restarts, "conditions": conditions}
    return site, Scenario.model_validate({"seed": seed, "duration_s": reaches_s(beyond.to_m - 20)} | keys)


def _played(seed: int) -> Outrun | None:
    return outrun(*story(seed), every=True)


def main() -> bool:
    seeds = range(first := first_seed(), first + _STORIES)
    with ProcessPoolExecutor() as pool:
        words, held = verdict(dict(zip(seeds, pool.map(_played, seeds), strict=True)))
    print(f"Simulated, on seeds {seeds[0]} to {seeds[-1]}\n{words}")
    return held

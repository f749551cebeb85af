"""What goes wrong in a random case: faults, obstacles, outages and restarts, each from a given moment."""

from collections.abc import Callable, Sequence
from typing import get_args

from sim.campaign.draws import Draws
from sim.plant.scenario import (
    MAX_DURATION_S,
    FaultKind,
    FaultPlan,
    Obstacle,
    OptionalFaultKind,
    Restart,
    Scenario,
    struck_m,
)

Drawn = FaultPlan | Obstacle | Restart
Mishap = Callable[[Draws, float], Drawn]


def beset(base: Scenario, mishaps: Sequence[Drawn]) -> Scenario:
    """The scenario with these mishaps, and no expectations. A controller that is down is not killed again."""
    restarts: list[Restart] = []
    for one in sorted((m for m in mishaps if isinstance(m, Restart)), key=lambda m: m.at_s):
        if not restarts or one.at_s > restarts[-1].back_s:
            restarts.append(one)
    faults = [m for m in mishaps if isinstance(m, FaultPlan)]
    obstacles = [m for m in mishaps if isinstance(m, Obstacle)]
    names = [str(one.kind) for one in faults] + ["obstacle"] * len(obstacles) + ["restart"] * len(restarts)
    keys = {"faults": faults, "obstacles": obstacles, "restarts": restarts, "expect": []}
    return base.model_copy(update=keys | {"description": f"{base.description}: {' and '.join(names)}"})


def blind_approach(draws: Draws, at_s: float) -> FaultPlan:
    """Dirt from outside the boundary to anywhere short of the road. Often no controller can survive it."""
    between_m = [-(draws.approach_m + 200) * draws.direction, -draws.between(50, draws.approach_m) * draws.direction]
    at_s = draws.pick((at_s, 0))
    return FaultPlan(kind="lost-shunt", on=[draws.track.id], at_s=at_s, for_s=MAX_DURATION_S, between_m=between_m)


def late_entry(draws: Draws, enters_s: float, way: int) -> list[FaultPlan]:
    """The outer relay drops late, and dirt from about the boundary on leaves a false end there."""
    outer = draws.track.sections[0 if way > 0 else -1]
    edge_m, top_mps = outer.from_m if way > 0 else outer.to_m, draws.site.trains_on(draws.track, -way).max_speed_mps
    # It matters most where a relay crossing has only just time.
    spare_s = draws.track.approaches_m[way < 0] / top_mps - draws.site.warning.minimum_s
    late_s = max(spare_s - draws.spread(0.5, 10), 1)
    between_m = sorted((edge_m + way * draws.between(-45, 30), edge_m + way * draws.between(100, 700)))
    late = FaultPlan(kind="relay-late", on=[outer.id], for_s=MAX_DURATION_S, amount=late_s)
    stuck = FaultPlan(kind="relay-stuck-up", on=[outer.id], for_s=enters_s + late_s)
    dirt = FaultPlan(kind="lost-shunt", on=[draws.track.id], for_s=MAX_DURATION_S, between_m=between_m)
    return [draws.pick((late, stuck)), dirt]


def obstacle(draws: Draws, at_s: float) -> Obstacle:
    sections = draws.track.sections
    return Obstacle(
        track=draws.track.id,
        at_m=draws.between(sections[0].from_m, sections[-1].to_m),
        at_s=draws.pick((at_s, at_s, 0)),
        for_s=draws.pick((draws.spread(1, 300), MAX_DURATION_S)),
        ohm=draws.spread(0.005, 0.2),
    )


def outage(draws: Draws, at_s: float) -> FaultPlan:
    """From too short to be noticed to long enough for one train to leave and the next to come."""
    for_s, units = draws.spread(0.3, 400), draws.pick(([], [draws.pick(draws.site.units).id]))
    if draws.rng.random() < 0.25:
        return FaultPlan(kind="unit-restarts", at_s=at_s, for_s=for_s, amount=for_s, on=units)
    return FaultPlan(kind="link-silent", at_s=at_s, for_s=for_s, on=units)


def restart(draws: Draws, at_s: float) -> Restart:
    return Restart(at_s=max(at_s, 0.1), down_s=draws.spread(0.3, 120))


def fault(draws: Draws, at_s: float) -> FaultPlan:
    kinds = [kind for kind in get_args(FaultKind) if len(draws.track.probes) > 1 or not kind.startswith("probe")]
    kinds += [kind for kind in get_args(OptionalFaultKind) if draws.track.sensors and kind.startswith("sensor")]
    struck = {
        kind: [s.id for s in draws.track.sections if struck_m(draws.track, s, kind) is not None]
        for kind in ("joint-failed", "part-open")
    }
    kind = draws.pick([*kinds, *(kind for kind, ids in struck.items() if ids), "lost-shunt", "lost-shunt"])
    for_s = draws.spread(1, 200)
    sections, probes = draws.track.sections, draws.track.probes
    keys: dict[str, object] = {}
    if kind == "lost-shunt":
        if draws.rng.random() < 0.4:
            from_m = draws.between(-draws.approach_m - 100, 100) * draws.direction
            keys["between_m"] = [from_m, from_m + draws.between(20, 400) * draws.direction]
            at_s, for_s = 0, MAX_DURATION_S
    elif kind in struck:
        keys["on"] = [draws.pick(struck[kind])]
    elif kind == "probes-swapped":
        keys["on"] = [probes[k].id for k in draws.rng.choice(len(probes), 2, replace=False)]
    elif kind.startswith("probe"):
        keys["on"] = [draws.pick(probes).id]
        keys["amount"] = draws.between(-0.3, 0.3) if kind == "probe-drift" else None
    elif kind.startswith("sensor"):
        keys["on"] = [draws.pick(draws.track.sensors).id]
    elif kind.startswith(("unit", "link")):
        keys["on"] = [draws.pick(draws.site.units).id]
        keys["amount"] = {"unit-lags": draws.between(0.5, 15), "link-noisy": draws.between(0.05, 0.6)}.get(kind)
    else:
        jumpered = kind == "relay-stuck-up" and len(probes) > len(sections) and draws.rng.random() < 0.3
        keys["on"] = [s.id for s in sections] if jumpered else [draws.pick(sections).id]
        keys["amount"] = draws.between(0.05, 3) if kind == "bad-bond" else None
    return FaultPlan.model_validate({"kind": kind, "at_s": at_s, "for_s": for_s} | keys)

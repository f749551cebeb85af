"""A seed's story: up to three trains or obstacles on one track, and what goes wrong for them."""

from collections.abc import Sequence
from typing import get_args

import numpy as np

from controller.site.model import Site
from sim.campaign import mishaps
from sim.campaign.draws import Draws
from sim.campaign.fast.moves import traffic
from sim.campaign.traffic import placed
from sim.plant.scenario import MAX_DURATION_S, Conditions, FaultPlan, Lie, LieKind, Obstacle, Restart, Scenario
from sim.plant.trains import SimTrain, duration_s

_FIXES_PER_S = (2.0,) * 26 + (2.5,) * 10 + (3.4,) * 3 + (10.0,)
"""Fixes cost most of the time. A few stories have them as often as a real unit gives them."""
_HEALTHY, _HOSTILE, _PLAYED_OUT, _TRIPPED = 0.1, 0.15, 0.1, 0.3
_LATE_ENTRY_EVERY = 19
"""Seeds. Drawn apart, a late outer relay and dirt at its boundary would seldom meet."""
_RELAY_FAULTS = ("relay-stuck-up", "relay-stuck-down", "relay-late", "relay-chatter")
_LIES: Sequence[LieKind] = (*get_args(LieKind), "frozen", "slowed")
_LOOK_S = 0.5


class _Aim:
    """Times and places that matter to one of the trains."""

    def __init__(self, draws: Draws, train: SimTrain) -> None:
        self._draws, self.train = draws, train
        t_s = np.arange(0, train.done_s() + 1, _LOOK_S)
        at_m, speed_mps = train.journey.at(t_s)
        self.enters_s = float(t_s[np.argmax(at_m > -train.track.approaches_m[train.direction < 0])])
        self._arrives_s = float(t_s[np.argmax(at_m > 0)]) or float(t_s[-1])
        self._last_s = float(t_s[-1])
        # Where it is slowest for the last time, it stands or is about to take power.
        self.starts_s = float(t_s[::-1][np.argmin(np.abs(speed_mps[::-1]))]) if np.ptp(speed_mps) else self.due_s
        on_road = (at_m > -30) & (at_m - train.behind_m[-1] < 30)
        self.cleared_s = float(t_s[on_road].max(initial=0)) or self._last_s

    @property
    def due_s(self) -> float:
        return self._arrives_s - self._draws.site.warning.minimum_s

    def moment_s(self) -> float:
        draws = self._draws
        anywhen_s = draws.between(0, self.cleared_s + 10)
        aimed_s = draws.pick((self.enters_s, self.starts_s, self.due_s, self._arrives_s, anywhen_s, anywhen_s))
        return max(aimed_s + draws.pick((-1, -1, 1)) * draws.spread(0.1, 15), 0.1)

    def head_m(self, t_s: float) -> float:
        return self.train.direction * float(self.train.journey.at(np.array([t_s]))[0][0])


def story(site: Site, seed: int) -> Scenario:
    draws = Draws(site, seed)
    plans = traffic(draws, draws.pick((1, 1, 2, 2, 3)))
    aims = [_Aim(draws, placed(site, plan)) for plan in plans]
    kind = draws.rng.random()
    drawn = [] if kind < _HEALTHY else _mishaps(draws, aims, late_entry=seed % _LATE_ENTRY_EVERY == 1)
    lies = [_lie(draws, draws.pick(aims)) for _ in range(draws.pick((1, 1, 2, 3)) * (kind > 1 - _HOSTILE))]
    conditions = Conditions(scan_hz=draws.pick(_FIXES_PER_S))
    if draws.rng.random() < (0.4 if kind < _HEALTHY else _PLAYED_OUT):
        until_s = duration_s(Scenario(), [aim.train for aim in aims])
    else:
        until_s = max(aim.cleared_s for aim in aims) + 1
    hides_axles = any(isinstance(one, Obstacle) or getattr(one, "between_m", None) for one in drawn)
    if kind >= _HEALTHY and not hides_axles and draws.rng.random() < _TRIPPED:
        drawn.append(_brief_false_end(draws, draws.pick(aims), wire=len(aims) < 3 and draws.rng.random() < 0.4))
    scenario = mishaps.beset(Scenario(seed=seed, conditions=conditions, trains=plans), drawn)
    keys = {"description": f"Fast campaign, story {seed}", "expect": ["no-worse"], "duration_s": until_s, "lies": lies}
    return scenario.model_copy(update=keys)


def _mishaps(draws: Draws, aims: Sequence[_Aim], *, late_entry: bool) -> list[mishaps.Drawn]:
    """One of each sort at most. In half the stories they come close together."""
    aim, drawn = draws.pick(aims), list[mishaps.Drawn]()
    together_s = aim.moment_s() if draws.rng.random() < 0.5 else None

    def moment_s() -> float:
        return draws.pick(aims).moment_s() if together_s is None else max(together_s + draws.between(-5, 5), 0.1)

    if late_entry:
        drawn += mishaps.late_entry(draws, aim.enters_s, aim.train.direction)
    elif draws.rng.random() < 0.55:
        drawn.append(_dirt(draws, aim))
    if draws.rng.random() < 0.15:
        drawn.append(FaultPlan(kind="lost-shunt", at_s=moment_s(), for_s=draws.spread(0.2, 40)))
    if not late_entry and draws.rng.random() < 0.25:
        drawn.append(_relay_fault(draws, aim, moment_s()))
    if draws.rng.random() < 0.15:
        drawn.append(FaultPlan(kind="link-silent", at_s=moment_s(), for_s=draws.spread(0.3, 120)))
    if draws.rng.random() < 0.15:
        drawn.append(Restart(at_s=moment_s(), down_s=draws.spread(0.3, 60)))
    return drawn + [mishaps.obstacle(draws, moment_s()) for _ in range(3 - len(aims)) if draws.rng.random() < 0.1]


def _dirt(draws: Draws, aim: _Aim) -> FaultPlan:
    """It has an edge near a standing head or tail, a boundary or the road, or lies anywhere."""
    sections, way = draws.track.sections, aim.train.direction
    head_m, outer_m = aim.head_m(aim.starts_s), sections[0].from_m if way > 0 else sections[-1].to_m
    tail_m, anywhere_m = head_m - way * float(aim.train.behind_m[-1]), aim.head_m(aim.moment_s())
    places_m = (head_m, head_m, head_m, tail_m, outer_m, 0.0, draws.pick(sections).to_m, anywhere_m, anywhere_m)
    edge_m = draws.pick(places_m) + draws.pick((-1, 1)) * draws.spread(0.5, 80)
    between_m = sorted((edge_m, edge_m + way * draws.pick((1, 1, -1)) * draws.spread(5, 700)))
    at_s = draws.pick((0, 0, 0, aim.moment_s()))
    for_s = draws.pick((MAX_DURATION_S, draws.spread(1, 100))) if at_s else MAX_DURATION_S
    return FaultPlan(kind="lost-shunt", between_m=between_m, at_s=at_s, for_s=for_s)


def _brief_false_end(draws: Draws, aim: _Aim, *, wire: bool) -> mishaps.Drawn:
    """A few metres of dirt, or a wire that is overtaken, hold the head still just before the warning is due."""
    at_s = max(aim.due_s - draws.between(0.5, 5), 0.1)
    at_m, sections = aim.head_m(at_s), draws.track.sections
    if wire and sections[0].from_m < at_m < sections[-1].to_m:
        return Obstacle(track=draws.track.id, at_m=at_m, at_s=max(at_s - draws.between(0.3, 2.5), 0), for_s=8, ohm=0.02)
    between_m = sorted((at_m, at_m + aim.train.direction * draws.between(3, 16)))
    return FaultPlan(kind="lost-shunt", between_m=between_m, for_s=MAX_DURATION_S)


def _relay_fault(draws: Draws, aim: _Aim, at_s: float) -> FaultPlan:
    sections, kind = draws.track.sections, draws.pick(_RELAY_FAULTS)
    under = sum(section.to_m < aim.head_m(at_s) for section in sections) + draws.pick((-2, -1, 0, 0, 1, 2))
    section = draws.pick((draws.pick(sections), sections[min(max(under, 0), len(sections) - 1)]))
    keys = {"kind": kind, "on": [section.id], "at_s": at_s, "for_s": draws.spread(0.2, 100)}
    if kind == "relay-chatter":
        keys["for_s"] = draws.spread(0.2, 10)
    elif draws.rng.random() < 0.3:
        keys |= {"at_s": draws.pick((0, at_s)), "for_s": MAX_DURATION_S}
    return FaultPlan.model_validate(keys | {"amount": draws.spread(0.5, 10) if kind == "relay-late" else None})


def _lie(draws: Draws, aim: _Aim) -> Lie:
    kind = draws.pick(_LIES)
    at_s = draws.pick((0, aim.moment_s(), max(aim.starts_s - draws.between(0, 3), 0)))
    for_s = draws.pick((MAX_DURATION_S, MAX_DURATION_S, draws.spread(1, 60)))
    return Lie(kind=kind, at_s=at_s, for_s=for_s, strength=draws.between(0.05, 1))

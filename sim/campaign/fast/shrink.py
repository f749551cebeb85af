"""The least that is left of a failing story when all that the failure does not need is taken away."""

import math
from collections.abc import Iterator
from typing import Any

from pydantic import ValidationError

from controller.site.model import Site
from hardware.errors import InputError
from sim.campaign.fast.bounds import Problem
from sim.campaign.fast.play import play
from sim.campaign.traffic import meets, placed
from sim.plant.scenario import Scenario

_LISTS = ("trains", "obstacles", "faults", "restarts", "lies")
_MOST_PLAYS = 300
_Keys = dict[str, Any]


def shrink(site: Site, scenario: Scenario, problem: Problem) -> tuple[Scenario, Problem]:
    """The result still breaks the same rule, and its trains still keep clear of each other."""
    plays, tried = 0, set[str]()
    while True:
        for keys in _simpler(scenario.model_dump(exclude_defaults=True), problem):
            if plays >= _MOST_PLAYS:
                return scenario, problem
            if repr(keys) not in tried:
                tried.add(repr(keys))
                plays += 1
                if found := _still_fails(site, scenario, keys, problem.rule):
                    scenario, problem = found
                    break
        else:
            return scenario, problem


def _still_fails(site: Site, before: Scenario, keys: _Keys, rule: str) -> tuple[Scenario, Problem] | None:
    try:
        scenario = Scenario.model_validate(keys)
        if scenario == before or _collides(site, scenario):
            return None
        return next(((scenario, found) for found in play(site, scenario).problems if found.rule == rule), None)
    except (InputError, ValidationError):
        return None


def _collides(site: Site, scenario: Scenario) -> bool:
    trains = [placed(site, plan) for plan in scenario.trains]
    until_s = scenario.duration_s or max((train.done_s() for train in trains), default=0)
    return any(meets(train, trains[:k], until_s, gap_m=5) for k, train in enumerate(trains))


def _simpler(keys: _Keys, problem: Problem) -> Iterator[_Keys]:
    """The greatest savings come first."""
    if (until_s := math.ceil(problem.t_s) + 2) < keys.get("duration_s", math.inf):
        yield keys | {"duration_s": until_s}
    for name in _LISTS:
        for index in range(len(items := keys.get(name, []))):
            yield keys | {name: items[:index] + items[index + 1 :]}
    for name in _LISTS:
        for index, item in enumerate(items := keys.get(name, [])):
            for plainer in _plainer(item):
                yield keys | {name: [*items[:index], plainer, *items[index + 1 :]]}
    yield _rounded(keys, 3)


def _plainer(item: _Keys) -> Iterator[_Keys]:
    """A train, fault or the like, with a step less, a shorter wait, no timing or rounder figures."""
    steps = item.get("plan", [])
    for index, step in enumerate(steps):
        yield item | {"plan": steps[:index] + steps[index + 1 :]}
        if step.get("hold_s", 0) > 2:
            yield item | {"plan": [*steps[:index], {"hold_s": step["hold_s"] // 2}, *steps[index + 1 :]]}
    if "between_m" in item:
        yield {key: value for key, value in item.items() if key not in ("at_s", "for_s")}
    yield from (_rounded(item, digits) for digits in (1, 2))


def _rounded(value: Any, digits: int) -> Any:
    if isinstance(value, dict):
        return {key: _rounded(item, digits) for key, item in value.items()}
    if isinstance(value, list):
        return [_rounded(item, digits) for item in value]
    return round(value, digits) if isinstance(value, float) else value

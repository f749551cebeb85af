"""The kernel's marks against the real train. A campaign finds a bad mark only if the warning falls due just then."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from controller.core.crossing import Crossing
from controller.core.inputs import Started, parse_event
from controller.site.model import Site
from controller.vital.lease import LEASE_MS
from controller.vital.plan import Mark, Plan
from sim.judging.closed_loop import records_of
from sim.plant.scenario import Scenario
from sim.plant.world import World


class Outrun(NamedTuple):
    """The most by which a train beat a mark. All are negative if every mark held."""

    now_m: float
    flat_out_m: float
    """After the minimum warning, with both driven flat out."""
    flat_out_s: float


def _marks(world: World, *, every: bool) -> Iterator[tuple[Mark, Plan]]:
    crossing = Crossing(world.site, 0.0)
    for record in records_of(world):
        item = parse_event(record.data) if record.event else record.data
        if isinstance(item, Started):
            crossing = Crossing(world.site, record.t_s)
        crossing.step(record.t_s, item if isinstance(item, Started | bytes) else None)
        track = crossing.tracks[0].kernel
        coming = [run for run in track.runs if run.side(track.plan) < 0 and (every or crossing.reason is None)]
        marks = (track.mark(record.t_s, run) for run in coming)
        yield from ((mark, track.plan) for mark in marks if mark)


def outrun(site: Site, scenario: Scenario, *, every: bool = False) -> Outrun | None:
    """For the first train, from the low side of the first track. None if there was no mark.

    It judges the marks that held the road open, or else `every` one.
    """
    world = World(site, scenario)
    if not (marks := list(_marks(world, every=every))):
        return None
    truth, gains = world.truths()[0].at(np.array([mark.t_s for mark, _ in marks])), []
    for (mark, plan), head_m, speed_mps in zip(marks, truth.head_m.tolist(), truth.speed_mps.tolist(), strict=True):
        real, due_s = Mark(plan.seen_from(-1, head_m), speed_mps, mark.t_s), mark.t_s + plan.minimum_s
        ran, allowed = (plan.inward[0].run_on(one, due_s) for one in (real, mark))
        gains.append((real.at_m - mark.at_m, ran.at_m - allowed.at_m, (ran.at_m - allowed.at_m) / allowed.speed_mps))
    return Outrun(*map(max, zip(*gains, strict=True)))


def verdict(played: Mapping[int, Outrun | None]) -> tuple[str, bool]:
    """Of stories by seed: the figures in words, and whether the second allowed for the lease covers every late mark."""
    found, limit_s = {seed: one for seed, one in played.items() if one}, LEASE_MS / 1000
    late = {seed: f"{one.flat_out_s:.2f} s" for seed, one in found.items() if one.flat_out_m > 0}
    least_m = -max((one.flat_out_m for one in found.values()), default=np.nan)
    words = f"{len(found)} stories with marks, least margin {least_m:.0f} m; outrun on {late or 'none'}"
    return f"{words} (limit {limit_s:g} s)", bool(found) and all(one.flat_out_s < limit_s for one in found.values())

"""A warning as its spells on and off: what each arrival got, and how long the road stood open."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sim.judging.yardsticks import HOLD_S, Approach
from sim.plant.solver import Reals
from sim.plant.timeline import Mask
from sim.plant.truth import STEP_S

UNCOUNTED_S = 8.0
"""Start-up."""

Changes = Sequence[tuple[float, bool]]


class Visit(NamedTuple):
    """One train on the road."""

    run_in: slice
    """The moments before it, since the start or the train's last visit."""
    arrived_s: float
    cleared_s: float


def note(changes: list[tuple[float, bool]], t_s: float, state: bool) -> None:
    if not changes or changes[-1][1] != state:
        changes.append((t_s, state))


def sampled(changes: Changes, t_s: Reals) -> Mask:
    """The state at each moment; false before the first change."""
    states = np.array([False] + [state for _, state in changes])
    return np.asarray(states[np.searchsorted([at_s for at_s, _ in changes], t_s, side="right")])


def changes_of(states: Mask, t_s: Reals) -> list[tuple[float, bool]]:
    return [(float(t_s[k]), bool(states[k])) for k in np.flatnonzero(np.diff(states, prepend=False))]


def closed_s(warning: Mask, t_s: Reals) -> float:
    return float((warning & (t_s >= UNCOUNTED_S)).sum() * STEP_S)


def visits(train: Approach, t_s: Reals) -> Iterator[Visit]:
    on_road = train.distance_m <= 0
    for first in np.flatnonzero(on_road[1:] & ~on_road[:-1]) + 1:
        before_m, after_m = train.distance_m[first - 1 : first + 1]
        yield Visit(
            slice(int(np.flatnonzero(on_road[:first]).max(initial=-1)) + 1, int(first)),
            float(t_s[first - 1] + STEP_S * before_m / (before_m - after_m)),
            float(t_s[first + np.append(on_road[first:], False).argmin() - 1]),
        )


def lead_s(changes: Changes, arrived_s: float, cleared_s: float) -> float:
    """How long the warning had been on at the arrival, or 0 if it went off before `cleared_s`."""
    index = bisect_right(changes, cleared_s, key=lambda change: change[0]) - 1
    since_s, on = changes[index] if index >= 0 else (0.0, False)
    return max(arrived_s - since_s, 0.0) if on else 0.0


def warnings_s(changes: Changes, trains: Sequence[Approach], t_s: Reals) -> list[float]:
    """For each arrival at the road: how long the warning had been on, or 0 if it went off under the train."""
    result = []
    for train in trains:
        on_road = train.distance_m <= 0
        if on_road[0]:
            # No arrival is seen of a train that starts on the road, but the road must not open under it.
            left_s = t_s[np.append(on_road, False).argmin() - 1]
            result += [0.0] * any(at_s <= left_s and not on for at_s, on in changes)
        result += [lead_s(changes, visit.arrived_s, visit.cleared_s) for visit in visits(train, t_s)]
    return result


class Opening(NamedTuple):
    at_s: float
    for_s: float


def short_openings(changes: Changes) -> list[Opening]:
    """Those under `HOLD_S`, but for the one that ends start-up and the one that the end of the run cuts off."""
    openings = [Opening(at_s, until_s - at_s) for (at_s, on), (until_s, _) in pairwise(changes) if not on]
    after_start_up = openings[1:] if openings and openings[0].at_s <= UNCOUNTED_S else openings
    return [opening for opening in after_start_up if opening.for_s < HOLD_S - 1e-6]


def closures(changes: Changes) -> int:
    """How often the road closed. Start-up counts only if a warning runs on from it."""
    ended = sum(on and until_s > UNCOUNTED_S for (_, on), (until_s, _) in pairwise(changes))
    return ended + bool(changes and changes[-1][1])

"""Putting relays or probes into the order in which a train met them."""

from collections.abc import Callable, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.commissioning.spans import Span

Places = Sequence[tuple[float, float]]
"""The stretch of track that each watches."""


class Leeway(NamedTuple):
    """How far two that are wired rightly can be out of order."""

    metres: float
    coming_s: float
    leaving_s: float
    either_end: bool
    """Whether being out of order in coming or in leaving is enough; otherwise it takes both."""


class Order(NamedTuple):
    seen_by: list[int]
    """For each place, which of the inputs watches it."""
    swaps: int
    contradictions: int
    """Pairs that are still out of order."""


def best_order(places: Places, spans: Sequence[Span], direction: int, leeway: Leeway) -> Order:
    """Exchange pairs, the most telling first, for as long as that leaves fewer out of order."""
    near_m, far_m = np.sort(np.array(places).reshape(-1, 2) * direction, axis=1).T
    comes_first = near_m[:, None] + leeway.metres < near_m
    leaves_first = far_m[:, None] + leeway.metres < far_m
    came_later = _each_pair(spans, lambda a, b: a.came_after(b.came_by_s + leeway.coming_s))
    left_later = _each_pair(spans, lambda a, b: b.left_before(a.left_after_s - leeway.leaving_s))
    if not leeway.either_end:
        came_later = left_later = came_later & left_later
    ahead = near_m[:, None] < near_m
    seemed_later = _each_pair(spans, lambda a, b: a.came_by_s + a.left_after_s > b.came_by_s + b.left_after_s)

    def cost(order: NDArray[np.intp]) -> tuple[int, int]:
        """Certain contradictions; then likely ones, to choose between equals."""
        pairs = np.ix_(order, order)
        wrong = (comes_first & came_later[pairs]) | (leaves_first & left_later[pairs])
        return int(wrong.sum()), int((ahead & seemed_later[pairs]).sum())

    order, swaps = np.arange(len(spans)), 0
    while left := cost(order)[0]:
        best = min((_exchanged(order, a, b) for a, b in combinations(range(len(order)), 2)), key=cost)
        if cost(best)[0] >= left:
            break
        order, swaps = best, swaps + 1
    return Order(order.tolist(), swaps, left)


def _each_pair(spans: Sequence[Span], holds: Callable[[Span, Span], bool]) -> NDArray[np.bool_]:
    return np.array([holds(a, b) for a in spans for b in spans], dtype=bool).reshape(len(spans), len(spans))


def _exchanged(order: NDArray[np.intp], a: int, b: int) -> NDArray[np.intp]:
    result = order.copy()
    result[[a, b]] = order[[b, a]]
    return result

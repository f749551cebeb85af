"""The stretches of track that something may be shunting, by the relays or by the probes alone (R7)."""

from collections.abc import Collection, Set
from dataclasses import dataclass, field
from typing import NamedTuple

from controller.sensing.edge import COAST_S, VAGUE_M, Edge
from controller.sensing.geometry import Geometry
from controller.vital.occupancy import spans
from controller.vital.proof import SIGMAS

_SETTLED_FIXES = 8
_INSIDE_M = 2.0


class Bound(NamedTuple):
    """A head that had come no further than this, in its own coordinate."""

    t_s: float
    facing: int
    at_m: float


@dataclass(eq=False)
class Body:
    """Neighbouring sections, and the two ends of whatever is in them."""

    first: int
    last: int
    born_s: float
    measured_s: float
    edges: dict[int, Edge] = field(default_factory=dict)
    """By facing."""
    lost: dict[int, Edge] = field(default_factory=dict)
    """The last edge that had a known speed when it was lost."""
    bound: Bound | None = None
    searched_s: dict[int, float] = field(default_factory=dict)
    dropped: set[int] = field(default_factory=set)
    """The sections whose relays have dropped for it."""
    unrelayed: set[int] = field(default_factory=set)
    """The sections that only the probes show it in, or that its unseen end may be in."""
    confirmed: bool = True
    """False for a shunt that only the probes have seen, until several fixes agree."""
    ever_shunted: bool = False
    empty_s: tuple[float, float] | None = None
    """When the probes first and last showed its sections to be empty."""
    shunt_frames: int = 0

    @property
    def contradicted(self) -> bool:
        return self.empty_s is not None and not self.ever_shunted

    def end(self, facing: int) -> int:
        return self.last if facing > 0 else self.first

    def measured(self, facing: int) -> Edge | None:
        edge = self.edges.get(facing)
        return edge if edge and edge.confirmed else None


class Bodies:
    def __init__(self, geometry: Geometry, switched: Collection[int]) -> None:
        """`switched` are the sections that have a switch."""
        self._geometry, self._switched = geometry, switched
        self.all: list[Body] = []
        self.certain: set[int] = set()
        """Sections that a train is certainly in, though their relays have not dropped for it."""
        self._vacant_s: dict[int, float | None] = {}
        """By side: when nothing was last in the outer section, if the boundary was then the only way in."""

    def note_vacant(self, t_s: float, down: Set[int]) -> None:
        for side in (-1, 1):
            outer = self._geometry.outer(side)
            if outer not in down and all(body.end(side) != outer for body in self.all):
                self._vacant_s[side] = None if outer in self._switched or outer - side in down else t_s

    def furthest_m(self, t_s: float, body: Body, facing: int) -> float | None:
        """How far its head can have come, if its train was seen to drop the outer relay."""
        geometry, outer, vacant_s = self._geometry, self._geometry.outer(-facing), self._vacant_s.get(-facing)
        if vacant_s is None or body.end(-facing) != outer or outer in body.unrelayed:
            return None
        return geometry.top_speed_mps * (t_s - vacant_s + geometry.drop_s) - geometry.boundary_m(-facing)

    def are_placed(self, leaving: Set[int]) -> bool:
        """Whether every head on its way to the road is measured, and known to be no mirror image."""
        heads = (
            body.measured(facing)
            for body in self.all
            for facing in (-1, 1)
            if all((k - body.end(facing)) * facing > 0 for k in self._geometry.road)
            and not (body.contradicted or body.end(facing) in leaving)
        )
        return all(edge and edge.sided for edge in heads)

    def extent_m(self, t_s: float, body: Body) -> tuple[float, float]:
        """All the track that it could be on."""
        low_m, high_m = (
            edge.position_m(t_s) + SIGMAS * edge.sigma_m(t_s)
            if (edge := body.measured(facing))
            else self._geometry.exit_m(body.end(facing), facing)
            for facing in (-1, 1)
        )
        return -low_m, high_m

    def add(self, t_s: float, edge: Edge) -> None:
        """A shunt of which the probes alone see one end. It may stretch back to the next body or the boundary."""
        geometry, facing = self._geometry, edge.facing
        at_m = min(max(edge.position_m(t_s) * facing, geometry.bounds_m[0]), geometry.bounds_m[-1] - 1)
        front = geometry.sections_in(at_m, at_m + 1)[0]
        behind = [b.end(facing) + facing for b in self.all if (front - b.end(facing)) * facing > 0]
        first, last = sorted((front, min(behind, key=lambda k: abs(front - k), default=geometry.outer(-facing))))
        unrelayed = set(range(first, last + 1))
        self.all.append(Body(first, last, t_s, t_s, {facing: edge}, unrelayed=unrelayed, confirmed=False))

    def regroup(self, t_s: float, down: Set[int]) -> None:
        self.certain, occupied = set(), set(down)
        self.all = [body for body in self.all if body.confirmed or body.edges]
        for body in self.all:
            if body.confirmed:
                self._review(t_s, body, down)
                occupied |= body.unrelayed
        now, before = self._bridged(t_s, spans(occupied)), [body for body in self.all if body.confirmed]
        if now != [(body.first, body.last) for body in before]:
            doubtful = [body for body in self.all if not body.confirmed]
            self.all = [self._successor(t_s, span, before, now) for span in now] + doubtful

    def _review(self, t_s: float, body: Body, down: Set[int]) -> None:
        geometry = self._geometry
        body.dropped.update(k for k in down if body.first - 1 <= k <= body.last + 1)
        relayed = any(body.first <= k <= body.last for k in down)
        places_m = []
        for facing in (-1, 1):
            if edge := body.measured(facing):
                at_m, margin_m = edge.position_m(t_s), SIGMAS * edge.sigma_m(t_s) + _INSIDE_M
                body.unrelayed = {k for k in body.unrelayed if geometry.entry_m(k, facing) < at_m + margin_m}
                around = geometry.sections_in(at_m * facing - margin_m, at_m * facing + margin_m)
                within = geometry.bounds_m[0] + margin_m < at_m * facing < geometry.bounds_m[-1] - margin_m
                # No probe on this side of a joint has seen what an end does beyond it.
                within &= not any(
                    edge.position_m(edge.at_s) < joint_m * facing < at_m + margin_m for joint_m in geometry.joints_m
                )
                if edge.bias_m < VAGUE_M and edge.fixes >= _SETTLED_FIXES and not edge.misses and within:
                    self.certain.update(set(around) - body.dropped if len(around) == 1 else ())
                    body.unrelayed.update(around if len(around) == 1 or not relayed else ())
                    places_m.append((at_m - margin_m) * facing)
        if len(places_m) == 2 and places_m[0] < places_m[1]:
            body.unrelayed.update(geometry.sections_in(*places_m))
        body.unrelayed = body.unrelayed - body.dropped if t_s - body.measured_s < COAST_S else set()

    def _bridged(self, t_s: float, found: list[tuple[int, int]]) -> list[tuple[int, int]]:
        """The relay of a short section may drop after its neighbour's, and pick up before."""
        bounds_m, joined = self._geometry.bounds_m, found[:1]
        for first, last in found[1:]:
            low_m, high_m = bounds_m[joined[-1][1] + 1], bounds_m[first]
            if high_m - low_m < self._geometry.overlap_m and not self._is_left(t_s, low_m, high_m):
                first = joined.pop()[0]
            joined.append((first, last))
        return joined

    def _is_left(self, t_s: float, low_m: float, high_m: float) -> bool:
        """Whether an end that faces this stretch is measured well short of it."""
        geometry = self._geometry
        for facing, near_m in ((1, low_m), (-1, -high_m)):
            for edge in filter(None, (body.measured(facing) for body in self.all)):
                at_m = edge.position_m(t_s)
                next_to_it = len(geometry.sections_in(*sorted((at_m * facing, near_m * facing)))) <= 1
                if next_to_it and at_m + SIGMAS * edge.sigma_m(t_s) + geometry.overlap_m < near_m:
                    return True
        return False

    def _successor(self, t_s: float, span: tuple[int, int], before: list[Body], now: list[tuple[int, int]]) -> Body:
        geometry, body = self._geometry, Body(*span, t_s, t_s)
        parents = [old for old in before if old.first <= body.last + 1 and body.first <= old.last + 1]
        if same := next((old for old in parents if (old.first, old.last) == span), None):
            return same
        low_m, high_m = (
            facing * (geometry.exit_m(body.end(facing), facing) + geometry.overlap_m) for facing in (-1, 1)
        )
        for old in parents:
            own = [edge for edge in old.edges.values() if low_m < edge.position_m(t_s) * edge.facing < high_m]
            for edge in own:
                other = body.edges.get(edge.facing, edge)
                body.edges[edge.facing] = max(edge, other, key=lambda edge: edge.position_m(t_s))
            divided = sum(first <= old.last and old.first <= last for first, last in now) > 1
            if own or not divided:
                # What a train leaves behind it is examined afresh: it may be a relay that has stuck.
                body.born_s, body.measured_s = min(body.born_s, old.born_s), old.measured_s
                body.ever_shunted |= old.ever_shunted
                body.lost |= old.lost if len(parents) == 1 and not divided else {}
            body.dropped |= old.dropped
            body.unrelayed |= {k for k in old.unrelayed if body.first <= k <= body.last}
        return body

"""One train's way over the road: when it arrived, by the probes and by the relays, and when it had passed."""

import math
from collections.abc import Set
from typing import NamedTuple

from controller.sensing.geometry import Geometry
from controller.tracking.train import Train
from controller.vital.plan import Mark, Plan

_SETTLE_S = 0.2
_DRAWN_BACK_M = 20.0
_SURE_MPS = 0.6
"""The least of many looser speeds would be the worst error among them."""


class Arrival(NamedTuple):
    at_s: float
    latest_s: float
    """Had the warning been in time, it would have been on for the minimum by this moment."""
    speed_mps: float | None = None
    shunt_ohm: float | None = None


class Progress:
    def __init__(self, plan: Plan, geometry: Geometry, target_s: float) -> None:
        self._plan, self._geometry = plan, geometry
        self._fixed_m = [inward.speed_mps * target_s for inward in plan.inward]
        self._road_m = geometry.bounds_m[min(geometry.road)], geometry.bounds_m[max(geometry.road) + 1]
        self._too_quick = False
        self._measured: Arrival | None = None
        self._relayed: Arrival | None = None
        self._front: tuple[int, float] | None = None
        self._behind_s: float | None = None
        self._beyond_s: float | None = None
        self.within_fixed_s: float | None = None
        """When it came within the distance at which a fixed-distance crossing warns."""
        self.slowest_mps: float | None = None
        """Its lowest measured speed towards the road, before it got there."""
        self.tail_doubted = False
        """It has passed by the relays, but dirt may be hiding its last axles on the road."""

    @property
    def arrival(self) -> Arrival | None:
        """The probes know better, unless the relays show that it had arrived before they say so."""
        measured, relayed = self._measured, self._relayed
        if measured and relayed:
            stopped = (measured.speed_mps or 0.0) * (measured.at_s - relayed.at_s) < 2 * self._geometry.overlap_m
            return measured if stopped or measured.at_s <= relayed.latest_s else relayed
        return measured or relayed

    def arrived(self, now_s: float) -> bool:
        return bool(self._measured or (self._relayed and self._relayed.at_s <= now_s))

    def update(self, t_s: float, train: Train, down: Set[int], *, released: bool) -> int:
        """Returns the direction in which the train has just cleared the road, or 0."""
        sides = self._plan.sides
        side = sides[train.first] if sides[train.first] == sides[train.last] else 0
        if train.side and not (train.leaving or train.contradicted or train.lost):
            self._note_fixes(t_s, train)
            self._note_relays(t_s, train, down)
        if self.tail_doubted:
            self.tail_doubted = 0 in sides[max(train.first - 1, 0) : train.last + 2] and self._hides_tail(train, side)
        side = -train.side if released and not side else side
        if not side or side == train.side or train.lost or train.contradicted:
            self._beyond_s = None
            return 0
        if self._beyond_s is None:
            self._beyond_s = t_s
            self._too_quick = self._outran_tail(t_s, train, side)
            self.tail_doubted = not released and self._hides_tail(train, side)
        # When the shunt is lost every relay picks up, in any order, which can look like a passing for a moment.
        return side if train.leaving or released or t_s - self._beyond_s > self._plan.pick_up_s + _SETTLE_S else 0

    def begin_again(self) -> None:
        self._measured = self._relayed = self._front = self.within_fixed_s = self.slowest_mps = None

    def _outran_tail(self, t_s: float, train: Train, side: int) -> bool:
        """The road has cleared sooner than a tail can get there, from the relay behind or from its last fix."""
        plan, geometry = self._plan, self._geometry
        if last := train.end(-side).unbroken:
            to_go_m = last.at_m - geometry.road_edge_m(-side) - geometry.overlap_m
            if plan.envelope.run_on(Mark(-to_go_m, max(-last.speed_mps, 0.0), last.t_s), t_s).at_m < 0:
                return True
        quickest_m = self._road_m[1] - self._road_m[0] - plan.zone_m
        took_s = None if self._behind_s is None else t_s - self._behind_s + plan.pick_up_s
        return took_s is not None and took_s * plan.envelope.speed_mps < quickest_m

    def _hides_tail(self, train: Train, side: int) -> bool:
        """The tail was last followed short of the road's far edge, or the relays cleared faster than a tail can run."""
        geometry, last = self._geometry, train.end(-side).unbroken
        if last and last.at_m < geometry.road_edge_m(-side):
            return False
        near = last and self._road_m[0] - geometry.overlap_m < last.at_m * -side < self._road_m[1] + geometry.overlap_m
        return bool(near) or self._too_quick

    def _note_fixes(self, t_s: float, train: Train) -> None:
        near, geometry = train.near, self._geometry
        edge_m, motion = geometry.road_edge_m(near.facing), near.settled
        front = train.last if near.facing > 0 else train.first
        over_m = (motion.position_m(t_s) if motion else geometry.entry_m(front, near.facing)) - edge_m
        if self.within_fixed_s is None and -over_m < self._fixed_m[train.side > 0]:
            self.within_fixed_s = t_s
        if motion and over_m < 0 and motion.estimate.vv < _SURE_MPS**2:
            speed_mps = max(motion.estimate.v, 0.0)
            self.slowest_mps = speed_mps if self.slowest_mps is None else min(self.slowest_mps, speed_mps)
        if motion and over_m < -_DRAWN_BACK_M:
            self._measured = None
        elif motion and over_m > 0 and self._measured is None:
            speed_mps = motion.estimate.v
            at_s = t_s - min(over_m / max(speed_mps, 0.1), 1.0)
            self._measured = Arrival(at_s, at_s, abs(speed_mps), max(near.shunt_ohm, 0.0))

    def _note_relays(self, t_s: float, train: Train, down: Set[int]) -> None:
        """The time for its last section gives a speed, and the road's relay a moment. No probe has a say in this."""
        plan, side = self._plan, train.side
        own = [k for k in down if train.first <= k <= train.last]
        if any(plan.sides[k] == side for k in own):
            self._behind_s = t_s
        before = [k for k in own if plan.sides[k] != -side]
        if not before or (len(before) < len(own) and not any(plan.sides[k] == 0 for k in own)):
            return
        front = max(before, key=lambda k: -side * k)
        if self._front and front == self._front[0]:
            return
        to_go_m, speed_mps = -plan.edges_m(side, front)[0], 0.0
        run_m = -plan.edges_m(side, self._front[0])[0] - to_go_m if self._front else 0.0
        if plan.sides[front]:
            self._relayed = None
        elif self._relayed is None:
            if self._front and run_m > 0:
                speed_mps = max(run_m - plan.zone_m, 0.0) / (t_s - self._front[1] + plan.drop_s)
            usual_mps = run_m / (t_s - self._front[1]) if self._front and run_m > 0 else plan.envelope.speed_mps
            most_m, accel = max(to_go_m, 0.0) + plan.zone_m, plan.envelope.accel_at(plan.envelope.speed_mps)
            top_mps = min(math.sqrt(speed_mps**2 + 2 * accel * most_m), max(plan.envelope.speed_mps, speed_mps))
            latest_s = t_s + 2 * most_m / (speed_mps + top_mps or 1.0)
            self._relayed = Arrival(min(t_s + (most_m - plan.zone_m / 2) / usual_mps, latest_s), latest_s)
        self._front = front, t_s

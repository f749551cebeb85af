"""A train as people see it: a name, an estimate of each end, and what is known of its passage."""

import math
from collections.abc import Set
from typing import Literal

from controller.messages import TrainState
from controller.sensing.edge import COAST_S
from controller.sensing.geometry import Geometry
from controller.sensing.locator import Sighting
from controller.tracking.motion import Motion
from controller.vital.occupancy import Run
from controller.vital.plan import Envelope, Mark, Plan
from controller.vital.proof import AXLE_GAP_M, SIGMAS
from controller.vital.table import UNSEEN

_CONFIRMING_FIXES = 3
_KNOWN_SPEED_SIGMA_MPS = 5.0
_SETTLED_SIGMA_MPS = 1.5
_MOVING_MPS = 0.5
_SENSED_S = 2.5
_EXCESS_ALARM_S = 3.0


class End:
    """One end, in its own coordinate: `facing` x position, so that forward is always positive."""

    def __init__(self, facing: int) -> None:
        self.facing = facing
        self.shunt_ohm = 0.0
        self.unbroken: Mark | None = None
        """Where it last was, as far as it was followed without a jump. Axles that vanish on dirt make it jump."""
        self.glimpsed: tuple[float, float] | None = None
        """When it was last seen or bounded, and the furthest that it showed then."""
        self._motion: Motion | None = None
        self._origin_m = 0.0

    @property
    def measured(self) -> Motion | None:
        return self._motion if self._motion and self._motion.fixes >= _CONFIRMING_FIXES else None

    @property
    def settled(self) -> Motion | None:
        """The motion, once its speed is known too."""
        motion = self.measured
        return motion if motion and motion.estimate.vv < _SETTLED_SIGMA_MPS**2 else None

    def see(self, sighting: Sighting) -> None:
        (t_s, at_m, _, scatter_m, bias_m, source, *_), self.shunt_ohm, count = sighting
        at_m *= self.facing
        self.glimpsed = t_s, at_m + SIGMAS * math.hypot(scatter_m, bias_m)
        if not count:
            return
        if self._motion is None or count == 1:
            self._motion, self._origin_m = Motion(t_s, at_m, scatter_m, bias_m, source), at_m
            return
        self._motion.update(t_s, at_m, scatter_m, bias_m, source)
        slack_m, last = AXLE_GAP_M + SIGMAS * bias_m, self.unbroken
        follows = last and abs(last.at_m + last.speed_mps * (t_s - last.t_s) - at_m) < slack_m
        if self.settled and (follows or abs(at_m - self._origin_m) > slack_m):
            self.unbroken = Mark(self._motion.estimate.x, self._motion.estimate.v, t_s)

    def age(self, t_s: float) -> None:
        if self._motion and t_s - self._motion.at_s > COAST_S:
            self._motion = None

    def lose(self) -> None:
        self._motion = None


class Train:
    def __init__(self, number: int, run: Run, side: int, geometry: Geometry, plan: Plan) -> None:
        self.id, self._geometry, self._inward = number, geometry, plan.inward
        self.runs: tuple[Run, ...] = (run,)
        """The kernel's runs that are this train: one, or more while a relay under it is up."""
        self.side = side
        """Which side of the road it is on or came from: -1, 1, or 0 if it was first seen on the road."""
        self.entered_by = side if run.heading == -side and run.first == run.last == geometry.outer(side) else 0
        """The side whose outer boundary it came in by, if it did."""
        self.low, self.high = End(-1), End(1)
        self.leaving = self.contradicted = self.exceeds_envelope = False
        self.envelope: Envelope | None = None
        """How it is seen to be driven, if that is harder than the site allows (R2)."""
        self._excess_s = self._excess_bias_m = 0.0

    @property
    def first(self) -> int:
        return min(run.first for run in self.runs)

    @property
    def last(self) -> int:
        return max(run.last for run in self.runs)

    @property
    def lost(self) -> bool:
        return self.runs[0].state in UNSEEN

    @property
    def near(self) -> End:
        """The end that leads towards the road."""
        return self.end(-self.side)

    def end(self, facing: int) -> End:
        return self.high if facing > 0 else self.low

    def holds(self, sections: Set[int]) -> bool:
        return not self.lost and any(self.first <= k <= self.last for k in sections)

    def extent_m(self, t_s: float) -> tuple[float, float]:
        """All the track that it seems to be on."""
        low_m, high_m = (
            motion.position_m(t_s) + SIGMAS * motion.sigma_m(t_s)
            if (motion := end.measured)
            else self._geometry.exit_m(section, end.facing)
            for end, section in ((self.low, self.first), (self.high, self.last))
        )
        return -low_m, high_m

    def occupy(self, t_s: float, runs: tuple[Run, ...], *, leaving: bool, contradicted: bool) -> None:
        self.runs, self.leaving, self.contradicted = runs, leaving, contradicted
        bounds_m, overlap_m = self._geometry.bounds_m, self._geometry.overlap_m
        low_m, high_m = bounds_m[self.first] - overlap_m, bounds_m[self.last + 1] + overlap_m
        for end in (self.low, self.high):
            if (motion := end.measured) and (self.lost or not low_m < motion.position_m(t_s) * end.facing < high_m):
                end.lose()

    def cross(self, side: int) -> None:
        self.side = side

    def see(self, sighting: Sighting, minimum_s: float) -> None:
        end = self.end(sighting.fix.facing)
        before = end.settled
        since_s = min(sighting.fix.t_s - before.at_s, 0.5) if before else 0.0
        end.see(sighting)
        motion = end.settled
        if (
            motion
            and end is self.near
            and not self.leaving
            and motion.estimate.x < self._geometry.road_edge_m(end.facing)
        ):
            self._judge_driving(motion, since_s, minimum_s)

    def _judge_driving(self, motion: Motion, since_s: float, minimum_s: float) -> None:
        estimate, allowed = motion.estimate, self._inward[self.side > 0]
        too_fast = estimate.v - SIGMAS * motion.speed_sigma_mps > allowed.speed_mps * 1.02
        too_hard = estimate.v > 0 and estimate.a - 1.5 * math.sqrt(estimate.aa) > allowed.accel_at(estimate.v) * 1.1
        if too_fast or too_hard:
            self._excess_bias_m = max(self._excess_bias_m * bool(self._excess_s), motion.bias_m)
            self._excess_s += since_s
            # A bias that builds up or fades looks like either. That may bring the warning forward, but is no alarm.
            by_speed_m = (estimate.v - allowed.speed_mps) * self._excess_s * too_fast
            by_accel_m = (estimate.a - allowed.accel_at(estimate.v)) * self._excess_s**2 / 2
            certain = max(by_speed_m, by_accel_m) > SIGMAS * self._excess_bias_m
            self.exceeds_envelope |= certain and self._excess_s >= _EXCESS_ALARM_S
        elif not self.exceeds_envelope:
            self._excess_s = max(self._excess_s - since_s / 2, 0.0)
            self.envelope = self.envelope if self._excess_s else None
        if (too_fast or too_hard) and self._excess_s > _EXCESS_ALARM_S / 6:
            seen, gaining_mps = self.envelope or allowed, max(estimate.a, 0.0) * minimum_s
            speed_mps = max(seen.speed_mps, estimate.v + gaining_mps + 1) if too_fast else seen.speed_mps
            self.envelope = Envelope(speed_mps, max(seen.accel_mps2, estimate.a * 1.2))

    def state(self, now_s: float, sensed: Mark | None, *, arrived: bool) -> TrainState:
        """For the `trains` topic. `sensed` is its head as a pair of point sensors last timed it."""
        word: Literal["approaching", "crossing", "leaving", "lost"] = "approaching"
        if self.lost:
            word = "lost"
        elif self.leaving:
            word = "leaving"
        elif arrived or not self.side:
            word = "crossing"
        state = TrainState(
            id=self.id, track=self._geometry.id, state=word, head_m=None, speed_mps=None, sigma_m=None, eta_s=None
        )
        facing = self.near.facing
        if motion := self.near.measured:
            forward_m = motion.position_m(now_s)
            state["head_m"], state["sigma_m"] = round(forward_m * facing, 2), round(motion.sigma_m(now_s), 2)
            if motion.estimate.vv < _KNOWN_SPEED_SIGMA_MPS**2:
                speed_mps = motion.speed_mps(now_s)
                state["speed_mps"] = round(speed_mps * facing, 2)
                if word == "approaching" and speed_mps > _MOVING_MPS:
                    state["eta_s"] = round(max(self._geometry.road_edge_m(facing) - forward_m, 0) / speed_mps, 1)
        elif sensed and word in ("approaching", "crossing") and (since_s := now_s - sensed.t_s) < _SENSED_S:
            state["head_m"] = round((sensed.at_m + sensed.speed_mps * since_s) * facing, 2)
            state["speed_mps"], state["sigma_m"] = round(sensed.speed_mps * facing, 2), round(0.5 + since_s, 2)
        return state

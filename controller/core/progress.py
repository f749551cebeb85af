"""A train's progress past the road: arriving, passing, leaving and coming back (R9)."""

import math

from controller.core.envelope import Envelope
from controller.core.geometry import Geometry
from controller.core.length import SLACK_M, compare_ends
from controller.core.motion import SIGMAS, VAGUE_M, Motion
from controller.core.train import Arrival, Train
from controller.site.model import Site

EXCESS_ALARM_S = 3.0
_LOST_LEAVING_S = 10.0
_MOVING_BACK_M = 2.2
_MOVING_BACK_MPS = 0.4
_CREPT_BACK_M = 12.0
_DRAWING_AWAY_MPS = 1.0


def _is_drawing_away(motion: Motion) -> bool:
    """From whatever the end faces."""
    return motion.estimate.v + SIGMAS * motion.speed_sigma_mps < -_DRAWING_AWAY_MPS


class Progress:
    def __init__(self, site: Site, geometry: Geometry) -> None:
        self._site = site
        self._envelope = Envelope.of(site.trains)
        self._geometry = geometry

    def update(self, t_s: float, train: Train, released: int = 0) -> int:
        """Returns the direction in which the train has just cleared the road, or 0.

        `released` is the direction, if any, in which it need not wait for the road's relays.
        """
        if motion := train.near.measured:
            dt = min(motion.at_s - train.measured_s, 0.5)
            train.measured_s = motion.at_s
            # A vague fix of a standing train would not show it moving back.
            if motion.bias_m < VAGUE_M or _is_drawing_away(motion):
                train.watched_s = motion.at_s
            if train.near.settled and not train.leaving and train.arrival is None:
                self._judge_driving(train, motion, dt)
        # The far end's mirror image would only bring the train nearer, and a wandering fix must not hold it back.
        train.end(-train.near.facing).advancing = False
        compare_ends(t_s, train)
        if train.passed:
            self._watch_leaver(t_s, train)
        self._note_arrival(t_s, train)
        return self._pass(t_s, train, released)

    def age(self, t_s: float, train: Train) -> None:
        patience_s = self._site.timers.leaving_s
        if train.lost_s is not None:
            # With no relay down either, nothing at all would show it coming back.
            patience_s = min(patience_s, _LOST_LEAVING_S)
        if train.leaving and t_s - max(train.watched_s, train.progress_s) > patience_s:
            train.leaving = False

    def _judge_driving(self, train: Train, motion: Motion, dt: float) -> None:
        """R2: a train seen to exceed the envelope is judged by what it does."""
        estimate, allowed = motion.estimate, self._envelope
        too_fast = estimate.v - SIGMAS * motion.speed_sigma_mps > allowed.speed_mps * 1.02
        too_hard = estimate.v > 0 and estimate.a - 1.5 * math.sqrt(estimate.aa) > allowed.accel_at(estimate.v) * 1.1
        if too_fast or too_hard:
            train.excess += dt
        elif train.excess < EXCESS_ALARM_S:
            train.excess = max(train.excess - dt / 2, 0.0)
            train.envelope = train.envelope if train.excess else allowed
        if (too_fast or too_hard) and train.excess > EXCESS_ALARM_S / 6:
            gaining_mps = max(estimate.a, 0.0) * self._site.warning.minimum_s
            seen = train.envelope
            train.envelope = Envelope(
                max(seen.speed_mps, estimate.v + gaining_mps + 1) if too_fast else seen.speed_mps,
                max(seen.accel_mps2, estimate.a * 1.2),
                math.inf,
            )

    def _watch_leaver(self, t_s: float, train: Train) -> None:
        near = train.near
        far = train.end(-near.facing)
        if not (motion := near.settled):
            # With its tail unseen, its head may still show it moving back.
            if far.settled and not far.doubted(t_s) and _is_drawing_away(far.settled):
                train.leaving = False
            return
        estimate = motion.estimate
        moved_m = estimate.x - near.rearmost_m
        needed_m = _MOVING_BACK_M if estimate.v > _MOVING_BACK_MPS else _CREPT_BACK_M + SIGMAS * motion.bias_m
        far_end = far.settled
        if far_end and far_end.speed_sigma_mps - far_end.estimate.v < estimate.v / 2:
            # The other end is standing still, so this is more likely a step in the calibration.
            needed_m += 2 * _MOVING_BACK_M
        if moved_m > needed_m + 4 * motion.scatter_m(t_s):
            train.leaving = False
        elif _is_drawing_away(motion) and not train.leaving:
            train.leaving, train.warned = True, False

    def _note_arrival(self, t_s: float, train: Train) -> None:
        if not train.side or train.leaving or train.contradicted:
            return
        near = train.near
        edge_m = self._geometry.road_edge_m(near.facing)
        motion = near.settled
        over_m = (motion.position_m(t_s) if motion else near.limit.forward_m) - edge_m
        if train.within_fixed_s is None and -over_m < self._envelope.speed_mps * self._site.warning.target_s:
            train.within_fixed_s = t_s
        if over_m < -20 or (over_m <= 0 and not motion):
            train.arrival = None
        elif over_m > 0 and train.arrival is None:
            if motion:
                speed_mps = motion.estimate.v
                train.arrival = Arrival(
                    t_s - min(over_m / max(speed_mps, 0.1), 1.0), abs(speed_mps), max(near.tonal_ohm, 0.0)
                )
            else:
                train.arrival = Arrival(t_s)

    def _pass(self, t_s: float, train: Train, released: int) -> int:
        for direction in (-train.side,) if train.side else (-1, 1):
            if (direction == released or not train.held & self._geometry.road) and self._is_beyond(
                t_s, train, direction
            ):
                break
        else:
            train.beyond_since_s = None
            return 0
        if train.beyond_since_s is None:
            train.beyond_since_s = t_s
        tail = train.end(-direction)
        # When the shunt is lost every relay picks up, in any order, which can look like a passing for a moment.
        proved = tail.measured and not tail.misses
        if not proved and t_s - train.beyond_since_s < self._site.relays.pick_up_s + 0.2:
            return 0
        train.side, train.beyond_since_s = direction, None
        train.passed = train.leaving = True
        train.warned, train.progress_s = False, t_s
        return direction

    def _is_beyond(self, t_s: float, train: Train, direction: int) -> bool:
        geometry = self._geometry
        tail, head = train.end(-direction), train.end(direction)
        if train.contradicted or tail.doubted(t_s) or not (train.held or tail.measured):
            return False
        edge_m = geometry.road_edge_m(tail.facing)
        # A road relay that has dropped and picked up again, or a count of bogies, vouches for the last few metres.
        vouched = tail.measured if geometry.road <= train.visited else None
        if (vouched.position_m(t_s) if vouched else tail.reach(t_s, train.envelope).forward_m) > edge_m:
            return False
        # Dirty rail at the road would hide the last axles, but it cannot shorten the train.
        if head.measured and train.least_length_m is not None:
            head_m = head.measured.position_m(t_s) + SLACK_M
            return (head.hidden or train.least_length_m - head_m <= edge_m) and not train.torn
        return not train.torn

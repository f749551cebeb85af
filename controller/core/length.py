"""A train is rigid, so each end is a check on the other. Dirty rail can make it look shorter, but never longer."""

import math

from controller.core.envelope import Mark
from controller.core.motion import SIGMAS, STANDING_MPS, VAGUE_M, Motion
from controller.core.train import Train

SLACK_M = 20.0
"""An end that is close to a probe can be out by more than its fixes claim."""
_MOST_DOUBT_M = 30.0
_DOUBT_AFTER_S = 1.0


def compare_ends(t_s: float, train: Train) -> None:
    """Learn the length, hide an end that shortens it, and vouch for a standing train that has all of it."""
    head, tail = train.near, train.end(-train.near.facing)
    front, rear = head.measured, tail.settled
    _compare_speeds(t_s, train, head.settled, rear)
    if front is None or rear is None:
        return
    length_m = front.position_m(t_s) + rear.position_m(t_s)
    doubt_m = SIGMAS * math.hypot(front.sigma_m(t_s), rear.sigma_m(t_s))
    least_m = train.least_length_m
    if least_m is not None and length_m + doubt_m + SLACK_M < least_m and not train.leaving:
        # The false end is the one that stands while the other runs.
        false, true = (tail, front) if train.torn and abs(front.estimate.v) > abs(rear.estimate.v) else (head, rear)
        from_m = least_m - true.position_m(t_s) + 2 * _MOST_DOUBT_M
        false.hide(t_s, Mark(from_m, train.envelope.speed_mps, t_s), train.envelope)
        # The length may be what is wrong, and must not hide the end again once it has proved itself.
        train.least_length_m = None
    elif head.settled and doubt_m < _MOST_DOUBT_M and not train.torn:
        standing = max(abs(front.estimate.v), abs(rear.estimate.v)) < STANDING_MPS
        if not (head.hidden or tail.hidden):
            train.least_length_m = max(length_m - doubt_m, -math.inf if least_m is None else least_m)
        elif standing and least_m is not None and length_m - doubt_m / SIGMAS > least_m:
            head.vouch()
            tail.vouch()


def _compare_speeds(t_s: float, train: Train, front: Motion | None, rear: Motion | None) -> None:
    """A head that seems to stand while the tail comes on is coming on too. A step in the tail's fixes soon passes."""
    if front and rear and rear.bias_m < VAGUE_M and front.estimate.v < 2 * STANDING_MPS and not train.leaving:
        doubt_mps = SIGMAS * math.hypot(front.speed_sigma_mps, rear.speed_sigma_mps)
        coming_mps = -rear.estimate.v
        if coming_mps - doubt_mps > STANDING_MPS:
            if (for_s := t_s - train.tail_agreed_s) > _DOUBT_AFTER_S:
                believed = Mark(front.estimate.x + coming_mps * for_s, coming_mps + doubt_mps, t_s)
                train.near.doubt(t_s, believed, train.envelope)
            return
    train.tail_agreed_s = t_s

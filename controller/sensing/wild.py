"""Readings that those taken just before and after them do not bear out."""

import math
from collections.abc import Iterable, Sequence

from controller.sensing.odometer import Phasor
from controller.sensing.probes import Readings
from controller.vital.proof import SIGMAS

Frames = Sequence[tuple[float, Readings]]


def is_wild(t_s: float, phasors: Iterable[Phasor], frames: Frames, top_speed_mps: float) -> bool:
    """Whether one of these, taken at `t_s`, is further from two or more others than a train can move it, and from all.

    The first reading after a real step looks the same, but the next one has that to bear it out.
    """
    for _, channel, ohm, noise, per_m in phasors:
        noisy = SIGMAS * math.sqrt(2) * noise
        apart = [
            abs(taken[channel] / ohm - 1) > noisy + abs(per_m * top_speed_mps * (t_s - at_s))
            for at_s, taken in frames
            if at_s != t_s and channel in taken
        ]
        if len(apart) > 1 and all(apart):
            return True
    return False

"""From one channel's latest readings: when the head of an entering train had yet to come as far as they now show.

A relay's drop does not date an entry. The relay may be late, and what shows at the boundary may be a false end, with
the head long gone into dirt. But the head itself passed that place first, so it came no earlier than the first reading
that was like the present ones. Readings are compared with each other, and the calibration gives only their scale.
"""

import math
from collections.abc import Sequence
from itertools import dropwhile, pairwise
from statistics import median
from typing import NamedTuple

from controller.circuit.sight import Expected
from controller.sensing.inversion import MAX_SHUNT_OHM
from controller.sensing.landmarks import middle
from controller.vital.proof import AXLE_GAP_M, BRAKING_MPS2, FLICKER_S

PRESENT = 3
"""So many readings outvote a wild one."""
_NEXT_SCAN_S = 0.25
_SLOW_MPS = 11.0
"""A faster head has its speed proved before its first marks lapse."""
_PACED_GAPS = 5
_LIKE_M = 10.0
"""One axle can read about this much further off than another, so a lesser advance need not be movement."""


class Reading(NamedTuple):
    t_s: float
    ohm: complex
    doubt_ohm: float
    """How far other trains can have moved it from the present ones and, on jointless track, the weather."""


class Came(NamedTuple):
    t_s: float
    stop_s: float = 0.0
    """The soonest that it can stand, by the pace at which it was seen to come."""
    slowly: bool = False
    """It was seen to come so slowly that a mark at line speed soon overtakes it, even from some way behind."""


def came_along(history: Sequence[Reading], due: Expected, noise_ohm: float) -> Came | None:
    """On jointless track, where it must be seen on its way. `due` is what a shunt in about its place reads."""
    per_ohm, m_per_ohm = abs(due.per_ohm), 1 / abs((due.per_m / due.per_ohm).imag)
    # A calibration that was still settling makes the oldest readings useless.
    history = [*dropwhile(lambda then: then.doubt_ohm / per_ohm * m_per_ohm > _LIKE_M, history[:-1]), history[-1]]
    # The last reading may be wild, and the two before it may have shown an axle that is hidden again.
    nows = middle([reading.ohm for reading in history[-PRESENT:]]), history[-1].ohm

    def apart_m(then: Reading) -> float:
        """At least. A change in the shunt's resistance is no movement."""
        changes = ((then.ohm - now) / due.per_ohm for now in nows)
        least = min(math.hypot(max(abs(change.real) - MAX_SHUNT_OHM, 0), change.imag) for change in changes)
        return (least - (then.doubt_ohm + history[-1].doubt_ohm + noise_ohm) / per_ohm) * m_per_ohm

    apart = [apart_m(reading) for reading in history]
    like, near, far, further = (_first(history, apart, _LIKE_M + gaps * AXLE_GAP_M) for gaps in (0, 1, 2, 4))
    began_m = _at_first(history, apart, like)
    # A false end strays by up to a gap between axles. It jumps when a wire falls, or dirt wears off.
    if began_m is None or began_m <= _LIKE_M + AXLE_GAP_M or near == like:
        return None
    # Better axles, or rain, can bring a false end on. So the head is taken to have kept up the pace that it had before.
    paces = [(near, far), (far, further)][: 1 + (began_m > _LIKE_M + 4 * AXLE_GAP_M)]
    came_s = min(history[like - 1].t_s, *(2 * history[k].t_s - history[before].t_s for k, before in paces))
    quickest_s = min(history[like].t_s - history[near].t_s, history[near].t_s - history[far].t_s)
    return Came(came_s, _stop_s(history, apart, began_m), slowly=quickest_s * _SLOW_MPS > AXLE_GAP_M)


def _stop_s(history: Sequence[Reading], apart: Sequence[float], began_m: float) -> float:
    """A pace counts if it was kept over two stretches in a row, for one may hold a jump."""
    count = min(int((began_m - _LIKE_M) / AXLE_GAP_M), _PACED_GAPS)
    firsts = [max(_first(history, apart, _LIKE_M + gaps * AXLE_GAP_M), 1) for gaps in range(count + 1)]
    took_s = [history[k].t_s - history[before - 1].t_s for k, before in pairwise(firsts)]
    paces = zip(firsts[2:], (AXLE_GAP_M / max(*two, _NEXT_SCAN_S) for two in pairwise(took_s)), strict=True)
    return max((history[k].t_s + pace_mps / BRAKING_MPS2 for k, pace_mps in paces), default=0.0)


def came_past_joint(history: Sequence[Reading], due: complex, clear: complex, noise_ohm: float) -> Came | None:
    """Nothing shows beyond a joint, and the reading steps from `clear` to about `due` as the first axle passes it."""
    now = min((reading.ohm for reading in history[-PRESENT:]), key=lambda ohm: abs(ohm - due))
    if (half_ohm := abs(now - clear) / 2) <= noise_ohm or abs(now - due) > 2 * half_ohm:
        return None
    apart = [(abs(then.ohm - now) - then.doubt_ohm - history[-1].doubt_ohm) / half_ohm for then in history]
    like = _first(history, apart, 1)
    began = _at_first(history, apart, like)
    # Rain can carry a false end's reading over the half-way mark too, but not in one step.
    stepped = began is not None and began > 1 and median(apart[max(like - PRESENT, 0) : like]) > 1.5
    return Came(history[like - 1].t_s) if stepped else None


def _first(history: Sequence[Reading], apart: Sequence[float], most: float) -> int:
    """The first reading that is so close to the present. One alone is wild, unless scans are far between."""
    close = [value <= most for value in apart] + [True]
    spaced = [after.t_s - reading.t_s > _NEXT_SCAN_S for reading, after in pairwise(history)] + [True]
    return next((k for k in range(len(history)) if close[k] and (close[k + 1] or spaced[k])), 0)


def _at_first(history: Sequence[Reading], apart: Sequence[float], until: int) -> float | None:
    """How far from the present the readings began, over longer than axles flicker. None if `until` is sooner."""
    earliest = [value for value, then in zip(apart, history, strict=True) if then.t_s - history[0].t_s < FLICKER_S]
    return sorted(earliest)[len(earliest) // 4] if len(earliest) <= until else None

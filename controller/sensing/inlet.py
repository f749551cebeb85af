"""When a train came to the outer boundary, by the probes' own account.

A relay's drop does not date an entry. The relay may be late, and what the probes then show at the boundary may be a
false end, with the head long gone into dirt. But the head itself passed that place first, so it came no earlier than
the first reading that was like the present ones. Readings are compared with each other, and need no good calibration.
"""

import math
from collections import deque
from collections.abc import Callable, Iterator, Sequence, Set
from itertools import pairwise
from typing import NamedTuple

from controller.circuit.layout import CODED_MAX_HZ, JOINT_M, reach_m
from controller.circuit.network import Shunt
from controller.sensing.calibration import Calibration
from controller.sensing.geometry import SIGHT_M, Geometry
from controller.sensing.inversion import FIRST_SHUNT_OHM, MAX_SHUNT_OHM
from controller.sensing.landmarks import middle
from controller.sensing.probes import ProbeWatch, Readings
from controller.site.model import Probe, Track
from controller.vital.proof import AXLE_GAP_M, FLICKER_S, SIGMAS

_MEMORY_S, _MOST_FRAMES = 30.0, 6000
_LIKE_M = 10.0
"""A ladder of rusty axles reads up to about this far behind its first, so a lesser advance may be only better axles."""
_LONGEST_GAP_S = 2.0
"""Cab-signal current comes in every cycle."""
_NEXT_SCAN_S = 0.25
_PRESENT = 3
"""So many readings outvote a wild one."""


class _Reading(NamedTuple):
    t_s: float
    ohm: complex
    down: Set[int]


class _Likeness(NamedTuple):
    apart: Callable[[_Reading], float]
    """How far a reading is from the present ones, at least."""
    like: float
    far: float
    """No false end at the present place reads further from them than this."""


def witnesses(track: Track, side: int) -> list[int]:
    """The probes that can show a train come to this side's boundary, outermost first. A terminating shunt hides it."""
    edge_m = track.sections[-1].to_m if side > 0 else track.sections[0].from_m

    def sees(probe: Probe) -> bool:
        behind_m, beyond_m = reach_m(track, probe)[::side]
        if edge_m in track.joints_m:
            return beyond_m == edge_m
        return side * behind_m < side * edge_m < min(side * beyond_m, side * probe.at_m + SIGHT_M)

    found = (k for k, probe in enumerate(track.probes) if sees(probe))
    return sorted(found, key=lambda k: -side * track.probes[k].at_m)


def is_blind(track: Track, side: int) -> bool:
    """Cab-signal current does not count, since it may flow only once a train is in."""
    return not any(max(track.probes[k].frequencies_hz) > CODED_MAX_HZ for k in witnesses(track, side))


class Inlets:
    def __init__(self, geometry: Geometry, calibration: Calibration, watch: ProbeWatch) -> None:
        self._geometry, self._calibration, self._watch = geometry, calibration, watch
        self._witnesses = {side: witnesses(calibration.layout.track, side) for side in (-1, 1)}
        self._channels = {
            channel
            for probes in self._witnesses.values()
            for probe in probes[:2]
            for channel in calibration.layout.probe_channels[probe]
        }
        self._frames = deque[tuple[float, Readings, Set[int]]](maxlen=_MOST_FRAMES)
        self._occupied: Set[int] = frozenset()

    def review(self, t_s: float, readings: Readings, occupied: Set[int]) -> dict[int, float]:
        """Call it for every frame. By side, for a train that has just entered: when it had yet to come so far."""
        if readings:
            self._frames.append((t_s, {c: readings[c] for c in self._channels if c in readings}, occupied))
        while self._frames and t_s - self._frames[0][0] > _MEMORY_S:
            self._frames.popleft()
        before, self._occupied = self._occupied, occupied
        if occupied == before:
            return {}
        entered = [side for side in (-1, 1) if self._geometry.outer(side) in occupied - before]
        return {side: max(dates_s) for side in entered if (dates_s := list(self._dates_s(t_s, side)))}

    def _dates_s(self, t_s: float, side: int) -> Iterator[float]:
        """From each channel of the outermost sound probe. Each holds by itself."""
        calibration, unwell = self._calibration, {*self._calibration.doubts.wrong, *self._watch.faults}
        probe = next((probe for probe in self._witnesses[side][:2] if probe not in unwell), None)
        for channel in calibration.layout.probe_channels[probe] if probe is not None and calibration.ready else ():
            history = self._history(t_s, side, channel)
            likeness = self._likeness(side, channel, history[-_PRESENT:]) if len(history) > _PRESENT else None
            if likeness and (date_s := _came_s(history, likeness)) is not None:
                yield date_s

    def _history(self, t_s: float, side: int, channel: int) -> list[_Reading]:
        """Its readings since the last gap in them, and since the last train was in the outer section."""
        outer, found = self._geometry.outer(side), list[_Reading]()
        for at_s, readings, down in reversed(self._frames):
            if (found[-1].t_s if found else t_s) - at_s > _LONGEST_GAP_S or (outer in down and at_s < t_s):
                break
            if channel in readings:
                found.append(_Reading(at_s, readings[channel], down - {outer}))
        return found[::-1]

    def _likeness(self, side: int, channel: int, present: Sequence[_Reading]) -> _Likeness | None:
        sight, edge_m = self._calibration.sight, self._geometry.boundary_m(side) * side
        shunt = Shunt(edge_m - side * 10 * JOINT_M, FIRST_SHUNT_OHM, FIRST_SHUNT_OHM)
        due = sight.expect(channel, -side, shunt, None)
        noise_ohm = SIGMAS * self._watch.channels[channel].noise * abs(due.ohm)
        others_ohm: dict[Set[int], float] = {}

        def doubt_ohm(down: Set[int]) -> float:
            """How far other trains can have moved it."""
            if down not in others_ohm:
                others_ohm[down] = abs(
                    sight.expect(channel, -side, shunt, self._nearest(side, channel, down)).ohm - due.ohm
                )
            return others_ohm[down]

        if edge_m in self._geometry.joints_m:
            # Nothing shows beyond a joint, and the reading steps as the first axle passes it.
            clear = sight.expect(channel, -side, None, None).ohm
            now = min((reading.ohm for reading in present), key=lambda ohm: abs(ohm - due.ohm))
            if (half_ohm := abs(now - clear) / 2) < noise_ohm or abs(now - due.ohm) > 2 * half_ohm:
                return None
            half_ohm += doubt_ohm(present[-1].down)
            return _Likeness(lambda then: abs(then.ohm - now) - doubt_ohm(then.down), half_ohm, half_ohm)

        now, per_ohm = middle([reading.ohm for reading in present]), abs(due.per_ohm)
        per_m, slack_ohm = abs((due.per_m / due.per_ohm).imag) * per_ohm, noise_ohm + doubt_ohm(present[-1].down)

        def apart(then: _Reading) -> float:
            """A change in the shunt's resistance is no movement."""
            change = (then.ohm - now) / due.per_ohm
            return math.hypot(max(abs(change.real) - MAX_SHUNT_OHM, 0), change.imag) * per_ohm - doubt_ohm(then.down)

        return _Likeness(apart, _LIKE_M * per_m + slack_ohm, (_LIKE_M + AXLE_GAP_M) * per_m + slack_ohm)

    def _nearest(self, side: int, channel: int, down: Set[int]) -> Shunt | None:
        """The other train that can matter most to this channel."""
        if not down:
            return None
        layout, geometry = self._calibration.layout, self._geometry
        near_m = geometry.exit_m(max(down, key=lambda k: side * k), side) + geometry.overlap_m
        at_m = side * min(near_m, side * layout.probe_m[layout.channels[channel].probe] - 1)
        return Shunt(at_m, FIRST_SHUNT_OHM, FIRST_SHUNT_OHM)


def _came_s(history: Sequence[_Reading], likeness: _Likeness) -> float | None:
    """The time of the reading before the first that is like the present. None unless it was seen to come from afar."""
    apart = [likeness.apart(reading) for reading in history]
    like = [value <= likeness.like for value in apart] + [True]
    # One such reading among others that are not is wild, if scans are too close for a head to pass between two.
    spaced = [after.t_s - reading.t_s > _NEXT_SCAN_S for reading, after in pairwise(history)] + [True]
    first = next((k for k in range(len(history)) if like[k] and (like[k + 1] or spaced[k])), 0)
    earliest = sorted(
        value for value, then in zip(apart, history, strict=True) if then.t_s - history[0].t_s < FLICKER_S
    )
    from_afar = first >= len(earliest) and earliest[len(earliest) // 4] > likeness.far
    return history[first - 1].t_s if from_afar else None

"""Which probes watch each outer boundary, and when they last showed an entering train further out than it is now."""

from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache

from controller.circuit.layout import CODED_MAX_HZ, reach_m
from controller.circuit.network import Shunt
from controller.circuit.sight import Expected, Sight
from controller.sensing.calibration import Calibration
from controller.sensing.dating import PRESENT, Came, Reading, came_along, came_past_joint
from controller.sensing.geometry import SIGHT_M, TOGETHER_M, Geometry
from controller.sensing.inversion import BESIDE_JOINT_M, FIRST_SHUNT_OHM
from controller.sensing.probes import ProbeWatch, Readings
from controller.site.model import Probe, Site, Track
from controller.vital.proof import FLICKER_S, MEMORY_S, SIGMAS, Fix

OUTLOOK_M = 100.0
"""A probe must see this far past a boundary, to show a train on its way to where it drops the relay."""
_MEMORY_S, _MOST_FRAMES = 30.0, 6000
_NEW_FOR_S, _NEW_FOR_M, _DATE_EVERY_S = 20.0, 80.0, 0.9
_AT_BOUNDARY_M = 5.0
_LOPSIDED = 4.0
"""The line differs on a probe's two sides, but no image of a train near it reads so many times as far off."""
_LONGEST_GAP_S = 2.0
"""Cab-signal current comes in every cycle."""


def mirrors_of_entry(track: Track, side: int) -> list[Probe]:
    """The probes that stand so far inside a jointed outer section that a train could first show beyond them.

    It can, out of dirt or from a siding. Its mirror image then makes the same step as a train that passes the joint.
    """
    outer = track.sections[-1 if side > 0 else 0]
    inner_m, edge_m = (side * at_m for at_m in (outer.from_m, outer.to_m)[::side])
    inner_m = max(inner_m, side * track.road_m[side < 0])
    rooms = ((probe, edge_m - side * probe.at_m, side * probe.at_m - inner_m) for probe in track.probes)
    found = [p for p, out_m, in_m in rooms if out_m > _AT_BOUNDARY_M and in_m > min(TOGETHER_M, out_m / _LOPSIDED)]
    return found if side * edge_m in track.joints_m else []


def witnesses(track: Track, side: int) -> list[int]:
    """The probes that can show a train come to this side's boundary, outermost first."""
    if mirrors_of_entry(track, side):
        return []
    edge_m = track.sections[-1].to_m if side > 0 else track.sections[0].from_m

    def sees(probe: Probe) -> bool:
        behind_m, beyond_m = reach_m(track, probe)[::side]
        if edge_m in track.joints_m:
            return beyond_m == edge_m
        return side * behind_m < side * edge_m < min(side * beyond_m - OUTLOOK_M, side * probe.at_m + SIGHT_M)

    found = (k for k, probe in enumerate(track.probes) if sees(probe))
    return sorted(found, key=lambda k: -side * track.probes[k].at_m)


def is_blind(track: Track, side: int) -> bool:
    """The outermost probe's feed hides much from the next, and cab-signal current may flow only under a train."""
    return not any(max(track.probes[k].frequencies_hz) > CODED_MAX_HZ for k in witnesses(track, side)[:1])


def takes_relays_word(site: Site, track: Track, side: int) -> bool:
    """Whether the outer relay's drop may date an entry."""
    return site.trains.accept_blind_entry and is_blind(track, side)


@dataclass
class _Entry:
    t_s: float
    tried_s: float | None = None
    """When a fix of it was last to be dated."""
    came: Came | None = None
    """The latest date that it was given."""


class Inlets:
    def __init__(self, geometry: Geometry, calibration: Calibration, watch: ProbeWatch, *, trusts_gain: bool) -> None:
        self._geometry, self._calibration, self._watch, self._trusts_gain = geometry, calibration, watch, trusts_gain
        layout = calibration.layout
        self._witnesses = {side: witnesses(layout.track, side)[:2] for side in (-1, 1)}
        self._edge_m = {side: side * geometry.boundary_m(side) for side in (-1, 1)}
        self._jointed = {side: edge_m in layout.joints_m for side, edge_m in self._edge_m.items()}
        self._blind = {side: is_blind(layout.track, side) for side in (-1, 1)}
        self._channels = {c for own in self._witnesses.values() for probe in own for c in layout.probe_channels[probe]}
        self._frames = deque[tuple[float, Readings, frozenset[int], Sight]](maxlen=_MOST_FRAMES)
        self._occupied: frozenset[int] = frozenset()
        self._entries: dict[int, _Entry] = {}
        """By side, while a train is in the outer section."""

    def review(self, t_s: float, readings: Readings, occupied: frozenset[int]) -> dict[int, float]:
        """Call it for every frame. By side, for a train that has just entered: when it had yet to come so far."""
        if readings:
            own = {channel: readings[channel] for channel in self._channels if channel in readings}
            self._frames.append((t_s, own, occupied, self._calibration.sight))
        while self._frames and t_s - self._frames[0][0] > _MEMORY_S:
            self._frames.popleft()
        before, self._occupied, found = self._occupied, occupied, {}
        for side in (-1, 1) if occupied != before else ():
            if (outer := self._geometry.outer(side)) not in occupied:
                self._entries.pop(side, None)
            elif outer not in before and outer - side not in occupied:
                self._entries[side] = _Entry(t_s)
                if came := self._came(t_s, side, self._witnesses[side], self._edge_m[side]):
                    found[side], self._entries[side].came = came.t_s, came
        return found

    def witnessed(self, t_s: float, side: int, readings: Readings) -> list[Fix]:
        """For an entry that is dated but not placed. At that date the head had yet to pass the probe that saw it come.

        That probe must stand at the boundary, and the next must show nothing further in.
        """
        layout, sight, edge_m = self._calibration.layout, self._calibration.sight, self._edge_m[side]
        probes = [probe for probe in self._witnesses[side] if self._is_sound(probe)]
        if self._jointed[side] or len(probes) < 2 or abs(layout.probe_m[probes[0]] - edge_m) > _AT_BOUNDARY_M:
            return []
        channel = max(layout.probe_channels[probes[1]], key=lambda c: layout.channels[c].frequency)
        shunts = None, Shunt(edge_m, FIRST_SHUNT_OHM, FIRST_SHUNT_OHM)
        dues = (sight.expect(channel, -side, shunt, None).ohm for shunt in shunts)
        # It reads as the calibration has learned the line outside, or as a train at the boundary makes it.
        share = 2 * SIGMAS * self._watch.channels[channel].noise
        if channel not in readings or all(abs(readings[channel] - due) > share * abs(due) for due in dues):
            return []
        return [Fix(t_s, edge_m, -side, _AT_BOUNDARY_M, _AT_BOUNDARY_M, source=-1)]

    def completed(self, t_s: float, fix: Fix) -> Fix:
        """A fix of a head that has just entered gains what the boundary showed of it."""
        side, geometry = -fix.facing, self._geometry
        entry, outer = self._entries.get(side), geometry.outer(side)
        if not (entry and fix.t_s == t_s < entry.t_s + _NEW_FOR_S and outer - side not in self._occupied):
            return fix
        if fix.facing * fix.at_m >= min(geometry.exit_m(outer, -side), geometry.entry_m(outer, -side) + _NEW_FOR_M):
            return fix
        if self._jointed[side] or self._blind[side]:
            # A lone probe is so far off that its odometer may answer after a slow train's first mark has lapsed.
            alone = self._calibration.layout.probes_on(side) < 2
            return fix._replace(unsure_s=0.0) if alone and self._trusts_gain else fix
        if entry.came is None:
            return fix
        came_s = None
        if entry.tried_s is None:
            came_s, entry.tried_s = entry.came.t_s if entry.came.slowly else None, t_s
        elif entry.tried_s + _DATE_EVERY_S <= t_s:
            came_s = self._dated_again(entry, entry.came, fix)
        return fix._replace(came_s=came_s, stop_s=entry.came.stop_s)

    def _dated_again(self, entry: _Entry, before: Came, fix: Fix) -> float | None:
        """A slow head goes on being dated, until the kernel has had time to prove its speed."""
        # Until the odometer has had time to speak, so slow a train cannot have got far ahead of a false end.
        if not before.slowly or (fix.t_s - entry.t_s > MEMORY_S and fix.unsure_s > FLICKER_S):
            return None
        # A probe that it has passed has no more to say.
        side, probe_m, entry.tried_s = -fix.facing, self._calibration.layout.probe_m, fix.t_s
        ahead = (probe for probe in self._witnesses[side] if side * (probe_m[probe] - fix.at_m) < fix.error_m)
        came = self._came(fix.t_s, side, ahead, fix.at_m)
        if not (came and came.slowly and came.t_s > before.t_s):
            return None
        entry.came = came
        return came.t_s

    def _is_sound(self, probe: int) -> bool:
        calibration = self._calibration
        return calibration.ready and probe not in calibration.doubts.wrong and probe not in self._watch.faults

    def _came(self, t_s: float, side: int, probes: Iterable[int], at_m: float) -> Came | None:
        """Of an end that is now about `at_m`. The highest tone shows it best, but may fade before a distant joint."""
        if (probe := next(filter(self._is_sound, probes), None)) is None:
            return None
        layout, sight, jointed = self._calibration.layout, self._calibration.sight, self._jointed[side]
        out_m = max(min(side * at_m, side * self._edge_m[side] - BESIDE_JOINT_M), side * layout.probe_m[probe])
        shunt = Shunt(side * out_m, FIRST_SHUNT_OHM, FIRST_SHUNT_OHM)
        channels = sorted(layout.probe_channels[probe], key=lambda c: -layout.channels[c].frequency)
        for channel in channels if jointed else channels[:1]:
            due = sight.expect(channel, -side, shunt, None)
            history = self._history(t_s, side, channel, shunt, due)
            if len(history) <= PRESENT:
                continue
            noise_ohm = SIGMAS * self._watch.channels[channel].noise * abs(due.ohm)
            if not jointed:
                return came_along(history, due, noise_ohm)
            clear_ohm = sight.expect(channel, -side, None, None).ohm
            if came := came_past_joint(history, due.ohm, clear_ohm, noise_ohm):
                return came
        return None

    def _history(self, t_s: float, side: int, channel: int, shunt: Shunt, due: Expected) -> list[Reading]:
        """Its readings since the last gap in them, and since the last train was in the outer section."""
        outer, entered_s, found = self._geometry.outer(side), self._entries[side].t_s, list[Reading]()

        @cache
        def doubt_ohm(occupied: frozenset[int], sight: Sight) -> float:
            other, now = self._nearest(side, channel, occupied - {outer}), self._calibration.sight
            weather_ohm = 0 if self._jointed[side] else sight.expect(channel, -side, shunt, None).ohm - due.ohm
            return abs(weather_ohm) + (abs(now.expect(channel, -side, shunt, other).ohm - due.ohm) if other else 0)

        for at_s, readings, occupied, sight in reversed(self._frames):
            if (found[-1].t_s if found else t_s) - at_s > _LONGEST_GAP_S or (outer in occupied and at_s < entered_s):
                break
            if channel in readings:
                found.append(Reading(at_s, readings[channel], doubt_ohm(occupied, sight)))
        return found[::-1]

    def _nearest(self, side: int, channel: int, sections: frozenset[int]) -> Shunt | None:
        """The nearest to this channel's probe that a train in these sections can be."""
        if not sections:
            return None
        layout, geometry = self._calibration.layout, self._geometry
        near_m = geometry.exit_m(max(sections, key=lambda k: side * k), side) + geometry.overlap_m
        at_m = side * min(near_m, side * layout.probe_m[layout.channels[channel].probe] - 1)
        return Shunt(at_m, FIRST_SHUNT_OHM, FIRST_SHUNT_OHM)

"""Distances on one track, as seen by an end that faces either way."""

from bisect import bisect_left, bisect_right

from controller.site.model import Site, Track

_TOLERANCE_M = 20.0
CLEARANCE_M = 4.0
"""A probe with axles on both sides of it says nothing of where the train ends."""
TOGETHER_M = 80.0
"""Probes as close as this read much the same."""
SIGHT_M = 600.0
"""About how far ahead a probe can place a train."""


class Geometry:
    def __init__(self, site: Site, track: Track) -> None:
        self.id = track.id
        self.section_ids = [section.id for section in track.sections]
        self.bounds_m = [track.sections[0].from_m] + [section.to_m for section in track.sections]
        self.joints_m = track.joints_m
        self.road_m = (track.road_m[0], track.road_m[1])
        self.road = set(self.sections_in(*self.road_m))
        """The sections that overlap the road."""
        relays, self.top_speed_mps = site.relays, site.trains_on(track).max_speed_mps
        self.drop_s = relays.drop_s
        self.overlap_m = max(relays.extra_shunt_m, self.top_speed_mps * relays.pick_up_s) + _TOLERANCE_M
        """How far from its section a train may be while a relay is down."""

    def sections_in(self, low_m: float, high_m: float) -> range:
        last = len(self.section_ids)
        return range(max(bisect_right(self.bounds_m, low_m) - 1, 0), min(bisect_left(self.bounds_m, high_m), last))

    def outer(self, side: int) -> int:
        return 0 if side < 0 else len(self.section_ids) - 1

    def exit_m(self, section: int, facing: int) -> float:
        """Where an end that faces this way leaves the section, in that end's coordinate."""
        return self.bounds_m[section + 1] if facing > 0 else -self.bounds_m[section]

    def entry_m(self, section: int, facing: int) -> float:
        return -self.exit_m(section, -facing)

    def boundary_m(self, facing: int) -> float:
        """Where it leaves the last section."""
        return self.exit_m(self.outer(facing), facing)

    def road_edge_m(self, facing: int) -> float:
        """Where it reaches the road."""
        return self.road_m[0] if facing > 0 else -self.road_m[1]

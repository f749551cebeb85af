"""The warning that a train at steady speed can expect, by arithmetic on the rules. Tests hold it to the simulator."""

from controller.circuit.layout import CODED_MAX_HZ
from controller.core.arrival import TICK_S
from controller.core.envelope import Envelope
from controller.site.model import Site, Track

# What the tracker usually adds for doubt, on track in good order.
_DOUBT_MPS = 1.0
_DOUBT_M = 5.0
SIGHT_M = 600.0
"""About how far ahead a probe can place a train."""


def tonal_probes_m(track: Track, direction: int) -> list[float]:
    """How far from the road each probe stands that faces trains which run in this direction, furthest first."""
    edge_m = track.road_m[direction < 0]
    distances_m = [(edge_m - p.at_m) * direction for p in track.probes if max(p.frequencies_hz) > CODED_MAX_HZ]
    return sorted((at_m for at_m in distances_m if at_m > -SIGHT_M), reverse=True)


def expected_warning_s(site: Site, track: Track, direction: int, speed_mps: float) -> float:
    delay_s = site.timers.link_s + TICK_S + site.timers.output_s
    approach_m, probes_m = track.approaches_m[direction < 0], tonal_probes_m(track, direction)
    seen_m = min(probes_m[0] + SIGHT_M, approach_m) if probes_m else 0.0
    unmeasured_m = _unmeasured_m(site, track, direction, speed_mps, delay_s)
    # A warning that was given before the train was measured holds (R8).
    if unmeasured_m >= seen_m:
        return unmeasured_m / speed_mps
    flat_out_m = Envelope.of(site.trains).run(speed_mps + _DOUBT_MPS, site.warning.minimum_s + delay_s)[0]
    return min(max(flat_out_m + _DOUBT_M, speed_mps * (site.warning.target_s + delay_s)), approach_m) / speed_mps


def _unmeasured_m(site: Site, track: Track, direction: int, speed_mps: float, delay_s: float) -> float:
    """Where a train really is when it would be due, had it run at line speed since it dropped its last relay."""
    line_speed_mps, edge_m = site.trains.max_speed_mps, track.road_m[direction < 0]
    due_m = line_speed_mps * (site.warning.target_s + delay_s + site.relays.drop_s)
    entries_m = [(edge_m - (s.from_m if direction > 0 else s.to_m)) * direction for s in track.sections]
    entry_m = min((at_m for at_m in entries_m if at_m >= due_m), default=max(entries_m))
    return entry_m - max(entry_m - due_m, 0) * speed_mps / line_speed_mps

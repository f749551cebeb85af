"""Controllers that know the truth, to measure against: the ideal one, a fixed distance, and distance ÷ speed."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from controller.site.model import Site, Track, Trains
from sim.plant.solver import Reals
from sim.plant.timeline import Mask
from sim.plant.truth import STEP_S, Truth

HOLD_S = 10.0
_STANDING_MPS = 0.05


class Approach(NamedTuple):
    """One train as the road sees it, moment by moment."""

    distance_m: Reals
    """Of its nearest axle; zero or less on the road."""
    closing_mps: Reals
    side: Reals
    """-1 or 1, or 0 on the road."""
    inside_m: Reals
    """How far its nearest axle is within the outer boundary."""
    leaving: Mask
    own_top_mps: Reals
    """The track's own line speed on that side, or 0 if it has none."""

    def top_mps(self, site: Site) -> Reals:
        return np.where(self.own_top_mps > 0, self.own_top_mps, site.trains.max_speed_mps)

    @property
    def coming(self) -> Mask:
        return (self.inside_m >= 0) & ~self.leaving


def approach(track: Track, truth: Truth) -> Approach:
    low_m, high_m = truth.extent_m()
    below_m, above_m = track.road_m[0] - high_m, low_m - track.road_m[1]
    side = np.where(below_m > 0, -1.0, np.where(above_m > 0, 1.0, 0.0))
    distance_m, closing_mps = np.maximum(below_m, above_m), -side * truth.speed_mps
    # R9: it is leaving from when it clears the far side of the road until it moves back.
    moments = np.arange(len(side))
    side_before = side[np.maximum.accumulate(np.where(side != 0, moments, 0))]
    passed = np.concatenate(([False], (side[1:] != 0) & (side_before[:-1] != side[1:])))
    returning = (closing_mps > _STANDING_MPS) | (side == 0)
    inside_m = np.where(side < 0, *track.approaches_m) - distance_m
    low_kmh, high_kmh = np.broadcast_to(track.max_speed_kmh or 0.0, 2)
    top_mps = np.select([side < 0, side > 0], [low_kmh, high_kmh], max(low_kmh, high_kmh)) / 3.6
    return Approach(distance_m, closing_mps, side, inside_m, latch(passed, returning), top_mps)


def latch(sets: Mask, resets: Mask) -> Mask:
    """True from each set until the next reset. A set wins."""
    moments = np.arange(1, len(sets) + 1)
    return np.asarray(np.maximum.accumulate(sets * moments) > np.maximum.accumulate((resets & ~sets) * moments))


def flat_out_m(trains: Trains, speed_mps: Reals, seconds: float, line_mps: Reals | float) -> Reals:
    steps = 60
    step_s = seconds / steps
    speed_mps = np.maximum(speed_mps, 0)
    top_mps, distance_m = np.maximum(speed_mps, line_mps), np.zeros(len(speed_mps))
    for _ in range(steps):
        reached = np.minimum(speed_mps + trains.max_accel_mps2 * step_s, top_mps)
        if trains.max_power_w_per_kg:
            reached = np.minimum(reached, np.sqrt(speed_mps**2 + 2 * trains.max_power_w_per_kg * step_s))
        distance_m += (speed_mps + reached) / 2 * step_s
        speed_mps = reached
    return distance_m


def bridged(warning: Mask) -> Mask:
    """R8: the road stays closed across a gap of less than `HOLD_S`."""
    warning = warning.copy()
    on = np.flatnonzero(warning)
    for gap in np.flatnonzero((np.diff(on) > 1) & (np.diff(on) * STEP_S <= HOLD_S)):
        warning[on[gap] : on[gap + 1]] = True
    return warning


def approaches(site: Site, truths: Sequence[Truth], t_s: Reals) -> list[Approach]:
    tracks: Mapping[str, Track] = {track.id: track for track in site.tracks}
    return [approach(tracks[truth.track], truth.at(t_s)) for truth in truths]


def ideal(site: Site, trains: Sequence[Approach], road_occupied: Mask) -> Mask:
    """R2, R3, R4 and R8 with no margin. `road_occupied` is the road's relays."""
    warning = road_occupied.copy()
    for train in trains:
        warning |= by_the_rules(site, train.distance_m, train.closing_mps, train.coming, train.top_mps(site))
    return bridged(warning)


def by_the_rules(
    site: Site, distance_m: Reals, closing_mps: Reals, coming: Mask, line_mps: Reals | float, delay_s: float = 0.0
) -> Mask:
    """R2 and R3 for one train, held as R8 says."""
    could = distance_m <= flat_out_m(site.trains, closing_mps, site.warning.minimum_s + delay_s, line_mps)
    due = distance_m <= closing_mps * (site.warning.target_s + delay_s)
    return held(could | due, closing_mps, coming)


def held(wanted: Mask, closing_mps: Reals, coming: Mask) -> Mask:
    return latch(wanted & coming, (closing_mps <= _STANDING_MPS) | ~coming)


def distance_over_speed(site: Site, trains: Sequence[Approach], road_occupied: Mask) -> Mask:
    """The usual predictor: R3, R4 and R8 without R2."""
    warning = road_occupied.copy()
    for train in trains:
        warning |= held(train.distance_m <= train.closing_mps * site.warning.target_s, train.closing_mps, train.coming)
    return bridged(warning)


def fixed_distance(site: Site, trains: Sequence[Approach], road_occupied: Mask) -> Mask:
    warning = road_occupied.copy()
    for train in trains:
        warning |= train.coming & (train.distance_m <= train.top_mps(site) * site.warning.target_s)
    return bridged(warning)

"""The guard: plain arithmetic that can only turn the warning on. It shares no code with the estimator.

Comparisons are written so that a NaN means "warn".
"""

import math
from collections.abc import Collection, Sequence
from typing import NamedTuple

from controller.site.model import Site, Track

_STEPS = 10
_SLACK_M = 15.0
_TAIL_AGE_S = 0.6
_TAIL_BACK_MPS = 0.3


class Claim(NamedTuple):
    """What the tracker asserts of one train."""

    low_m: float
    high_m: float
    speed_mps: float
    """The highest possible, towards the road."""
    leaving: bool


class Release(NamedTuple):
    """Why the tracker holds that a train has left the road, though the road's section is still down."""

    direction: int
    counted_in: int
    counted_out: int
    away_mps: float
    """The tail's measured speed, away from the road."""
    age_s: float
    """Since the tail was last measured."""


def objection(
    site: Site,
    track: Track,
    down: Collection[int],
    claims: Sequence[Claim],
    *,
    fixed: bool,
    release: Release | None = None,
) -> str | None:
    """Why the road may not be open, if there is a reason."""
    line_speed_mps = site.trains.max_speed_kmh / 3.6
    # A relay drops ahead of its train, and picks up after it.
    overlap_m = site.relays.extra_shunt_m + line_speed_mps * (site.relays.pick_up_s + 1) + _SLACK_M
    for index in sorted(down):
        section = track.sections[index]
        distance_m = _distance_m(track, section.from_m, section.to_m)
        if distance_m < 0 and (fixed or not release or not _released(track, down, claims, release, overlap_m)):
            return f"section {section.id} at the road is occupied"
        explained = any(
            claim.low_m - overlap_m <= section.to_m and section.from_m <= claim.high_m + overlap_m
            for claim in claims
            if claim.leaving or not fixed
        )
        if not explained and distance_m <= line_speed_mps * site.warning.target_s:
            return f"section {section.id} is occupied"
    for claim in claims:
        distance_m = _distance_m(track, claim.low_m, claim.high_m)
        if not claim.leaving and not distance_m > _flat_out_m(site, claim.speed_mps):
            return f"a train on track {track.id} is within reach of the road"
    return None


def _released(track: Track, down: Collection[int], claims: Sequence[Claim], release: Release, overlap_m: float) -> bool:
    """The exception to R4: one train alone, counted out and measured beyond the road, with clear track behind it."""
    road = [k for k, section in enumerate(track.sections) if _distance_m(track, section.from_m, section.to_m) < 0]
    low_m, high_m = track.sections[road[0]].from_m - overlap_m, track.sections[road[-1]].to_m + overlap_m
    near = [claim for claim in claims if not (claim.high_m < low_m or claim.low_m > high_m)]
    if not track.early_release or len(near) != 1:
        return False
    if release.direction > 0:
        beyond, behind = near[0].low_m > track.road_m[1], road[0] - 1
    else:
        beyond, behind = near[0].high_m < track.road_m[0], road[-1] + 1
    counted = release.counted_in == release.counted_out > 0
    measured = release.age_s <= _TAIL_AGE_S and release.away_mps >= -_TAIL_BACK_MPS
    return counted and measured and beyond and near[0].leaving and behind not in down


def _distance_m(track: Track, low_m: float, high_m: float) -> float:
    """From a stretch of track to the road; negative if they overlap."""
    if not math.isfinite(low_m + high_m):
        return -1.0
    return max(track.road_m[0] - high_m, low_m - track.road_m[1])


def _flat_out_m(site: Site, speed_mps: float) -> float:
    if math.isnan(speed_mps):
        return math.inf
    trains = site.trains
    step_s = site.warning.minimum_s / _STEPS
    speed_mps = max(speed_mps, 0.0)
    top_mps = max(trains.max_speed_kmh / 3.6, speed_mps)
    powered_mps = math.sqrt(2 * (trains.max_power_w_per_kg or math.inf) * step_s)
    distance_m = 0.0
    for _ in range(_STEPS):
        reached = min(top_mps, speed_mps + trains.max_accel_mps2 * step_s, math.hypot(speed_mps, powered_mps))
        distance_m += (speed_mps + reached) / 2 * step_s
        speed_mps = reached
    return distance_m

"""R11 and R12, judged for each arrival against the relay crossing and the backstop."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from controller.site.model import Site, Track
from controller.site.rules import detection_delay_s
from sim.judging.relay_feed import Feed
from sim.judging.spells import Changes, Visit, lead_s, note, visits
from sim.judging.yardsticks import Approach, approach
from sim.plant.relay_crossing import SIDES, RelayCrossing
from sim.plant.solver import Reals
from sim.plant.truth import STEP_S, Truth

RULES = ("R11", "R12")
# Truth files round speeds to 0.01 m/s, so acceleration is taken over a second, with this much to spare.
_ROUNDING_MPS = 0.02
_NEXT_FRAME_S = 0.25


class Arrival(NamedTuple):
    train: int
    """Counted from 1."""
    t_s: float
    warning_s: float
    relay_crossing_s: float
    """What the relay crossing gave it, without luck."""
    backstop_s: float
    owed_s: dict[str, float]
    """What each rule that applies to this arrival promises it."""

    def breaches(self) -> list[str]:
        return [rule for rule, owed_s in self.owed_s.items() if self.warning_s < owed_s]


class RelayWarning(NamedTuple):
    """The relay crossing's warning for one track."""

    whole: Changes
    by_side: Mapping[int, Changes]
    """The part of it that counts for a train from each side."""

    @classmethod
    def of(cls, track: Track, feed: Feed) -> "RelayWarning":
        crossing = RelayCrossing.between(_bounds_m(track).tolist(), track.road_m)
        whole: list[tuple[float, bool]] = []
        by_side: dict[int, list[tuple[float, bool]]] = {side: [] for side in SIDES}
        for t_s, down in feed:
            calls = crossing.step(t_s, down)
            note(whole, t_s, calls.warning)
            for side in SIDES:
                note(by_side[side], t_s, calls.for_train_from(side))
        return cls(whole, by_side)

    def credit_s(self, side: int, visit: Visit) -> float:
        # A train on the road may itself be what holds the far approach, so there the whole warning counts.
        arrived_s = visit.arrived_s
        return min(lead_s(self.by_side[side], arrived_s, arrived_s), lead_s(self.whole, arrived_s, visit.cleared_s))


def relay_warning(site: Site, feeds: Mapping[str, Feed]) -> Changes:
    """What the road sees: the warning of any track."""
    events = sorted(
        ((t_s, track.id, on) for track in site.tracks for t_s, on in RelayWarning.of(track, feeds[track.id]).whole),
        key=lambda event: event[0],
    )
    changes: list[tuple[float, bool]] = []
    tracks: dict[str, bool] = {}
    for t_s, name, on in events:
        tracks[name] = on
        note(changes, t_s, any(tracks.values()))
    return changes


def arrivals(
    site: Site,
    truths: Sequence[Truth],
    ours: Changes,
    feeds: Mapping[str, Feed],
    backstops_s: Mapping[str, float],
    t_s: Reals,
) -> Iterator[Arrival]:
    """`feeds` and `backstops_s` are by track."""
    tracks = {track.id: track for track in site.tracks}
    rivals = {name: RelayWarning.of(track, feeds[name]) for name, track in tracks.items()}
    for number, truth in enumerate(truths, start=1):
        track, backstop_s = tracks[truth.track], backstops_s[truth.track]
        whole = approach(track, truth.at(t_s))
        for visit in visits(whole, t_s):
            train = Approach._make(values[visit.run_in] for values in whole)
            rival_s = rivals[track.id].credit_s(int(train.side[-1]), visit)
            owed_s = {}
            if within_envelope(site, train):
                # What joins by a switch may be nearer than either rule allows for. Any earlier warning is luck.
                away_s = t_s[visit.run_in][train.inside_m < -site.relays.extra_shunt_m]
                shown_s = visit.arrived_s - away_s.max(initial=-np.inf) - detection_delay_s(site)
                shown_s = shown_s if track.switches else np.inf
                if min(rival_s, shown_s) >= site.warning.minimum_s:
                    owed_s["R11"] = site.warning.minimum_s
                worked = _relays_worked(site, track, train, t_s[visit.run_in], feeds[track.id])
                worked &= _held_the_road(site, track, int(train.side[-1]), visit, t_s, feeds[track.id])
                if worked and shown_s >= backstop_s and _came_from_outside(site, track, train, backstop_s):
                    owed_s["R12"] = backstop_s
            warning_s = lead_s(ours, visit.arrived_s, visit.cleared_s)
            yield Arrival(number, visit.arrived_s, warning_s, rival_s, backstop_s, owed_s)


def _bounds_m(track: Track) -> Reals:
    return np.array([track.sections[0].from_m, *(section.to_m for section in track.sections)])


def within_envelope(site: Site, train: Approach) -> bool:
    """Only its motion towards the road counts, and only within the outer boundary."""
    limits = site.trains
    speed_mps, second = np.maximum(train.closing_mps, 0), round(1 / STEP_S)
    inside, before_mps = train.inside_m >= 0, speed_mps[:-second]
    by_power = (limits.max_power_w_per_kg or np.inf) / np.maximum(before_mps, 0.1)
    too_lively = speed_mps[second:] - before_mps > np.minimum(limits.max_accel_mps2, by_power) + _ROUNDING_MPS
    too_fast = speed_mps > train.top_mps(site) + _ROUNDING_MPS
    return not (too_fast & inside).any() and not (too_lively & inside[:-second]).any()


def _relays_worked(site: Site, track: Track, train: Approach, t_s: Reals, feed: Feed) -> bool:
    """Each section under its leading axle read dropped in good time, outages apart."""
    side, count = int(train.side[-1]), len(track.sections)
    section = np.searchsorted(_bounds_m(track), track.road_m[side > 0] + side * train.distance_m) - 1
    late = int(np.ceil((site.relays.drop_s + site.timers.link_s + _NEXT_FRAME_S) / STEP_S))
    rows = [[True] * count] + [[down is None or k in down for k in range(count)] for _, down in feed]
    read = np.array(rows)[np.searchsorted([at_s for at_s, _ in feed], t_s, side="right")]
    inside = (section >= 0) & (section < count)
    now = np.flatnonzero(inside[late:] & inside[:-late]) + late
    return bool((read[now, section[now]] | read[now, section[now - late]]).all())


def _held_the_road(site: Site, track: Track, side: int, visit: Visit, t_s: Reals, feed: Feed) -> bool:
    """Dirt can hide it on the road. Until the road's relay is due to drop, the one before will do."""
    road = {k for k, s in enumerate(track.sections) if s.from_m < track.road_m[1] and s.to_m > track.road_m[0]}
    before = max(road) + 1 if side > 0 else min(road) - 1
    on_road_s = t_s[(t_s > visit.arrived_s) & (t_s <= visit.cleared_s)]
    due_s = on_road_s[on_road_s > visit.arrived_s + site.relays.drop_s + _NEXT_FRAME_S]
    return _any_was_down(road | {before}, on_road_s, feed) and _any_was_down(road, due_s, feed)


def _any_was_down(sections: set[int], t_s: Reals, feed: Feed) -> bool:
    held = np.array([True] + [down is None or not sections.isdisjoint(down) for _, down in feed])
    return bool(held[np.searchsorted([at_s for at_s, _ in feed], t_s, side="right")].all())


def _came_from_outside(site: Site, track: Track, train: Approach, backstop_s: float) -> bool:
    """It was clear of the sections that give the backstop for long enough that their relays were up."""
    side = int(train.side[-1])
    boundaries_m = side * (_bounds_m(track) - track.road_m[side > 0])
    needed_m = site.trains_on(track, side).max_speed_mps * (backstop_s + detection_delay_s(site))
    edge_m = boundaries_m[boundaries_m >= needed_m].min(initial=boundaries_m.max())
    outside = train.distance_m > edge_m + site.relays.extra_shunt_m
    return bool(outside.sum() * STEP_S > site.relays.pick_up_s + _NEXT_FRAME_S)

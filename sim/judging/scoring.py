"""The verdict on a controller, from its messages and the truth alone (docs/testing.md defines the terms)."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from controller.site.model import Site
from hardware.frame import FrameError, decode
from sim.judging.yardsticks import Approach, approach, approaches, fixed_distance, ideal
from sim.plant.solver import Reals
from sim.plant.timeline import Mask
from sim.plant.truth import STEP_S, Truth

UNCOUNTED_S = 8.0
_ACCURACY_FROM_M = 150.0
_ACCURACY_TO_M = 20.0


class Observer:
    """Collects what a controller said, and what its road relays did."""

    def __init__(self, site: Site) -> None:
        self.changes: list[tuple[float, bool]] = []
        self.reports: list[tuple[float, list[dict[str, Any]]]] = []
        self.faults: dict[str, float] = {}
        """Each `code subject` of level fault, with when it was first raised."""
        self.passages: list[Mapping[str, Any]] = []
        self.road_changes: list[tuple[float, bool]] = []
        road = {s.id for t in site.tracks for s in t.sections if s.from_m < t.road_m[1] and s.to_m > t.road_m[0]}
        self._road_relays = {u.id: [k for k, name in enumerate(u.relays) if name in road] for u in site.units}
        self._road_down: dict[str, bool] = {}
        self._last_relays: dict[bytes, bytes] = {}

    def message(self, t_s: float, name: str, payload: Mapping[str, Any]) -> None:
        if name == "command":
            _note(self.changes, t_s, bool(payload["warning"]))
        elif name == "trains":
            self.reports.append((t_s, payload["trains"]))
        elif name == "alarms":
            for alarm in payload["alarms"]:
                if alarm["level"] == "fault":
                    self.faults.setdefault(f"{alarm['code']} {alarm['subject']}", t_s)
        elif name == "passage":
            self.passages.append(payload)

    def line(self, t_s: float, line: bytes) -> None:
        fields = line.split(b",", 5)
        if len(fields) < 5 or self._last_relays.get(fields[1]) == fields[4]:
            return
        try:
            frame = decode(line)
        except FrameError:
            return
        self._last_relays[fields[1]] = fields[4]
        self._road_down[frame.unit] = any(frame.relays[k : k + 1] != "1" for k in self._road_relays.get(frame.unit, ()))
        _note(self.road_changes, t_s, any(self._road_down.values()))


def _note(changes: list[tuple[float, bool]], t_s: float, state: bool) -> None:
    if not changes or changes[-1][1] != state:
        changes.append((t_s, state))


def sampled(changes: Sequence[tuple[float, bool]], t_s: Reals) -> Mask:
    """The state at each moment; false before the first change."""
    states = np.array([False] + [state for _, state in changes])
    return np.asarray(states[np.searchsorted([at_s for at_s, _ in changes], t_s, side="right")])


def changes_of(states: Mask, t_s: Reals) -> list[tuple[float, bool]]:
    return [(float(t_s[k]), bool(states[k])) for k in np.flatnonzero(np.diff(states, prepend=False))]


def closed_s(warning: Mask, t_s: Reals) -> float:
    return float((warning & (t_s >= UNCOUNTED_S)).sum() * STEP_S)


def warnings_s(changes: Sequence[tuple[float, bool]], trains: Sequence[Approach], t_s: Reals) -> list[float]:
    """For each arrival at the road: how long the warning had been on, or 0 if it went off under the train."""
    result = []
    for train in trains:
        on_road = train.distance_m <= 0
        if on_road[0]:
            # No arrival is seen of a train that starts on the road, but the road must not open under it.
            left_s = t_s[np.append(on_road, False).argmin() - 1]
            result += [0.0] * any(at_s <= left_s and not on for at_s, on in changes)
        for first in np.flatnonzero(on_road[1:] & ~on_road[:-1]) + 1:
            before_m, after_m = train.distance_m[first - 1 : first + 1]
            arrived_s = t_s[first - 1] + STEP_S * before_m / (before_m - after_m)
            cleared_s = t_s[first + np.append(on_road[first:], False).argmin() - 1]
            index = np.searchsorted([at_s for at_s, _ in changes], cleared_s, side="right") - 1
            since_s, on = changes[index] if index >= 0 else (0.0, False)
            result.append(max(float(arrived_s - since_s), 0.0) if on else 0.0)
    return result


@dataclass
class Score:
    minimum_s: float
    warnings_s: list[float]
    closed_s: float
    ideal_s: float
    fixed_s: float
    reopened: bool
    faults: dict[str, float]
    position_errors_m: Reals = field(repr=False)
    speed_errors_mps: Reals = field(repr=False)
    sigmas_m: Reals = field(repr=False)

    def failures(self, expect: Iterable[str]) -> list[str]:
        found = [f"short warning: {s:.1f} s of {self.minimum_s:g} s" for s in self.warnings_s if s < self.minimum_s]
        if "reopens" in expect and not self.reopened:
            found.append("the road did not reopen")
        if "alarm" in expect and not self.faults:
            found.append("no alarm was raised")
        if "stops" in expect and self.warnings_s:
            found.append("a train did not stop short of the road")
        if "efficient" in expect and self.faults:
            found.append(f"false alarm: {', '.join(self.faults)}")
        return found


def score(site: Site, truths: Sequence[Truth], seen: Observer, duration_s: float) -> Score:
    t_s = np.arange(0, duration_s, STEP_S)
    trains, road = approaches(site, truths, t_s), sampled(seen.road_changes, t_s)
    errors = np.hstack([np.zeros((3, 0)), *(_errors(site, truth, truths, seen) for truth in truths)])
    return Score(
        site.warning.minimum_s,
        warnings_s(seen.changes, trains, t_s),
        closed_s(sampled(seen.changes, t_s), t_s),
        closed_s(ideal(site, trains, road), t_s),
        closed_s(fixed_distance(site, trains, road), t_s),
        bool(seen.changes) and not seen.changes[-1][1],
        seen.faults,
        *errors,
    )


def _errors(site: Site, truth: Truth, truths: Sequence[Truth], seen: Observer) -> Reals:
    """Position error, speed error and claimed sigma at each report of an approaching train."""
    track = next(track for track in site.tracks if track.id == truth.track)
    t_s = np.array([at_s for at_s, _ in seen.reports])
    if not len(t_s):
        return np.zeros((3, 0))
    now = truth.at(t_s)
    view = approach(track, now)
    crossed = np.maximum.accumulate(view.side != view.side[0])
    counted = (view.inside_m >= _ACCURACY_FROM_M) & (view.distance_m >= _ACCURACY_TO_M) & ~crossed
    lead_m = np.where(view.side < 0, *now.extent_m()[::-1])
    on_track = sum(approach(track, other.at(t_s)).inside_m > -100 for other in truths if other.track == track.id)
    rows = []
    for k in np.flatnonzero(counted):
        told = [train for train in seen.reports[k][1] if train["track"] == track.id]
        known = [train for train in told if train["head_m"] is not None and train["speed_mps"] is not None]
        if not known or len(told) > np.asarray(on_track)[k]:
            rows.append((np.inf, np.inf, 0.0))
            continue
        best = min(known, key=lambda train: abs(train["head_m"] - lead_m[k]))
        rows.append((abs(best["head_m"] - lead_m[k]), abs(best["speed_mps"] - now.speed_mps[k]), best["sigma_m"] or 0))
    return np.array(rows).reshape(-1, 3).T


@dataclass(frozen=True)
class Summary:
    """The figures of a group of cases."""

    passages: int
    short_warnings: int
    shortest_s: float
    excess_closure: float
    fixed_excess_closure: float
    position_p95_m: float
    speed_p95_mps: float
    within_3_sigma: float
    with_faults: int


def summarise(scores: Sequence[Score]) -> Summary:
    positions, speeds, sigmas = (
        np.concatenate([getattr(s, name) for s in scores])
        for name in ("position_errors_m", "speed_errors_mps", "sigmas_m")
    )
    ideal_s = sum(s.ideal_s for s in scores) or np.nan
    return Summary(
        passages=sum(len(s.warnings_s) for s in scores),
        short_warnings=sum(warning < s.minimum_s for s in scores for warning in s.warnings_s),
        shortest_s=min((warning for s in scores for warning in s.warnings_s), default=np.nan),
        excess_closure=sum(s.closed_s for s in scores) / ideal_s - 1,
        fixed_excess_closure=sum(s.fixed_s for s in scores) / ideal_s - 1,
        position_p95_m=percentile_95(positions),
        speed_p95_mps=percentile_95(speeds),
        within_3_sigma=float(np.mean(positions <= 3 * sigmas)) if len(positions) else np.nan,
        with_faults=sum(bool(s.faults) for s in scores),
    )


def percentile_95(errors: Reals) -> float:
    return float(np.percentile(errors, 95, method="higher")) if len(errors) else np.nan

"""The verdict on a controller, from its messages and the truth alone (docs/testing.md defines the terms)."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from controller.site.model import Site
from hardware.frame import FrameError, decode
from sim.judging.promises import Arrival
from sim.judging.spells import Opening, closed_s, closures, note, sampled, short_openings, warnings_s
from sim.judging.yardsticks import Approach, approach, approaches, fixed_distance, ideal
from sim.plant.solver import Reals
from sim.plant.truth import STEP_S, Truth

# A relay takes part of this to drop, and a change of speed the whole of it to show.
_NOTICING_S = 2.0
_GAINING_MPS = 0.02 * STEP_S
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
            note(self.changes, t_s, bool(payload["warning"]))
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
        note(self.road_changes, t_s, any(self._road_down.values()))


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

    short_openings: list[Opening]
    flickers: list[Opening]
    """The short openings that no train's change of mind excuses."""
    closures: int
    arrivals: list[Arrival] = field(default_factory=list)
    """Filled in where the records are at hand to feed the relay crossing."""

    def breaches(self) -> list[str]:
        return [
            f"breach of {rule}: train {arrival.train} got {_floor(arrival.warning_s)} s of "
            f"{_floor(arrival.owed_s[rule])} s at {arrival.t_s:.1f} s"
            for arrival in self.arrivals
            for rule in arrival.breaches()
        ]

    def failures(self, expect: Collection[str]) -> list[str]:
        short_s = [] if "no-worse" in expect else [s for s in self.warnings_s if s < self.minimum_s]
        found = [f"short warning: {_floor(s)} s of {self.minimum_s:g} s" for s in short_s]
        return found + self.breaches() + self.unmet(expect)

    def unmet(self, expect: Collection[str]) -> list[str]:
        found = []
        if "reopens" in expect and not self.reopened:
            found.append("the road did not reopen")
        if "alarm" in expect and not self.faults:
            found.append("no alarm was raised")
        if "stops" in expect and self.warnings_s:
            found.append("a train did not stop short of the road")
        if ("efficient" in expect or "quiet" in expect) and self.faults:
            found.append(f"false alarm: {', '.join(self.faults)}")
        if "once" in expect and self.closures != 1:
            found.append(f"the road closed {self.closures} times")
        openings = self.short_openings if "steady" in expect else self.flickers if "no-flicker" in expect else []
        return found + [f"the road opened for {_floor(for_s)} s at {at_s:.1f} s" for at_s, for_s in openings]


def _floor(seconds: float) -> str:
    """Rounded down, so that what is too short never looks long enough."""
    return f"{math.floor(seconds * 10 + 1e-9) / 10:.1f}"


def score(site: Site, truths: Sequence[Truth], seen: Observer, duration_s: float) -> Score:
    t_s = np.arange(0, duration_s, STEP_S)
    trains, road = approaches(site, truths, t_s), sampled(seen.road_changes, t_s)
    errors = np.hstack([np.zeros((3, 0)), *(_errors(site, truth, truths, seen) for truth in truths)])
    openings = short_openings(seen.changes)
    return Score(
        minimum_s=site.warning.minimum_s,
        warnings_s=warnings_s(seen.changes, trains, t_s),
        closed_s=closed_s(sampled(seen.changes, t_s), t_s),
        ideal_s=closed_s(ideal(site, trains, road), t_s),
        fixed_s=closed_s(fixed_distance(site, trains, road), t_s),
        reopened=bool(seen.changes) and not seen.changes[-1][1],
        faults=seen.faults,
        position_errors_m=errors[0],
        speed_errors_mps=errors[1],
        sigmas_m=errors[2],
        short_openings=openings,
        flickers=[one for one in openings if not any(_surprises(site, train, one, t_s) for train in trains)],
        closures=closures(seen.changes),
    )


def _surprises(site: Site, train: Approach, opening: Opening, t_s: Reals) -> bool:
    """Whether the train entered, or began to gain speed towards the road, too late to keep the road from opening."""
    during = (t_s >= opening.at_s - _NOTICING_S) & (t_s <= opening.at_s + opening.for_s)
    inside_m, gaining = train.inside_m[during], np.diff(np.maximum(train.closing_mps[during], 0)) > _GAINING_MPS
    if inside_m[-1] < -site.relays.extra_shunt_m:
        return False
    entered = inside_m[0] < 0 and inside_m[-1] > inside_m[0]
    return bool(entered or (gaining[1:] & ~gaining[:-1]).any())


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

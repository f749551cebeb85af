"""What the demo knows at each moment: what it has heard from the broker, beside what is really on the track."""

from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from controller.site.model import Site
from sim.judging.scoring import Observer, Score, score
from sim.judging.yardsticks import approach, approaches, fixed_distance
from sim.plant.truth import Truth
from sim.plant.world import World

_IN_VIEW_M = 150.0


class Sighting(NamedTuple):
    """A real train, the controller's report of it, or both."""

    true_m: float | None = None
    """The axle that the controller follows: the one nearest the road, or the head until it knows the road is clear."""
    true_mps: float | None = None
    extent_m: tuple[float, float] | None = None
    report: Mapping[str, Any] = {}


class Scene:
    def __init__(self, site: Site, world: World) -> None:
        self.site, self.duration_s = site, world.duration_s
        self.now_s = 0.0
        self.latest: dict[str, Mapping[str, Any]] = {}
        """The last payload of each topic."""
        self.seen = Observer(site)
        self._truths = world.truths()
        self._t_s = np.arange(0, world.duration_s + 0.1, 0.1)
        trains = approaches(site, self._truths, self._t_s)
        self._fixed = fixed_distance(site, trains, np.zeros(len(self._t_s), dtype=bool))

    def hear(self, t_s: float, name: str, payload: Mapping[str, Any]) -> None:
        self.seen.message(t_s, name, payload)
        self.latest[name] = dict(payload)

    @property
    def warning(self) -> bool:
        return bool(self.latest.get("command", {}).get("warning", True))

    @property
    def reason(self) -> str:
        return str(self.latest.get("command", {}).get("reason", "starting"))

    @property
    def fixed_warning(self) -> bool:
        """Whether a fixed-distance crossing would be warning now."""
        road_occupied = bool(self.seen.road_changes) and self.seen.road_changes[-1][1]
        return road_occupied or bool(np.interp(self.now_s, self._t_s, self._fixed) > 0.5)

    @property
    def signals(self) -> str:
        """Lamps and barriers as the signal head reports them, and the bell as it is commanded."""
        head, bell = self.latest.get("head", {}), self.latest.get("command", {}).get("bell", True)
        lights, barriers = head.get("lights", "unknown"), head.get("barriers", "unknown")
        return f"lights {lights}, bell {'ringing' if bell else 'off'}, barriers {barriers}"

    @property
    def alarms(self) -> list[str]:
        return [f"{alarm['code']} {alarm['subject']}" for alarm in self.latest.get("alarms", {}).get("alarms", [])]

    def sightings(self) -> list[Sighting]:
        """The truth is taken at the time of the last report, so that the two can be compared."""
        at_s, reports = self.seen.reports[-1] if self.seen.reports else (self.now_s, [])
        unmatched = list(reports)
        found = []
        for truth in self._truths:
            if real := self._real(truth, at_s if reports else self.now_s):
                report = min(unmatched, key=partial(_apart_m, real), default={})
                unmatched = [told for told in unmatched if told is not report]
                if report.get("state") == "crossing":
                    real = real._replace(true_m=float(np.interp(at_s, truth.t_s, truth.head_m)))
                found.append(real._replace(report=report))
        return found + [Sighting(report=report) for report in unmatched]

    def _real(self, truth: Truth, t_s: float) -> Sighting | None:
        now = truth.at(np.array([t_s]))
        view = approach(self.site.tracks[0], now)
        if view.inside_m[0] < -_IN_VIEW_M:
            return None
        low_m, high_m = (float(end_m[0]) for end_m in now.extent_m())
        nearest_m = high_m if view.side[0] < 0 else low_m if view.side[0] > 0 else float(now.head_m[0])
        return Sighting(nearest_m, float(now.speed_mps[0]), (low_m, high_m))

    def score(self) -> Score:
        return score(self.site, self._truths, self.seen, self.duration_s)


def _apart_m(real: Sighting, report: Mapping[str, Any]) -> float:
    return np.inf if report["head_m"] is None else float(abs(report["head_m"] - real.true_m))

"""One simulated track as a circuit: its ballast, rails and feeds as they really are, with trains on it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from controller.site.model import Feed, Site, Track
from sim.plant.scenario import Scenario
from sim.plant.solver import BuiltFeed, Complexes, Points, Reals, rail_ohm_per_m, seen_from
from sim.plant.timeline import at_work, on_dirt
from sim.plant.trains import SimTrain

_NEXT_CIRCUITS_M = np.array([300.0, 600.0, 900.0, 1200.0])
_OUT_OF_SIGHT_M = 6000.0
_CONTACT_JITTER = 0.2
_OPEN_OHM = 1e7
_Loads = list[tuple[float, Complexes]]


class Axles(NamedTuple):
    """By moment and axle."""

    at_m: Reals
    siemens: Reals


class Load(NamedTuple):
    """Equipment across the rails."""

    at_m: float
    feed: Feed


class SimRails:
    def __init__(
        self,
        site: Site,
        track: Track,
        scenario: Scenario,
        ballast_ohm_km: float,
        rng: np.random.Generator,
        further_loads: Sequence[Load] = (),
    ) -> None:
        self._track, self._faults, self._rng = track, scenario.faults, rng
        self._obstacles = scenario.obstacles_on(site, track.id)
        self._conditions = conditions = scenario.conditions

        def error(most: float) -> float:
            return 1 + conditions.tolerances * rng.uniform(-most, most)

        self.hz = np.array(sorted({hz for probe in track.probes for hz in probe.frequencies_hz}))
        self._table, self._rail_errors = site.rails, (error(0.1), error(0.05))
        self._rail = self._rail_at(self.hz)
        self._further = [(load.at_m, BuiltFeed(load.feed)) for load in further_loads]
        self._feeds = [BuiltFeed(site.feeds[probe.feed], error(0.12), error(0.05)) for probe in track.probes]
        self._gains = [error(0.005) * np.exp(1j * (error(np.radians(0.2)) - 1)) for _ in track.probes]
        self.bounds_m = np.array([track.sections[0].from_m] + [section.to_m for section in track.sections])
        self._dry_s_per_m = 1 / ballast_ohm_km / 1000
        self._unevenness = conditions.ballast_spread ** rng.uniform(-1, 1, len(self.bounds_m) + 1)
        self._joints_m = self.bounds_m[:-1] + np.diff(self.bounds_m) * rng.uniform(0.1, 0.9, len(track.sections))
        self._circuits_beyond = (conditions.beyond or rng.choice(["plain", "circuits"])) == "circuits"
        self._probe_ids = [probe.id for probe in track.probes]
        self._section_ids = [section.id for section in track.sections]
        self._loads_s = self._loads_at(self.hz)

    def _rail_at(self, hz: Reals) -> Complexes:
        table = rail_ohm_per_m(self._table, hz) * self._conditions.rail_scale
        return np.asarray(table.real * self._rail_errors[0] + 1j * table.imag * self._rail_errors[1])

    def _loads_at(self, hz: Reals) -> _Loads:
        """The probes' feeds, and then any other equipment."""
        feeds = [(probe.at_m, feed) for probe, feed in zip(self._track.probes, self._feeds, strict=True)]
        return [(at_m, np.reciprocal(feed.at_rails(hz))) for at_m, feed in feeds + self._further]

    def axles(self, t_s: Reals, trains: Sequence[SimTrain]) -> Axles:
        """An obstacle counts as one more axle, which dirt does not hide."""
        at_m, siemens = np.zeros((len(t_s), 0)), np.zeros((len(t_s), 0))
        for train in trains:
            if train.track is self._track:
                own_m = train.axles_m(t_s)
                if np.abs(own_m).min() < np.abs(self.bounds_m).max() + _OUT_OF_SIGHT_M:
                    jitter = np.exp(self._rng.normal(0, _CONTACT_JITTER, own_m.shape))
                    at_m, siemens = np.hstack((at_m, own_m)), np.hstack((siemens, jitter / train.axle_ohm))
        siemens[on_dirt(self._faults, self._track.id, t_s, at_m)] = 0
        for obstacle in self._obstacles:
            if (there := (t_s >= obstacle.at_s) & (t_s < obstacle.at_s + obstacle.for_s)).any():
                at_m = np.column_stack((at_m, np.full(len(t_s), obstacle.at_m)))
                siemens = np.column_stack((siemens, there / obstacle.ohm))
        return Axles(at_m, siemens)

    def _ballast_s_per_m(self, t_s: Reals) -> Reals:
        level = np.full(len(t_s), self._dry_s_per_m)
        if rain := self._conditions.rain:
            level = np.interp(t_s, (rain.at_s, rain.at_s + rain.over_s), (level[0], 1 / rain.ballast_ohm_km / 1000))
        return np.outer(level, self._unevenness)

    def impedances(self, t_s: Reals, axles: Axles) -> Complexes:
        """At each instrument's terminals, without noise: by moment, probe and frequency."""
        if len(t_s) > 1 and not axles.at_m.size and self._unchanging(t_s):
            return np.repeat(self.impedances(t_s[:1], Axles(axles.at_m[:1], axles.siemens[:1])), len(t_s), axis=0)
        ohm = self._solve(t_s, axles, self._rail, self._loads_s, [])
        for _, index, when in at_work(self._faults, "probe-open", self._probe_ids, t_s):
            ohm[when, index] = _OPEN_OHM
        for index, (feed, gain) in enumerate(zip(self._feeds, self._gains, strict=True)):
            ohm[:, index] = gain * feed.at_terminals(self.hz, ohm[:, index])
        return ohm

    def at_bounds(self, t_s: Reals, axles: Axles, hz: Reals, across_s: Complexes) -> Complexes:
        """The impedance at each boundary, by moment, boundary and frequency, with `across_s` at the other ones."""
        taps = list(zip(self.bounds_m.tolist(), across_s, strict=True))
        return self._solve(t_s, axles, self._rail_at(hz), self._loads_at(hz), taps)

    def _solve(self, t_s: Reals, axles: Axles, rail: Complexes, loads: _Loads, taps: _Loads) -> Complexes:
        """What each of the `taps` sees or, with none, each probe."""
        ballast, fixed = self._ballast_s_per_m(t_s), taps + loads
        nothing = np.zeros(len(rail), dtype=complex)
        outer = loads[: len(self._feeds)] or loads
        fixed += [(at_m, nothing) for at_m in set(self.bounds_m.tolist()) - {at_m for at_m, _ in fixed}]
        if self._circuits_beyond:
            fixed += [(at_m, outer[0][1]) for at_m in self.bounds_m[0] - _NEXT_CIRCUITS_M]
            fixed += [(at_m, outer[-1][1]) for at_m in self.bounds_m[-1] + _NEXT_CIRCUITS_M]
        if self._conditions.salt_ohm:
            fixed.append((sum(self._track.road_m) / 2, np.full_like(nothing, 1 / self._conditions.salt_ohm)))
        joints = self._joints(t_s, ballast, rail)
        fixed += [(at_m, nothing) for at_m, _ in joints]
        at_m = np.hstack((np.tile([at_m for at_m, _ in fixed], (len(t_s), 1)), axles.at_m))
        across_s = np.empty((*at_m.shape, len(rail)), dtype=complex)
        across_s[:, : len(fixed)] = [siemens for _, siemens in fixed]
        across_s[:, len(fixed) :] = axles.siemens[..., None]
        along_ohm = np.zeros(at_m.shape)
        for index, (_, joint_ohm) in enumerate(joints, start=len(fixed) - len(joints)):
            along_ohm[:, index] = joint_ohm
        for _, index, when in at_work(self._faults, "probe-open", self._probe_ids, t_s):
            across_s[when, len(taps) + index] = 0
        return seen_from(Points(at_m, across_s, along_ohm), len(taps or self._feeds), rail, self.bounds_m, ballast)

    def shunt_test(self, at_m: Reals, shunt_ohm: float) -> Complexes:
        """What the instruments show for a test shunt at each place, before any rain or fault."""
        return self.impedances(np.full(len(at_m), -1.0), Axles(at_m[:, None], np.full((len(at_m), 1), 1 / shunt_ohm)))

    def _unchanging(self, t_s: Reals) -> bool:
        edges_s = [edge_s for fault in self._faults for edge_s in (fault.at_s, fault.at_s + fault.for_s)]
        return not self._conditions.rain and not any(t_s[0] < edge_s <= t_s[-1] for edge_s in edges_s)

    def _joints(self, t_s: Reals, ballast_s_per_m: Reals, rail: Complexes) -> list[tuple[float, Reals]]:
        """Bad bonds and breaks: where, and the ohms at each moment."""
        joints: list[tuple[float, Reals]] = [
            (self._joints_m[index], np.where(when, fault.amount or 0.5, 0.0))
            for fault, index, when in at_work(self._faults, "bad-bond", self._section_ids, t_s)
        ]
        for _, index, when in at_work(self._faults, "broken-rail", self._section_ids, t_s):
            # Current goes round a break through the earth, which costs about twice the surge impedance.
            surge_ohm = np.sqrt(np.abs(rail).mean() / ballast_s_per_m[:, index + 1])
            joints.append((self._joints_m[index], when * 2 * surge_ohm))
        return joints

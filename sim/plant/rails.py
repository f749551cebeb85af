"""One simulated track as a circuit: its ballast, rails and feeds as they really are, with trains on it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from controller.site.model import Feed, Site, Track
from sim.plant.roughness import Spells, Wander
from sim.plant.scenario import Scenario, struck_m
from sim.plant.solver import BuiltFeed, Complexes, Points, Reals, part_s, rail_ohm_per_m, seen_from
from sim.plant.timeline import at_work, on_dirt
from sim.plant.trains import SimTrain

_NEXT_CIRCUITS_M = np.array([300.0, 600.0, 900.0, 1200.0])
_OUT_OF_SIGHT_M = 6000.0
_CONTACT_JITTER = 0.2
_OPEN_OHM = 1e7
_FAILED_JOINT_OHM = 0.05
_PART_TOLERANCE = 0.1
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
        self._further = [(load.at_m, BuiltFeed(load.feed)) for load in further_loads]
        self._feeds = [
            BuiltFeed(
                site.feeds[probe.feed],
                error(0.12),
                error(0.05),
                conditions.leads_uh * bool(site.feeds[probe.feed].chain),
            )
            for probe in track.probes
        ]
        self._gains = [error(0.005) * np.exp(1j * (error(np.radians(0.2)) - 1)) for _ in track.probes]
        self.bounds_m = np.array([track.sections[0].from_m] + [section.to_m for section in track.sections])
        self._dry_s_per_m = 1 / ballast_ohm_km / 1000
        self._unevenness = conditions.ballast_spread ** rng.uniform(-1, 1, len(self.bounds_m) + 1)
        self._bonds_m = self.bounds_m[:-1] + np.diff(self.bounds_m) * rng.uniform(0.1, 0.9, len(track.sections))
        self._circuits_beyond = (conditions.beyond or rng.choice(["plain", "circuits"])) == "circuits"
        self._probe_ids = [probe.id for probe in track.probes]
        self._section_ids = [section.id for section in track.sections]
        self._roughen(rng.spawn(1)[0])
        self._rail, self._loads_s = self._rail_at(self.hz), self._loads_at(self.hz)

    def _roughen(self, rng: np.random.Generator) -> None:
        """From a stream of their own, so that these conditions change nothing else that a seed draws."""
        conditions, bounds_m = self._conditions, self.bounds_m
        self._parts, self._rough_rng = self._track.parts, rng
        self._part_factors = 1 + conditions.tolerances * _PART_TOLERANCE * rng.uniform(-1, 1, (len(self._parts), 3))
        self._leaks_m = rng.uniform(bounds_m[0], bounds_m[-1], conditions.leaks).tolist()
        self._stretches_m = bounds_m
        if every_m := conditions.ballast_every_m:
            count = int((bounds_m[-1] - bounds_m[0]) / every_m)
            cuts_m = bounds_m[0] + every_m * (np.arange(count) + rng.uniform(0.25, 0.75, count))
            self._stretches_m = np.union1d(bounds_m, cuts_m)
            patches = conditions.ballast_spread ** rng.uniform(-1, 1, count + 1)
            self._unevenness = patches[cuts_m.searchsorted([-np.inf, *self._stretches_m], "right")]
        reactances = 1 + conditions.rail_spread * rng.uniform(-1, 1, len(bounds_m) + 1)
        self._reactances = reactances[bounds_m.searchsorted([-np.inf, *self._stretches_m], "right")]
        self._contacts: dict[int, tuple[Wander, Spells]] = {}

    def _rail_at(self, hz: Reals) -> Complexes:
        """By stretch and frequency."""
        table = rail_ohm_per_m(self._table, hz) * self._conditions.rail_scale
        reactance = np.outer(self._reactances, table.imag * self._rail_errors[1])
        return np.asarray(table.real * self._rail_errors[0] + 1j * reactance)

    def _loads_at(self, hz: Reals) -> _Loads:
        """The probes' feeds, then the parts across the rails, and then any other equipment."""
        feeds = [(probe.at_m, feed) for probe, feed in zip(self._track.probes, self._feeds, strict=True)]
        loads = [(at_m, np.reciprocal(feed.at_rails(hz))) for at_m, feed in feeds + self._further]
        parts = [(part.at_m, part_s(part, hz, own)) for part, own in zip(self._parts, self._part_factors, strict=True)]
        return loads[: len(feeds)] + parts + loads[len(feeds) :]

    def axles(self, t_s: Reals, trains: Sequence[SimTrain]) -> Axles:
        """An obstacle counts as one more axle, which dirt does not hide."""
        at_m, siemens = np.zeros((len(t_s), 0)), np.zeros((len(t_s), 0))
        for number, train in enumerate(trains):
            if train.track.id == self._track.id:
                own_m = train.axles_m(t_s)
                if np.abs(own_m).min() < np.abs(self.bounds_m).max() + _OUT_OF_SIGHT_M:
                    jitter = np.exp(self._rng.normal(0, _CONTACT_JITTER, own_m.shape))
                    low_m, high_m = train.main_m(t_s)
                    jitter *= (own_m >= low_m[:, None]) & (own_m <= high_m[:, None])
                    at_m, siemens = (
                        np.hstack((at_m, own_m)),
                        np.hstack((siemens, jitter / self._axle_ohm(t_s, number, train))),
                    )
        siemens[on_dirt(self._faults, self._track.id, t_s, at_m)] = 0
        for obstacle in self._obstacles:
            if (there := (t_s >= obstacle.at_s) & (t_s < obstacle.at_s + obstacle.for_s)).any():
                at_m = np.column_stack((at_m, np.full(len(t_s), obstacle.at_m)))
                siemens = np.column_stack((siemens, there / obstacle.ohm))
        return Axles(at_m, siemens)

    def _axle_ohm(self, t_s: Reals, number: int, train: SimTrain) -> Reals:
        """The whole train's contact wanders together, and each axle flickers by itself."""
        conditions, rng = self._conditions, self._rough_rng
        if conditions.contact_wander == 1 and not conditions.flicker:
            return train.axle_ohm
        if number not in self._contacts:
            self._contacts[number] = Wander(1, rng), Spells(len(train.axle_ohm), conditions.flicker, rng)
        wander, spells = self._contacts[number]
        ohm = train.axle_ohm * conditions.contact_wander ** np.tanh(wander.at(t_s))
        return np.where(spells.at(t_s), conditions.flicker_ohm, ohm)

    def _ballast_s_per_m(self, t_s: Reals) -> Reals:
        level = np.full(len(t_s), self._dry_s_per_m)
        if rain := self._conditions.rain:
            level = np.interp(t_s, (rain.at_s, rain.at_s + rain.over_s), (level[0], 1 / rain.ballast_ohm_km / 1000))
        return np.outer(level, self._unevenness)

    def impedances(self, t_s: Reals, axles: Axles) -> Complexes:
        """At each instrument's terminals, without noise: by moment, probe and frequency."""
        if len(t_s) > 1 and not axles.at_m.size and self._unchanging(t_s):
            return np.repeat(self.impedances(t_s[:1], Axles(axles.at_m[:1], axles.siemens[:1])), len(t_s), axis=0)
        ohm = self._solve(t_s, axles, self.hz, self._rail, self._loads_s, [])
        for _, index, when in at_work(self._faults, "probe-open", self._probe_ids, t_s):
            ohm[when, index] = _OPEN_OHM
        for index, (feed, gain) in enumerate(zip(self._feeds, self._gains, strict=True)):
            ohm[:, index] = gain * feed.at_terminals(self.hz, ohm[:, index])
        return ohm

    def at_taps(self, t_s: Reals, axles: Axles, hz: Reals, taps_m: Reals, across_s: Complexes) -> Complexes:
        """The impedance at each of `taps_m`, by moment, tap and frequency, with `across_s` at the other ones."""
        taps = list(zip(taps_m.tolist(), across_s, strict=True))
        return self._solve(t_s, axles, hz, self._rail_at(hz), self._loads_at(hz), taps)

    def _solve(self, t_s: Reals, axles: Axles, hz: Reals, rail: Complexes, loads: _Loads, taps: _Loads) -> Complexes:
        """What each of the `taps` sees or, with none, each probe."""
        ballast, fixed = self._ballast_s_per_m(t_s), taps + loads
        nothing = np.zeros(len(hz), dtype=complex)
        outer = loads[: len(self._feeds)] or loads[len(self._parts) :]
        fixed += [(at_m, nothing) for at_m in set(self._stretches_m.tolist()) - {at_m for at_m, _ in fixed}]
        if self._circuits_beyond:
            fixed += [(at_m, outer[0][1]) for at_m in self.bounds_m[0] - _NEXT_CIRCUITS_M]
            fixed += [(at_m, outer[-1][1]) for at_m in self.bounds_m[-1] + _NEXT_CIRCUITS_M]
        if self._conditions.salt_ohm:
            fixed.append((sum(self._track.road_m) / 2, np.full_like(nothing, 1 / self._conditions.salt_ohm)))
        fixed += [(at_m, np.full_like(nothing, 1 / self._conditions.leak_ohm)) for at_m in self._leaks_m]
        joints = self._joints(t_s, ballast, rail)
        fixed += [(at_m, nothing) for at_m, _ in joints]
        at_m = np.hstack((np.tile([at_m for at_m, _ in fixed], (len(t_s), 1)), axles.at_m))
        across_s = np.empty((*at_m.shape, len(hz)), dtype=complex)
        across_s[:, : len(fixed)] = [siemens for _, siemens in fixed]
        across_s[:, len(fixed) :] = wheels_s = axles.siemens[..., None]
        if axle_uh := self._conditions.axle_uh:
            across_s[:, len(fixed) :] /= 1 + 2e-6j * np.pi * hz * axle_uh * wheels_s
        along_ohm = np.zeros(at_m.shape)
        for index, (_, joint_ohm) in enumerate(joints, start=len(fixed) - len(joints)):
            along_ohm[:, index] = joint_ohm
        for _, index, when in at_work(self._faults, "probe-open", self._probe_ids, t_s):
            across_s[when, len(taps) + index] = 0
        for _, index, when in at_work(self._faults, "part-open", self._section_ids, t_s):
            open_m = struck_m(self._track, self._track.sections[index], "part-open")
            for k in (k for k, part in enumerate(self._parts) if part.at_m == open_m):
                across_s[when, len(taps) + len(self._feeds) + k] = 0
        return seen_from(Points(at_m, across_s, along_ohm), len(taps or self._feeds), rail, self._stretches_m, ballast)

    def shunt_test(self, at_m: Reals, shunt_ohm: float) -> Complexes:
        """What the instruments show for a test shunt at each place, before any rain or fault."""
        return self.impedances(np.full(len(at_m), -1.0), Axles(at_m[:, None], np.full((len(at_m), 1), 1 / shunt_ohm)))

    def _unchanging(self, t_s: Reals) -> bool:
        edges_s = [edge_s for fault in self._faults for edge_s in (fault.at_s, fault.at_s + fault.for_s)]
        return not self._conditions.rain and not any(t_s[0] < edge_s <= t_s[-1] for edge_s in edges_s)

    def _joints(self, t_s: Reals, ballast_s_per_m: Reals, rail: Complexes) -> list[tuple[float, Reals]]:
        """Insulated joints, bad bonds and breaks: where, and the ohms at each moment."""
        insulated = {at_m: np.full(len(t_s), _OPEN_OHM) for at_m in self._track.joints_m}
        for fault, index, when in at_work(self._faults, "joint-failed", self._section_ids, t_s):
            if (at_m := struck_m(self._track, self._track.sections[index], "joint-failed")) is not None:
                insulated[at_m][when] = fault.amount or _FAILED_JOINT_OHM
        joints: list[tuple[float, Reals]] = list(insulated.items())
        joints += [
            (self._bonds_m[index], np.where(when, fault.amount or 0.5, 0.0))
            for fault, index, when in at_work(self._faults, "bad-bond", self._section_ids, t_s)
        ]
        for _, index, when in at_work(self._faults, "broken-rail", self._section_ids, t_s):
            # Current goes round a break through the earth, which costs about twice the surge impedance.
            surge_ohm = np.sqrt(
                np.abs(rail).mean() / ballast_s_per_m[:, self._stretches_m.searchsorted(self._bonds_m[index])]
            )
            joints.append((self._bonds_m[index], when * 2 * surge_ohm))
        return joints

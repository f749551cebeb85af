"""A scenario's trains, placed on a site."""

from typing import NamedTuple

import numpy as np

from controller.site.model import Site, Track
from hardware.errors import InputError
from sim.plant.consists import axles
from sim.plant.driving import Journey, journey
from sim.plant.scenario import MAX_DURATION_S, Scenario
from sim.plant.sidings import Turnout, joining, leaving, switch_named
from sim.plant.solver import Reals
from sim.plant.truth import Truth

_CLEAR_OF_SITE_M = 60.0
_SETTLING_S = 12.0
_AWAY_M = 1e5
_FADING_S = 16.0


class SimTrain(NamedTuple):
    track: Track
    direction: int
    journey: Journey
    behind_m: Reals
    axle_ohm: Reals
    turnouts: tuple[Turnout, ...] = ()

    def main_m(self, t_s: Reals) -> tuple[Reals, Reals]:
        """Its axles are on this track's rails only between these, and otherwise in a siding."""
        ends_m = [np.full(len(t_s), -np.inf), np.full(len(t_s), np.inf)]
        for turnout in self.turnouts:
            ends_m[turnout.way > 0][(t_s >= turnout.from_s) & (t_s < turnout.until_s)] = turnout.joint_m
        return ends_m[0], ends_m[1]

    def axles_m(self, t_s: Reals) -> Reals:
        """By moment and axle."""
        return np.asarray(self.direction * (self.journey.at(t_s)[0][:, None] - self.behind_m))

    def truth(self, t_s: Reals) -> Truth:
        """Of the part that is not in a siding. With none, it is put far away on that side of the road."""
        at_m, speed_mps = self.journey.at(t_s)
        way = self.direction
        head_m, tail_m = way * at_m, way * (at_m - self.behind_m[-1])
        if self.turnouts:
            low_m, high_m = self.main_m(t_s)
            gone = (np.maximum(head_m, tail_m) < low_m) | (np.minimum(head_m, tail_m) > high_m)
            ends_m = np.clip((head_m, tail_m), low_m, high_m)
            head_m, tail_m = np.where(gone, np.copysign(_AWAY_M, ends_m), ends_m)
        return Truth(self.track.id, t_s, head_m, tail_m, way * speed_mps)

    def done_s(self) -> float:
        """When it has left the site, or has come to its final stand."""
        end = self.journey
        if self.turnouts and self.turnouts[-1].until_s == np.inf:
            return self.turnouts[-1].over_s[1] + _FADING_S
        if not end.speed_mps:
            return end.t_s
        t_s = np.arange(0, min(end.t_s + (abs(end.at_m) + 25_000) / abs(end.speed_mps), MAX_DURATION_S), 1.0)
        low_m, high_m = self.truth(t_s).extent_m()
        sections = self.track.sections
        inside = (high_m > sections[0].from_m - _CLEAR_OF_SITE_M) & (low_m < sections[-1].to_m + _CLEAR_OF_SITE_M)
        return float(t_s[inside].max(initial=0.0))


def place_trains(site: Site, scenario: Scenario, rng: np.random.Generator) -> list[SimTrain]:
    trains = []
    for index, plan in enumerate(scenario.trains):
        track = next(track for track in site.tracks if plan.track in (None, track.id))
        boundary_m = track.sections[0].from_m if plan.direction > 0 else -track.sections[-1].to_m
        behind_m, axle_ohm = axles(plan, rng)
        try:
            enters, leaves = (switch_named(track, key, getattr(plan, key)) for key in ("joins_by", "leaves_by"))
            boundary_m = enters.at_m * plan.direction if enters else boundary_m
            driven = journey(plan, boundary_m, site.trains_on(track, -plan.direction))
            moving = track, driven, plan.direction, float(behind_m[-1])
            turnouts = [find(switch, *moving) for find, switch in ((joining, enters), (leaving, leaves)) if switch]
        except InputError as error:
            raise InputError(f"trains[{index}]: {error}") from error
        trains.append(SimTrain(track, plan.direction, driven, behind_m, axle_ohm, tuple(turnouts)))
    return trains


def duration_s(scenario: Scenario, trains: list[SimTrain]) -> float:
    """As given, or until the trains have gone and the faults, obstacles and restarts that end have ended."""
    ends_s = [train.done_s() for train in trains]
    spells_s = [(fault.at_s, fault.for_s) for fault in scenario.faults]
    spells_s += [(obstacle.at_s, obstacle.for_s) for obstacle in scenario.obstacles]
    spells_s += [(restart.at_s, restart.down_s) for restart in scenario.restarts]
    ends_s += [at_s + (for_s + 10) * (for_s < MAX_DURATION_S) for at_s, for_s in spells_s]
    return scenario.duration_s or min(max(ends_s, default=20.0) + _SETTLING_S, MAX_DURATION_S)

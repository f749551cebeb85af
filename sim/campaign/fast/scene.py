"""All that is true in a story, worked out beforehand ten times a second: trains, conducting axles and relays."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from controller.site.model import Site, Track
from hardware.errors import InputError
from sim.plant.relays import SimRelays
from sim.plant.scenario import FaultKind, Scenario
from sim.plant.sidings import contact
from sim.plant.solver import Reals
from sim.plant.timeline import Mask, at_work, on_dirt
from sim.plant.trains import SimTrain, duration_s, place_trains
from sim.plant.truth import STEP_S

_PLAYED = ("lost-shunt", "link-silent", "broken-rail", "relay-")
_FAR_M = 1e6
_LONGEST_S = 20_000.0


class Piece(NamedTuple):
    """The outermost conducting axles of one train on one stretch of rail, by frame. NaN where there are none."""

    body: int
    """The train's index; obstacles come after the trains."""
    low_m: Reals
    high_m: Reals


class Scene:
    def __init__(self, site: Site, scenario: Scenario) -> None:
        # Drawn in the order that `World` draws, so that `crossing-sim run` has the same trains and relays.
        rngs = np.random.default_rng(scenario.seed).spawn(1 + 3 * len(site.tracks))
        self.site, self.scenario, self.track = site, scenario, _only_track(site, scenario)
        self.trains = place_trains(site, scenario, rngs[0])
        if (until_s := duration_s(scenario, self.trains)) > _LONGEST_S:
            raise InputError(f"duration_s: {until_s:.0f} s is too long; give at most {_LONGEST_S:.0f}")
        self.t_s: Reals = np.arange(0, until_s + STEP_S, STEP_S)
        self.truths = [train.truth(self.t_s) for train in self.trains]
        self._relays = SimRelays(self.track, site.relays, scenario.faults, rngs[2 + 3 * site.tracks.index(self.track)])
        self.pieces: list[Piece] = []
        self.shunts: list[Mask] = []
        """For each train and then each obstacle: the relays that it shunts, by frame and section."""
        for body, train in enumerate(self.trains):
            self._add_train(body, train)
        for wire in scenario.obstacles_on(site, self.track.id):
            at_m = np.where((self.t_s >= wire.at_s) & (self.t_s < wire.at_s + wire.for_s), wire.at_m, np.nan)
            self.pieces.append(Piece(len(self.shunts), at_m, at_m))
            self.shunts.append(self._reached(self.pieces[-1]))
        self.shunted: Mask = np.zeros((len(self.t_s), len(self.track.sections)), dtype=bool)
        for own in self.shunts:
            self.shunted |= own
        self.down: Mask = self._relays.states(self.t_s, self.shunted) != "1"
        self.sidings: Mask = np.zeros_like(self.down)
        """By frame and section: whether a switch there may lie for its siding."""
        turnouts = [turnout for train in self.trains for turnout in train.turnouts]
        for switch in self.track.switches:
            thrown = contact(switch.id, turnouts, scenario.faults, self.t_s) == "1"
            self.sidings[:, self.track.section_of(switch)] |= thrown | (not site.has_contact(switch))
        self.heard: Mask = np.ones(len(self.t_s), dtype=bool)
        """Whether each frame reaches a running controller."""
        for _, _, when in at_work(scenario.faults, "link-silent", [unit.id for unit in site.units], self.t_s):
            self.heard &= ~when
        for restart in scenario.restarts:
            self.heard &= (self.t_s + site.timers.link_s < restart.at_s) | (self.t_s >= restart.back_s)

    def faulty(self, *kinds: FaultKind) -> Mask:
        """By frame and section."""
        found, ids = np.zeros_like(self.down), [section.id for section in self.track.sections]
        for kind in kinds:
            for _, index, when in at_work(self.scenario.faults, kind, ids, self.t_s):
                found[:, index] |= when
        return found

    def _stretches(self) -> Iterator[tuple[float, float, Mask]]:
        """The rail between one edge of dirt and the next, and when it conducts."""
        faults = self.scenario.faults
        edges_m = sorted({-_FAR_M, _FAR_M, *(at_m for fault in faults for at_m in fault.between_m or ())})
        for low_m, high_m in pairwise(edges_m):
            clean = ~on_dirt(faults, self.track.id, self.t_s, np.full(len(self.t_s), (low_m + high_m) / 2))
            if clean.any():
                yield low_m, high_m, clean

    def _add_train(self, body: int, train: SimTrain) -> None:
        relays, head_m = self._relays, train.direction * train.journey.at(self.t_s)[0]
        lowest_m, highest_m = train.main_m(self.t_s)
        offsets_m = np.sort(-train.direction * train.behind_m)
        widest_m = np.diff(offsets_m).max(initial=0)
        shunts = np.zeros((len(self.t_s), len(relays.from_m)), dtype=bool)

        def within(low_m: float, high_m: float, clean: Mask) -> Piece:
            first = offsets_m.searchsorted(np.maximum(low_m, lowest_m) - head_m)
            end = offsets_m.searchsorted(np.minimum(high_m, highest_m) - head_m, "right")
            from_m = np.where(clean & (first < end), head_m, np.nan)
            return Piece(body, from_m + offsets_m.take(first, mode="clip"), from_m + offsets_m[end - 1])

        for low_m, high_m, clean in self._stretches():
            self.pieces.append(within(low_m, high_m, clean))
            reached = self._reached(self.pieces[-1])
            # A very short section can lie between two axles.
            for k in np.flatnonzero(relays.to_m - relays.from_m < widest_m):
                reached[:, k] &= ~np.isnan(within(relays.from_m[k], relays.to_m[k], clean).low_m)
            shunts |= reached
        self.shunts.append(shunts)

    def _reached(self, piece: Piece) -> Mask:
        relays = self._relays
        return np.asarray((piece.high_m[:, None] >= relays.from_m) & (piece.low_m[:, None] <= relays.to_m))


def _only_track(site: Site, scenario: Scenario) -> Track:
    for index, fault in enumerate(scenario.faults):
        if not fault.kind.startswith(_PLAYED):
            raise InputError(f"faults[{index}]: the fast campaign cannot play {fault.kind}; use `crossing-sim run`")
    named = [train.track for train in scenario.trains] + [wire.track for wire in scenario.obstacles]
    names = {name or site.tracks[0].id for name in named}
    if len(names) > 1:
        raise InputError("the fast campaign plays one track; keep to one, or use `crossing-sim run`")
    return next(track for track in site.tracks if track.id in names or not names)


def sets_of(sections: Mask) -> list[frozenset[int]]:
    """For each row, its true columns. Equal neighbours are one object."""
    firsts = [0, *(np.flatnonzero((sections[1:] != sections[:-1]).any(axis=1)) + 1).tolist()]
    found: list[frozenset[int]] = []
    for row, (first, end) in zip(sections[firsts].tolist(), pairwise([*firsts, len(sections)]), strict=True):
        found += [frozenset(k for k, on in enumerate(row) if on)] * (end - first)
    return found

"""Everything that is learned from one track's probes. The relays work on without it."""

import math
from collections import deque
from collections.abc import Mapping, Set
from typing import NamedTuple

import numpy as np

from controller.circuit.layout import Layout
from controller.circuit.network import Shunt
from controller.faults import Fault, Finding
from controller.sensing.bodies import Bodies, Body
from controller.sensing.calibration import Calibration
from controller.sensing.fitting import Evidence, Obstacle
from controller.sensing.geometry import TOGETHER_M, Geometry
from controller.sensing.inlet import Inlets
from controller.sensing.inversion import FIRST_SHUNT_OHM
from controller.sensing.landmarks import Dips, Joints
from controller.sensing.locator import Locator, Sighting
from controller.sensing.probes import ProbeWatch, Readings
from controller.sensing.reckoning import reckonings
from controller.sensing.views import Views
from controller.site.model import Site
from controller.vital.plan import Plan
from controller.vital.proof import Fix

_FIRST_FIT_S = 0.8
_BUSY_EVERY_S = 0.48
_CLEAR_EVERY_S = 0.98
_UNDER_TRAIN_M = 10.0
_SAME_SCAN_S = 0.09
_EARLIER_S = 0.35
_STUCK_DOWN_S = 10.0
# A train may stand just outside the boundary, holding the outer relay down from where no probe can place it.
_OUTER_STUCK_DOWN_S = 120.0


class Sensed(NamedTuple):
    """What one frame's readings show."""

    sightings: tuple[Sighting, ...] = ()
    shunted: frozenset[int] = frozenset()
    """Sections that may hold a train though their relays are up (R7)."""
    certain: frozenset[int] = frozenset()
    """Those of them that certainly do."""
    empty: frozenset[int] = frozenset()
    """Sections whose relays are down, and which the probes have shown to be empty throughout."""
    came_s: Mapping[int, float] = {}
    """By side, for a train that has just entered: when it had yet to come as far as it now shows."""


class Estimator:
    def __init__(self, site: Site, plan: Plan, layout: Layout, geometry: Geometry) -> None:
        self._layout, self._geometry, self._pick_up_s = layout, geometry, site.relays.pick_up_s
        self.watch = ProbeWatch(layout, site.timers.probe_silent_s)
        self.calibration = Calibration(layout)
        self._bodies = Bodies(geometry, plan.switches)
        trusts_gain = site.trains.accept_unchecked_gain
        reckoned = {} if trusts_gain else reckonings(plan, layout, geometry)
        self._reckonings = set(reckoned.values())
        self._views = views = Views(geometry, self.calibration, self.watch, self._bodies)
        self._locator = Locator(geometry, self.calibration, views, self._bodies, reckoned, trusts_gain=trusts_gain)
        self._joints = Joints(layout, self.watch, site.relays, geometry.top_speed_mps)
        self._dips = Dips(layout, self.watch, site.relays)
        self._inlets = Inlets(geometry, self.calibration, self.watch, trusts_gain=trusts_gain)
        self._earlier = deque[tuple[float, Readings]](maxlen=3)
        self._fitted_s: float | None = None
        self._t_s = 0.0
        self._measuring = False

    def measure(
        self, t_s: float, readings: Readings, down: Set[int], sidings: Set[int] = frozenset(), *, borrow: bool = False
    ) -> Sensed:
        """In the sections `sidings`, a train that comes or goes need not have crossed the boundary.

        With `borrow`, an entering train is bounded by the last readings. The caller must see that borne out.
        """
        readings, self._t_s = self.watch.accept(t_s, readings), t_s
        if self._fitted_s is None:
            self._fitted_s = t_s + _FIRST_FIT_S - _BUSY_EVERY_S
        earlier = [item for item in self._earlier if t_s - item[0] < _EARLIER_S] if down else []
        if readings:
            self._earlier.appendleft((t_s, readings))
        lessons = self._joints.lessons(t_s, readings, down) + self._dips.lessons(readings, down, self.calibration.sight)
        for lesson in (lesson for lesson in lessons if lesson.section not in sidings):
            self.calibration.teach(*lesson)
        self.calibration.insulation.review(readings, down, self.calibration.sight)
        for reckoning in self._reckonings:
            reckoning.scan(t_s, down)
        self._bodies.note_vacant(t_s, down)
        if not (down or self._bodies.all):
            self._inlets.review(t_s, readings, frozenset())
            return Sensed()
        self._bodies.regroup(t_s, down)
        sightings = self._locator.measure(t_s, readings, earlier, borrow=borrow) if self._measuring else []
        bodies = [body for body in self._bodies.all if body.confirmed]
        shunted = frozenset(k for body in bodies for k in body.unrelayed)
        empty = frozenset(k for body in bodies if self._is_phantom(body) for k in range(body.first, body.last + 1))
        came_s = self._inlets.review(t_s, readings, shunted.union(down))
        for side in came_s if self._measuring else ():
            if not any(self._is_entering(seen.fix, side) for seen in sightings):
                sightings += [Sighting(fix, FIRST_SHUNT_OHM, 0) for fix in self._inlets.witnessed(t_s, side, readings)]
        sightings = [Sighting(self._inlets.completed(t_s, fix), ohm, count) for fix, ohm, count in sightings]
        return Sensed(tuple(sightings), shunted, frozenset(self._bodies.certain), empty, came_s)

    def _is_entering(self, fix: Fix, side: int) -> bool:
        geometry = self._geometry
        exit_m = geometry.exit_m(geometry.outer(side), -side) + geometry.overlap_m
        return fix.facing == -side and fix.at_m * fix.facing < exit_m

    def _is_phantom(self, body: Body) -> bool:
        """A real train that loses its shunt also leaves empty sections behind dropped relays, but not for long."""
        if body.empty_s is None or body.ever_shunted or self._t_s - body.empty_s[1] > 1:
            return False
        return body.empty_s[0] - body.born_s < _EARLIER_S or self._t_s - body.empty_s[0] > self._pick_up_s + 0.5

    def due(self, t_s: float) -> bool:
        """Whether it is time to call `fit`."""
        calibration = self.calibration
        busy = self._bodies.all or calibration.doubts.misfit_probes or not calibration.ready
        waited_s = 0.0 if self._fitted_s is None else t_s - self._fitted_s
        return calibration.inquiring or waited_s >= (_BUSY_EVERY_S if busy else _CLEAR_EVERY_S)

    def fit(self, t_s: float, leaving: Set[int]) -> None:
        """Go on calibrating, and look for a train that only the probes can see. Those in `leaving` have passed."""
        calibration = self.calibration
        if calibration.inquiring:
            calibration.inquire()
            return
        self.watch.review(t_s)
        since_s = 0.0 if self._fitted_s is None else t_s - self._fitted_s
        placed = self._bodies.are_placed(leaving)
        calibration.update(t_s, self._evidence(t_s, since_s), self.watch.faults, placed=placed)
        self._fitted_s, self._measuring = t_s, True
        for beat in calibration.beats:
            self.watch.allow_for_beat(beat.channels, beat.noise)
        readings = {channel: self.watch.channels[channel].ohm for channel in self.watch.recent(t_s, _SAME_SCAN_S)}
        if edge := self._locator.hidden_shunt(t_s, readings):
            calibration.drop_inquiry()
            self._bodies.add(t_s, edge)

    def _evidence(self, t_s: float, since_s: float) -> Evidence:
        present = [body for body in self._bodies.all if not body.contradicted]
        covered = {probe for body in present for probe in self._covered(t_s, body)}
        recent = self.watch.recent(t_s, min(max(since_s, _FIRST_FIT_S * (not self._measuring)), 1.0) - 0.01)
        channels = [c for c in recent if self._layout.channels[c].probe not in covered]
        health = [self.watch.channels[c] for c in channels]
        return Evidence(
            channels,
            np.array([h.ohm for h in health], dtype=complex),
            np.array([h.noise for h in health]),
            np.array([t_s - h.at_s for h in health if h.at_s is not None]),
            [obstacle for body in present for obstacle in self._obstacles(t_s, body)],
        )

    def _obstacles(self, t_s: float, body: Body) -> list[Obstacle]:
        """A short train shows the same axles from both ends, and its two ends must not count them twice."""
        ends = [self._views.obstacle(t_s, body, facing) for facing in (-1, 1)]
        length_m = abs(ends[1].shunt.at_m - ends[0].shunt.at_m)

        def shared(ohm: float, rail_ohm_per_m: float) -> float:
            return ohm * (1 + ohm / (ohm + rail_ohm_per_m * length_m)) if ohm > 0 else 0.0

        slowest, fastest = self._layout.rail_modulus[0], self._layout.rail_modulus[-1]
        return [
            end._replace(shunt=Shunt(at_m, shared(coded_ohm, slowest), shared(tonal_ohm, fastest)))
            for end in ends
            for at_m, coded_ohm, tonal_ohm in [end.shunt]
        ]

    def _covered(self, t_s: float, body: Body) -> list[int]:
        """Probes under a train, and the first ones beyond an end whose place is not known."""
        probe_m = self._layout.probe_m
        edges = []
        for facing in (-1, 1):
            guess = self._views.obstacle(t_s, body, facing)
            edge_m = guess.shunt.at_m * facing
            if body.measured(facing):
                edge_m += 3 * guess.sigma_m + _UNDER_TRAIN_M + guess.speed_mps * _BUSY_EVERY_S
            else:
                edge_m += guess.sigma_m - 1
                edge_m = min((at_m * facing for at_m in probe_m if at_m * facing > edge_m), default=math.inf)
                edge_m += TOGETHER_M
            edges.append(edge_m)
        return [probe for probe, at_m in enumerate(probe_m) if -edges[0] <= at_m <= edges[1]]

    def findings(self) -> list[Finding]:
        """Of the probes and the rails."""
        return self.watch.findings() + self.calibration.findings()

    def stuck_relays(self) -> list[Finding]:
        ids, found = self._geometry.section_ids, []
        for body in self._bodies.all:
            outer = body.first == body.last and body.first in (0, len(ids) - 1)
            if body.contradicted and self._t_s - body.born_s > (_OUTER_STUCK_DOWN_S if outer else _STUCK_DOWN_S):
                found += [Finding(Fault.RELAY_STUCK_DOWN, ids[k]) for k in range(body.first, body.last + 1)]
        return found

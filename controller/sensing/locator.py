"""Finding each end of each body, and following it from frame to frame."""

import math
from typing import NamedTuple

from controller.circuit.network import Shunt
from controller.sensing.bodies import Bodies, Body, Bound
from controller.sensing.calibration import Calibration
from controller.sensing.edge import COAST_S, VAGUE_M, Edge
from controller.sensing.geometry import CLEARANCE_M, TOGETHER_M, Geometry
from controller.sensing.inversion import FIRST_SHUNT_OHM, Inverter, Place, hidden_fall, rust_m
from controller.sensing.mirror import Mirror
from controller.sensing.odometer import Odometer, Seeming
from controller.sensing.probes import Readings
from controller.sensing.reckoning import Reckonings
from controller.sensing.relay_check import RelayCheck
from controller.sensing.views import BESIDE_M, SEARCH_EVERY_S, View, Views
from controller.sensing.wild import Frames, is_wild
from controller.vital.proof import MEMORY_S, SIGMAS, Fix

_MAX_MISSES = 5
_MAX_CONTRADICTIONS = 3
_JUMP_SIGMAS = 8.0
_EAGER_S = 2.0
_ENTERING_S = 15.0


class Sighting(NamedTuple):
    fix: Fix
    shunt_ohm: float
    fixes: int
    """How many fixes in a row, with this one, have been of the same end. With 0, it is only no further in."""


class Locator:
    def __init__(
        self,
        geometry: Geometry,
        calibration: Calibration,
        views: Views,
        bodies: Bodies,
        reckonings: Reckonings,
        *,
        trusts_gain: bool,
    ) -> None:
        self._reckonings, self._trusts_gain = reckonings, trusts_gain
        self._geometry, self._calibration, self._views, self._bodies = geometry, calibration, views, bodies
        self._check, self._joints_m = RelayCheck(geometry, calibration, bodies, views), calibration.layout.joints_m
        self._frames: Frames = ()
        """The latest first."""

    def measure(self, t_s: float, readings: Readings, earlier: Frames, *, borrow: bool = False) -> list[Sighting]:
        """A relay drops after its train has come, so a new body is looked for in the `earlier` readings too."""
        found: list[Sighting | None] = []
        self._frames, bounding = [(t_s, readings), *earlier], earlier[0][1] if borrow and earlier else readings
        for body in self._bodies.all:
            for facing in (-1, 1):
                if edge := body.edges.get(facing):
                    found.append(self._sharpen(t_s, body, edge, readings) or self._follow(t_s, body, edge, readings))
                    continue
                found.append(self._look_for(t_s, body, facing, readings, bounding))
            if seen_s := [edge.at_s for facing in (-1, 1) if (edge := body.measured(facing))]:
                body.ever_shunted = body.confirmed = True
                body.measured_s = max(seen_s)
            elif body.confirmed and not body.ever_shunted:
                self._check.cross_examine(t_s, body, readings)
        return [sighting for sighting in found if sighting]

    def hidden_shunt(self, t_s: float, readings: Readings) -> Edge | None:
        hidden = self._check.hidden_shunt(t_s, readings)
        return hidden and self._edge(t_s, *hidden)

    def _look_for(self, t_s: float, body: Body, facing: int, readings: Readings, bounding: Readings) -> Sighting | None:
        geometry, age_s, first = self._geometry, t_s - body.born_s, facing not in body.searched_s
        inward = geometry.entry_m(body.end(facing), facing) < geometry.road_edge_m(facing)
        entering = inward and body.first == body.last == geometry.outer(-facing) and age_s < _ENTERING_S
        eager = entering or (inward and age_s < _EAGER_S)
        if not (eager or (readings and t_s - body.searched_s.get(facing, t_s - 1) > SEARCH_EVERY_S)):
            return None
        body.searched_s[facing], inlet_m = t_s, self._views.inlet_m[facing] * facing
        if entering and first and inlet_m in self._joints_m:
            self._calibration.expect_shunt(Shunt(inlet_m, FIRST_SHUNT_OHM, FIRST_SHUNT_OHM))
        tries = self._frames if eager and first else self._frames[:1]
        found = next(filter(None, (self._acquire(at_s, body, facing, taken) for at_s, taken in tries)), None)
        # Earlier readings bound nothing by themselves: the head may have come out of dirt since.
        return found or (self._bound(t_s, body, facing, bounding) if entering else None)

    def _sharpen(self, t_s: float, body: Body, edge: Edge, readings: Readings) -> Sighting | None:
        """A vague edge can lag so far that it does not notice a probe which now sees the end well."""
        if edge.bias_m < VAGUE_M or t_s - body.searched_s.get(edge.facing, body.born_s) < SEARCH_EVERY_S:
            return None
        body.searched_s[edge.facing] = t_s
        return self._acquire(t_s, body, edge.facing, readings, better_than=edge)

    def _follow(self, t_s: float, body: Body, edge: Edge, readings: Readings) -> Sighting | None:
        views, facing, forward_m = self._views, edge.facing, edge.position_m(t_s)
        view = views.view(t_s, body, facing)
        clear_m = forward_m + CLEARANCE_M + 2 * min(edge.sigma_m(t_s), CLEARANCE_M)
        ahead = [(at_m, p) for at_m, p in view.probes if at_m > clear_m + (0 if p == edge.lead_probe else 3)][:2]
        ahead = [probe for probe in ahead if not views.is_broken(forward_m * facing, probe[0] * facing)]
        ahead = [probe for probe in ahead if views.reach_m(probe, facing)[0] < forward_m + SIGMAS * edge.sigma_m(t_s)]
        if (samples := views.samples(ahead, readings)) and t_s - edge.at_s <= COAST_S:
            inverter = Inverter(self._calibration, facing, samples, view.other)
            scatter_m = edge.scatter_m(t_s) + 0.5
            place = inverter.follow(edge.shunt(forward_m), scatter_m)
            # Axles that have passed one probe read there as their mirror image, but the next probe sees them nearer.
            edge.contradictions = edge.contradictions + 1 if inverter.saw_nearer else 0
            if place and edge.contradictions < _MAX_CONTRADICTIONS:
                at_m, gate_m = place.shunt.at_m * facing, _JUMP_SIGMAS * math.hypot(scatter_m, place.sigma_m)
                # A vague fix cannot overrule a relay.
                beyond_m = at_m - self._geometry.exit_m(body.end(facing), facing)
                near = abs(at_m - forward_m) < gate_m and (
                    edge.speed_mps > 0 or views.is_inside(place, ahead[0], facing)
                )
                if near and (place.bias_m < VAGUE_M or beyond_m < 2 * place.bias_m):
                    edge.follow(t_s, place, ahead[0][1])
                    if edge.inwards > 0:
                        self._doubt_leap(t_s, body, edge, ahead[0][0])
                    return self._followed(t_s, body, edge, place, View(ahead, view.other), readings)
            edge.misses += 1
        if edge.misses >= (_MAX_MISSES if edge.confirmed else 2) or t_s - edge.at_s > COAST_S:
            del body.edges[facing]
            body.lost |= {facing: edge} if edge.settled else {}
        return None

    def _followed(self, t_s: float, body: Body, edge: Edge, place: Place, view: View, readings: Readings) -> Sighting:
        """Dirt can hide a head as it passes a probe. Its mirror image then draws back as it comes on."""
        if edge.inwards < 0 or (edge.sided and not edge.draws_back):
            return self._sighting(t_s, edge, place, sided=True)
        mirror = self._mirror(edge.facing, place, view, readings)
        sided = edge.note_mirror(harmless=mirror.is_harmless())
        # The next probe may be wrong, and the road opens on a retreat, so that one's word alone will not do.
        doubted = edge.draws_back and mirror.has_room(body.end(edge.facing))
        return self._sighting(t_s, edge, place, doubted=doubted, sided=sided)

    def _acquire(
        self, t_s: float, body: Body, facing: int, readings: Readings, better_than: Edge | None = None
    ) -> Sighting | None:
        view, overlap_m = self._views.view(t_s, body, facing), self._geometry.overlap_m
        least_m, most_m = self._views.window(t_s, body, facing)
        least_m -= overlap_m
        if other := body.measured(-facing):
            behind_m = -other.position_m(t_s)
            least_m = max(least_m, behind_m - SIGMAS * other.sigma_m(t_s) - CLEARANCE_M)
            view = view._replace(probes=[probe for probe in view.probes if probe[0] > behind_m + CLEARANCE_M])
        for place, probes in self._views.search(facing, view, (least_m, most_m + overlap_m), readings):
            if better_than and (probes[0] == better_than.lead_probe or place.bias_m > better_than.bias_m / 2):
                return None
            # A search has no track to refuse a wild reading, and a loose calibration cannot refuse it either.
            if place.bias_m >= VAGUE_M and self._is_wild(t_s, body, facing, place):
                return None
            ahead = [probe for probe in view.probes if probe[1] in probes]
            mirror = self._mirror(facing, place, View(ahead, view.other), readings)
            if not mirror.has_room(body.end(facing)) or mirror.is_refused():
                body.edges[facing] = edge = self._edge(t_s, facing, place, probes[0], body)
                if earlier := better_than or body.lost.get(facing):
                    edge.succeed(earlier, place)
                return self._sighting(t_s, edge, place)
        return None

    def _bound(self, t_s: float, body: Body, facing: int, readings: Readings) -> Sighting | None:
        """A head at the boundary may not stand out from clear track. The readings still show it no further in."""
        views = self._views
        inlet_m, view = views.inlet_m[facing], views.view(t_s, body, facing)
        ahead = [p for p in view.probes if views.reach_m(p, facing)[0] <= inlet_m < p[0] - BESIDE_M / 2]
        ahead = [probe for probe in ahead[:2] if probe[0] < views.reach_m(ahead[0], facing)[1]]
        if not (samples := views.samples(ahead, readings)) or views.is_broken(inlet_m * facing, ahead[0][0] * facing):
            return None
        guess = Shunt(inlet_m * facing, FIRST_SHUNT_OHM, FIRST_SHUNT_OHM)
        if not (place := Inverter(self._calibration, facing, samples, view.other).follow(guess, VAGUE_M)):
            return None
        # As the relay drops, even one reading from well inside must reach the kernel: the head may have left dirt.
        inside = place.shunt.at_m * facing - SIGMAS * place.sigma_m > inlet_m
        if inside and t_s > body.born_s and self._is_wild(t_s, body, facing, place):
            return None
        place = place if place.shunt.at_m * facing > inlet_m else place._replace(shunt=guess)
        edge = self._edge(t_s, facing, place, ahead[0][1], body)
        body.bound = Bound(t_s, facing, place.shunt.at_m * facing)
        terminated = views.reach_m(ahead[0], facing)[0] == inlet_m and guess.at_m not in self._joints_m
        if terminated and views.is_inside(place, ahead[0], facing):
            body.edges[facing] = edge
        return self._sighting(t_s, edge, place)._replace(fixes=int(facing in body.edges))

    def _is_wild(self, t_s: float, body: Body, facing: int, place: Place) -> bool:
        """A lone reading may be the last of a train that then loses its shunt (R6), unless the boundary shows it."""
        geometry, views, (probe_m, _) = self._geometry, self._views, self._views.probes[facing][0]
        outermost = body.first == body.last == geometry.outer(-facing) and probe_m < views.inlet_m[facing] + CLEARANCE_M
        there = outermost and views.is_inlet_shunted(facing, self._frames[0][1])
        return there and is_wild(t_s, place.phasors, self._frames, geometry.top_speed_mps)

    def _edge(self, t_s: float, facing: int, place: Place, probe: int, body: Body | None = None) -> Edge:
        odometer = Odometer(t_s, trusts_gain=self._trusts_gain)
        edge = Edge(t_s, facing, place, probe, odometer, self._geometry.road_edge_m(facing))
        if body and edge.position_m(t_s) < self._views.inlet_m[facing] + BESIDE_M:
            # An image can lie at the boundary too, but not before its train has had time to reach the probe.
            furthest_m, probe_m = self._bodies.furthest_m(t_s, body, facing), self._calibration.layout.probe_m[probe]
            edge.short_of = probe if furthest_m is not None and furthest_m < probe_m * facing else None
        elif edge.inwards > 0:
            odometer.gain.doubt(t_s, probe, self._hidden_fall(edge))
        return edge

    def _hidden_fall(self, edge: Edge) -> float:
        return hidden_fall(edge.shunt(0).tonal_ohm, self._calibration.layout.feed_ohm[edge.lead_probe])

    def _doubt_leap(self, t_s: float, body: Body, edge: Edge, probe_m: float) -> None:
        """A gain that falls at a stroke, or just before a train comes, moves its head towards the probe uncounted."""
        if leap_m := edge.note_leap(self._geometry.top_speed_mps, self._bodies.furthest_m(t_s, body, edge.facing)):
            share = leap_m / max(probe_m - edge.position_m(t_s), TOGETHER_M)
            edge.odometer.gain.doubt(t_s, edge.lead_probe, min(1 + 2 * share, self._hidden_fall(edge)))

    def _sighting(
        self, t_s: float, edge: Edge, place: Place, *, doubted: bool = False, sided: bool = False
    ) -> Sighting:
        shunt_ohm, at_m, facing, odometer = edge.shunt(0).tonal_ohm, place.shunt.at_m, edge.facing, edge.odometer
        beyond_m = rust_m(shunt_ohm, place.rail_ohm_per_m) if place.rail_ohm_per_m else 0.0
        seems = Seeming(at_m * facing, place.scatter_m, edge.position_m(t_s), edge.speed_mps, edge.inwards)
        odometer.read(t_s, place.phasors, self._calibration.wetter, seems)
        # Only an end that faces the road earns records.
        unsure_s = odometer.unsure_s(t_s, forward=edge.speed_mps >= 0) if edge.inwards > 0 else 0.0
        doubts = beyond_m, MEMORY_S if doubted else unsure_s, odometer.slip_m, edge.slip_mps
        fix = Fix(t_s, at_m, facing, place.scatter_m, place.bias_m, edge.lead_probe, *doubts, may_mirror=not sided)
        if edge.inwards > 0 and (reckoning := self._reckonings.get((edge.lead_probe, facing))):
            fix = reckoning.reckoned(fix, odometer.slip, draws_back=edge.draws_back)
        return Sighting(fix, shunt_ohm, edge.fixes)

    def _mirror(self, facing: int, place: Place, view: View, readings: Readings) -> Mirror:
        # If the first probe gave no reading, the next placed the end by itself, and is no witness.
        heard = self._views.samples(view.probes[:1], readings)
        samples = self._views.samples(view.probes[1:], readings) if heard else []
        return Mirror(self._calibration, self._geometry, facing, place, view.probes, samples, view.other)

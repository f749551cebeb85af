"""Measuring shunts: which probes can see each end, and what they say of it."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from controller.circuit.network import Shunt
from controller.sensing.bodies import Bodies, Body, Bound
from controller.sensing.calibration import Calibration
from controller.sensing.edge import COAST_S, VAGUE_M, Edge
from controller.sensing.fitting import Obstacle
from controller.sensing.geometry import CLEARANCE_M, SIGHT_M, TOGETHER_M, Geometry
from controller.sensing.inversion import FIRST_SHUNT_OHM, MAX_SHUNT_OHM, Inverter, Place, Sample, rust_m
from controller.sensing.mirror import Mirror
from controller.sensing.odometer import Odometer, Seeming
from controller.sensing.probes import ProbeWatch, Readings
from controller.sensing.reckoning import Reckonings
from controller.sensing.wild import Frames, is_wild
from controller.vital.proof import MEMORY_S, SIGMAS, Fix

_MAX_MISSES = 5
_MAX_CONTRADICTIONS = 3
_JUMP_SIGMAS = 8.0
_SEARCH_EVERY_S = 0.45
_EAGER_S = 2.0
_TEST_SHUNT_OHM = 0.1
_BESIDE_M = 100.0
_ENTERING_S = 15.0
# So near to a tuned shunt, axles on either side of it resonate with it.
_RINGING_M = 12.0


class Sighting(NamedTuple):
    fix: Fix
    shunt_ohm: float
    fixes: int
    """How many fixes in a row, with this one, have been of the same end. With 0, it is only no further in."""


class View(NamedTuple):
    """The clear track ahead of an end."""

    probes: list[tuple[float, int]]
    """Trusted probes in order, each with its position in the end's coordinate."""
    other: Obstacle | None


class Locator:
    def __init__(
        self,
        geometry: Geometry,
        calibration: Calibration,
        watch: ProbeWatch,
        bodies: Bodies,
        reckonings: Reckonings,
        *,
        trusts_gain: bool,
    ) -> None:
        self._reckonings, self._trusts_gain = reckonings, trusts_gain
        self._geometry, self._calibration, self._watch, self._bodies = geometry, calibration, watch, bodies
        layout = calibration.layout
        self._channels, self._joints_m = layout.probe_channels, layout.joints_m
        self._inlet_m = {facing: -geometry.boundary_m(-facing) for facing in (-1, 1)}
        self._probes = {
            facing: sorted((at_m * facing, probe) for probe, at_m in enumerate(layout.probe_m)) for facing in (-1, 1)
        }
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
                self._cross_examine(t_s, body, readings)
        return [sighting for sighting in found if sighting]

    def _look_for(self, t_s: float, body: Body, facing: int, readings: Readings, bounding: Readings) -> Sighting | None:
        geometry, age_s, first = self._geometry, t_s - body.born_s, facing not in body.searched_s
        inward = geometry.entry_m(body.end(facing), facing) < geometry.road_edge_m(facing)
        entering = inward and body.first == body.last == geometry.outer(-facing) and age_s < _ENTERING_S
        eager = entering or (inward and age_s < _EAGER_S)
        if not (eager or (readings and t_s - body.searched_s.get(facing, t_s - 1) > _SEARCH_EVERY_S)):
            return None
        body.searched_s[facing], inlet_m = t_s, self._inlet_m[facing] * facing
        if entering and first and inlet_m in self._joints_m:
            self._calibration.expect_shunt(Shunt(inlet_m, FIRST_SHUNT_OHM, FIRST_SHUNT_OHM))
        tries = self._frames if eager and first else self._frames[:1]
        found = next(filter(None, (self._acquire(at_s, body, facing, taken) for at_s, taken in tries)), None)
        # Earlier readings bound nothing by themselves: the head may have come out of dirt since.
        return found or (self._bound(t_s, body, facing, bounding) if entering else None)

    def obstacle(self, t_s: float, body: Body, facing: int) -> Obstacle:
        """The best guess at where an end is."""
        if edge := body.measured(facing):
            return Obstacle(edge.shunt(edge.position_m(t_s)), edge.sigma_m(t_s), abs(edge.speed_mps))
        least_m, most_m = self._window(t_s, body, facing)
        other = body.measured(-facing)
        shunt = other.shunt(0) if other else Shunt(0, FIRST_SHUNT_OHM, FIRST_SHUNT_OHM)
        middle = shunt._replace(at_m=(least_m + most_m) / 2 * facing)
        return Obstacle(middle, (most_m - least_m) / 2, self._geometry.top_speed_mps)

    def _window(self, t_s: float, body: Body, facing: int) -> tuple[float, float]:
        """Where an unmeasured end should be: in its outermost section, if that section's relay says so."""
        geometry, section = self._geometry, body.end(facing)
        most_m = geometry.exit_m(section, facing)
        least_m = geometry.entry_m(body.end(-facing) if section in body.unrelayed else section, facing)
        if other := body.measured(-facing):
            least_m = max(least_m, -other.position_m(t_s))
        if (bound := body.bound) and t_s - bound.t_s < 2 * _SEARCH_EVERY_S:
            least_m, most_m = (least_m, bound.at_m) if bound.facing == facing else (-bound.at_m, most_m)
        return min(least_m, most_m), most_m

    def _neighbour(self, t_s: float, bodies: Sequence[Body], from_m: float, facing: int) -> tuple[Body, float] | None:
        """The next body beyond a position, and the nearest that it could be."""
        found = None
        for body in bodies:
            low_m, high_m = self._bodies.extent_m(t_s, body)
            if not body.contradicted and facing * (low_m + high_m) / 2 > from_m:
                near_m = low_m if facing > 0 else -high_m
                if found is None or near_m < found[1]:
                    found = (body, near_m)
        return found

    def _view_from(self, t_s: float, bodies: Sequence[Body], from_m: float, facing: int) -> View:
        probes, other = self._probes[facing], None
        if bodies and (neighbour := self._neighbour(t_s, bodies, from_m, facing)):
            body, near_m = neighbour
            other = self.obstacle(t_s, body, -facing)
            # The last probe before the next train, and any beside it, sees as much of that one as of this.
            probes = [probe for probe in probes if probe[0] < near_m]
            if probes and near_m < self._reach_m(last := probes[-1], facing)[1]:
                from_m = max(last[0] - TOGETHER_M, self._reach_m(last, facing)[0])
                probes = [probe for probe in probes if probe[0] < from_m]
        elif probes[-1][0] >= self._geometry.boundary_m(facing):
            # The last probe of all looks out on line that nobody knows.
            probes = probes[:-1]
        wrong = self._calibration.doubts.wrong
        return View([probe for probe in probes if probe[1] not in wrong], other)

    def _reach_m(self, probe: tuple[float, int], facing: int) -> tuple[float, float]:
        """From the joint behind a probe to the one beyond it, in the end's coordinate."""
        behind_m, beyond_m = self._calibration.layout.probe_reach_m[probe[1]][::facing]
        return behind_m * facing, beyond_m * facing

    def _view(self, t_s: float, body: Body, facing: int) -> View:
        others = [other for other in self._bodies.all if other is not body]
        middle_m = facing * sum(self._bodies.extent_m(t_s, body)) / 2 if others else 0.0
        return self._view_from(t_s, others, middle_m, facing)

    def _samples(self, probes: Sequence[tuple[float, int]], readings: Readings) -> list[Sample]:
        health = self._watch.channels
        channels = (channel for _, probe in probes for channel in self._channels[probe])
        return [Sample(c, readings[c], health[c].noise) for c in channels if c in readings]

    def _sharpen(self, t_s: float, body: Body, edge: Edge, readings: Readings) -> Sighting | None:
        """A vague edge can lag so far that it does not notice a probe which now sees the end well."""
        if edge.bias_m < VAGUE_M or t_s - body.searched_s.get(edge.facing, body.born_s) < _SEARCH_EVERY_S:
            return None
        body.searched_s[edge.facing] = t_s
        return self._acquire(t_s, body, edge.facing, readings, better_than=edge)

    def _follow(self, t_s: float, body: Body, edge: Edge, readings: Readings) -> Sighting | None:
        view, facing, forward_m = self._view(t_s, body, edge.facing), edge.facing, edge.position_m(t_s)
        clear_m = forward_m + CLEARANCE_M + 2 * min(edge.sigma_m(t_s), CLEARANCE_M)
        ahead = [(at_m, p) for at_m, p in view.probes if at_m > clear_m + (0 if p == edge.lead_probe else 3)][:2]
        ahead = [probe for probe in ahead if not self._is_broken(forward_m * facing, probe[0] * facing)]
        ahead = [probe for probe in ahead if self._reach_m(probe, facing)[0] < forward_m + SIGMAS * edge.sigma_m(t_s)]
        if (samples := self._samples(ahead, readings)) and t_s - edge.at_s <= COAST_S:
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
                    edge.speed_mps > 0 or self._is_inside(place, ahead[0], facing)
                )
                if near and (place.bias_m < VAGUE_M or beyond_m < 2 * place.bias_m):
                    edge.follow(t_s, place, ahead[0][1])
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
        view, overlap_m = self._view(t_s, body, facing), self._geometry.overlap_m
        least_m, most_m = self._window(t_s, body, facing)
        least_m -= overlap_m
        if other := body.measured(-facing):
            behind_m = -other.position_m(t_s)
            least_m = max(least_m, behind_m - SIGMAS * other.sigma_m(t_s) - CLEARANCE_M)
            view = view._replace(probes=[probe for probe in view.probes if probe[0] > behind_m + CLEARANCE_M])
        for place, probes in self._search(facing, view, (least_m, most_m + overlap_m), readings):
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
        inlet_m, view = self._inlet_m[facing], self._view(t_s, body, facing)
        ahead = [p for p in view.probes if self._reach_m(p, facing)[0] <= inlet_m < p[0] - _BESIDE_M / 2]
        ahead = [probe for probe in ahead[:2] if probe[0] < self._reach_m(ahead[0], facing)[1]]
        if not (samples := self._samples(ahead, readings)) or self._is_broken(inlet_m * facing, ahead[0][0] * facing):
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
        terminated = self._reach_m(ahead[0], facing)[0] == inlet_m and guess.at_m not in self._joints_m
        if terminated and self._is_inside(place, ahead[0], facing):
            body.edges[facing] = edge
        return self._sighting(t_s, edge, place)._replace(fixes=int(facing in body.edges))

    def _is_wild(self, t_s: float, body: Body, facing: int, place: Place) -> bool:
        """A lone reading may be the last of a train that then loses its shunt (R6), unless the boundary shows it."""
        geometry, (probe_m, _) = self._geometry, self._probes[facing][0]
        outermost = body.first == body.last == geometry.outer(-facing) and probe_m < self._inlet_m[facing] + CLEARANCE_M
        there = outermost and self._is_inlet_shunted(facing, self._frames[0][1])
        return there and is_wild(t_s, place.phasors, self._frames, geometry.top_speed_mps)

    def _edge(self, t_s: float, facing: int, place: Place, probe: int, body: Body | None = None) -> Edge:
        odometer = Odometer(t_s, trusts_gain=self._trusts_gain)
        edge = Edge(t_s, facing, place, probe, odometer, self._geometry.road_edge_m(facing))
        if body and edge.position_m(t_s) < self._inlet_m[facing] + _BESIDE_M:
            # An image can lie at the boundary too, but not before its train has had time to reach the probe.
            edge.sided = self._bodies.cannot_have_reached(t_s, body, facing, self._calibration.layout.probe_m[probe])
        return edge

    def _sighting(
        self, t_s: float, edge: Edge, place: Place, *, doubted: bool = False, sided: bool = False
    ) -> Sighting:
        shunt_ohm, at_m, facing, odometer = edge.shunt(0).tonal_ohm, place.shunt.at_m, edge.facing, edge.odometer
        beyond_m = rust_m(shunt_ohm, place.rail_ohm_per_m) if place.rail_ohm_per_m else 0.0
        seems = Seeming(at_m * facing, place.scatter_m, edge.position_m(t_s), edge.speed_mps, edge.inwards)
        odometer.read(t_s, place.phasors, self._calibration.wetter, seems)
        # Only an end that faces the road earns records.
        unsure_s = odometer.unsure_s(t_s, forward=edge.speed_mps >= 0) if edge.inwards > 0 else 0.0
        doubts = beyond_m, MEMORY_S if doubted else unsure_s, odometer.slip_m, odometer.slip_mps
        fix = Fix(t_s, at_m, facing, place.scatter_m, place.bias_m, edge.lead_probe, *doubts, may_mirror=not sided)
        if edge.inwards > 0 and (reckoning := self._reckonings.get((edge.lead_probe, facing))):
            fix = reckoning.reckoned(fix, odometer.slip, draws_back=edge.draws_back)
        return Sighting(fix, shunt_ohm, edge.fixes)

    def _is_inside(self, place: Place, probe: tuple[float, int], facing: int) -> bool:
        """A terminating shunt reads as a train that stands on it, whatever is beyond."""
        behind_m = self._reach_m(probe, facing)[0]
        least_m = max(_RINGING_M, SIGMAS * place.scatter_m)
        return behind_m * facing in self._joints_m or place.shunt.at_m * facing - behind_m > least_m

    def _mirror(self, facing: int, place: Place, view: View, readings: Readings) -> Mirror:
        samples = self._samples(view.probes[1:], readings)
        return Mirror(self._calibration, self._geometry, facing, place, view.probes, samples, view.other)

    def _search(
        self, facing: int, view: View, window: tuple[float, float], readings: Readings
    ) -> Iterator[tuple[Place, list[int]]]:
        """Places within the window, foremost first, each with the probes that gave it."""
        for index in reversed(range(len(view.probes))):
            probe_m = view.probes[index][0]
            # A span runs a little past the probe behind it, which cannot measure an end so close.
            least_m = max(window[0], view.probes[index - 1][0] - 30 if index else window[0])
            behind_m, beyond_m = self._reach_m(view.probes[index], facing)
            least_m, most_m = max(least_m, behind_m - self._geometry.overlap_m), min(window[1], probe_m - CLEARANCE_M)
            ahead = [probe for probe in view.probes[index : index + 2] if probe[0] < beyond_m]
            if least_m < most_m and (samples := self._samples(ahead, readings)):
                inverter = Inverter(self._calibration, facing, samples, view.other)
                place = inverter.search(least_m * facing, most_m * facing)
                clear = place and probe_m - place.shunt.at_m * facing > CLEARANCE_M + SIGMAS * min(place.sigma_m, 15)
                clear = place and clear and self._is_inside(place, ahead[0], facing)
                if place and clear and not self._is_broken(place.shunt.at_m, probe_m * facing):
                    yield place, [probe[1] for probe in ahead if self._samples([probe], readings)]

    def _is_broken(self, from_m: float, to_m: float) -> bool:
        """Nobody knows where in its section a break is, so nothing is measured across that section."""
        broken = self._calibration.broken
        return bool(broken) and not broken.isdisjoint(self._geometry.sections_in(*sorted((from_m, to_m))))

    def hidden_shunt(self, t_s: float, readings: Readings) -> Edge | None:
        """R7: an end that no known body accounts for, and that the probes agree on."""
        geometry, misfits, bodies = self._geometry, self._calibration.doubts.doubted_probes, self._bodies.all
        inlets = {facing: self._is_inlet_shunted(facing, readings) for facing in (1, -1)}
        if not (misfits or any(inlets.values())):
            return None
        extents = sorted(self._bodies.extent_m(t_s, body) for body in bodies if not body.contradicted)
        edges = [geometry.bounds_m[0], *(edge for extent in extents for edge in extent), geometry.bounds_m[-1]]
        found = []
        for gap in zip(edges[::2], edges[1::2], strict=True):
            for facing in (1, -1):
                least_m, most_m = (edge * facing for edge in gap[::facing])
                # A slow train that comes in unannounced can be learned as track before any probe misfits.
                entering = least_m <= self._inlet_m[facing] and inlets[facing]
                if not (misfits or entering):
                    continue
                view, edge_m = self._view_from(t_s, bodies, least_m, facing), self._inlet_m[facing]
                span_m = next((at_m for at_m, _ in self._probes[facing] if at_m > edge_m), most_m)
                window = least_m + 10, most_m - 10 if misfits else min(most_m - 10, span_m)
                for place, probes in self._search(facing, view, window, readings):
                    # Behind the outermost span lies unknown line, so no probe there can be seen to misfit.
                    outermost = (forward_m := place.shunt.at_m * facing) <= span_m
                    misfit = misfits.intersection(probes) and (len(misfits) > 1 or outermost)
                    inside = entering and outermost and forward_m - SIGMAS * place.sigma_m > edge_m + VAGUE_M
                    if len(probes) > 1 and (misfit or inside):
                        found.append(self._edge(t_s, facing, place, probes[0]))
                        break
        # The end that faces the road matters most.
        return min(found, key=lambda edge: edge.position_m(t_s) > geometry.road_edge_m(edge.facing), default=None)

    def _is_inlet_shunted(self, facing: int, readings: Readings) -> bool:
        """Whether the outermost probe reads no more than it would with a train beside it."""
        layout, sight = self._calibration.layout, self._calibration.sight
        samples = self._samples(self._probes[facing][:1], readings)
        return bool(samples) and all(
            abs(sight.rail_ohm(channel, ohm))
            < MAX_SHUNT_OHM + _BESIDE_M * layout.rail_modulus[layout.channels[channel].frequency]
            for channel, ohm, _ in samples
        )

    def _cross_examine(self, t_s: float, body: Body, readings: Readings) -> None:
        """Ask the probes whether there is anything in a body's sections."""
        others = [other for other in self._bodies.all if other is not body]
        bounds_m = self._geometry.bounds_m
        low_m, high_m = bounds_m[body.first] + 0.5, bounds_m[body.last + 1] - 0.5
        count = 2 * (body.last - body.first + 1)
        answers = [
            self._is_empty(t_s, others, low_m + (high_m - low_m) * k / count, readings) for k in range(count + 1)
        ]
        if all(answers):
            body.empty_s, body.shunt_frames = (body.empty_s[0] if body.empty_s else t_s, t_s), 0
        elif False in answers:
            body.shunt_frames += 1
            body.ever_shunted = body.shunt_frames >= _MAX_MISSES

    def _is_empty(self, t_s: float, others: Sequence[Body], at_m: float, readings: Readings) -> bool | None:
        """None if no probe would notice a train at this place."""
        sight, votes = self._calibration.sound_sight(), []
        test = Shunt(at_m, _TEST_SHUNT_OHM, _TEST_SHUNT_OHM)
        for facing in (-1, 1):
            ahead, behind = (self._neighbour(t_s, others, at_m * way, way) for way in (facing, -facing))
            usable = (
                p for p in self._probes[facing] if p[0] > at_m * facing and p[1] not in self._calibration.doubts.wrong
            )
            probe = next(usable, None)
            if probe is None or (ahead and ahead[1] < probe[0] + CLEARANCE_M):
                continue
            # Over open line, the calibration can have learned a distant train as track while it came.
            far = probe[0] - at_m * facing > SIGHT_M and self._reach_m(probe, facing)[0] < self._inlet_m[facing]
            other = ahead and self.obstacle(t_s, ahead[0], -facing)
            beyond = behind and self.obstacle(t_s, behind[0], facing)
            for channel, ohm, _ in self._samples([probe], readings):
                clear = sight.expect(channel, facing, beyond and beyond.shunt, other and other.shunt)
                shunted = sight.expect(channel, facing, test, other and other.shunt)
                doubt = sum(
                    abs(per_m) * obstacle.sigma_m
                    for per_m, obstacle in ((clear.per_m, beyond), (clear.other_per_m, other))
                    if obstacle
                )
                empty_ohm, full_ohm = abs(clear.rail_ohm), abs(shunted.rail_ohm)
                if full_ohm < 0.8 * empty_ohm and 4 * doubt < abs(clear.ohm - shunted.ohm):
                    empty = 2 * abs(sight.rail_ohm(channel, ohm)) > empty_ohm + full_ohm
                    votes += [] if empty and far else [empty]
        return all(votes) if votes else None

"""Which probes can see a place, given the trains on the track, and where in their sight an end could be."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from controller.circuit.network import Shunt
from controller.sensing.bodies import Bodies, Body
from controller.sensing.calibration import Calibration
from controller.sensing.fitting import Obstacle
from controller.sensing.geometry import CLEARANCE_M, TOGETHER_M, Geometry
from controller.sensing.inversion import FIRST_SHUNT_OHM, MAX_SHUNT_OHM, Inverter, Place, Sample
from controller.sensing.probes import ProbeWatch, Readings
from controller.vital.proof import SIGMAS

SEARCH_EVERY_S = 0.45
BESIDE_M = 100.0
# So near to a tuned shunt, axles on either side of it resonate with it.
_RINGING_M = 12.0


class View(NamedTuple):
    """The clear track ahead of an end."""

    probes: list[tuple[float, int]]
    """Trusted probes in order, each with its position in the end's coordinate."""
    other: Obstacle | None


class Views:
    def __init__(self, geometry: Geometry, calibration: Calibration, watch: ProbeWatch, bodies: Bodies) -> None:
        self._geometry, self._calibration, self._watch, self._bodies = geometry, calibration, watch, bodies
        layout = calibration.layout
        self._channels, self._joints_m = layout.probe_channels, layout.joints_m
        self.inlet_m = {facing: -geometry.boundary_m(-facing) for facing in (-1, 1)}
        """By facing, and in that end's coordinate, as are the probes."""
        self.probes = {
            facing: sorted((at_m * facing, probe) for probe, at_m in enumerate(layout.probe_m)) for facing in (-1, 1)
        }

    def obstacle(self, t_s: float, body: Body, facing: int) -> Obstacle:
        """The best guess at where an end is."""
        if edge := body.measured(facing):
            return Obstacle(edge.shunt(edge.position_m(t_s)), edge.sigma_m(t_s), abs(edge.speed_mps))
        least_m, most_m = self.window(t_s, body, facing)
        other = body.measured(-facing)
        shunt = other.shunt(0) if other else Shunt(0, FIRST_SHUNT_OHM, FIRST_SHUNT_OHM)
        middle = shunt._replace(at_m=(least_m + most_m) / 2 * facing)
        return Obstacle(middle, (most_m - least_m) / 2, self._geometry.top_speed_mps)

    def window(self, t_s: float, body: Body, facing: int) -> tuple[float, float]:
        """Where an unmeasured end should be: in its outermost section, if that section's relay says so."""
        geometry, section = self._geometry, body.end(facing)
        most_m = geometry.exit_m(section, facing)
        least_m = geometry.entry_m(body.end(-facing) if section in body.unrelayed else section, facing)
        if other := body.measured(-facing):
            least_m = max(least_m, -other.position_m(t_s))
        if (bound := body.bound) and t_s - bound.t_s < 2 * SEARCH_EVERY_S:
            least_m, most_m = (least_m, bound.at_m) if bound.facing == facing else (-bound.at_m, most_m)
        return min(least_m, most_m), most_m

    def neighbour(self, t_s: float, bodies: Sequence[Body], from_m: float, facing: int) -> tuple[Body, float] | None:
        """The next body beyond a position, and the nearest that it could be."""
        found = None
        for body in bodies:
            low_m, high_m = self._bodies.extent_m(t_s, body)
            if not body.contradicted and facing * (low_m + high_m) / 2 > from_m:
                near_m = low_m if facing > 0 else -high_m
                if found is None or near_m < found[1]:
                    found = (body, near_m)
        return found

    def view_from(self, t_s: float, bodies: Sequence[Body], from_m: float, facing: int) -> View:
        probes, other = self.probes[facing], None
        if bodies and (neighbour := self.neighbour(t_s, bodies, from_m, facing)):
            body, near_m = neighbour
            other = self.obstacle(t_s, body, -facing)
            # The last probe before the next train, and any beside it, sees as much of that one as of this.
            probes = [probe for probe in probes if probe[0] < near_m]
            if probes and near_m < self.reach_m(last := probes[-1], facing)[1]:
                from_m = max(last[0] - TOGETHER_M, self.reach_m(last, facing)[0])
                probes = [probe for probe in probes if probe[0] < from_m]
        elif probes[-1][0] >= self._geometry.boundary_m(facing):
            # The last probe of all looks out on line that nobody knows.
            probes = probes[:-1]
        wrong = self._calibration.doubts.wrong
        return View([probe for probe in probes if probe[1] not in wrong], other)

    def reach_m(self, probe: tuple[float, int], facing: int) -> tuple[float, float]:
        """From the joint behind a probe to the one beyond it, in the end's coordinate."""
        behind_m, beyond_m = self._calibration.layout.probe_reach_m[probe[1]][::facing]
        return behind_m * facing, beyond_m * facing

    def view(self, t_s: float, body: Body, facing: int) -> View:
        others = [other for other in self._bodies.all if other is not body]
        middle_m = facing * sum(self._bodies.extent_m(t_s, body)) / 2 if others else 0.0
        return self.view_from(t_s, others, middle_m, facing)

    def samples(self, probes: Sequence[tuple[float, int]], readings: Readings) -> list[Sample]:
        health = self._watch.channels
        channels = (channel for _, probe in probes for channel in self._channels[probe])
        return [Sample(c, readings[c], health[c].noise) for c in channels if c in readings]

    def search(
        self, facing: int, view: View, window: tuple[float, float], readings: Readings
    ) -> Iterator[tuple[Place, list[int]]]:
        """Places within the window, foremost first, each with the probes that gave it."""
        for index in reversed(range(len(view.probes))):
            probe_m = view.probes[index][0]
            # A span runs a little past the probe behind it, which cannot measure an end so close.
            least_m = max(window[0], view.probes[index - 1][0] - 30 if index else window[0])
            behind_m, beyond_m = self.reach_m(view.probes[index], facing)
            least_m, most_m = max(least_m, behind_m - self._geometry.overlap_m), min(window[1], probe_m - CLEARANCE_M)
            ahead = [probe for probe in view.probes[index : index + 2] if probe[0] < beyond_m]
            if least_m < most_m and (samples := self.samples(ahead, readings)):
                inverter = Inverter(self._calibration, facing, samples, view.other)
                place = inverter.search(least_m * facing, most_m * facing)
                clear = place and probe_m - place.shunt.at_m * facing > CLEARANCE_M + SIGMAS * min(place.sigma_m, 15)
                clear = place and clear and self.is_inside(place, ahead[0], facing)
                if place and clear and not self.is_broken(place.shunt.at_m, probe_m * facing):
                    yield place, [probe[1] for probe in ahead if self.samples([probe], readings)]

    def is_inside(self, place: Place, probe: tuple[float, int], facing: int) -> bool:
        """A terminating shunt reads as a train that stands on it, whatever is beyond."""
        behind_m = self.reach_m(probe, facing)[0]
        least_m = max(_RINGING_M, SIGMAS * place.scatter_m)
        return behind_m * facing in self._joints_m or place.shunt.at_m * facing - behind_m > least_m

    def is_broken(self, from_m: float, to_m: float) -> bool:
        """Nobody knows where in its section a break is, so nothing is measured across that section."""
        broken = self._calibration.broken
        return bool(broken) and not broken.isdisjoint(self._geometry.sections_in(*sorted((from_m, to_m))))

    def is_inlet_shunted(self, facing: int, readings: Readings) -> bool:
        """Whether the outermost probe reads no more than it would with a train beside it."""
        layout, sight = self._calibration.layout, self._calibration.sight
        samples = self.samples(self.probes[facing][:1], readings)
        return bool(samples) and all(
            abs(sight.rail_ohm(channel, ohm))
            < MAX_SHUNT_OHM + BESIDE_M * layout.rail_modulus[layout.channels[channel].frequency]
            for channel, ohm, _ in samples
        )

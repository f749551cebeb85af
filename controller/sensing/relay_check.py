"""The probes against the relays (R7): a shunt that drops no relay, and a dropped relay with nothing behind it."""

from collections.abc import Sequence
from typing import NamedTuple

from controller.circuit.network import Shunt
from controller.sensing.bodies import Bodies, Body
from controller.sensing.calibration import Calibration
from controller.sensing.edge import VAGUE_M
from controller.sensing.geometry import CLEARANCE_M, SIGHT_M, Geometry
from controller.sensing.inversion import Place
from controller.sensing.probes import Readings
from controller.sensing.views import Views
from controller.vital.proof import SIGMAS

_TEST_SHUNT_OHM = 0.1
_SHUNT_FRAMES = 5


class Hidden(NamedTuple):
    facing: int
    place: Place
    probe: int

    @property
    def forward_m(self) -> float:
        return self.place.shunt.at_m * self.facing


class RelayCheck:
    def __init__(self, geometry: Geometry, calibration: Calibration, bodies: Bodies, views: Views) -> None:
        self._geometry, self._calibration, self._bodies, self._views = geometry, calibration, bodies, views

    def hidden_shunt(self, t_s: float, readings: Readings) -> Hidden | None:
        """R7: an end that no known body accounts for, and that the probes agree on."""
        geometry, misfits, bodies = self._geometry, self._calibration.doubts.doubted_probes, self._bodies.all
        inlets = {facing: self._views.is_inlet_shunted(facing, readings) for facing in (1, -1)}
        if not (misfits or any(inlets.values())):
            return None
        extents = sorted(self._bodies.extent_m(t_s, body) for body in bodies if not body.contradicted)
        edges = [geometry.bounds_m[0], *(edge for extent in extents for edge in extent), geometry.bounds_m[-1]]
        found = []
        for gap in zip(edges[::2], edges[1::2], strict=True):
            for facing in (1, -1):
                least_m, most_m = (edge * facing for edge in gap[::facing])
                # A slow train that comes in unannounced can be learned as track before any probe misfits.
                entering = least_m <= self._views.inlet_m[facing] and inlets[facing]
                if not (misfits or entering):
                    continue
                view, edge_m = self._views.view_from(t_s, bodies, least_m, facing), self._views.inlet_m[facing]
                span_m = next((at_m for at_m, _ in self._views.probes[facing] if at_m > edge_m), most_m)
                window = least_m + 10, most_m - 10 if misfits else min(most_m - 10, span_m)
                for place, probes in self._views.search(facing, view, window, readings):
                    # Behind the outermost span lies unknown line, so no probe there can be seen to misfit.
                    outermost = (forward_m := place.shunt.at_m * facing) <= span_m
                    misfit = misfits.intersection(probes) and (len(misfits) > 1 or outermost)
                    inside = entering and outermost and forward_m - SIGMAS * place.sigma_m > edge_m + VAGUE_M
                    if len(probes) > 1 and (misfit or inside):
                        found.append(Hidden(facing, place, probes[0]))
                        break
        # The end that faces the road matters most.
        return min(found, key=lambda end: end.forward_m > geometry.road_edge_m(end.facing), default=None)

    def cross_examine(self, t_s: float, body: Body, readings: Readings) -> None:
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
            body.ever_shunted = body.shunt_frames >= _SHUNT_FRAMES

    def _is_empty(self, t_s: float, others: Sequence[Body], at_m: float, readings: Readings) -> bool | None:
        """None if no probe would notice a train at this place."""
        views, sight, votes = self._views, self._calibration.sound_sight(), []
        test = Shunt(at_m, _TEST_SHUNT_OHM, _TEST_SHUNT_OHM)
        for facing in (-1, 1):
            ahead, behind = (views.neighbour(t_s, others, at_m * way, way) for way in (facing, -facing))
            usable = (
                p for p in views.probes[facing] if p[0] > at_m * facing and p[1] not in self._calibration.doubts.wrong
            )
            probe = next(usable, None)
            if probe is None or (ahead and ahead[1] < probe[0] + CLEARANCE_M):
                continue
            # Over open line, the calibration can have learned a distant train as track while it came.
            far = probe[0] - at_m * facing > SIGHT_M and views.reach_m(probe, facing)[0] < views.inlet_m[facing]
            other = ahead and views.obstacle(t_s, ahead[0], -facing)
            beyond = behind and views.obstacle(t_s, behind[0], facing)
            for channel, ohm, _ in views.samples([probe], readings):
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

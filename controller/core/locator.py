"""Measuring trains: which probes can see each end, and what they say of it."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from controller.circuit.network import Shunt
from controller.core.end import End
from controller.core.geometry import Geometry, foremost
from controller.core.motion import SIGMAS, VAGUE_M, Motion
from controller.core.train import Train
from controller.sensing.calibration import Calibration
from controller.sensing.fitting import Obstacle
from controller.sensing.inversion import MAX_SHUNT_OHM, Fix, Inverter, Sample
from controller.sensing.probes import ProbeWatch, Readings

COAST_S = 2.5
_MAX_MISSES = 5
_JUMP_SIGMAS = 8.0
# A probe with axles on both sides of it says nothing of where the train ends.
_CLEARANCE_M = 4.0
_SEARCH_EVERY_S = 0.45
_EAGER_S = 2.0
_TEST_SHUNT_OHM = 0.1
_BESIDE_M = 100.0


class View(NamedTuple):
    """The clear track ahead of an end."""

    probes: list[tuple[float, int]]
    """Trusted probes in order, each with its position in the end's coordinate."""
    other: Obstacle | None


class Locator:
    def __init__(self, geometry: Geometry, calibration: Calibration, watch: ProbeWatch, overlap_m: float) -> None:
        """`overlap_m` is how far from a dropped relay's section an end may be."""
        self._geometry = geometry
        self._calibration = calibration
        self._watch = watch
        self._overlap_m = overlap_m
        layout = calibration.layout
        self._channels = layout.probe_channels
        self._inlet_m = {facing: -geometry.boundary_m(-facing) for facing in (-1, 1)}
        self._probes = {
            facing: sorted((at_m * facing, probe) for probe, at_m in enumerate(layout.probe_m)) for facing in (-1, 1)
        }

    def measure(self, t_s: float, trains: Sequence[Train], readings: Readings) -> None:
        for train in trains:
            for end in (train.low, train.high):
                if end.motion:
                    self._follow(t_s, train, end, end.motion, self._view(t_s, trains, train, end.facing), readings)
                elif t_s - end.searched_s > _SEARCH_EVERY_S or (end is train.near and t_s - train.born_s < _EAGER_S):
                    end.searched_s = t_s
                    self._acquire(t_s, train, end, self._view(t_s, trains, train, end.facing), readings)
            if train.low.measured or train.high.measured:
                train.ever_shunted = train.confirmed = True
            elif train.held and not train.ever_shunted:
                self._cross_examine(t_s, trains, train, readings)

    def obstacle(self, t_s: float, train: Train, end: End) -> Obstacle:
        """The best guess at where an end is."""
        if motion := end.measured:
            return Obstacle(end.shunt(motion.position_m(t_s)), motion.sigma_m(t_s), abs(motion.estimate.v))
        least_m, most_m = self._window(t_s, train, end)
        other_end = train.end(-end.facing)
        shunt = (other_end if other_end.measured else end).shunt(0)._replace(at_m=(least_m + most_m) / 2 * end.facing)
        return Obstacle(shunt, (most_m - least_m) / 2, train.envelope.speed_mps)

    def _window(self, t_s: float, train: Train, end: End) -> tuple[float, float]:
        """Where an unmeasured end should be, by its relays and its limit."""
        geometry, facing = self._geometry, end.facing
        most_m = min(end.reach(t_s, train.envelope).forward_m, geometry.boundary_m(facing))
        least_m = -train.end(-facing).reach(t_s, train.envelope).forward_m
        if train.held:
            section = foremost(train.held, facing)
            least_m, most_m = geometry.entry_m(section, facing), max(most_m, geometry.exit_m(section, facing))
        if other_end := train.end(-facing).measured:
            least_m = max(least_m, -other_end.position_m(t_s))
        return min(max(least_m, self._inlet_m[facing]), most_m), most_m

    def _neighbour(self, t_s: float, trains: Sequence[Train], from_m: float, facing: int) -> tuple[Train, float] | None:
        """The next train beyond a position, and the nearest that it could be."""
        found = None
        for train in trains:
            low_m, high_m = train.extent_m(t_s)
            if not train.contradicted and facing * (low_m + high_m) / 2 > from_m:
                near_m = low_m if facing > 0 else -high_m
                if found is None or near_m < found[1]:
                    found = (train, near_m)
        return found

    def _view_from(self, t_s: float, trains: Sequence[Train], from_m: float, facing: int) -> View:
        probes, other = self._probes[facing], None
        if trains and (neighbour := self._neighbour(t_s, trains, from_m, facing)):
            train, near_m = neighbour
            other = self.obstacle(t_s, train, train.end(-facing))
            # The last probe before the next train sees as much of that one as of this.
            probes = [probe for probe in probes if probe[0] < near_m][:-1]
        elif probes[-1][0] >= self._geometry.boundary_m(facing):
            # The last probe of all looks out on line that nobody knows.
            probes = probes[:-1]
        wrong = self._calibration.doubts.wrong
        return View([probe for probe in probes if probe[1] not in wrong], other)

    def _view(self, t_s: float, trains: Sequence[Train], train: Train, facing: int) -> View:
        others = [other for other in trains if other is not train]
        return self._view_from(t_s, others, facing * sum(train.extent_m(t_s)) / 2 if others else 0.0, facing)

    def _samples(self, probes: Sequence[tuple[float, int]], readings: Readings) -> list[Sample]:
        health = self._watch.channels
        channels = (channel for _, probe in probes for channel in self._channels[probe])
        return [Sample(c, readings[c], health[c].noise) for c in channels if c in readings]

    def _follow(self, t_s: float, train: Train, end: End, motion: Motion, view: View, readings: Readings) -> None:
        forward_m = motion.position_m(t_s)
        clear_m = forward_m + _CLEARANCE_M + 2 * min(motion.sigma_m(t_s), _CLEARANCE_M)
        ahead = [(at_m, p) for at_m, p in view.probes if at_m > clear_m + (0 if p == end.lead_probe else 3)][:2]
        ahead = [probe for probe in ahead if not self._is_broken(forward_m * end.facing, probe[0] * end.facing)]
        if samples := self._samples(ahead, readings):
            if ahead[0][1] != end.lead_probe:
                if end.lead_probe is not None:
                    motion.hand_over()
                end.lead_probe, end.rearmost_m = ahead[0][1], math.inf
            inverter = Inverter(self._calibration, end.facing, samples, view.other)
            scatter_m = motion.scatter_m(t_s) + 0.5
            fix = inverter.follow(end.shunt(forward_m), scatter_m)
            if fix and abs(fix.shunt.at_m * end.facing - forward_m) < _JUMP_SIGMAS * math.hypot(scatter_m, fix.sigma_m):
                end.follow(t_s, motion, fix, train.envelope)
                return
            end.misses += 1
        if end.misses >= (_MAX_MISSES if end.measured else 2) or t_s - motion.at_s > COAST_S:
            end.lose()

    def _acquire(self, t_s: float, train: Train, end: End, view: View, readings: Readings) -> None:
        least_m, most_m = self._window(t_s, train, end)
        back_m = train.end(-end.facing).reach(t_s, train.envelope).forward_m
        least_m = max(least_m - self._overlap_m, -back_m - self._overlap_m * (-back_m <= self._inlet_m[end.facing]))
        if other_end := train.end(-end.facing).measured:
            behind_m = -other_end.position_m(t_s)
            least_m = max(least_m, behind_m - SIGMAS * other_end.sigma_m(t_s) - _CLEARANCE_M)
            view = view._replace(probes=[probe for probe in view.probes if probe[0] > behind_m + _CLEARANCE_M])
        for fix, probes in self._search(end.facing, view, (least_m, most_m + self._overlap_m), readings):
            # One probe cannot tell which side of it a shunt is on, so a second one or the relays must.
            if len(probes) > 1 or self._calibration.layout.probe_m[probes[0]] * end.facing >= most_m:
                end.acquire(t_s, fix, train.envelope)
                return

    def _search(
        self, facing: int, view: View, window: tuple[float, float], readings: Readings
    ) -> Iterator[tuple[Fix, list[int]]]:
        """Fixes within the window, foremost first, each with the probes that gave it."""
        for index in reversed(range(len(view.probes))):
            probe_m = view.probes[index][0]
            # A span runs a little past the probe behind it, which cannot measure an end so close.
            least_m = max(window[0], view.probes[index - 1][0] - 30 if index else -math.inf)
            most_m = min(window[1], probe_m - _CLEARANCE_M)
            ahead = view.probes[index : index + 2]
            if least_m < most_m and (samples := self._samples(ahead, readings)):
                inverter = Inverter(self._calibration, facing, samples, view.other)
                fix = inverter.search(least_m * facing, most_m * facing)
                clear = fix and probe_m - fix.shunt.at_m * facing > _CLEARANCE_M + SIGMAS * min(fix.sigma_m, 15)
                if fix and clear and not self._is_broken(fix.shunt.at_m, probe_m * facing):
                    yield fix, [probe[1] for probe in ahead if self._samples([probe], readings)]

    def _is_broken(self, from_m: float, to_m: float) -> bool:
        """Nobody knows where in its section a break is, so nothing is measured across that section."""
        broken = self._calibration.broken
        return bool(broken) and not broken.isdisjoint(self._geometry.sections_in(*sorted((from_m, to_m))))

    def hidden_shunt(self, t_s: float, trains: Sequence[Train], readings: Readings) -> tuple[int, Fix] | None:
        """R7: an end, and its facing, that no known train accounts for and that the probes agree on."""
        geometry, misfits = self._geometry, self._calibration.doubts.doubted_probes
        extents = sorted(train.extent_m(t_s) for train in trains if not train.contradicted)
        edges = [geometry.bounds_m[0], *(edge for extent in extents for edge in extent), geometry.bounds_m[-1]]
        found = []
        for gap in zip(edges[::2], edges[1::2], strict=True):
            for facing in (1, -1):
                least_m, most_m = (edge * facing for edge in gap[::facing])
                # A slow train that comes in unannounced can be learned as track before any probe misfits.
                entering = least_m <= self._inlet_m[facing] and self._is_inlet_shunted(facing, readings)
                if not (misfits or entering):
                    continue
                view = self._view_from(t_s, trains, least_m, facing)
                for fix, probes in self._search(facing, view, (least_m + 10, most_m - 10), readings):
                    # Behind the outermost span lies unknown line, so no probe there can be seen to misfit.
                    edge_m, forward_m = self._inlet_m[facing], fix.shunt.at_m * facing
                    outermost = not any(edge_m < at_m < forward_m for at_m, _ in self._probes[facing])
                    misfit = misfits.intersection(probes) and (len(misfits) > 1 or outermost)
                    inside = entering and outermost and forward_m - SIGMAS * fix.sigma_m > edge_m + VAGUE_M
                    if len(probes) > 1 and (misfit or inside):
                        found.append((facing, fix))
                        break
        # The end that faces the road matters most.
        return min(found, key=lambda pair: pair[0] * pair[1].shunt.at_m > geometry.road_edge_m(pair[0]), default=None)

    def _is_inlet_shunted(self, facing: int, readings: Readings) -> bool:
        """Whether the outermost probe reads no more than it would with a train beside it."""
        layout, sight = self._calibration.layout, self._calibration.sight
        samples = self._samples(self._probes[facing][:1], readings)
        return bool(samples) and all(
            abs(sight.rail_ohm(channel, ohm))
            < MAX_SHUNT_OHM + _BESIDE_M * layout.rail_modulus[layout.channels[channel].frequency]
            for channel, ohm, _ in samples
        )

    def _cross_examine(self, t_s: float, trains: Sequence[Train], train: Train, readings: Readings) -> None:
        """Ask the probes whether there is anything in a train's sections."""
        others = [other for other in trains if other is not train]
        bounds_m = self._geometry.bounds_m
        low_m, high_m = bounds_m[min(train.held)] + 0.5, bounds_m[max(train.held) + 1] - 0.5
        count = 2 * len(train.held)
        answers = [
            self._is_empty(t_s, others, low_m + (high_m - low_m) * k / count, readings) for k in range(count + 1)
        ]
        if all(answers):
            train.empty_s, train.shunt_frames = t_s, 0
            if train.empty_since_s is None:
                train.empty_since_s = t_s
        elif False in answers:
            train.shunt_frames += 1
            train.ever_shunted = train.shunt_frames >= _MAX_MISSES

    def _is_empty(self, t_s: float, others: Sequence[Train], at_m: float, readings: Readings) -> bool | None:
        """None if no probe would notice a train at this place."""
        sight, votes = self._calibration.sound_sight(), []
        test = Shunt(at_m, _TEST_SHUNT_OHM, _TEST_SHUNT_OHM)
        for facing in (-1, 1):
            ahead, behind = (self._neighbour(t_s, others, at_m * way, way) for way in (facing, -facing))
            usable = (
                p for p in self._probes[facing] if p[0] > at_m * facing and p[1] not in self._calibration.doubts.wrong
            )
            probe = next(usable, None)
            if probe is None or (ahead and ahead[1] < probe[0] + _CLEARANCE_M):
                continue
            other = ahead and self.obstacle(t_s, ahead[0], ahead[0].end(-facing))
            beyond = behind and self.obstacle(t_s, behind[0], behind[0].end(facing))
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
                    votes.append(2 * abs(sight.rail_ohm(channel, ohm)) > empty_ohm + full_ohm)
        return all(votes) if votes else None

"""Relay sequencing: which trains there are, and which dropped relays each one explains (R7)."""

import math
from collections.abc import Iterator
from itertools import pairwise

from controller.core.end import End
from controller.core.envelope import Envelope, Mark
from controller.core.geometry import Geometry, foremost, runs
from controller.core.motion import SIGMAS, VAGUE_M
from controller.core.relays import RelayBank
from controller.core.train import Train
from controller.sensing.inversion import Fix
from controller.site.model import Site
from controller.site.rules import SILENCE_S

_TOLERANCE_M = 10.0
_LATE_PICK_UP_S = 1.0
_SPLIT_S = 2.0


def overlap_m(site: Site) -> float:
    """How far from its section a train may be when a relay drops."""
    trains, relays = site.trains, site.relays
    return max(relays.extra_shunt_m, trains.max_speed_mps * relays.pick_up_s) + 2 * _TOLERANCE_M


class Roster:
    def __init__(self, site: Site, geometry: Geometry, relays: RelayBank, ids: Iterator[int]) -> None:
        self._timing = site.relays
        self._envelope = Envelope.of(site.trains)
        self._geometry = geometry
        self._relays = relays
        self._ids = ids
        self._read_s = -math.inf
        self.trains: list[Train] = []

    def read_relays(self, t_s: float) -> None:
        unexplained = set(self._relays.down)
        blind, self._read_s = t_s - self._read_s > SILENCE_S, t_s
        for train in self.trains:
            if blind:
                # It may have dropped any of these while nobody was listening.
                train.visited.update(self._geometry.sections_in(*train.extent_m(t_s)))
            self._hold(t_s, train, self._explained(t_s, train))
            unexplained -= train.held
        self.trains += [self._from_relays(t_s, sections) for sections in runs(unexplained)]
        for train in list(self.trains):
            self._doubt_relays(t_s, train)
            self._split(t_s, train)
        if len(self.trains) > 1:
            self._merge()
        for train in self.trains:
            self._cap(t_s, train, train.low)
            self._cap(t_s, train, train.high)

    def add_from_probes(self, t_s: float, facing: int, fix: Fix) -> None:
        """A train of which one end is seen. It may stretch back to the next train or the boundary."""
        forward_m, top_mps = fix.shunt.at_m * facing, self._envelope.speed_mps
        behind = (-train.end(facing).reach(t_s, train.envelope).forward_m for train in self.trains)
        back_m = min((m for m in behind if m > -forward_m), default=self._geometry.boundary_m(-facing))
        seen = End(facing, Mark(forward_m + SIGMAS * fix.sigma_m, top_mps, t_s))
        seen.acquire(t_s, fix, self._envelope)
        low, high = (End(-facing, Mark(back_m, top_mps, t_s)), seen)[::facing]
        side = self._geometry.side_of(-low.limit.forward_m, high.limit.forward_m)
        train = Train(next(self._ids), low, high, self._envelope, t_s, side, confirmed=False)
        if side == -facing and forward_m < self._geometry.exit_m(self._geometry.outer(side), facing):
            train.entered_by = side
        self.trains.append(train)

    def anywhere(self, t_s: float) -> Train:
        """A train of which nothing is known, and that holds no relay."""
        everywhere = set(range(len(self._geometry.section_ids)))
        low, high = (self._unmeasured_end(t_s, everywhere, facing) for facing in (-1, 1))
        return Train(next(self._ids), low, high, self._envelope, t_s, side=0)

    def _explained(self, t_s: float, train: Train) -> set[int]:
        if train.contradicted:
            return train.held & self._relays.down
        low_m, high_m = train.extent_m(t_s)
        zone_m = self._timing.extra_shunt_m + _TOLERANCE_M
        held = self._relays.down.intersection(self._geometry.sections_in(low_m - zone_m, high_m + zone_m))
        for section in held - train.held:
            # Only a measured end can be trusted to share a section with another train.
            end = train.end(1 if self._geometry.bounds_m[section] > (low_m + high_m) / 2 else -1)
            if not end.measured and any(section in other.held and not other.contradicted for other in self.trains):
                held.remove(section)
        for section in (train.held & self._relays.down) - held:
            end = train.end(1 if self._geometry.bounds_m[section] > high_m else -1)
            gap_m = self._geometry.entry_m(section, end.facing) - end.limit.forward_m
            late_s = self._timing.pick_up_s + _LATE_PICK_UP_S
            if not end.settled or gap_m < zone_m + abs(end.settled.estimate.v) * late_s:
                held.add(section)
        return held

    def _hold(self, t_s: float, train: Train, held: set[int]) -> None:
        if held == train.held:
            return
        for end in (train.low, train.high) if held and train.held else ():
            if (before := foremost(train.held, end.facing)) != (now := foremost(held, end.facing)):
                self._step(t_s, train, end, before, now)
        train.last_held = held or train.held
        train.held, train.held_changed_s = held, t_s
        train.visited |= held

    def _step(self, t_s: float, train: Train, end: End, before: int, now: int) -> None:
        """The outermost dropped relay at one end of a train has changed."""
        forward, near = (now - before) * end.facing > 0, end is train.near
        if train.side and not end.measured:
            inside_m = self._geometry.entry_m(now if forward else before, end.facing)
            inside_m -= self._timing.extra_shunt_m + _TOLERANCE_M
            if near and forward:
                end.has_reached(t_s, Mark(inside_m, 0.0, t_s), train.envelope)
            elif not (near or forward):
                # Relays that pick up faster than a tail can run have lost its shunt.
                left_s = self._relays.down_s[before] - self._timing.pick_up_s
                end.has_reached(t_s, Mark(inside_m, -train.envelope.speed_mps, left_s), train.envelope)
        if train.side and near:
            train.progress_s = -math.inf if forward else t_s
            train.leaving = train.leaving and (not forward or end.settled is not None)
            end.advancing = end.advancing and forward
        # A head that seems to draw back may have vanished, in front of a relay that is stuck.
        if forward or train.leaving or not near:
            end.changed_section(t_s)

    def _unmeasured_end(self, t_s: float, sections: set[int], facing: int) -> End:
        """At any speed, anywhere in the sections."""
        return End(
            facing, Mark(self._geometry.exit_m(foremost(sections, facing), facing), self._envelope.speed_mps, t_s)
        )

    def _from_relays(self, t_s: float, sections: set[int]) -> Train:
        geometry = self._geometry
        low, high = (self._unmeasured_end(t_s, sections, facing) for facing in (-1, 1))
        side = geometry.side_of(-low.limit.forward_m, high.limit.forward_m)
        train = Train(next(self._ids), low, high, self._envelope, t_s, side)
        self._hold(t_s, train, sections)
        for outside in (-1, 1):
            outer = geometry.outer(outside)
            if sections == {outer} and t_s - self._relays.up_s[outer] < 3600 and len(geometry.section_ids) > 1:
                # It has come in by the boundary since the relay was last seen up.
                train.side = train.entered_by = outside
                entry_m = geometry.entry_m(outer, -outside)
                train.near.limit = Mark(entry_m, self._envelope.speed_mps, self._relays.up_s[outer])
        return train

    def _cap(self, t_s: float, train: Train, end: End) -> None:
        """An end that is not measured has not passed the next relay that is up and in working order."""
        if end.measured or not train.held:
            return
        section = foremost(train.held, end.facing)
        while section + end.facing in self._relays.stuck_up:
            section += end.facing
        cap_m = self._geometry.exit_m(section, end.facing)
        if other := train.end(-end.facing).measured:
            cap_m = max(cap_m, -other.position_m(t_s))
        end.cap(t_s, cap_m, train.envelope, certain=cap_m >= self._geometry.boundary_m(end.facing))

    def _doubt_relays(self, t_s: float, train: Train) -> None:
        """Every section that the train is certainly in, or has jumped, owes a drop."""
        inside: set[int] = set()
        if train.held and not train.contradicted:
            inside.update(range(min(train.held), max(train.held)))
        for end in (train.low, train.high):
            if (motion := end.measured) and (motion.bias_m > VAGUE_M or end.hidden):
                # A vague or suspect fix cannot overrule a relay.
                edge_m = (
                    self._geometry.exit_m(foremost(train.held, end.facing), end.facing) if train.held else -math.inf
                )
                if motion.position_m(t_s) > edge_m + 2 * max(motion.bias_m, VAGUE_M) and not self._relays.stuck_up:
                    end.lose()
            elif (motion := end.settled) and not end.misses:
                at_m, margin_m = motion.position_m(t_s) * end.facing, SIGMAS * motion.sigma_m(t_s) + 2
                around = self._geometry.sections_in(at_m - margin_m, at_m + margin_m)
                if len(around) == 1 and abs(at_m - self._geometry.bounds_m[-1 if at_m > 0 else 0]) > margin_m:
                    inside.update(around)
        for section in inside - train.visited:
            self._relays.expect_drop(t_s, section)

    def _split(self, t_s: float, train: Train) -> None:
        """Two runs of dropped relays with clear track between them are two trains."""
        if len(train.held) < 2 or max(train.held) - min(train.held) < len(train.held):
            return
        bounds_m = self._geometry.bounds_m
        for low, high in pairwise(runs(train.held)):
            hole = set(range(max(low) + 1, min(high)))
            proved = hole <= train.visited and t_s - max(self._relays.down_s[s] for s in hole) > _SPLIT_S
            if proved and bounds_m[min(high)] - bounds_m[max(low) + 1] > self._timing.extra_shunt_m:
                self._divide(t_s, train, {s for s in train.held if s <= max(low)})
                return

    def _divide(self, t_s: float, train: Train, low_sections: set[int]) -> None:
        """The part further along the train's way keeps its name."""
        back = train.side or -1
        rear_sections = low_sections if back < 0 else train.held - low_sections
        rear = self._from_relays(t_s, rear_sections)
        rear.visited = set(train.visited)
        if train.passed:
            # Clear track has opened between it and the road, so it may go out by the boundary.
            rear.progress_s = t_s - _SPLIT_S
        train.held -= rear_sections
        inner = self._unmeasured_end(t_s, train.held, back)
        if back < 0:
            rear.low, train.low = train.low, inner
        else:
            rear.high, train.high = train.high, inner
        train.least_length_m = None
        self.trains.append(rear)

    def _merge(self) -> None:
        """Neighbours that neither relays nor probes can tell apart are one train."""
        for phantom in [train for train in self.trains if train.contradicted and train.held]:
            if any(other.ever_shunted and phantom.held <= other.held for other in self.trains):
                self.trains.remove(phantom)
        real = [train for train in self.trains if train.held and not train.contradicted]
        real.sort(key=lambda train: (min(train.held), max(train.held), train.high.limit.forward_m))
        for low, high in pairwise(real):
            if min(high.held) - max(low.held) <= 1 and not low.high.measured and not high.low.measured:
                self._join(low, high)
                return

    def _join(self, low: Train, high: Train) -> None:
        kept, gone = sorted((low, high), key=lambda train: (train.passed, train.id))
        kept.low = max(low.low, high.low, key=lambda end: end.limit.forward_m) if not low.low.measured else low.low
        kept.high = (
            max(high.high, low.high, key=lambda end: end.limit.forward_m) if not high.high.measured else high.high
        )
        kept.held = kept.last_held = low.held | high.held
        kept.visited |= gone.visited
        # What was first seen on the road may be a faulty relay, and must not make a leaver of the train that it joins.
        kept.side = kept.side or gone.side
        kept.passed = kept.passed or (gone.passed and gone.side == kept.side)
        kept.progress_s = max(kept.progress_s, gone.progress_s) if kept.passed else kept.progress_s
        kept.leaving = kept.leaving and gone.leaving
        kept.warned = kept.warned or gone.warned
        kept.ever_shunted = kept.ever_shunted or gone.ever_shunted
        kept.heir_of = kept.heir_of or gone.heir_of
        kept.confirmed, kept.least_length_m = True, None
        self.trains.remove(gone)

"""What trains can expect on one approach, by arithmetic on the rules. Tests hold it to the simulator.

Distances are from the road's edge, and positive on the side that the train comes from.
"""

import math
from typing import NamedTuple

from controller.circuit.layout import CODED_MAX_HZ, reach_m
from controller.circuit.rail import rail_ohm_per_km
from controller.core.planning import backstop_delay_s, backstop_within_s, plan_of
from controller.sensing.geometry import SIGHT_M, TOGETHER_M
from controller.sensing.inlet import OUTLOOK_M, is_blind, mirrors_of_entry, takes_relays_word
from controller.site.model import Probe, Site, Track
from controller.tracking.arrival import FIRST_SPEED_S, PREEMPT_MARGIN_S
from controller.vital.lease import LEASE_MS
from controller.vital.plan import Mark

# What a waiver usually adds for doubt, on track in good order.
_DOUBT_MPS = 1.4
_DOUBT_M = 20.0
_SIGHT_OHM = 4.0
"""With nothing else on its rails up to a joint or a terminating shunt, it sees along so many ohms of them."""
SLOW_TRAIN_KMH = 25
"""The slowest train that a proposed backstop must not delay."""


class Stretch(NamedTuple):
    near_m: float
    far_m: float


def _least_ohm_per_m(site: Site, probe: Probe) -> float:
    return abs(rail_ohm_per_km(site.rails, min(hz for hz in probe.frequencies_hz if hz > CODED_MAX_HZ))) / 1000


class Approach:
    """The side of a track from which trains run in this direction."""

    def __init__(self, site: Site, track: Track, direction: int) -> None:
        self._site, self._plan = site, plan_of(site, track)
        self.track, self.direction = track, direction
        side, plan = -direction, self._plan
        self.envelope = plan.inward[side > 0]
        self._sections: dict[str, Stretch] = {}
        """From the boundary in, as far as the road."""
        for index in range(len(track.sections))[::direction]:
            entry_m, exit_m = plan.edges_m(side, index)
            if plan.sides[index] != direction:
                self._sections[track.sections[index].id] = Stretch(-exit_m, -entry_m)
        self.entry, self._outer = next(iter(self._sections.items()))
        self.length_m = self._outer.far_m
        self.blind = is_blind(track, side)
        """No probe shows when a train comes to the boundary."""
        self.mirrors = [probe.id for probe in mirrors_of_entry(track, side)]
        self.waits = not self.blind or takes_relays_word(site, track, side)
        """Whether a train that enters can earn a waiver at all."""
        tonal = [(-plan.seen_from(side, p.at_m), p) for p in track.probes if max(p.frequencies_hz) > CODED_MAX_HZ]
        tonal = sorted((one for one in tonal if -SIGHT_M < one[0] < self.length_m), key=lambda one: -one[0])
        self.probes_m = [at_m for at_m, _ in tonal]
        """Furthest first. One at the boundary is left out: it is never ahead of a train, and proves no tail."""
        self._tonal = [probe for at_m, probe in tonal if at_m > -TOGETHER_M]
        self.views: list[Stretch] = []
        """What each of those can place a train in."""
        self.hidden_by_m: float | None = None
        """Where a joint or a part keeps the outermost of them from seeing the boundary."""
        for at_m, probe in tonal:
            end_m = reach_m(track, probe)[side > 0]
            far_m, rail_ohm_per_m = -plan.seen_from(side, end_m), _least_ohm_per_m(site, probe)
            sight_m = max(SIGHT_M, _SIGHT_OHM / rail_ohm_per_m) if far_m <= self.length_m + OUTLOOK_M else SIGHT_M
            self.views.append(Stretch(at_m, min(at_m + sight_m, far_m, self.length_m)))
            if len(self.views) == 1 and far_m < self.length_m:
                self.hidden_by_m = end_m

    @property
    def backstop_s(self) -> float:
        return self._plan.backstop_s

    @property
    def backstop(self) -> list[str]:
        """The sections that close the road whatever the probes say (R4, R12), the outermost first."""
        reach_m = self.envelope.speed_mps * (backstop_delay_s(self._site) + self.backstop_s) * bool(self.backstop_s)
        return [name for name, section in self._sections.items() if section.near_m <= reach_m]

    @property
    def backstop_m(self) -> float:
        return self._sections[self.backstop[0]].far_m

    @property
    def closes_m(self) -> float:
        """No waiver holds nearer than this: in the backstop, or in the section of a switch that has no contact."""
        blind = (switch for switch in self.track.switches if not self._site.has_contact(switch))
        names = [self.track.sections[self.track.section_of(switch)].id for switch in blind]
        return max(self._sections[name].far_m for name in (self.backstop[0], *names) if name in self._sections)

    @property
    def if_probes_lie_s(self) -> float:
        """For a train at line speed, with every delay at its longest. Late frames widen the backstop to match."""
        return max(self.backstop_m / self.envelope.speed_mps - backstop_delay_s(self._site), self.backstop_s)

    @property
    def standing_closes_m(self) -> float:
        """A train that stands with its head this near keeps the road closed, however well it is measured."""
        held_m = max(self.closes_m + self._plan.zone_m, self._flat_out_m(_DOUBT_MPS) + _DOUBT_M)
        return min(held_m, self.length_m + self._plan.zone_m)

    @property
    def standing_room(self) -> Stretch | None:
        """Where the whole of a standing train must be for the road to open: as a rule both ends need a probe."""
        if not self.probes_m:
            return None
        far_m = self._seen_m if self._site.trains.accept_standing_head else self.probes_m[0]
        room = Stretch(max(self.standing_closes_m, self.probes_m[-1]), far_m)
        return room if room.near_m < room.far_m else None

    @property
    def _seen_m(self) -> float:
        return self.views[0].far_m if self.views else 0.0

    @property
    def rests_on_one_probe(self) -> bool:
        return self.measured_on_entry and sum(view.far_m > _DOUBT_M for view in self.views) == 1

    @property
    def unchecked(self) -> list[str]:
        """Probes whose readings may all change alike with distance, so that the odometer cannot count."""
        bare = self.blind and all(at_m < TOGETHER_M for at_m in self.probes_m)
        return [probe.id for probe in self._tonal if bare or len(probe.frequencies_hz) == 1]

    @property
    def measured_on_entry(self) -> bool:
        return self._seen_m >= self.length_m

    @property
    def unmeasured_wait_s(self) -> float:
        """From the first relay's drop until the warning, for as long as no probe has given the train's speed."""
        plan = self._plan
        # A train that no probe saw come in may be anywhere in the section (R7).
        start_m, late_s = (self.length_m, plan.drop_s) if self.measured_on_entry else (self._outer.near_m, 0.0)
        wait_s = start_m / self.envelope.speed_mps - late_s - plan.delay_s - self._site.warning.target_s
        return max(wait_s, 0.0) if self.waits else 0.0

    @property
    def at_risk_s(self) -> float:
        """The most that a late relay and dirt can cost a train at line speed, if the drop dates its entry."""
        return max(self.length_m / self.envelope.speed_mps - self._site.warning.minimum_s, 0.0)

    @property
    def could_wait(self) -> bool:
        """Whether dating an entry would be of any use."""
        return self.measured_on_entry or self._outer.near_m > self.envelope.speed_mps * self._site.warning.target_s

    def due_m(self, speed_mps: float) -> float:
        """Where R2 and R3 call for the warning, for a steady train that is measured without error."""
        return max(self._flat_out_m(speed_mps), speed_mps * (self._site.warning.target_s + self._plan.delay_s))

    def expected_warning_s(self, speed_mps: float) -> float:
        unmeasured_m = self.length_m - speed_mps * self.unmeasured_wait_s
        measured_m = max(self.due_m(speed_mps), self._flat_out_m(speed_mps + _DOUBT_MPS) + _DOUBT_M)
        # A warning that was given before the train was measured holds (R8).
        warned_m = unmeasured_m if unmeasured_m >= self._seen_m else min(measured_m, self._seen_m)
        return max(warned_m, self.closes_m) / speed_mps

    def expected_lead_s(self, speed_mps: float, lead_s: float) -> float:
        """From the call to the traffic lights until the warning."""
        plan, warned_m = self._plan, self.expected_warning_s(speed_mps) * speed_mps
        from_mps = min(speed_mps + _DOUBT_MPS, self.envelope.speed_mps)
        later = self.envelope.run_on(Mark(_DOUBT_M, from_mps, 0), lead_s + PREEMPT_MARGIN_S)
        due_m = max(later.at_m + self.due_m(later.speed_mps), later.at_m + self.closes_m)
        if self.measured_on_entry and self.waits:
            called_m = min(due_m, self.length_m + plan.zone_m - speed_mps * (plan.drop_s + FIRST_SPEED_S))
        else:
            early_s = max(self.unmeasured_wait_s - lead_s - PREEMPT_MARGIN_S, FIRST_SPEED_S)
            called_m = self.length_m - speed_mps * early_s
        return max(called_m - warned_m, 0.0) / speed_mps

    def _flat_out_m(self, speed_mps: float) -> float:
        plan = self._plan
        from_mps = min(speed_mps, self.envelope.speed_mps)
        return self.envelope.run_on(Mark(0, from_mps, 0), plan.minimum_s + plan.delay_s + LEASE_MS / 1000).at_m


def approaches(site: Site) -> list[Approach]:
    return [Approach(site, track, direction) for track in site.tracks for direction in (1, -1)]


def free_backstop_s(site: Site) -> int:
    """The largest backstop whose relays drop only after a slow, steady train has its warning in any case."""
    dues_m = ((way, way.due_m(min(SLOW_TRAIN_KMH / 3.6, way.envelope.speed_mps))) for way in approaches(site))
    return math.floor(min(backstop_within_s(site, way.track, -way.direction, due_m) for way, due_m in dues_m))

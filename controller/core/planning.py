"""From the site file to the kernel's plan of each track."""

from controller.site.model import Site, Track
from controller.site.wiring import reading_delay_s
from controller.vital.lease import LEASE_MS
from controller.vital.plan import Envelope, Mark, Plan
from controller.vital.track import OUTAGE_S

TICK_S = 0.125
"""The longest that the core goes without deciding."""
_ROUNDING_S = 1e-6
"""The kernel takes in a section whose edge lies exactly at the backstop's reach, so what is given stops just short."""


def envelope_of(site: Site, track: Track, side: int = 0) -> Envelope:
    trains = site.trains_on(track, side)
    return Envelope(trains.max_speed_mps, trains.max_accel_mps2, trains.max_power_w_per_kg)


def _delay_s(site: Site) -> float:
    return reading_delay_s(site) + TICK_S + site.timers.output_s


def backstop_delay_s(site: Site) -> float:
    """From an axle entering a section to lit lamps, if its unit falls silent and the controller then dies."""
    return site.relays.drop_s + OUTAGE_S + LEASE_MS / 1000 + _delay_s(site)


def backstop_within_s(site: Site, track: Track, side: int, reach_m: float) -> float:
    """The backstop given by those sections whose relays drop only for a train within `reach_m` of the road."""
    far_m = (side * ((s.from_m, s.to_m)[side > 0] - track.road_m[side > 0]) for s in track.sections)
    free_m = max([0.0] + [m for m in far_m if m + site.relays.extra_shunt_m <= reach_m])
    given_s = free_m / site.trains_on(track, side).max_speed_mps - backstop_delay_s(site) - _ROUNDING_S
    return min(max(given_s, 0.0), site.warning.minimum_s)


def backstop_s(site: Site, track: Track) -> float:
    """R12. By default, what the sections within a standing train's reach give: they close the road in any case."""
    if site.warning.backstop_s is not None:
        return site.warning.backstop_s
    starts = {side: envelope_of(site, track, side).run_on(Mark(0, 0, 0), site.warning.minimum_s) for side in (-1, 1)}
    return min(backstop_within_s(site, track, side, start.at_m) for side, start in starts.items())


def plan_of(site: Site, track: Track) -> Plan:
    pair = track.road_sensors if track.early_release and not site.trains.may_set_back else None
    sides = tuple((s.from_m >= track.road_m[1]) - (s.to_m <= track.road_m[0]) for s in track.sections)
    switches: dict[int, list[tuple[float, float, bool]]] = {}
    for switch in track.switches:
        figures = switch.at_m, switch.speed_kmh / 3.6, switch.leads == "towards"
        switches.setdefault(track.section_of(switch), []).append(figures)
    return Plan(
        bounds_m=(track.sections[0].from_m, *(section.to_m for section in track.sections)),
        road_m=(track.road_m[0], track.road_m[1]),
        sides=sides,
        road=frozenset(k for k, side in enumerate(sides) if not side),
        envelope=envelope_of(site, track),
        inward=(envelope_of(site, track, -1), envelope_of(site, track, 1)),
        minimum_s=site.warning.minimum_s,
        backstop_s=backstop_s(site, track),
        delay_s=_delay_s(site),
        drop_s=site.relays.drop_s,
        pick_up_s=site.relays.pick_up_s,
        zone_m=site.relays.extra_shunt_m,
        may_set_back=site.trains.may_set_back,
        accept_standing_head=site.trains.accept_standing_head,
        lost_s=site.timers.lost_s,
        leaving_s=site.timers.leaving_s,
        release_m=(track.sensors[pair[0]].at_m, track.sensors[pair[1]].at_m) if pair else None,
        switches=switches,
    )

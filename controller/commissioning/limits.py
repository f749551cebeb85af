"""The parts of `crossing check` that say where the promise ends, and what it costs the road."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from controller.commissioning.findings import Part, listed, note
from controller.commissioning.forecast import SLOW_TRAIN_KMH, approaches, free_backstop_s
from controller.commissioning.words import paragraph, table
from controller.core.switches import is_near
from controller.site.model import CRYSTAL_PPM, Site
from controller.site.rules import SILENCE_S


class Risk(NamedTuple):
    key: str
    """The key of the site file that accepts it."""
    subjects: list[str]
    text: str


def _tenths_down(value: float) -> float:
    return math.floor(value * 10) / 10


def backstop(site: Site) -> Part:
    ways, rows, shown = [], [], site.measures
    for way in approaches(site):
        asked_s, gets_s = _tenths_down(way.backstop_s), _tenths_down(way.if_probes_lie_s)
        ways.append(
            {
                "track": way.track.id,
                "direction": way.direction,
                "backstop_s": asked_s,
                "sections": way.backstop,
                "from_m": round(way.backstop_m, 1),
                "warning_s": gets_s,
            }
        )
        distance = shown.length(way.backstop_m, 0)
        rows.append([way.track.id, way.entry, f"{asked_s:g} s", way.backstop[0], distance, f"{gets_s:g} s"])
    free_s = free_backstop_s(site)
    default = " It is not set, so it is what the sections within a standing train's reach give."
    text = (
        "The relays of the sections nearest the road close it whatever the probes say, and warning.backstop_s decides "
        f"how many.{default * (site.warning.backstop_s is None)} Up to {free_s} s costs a steady "
        f"{shown.speed(SLOW_TRAIN_KMH, 0)} train nothing. The last column is for a train at line speed, with every "
        f"delay at its longest and the unit silent for {SILENCE_S:g} s as well."
    )
    heads = ["track", "entered at", "backstop_s", "closes at", "distance", "a train gets"]
    lines = [paragraph(text), "", *table(heads, rows)]
    return Part("If every probe lies", {"free_backstop_s": free_s, "approaches": ways}, lines, [])


def standing(site: Site) -> Part:
    figures, rows, shown = [], [], site.measures
    for way in approaches(site):
        closes_m, room = math.ceil(way.standing_closes_m), way.standing_room
        room_m = [math.ceil(room.near_m), math.floor(room.far_m)] if room else None
        figures.append(
            {"track": way.track.id, "direction": way.direction, "closed_within_m": closes_m, "opens_between_m": room_m}
        )
        opens = f"{math.ceil(shown.in_length(room.near_m))} to {shown.at_most(room.far_m)}" if room else "nowhere"
        rows.append([way.track.id, way.entry, shown.at_least(way.standing_closes_m), opens])
    text = (
        "A train that stops on its way to the road keeps it closed if it holds a relay of the backstop down, or could "
        "start and arrive within minimum_s. Further out it does so too, unless both of its ends are measured: that "
        "takes a probe ahead of it, and one behind it other than at the outer boundary. Distances are from the road's "
        "edge, and are estimates."
    )
    if site.trains.accept_standing_head:
        text += " This site sets trains.accept_standing_head, so it needs no probe behind the train."
    heads = ["track", "entered at", "always closed within", "opens if the whole train is at"]
    return Part("Standing trains", figures, [paragraph(text), "", *table(heads, rows)], [])


def accepted_risks(site: Site) -> Part:
    risks = list(_risks(site))
    lines = [paragraph(f"{risk.key}: {risk.text}", "  - ") for risk in risks] or [paragraph("None.")]
    concerns = []
    if site.trains.may_set_back and (tracks := _releasing(site)):
        text = f"track {listed(tracks)}: trains.may_set_back switches early_release off; remove one of the two keys"
        concerns.append(note("early-release-off", tracks, text))
    return Part("Risks that this site accepts", [risk._asdict() for risk in risks], lines, concerns)


def _releasing(site: Site) -> list[str]:
    return [track.id for track in site.tracks if track.early_release]


def _risks(site: Site) -> Iterator[Risk]:
    if not site.trains.may_set_back:
        text = (
            "it is off, so a train that has passed is taken to be leaving. One that stops and sets back over the road "
            "may get less than minimum_s. Turn it on where trains shunt."
        )
        yield Risk("trains.may_set_back", [], text)
        if tracks := _releasing(site):
            text = (
                f"on track {listed(tracks)} the road may open while its own relay is still down, on the word of the "
                "point sensors and the probes."
            )
            yield Risk("early_release", tracks, text)
    if site.trains.accept_standing_head:
        text = (
            "a train that has braked to a stand opens the road on the word of its head alone. One that starts onto "
            f"dirty rail, or runs onto it at under {site.measures.speed(40, 0)}, seems to stand, and may get no more "
            "than the backstop, which with one section a side is no warning at all."
        )
        yield Risk("trains.accept_standing_head", [], text)
    if site.trains.accept_blind_entry and (ways := [way for way in approaches(site) if way.blind]):
        text = (
            f"at {listed(way.entry for way in ways)}, the relay's drop alone says when a train entered. If that relay "
            "is late while dirt from the boundary on hides the head, the train may get up to "
            f"{math.ceil(max(way.at_risk_s for way in ways))} s less than at a relay crossing."
        )
        yield Risk("trains.accept_blind_entry", [way.entry for way in ways], text)
    if site.trains.accept_unchecked_gain and any(way.waits for way in approaches(site)):
        text = (
            "a probe is believed even where its readings cannot tell distance from a change in its gain. If that "
            "drifts, above all while dirt hides a train's head, the train may get no more than the backstop."
        )
        yield Risk("trains.accept_unchecked_gain", [], text)
    if site.trains.accept_split_entry:
        text = "a train that comes out of dirt may be warned for about 0.5 s later than at a relay crossing."
        yield Risk("trains.accept_split_entry", [], text)
    if alone := list(dict.fromkeys(way.track.id for way in approaches(site) if way.rests_on_one_probe)):
        text = (
            f"on track {listed(alone)}, one probe alone measures an approach. A drift in its gain is allowed for, "
            "but no other probe can object if its readings change just as a slower train would make them. The train "
            "can then get far less than minimum_s. Only warning.backstop_s covers that."
        )
        yield Risk("probes", alone, text)
    if blind := [switch.id for track in site.tracks for switch in track.switches if not site.has_contact(switch)]:
        text = (
            f"with no contact on {listed(blind)}, a train that loses its shunt in that section is taken to have left "
            "by the siding if that leads its way, unless the probes had just measured it too fast or too far off."
        )
        yield Risk("switches", blind, text)
    if near := [switch.id for track in site.tracks for switch in track.switches if is_near(site, track, switch)]:
        text = (
            f"a train that joins by {listed(near)} may get less than minimum_s, even where a relay crossing would be "
            "closed for another. A contact covers that only while its wire is whole, and nothing shows a break."
        )
        yield Risk("switches", near, text)
    if site.timers.lost_s is not None:
        text = (
            f"a train that vanishes is forgotten once all has read clear for {site.timers.lost_s:g} s. If it is still "
            "there, it may reach the road with little or no warning."
        )
        yield Risk("timers.lost_s", [], text)
    for unit in site.units:
        if unit.clock_ppm > CRYSTAL_PPM:
            text = (
                f"on unit {unit.id}, delay that grows by up to {unit.clock_ppm / 1000:g} ms a second passes for a slow "
                f"clock. That can take a second off the warning in {1e6 / unit.clock_ppm / 60:.0f} minutes, and more "
                "until no train is about and the port can be reopened."
            )
            yield Risk("clock_ppm", [unit.id], text)

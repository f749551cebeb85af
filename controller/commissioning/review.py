"""A site explained, in parts. Each part gives its figures, the same in words, and its concerns."""

import math
from collections.abc import Callable, Iterator, Mapping

from controller.circuit.balise import top_speed_kmh
from controller.circuit.modes import extra_shunt_m
from controller.commissioning.bandwidth import FRAMES_PER_S, PortLoad, port_loads, unread_probes
from controller.commissioning.findings import Finding, Part, listed, note, problem
from controller.commissioning.fittings import fittings
from controller.commissioning.forecast import Approach, approaches
from controller.commissioning.limits import accepted_risks, backstop, standing
from controller.commissioning.sidings import sidings
from controller.commissioning.signals import barriers, preemption
from controller.commissioning.tones import audio_units
from controller.commissioning.words import paragraph, table
from controller.loading import zone_words
from controller.measures import METRIC, MPH_KMH, Measures, figure
from controller.sensing.geometry import SIGHT_M
from controller.service.broker import Broker
from controller.site.balise import Balise
from controller.site.model import Site, Track
from controller.site.rules import approach_needed_m, detection_delay_s
from hardware.errors import InputError

_BUSY_LOAD = 0.8
_MOST_SPEEDS = 8


def _promise(site: Site) -> Part:
    trains, warning = site.trains, site.warning
    figures = {"tracks": len(site.tracks), **warning.model_dump(), **trains.model_dump()}
    own = any(track.max_speed_kmh for track in site.tracks)
    speed = "the line speed of its approach" if own else site.measures.speed(trains.max_speed_kmh)
    text = (
        f"Every train that keeps within {speed} and {trains.max_accel_mps2:g} m/s2 gets at least "
        f"{warning.minimum_s:g} s of warning, however it is driven. At steady speed the aim is {warning.target_s:g} s."
    )
    if any(track.switches for track in site.tracks):
        text += " For a train that joins by a switch, see Sidings."
    concerns = [finding for track in site.tracks for finding in _origin_concerns(site, track)]
    try:
        Broker.at(site.mqtt.broker)
    except InputError as error:
        concerns.append(problem("broker-settings", [], f"mqtt.broker: {error}"))
    return Part(f"Crossing {site.id}", figures, [paragraph(text)], concerns)


def _origin_concerns(site: Site, track: Track) -> Iterator[Finding]:
    if track.origin_m and not track.road_m[0] <= 0 <= track.road_m[1]:
        centre = track.quoted("origin_m", sum(track.road_m) / 2, track.origin_m)
        text = (
            f"track {track.id}: {track.key('origin_m')} {track.quoted('origin_m')} lies outside {track.key('road_m')}, "
            f"so published positions will not count from the road; make it {centre}"
        )
        yield note("origin-off-road", [track.id], text)


def _approaches(site: Site) -> Part:
    shown = site.measures
    lead = f", {site.preemption.lead_s:g} s of preemption.lead_s" if site.preemption else ""
    text = (
        f"Each must hold what a train at line speed covers in minimum_s{lead} and {detection_delay_s(site):.1f} s "
        "of delays in relays, link and lamps."
    )
    figures, rows = [], []
    concerns: list[Finding] = []
    for way in approaches(site):
        track, entry, present_m = way.track, way.entry, way.length_m
        needs_m = [approach_needed_m(site, track, -way.direction, s) for s in (None, site.warning.target_s)]
        enough, (needed_m, for_target_m) = present_m >= needs_m[1], map(math.ceil, needs_m)
        kmh = site.trains_on(track, -way.direction).max_speed_kmh
        figures.append(
            {
                "track": track.id,
                "direction": way.direction,
                "entry": entry,
                "max_speed_kmh": kmh,
                "present_m": round(present_m, 1),
                "needed_m": needed_m,
                "needed_for_target_m": for_target_m,
                "meets_target": enough,
                "measured_on_entry": way.measured_on_entry,
            }
        )
        needs = [f"{math.ceil(shown.in_length(need_m))} {shown.length_unit}" for need_m in needs_m]
        rows.append([track.id, entry, shown.speed(kmh), shown.at_most(present_m), *needs])
        concerns += _approach_concerns(site, way, enough=enough)
    lines = [
        paragraph(text),
        "",
        *table(["track", "entered at", "line speed", "present", "needed", "needed for target_s"], rows),
    ]
    return Part("Approaches", figures, lines, concerns)


def _approach_concerns(site: Site, way: Approach, *, enough: bool) -> Iterator[Finding]:
    track, entry = way.track, way.entry
    where, sight = f"track {track.id}, entered at {entry}", site.measures.at_most(SIGHT_M)
    if not enough:
        lead = " with preemption.lead_s" * bool(site.preemption)
        text = (
            f"{where}: the approach is long enough for minimum_s but too short for target_s{lead}. Fast trains may get "
            f"less than {site.warning.target_s:g} s{' or less lead' * bool(lead)}, and slow ones may close the road as "
            "soon as they enter; "
            "lengthen it, or lower warning.target_s"
        )
        yield note("short-for-target", [track.id, entry], text)
    marks_m = [way.length_m, *way.probes_m]
    unseen = any(
        view.far_m < far_m > 0 for far_m, view in zip(marks_m, way.views, strict=False) if far_m > SIGHT_M / 10
    )
    if way.hidden_by_m is None and (marks_m[-1] > SIGHT_M or unseen):
        text = (
            f"{where}: more than {sight} has no probe with a tonal frequency. A train that cannot be measured is "
            "taken to run flat out, so warnings may be longer than the table says; add probes"
        )
        yield note("few-probes", [track.id, entry], text)
    if not way.waits and way.could_wait:
        cure = "Add a probe that sees past the boundary"
        if way.mirrors:
            cure = f"Move {listed(way.mirrors)} to an end of {entry}, lest a train beyond it pass for one that enters"
        text = (
            f"{where}: no probe shows when a train comes to the boundary, so the road closes as its relay drops, as at "
            f"a relay crossing. {cure}, or set trains.accept_blind_entry, which risks "
            f"up to {math.ceil(way.at_risk_s)} s of the warning"
        )
        yield note("blind-entry", [track.id, entry], text)
    if way.waits and way.unchecked and not site.trains.accept_unchecked_gain:
        text = (
            f"{where}: {listed(way.unchecked)} may be unable to tell a train's movement from a drift in gain, having "
            "one frequency, or bare rails. The road then closes early. Add a frequency or a probe, or "
            "set trains.accept_unchecked_gain, which risks all but the backstop"
        )
        yield note("unchecked-gain", [track.id, entry], text)
    if site.preemption and not (way.measured_on_entry and way.waits) and way.unmeasured_wait_s < site.preemption.lead_s:
        lead = f"only {lead_s} s of" if (lead_s := math.floor(way.unmeasured_wait_s)) else "none of"
        text = (
            f"{where}: no probe measures a train as it enters, so the warning cannot wait, and the traffic lights get "
            f"{lead} preemption.lead_s; add a probe within {sight} of the boundary, or a section further out"
        )
        yield note("no-lead", [track.id, entry], text)


def _serial(site: Site) -> Part:
    loads = port_loads(site)
    concerns = [finding for load in loads for finding in _load_concerns(load)]
    if unread := unread_probes(site):
        text = f"no unit can read probes {listed(unread)}; add a unit for them, or remove them"
        concerns.append(problem("probes-unread", unread, text))
    return Part("Serial lines", loads, [paragraph(_load_words(load)) for load in loads], concerns)


def _load_words(load: PortLoad) -> str:
    busy = f"{load['load'] or 0:.0%} of {load['baud']} baud"
    what = {
        "xs1": f"{FRAMES_PER_S} scans a second of about {load['frame_bytes']} bytes take {busy}",
        "modbus-rtu": f"Modbus RTU; {FRAMES_PER_S} polls a second take {busy}",
        "modbus-tcp": "Modbus TCP, so no baud rate limits it",
        "audio": "an audio interface, so no baud rate limits it",
        "hioki": "an LCR meter, for bench work; its own measuring time limits it, not the line",
    }
    return f"{listed(load['units'])} on {load['port']}: {what[load['kind']]}."


def _load_concerns(load: PortLoad) -> Iterator[Finding]:
    share, where = load["load"] or 0, f"port {load['port']}"
    cure = f"raise baud to at least {math.ceil(load['baud'] * share / _BUSY_LOAD / 100) * 100}, or add a port"
    if share > 1 and load["kind"] == "xs1":
        text = f"{where} cannot carry {FRAMES_PER_S} scans a second, so frames would queue up; {cure}"
        yield problem("line-overloaded", load["units"], text)
    elif share > _BUSY_LOAD:
        yield note("line-busy", load["units"], f"{where} has little or no time to spare; {cure}")


def _round_speeds_kmh(top_kmh: float, shown: Measures) -> list[float]:
    top = round(shown.in_speed(top_kmh), 3)
    step = next(step for step in (5, 10, 20, 50) if top / step <= _MOST_SPEEDS)
    return [
        *(round(speed * MPH_KMH, 6) if shown.mph else speed for speed in range(step, math.ceil(top), step)),
        top_kmh,
    ]


def _warnings(site: Site) -> Part:
    top_kmh, shown = site.fastest.max_speed_kmh, site.measures
    speeds_kmh = _round_speeds_kmh(top_kmh, shown)

    def expected_s(way: Approach, kmh: float) -> float | None:
        return round(way.expected_warning_s(kmh / 3.6), 1) if kmh / 3.6 <= way.envelope.speed_mps else None

    def fixed_s(kmh: float) -> float:
        return round(top_kmh * site.warning.target_s / kmh, 1)

    figures, rows, remarks = [], [], []
    for way in approaches(site):
        where = {"track": way.track.id, "direction": way.direction}
        figures += [
            where | {"speed_kmh": kmh, "warning_s": warning_s, "fixed_distance_s": fixed_s(kmh)}
            for kmh in _round_speeds_kmh(top_kmh, METRIC)
            if (warning_s := expected_s(way, kmh)) is not None
        ]
        cells = ["-" if (s := expected_s(way, kmh)) is None else f"{s:.0f} s" for kmh in speeds_kmh]
        rows.append([f"track {way.track.id}, from {way.entry}", *cells])
        if not way.measured_on_entry:
            remarks.append(paragraph(_unmeasured_words(way)))
    rows.append(["a fixed distance", *(f"{fixed_s(kmh):.0f} s" for kmh in speeds_kmh)])
    text = "An estimate, for a train at steady speed. A slow train gets more than the aim because it could speed up."
    heads = [shown.speed_unit, *(figure(shown.in_speed(kmh)) for kmh in speeds_kmh)]
    lines = [paragraph(text), *remarks, "", *table(heads, rows)]
    return Part("Expected warning", figures, lines, [])


def _unmeasured_words(way: Approach) -> str:
    wait_s = math.floor(way.unmeasured_wait_s)
    when = f"{wait_s} s later, unless it is measured by then" if wait_s else "at once, as at a relay crossing"
    return f"No probe measures a train as it enters {way.entry} on track {way.track.id}, so the warning starts {when}."


def _circuits(site: Site) -> Part | None:
    if not (site.circuits and site.circuits.generators):
        return None
    zone_m, used_m = extra_shunt_m(site), site.relays.extra_shunt_m
    zone = zone_words(zone_m, site.measures)
    text = f"By the four modes, {zone}. The controller allows for {site.measures.length(used_m)}."
    concerns = []
    if zone_m > used_m:
        caution = (
            f"relays.{site.relays.key('extra_shunt_m')} is {site.relays.quoted('extra_shunt_m')}, but {zone}. "
            "A relay that drops so early passes for another train; remove the key, or see `crossing-sim study modes`"
        )
        concerns.append(note("zone-too-short", [], caution))
    figures = {"computed_extra_shunt_m": round(zone_m, 1) if math.isfinite(zone_m) else None, "extra_shunt_m": used_m}
    return Part("Track circuits", figures, [paragraph(text)], concerns)


def _sensors(site: Site) -> Part | None:
    figures, lines = [], []
    for track in site.tracks:
        if ids := [sensor.id for sensor in track.sensors]:
            pair = [ids[index] for index in track.road_sensors or ()]
            figures.append({"track": track.id, "sensors": ids, "pair": pair, "early_release": track.early_release})
            rule = "The road opens only when its section has picked up."
            if track.early_release and not site.trains.may_set_back:
                rule = f"A matching count at {' and '.join(pair)} and the measured tail open the road early."
            lines.append(paragraph(f"Track {track.id} has {listed(ids)}. {rule}"))
    return Part("Point sensors", figures, lines, []) if figures else None


def _balise(site: Site) -> Part:
    balise, trains, shown = site.balise or Balise(), site.fastest, site.measures
    needed_m, placed_m = balise.needed_m(trains.max_speed_mps), balise.placed_m(trains.max_speed_mps)
    top_kmh = top_speed_kmh(balise.channel)
    top = shown.speed(top_kmh, 0)
    places, rows = [], []
    for way in approaches(site):
        track, direction = way.track, way.direction
        at_m = round(track.road_m[direction < 0] - direction * placed_m, 1)
        places.append({"track": track.id, "direction": direction, "at_m": at_m})
        rows.append([track.id, way.entry, site.measures_on(track).position(at_m, 0 if shown.feet else None)])
    text = (
        f"{'' if site.balise else 'The site has no [balise]; this is where one would go. '}A train at line speed that "
        f"brakes at {balise.braking_mps2:g} m/s2 after {balise.reaction_s:g} s needs {shown.at_least(needed_m)} "
        f"to stand {shown.length(balise.margin_m, 0)} short of the road. The channel can be read at up to {top}."
    )
    concerns = []
    if placed_m < needed_m:
        fault = (
            f"balise.{balise.key('distance_m')} is {balise.quoted('distance_m')}, and a train at line speed needs "
            f"{balise.written_in('distance_m').at_least(needed_m)}; move the balises out"
        )
        concerns.append(problem("balise-too-near", [], fault))
    if top_kmh < trains.max_speed_kmh:
        fault = (
            f"balise.channel can be read at up to {top}, which is under line speed; "
            "find a better one with `crossing-sim study balise`"
        )
        concerns.append(problem("balise-channel", [], fault))
    figures = {"fitted": bool(site.balise), "braking_m": needed_m, "top_speed_kmh": round(top_kmh, 1), "places": places}
    return Part("Balise", figures, [paragraph(text), "", *table(["track", "entered at", "position"], rows)], concerns)


_PARTS: Mapping[str, Callable[[Site], Part | None]] = {
    "promise": _promise,
    "approaches": _approaches,
    "fittings": fittings,
    "sidings": sidings,
    "barriers": barriers,
    "preemption": preemption,
    "serial": _serial,
    "audio": audio_units,
    "circuits": _circuits,
    "sensors": _sensors,
    "balise": _balise,
    "expected_warning": _warnings,
    "backstop": backstop,
    "standing": standing,
    "accepted_risks": accepted_risks,
}


def review(site: Site) -> dict[str, Part]:
    """By its key in the JSON. A part that does not apply to the site is left out."""
    return {key: part for key, explain in _PARTS.items() if (part := explain(site))}

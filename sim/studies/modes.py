"""The four modes of every track circuit of a site, their zones, and the end impedance that would suit each best."""

import math
from typing import NamedTuple

import numpy as np

from controller.circuit.layout import Complexes, Reals
from controller.circuit.modes import Circuit, Line, Modes, TrackCircuits
from controller.site.circuits import Circuits, Conditions
from controller.site.model import Site
from sim.studies.flags import require_order
from sim.studies.report import Curve, Listing, Panel, Report, Row

SUMMARY = "the normal, shunt, broken-rail and cab-signal modes of a site's track circuits"
Parameters = Conditions
_END_OHM = (0.01, 10.0)
# Cable and protective resistance keep a real feed well away from a pure reactance.
_MAX_END_DEG = 60.0


class _Result(NamedTuple):
    track: TrackCircuits
    circuit: Circuit
    modes: Modes

    @property
    def drop_ma(self) -> float:
        return self.circuit.pick_up_ma * self.track.given.drop_ratio

    @property
    def margins(self) -> dict[str, float]:
        """A mode holds at 1 and above."""
        return {
            "normal": self.modes.normal_ma / self.circuit.pick_up_ma,
            "shunt": self.drop_ma / self.modes.shunt.ma,
            "broken rail": self.drop_ma / self.modes.broken.ma,
            "cab signal": self.modes.cab_a / self.track.cab_min_a if self.track.cab_min_a else math.inf,
        }


class EndSearch:
    """One circuit with other impedances in place of the equipment at both its ends."""

    def __init__(self, track: TrackCircuits, circuit: Circuit) -> None:
        self._track, self._circuit = track, circuit
        self._line = line = track.line(circuit.hz, circuit.receiver)
        low, high = sorted((circuit.generator, circuit.receiver), key=lambda end: end.at_m)
        view = line.view(low.at_m, [low.at_m, high.at_m])
        # The rest of the track becomes a load at each end, less the endless rails that a `Line` adds itself.
        low_s = view.low_s[:, :1] - low.load_s(circuit.hz)
        high_s = view.high_s[:, 1:] + line.loads_s[high.at_m] - high.load_s(circuit.hz)
        self._beyond_s = {low.at_m: low_s - 1 / line.surge_ohm, high.at_m: high_s - 1 / line.surge_ohm}
        self._within_s = {at_m: load for at_m, load in line.loads_s.items() if low.at_m < at_m < high.at_m}

    def coefficients(self, end_ohm: Complexes) -> tuple[Reals, Reals]:
        """The shunt and broken-rail coefficients for each impedance."""
        track, rows = self._track, slice(None, None, 6)
        ends_s = {at_m: siemens[rows] + 1 / end_ohm[:, None, None] for at_m, siemens in self._beyond_s.items()}
        line = Line(self._line.rail_ohm_per_m, self._line.ballasts_ohm_km[rows], self._within_s | ends_s)
        low_m, high_m = ends_s
        clear, shunted, broken = line.inside(low_m, high_m, self._circuit.places_m(21), track.given.shunt_ohm)
        normal = clear.min(axis=(1, 2)) * track.low_supply / track.high_supply
        return normal / shunted.max(axis=(1, 2)), normal / broken.max(axis=(1, 2))

    def best(self, max_deg: float) -> tuple[float, float, float]:
        """The modulus and angle that make the smaller coefficient largest, and that coefficient."""
        ohm, degrees = math.sqrt(math.prod(_END_OHM)), 0.0
        span, span_deg = _END_OHM[1] / ohm, max_deg
        # Each grid closes in on the best of the one before.
        for _ in range(4):
            moduli = np.clip(ohm * np.geomspace(1 / span, span, 7), *_END_OHM)
            angles = np.unique(np.clip(degrees + np.linspace(-span_deg, span_deg, 5), -max_deg, max_deg))
            grid_ohm = np.outer(moduli, np.exp(1j * np.radians(angles)))
            coefficients = np.minimum(*self.coefficients(np.asarray(grid_ohm.ravel())))
            row, column = np.unravel_index(coefficients.argmax(), grid_ohm.shape)
            ohm, degrees, span, span_deg = float(moduli[row]), float(angles[column]), span**0.3, span_deg / 2
        return ohm, degrees + 0.0, float(coefficients.max())


def _equipment_row(result: _Result) -> Row:
    circuit = result.circuit
    return {
        "section": circuit.section.id,
        "length_m": circuit.section.to_m - circuit.section.from_m,
        "generator_m": round(circuit.generator.at_m, 2),
        "hz": circuit.hz,
        "modulation_hz": circuit.modulation_hz,
        "volts": circuit.volts,
        "pick_up_ma": circuit.pick_up_ma,
        "drop_ma": result.drop_ma,
        "cab_hz": result.track.cab_hz,
        "cab_min_a": result.track.cab_min_a,
    }


def _modes_row(result: _Result) -> Row:
    modes = result.modes
    return {
        "section": result.circuit.section.id,
        "normal_ma": modes.normal_ma,
        "shunt_ma": modes.shunt.ma,
        "broken_ma": modes.broken.ma,
        "cab_a": modes.cab_a,
        "shunt_coefficient": modes.normal_ma / modes.shunt.ma,
        "broken_coefficient": modes.normal_ma / modes.broken.ma,
        "passed": not modes.failed,
    }


def _worst_row(result: _Result) -> Row:
    modes = result.modes
    return {
        "section": result.circuit.section.id,
        "shunt_at_m": round(modes.shunt.at_m, 1),
        "shunt_ohm_km": modes.shunt.ballast_ohm_km,
        "break_at_m": round(modes.broken.at_m, 1),
        "break_ohm_km": modes.broken.ballast_ohm_km,
        "stray_ma": modes.stray_ma,
    }


def _zones(result: _Result) -> dict[str, float]:
    track, circuit, _ = result
    ends_m = circuit.section.from_m, circuit.section.to_m
    least, most = zip(*(track.zone_m(circuit, end_m) for end_m in ends_m), strict=True)
    return {"least_m": min(least), "most_m": max(most), "hold_m": max(track.hold_m(circuit, end_m) for end_m in ends_m)}


def _ends_row(result: _Result) -> Row:
    circuit, search = result.circuit, EndSearch(result.track, result.circuit)
    resistor_ohm, _, resistor_coefficient = resistor = search.best(0)
    ohm, degrees, coefficient = max(resistor, search.best(_MAX_END_DEG), key=lambda found: found[2])
    return {
        "section": circuit.section.id,
        "generator_ohm": 1 / abs(circuit.generator.load_s(circuit.hz)),
        "receiver_ohm": 1 / abs(circuit.receiver.load_s(circuit.hz)),
        "best_ohm": ohm,
        "best_deg": degrees,
        "best_coefficient": coefficient,
        "best_resistor_ohm": resistor_ohm,
        "resistor_coefficient": resistor_coefficient,
    }


def _shunt_panel(result: _Result) -> Panel:
    track, circuit, _ = result
    section, beyond_m, inside_m = circuit.section, np.linspace(0, 200, 101), circuit.places_m()
    low, high = (track.outside_ma(circuit, m, beyond_m, track.given.shunt_ohm) for m in (section.from_m, section.to_m))
    ma = np.hstack([low[:, ::-1], track.currents_ma(circuit, inside_m)[1], high])
    at_m = np.concatenate([section.from_m - beyond_m[::-1], inside_m, section.to_m + beyond_m])
    curves = [
        Curve("dry, high supply", at_m, ma[-1] * track.high_supply),
        Curve("wet, low supply", at_m, ma[0] * track.low_supply),
    ]
    title = f"{section.id[:24]}: a shunt in and around it"
    return Panel(title, "Shunt's position, m", "Receiver, mA", curves, limit=("drops", result.drop_ma))


def _break_panel(result: _Result) -> Panel:
    track, circuit, _ = result
    clear, _, broken = track.currents_ma(circuit, circuit.places_m())
    ballasts = track.line(circuit.hz, circuit.receiver).ballasts_ohm_km
    curves = [
        Curve("clear, low supply", ballasts, clear[:, 0] * track.low_supply),
        Curve("broken at the worst place, high supply", ballasts, broken.max(axis=1) * track.high_supply),
    ]
    title = f"{circuit.section.id[:24]}: a broken rail"
    return Panel(title, "Ballast, Ω·km", "Receiver, mA", curves, log_x=True, limit=("drops", result.drop_ma))


def _ends_panel(result: _Result, ends: Row) -> Panel:
    moduli, degrees = np.geomspace(*_END_OHM, 61), float(ends["best_deg"] or 0)
    shunt, broken = EndSearch(result.track, result.circuit).coefficients(moduli * np.exp(1j * math.radians(degrees)))
    return Panel(
        f"{result.circuit.section.id[:24]}: other end impedances, at {degrees:.0f}°",
        "Modulus, Ω",
        "Coefficient",
        [Curve("shunt", moduli, shunt), Curve("broken rail", moduli, broken)],
        log_x=True,
        log_y=True,
        limit=("needed", 1 / result.track.given.drop_ratio),
    )


def _panels(results: list[_Result], zones: list[dict[str, float]], ends: list[Row]) -> list[Panel]:
    names, index = [result.circuit.section.id for result in results], range(len(results))
    margins = [result.margins for result in results]
    weakest = min(index, key=lambda i: min(margins[i].values()))
    by_mode = [Curve(mode, index, [margin[mode] for margin in margins]) for mode in margins[0]]
    labels = {"least_m": "standard shunt, least", "most_m": "standard shunt, most", "hold_m": "any shunt, holding"}
    by_zone = [Curve(label, index, [zone[key] for zone in zones]) for key, label in labels.items()]
    return [
        Panel("Margin of each mode", "Section", "Times what is needed", by_mode, limit=("fails below", 1), ticks=names),
        Panel("Extra-shunting zone", "Section", "m", by_zone, ticks=names),
        _shunt_panel(results[weakest]),
        _break_panel(results[weakest]),
        _ends_panel(results[weakest], ends[weakest]),
    ]


def _failures(result: _Result) -> list[str]:
    track, circuit, modes = result
    must_drop = f"mA remain, and the receiver drops at {result.drop_ma:.3g} mA"
    stray = f" ({modes.stray_ma:.3g} mA of it from a like generator)" * (modes.stray_ma > 0.05 * result.drop_ma)
    reasons = {
        "normal": f"{modes.normal_ma:.3g} mA arrive, and the receiver picks up at {circuit.pick_up_ma:.3g} mA",
        "shunt": f"{modes.shunt.ma:.3g} {must_drop}{stray}",
        "broken-rail": f"{modes.broken.ma:.3g} {must_drop}{stray}",
        "cab-signal": f"{modes.cab_a:.3g} A flow, and a locomotive needs {track.cab_min_a:g} A",
    }
    return [f"FAIL {circuit.section.id}, {mode} mode: {reasons[mode]}." for mode in modes.failed]


def _notes(site: Site, hold_m: float) -> list[str]:
    described = {r.section for g in (site.circuits or Circuits()).generators for r in g.receivers}
    notes = [
        f"Track {track.id} has no circuits.generators, so typical ones are assumed: one between each two sections."
        for track in site.tracks
        if track.sections[0].id not in described
    ]
    notes.append("Levels that the site does not give are adjusted for equal margins to pick up and to drop.")
    computed = bool(described) and "extra_shunt_m" not in site.relays.model_fields_set
    if not computed and site.relays.extra_shunt_m < hold_m < math.inf:
        notes.append(
            f"With this equipment an axle can hold a relay down from {hold_m:.0f} m outside its section; "
            f"relays.extra_shunt_m is {site.relays.extra_shunt_m:g}."
        )
    return notes


def study(p: Conditions, site: Site) -> Report:
    require_order(p, "wet_ohm_km", "dry_ohm_km")
    site = site.model_copy(update={"circuits": (site.circuits or Circuits()).model_copy(update=p.model_dump())})
    tracks = [TrackCircuits(site, track) for track in site.tracks]
    results = [_Result(track, circuit, track.modes(circuit)) for track in tracks for circuit in track.circuits]
    zones, ends = [_zones(result) for result in results], [_ends_row(result) for result in results]
    hold_m = max(zone["hold_m"] for zone in zones)
    failures = [line for result in results for line in _failures(result)]
    return Report(
        f"The four modes at {site.id}: ballast {p.wet_ohm_km:g} to {p.dry_ohm_km:g} Ω·km, "
        f"shunt {p.shunt_ohm:g} Ω, supply ±{p.supply_pct:g}%",
        {"passed": not failures, "zone_m": max(zone["most_m"] for zone in zones), "extra_shunt_m": hold_m},
        {
            "equipment": Listing("Generators and receivers", [_equipment_row(result) for result in results]),
            "circuits": Listing("Each mode at its worst", [_modes_row(result) for result in results]),
            "worst_cases": Listing("Where the worst cases lie", [_worst_row(result) for result in results]),
            "zones": Listing(
                "Extra-shunting zone: the standard shunt drops the receiver, and any shunt holds it down",
                [{"section": r.circuit.section.id, **zone} for r, zone in zip(results, zones, strict=True)],
            ),
            "ends": Listing("End impedance as it is, and the best for shunt and broken rail together", ends),
        },
        _panels(results, zones, ends),
        _notes(site, hold_m) + failures,
        passed=not failures,
    )

"""Position from the modulus of a line's input impedance, and the error that ballast causes."""

from collections.abc import Callable

import numpy as np
from pydantic import Field

from controller.circuit.layout import CODED_MAX_HZ, Complexes, Reals
from controller.circuit.rail import DEFAULT_TABLE, rail_ohm_per_km
from controller.circuit.twoport import THROUGH, TwoPort, feed_two_port
from controller.site.circuits import Ballast, ShuntOhm
from controller.site.model import Branch, Cable, Feed, Rails, Transformer
from controller.tomlfile import Table
from sim.studies.flags import require_order
from sim.studies.lines import Uniform
from sim.studies.report import Curve, Listing, Panel, Report, Row

SUMMARY = "position from impedance, and the error that ballast causes"
_UNTABLED_CARRIER_HZ = 520.0
_POINTS = 501
_CURVE_POINTS = 4001


class Parameters(Table):
    hz: float = Field(default=25, ge=5, le=20_000)
    """The frequency of the headline figures."""
    length_m: float = Field(default=2500, ge=1, le=10_000)
    """The circuit's length."""
    wet_ohm_km: Ballast = 1
    """The ballast on which the reading is taken."""
    dry_ohm_km: Ballast = 50
    """The ballast of the curve on which it is read."""
    shunt_ohm: ShuntOhm = 0.06
    """The train's shunt, as the curve assumes it."""
    rail_scale: float = Field(default=1, ge=0.1, le=10)
    """The rails' impedance, over that of the built-in table."""
    short_m: float = Field(default=300, ge=1, le=10_000)
    """The length of the short section."""
    short_wet_ohm_km: Ballast = 0.8
    """The short section's wet ballast."""
    cable_km: float = Field(default=1, ge=0, le=50)
    """The cable of the short section's feed."""
    cable_ohm_per_km: float = Field(default=47, ge=0, le=1000)
    """The cable's resistance."""
    cable_nf_per_km: float = Field(default=50, ge=0, le=1000)
    """The cable's capacitance."""
    ratio: float = Field(default=38, ge=0.1, le=1000)
    """The step-down of the feed's transformer."""
    series_ohm: float = Field(default=0.3, ge=0, le=100)
    """The feed's resistor at the rails."""
    train_m: float = Field(default=200, ge=1, le=10_000)
    """Where a train with another shunt stands."""
    clean_ohm: ShuntOhm = 0.005
    """That train's shunt with clean wheels."""
    rusty_ohm: ShuntOhm = 0.15
    """That train's shunt on rusty rails."""


def _line(p: Parameters, hz: float, ballast_ohm_km: float) -> Uniform:
    return Uniform(p.rail_scale * rail_ohm_per_km(Rails(), hz), ballast_ohm_km)


def _ohm(p: Parameters, hz: float, ballast_ohm_km: float, at_m: Reals | float) -> Complexes:
    return _line(p, hz, ballast_ohm_km).input_ohm(at_m, p.shunt_ohm)


def _slope_ohm_per_km(p: Parameters, hz: float, ballast_ohm_km: float, at_m: Reals) -> Reals:
    """Of the modulus, from the line's own equation dZ/dx = z - g Z²."""
    ohm = _ohm(p, hz, ballast_ohm_km, at_m)
    per_km = _line(p, hz, ballast_ohm_km).rail_ohm_per_km - ohm**2 / ballast_ohm_km
    return np.asarray((per_km * ohm.conj()).real / np.abs(ohm))


def _read_m(p: Parameters, hz: float, ohm: Complexes) -> Reals:
    """The nearest position at which the dry curve has this modulus, or else the curve's peak."""
    # The modulus peaks before three decay lengths, and only ripples after.
    far_m = 3 / _line(p, hz, p.dry_ohm_km).gamma_per_m.real
    at_m = np.concatenate([[0], np.geomspace(1e-3, far_m, _CURVE_POINTS)])
    curve = np.abs(_ohm(p, hz, p.dry_ohm_km, at_m))
    rising = slice(curve.argmax() + 1)
    return np.asarray(np.interp(np.abs(ohm), np.maximum.accumulate(curve[rising]), at_m[rising]))


def _error_m(p: Parameters, hz: float, at_m: Reals) -> Reals:
    return _read_m(p, hz, _ohm(p, hz, p.wet_ohm_km, at_m)) - at_m


def _errors(p: Parameters, hz: float, length_m: float) -> tuple[float, float]:
    """The largest error, in per cent of the length and in metres."""
    error_m = float(np.abs(_error_m(p, hz, np.linspace(0, length_m, _POINTS))).max())
    return 100 * error_m / length_m, error_m


def _feed(p: Parameters, hz: float, nf_per_km: float) -> TwoPort:
    chain: list[Cable | Transformer | Branch] = [
        Cable(kind="cable", length_km=p.cable_km, ohm_per_km=p.cable_ohm_per_km, nf_per_km=nf_per_km),
        Transformer(kind="transformer", ratio=p.ratio),
        Branch(kind="series", ohm=p.series_ohm),
    ]
    # The source plays no part in what the terminals show.
    return feed_two_port(Feed(source_ohm=1, chain=chain), hz)


def _short_section(p: Parameters, hz: float) -> Row:
    wet, dry = (complex(_ohm(p, hz, ballast, p.short_m)) for ballast in (p.short_wet_ohm_km, p.dry_ohm_km))

    def change_pct(feed: TwoPort) -> float:
        return 100 * abs(abs(feed.input_ohm(wet) / feed.input_ohm(dry)) - 1)

    def read_m(shunt_ohm: float) -> float:
        return float(_read_m(p, hz, _line(p, hz, p.dry_ohm_km).input_ohm(p.train_m, shunt_ohm)))

    return {
        "hz": hz,
        "at_rails_pct": change_pct(THROUGH),
        "behind_feed_pct": change_pct(_feed(p, hz, p.cable_nf_per_km)),
        "no_capacitance_pct": change_pct(_feed(p, hz, 0)),
        "clean_read_m": read_m(p.clean_ohm),
        "rusty_read_m": read_m(p.rusty_ohm),
    }


def _curve_rows(p: Parameters, hz: float) -> list[Row]:
    at_m = np.linspace(0, p.length_m, 6)
    dry, wet = _ohm(p, hz, p.dry_ohm_km, at_m), _ohm(p, hz, p.wet_ohm_km, at_m)
    columns = {
        "at_m": at_m,
        "modulus_ohm": np.abs(dry),
        "slope_ohm_per_km": _slope_ohm_per_km(p, hz, p.dry_ohm_km, at_m),
        "re_ohm": dry.real,
        "im_ohm": dry.imag,
        "angle_deg": np.angle(dry, deg=True),
        "wet_modulus_ohm": np.abs(wet),
        "wet_read_m": _read_m(p, hz, wet),
    }
    return [{"hz": hz} | {key: float(column[row]) for key, column in columns.items()} for row in range(len(at_m))]


def _error_row(p: Parameters, hz: float) -> Row:
    error_pct, error_m = _errors(p, hz, p.length_m)
    return {
        "hz": hz,
        "circuit": "coded" if hz <= CODED_MAX_HZ else "tonal",
        "max_error_pct": error_pct,
        "max_error_m": error_m,
        "short_error_pct": _errors(p, hz, p.short_m)[0],
    }


def _panels(p: Parameters, frequencies_hz: list[float]) -> list[Panel]:
    at_m = np.linspace(0, p.length_m, _POINTS)

    def panel(title: str, unit: str, values: Callable[[float], Reals]) -> Panel:
        return Panel(
            title, "Shunt's position, m", unit, [Curve(f"{hz:g} Hz", at_m, values(hz)) for hz in frequencies_hz]
        )

    def dry(hz: float) -> Complexes:
        return _ohm(p, hz, p.dry_ohm_km, at_m)

    return [
        panel("Modulus, dry", "Ω", lambda hz: np.abs(dry(hz))),
        panel("Slope of the modulus, dry", "Ω/km", lambda hz: _slope_ohm_per_km(p, hz, p.dry_ohm_km, at_m)),
        panel("Angle, dry", "degrees", lambda hz: np.angle(dry(hz), deg=True)),
        panel("Real part, dry", "Ω", lambda hz: dry(hz).real),
        panel("Imaginary part, dry", "Ω", lambda hz: dry(hz).imag),
        panel("Error of a wet reading on the dry curve", "m", lambda hz: _error_m(p, hz, at_m)),
    ]


def study(p: Parameters) -> Report:
    require_order(p, "wet_ohm_km", "dry_ohm_km")
    frequencies_hz = sorted({float(p.hz), _UNTABLED_CARRIER_HZ, *(row[0] for row in DEFAULT_TABLE)})
    error_pct, error_m = _errors(p, p.hz, p.length_m)
    short_title = (
        f"Change of the modulus at {p.short_m:g} m, ballast {p.short_wet_ohm_km:g} against {p.dry_ohm_km:g} Ω·km; "
        f"and a train at {p.train_m:g} m with {p.clean_ohm:g} or {p.rusty_ohm:g} Ω"
    )
    return Report(
        f"Position from impedance: {p.length_m:g} m at {p.hz:g} Hz, "
        f"ballast {p.wet_ohm_km:g} against {p.dry_ohm_km:g} Ω·km",
        {"max_error_pct": error_pct, "max_error_m": error_m},
        {
            "curves": Listing(
                "The bare line, dry unless marked", [row for hz in frequencies_hz for row in _curve_rows(p, hz)]
            ),
            "errors": Listing(
                f"Wet read on the dry curve, in per cent of {p.length_m:g} m and of a short {p.short_m:g} m",
                [_error_row(p, hz) for hz in frequencies_hz],
            ),
            "short_section": Listing(short_title, [_short_section(p, hz) for hz in frequencies_hz]),
        },
        _panels(p, frequencies_hz),
    )

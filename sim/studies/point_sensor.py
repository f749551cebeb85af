"""A point sensor: a generator across the rails that sees an axle pull its input impedance down."""

import cmath
import math
from typing import NamedTuple

import numpy as np
from pydantic import Field

from controller.circuit.layout import Complexes, Reals
from controller.site.circuits import Ballast, ShuntOhm
from controller.tomlfile import Table
from sim.studies.lines import Uniform
from sim.studies.report import Curve, Listing, Panel, Report, Row

SUMMARY = "the zone of a high-frequency point sensor, bare and with a tuned contour"
_RAIL_HZ = 50_000.0
_BALLASTS_OHM_KM = (0.5, 1.0, 2.0, 5.0, 10.0, 20.0, 50.0)
_FREQUENCIES_HZ = (10e3, 20e3, 30e3, 50e3, 75e3, 100e3)
_DETUNINGS_PCT = (-10.0, -5.0, -2.0, -1.0, 0.0, 1.0, 2.0, 5.0, 10.0)


class Parameters(Table):
    contour_ohm: float = Field(default=0.5, ge=0.001, le=1e9)
    """The contour's resistance at resonance."""
    ballast_ohm_km: Ballast = 1
    """The ballast resistance."""
    hz: float = Field(default=_RAIL_HZ, ge=1000, le=1e6)
    """The generator's frequency."""
    contour_uh: float = Field(default=20, ge=0.01, le=100_000)
    """The contour's inductance; it matters only off resonance."""
    detuning_pct: float = Field(default=0, ge=-50, le=50)
    """How far the contour's resonance lies above the generator."""
    shunt_ohm: ShuntOhm = 0.06
    """The axle."""
    threshold_pct: float = Field(default=70, ge=1, le=99)
    """The share of its clear value under which the modulus means an axle."""
    rail_ohm_per_km: float = Field(default=384, ge=1, le=10_000)
    """The modulus of the rails' impedance at 50 kHz."""
    rail_deg: float = Field(default=88.5, ge=1, le=89.9)
    """Its angle."""


class _Sensor(NamedTuple):
    rails: Uniform
    contour_s: complex
    shunt_ohm: float

    @property
    def clear_ohm(self) -> float:
        return abs(1 / (2 / self.rails.surge_ohm + self.contour_s))

    def ohm(self, axle_m: Reals) -> Complexes:
        """The rails run on behind the sensor, and beyond the axle."""
        endless_s = 1 / self.rails.surge_ohm
        ahead_ohm = self.rails.input_ohm(np.abs(axle_m), 1 / (1 / self.shunt_ohm + endless_s))
        return np.asarray(1 / (1 / ahead_ohm + endless_s + self.contour_s))

    def of_clear_pct(self, axle_m: Reals) -> Reals:
        return np.asarray(100 * np.abs(self.ohm(axle_m)) / self.clear_ohm)

    def zone_m(self, threshold_pct: float) -> float:
        """Between the outermost places at which an axle is seen."""
        # Five decay lengths away, an axle changes the reading by less than any threshold allowed.
        axle_m = np.concatenate([[0], np.geomspace(1e-4, 5 / self.rails.gamma_per_m.real, 2000)])
        pct = self.of_clear_pct(axle_m)
        seen = np.flatnonzero(pct < threshold_pct)
        if not len(seen):
            return 0.0
        pair = slice(seen[-1], seen[-1] + 2)
        return 2 * float(np.interp(threshold_pct, pct[pair], axle_m[pair]))


def _sensors(p: Parameters) -> tuple[_Sensor, _Sensor]:
    """With the contour, and bare."""
    rail, scale = cmath.rect(p.rail_ohm_per_km, math.radians(p.rail_deg)), p.hz / _RAIL_HZ
    # Resistance follows the skin effect, and inductance holds.
    rails = Uniform(complex(rail.real * math.sqrt(scale), rail.imag * scale), p.ballast_ohm_km)
    reactance_ohm = 2e-6 * math.pi * p.hz * p.contour_uh * (1 - (1 + p.detuning_pct / 100) ** 2)
    return _Sensor(rails, 1 / complex(p.contour_ohm, reactance_ohm), p.shunt_ohm), _Sensor(rails, 0, p.shunt_ohm)


def _zones_m(p: Parameters, **changes: float) -> dict[str, float]:
    tuned, bare = _sensors(p.model_copy(update=changes))
    return {"zone_m": tuned.zone_m(p.threshold_pct), "bare_zone_m": bare.zone_m(p.threshold_pct)}


def _sweep(p: Parameters, key: str, values: tuple[float, ...]) -> list[Row]:
    return [{key: value} | _zones_m(p, **{key: value}) for value in sorted({*values, float(getattr(p, key))})]


def _position_rows(tuned: _Sensor, bare: _Sensor) -> list[Row]:
    axle_m = np.array([0, 0.25, 0.5, 1, 1.5, 2, 3, 5, 10, 20, 50, 100, 200])
    return [
        {
            "axle_m": at_m,
            "modulus_ohm": abs(ohm),
            "angle_deg": math.degrees(cmath.phase(ohm)),
            "of_clear_pct": 100 * abs(ohm) / tuned.clear_ohm,
            "bare_modulus_ohm": abs(bare_ohm),
            "bare_angle_deg": math.degrees(cmath.phase(bare_ohm)),
            "bare_of_clear_pct": 100 * abs(bare_ohm) / bare.clear_ohm,
        }
        for at_m, ohm, bare_ohm in zip(
            axle_m.tolist(), tuned.ohm(axle_m).tolist(), bare.ohm(axle_m).tolist(), strict=True
        )
    ]


def _position_panel(p: Parameters, title: str, which: int) -> Panel:
    ballasts = sorted({_BALLASTS_OHM_KM[0], _BALLASTS_OHM_KM[-1], p.ballast_ohm_km})
    sensors = {ohm_km: _sensors(p.model_copy(update={"ballast_ohm_km": ohm_km}))[which] for ohm_km in ballasts}
    reach_m = 2 * max(1, *(sensor.zone_m(p.threshold_pct) for sensor in sensors.values()))
    axle_m = np.linspace(-reach_m, reach_m, 801)
    curves = [
        Curve(f"{ohm_km:g} Ω·km, clear {sensor.clear_ohm:.3g} Ω", axle_m, sensor.of_clear_pct(axle_m))
        for ohm_km, sensor in sensors.items()
    ]
    return Panel(
        title, "Axle's position, m", "Modulus, per cent of clear", curves, limit=("threshold", p.threshold_pct)
    )


def _zone_panel(p: Parameters, key: str, label: str, values: Reals) -> Panel:
    zones = [_zones_m(p, **{key: value}) for value in values.tolist()]
    curves = [Curve("with the contour", values, [zone["zone_m"] for zone in zones])]
    wide = key != "detuning_pct"
    if wide:
        curves.append(Curve("bare", values, [zone["bare_zone_m"] for zone in zones]))
    return Panel(f"Zone against {label.partition(',')[0].lower()}", label, "m", curves, log_x=wide, log_y=wide)


def study(p: Parameters) -> Report:
    tuned, bare = _sensors(p)
    return Report(
        f"Point sensor: {p.hz / 1000:g} kHz, contour {p.contour_ohm:g} Ω, ballast {p.ballast_ohm_km:g} Ω·km",
        _zones_m(p) | {"clear_ohm": tuned.clear_ohm, "bare_clear_ohm": bare.clear_ohm},
        {
            "positions": Listing("Impedance against the axle's position", _position_rows(tuned, bare)),
            "ballasts": Listing("Zone against ballast", _sweep(p, "ballast_ohm_km", _BALLASTS_OHM_KM)),
            "frequencies": Listing(
                "Zone against frequency, with the contour retuned", _sweep(p, "hz", _FREQUENCIES_HZ)
            ),
            "detunings": Listing("Zone against detuning", _sweep(p, "detuning_pct", _DETUNINGS_PCT)),
        },
        [
            _position_panel(p, "Bare", 1),
            _position_panel(p, "With the contour", 0),
            _zone_panel(p, "ballast_ohm_km", "Ballast, Ω·km", np.geomspace(0.5, 50, 21)),
            _zone_panel(p, "hz", "Frequency, Hz", np.geomspace(10e3, 100e3, 21)),
            _zone_panel(p, "detuning_pct", "Detuning, per cent", np.linspace(-10, 10, 41)),
        ],
    )

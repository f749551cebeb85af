"""The cab-signal current under a locomotive along a section, and the error of a model that moves in steps."""

import cmath
import math

import numpy as np
from pydantic import Field

from controller.circuit.layout import Complexes, Reals
from controller.circuit.rail import rail_ohm_per_km
from controller.circuit.twoport import TwoPort, line
from controller.site.circuits import Ballast, ShuntOhm
from controller.site.model import Rails
from controller.tomlfile import Table
from hardware.errors import InputError
from sim.studies.flags import require_order
from sim.studies.report import Curve, Listing, Panel, Report, Row

SUMMARY = "the current under a locomotive, and the error of a stepped model"
_PUBLISHED_STEPS_M = (2.0, 50.0)
_MAX_STEPS = 2000
_SAMPLES_PER_STEP = 5
_MAX_DRAWN_STEPS = 100
_SHOWN_AXLES = 12


class Parameters(Table):
    step_m: float = Field(default=2, ge=0.01, le=10_000)
    """The length over which the stepped model holds the line constant."""
    length_m: float = Field(default=1000, ge=1, le=10_000)
    """The section's length."""
    hz: float = Field(default=25, ge=5, le=1000)
    """The code's frequency."""
    ballast_ohm_km: Ballast = 1
    """The ballast resistance."""
    rail_scale: float = Field(default=1, ge=0.1, le=10)
    """The rails' impedance, over that of the built-in table."""
    volts: float = Field(default=100, ge=0.001, le=1000)
    """The generator, as seen from the rails."""
    source_ohm: float = Field(default=0.25, ge=0.001, le=1000)
    """The modulus of the generator's impedance."""
    source_deg: float = Field(default=20, ge=-89, le=89)
    """Its angle."""
    shunt_ohm: ShuntOhm = 0.06
    """The train's shunt; in the axle-by-axle model, that of each axle."""
    train_ohm: float = Field(default=0.0105, ge=0, le=10)
    """The modulus of what the fixed train adds to its shunt."""
    train_deg: float = Field(default=52, ge=0, le=90)
    """Its angle."""
    vehicles: int = Field(default=10, ge=1, le=100)
    """Four-axle vehicles in the axle-by-axle model."""
    vehicle_m: float = Field(default=19, ge=2, le=50)
    """A vehicle's length."""
    bogie_centres_m: float = Field(default=10, ge=1, le=40)
    """From one of its bogies to the other."""
    wheelbase_m: float = Field(default=2.8, ge=0.5, le=10)
    """From one axle of a bogie to the other."""


class _Section:
    """Distances run from the generator to the first axle, so a train enters at `length_m`."""

    def __init__(self, p: Parameters) -> None:
        self._p = p
        self._rail_ohm_per_km = p.rail_scale * rail_ohm_per_km(Rails(), p.hz)
        self.fixed_ohm = p.shunt_ohm + cmath.rect(p.train_ohm, math.radians(p.train_deg))
        axles_m = np.array([0, p.wheelbase_m, p.bogie_centres_m, p.bogie_centres_m + p.wheelbase_m])
        behind_m = (np.arange(p.vehicles)[:, None] * p.vehicle_m + axles_m).ravel()
        self.behind_m: Reals = behind_m[behind_m <= p.length_m]
        self.ladder_ohm = self._ladder_ohm()

    def _line(self, length_m: float) -> TwoPort:
        return line(self._rail_ohm_per_km * length_m / 1000, length_m / 1000 / self._p.ballast_ohm_km)

    def _ladder_ohm(self) -> Complexes:
        """The train's impedance with one axle in the section, with two, and so on."""
        shunt_ohm = self._p.shunt_ohm
        ohm = np.full(len(self.behind_m), shunt_ohm, dtype=complex)
        for axle, gap_m in reversed(list(enumerate(np.diff(self.behind_m).tolist(), start=1))):
            a, b, c, d = self._line(gap_m)
            ohm[axle:] = 1 / (1 / shunt_ohm + (c * ohm[axle:] + d) / (a * ohm[axle:] + b))
        return ohm

    def axles(self, at_m: Reals) -> list[int]:
        # The allowance lets an axle that stands exactly on the joint count despite rounding.
        return list(np.searchsorted(self.behind_m, self._p.length_m - at_m + 1e-9, "right").tolist())

    def train_ohm(self, at_m: Reals) -> Complexes:
        return np.asarray(self.ladder_ohm[np.array(self.axles(at_m)) - 1])

    def amps(self, at_m: Reals, train_ohm: complex | Complexes) -> Complexes:
        a, b, c, d = np.array([self._line(length_m) for length_m in at_m.tolist()], dtype=complex).T
        source_ohm = cmath.rect(self._p.source_ohm, math.radians(self._p.source_deg))
        return np.asarray(self._p.volts / (a * train_ohm + b + c * source_ohm * train_ohm + d * source_ohm))

    def step_error(self, step_m: float) -> tuple[Reals, Complexes, Complexes]:
        """Places, and the stepped current over the true one for the fixed train and for the ladder."""
        count = math.ceil(self._p.length_m / step_m)
        # The error changes slowly from step to step, so a sample of very many steps finds its maximum.
        starts_m = np.linspace(0, count - 1, min(count, _MAX_STEPS)).round() * step_m
        held_m = np.repeat(starts_m, _SAMPLES_PER_STEP)
        at_m = np.minimum((starts_m[:, None] + np.linspace(0, step_m, _SAMPLES_PER_STEP)).ravel(), self._p.length_m)
        trains_ohm = np.array([np.full(len(at_m), self.fixed_ohm), self.train_ohm(at_m)])
        fixed, ladder = self.amps(held_m, trains_ohm) / self.amps(at_m, trains_ohm)
        return at_m, fixed, ladder


def _largest(ratio: Complexes) -> tuple[float, float]:
    return 100 * float(np.abs(np.abs(ratio) - 1).max()), float(np.abs(np.angle(ratio, deg=True)).max())


def _step_row(section: _Section, step_m: float) -> Row:
    _, fixed, ladder = section.step_error(step_m)
    keys = "max_current_error_pct", "max_phase_error_deg", "ladder_current_error_pct", "ladder_phase_error_deg"
    return {"step_m": step_m} | dict(zip(keys, (*_largest(fixed), *_largest(ladder)), strict=True))


def _current_rows(section: _Section, at_m: Reals) -> list[Row]:
    trains_ohm = section.train_ohm(at_m)
    columns = (
        at_m,
        section.axles(at_m),
        trains_ohm,
        section.amps(at_m, trains_ohm),
        section.amps(at_m, section.fixed_ohm),
    )
    return [
        {
            "distance_m": float(distance_m),
            "axles": axles,
            "train_ohm": float(abs(ohm)),
            "train_deg": math.degrees(cmath.phase(ohm)),
            "current_a": float(abs(amps)),
            "phase_deg": math.degrees(cmath.phase(amps)),
            "fixed_current_a": float(abs(fixed)),
            "fixed_phase_deg": math.degrees(cmath.phase(fixed)),
        }
        for distance_m, axles, ohm, amps, fixed in zip(*columns, strict=True)
    ]


def _panels(p: Parameters, section: _Section) -> list[Panel]:
    along = "From the generator to the first axle, m"

    def currents(at_m: Reals) -> dict[str, Complexes]:
        ladder = section.amps(at_m, section.train_ohm(at_m))
        return {"axle by axle": ladder, "fixed train": section.amps(at_m, section.fixed_ohm)}

    at_m = np.linspace(0, p.length_m, 1001)
    entered_m = np.linspace(0, min(p.length_m, 3 * p.vehicle_m), 500)
    whole, entry = currents(at_m).items(), currents(p.length_m - entered_m).items()
    step_at_m, ratio, _ = section.step_error(p.step_m)
    title = f"Error of steps of {p.step_m:g} m"
    if p.length_m / p.step_m > _MAX_DRAWN_STEPS:
        ends = slice(_SAMPLES_PER_STEP - 1, None, _SAMPLES_PER_STEP)
        step_at_m, ratio, title = step_at_m[ends], ratio[ends], f"{title}, at the end of each"
    return [
        Panel("Current", along, "A", [Curve(name, at_m, np.abs(amps)) for name, amps in whole]),
        Panel("Phase", along, "degrees", [Curve(name, at_m, np.degrees(np.unwrap(np.angle(a)))) for name, a in whole]),
        Panel(
            "Current as the axles enter", "Run since entry, m", "A", [Curve(n, entered_m, np.abs(a)) for n, a in entry]
        ),
        Panel(
            title,
            along,
            "per cent, degrees",
            [
                Curve("current, per cent", step_at_m, 100 * (np.abs(ratio) - 1)),
                Curve("phase, degrees", step_at_m, np.angle(ratio, deg=True)),
            ],
        ),
    ]


def study(p: Parameters) -> Report:
    require_order(p, "step_m", "length_m")
    require_order(p, "wheelbase_m", "bogie_centres_m")
    if p.bogie_centres_m + p.wheelbase_m > p.vehicle_m:
        raise InputError(f"--vehicle-m {p.vehicle_m:g} is less than --bogie-centres-m plus --wheelbase-m; raise it")
    section = _Section(p)
    steps = {step_m: _step_row(section, step_m) for step_m in sorted({float(p.step_m), *_PUBLISHED_STEPS_M})}
    entry_m = p.length_m - section.behind_m[:_SHOWN_AXLES]
    return Report(
        f"Cab-signal current: {p.length_m:g} m at {p.hz:g} Hz, ballast {p.ballast_ohm_km:g} Ω·km",
        {key: steps[p.step_m][key] for key in ("step_m", "max_current_error_pct", "max_phase_error_deg")},
        {
            "entry": Listing("As axle after axle enters", _current_rows(section, entry_m)),
            "along": Listing("Along the section", _current_rows(section, np.linspace(p.length_m, 0, 11))),
            "steps": Listing(
                "Error of a stepped model, for the fixed train and the ladder of axles", [*steps.values()]
            ),
        },
        _panels(p, section),
    )

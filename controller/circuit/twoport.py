"""Two-ports as chain (ABCD) matrices."""

import cmath
import math
from functools import reduce
from typing import NamedTuple

from controller.site.model import Branch, Cable, Feed, Impedance, Transformer


class TwoPort(NamedTuple):
    a: complex
    b: complex
    c: complex
    d: complex

    def then(self, other: "TwoPort") -> "TwoPort":
        return TwoPort(
            self.a * other.a + self.b * other.c,
            self.a * other.b + self.b * other.d,
            self.c * other.a + self.d * other.c,
            self.c * other.b + self.d * other.d,
        )

    def input_ohm(self, load_ohm: complex) -> complex:
        return (self.a * load_ohm + self.b) / (self.c * load_ohm + self.d)

    def load_ohm(self, input_ohm: complex) -> complex:
        """The load that would show `input_ohm` at the input."""
        return (self.d * input_ohm - self.b) / (self.a - self.c * input_ohm)


THROUGH = TwoPort(1, 0, 0, 1)


def line(series_ohm: complex, shunt_siemens: complex) -> TwoPort:
    """A uniform line, from its whole series impedance and whole leakage."""
    angle = cmath.sqrt(series_ohm * shunt_siemens)
    spread = cmath.sinh(angle) / angle if angle else 1
    return TwoPort(cmath.cosh(angle), series_ohm * spread, shunt_siemens * spread, cmath.cosh(angle))


def feed_two_port(feed: Feed, hz: float, cable_scale: float = 1, series_scale: float = 1) -> TwoPort:
    """From the instrument's terminals to the rails, with cable and series resistances scaled."""
    return reduce(TwoPort.then, (_part(part, hz, cable_scale, series_scale) for part in feed.chain), THROUGH)


def branch_ohm(part: Impedance, hz: float) -> complex:
    jw = 2j * math.pi * hz
    return part.ohm + jw * part.mh * 1e-3 + (1 / (jw * part.uf * 1e-6) if part.uf else 0)


def _part(part: Cable | Transformer | Branch, hz: float, cable_scale: float, series_scale: float) -> TwoPort:
    jw = 2j * math.pi * hz
    if part.kind == "cable":
        return line(part.ohm_per_km * part.length_km * cable_scale, jw * part.nf_per_km * 1e-9 * part.length_km)
    if part.kind == "transformer":
        return TwoPort(part.ratio, 0, 0, 1 / part.ratio)
    reactance = 1j * branch_ohm(part, hz).imag
    if part.kind == "series":
        return TwoPort(1, part.ohm * series_scale + reactance, 0, 1)
    # A lossless branch at resonance would divide by zero.
    return TwoPort(1, 0, 1 / (part.ohm + reactance or 1e-9), 1)

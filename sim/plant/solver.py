"""The simulated track's own circuit solver. It takes every axle, and shares nothing with the controller's model."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.site.model import Branch, Cable, Feed, Impedance, Rails, Transformer

Reals = NDArray[np.float64]
Complexes = NDArray[np.complex128]

_TABLE_HZ = (25, 50, 420, 480, 580, 720, 780)
_TABLE_OHM_PER_KM = (0.5, 0.8, 4.9, 5.4, 6.2, 7.4, 7.9)
_TABLE_DEGREES = (52, 65, 79, 80, 80, 80.5, 81)
# Up to here the series in `_tanh_over` is right to two parts in a billion.
_SERIES_UP_TO = 0.003


def rail_ohm_per_m(rails: Rails, hz: Reals) -> Complexes:
    table = np.array(sorted((row.hz, row.ohm_per_km, row.degrees) for row in rails.impedance)).T
    known, modulus, degrees = table if rails.impedance else np.array((_TABLE_HZ, _TABLE_OHM_PER_KM, _TABLE_DEGREES))
    ohm = np.interp(hz, known, modulus) * np.exp(1j * np.radians(np.interp(hz, known, degrees))) / 1000
    outside = hz / np.clip(hz, known[0], known[-1])
    return np.asarray(ohm.real * np.sqrt(outside) + 1j * ohm.imag * outside)


class BuiltFeed(NamedTuple):
    """A feed as it was really built: its resistances differ from the site file's by these factors."""

    feed: Feed
    cable_factor: float = 1.0
    series_factor: float = 1.0
    leads_uh: float = 0.0

    def at_terminals(self, hz: Reals | float, rails_ohm: Complexes) -> Complexes:
        rails_ohm = rails_ohm + 2e-6j * np.pi * np.asarray(hz) * self.leads_uh
        for part in reversed(self.feed.chain):
            rails_ohm = self._through(part, hz, rails_ohm, towards_rails=False)
        return rails_ohm

    def at_rails(self, hz: Reals) -> Complexes:
        ohm = np.full(len(hz), self.feed.source_ohm, dtype=complex)
        for part in self.feed.chain:
            ohm = self._through(part, hz, ohm, towards_rails=True)
        return np.asarray(ohm + 2e-6j * np.pi * hz * self.leads_uh)

    def _through(
        self, part: Cable | Transformer | Branch, hz: Reals | float, ohm: Complexes, *, towards_rails: bool
    ) -> Complexes:
        jw = 2j * np.pi * np.asarray(hz)
        if part.kind == "transformer":
            return ohm / part.ratio**2 if towards_rails else ohm * part.ratio**2
        if part.kind == "cable":
            series = part.ohm_per_km * part.length_km * self.cable_factor + 1e-9
            across = jw * (part.nf_per_km * part.length_km + 1e-9) * 1e-9
            surge, tanh = np.sqrt(series / across), np.tanh(np.sqrt(series * across))
            return np.asarray((ohm + surge * tanh) / (1 + ohm * tanh / surge))
        reactance = jw * part.mh / 1000 + (1e6 / (jw * part.uf) if part.uf else 0)
        if part.kind == "series":
            return np.asarray(ohm + part.ohm * self.series_factor + reactance)
        return np.asarray(ohm * (part.ohm + reactance) / (ohm + part.ohm + reactance))


def part_s(part: Impedance, hz: Reals, factors: Reals) -> Complexes:
    """The admittance of what is across the rails, with its resistance, inductance and capacitance scaled."""
    jw, (ohm, mh, uf) = 2j * np.pi * hz, factors * (part.ohm, part.mh, part.uf or 0)
    return np.asarray(1 / (1e-9 + ohm + jw * mh / 1000 + (1e6 / (jw * uf) if uf else 0)))


class Points(NamedTuple):
    """Things on the rails. Each array is by moment and point; `across_s` is by frequency too."""

    at_m: Reals
    across_s: Complexes
    along_ohm: Reals


def seen_from(points: Points, count: int, rails: Complexes, bounds_m: Reals, ballast_s_per_m: Reals) -> Complexes:
    """The impedance that each of the first `count` points sees, without itself, by moment, point and frequency.

    The `rails` are by stretch and frequency, and the ballast by moment and stretch. Each of `bounds_m` must be among
    the points. The first and the last stretch, outside those bounds, are endless.
    """
    moments = np.arange(len(points.at_m))
    order = np.argsort(points.at_m, axis=1, kind="stable").T
    at_m, along_ohm = points.at_m[moments, order], points.along_ohm[moments, order]
    across_s = points.across_s[moments, order]
    stretch = np.searchsorted(bounds_m, (at_m[1:] + at_m[:-1]) / 2)
    length_m, rail = np.diff(at_m, axis=0), rails[0] if (rails == rails[0]).all() else rails[stretch]
    ballast_s = ballast_s_per_m[moments, stretch] * length_m
    shortening = _tanh_over(ballast_s * length_m, rail)
    leak_s, drop_ohm = shortening * ballast_s[..., None], shortening * length_m[..., None] * rail
    jointed = set(np.flatnonzero(along_ohm.any(axis=1)).tolist())
    total_s = np.zeros_like(across_s)
    for way, end in ((1, 0), (-1, -1)):
        siemens = np.sqrt(ballast_s_per_m[:, end, None] / rails[end])
        for k in range(len(at_m))[::way]:
            total_s[k] += siemens
            siemens = siemens + across_s[k]
            if k in jointed:
                siemens = siemens / (1 + siemens * along_ohm[k][:, None])
            if 0 <= (segment := k + end) < len(leak_s):
                siemens = (siemens + leak_s[segment]) / (1 + siemens * drop_ohm[segment])
    place = np.argsort(order, axis=0)[:count]
    return np.asarray(1 / total_s[place, moments].transpose(1, 0, 2))


def _tanh_over(siemens_m: Reals, rail: Complexes) -> Complexes:
    """tanh(u) / u, where u² = `siemens_m` * `rail`. Most stretches lie between axles, and a series serves for them."""
    square = siemens_m[..., None] * rail
    result = 1 + square * (-1 / 3 + square * (2 / 15))
    long = siemens_m * np.abs(rail.real + rail.imag).max() > _SERIES_UP_TO
    root = np.sqrt(square[long])
    result[long] = np.tanh(root) / root
    return np.asarray(result)

"""What every probe on a track should read, and how each reading depends on each unknown.

The network is reciprocal, so one solution gives every sensitivity: a reading changes by -V^2 for
each siemens added across the rails and by I^2 for each ohm added along them, where V and I are
what one ampere from that probe gives at that place.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from controller.circuit.layout import Complexes, Layout, Reals


class Shunt(NamedTuple):
    at_m: float
    coded_ohm: float
    tonal_ohm: float


class Elements(NamedTuple):
    """The network's parts for one parameter vector. The first axis is frequency unless noted."""

    rail_ohm_per_m: Complexes
    """By frequency and section."""
    ballast_s_per_m: Reals
    """By section alone."""
    road_s: float
    feed: Complexes
    """A, B, C and D, by frequency and probe."""
    load_s: Complexes
    gain: Complexes
    """By probe alone."""
    end_s: Complexes
    """By end, then frequency."""


class Solution(NamedTuple):
    """Each array has a row for each channel."""

    ohm: Complexes
    per_parameter: Complexes
    per_shunt_m: Complexes
    per_shunt_ohm: Complexes


class _Field(NamedTuple):
    """Voltages and currents for one ampere from each channel's probe."""

    nodes_m: Reals
    rail_ohm: Complexes
    volts: Complexes
    amps_in: Complexes
    amps_out: Complexes
    mid_factor: Complexes


class Network:
    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self._coded = np.zeros(len(layout.hz), dtype=bool)
        self._coded[layout.channel_frequency] = [channel.coded for channel in layout.channels]
        self._rows = np.arange(len(layout.channels))
        self.end_reference_ohm = np.ones((2, len(layout.hz)), dtype=complex)
        self.end_reference_ohm = self._end_references()

    def _end_references(self) -> Complexes:
        """The impedance looking in at each end. With it, readings are nearly linear in the end parameters."""
        layout = self.layout
        vector = np.zeros(layout.size)
        vector[layout.slots.ballast] = 0.3
        vector[layout.slots.end_re] = 1
        parts = self.elements(vector)
        inverse = self._solve(parts, layout.nodes_m, [])[0]
        siemens = 1 / np.array([inverse[:, 0, 0], inverse[:, -1, -1]])
        for channel in layout.channels:
            if channel.node in (0, len(layout.nodes_m) - 1):
                siemens[int(channel.node > 0), channel.frequency] -= parts.load_s[channel.frequency, channel.probe]
        return np.asarray(1 / siemens)

    def elements(self, vector: Reals) -> Elements:
        layout, at = self.layout, self.layout.slots
        table = layout.rail_ohm_per_m
        rail = table.real * (1 + vector[at.rail_r]) + 1j * table.imag * (1 + vector[at.rail_x])
        feed = layout.feed + layout.feed_per_cable * vector[at.cable] + layout.feed_per_series * vector[at.series]
        a, b, c, d = feed
        ends = (vector[at.end_re] + 1j * vector[at.end_im]).reshape(2, -1)
        return Elements(
            rail[:, None] + vector[at.bond] / layout.section_m,
            np.where(vector[at.ballast] == 0, 1e-6, vector[at.ballast]) / 1000,
            float(vector[at.road.start]),
            feed,
            (c * layout.source_ohm + a) / (d * layout.source_ohm + b) * (1 + vector[at.load]),
            1 + vector[at.gain] + 1j * vector[at.phase],
            np.asarray((1 / ends - 1) / self.end_reference_ohm),
        )

    def solve(self, vector: Reals, shunts: Sequence[Shunt] = ()) -> Solution:
        """Shunts beyond the outer boundaries are moved onto them."""
        layout = self.layout
        parts = self.elements(vector)
        low_m, high_m = layout.nodes_m[0] + 0.01, layout.nodes_m[-1] - 0.01
        shunts = [shunt._replace(at_m=min(max(shunt.at_m, low_m), high_m)) for shunt in shunts]
        field = self._field(parts, shunts)
        f, p = layout.channel_frequency, layout.channel_probe
        a, b, c, d = parts.feed[:, f, p]
        below = c * field.rail_ohm + d
        ohm = parts.gain[p] * (a * field.rail_ohm + b) / below
        per_rail_ohm = (parts.gain[p] / below**2)[:, None]
        per_parameter = self._per_parameter(vector, parts, field) * per_rail_ohm
        for slot, slope in ((layout.slots.cable, layout.feed_per_cable), (layout.slots.series, layout.feed_per_series)):
            da, db, dc, dd = slope[:, f, p]
            own = parts.gain[p] * (da * field.rail_ohm + db) - ohm * (dc * field.rail_ohm + dd)
            per_parameter[self._rows, slot.start + p] = own / below
        per_parameter[self._rows, layout.slots.gain.start + p] = ohm / parts.gain[p]
        per_parameter[self._rows, layout.slots.phase.start + p] = 1j * ohm / parts.gain[p]
        nodes = field.nodes_m.searchsorted([shunt.at_m for shunt in shunts])
        before, after = field.amps_out[:, nodes - 1], field.amps_in[:, nodes]
        per_m = (before**2 - after**2) * layout.rail_ohm_per_m[f, None]
        return Solution(ohm, per_parameter, per_m * per_rail_ohm, (before - after) ** 2 * per_rail_ohm)

    def _solve(
        self, parts: Elements, nodes_m: Reals, shunts: Sequence[Shunt]
    ) -> tuple[Complexes, Complexes, Complexes, Complexes]:
        """The nodal impedance matrices, and each segment's own and mutual admittance and cosh."""
        layout = self.layout
        lengths_m = np.maximum(nodes_m[1:] - nodes_m[:-1], 1e-3)
        sections = layout.section_at(nodes_m[:-1] + lengths_m / 2)
        series_ohm = parts.rail_ohm_per_m[:, sections] * lengths_m
        angle = np.sqrt(series_ohm * (parts.ballast_s_per_m[sections] * lengths_m))
        cosh = np.cosh(angle)
        mutual = angle / (np.sinh(angle) * series_ohm)
        own = mutual * cosh
        count = len(nodes_m)
        diagonal = parts.load_s @ (nodes_m.searchsorted(layout.probe_m)[:, None] == np.arange(count))
        diagonal[:, :-1] += own
        diagonal[:, 1:] += own
        diagonal[:, nodes_m.searchsorted(layout.road_m)] += parts.road_s
        diagonal[:, 0] += parts.end_s[0]
        diagonal[:, -1] += parts.end_s[1]
        for shunt in shunts:
            ohm = np.where(self._coded, shunt.coded_ohm, shunt.tonal_ohm)
            diagonal[:, nodes_m.searchsorted(shunt.at_m)] += 1 / np.maximum(ohm, 1e-4)
        matrix = np.zeros((len(layout.hz), count * count), dtype=complex)
        matrix[:, :: count + 1] = diagonal
        matrix[:, 1 :: count + 1] = matrix[:, count :: count + 1] = -mutual
        return np.linalg.inv(matrix.reshape(-1, count, count)).astype(complex, copy=False), own, mutual, cosh

    def _field(self, parts: Elements, shunts: Sequence[Shunt]) -> _Field:
        layout = self.layout
        nodes_m = np.array(sorted({*layout.nodes_m.tolist(), *(shunt.at_m for shunt in shunts)}))
        inverse, own, mutual, cosh = self._solve(parts, nodes_m, shunts)
        f, p = layout.channel_frequency, layout.channel_probe
        nodes = nodes_m.searchsorted(layout.probe_m)[p]
        loaded_ohm = inverse[f, nodes, nodes]
        # A probe's own feed is its source, not a load, while it measures.
        unload = 1 / (1 - loaded_ohm * parts.load_s[f, p])
        volts = inverse[f, nodes] * unload[:, None]
        own, mutual = own[f], mutual[f]
        amps_in = own * volts[:, :-1] - mutual * volts[:, 1:]
        amps_out = mutual * volts[:, :-1] - own * volts[:, 1:]
        return _Field(nodes_m, loaded_ohm * unload, volts, amps_in, amps_out, 2 / (1 + cosh[f]))

    def _per_parameter(self, vector: Reals, parts: Elements, field: _Field) -> Complexes:
        """Sensitivity of the impedance at the rails to everything but the probe's own feed."""
        layout, at, rows = self.layout, self.layout.slots, self._rows
        f = layout.channel_frequency
        lengths_m = field.nodes_m[1:] - field.nodes_m[:-1]
        sections = layout.section_at(field.nodes_m[:-1] + lengths_m / 2)
        weights = (sections[:, None] == np.arange(len(layout.section_m))) * (lengths_m / 6)[:, None]

        def integral_of_square(start: Complexes, end: Complexes) -> Complexes:
            return np.asarray((start**2 + field.mid_factor * (start + end) ** 2 + end**2) @ weights)

        result = np.zeros((len(rows), layout.size), dtype=complex)
        result[:, at.ballast] = integral_of_square(field.volts[:, :-1], field.volts[:, 1:]) / -1000
        per_series = integral_of_square(field.amps_in, field.amps_out)
        result[:, at.bond] = per_series / layout.section_m
        result[:, at.road.start] = -(field.volts[:, field.nodes_m.searchsorted(layout.road_m)] ** 2)
        along = per_series.sum(axis=1)
        result[rows, at.rail_r.start + f] = along * layout.rail_ohm_per_m.real[f]
        result[rows, at.rail_x.start + f] = along * layout.rail_ohm_per_m.imag[f] * 1j

        per_load = -(field.volts[:, field.nodes_m.searchsorted(layout.probe_m)] ** 2)
        per_load[rows, layout.channel_probe] = 0
        a, b, c, d = parts.feed
        above, below = c * layout.source_ohm + a, d * layout.source_ohm + b
        result[:, at.load] = per_load * (above / below)[f]
        for slot, (da, db, dc, dd) in ((at.cable, layout.feed_per_cable), (at.series, layout.feed_per_series)):
            relative = (dc * layout.source_ohm + da) / above - (dd * layout.source_ohm + db) / below
            result[:, slot] = per_load * (parts.load_s * relative)[f]

        per_end = (1 + parts.end_s * self.end_reference_ohm) ** 2 / self.end_reference_ohm
        for end in (0, 1):
            slope = field.volts[:, -end] ** 2 * per_end[end, f]
            result[rows, at.end_re.start + end * len(layout.hz) + f] = slope
            result[rows, at.end_im.start + end * len(layout.hz) + f] = 1j * slope
        return result

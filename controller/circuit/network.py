"""What every probe on a track should read, and how each reading depends on each unknown.

The network is reciprocal, so one solution gives every sensitivity: a reading changes by -V^2 for
each siemens added across the rails and by I^2 for each ohm added along them, where V and I are
what one ampere from that probe gives at that place.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.circuit.layout import CODED_MAX_HZ, JOINT_M, Complexes, Layout, Reals

_SOUND_JOINT_S = 1e-6


class Shunt(NamedTuple):
    at_m: float
    coded_ohm: float
    tonal_ohm: float


class Elements(NamedTuple):
    """The network's parts for one parameter vector. The first axis is frequency unless noted."""

    section_ohm_per_m: Complexes
    """By frequency and section."""
    rail_ohm_per_m: Complexes
    """By frequency and segment."""
    ballast_s_per_m: Reals
    """By segment alone."""
    node_s: Complexes
    """All that is across the rails at each node."""
    part_s: Complexes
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
    own: NDArray[np.intp]
    """Where the layout's own nodes are among these."""


class Network:
    """The arrays are small, so a solution costs what its numpy calls do. What the layout fixes is worked out once."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self._coded = [hz <= CODED_MAX_HZ for hz in layout.hz]
        at = layout.slots
        f, p = layout.channel_frequency, layout.channel_probe
        self._feed_slots = np.array([np.r_[slot] for slot in (at.cable, at.series, at.lead)])
        """The three unknowns of each feed, by probe."""
        self._feed_slopes = np.stack((layout.feed_per_cable, layout.feed_per_series, layout.feed_per_lead), axis=1)
        self._own_feed_slopes = self._feed_slopes[:, :, f, p]
        da, db, dc, dd = self._feed_slopes
        self._load_slopes = dc * layout.source_ohm + da, dd * layout.source_ohm + db
        self._table_r, self._table_jx = layout.rail_ohm_per_m.real[:, None], 1j * layout.rail_ohm_per_m.imag[:, None]
        ends = f + len(layout.hz) * np.arange(2)[:, None]
        self._own_slots = np.vstack((self._feed_slots[:, p], at.gain.start + p, at.phase.start + p))
        """By channel: the unknowns of its feed and instrument."""
        self._tone_slots = np.vstack(
            (at.rail_r.start + f, at.rail_x.start + f, at.end_re.start + ends, at.end_im.start + ends)
        )
        """By channel: the unknowns of its frequency."""
        self._channel_table = np.array([self._table_r[f, 0], self._table_jx[f, 0]])
        self._clear: tuple[bytes, Solution] | None = None
        self._rows = np.arange(len(layout.channels))
        nodes = np.arange(len(layout.nodes_m))
        self._at_node = (np.concatenate((layout.probe_node, layout.part_node))[:, None] == nodes).astype(complex)
        self._in_section = (layout.segment_section[:, None] == np.arange(len(layout.section_m))).astype(float)
        self._in_section[layout.joint_segment] = 0
        self.end_reference_ohm = np.ones((2, len(layout.hz)), dtype=complex)
        self.end_reference_ohm = self._end_references()

    def _end_references(self) -> Complexes:
        """The impedance looking in at each end. With it, readings are nearly linear in the end parameters."""
        layout = self.layout
        vector = np.zeros(layout.size)
        vector[layout.slots.ballast] = 0.3
        vector[layout.slots.end_re] = 1
        # The ends stand for the line beyond, which matters only once a joint or a terminating shunt has failed.
        vector[layout.slots.joint] = vector[layout.slots.part_r] = vector[layout.slots.part_x] = 1e3
        parts = self.elements(vector)
        inverse = self._solve(parts, layout.nodes_m, np.arange(len(layout.nodes_m)), [])[0]
        siemens = 1 / np.array([inverse[:, 0, 0], inverse[:, -1, -1]])
        for channel in layout.channels:
            if channel.node in (0, len(layout.nodes_m) - 1):
                siemens[int(channel.node > 0), channel.frequency] -= parts.load_s[channel.frequency, channel.probe]
        return np.asarray(1 / siemens)

    def elements(self, vector: Reals) -> Elements:
        layout, at = self.layout, self.layout.slots
        resistance = self._table_r * (1 + vector[at.rail_r, None]) + vector[at.bond] / layout.section_m
        by_section = resistance + self._table_jx * (1 + vector[at.rail_x, None] + vector[at.section_x])
        rail = by_section.take(layout.segment_section, axis=1)
        ballast = vector[at.ballast][layout.segment_section]
        if layout.in_stretch.size:
            ballast *= 1 + layout.in_stretch @ vector[at.uneven]
        ballast[ballast == 0] = 1e-6
        if layout.joints_m:
            rail[:, layout.joint_segment] = 1 / (2 * JOINT_M * (vector[at.joint] + _SOUND_JOINT_S))
            ballast[layout.joint_segment] = 1e-6
        feed = layout.feed + (self._feed_slopes * vector[self._feed_slots][:, None].astype(complex)).sum(axis=1)
        above, below = feed[2:] * layout.source_ohm + feed[:2]
        load_s = above / below * (1 + vector[at.load])
        across_s, part_s = load_s + vector[at.spot], layout.part_ohm
        if layout.parts:
            part_s = 1 / (part_s.real * (1 + vector[at.part_r]) + 1j * part_s.imag * (1 + vector[at.part_x]))
            across_s = np.concatenate((across_s, part_s), axis=1)
        node_s = across_s @ self._at_node
        node_s[:, layout.road_node] += vector[at.road.start]
        ends = (vector[at.end_re] + 1j * vector[at.end_im]).reshape(2, -1)
        gain = 1 + vector[at.gain] + 1j * vector[at.phase]
        end_s = np.asarray((1 / ends - 1) / self.end_reference_ohm, dtype=complex)
        return Elements(by_section, rail, ballast / 1000, node_s, part_s, feed, load_s, gain, end_s)

    def solve(self, vector: Reals, shunts: Sequence[Shunt] = ()) -> Solution:
        """Shunts beyond the outer boundaries are moved onto them. The result may be shared, so leave it unchanged."""
        if shunts:
            return self._solution(vector, shunts)
        # On clear track the calibration asks for the same one, second after second.
        if self._clear is None or self._clear[0] != vector.tobytes():
            self._clear = vector.tobytes(), self._solution(vector, ())
        return self._clear[1]

    def _solution(self, vector: Reals, shunts: Sequence[Shunt]) -> Solution:
        layout = self.layout
        parts = self.elements(vector)
        low_m, high_m = layout.bounds_m[0] + 2 * JOINT_M, layout.bounds_m[-1] - 2 * JOINT_M
        shunts = [shunt._replace(at_m=min(max(shunt.at_m, low_m), high_m)) for shunt in shunts]
        field = self._field(parts, shunts)
        f, p = layout.channel_frequency, layout.channel_probe
        a, b, c, d = parts.feed[:, f, p]
        gain, below = parts.gain[p], c * field.rail_ohm + d
        per_gain = (a * field.rail_ohm + b) / below
        ohm, per_rail_ohm = gain * per_gain, (gain / below**2)[:, None]
        per_parameter = self._per_parameter(vector, parts, field)
        per_parameter *= per_rail_ohm
        da, db, dc, dd = self._own_feed_slopes
        per_feed = (gain * (da * field.rail_ohm + db) - ohm * (dc * field.rail_ohm + dd)) / below
        per_parameter[self._rows, self._own_slots] = *per_feed, per_gain, 1j * per_gain
        nodes = field.nodes_m.searchsorted([shunt.at_m for shunt in shunts])
        before, after = field.amps_out[:, nodes - 1], field.amps_in[:, nodes]
        sections = layout.section_at(field.nodes_m[nodes])
        per_m = (before**2 - after**2) * parts.section_ohm_per_m[f[:, None], sections]
        return Solution(ohm, per_parameter, per_m * per_rail_ohm, (before - after) ** 2 * per_rail_ohm)

    def _solve(
        self, parts: Elements, nodes_m: Reals, own_nodes: NDArray[np.intp], shunts: Sequence[Shunt]
    ) -> tuple[Complexes, Complexes, Complexes, Complexes]:
        """The nodal impedance matrices, and each segment's own and mutual admittance and cosh."""
        layout = self.layout
        lengths_m = np.maximum(nodes_m[1:] - nodes_m[:-1], 1e-3)
        segments = np.arange(len(own_nodes) - 1).repeat(own_nodes[1:] - own_nodes[:-1])
        series_ohm = parts.rail_ohm_per_m.take(segments, axis=1) * lengths_m
        angle = np.sqrt(series_ohm * (parts.ballast_s_per_m[segments] * lengths_m))
        cosh = np.cosh(angle)
        mutual = angle / (np.sinh(angle) * series_ohm)
        own = mutual * cosh
        count = len(nodes_m)
        diagonal = np.zeros((len(layout.hz), count), dtype=complex)
        diagonal[:, own_nodes] = parts.node_s
        diagonal[:, :-1] += own
        diagonal[:, 1:] += own
        diagonal[:, 0] += parts.end_s[0]
        diagonal[:, -1] += parts.end_s[1]
        for shunt in shunts:
            siemens = 1 / max(shunt.tonal_ohm, 1e-4), 1 / max(shunt.coded_ohm, 1e-4)
            diagonal[:, nodes_m.searchsorted(shunt.at_m)] += [siemens[coded] for coded in self._coded]
        matrix = np.zeros((len(layout.hz), count * count), dtype=complex)
        matrix[:, :: count + 1] = diagonal
        matrix[:, 1 :: count + 1] = matrix[:, count :: count + 1] = -mutual
        return np.linalg.inv(matrix.reshape(-1, count, count)).astype(complex, copy=False), own, mutual, cosh

    def _field(self, parts: Elements, shunts: Sequence[Shunt]) -> _Field:
        layout = self.layout
        nodes_m = np.array(sorted({*layout.nodes_m.tolist(), *(shunt.at_m for shunt in shunts)}))
        own_nodes = nodes_m.searchsorted(layout.nodes_m)
        inverse, own, mutual, cosh = self._solve(parts, nodes_m, own_nodes, shunts)
        f, p = layout.channel_frequency, layout.channel_probe
        nodes = own_nodes[layout.probe_node[p]]
        loaded_ohm = inverse[f, nodes, nodes]
        # A probe's own feed is its source, not a load, while it measures.
        unload = 1 / (1 - loaded_ohm * parts.load_s[f, p])
        volts = inverse[f, nodes] * unload[:, None]
        own, mutual = own[f], mutual[f]
        amps_in = own * volts[:, :-1] - mutual * volts[:, 1:]
        amps_out = mutual * volts[:, :-1] - own * volts[:, 1:]
        return _Field(nodes_m, loaded_ohm * unload, volts, amps_in, amps_out, 2 / (1 + cosh[f]), own_nodes)

    def _per_parameter(self, vector: Reals, parts: Elements, field: _Field) -> Complexes:
        """Sensitivity of the impedance at the rails to everything but the probe's own feed."""
        layout, at, rows = self.layout, self.layout.slots, self._rows
        f = layout.channel_frequency
        weights, volts = (field.nodes_m[1:] - field.nodes_m[:-1]) / 6, field.volts.take(field.own, axis=1)

        def integral_of_square(start: Complexes, end: Complexes) -> Complexes:
            """By segment of the layout."""
            pieces = (start**2 + field.mid_factor * (start + end) ** 2 + end**2) * weights
            return np.asarray(np.add.reduceat(pieces, field.own[:-1], axis=1))

        result = np.zeros((len(rows), layout.size), dtype=complex)
        per_leak = integral_of_square(field.volts[:, :-1], field.volts[:, 1:]) * -0.001
        if layout.in_stretch.size:
            result[:, at.uneven] = (per_leak * (self._in_section @ vector[at.ballast])) @ layout.in_stretch
            per_leak *= 1 + layout.in_stretch @ vector[at.uneven]
        result[:, at.ballast] = per_leak @ self._in_section
        per_series = integral_of_square(field.amps_in, field.amps_out) @ self._in_section
        result[:, at.bond] = per_series / layout.section_m
        result[:, at.road.start] = -(volts[:, layout.road_node] ** 2)
        result[:, at.section_x] = per_series * self._channel_table[1, :, None]
        if layout.joints_m:
            result[:, at.joint] = -((volts[:, layout.joint_segment] - volts[:, layout.joint_segment + 1]) ** 2)
        if layout.parts:
            per_part_ohm, nameplate = (volts[:, layout.part_node] * parts.part_s[f]) ** 2, layout.part_ohm[f]
            result[:, at.part_r] = per_part_ohm * nameplate.real
            result[:, at.part_x] = per_part_ohm * 1j * nameplate.imag

        per_load = -(volts.take(layout.probe_node, axis=1) ** 2)
        result[:, at.spot] = per_load
        per_load[rows, layout.channel_probe] = 0
        above, below = parts.feed[2:] * layout.source_ohm + parts.feed[:2]
        result[:, at.load] = per_load * (above / below)[f]
        relative = self._load_slopes[0] / above - self._load_slopes[1] / below
        result[:, at.cable], result[:, at.series], result[:, at.lead] = per_load * (parts.load_s * relative)[:, f]

        per_end = (1 + parts.end_s * self.end_reference_ohm) ** 2 / self.end_reference_ohm
        per_end = field.volts.T[:: len(field.nodes_m) - 1] ** 2 * per_end[:, f]
        per_rails = per_series.sum(axis=1) * self._channel_table
        result[rows, self._tone_slots] = np.concatenate((per_rails, per_end, 1j * per_end))
        return result

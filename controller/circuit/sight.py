"""What one probe reads with a shunt to either side: the network's answer, fast enough for every frame.

It takes the line beyond the boundary behind a shunt as open. That costs up to 0.2% at 25 and 50 Hz with a 0.06 ohm
shunt, and little at tonal frequencies.
"""

import cmath
from bisect import bisect_right
from functools import cached_property
from typing import NamedTuple

import numpy as np

from controller.circuit.layout import Complexes, Layout
from controller.circuit.network import Elements, Shunt


class Expected(NamedTuple):
    """A reading at the terminals, and its slopes against the watched shunt and the other one."""

    ohm: complex
    per_m: complex
    per_ohm: complex
    other_per_m: complex
    other_per_ohm: complex
    rail_ohm: complex


class _Half:
    """The line at one frequency, looking towards lower positions. Mirrored, it looks the other way."""

    def __init__(
        self, nodes_m: list[float], segments: list[list[complex]], loads: list[complex], end_s: complex
    ) -> None:
        self._nodes_m, self._loads, (self._gamma, self._surge, self._tanh) = nodes_m, loads, segments
        self._clear_s = [end_s]
        # The learned end may hold the very train that is being located, so a shunt is given an open one.
        self._behind_s = [0j]

    def clear_ohm(self, node: int) -> complex:
        return 1 / (self._swept(self._clear_s, node) or 1e-9)

    def _swept(self, known_s: list[complex], node: int) -> complex:
        """Admittance from `node` to the end. Each is worked out once, and only if it is needed."""
        while (k := len(known_s) - 1) < node:
            siemens, surge, tanh = known_s[k] + self._loads[k], self._surge[k], self._tanh[k]
            known_s.append((siemens + tanh / surge) / (1 + siemens * surge * tanh))
        return known_s[node]

    def look(self, node: int, at_m: float, shunt_ohm: float) -> tuple[complex, complex, complex]:
        """Impedance from `node` towards a shunt below it, with its slopes against position and resistance."""
        nodes_m = self._nodes_m
        first = min(bisect_right(nodes_m, at_m), node)
        segment = max(first - 1, 0)
        gamma, surge = self._gamma[segment], self._surge[segment]
        behind: complex = 0
        if first:
            behind = self._swept(self._behind_s, segment) + self._loads[segment]
            tanh = cmath.tanh(gamma * (at_m - nodes_m[segment]))
            behind = (behind + tanh / surge) / (1 + behind * surge * tanh)
        share = 1 / (1 + shunt_ohm * behind)
        ohm = shunt_ohm * share
        per_m = gamma * surge * ((ohm * behind) ** 2 - 1)
        tanh = cmath.tanh(gamma * (nodes_m[first] - at_m))
        slope: complex = 1
        for k in range(first, node + 1):
            below = 1 + ohm * tanh / surge
            ohm = (ohm + surge * tanh) / below
            slope *= (1 - tanh * tanh) / (below * below)
            if k < node:
                below = 1 + ohm * self._loads[k]
                ohm /= below
                slope /= below * below
                tanh, surge = self._tanh[k], self._surge[k]
        return ohm, slope * per_m, slope * share * share


class Sight:
    """A snapshot of the calibrated network."""

    def __init__(self, layout: Layout, parts: Elements) -> None:
        self._layout = layout
        self._parts = parts
        self._halves: dict[tuple[int, int], _Half] = {}
        self._feeds: dict[int, tuple[complex, ...]] = {}

    @cached_property
    def _segments(self) -> Complexes:
        """Each one's propagation constant, surge impedance and tanh, by frequency."""
        gamma = np.sqrt(self._parts.rail_ohm_per_m * self._parts.ballast_s_per_m)
        return np.array((gamma, self._parts.rail_ohm_per_m / gamma, np.tanh(gamma * self._layout.segment_m)))

    def expect(self, channel: int, facing: int, watched: Shunt | None, other: Shunt | None) -> Expected:
        """`watched` lies so that the probe is in direction `facing` from it; `other` lies beyond the probe."""
        a, b, c, d, gain, beside_s = self._feeds.get(channel) or self._feed(channel)
        near, per_m, per_ohm = self._look(channel, facing, watched)
        far, other_per_m, other_per_ohm = self._look(channel, -facing, other)
        total = near + far + near * far * beside_s
        rail_ohm = near * far / total
        below = c * rail_ohm + d
        slope = gain / (below * total) ** 2
        per_near, per_far = slope * far * far, slope * near * near
        return Expected(
            gain * (a * rail_ohm + b) / below,
            per_near * per_m * facing,
            per_near * per_ohm,
            per_far * other_per_m * -facing,
            per_far * other_per_ohm,
            rail_ohm,
        )

    def rail_ohm(self, channel: int, reading_ohm: complex) -> complex:
        """A reading, taken back through the feed to the rails."""
        a, b, c, d, gain, _ = self._feeds.get(channel) or self._feed(channel)
        reading_ohm /= gain
        return (d * reading_ohm - b) / (a - c * reading_ohm)

    def _feed(self, channel: int) -> tuple[complex, ...]:
        probe, frequency, node, _ = self._layout.channels[channel]
        parts = self._parts
        beside_s = parts.node_s.item(frequency, node) - parts.load_s.item(frequency, probe)
        self._feeds[channel] = (*parts.feed[:, frequency, probe].tolist(), parts.gain.item(probe), beside_s)
        return self._feeds[channel]

    def _look(self, channel: int, facing: int, shunt: Shunt | None) -> tuple[complex, complex, complex]:
        _, frequency, node, coded = self._layout.channels[channel]
        half = self._halves.get((frequency, facing)) or self._half(frequency, facing)
        node = node if facing > 0 else len(self._layout.segment_m) - node
        if shunt is None:
            return half.clear_ohm(node), 0, 0
        return half.look(node, shunt.at_m * facing, shunt.coded_ohm if coded else shunt.tonal_ohm)

    def _half(self, frequency: int, facing: int) -> _Half:
        self._halves[frequency, facing] = half = _Half(
            self._layout.nodes_facing_m[facing],
            self._segments[:, frequency, ::facing].tolist(),
            self._parts.node_s[frequency, ::facing].tolist(),
            self._parts.end_s.item(int(facing < 0), frequency),
        )
        return half

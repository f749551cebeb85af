"""One track as a ladder network: what is fixed by the site file, and what must be learned."""

import math
import zlib
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.circuit.rail import rail_ohm_per_km
from controller.circuit.twoport import feed_two_port
from controller.site.model import Site, Track

Reals = NDArray[np.float64]
Complexes = NDArray[np.complex128]

CODED_MAX_HZ = 100.0
"""At or below this a frequency is cab-signal current, which comes in pulses or only under a train."""
# The sensitivities are integrated by Simpson's rule, which needs segments short against the line's decay.
_MAX_SEGMENT_M = 400.0


class Channel(NamedTuple):
    """One probe at one frequency."""

    probe: int
    frequency: int
    node: int
    coded: bool


class Slots(NamedTuple):
    """Where each kind of unknown lies in the parameter vector."""

    ballast: slice
    """Siemens per kilometre, by section."""
    bond: slice
    """Extra ohms in the rails, by section."""
    road: slice
    """Siemens across the rails at the road, where salt and dirt gather."""
    rail_r: slice
    """Relative errors of the rails' resistance and reactance, by frequency."""
    rail_x: slice
    cable: slice
    """Relative errors of each feed and instrument, by probe; phase is in radians."""
    series: slice
    gain: slice
    phase: slice
    load: slice
    """Relative error of the load that a feed puts on the rails: -1 once it is cut off."""
    end_re: slice
    """The line beyond each end, by frequency, as 1 / (1 + admittance x reference): 1 open, 0 shorted."""
    end_im: slice


class Layout:
    def __init__(self, site: Site, track: Track) -> None:
        self.track = track
        self.hz = sorted({hz for probe in track.probes for hz in probe.frequencies_hz})
        self.rail_ohm_per_m = np.array([rail_ohm_per_km(site.rails, hz) / 1000 for hz in self.hz])
        self.rail_modulus: list[float] = np.abs(self.rail_ohm_per_m).tolist()
        self.bounds_m = np.array([track.sections[0].from_m] + [section.to_m for section in track.sections])
        self.section_m = np.diff(self.bounds_m)
        self.probe_m = [probe.at_m for probe in track.probes]
        self.road_m = sum(track.road_m) / 2
        self.nodes_m = _nodes([*self.bounds_m, *self.probe_m, self.road_m])
        self.probe_node = np.searchsorted(self.nodes_m, self.probe_m)
        self.channels = [
            Channel(index, self.hz.index(hz), int(self.probe_node[index]), hz <= CODED_MAX_HZ)
            for index, probe in enumerate(track.probes)
            for hz in probe.frequencies_hz
        ]
        self.channel_probe = np.array([channel.probe for channel in self.channels])
        self.channel_frequency = np.array([channel.frequency for channel in self.channels])
        self.probe_channels = [np.flatnonzero(self.channel_probe == p).tolist() for p in range(len(track.probes))]
        self.source_ohm = np.array([site.feeds[probe.feed].source_ohm for probe in track.probes])
        self.feed = self._feeds(site)
        self.feed_per_cable = (self._feeds(site, cable_scale=1.05) - self._feeds(site, cable_scale=0.95)) / 0.1
        self.feed_per_series = (self._feeds(site, series_scale=1.05) - self._feeds(site, series_scale=0.95)) / 0.1
        sections, frequencies, probes = len(track.sections), len(self.hz), len(track.probes)
        sizes = [sections] * 2 + [1] + [frequencies] * 2 + [probes] * 5 + [2 * frequencies] * 2
        self.slots = Slots(*(slice(a, b) for a, b in pairwise([0, *np.cumsum(sizes).tolist()])))
        self.size = sum(sizes)
        facts = (self.bounds_m, self.nodes_m, self.channels, self.rail_ohm_per_m, self.source_ohm, self.feed)
        self.fingerprint = f"{zlib.crc32(repr([np.round(fact, 6).tolist() for fact in facts]).encode()):08x}"
        """Changes with anything that would make an old calibration wrong."""

    def _feeds(self, site: Site, cable_scale: float = 1, series_scale: float = 1) -> Complexes:
        """A, B, C and D by frequency and probe."""
        matrices = [
            [feed_two_port(site.feeds[probe.feed], hz, cable_scale, series_scale) for probe in self.track.probes]
            for hz in self.hz
        ]
        return np.array(matrices, dtype=complex).transpose(2, 0, 1).copy()

    def section_at(self, positions_m: Reals) -> NDArray[np.intp]:
        """The section at each position; the outer ones stand in for the line beyond."""
        return self.bounds_m[1:-1].searchsorted(positions_m)


def _nodes(points_m: list[float]) -> Reals:
    ordered = sorted(set(points_m))
    nodes = [ordered[0]]
    for low, high in pairwise(ordered):
        nodes += np.linspace(low, high, math.ceil((high - low) / _MAX_SEGMENT_M) + 1)[1:].tolist()
    return np.array(nodes)

"""One track as a ladder network: what is fixed by the site file, and what must be learned."""

import math
import zlib
from bisect import bisect
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from controller.circuit.rail import rail_ohm_per_km
from controller.circuit.twoport import branch_ohm, feed_two_port
from controller.site.model import Probe, Site, Track

Reals = NDArray[np.float64]
Complexes = NDArray[np.complex128]

CODED_MAX_HZ = 100.0
"""At or below this a frequency is cab-signal current, which comes in pulses or only under a train."""
# The sensitivities are integrated by Simpson's rule, which needs segments short against the line's decay.
_MAX_SEGMENT_M = 400.0
JOINT_M = 0.01
"""A joint is a very short segment of very poor rail, which reaches this far to each side."""
# A part that is as low as this at all of a probe's frequencies hides what lies beyond it, as a train does.
_SHORTS_OHM = 0.15
_LEAST_UNIQUE_M = 40.0
# Ballast changes within a few hundred metres. A section is long if that shows in what its probes read.
_LONG_SECTION_M, _STRETCH_M, _MOST_STRETCHES = 480.0, 240.0, 8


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
    lead: slice
    """Microhenries in the leads to the rails, by probe."""
    section_x: slice
    """Relative error of the rails' reactance, by section. It also takes up a length that differs from the plan."""
    uneven: slice
    """How far the ballast's leak differs from its section's, by stretch of a long section."""
    part_r: slice
    """Relative errors of the resistance and reactance of what is across the rails, by part."""
    part_x: slice
    joint: slice
    """Siemens through each joint: 0 while it is sound."""
    spot: slice
    """Siemens across the rails at each probe. With its section's ballast, they stand for a leak at any one place."""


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
        self.parts, self.joints_m = track.parts, track.joints_m
        self.part_ohm = np.array(
            [[branch_ohm(part, hz) or 1e-9 for part in self.parts] for hz in self.hz], dtype=complex
        )
        stretches = _stretches(self.bounds_m.tolist())
        marks_m = [*self.bounds_m, *self.probe_m, self.road_m, *(part.at_m for part in self.parts)]
        self.nodes_m = _nodes([*marks_m, *(from_m for from_m, _ in stretches)], self.joints_m)
        self.nodes_facing_m: dict[int, list[float]] = {way: (self.nodes_m[::way] * way).tolist() for way in (-1, 1)}
        """In order, for an end that faces either way."""
        self.segment_m = np.diff(self.nodes_m)
        self.road_node = int(self.nodes_m.searchsorted(self.road_m))
        self.part_node = self.nodes_m.searchsorted([part.at_m for part in self.parts])
        self.joint_segment = self.nodes_m.searchsorted(self.joints_m) - 1
        middles_m = (self.nodes_m[:-1] + self.nodes_m[1:]) / 2
        self.segment_section = self.section_at(middles_m)
        self.in_stretch = np.array([[a < at_m < b for a, b in stretches] for at_m in middles_m], dtype=float)
        """By segment and stretch."""
        self.probe_reach_m = [reach_m(track, probe) for probe in track.probes]
        self.unique_m = self._unique_m()
        """Along so much track, no two places give the same reading."""
        self.probe_node = np.searchsorted(self.nodes_m, self.probe_m)
        self.channels = [
            Channel(index, self.hz.index(hz), int(self.probe_node[index]), hz <= CODED_MAX_HZ)
            for index, probe in enumerate(track.probes)
            for hz in probe.frequencies_hz
        ]
        self.channel_probe = np.array([channel.probe for channel in self.channels])
        self.channel_frequency = np.array([channel.frequency for channel in self.channels])
        self.channel_coded = np.array([channel.coded for channel in self.channels])
        self.probe_channels = [np.flatnonzero(self.channel_probe == p).tolist() for p in range(len(track.probes))]
        self.source_ohm = np.array([site.feeds[probe.feed].source_ohm for probe in track.probes])
        self.feed = self._feeds(site)
        self.feed_ohm: list[float] = (self.feed[1] / self.feed[0]).real.min(axis=0).tolist()
        """By probe: the least resistance that its feed adds to the rails', at any frequency."""
        self.feed_per_cable = (self._feeds(site, cable_scale=1.05) - self._feeds(site, cable_scale=0.95)) / 0.1
        self.feed_per_series = (self._feeds(site, series_scale=1.05) - self._feeds(site, series_scale=0.95)) / 0.1
        a, _, c, _ = self.feed * 2e-6j * math.pi * np.array(self.hz)[:, None]
        self.feed_per_lead = np.array([0 * a, a, 0 * c, c])
        self.four_wire = np.array([not site.feeds[probe.feed].chain for probe in track.probes])
        """By probe. With nothing between it and the rails, it reads them through leads that carry no current."""
        sections, frequencies, probes = len(track.sections), len(self.hz), len(track.probes)
        sizes = [sections] * 2 + [1] + [frequencies] * 2 + [probes] * 5 + [2 * frequencies] * 2
        sizes += [probes, sections, len(stretches), len(self.parts), len(self.parts), len(self.joints_m), probes]
        self.slots = Slots(*(slice(a, b) for a, b in pairwise([0, *np.cumsum(sizes).tolist()])))
        self.size = sum(sizes)
        self.fingerprint = self._fingerprint()
        """Changes with anything that would make an old calibration wrong."""

    def _fingerprint(self) -> str:
        """Saved states hold it, so for a track without joints or parts it must stay what it is."""
        plain_m = _nodes([*self.bounds_m, *self.probe_m, self.road_m], [])
        channels = [
            channel._replace(node=int(plain_m.searchsorted(self.probe_m[channel.probe]))) for channel in self.channels
        ]
        facts: list[ArrayLike] = [self.bounds_m, plain_m, channels, self.rail_ohm_per_m, self.source_ohm, self.feed]
        if self.parts or self.joints_m:
            facts += [self.joints_m, [part.at_m for part in self.parts], self.part_ohm]
        return f"{zlib.crc32(repr([np.round(np.asarray(fact), 6).tolist() for fact in facts]).encode()):08x}"

    def _feeds(self, site: Site, cable_scale: float = 1, series_scale: float = 1) -> Complexes:
        """A, B, C and D by frequency and probe."""
        matrices = [
            [feed_two_port(site.feeds[probe.feed], hz, cable_scale, series_scale) for probe in self.track.probes]
            for hz in self.hz
        ]
        return np.array(matrices, dtype=complex).transpose(2, 0, 1).copy()

    def probes_on(self, side: int) -> int:
        """How many stand on this side of the road."""
        return sum(side * (at_m - self.road_m) > 0 for at_m in self.probe_m)

    def section_at(self, positions_m: Reals) -> NDArray[np.intp]:
        """The section at each position; the outer ones stand in for the line beyond."""
        return self.bounds_m[1:-1].searchsorted(positions_m)

    def section_beside(self, at_m: float) -> str:
        """The id of the section that holds this place. At a boundary, it is the one further from the road."""
        return self.track.sections[int(self.section_at(np.array(at_m + math.copysign(JOINT_M, at_m - self.road_m))))].id

    def _unique_m(self) -> float:
        """Capacitors turn the reading round and round, once in half a wavelength."""
        crossing_s = np.maximum((1 / self.part_ohm).imag, 0) * (np.abs(self.part_ohm) > _SHORTS_OHM)
        length_m = float(self.bounds_m[-1] - self.bounds_m[0])
        radians_per_m = float(np.sqrt(crossing_s.sum(axis=1) / length_m * self.rail_modulus).max())
        return max(math.pi / 4 / radians_per_m, _LEAST_UNIQUE_M) if radians_per_m else length_m * 2


def reach_m(track: Track, probe: Probe) -> tuple[float, float]:
    """A probe sees the rails between these places."""
    shorts = (p for p in track.parts if all(abs(branch_ohm(p, hz)) < _SHORTS_OHM for hz in probe.frequencies_hz))
    ends_m = sorted([*track.joints_m, *(part.at_m for part in shorts)])
    index = bisect(ends_m, probe.at_m)
    low_m, high_m = [-math.inf, *ends_m, math.inf][index : index + 2]
    return low_m, high_m


def _stretches(bounds_m: list[float]) -> list[tuple[float, float]]:
    long = [(a, b) for a, b in pairwise(bounds_m) if b - a > _LONG_SECTION_M]
    cuts_m = (np.linspace(a, b, min(math.ceil((b - a) / _STRETCH_M), _MOST_STRETCHES) + 1).tolist() for a, b in long)
    return [stretch for own_m in cuts_m for stretch in pairwise(own_m)]


def _nodes(points_m: list[float], joints_m: list[float]) -> Reals:
    apart_m = {at_m for at_m in points_m if all(abs(at_m - joint_m) > 2 * JOINT_M for joint_m in joints_m)}
    ordered = sorted(apart_m | {joint_m + side * JOINT_M for joint_m in joints_m for side in (-1, 1)})
    nodes = [ordered[0]]
    for low, high in pairwise(ordered):
        nodes += np.linspace(low, high, math.ceil((high - low) / _MAX_SEGMENT_M) + 1)[1:].tolist()
    return np.array(nodes)

"""Moments at which a train's place is known without the readings. They teach what clear track cannot.

A reading steps as an end crosses the joint at an outer boundary, which says how many ohms make a metre. It is least as
an axle passes over the probe, and the reactance that is left then is in the probe's leads.
"""

import math
from collections import deque
from collections.abc import Iterator, Set
from statistics import median
from typing import NamedTuple

import numpy as np

from controller.circuit.layout import Layout
from controller.circuit.network import Shunt
from controller.circuit.sight import Sight
from controller.circuit.twoport import TwoPort
from controller.sensing.fitting import AT_PROBE_M, Evidence, Obstacle
from controller.sensing.inversion import FIRST_SHUNT_OHM
from controller.sensing.probes import ProbeWatch, Readings
from controller.site.model import Relays

_SPELL_S = 0.45
"""The readings this near to a step are averaged."""
_STEP_SIGMAS = 8.0
_LEAST_READINGS = 3
_DEPTH_M = 3.0
_CLEAN_OHM, _MOST_LEAD_M = 0.1, 50.0


class Lesson(NamedTuple):
    evidence: Evidence
    section: int | None = None
    """The section at whose far end the train was, if it was."""


class _Inlet(NamedTuple):
    at_m: float
    inward: int
    section: int
    sections: set[int]
    """All that are joined to it."""
    channels: list[int]


class Joints:
    def __init__(self, layout: Layout, watch: ProbeWatch, relays: Relays, top_speed_mps: float) -> None:
        self._layout, self._watch, self._top_speed_mps = layout, watch, top_speed_mps
        self._inlets = list(_inlets(layout))
        self._memory_s = max(relays.drop_s, relays.pick_up_s) + 3 * _SPELL_S
        self._frames = deque[tuple[float, Readings]]()
        self._down: Set[int] = frozenset()
        self._due: dict[int, tuple[float, bool]] = {}
        """By inlet: when its relay changed, and whether it dropped."""

    def lessons(self, t_s: float, readings: Readings, down: Set[int]) -> list[Lesson]:
        """Call it for every frame. A relay says that an end has crossed, and the readings say when."""
        if not self._inlets:
            return []
        self._frames.append((t_s, readings))
        while t_s - self._frames[0][0] > self._memory_s:
            self._frames.popleft()
        found: list[Lesson] = []
        for index, inlet in enumerate(self._inlets):
            before, now = self._down & inlet.sections, down & inlet.sections
            if before != now:
                self._due.pop(index, None)
                if before ^ now == before | now == {inlet.section} and inlet.section + inlet.inward not in down:
                    self._due[index] = t_s, bool(now)
            if index in self._due:
                changed_s, entered = self._due[index]
                # The first fix cannot wait for readings to be averaged, so a head teaches twice.
                if t_s == changed_s or (entered and t_s - changed_s > _SPELL_S):
                    found += filter(None, [self._lesson(inlet, entered=entered)])
                if not entered or t_s - changed_s > _SPELL_S:
                    del self._due[index]
        self._down = down
        return found

    def _lesson(self, inlet: _Inlet, *, entered: bool) -> Lesson | None:
        frames = list(self._frames)[:: 1 if entered else -1]
        step_s = self._step_s(frames, inlet.channels)
        if step_s is None:
            return None
        spell = [
            (abs(t_s - step_s), taken) for t_s, taken in frames if 0 < (t_s - step_s) * (2 * entered - 1) < _SPELL_S
        ]
        series = {c: [taken[c] for _, taken in spell if c in taken] for c in inlet.channels}
        series = {c: ohms for c, ohms in series.items() if ohms}
        most_m = self._top_speed_mps * median(after_s for after_s, _ in spell) if spell else 0.0
        shunt = Shunt(inlet.at_m + inlet.inward * most_m / 2, FIRST_SHUNT_OHM, FIRST_SHUNT_OHM)
        evidence = Evidence(
            list(series),
            np.array([middle(ohms) for ohms in series.values()]),
            np.array([self._watch.channels[c].noise / max(len(ohms) / 1.5, 1) ** 0.5 for c, ohms in series.items()]),
            np.zeros(len(series)),
            [Obstacle(shunt, most_m / 3 + _DEPTH_M, 0.0, known=True)],
        )
        return Lesson(evidence, inlet.section) if series else None

    def _step_s(self, frames: list[tuple[float, Readings]], channels: list[int]) -> float | None:
        """`frames` begin on clear track. The step lies before the first of those that go on differing."""
        for channel in channels:
            series = [(t_s, taken[channel]) for t_s, taken in frames if channel in taken]
            if len(series) < _LEAST_READINGS + 2:
                continue
            clear = middle([ohm for _, ohm in series[:_LEAST_READINGS]])
            least_ohm = _STEP_SIGMAS * self._watch.channels[channel].noise * abs(clear)
            differs = [abs(ohm - clear) > least_ohm for _, ohm in series]
            for k in range(_LEAST_READINGS - 1, len(series)):
                if all(differs[k : k + 2]):
                    if not differs[k - 1] and abs(series[k][0] - series[k - 1][0]) < _SPELL_S:
                        return (series[k][0] + series[k - 1][0]) / 2
                    break
        return None


class Dips:
    def __init__(self, layout: Layout, watch: ProbeWatch, relays: Relays) -> None:
        self._layout, self._watch, self._zone_m = layout, watch, relays.extra_shunt_m
        highest = (max(own, key=lambda c: layout.channels[c].frequency) for own in layout.probe_channels)
        self._latest = {c: deque[complex](maxlen=3) for c in highest if not layout.channels[c].coded}
        self._shunted_ohm = {channel: self._most_ohm(channel) for channel in self._latest}
        self._least: dict[int, complex] = {}
        self._down: Set[int] = frozenset()

    def lessons(self, readings: Readings, down: Set[int], sight: Sight) -> list[Lesson]:
        """A train has been right over a probe once it drops a relay well beyond."""
        for channel, latest in self._latest.items() if down else ():
            if channel in readings and abs(readings[channel]) < self._shunted_ohm[channel]:
                latest.append(readings[channel])
                if len(latest) == latest.maxlen:
                    both = (ohm := middle(list(latest))), self._least.get(channel, ohm)
                    self._least[channel] = min(both, key=lambda one: sight.rail_ohm(channel, one).imag)
            elif latest:
                latest.clear()
        if down == self._down:
            return []
        grown = [(k, way) for k in down - self._down for way in (-1, 1) if k - way in self._down]
        passed = [c for c in self._least if any(self._is_behind(c, k, way) for k, way in grown)]
        found = [self._lesson(channel, sight) for channel in passed]
        self._down, self._least = down, self._least if down else {}
        return [lesson for lesson in found if lesson]

    def _most_ohm(self, channel: int) -> float:
        """What it reads, about, with the longest leads and a train on them."""
        probe, frequency, _, _ = self._layout.channels[channel]
        rails_ohm = _CLEAN_OHM + _MOST_LEAD_M * self._layout.rail_ohm_per_m[frequency]
        return abs(TwoPort(*self._layout.feed[:, frequency, probe]).input_ohm(rails_ohm))

    def _is_behind(self, channel: int, section: int, way: int) -> bool:
        layout = self._layout
        return bool(
            (layout.bounds_m[section + (way < 0)] - layout.probe_m[layout.channels[channel].probe]) * way > self._zone_m
        )

    def _lesson(self, channel: int, sight: Sight) -> Lesson | None:
        ohm, layout = self._least.pop(channel), self._layout
        probe, frequency, _, _ = layout.channels[channel]
        left_ohm = sight.rail_ohm(channel, ohm)
        if left_ohm.real > _CLEAN_OHM or left_ohm.imag > _MOST_LEAD_M * layout.rail_modulus[frequency]:
            return None
        at_m = layout.probe_m[probe] - math.copysign(AT_PROBE_M, layout.road_m - layout.probe_m[probe])
        at_m = at_m if layout.bounds_m[0] < at_m < layout.bounds_m[-1] else 2 * layout.probe_m[probe] - at_m
        shunt = Shunt(at_m, *[max(left_ohm.real, 0.0)] * 2)
        noise = np.array([self._watch.channels[channel].noise])
        return Lesson(
            Evidence([channel], np.array([ohm]), noise, np.zeros(1), [Obstacle(shunt, AT_PROBE_M, 0.0, known=True)])
        )


def middle(ohms: list[complex]) -> complex:
    return complex(median([ohm.real for ohm in ohms]), median([ohm.imag for ohm in ohms]))


def _inlets(layout: Layout) -> Iterator[_Inlet]:
    bounds_m = layout.bounds_m.tolist()
    for inward, at_m, section in ((1, bounds_m[0], 0), (-1, bounds_m[-1], len(bounds_m) - 2)):
        channels = [k for k, c in enumerate(layout.channels) if layout.probe_reach_m[c.probe][inward < 0] == at_m]
        if at_m in layout.joints_m and channels:
            low_m, high_m = layout.probe_reach_m[layout.channels[channels[0]].probe]
            sections = {k for k in range(len(bounds_m) - 1) if bounds_m[k] < high_m and low_m < bounds_m[k + 1]}
            yield _Inlet(at_m, inward, section, sections, sorted(channels, key=lambda k: layout.channels[k].coded))

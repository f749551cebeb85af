"""Whether the readings that arrive are those that the site file lists."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

from controller.circuit.layout import CODED_MAX_HZ
from controller.commissioning.findings import Finding, hertz, listed, note, problem
from controller.site.model import Probe, Site
from controller.site.rules import SILENCE_S
from hardware.frame import Frame

_MOST_UNLISTED = 1000
_REPEATS_WHEN_FROZEN = 30


@dataclass
class _Channel:
    unit: str
    last_s: float
    """On its unit's talking time."""
    ohm: complex
    longest_gap_s: float = 0.0
    repeats: int = 0
    changes: int = 0


class Channels:
    def __init__(self, site: Site) -> None:
        self._silent_s = site.timers.probe_silent_s
        self._probes = {probe.id: probe for track in site.tracks for probe in track.probes}
        self._room = sum(len(probe.frequencies_hz) for probe in self._probes.values()) + _MOST_UNLISTED
        self._heard: dict[tuple[str, float], _Channel] = {}
        self._received_s: dict[str, float] = {}
        self._talked_s: dict[str, float] = defaultdict(float)
        """By unit: time that stands still while the unit is silent, so that its probes are not blamed for that."""
        self._not_finite: Counter[str] = Counter()
        self._readings = 0

    def accept(self, t_s: float, frame: Frame) -> None:
        self._talked_s[frame.unit] += min(max(t_s - self._received_s.get(frame.unit, t_s), 0), SILENCE_S)
        self._received_s[frame.unit] = t_s
        self._not_finite[frame.unit] += frame.not_finite
        self._readings += len(frame.readings)
        now_s = self._talked_s[frame.unit]
        for probe, hz, ohm in frame.readings:
            if channel := self._heard.get((probe, hz)):
                channel.longest_gap_s = max(channel.longest_gap_s, now_s - channel.last_s)
                channel.repeats = channel.repeats + 1 if ohm == channel.ohm else 0
                channel.changes += ohm != channel.ohm
                channel.unit, channel.last_s, channel.ohm = frame.unit, now_s, ohm
            elif len(self._heard) < self._room:
                self._heard[probe, hz] = _Channel(frame.unit, now_s, ohm)

    def findings(self, *, all_units_heard: bool) -> Iterator[Finding]:
        sent: dict[str, set[float]] = defaultdict(set)
        for name, hz in self._heard:
            sent[name].add(hz)
        if unknown := sorted(name[:64] for name in sent if name not in self._probes):
            text = f"readings come from {listed(map(repr, unknown))}, which the site file does not list as probes"
            yield problem("unknown-probe", unknown, f"{text}; correct the ids in the unit or the file")
        swapped = list(self._swapped(sent))
        yield from swapped
        explained = {name for finding in swapped for name in finding.subjects}
        for probe in self._probes.values():
            if probe.id not in explained and (sent[probe.id] or all_units_heard):
                yield from self._probe_problems(probe, sent[probe.id])
        quiet = [
            probe.id
            for probe in self._probes.values()
            if probe.id not in explained and (sent[probe.id] or all_units_heard)
            if any(hz <= CODED_MAX_HZ and hz not in sent[probe.id] for hz in probe.frequencies_hz)
        ]
        if quiet:
            text = f"no cab-signal readings from {listed(quiet)}; that is right if the code flows only under a train"
            yield note("no-code", quiet, text)
        for unit, count in self._not_finite.items():
            if count > 1 + self._readings / 200:
                yield problem("readings-not-finite", [unit], f"unit {unit}: {count} readings were not finite numbers")

    def _swapped(self, sent: dict[str, set[float]]) -> Iterator[Finding]:
        """Two probes, each of which sends the other's frequencies."""

        def fits(name: str, probe: Probe) -> bool:
            tonal = {hz for hz in probe.frequencies_hz if hz > CODED_MAX_HZ}
            return bool(sent[name]) and tonal <= sent[name] <= set(probe.frequencies_hz)

        odd = [probe for probe in self._probes.values() if sent[probe.id] and not fits(probe.id, probe)]
        pairs = [(a.id, b.id) for a, b in combinations(odd, 2) if fits(a.id, b) and fits(b.id, a)]
        uses = Counter(name for pair in pairs for name in pair)
        for a, b in pairs:
            if uses[a] == uses[b] == 1:
                text = f"probes {a} and {b} are swapped: each sends the other's frequencies"
                yield problem("probes-swapped", [a, b], f"{text}; exchange their ids in the unit, or correct the file")

    def _probe_problems(self, probe: Probe, sent: set[float]) -> Iterator[Finding]:
        def about(code: str, text: str) -> Finding:
            return problem(code, [probe.id], f"probe {probe.id}: {text}")

        tonal = [hz for hz in probe.frequencies_hz if hz > CODED_MAX_HZ]
        if sent - set(probe.frequencies_hz):
            text = f"it sends {hertz(sent)}, but its frequencies_hz are {hertz(probe.frequencies_hz)}"
            yield about("wrong-frequency", f"{text}; correct the unit or the file")
        elif missing := set(tonal) - sent:
            yield about("readings-missing", f"no readings at {hertz(missing)}; check its input and the unit's settings")
        channels = [self._heard[probe.id, hz] for hz in tonal if hz in sent]
        gap_s = max((max(c.longest_gap_s, self._talked_s[c.unit] - c.last_s) for c in channels), default=0.0)
        if gap_s > self._silent_s:
            text = f"no reading for {gap_s:.1f} s, where timers.probe_silent_s is {self._silent_s:g}"
            yield about("readings-missing", f"{text}; check its input, or raise that for a slow instrument")
        if any(c.repeats >= _REPEATS_WHEN_FROZEN for c in channels) and self._others_are_noisy():
            yield about("probe-frozen", "its reading never changes, though the others' do; check its input")

    def _others_are_noisy(self) -> bool:
        """An instrument with no noise repeats itself honestly."""
        live = sum(c.changes >= _REPEATS_WHEN_FROZEN and c.repeats < 3 for c in self._heard.values())
        return live > len(self._heard) / 2

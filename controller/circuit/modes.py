"""The four modes of track circuits, and their extra-shunting zones (docs/studies.md).

Everything follows from the admittance looking each way along the clear track: one shunt or one break then
changes a receiver's current by a factor in closed form, so every place and ballast is solved at once.
"""

import math
from bisect import bisect
from collections.abc import Iterator, Mapping, Sequence
from typing import Literal, NamedTuple

import numpy as np

from controller.circuit.layout import CODED_MAX_HZ, Complexes, Reals
from controller.circuit.rail import rail_ohm_per_km
from controller.circuit.twoport import branch_ohm, feed_two_port
from controller.site.circuits import Circuits, Generator, generators_of
from controller.site.model import Branch, Cable, Feed, Section, Site, Track, Transformer

TYPICAL_FEED = Feed(
    source_ohm=140,
    chain=[
        Cable(kind="cable", length_km=1, ohm_per_km=47, nf_per_km=50),
        Transformer(kind="transformer", ratio=38),
        Branch(kind="series", ohm=0.3),
    ],
)
MAX_ZONE_M = 2000.0
_BALLASTS = 25
_PLACES = 81
_OUTSIDE_M = np.concatenate([[0], np.geomspace(1, MAX_ZONE_M, 100)])
# Some way off, a little resistance draws more of the signal than none, so the best shunt is searched for.
_ANY_SHUNT_OHM = np.array([1e-4, 0.03, 0.06, 0.12, 0.25, 0.5, 1])[:, None, None]
# A circuit that no level suits is set just to pick up, as a technician would leave it.
_BARELY = 1.01
# Keeps ratios finite on a line so long that nothing arrives.
_FAINTEST = 1e-30
_BESIDE_JOINT_M = 5e-4


class _Sweep:
    """The line seen towards lower positions. Arrays end in an axis of positions."""

    def __init__(
        self, gamma: Complexes, surge: Complexes, loads_s: Mapping[float, complex | Complexes], joint_m: float
    ) -> None:
        self._gamma, self._surge = gamma, surge
        # The first node stands for the joint, or for the endless line beyond the last load.
        jointed = math.isfinite(joint_m)
        self._nodes_m = np.array([joint_m if jointed else min(loads_s) - 2 * MAX_ZONE_M, *sorted(loads_s)])
        states = [((not jointed) / surge, np.zeros_like(surge))]
        for at_m, length_m in zip(self._nodes_m[1:], np.diff(self._nodes_m), strict=True):
            siemens, log_volts = self._advance(*states[-1], length_m)
            states.append((siemens + loads_s[at_m], log_volts))
        self._siemens, self._log_volts = (
            np.concatenate(np.broadcast_arrays(*column), axis=-1) for column in zip(*states, strict=True)
        )

    def _advance(self, siemens: Complexes, log_volts: Complexes, length_m: Reals) -> tuple[Complexes, Complexes]:
        # In waves and logarithms, because cosh overflows on a long wet line.
        angle = self._gamma * length_m
        forward, back = 1 + siemens * self._surge, (1 - siemens * self._surge) * np.exp(-2 * angle)
        return (forward - back) / (forward + back) / self._surge, log_volts + angle + np.log((forward + back) / 2)

    def at(self, at_m: Reals, side: Literal["left", "right"]) -> tuple[Complexes, Complexes]:
        """Admittance, and the logarithm of the voltage from a source higher up. "right" counts a load at the spot."""
        node = np.searchsorted(self._nodes_m, at_m, side) - 1
        return self._advance(self._siemens[..., node], self._log_volts[..., node], at_m - self._nodes_m[node])


class View(NamedTuple):
    """The clear track, by ballast and position."""

    low_s: Complexes
    high_s: Complexes
    ohm: Complexes
    transfer_ohm: Complexes
    """Volts here for one ampere at the source."""


class Line:
    """Rails at one frequency, endless or between joints, with loads across them, for several ballasts at once."""

    def __init__(
        self,
        rail_ohm_per_m: complex,
        ballasts_ohm_km: Reals,
        loads_s: Mapping[float, complex | Complexes],
        reach_m: tuple[float, float] = (-math.inf, math.inf),
    ) -> None:
        self.rail_ohm_per_m, self.ballasts_ohm_km, self.loads_s = rail_ohm_per_m, ballasts_ohm_km, loads_s
        self.surge_ohm: Complexes = np.sqrt(rail_ohm_per_m * 1000 * ballasts_ohm_km[:, None] + 0j)
        gamma = rail_ohm_per_m / self.surge_ohm
        self._low = _Sweep(gamma, self.surge_ohm, loads_s, reach_m[0])
        self._high = _Sweep(gamma, self.surge_ohm, {-at_m: load for at_m, load in loads_s.items()}, -reach_m[1])
        self.reach_m = reach_m

    def view(self, source_m: float, at_m: Reals | Sequence[float]) -> View:
        places_m = np.array([source_m, *at_m], dtype=float)
        low_s, low_log = self._low.at(places_m, "right")
        high_s, high_log = self._high.at(-places_m, "left")
        ohm = 1 / (low_s + high_s)
        fall = np.where(places_m < source_m, low_log - low_log[..., :1], high_log - high_log[..., :1])
        return View(low_s[..., 1:], high_s[..., 1:], ohm[..., 1:], (ohm[..., :1] * np.exp(fall))[..., 1:])

    def inside(self, from_m: float, to_m: float, at_m: Reals, shunt_ohm: float) -> tuple[Reals, Reals, Reals]:
        """Volts at `to_m` for an ampere at `from_m`: clear, with a shunt at each of `at_m`, and with a break there."""
        view = self.view(from_m, [to_m, *at_m])
        clear = np.abs(view.transfer_ohm[..., :1])
        # Two rails over earth: current rounds a break in the mode that both rails share, which no equipment
        # loads. That is 2 Z0 in series. Coupling between the rails would raise it, so leaving that out is safe.
        break_ohm = 2 * self.surge_ohm
        shunted = clear / np.abs(1 + view.ohm / shunt_ohm)
        broken = clear / np.abs(1 + break_ohm * view.low_s * view.high_s * view.ohm)
        return clear + _FAINTEST, shunted[..., 1:] + _FAINTEST, broken[..., 1:] + _FAINTEST

    def outside(self, end_m: float, at_m: Reals, shunt_ohm: float | Reals) -> Reals:
        """The share of its signal that a circuit keeps with a shunt at each of `at_m`, beyond its end at `end_m`."""
        joined = (at_m > self.reach_m[0]) & (at_m < self.reach_m[1])
        if not joined.any():
            return np.ones(np.broadcast_shapes(np.shape(shunt_ohm), self.surge_ohm.shape, at_m.shape))
        view = self.view(end_m, [end_m, *np.where(joined, at_m, end_m)])
        drawn = view.transfer_ohm[..., 1:] ** 2 / (view.ohm[..., :1] * (view.ohm[..., 1:] + shunt_ohm))
        return np.abs(1 - drawn * joined)


class End(NamedTuple):
    """Where equipment meets the rails."""

    at_m: float
    feed: Feed

    def load_s(self, hz: float) -> complex:
        a, b, c, d = feed_two_port(self.feed, hz)
        return (c * self.feed.source_ohm + a) / (d * self.feed.source_ohm + b or _FAINTEST)

    def amps_per_volt(self, hz: float) -> float:
        """Into shorted rails from a volt at the equipment and, by reciprocity, the other way round."""
        _, b, _, d = feed_two_port(self.feed, hz)
        return 1 / abs(d * self.feed.source_ohm + b or _FAINTEST)


class Circuit(NamedTuple):
    """One section's track circuit, as given or as adjusted."""

    section: Section
    generator: End
    receiver: End
    hz: float
    modulation_hz: int
    volts: float = 1
    pick_up_ma: float = 0

    @property
    def ma_per_ohm(self) -> float:
        """The receiver's current for each ohm of transfer impedance along the rails."""
        return 1000 * self.volts * self.generator.amps_per_volt(self.hz) * self.receiver.amps_per_volt(self.hz)

    def places_m(self, count: int = _PLACES) -> Reals:
        """From end to end, just inside the connections. Closer near them, where a feed can resonate with the rails."""
        share = (1 - np.cos(np.linspace(0, math.pi, count))) / 2
        return np.asarray(self.section.from_m + 1e-3 + share * (self.section.to_m - self.section.from_m - 2e-3))


class Worst(NamedTuple):
    ma: float
    ballast_ohm_km: float
    at_m: float


class Modes(NamedTuple):
    """One circuit's worst cases. The shunt and broken-rail currents include `stray_ma`."""

    normal_ma: float
    shunt: Worst
    broken: Worst
    stray_ma: float
    """From other generators of the same carrier and modulation."""
    cab_a: float
    failed: list[str]


class TrackCircuits:
    """A track's circuits, with whatever the site leaves open adjusted. `circuits` is in the order of the sections."""

    def __init__(self, site: Site, track: Track) -> None:
        self._site, self._track = site, track
        self.given = given = site.circuits or Circuits()
        self.low_supply, self.high_supply = 1 - given.supply_pct / 100, 1 + given.supply_pct / 100
        coded_hz = [hz for probe in track.probes for hz in probe.frequencies_hz if hz <= CODED_MAX_HZ]
        self.cab_hz = given.cab_hz or min(coded_hz, default=25.0)
        self.cab_min_a = given.cab_min_a if given.cab_min_a is not None else 2.0 if self.cab_hz == 50 else 1.4
        self._lines: dict[tuple[float, int], Line] = {}
        # A joint inside a section is taken to be bridged, as it must be for that section's one circuit to work.
        self._joints_m = [at_m for at_m in track.joints_m if any(at_m in (s.from_m, s.to_m) for s in track.sections)]
        wired = [(generator, list(self._wire(generator))) for generator in generators_of(given, track.sections)]
        self.ends = [End(probe.at_m, site.feeds[probe.feed]) for probe in track.probes]
        """Everything that loads the rails."""
        for end in (end for _, fed in wired for circuit in fed for end in (circuit.generator, circuit.receiver)):
            if not any(end.at_m == known.at_m and end.feed is known.feed for known in self.ends):
                self.ends.append(end)
        adjusted = [circuit for generator, fed in wired for circuit in self._adjust(generator, fed)]
        self.circuits = sorted(adjusted, key=lambda circuit: circuit.section.from_m)

    def _wire(self, generator: Generator) -> Iterator[Circuit]:
        for receiver in generator.receivers:
            section = next(section for section in self._track.sections if section.id == receiver.section)
            far_m = section.to_m if generator.at_m == section.from_m else section.from_m
            ends = self._end(section, generator.at_m, generator.feed), self._end(section, far_m, receiver.feed)
            yield Circuit(section, *ends, generator.hz, generator.modulation_hz, pick_up_ma=receiver.pick_up_ma or 0)

    def _end(self, section: Section, at_m: float, name: str | None) -> End:
        if at_m in self._joints_m:
            at_m += _BESIDE_JOINT_M if at_m == section.from_m else -_BESIDE_JOINT_M
        if name is None:
            name = next((probe.feed for probe in self._track.probes if probe.at_m == at_m), None)
        return End(at_m, TYPICAL_FEED if name is None else self._site.feeds[name])

    def line(self, hz: float, end: End) -> Line:
        """The rails that are joined to this end, for ballasts from wet to dry."""
        if (key := (hz, bisect(self._joints_m, end.at_m))) not in self._lines:
            low_m, high_m = [-math.inf, *self._joints_m, math.inf][key[1] : key[1] + 2]
            loads = [(other.at_m, other.load_s(hz)) for other in self.ends]
            loads += [(part.at_m, 1 / (branch_ohm(part, hz) or _FAINTEST)) for part in self._track.parts]
            loads_s: dict[float, complex] = {}
            for at_m, load_s in (load for load in loads if low_m < load[0] < high_m):
                loads_s[at_m] = loads_s.get(at_m, 0) + load_s
            ballasts = np.geomspace(self.given.wet_ohm_km, self.given.dry_ohm_km, _BALLASTS)
            self._lines[key] = Line(rail_ohm_per_km(self._site.rails, hz) / 1000, ballasts, loads_s, (low_m, high_m))
        return self._lines[key]

    def currents_ma(self, circuit: Circuit, at_m: Reals) -> tuple[Reals, Reals, Reals]:
        """At nominal supply, by ballast and place within the section: clear, shunted, and with a rail broken."""
        ends_m = circuit.generator.at_m, circuit.receiver.at_m
        clear, shunted, broken = self.line(circuit.hz, circuit.receiver).inside(*ends_m, at_m, self.given.shunt_ohm)
        scale = max(circuit.ma_per_ohm, _FAINTEST)
        return clear * scale, shunted * scale, broken * scale

    def _window(self, circuit: Circuit) -> tuple[float, float]:
        """The lowest pick-up current that always drops, and the highest that always picks up."""
        clear, shunted, broken = self.currents_ma(circuit, circuit.places_m())
        residual_ma = float(max(shunted.max(), broken.max())) * self.high_supply
        return residual_ma / self.given.drop_ratio, float(clear.min()) * self.low_supply

    def _adjust(self, generator: Generator, fed: list[Circuit]) -> Iterator[Circuit]:
        """Levels that leave the same margin for picking up as for dropping. `fed` has one volt."""
        least_ma = self.given.sensitivity_ma
        windows = [(circuit, *self._window(circuit)) for circuit in fed]
        least_volts = max((circuit.pick_up_ma or least_ma) / high for circuit, _, high in windows)
        # A receiver that is free to be adjusted can be made less sensitive, to suit its partner's level.
        most_volts = min((circuit.pick_up_ma or least_volts * high) / low for circuit, low, high in windows)
        volts = generator.volts or least_volts * _margin(most_volts / least_volts)
        for circuit, low, high in windows:
            pick_up_ma = circuit.pick_up_ma or max(least_ma, volts * high / _margin(high / low))
            yield circuit._replace(volts=volts, pick_up_ma=pick_up_ma)

    def modes(self, circuit: Circuit) -> Modes:
        at_m = circuit.places_m()
        clear, *faulted = self.currents_ma(circuit, at_m)
        normal_ma, stray_ma = float(clear.min()) * self.low_supply, self._stray_ma(circuit)
        ballasts = self.line(circuit.hz, circuit.receiver).ballasts_ohm_km
        shunt, broken = (_worst(ma * self.high_supply + stray_ma, ballasts, at_m) for ma in faulted)
        drop_ma = circuit.pick_up_ma * self.given.drop_ratio
        cab_a = min(self._cab_a(circuit.generator, circuit.receiver), self._cab_a(circuit.receiver, circuit.generator))
        holds = {
            "normal": normal_ma >= circuit.pick_up_ma,
            "shunt": shunt.ma <= drop_ma,
            "broken-rail": broken.ma <= drop_ma,
            "cab-signal": cab_a >= self.cab_min_a,
        }
        return Modes(normal_ma, shunt, broken, stray_ma, cab_a, [mode for mode, held in holds.items() if not held])

    def _stray_ma(self, circuit: Circuit) -> float:
        """Taken on clear track and in phase, since nothing ties one generator's phase to another's."""
        line = self.line(circuit.hz, circuit.receiver)
        strays = {
            other.generator.at_m: other._replace(receiver=circuit.receiver).ma_per_ohm
            for other in self.circuits
            if (other.hz, other.modulation_hz) == (circuit.hz, circuit.modulation_hz)
            and other.generator.at_m != circuit.generator.at_m
            and line.reach_m[0] < other.generator.at_m < line.reach_m[1]
        }
        transfer_ohm = line.view(circuit.receiver.at_m, list(strays)).transfer_ohm
        return float((np.abs(transfer_ohm) @ np.array(list(strays.values()))).max()) * self.high_supply

    def _cab_a(self, source: End, far: End) -> float:
        """Rail current just ahead of a shunt that has entered at the far end."""
        rising = far.at_m > source.at_m
        view = self.line(self.cab_hz, source).view(source.at_m, [far.at_m + (-1e-3 if rising else 1e-3)])
        volts = view.transfer_ohm / (1 + view.ohm / self.given.shunt_ohm)
        amps = volts * (1 / self.given.shunt_ohm + (view.high_s if rising else view.low_s))
        return float(np.abs(amps).min()) * self.given.cab_volts * self.low_supply * source.amps_per_volt(self.cab_hz)

    def outside_ma(self, circuit: Circuit, end_m: float, beyond_m: Reals, shunt_ohm: float | Reals) -> Reals:
        """At nominal supply, by ballast and the distance of a shunt beyond the section's end at `end_m`."""
        at_m = end_m + (beyond_m if end_m == circuit.section.to_m else -beyond_m)
        return self.currents_ma(circuit, np.empty(0))[0] * self.line(circuit.hz, circuit.receiver).outside(
            end_m, at_m, shunt_ohm
        )

    def zone_m(self, circuit: Circuit, end_m: float) -> tuple[float, float]:
        """How far beyond an end the standard shunt drops the receiver: at the least, and at the most."""
        ma = self.outside_ma(circuit, end_m, _OUTSIDE_M, self.given.shunt_ohm)
        drop_ma = circuit.pick_up_ma * self.given.drop_ratio
        least = _reach_m(ma.max(axis=0) * self.high_supply, drop_ma)
        return least, _reach_m(ma.min(axis=0) * self.low_supply, drop_ma)

    def hold_m(self, circuit: Circuit, end_m: float) -> float:
        """How far beyond an end any shunt can keep the receiver from picking up."""
        ma = self.outside_ma(circuit, end_m, _OUTSIDE_M, _ANY_SHUNT_OHM)
        return _reach_m(ma.min(axis=(0, 1)) * self.low_supply, circuit.pick_up_ma)


def extra_shunt_m(site: Site) -> float:
    """How far outside its section an axle can hold any relay down; infinite if one may stay down with no train."""
    return max(
        track.hold_m(circuit, end_m)
        for track in (TrackCircuits(site, track) for track in site.tracks)
        for circuit in track.circuits
        for end_m in (circuit.section.from_m, circuit.section.to_m)
    )


def _margin(window_ratio: float) -> float:
    return math.sqrt(window_ratio) if window_ratio > 1 else _BARELY


def _worst(ma: Reals, ballasts_ohm_km: Reals, at_m: Reals) -> Worst:
    ballast, place = np.unravel_index(ma.argmax(), ma.shape)
    return Worst(float(ma[ballast, place]), float(ballasts_ohm_km[ballast]), float(at_m[place]))


def _reach_m(ma: Reals, threshold_ma: float) -> float:
    """The farthest of `_OUTSIDE_M` at which the current is under the threshold."""
    under = np.flatnonzero(ma < threshold_ma)
    if not len(under):
        return 0.0
    if under[-1] == len(ma) - 1:
        return math.inf
    pair = slice(under[-1], under[-1] + 2)
    return float(np.interp(threshold_ma, ma[pair], _OUTSIDE_M[pair]))

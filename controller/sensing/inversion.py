"""Impedance to position: where one end of a train is, from the complex readings of the probes it faces."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from controller.circuit.network import Shunt
from controller.circuit.sight import Expected
from controller.sensing.calibration import Calibration
from controller.sensing.fitting import GATE, Obstacle
from controller.sensing.odometer import Phasor
from controller.vital.proof import SIGMAS

MAX_SHUNT_OHM = 0.33
MAX_SIGMA_M = 60.0
FIRST_SHUNT_OHM = 0.02
_MODEL_FLOOR = 0.0015
_SEARCH_PASSES = 8
_STANDS_OUT = 10.0
BESIDE_JOINT_M = 0.1
_CLEAN_ROW_M = 5.0
# Between the road and a joint, uneven ballast bends the scale however many trains have taught it. Most, midway.
_BETWEEN_KNOWN_PLACES = 0.028
# Until a joint has shown a coded circuit's scale, a fit that is sure of it has only confirmed its own guess.
_UNTAUGHT_TRACK, _UNTAUGHT_SIDE = 0.05, 0.03


class Sample(NamedTuple):
    channel: int
    ohm: complex
    noise: float


class Place(NamedTuple):
    shunt: Shunt
    """The outermost axle, and the train's resistance as it looks in each band."""
    scatter_m: float
    """Standard deviation from frame to frame."""
    bias_m: float
    """Standard deviation of the error that averaging does not remove."""
    rail_ohm_per_m: float
    """At the tone that placed it, or 0 if none did."""
    phasors: Sequence[Phasor]
    """The nearest probe's readings, even those that were left out."""
    scatter_ohm: float
    """Standard deviation of the tonal resistance from frame to frame."""

    @property
    def sigma_m(self) -> float:
        return math.hypot(self.scatter_m, self.bias_m)


class _Band:
    """Normal equations in position and shunt resistance, for the coded or the tonal readings."""

    __slots__ = ("mm", "mo", "noise_mm", "ohm", "oo", "other_mm", "pull_m", "pull_ohm", "rail_ohm_per_m", "slopes")

    def __init__(self, ohm: float) -> None:
        self.ohm = ohm
        self.slopes: list[tuple[int, complex, complex]] = []
        self.oo = 1 / (0.03 + 0.5 * abs(ohm)) ** 2
        self.mm = self.mo = self.noise_mm = self.other_mm = self.pull_m = self.pull_ohm = self.rail_ohm_per_m = 0.0

    def add(self, channel: int, expected: Expected, error: complex, variances: tuple[float, float, float]) -> None:
        """The variances come from noise, from the calibration, and from all else."""
        variance = sum(variances)
        per_m, per_ohm = expected.per_m.conjugate() / variance, expected.per_ohm.conjugate() / variance
        mm = (per_m * expected.per_m).real
        self.mm += mm
        self.noise_mm += mm * variances[0] / variance
        self.other_mm += mm * variances[2] / variance
        self.slopes.append((channel, per_m, per_ohm))
        self.mo += (per_m * expected.per_ohm).real
        self.oo += (per_ohm * expected.per_ohm).real
        self.pull_m += (per_m * error).real
        self.pull_ohm += (per_ohm * error).real

    def solve(self) -> tuple[float, float]:
        """The step in position, and its variance."""
        information = self.mm - self.mo**2 / self.oo
        return (self.pull_m - self.mo * self.pull_ohm / self.oo) / information, 1 / information

    @property
    def scatter_ohm(self) -> float:
        wheels_ohm = _wheels_m(_depth_m(self.ohm, self.rail_ohm_per_m)) * self.rail_ohm_per_m
        return math.sqrt(self.noise_mm / (self.mm * self.oo - self.mo**2) + wheels_ohm**2)

    def ohm_after(self, step_m: float) -> float:
        return self.ohm + (self.pull_ohm - self.mo * step_m) / self.oo


def _depth_m(shunt_ohm: float, rail_ohm_per_m: float) -> float:
    """A train is a ladder of axles, and looks like one shunt this far behind the first."""
    reach_m = max(shunt_ohm, 0.0) / rail_ohm_per_m
    return 0.55 * reach_m / (1 + reach_m / 20)


def _wheels_m(depth_m: float) -> float:
    """The scatter that comes of the wheels' changing contact."""
    return 0.15 + 0.15 * depth_m


def rust_m(shunt_ohm: float, rail_ohm_per_m: float) -> float:
    """How much further than `_depth_m` allows a long row of poor axles can lie ahead of where it seems to be.

    Such a row has about as much reactance as resistance. A few axles with the same resistance have little.
    """
    return max(shunt_ohm / rail_ohm_per_m - _depth_m(shunt_ohm, rail_ohm_per_m) - _CLEAN_ROW_M, 0.0)


def hidden_fall(shunt_ohm: float, feed_ohm: float) -> float:
    """The largest factor by which a probe's gain can have fallen, if a train seems to have this resistance.

    A fall takes its share of the feed's resistance off the train's, and so makes a poor shunt look clean.
    """
    return (MAX_SHUNT_OHM + feed_ohm) / max(shunt_ohm + feed_ohm, FIRST_SHUNT_OHM)


class Inverter:
    """For one end in one frame. `facing` points from the train to the probes; `other` is the next train."""

    def __init__(
        self, calibration: Calibration, facing: int, samples: Sequence[Sample], other: Obstacle | None
    ) -> None:
        self._calibration = calibration
        self._facing = facing
        self._samples = samples
        self._other = other
        self._refused = False
        self.saw_nearer = False
        """A tonal reading was left out for being lower than a train at the guess could make it."""

    def follow(self, guess: Shunt, sigma_m: float) -> Place | None:
        """A fix near `guess`, or None if the readings that know best say that the train is not there."""
        place = self._step(guess, sigma_m)
        if place and abs(place.shunt.at_m - guess.at_m) > 15:
            self.saw_nearer = False
            place = self._step(place.shunt, place.sigma_m)
        return self._doubted(place) if place and _credible(place) else None

    def search(self, far_m: float, near_m: float) -> Place | None:
        """A fix with no guess, between two positions. Of two places that fit, it is the nearer to `near_m`."""
        count = math.ceil(abs(near_m - far_m) / self._calibration.layout.unique_m)
        cuts_m = [near_m + (far_m - near_m) * k / count for k in range(count + 1)]
        return next(filter(None, (self._search(far, near) for near, far in pairwise(cuts_m))), None)

    def _search(self, far_m: float, near_m: float) -> Place | None:
        low_m, high_m = sorted((far_m, near_m))
        guess = Shunt((far_m + near_m) / 2, FIRST_SHUNT_OHM, FIRST_SHUNT_OHM)
        for _ in range(_SEARCH_PASSES):
            place = self._step(guess, math.inf)
            if place is None:
                return None
            at_m, coded_ohm, tonal_ohm = place.shunt
            previous = guess
            guess = Shunt(min(max(at_m, low_m), high_m), _possible(coded_ohm), _possible(tonal_ohm))
            if abs(guess.at_m - previous.at_m) < 0.5 and abs(guess.tonal_ohm - previous.tonal_ohm) < 0.01:
                break
        place = self._step(guess, 0.0, strict=True)
        if place and _credible(place) and low_m <= place.shunt.at_m <= high_m and self._stands_out(place.shunt):
            return self._doubted(place)
        return None

    def _doubted(self, place: Place) -> Place:
        layout, taught = self._calibration.layout, self._calibration.taught
        from_road_m = place.shunt.at_m - layout.road_m
        high, probe = bool(from_road_m > 0), layout.channels[self._samples[0].channel].probe
        end_m, outer = layout.probe_reach_m[probe][high], (len(layout.section_m) - 1) * high
        if end_m == layout.bounds_m[-high] and end_m in layout.joints_m and outer not in taught:
            share = _UNTAUGHT_SIDE if taught else _UNTAUGHT_TRACK
            place = place._replace(bias_m=max(place.bias_m, share * abs(place.shunt.at_m - layout.probe_m[probe])))
        if not taught:
            return place
        scale_m = self._calibration.unconfirmed[high] * abs(from_road_m) / SIGMAS
        from_joint_m = abs(layout.bounds_m[-high] - place.shunt.at_m)
        least_m = float(_BETWEEN_KNOWN_PLACES * abs(from_road_m) * from_joint_m / (abs(from_road_m) + from_joint_m))
        return place._replace(bias_m=max(math.hypot(place.bias_m, scale_m), least_m))

    def rules_out(self, shunt: Shunt) -> bool:
        """Whether some reading is one that an end at this place could not give."""
        self._refused = False
        self._step(shunt, 0.0, strict=True)
        return self._refused

    def _stands_out(self, shunt: Shunt) -> bool:
        """Whether the probes could tell this shunt from one too weak to be a train."""
        return any(departure > _STANDS_OUT for departure in self._departures(Shunt(shunt.at_m, 10.0, 10.0)))

    def _departures(self, shunt: Shunt | None) -> Iterator[float]:
        """Chi-squared of each reading, against what this shunt would give."""
        sight, other = self._calibration.sight, self._other and self._other.shunt
        for channel, ohm, noise in self._samples:
            due = sight.expect(channel, self._facing, shunt, other)
            yield abs(ohm - due.ohm) ** 2 / sum(self._variances(channel, due, noise))

    def _variances(self, channel: int, expected: Expected, noise: float) -> tuple[float, float, float]:
        size_ohm = abs(expected.ohm)
        other = (_MODEL_FLOOR * size_ohm) ** 2
        if self._other:
            other += abs(expected.other_per_m * self._other.sigma_m) ** 2 + abs(expected.other_per_ohm * 0.03) ** 2
        return (noise * size_ohm) ** 2, self._calibration.model_variance[channel], other

    def _step(self, guess: Shunt, sigma_m: float, *, strict: bool = False) -> Place | None:
        """One Gauss-Newton step. Readings further from `guess` than `sigma_m` allows are left out."""
        layout, sight = self._calibration.layout, self._calibration.sight
        bands = (_Band(guess.tonal_ohm), _Band(guess.coded_ohm))
        other = self._other and self._other.shunt
        refused, phasors, lead = 0.0, [], layout.channels[self._samples[0].channel].probe
        for channel, ohm, noise in self._samples:
            probe, frequency, _, coded = layout.channels[channel]
            band, rail_ohm_per_m = bands[coded], layout.rail_modulus[frequency]
            depth_m = _depth_m(band.ohm, rail_ohm_per_m)
            # The model goes straight on past a joint, so that a fix beside one is not cut off.
            deep_m, (low_m, high_m) = guess.at_m - self._facing * depth_m, layout.probe_reach_m[probe]
            within_m = min(max(deep_m, low_m + BESIDE_JOINT_M), high_m - BESIDE_JOINT_M)
            expected = sight.expect(channel, self._facing, Shunt(within_m, band.ohm, band.ohm), other)
            variance = sum(variances := self._variances(channel, expected, noise))
            error = ohm - expected.ohm - expected.per_m * (deep_m - within_m)
            if probe == lead and ohm:
                phasors.append(Phasor(probe, channel, ohm, noise, self._facing * expected.per_m / expected.ohm))
            if sigma_m < math.inf and _surprise(expected, error, variance, sigma_m + depth_m, band.ohm) > GATE:
                refused += abs(expected.per_m) ** 2 / variance
                self.saw_nearer |= not coded and abs(sight.rail_ohm(channel, ohm)) < abs(expected.rail_ohm)
                if strict:
                    self._refused = True
                    return None
            else:
                band.add(channel, expected, error, variances)
                band.rail_ohm_per_m = band.rail_ohm_per_m or rail_ohm_per_m
        if refused >= bands[0].mm + bands[1].mm:
            return None
        return _combine(guess, bands, phasors, self._calibration)


def _surprise(expected: Expected, error: complex, variance: float, sigma_m: float, shunt_ohm: float) -> float:
    """Chi-squared of one reading, allowing for what position and shunt may have done."""
    a, b = expected.per_m * sigma_m, expected.per_ohm * (0.04 + 0.6 * abs(shunt_ohm))
    rr = variance + a.real**2 + b.real**2
    ii = variance + a.imag**2 + b.imag**2
    ri = a.real * a.imag + b.real * b.imag
    return (error.real**2 * ii - 2 * error.real * error.imag * ri + error.imag**2 * rr) / (rr * ii - ri**2)


def _combine(guess: Shunt, bands: tuple[_Band, _Band], phasors: list[Phasor], calibration: Calibration) -> Place | None:
    total = step_m = scatter = bias = 0.0
    ohms, m_per_ohm = [], np.zeros(len(calibration.model_variance), dtype=complex)
    for band in bands:
        if band.mm < 1e-9:
            ohms.append(band.ohm)
            continue
        own_step_m, variance = band.solve()
        ohms.append(band.ohm_after(own_step_m))
        depth_m = _depth_m(band.ohm, band.rail_ohm_per_m)
        noisy = variance * band.noise_mm / band.mm
        own_scatter = noisy + _wheels_m(depth_m) ** 2
        ladder = (0.7 + 0.6 * depth_m) ** 2
        weight = 1 / (own_scatter + variance - noisy + ladder)
        total += weight
        step_m += weight * own_step_m
        scatter += weight**2 * own_scatter
        bias += weight * math.sqrt(variance * band.other_mm / band.mm + ladder)
        for channel, per_m, per_ohm in band.slopes:
            m_per_ohm[channel] = (per_m - band.mo / band.oo * per_ohm).conjugate() * variance * weight
    if not total:
        return None
    bias_m = math.hypot(math.sqrt(bias**2 + calibration.doubt_m2(m_per_ohm)) / total, calibration.survey_m)
    shunt = Shunt(guess.at_m + step_m / total, ohms[1], ohms[0])
    tonal = bands[0]
    scatter_ohm = tonal.scatter_ohm if tonal.mm >= 1e-9 else 0.0
    return Place(shunt, math.sqrt(scatter) / total, bias_m, tonal.rail_ohm_per_m, phasors, scatter_ohm)


def _possible(shunt_ohm: float) -> float:
    return min(max(shunt_ohm, -0.03), 2 * MAX_SHUNT_OHM)


def _credible(place: Place) -> bool:
    _, coded_ohm, tonal_ohm = place.shunt
    return (
        place.sigma_m < MAX_SIGMA_M and min(coded_ohm, tonal_ohm) > -0.08 and max(coded_ohm, tonal_ohm) < MAX_SHUNT_OHM
    )

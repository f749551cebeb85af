"""Impedance to position: where one end of a train is, from the complex readings of the probes it faces."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from controller.circuit.network import Shunt
from controller.circuit.sight import Expected
from controller.sensing.calibration import Calibration
from controller.sensing.fitting import GATE, Obstacle

MAX_SHUNT_OHM = 0.33
MAX_SIGMA_M = 60.0
FIRST_SHUNT_OHM = 0.02
_MODEL_FLOOR = 0.0015
_SEARCH_PASSES = 8
_STANDS_OUT = 10.0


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

    @property
    def sigma_m(self) -> float:
        return math.hypot(self.scatter_m, self.bias_m)


class _Band:
    """Normal equations in position and shunt resistance, for the coded or the tonal readings."""

    __slots__ = ("mm", "mo", "noise_mm", "ohm", "oo", "pull_m", "pull_ohm", "rail_ohm_per_m")

    def __init__(self, ohm: float) -> None:
        self.ohm = ohm
        self.oo = 1 / (0.03 + 0.5 * abs(ohm)) ** 2
        self.mm = self.mo = self.noise_mm = self.pull_m = self.pull_ohm = self.rail_ohm_per_m = 0.0

    def add(self, expected: Expected, error: complex, variance: float, noise_variance: float) -> None:
        per_m, per_ohm = expected.per_m.conjugate() / variance, expected.per_ohm.conjugate() / variance
        mm = (per_m * expected.per_m).real
        self.mm += mm
        self.noise_mm += mm * noise_variance / variance
        self.mo += (per_m * expected.per_ohm).real
        self.oo += (per_ohm * expected.per_ohm).real
        self.pull_m += (per_m * error).real
        self.pull_ohm += (per_ohm * error).real

    def solve(self) -> tuple[float, float]:
        """The step in position, and its variance."""
        information = self.mm - self.mo**2 / self.oo
        return (self.pull_m - self.mo * self.pull_ohm / self.oo) / information, 1 / information

    def ohm_after(self, step_m: float) -> float:
        return self.ohm + (self.pull_ohm - self.mo * step_m) / self.oo


def _depth_m(shunt_ohm: float, rail_ohm_per_m: float) -> float:
    """A train is a ladder of axles, and looks like one shunt this far behind the first."""
    reach_m = max(shunt_ohm, 0.0) / rail_ohm_per_m
    return 0.55 * reach_m / (1 + reach_m / 20)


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
        return place if place and _credible(place) else None

    def search(self, far_m: float, near_m: float) -> Place | None:
        """A fix with no guess, between two positions of which `near_m` is the nearer to the probes."""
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
            return place
        return None

    def rules_out(self, shunt: Shunt) -> bool:
        """Whether some reading is one that an end at this place could not give."""
        self._refused = False
        self._step(shunt, 0.0, strict=True)
        return self._refused

    def _stands_out(self, shunt: Shunt) -> bool:
        """Whether the probes could tell this shunt from one too weak to be a train."""
        weak = Shunt(shunt.at_m, 10.0, 10.0)
        sight, other = self._calibration.sight, self._other and self._other.shunt
        for channel, ohm, noise in self._samples:
            absent = sight.expect(channel, self._facing, weak, other)
            if abs(ohm - absent.ohm) ** 2 > _STANDS_OUT * (
                self._model_variance(channel, absent) + abs(noise * ohm) ** 2
            ):
                return True
        return False

    def _model_variance(self, channel: int, expected: Expected) -> float:
        variance = self._calibration.model_variance[channel] + abs(_MODEL_FLOOR * expected.ohm) ** 2
        if self._other:
            variance += abs(expected.other_per_m * self._other.sigma_m) ** 2 + abs(expected.other_per_ohm * 0.03) ** 2
        return variance

    def _step(self, guess: Shunt, sigma_m: float, *, strict: bool = False) -> Place | None:
        """One Gauss-Newton step. Readings further from `guess` than `sigma_m` allows are left out."""
        layout, sight = self._calibration.layout, self._calibration.sight
        bands = (_Band(guess.tonal_ohm), _Band(guess.coded_ohm))
        other = self._other and self._other.shunt
        refused = 0.0
        for channel, ohm, noise in self._samples:
            _, frequency, _, coded = layout.channels[channel]
            band, rail_ohm_per_m = bands[coded], layout.rail_modulus[frequency]
            depth_m = _depth_m(band.ohm, rail_ohm_per_m)
            deep = Shunt(guess.at_m - self._facing * depth_m, band.ohm, band.ohm)
            expected = sight.expect(channel, self._facing, deep, other)
            noise_variance = abs(noise * expected.ohm) ** 2
            variance = noise_variance + self._model_variance(channel, expected)
            error = ohm - expected.ohm
            if sigma_m < math.inf and _surprise(expected, error, variance, sigma_m + depth_m, band.ohm) > GATE:
                refused += abs(expected.per_m) ** 2 / variance
                self.saw_nearer |= not coded and abs(sight.rail_ohm(channel, ohm)) < abs(expected.rail_ohm)
                if strict:
                    self._refused = True
                    return None
            else:
                band.add(expected, error, variance, noise_variance)
                band.rail_ohm_per_m = band.rail_ohm_per_m or rail_ohm_per_m
        if refused >= bands[0].mm + bands[1].mm:
            return None
        return _combine(guess, bands)


def _surprise(expected: Expected, error: complex, variance: float, sigma_m: float, shunt_ohm: float) -> float:
    """Chi-squared of one reading, allowing for what position and shunt may have done."""
    a, b = expected.per_m * sigma_m, expected.per_ohm * (0.04 + 0.6 * abs(shunt_ohm))
    rr = variance + a.real**2 + b.real**2
    ii = variance + a.imag**2 + b.imag**2
    ri = a.real * a.imag + b.real * b.imag
    return (error.real**2 * ii - 2 * error.real * error.imag * ri + error.imag**2 * rr) / (rr * ii - ri**2)


def _combine(guess: Shunt, bands: tuple[_Band, _Band]) -> Place | None:
    total = step_m = scatter = bias = 0.0
    ohms = []
    for band in bands:
        if band.mm < 1e-9:
            ohms.append(band.ohm)
            continue
        own_step_m, variance = band.solve()
        ohms.append(band.ohm_after(own_step_m))
        depth_m = _depth_m(band.ohm, band.rail_ohm_per_m)
        noisy = variance * band.noise_mm / band.mm
        own_scatter = noisy + (0.15 + 0.15 * depth_m) ** 2
        own_bias = variance - noisy + (0.7 + 0.6 * depth_m) ** 2
        weight = 1 / (own_scatter + own_bias)
        total += weight
        step_m += weight * own_step_m
        scatter += weight**2 * own_scatter
        bias += weight * math.sqrt(own_bias)
    if not total:
        return None
    return Place(Shunt(guess.at_m + step_m / total, ohms[1], ohms[0]), math.sqrt(scatter) / total, bias / total)


def _possible(shunt_ohm: float) -> float:
    return min(max(shunt_ohm, -0.03), 2 * MAX_SHUNT_OHM)


def _credible(place: Place) -> bool:
    _, coded_ohm, tonal_ohm = place.shunt
    return (
        place.sigma_m < MAX_SIGMA_M and min(coded_ohm, tonal_ohm) > -0.08 and max(coded_ohm, tonal_ohm) < MAX_SHUNT_OHM
    )

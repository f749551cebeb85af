"""What is believed of a track's ballast, rails and feeds: the first guess, and how belief ages."""

import math
from typing import NamedTuple

import numpy as np

from controller.circuit.layout import Layout, Reals

_HOUR_S = 3600.0
_MAX_BALLAST_VARIANCE = 4.0
_MAX_END_VARIANCE = 0.25
_END_VARIANCE_PER_S = 0.025
# A section that leaks more than this looks like a train, and must not be learned as ballast.
_MAX_LEAK_S = 2.0


class Belief(NamedTuple):
    mean: Reals
    covariance: Reals

    def widened(self, indices: list[int], sigma: float) -> "Belief":
        covariance = self.covariance.copy()
        covariance[indices, indices] += sigma**2
        return Belief(self.mean, covariance)


class Prior:
    """Each unknown strays from its nominal value by a usual amount, over a usual time, within hard limits."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        at, size = layout.slots, layout.size
        self._mean, self._covariance = np.zeros(size), np.zeros((size, size))
        self._memory_s, self._low, self._high = np.zeros(size), np.zeros(size), np.zeros(size)
        # Dry ballast leaks next to nothing. Clipping its estimate at zero would bias it, and all that is tied to it.
        self._set(at.ballast, 0.4, (0.4, 0.6), math.inf, (-0.3, 0))
        self._high[at.ballast] = np.maximum(_MAX_LEAK_S * 1000 / layout.section_m, 5)
        # Held any tighter, a bond that worsens gradually is learned as ballast and never raises an alarm.
        self._set(at.bond, 0, (0.016, 0), 1000, (-0.02, 1000))
        self._set(at.road, 0, (0.15, 0), 2 * _HOUR_S, (-0.3, _MAX_LEAK_S))
        self._set(at.rail_r, 0, (0.04, 0.12), 6 * _HOUR_S, (-0.5, 0.6))
        self._set(at.rail_x, 0, (0.025, 0.1), 12 * _HOUR_S, (-0.4, 0.4))
        self._set(at.cable, 0, (0.08, 0.04), 6 * _HOUR_S, (-0.5, 0.5))
        self._set(at.series, 0, (0.032, 0.015), 12 * _HOUR_S, (-0.2, 0.2))
        self._set(at.gain, 0, (0.0035, 0.002), 24 * _HOUR_S, (-0.02, 0.02))
        self._set(at.phase, 0, (0.0025, 0.001), 24 * _HOUR_S, (-0.015, 0.015))
        self._set(at.load, 0, (0.002, 0), _HOUR_S, (-1, 1))
        # Drawing the ends back towards a usual value would count that guess afresh at every fit, and skew the ballast.
        self._set(at.end_re, 0.55, (0.35, 0), math.inf, (-1, 2))
        self._set(at.end_im, 0, (0.3, 0), math.inf, (-1, 1))

    def _set(
        self, slot: slice, mean: float, sigmas: tuple[float, float], memory_s: float, limits: tuple[float, float]
    ) -> None:
        own, shared = sigmas
        self._mean[slot], self._memory_s[slot] = mean, memory_s
        self._covariance[slot, slot] = shared**2 + own**2 * np.eye(slot.stop - slot.start)
        self._low[slot], self._high[slot] = limits

    def belief(self) -> Belief:
        return Belief(self._mean.copy(), self._covariance.copy())

    def recalled(self, mean: Reals, sigma: Reals) -> Belief:
        """Rails and feeds as they were learned before, held less firmly. The rest may have changed entirely."""
        belief, at = self.belief(), self._layout.slots
        kept = np.arange(at.rail_r.start, at.phase.stop)
        usual = self._covariance.diagonal()[kept]
        belief.mean[kept] = self.limited(mean)[kept]
        belief.covariance[kept] *= 0.1
        belief.covariance[kept, kept] += np.minimum(sigma[kept], np.sqrt(usual)) ** 2
        return belief

    def aged(self, belief: Belief, seconds: float, weather: float = 1.0, wetting: float = 0.0) -> Belief:
        """The belief some time later. `weather` scales how fast the ballast may change.

        Sections go their own ways mostly while the whole track is changing, at `wetting` siemens per km a second.
        Holding them together otherwise is what shows up a probe that drifts.
        """
        kept = np.exp(-seconds / self._memory_s)
        mean = self._mean + kept * (belief.mean - self._mean)
        covariance = belief.covariance - self._covariance
        covariance *= kept * kept[:, None]
        covariance += self._covariance
        slot = self._layout.slots.ballast
        ballast = mean[slot].clip(0, 3)
        free = weather * (covariance.diagonal()[slot] < _MAX_BALLAST_VARIANCE)
        shared = (0.012 + 0.015 * ballast) * free
        own = (0.0015 + 0.003 * ballast) * free + min(abs(wetting), 0.1) * (free > 0)
        covariance[slot, slot] += min(seconds, _HOUR_S) * (np.outer(shared, shared) + np.diag(own**2))
        # The line beyond the ends changes within seconds when a train comes near.
        ends = np.arange(self._layout.slots.end_re.start, self._layout.slots.end_im.stop)
        room = np.maximum(_MAX_END_VARIANCE - covariance[ends, ends], 0)
        covariance[ends, ends] += np.minimum(_END_VARIANCE_PER_S * seconds, room)
        return Belief(mean, covariance)

    def limited(self, vector: Reals) -> Reals:
        """The nearest physically possible vector."""
        at = self._layout.slots
        vector = np.minimum(np.maximum(vector, self._low), self._high)
        ends = vector[at.end_re] - 0.5 + 1j * vector[at.end_im]
        ends = 0.5 + ends * (0.85 / np.maximum(np.abs(ends), 0.85))
        ends[np.abs(ends) < 1e-3] = 1e-3
        vector[at.end_re], vector[at.end_im] = ends.real, ends.imag
        return vector

"""What is believed of a track's ballast, rails and feeds: the first guess, and how belief ages."""

import math
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from controller.circuit.layout import Layout, Reals
from controller.circuit.network import Shunt

_SIDES_DIFFER = 0.03
_TIDY_SIGMA, _TIDY_ODDS = 0.004, 10.0
_HOUR_S = 3600.0
_MONTH_S = 720 * _HOUR_S
# A plan is taken to be within 10 m, which is three of these.
_MOST_SURVEY_M = 3.4
_MAX_BALLAST_VARIANCE = 4.0
_MAX_END_VARIANCE = 0.25
_END_VARIANCE_PER_S = 0.025
# A section that leaks more than this looks like a train, and must not be learned as ballast.
_MAX_LEAK_S = 2.0


class Belief(NamedTuple):
    mean: Reals
    covariance: Reals

    def figures(self, slot: slice) -> list[tuple[float, float]]:
        """Each value, with its standard deviation."""
        sigmas = np.sqrt(np.abs(self.covariance.diagonal()[slot]))
        return list(zip(self.mean[slot].tolist(), sigmas.tolist(), strict=True))

    def widened(self, indices: list[int], sigma: float) -> "Belief":
        covariance = self.covariance.copy()
        covariance[indices, indices] += sigma**2
        return Belief(self.mean, covariance)

    def holding(self, indices: list[int], before: "Belief") -> "Belief":
        """These unknowns stay as they were, and their doubt still counts in the rest: a Schmidt filter's update."""
        mean, covariance, held = self.mean.copy(), self.covariance.copy(), np.array(indices, dtype=np.intp)
        mean[held], covariance[held[:, None], held] = before.mean[held], before.covariance[held[:, None], held]
        return Belief(mean, covariance)


def survey_m(layout: Layout, belief: Belief) -> float:
    """Sections that read longer or shorter than their plan may be so, and then the probes are not where it has them."""
    slot = layout.slots.section_x
    excess_m = belief.mean[slot] * layout.section_m
    doubt_m2 = belief.covariance.diagonal()[slot] * layout.section_m**2
    return min(math.sqrt(max(float((excess_m**2 - doubt_m2).sum()) / len(excess_m), 0.0)), _MOST_SURVEY_M)


def unconfirmed(layout: Layout, belief: Belief, taught: Collection[int]) -> list[float]:
    """A train that comes out of dirt beyond a joint teaches too few ohms a metre, and so hides how near it is.

    Each side's scale is therefore held to the other's or, until a joint has shown that, to the table. What lies
    beyond their usual difference counts half as much again, since the true scale may be above both. A side that no
    joint has shown may be out either way.
    """
    if not taught:
        return [0.0, 0.0]
    outer = (0, len(layout.section_m) - 1)
    scales = (1 + belief.mean[layout.slots.rail_x.stop - 1] + belief.mean[layout.slots.section_x][list(outer)]).tolist()
    others = [scale if section in taught else 1.0 for section, scale in zip(outer, scales, strict=True)][::-1]
    shares = [1 - own / other for own, other in zip(scales, others, strict=True)]
    shares = [share if section in taught else abs(share) for section, share in zip(outer, shares, strict=True)]
    return [1.5 * max(share - _SIDES_DIFFER, 0.0) for share in shares]


class Prior:
    """Each unknown strays from its nominal value by a usual amount, over a usual time, within hard limits."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        at, size = layout.slots, layout.size
        ended_m = {at_m for reach_m in layout.probe_reach_m for at_m in reach_m}
        self._open_ended = {k % len(layout.section_m) for k in (0, -1) if layout.bounds_m[k] not in ended_m}
        self._part_sections = layout.section_at(np.array([part.at_m for part in layout.parts])).tolist()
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
        self._set(at.lead, 0, (1.5, 12), _MONTH_S, (-30, 100))
        leads = np.where(layout.four_wire, 0.15, 1)
        self._covariance[at.lead, at.lead] *= np.outer(leads, leads)
        self._set(at.section_x, 0, (0.035, 0), _MONTH_S, (-0.4, 0.4))
        self._set(at.uneven, 0, (0.4, 0), 2 * _HOUR_S, (-0.85, 4))
        self._set(at.part_r, 0, (0.07, 0), _MONTH_S, (-0.5, 1e4))
        self._set(at.part_x, 0, (0.06, 0), _MONTH_S, (-0.5, 1e4))
        self._set(at.spot, 0, (0.001, 0), _MONTH_S, (-_MAX_LEAK_S / 10, _MAX_LEAK_S / 3))
        self._set(at.joint, 0, (1e-4, 0), math.inf, (0, 1e3))

    def _set(
        self, slot: slice, mean: float, sigmas: tuple[float, float], memory_s: float, limits: tuple[float, float]
    ) -> None:
        own, shared = sigmas
        self._mean[slot], self._memory_s[slot] = mean, memory_s
        self._covariance[slot, slot] = shared**2 + own**2 * np.eye(slot.stop - slot.start)
        self._low[slot], self._high[slot] = limits

    def belief(self) -> Belief:
        return Belief(self._mean.copy(), self._covariance.copy())

    def is_by_open_end(self, at_m: float) -> bool:
        """Whether this place is in an outer section with no joint or terminating shunt at the boundary."""
        bounds_m, last = self._layout.bounds_m, len(self._layout.section_m) - 1
        return (at_m < bounds_m[1] and 0 in self._open_ended) or (at_m > bounds_m[-2] and last in self._open_ended)

    def hidden(self, belief: Belief, shunts: Sequence[Shunt]) -> list[int]:
        """The unknowns that ordinary readings cannot tell from others, with these ends of trains on the track.

        Left free, they would walk away on noise. A section shows itself while a train is in it, unless the line beyond
        an open boundary, which changes all the time, could account for what it shows. Leads show under a train,
        if the sections are known to be alike.
        """
        at, layout = self._layout.slots, self._layout
        shown = set(layout.section_at(np.array([shunt.at_m for shunt in shunts])).tolist()) - self._open_ended
        sections = [k for k in range(len(layout.section_m)) if k not in shown]
        parts = [k for k, section in enumerate(self._part_sections) if section not in shown]
        alike = belief.covariance.diagonal()[at.section_x].max() < (2 * _TIDY_SIGMA) ** 2
        probes = range(0 if shunts and alike else len(layout.probe_m))
        own = ((at.lead, probes), (at.section_x, sections), (at.part_r, parts), (at.part_x, parts))
        return [slot.start + k for slot, indices in own for k in indices]

    def scale(self) -> list[int]:
        """The unknowns that say how many ohms make a metre. Once both joints have taught them, only a joint may."""
        at = self._layout.slots
        return list(np.r_[at.rail_x, at.lead, at.section_x, at.part_r, at.part_x].tolist())

    def track(self) -> list[int]:
        """All the unknowns but the line beyond the ends."""
        at = self._layout.slots
        return [*range(at.end_re.start), *range(at.end_im.stop, self._layout.size)]

    def tidied(self, belief: Belief) -> Belief:
        """Many tracks have the same rails throughout, laid as planned. If the readings favour that, it is assumed."""
        slot = self._layout.slots.section_x
        tidy = _TIDY_SIGMA**2 * np.eye(slot.stop - slot.start)
        mean, before, after = (
            belief.mean[slot],
            self._covariance[slot, slot] + tidy,
            belief.covariance[slot, slot] + tidy,
        )
        odds = np.linalg.slogdet(before)[1] - np.linalg.slogdet(after)[1] - mean @ np.linalg.solve(after, mean)
        if not odds > 2 * math.log(_TIDY_ODDS):
            return belief
        gain = np.linalg.solve(after, belief.covariance[slot]).T
        return Belief(belief.mean - gain @ mean, belief.covariance - gain @ belief.covariance[slot])

    def recalled(self, mean: Reals, sigma: Reals) -> Belief:
        """Rails, feeds and parts as they were learned before, held less firmly. The rest may have changed entirely."""
        belief, at = self.belief(), self._layout.slots
        kept = np.r_[at.rail_r.start : at.phase.stop, at.lead, at.section_x, at.part_r, at.part_x]
        # Saved states 1 and 2 end before the leads. A part that had failed is found again, if it still has.
        kept = kept[kept < len(mean)]
        kept = kept[(kept < at.part_r.start) | (np.abs(mean[kept]) < 1)]
        mean, usual = np.concatenate((mean, belief.mean[len(mean) :])), self._covariance.diagonal()[kept]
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
        ballast = np.minimum(np.maximum(mean[slot], 0), 3)
        free = weather * (covariance.diagonal()[slot] < _MAX_BALLAST_VARIANCE)
        shared = (0.012 + 0.015 * ballast) * free
        own = (0.0015 + 0.003 * ballast) * free + min(abs(wetting), 0.1) * (free > 0)
        covariance[slot, slot] += min(seconds, _HOUR_S) * (shared * shared[:, None] + np.diag(own**2))
        # The line beyond the ends changes within seconds when a train comes near.
        variances = np.einsum("ii->i", covariance)  # A view that can be written.
        ends = variances[self._layout.slots.end_re.start : self._layout.slots.end_im.stop]
        ends += np.minimum(_END_VARIANCE_PER_S * seconds, np.maximum(_MAX_END_VARIANCE - ends, 0))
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

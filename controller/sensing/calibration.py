"""Learning a track from its own readings, with or without trains on it, and noticing what does not fit."""

import math
from collections import deque
from collections.abc import Collection, Generator
from statistics import median

import numpy as np
from pydantic import BaseModel, ConfigDict, NonNegativeFloat

from controller.circuit.layout import Complexes, Layout, Reals
from controller.circuit.network import Network, Shunt, Solution
from controller.circuit.sight import Sight
from controller.faults import Fault, Finding
from controller.sensing.beat import Beat
from controller.sensing.belief import Belief, Prior, survey_m, unconfirmed
from controller.sensing.diagnosis import Cause, Suspect, Verdict, diagnose, failed_joints, open_parts
from controller.sensing.doubts import Doubts
from controller.sensing.fitting import GATE, Evidence, fit
from controller.sensing.insulation import InsulationWatch

BROKEN_OHM = 0.1
_DOUBTS_TO_ACT = 5
_DOUBTS_WHEN_COLD = 3
_MOST_WRONG_PROBES = 2
_RELEARN_EVERY_S = 3600.0
_AFTER_TRAIN_S = 30.0
_BREAK_SEEN_M = 400.0
_BREAK_NOISE = 0.03
_SLOPE_DELAY_FITS = 5
_SLOPE_RENEWAL_FITS = 120
_FITS_TO_TIDY, _YOUNG_FITS, _FITS_TO_HOLD = 4, 10, 40
_STORM_S = 60.0
_WETTING_S = 6.0
_SHUNTED_HOLD_S = 3.0
_STORM_WEATHER = 5.0
_RAILS_MISLEARNED = 0.2
_LIKE_A_TRAIN = frozenset({Cause.WEATHER, Cause.MISLEARNED, Cause.SALT, Cause.LEAK, Cause.SPOT})
"""These causes leave the waivers in force, and could each take up a train that is not where it was thought to be."""


class Learned(BaseModel):
    """One track's calibration, and a fingerprint of the layout that it belongs to."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    layout: str
    mean: list[float]
    sigma: list[NonNegativeFloat]
    taught: list[int] = []
    """The sections whose scale a train has shown, at a joint."""


class Calibration:
    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self._network = Network(layout)
        self._prior = Prior(layout)
        self.belief = self._prior.belief()
        self.ready = False
        self._fits = 0
        self._about = self.belief.mean
        self._means = deque[Reals](maxlen=_SLOPE_DELAY_FITS)
        self._wetness = 0.0
        self._low_s: float | None = None
        self._sound_sight: Sight | None = None
        self._recalled: Learned | None = None
        self.sight = Sight(layout, self._network.elements(self.belief.mean))
        self.model_variance = [0.0] * len(layout.channels)
        """How far each channel's expected reading may be out, in ohms squared on each part."""
        self._model_covariance = np.zeros((2 * len(layout.channels),) * 2)
        self._shunts: list[Shunt] = []
        self.taught: set[int] = set()
        self._refused: int | None = None
        self.unconfirmed = [0.0, 0.0]
        """By side of the road: the share by which a train may be nearer, if dirt misled what a joint taught."""
        self.survey_m = 0.0
        """How far the probes seem to stand from where the plan has them, as a standard deviation."""
        self.doubts = Doubts(layout)
        self.beats = Beat(layout, coded=True), Beat(layout, coded=False)
        self.insulation = InsulationWatch(layout)
        self.wetter = [0j] * len(layout.channels)
        """The slope of each channel's logarithm as all the ballast gets wetter, with the trains where they are."""
        self.broken: set[int] = set()
        self._unexplained = False
        self._inquiry: Generator[None, None, Verdict | None] | None = None
        self._inquiry_learns = True
        self._at_s: float | None = None
        self._storm_s: float | None = None
        self._relearned_s: float | None = None
        self._train_s: float | None = None

    def learned(self) -> Learned | None:
        if not self.ready:
            return self._recalled
        mean, covariance = self.belief
        sigma = np.sqrt(np.abs(covariance.diagonal()))
        layout, taught = self.layout.fingerprint, sorted(self.taught)
        return Learned(layout=layout, mean=mean.round(6).tolist(), sigma=sigma.round(6).tolist(), taught=taught)

    def recall(self, learned: Learned) -> None:
        """Start from an earlier calibration, unless the layout has changed since."""
        sizes = self.layout.size, self.layout.slots.lead.start
        if learned.layout == self.layout.fingerprint and len(learned.mean) == len(learned.sigma) in sizes:
            self._recalled, self.taught = learned, set(learned.taught) & set(range(len(self.layout.section_m)))
            self.belief = self._prior.recalled(np.array(learned.mean), np.array(learned.sigma))

    def doubt_m2(self, m_per_ohm: Complexes) -> float:
        """The variance that the calibration leaves in a position which moves so, by channel, with each reading.

        What is wrong with the calibration is much the same in neighbouring channels, and does not average out.
        """
        weights = m_per_ohm.view(float)
        return abs(float(weights.dot(self._model_covariance).dot(weights)))

    def expect_shunt(self, shunt: Shunt) -> None:
        """A calibration that is sure of clear track may know little of what a train will read."""
        self._shunts = [*self._shunts, shunt]
        self._adopt(self._network.solve(self.belief.mean, self._shunts), self.belief)

    def sound_sight(self) -> Sight:
        """The track as it would be with its rails whole. A break only raises readings; a train lowers them."""
        if not self.broken:
            return self.sight
        if self._sound_sight is None:
            vector = self.belief.mean.copy()
            vector[self.layout.slots.bond] = 0
            self._sound_sight = Sight(self.layout, self._network.elements(vector))
        return self._sound_sight

    @property
    def shunted(self) -> bool:
        return self._within(self._low_s, _SHUNTED_HOLD_S)

    def _within(self, then_s: float | None, seconds: float) -> bool:
        """Whether the latest fit came no later than this after `then_s`."""
        return then_s is not None and self._at_s is not None and self._at_s - then_s < seconds

    @property
    def inquiring(self) -> bool:
        return self._inquiry is not None

    def update(self, t_s: float, evidence: Evidence, unwell: Collection[int], *, placed: bool = True) -> None:
        """`unwell` are probes that are silent or frozen; their feeds may be cut off too.

        Unless every head is `placed`, a train may be far from where the evidence has it, and nothing is learned.
        """
        doubts = self.doubts
        before = self._aged(t_s, [*unwell, *doubts.wrong])
        self._shunts = [obstacle.shunt for obstacle in evidence.obstacles]
        if evidence.obstacles:
            self._train_s = t_s
        for section in self.broken:
            evidence = self._allowing_for_break(evidence, section)
        trusted = evidence.without([c for probe in doubts.wrong for c in self.layout.probe_channels[probe]])
        if doubts.doubted_probes or not self.ready:
            before = self._with_ends_as_read(before, trusted)
            self._means.clear()
        # Slopes that follow the mean carry its noise, which walks the fit steadily away wherever readings cannot
        # tell two unknowns apart. So they are taken at an older mean, and on clear track are seldom renewed.
        self._means.append(before.mean)
        if evidence.obstacles or len(self._means) < _SLOPE_DELAY_FITS or not self._fits % _SLOPE_RENEWAL_FITS:
            self._about = self._means[0]
        result = fit(self._network, self._prior, before, trusted, self._about)
        # A first guess is so loose that it could bend to a train or a fault, so it must fit as a whole.
        self.ready, learns = self.ready or not result.misfits, placed and bool(self._fits or not result.misfits)
        if not learns:
            result = result._replace(belief=result.belief.holding(self._prior.track(), before))
        elif (taught := len(self.taught) > 1) or self._fits >= _FITS_TO_HOLD:
            held = self._prior.scale() if taught else self._prior.hidden(before, self._shunts)
            result = result._replace(belief=result.belief.holding(held, before))
        self._about = result.about
        doubts.note(result)
        for beat in self.beats:
            beat.note(trusted, result)
        self._adopt(result.solution, result.belief if self.ready else before)
        if self._recalled and doubts.doubted_probes and not self.ready:
            # The hardware may have been changed while the controller was off.
            self._recalled, self.taught, self.belief = None, set(), self._prior.belief()
            return
        self._fits += learns
        if learns and self._fits == _FITS_TO_TIDY:
            trial = fit(self._network, self._prior, self._prior.tidied(before), trusted, self._about)
            if not trial.misfits and trial.cost < result.cost + GATE / 2:
                self._adopt(trial.solution, trial.belief)
        low = not self.broken and doubts.look_shunted(trusted, result, self.sight)
        if low or (self.shunted and doubts.doubted_probes and not evidence.obstacles):
            # R7: that is a train, even where none can be placed. No other cause may explain it away.
            self._low_s = t_s
            return
        blamed = doubts.blame(evidence, result, self.model_variance)
        needed = _DOUBTS_TO_ACT if self.ready else _DOUBTS_WHEN_COLD
        if any(doubts.strikes[channel] >= needed for channel in blamed):
            lasting = [channel for channel in blamed if doubts.strikes[channel] > 1]
            # The first fits may have bent to whatever is now to be named.
            before = self._prior.belief() if self._fits < _YOUNG_FITS and not self._recalled else before
            self._inquiry = diagnose(self._network, self._prior, before, trusted, lasting, self._own_suspects())
            self._inquiry_learns = placed
        elif not any(doubts.strikes.values()):
            self._unexplained = False

    def teach(self, evidence: Evidence, section: int | None) -> None:
        """From a train at a known place. Dirt can show one nearer than the far end of `section`, but never further."""
        evidence = evidence.without([c for probe in self.doubts.wrong for c in self.layout.probe_channels[probe]])
        if not (self.ready and evidence.channels) or self.broken:
            return
        result = fit(self._network, self._prior, self.belief, evidence)
        refused, self._refused = self._refused, section if len(result.misfits) == len(evidence.channels) else None
        # One poor axle reads further away too. It takes two lessons running to overturn what was learned.
        if section is not None and section == refused == self._refused:
            at = self.layout.slots
            index = at.section_x.start + section
            loose = self.belief.widened([index, *range(at.rail_r.start, at.rail_r.stop)], _RAILS_MISLEARNED)
            result = fit(self._network, self._prior, loose, evidence)
            if result.belief.mean[index] <= self.belief.mean[index]:
                return
        if len(result.misfits) < len(evidence.channels):
            self._means.clear()
            self.taught |= set() if section is None else {section}
            self._adopt(self._network.solve(result.belief.mean, self._shunts), result.belief)

    def _own_suspects(self) -> list[Suspect]:
        """A train may have misled it. But a probe that drifts would fit each fresh start, so those are rare."""
        sound = self.ready and not (self.doubts.wrong or self.broken)
        misled = (
            sound
            and self._within(self._train_s, _AFTER_TRAIN_S)
            and not self._within(self._relearned_s, _RELEARN_EVERY_S)
        )
        return [Suspect(Cause.MISLEARNED)] * misled + [Suspect(Cause.MENDED, s) for s in sorted(self.broken)]

    def _allowing_for_break(self, evidence: Evidence, section: int) -> Evidence:
        """The model spreads a break over its section, so it fits loosely nearby, and not at all with a train there."""
        low_m, high_m = self.layout.bounds_m[section : section + 2] + np.array([-_BREAK_SEEN_M, _BREAK_SEEN_M])
        if any(low_m < obstacle.shunt.at_m < high_m for obstacle in evidence.obstacles):
            return evidence.without(evidence.channels)
        at_m = np.array(self.layout.probe_m)[self.layout.channel_probe[evidence.channels]]
        loose = _BREAK_NOISE if self.belief.mean[self.layout.slots.bond.start + section] > 5 * BROKEN_OHM else 0
        return evidence._replace(noise=evidence.noise + loose * ((low_m < at_m) & (at_m < high_m)))

    def _with_ends_as_read(self, belief: Belief, evidence: Evidence) -> Belief:
        """A train outside can move an end further than the fit can follow. A probe at that end reads it directly."""
        layout, mean = self.layout, belief.mean.copy()
        for channel, ohm in zip(evidence.channels, evidence.ohm.tolist(), strict=True):
            _, frequency, node, _ = layout.channels[channel]
            if node in (0, len(layout.nodes_m) - 1):
                end = int(node > 0)
                read = self.sight.rail_ohm(channel, ohm) / self._network.end_reference_ohm[end, frequency]
                index = end * len(layout.hz) + frequency
                mean[layout.slots.end_re.start + index], mean[layout.slots.end_im.start + index] = read.real, read.imag
        return belief._replace(mean=self._prior.limited(mean))

    def inquire(self) -> None:
        """Try one more cause."""
        if self._inquiry is None:
            return
        try:
            next(self._inquiry)
        except StopIteration as finished:
            self._inquiry = None
            self._conclude(finished.value)

    def drop_inquiry(self) -> None:
        """The misfit was a train."""
        self._inquiry = None
        self.doubts.start_over([])

    def _conclude(self, verdict: Verdict | None) -> None:
        if verdict and verdict.suspect.cause in _LIKE_A_TRAIN and not self._inquiry_learns:
            verdict = None
        self._unexplained = verdict is None
        if verdict is None:
            self.doubts.start_over(list(+self.doubts.strikes))
            return
        cause, which = verdict.suspect
        if cause is Cause.PROBE:
            self.doubts.wrong[which] = 0
        elif cause is Cause.MISLEARNED:
            self._relearned_s, self.taught = self._at_s, set()
        elif cause in (Cause.WEATHER, Cause.LEAK):
            self._storm_s = self._at_s
        self.doubts.start_over(verdict.fit.misfits)
        if self._inquiry_learns or cause is not Cause.PROBE:
            self._means.clear()
            self._adopt(verdict.fit.solution, verdict.fit.belief)

    def _aged(self, t_s: float, suspect_probes: list[int]) -> Belief:
        seconds = 0.0 if self._at_s is None else max(t_s - self._at_s, 0.0)
        self._at_s = t_s
        at = self.layout.slots
        wetness = median(self.belief.mean[at.ballast].tolist())
        self._wetness += (wetness - self._wetness) * (min(seconds / _WETTING_S, 1) if self._fits > 2 else 1)
        weather = _STORM_WEATHER if self._within(self._storm_s, _STORM_S) else 1.0
        belief = self._prior.aged(self.belief, seconds, weather, (wetness - self._wetness) / _WETTING_S)
        # A repair is as sudden as the fault was.
        loose = [at.load.start + probe for probe in suspect_probes] + [at.bond.start + s for s in self.broken]
        for index in loose:
            belief.covariance[index, index] += max(
                0.3**2 + (belief.mean[index] / 4) ** 2 - belief.covariance[index, index], 0
            )
        return belief

    def _adopt(self, solution: Solution, belief: Belief) -> None:
        slopes = solution.per_parameter
        parts = np.concatenate((slopes.real, slopes.imag), axis=1).reshape(-1, self.layout.size)
        covariance = parts @ belief.covariance @ parts.T
        variance = (covariance.diagonal()[::2] + covariance.diagonal()[1::2]) / 2
        if not math.isfinite(belief.mean.sum() + variance.sum()):
            raise FloatingPointError("the calibration is not finite")
        self.belief = belief
        self.wetter = (slopes[:, self.layout.slots.ballast].sum(axis=1) / solution.ohm).tolist()
        self.model_variance, self._model_covariance = np.abs(variance).tolist(), covariance
        self.sight, self._sound_sight = Sight(self.layout, self._network.elements(belief.mean)), None
        self.survey_m, self.unconfirmed = survey_m(self.layout, belief), unconfirmed(self.layout, belief, self.taught)
        for section, (ohm, sigma_ohm) in enumerate(belief.figures(self.layout.slots.bond)):
            if ohm - 2 * sigma_ohm > BROKEN_OHM:
                self.broken.add(section)
            elif ohm + 2 * sigma_ohm < BROKEN_OHM / 2:
                self.broken.discard(section)

    def findings(self) -> list[Finding]:
        track = self.layout.track
        found = [Finding(Fault.PROBE_WRONG, track.probes[probe].id) for probe in self.doubts.wrong]
        found += [Finding(Fault.RAIL_BROKEN, track.sections[section].id) for section in self.broken]
        if self.layout.joints_m or self.layout.parts:
            found += self._fitting_faults()
        if self._unexplained or len(self.doubts.wrong) > _MOST_WRONG_PROBES:
            found.append(Finding(Fault.READINGS_UNEXPLAINED, track.id))
        if self.shunted:
            found.append(Finding(Fault.SHUNT_UNPLACED, track.id))
        return found

    def _fitting_faults(self) -> list[Finding]:
        layout, joints = self.layout, {*failed_joints(self.layout, self.belief), *self.insulation.failed}
        places_m = [(Fault.JOINT_FAILED, layout.joints_m[k]) for k in sorted(joints)]
        places_m += [(Fault.PART_OPEN, layout.parts[k].at_m) for k in open_parts(layout, self.belief)]
        return list(dict.fromkeys(Finding(fault, layout.section_beside(at_m)) for fault, at_m in places_m))

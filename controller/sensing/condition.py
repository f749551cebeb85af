"""How a track is keeping, and early notice of what is drifting towards failure."""

import math
from collections import deque
from collections.abc import Set
from statistics import median

from controller.faults import Fault, Finding, Response
from controller.messages import ProbeHealth, SectionHealth, TrackHealth
from controller.sensing.calibration import BROKEN_OHM, Calibration
from controller.sensing.estimator import Estimator
from controller.sensing.inversion import MAX_SHUNT_OHM
from controller.site.model import Track

LOW_BALLAST_OHM_KM = 0.5
"""For a whole track. Track circuits are commonly adjusted to work down to 0.5 to 1 ohm km."""
LOW_SECTION_OHM_KM = 0.35
"""One section of a sound but soaked track may be twice as wet as the rest."""
RISING_BOND_OHM = BROKEN_OHM / 3
POOR_SHUNT_OHM = MAX_SHUNT_OHM / 4
DRIEST_OHM_KM = 100.0
"""Drier ballast than this cannot be told apart."""
# What troubles a track circuit is its whole leak, so a short one, such as a salted road's, may be much wetter.
_HARMLESS_LEAK_S = 0.8
_USUAL_UNEVENNESS = 0.4
_CLEARS_AT = 0.8
_SIGMAS = 2
_MEASURED_SIGMAS = 4


def ballast_ohm_km(siemens_per_km: float) -> float:
    return round(1 / max(siemens_per_km, 1 / DRIEST_OHM_KM), 2)


def _leaks(calibration: Calibration) -> list[tuple[float, float]]:
    """Each section's siemens per km and its standard deviation. The road's own leak counts in its section."""
    layout = calibration.layout
    leaks, ((road_s, road_sigma_s),) = map(calibration.belief.figures, (layout.slots.ballast, layout.slots.road))
    index = sum(section.to_m < layout.road_m for section in layout.track.sections)
    (value, sigma), km = leaks[index], float(layout.section_m[index]) / 1000
    leaks[index] = value + road_s / km, math.hypot(sigma, road_sigma_s / km)
    return leaks


def _level(leaks: list[tuple[float, float]]) -> tuple[float, float]:
    """The whole track's leak and its standard deviation."""
    return median(value for value, _ in leaks), median(sigma for _, sigma in leaks) / math.sqrt(len(leaks))


def _least_leak(sigma: float) -> float:
    """Ballast is one over the leak, so below this the figure jumps with the noise."""
    return max(_MEASURED_SIGMAS * sigma, 1 / DRIEST_OHM_KM)


def _bound_ohm_km(sigma: float) -> float:
    """For a leak too small to measure. It rests on the error and not on the estimate, so that it keeps still."""
    bound = 1 / (_least_leak(sigma) + _SIGMAS * sigma)
    step = 10.0 ** math.floor(math.log10(bound))
    return round(math.floor(bound / step) * step, 3)


def _steadied(value: float, sigma: float, level: float) -> float:
    """A short or dry section's own figure is mostly noise, so it leans on the track's unless it clearly differs."""
    spread = (_USUAL_UNEVENNESS * level) ** 2 + max((value - level) ** 2 - (_SIGMAS * sigma) ** 2, 0) * _SIGMAS**2
    return level + (value - level) * spread / (spread + sigma**2) if spread else level


class TrackCondition:
    def __init__(self, track: Track) -> None:
        self._track = track
        self._leak_limits = [
            max(1 / LOW_SECTION_OHM_KM, _HARMLESS_LEAK_S * 1000 / (section.to_m - section.from_m))
            for section in track.sections
        ]
        self._shunts_ohm = deque[float](maxlen=3)
        self.notices: set[Finding] = set()
        self.ballast_ohm_km: float | None = None
        self.ballast_above_ohm_km: float | None = None
        """While it is too dry to measure."""
        self._too_dry = True

    def note_shunt(self, shunt_ohm: float) -> None:
        """One light railbus among heavy trains is the very case to catch, so the worst of the last few counts."""
        self._shunts_ohm.append(shunt_ohm)
        self._judge(Fault.SHUNT_POOR, self._track.id, max(self._shunts_ohm), 0, POOR_SHUNT_OHM)

    def review(self, estimator: Estimator) -> None:
        calibration = estimator.calibration
        if not calibration.ready:
            return
        leaks, bonds = _leaks(calibration), calibration.belief.figures(calibration.layout.slots.bond)
        level, level_sigma = _level(leaks)
        self.ballast_ohm_km, self._too_dry = ballast_ohm_km(level), self._is_too_dry(level, level_sigma)
        self.ballast_above_ohm_km = _bound_ohm_km(level_sigma) if self._too_dry else None
        self._judge(Fault.BALLAST_LOW, self._track.id, level, level_sigma, 1 / LOW_BALLAST_OHM_KM)
        for section, leak, limit, bond in zip(self._track.sections, leaks, self._leak_limits, bonds, strict=True):
            self._judge(Fault.BALLAST_LOW, section.id, *leak, limit)
            self._judge(Fault.BOND_RISING, section.id, *bond, RISING_BOND_OHM)

    def _judge(self, fault: Fault, subject: str, value: float, sigma: float, limit: float) -> None:
        if value - _SIGMAS * sigma > limit:
            self.notices.add(Finding(fault, subject))
        elif self.notices and value < limit * _CLEARS_AT:
            self.notices.discard(Finding(fault, subject))

    def _is_too_dry(self, leak: float, sigma: float) -> bool:
        """A figure that has been given is kept a little longer, lest it take turns with the bound."""
        return leak < _least_leak(sigma) * (1 if self._too_dry else _CLEARS_AT)

    def _give_ballast(self, health: SectionHealth | TrackHealth, leak: float, sigma: float) -> None:
        health["ballast_ohm_km"] = ballast_ohm_km(leak)
        if self._is_too_dry(leak, sigma):
            health["ballast_above_ohm_km"] = _bound_ohm_km(sigma)

    def report(
        self, estimator: Estimator | None, down: Set[int], findings: list[Finding], unheard_s: float
    ) -> TrackHealth:
        """A probe with no reading after `unheard_s` is not heard."""
        sections = [
            SectionHealth(id=section.id, occupied=index in down, ballast_ohm_km=None, bond_ohm=None)
            for index, section in enumerate(self._track.sections)
        ]
        faults = {f.subject: f.fault.value for f in findings if f.response is Response.DISTRUST_PROBE}
        probes = [ProbeHealth(id=p.id, fault=faults.get(p.id), noise=None, heard=False) for p in self._track.probes]
        track = TrackHealth(id=self._track.id, ballast_ohm_km=None, sections=sections, probes=probes)
        if estimator is None:
            return track
        calibration, layout = estimator.calibration, estimator.calibration.layout
        for probe, indices in zip(probes, layout.probe_channels, strict=True):
            channels = [estimator.watch.channels[index] for index in indices]
            probe["heard"] = any(channel.at_s is not None and channel.at_s > unheard_s for channel in channels)
            probe["noise"] = round(max(channel.noise for channel in channels), 4) if calibration.ready else None
        if calibration.ready:
            leaks, bonds = _leaks(calibration), calibration.belief.figures(layout.slots.bond)
            level, level_sigma = _level(leaks)
            self._give_ballast(track, level, level_sigma)
            for section, leak, (bond_ohm, _) in zip(sections, leaks, bonds, strict=True):
                self._give_ballast(section, _steadied(*leak, level), level_sigma)
                section["bond_ohm"] = round(max(bond_ohm, 0.0), 3)
        return track

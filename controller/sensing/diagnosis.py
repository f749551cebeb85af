"""Naming the cause when readings stay at odds with the calibration: try each cause, and keep the best fit."""

import math
from collections.abc import Generator
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from controller.circuit.layout import Layout
from controller.circuit.network import Network
from controller.sensing.belief import Belief, Prior
from controller.sensing.fitting import Evidence, Fit, fit


class Cause(Enum):
    WEATHER = auto()
    MISLEARNED = auto()
    SALT = auto()
    LEAK = auto()
    SPOT = auto()
    BOND = auto()
    BREAK = auto()
    MENDED = auto()
    PROBE = auto()
    JOINT = auto()
    PART = auto()


class Suspect(NamedTuple):
    cause: Cause
    which: int = 0
    """The section, probe, joint or part. A joint or a part is tried the other way from how it is believed to be."""


class Verdict(NamedTuple):
    suspect: Suspect
    fit: Fit


# What each cause costs before the evidence, as chi-squared: rain is commoner than a fault.
_RARITY = {
    Cause.WEATHER: 4.0,
    Cause.MISLEARNED: 10.0,
    Cause.SALT: 8.0,
    Cause.LEAK: 14.0,
    Cause.SPOT: 4.0,
    Cause.BOND: 12.0,
    Cause.BREAK: 12.0,
    Cause.MENDED: 2.0,
    Cause.PROBE: 8.0,
    Cause.JOINT: 8.0,
    Cause.PART: 8.0,
}
_PER_READING_LEFT_OUT = 4.0
_SPOT_S = 0.3
_FAILED_JOINT_S, _OPEN_PART = 20.0, 1000.0


def failed_joints(layout: Layout, belief: Belief) -> list[int]:
    return [k for k, siemens in enumerate(belief.mean[layout.slots.joint].tolist()) if siemens > _FAILED_JOINT_S / 100]


def open_parts(layout: Layout, belief: Belief) -> list[int]:
    return [k for k, error in enumerate(belief.mean[layout.slots.part_x].tolist()) if error > _OPEN_PART / 100]


def diagnose(
    network: Network, prior: Prior, belief: Belief, evidence: Evidence, misfits: list[int], also: list[Suspect]
) -> Generator[None, None, Verdict | None]:
    """Yields after each trial, so that no step takes long."""
    layout = network.layout
    best, best_cost = None, math.inf
    for suspect in [*also, *_suspects(layout, misfits)]:
        left_out = layout.probe_channels[suspect.which] if suspect.cause is Cause.PROBE else []
        kept = evidence.without(left_out)
        trial = fit(network, prior, _allowing(layout, prior, belief, suspect), kept)
        cost = trial.cost + _RARITY[suspect.cause]
        cost += _PER_READING_LEFT_OUT * (len(evidence.channels) - len(kept.channels))
        if cost < best_cost and len(set(trial.misfits) & set(misfits)) < len(misfits):
            best, best_cost = Verdict(suspect, trial), cost
        yield
    return best


def _suspects(layout: Layout, misfits: list[int]) -> list[Suspect]:
    probes = list(dict.fromkeys(layout.channels[channel].probe for channel in misfits))[:3]
    last = len(layout.probe_m) - 1
    around = sorted({min(max(probe + step, 0), last) for probe in probes for step in (-1, 0, 1)})
    sections: set[int] = set()
    for probe in probes:
        low_m = layout.probe_m[probe - 1] + 0.5 if probe else -np.inf
        high_m = layout.probe_m[probe + 1] - 0.5 if probe < last else np.inf
        first, final = layout.section_at(np.array([low_m, high_m]))
        sections.update(range(first, final + 1))
    low_m, high_m = layout.bounds_m[[min(sections, default=0), max(sections, default=0) + 1]]
    return [
        Suspect(Cause.WEATHER),
        Suspect(Cause.SALT),
        *(Suspect(Cause.SPOT, probe) for probe in probes),
        *(Suspect(Cause.PROBE, probe) for probe in around),
        *(Suspect(cause, section) for section in sorted(sections) for cause in (Cause.BOND, Cause.BREAK, Cause.LEAK)),
        *(Suspect(Cause.JOINT, k) for k, at_m in enumerate(layout.joints_m) if low_m <= at_m <= high_m),
        *(Suspect(Cause.PART, k) for k, part in enumerate(layout.parts) if low_m <= part.at_m <= high_m),
    ]


def _allowing(layout: Layout, prior: Prior, belief: Belief, suspect: Suspect) -> Belief:
    at = layout.slots
    match suspect.cause:
        case Cause.WEATHER:
            return prior.aged(belief, 1, weather=50)
        case Cause.MISLEARNED:
            return prior.belief()
        case Cause.SALT:
            return belief.widened([at.road.start], 1)
        case Cause.LEAK:
            low_m, high_m = layout.bounds_m[suspect.which : suspect.which + 2]
            spots = [at.spot.start + k for k, at_m in enumerate(layout.probe_m) if low_m <= at_m <= high_m]
            belief = belief.widened([at.ballast.start + suspect.which], 1000 / layout.section_m[suspect.which])
            return belief.widened(spots, _SPOT_S)
        case Cause.SPOT:
            beside = layout.section_at(layout.probe_m[suspect.which] + np.array([-1.0, 1.0]))
            belief = belief.widened(sorted(set((at.ballast.start + beside).tolist())), _SPOT_S)
            return belief.widened([at.spot.start + suspect.which], _SPOT_S)
        case Cause.BOND:
            return belief.widened([at.bond.start + suspect.which], 10)
        case Cause.BREAK | Cause.MENDED:
            # Readings hardly change between a few ohms and many, so the fit could not cross from one to the other.
            mean = belief.mean.copy()
            mean[at.bond.start + suspect.which] = 5 if suspect.cause is Cause.BREAK else 0
            return belief._replace(mean=mean).widened([at.bond.start + suspect.which], 20)
        case Cause.JOINT | Cause.PART:
            mean, which = belief.mean.copy(), suspect.which
            if suspect.cause is Cause.JOINT:
                mean[at.joint.start + which] = 0 if which in failed_joints(layout, belief) else _FAILED_JOINT_S
            else:
                both = [at.part_r.start + which, at.part_x.start + which]
                mean[both] = 0 if which in open_parts(layout, belief) else _OPEN_PART
            return belief._replace(mean=mean)
        case Cause.PROBE:
            return belief.widened([at.load.start + suspect.which], 1)

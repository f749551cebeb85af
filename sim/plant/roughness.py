"""What real track has and no site file says: places that differ from the plan, and things that wander."""

import math

import numpy as np

from controller.site.model import Track
from sim.plant.solver import Reals
from sim.plant.timeline import Mask

_WAVES = 6
_LOG_PERIODS_S = math.log(2), math.log(15)
_SPELL_S = (0.6, 1.4)
_SPELLS = 499


def as_built(track: Track, most_m: float, rng: np.random.Generator) -> Track:
    """Each boundary is moved by up to `most_m`, and what lies near it goes along. The road stays where it is."""
    if not most_m:
        return track
    planned_m = np.unique([*track.road_m, *(at_m for s in track.sections for at_m in (s.from_m, s.to_m))])
    gaps_m = np.diff(planned_m, prepend=-np.inf, append=np.inf)
    room_m = np.minimum(0.45 * np.minimum(gaps_m[:-1], gaps_m[1:]), most_m) * ~np.isin(planned_m, track.road_m)
    built_m = planned_m + room_m * rng.uniform(-1, 1, len(planned_m))

    def moved(at_m: float) -> float:
        return float(np.interp(at_m, planned_m, built_m))

    update = {
        "sections": [s.model_copy(update={"from_m": moved(s.from_m), "to_m": moved(s.to_m)}) for s in track.sections],
        "probes": [probe.model_copy(update={"at_m": moved(probe.at_m)}) for probe in track.probes],
        "across": [part.model_copy(update={"at_m": moved(part.at_m)}) for part in track.parts],
        "joints_m": [moved(at_m) for at_m in track.joints_m],
    }
    return track.model_copy(update=update)


class Wander:
    """Series that each wander over some seconds, with a standard deviation of 1."""

    def __init__(self, count: int, rng: np.random.Generator) -> None:
        self._per_s = 2 * np.pi / np.exp(rng.uniform(*_LOG_PERIODS_S, (count, _WAVES)))
        self._phase = rng.uniform(0, 2 * np.pi, (count, _WAVES))

    def at(self, t_s: Reals) -> Reals:
        """By moment and series."""
        return np.asarray(np.sin(t_s[:, None, None] * self._per_s + self._phase).sum(axis=2) / np.sqrt(_WAVES / 2))


class Spells:
    """Series that are each true for this share of the time, for about a second at once."""

    def __init__(self, count: int, share: float, rng: np.random.Generator) -> None:
        self._length_s, self._table = rng.uniform(*_SPELL_S, count), rng.random((_SPELLS, count)) < share

    def at(self, t_s: Reals) -> Mask:
        """By moment and series."""
        spell = (t_s[:, None] // self._length_s).astype(int) % _SPELLS
        return np.asarray(self._table[spell, np.arange(len(self._length_s))])

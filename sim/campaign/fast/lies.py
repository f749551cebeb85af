"""Hostile fixes: what probes, or the code that reads them, might say at their worst. Only R12 answers for them."""

import math
import random
from collections import defaultdict
from collections.abc import Sequence

from controller.vital.proof import Fix
from sim.campaign.fast.fixes import Seen
from sim.campaign.fast.scene import Scene
from sim.plant.scenario import Lie

_LATE_S, _OFFSET_M, _RANDOM_M = 20.0, 400.0, 1000.0
"""At full strength."""
_NONSENSE = (math.nan, math.nan, math.inf, -math.inf, 0.0, -1.0)
_FIELDS = ("at_m", "at_m", "scatter_m", "bias_m")


class Liar:
    def __init__(self, scene: Scene) -> None:
        self._lies, self._count = scene.scenario.lies, len(scene.track.sections)
        self._rng = random.Random(scene.scenario.seed)
        self._told: dict[tuple[int, int, int], list[Fix]] = defaultdict(list)
        """By lie, body and facing: the fixes since the lie began."""
        self._shunted: frozenset[int] = frozenset()

    def _at_work(self, t_s: float) -> list[tuple[int, Lie]]:
        return [(k, lie) for k, lie in enumerate(self._lies) if lie.at_s <= t_s < lie.at_s + lie.for_s]

    def sets(
        self, t_s: float, down: frozenset[int], shunted: frozenset[int], empty: frozenset[int]
    ) -> tuple[frozenset[int], frozenset[int]]:
        for _, lie in self._at_work(t_s):
            if lie.kind == "empty":
                empty = down
            elif lie.kind == "shunted":
                self._wander(lie.strength, down)
                shunted |= self._shunted - down
        return shunted, empty

    def _wander(self, strength: float, down: frozenset[int]) -> None:
        """False shunts mostly come and go beside what is occupied, so that they can pass for a train."""
        rng = self._rng
        if rng.random() < strength / 2:
            beside = [k + way for k in sorted(down | self._shunted) for way in (-1, 1) if 0 <= k + way < self._count]
            added = {rng.choice([*beside, rng.randrange(self._count)])}
            self._shunted = frozenset(k for k in self._shunted if rng.random() < 0.6) | added

    def fixes(self, t_s: float, seen: Sequence[Seen]) -> list[Seen]:
        for index, lie in self._at_work(t_s):
            seen = [Seen(body, self._twisted(lie, fix, self._told[index, body, fix.facing])) for body, fix in seen]
        return list(seen)

    def _twisted(self, lie: Lie, fix: Fix, told: list[Fix]) -> Fix:
        rng, at_m = self._rng, fix.at_m
        told.append(fix)
        match lie.kind:
            case "late":
                until_s = fix.t_s - lie.strength * _LATE_S
                old = next((old for old in reversed(told) if old.t_s <= until_s), told[0])
                return old._replace(t_s=fix.t_s)
            case "frozen":
                return told[0]._replace(t_s=fix.t_s)
            case "slowed":
                at_m -= lie.strength * (at_m - told[0].at_m)
            case "offset":
                at_m += math.copysign(lie.strength * _OFFSET_M, told[0].at_m)
            case "random":
                at_m += rng.uniform(-1, 1) * lie.strength * _RANDOM_M
            case "nan" if rng.random() < lie.strength:
                return fix._replace(**{rng.choice(_FIELDS): rng.choice(_NONSENSE)})  # type: ignore[arg-type]
            case "wrong-facing" if rng.random() < 2 * lie.strength:
                return fix._replace(facing=-fix.facing)
        return fix._replace(at_m=at_m)

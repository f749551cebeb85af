"""Honest fixes: the outermost conducting axle at each end of each run of dropped relays, where a probe can see it."""

from bisect import bisect_right
from collections.abc import Sequence, Set
from typing import NamedTuple

import numpy as np

from controller.vital.proof import Fix
from sim.campaign.fast.scene import Scene, sets_of
from sim.plant.timeline import Mask

SCATTER_M, BIAS_M = (0.4, 2.5), (1.0, 3.0)
TRUE_SHARE = 0.8
"""No error is more than this share of one stated deviation. The kernel allows three, so a miss is never bad luck."""
_CLEARANCE_M = 4.0
"""A probe cannot place an end that is nearer to it than this."""
_RANGE_M = 900.0
_MARGIN_M = 20.0


class Seen(NamedTuple):
    body: int
    fix: Fix


class _Probe(NamedTuple):
    scatter_m: float
    bias_m: float
    error_m: float


class HonestProbes:
    def __init__(self, scene: Scene, frames: Sequence[int]) -> None:
        """They are read in these `frames`, and each is known by its index in them."""
        site, sections = scene.site, scene.track.sections
        rng = np.random.default_rng([scene.scenario.seed, 3])
        self._bounds_m = [sections[0].from_m, *(section.to_m for section in sections)]
        self._zone_m = site.relays.extra_shunt_m
        self._overlap_m = (
            max(self._zone_m, site.trains_on(scene.track).max_speed_mps * site.relays.pick_up_s) + _MARGIN_M
        )
        self._probes_m: dict[int, list[float]] = {}
        self._probes: dict[int, list[_Probe]] = {}
        self._errors: dict[int, list[float | None]] = {}
        """By facing and reading: the scatter, in deviations, or None in a gap."""
        for facing in (-1, 1):
            # A probe at the far boundary looks out on line that nobody knows, and sensing does not use it.
            edge_m = facing * self._bounds_m[-(facing > 0)]
            own_m = sorted(facing * probe.at_m for probe in scene.track.probes if facing * probe.at_m < edge_m)
            scatter_m, bias_m = (low * (high / low) ** rng.random(len(own_m)) for low, high in (SCATTER_M, BIAS_M))
            errors_m = bias_m * rng.uniform(-TRUE_SHARE, TRUE_SHARE, len(own_m))
            self._probes_m[facing] = own_m
            self._probes[facing] = list(map(_Probe, scatter_m.tolist(), bias_m.tolist(), errors_m.tolist()))
            self._errors[facing] = _errors(rng.spawn(1)[0], scene.t_s[frames].tolist())
        self._pieces = [(p.body, p.low_m[frames].tolist(), p.high_m[frames].tolist()) for p in scene.pieces]
        self._spans: dict[Set[int], list[tuple[float, float]]] = {}

    def read(self, index: int, t_s: float, occupied: frozenset[int]) -> list[Seen]:
        # NaN is unequal to itself.
        pieces = [(low[index], high[index], body) for body, low, high in self._pieces if low[index] == low[index]]
        seen = []
        for from_m, to_m in self._spans_m(occupied):
            own = [p for p in pieces if p[1] >= from_m - self._zone_m and p[0] <= to_m + self._zone_m]
            if not own:
                continue
            lowest, highest = min(own), max(own, key=lambda piece: piece[1])
            for facing, at_m, edge_m, body in ((-1, lowest[0], from_m, lowest[2]), (1, highest[1], to_m, highest[2])):
                error, probes_m, forward_m = self._errors[facing][index], self._probes_m[facing], facing * at_m
                source = bisect_right(probes_m, forward_m + _CLEARANCE_M)
                if error is None or source == len(probes_m) or forward_m - facing * edge_m > self._overlap_m:
                    continue
                probe_m = probes_m[source]
                blocked = len(pieces) > 1 and any(forward_m < facing * p[facing < 0] < probe_m for p in pieces)
                if not blocked and probe_m - forward_m < _RANGE_M:
                    scatter_m, bias_m, error_m = self._probes[facing][source]
                    fix = Fix(t_s, at_m + error_m + error * scatter_m, facing, scatter_m, bias_m, source)
                    seen.append(Seen(body, fix))
        return seen

    def _spans_m(self, occupied: frozenset[int]) -> list[tuple[float, float]]:
        if occupied not in self._spans:
            firsts, lasts = (sorted(k for k in occupied if k + way not in occupied) for way in (-1, 1))
            bounds_m = self._bounds_m
            self._spans[occupied] = [(bounds_m[a], bounds_m[b + 1]) for a, b in zip(firsts, lasts, strict=True)]
        return self._spans[occupied]


def _errors(rng: np.random.Generator, t_s: list[float]) -> list[float | None]:
    """Single readings go missing, and whole spells of them. Now and then ends that face this way are never seen."""
    lost, spells = rng.choice([0, 0, 0.05, 0.3, 1], p=[0.4, 0.3, 0.15, 0.1, 0.05]), rng.choice([0, 0, 4, 12])
    gaps_s = np.column_stack((rng.uniform(0, 400, spells), np.exp(rng.uniform(0, 3, spells))))
    chance, error = rng.random((len(t_s), 2)).T
    missing, within_s = chance < lost, np.array(t_s) % 400
    for at_s, for_s in gaps_s:
        missing |= (within_s >= at_s) & (within_s < at_s + for_s)
    errors = (TRUE_SHARE * (2 * error - 1)).tolist()
    return [None if gone else own for gone, own in zip(missing.tolist(), errors, strict=True)]


def cross_checks(scene: Scene) -> tuple[list[frozenset[int]], list[frozenset[int]]]:
    """By frame: the sections that only the probes show shunted, and those that they have shown empty throughout.

    Probes can say so only of a relay that has failed, and in half the stories they do not.
    """
    sections, nothing = scene.track.sections, [frozenset[int]()] * len(scene.t_s)
    on_relays = any(fault.subject == "section" for fault in scene.scenario.faults)
    if not on_relays or len(scene.track.probes) < len(sections) or scene.scenario.seed // 2 % 2:
        return nothing, nothing
    shunted = scene.faulty("relay-stuck-up", "relay-late") & scene.shunted & ~scene.down
    beside = np.pad(scene.down | scene.shunted, ((0, 0), (1, 1)))
    spoiled = scene.shunted | beside[:, :-2] | beside[:, 2:]
    frames = np.arange(1, len(scene.t_s) + 1)[:, None]

    def last(when: Mask) -> np.typing.NDArray[np.int_]:
        return np.maximum.accumulate(when * frames)

    empty = scene.faulty("relay-stuck-down", "relay-chatter") & scene.down & (last(spoiled) <= last(~scene.down))
    return sets_of(shunted), sets_of(empty)

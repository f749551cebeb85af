"""Many stories. They are counted in seed order, so the result does not depend on who played them."""

from collections import Counter, deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import count
from typing import NamedTuple

from sim.campaign.fast.bounds import Problem
from sim.campaign.fast.play import Played, play
from sim.campaign.fast.stories import story
from sim.campaign.full import MAX_FAILURES, Venue
from sim.campaign.pool import Pool

_BATCH = 25
_BATCHES_PER_WORKER = 3
_ENOUGH = 10
"""Healthy stories, before it means anything that none of them opened the road."""


class Failure(NamedTuple):
    seed: int
    venue: Venue
    problems: list[Problem]


@dataclass
class Findings:
    counts: Counter[str] = field(default_factory=Counter)
    failures: list[Failure] = field(default_factory=list)
    excepted: list[int] = field(default_factory=list)
    """The seeds in which an arrival falls under an exception to R11: dirt at both ends, or an accepted blind entry."""

    def add(self, seed: int, venue: Venue, played: Played) -> None:
        self.counts.update(played.counts)
        if played.counts["excepted"] and len(self.excepted) < MAX_FAILURES:
            self.excepted.append(seed)
        if played.problems:
            self.failures.append(Failure(seed, venue, played.problems))

    def stalls(self) -> list[str]:
        """The ways in which the kernel is safe only because it does nothing."""
        counts, found = self.counts, []
        if counts["probed_stories"] >= _ENOUGH and not counts["waived_stories"]:
            found.append("no healthy story earned a waiver")
        if counts["healthy_left_closed"] == counts["healthy_ended"] >= _ENOUGH:
            found.append("the road reopened in no healthy story")
        return found


def search(venues: Sequence[Venue], first_seed: int, passages: int, pool: Pool | None, into: Findings) -> Iterator[int]:
    """Fill `into` until it has `passages`, and yield how many it has after each story. With no pool, play them here."""
    for seed, played in enumerate(_played(venues, first_seed, pool), start=first_seed):
        into.add(seed, venue_of(venues, seed), played)
        yield into.counts["passages"]
        if into.counts["passages"] >= passages or len(into.failures) >= MAX_FAILURES:
            return


def venue_of(venues: Sequence[Venue], seed: int) -> Venue:
    return venues[seed % len(venues)]


def _play_seeds(venues: Sequence[Venue], seeds: Sequence[int]) -> list[Played]:
    sites = ((seed, venue_of(venues, seed).for_seed(seed)) for seed in seeds)
    return [play(site, story(site, seed)) for seed, site in sites]


def _played(venues: Sequence[Venue], first_seed: int, pool: Pool | None) -> Iterator[Played]:
    if pool is None:
        for seed in count(first_seed):
            yield from _play_seeds(venues, [seed])
        return
    batches = (pool.executor.submit(_play_seeds, venues, range(k, k + _BATCH)) for k in count(first_seed, _BATCH))
    waiting = deque(next(batches) for _ in range(pool.workers * _BATCHES_PER_WORKER))
    while True:
        yield from waiting.popleft().result()
        waiting.append(next(batches))

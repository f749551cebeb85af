"""Many seeded random cases. They are counted in seed order, so the result does not depend on who ran them."""

from collections import deque
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import NamedTuple

from controller.site.model import Site
from sim.campaign.cases import random_scenario
from sim.campaign.layouts import fitted_site, random_site
from sim.campaign.pool import Pool
from sim.campaign.tally import Tally
from sim.judging.rivals import contest
from sim.judging.staging import stage

RANDOM_SITES: Mapping[str, Callable[[int], Site]] = {
    "random:full": random_site,
    "random:sparse": partial(random_site, sparse=True),
    "random:fitted": fitted_site,
}
"""What may stand in place of a site file, and the layout that it draws from a seed."""
MAX_FAILURES = 10_000
"""A campaign ends here, so that every failure can be listed in bounded memory."""
_BATCHES_PER_WORKER = 8


class Venue(NamedTuple):
    """A site as the user named it. With no `site`, each seed draws its own."""

    name: str
    site: Site | None

    def for_seed(self, seed: int) -> Site:
        return self.site or RANDOM_SITES[self.name](seed)


class Plan(NamedTuple):
    venues: tuple[Venue, ...]
    kinds: tuple[str, ...]
    runs: tuple[Path, ...] = ()

    def case(self, seed: int) -> tuple[Venue, str]:
        """Kinds take turns, and then sites."""
        turn, kind = divmod(seed, len(self.kinds))
        return self.venues[turn % len(self.venues)], self.kinds[kind]


class Failure(NamedTuple):
    seed: int
    site: str
    kind: str
    description: str
    problems: list[str]


class Verdict(NamedTuple):
    kind: str
    tally: Tally
    failure: Failure | None


@dataclass
class Results:
    total: Tally = field(default_factory=Tally)
    by_kind: dict[str, Tally] = field(default_factory=dict)
    failures: list[Failure] = field(default_factory=list)

    def add(self, verdict: Verdict) -> None:
        self.total.merge(verdict.tally)
        self.by_kind.setdefault(verdict.kind, Tally()).merge(verdict.tally)
        if verdict.failure:
            self.failures.append(verdict.failure)


def run_case(plan: Plan, seed: int) -> Verdict:
    venue, kind = plan.case(seed)
    description = kind
    try:
        site = venue.for_seed(seed)
        scenario = random_scenario(site, kind, seed, plan.runs)
        description = scenario.description
        result = contest(stage(site, scenario))
        problems = result.outcome.score.failures(scenario.expect)
        tally = Tally.of(result, scenario.expect, failed=bool(problems))
    except Exception as error:  # noqa: BLE001 - A crash is a finding, and must not cost the other cases.
        problems, tally = [f"crashed: {error!r:.200}"], Tally(cases=1, failed=1)
    return Verdict(kind, tally, Failure(seed, venue.name, kind, description, problems) if problems else None)


def _run_batch(plan: Plan, seeds: range) -> list[Verdict]:
    return [run_case(plan, seed) for seed in seeds]


def run_campaign(
    plan: Plan, first_seed: int, passages: int, pool: Pool, results: Results, progress: Callable[[], None]
) -> None:
    """Fill `results` until it has `passages`. It holds whole cases at every moment, should the user interrupt."""
    for verdict in _verdicts(plan, first_seed, pool, lambda: passages - results.total.passages):
        results.add(verdict)
        progress()
        if results.total.passages >= passages or len(results.failures) >= MAX_FAILURES:
            return


def _verdicts(plan: Plan, first_seed: int, pool: Pool, wanted: Callable[[], int]) -> Iterator[Verdict]:
    """In seed order. Most cases hold one passage, so little more is under way than is still `wanted`."""
    window = pool.workers * _BATCHES_PER_WORKER
    waiting: deque[Future[list[Verdict]]] = deque()
    given = taken = first_seed
    try:
        while True:
            while len(waiting) < window and given - taken < max(wanted(), pool.workers):
                size = min(max(wanted() // (4 * window), 1), pool.batch)
                waiting.append(pool.executor.submit(_run_batch, plan, range(given, given + size)))
                given += size
            verdicts = waiting.popleft().result()
            taken += len(verdicts)
            yield from verdicts
    finally:
        for future in waiting:
            future.cancel()

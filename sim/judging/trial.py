"""The real core, run on a scenario or a capture in virtual time, and scored."""

from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from controller.core.planning import backstop_s
from controller.replay import replay
from controller.site.model import Site
from controller.vital.lease import LEASE_MS
from hardware.capture import Record, read_capture
from sim.judging.closed_loop import records_of
from sim.judging.promises import arrivals
from sim.judging.relay_feed import Feed, relay_feeds
from sim.judging.scoring import Observer, Score, score
from sim.judging.spells import note
from sim.judging.staging import stage
from sim.plant.scenario import Scenario
from sim.plant.truth import STEP_S, Truth, read_truth
from sim.plant.world import World


class Outcome(NamedTuple):
    score: Score
    seen: Observer
    truths: list[Truth]
    records: list[Record]
    feeds: dict[str, Feed]


def simulate(site: Site, scenario: Scenario) -> Outcome:
    return play(stage(site, scenario))


def play(world: World) -> Outcome:
    records = list(records_of(world))
    killed_s = next((r.at_s for r in world.scenario.restarts if r.at_s <= world.duration_s < r.back_s), None)
    return judge(world.site, records, world.truths(), world.duration_s, killed_s)


def judge_capture(site: Site, capture: Path, truth: Path) -> Outcome:
    return judge(site, read_capture(capture), read_truth(truth))


def judge(
    site: Site,
    records: Iterable[Record],
    truths: list[Truth],
    until_s: float | None = None,
    killed_s: float | None = None,
) -> Outcome:
    """`killed_s` is for a run that ends while the controller is down."""
    kept = list(records)
    end_s = until_s or kept[-1].t_s
    seen = _watch(site, kept, killed_s or until_s, end_s)
    feeds = relay_feeds(site, kept, end_s)
    backstops_s = {track.id: backstop_s(site, track) for track in site.tracks}
    result = score(site, truths, seen, end_s)
    result.arrivals = list(arrivals(site, truths, seen.changes, feeds, backstops_s, np.arange(0, end_s, STEP_S)))
    return Outcome(result, seen, truths, kept, feeds)


def _watch(site: Site, records: list[Record], until_s: float | None, end_s: float) -> Observer:
    """R10: while the controller is down, the signal head warns by itself once the last command's lease has run out."""
    seen = Observer(site)
    for record in records:
        seen.line(record.t_s, record.data)
    commanded_s: float | None = None

    def lapse(back_s: float) -> None:
        if commanded_s is not None and (lapsed_s := commanded_s + LEASE_MS / 1000) < back_s:
            note(seen.changes, lapsed_s, True)

    for t_s, name, payload in replay(site, records, until_s):
        if name == "status":
            lapse(t_s)
        elif name == "command":
            commanded_s = t_s
        seen.message(t_s, name, payload)
    if until_s is not None and until_s < end_s:
        lapse(end_s)
    return seen

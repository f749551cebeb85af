"""The real core, run on a scenario or a capture in virtual time, and scored."""

from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from controller.replay import replay
from controller.site.model import Site
from hardware.capture import Record, read_capture
from sim.judging.closed_loop import records_of
from sim.judging.scoring import Observer, Score, score
from sim.judging.staging import stage
from sim.plant.scenario import Scenario
from sim.plant.truth import Truth, read_truth
from sim.plant.world import World


class Outcome(NamedTuple):
    score: Score
    seen: Observer
    truths: list[Truth]
    records: list[Record]


def simulate(site: Site, scenario: Scenario) -> Outcome:
    return play(stage(site, scenario))


def play(world: World) -> Outcome:
    records = list(records_of(world))
    return judge(world.site, records, world.truths(), world.duration_s)


def judge_capture(site: Site, capture: Path, truth: Path) -> Outcome:
    return judge(site, read_capture(capture), read_truth(truth))


def judge(site: Site, records: Iterable[Record], truths: list[Truth], until_s: float | None = None) -> Outcome:
    kept = list(records)
    seen = Observer(site)
    for record in kept:
        seen.line(record.t_s, record.data)
    for message in replay(site, kept, until_s):
        seen.message(*message)
    return Outcome(score(site, truths, seen, until_s or kept[-1].t_s), seen, truths, kept)

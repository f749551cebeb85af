"""Names for the kernel's runs, so that people can follow a train. A wrong name misleads nothing but a display."""

from collections.abc import Iterator, Sequence

from controller.sensing.geometry import Geometry
from controller.sensing.locator import Sighting
from controller.tracking.train import Train
from controller.vital.occupancy import Run
from controller.vital.table import UNSEEN, State
from controller.vital.track import Track


def _grouped(runs: Sequence[Run]) -> list[tuple[Run, ...]]:
    """A run that trails another is the same train."""
    groups = {run: [run] for run in runs if run.state not in UNSEEN}
    for run in [run for run in groups if run.state is State.TRAILING]:
        ahead = run.end(run.heading) + 2 * run.heading
        if front := next((g for g in groups.values() if any(r.first <= ahead <= r.last and r != run for r in g)), None):
            front += groups.pop(run, [])
    return [tuple(group) for group in groups.values()] + [(run,) for run in runs if run.state in UNSEEN]


def _unlikeness(train: Train, runs: tuple[Run, ...]) -> tuple[int, bool, bool, int]:
    """Of two parts of one train, the one that goes on ahead keeps the name."""
    gap = max(min(run.first for run in runs) - train.last, train.first - max(run.last for run in runs), 0)
    return gap, train.lost != (runs[0].state in UNSEEN), runs[0].state is State.STRAY, train.id


class Roster:
    def __init__(self, kernel: Track, geometry: Geometry, ids: Iterator[int]) -> None:
        self._kernel, self._geometry, self._ids = kernel, geometry, ids
        self._runs: tuple[Run, ...] = ()
        self.trains: list[Train] = []

    def update(self, t_s: float, sightings: Sequence[Sighting]) -> None:
        kernel = self._kernel
        named = {train: train.runs for train in self.trains} if kernel.runs == self._runs else self._renamed()
        self.trains, self._runs = sorted(named, key=lambda train: train.id), kernel.runs
        for train, runs in named.items():
            leaving = all(kernel.is_leaving(run) for run in runs)
            train.occupy(t_s, runs, leaving=leaving, contradicted=all(kernel.contradicted(run) for run in runs))
        for sighting in sightings:
            run = kernel.owner(sighting.fix)
            if owner := next((train for train in self.trains if run in train.runs), None):
                owner.see(sighting, kernel.plan.minimum_s)

    def _renamed(self) -> dict[Train, tuple[Run, ...]]:
        groups, plan = _grouped(self._kernel.runs), self._kernel.plan
        named: dict[Train, tuple[Run, ...]] = {}
        for train, runs in sorted(((t, g) for t in self.trains for g in groups), key=lambda pair: _unlikeness(*pair)):
            # Only what the kernel takes for a train seen again may have come from further than the next section.
            could_be = _unlikeness(train, runs)[0] <= 1 or runs[0].state not in (State.STRAY, State.FOUND)
            if train not in named and runs in groups and could_be:
                named[train] = runs
                groups.remove(runs)
        for runs in groups:
            named[Train(next(self._ids), runs[0], runs[0].side(plan), self._geometry, plan)] = runs
        return named

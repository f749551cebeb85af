"""The check at every step: no real axle is nearer the road, or faster towards it, than the kernel's marks allow."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from controller.vital.occupancy import Run
from controller.vital.table import State
from controller.vital.track import Track
from sim.campaign.fast.entries import entered_on_trust
from sim.campaign.fast.scene import Scene, sets_of
from sim.judging.promises import within_envelope
from sim.judging.yardsticks import approach
from sim.plant.timeline import on_dirt

_ROUNDING_M, _ROUNDING_MPS = 0.1, 0.03
_NEXT_FIX_S = 0.5


class Problem(NamedTuple):
    rule: str
    t_s: float
    text: str


class _Train(NamedTuple):
    """By step."""

    shows_in: list[frozenset[int]]
    distance_m: list[float]
    closing_mps: list[float]
    side: list[float]
    hidden: list[bool]
    """Whether its end nearest the road is on dirt."""
    judged: bool


class Bounds:
    def __init__(self, scene: Scene, frames: Sequence[int]) -> None:
        """The kernel steps in these `frames`."""
        self._trains = []
        accepted = entered_on_trust(scene)
        for number, (truth, shunts) in enumerate(zip(scene.truths, scene.shunts, strict=False)):
            own = approach(scene.track, truth)
            distance_m, closing_mps, side = (values[frames].tolist() for values in own[:3])
            shows_in, judged = sets_of(shunts[frames] & scene.down[frames]), within_envelope(scene.site, own)
            # R11's exception: what was hidden whole as it entered, and shows first by a false end.
            first = int(shunts.any(axis=1).argmax())
            judged &= not on_dirt(
                scene.scenario.faults, scene.track.id, truth.t_s[[first]], truth.head_m[[first], None]
            ).any()
            low_m, high_m = (at_m[frames] for at_m in truth.extent_m())
            near_m = np.where(own.side[frames] > 0, low_m, high_m)
            hidden = on_dirt(scene.scenario.faults, scene.track.id, truth.t_s[frames], near_m).tolist()
            judged &= number not in accepted
            self._trains.append(_Train(shows_in, distance_m, closing_mps, side, hidden, judged))
        self._last_shown = [frozenset[int]()] * len(self._trains)
        self._unshown_s = [0.0] * len(self._trains)
        self._uncounted: set[int] = set()
        self._answer_s = scene.site.relays.drop_s + _NEXT_FIX_S
        """A train that appears from nowhere has shown once all its relays, and a probe, have had time to say so."""
        self.checks = 0
        """How often a train was held to a mark."""
        self.problems: dict[str, Problem] = {}
        """The first of each sort."""

    def check(self, step: int, t_s: float, track: Track) -> None:
        """A train stays with the run in which it last showed, and with any that went missing when it left it."""
        for number, train in enumerate(self._trains):
            before = self._last_shown[number]
            # R11's exception again: it went out hidden whole, and its far end has come out of the dirt.
            if train.shows_in[step] and not before and train.hidden[step] and train.closing_mps[step] < 0:
                self._uncounted.add(number)
            if not (shown := train.shows_in[step]):
                self._unshown_s[number], shown = t_s, before
            elif t_s - self._unshown_s[number] <= self._answer_s:
                self._last_shown[number] = before and before | shown
                continue
            if not shown:
                continue
            if shown is not before:
                lost = [run.first for run in track.runs if run.state is State.MISSING and run.first in before]
                shown = shown.union(lost) if lost else shown
            runs = [run for run in track.runs if not shown.isdisjoint(range(run.first, run.last + 1))]
            # R11's exception: it is hidden whole, and another that the relays never told from it shows in its run.
            if not train.shows_in[step] and any(not other.shows_in[step].isdisjoint(shown) for other in self._trains):
                self._uncounted.add(number)
            self._last_shown[number] = shown if runs else frozenset()
            if runs and train.judged and number not in self._uncounted:
                # Dirt or a stuck relay may show one train as two runs. It is enough that one of them allows for it.
                found = [self._outrun(step, t_s, track, run, number) for run in runs]
                if found[0] and all(found):
                    self.problems.setdefault(found[0].rule, found[0])

    def _outrun(self, step: int, t_s: float, track: Track, run: Run, number: int) -> Problem | None:
        train, side = self._trains[number], track.plan.sides[run.first]
        if train.side[step] == -side or (mark := track.mark(t_s, run)) is None or track.is_leaving(run):
            return None
        self.checks += 1
        distance_m, closing_mps = max(train.distance_m[step], 0), train.closing_mps[step]
        if not distance_m >= -mark.at_m - _ROUNDING_M:
            text = f"is {distance_m:.1f} m from the road, and the kernel allows no nearer than {-mark.at_m:.1f}"
            return Problem("nearer", t_s, f"train {number + 1} {text}")
        if closing_mps <= max(mark.speed_mps, 0) + _ROUNDING_MPS or mark.at_m >= 0:
            return None
        # One that follows another under the same mark may be the faster, since it cannot get past.
        for other, shown in zip(self._trains, self._last_shown, strict=True):
            ahead = other.side[step] == side and other.distance_m[step] < distance_m
            in_run = not shown.isdisjoint(range(run.first, run.last + 1))
            if ahead and (in_run or other.distance_m[step] >= -mark.at_m):
                return None
        text = f"closes at {closing_mps:.2f} m/s, and the kernel allows {mark.speed_mps:.2f}"
        return Problem("faster", t_s, f"train {number + 1} {text}")

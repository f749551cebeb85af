"""When honest probes say that a train came to the boundary. They say it as late as they may."""

from collections.abc import Set

import numpy as np

from controller.sensing.inlet import is_blind, takes_relays_word
from controller.vital.proof import Fix
from sim.campaign.fast.scene import Scene
from sim.plant.timeline import on_dirt
from sim.plant.truth import STEP_S

_MEMORY, _WATCHED = round(30 / STEP_S), round(3 / STEP_S)
"""In frames: how far back they look, and for how long they must have seen it further out."""
_DATED_FOR = round(20 / STEP_S)
_LIKE_M = 5.0
"""They cannot tell an end that is this much further out from the present one."""


class Entries:
    def __init__(self, scene: Scene) -> None:
        self._scene, self._outer = scene, {-1: 0, 1: len(scene.track.sections) - 1}
        self._before: Set[int] = frozenset()
        self._blind = {side: is_blind(scene.track, side) for side in self._outer}
        self._since = dict.fromkeys(self._outer, 0)
        """By side: the frame in which the last train left its outer section."""
        self._entered = dict.fromkeys(self._outer, 0)

    def came_s(self, frame: int, occupied: Set[int]) -> dict[int, float]:
        """Call it for every frame that the kernel gets."""
        found, scene = {}, self._scene
        for side, outer in self._outer.items() if occupied != self._before else ():
            if outer in occupied and outer not in self._before:
                blind, self._entered[side] = self._blind[side], frame
                trusted = scene.scenario.lies or takes_relays_word(scene.site, scene.track, side)
                if (came := frame if trusted else None if blind else self._came(frame, side)) is not None:
                    found[side] = float(scene.t_s[came])
            elif outer in self._before and outer not in occupied:
                self._since[side] = frame
        self._before = occupied
        return found

    def dated(self, frame: int, fix: Fix) -> Fix:
        side = -fix.facing
        outer, fresh = self._outer[side], frame - self._entered[side] < _DATED_FOR and not self._blind[side]
        alone = fresh and outer in self._before and outer - side not in self._before
        came = self._came(frame, side) if alone and fix.facing * fix.at_m < self._inner_m(side) else None
        return fix if came is None else fix._replace(came_s=float(self._scene.t_s[came]))

    def _inner_m(self, side: int) -> float:
        section = self._scene.track.sections[self._outer[side]]
        return section.to_m if side < 0 else -section.from_m

    def _came(self, frame: int, side: int) -> int | None:
        """The frame before the first in which an axle showed about as far in as one does now."""
        scene, start = self._scene, max(frame - _MEMORY, self._since[side])
        start += int(np.flatnonzero(~scene.heard[start:frame]).max(initial=-1)) + 1
        frames = slice(start, frame + 1)
        ends_m = np.array([-side * (piece.high_m if side < 0 else piece.low_m)[frames] for piece in scene.pieces])
        shown_m = np.where(ends_m <= self._inner_m(side), ends_m, -np.inf).max(axis=0, initial=-np.inf).reshape(-1)
        first = int(np.argmax(shown_m >= shown_m[-1] - _LIKE_M))
        return start + first - 1 if first >= _WATCHED else None


def entered_on_trust(scene: Scene) -> set[int]:
    """The trains that met the risk `accept_blind_entry`: such a boundary's relay dropped late, for a false end."""
    found, site, track = set[int](), scene.site, scene.track
    for number, (truth, train) in enumerate(zip(scene.truths, scene.trains, strict=True)):
        way = train.direction
        if takes_relays_word(site, track, -way):
            drops = int((scene.shunts[number] & scene.down)[:, -(way < 0)].argmax())
            then = [max(drops - round(site.relays.drop_s / STEP_S) - 1, 0)]
            late = way * truth.head_m[then] > -track.approaches_m[way < 0] + way * track.road_m[way < 0]
            if (late & on_dirt(scene.scenario.faults, track.id, truth.t_s[[drops]], truth.head_m[[drops]])).any():
                found.add(number)
    return found

"""Trains that can no longer be seen, and what lets them be forgotten (R6, R7)."""

import math

from controller.core.geometry import Geometry
from controller.core.motion import SIGMAS
from controller.core.train import Train
from controller.site.model import Site

PHANTOM_RELEASE_S = 15.0
MAX_LOST = 8
_CONFIRM_S = 3.0
_YOUNG_S = 15.0
_RETREAT_S = 2.0
_REACH_SLACK_M = 60.0


def _around(t_s: float, lost: Train, present: list[Train]) -> dict[Train, int]:
    """The trains that lie wholly to one side of it, each with that side."""
    low_m, high_m = lost.extent_m(t_s)
    extents = {train: train.extent_m(t_s) for train in present if train.confirmed and not train.contradicted}
    return {t: -1 if to_m <= low_m else 1 for t, (from_m, to_m) in extents.items() if to_m <= low_m or from_m >= high_m}


class LostTrains:
    def __init__(self, site: Site, geometry: Geometry) -> None:
        self._timing = site.relays
        self._geometry = geometry
        self.trains: list[Train] = []

    def update(self, t_s: float, present: list[Train]) -> None:
        """Move trains that have vanished out of `present`, and forget lost ones that are accounted for."""
        for train in list(present):
            if train.held:
                continue
            seen = train.low.motion or train.high.motion
            if self._has_left(t_s, train):
                present.remove(train)
                self._swept_by(train)
            elif not seen:
                present.remove(train)
                if train.confirmed and train.heir_of not in self.trains:
                    train.hemmed_by = _around(t_s, train, present)
                    self._lose(t_s, train)
        self.trains = [lost for lost in self.trains if t_s < lost.release_s]
        for train in present if self.trains else ():
            self._recognise(t_s, train, present)

    def _has_left(self, t_s: float, train: Train) -> bool:
        if not train.side or train.contradicted or (train.near.hidden and not train.leaving):
            return False
        geometry, near = self._geometry, train.near
        outer = geometry.outer(train.side)
        if motion := near.settled:
            inside_m = motion.position_m(t_s) - geometry.entry_m(outer, near.facing)
            coming = motion.estimate.v > max(SIGMAS * motion.speed_sigma_mps, 0.5)
            return inside_m < SIGMAS * motion.sigma_m(t_s) and not coming
        if near.motion:
            return False
        last_in_outer = train.last_held == {outer} or near.limit.forward_m < geometry.exit_m(outer, near.facing)
        drew_away = train.progress_s > -math.inf and t_s - train.progress_s > _RETREAT_S
        return last_in_outer and (near.limit.speed_mps < 0 or (drew_away and train.last_held == {outer}))

    def _swept_by(self, train: Train) -> None:
        """A train that has left proves that whatever lay in its way has left too."""

        def in_its_way(lost: Train) -> bool:
            older = lost.lost_s is not None and lost.lost_s < train.born_s
            return (older and train.entered_by == -train.side) or lost.hemmed_by.get(train) == -train.side

        self.trains = [lost for lost in self.trains if not in_its_way(lost)]

    def _lose(self, t_s: float, train: Train) -> None:
        for end in (train.low, train.high):
            if end.limit.at_s > train.measured_s:
                # Its relays held the limit back until they picked up.
                end.limit = end.limit._replace(at_s=end.limit.at_s - self._timing.pick_up_s)
        if (seen := train.near.last_seen) and not train.leaving:
            # Its first axles may have stopped shunting before the rest.
            train.near.hide(t_s, seen, train.envelope)
        since_s = train.empty_since_s
        if train.contradicted and since_s is not None and t_s - train.empty_s < 1:
            # A real train that loses its shunt also leaves empty sections behind dropped relays, but not for long.
            throughout = since_s - train.born_s < 0.35 or t_s - since_s > self._timing.pick_up_s + 1
            train.release_s = t_s + PHANTOM_RELEASE_S if throughout else math.inf
        self.add(t_s, train)

    def add(self, t_s: float, train: Train) -> None:
        train.lost_s = t_s
        self.trains.append(train)
        if len(self.trains) > MAX_LOST:
            # The oldest has long been anywhere at all, so it stands for the next oldest too.
            second = self.trains.pop(1)
            self.trains[0].release_s = max(self.trains[0].release_s, second.release_s)
            self.trains[0].lost_s, self.trains[0].leaving, self.trains[0].hemmed_by = second.lost_s, False, {}

    def _recognise(self, t_s: float, train: Train, present: list[Train]) -> None:
        if train.contradicted or not train.confirmed:
            train.heir_of = None
            return
        if train.heir_of not in self.trains:
            taken = [other.heir_of for other in present]
            matches = [lost for lost in self.trains if lost not in taken and self._could_be(t_s, lost, train)]
            if not matches:
                return
            self._inherit(train, matches[-1])
        age_s = t_s - train.born_s
        steady = (train.held and age_s > _CONFIRM_S) or (train.near.settled and age_s > _CONFIRM_S / 2)
        if train.heir_of and steady and not train.torn:
            self.trains.remove(train.heir_of)
            train.warned = train.warned or (train.heir_of.warned and not train.leaving)
            train.heir_of = None

    def _could_be(self, t_s: float, lost: Train, train: Train) -> bool:
        if lost.lost_s is None or lost.contradicted or train.recognised:
            return False
        if train.born_s < lost.lost_s - _CONFIRM_S or t_s - train.born_s > _YOUNG_S:
            return False
        (low_m, high_m), (from_m, to_m) = lost.extent_m(train.born_s), train.extent_m(t_s)
        if to_m < low_m - _REACH_SLACK_M or from_m > high_m + _REACH_SLACK_M:
            return False
        if not train.entered_by or self._geometry.outer(train.entered_by) in lost.last_held:
            return True
        # What comes in by a boundary is another train, unless it turns out to be going out.
        motion = train.near.settled
        return motion is not None and motion.estimate.v + SIGMAS * motion.speed_sigma_mps < 0

    def _inherit(self, train: Train, lost: Train) -> None:
        train.heir_of, train.recognised, train.id, train.envelope = lost, True, lost.id, lost.envelope
        train.arrival, train.excess, train.entered_by = lost.arrival, lost.excess, 0
        train.least_length_m, train.within_fixed_s = lost.least_length_m, lost.within_fixed_s
        for end, before in ((train.low, lost.low), (train.high, lost.high)):
            end.last_seen, end.advancing = before.last_seen, before.advancing
        if lost.passed and train.side == lost.side:
            train.passed, train.leaving = True, lost.leaving
            train.progress_s = max(lost.progress_s, lost.watched_s)
        elif lost.side:
            train.side = lost.side

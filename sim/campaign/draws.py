"""One seed's random numbers, and the trains that are drawn from them."""

import copy
from collections.abc import Sequence
from typing import Self, TypeVar

import numpy as np

from controller.site.model import Site, Track, Trains
from sim.plant.scenario import Step, TrainPlan
from sim.plant.sidings import way_in

T = TypeVar("T")
_SLOWEST_KMH = 20.0
_SETS_BACK_M = 170.0
"""A multiple unit whose head is this far past a switch stands clear of it."""


class Draws:
    """Its trains run on one track, in one direction."""

    def __init__(self, site: Site, seed: int) -> None:
        self.site, self.rng = site, np.random.default_rng([seed, 1])
        self.track: Track = self.pick(site.tracks)
        self.direction: int = self.pick((1, -1))

    @property
    def limits(self) -> Trains:
        return self.site.trains_on(self.track, -self.direction)

    @property
    def top_kmh(self) -> float:
        return self.limits.max_speed_kmh

    @property
    def back_kmh(self) -> float:
        """The line speed for a train that has turned back."""
        return self.site.trains_on(self.track, self.direction).max_speed_kmh

    @property
    def approach_m(self) -> float:
        return self.track.approaches_m[self.direction < 0]

    @property
    def sidings(self) -> int:
        """The weight of each move that needs a switch, against a move that does not."""
        return 4 * bool(self.track.switches)

    def on(self, track: Track, direction: int) -> Self:
        """The same stream of numbers, for a train that runs elsewhere."""
        other = copy.copy(self)
        other.track, other.direction = track, direction
        return other

    def pick(self, items: Sequence[T]) -> T:
        return items[int(self.rng.integers(len(items)))]

    def between(self, low: float, high: float) -> float:
        return float(self.rng.uniform(low, max(low, high)))

    def spread(self, low: float, high: float) -> float:
        """Every order of magnitude is as likely as the next."""
        return float(np.exp(self.between(np.log(low), np.log(high))))

    def kmh(self, most: float = 1.0) -> float:
        return self.between(min(_SLOWEST_KMH, self.top_kmh / 2), self.top_kmh * most)

    def gentle(self) -> float:
        return self.site.trains.max_accel_mps2 * self.between(0.4, 1)

    def train(self, **keys: object) -> TrainPlan:
        usual = {"track": self.track.id, "direction": self.direction, "enters_s": self.between(10, 20)}
        speed = {} if "speed_csv" in keys else {"speed_kmh": self.kmh()}
        return TrainPlan.model_validate(usual | speed | keys)

    def stopping(self, at_m: float, stand_s: float, *then: Step, **keys: object) -> TrainPlan:
        """A train that stops at a place, coming no faster than lets it do so."""
        rate = self.between(0.4, 1.1)
        speed_kmh = min(self.kmh(), 3.6 * float(np.sqrt(2 * rate * (self.approach_m + at_m))))
        plan = [Step(stop_at_m=at_m, rate_mps2=rate), Step(hold_s=stand_s), *then]
        return self.train(speed_kmh=speed_kmh, plan=plan, **keys)

    def flat_out(self) -> TrainPlan:
        plan = [Step(hold_to_m=-self.between(100, self.approach_m)), Step(flat_out=True)]
        return self.train(speed_kmh=self.kmh(0.7), plan=plan)

    def station_stop(self) -> TrainPlan:
        at_m = -self.between(25, self.approach_m * 0.75)
        return self.stopping(at_m, self.between(0, 70), Step(flat_out=True))

    def turning_back(self) -> TrainPlan:
        back = Step(to_kmh=-self.kmh(0.6), rate_mps2=self.gentle())
        at_m = -self.between(80, self.approach_m * 0.75)
        return self.stopping(at_m, self.between(0, 30), back)

    def joining(self) -> TrainPlan:
        """From a siding, in whichever direction that takes."""
        switch = self.pick(self.track.switches)
        own = self.on(self.track, -way_in(self.track, switch))
        kmh = min(switch.speed_kmh * self.pick((1, self.between(0.3, 1))), own.top_kmh)
        then = self.pick((Step(flat_out=True), Step(hold_s=0), Step(to_kmh=own.kmh(), rate_mps2=self.gentle())))
        plan = [Step(hold_to_m=switch.at_m * own.direction), then]
        return own.train(speed_kmh=kmh, joins_by=switch.id, enters_s=self.between(30, 45), plan=plan)

    def turning_off(self) -> TrainPlan:
        """Into a siding, head first or by setting back."""
        switch, rate = self.pick(self.track.switches), self.between(0.4, 1.1)
        at_m = switch.at_m * self.direction
        kmh = min(switch.speed_kmh * self.between(0.5, 1), self.top_kmh, self.back_kmh)
        if self.direction != way_in(self.track, switch):
            back = Step(to_kmh=-kmh, rate_mps2=self.gentle())
            keys = {"consist": "multiple-unit", "leaves_by": switch.id}
            return self.stopping(at_m + _SETS_BACK_M, self.between(25, 60), back, **keys)
        room_m = max(self.approach_m + at_m - 10, 0)
        first_kmh = min(max(self.kmh(), kmh), 3.6 * float(np.sqrt((kmh / 3.6) ** 2 + 2 * rate * room_m)))
        brakes_m = at_m - (first_kmh**2 - kmh**2) / 3.6**2 / (2 * rate)
        plan = [Step(hold_to_m=brakes_m), Step(to_kmh=kmh, rate_mps2=rate)]
        return self.train(speed_kmh=first_kmh, plan=plan, leaves_by=switch.id)

    def halting_beyond(self) -> TrainPlan:
        onward = Step(to_kmh=self.kmh(), rate_mps2=self.gentle())
        return self.stopping(self.between(160, 700), self.between(10, 100), onward, consist="multiple-unit")

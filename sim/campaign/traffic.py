"""Several trains, following and opposing, that keep clear of each other."""

from collections.abc import Sequence

import numpy as np

from controller.site.model import Site
from sim.campaign.draws import Draws
from sim.plant.consists import CONSISTS
from sim.plant.scenario import Scenario, TrainPlan
from sim.plant.trains import SimTrain, place_trains

LOOP_M = 200.0
"""Trains pass each other only in a loop at least this far beyond the outer boundary."""
GAP_M = 30.0
# Two trains at 200 km/h each close by less than twice the gap in this time.
_LOOK_S = 0.5
_WAIT_S = 4.0
_MOVES = (Draws.train, Draws.train, Draws.flat_out, Draws.station_stop, Draws.turning_back, Draws.halting_beyond)


def several_trains(draws: Draws) -> list[TrainPlan]:
    """Two or three. Each is held back only until its way is free, so many run as close as they can."""
    plans = [_any_train(draws)]
    for _ in range(draws.pick((1, 1, 2))):
        track = draws.pick([draws.track, *draws.site.tracks])
        plan = _any_train(draws.on(track, draws.direction * draws.pick((1, 1, -1))))
        earlier = [placed(draws.site, other) for other in plans]
        until_s = max(train.done_s() for train in earlier) + 120
        plan = plan.model_copy(update={"enters_s": plans[-1].enters_s + draws.between(0, 90)})
        while meets(placed(draws.site, plan), earlier, until_s):
            plan = plan.model_copy(update={"enters_s": plan.enters_s + _WAIT_S})
        plans.append(plan)
    return plans


def placed(site: Site, plan: TrainPlan) -> SimTrain:
    """Its length is the one that it will have only if the plan names its consist."""
    return place_trains(site, Scenario(trains=[plan]), np.random.default_rng(0))[0]


def _any_train(draws: Draws) -> TrainPlan:
    plan = draws.pick([*_MOVES, *(Draws.joining, Draws.turning_off) * draws.sidings])(draws)
    return plan.model_copy(update={"consist": plan.consist or draws.pick(list(CONSISTS))})


def meets(train: SimTrain, others: Sequence[SimTrain], until_s: float, gap_m: float = GAP_M) -> bool:
    t_s, sections = np.arange(0, until_s, _LOOK_S), train.track.sections
    low_m, high_m = train.truth(t_s).extent_m()
    for other in others:
        from_m, to_m = other.truth(t_s).extent_m()
        near = (np.maximum(high_m, to_m) > sections[0].from_m - LOOP_M - GAP_M) & (
            np.minimum(low_m, from_m) < sections[-1].to_m + LOOP_M + GAP_M
        )
        if other.track is train.track and (near & (low_m < to_m + gap_m) & (high_m > from_m - gap_m)).any():
            return True
    return False

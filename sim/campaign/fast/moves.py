"""How a story's trains are driven: always within the envelope, and often so as to leave no time to spare."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from sim.campaign.draws import Draws
from sim.campaign.traffic import GAP_M, LOOP_M, placed
from sim.judging.yardsticks import flat_out_m
from sim.plant.consists import CONSISTS
from sim.plant.scenario import Step, TrainPlan
from sim.plant.trains import SimTrain

_FIRST_S = 5.0
"""Start-up is over by then."""
_LOOK_S = 0.5
_FLAT_OUT = Step(flat_out=True)


def _train(draws: Draws, kmh: float, *plan: Step) -> TrainPlan:
    enters_s = _FIRST_S + draws.between(0, 2)
    return draws.train(speed_kmh=kmh, plan=list(plan), enters_s=enters_s, consist=draws.pick(list(CONSISTS)))


def _brisk(draws: Draws) -> float:
    """A slow train costs more steps and shows no more, so most come in fast and slow down later."""
    return max(draws.kmh(), draws.kmh(), draws.kmh())


def _to(draws: Draws, kmh: float) -> Step:
    limits = draws.site.trains
    by_power = (limits.max_power_w_per_kg or math.inf) / (abs(kmh) / 3.6)
    return Step(to_kmh=kmh, rate_mps2=min(limits.max_accel_mps2, by_power) * draws.between(0.6, 1))


def _worst_m(draws: Draws, kmh: float) -> float:
    """Where a train at this speed can only just be kept from the warning, or anywhere before the road."""
    if draws.rng.random() < 0.3:
        return -draws.between(25, draws.approach_m * 0.9)
    limits, minimum_s = draws.limits, draws.site.warning.minimum_s
    reach_m = float(flat_out_m(limits, np.array([kmh / 3.6]), minimum_s, limits.max_speed_mps)[0])
    return -min(reach_m + draws.spread(10, 300), draws.approach_m * 0.9)


def _stopping(draws: Draws, at_m: float, *then: Step) -> TrainPlan:
    rate = draws.between(0.7, 1.3)
    kmh = min(_brisk(draws), 3.6 * math.sqrt(2 * rate * (draws.approach_m + at_m)))
    return _train(draws, kmh, Step(stop_at_m=at_m, rate_mps2=rate), Step(hold_s=draws.spread(0.5, 45)), *then)


def _steady(draws: Draws) -> TrainPlan:
    return _train(draws, draws.pick((draws.top_kmh, _brisk(draws), _brisk(draws), draws.kmh())))


def _slows_then_flat_out(draws: Draws) -> TrainPlan:
    kmh, rate = draws.between(3, draws.top_kmh * 0.6), draws.between(0.7, 1.3)
    at_m, hold_s = _worst_m(draws, kmh), draws.spread(0.2, 20)
    room_m = max(draws.approach_m + at_m - kmh / 3.6 * hold_s, 10)
    first_kmh = min(max(_brisk(draws), kmh), 3.6 * math.sqrt((kmh / 3.6) ** 2 + 2 * rate * room_m))
    brakes_m = room_m - draws.approach_m - (first_kmh**2 - kmh**2) / 3.6**2 / (2 * rate)
    slowing = Step(hold_to_m=brakes_m), Step(to_kmh=kmh, rate_mps2=rate), Step(hold_s=hold_s)
    return _train(draws, first_kmh, *slowing, _FLAT_OUT)


def _stops_then_flat_out(draws: Draws) -> TrainPlan:
    return _stopping(draws, _worst_m(draws, 0), _FLAT_OUT)


def _shuffle(draws: Draws, way: int) -> tuple[Step, ...]:
    """Some way on or back, and to a stand again."""
    stand = Step(to_kmh=0, rate_mps2=draws.between(0.5, 1.3)), Step(hold_s=draws.spread(0.1, 15))
    return _to(draws, way * draws.spread(2, 40)), Step(hold_s=draws.spread(1, 25)), *stand


def _shunts(draws: Draws) -> TrainPlan:
    return _stopping(draws, _worst_m(draws, 0), *_shuffle(draws, draws.pick((-1, -1, 1))), _FLAT_OUT)


def _turns_back(draws: Draws) -> TrainPlan:
    return _stopping(draws, -draws.between(25, draws.approach_m * 0.9), _to(draws, -min(_brisk(draws), draws.back_kmh)))


def _halts_beyond(draws: Draws) -> TrainPlan:
    """On the road or past it, and then on or back."""
    at_m = draws.between(0, draws.track.approaches_m[draws.direction > 0] + 200)
    return _stopping(draws, at_m, draws.pick((_FLAT_OUT, _to(draws, -min(_brisk(draws), draws.back_kmh)))))


_MOVES: Sequence[Callable[[Draws], TrainPlan]] = (
    *[_steady, _slows_then_flat_out, _stops_then_flat_out] * 3,
    *[_shunts, _halts_beyond] * 2,
    _turns_back,
)


def _any(draws: Draws) -> TrainPlan:
    plan = draws.pick([*_MOVES, *(Draws.joining, Draws.turning_off) * draws.sidings])(draws)
    return plan.model_copy(update={"consist": plan.consist or draws.pick(list(CONSISTS))})


def traffic(draws: Draws, count: int) -> list[TrainPlan]:
    """Each is held back only until its way is free, so many run as close as they can."""
    plans = [_any(draws)]
    earlier: list[SimTrain] = []
    for _ in range(count - 1):
        earlier.append(placed(draws.site, plans[-1]))
        plan = _any(draws.on(draws.track, draws.direction * draws.pick((1, 1, -1))))
        least_s = plans[-1].enters_s - plan.enters_s + draws.spread(2, 60)
        if (wait_s := _wait_s(placed(draws.site, plan), earlier, max(least_s, 0))) is None:
            break
        plans.append(plan.model_copy(update={"enters_s": plan.enters_s + wait_s}))
    return plans


def _wait_s(train: SimTrain, others: Sequence[SimTrain], least_s: float) -> float | None:
    """By how much it must be put off to keep clear of the others, if it can be."""
    t_s, sections = np.arange(0, max(other.done_s() for other in others) + 130, _LOOK_S), train.track.sections
    count, loop_m = len(t_s), LOOP_M + 2 * GAP_M + train.behind_m[-1]
    lows_m, highs_m = train.truth(np.arange(-count, count, dtype=float) * _LOOK_S).extent_m()
    from_m, to_m = np.array([other.truth(t_s).extent_m() for other in others]).transpose(1, 0, 2)
    near = (to_m > sections[0].from_m - loop_m) & (from_m < sections[-1].to_m + loop_m)
    from_m, to_m = np.where(near, from_m - GAP_M, np.inf), to_m + GAP_M
    for wait in range(int(least_s / _LOOK_S), count, 4):
        own = slice(count - wait, 2 * count - wait)
        if not ((lows_m[own] < to_m) & (highs_m[own] > from_m)).any():
            return wait * _LOOK_S
    return None

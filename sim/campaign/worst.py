"""The search for the driver who, within the envelope, gets the shortest warning from the real core."""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import repeat
from typing import NamedTuple

import numpy as np

from controller.site.model import Site, Track
from sim.campaign.pool import Pool
from sim.judging.trial import simulate
from sim.judging.yardsticks import approach
from sim.plant.scenario import MAX_DURATION_S, Scenario, Step, TrainPlan
from sim.plant.trains import place_trains
from sim.plant.truth import STEP_S

STYLES = ("from steady speed", "from a stand", "out of braking")
_ROUND = 4 * len(STYLES)
_ENTERS_S = 12.0
_NEAREST_M = 10.0
_LONGEST_STAND_S = 40.0
_PAST_THE_ROAD_S = 2.0


class Dials(NamedTuple):
    """Each from 0 to 1."""

    distance: float
    """Where the train starts to accelerate, from the road to the outer boundary."""
    effort: float
    speed: float
    """On the way in."""
    braking: float
    pause: float
    """How long it stands, or how much of its speed it keeps."""


class Driver(NamedTuple):
    style: str
    way: int
    """Counts through both directions of each track."""
    seed: int
    """Draws the track's condition and the train."""
    dials: Dials


class Attempt(NamedTuple):
    warning_s: float
    driver: Driver


def scenario_for(site: Site, driver: Driver) -> Scenario:
    """It ends just after the train reaches the road."""
    track, direction = site.tracks[driver.way // 2], -1 if driver.way % 2 else 1
    speed_kmh, plan, story = _driving(site, track, direction, driver)
    train = TrainPlan.model_validate(
        {"track": track.id, "direction": direction, "speed_kmh": speed_kmh, "enters_s": _ENTERS_S, "plan": plan}
    )
    scenario = Scenario(description=story, seed=driver.seed, expect=[], trains=[train])
    placed = place_trains(site, scenario, np.random.default_rng(0))[0]
    t_s = np.arange(0, placed.done_s(), STEP_S)
    arrives_s = float(t_s[np.argmax(approach(track, placed.truth(t_s)).distance_m <= 0)])
    return scenario.model_copy(update={"duration_s": min(round(arrives_s + _PAST_THE_ROAD_S, 1), MAX_DURATION_S)})


def _driving(site: Site, track: Track, direction: int, driver: Driver) -> tuple[float, list[Step], str]:
    dials, top_kmh = driver.dials, site.trains_on(track, -direction).max_speed_kmh
    approach_m = track.approaches_m[direction < 0]
    distance_m = _NEAREST_M + dials.distance * max(approach_m - 2 * _NEAREST_M, 0)
    at_m = round(direction * track.road_m[direction < 0] - distance_m, 1)
    speed_kmh, rate_mps2 = top_kmh * (0.1 + 0.9 * dials.speed), round(0.3 + dials.braking, 2)
    kept = dials.pause * 0.9 if driver.style == "out of braking" else 0.0
    if driver.style != "from steady speed":
        # No faster than lets it brake between the outer boundary and its place.
        room_m = max(approach_m - distance_m, _NEAREST_M)
        speed_kmh = min(speed_kmh, 3.6 * math.sqrt(2 * rate_mps2 * room_m / (1 - kept**2)))
    speed_kmh = math.floor(speed_kmh * 10) / 10
    if driver.style == "from steady speed":
        plan, before = [Step(hold_to_m=at_m)], f"from {speed_kmh:g} km/h"
    elif driver.style == "from a stand":
        stand_s = round(dials.pause * _LONGEST_STAND_S, 1)
        plan, before = (
            [Step(stop_at_m=at_m, rate_mps2=rate_mps2), Step(hold_s=stand_s)],
            f"after standing {stand_s:g} s",
        )
    else:
        to_kmh = round(speed_kmh * kept, 1)
        braking_m = (speed_kmh**2 - to_kmh**2) / 3.6**2 / (2 * rate_mps2)
        plan = [Step(hold_to_m=round(at_m - braking_m, 1)), Step(to_kmh=to_kmh, rate_mps2=rate_mps2)]
        before = f"out of braking from {speed_kmh:g} to {to_kmh:g} km/h"
    effort = round(0.2 + 0.8 * dials.effort, 2)
    story = f"accelerates at {effort:.0%} of the envelope {distance_m:.0f} m from the road, {before}"
    return speed_kmh, [*plan, Step(flat_out=True, effort=effort)], story


def attempt(site: Site, driver: Driver) -> Attempt:
    return Attempt(min(simulate(site, scenario_for(site, driver)).score.warnings_s, default=math.inf), driver)


def search(site: Site, seed: int, trials: int, pool: Pool, progress: Callable[[], None]) -> list[Attempt]:
    """Every attempt, worst first. Half explore; the rest close in on the worst so far of each style."""
    rng = np.random.default_rng([seed, 2])
    attempts: list[Attempt] = []
    while len(attempts) < trials:
        numbers = range(len(attempts), min(len(attempts) + _ROUND, trials))
        drivers = list(_round(site, rng, attempts, numbers, trials))
        for done in pool.executor.map(attempt, repeat(site), drivers):
            attempts.append(done)
            progress()
    return sorted(attempts)


def _round(
    site: Site, rng: np.random.Generator, attempts: Sequence[Attempt], numbers: range, trials: int
) -> Iterator[Driver]:
    for number in numbers:
        turn, index = divmod(number, len(STYLES))
        worst = sorted(done for done in attempts if done.driver.style == STYLES[index])[:3]
        if number < trials / 2 or not worst:
            dials = Dials(*rng.random(len(Dials._fields)).tolist())
            # Full effort is the likeliest to do harm, so it gets half of the draws.
            dials = dials._replace(effort=min(2 * dials.effort, 1.0))
            yield Driver(STYLES[index], turn % (2 * len(site.tracks)), int(rng.integers(1 << 31)), dials)
        else:
            parent = worst[int(rng.integers(len(worst)))].driver
            stride = 0.01 + 0.3 * (1 - number / trials)
            moved = np.clip(rng.normal(parent.dials, stride), 0, 1)
            yield parent._replace(dials=Dials(*moved.tolist()))

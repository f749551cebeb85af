"""Our controller and its six rivals, on the same passage."""

from typing import NamedTuple

import numpy as np

from sim.judging.predictor import predictor
from sim.judging.promises import relay_warning
from sim.judging.published import published_method
from sim.judging.spells import Changes, changes_of, closed_s, sampled, short_openings, warnings_s
from sim.judging.trial import Outcome, play
from sim.judging.yardsticks import approaches, distance_over_speed, fixed_distance, ideal
from sim.plant.solver import Reals
from sim.plant.timeline import Mask
from sim.plant.truth import STEP_S
from sim.plant.world import World

OURS, IDEAL = "ours", "ideal"
TITLES = {
    OURS: "Ours",
    "relay_crossing": "Relay crossing",
    "fixed_distance": "Fixed distance",
    "distance_over_speed": "Distance ÷ speed",
    "predictor": "Predictor",
    "published": "Published method",
    IDEAL: "Ideal",
}
_KNOW_THE_TRUTH = {"fixed_distance": fixed_distance, "distance_over_speed": distance_over_speed, IDEAL: ideal}


class Showing(NamedTuple):
    """How one controller did."""

    warnings_s: list[float]
    closed_s: float
    warning: Mask
    short_openings: int


class Contest(NamedTuple):
    outcome: Outcome
    t_s: Reals
    showings: dict[str, Showing]
    """In the order of `TITLES`."""


def contest(world: World) -> Contest:
    site = world.site
    outcome = play(world)
    t_s = np.arange(0, world.duration_s, STEP_S)
    trains, road = approaches(site, outcome.truths, t_s), sampled(outcome.seen.road_changes, t_s)

    def showing(warning: Mask) -> Showing:
        # A rival's decision fell somewhere in the step before its sample, and it gets the benefit of the doubt.
        changes = [(at_s - STEP_S * on, on) for at_s, on in changes_of(warning, t_s)]
        return Showing(warnings_s(changes, trains, t_s), closed_s(warning, t_s), warning, len(short_openings(changes)))

    def timed(changes: Changes) -> Showing:
        warning = sampled(changes, t_s)
        return Showing(warnings_s(changes, trains, t_s), closed_s(warning, t_s), warning, len(short_openings(changes)))

    showings = {name: showing(rule(site, trains, road)) for name, rule in _KNOW_THE_TRUTH.items()}
    showings["published"] = showing(published_method(world, outcome.records, t_s, road))
    showings["predictor"] = showing(predictor(site, outcome.seen, t_s, road))
    showings["relay_crossing"] = timed(relay_warning(site, outcome.feeds))
    showings[OURS] = timed(outcome.seen.changes)
    return Contest(outcome, t_s, {name: showings[name] for name in TITLES})

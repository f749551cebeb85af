"""Short words for scenarios, so that a test reads as a story."""

from unittest.mock import patch

import numpy as np

from controller.site.model import Site
from controller.vital.waiver import Waiver
from sim.judging.scoring import sampled
from sim.judging.trial import simulate
from sim.plant.scenario import Scenario


def train(speed_kmh=90, *plan, **keys):
    return {"speed_kmh": speed_kmh, "enters_s": 8, "consist": "multiple-unit", "plan": list(plan)} | keys


def fault(kind, *on, **keys):
    return {"kind": kind, "on": list(on)} | keys


def stop(at_m, for_s):
    return {"stop_at_m": at_m, "rate_mps2": 0.9}, {"hold_s": for_s}


FLAT_OUT = {"flat_out": True}


def wagons(count):
    """Keys for `train`."""
    return {"consist": None, "vehicles": [{"length_m": 13.9, "axles_m": [1.7, 3.55, 10.35, 12.2], "count": count}]}


def play(site, *actors, **keys):
    """Trains and faults, in any order."""
    trains = [actor for actor in actors if "kind" not in actor]
    faults = [actor for actor in actors if "kind" in actor]
    return simulate(site, Scenario.model_validate({"trains": trains, "faults": faults} | keys))


def marks_earned(site, *actors, kind=None, **keys):
    """On the low side, whether or not they came to count; and the outcome."""
    with patch.object(Waiver, "_renew", autospec=True, side_effect=Waiver._renew) as renew:
        outcome = play(site, *actors, **keys)
    asked = (call.args[:3] for call in renew.call_args_list)
    return [mark for waiver, own, mark in asked if waiver.side < 0 and kind in (None, own) and mark], outcome


def warning_at(outcome, t_s):
    return bool(sampled(outcome.seen.changes, np.array([t_s]))[0])


def closures(outcome):
    """When the warning came on, after start-up."""
    return [at_s for at_s, on in outcome.seen.changes[1:] if on]


def kept_promise(outcome, arrivals=1):
    score = outcome.score
    return len(score.warnings_s) == arrivals and min(score.warnings_s) >= score.minimum_s


def changed(site, **tables):
    data = site.model_dump()
    return Site.model_validate(data | {name: (data[name] or {}) | keys for name, keys in tables.items()})


def with_probes(site, change):
    """`change` takes each probe's keys and gives new ones, or None to remove it."""
    data = site.model_dump()
    for track in data["tracks"]:
        track["probes"] = [new for probe in track["probes"] if (new := change(probe))]
    return Site.model_validate(data)

"""Trains, axle by axle."""

from collections.abc import Mapping, Sequence

import numpy as np

from sim.plant.scenario import TrainPlan, Vehicle
from sim.plant.solver import Reals

_LOCOMOTIVE = Vehicle(length_m=19, axles_m=[3.1, 5.9, 13.1, 15.9])
_COACH = Vehicle(length_m=24.5, axles_m=[2.5, 5.0, 19.5, 22.0])
_WAGON = Vehicle(length_m=13.9, axles_m=[1.7, 3.55, 10.35, 12.2])


def _several(vehicle: Vehicle, count: int) -> Vehicle:
    return vehicle.model_copy(update={"count": count})


CONSISTS: Mapping[str, Sequence[Vehicle]] = {
    "railbus": [Vehicle(length_m=14, axles_m=[2.5, 11.5])],
    "locomotive": [_LOCOMOTIVE],
    "multiple-unit": [_several(_COACH, 3)],
    "passenger": [_LOCOMOTIVE, _several(_COACH, 8)],
    "freight": [_LOCOMOTIVE, _several(_WAGON, 29)],
}


def axles(plan: TrainPlan, rng: np.random.Generator) -> tuple[Reals, Reals]:
    """Each axle's distance behind the first, and its resistance."""
    drawn_name = list(CONSISTS)[rng.integers(len(CONSISTS))]
    drawn_ohm = float(np.exp(rng.uniform(np.log(0.005), np.log(0.06))))
    behind_m: list[float] = []
    ohm: list[float] = []
    front_m = 0.0
    for vehicle in plan.vehicles or CONSISTS[plan.consist or drawn_name]:
        for _ in range(vehicle.count):
            behind_m += [front_m + at_m for at_m in sorted(vehicle.axles_m)]
            ohm += [vehicle.axle_ohm or plan.axle_ohm or drawn_ohm] * len(vehicle.axles_m)
            front_m += vehicle.length_m
    return np.array(behind_m) - behind_m[0], np.array(ohm)

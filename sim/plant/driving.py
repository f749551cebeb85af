"""How a train is driven: a plan or a speed record, turned into stretches of constant acceleration."""

import math
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np

from controller.site.model import Trains
from hardware.errors import InputError
from sim.plant.scenario import Step, TrainPlan
from sim.plant.solver import Reals
from sim.plant.speed_csv import read_speeds

_POWER_STEP_MPS = 0.25


class Journey:
    """Distance along the train's first direction, from the road's centre, against time. It ends at steady speed."""

    def __init__(self, start_m: float, speed_mps: float) -> None:
        self.t_s, self.at_m, self.speed_mps = 0.0, start_m, speed_mps
        """Where the last stretch ends."""
        self._stretches: list[tuple[float, float, float, float]] = []

    def drive(self, seconds: float, to_mps: float) -> None:
        if seconds > 0:
            self._stretches.append((self.t_s, self.at_m, self.speed_mps, (to_mps - self.speed_mps) / seconds))
            self.t_s += seconds
            self.at_m += (self.speed_mps + to_mps) / 2 * seconds
            self.speed_mps = to_mps

    def hold_to(self, at_m: float) -> None:
        if not self.speed_mps or (at_m - self.at_m) / self.speed_mps < -1e-9:
            raise InputError(
                f"the train is at {self.at_m:.0f} m doing {self.speed_mps * 3.6:.0f} km/h, and cannot run on to "
                f"{at_m:.0f} m; change the position, or brake harder"
            )
        self.drive((at_m - self.at_m) / self.speed_mps, self.speed_mps)

    def brake(self, from_s: float, rate_mps2: float) -> None:
        """Give up the rest of the plan, and come to a stand."""
        at_m, speed_mps = (float(values[0]) for values in self.at(np.array([from_s])))
        self.drive(from_s - self.t_s, self.speed_mps)
        self._stretches = [stretch for stretch in self._stretches if stretch[0] < from_s]
        self.t_s, self.at_m, self.speed_mps = from_s, at_m, speed_mps
        self.drive(abs(speed_mps) / rate_mps2, 0.0)

    def at(self, t_s: Reals) -> tuple[Reals, Reals]:
        """Distance and speed."""
        table = np.array([*self._stretches, (self.t_s, self.at_m, self.speed_mps, 0.0)])
        start_s, at_m, speed, accel = table[np.maximum(np.searchsorted(table[:, 0], t_s, side="right") - 1, 0)].T
        since_s = t_s - start_s
        return at_m + (speed + accel * since_s / 2) * since_s, speed + accel * since_s


def journey(plan: TrainPlan, boundary_m: float, envelope: Trains) -> Journey:
    """`boundary_m` is where this train meets the outer boundary; it is negative."""
    record = _record(Path(plan.speed_csv), plan.csv_from_s) if plan.speed_csv else []
    speed_mps = record[0][1] if record else (plan.speed_kmh or 0.0) / 3.6
    if plan.start_m is not None:
        result = Journey(plan.start_m, speed_mps)
    else:
        # It comes up to a point short of the boundary, so that its relays are still up when its driving begins.
        lead_m = min(max(speed_mps, 0) * plan.enters_s, 100.0) if speed_mps > 2 else 100.0
        lead_s = max(plan.enters_s - lead_m / speed_mps, 0) if speed_mps > 2 else plan.enters_s
        result = Journey(boundary_m - lead_m - speed_mps * lead_s, speed_mps)
        result.drive(lead_s, speed_mps)
    for (before_s, _), (after_s, to_mps) in pairwise(record):
        result.drive(after_s - before_s, to_mps)
    for index, step in enumerate(plan.plan):
        try:
            _take(result, step, envelope)
        except InputError as error:
            raise InputError(f"plan[{index}]: {error}") from error
    return result


def _record(path: Path, from_s: float) -> Sequence[tuple[float, float]]:
    rows = [row for row in read_speeds(path) if row[0] >= from_s]
    if not rows:
        raise InputError(f"csv_from_s: {path} ends before {from_s:g} s; lower it")
    return rows


def _take(result: Journey, step: Step, envelope: Trains) -> None:
    speed_mps = result.speed_mps
    if step.hold_s is not None:
        result.drive(step.hold_s, speed_mps)
    elif step.hold_to_m is not None:
        result.hold_to(step.hold_to_m)
    elif step.to_kmh is not None:
        result.drive(abs(step.to_kmh / 3.6 - speed_mps) / step.rate_mps2, step.to_kmh / 3.6)
    elif step.stop_at_m is not None:
        result.hold_to(step.stop_at_m - speed_mps * abs(speed_mps) / (2 * step.rate_mps2))
        result.drive(abs(speed_mps) / step.rate_mps2, 0.0)
    else:
        power = envelope.max_power_w_per_kg
        while result.speed_mps < envelope.max_speed_mps:
            to_mps = min(result.speed_mps + (_POWER_STEP_MPS if power else math.inf), envelope.max_speed_mps)
            accel = step.effort * min(envelope.max_accel_mps2, (power or math.inf) / max(to_mps, 0.1))
            result.drive((to_mps - result.speed_mps) / accel, to_mps)

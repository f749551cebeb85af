"""How hard a train may be driven."""

import math
from typing import NamedTuple

from controller.site.model import Trains

HARDEST_BRAKING_MPS2 = 2.0
"""A train that seems to stop faster than this is taken to have run on unseen."""


class Mark(NamedTuple):
    """A position and speed at a time."""

    forward_m: float
    speed_mps: float
    at_s: float


class Envelope(NamedTuple):
    speed_mps: float
    accel_mps2: float
    power_w_per_kg: float

    @classmethod
    def of(cls, trains: Trains) -> "Envelope":
        return cls(trains.max_speed_mps, trains.max_accel_mps2, trains.max_power_w_per_kg or math.inf)

    def accel_at(self, speed_mps: float) -> float:
        return min(self.accel_mps2, self.power_w_per_kg / max(speed_mps, 0.1))

    def run(self, speed_mps: float, seconds: float) -> tuple[float, float]:
        """Distance covered and speed reached flat out (R2). A train going the other way may stop at once."""
        speed, left_s, distance_m = max(speed_mps, 0.0), max(seconds, 0.0), 0.0
        power = self.power_w_per_kg
        grip_ends_mps = min(self.speed_mps, power / self.accel_mps2)
        if speed < grip_ends_mps:
            spent_s = min(left_s, (grip_ends_mps - speed) / self.accel_mps2)
            distance_m += (speed + self.accel_mps2 * spent_s / 2) * spent_s
            speed += self.accel_mps2 * spent_s
            left_s -= spent_s
        if left_s > 0 and speed < self.speed_mps and power < math.inf:
            spent_s = min(left_s, (self.speed_mps**2 - speed**2) / (2 * power))
            reached = math.sqrt(speed**2 + 2 * power * spent_s)
            distance_m += (reached**3 - speed**3) / (3 * power)
            speed = reached
            left_s -= spent_s
        return distance_m + speed * left_s, speed

    def reach(self, mark: Mark, t_s: float) -> Mark:
        distance_m, speed_mps = self.run(mark.speed_mps, t_s - mark.at_s)
        return Mark(mark.forward_m + distance_m, speed_mps, max(t_s, mark.at_s))

    def least_run_m(self, speed_mps: float, seconds: float) -> float:
        """The least progress possible: braking hardest, then reversing flat out."""
        braking_s = min(seconds, max(speed_mps, 0.0) / HARDEST_BRAKING_MPS2)
        forward_m = (speed_mps - HARDEST_BRAKING_MPS2 * braking_s / 2) * braking_s
        return forward_m - self.run(-speed_mps, seconds - braking_s)[0]

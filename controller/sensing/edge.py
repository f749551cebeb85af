"""Where to look for one end of a shunt in the next frame.

An edge works in its own coordinate, `facing` x position, so that forward is always positive.
"""

import math
from typing import NamedTuple

from controller.circuit.network import Shunt
from controller.sensing.inversion import Place
from controller.sensing.leak import Leak
from controller.sensing.odometer import Odometer
from controller.sensing.slip import OUTVOTING
from controller.vital.proof import MEMORY_S, SIGMAS, WALKING_MPS

COAST_S = 2.5
"""How long an edge is looked for where it should be, before it is searched for afresh."""
VAGUE_M = 10.0
"""A fix with more bias than this is too vague to overrule anything."""
_CONFIRMING_FIXES = 3
_UNKNOWN_SPEED_MPS = 40.0
_ACCEL_DENSITY = 1.0
_STEP_S = 2.0
"""For so long, an end is where its last speed puts it, to within a few metres."""
_SLOWED = 3.0
"""A leak hides at most so many times the speed that it leaves. One that hides more is a wire, and stops the head."""


class _Step(NamedTuple):
    """From where an end was due when another probe or a new search took over, to the mean of the fixes since."""

    t_s: float
    from_m: float
    speed_mps: float
    weight: float = 0.0
    back_m: float = 0.0


class Edge:
    """A Kalman filter on position and speed, lively enough to follow any driver."""

    def __init__(self, t_s: float, facing: int, place: Place, probe: int, odometer: Odometer, road_m: float) -> None:
        self.facing, self.at_s, self.lead_probe = facing, t_s, probe
        self.fixes, self.misses, self.contradictions = 1, 0, 0
        self.bias_m = place.bias_m
        _, self._coded_ohm, self._tonal_ohm = place.shunt
        self._x, self.speed_mps = place.shunt.at_m * facing, 0.0
        self._xx, self._xv, self._vv = place.scatter_m**2, 0.0, _UNKNOWN_SPEED_MPS**2
        self.odometer, self._leak, self._road_m = odometer, Leak(), road_m
        self._step: _Step | None = None
        self.short_of: int | None = None
        """The probe that led when it came in by the boundary, or was shown to be no mirror image."""
        self._unmirrored = 0
        self._furthest: tuple[float, float] | None = None
        """The time and place from which it has least room to have come on."""

    @property
    def confirmed(self) -> bool:
        return self.fixes >= _CONFIRMING_FIXES

    @property
    def settled(self) -> bool:
        """Its speed is known."""
        return self._vv < WALKING_MPS**2

    @property
    def inwards(self) -> int:
        """1 while it has the road ahead of it, and then -1."""
        return 1 if self._x < self._road_m else -1

    @property
    def draws_back(self) -> bool:
        """A head that seems to move away from the road."""
        return self.inwards > 0 and self.speed_mps < 0

    @property
    def sided(self) -> bool:
        """It is no mirror image. That it was short of one probe says nothing of a probe further out."""
        return self.short_of is not None and (self.lead_probe - self.short_of) * self.facing >= 0

    @property
    def slip_mps(self) -> float:
        """How much faster than its fixes it may come. A head that seems to stand earns no record, whatever leaks."""
        hidden_mps = min(self._leak.speed_mps, _SLOWED * max(self.speed_mps, 0.0)) if self.inwards > 0 else 0.0
        return self.odometer.slip_mps + hidden_mps

    def note_mirror(self, *, harmless: bool) -> bool:
        """Returns whether this fix is surely no mirror image. One wild reading can seem to rule that out."""
        self._unmirrored = self._unmirrored + 1 if harmless else 0
        sure = harmless and (self.sided or self._unmirrored >= OUTVOTING)
        if sure and not self.sided:
            self.short_of = self.lead_probe
        elif self.sided and self.settled and not sure:
            self.short_of = None
        return sure

    def note_leap(self, top_speed_mps: float, entered_m: float | None) -> float:
        """Returns how much further on it is than line speed can have brought it, from its entry or any fix."""
        error_m = SIGMAS * math.sqrt(self._xx)
        bounds_m = [self._x + error_m] + ([] if entered_m is None else [entered_m])
        if self._furthest:
            bounds_m.append(self._furthest[1] + top_speed_mps * (self.at_s - self._furthest[0]))
        self._furthest = self.at_s, min(bounds_m)
        return max(self._x - error_m - min(bounds_m), 0.0)

    def succeed(self, lost: "Edge", place: Place) -> None:
        """The same end was followed before. While nothing counted, a probe may have drifted."""
        old, new, since_s = lost.odometer.slip, self.odometer.slip, self.at_s - lost.at_s
        new.inherit(old)
        self.odometer.gain.inherit(lost.odometer.gain)
        self._furthest = lost._furthest
        self.short_of = lost.short_of if since_s < MEMORY_S and not self.sided else self.short_of
        if since_s < MEMORY_S and lost.speed_mps * self.inwards > 0:
            self._begin_step(self.at_s, lost.position_m(self.at_s) + old.speed_mps * since_s * self.inwards, lost)
            self._measure_step(self.at_s, place)

    def _begin_step(self, t_s: float, due_m: float, before: "Edge") -> None:
        self.odometer.slip.begin_step()
        self._step = _Step(t_s, due_m, before.speed_mps)

    def _measure_step(self, t_s: float, place: Place) -> None:
        """One noisy fix hides a step that the kernel, which averages many, would take for the truth."""
        if (step := self._step) is None or t_s - step.t_s > _STEP_S:
            return
        back_m = (step.from_m + step.speed_mps * (t_s - step.t_s) - place.shunt.at_m * self.facing) * self.inwards
        weight = step.weight + place.scatter_m**-2
        self._step = step._replace(weight=weight, back_m=back_m + (step.back_m - back_m) * step.weight / weight)
        self.odometer.slip.step_back(self._step.back_m, SIGMAS * math.sqrt(1 / weight + place.bias_m**2))

    def position_m(self, t_s: float) -> float:
        return self._x + self.speed_mps * (t_s - self.at_s)

    def scatter_m(self, t_s: float) -> float:
        dt = max(t_s - self.at_s, 0.0)
        return math.sqrt(self._xx + dt * (2 * self._xv + dt * (self._vv + dt * _ACCEL_DENSITY / 3)))

    def sigma_m(self, t_s: float) -> float:
        return math.hypot(self.scatter_m(t_s), self.bias_m)

    def shunt(self, forward_m: float) -> Shunt:
        return Shunt(forward_m * self.facing, self._coded_ohm, self._tonal_ohm)

    def follow(self, t_s: float, place: Place, probe: int) -> None:
        dt = max(t_s - self.at_s, 0.0)
        xx = self.scatter_m(t_s) ** 2 + self.bias_m**2 * (probe != self.lead_probe)
        xv, vv = self._xv + dt * (self._vv + dt * _ACCEL_DENSITY / 2), self._vv + dt * _ACCEL_DENSITY
        total, due_m = xx + place.scatter_m**2, self.position_m(t_s)
        error_m = place.shunt.at_m * self.facing - due_m
        if probe != self.lead_probe and self.settled:
            self._begin_step(t_s, due_m, self)
        if (probe - self.lead_probe) * self.facing < 0:
            self._unmirrored = 0  # What was shown of one probe's image says nothing of one further out.
        self._measure_step(t_s, place)
        if self.inwards > 0:
            self._leak.see(t_s, place, probe)
        self._x, self.speed_mps = due_m + xx / total * error_m, self.speed_mps + xv / total * error_m
        self._xx, self._xv, self._vv = xx * (1 - xx / total), xv * (1 - xx / total), vv - xv * xv / total
        if not math.isfinite(self._x + self.speed_mps + self._xx):
            raise FloatingPointError("the edge is not finite")
        self._coded_ohm += (place.shunt.coded_ohm - self._coded_ohm) * 0.2
        self._tonal_ohm += (place.shunt.tonal_ohm - self._tonal_ohm) * 0.2
        self.bias_m += (place.bias_m - self.bias_m) * 0.3
        self.at_s, self.lead_probe, self.fixes, self.misses = self.at_s + dt, probe, self.fixes + 1, 0

"""How far a head can have come while only one probe measured it.

No other probe objects if that one's gain drifts, and none takes over to put the place right. So the place is reckoned
from where the head came in: by the odometer while its slip is measured, and flat out whenever it is not.
"""

from collections.abc import Set

from controller.circuit.layout import Layout
from controller.sensing.geometry import TOGETHER_M, Geometry
from controller.sensing.odometer import HEARD_S
from controller.sensing.slip import Pace, Slip
from controller.vital.plan import Envelope, Mark, Plan
from controller.vital.proof import MEMORY_S, Fix
from controller.vital.track import OUTAGE_S


class Reckoning:
    """For the ends that face the road in one circuit. Positions grow the way they face."""

    def __init__(
        self, geometry: Geometry, envelope: Envelope, facing: int, entry_m: float, last: tuple[float, int]
    ) -> None:
        """`last` is the place and number of the circuit's last probe."""
        self._envelope, self._entry_m, (self._probe_m, self._probe) = envelope, entry_m, last
        self._section = geometry.sections_in(*sorted((entry_m * facing, (entry_m + 1) * facing)))[0]
        self._road_m, self._overlap_m = geometry.road_edge_m(facing), geometry.overlap_m
        self._drop_s = geometry.drop_s
        self._up_s: float | None = None
        self._known: Mark | None = None
        """The furthest and fastest that the end was, when it came in or its slip was last measured."""
        self._by: Slip | None = None
        """What measured that."""
        self._lost_m = 0.0

    def scan(self, t_s: float, down: Set[int]) -> None:
        """A head's place is known if the circuit's first relay is seen to drop for it."""
        if self._section in down and self._up_s is not None and t_s - self._up_s <= OUTAGE_S:
            self._known, self._by = Mark(self._entry_m, self._envelope.speed_mps, self._up_s), None
        self._up_s = None if self._section in down else t_s

    def reckoned(self, fix: Fix, slip: Slip, *, draws_back: bool) -> Fix:
        """With all the ground that the end may owe. With its slip unmeasured it can retreat, but earns no record."""
        at_m, pace = fix.at_m * fix.facing, slip.pace
        if fix.source != self._probe or self._probe_m - at_m < TOGETHER_M:
            # Another probe checks this fix, or it is too near for a gain to move it far.
            speed_mps = pace.most_mps if pace and fix.t_s - pace.t_s < HEARD_S else self._envelope.speed_mps
            self._known, self._by, self._lost_m = Mark(at_m + fix.slip_m, speed_mps, fix.t_s), slip, fix.slip_m
            return fix
        if self._by is None and at_m - fix.error_m > self._furthest_m(fix.t_s) + self._overlap_m:
            self._known = None  # It did not come in just then.
        if self._known and pace and pace.t_s > self._known.t_s:
            self._advance(self._known, pace, slip)
        if self._is_counted(fix.t_s, slip):
            return fix._replace(slip_m=max(fix.slip_m, self._lost_m))
        owed_m = 0.0 if self._has_just_entered(fix.t_s) else self._furthest_m(fix.t_s) - at_m
        return fix._replace(slip_m=max(fix.slip_m, owed_m), unsure_s=fix.unsure_s if draws_back else MEMORY_S)

    def _advance(self, known: Mark, pace: Pace, slip: Slip) -> None:
        if self._has_just_entered(pace.t_s):
            # The gain may have stepped before the count began, so the head's place is checked against its entry too.
            since_s, most_mps = pace.t_s - known.t_s, min(pace.most_mps, known.speed_mps)
            come_m = known.at_m + most_mps * (since_s + self._drop_s)
            lost_m = max((max(pace.slip_mps, 0.0) + pace.sigma_mps) * since_s, come_m - pace.at_m)
        elif self._is_counted(pace.t_s, slip):
            lost_m = self._lost_m + pace.slip_mps * (pace.t_s - known.t_s)
        else:
            lost_m = self._furthest_m(pace.t_s) - pace.at_m
        self._lost_m, self._by = max(lost_m, 0.0), slip
        self._known = Mark(pace.at_m + self._lost_m, min(pace.most_mps, self._envelope.speed_mps), pace.t_s)

    def _furthest_m(self, t_s: float) -> float:
        return self._envelope.run_on(self._known, t_s).at_m if self._known else self._road_m

    def _is_counted(self, t_s: float, slip: Slip) -> bool:
        return self._known is not None and self._by is slip and t_s - self._known.t_s < HEARD_S

    def _has_just_entered(self, t_s: float) -> bool:
        """The first measurement of its slip can still reach back to its entry."""
        return self._known is not None and self._by is None and t_s - self._known.t_s < MEMORY_S


Reckonings = dict[tuple[int, int], Reckoning]
"""By probe and facing."""


def reckonings(plan: Plan, layout: Layout, geometry: Geometry) -> Reckonings:
    """One for each circuit whose last probe must measure a head short of the road."""
    found: Reckonings = {}
    for facing in (-1, 1):
        for reach_m in set(layout.probe_reach_m):
            own = sorted(
                (at_m * facing, k) for k, at_m in enumerate(layout.probe_m) if layout.probe_reach_m[k] == reach_m
            )
            entry_m = max(reach_m[facing < 0] * facing, -geometry.boundary_m(-facing))
            if max([entry_m, *(at_m for at_m, _ in own[:-1])]) < min(geometry.road_edge_m(facing), own[-1][0]):
                reckoning = Reckoning(geometry, plan.inward[facing < 0], facing, entry_m, own[-1])
                found |= {(probe, facing): reckoning for _, probe in own}
    return found

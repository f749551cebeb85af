"""One probe cannot tell which side of it a shunt is on. A train that has passed it reads as its mirror image."""

from collections.abc import Sequence

from controller.sensing.calibration import Calibration
from controller.sensing.fitting import Obstacle
from controller.sensing.geometry import CLEARANCE_M, SIGHT_M, TOGETHER_M, Geometry
from controller.sensing.inversion import Inverter, Place, Sample

_OVERSEES_M = 0.75 * SIGHT_M
"""A next probe that is further on than this can learn a train that has passed the first as track."""


class Mirror:
    """The place as far beyond the leading probe as an end seems short of it. Positions grow the way the end faces."""

    def __init__(
        self,
        calibration: Calibration,
        geometry: Geometry,
        facing: int,
        place: Place,
        probes: Sequence[tuple[float, int]],
        next_samples: Sequence[Sample],
        other: Obstacle | None,
    ) -> None:
        """`probes` are the one or two ahead of the end, and `next_samples` are the second's readings."""
        self._geometry, self._facing, self._shunt = geometry, facing, place.shunt
        (self._probe_m, probe), self._next_m = probes[0], probes[-1][0]
        self._next = Inverter(calibration, facing, next_samples, other) if next_samples else None
        self._at_m = 2 * self._probe_m - place.shunt.at_m * facing
        joint_m = calibration.layout.probe_reach_m[probe][facing > 0] * facing
        self._in_reach = self._at_m <= joint_m + CLEARANCE_M

    def has_room(self, section: int) -> bool:
        """Whether neither a joint nor the relays keep a train from there, if `section` is the foremost that is down."""
        return self._in_reach and self._probe_m < self._geometry.exit_m(section, self._facing)

    def is_refused(self) -> bool:
        return self._is_refused_at(self._at_m)

    def _is_refused_at(self, at_m: float) -> bool:
        """The next probe must bear out the place too. It refuses a mirrored tail merely for the train ahead of that."""
        mirrored = self._shunt._replace(at_m=min(at_m, self._next_m - CLEARANCE_M) * self._facing)
        return self._next is not None and self._next.rules_out(mirrored) and not self._next.rules_out(self._shunt)

    def is_harmless(self) -> bool:
        """Whether no train can be there with the road still ahead of it, even if a relay or a joint has failed."""
        # The line differs on a probe's two sides, so a train far beyond it can read much further off than it is.
        least_m = min(self._at_m, self._probe_m + TOGETHER_M)
        if -self._geometry.road_edge_m(-self._facing) < least_m:
            return True
        # A probe that stands beside the first is passed with it, and shows the same image.
        return TOGETHER_M < self._next_m - self._probe_m <= _OVERSEES_M and self._is_refused_at(least_m)

"""By how much the fixes of an end fall behind the odometer's count, going towards the road.

A probe whose gain drifts can make a train seem slower and further off than it is, for as long as it takes the
calibration to blame that probe. The kernel adds what is found here to the marks that rest on that end.
"""

import math
from collections import deque
from statistics import median
from typing import NamedTuple

from controller.vital.proof import AGREES_MPS, FLICKER_S, MEMORY_S, WALKING_MPS

OUTVOTING = 3
"""So many readings outvote a wild one."""
_SHOWS_S = 3.0
"""The slope's span, for a scatter of 1 m. The kernel takes speed over about as long, and both grow with the scatter."""
_NOISE_SIGMAS = 1.5
"""What stands out by more than this counts twice. The count is noisier than the fixes, it answers later, and a
probe that is wrong misleads the calibration that gives it its scale."""
_UNSEEN_MPS = 1.0
"""A slope that is lost in noise proves nothing, so its error is added, up to this. A larger one comes of a gap in
the count, and is over before a drift can do much."""
_FORGIVEN_MPS = 1.0
"""Lost ground is made up no faster than this, since a short count is too noisy to show it."""


class Pace(NamedTuple):
    """One measurement of the slip, good to `AGREES_MPS`."""

    t_s: float
    at_m: float
    """Where the fixes had the end."""
    slip_mps: float
    sigma_mps: float
    most_mps: float
    """The speed that the end then had at most, slip included."""


class Slip:
    def __init__(self, t_s: float) -> None:
        self.speed_mps = self.behind_m = self._stepped_m = self._most_mps = 0.0
        self.pace: Pace | None = None
        self._crept_m: dict[int | None, float] = {}
        self._probe: int | None = None
        self._seen_s, self._at_m, self._inward_mps, self._lately_mps = t_s, 0.0, 0.0, 0.0
        self._known_s: float | None = None
        """When it last had readings enough to show a slip at walking pace."""
        self._large_s: float | None = None
        self._latest = deque[tuple[float, float]](maxlen=OUTVOTING)
        self._stretches = deque[deque[tuple[float, float, float]]]()
        """Time, slip and weight. Each has an offset of its own."""
        self._noted_s: float | None = None

    def see(self, t_s: float, at_m: float, inward_mps: float, probe: int | None) -> None:
        """The end's place and speed by its fixes, and the probe that leads, if that gave a reading."""
        self._lately_mps += (inward_mps - self._lately_mps) * (1 - math.exp((self._seen_s - t_s) / _SHOWS_S))
        self._seen_s, self._at_m, self._inward_mps = t_s, at_m, inward_mps
        self._probe = self._probe if probe is None else probe

    @property
    def crept_m(self) -> float:
        """Ground that the leading probe may have lost too slowly to stand out. Time does not make it good."""
        return self._crept_m.get(self._probe, 0.0)

    def inherit(self, earlier: "Slip") -> None:
        """What the same end had lost under an earlier count stays lost."""
        self.behind_m, self._crept_m, self._probe = earlier.behind_m, dict(earlier._crept_m), earlier._probe

    @property
    def bound_mps(self) -> float | None:
        """With its error. None unless fresh readings show it small, and for longer than a lucky spell of noise.

        A slip takes time to show. Until then, an end that has just seemed to slow may be held back by a drift.
        """
        fresh = self._known_s is not None and self._seen_s - self._known_s < FLICKER_S / 4
        small = self._large_s is None or self._seen_s - self._large_s > _SHOWS_S
        return max(self._most_mps, self._lately_mps - self._inward_mps) if fresh and small else None

    def begin(self) -> None:
        """The count starts again, from a place of its own."""
        self._latest.clear()

    def begin_step(self) -> None:
        """Another probe, or a new search, takes over. No count spans the step that this may make."""
        self._stepped_m = 0.0

    def step_back(self, back_m: float, error_m: float) -> None:
        """The end is so far behind where it was due. This replaces any earlier figure for the same step."""
        before_m = self.behind_m - self._stepped_m
        self.behind_m = max(before_m + back_m - min(max(back_m, -error_m), error_m), 0.0)
        self._stepped_m = self.behind_m - before_m

    def note(self, t_s: float, slip_m: float, variance: float, scatter_m: float, excused_mps: float) -> None:
        """`slip_m` is the count less the fix, and `scatter_m` is the fix's. The count may be out by `excused_mps`."""
        if not self._latest and (not self._stretches or self._stretches[-1]):
            self._stretches.append(deque())
        self._latest.append((t_s, slip_m))
        if len(self._latest) < OUTVOTING:
            return
        self._stretches[-1].append((self._latest[1][0], median(m for _, m in self._latest), 1 / variance))
        self._forget(t_s - min(_SHOWS_S * max(scatter_m, 1.0) ** 0.4, MEMORY_S))
        if (slope := self._slope()) is None:
            return
        slip_mps, sigma_mps, since_s = slope[0] - excused_mps, slope[1], t_s - (self._noted_s or t_s)
        self._known_s = t_s if sigma_mps < WALKING_MPS else self._known_s
        evident_mps = slip_mps - _NOISE_SIGMAS * sigma_mps
        margin_mps = max(evident_mps, 0.0)
        self.speed_mps, self._noted_s = max(slip_mps, 0.0) + margin_mps, t_s
        self._most_mps = max(slip_mps + min(sigma_mps, _UNSEEN_MPS), 0.0) + margin_mps
        self._large_s = t_s if self._most_mps > AGREES_MPS else self._large_s
        if sigma_mps < AGREES_MPS:
            self._crept_m[self._probe] = max(self.crept_m + slip_mps * min(since_s, _SHOWS_S), 0.0)
            most_mps = max(self._inward_mps, self._lately_mps) + self.speed_mps + sigma_mps
            self.pace = Pace(t_s, self._at_m, slip_mps, sigma_mps, most_mps)
        # Only what stands out from the noise is added up, or that would grow without end.
        self.behind_m = max(self.behind_m + max(evident_mps + margin_mps, -_FORGIVEN_MPS) * since_s, 0.0)

    def _forget(self, before_s: float) -> None:
        while len(self._stretches) > 1 and not (self._stretches[0] and self._stretches[0][-1][0] >= before_s):
            self._stretches.popleft()
        while (oldest := self._stretches[0]) and oldest[0][0] < before_s:
            oldest.popleft()

    def _slope(self) -> tuple[float, float] | None:
        """One slope through all stretches, and its standard deviation."""
        tt = tx = 0.0
        for points in filter(None, self._stretches):
            mean_s = sum(t_s * weight for t_s, _, weight in points) / sum(weight for _, _, weight in points)
            for t_s, slip_m, weight in points:
                tt, tx = tt + weight * (t_s - mean_s) ** 2, tx + weight * (t_s - mean_s) * (slip_m - points[0][1])
        return (tx / tt, 1 / math.sqrt(tt)) if tt > 1e-9 else None

"""One track of the kernel in virtual time, with relays set by hand or by a train.

section   0      1      2      3      4      5      6      7      8
from    -1215   -915   -615   -315   -15     15    315    615    915 to 1215 m; the road is in section 4
"""

from controller.vital.decision import Kernel
from controller.vital.plan import Envelope, Plan
from controller.vital.proof import Fix
from controller.vital.table import UNSEEN
from controller.vital.track import Track

STEP_S = 0.125
ENVELOPE = Envelope(speed_mps=30, accel_mps2=0.5)
PLAN = Plan(
    bounds_m=(-1215, -915, -615, -315, -15, 15, 315, 615, 915, 1215),
    road_m=(-5, 5),
    sides=(-1, -1, -1, -1, 0, 1, 1, 1, 1),
    road=frozenset({4}),
    envelope=ENVELOPE,
    inward=(ENVELOPE, ENVELOPE),
    minimum_s=20,
    backstop_s=0,
    delay_s=0.5,
    drop_s=0.25,
    pick_up_s=1,
    zone_m=10,
)
TO_THE_ROAD = "0 01 1 12 2 23 3 34"
ACROSS = f"{TO_THE_ROAD} 345 45 5"
RIGHT_THROUGH = f"{ACROSS} 56 6 67 7 78 8 -"


def scans(story):
    """In "0 01 -", relay 0 is down, then 0 and 1, then none."""
    return [sections(word) for word in story.split()]


def sections(word):
    return {int(digit) for digit in word if digit != "-"}


def scan(track, t_s, down, shunted=frozenset(), empty=frozenset(), late_s=0):
    """The probes date an entry `late_s` before this scan, or not at all if that is None."""
    track.scan(t_s, down, shunted, empty, {} if late_s is None else dict.fromkeys((-1, 1), t_s - late_s))


def fix(t_s, at_m, facing=1, scatter_m=0.5, bias_m=1.0, source=0):
    return Fix(t_s, at_m, facing, scatter_m, bias_m, source)


def both_ends(t_s, low_m, high_m):
    return [fix(t_s, high_m, 1), fix(t_s, low_m, -1)]


def high_end(t_s, _low_m, high_m):
    return [fix(t_s, high_m, 1)]


def low_end(t_s, low_m, _high_m):
    return [fix(t_s, low_m, -1)]


def no_probes(*_):
    return []


class Bench:
    """The train lies between `high_m - length_m` and `high_m`, and starts just outside the low boundary."""

    def __init__(self, length_m=100, late_s=0, **changes):
        self.track = Track(PLAN._replace(**changes), 0)
        self.kernel = Kernel({"1": self.track})
        self.now_s, self.high_m, self.length_m = 0.0, -1216.0, length_m
        self.late_s, self.warned_s = late_s, None
        """How long before a drop the probes saw its train come, and since when the warning has been on."""
        scan(self.track, 0, set())

    @property
    def reason(self):
        reason = self.kernel.reason(self.now_s)
        return reason and reason.removeprefix("track 1: ")

    @property
    def states(self):
        return sorted((run.first, run.state.value) for run in self.track.runs)

    @property
    def mark(self):
        (run,) = (run for run in self.track.runs if run.state not in UNSEEN)
        return self.track.mark(self.now_s, run)

    def relays(self, story, each_s=1.0, shunted="-", empty="-"):
        for down in scans(story):
            for _ in range(round(each_s / 0.5)):
                self.now_s += 0.5
                scan(self.track, self.now_s, down, sections(shunted), sections(empty), self.late_s)
        return self

    def step(self, speed_mps, probes=both_ends):
        self.now_s += STEP_S
        self.high_m += speed_mps * STEP_S
        low_m, bounds_m = self.high_m - self.length_m, PLAN.bounds_m
        down = {k for k in range(9) if low_m < bounds_m[k + 1] and bounds_m[k] < self.high_m}
        scan(self.track, self.now_s, down, late_s=self.late_s)
        for found in probes(self.now_s, low_m, self.high_m):
            self.track.take(found)
        self.warned_s = (self.warned_s or self.now_s) if self.reason else None

    def drive(self, speed_mps, to_m, probes=both_ends):
        while (to_m - self.high_m) * speed_mps > 0:
            self.step(speed_mps, probes)
        return self

    def stand(self, for_s, probes=both_ends):
        for _ in range(round(for_s / STEP_S)):
            self.step(0, probes)
        return self

    def brake(self, speed_mps, probes=both_ends):
        """To a stand, at 1 m/s²."""
        for step in range(round(speed_mps / STEP_S)):
            self.step(speed_mps - step * STEP_S, probes)
        return self

    def warning_s(self, speed_mps, probes=both_ends):
        """What the train gets if it runs on to the road."""
        self.drive(speed_mps, PLAN.road_m[0], probes)
        return self.now_s - self.warned_s

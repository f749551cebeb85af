"""A train is two ends, and what is known of its passage."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from controller.core.end import End
from controller.core.envelope import Envelope, Mark
from controller.core.motion import SIGMAS

_TORN_MPS = 2.0


class Arrival(NamedTuple):
    at_s: float
    speed_mps: float | None = None
    shunt_ohm: float | None = None


@dataclass(eq=False)
class Train:
    id: int
    low: End
    high: End
    envelope: Envelope
    born_s: float
    side: int
    """Which side of the road it is on or came from: -1, 1, or 0 if it was first seen on the road."""
    entered_by: int = 0
    """The side whose outer boundary it came in by, if it did."""
    held: set[int] = field(default_factory=set)
    """The sections whose dropped relays it explains."""
    visited: set[int] = field(default_factory=set)
    last_held: set[int] = field(default_factory=set)
    held_changed_s: float = -math.inf
    confirmed: bool = True
    """False for a shunt that only the probes have seen, until several fixes agree."""
    measured_s: float = -math.inf
    """When the end nearer the road was last measured."""
    watched_s: float = -math.inf
    """When it was last measured well enough to show whether it is moving back."""
    ever_shunted: bool = False
    """Whether any probe has shown it."""
    empty_since_s: float | None = None
    """Since when the probes have shown its sections to be empty."""
    empty_s: float = -math.inf
    shunt_frames: int = 0
    least_length_m: float | None = None
    tail_agreed_s: float = -math.inf
    """When its tail last gave no cause to doubt that its head stands."""
    beyond_since_s: float | None = None
    passed: bool = False
    leaving: bool = False
    progress_s: float = -math.inf
    """When its relays last showed it drawing away from the road."""
    warned: bool = False
    """R8: the warning has come on for it, and holds."""
    needed_s: float = -math.inf
    """When R2 or R3 last called for it."""
    excess: float = 0.0
    """Seconds of evidence that it is driven beyond the envelope."""
    within_fixed_s: float | None = None
    preempting: bool = False
    arrival: Arrival | None = None
    sensed: Mark | None = None
    """Its head as a pair of point sensors last timed it. It is only ever shown."""
    lost_s: float | None = None
    release_s: float = math.inf
    hemmed_by: "dict[Train, int]" = field(default_factory=dict)
    """The other trains when it was lost, and the side of it on which each lay."""
    recognised: bool = False
    heir_of: "Train | None" = None
    """The lost train that this one seems to be."""

    def end(self, facing: int) -> End:
        return self.high if facing > 0 else self.low

    @property
    def near(self) -> End:
        """The end that leads towards the road."""
        return self.end(-self.side)

    @property
    def torn(self) -> bool:
        """Its two ends are measured to move differently, so one of them is not its true end."""
        low, high = self.low.measured, self.high.measured
        if not (low and high):
            return False
        doubt_mps = SIGMAS * math.hypot(low.speed_sigma_mps, high.speed_sigma_mps)
        return abs(low.estimate.v + high.estimate.v) > doubt_mps + _TORN_MPS

    @property
    def contradicted(self) -> bool:
        """R7: relays say that it is there, and healthy probes say that nothing is."""
        return self.empty_since_s is not None and not self.ever_shunted

    def extent_m(self, t_s: float) -> tuple[float, float]:
        """All the track that it could be on."""
        return -self.low.reach(t_s, self.envelope).forward_m, self.high.reach(t_s, self.envelope).forward_m

"""The sequence of lights, bell and barriers, as a table."""

from collections.abc import Mapping
from enum import Enum
from typing import Literal, NamedTuple


class Phase(Enum):
    OPEN, FLASHING, CLOSED, RAISING = range(4)


class Event(Enum):
    WARN, CLEAR, TIMEOUT = range(3)


class Aspect(NamedTuple):
    lights: Literal["flashing", "off"]
    bell: bool
    barriers: Literal["down", "up"]


ASPECTS: Mapping[Phase, Aspect] = {
    Phase.OPEN: Aspect("off", bell=False, barriers="up"),
    Phase.FLASHING: Aspect("flashing", bell=True, barriers="up"),
    Phase.CLOSED: Aspect("flashing", bell=True, barriers="down"),
    Phase.RAISING: Aspect("flashing", bell=False, barriers="up"),
}

TRANSITIONS: Mapping[tuple[Phase, Event], Phase] = {
    (Phase.OPEN, Event.WARN): Phase.FLASHING,
    (Phase.FLASHING, Event.TIMEOUT): Phase.CLOSED,
    (Phase.FLASHING, Event.CLEAR): Phase.RAISING,
    (Phase.CLOSED, Event.CLEAR): Phase.RAISING,
    # Traffic may have moved off under the rising barriers, so it gets the whole delay again.
    (Phase.RAISING, Event.WARN): Phase.FLASHING,
    (Phase.RAISING, Event.TIMEOUT): Phase.OPEN,
}


class Sequence:
    """Starts closed (R1): a restart must not raise barriers that are down for a train."""

    def __init__(self, delay_s: float, raise_s: float) -> None:
        self._durations_s = {Phase.FLASHING: delay_s, Phase.RAISING: raise_s}
        self.phase = Phase.CLOSED
        self.due_s: float | None = None

    def step(self, now_s: float, *, warning: bool) -> Aspect:
        self._fire(now_s, Event.WARN if warning else Event.CLEAR)
        if self.due_s is not None and now_s >= self.due_s:
            self._fire(now_s, Event.TIMEOUT)
        return ASPECTS[self.phase]

    def _fire(self, now_s: float, event: Event) -> None:
        if (self.phase, event) in TRANSITIONS:
            self.phase = TRANSITIONS[self.phase, event]
            self.due_s = now_s + self._durations_s[self.phase] if self.phase in self._durations_s else None

"""The sequence of lights, bell and barriers."""

from typing import Literal, NamedTuple


class Aspect(NamedTuple):
    lights: Literal["flashing", "off"]
    bell: bool
    barriers: Literal["down", "up"]


FLASHING = Aspect("flashing", bell=True, barriers="up")
CLOSED = Aspect("flashing", bell=True, barriers="down")
RAISING = Aspect("flashing", bell=False, barriers="up")
OPEN = Aspect("off", bell=False, barriers="up")


class Sequence:  # Starts closed (R1): a restart must not raise barriers that are down for a train.
    def __init__(self, delay_s: float, raise_s: float) -> None:
        self._takes_s, self.aspect = {FLASHING: delay_s, RAISING: raise_s}, CLOSED
        self.due_s: float | None = None

    def step(self, now_s: float, *, warning: bool) -> Aspect:
        """Traffic may have moved off under rising barriers, so a warning then gives it the whole delay again."""
        first, then = (FLASHING, CLOSED) if warning else (RAISING, OPEN)
        if self.aspect not in (first, then):
            self.aspect, self.due_s = first, now_s + self._takes_s[first]
        if self.due_s is not None and now_s >= self.due_s:
            self.aspect, self.due_s = then, None
        return self.aspect

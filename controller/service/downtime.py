"""How long the service was down, at least. Too high a figure would excuse a train that cannot have left (R6)."""

import time
from typing import Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError

_ABSURD_S = 30 * 86_400.0
"""Any longer is more likely a clock that has been set since."""


class Stamp(BaseModel):
    """When the state was saved."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    unix_s: float
    uptime_s: float
    """By the computer's own clock, which nobody sets, and which starts again when the computer does."""
    next_in_s: float | None = Field(ge=0)
    """The longest that the service can have run on without saving again, if that is known."""

    @classmethod
    def now(cls, next_in_s: float | None = None) -> Self:
        return cls(unix_s=round(time.time(), 3), uptime_s=round(time.monotonic(), 3), next_in_s=next_in_s)


class _Stamped(BaseModel):
    saved: Stamp


def stamp_in(state: bytes) -> Stamp | None:
    try:
        return _Stamped.model_validate_json(state).saved
    except ValidationError:
        return None


def least_down_s(saved: Stamp | None, now: Stamp) -> float:
    if saved is None or saved.next_in_s is None:
        return 0.0
    passed_s = now.unix_s - saved.unix_s
    if passed_s > _ABSURD_S:
        return 0.0
    if now.uptime_s >= saved.uptime_s:
        # This is exact if the computer has run on, and too little if it has not, whatever befell the wall clock.
        passed_s = min(passed_s, now.uptime_s - saved.uptime_s)
    return round(max(passed_s - saved.next_in_s, 0.0), 3)

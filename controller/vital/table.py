"""The occupancy table: what a section's state becomes at each event. docs/safety.md is generated from it."""

from enum import Enum, StrEnum


class State(StrEnum):
    CLEAR = "clear"
    FOUND = "found"
    STRAY = "stray"
    APPROACHING = "approaching"
    TRAILING = "trailing"
    RETREATING = "retreating"
    LEAVING = "leaving"
    MISSING = "missing"
    FADING = "fading"
    EXCUSED = "excused"


class Event(Enum):
    INWARD = "the next relay towards the road drops, or the probes show it coming"
    OUTWARD = "the next relay outwards drops, and is not the outermost"
    JOIN = "it joins another run"
    CROSS = "the road's relay picks up behind it, after an unbroken sequence from the other side"
    OVERRUN = "the same train shows two sections further on"
    DRAW_AWAY = "the probes prove that it draws away"
    UNWATCHED = "an outage ends, it has gone unmeasured for too long, or its outermost relay picks up first"
    VANISH = "its last relay picks up"
    FOLLOW = "its last relay picks up, and its train is two sections further on"
    FADE = "its last relay picks up, and the probes never saw anything there"
    EXIT = "its last relay picks up, and is the outermost"
    TURN_OFF = "its last relay picks up, and it can have taken a siding there"


_S = State
UNSEEN = frozenset({_S.MISSING, _S.FADING, _S.EXCUSED})
_UNMOVED = (_S.FOUND, _S.STRAY, _S.TRAILING)
_INBOUND = (*_UNMOVED, _S.APPROACHING)
OUTBOUND = (_S.RETREATING, _S.LEAVING)
_LOST = dict.fromkeys(_INBOUND + OUTBOUND, _S.MISSING)

TABLE: dict[Event, dict[State, State]] = {  # A state that is not listed stays as it is.
    Event.INWARD: dict.fromkeys(_UNMOVED + OUTBOUND, _S.APPROACHING),
    Event.OUTWARD: dict.fromkeys(_INBOUND, _S.RETREATING),
    Event.JOIN: dict.fromkeys(_UNMOVED, _S.APPROACHING) | {_S.LEAVING: _S.RETREATING},
    Event.CROSS: {_S.APPROACHING: _S.LEAVING},
    Event.OVERRUN: dict.fromkeys((_S.FOUND, _S.STRAY, _S.APPROACHING, *OUTBOUND), _S.TRAILING),
    Event.DRAW_AWAY: dict.fromkeys(_INBOUND, _S.RETREATING),
    Event.UNWATCHED: {_S.LEAVING: _S.RETREATING},
    Event.VANISH: _LOST,
    Event.FOLLOW: _LOST | {_S.TRAILING: _S.CLEAR},
    Event.FADE: _LOST | dict.fromkeys(_UNMOVED, _S.FADING),
    Event.EXIT: _LOST | dict.fromkeys((_S.FOUND, *OUTBOUND), _S.CLEAR),
    Event.TURN_OFF: dict.fromkeys(_INBOUND, _S.FADING) | dict.fromkeys(OUTBOUND, _S.CLEAR),
}

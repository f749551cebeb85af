"""The track relays of one track, and the faults that show in their own behaviour."""

import math
from collections import deque

from controller.faults import Fault, Finding
from controller.site.model import Relays, Track

_CHATTER_DROPS = 4
_CHATTER_WINDOW_S = 10.0
_CHATTER_QUIET_S = 5.0
_CONTACTS_S = 2.0
_OVERDUE_S = 1.5


class RelayBank:
    """Sections are known by their index along the track."""

    def __init__(self, track: Track, timing: Relays) -> None:
        count = len(track.sections)
        self._ids = [section.id for section in track.sections]
        self._timing = timing
        self.down: set[int] = set()
        self.stuck_up: set[int] = set()
        self.up_s = [-math.inf] * count
        self.down_s = [-math.inf] * count
        """When each was last seen up, and down."""
        self._states = ["1"] * count
        self._drops_s = [deque[float](maxlen=_CHATTER_DROPS) for _ in range(count)]
        self._chatter_s: dict[int, float] = {}
        self._disagree_s: dict[int, float] = {}
        self._due_s: dict[int, float] = {}
        self._now_s = -math.inf

    def read(self, t_s: float, section: int, state: str) -> None:
        self._now_s = t_s
        if state != self._states[section]:
            self._change(t_s, section, state)
        if section in self._chatter_s and t_s - self._chatter_s[section] > _CHATTER_QUIET_S:
            del self._chatter_s[section]
        if state != "1" or section in self._chatter_s:
            self.down.add(section)
            self.down_s[section] = t_s
            self.stuck_up.discard(section)
            self._due_s.pop(section, None)
            return
        self.down.discard(section)
        self.up_s[section] = t_s
        if t_s > self._due_s.get(section, math.inf):
            self.stuck_up.add(section)
            del self._due_s[section]

    def _change(self, t_s: float, section: int, state: str) -> None:
        drops_s = self._drops_s[section]
        if self._states[section] == "1":
            drops_s.append(t_s)
        if section in self._chatter_s or (len(drops_s) == _CHATTER_DROPS and t_s - drops_s[0] < _CHATTER_WINDOW_S):
            self._chatter_s[section] = t_s
        if state == "?":
            self._disagree_s[section] = t_s
        else:
            self._disagree_s.pop(section, None)
        self._states[section] = state

    def expect_drop(self, t_s: float, section: int) -> None:
        """A train is in this section, so its relay is stuck unless it drops soon."""
        self._due_s.setdefault(section, t_s + self._timing.drop_s + _OVERDUE_S)

    def findings(self) -> list[Finding]:
        found = [Finding(Fault.RELAY_STUCK_UP, self._ids[section]) for section in self.stuck_up]
        found += [Finding(Fault.RELAY_CHATTER, self._ids[section]) for section in self._chatter_s]
        for section, since_s in self._disagree_s.items():
            if self._now_s - since_s > _CONTACTS_S:
                found.append(Finding(Fault.RELAY_CONTACTS, self._ids[section]))
        return found

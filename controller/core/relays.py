"""The track relays of one track, and the faults that show in their own behaviour."""

from collections import deque
from collections.abc import Set

from controller.faults import Fault, Finding
from controller.site.model import Relays, Track
from controller.site.rules import SILENCE_S

_CHATTER_DROPS = 4
_CHATTER_WINDOW_S = 10.0
_CHATTER_QUIET_S = 5.0
_CONTACTS_S = 2.0
_OVERDUE_S = 1.5
_JUST_WORKED_S = 30.0


class RelayBank:
    """Sections are known by their index along the track."""

    def __init__(self, track: Track, timing: Relays) -> None:
        self._ids = [section.id for section in track.sections]
        self._timing = timing
        self.down: frozenset[int] = frozenset()
        self._stuck_up: set[int] = set()
        self._states = ["1"] * len(self._ids)
        self._drops_s = [deque[float](maxlen=_CHATTER_DROPS) for _ in self._ids]
        self._down_s: dict[int, float] = {}
        """When each was last seen down."""
        self._chatter_s: dict[int, float] = {}
        self._disagree_s: dict[int, float] = {}
        self._due_s: dict[int, float] = {}
        self._read_s: dict[int, float] = {}
        self._now_s = self._clear_s = self._resumed_s = 0.0

    def read(self, t_s: float, section: int, state: str) -> None:
        if t_s - self._read_s.get(section, t_s) > SILENCE_S:
            # Any relay may have dropped and picked up again while nobody listened.
            self._resumed_s = t_s
            self._due_s.clear()
        self._now_s = self._read_s[section] = t_s
        if state != self._states[section]:
            self._change(t_s, section, state)
        if section in self._chatter_s and t_s - self._chatter_s[section] > _CHATTER_QUIET_S:
            del self._chatter_s[section]
        if state != "1" or section in self._chatter_s:
            self.down, self._down_s[section] = self.down | {section}, t_s
            self._stuck_up.discard(section)
            self._due_s.pop(section, None)
            return
        if section in self.down:
            self.down -= {section}
            self._blame_skipped(section)
        if t_s > self._due_s.get(section, t_s):
            self._stuck_up.add(section)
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

    def _blame_skipped(self, section: int) -> None:
        """A train has left this section. If it has reached the next but one, the relay between owes a drop."""
        since_s = self._drops_s[section][-1]
        for way in (-1, 1):
            skipped, reached = section + way, section + 2 * way
            came = section - way not in self.down and self._down_s.get(section - way, since_s - 1) > since_s
            if came and since_s > self._resumed_s and reached in self.down and self._drops_s[reached][-1] > since_s:
                self._expect_drop(skipped, since_s)

    def expect_drops(self, t_s: float, sections: Set[int]) -> None:
        """The probes show a train in these. A relay that has just been seen to work is believed before them."""
        self._clear_s = self._clear_s if self.down else t_s
        for section in sections:
            self._expect_drop(section, self._clear_s - _JUST_WORKED_S)

    def _expect_drop(self, section: int, unless_down_since_s: float) -> None:
        if self._down_s.get(section, unless_down_since_s) <= unless_down_since_s:
            self._due_s.setdefault(section, self._now_s + self._timing.drop_s + _OVERDUE_S)

    def reset(self) -> None:
        self._stuck_up.clear()

    def findings(self) -> list[Finding]:
        found = [Finding(Fault.RELAY_STUCK_UP, self._ids[section]) for section in self._stuck_up]
        found += [Finding(Fault.RELAY_CHATTER, self._ids[section]) for section in self._chatter_s]
        for section, since_s in self._disagree_s.items():
            if self._now_s - since_s > _CONTACTS_S:
                found.append(Finding(Fault.RELAY_CONTACTS, self._ids[section]))
        return found

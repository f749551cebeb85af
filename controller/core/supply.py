"""A whole approach that drops at once is a failed supply or cable, and is worked as an outage (R6)."""

from collections import deque
from collections.abc import Set
from typing import NamedTuple

from controller.vital.occupancy import Run
from controller.vital.table import UNSEEN
from controller.vital.track import OUTAGE_S, Track

_TOGETHER = 3
"""No train drops this many relays at once."""


class _Before(NamedTuple):
    """How things stood at the last scan before some relay dropped."""

    t_s: float
    down: Set[int]
    runs: tuple[Run, ...]


class SupplyWatch:
    def __init__(self, kernel: Track) -> None:
        self._kernel, sides = kernel, kernel.plan.sides
        groups = ({k for k, side in enumerate(sides) if side in own} for own in ((-1,), (1,), (-1, 0, 1)))
        self._groups = [group for group in groups if len(group) >= _TOGETHER]
        self._drops = deque[_Before]()
        self._read_s: float | None = None
        self._dead_s = 0.0
        self.dead: frozenset[int] = frozenset()
        """While it has failed: the sections that it took down."""

    def read(self, t_s: float, down: Set[int]) -> None:
        """Call it before the kernel's scan, and leave that out while anything is `dead`."""
        kernel, plan = self._kernel, self._kernel.plan
        unwatched, self._read_s = self._read_s is None or t_s - self._read_s > OUTAGE_S, t_s
        whole = frozenset(k for group in self._groups if group <= down for k in group)
        if self.dead:
            self._dead_s = t_s if whole else self._dead_s
            # Its relays pick up one by one.
            self.dead = self.dead | whole if t_s - self._dead_s <= plan.pick_up_s + OUTAGE_S else frozenset()
        elif unwatched:
            # The unit may have lost its supply too, before the rest had dropped.
            self._go_back(kernel.down)
            known = {k for run in kernel.runs if run.state not in UNSEEN for k in range(run.first, run.last + 1)}
            self.dead, self._dead_s = whole if len(whole - known) >= _TOGETHER else frozenset(), t_s
            self._drops.clear()
        else:
            while self._drops and t_s - self._drops[0].t_s > plan.drop_s + OUTAGE_S:
                self._drops.popleft()
            if down - kernel.down:
                self._drops.append(_Before(kernel.read_s, kernel.down, kernel.runs))
            if whole and self._go_back(down):
                self.dead, self._dead_s = whole, t_s

    def _go_back(self, down: Set[int]) -> bool:
        """Take the kernel back to before the latest drops, if they are too many for a train."""
        if not self._drops or len(down - self._drops[0].down) < _TOGETHER:
            return False
        self._kernel.recall(self._drops[0].t_s, self._drops[0].runs)
        self._drops.clear()
        return True

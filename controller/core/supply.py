"""A whole approach that drops at once is a failed supply or cable, and is worked as an outage (R6)."""

from collections.abc import Set

from controller.vital.track import OUTAGE_S, Track

_TOGETHER = 3
"""No train drops this many relays at once."""


class SupplyWatch:
    def __init__(self, kernel: Track) -> None:
        self._kernel, plan = kernel, kernel.plan
        approaches = ({k for k, own in enumerate(plan.sides) if own == side} for side in (-1, 1))
        self._approaches = [own for own in approaches if len(own) >= _TOGETHER]
        self._before_s: float | None = None
        """The last scan before the latest relays began to drop; and how things stood then."""
        self._before = kernel.down, kernel.runs
        self._down_s: float | None = None
        """While it has failed: when a whole approach was last down."""
        self._scanned = False

    @property
    def failed(self) -> bool:
        return self._down_s is not None

    def read(self, t_s: float, down: Set[int]) -> None:
        """Call it before the kernel's scan, and leave that out while it has failed."""
        kernel, plan = self._kernel, self._kernel.plan
        if self._before_s is not None and t_s - self._before_s > plan.drop_s + OUTAGE_S:
            if t_s - kernel.read_s > OUTAGE_S and not self.failed and len(kernel.down - self._before[0]) >= _TOGETHER:
                # The unit lost its supply too, before the rest had dropped.
                kernel.recall(self._before_s, self._before[1])
            self._before_s = None
        if self._before_s is None and self._scanned and down - kernel.down and t_s - kernel.read_s <= OUTAGE_S:
            self._before_s, self._before = kernel.read_s, (kernel.down, kernel.runs)
        self._scanned = True
        if any(own <= down for own in self._approaches):
            if not self.failed and self._before_s is not None and len(down - self._before[0]) >= _TOGETHER:
                kernel.recall(self._before_s, self._before[1])
            elif not self.failed:
                return
            self._down_s = t_s
        elif self._down_s is not None and t_s - self._down_s > plan.pick_up_s + OUTAGE_S:
            self._down_s = None

"""Doing something at most so often."""


class Pace:
    def __init__(self, every_s: float) -> None:
        self._every_s = every_s
        self.last_s: float | None = None

    def allows(self, now_s: float) -> bool:
        """Whether it may be done now. If so, it is taken to be done."""
        if self.last_s is not None and now_s - self.last_s < self._every_s:
            return False
        self.last_s = now_s
        return True

"""Two controllers for one crossing throw each other off the broker in turn, and the signal head hears both."""

_HOLD_S = 3.0
"""Each is back within about a second. A restart takes longer than this to open the road in any case."""
_MOST_RUNS = 8


class Rivalry:
    """It is told of signed commands only."""

    def __init__(self) -> None:
        self._warned_s: dict[str, float] = {}
        self._heard_s: dict[str, float] = {}
        """By run, the latest last."""
        self._alternated_s: float | None = None

    def hear(self, now_s: float, run: str, *, warning: bool, live: bool) -> None:
        """A command is `live` if it answers a recent report, and so is no recording."""
        self._warned_s = _recent(self._warned_s, now_s, run) | ({run: now_s} if warning else {})
        if live:
            came_back = now_s - self._heard_s.get(run, now_s - _HOLD_S - 1) < _HOLD_S and run != [*self._heard_s][-1]
            self._alternated_s = now_s if came_back else self._alternated_s
            self._heard_s = _recent(self._heard_s, now_s, run) | {run: now_s}

    def is_overruled(self, now_s: float, run: str) -> bool:
        """Whether another run wants the warning. A run's own "open" ends its own."""
        return bool(_recent(self._warned_s, now_s, run))

    def runs(self, now_s: float) -> list[str]:
        """Those that are taking turns. One that has only followed another is a restart."""
        lately = self._alternated_s is not None and now_s - self._alternated_s < _HOLD_S
        return sorted(self._heard_s) if lately else []


def _recent(times_s: dict[str, float], now_s: float, but: str) -> dict[str, float]:
    return dict([(run, at_s) for run, at_s in times_s.items() if run != but and now_s - at_s < _HOLD_S][-_MOST_RUNS:])

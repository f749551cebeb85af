"""R10: "open" is a lease. This is the signal head's judgement of the commands that reach it."""

from collections.abc import Mapping
from typing import Any

LEASE_MS = 1000  # Four heartbeats, so that one lost command does not close the road.


class Lease:
    def __init__(self, boot: str) -> None:
        """`boot` is random, and new each time the head starts."""
        self._boot, self._counter, self._traffic_free = boot, 0, False
        self._issued_s: dict[int, float] = {}
        self._newest, self._warned_at = (0, 0), 0
        self._open_until_s: float | None = None

    def issue(self, now_s: float) -> int:  # The number for the next report.
        self._counter += 1
        self._issued_s = {n: at_s for n, at_s in self._issued_s.items() if now_s < at_s + LEASE_MS / 1000}
        self._issued_s[self._counter] = now_s
        return self._counter

    def is_open(self, now_s: float) -> bool:
        return self._open_until_s is not None and now_s < self._open_until_s

    def traffic_free(self, now_s: float) -> bool:
        return self.is_open(now_s) and self._traffic_free

    def echoed_s(self, command: Mapping[str, Any]) -> float | None:
        """When the report that it echoes was issued. That is before the command, so a lease from then ends early."""
        counter = command.get("head_counter")
        return self._issued_s.get(counter) if command.get("head_boot") == self._boot and type(counter) is int else None

    def obey(self, now_s: float, command: Mapping[str, Any], *, signed: bool) -> str | None:
        """Returns why the command was ignored, if it was."""
        if command.get("warning") is True:
            # Anyone may close the road. Only an "open" that echoes a later report is certain to be the newer.
            self._open_until_s, self._warned_at = None, self._counter
            return None
        if not signed:
            return "not signed with this head's key"
        echoed_s, numbers = self.echoed_s(command), (command.get("seq"), command.get("valid_ms"))
        if command.get("warning") is not False or not all(type(number) is int and number >= 0 for number in numbers):
            return "malformed"
        if echoed_s is None or not now_s < echoed_s + LEASE_MS / 1000:
            return "not an answer to a recent report of this head"
        if command["head_counter"] <= self._warned_at or (command["head_counter"], command["seq"]) <= self._newest:
            return "repeated or overtaken"
        self._newest = (command["head_counter"], command["seq"])
        self._open_until_s = echoed_s + min(command["valid_ms"], LEASE_MS) / 1000
        self._traffic_free = command.get("preempt", False) is False
        return None

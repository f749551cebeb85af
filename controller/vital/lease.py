"""R10: "open" is a lease. This is the signal head's judgement of the commands that reach it.

The head numbers its reports, and a command echoes the latest number that the controller has heard. That report is
older than the command, so a lease that runs from the report, on the head's own clock, can only end early.
"""

from collections.abc import Callable, Mapping
from typing import Any

LEASE_MS = 1000  # Four heartbeats, so that one lost command does not close the road.
_LEASE_S = LEASE_MS / 1000


class Lease:
    def __init__(self, read: Callable[[bytes], tuple[Mapping[str, Any], bool]], boot: str) -> None:
        """`read` gives a command's keys, and whether it is genuine. `boot` is random, and new at each start."""
        self._read, self._boot = read, boot
        self._counter = 0
        self._issued_s: dict[int, float] = {}
        self._newest, self._warned_at = (0, 0), 0
        self._open_until_s: float | None = None
        self._in_touch_until_s: float | None = None
        self._traffic_free = False
        self.receipt: dict[str, object] = {}
        """For the next report to carry, so that the controller can bound the report's age in turn."""
        self.ignored = 0

    def issue(self, now_s: float) -> int:
        """The number for the next report."""
        self._counter += 1
        self._issued_s = {n: at_s for n, at_s in self._issued_s.items() if now_s < at_s + _LEASE_S}
        self._issued_s[self._counter] = now_s
        return self._counter

    def is_open(self, now_s: float) -> bool:
        return self._open_until_s is not None and now_s < self._open_until_s

    def traffic_free(self, now_s: float) -> bool:
        return self.is_open(now_s) and self._traffic_free

    def hear(self, now_s: float, data: bytes) -> str | None:
        """Returns why the command was ignored, if it was."""
        command, signed = self._read(data)
        counter = command.get("head_counter") if command.get("head_boot") == self._boot else None
        echoed_s = self._issued_s.get(counter) if type(counter) is int else None
        fresh = echoed_s is not None and now_s < echoed_s + _LEASE_S
        # Old commands played back must not crowd out the receipt for a live one.
        if signed and (fresh or self._in_touch_until_s is None or now_s >= self._in_touch_until_s):
            self.receipt = {"command_run": command.get("run"), "command_seq": command.get("seq")}
            self._in_touch_until_s = None if echoed_s is None else echoed_s + _LEASE_S
        if command.get("warning") is True:
            # Anyone may close the road. Only an "open" that echoes a later report is certain to be the newer.
            self._open_until_s, self._warned_at = None, self._counter
            return None
        objection = self._objection(command, signed=signed, fresh=fresh)
        if objection or echoed_s is None:
            self.ignored += 1
            return objection
        self._newest = (command["head_counter"], command["seq"])
        self._open_until_s = echoed_s + min(command["valid_ms"], LEASE_MS) / 1000
        self._traffic_free = command.get("preempt", False) is False
        return None

    def _objection(self, command: Mapping[str, Any], *, signed: bool, fresh: bool) -> str | None:
        if not signed:
            return "not signed with this head's key"
        numbers = command.get("seq"), command.get("valid_ms")
        if command.get("warning") is not False or not all(type(number) is int and number >= 0 for number in numbers):
            return "malformed"
        if not fresh:
            return "not an answer to a recent report of this head"
        if command["head_counter"] <= self._warned_at or (command["head_counter"], command["seq"]) <= self._newest:
            return "repeated or overtaken"
        return None

"""Readiness and the watchdog, by systemd's notification socket. Without systemd it does nothing."""

import os
import socket
from contextlib import suppress

from controller.service.pace import Pace

_FEED_EVERY_S = 0.5


class Supervisor:
    def __init__(self) -> None:
        address = os.environ.get("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        self._feeds = Pace(_FEED_EVERY_S)

    def step_done(self, now_s: float) -> None:
        """Only a completed step says that the program is ready, or alive."""
        first = self._feeds.last_s is None
        if self._address and self._feeds.allows(now_s):
            self._send("READY=1\nWATCHDOG=1" if first else "WATCHDOG=1")

    def stopping(self) -> None:
        if self._address:
            self._send("STOPPING=1")

    def _send(self, text: str) -> None:
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as notify:
            notify.sendto(text.encode(), socket.MSG_DONTWAIT, self._address)

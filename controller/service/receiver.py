"""The signal head's end of the commands: checking signatures for the lease, and keeping what its reports tell."""

from controller.service.rivalry import Rivalry
from controller.signing import genuine, parsed
from controller.vital.lease import LEASE_MS, Lease


class Receiver(Lease):
    def __init__(self, key: bytes, topic: str, boot: str) -> None:
        super().__init__(boot)
        self._key, self._topic = key, topic
        self._in_touch_until_s: float | None = None
        self.receipt: dict[str, object] = {}
        """For the next report to carry, so that the controller can bound the report's age in turn."""
        self.ignored = 0
        self.rivalry = Rivalry()

    def hear(self, now_s: float, data: bytes) -> str | None:
        """Returns why the command was ignored, if it was."""
        command = parsed(data) or {}
        signed, echoed_s = genuine(self._key, self._topic, command), self.echoed_s(command)
        until_s = None if echoed_s is None else echoed_s + LEASE_MS / 1000
        # Old commands played back must not crowd out the receipt for a live one.
        if signed and (_is_before(now_s, until_s) or not _is_before(now_s, self._in_touch_until_s)):
            self.receipt = {"command_run": command.get("run"), "command_seq": command.get("seq")}
            self._in_touch_until_s = until_s
        run, warning, live = str(command.get("run")), command.get("warning") is True, _is_before(now_s, until_s)
        # An old "open" that is played back must not take back its run's warning.
        if signed and (warning or live):
            self.rivalry.hear(now_s, run, warning=warning, live=live)
        if signed and not warning and self.rivalry.is_overruled(now_s, run):
            objection: str | None = "another controller for this crossing wants the warning"
        else:
            objection = self.obey(now_s, command, signed=signed)
        self.ignored += objection is not None
        return objection


def _is_before(now_s: float, until_s: float | None) -> bool:
    return until_s is not None and now_s < until_s

"""What the controlled balise tells a train. "Proceed" is a lease, as the road's "open" is."""

from collections.abc import Iterable

from controller.core.inputs import HeadReport
from controller.core.outlet import HEARTBEAT_S, Outlet
from controller.faults import Fault, Finding, Response
from controller.messages import BaliseState
from controller.vital.lease import LEASE_MS
from controller.vital.signals import Aspect

# With these the road is as well protected as without, so they are no reason to stop a train.
_HARMLESS = frozenset({Fault.SENSOR_SILENT, Fault.SENSOR_WRONG, Fault.DISK_FAILED})
_HARMLESS_RESPONSES = frozenset({Response.NOTICE, Response.DISTRUST_PROBE})
_OF_THE_HEAD = frozenset({Fault.HEAD_SILENT, Fault.HEAD_DISAGREES, Fault.BARRIERS_LATE})


class BaliseLease:
    def __init__(self, outlet: Outlet, start_s: float) -> None:
        self._outlet = outlet
        self.due_s = start_s
        self._seq = 0
        self._proceed = self._agreed = False

    def step(
        self, now_s: float, unfit: str | None, findings: Iterable[Finding], report: HeadReport | None, told: Aspect
    ) -> None:
        """`unfit` is why the controller cannot vouch for the crossing, apart from its findings."""
        faults = [f for f in findings if f.fault not in _HARMLESS and f.response not in _HARMLESS_RESPONSES]
        if report is None or "unknown" in (report.lights, report.barriers) or _OF_THE_HEAD & {f.fault for f in faults}:
            self._agreed = False
        elif (report.lights, report.barriers) == (told.lights, told.barriers):
            # Only a head that has been seen to agree is given time to follow the next command.
            self._agreed = True
        reason = f"{faults[0].fault}: {faults[0].subject}" if faults else unfit
        if reason is None and not self._agreed:
            reason = "the signal head does not agree with the command" if report else "the signal head has not reported"
        if now_s < self.due_s and self._proceed == (reason is None):
            return
        self._proceed, self.due_s = reason is None, now_s + HEARTBEAT_S
        self._seq += 1
        state = BaliseState(
            seq=self._seq, state="stop short" if reason else "proceed", valid_ms=LEASE_MS, reason=reason or "working"
        )
        self._outlet.emit(now_s, "balise", state)

"""What the service does between steps: saving state, watching the disk, and logging what the core cannot."""

from collections.abc import Callable, Hashable

import structlog

from controller.core.crossing import Crossing
from controller.core.inputs import Input, ServiceFault
from controller.core.planning import TICK_S
from controller.faults import Fault
from controller.service.pace import Pace
from controller.service.recorder import Recorder

_FIRST_SAVE_S = 5.0
_SAVE_S = 300.0
_SAVE_OCCUPIED_S = 2.0
"""With a train about, the last save must also tell the next run when this one ended."""
_COMPLAIN_S = 10.0


class Upkeep:
    def __init__(self, crossing: Crossing, recorder: Recorder | None, deliver: Callable[[Input], None]) -> None:
        self._crossing, self._recorder, self._deliver = crossing, recorder, deliver
        self._log = structlog.get_logger()
        self.save_due_s = 0.0
        self._saved_occupation: Hashable = None
        self._complaints = Pace(_COMPLAIN_S)
        self._disk_failed = False
        self._dropped: dict[str, int] = {}

    def wants_save(self, now_s: float) -> bool:
        return now_s >= self.save_due_s or self._crossing.occupation != self._saved_occupation

    def save(self, now_s: float) -> None:
        self._saved_occupation = self._crossing.occupation
        # Most is learned in the first minutes, and a controller that never runs for long must still keep it.
        gap_s = _SAVE_OCCUPIED_S if self._saved_occupation else min(max(now_s, _FIRST_SAVE_S), _SAVE_S)
        self.save_due_s = now_s + gap_s
        if self._recorder:
            self._recorder.remember(self._crossing.memory(), gap_s + TICK_S)

    def look_round(self, now_s: float) -> None:
        self._check_disk()
        self._report_failures()
        self._report_dropped(now_s)

    def _check_disk(self) -> None:
        trouble = self._recorder.trouble if self._recorder else None
        if bool(trouble) == self._disk_failed:
            return
        self._disk_failed = bool(trouble)
        if trouble:
            self._log.error("cannot record: check the space, speed and permissions of --state", cause=trouble)
        self._deliver(ServiceFault(fault=Fault.DISK_FAILED, active=self._disk_failed))

    def _report_failures(self) -> None:
        for watch in self._crossing.tracks:
            if failure := watch.take_failure():
                self._log.error("the estimator failed", track=watch.track.id, traceback=failure)

    def _report_dropped(self, now_s: float) -> None:
        dropped = {kind: count for kind, count in self._crossing.intake.counts.items() if kind != "good"}
        if dropped != self._dropped and self._complaints.allows(now_s):
            self._dropped = dropped
            self._log.warning("input dropped: check the wiring, baud rate, and the site's ids and relays", **dropped)

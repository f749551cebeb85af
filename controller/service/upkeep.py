"""What the service does between steps: saving state, watching the disk, and logging what the core cannot."""

import math
from collections.abc import Callable

import structlog

from controller.core.crossing import Crossing
from controller.core.inputs import Input, ServiceFault
from controller.faults import Fault
from controller.service.recorder import Recorder

_FIRST_SAVE_S = 5.0
_SAVE_S = 300.0
_COMPLAIN_S = 10.0


class Upkeep:
    def __init__(self, crossing: Crossing, recorder: Recorder | None, deliver: Callable[[Input], None]) -> None:
        self._crossing, self._recorder, self._deliver = crossing, recorder, deliver
        self._log = structlog.get_logger()
        self.save_due_s = 0.0
        self._complained_s = -math.inf
        self._disk_failed = False
        self._dropped: dict[str, int] = {}

    def save(self, now_s: float) -> None:
        # Most is learned in the first minutes, and a controller that never runs for long must still keep it.
        self.save_due_s = now_s + min(max(now_s, _FIRST_SAVE_S), _SAVE_S)
        if self._recorder:
            self._recorder.remember(self._crossing.memory())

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
            if watch.failure:
                self._log.error("the estimator failed", track=watch.track.id, traceback=watch.failure)
                watch.failure = None

    def _report_dropped(self, now_s: float) -> None:
        dropped = {kind: count for kind, count in self._crossing.intake.counts.items() if kind != "good"}
        if dropped != self._dropped and now_s - self._complained_s >= _COMPLAIN_S:
            self._dropped, self._complained_s = dropped, now_s
            self._log.warning("input dropped: check the wiring, baud rate, and the site's ids and relays", **dropped)

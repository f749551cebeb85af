"""Checking that the signal head does what it is told."""

from controller.core.inputs import HeadReport
from controller.faults import Fault
from controller.site.model import Barriers
from controller.vital.signals import Aspect

_SILENT_S = 2.0
_FIRST_REPORT_S = 5.0
_RESPONSE_S = 2.0


class _Mismatch:
    """For how long one signal has differed from one instruction."""

    def __init__(self) -> None:
        self._told: str | None = None
        self._since_s: float | None = None
        self.obeyed = False
        """Whether the present instruction has been met at some time."""

    def lasted_s(self, now_s: float, told: str, reported: str) -> float:
        if told != self._told:
            self._told, self._since_s, self.obeyed = told, None, False
        self.obeyed = self.obeyed or reported == told
        self._since_s = None if reported == told else now_s if self._since_s is None else self._since_s
        return 0.0 if self._since_s is None else now_s - self._since_s


class HeadWatch:
    def __init__(self, barriers: Barriers, start_s: float) -> None:
        self._travel_s = {"down": barriers.lower_s, "up": barriers.raise_s}
        self.expected = False
        self.report: HeadReport | None = None
        self._silent_from_s = start_s + _FIRST_REPORT_S
        self._lights, self._barriers = _Mismatch(), _Mismatch()

    def hear(self, now_s: float, report: HeadReport) -> None:
        if self.report is None:
            self._lights, self._barriers = _Mismatch(), _Mismatch()
        self.expected, self.report = True, report
        self._silent_from_s = now_s + _SILENT_S

    def faults(self, now_s: float, told: Aspect) -> list[Fault]:
        if now_s >= self._silent_from_s:
            self.report = None
            return [Fault.HEAD_SILENT] if self.expected else []
        if self.report is None:
            return []
        lights_s = self._lights.lasted_s(now_s, told.lights, self.report.lights)
        barriers_s = self._barriers.lasted_s(now_s, told.barriers, self.report.barriers)
        # A head that has warned by itself goes on flashing until its own barriers are up.
        lights_wrong = lights_s > _RESPONSE_S + (self._travel_s["up"] if told.lights == "off" else 0)
        lifted = told.barriers == "down" and self._barriers.obeyed and barriers_s > _RESPONSE_S
        found = [Fault.HEAD_DISAGREES] if lights_wrong or lifted else []
        if barriers_s > self._travel_s[told.barriers] + _RESPONSE_S:
            found.append(Fault.BARRIERS_LATE)
        return found

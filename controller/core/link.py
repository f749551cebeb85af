"""Link health: which frames are new, when they were measured, and whether a unit can be believed (R5)."""

from collections import OrderedDict

from controller.faults import Fault, Finding
from controller.site.model import CRYSTAL_PPM
from controller.site.rules import SILENCE_S
from hardware.frame import CLOCK_MODULUS, SEQUENCE_MODULUS, Frame

PROVING_S = 2.0
"""How long a unit must talk without a break before it is believed."""
LAG_ALARM_S = 1.0
DRIFT_NOTICE_S = 1.0
"""Forgiven time may be real delay. This is about what the margins on a train's position and speed can pay for."""
_JITTER_S = 0.5
"""Less lag than this comes and goes on a healthy link, and the margins pay for it."""
_RESTART_FRAMES = 3
_RESTART_NOTICE_S = 60.0
_REMEMBERED_FRAMES = 600
_NOISY_SHARE = 0.05


def _advance_s(earlier: Frame, later: Frame) -> float | None:
    """The time between two frames by the unit's clock, or None if `later` does not follow `earlier`."""
    frames = (later.seq - earlier.seq) % SEQUENCE_MODULUS
    ms = (later.clock_ms - earlier.clock_ms) % CLOCK_MODULUS
    return ms / 1000 if 0 < frames < SEQUENCE_MODULUS // 2 and 0 < ms < CLOCK_MODULUS // 2 else None


class UnitLink:
    def __init__(
        self, unit_id: str, start_s: float, spare_s: float | None = None, clock_ppm: float = CRYSTAL_PPM
    ) -> None:
        """`spare_s` is the lag that the approaches are long enough to pay for, if that is known."""
        self.id = unit_id
        self.last: Frame | None = None
        self.received_s = start_s
        self.measured_s = start_s
        """When the last frame was measured, on the controller's clock, taking the quickest delivery as instant."""
        self.loss = 0.0
        """The recent share of frames that never arrived whole."""
        self.drift_s = 0.0
        """The time forgiven since the port was opened. It is in no lag, yet it may be delay."""
        self.doubted_s = 0.0
        """Lag that was measured before a restart or a reopening, and has not been seen to drain since."""
        self._spare_s, self._clock_ppm = spare_s, clock_ppm
        self._talking_since_s: float | None = None
        self._was_silent = self._port_is_new = False
        self._restarted_s: float | None = None
        self._seen: OrderedDict[tuple[object, ...], None] = OrderedDict()
        self._strangers: list[Frame] = []

    @property
    def lag_s(self) -> float:
        return self.received_s - self.measured_s

    def forget_lag(self) -> None:
        """Take the next frame as prompt: a port that was just opened holds no queue."""
        self._port_is_new = True

    def doubt(self, lag_s: float) -> None:
        """The lag that an earlier run of the controller knew of; or none, on an operator's word."""
        self.doubted_s = lag_s

    def accept(self, now_s: float, frame: Frame) -> bool:
        """Whether the frame is new."""
        # A unit that boots twice counts alike both times, but its readings differ.
        identity = (frame.seq, frame.clock_ms, *frame.readings[:1])
        if identity in self._seen:
            return False
        advance_s = _advance_s(self.last, frame) if self.last else None
        if self.last and advance_s is not None and self._on_time(now_s, advance_s):
            self._date(now_s, advance_s)
            missed = min((frame.seq - self.last.seq) % SEQUENCE_MODULUS - 1, 3)
            self.loss += (missed / (missed + 1) - self.loss) * (missed + 1) / 200
        elif not self.last or self._has_restarted(now_s, frame):
            # A unit that restarts takes with it the measure of a queue, but perhaps not the queue.
            self.doubted_s += self.lag_s
            self.measured_s = now_s
        else:
            return False
        if self._port_is_new:
            # Had the queue been on this side of the port, the unit's clock would have shown it gone.
            self.doubted_s += now_s - self.measured_s
            self.measured_s, self.drift_s = now_s, 0.0
        self.doubted_s *= self.doubted_s > _JITTER_S
        if self.silent(now_s) or not self.last:
            self._was_silent = self.silent(now_s)
            self._talking_since_s = now_s
        self.last, self.received_s, self._strangers, self._port_is_new = frame, now_s, [], False
        self._seen[identity] = None
        if len(self._seen) > _REMEMBERED_FRAMES:
            self._seen.popitem(last=False)
        return True

    def _date(self, now_s: float, advance_s: float) -> None:
        """A slow clock and a growing queue look alike. What the clock can explain is forgiven, and the rest is lag."""
        ppm = self._clock_ppm if self.lag_s < LAG_ALARM_S else min(self._clock_ppm, CRYSTAL_PPM)
        by_clock_s = self.measured_s + advance_s
        self.measured_s = min(now_s, by_clock_s + advance_s * ppm / 1e6)
        self.drift_s = max(self.drift_s + self.measured_s - by_clock_s, 0.0)
        self.doubted_s = max(self.doubted_s - max(by_clock_s - now_s, 0.0), 0.0)

    def _on_time(self, now_s: float, advance_s: float) -> bool:
        """A frame from well into the future means that the unit's clock has jumped."""
        return self._port_is_new or self.measured_s + advance_s < now_s + 10 * SILENCE_S

    def _has_restarted(self, now_s: float, frame: Frame) -> bool:
        """Counters that jump are believed once a few frames follow on from them."""
        if self.last:
            behind_s = _advance_s(frame, self.last)
            if behind_s is not None and behind_s < 10 * SILENCE_S and frame.seq > _RESTART_FRAMES * 10:
                return False  # Overtaken on the way, not the start of a new run.
        if self._strangers and _advance_s(self._strangers[-1], frame) is None:
            self._strangers = []
        self._strangers.append(frame)
        if len(self._strangers) < _RESTART_FRAMES:
            return False
        self._restarted_s = now_s
        return True

    def silent(self, now_s: float) -> bool:
        return now_s >= self.received_s + SILENCE_S

    def proven(self, now_s: float) -> bool:
        since_s = self._talking_since_s
        return since_s is not None and not self.silent(now_s) and self.received_s - since_s >= PROVING_S

    def findings(self, now_s: float) -> list[Finding]:
        faults = []
        if self.silent(now_s) or (self._was_silent and not self.proven(now_s)):
            faults.append(Fault.UNIT_SILENT)
        elif self.lag_s > LAG_ALARM_S:
            stale = self._spare_s is not None and self.lag_s > self._spare_s
            faults.append(Fault.UNIT_STALE if stale else Fault.UNIT_LAGGING)
        elif self.doubted_s:
            faults.append(Fault.UNIT_LAGGING)
        if self.drift_s > DRIFT_NOTICE_S:
            faults.append(Fault.UNIT_DRIFTED)
        if self._restarted_s is not None and now_s - self._restarted_s < _RESTART_NOTICE_S:
            faults.append(Fault.UNIT_RESTARTED)
        if self.loss > _NOISY_SHARE:
            faults.append(Fault.LINK_NOISY)
        return [Finding(fault, self.id) for fault in faults]

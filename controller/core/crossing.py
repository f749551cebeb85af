"""The controller's one step, shared by the service, the replay and the simulator."""

import itertools
import math

from controller.core.arrival import TICK_S, Need
from controller.core.balise import BaliseLease
from controller.core.head_watch import HeadWatch
from controller.core.inputs import Event, HeadReport, Input, Memory, Order, PortOpened, ServiceFault, Started, Stopping
from controller.core.intake import Intake
from controller.core.orders import Orders
from controller.core.outlet import Outlet
from controller.core.passages import PassageBook
from controller.core.track import TrackWatch
from controller.faults import Fault, Finding, Response
from controller.messages import Health, LinkHealth, Message
from controller.site.model import Site
from controller.site.rules import SILENCE_S
from controller.vital.signals import ASPECTS, Sequence

_OVERRUN_ALARM_S = 30.0


class Crossing:
    """Times are seconds on any clock that never runs back."""

    def __init__(self, site: Site, start_s: float) -> None:
        self.site = site
        ids = itertools.count(1)
        self.tracks = [TrackWatch(site, track, start_s, ids) for track in site.tracks]
        self.intake = Intake(site, self.tracks, start_s)
        self.head = HeadWatch(site.barriers, start_s)
        self.due_s = start_s
        """When `step` must next be called, if no input comes first."""
        self.reason: str | None = "starting"
        """Why the warning is on, if it is."""
        self._orders = Orders(self.tracks)
        self._sequence = Sequence(site.barriers.delay_s, site.barriers.raise_s)
        self._book = PassageBook(start_s, site.warning.minimum_s)
        self._outlet = Outlet(start_s)
        self._balise = BaliseLease(self._outlet, start_s) if site.balise else None
        self._service_faults: dict[Fault, float] = {}
        self._health_due_s = start_s
        self._stopping = False

    @property
    def findings(self) -> list[Finding]:
        return self._outlet.findings or []

    def step(self, now_s: float, item: Input | None = None) -> list[Message]:
        """Run every tick that is due up to `now_s`, then take the input.

        Ticks happen at their own times, however late this is called, so the messages depend on the inputs alone.
        """
        while self.due_s < now_s or (item is None and self.due_s == now_s):
            self._decide(self.due_s)
        if isinstance(item, bytes):
            if self._read(now_s, item):
                self._decide(now_s, fresh=True)
        elif item is not None:
            self._note(now_s, item)
        return self._outlet.take()

    def _read(self, now_s: float, line: bytes) -> bool:
        accepted = self.intake.accept(now_s, line)
        if accepted is None:
            return False
        link, shares = accepted
        # Fitting is the heavy work, so tracks that share a unit take turns at it.
        turn = min((w for w in shares if w.wants_fit(link.measured_s)), key=lambda w: w.fitted_s, default=None)
        for watch, readings in shares.items():
            relays_s = self.intake.relays_s(now_s, watch)
            for cleared in watch.update(link.measured_s, relays_s, readings, may_fit=watch is turn):
                if self._book.enter(now_s, cleared):
                    watch.short_warning = True
        return True

    def _note(self, now_s: float, event: Event) -> None:
        match event:
            case Started():
                self.head.expected = event.head_expected
                self._recall(now_s, event.memory)
                self._decide(now_s)
            case Stopping():
                self._stopping, self._outlet.command_due_s = True, now_s
                self._decide(now_s)
                for passage in self._book.flush(now_s):
                    self._outlet.emit(now_s, "passage", passage)
            case PortOpened() if event.unit in self.intake.links:
                self.intake.links[event.unit].forget_lag()
            case HeadReport():
                self.head.hear(now_s, event)
            case ServiceFault():
                lasts_s = _OVERRUN_ALARM_S if event.fault is Fault.LOOP_OVERRUN else math.inf
                self._service_faults[event.fault] = now_s + lasts_s if event.active else now_s
            case Order():
                ack = self._orders.obey(now_s, event)
                if ack["accepted"] and event.action == "reset":
                    self._service_faults.pop(Fault.STATE_DAMAGED, None)
                self._decide(now_s)
                self._outlet.emit(now_s, "ack", ack)

    def _recall(self, now_s: float, memory: Memory) -> None:
        self._orders.closed = memory.closed_by_order
        for watch in self.tracks:
            name = watch.track.id
            watch.short_warning = name in memory.short_warnings
            if name in memory.lost_trains:
                watch.recall_lost_train(now_s)
            if watch.estimator and name in memory.calibration:
                watch.estimator.calibration.recall(memory.calibration[name])

    def memory(self) -> Memory:
        learned = {w.track.id: w.estimator.calibration.learned() for w in self.tracks if w.estimator}
        return Memory(
            closed_by_order=self._orders.closed,
            short_warnings=[watch.track.id for watch in self.tracks if watch.short_warning],
            lost_trains=[watch.track.id for watch in self.tracks if watch.has_lost_train],
            calibration={name: item for name, item in learned.items() if item},
        )

    def _decide(self, now_s: float, *, fresh: bool = False) -> None:
        links = self.intake.links.values()
        findings = self._own_findings(now_s) + [finding for link in links for finding in link.findings(now_s)]
        all_fixed = any(finding.response is Response.FIXED_DISTANCE for finding in findings)
        lag_s = max(link.lag_s for link in links)
        needs = []
        for watch in self.tracks:
            own = watch.findings(now_s)
            findings += own
            fixed = all_fixed or any(finding.response is Response.FIXED_DISTANCE for finding in own)
            needs.append(watch.demand(now_s, lag_s, fixed=fixed))
        need = Need.of_all(needs)
        reason = self._unfit(now_s, findings) or need.reason
        if reason is None and self.reason is not None and need.soon:
            reason = "the next warning is due soon"
        if (reason is None) != (self.reason is None):
            self._health_due_s = now_s
        self.reason = reason
        self._publish(now_s, findings, preempt=need.preempt or reason is not None, fresh=fresh)
        silences_s = [link.received_s + SILENCE_S for link in links if not link.silent(now_s)]
        self.due_s = min(
            now_s + TICK_S, self._outlet.command_due_s, self._sequence.due_s or now_s + TICK_S, *silences_s
        )
        if self._balise:
            unfit = self._unfit(now_s, findings, heed_orders=False)
            self._balise.step(now_s, unfit, findings, self.head.report, ASPECTS[self._sequence.phase])
            self.due_s = min(self.due_s, self._balise.due_s)

    def _own_findings(self, now_s: float) -> list[Finding]:
        faults = self.head.faults(now_s, ASPECTS[self._sequence.phase])
        faults += [fault for fault, until_s in self._service_faults.items() if now_s < until_s]
        since_s = self._book.closed_since_s
        if since_s is not None and now_s - since_s > self.site.timers.long_closure_s:
            faults.append(Fault.LONG_CLOSURE)
        if self._orders.closed:
            faults.append(Fault.CLOSED_BY_ORDER)
        return [Finding(fault, self.site.id) for fault in faults]

    def _unfit(self, now_s: float, findings: list[Finding], *, heed_orders: bool = True) -> str | None:
        """R1 and R5: why the road may not open, whatever the trains do."""
        if self._stopping:
            return "the controller is stopping"
        if self._orders.closed and heed_orders:
            return "closed by an operator"
        excused = self.intake.excused_units(now_s)
        for finding in findings:
            if finding.response is Response.WARN and finding.subject not in excused:
                return f"{finding.fault}: {finding.subject}"
        proven = all(link.proven(now_s) or link.id in excused for link in self.intake.links.values())
        warming_up = any(watch.warming_up and now_s >= watch.out_until_s for watch in self.tracks)
        return "starting" if warming_up or not proven else None

    def _publish(self, now_s: float, findings: list[Finding], *, preempt: bool, fresh: bool) -> None:
        outlet, warning = self._outlet, self.reason is not None
        aspect = self._sequence.step(now_s, warning=warning)
        outlet.command(now_s, self.reason, aspect, preempt=preempt if self.site.preemption else None)
        if fresh or now_s >= outlet.trains_due_s:
            frames = {name: link.last and link.last.seq for name, link in self.intake.links.items()}
            outlet.trains(now_s, frames, [state for watch in self.tracks for state in watch.states(now_s)])
        outlet.alarms(now_s, findings)
        for passage in self._book.update(now_s, warning=warning):
            outlet.emit(now_s, "passage", passage)
        if now_s >= self._health_due_s:
            self._health_due_s = now_s + self.site.mqtt.health_s
            outlet.emit(now_s, "health", self.health(now_s))

    def health(self, now_s: float) -> Health:
        return Health(
            every_s=self.site.mqtt.health_s,
            warning=self.reason is not None,
            reason=self.reason or "clear",
            tracks=[watch.condition.report(watch.estimator, watch.relays.down, self.findings) for watch in self.tracks],
            links=[
                LinkHealth(id=link.id, silent=link.silent(now_s), loss=round(link.loss, 3), lag_s=round(link.lag_s, 2))
                for link in self.intake.links.values()
            ],
            counts=dict(self.intake.counts),
        )

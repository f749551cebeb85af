"""The controller's one step, shared by the service, the replay and the simulator."""

import itertools
from collections.abc import Collection, Hashable, Iterator

from controller.core.balise import BaliseLease
from controller.core.head_watch import HeadWatch
from controller.core.inputs import (
    Event,
    HeadReport,
    Input,
    Order,
    PortOpened,
    ServiceFault,
    Started,
    Stopping,
    frozen_s,
)
from controller.core.intake import Intake
from controller.core.link import LAG_ALARM_S
from controller.core.memory import Memory, occupants, occupation
from controller.core.orders import obey
from controller.core.outlet import Outlet
from controller.core.outlook import Outlook
from controller.core.planning import TICK_S
from controller.core.track import TrackWatch
from controller.faults import Fault, Finding, Response
from controller.messages import Health, LinkHealth, Message
from controller.site.model import Site
from controller.site.rules import SILENCE_S
from controller.tracking.arrival import Need
from controller.tracking.passages import PassageBook
from controller.vital.decision import Kernel
from controller.vital.signals import Sequence

_OVERRUN_ALARM_S = 30.0
_CONTACT_S = 10.0
"""A contact that has not been read for this long is left to its unit's alarm, which an order can excuse."""


class Crossing:
    """Times are seconds on any clock that never runs back."""

    def __init__(self, site: Site, start_s: float) -> None:
        self.site = site
        ids = itertools.count(1)
        self.tracks = [TrackWatch(site, track, start_s, ids) for track in site.tracks]
        self.kernel = Kernel({watch.track.id: watch.kernel for watch in self.tracks})
        self.intake = Intake(site, self.tracks, start_s)
        self.head = HeadWatch(site.barriers, start_s)
        self.due_s = start_s
        """When `step` must next be called, if no input comes first."""
        self.reason: str | None = "starting"
        """Why the warning is on, if it is."""
        self.decided_s = start_s
        self._no_waivers: Collection[str] = ()
        self._outlook = Outlook(self.kernel, self.intake, site.timers.probe_silent_s)
        self._sequence = Sequence(site.barriers.delay_s, site.barriers.raise_s)
        existing = self.intake.existing
        self._book = PassageBook(start_s, site.warning.minimum_s, existing.warned_s if existing else None)
        self._outlet = Outlet(start_s)
        self._balise = BaliseLease(self._outlet, start_s) if site.balise else None
        self._service_faults: dict[Fault, float | None] = {}
        """With when each ends, if it ends by itself."""
        self._health_due_s = start_s
        self._stopping = False

    @property
    def findings(self) -> list[Finding]:
        return self._outlet.findings or []

    def step(self, now_s: float, item: Input | None = None) -> list[Message]:
        """Run every tick that is due up to `now_s`, then take the input.

        Ticks happen at their own times, however late this is called, so the messages depend on the inputs alone.
        """
        if missed_s := frozen_s(item):
            self.coast(now_s - missed_s, now_s)
        while self.due_s < now_s or (item is None and self.due_s == now_s):
            self._decide(self.due_s)
        if isinstance(item, bytes):
            if self._read(now_s, item):
                self._decide(now_s, fresh=True)
        elif item is not None:
            self._note(now_s, item)
        return self._outlet.take()

    def coast(self, from_s: float, until_s: float) -> None:
        """Tick until every unit has fallen silent and the barriers are down, and pass over the rest of a gap.

        A timer that runs out in the rest takes effect at its end.
        """
        ticked_s = from_s + SILENCE_S + self.site.barriers.delay_s + 1
        while self.due_s < min(ticked_s, until_s):
            self._decide(self.due_s)
        self.due_s += self._outlet.skip(until_s - self.due_s)

    def _read(self, now_s: float, line: bytes) -> bool:
        accepted = self.intake.accept(now_s, line)
        if accepted is None:
            return False
        link, shares = accepted
        # Fitting is the heavy work, so tracks that share a unit take turns at it.
        due = [watch for watch, readings in shares.items() if watch.wants_fit(link.measured_s, readings)]
        turn = min(due, key=lambda watch: watch.fitted_s, default=None)
        for watch, readings in shares.items():
            if readings and not self.intake.reads_relays(link, watch):
                watch.entries.heard_apart(link.measured_s)
            watch.update(link.measured_s, self.intake.relays_s(now_s, watch), readings, may_fit=watch is turn)
            watch.note_unscanned(self.intake.unscanned_down(now_s, watch))
        return True

    def _note(self, now_s: float, event: Event) -> None:
        match event:
            case Started():
                self.head.expected = event.head_expected
                self.kernel.closed = event.memory.closed_by_order
                for watch in self.tracks:
                    watch.recall(now_s - event.down_s, event.memory)
                for name, link in self.intake.links.items():
                    link.doubt(event.memory.lag_s.get(name, 0.0))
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
                ends_s = now_s + _OVERRUN_ALARM_S if event.fault is Fault.LOOP_OVERRUN else None
                self._service_faults[event.fault] = ends_s if event.active else now_s
            case Order():
                ack = obey(now_s, event, self.kernel, self.tracks, self.intake)
                if ack["accepted"]:
                    self._outlook.note(now_s, event)
                    self._health_due_s = now_s
                if ack["accepted"] and event.action == "reset":
                    self._service_faults.pop(Fault.STATE_DAMAGED, None)
                    for name, link in self.intake.links.items():
                        if event.track is None or event.track in self.intake.served[name]:
                            link.doubt(0.0)
                self._decide(now_s)
                self._outlet.emit(now_s, "ack", ack)

    @property
    def occupation(self) -> Hashable:
        """Changes whenever what `memory` holds of the trains does. Falsy while every track is empty."""
        return tuple((watch.track.id, occupation(watch.kernel)) for watch in self.tracks if watch.kernel.runs)

    def memory(self) -> Memory:
        learned = {w.track.id: w.estimator.calibration.learned() for w in self.tracks if w.estimator}
        links = self.intake.links.items()
        return Memory(
            closed_by_order=self.kernel.closed,
            short_warnings=[watch.track.id for watch in self.tracks if watch.short_warning],
            lost_trains=[watch.track.id for watch in self.tracks if watch.has_lost_train],
            occupied={watch.track.id: occupants(watch.kernel) for watch in self.tracks if watch.kernel.runs},
            lag_s={name: lag_s for name, link in links if (lag_s := link.lag_s + link.doubted_s) > LAG_ALARM_S},
            calibration={name: item for name, item in learned.items() if item},
        )

    def _decide(self, now_s: float, *, fresh: bool = False) -> None:
        links = self.intake.links.values()
        findings = self._own_findings(now_s) + [finding for link in links for finding in link.findings(now_s)]
        no_waivers = self._gather(now_s, findings)
        unfit = self.kernel.unfit(now_s, self._objections(now_s, findings))
        if unfit and any(link.silent(now_s) for link in links):
            for watch in self.tracks:
                watch.kernel.unwatched()
        need = self._added(now_s, no_waivers)
        called = self.kernel.reason(now_s, no_waivers)
        reason = (called if self.kernel.closed and not self._stopping else unfit) or called or need.reason
        if reason is None and self.reason is not None and need.soon:
            reason = "the next warning is due soon"
        if (reason is None) != (self.reason is None):
            self._health_due_s = now_s
        self.reason, self.decided_s, self._no_waivers = reason, now_s, no_waivers
        self._publish(now_s, findings, preempt=need.preempt or reason is not None, fresh=fresh)
        deadlines_s = [link.received_s + SILENCE_S for link in links if not link.silent(now_s)]
        if self._balise:
            self._balise.step(now_s, unfit, findings, self.head.report, self._sequence.aspect)
            deadlines_s.append(self._balise.due_s)
        if self._sequence.due_s is not None:
            deadlines_s.append(self._sequence.due_s)
        self.due_s = min(now_s + TICK_S, self._outlet.command_due_s, *deadlines_s)

    def _gather(self, now_s: float, findings: list[Finding]) -> set[str]:
        """Add each track's findings, and return the tracks that must work as a relay crossing."""
        everywhere, no_waivers = _bars_waivers(findings), set()
        for watch in self.tracks:
            own, name = watch.findings(), watch.track.id
            if everywhere or _bars_waivers(own) or watch.entries.in_doubt(now_s):
                no_waivers.add(name)
            out = self.kernel.is_out(now_s, name)
            watch.review_release(now_s, allowed=name not in no_waivers and not out)
            for cleared in watch.passed() if watch.follows_trains else ():
                if self._book.enter(now_s, cleared):
                    watch.latch_short_warning()
                    own.append(Finding(Fault.SHORT_WARNING, name))
            findings += [*own, Finding(Fault.OUT_OF_SERVICE, name)] if out else own
        return no_waivers

    @property
    def _follows_trains(self) -> bool:
        return any(watch.follows_trains for watch in self.tracks)

    def _added(self, now_s: float, no_waivers: Collection[str]) -> Need:
        if not self._follows_trains:
            return Need()
        lag_s = max(link.lag_s for link in self.intake.links.values())
        return Need.of_all(
            watch.need(
                now_s, lag_s, self.kernel.heeded(now_s, watch.track.id), waivers=watch.track.id not in no_waivers
            )
            for watch in self.tracks
        )

    def _own_findings(self, now_s: float) -> list[Finding]:
        faults = self.head.faults(now_s, self._sequence.aspect)
        faults += [fault for fault, ends_s in self._service_faults.items() if ends_s is None or now_s < ends_s]
        since_s = self._book.closed_since_s
        if since_s is not None and now_s - since_s > self.site.timers.long_closure_s:
            faults.append(Fault.LONG_CLOSURE)
        if self.kernel.closed:
            faults.append(Fault.CLOSED_BY_ORDER)
        found = [Finding(fault, self.site.id) for fault in faults]
        if self.head.report and self.head.report.duplicate:
            found.append(Finding(Fault.CONTROLLER_DUPLICATE, self.head.report.duplicate))
        return found

    def _objections(self, now_s: float, findings: list[Finding]) -> Iterator[tuple[str, Collection[str]]]:
        """R1 and R5: why the road may not open whatever the trains do, and the tracks that each reason concerns."""
        served = self.intake.served
        if self._stopping:
            yield "the controller is stopping", ()
        for finding in findings:
            if finding.response is Response.WARN:
                of_unit = finding.fault in (Fault.UNIT_SILENT, Fault.UNIT_STALE)
                yield f"{finding.fault}: {finding.subject}", served[finding.subject] if of_unit else ()
        for watch in self.tracks:
            name = watch.track.id
            if watch.supply.dead:
                yield f"track {name}: its track circuits have failed", (name,)
            elif self.intake.out_of_step(now_s, watch):
                yield f"track {name}: its units are more than {SILENCE_S:g} s out of step", (name,)
            yield from ((f"track {name}: {why}", ()) for why in watch.switches.objections(now_s - _CONTACT_S))
            if watch.detected_unscanned:
                yield f"track {name}: a relay that still works has dropped", ()
        yield from (("starting", served[name]) for name, link in self.intake.links.items() if not link.proven(now_s))
        yield from (("starting", (watch.track.id,)) for watch in self.tracks if watch.warming_up)

    def _publish(self, now_s: float, findings: list[Finding], *, preempt: bool, fresh: bool) -> None:
        outlet, warning = self._outlet, self.reason is not None
        aspect = self._sequence.step(now_s, warning=warning)
        outlet.command(now_s, self.reason, aspect, preempt=preempt if self.site.preemption else None)
        if now_s >= outlet.trains_due_s or (fresh and (outlet.had_trains or self._follows_trains)):
            frames = {name: link.last and link.last.seq for name, link in self.intake.links.items()}
            outlet.trains(now_s, frames, [state for watch in self.tracks for state in watch.states(now_s)])
        outlet.alarms(now_s, findings)
        if self.site.existing:
            outlet.existing(now_s, warning=self.intake.existing_warning(now_s))
        for passage in self._book.update(now_s, warning=warning):
            outlet.emit(now_s, "passage", passage)
        if now_s >= self._health_due_s:
            self._health_due_s = now_s + self.site.mqtt.health_s
            outlet.emit(now_s, "health", self.health(now_s))

    def health(self, now_s: float) -> Health:
        report = self.head.report
        health = Health(
            every_s=self.site.mqtt.health_s,
            warning=self.reason is not None,
            reason=self.reason or "clear",
            tracks=[
                self._outlook.health(now_s, watch, self.findings, waivers=watch.track.id not in self._no_waivers)
                for watch in self.tracks
            ],
            links=[
                LinkHealth(id=link.id, silent=link.silent(now_s), loss=round(link.loss, 3), lag_s=round(link.lag_s, 2))
                for link in self.intake.links.values()
            ],
            counts=dict(self.intake.counts),
            head="unheard" if report is None else "simulated" if report.simulated else "heard",
        )
        if self.intake.existing:
            health["existing_warning"] = self.intake.existing.warning
        return health


def _bars_waivers(findings: list[Finding]) -> bool:
    return any(finding.response is Response.FIXED_DISTANCE for finding in findings)

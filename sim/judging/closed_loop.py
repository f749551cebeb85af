"""A site with a balise, in virtual time: the core drives a simulated signal head, and trains obey the balise."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from controller.core.inputs import HeadReport
from controller.messages import Message
from controller.site.balise import Balise
from controller.site.model import Barriers
from hardware.capture import Record
from sim.judging.service import SimService
from sim.plant.scenario import FaultPlan
from sim.plant.world import Stop, World

_TICKS_PER_S = 10
# Under the least reaction time, so that no train brakes in track that has already been solved.
_SOLVED_AHEAD_S = 0.9


class _Leased:
    """The latest message of a topic, for as long as it is valid."""

    def __init__(self) -> None:
        self._payload: Mapping[str, Any] = {}
        self._until_s = -math.inf

    def hear(self, t_s: float, payload: Mapping[str, Any]) -> None:
        self._payload, self._until_s = payload, t_s + payload["valid_ms"] / 1000

    def get(self, now_s: float, key: str, otherwise: str) -> str:
        return str(self._payload[key]) if now_s < self._until_s else otherwise


class SimHead:
    """Lamps and barriers that follow the command, and warn by themselves without one."""

    def __init__(self, barriers: Barriers, faults: Sequence[FaultPlan]) -> None:
        self._times, self._faults = barriers, [fault for fault in faults if fault.subject == "head"]
        self.command = _Leased()
        self._lowered = 1.0

    def tick(self, now_s: float) -> HeadReport | None:
        active = {fault.kind for fault in self._faults if fault.at_s <= now_s < fault.at_s + fault.for_s}
        if "head-jammed" not in active:
            down = self.command.get(now_s, "barriers", "down") == "down"
            per_s = 1 / self._times.lower_s if down else -1 / self._times.raise_s
            self._lowered = min(max(self._lowered + per_s / _TICKS_PER_S, 0), 1)
        if "head-silent" in active:
            return None
        lit = self.command.get(now_s, "lights", "flashing") == "flashing" and "head-dark" not in active
        return HeadReport(
            lights="flashing" if lit else "off",
            barriers="down" if self._lowered == 1 else "moving" if self._lowered else "up",
        )


class ClosedLoop:
    def __init__(self, world: World, balise: Balise) -> None:
        self._world, self._balise = world, balise
        self._service = SimService(world.site, world.scenario.restarts, self._hear)
        self._head = SimHead(world.site.barriers, world.scenario.faults)
        self.telegram = _Leased()
        self._ticks = 0

    def records(self) -> Iterator[Record]:
        """All that the core was given, so that a replay decides the same."""
        frames = max(int(self._world.scenario.conditions.scan_hz * _SOLVED_AHEAD_S), 1)
        yield from self._service.give(0.0, None)
        for until_s, lines in self._world.chunks(frames):
            for sent in lines:
                yield from self._tick_to(sent.t_s)
                yield from self._service.give(sent.t_s, sent.line)
            yield from self._tick_to(until_s)

    def _hear(self, message: Message) -> None:
        at_s, name, payload = message
        if name in ("command", "balise"):
            (self.telegram if name == "balise" else self._head.command).hear(at_s, payload)

    def _tick_to(self, t_s: float) -> Iterator[Record]:
        while (now_s := (self._ticks + 1) / _TICKS_PER_S) <= t_s:
            self._ticks += 1
            # An input comes before a tick of the same moment, as in a replay.
            yield from self._service.give(now_s - 0.0005, None)
            if self.telegram.get(now_s, "state", "stop short") != "proceed":
                self._stop_readers(now_s, self.telegram.get(now_s, "reason", "its lease had run out"))
            if report := self._head.tick(now_s):
                yield from self._service.give(now_s, report)

    def _stop_readers(self, now_s: float, reason: str) -> None:
        """Brake each train whose leading axle has just passed a balise on its way to the road."""
        world, balise = self._world, self._balise
        placed_m = balise.placed_m(world.site.fastest.max_speed_mps)
        for index, train in enumerate(world.trains):
            low_m, high_m = train.truth(np.array([now_s - 1 / _TICKS_PER_S, now_s])).extent_m()
            distances_m = train.track.road_m[0] - high_m, low_m - train.track.road_m[1]
            if any(before_m > placed_m >= after_m for before_m, after_m in distances_m):
                world.stop(Stop(index, now_s, reason), balise)


def records_of(world: World) -> Iterator[Record]:
    """Play a world. Only afterwards are its trains' truths and its duration known."""
    if world.site.balise:
        return ClosedLoop(world, world.site.balise).records()
    if world.scenario.restarts:
        return _restarted(world)
    return (Record(sent.t_s, sent.line) for sent in world.lines())


def _restarted(world: World) -> Iterator[Record]:
    service = SimService(world.site, world.scenario.restarts)
    for sent in world.lines():
        yield from service.give(sent.t_s, sent.line)
    yield from service.give(world.duration_s, None)

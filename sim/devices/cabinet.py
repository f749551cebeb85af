"""A site's emulated devices, fed from the frames that the simulated world makes. No I/O."""

from collections.abc import Sequence
from typing import Protocol

from controller.site.model import Site, Unit
from hardware.frame import FrameError, decode
from sim.devices.hioki import MEASURE_S, EmulatedMeter
from sim.devices.modbus import EmulatedBus, EmulatedInputs
from sim.plant.units import Sent


class Device(Protocol):
    @property
    def due_s(self) -> float:
        """When it must next be called, if it hears nothing."""

    def exchange(self, now_s: float, data: bytes) -> bytes:
        """Take what the controller has sent, and return what the device says now."""


class Cabinet:
    def __init__(self, site: Site, measure_s: float = MEASURE_S) -> None:
        self._inputs = {unit.id: EmulatedInputs(unit.modbus) for unit in site.units if unit.modbus}
        self._meters = {unit.id: EmulatedMeter(measure_s) for unit in site.units if unit.hioki}
        self._last: dict[str, bytes] = {}

    def device(self, units: Sequence[Unit]) -> Device:
        """What answers on the port of these units."""
        if first := units[0].modbus:
            return EmulatedBus(first.protocol, {u.modbus.address: self._inputs[u.id] for u in units if u.modbus})
        return self._meters[units[0].id]

    def show(self, now_s: float, sent: Sent) -> bytes | None:
        """Returns the line to send, if its unit is one that sends frames by itself."""
        if sent.unit not in self._inputs and sent.unit not in self._meters:
            return sent.line
        try:
            frame = decode(sent.line)
        except FrameError:
            return None
        if sent.line != self._last.get(sent.unit):
            self._last[sent.unit] = sent.line
            if sent.unit in self._inputs:
                self._inputs[sent.unit].show(now_s, frame.relays)
            else:
                self._meters[sent.unit].keep_alive(now_s)
                for reading in frame.readings:
                    self._meters[sent.unit].show(now_s, reading)
        return None

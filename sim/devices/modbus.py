"""Emulated Modbus modules and their bus. No I/O, and no pymodbus: its mistakes must not cancel out."""

import math
import struct
from collections.abc import Callable, Mapping
from typing import Protocol

from controller.site.devices import ModbusInputs, OutputModule
from controller.site.model import Barriers

FRESH_S = 0.3
"""A device whose share of the simulated world has stopped for this long plays dead."""
_NO_FUNCTION, _NO_ADDRESS, _BAD_VALUE = 1, 2, 3
_PULSE_COILS = 0x0200
_REQUEST_BYTES = {"rtu": 8, "tcp": 12}


def crc16(data: bytes) -> bytes:
    crc = 0xFFFF
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ (0xA001 if crc & 1 else 0)
    return crc.to_bytes(2, "little")


def _refusal(function: int, code: int) -> bytes:
    return bytes([function | 0x80, code])


def _inputs(first: int, count: int, is_on: Callable[[int], bool]) -> bytes:
    if not 1 <= count <= 2000:
        return _refusal(2, _BAD_VALUE)
    data = bytearray((count + 7) // 8)
    for index in range(count):
        data[index // 8] |= is_on(first + index) << index % 8
    return bytes([2, len(data), *data])


class Server(Protocol):
    def answer(self, now_s: float, function: int, number: int, value: int) -> bytes | None: ...


class EmulatedBus:
    """Takes requests of a function code and two words, which is all that the drivers send."""

    due_s = math.inf

    def __init__(self, protocol: str, servers: Mapping[int, Server]) -> None:
        self._protocol, self._servers = protocol, servers
        self._heard = b""

    def exchange(self, now_s: float, data: bytes) -> bytes:
        self._heard += data
        size, said = _REQUEST_BYTES[self._protocol], b""
        while len(self._heard) >= size:
            answer = (self._rtu if self._protocol == "rtu" else self._tcp)(now_s, self._heard[:size])
            self._heard = self._heard[1 if answer is None else size :]
            said += answer or b""
        return said

    def _rtu(self, now_s: float, request: bytes) -> bytes | None:
        if crc16(request[:6]) != request[6:]:
            return None
        answer = self._serve(now_s, request[:6])
        return answer and answer + crc16(answer)

    def _tcp(self, now_s: float, request: bytes) -> bytes | None:
        if request[2:6] != b"\0\0\0\6":
            return None
        answer = self._serve(now_s, request[6:])
        return answer and request[:4] + len(answer).to_bytes(2, "big") + answer

    def _serve(self, now_s: float, request: bytes) -> bytes:
        address, function, number, value = struct.unpack(">BBHH", request)
        answer = self._servers[address].answer(now_s, function, number, value) if address in self._servers else None
        return bytes([address]) + answer if answer else b""


class EmulatedInputs:
    def __init__(self, wiring: ModbusInputs) -> None:
        self._wiring = wiring
        self._on: set[int] = set()
        self._shown_s = -math.inf

    def show(self, now_s: float, relays: str) -> None:
        """A relay whose contacts disagree closes neither."""
        pairs = [(self._wiring.front, "1"), (self._wiring.back, "0")]
        self._on = {numbers[k] for numbers, on in pairs if numbers for k, state in enumerate(relays) if state == on}
        self._shown_s = now_s

    def answer(self, now_s: float, function: int, number: int, value: int) -> bytes | None:
        if now_s - self._shown_s > FRESH_S:
            return None
        return _inputs(number, value, self._on.__contains__) if function == 2 else _refusal(function, _NO_FUNCTION)


class EmulatedOutputs:
    """A relay module, with lamps and barriers on it. As on a real one, a coil latches unless told otherwise."""

    def __init__(self, wiring: OutputModule, barriers: Barriers) -> None:
        self._wiring, self._barriers = wiring, barriers
        self._until_s: dict[int, float] = {}
        self._heard_s = -math.inf
        self._height = 0.0
        self.watchdog_ticks = 0

    def energised(self, now_s: float) -> set[int]:
        return {coil for coil in list(self._until_s) if now_s < self._drops_s(coil)}

    def _drops_s(self, coil: int) -> float:
        watchdog = self._wiring.watchdog
        bites_s = (
            self._heard_s + self.watchdog_ticks * watchdog.tick_s if watchdog and self.watchdog_ticks else math.inf
        )
        return min(self._until_s.get(coil, -math.inf), bites_s)

    def answer(self, now_s: float, function: int, number: int, value: int) -> bytes | None:
        self._advance(now_s)
        if function == 2:
            return _inputs(number, value, self._feedback(now_s).__contains__)
        if function == 5:
            return self._write_coil(now_s, number, value)
        if function not in (3, 6):
            return _refusal(function, _NO_FUNCTION)
        if not self._wiring.watchdog or number != self._wiring.watchdog.register_at:
            return _refusal(function, _NO_ADDRESS)
        if function == 3:
            return struct.pack(">BBH", 3, 2, self.watchdog_ticks)
        self.watchdog_ticks = value
        return struct.pack(">BHH", function, number, value)

    def _advance(self, now_s: float) -> None:
        """Move the barriers, and feed the watchdog: any request does."""
        if self._heard_s > -math.inf:
            turned_s = min(max(self._drops_s(self._wiring.coils.barriers), self._heard_s), now_s)
            height = min(self._height + (turned_s - self._heard_s) / self._barriers.raise_s, 1)
            self._height = max(height - (now_s - turned_s) / self._barriers.lower_s, 0)
        self._until_s = {coil: self._until_s[coil] for coil in self.energised(now_s)}
        self._heard_s = now_s

    def _feedback(self, now_s: float) -> set[int]:
        inputs = self._wiring.inputs
        states = {
            inputs.lights: self._wiring.coils.lights not in self.energised(now_s),
            inputs.barriers_down: self._height <= 0,
            inputs.barriers_up: self._height >= 1,
        }
        return {number for number, on in states.items() if on}

    def _write_coil(self, now_s: float, number: int, value: int) -> bytes:
        if self._wiring.failsafe == "pulse" and number >= _PULSE_COILS and 0 < value < 0x8000:
            self._until_s[number - _PULSE_COILS] = now_s + value / 10
        elif value in (0, 0xFF00):
            self._until_s[number] = math.inf if value else -math.inf
        else:
            return _refusal(5, _BAD_VALUE)
        return struct.pack(">BHH", 5, number, value)

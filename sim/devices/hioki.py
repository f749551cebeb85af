"""An emulated Hioki LCR meter: the commands that the driver uses, and the ways in which a meter misleads. No I/O."""

import cmath
import math
from collections import deque

from hardware.frame import LineSplitter, Reading
from sim.devices.modbus import FRESH_S

MEASURE_S = 0.4
"""Chosen to be slow. A real meter's time depends on its speed, averaging and frequency."""
ERROR_VALUE = "999999E+28"
# A reading is about this old by the time that it is used, so the middle of a measurement is looked up that late.
_WORLD_LAG_S = 0.1
_POWER_ON, _COMMAND_ERROR, _EXECUTION_ERROR = 128, 32, 16
_CHOICES: dict[str, tuple[str, ...]] = {
    ":HEADER": ("ON", "OFF"),
    ":MODE": ("LCR",),
    ":TRIGGER": ("INTERNAL", "EXTERNAL"),
}
_CHOICES |= dict.fromkeys((":COMPARATOR", ":BIN", ":MEASURE:OUTPUT:AUTO"), ("ON", "OFF"))
_ITEMS = {"IM3533": "5,0", "IM3536": "5,0,0"}
_NUMBERS = {":FREQUENCY": (4, 8e6), ":MEASURE:VALID": (1, 31)}


class EmulatedMeter:
    def __init__(self, measure_s: float = MEASURE_S, model: str = "IM3536", judges: str = ":COMPARATOR") -> None:
        """It starts as somebody left its panel: with the function `judges` on."""
        self._measure_s, self._model, self._judges = measure_s, model, judges
        self._splitter = LineSplitter()
        self._commands: deque[str] = deque(maxlen=64)
        self._terminals: dict[float, tuple[float, complex]] = {}
        self._alive_s = -math.inf
        self._result: complex | None = None
        self._sample_s = self._done_s = math.inf
        self.restart()

    def restart(self) -> None:
        self._events = _POWER_ON
        self._settings = {":HEADER": "OFF", ":TRIGGER": "INTERNAL", ":FREQUENCY": "1000", ":MEASURE:VALID": "10"}
        self._settings[self._judges] = "ON"

    @property
    def due_s(self) -> float:
        return min(self._sample_s, self._done_s)

    def keep_alive(self, now_s: float) -> None:
        self._alive_s = now_s

    def show(self, now_s: float, reading: Reading) -> None:
        self._terminals[reading.hz] = (now_s, reading.ohm)

    def exchange(self, now_s: float, data: bytes) -> bytes:
        if now_s >= self._sample_s:
            shown_s, ohm = self._terminals.get(float(self._settings[":FREQUENCY"]), (-math.inf, 0j))
            self._result, self._sample_s = (ohm if now_s - shown_s <= FRESH_S else None), math.inf
        if now_s >= self._done_s:
            self._done_s = math.inf
        self._commands.extend(line.decode(errors="replace").upper() for line in self._splitter.feed(data))
        if now_s - self._alive_s > FRESH_S:
            self._commands.clear()
        said = ""
        while self._commands and self._done_s == math.inf:
            if answer := self._obey(now_s, self._commands.popleft()):
                said += f"{answer}\r\n"
        return said.encode()

    def _obey(self, now_s: float, command: str) -> str | None:
        match command:
            case "*IDN?":
                return f"HIOKI,{self._model},0,V1.00"
            case "*ESR?":
                events, self._events = self._events, 0
                return str(events)
            case ":MEASURE?":
                return self._measurement()
            case "*CLS":
                self._events = 0
            case "*TRG" if self._settings[":TRIGGER"] == "EXTERNAL":
                self._done_s = now_s + self._measure_s
                self._sample_s = min(now_s + self._measure_s / 2 + _WORLD_LAG_S, self._done_s)
            case "*TRG":
                self._events |= _EXECUTION_ERROR
            case _:
                self._set(*command.partition(" ")[::2])
        return None

    def _set(self, name: str, value: str) -> None:
        if name in _NUMBERS and value.replace(".", "", 1).isdecimal():
            good = _NUMBERS[name][0] <= float(value) <= _NUMBERS[name][1]
        else:
            good = value in _CHOICES.get(name, ()) or (name, value) == (":MEASURE:ITEM", _ITEMS[self._model])
        if good:
            self._settings[name] = value
        else:
            self._events |= _COMMAND_ERROR

    def _measurement(self) -> str:
        """The last result, however old it is."""
        ohm, valid = self._result, int(float(self._settings[":MEASURE:VALID"]))
        values = [ERROR_VALUE] * 2 if ohm is None else [f"{abs(ohm):.5E}", f"{math.degrees(cmath.phase(ohm)):.3f}"]
        if ohm is not None and self._settings[self._judges] == "ON":
            values = [f"{ohm.real:.5E}", f"{ohm.imag:.5E}"]  # The panel's own parameters.
        if self._settings[":HEADER"] == "ON":
            values = [f"Z {values[0]}", f"PHASE {values[1]}"]
        status = [str(int(ohm is None))] if valid & 16 else []
        return ",".join(status + (values if valid & 2 else []))

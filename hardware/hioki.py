"""Impedance from a Hioki IM3533 or IM3536 LCR meter over SCPI, as frames.

Each reading is triggered, and sent once. While the meter works, frames without a reading keep the unit alive.
"""

import cmath
import itertools
import math
from collections import deque
from collections.abc import Generator, Iterator, Sequence

from hardware.channel import Channel, discard_until
from hardware.frame import LineSplitter, Reading
from hardware.polling import Report, Stamper, Trouble
from hardware.timing import METER_ANSWER_S, POLL_S

_ITEMS = {"IM3533": "5,0", "IM3536": "5,0,0"}
"""Modulus (1) and phase (4), in as many registers as each model has."""
_SETUP = (
    "*CLS",
    ":HEADer OFF",
    ":MODE LCR",
    ":TRIGger EXTernal",
    # With either of these on, the meter answers with the parameters that it judges, whatever was asked for.
    ":COMParator OFF",
    ":BIN OFF",
    ":MEASure:OUTPut:AUTO OFF",
    ":MEASure:VALid 18",  # The status (16), then the values (2).
)
# Power-on, and command, execution, device and query errors.
_UPSETS = 0b1011_1100
_MEASURED = (0, 2)
"""The statuses that come with real values."""
_MAX_OHM = 1e12
_BEAT_S = 0.25


def impedance(answer: str) -> complex:
    """Read `status,modulus,degrees`. Raises ValueError unless it is a measurement."""
    try:
        status, ohm, degrees = map(float, answer.split(","))
    except ValueError:
        raise ValueError(f"the meter's answer is not a status and two values: {answer[:80]!r}") from None
    if status not in _MEASURED:
        raise ValueError(f"the meter reports status {status:g}; check its leads, range and level")
    # The error value, 999999E+28, is a number too.
    if not (0 <= ohm < _MAX_OHM and -180 <= degrees <= 180):
        raise ValueError("the meter gave its error value; check its leads, range and level")
    return cmath.rect(ohm, math.radians(degrees))


class _Talk:
    def __init__(self, channel: Channel) -> None:
        self._channel = channel
        self._splitter = LineSplitter()
        self._lines: deque[bytes] = deque()

    def say(self, *commands: str) -> None:
        self._channel.send("".join(f"{command}\r\n" for command in commands).encode())

    def hear(self, until_s: float) -> str | None:
        while not self._lines:
            self._lines.extend(self._splitter.feed(self._channel.receive(until_s)))
            if not self._lines and self._channel.now_s() >= until_s:
                return None
        return self._lines.popleft().decode(errors="replace").strip()

    def identify(self) -> str:
        """The model. Answers come in order, so whatever the meter still owed is gone once it has given its name."""
        self.say("*IDN?")
        until_s = self._channel.now_s() + METER_ANSWER_S
        while "HIOKI," not in (name := self.hear(until_s) or ""):
            if self._channel.now_s() >= until_s:
                raise TimeoutError("no Hioki meter answers; check its interface, baud rate and CR+LF terminator")
        for model in _ITEMS:
            if f"HIOKI,{model}" in name:
                return model
        raise OSError(f"{name[:80]!r} is not an {' or '.join(_ITEMS)}")

    def check(self) -> None:
        """A meter that has restarted, or refused a command, still answers: with a reading that was not asked for."""
        self.say("*ESR?")
        events = self.hear(self._channel.now_s() + METER_ANSWER_S) or ""
        if not events.isdecimal() or int(events) & _UPSETS:
            raise OSError(f"the meter has restarted or refused a command (*ESR? gave {events[:80]!r})")


class Meter:
    def __init__(self, unit: str, probe: str, frequencies_hz: Sequence[float]) -> None:
        self._unit, self._probe, self._frequencies_hz = unit, probe, frequencies_hz
        self._stamper = Stamper(unit)
        self._overdue = False

    def __call__(self, channel: Channel) -> Iterator[Report]:
        talk = _Talk(channel)
        model = talk.identify()
        talk.say(*_SETUP, f":MEASure:ITEM {_ITEMS[model]}")
        talk.check()
        for hz in itertools.cycle(self._frequencies_hz):
            asked_s = channel.now_s()
            talk.say(f":FREQuency {hz:g}", "*TRG", ":MEASure?")
            answer = yield from self._wait(channel, talk, asked_s)
            measured_s = (asked_s + channel.now_s()) / 2
            talk.check()
            try:
                readings = [Reading(self._probe, hz, impedance(answer))]
            except ValueError as error:
                readings = []
                yield Trouble(self._unit, str(error))
            # The core takes the quickest frame as instant, so a late one must not be the first that it sees.
            if self._overdue:
                readings, measured_s, self._overdue = [], channel.now_s(), False
            yield self._stamper.line(measured_s, readings=readings)
            discard_until(channel, asked_s + POLL_S)

    def _wait(self, channel: Channel, talk: _Talk, asked_s: float) -> Generator[bytes, None, str]:
        """The meter's answer. Meanwhile it is vouched for, unless it failed to answer last time."""
        until_s = asked_s + METER_ANSWER_S
        while (now_s := channel.now_s()) < until_s:
            if not self._overdue:
                # Dated no later than the reading to come, which is dated to the middle of its measurement.
                yield self._stamper.line((asked_s + now_s) / 2)
            if (answer := talk.hear(min(now_s + _BEAT_S, until_s))) is not None:
                return answer
        self._overdue = True
        raise TimeoutError(f"the meter took more than {METER_ANSWER_S:g} s; set a faster speed and less averaging")

"""One suite for every driver: on real ports against the emulated devices, and against literal wire bytes."""

import asyncio
import cmath
import itertools
import threading
import time
from typing import NamedTuple

import pytest

from controller.core.link import UnitLink
from controller.service.drivers import polled
from controller.service.sources import Sources, with_ports
from hardware.errors import InputError
from hardware.frame import Frame, Reading, decode, encode
from sim.devices.cabinet import Cabinet
from sim.devices.player import Player
from sim.plant.units import Sent
from tests.hardware.virtual import Script, VirtualChannel, changed, frames, meter, module, with_units, work
from tests.parts import free_port, wait_for

RELAYS = ["A5", "A4", "A3", "A2", "A1", "X", "B1", "B2", "B3", "B4", "B5"]
UNITS = {
    "xs1": {"id": "U", "port": "line", "relays": RELAYS},
    "rtu": module("U", RELAYS, parity="even"),
    "rtu-by-device-server": module("U", RELAYS),
    "tcp": module("U", RELAYS, protocol="tcp"),
    "hioki": meter("a4") | {"id": "U"},
}


class Rig:
    """The real `Sources` on one side of a port, and the real `Player` on the other."""

    def __init__(self, site, kind, folder):
        self._kind, self._site = kind, with_units(site, UNITS[kind])
        self._place = f"tcp://:{free_port()}" if kind in ("tcp", "rtu-by-device-server") else "pty"
        self._link = folder / "port"
        self.heard = []
        self.state = ("1" * 11, 600 + 100j)
        self.alive = True
        self._seq = itertools.count()
        self.plug()
        port = self._link if self._place == "pty" else self._player.ports["U"]
        self._ended = threading.Event()
        self._listener = threading.Thread(target=asyncio.run, args=[self._listen(port)], daemon=True)
        self._listener.start()

    def plug(self):
        self._player = Player(self._site, {"U": self._place})
        if self._place == "pty":
            self._link.symlink_to(self._player.ports["U"])
        self._playing = threading.Thread(target=self._player.play, args=[self._lines(), 0], daemon=True)
        self._playing.start()

    def unplug(self):
        self._player.stop()
        self._playing.join()
        self._player.close()
        self._link.unlink(missing_ok=True)

    def _lines(self):
        while True:
            relays, ohm = self.state
            readings = [Reading("a4", hz, ohm) for hz in (25, 580)]
            frame = Frame("U", next(self._seq), int(time.monotonic() * 1000), relays, readings)
            yield Sent(time.monotonic() + 0.05, "U", encode(frame) if self.alive else b"")

    async def _listen(self, port):
        def deliver(item):
            if isinstance(item, bytes):
                self.heard.append((time.monotonic(), decode(item)))

        sources = Sources(with_ports(self._site, [f"U={port}"]), deliver)
        sources.start()
        await asyncio.to_thread(self._ended.wait)
        sources.stop()

    def show(self, relays, ohm):
        """Waits until a frame says so."""
        self.state, since = (relays, ohm), len(self.heard)

        def says(frame):
            if self._kind == "hioki":
                return any(r.probe == "a4" and cmath.isclose(r.ohm, ohm, abs_tol=0.1) for r in frame.readings)
            return frame.relays == relays

        wait_for(lambda: any(says(frame) for _, frame in self.heard[since:]), what=f"{relays} or {ohm}")

    def close(self):
        self._ended.set()
        self._listener.join()
        self.unplug()


@pytest.fixture(params=UNITS)
def rig(request, site, programs):
    return programs.closing(Rig(site, request.param, programs.folder))


def test_frames_follow_the_device_and_stay_new_across_a_pulled_cable(rig):
    rig.show("0111111110?", 616.8 + 111.3j)
    rig.show("10?11111011", 1689.0 - 1293.7j)
    rig.unplug()
    rig.plug()
    rig.show("11111011111", 250 + 0j)
    link = UnitLink("U", rig.heard[0][0], 1)
    assert all(link.accept(t_s, frame) for t_s, frame in list(rig.heard))


def test_dead_device_makes_no_frames_until_it_is_back(rig):
    rig.show("1" * 11, 600 + 100j)
    rig.alive = False
    wait_for(lambda: time.monotonic() - rig.heard[-1][0] > 1.1, what="silence")
    rig.alive = True
    rig.show("0" * 11, 300 + 50j)


@pytest.mark.parametrize("kind", UNITS)
def test_port_that_can_never_open_is_refused(site, kind):
    async def make():
        Sources(with_ports(with_units(site, UNITS[kind]), ["U=modbus://127.0.0.1"]), print)

    with pytest.raises(InputError, match="modbus://"):
        asyncio.run(make())


class Talk(NamedTuple):
    unit: dict
    exchanges: list[tuple[bytes, bytes]]
    relays: str = ""
    readings: tuple = ()


def wire(*exchanges):
    return [(bytes.fromhex(request), bytes.fromhex(answer)) for request, answer in exchanges]


# The Modbus specification's example of function 02: inputs 197 to 218, of which 199 and 200 are the first on.
EXAMPLE_RELAYS = "0011010111011011101011"
SETUP = (
    b"*CLS\r\n:HEADer OFF\r\n:MODE LCR\r\n:TRIGger EXTernal\r\n:COMParator OFF\r\n:BIN OFF\r\n"
    b":MEASure:OUTPut:AUTO OFF\r\n:MEASure:VALid 18\r\n:MEASure:ITEM 5,0"
)
TALKS = {
    "rtu": Talk(
        module("U", ["X"] * 22, address=0x11, back=False, front=list(range(196, 218))),
        wire(("11 02 00 C4 00 16 BA A9", "11 02 03 AC DB 35 20 18")),
        EXAMPLE_RELAYS,
    ),
    "tcp": Talk(
        module("U", ["X"] * 22, address=0x11, protocol="tcp", back=False, front=list(range(196, 218))),
        wire(("00 01 00 00 00 06 11 02 00 C4 00 16", "00 01 00 00 00 06 11 02 03 AC DB 35")),
        EXAMPLE_RELAYS,
    ),
    "waveshare": Talk(
        module("U", ["X"] * 8, back=False), wire(("01 02 00 00 00 08 79 CC", "01 02 01 00 A1 88")), "00000000"
    ),
    "hioki IM3533": Talk(
        UNITS["hioki"],
        [
            (b"*IDN?\r\n", b"HIOKI,IM3533,123456789,V1.00\r\n"),
            (SETUP + b"\r\n", b""),
            (b"*ESR?\r\n", b"0\r\n"),
            (b":FREQuency 25\r\n*TRG\r\n:MEASure?\r\n", b"1,999999E+28,999999E+28\r\n"),
            (b"*ESR?\r\n", b"0\r\n"),
            (b":FREQuency 580\r\n*TRG\r\n:MEASure?\r\n", b"2,5.00000E+02,-53.130\r\n"),
            (b"*ESR?\r\n", b"0\r\n"),
        ],
        readings=(Reading("a4", 580, 300 - 400j),),
    ),
    "hioki": Talk(
        UNITS["hioki"],
        [
            (b"*IDN?\r\n", b"HIOKI,IM3536,0,V1.00\r\n"),
            (SETUP + b",0\r\n", b""),
            (b"*ESR?\r\n", b"0\r\n"),
            (b":FREQuency 25\r\n*TRG\r\n:MEASure?\r\n", b"1,999999E+28,999999E+28\r\n"),
            (b"*ESR?\r\n", b"0\r\n"),
            (b":FREQuency 580\r\n*TRG\r\n:MEASure?\r\n", b"0,5.00000E+02,-53.130\r\n"),
            (b"*ESR?\r\n", b"0\r\n"),
        ],
        readings=(Reading("a4", 580, 300 - 400j),),
    ),
}


class Bytewise(VirtualChannel):
    _rest = b""

    def receive(self, until_s):
        data = self._rest or super().receive(until_s)
        self._rest = data[1:]
        return data[:1]


@pytest.mark.parametrize("channel", [VirtualChannel, Bytewise])
@pytest.mark.parametrize("talk", TALKS.values(), ids=TALKS)
def test_driver_speaks_and_reads_the_literal_bytes(site, talk, channel):
    site, script = changed(site, units=[talk.unit]), Script(talk.exchanges)
    made = [frame for _, frame in frames(work(polled(site, site.units)[1], channel(script), 0.5))]
    assert not script.left
    assert made[-1].relays == talk.relays
    assert tuple(reading for frame in made for reading in frame.readings) == talk.readings


@pytest.mark.parametrize("talk", [pytest.param(talk, id=name) for name, talk in TALKS.items() if "IM3533" not in name])
def test_emulated_device_gives_the_literal_bytes(site, talk):
    site = changed(site, units=[talk.unit])
    cabinet = Cabinet(site, measure_s=0.01)
    cabinet.show(0, Sent(0, "U", encode(Frame("U", 0, 0, talk.relays, talk.readings))))
    channel = VirtualChannel(cabinet.device(site.units), delay_s=0)
    for request, answer in talk.exchanges:
        channel.send(request)
        assert channel.receive(channel.t_s + 0.02) == answer

import os
import socket
from contextlib import closing

import pytest

from hardware.errors import InputError
from hardware.serial_link import SerialLink, check_port
from sim.devices.wires import PtyWire
from tests.parts import wait_for


class Heard:
    def __init__(self):
        self.opens, self.lines, self.causes = 0, [], []

    def opened(self):
        self.opens += 1

    def line(self, line):
        self.lines.append(line)

    def failed(self, cause):
        self.causes.append(cause)


@pytest.fixture
def listen():
    links = []

    def listen(port):
        heard = Heard()
        heard.link = SerialLink(str(port), 115_200, heard)
        links.append(heard.link)
        heard.link.start()
        return heard

    yield listen
    for link in links:
        link.stop()


def test_a_port_that_is_missing_then_unplugged_is_opened_each_time_it_appears(listen, tmp_path):
    name = tmp_path / "ttyUSB0"
    heard = listen(name)
    wait_for(lambda: heard.causes)
    assert "ttyUSB0" in heard.causes[0]
    for turn in (1, 2):
        with closing(PtyWire()) as wire:
            name.symlink_to(wire.port)
            wait_for(lambda turn=turn: heard.opens == turn)
            wire.write(b"line %d\r\nhalf of a li" % turn)
            wait_for(lambda turn=turn: len(heard.lines) == turn)
            name.unlink()
    assert heard.lines == [b"line 1", b"line 2"]


def test_a_line_written_byte_by_byte_arrives_whole_and_unchanged(listen):
    line = bytes(byte for byte in range(256) if byte != ord("\n"))
    with closing(PtyWire()) as wire:
        heard = listen(wire.port)
        wait_for(lambda: heard.opens)
        for byte in line + b"\r\n":
            wire.write(bytes([byte]))
        assert wait_for(lambda: heard.lines) == [line]


def test_a_second_reader_waits_until_the_first_has_let_go(listen):
    with closing(PtyWire()) as wire:
        first = listen(wire.port)
        wait_for(lambda: first.opens)
        second = listen(wire.port)
        assert "lock" in wait_for(lambda: second.causes)[0]
        assert not second.opens
        first.link.stop()
        wait_for(lambda: second.opens)


@pytest.fixture
def server():
    """Bound, but refusing connections until it is told to listen."""
    with socket.socket() as server:
        server.bind(("127.0.0.1", 0))
        server.settimeout(30)
        yield server


def test_a_device_server_that_refuses_then_hangs_up_is_called_again(listen, server):
    heard = listen(f"socket://127.0.0.1:{server.getsockname()[1]}")
    assert "refused" in wait_for(lambda: heard.causes)[0]
    server.listen()
    burst = [os.urandom(200).hex().encode() for _ in range(50)]
    for turn in (1, 2):
        with server.accept()[0] as client:
            wait_for(lambda turn=turn: heard.opens == turn)
            client.sendall(b"".join(line + b"\r\n" for line in burst) + b"half of a li")
            wait_for(lambda turn=turn: len(heard.lines) == turn * len(burst))
    assert heard.lines == burst * 2


def test_a_peer_that_falls_silent_without_hanging_up_is_called_again(listen, server):
    server.listen()
    heard = listen(f"socket://127.0.0.1:{server.getsockname()[1]}")
    with server.accept()[0], server.accept()[0]:
        assert "nothing received" in heard.causes[0]


@pytest.mark.parametrize("port", ["telnet://127.0.0.1:1", "socket://127.0.0.1", "socket://127.0.0.1:99999"])
def test_a_port_that_could_never_open_is_refused(port):
    with pytest.raises(InputError, match="socket://HOST:PORT"):
        check_port(port)

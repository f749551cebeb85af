"""The bench's end of a serial line: a pseudo-terminal, a TCP port or a real device. Writing never blocks."""

import os
import pty
import select
import socket
import tty
from contextlib import suppress
from typing import Protocol
from urllib.parse import urlsplit

import serial

from hardware.errors import InputError

_CHUNK_BYTES = 4096


class Wire(Protocol):
    port: str
    """What the controller under test should open."""

    def write(self, data: bytes) -> None:
        """What nobody takes is lost, as on a real line."""

    def read(self, wait_s: float) -> bytes:
        """What the controller has sent, waiting no longer than this for it."""
        ...

    def close(self) -> None: ...


class PtyWire:
    def __init__(self) -> None:
        self._ours, self._theirs = pty.openpty()
        tty.setraw(self._theirs)
        os.set_blocking(self._ours, False)
        self.port = os.ttyname(self._theirs)

    def write(self, data: bytes) -> None:
        with suppress(BlockingIOError):
            os.write(self._ours, data)

    def read(self, wait_s: float) -> bytes:
        return _read(self._ours, wait_s)

    def close(self) -> None:
        os.close(self._ours)
        os.close(self._theirs)


class TcpWire:
    """Serves the latest client, as a serial device server does."""

    def __init__(self, host: str, port: int) -> None:
        self._server = socket.create_server((host, port))
        self._server.setblocking(False)
        self._client: socket.socket | None = None
        self.port = f"socket://{host}:{self._server.getsockname()[1]}"

    def _accept(self) -> None:
        with suppress(BlockingIOError, ConnectionError):
            client, _ = self._server.accept()
            client.setblocking(False)
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            if self._client:
                self._client.close()
            self._client = client

    def write(self, data: bytes) -> None:
        self._accept()
        if self._client:
            with suppress(OSError):
                self._client.send(data)

    def read(self, wait_s: float) -> bytes:
        select.select([end for end in (self._server, self._client) if end], [], [], wait_s)
        self._accept()
        if self._client is None:
            return b""
        try:
            data = self._client.recv(_CHUNK_BYTES)
        except BlockingIOError:
            return b""
        except OSError:
            data = b""
        if not data:
            self._client.close()
            self._client = None
        return data

    def close(self) -> None:
        self._server.close()
        if self._client:
            self._client.close()


class DeviceWire:
    def __init__(self, path: str, baud: int, parity: str, stop_bits: int) -> None:
        self._device = serial.Serial(path, baud, parity=parity[0].upper(), stopbits=stop_bits, write_timeout=0.05)
        self.port = f"the other end of {path}"

    def write(self, data: bytes) -> None:
        with suppress(serial.SerialTimeoutException):
            self._device.write(data)

    def read(self, wait_s: float) -> bytes:
        return _read(self._device.fileno(), wait_s)

    def close(self) -> None:
        self._device.close()


def _read(descriptor: int, wait_s: float) -> bytes:
    ready, _, _ = select.select([descriptor], [], [], wait_s)
    return os.read(descriptor, _CHUNK_BYTES) if ready else b""


def open_wire(where: str, baud: int, parity: str = "none", stop_bits: int = 1) -> Wire:
    """`where` is `pty`, `tcp://[HOST]:PORT` (loopback by default; port 0 picks one) or a serial device."""
    try:
        if where == "pty":
            return PtyWire()
        if where.startswith("tcp://"):
            address = urlsplit(where)
            return TcpWire(address.hostname or "127.0.0.1", address.port or 0)
        return DeviceWire(where, baud, parity, stop_bits)
    except (OSError, ValueError) as error:
        raise InputError(f"port {where!r}: {error}; give pty, tcp://HOST:PORT or a serial device") from error

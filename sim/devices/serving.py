"""An emulated device on a wire, in real time."""

import threading
import time

from sim.devices.cabinet import Device
from sim.devices.wires import Wire

_IDLE_S = 0.1


class Served:
    """Answers from now until `close`, which closes the wire too."""

    def __init__(self, device: Device, wire: Wire) -> None:
        self._device, self._wire = device, wire
        self.port = wire.port
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._serve, name=f"device {wire.port}", daemon=True)
        self._thread.start()

    def _serve(self) -> None:
        while not self._stopping.is_set():
            data = self._wire.read(min(max(self._device.due_s - time.monotonic(), 0), _IDLE_S))
            if answer := self._device.exchange(time.monotonic(), data):
                self._wire.write(answer)

    def close(self) -> None:
        self._stopping.set()
        self._thread.join()
        self._wire.close()

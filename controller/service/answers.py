"""An order that must outlive a restart is answered once it is on the disk, or else with the word that it is not."""

from collections.abc import Callable, Mapping

from controller.service.recorder import Recorder

_LASTING = frozenset({"close", "release", "reset"})
_PATIENCE_S = 3.0
"""`crossing order` waits for 5 s."""
Payload = Mapping[str, object]


class Answers:
    def __init__(self, recorder: Recorder | None, publish: Callable[[str, Payload], None]) -> None:
        self._recorder, self._publish = recorder, publish
        self._waiting: list[tuple[float, int, Payload]] = []

    def add(self, now_s: float, ack: Payload) -> None:
        """The recorder must already have been given the state that the order left."""
        if not (ack["accepted"] and ack["action"] in _LASTING):
            self._publish("ack", ack)
        elif self._recorder is None:
            self._publish("ack", {**ack, "saved": False})
        else:
            self._waiting.append((now_s + _PATIENCE_S, self._recorder.remembered, ack))

    def send_due(self, now_s: float, *, stopping: bool = False) -> None:
        while self._recorder and self._waiting:
            until_s, number, ack = self._waiting[0]
            saved = self._recorder.saved >= number
            if not (saved or stopping or now_s >= until_s):
                return
            del self._waiting[0]
            self._publish("ack", {**ack, "saved": saved})

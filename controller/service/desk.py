"""The controller's side of signed messages: the head's reports, operators' orders, and its own commands. No I/O."""

import secrets
from collections import deque
from collections.abc import Mapping

from pydantic import ValidationError

from controller.core.inputs import HeadReport, Order
from controller.messages import topic
from controller.signing import genuine, parsed, signed

CHALLENGE_S = 5.0
"""A challenge is renewed this often."""
ORDER_LIFE_S = 2 * CHALLENGE_S
"""A challenge is good for this long, or for one order."""
STALE_CHALLENGE = "its challenge is used or out of date; send the order again"
# Two seconds of them.
_RECENT_COMMANDS = 8


class RefusedError(Exception):
    """An order that must not reach the core. `order` is set if it was genuine, and so may be answered."""

    def __init__(self, why: str, order: Order | None = None) -> None:
        super().__init__(why)
        self.order = order


class Desk:
    def __init__(self, site_id: str, key: bytes) -> None:
        self._site_id, self._key = site_id, key
        self.run = secrets.token_hex(8)
        self._recent: deque[object] = deque(maxlen=_RECENT_COMMANDS)
        self._head: tuple[str, int] | None = None
        self._receipted: object = None
        self._challenges: dict[str, float] = {}

    def sign(self, name: str, payload: Mapping[str, object]) -> dict[str, object]:
        if name == "command":
            self._recent.append(payload["seq"])
        if name != "ack":
            payload = {**payload, "run": self.run}
        if self._head and name != "ack":
            payload = {**payload, "head_boot": self._head[0], "head_counter": self._head[1]}
        return signed(self._key, topic(self._site_id, name), payload)

    def head_report(self, data: bytes) -> HeadReport | None:
        """None unless it is genuine, newer than the last, and carries the receipt for a recent command."""
        payload = parsed(data) or {}
        boot, counter = payload.get("boot"), payload.get("counter")
        if not genuine(self._key, topic(self._site_id, "head"), payload):
            return None
        if not isinstance(boot, str) or not isinstance(counter, int):
            return None
        fresh = payload.get("command_run") == self.run and payload.get("command_seq") in self._recent
        if self._head and boot == self._head[0] and counter <= self._head[1]:
            return None
        # To echo an old report opens nothing, so any will do for a start; but none may displace a live head's.
        if fresh or self._receipted not in self._recent:
            self._head = (boot, counter)
        if not fresh:
            return None
        self._receipted = payload["command_seq"]
        runs = payload.get("runs")
        duplicate = next((run for run in runs if run != self.run), None) if isinstance(runs, list) else None
        try:
            return HeadReport.model_validate(payload | {"duplicate": duplicate})
        except ValidationError:
            return None

    def challenge(self, now_s: float) -> dict[str, object] | None:
        """A new one to publish, if one is due."""
        if any(now_s - at_s < CHALLENGE_S for at_s in self._challenges.values()):
            return None
        self._challenges = {text: at_s for text, at_s in self._challenges.items() if now_s - at_s <= ORDER_LIFE_S}
        text = secrets.token_hex(16)
        self._challenges[text] = now_s
        return {"challenge": text}

    def order(self, now_s: float, data: bytes) -> Order:
        payload = parsed(data) or {}
        if not genuine(self._key, topic(self._site_id, "order"), payload):
            raise RefusedError("it is not signed with the site's key")
        try:
            order = Order.model_validate(payload)
        except ValidationError as error:
            first = error.errors()[0]
            raise RefusedError(f"it is malformed: {first['loc'][0]}: {first['msg']}") from error
        issued_s = self._challenges.get(str(payload.get("challenge")))
        if issued_s is None or now_s - issued_s > ORDER_LIFE_S:
            raise RefusedError(STALE_CHALLENGE, order)
        # Every order that is still on its way dies with this one, so that none can arrive out of turn.
        self._challenges = {}
        return order

"""Messages on their way to the broker. Queues are bounded and keep the newest; the step never waits for them."""

import asyncio
from collections import deque
from collections.abc import Callable, Mapping
from contextlib import suppress

import aiomqtt
import structlog

from controller.messages import RETAINED, Status, to_json, topic
from controller.service.broker import Broker, honour_cancel, stay_connected

Payload = Mapping[str, object]

# Anything else is state, of which only the newest matters.
_DEPTHS = {"trains": 32, "passage": 1000, "ack": 16, "alarms": 16}
_REFUSED = 0x80
_ASSURED = frozenset({"passage", "ack", *RETAINED})


class _Lane:
    def __init__(self) -> None:
        self.queues: dict[str, deque[str]] = {}
        self.wake = asyncio.Event()

    def first(self) -> tuple[str, deque[str]] | None:
        return next(((name, queue) for name, queue in self.queues.items() if queue), None)


class Outbox:
    """Two lanes, so that a command never waits behind a message that the broker must acknowledge."""

    def __init__(self, site_id: str, inboxes: Mapping[str, Callable[[bytes], None]]) -> None:
        """`inboxes` says what to subscribe to, and who gets it."""
        self._site_id = site_id
        self._inboxes = {topic(site_id, name): receive for name, receive in inboxes.items()}
        self._prompt, self._assured = _Lane(), _Lane()
        self._retained: dict[str, str] = {}
        self._unencodable: set[str] = set()
        self._closing = False
        self.connected = False

    def put(self, name: str, payload: Payload) -> None:
        """A message that cannot be encoded is dropped, so that it holds up no other."""
        try:
            text = to_json(payload)
        except (TypeError, ValueError) as error:
            if name not in self._unencodable:
                self._unencodable.add(name)
                structlog.get_logger().error("a message cannot be encoded and is dropped", topic=name, cause=str(error))
        else:
            self._queue(name, text)

    def _queue(self, name: str, payload: str) -> None:
        lane = self._assured if name in _ASSURED else self._prompt
        if name not in lane.queues:
            lane.queues[name] = deque(maxlen=_DEPTHS.get(name, 1))
        lane.queues[name].append(payload)
        lane.wake.set()
        if name in RETAINED:
            self._retained[name] = payload

    def close(self) -> None:
        """Let `run` return once everything is sent."""
        self._closing = True
        self._prompt.wake.set()
        self._assured.wake.set()

    async def run(self, broker: Broker, identifier: str, *, announce: bool) -> None:
        """With `announce`, keep the `status` topic."""
        offline = to_json(Status(online=False))
        will = aiomqtt.Will(topic(self._site_id, "status"), offline, qos=1, retain=True) if announce else None
        if announce:
            self.put("status", Status(online=True))

        async def session(client: aiomqtt.Client) -> None:
            try:
                await self._session(client)
            finally:
                self.connected = False
                # Leaving `async with` says goodbye to the broker, which then drops the will.
                if will:
                    with suppress(aiomqtt.MqttError):
                        await client.publish(will.topic, offline, qos=1, retain=True, timeout=0.5)

        await stay_connected(broker, session, identifier, will)

    async def _session(self, client: aiomqtt.Client) -> None:
        for name, queue in self._prompt.queues.items():
            if name == "trains":
                queue.clear()
        for name, payload in self._retained.items():
            self._assured.queues[name].clear()
            self._queue(name, payload)
        for name in self._inboxes:
            granted = await client.subscribe(name, qos=int(name.endswith("/order")))
            if any(code >= _REFUSED if isinstance(code, int) else code.is_failure for code in granted):
                structlog.get_logger().error("the broker refused a subscription: check its access rules", topic=name)
        honour_cancel()
        self.connected = True
        async with asyncio.TaskGroup() as group:
            listener = group.create_task(self._listen(client))
            await asyncio.wait([group.create_task(self._send(client, lane)) for lane in (self._prompt, self._assured)])
            listener.cancel()

    async def _listen(self, client: aiomqtt.Client) -> None:
        async for message in client.messages:
            # Whatever was retained is old, and nothing that is listened for may be.
            if (receive := self._inboxes.get(message.topic.value)) and not message.retain:
                receive(message.payload)

    async def _send(self, client: aiomqtt.Client, lane: _Lane) -> None:
        qos = int(lane is self._assured)
        while True:
            lane.wake.clear()
            while waiting := lane.first():
                name, queue = waiting
                payload = queue[0]
                await client.publish(topic(self._site_id, name), payload, qos, name in RETAINED)
                if queue and queue[0] is payload:
                    queue.popleft()
                honour_cancel()
            if self._closing:
                return
            await lane.wake.wait()

"""Starting the demo's processes, and following them to the end of the scenario."""

import asyncio
import json
import secrets
import time
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import TypeVar

import aiomqtt

from controller.messages import topic
from controller.service.broker import Broker
from sim.demo.crew import Child, Crew, DemoError, free_port
from sim.demo.scene import Scene
from sim.demo.view import open_view
from sim.plant.scenario import Scenario

T = TypeVar("T")
_START_S = 60.0
_FRAME_S = 0.125


async def show(site_path: Path, scenario: Scenario, scene: Scene) -> None:
    with Crew({"CROSSING_KEY": secrets.token_hex(32)}) as crew:
        address = Broker("127.0.0.1", free_port())
        broker = crew.start("the broker", "sim.demo.broker", str(address.port))
        unit = crew.start("the simulated unit", "sim.demo.unit", str(site_path))
        unit.tell(scenario.model_dump_json(exclude_unset=True))
        await _started(crew, broker.name, broker.lines)
        print(f"Broker:     mqtt://{address}, topics {topic(scene.site.id, '#')}", flush=True)
        ports = json.loads((await _started(crew, unit.name, unit.lines))[0])
        try:
            async with address.client() as client:
                await client.subscribe(topic(scene.site.id, "#"))
                page = _start_crossing(crew, site_path, address, ports)
                await _Audience(client, scene).follow(crew, unit, page)
        except aiomqtt.MqttError as error:
            crew.check()
            raise DemoError(f"the broker stopped answering: {error}") from error


def _start_crossing(crew: Crew, site_path: Path, broker: Broker, ports: dict[str, str]) -> str:
    """Returns the live page's address."""
    where, page = (str(site_path), "--broker", f"mqtt://{broker}"), f"127.0.0.1:{free_port()}"
    wiring = [f"--port={name}={port}" for name, port in ports.items()]
    crew.start("crossing signal", "controller.cli", "signal", *where)
    crew.start("crossing run", "controller.cli", "run", *where, *wiring, "--http", page)
    return f"http://{page}/"


async def _started(crew: Crew, name: str, sign: Callable[[], T]) -> T:
    deadline_s = time.monotonic() + _START_S
    while not (found := sign()):
        crew.check()
        if time.monotonic() > deadline_s:
            raise DemoError(f"{name} did not start within {_START_S:.0f} s; is the machine overloaded?")
        await asyncio.sleep(0.02)
    return found


class _Audience:
    """Hears the broker as any outside program would."""

    def __init__(self, client: aiomqtt.Client, scene: Scene) -> None:
        self._client, self._scene = client, scene
        self._origin_s: float | None = None

    def _now_s(self) -> float:
        return 0.0 if self._origin_s is None else time.monotonic() - self._origin_s

    async def follow(self, crew: Crew, unit: Child, page: str) -> None:
        listener = asyncio.create_task(self._listen())
        try:
            # The track's time begins only now, so a slow start cannot let the train in unwatched.
            await _started(crew, "crossing run", lambda: "status" in self._scene.latest)
            self._origin_s = time.monotonic()
            unit.tell(repr(self._origin_s))
            print(f"Live page:  {page}\n", flush=True)
            await self._draw(crew, unit, listener)
        finally:
            listener.cancel()
            await asyncio.gather(listener, return_exceptions=True)

    async def _listen(self) -> None:
        async for message in self._client.messages:
            try:
                self._scene.hear(self._now_s(), message.topic.value.rpartition("/")[2], json.loads(message.payload))
            # The broker's address is printed so that people can try things on it.
            except (ValueError, KeyError, TypeError):
                continue

    async def _draw(self, crew: Crew, unit: Child, listener: asyncio.Task[None]) -> None:
        scene = self._scene
        with closing(open_view()) as view:
            while scene.now_s < scene.duration_s:
                await asyncio.sleep(_FRAME_S)
                crew.check()
                if listener.done():
                    listener.result()
                for line in unit.lines():
                    stamp, _, frame = line.partition(b" ")
                    scene.seen.line(float(stamp), frame)
                scene.now_s = self._now_s()
                view.show(scene)

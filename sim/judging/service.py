"""The service around the core, in virtual time: it records its inputs, and is killed and started as a scenario says."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence

from controller.core.crossing import Crossing
from controller.core.inputs import Input, Started
from controller.messages import Message
from controller.site.model import Site
from hardware.capture import Record
from sim.plant.scenario import Restart


class SimService:
    def __init__(self, site: Site, restarts: Sequence[Restart], hear: Callable[[Message], None] | None = None) -> None:
        """`hear` is a signal head. With none, the core is run only for what it saves at each kill."""
        self._site, self._restarts, self._hear = site, deque(restarts), hear
        self._crossing: Crossing | None = None
        self._start_s, self._started = 0.0, Started(head_expected=bool(hear))

    def give(self, t_s: float, item: Input | None) -> Iterator[Record]:
        """Let time pass, and offer an input. What comes while the service is down is lost."""
        while True:
            if self._crossing is None and self._start_s <= t_s:
                self._crossing = Crossing(self._site, self._start_s)
                yield from self._take(self._crossing, self._start_s, self._started)
            elif self._crossing and self._restarts and self._restarts[0].at_s <= t_s:
                restart = self._restarts[0]
                yield from self._take(self._crossing, restart.at_s, None)
                memory = self._crossing.memory()
                self._started = Started(memory=memory, head_expected=bool(self._hear), down_s=restart.down_s)
                self._start_s, self._crossing = restart.back_s, None
                self._restarts.popleft()
            else:
                break
        if self._crossing:
            yield from self._take(self._crossing, t_s, item)

    def _take(self, crossing: Crossing, t_s: float, item: Input | None) -> Iterator[Record]:
        if self._hear:
            for message in crossing.step(t_s, item):
                self._hear(message)
        elif self._restarts:
            crossing.step(t_s, item)
        if isinstance(item, bytes):
            yield Record(t_s, item)
        elif item is not None:
            yield Record(t_s, item.model_dump_json().encode(), event=True)

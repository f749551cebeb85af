"""What the core does around the kernel, and no more: ticks, silence, start-up, and restarts from memory."""

from collections import deque

from controller.core.link import PROVING_S
from controller.core.memory import Memory, occupants, recalled_runs
from controller.core.planning import TICK_S, plan_of
from controller.sensing.geometry import Geometry
from controller.site.rules import SILENCE_S
from controller.vital.decision import Kernel
from controller.vital.lease import LEASE_MS
from controller.vital.track import Track
from sim.campaign.fast.scene import Scene
from sim.judging.relay_feed import Feed
from sim.judging.spells import note

_LEASE_S = LEASE_MS / 1000


class Cabinet:
    def __init__(self, scene: Scene) -> None:
        self._scene, self._plan = scene, plan_of(scene.site, scene.track)
        self._restarts = deque(scene.scenario.restarts)
        self._start(0.0)
        self.warning: list[tuple[float, bool]] = [(0.0, True)]
        self.feed: Feed = [(0.0, None)]
        """What the relay crossing hears."""

    def _start(self, t_s: float) -> None:
        self.track = Track(self._plan, t_s)
        self.kernel = Kernel({self._scene.track.id: self.track})
        self._proven_s: float | None = None

    def decide(self, now_s: float, down: frozenset[int], next_s: float) -> None:
        """A frame has just been given to `track`. Run on until the next is received."""
        if self.feed[-1][1] != down:
            self.feed.append((now_s, down))
        if self._proven_s is None:
            self._proven_s = now_s + PROVING_S
        killed = bool(self._restarts) and self._restarts[0].at_s < next_s
        until_s = min(next_s, now_s + SILENCE_S, self._restarts[0].at_s if killed else next_s)
        if now_s >= self._proven_s:
            self._tick(now_s, until_s)
        if killed or next_s - now_s > SILENCE_S:
            self._break_off(now_s, next_s)

    def _tick(self, now_s: float, until_s: float) -> None:
        """With no news a reason can only arise, so an open road is tried at the last tick before any other."""
        if self.warning[-1][1] and self.kernel.reason(now_s):
            return
        note(self.warning, now_s, state=False)
        ticks = max(int((until_s - now_s) / TICK_S - 1e-9), 0)
        if self.kernel.reason(now_s + ticks * TICK_S):
            times_s = (now_s + tick * TICK_S for tick in range(ticks + 1))
            note(self.warning, next(t_s for t_s in times_s if self.kernel.reason(t_s)), state=True)

    def _break_off(self, heard_s: float, next_s: float) -> None:
        """The unit falls silent, or the controller is killed and its last command runs out, or both."""
        deaf_s = warns_s = heard_s + SILENCE_S
        if self._restarts and (first := self._restarts[0]).at_s < deaf_s:
            deaf_s, warns_s = min(deaf_s, first.back_s), min(first.at_s + _LEASE_S, first.back_s)
        else:
            self.track.unwatched()
        self.feed.append((deaf_s, None))
        note(self.warning, warns_s, state=True)
        self._proven_s = None
        self.restart_until(next_s)

    def restart_until(self, t_s: float) -> None:
        while self._restarts and self._restarts[0].at_s < t_s:
            restart, site, track = self._restarts.popleft(), self._scene.site, self._scene.track
            saved = Memory(occupied={track.id: occupants(self.track)}).model_dump_json()
            self._start(restart.back_s)
            self.track.recall(restart.at_s, recalled_runs(Memory.model_validate_json(saved), Geometry(site, track)))

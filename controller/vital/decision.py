"""Whether the road may be open: every track, every objection, and the operators' orders."""

from collections.abc import Collection, Iterable, Mapping

from controller.vital.occupancy import Run
from controller.vital.table import UNSEEN, State
from controller.vital.track import Track


class Kernel:
    def __init__(self, tracks: Mapping[str, Track]) -> None:
        self.tracks, self.closed = tracks, False  # Closed: by an operator's order.
        self._out: dict[str, tuple[float, Collection[Run], Collection[Run]]] = {}  # The end, what is vouched for, all.

    def take_out(self, now_s: float, name: str, for_s: float, *, dead: bool = False) -> bool:
        """Out of service: the operator vouches for what is not detected now. Refused if a detected train is near."""
        track, before = self.tracks[name], dict(self._out)
        measured = [run for run in track.runs if run.waiver and (run.waiver.head.fixes or not run.side(track.plan))]
        vouched = [run for run in track.runs if run.state in UNSEEN or (dead and run not in measured)]
        self._out[name] = now_s + for_s, vouched, track.runs
        refused = for_s > 0 and self._call(now_s, name, waivers=True) is not None
        self._out = before if refused else self._out
        return not refused

    def is_out(self, now_s: float, name: str) -> bool:
        return name in self._out and now_s < self._out[name][0]

    def heeded(self, now_s: float, name: str) -> Collection[Run]:
        """Out of service, a drop that the probes contradict is no train, unless it has advanced since the order."""
        track, (until_s, vouched, then) = self.tracks[name], self._out.get(name, (now_s, (), ()))
        stuck = [r for r in track.runs if track.contradicted(r) and (r.state is not State.APPROACHING or r in then)]
        false = [r for r in track.runs if r.state is State.FADING and r.first not in track.plan.switches]
        return [run for run in track.runs if now_s >= until_s or run not in (*vouched, *stuck, *false)]

    def unfit(self, now_s: float, objections: Iterable[tuple[str, Collection[str]]]) -> str | None:
        """R1 and R5. An objection that names tracks is excused while they are all out of service."""
        return next((why for why, of in objections if not (of and all(self.is_out(now_s, name) for name in of))), None)

    def reason(self, now_s: float, no_waivers: Collection[str] = ()) -> str | None:
        """Why trains or orders need the warning. The tracks in `no_waivers` must work as a relay crossing."""
        calls = ((name, self._call(now_s, name, waivers=name not in no_waivers)) for name in self.tracks)
        return "closed by an operator" if self.closed else next((f"track {n}: {why}" for n, why in calls if why), None)

    def _call(self, now_s: float, name: str, *, waivers: bool) -> str | None:
        track, runs, out = self.tracks[name], self.heeded(now_s, name), self.is_out(now_s, name)
        if track.plan.road & track.down and (out or not waivers or not track.release.holds):
            return "the road is occupied"
        calls = (track.call(now_s, run, waivers=waivers) for run in runs)
        return next(filter(None, calls), None) or (track.backstop(now_s) if runs or not out else None)

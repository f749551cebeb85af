"""Whether the road may be open: every track, every objection, and the operators' orders."""

from collections.abc import Collection, Iterable, Mapping

from controller.vital.occupancy import Run, side_of
from controller.vital.table import UNSEEN, State
from controller.vital.track import OUTAGE_S, Track


class Kernel:
    def __init__(self, tracks: Mapping[str, Track]) -> None:
        self.tracks = tracks
        self.closed = False
        """By an operator's order."""
        self._out: dict[str, tuple[float, list[Run]]] = {}

    def close(self, *, closed: bool) -> None:
        self.closed = closed

    def unwatched(self) -> None:
        for track in self.tracks.values():
            track.unwatched()

    def take_out(self, now_s: float, name: str, for_s: float) -> bool:
        """Out of service: the operator vouches for what is not detected now. Refused if a detected train is near."""
        track = self.tracks[name]
        dead = now_s - track.read_s > OUTAGE_S
        measured = [run for run in track.runs if run.waiver and (run.waiver.head.fixes or not side_of(track.plan, run))]
        vouched = [run for run in track.runs if run.state in UNSEEN or (dead and run not in measured)]
        if self._call(now_s, track, self._detected(track, vouched), waivers=True, out=True):
            return False
        self._out[name] = now_s + for_s, vouched
        return True

    def put_back(self, name: str) -> None:
        self._out.pop(name, None)

    def is_out(self, now_s: float, name: str) -> bool:
        return name in self._out and now_s < self._out[name][0]

    def heeded(self, now_s: float, name: str) -> list[Run]:
        track = self.tracks[name]
        return self._detected(track, self._out[name][1]) if self.is_out(now_s, name) else list(track.runs)

    def _detected(self, track: Track, vouched: list[Run]) -> list[Run]:
        return [r for r in track.runs if r not in vouched and r.state is not State.FADING and not track.contradicted(r)]

    def unfit(self, now_s: float, objections: Iterable[tuple[str, Collection[str]]]) -> str | None:
        """R1 and R5. An objection that names tracks is excused while they are all out of service."""
        return next(
            (why for why, names in objections if not names or not all(self.is_out(now_s, n) for n in names)), None
        )

    def reason(self, now_s: float, no_waivers: Collection[str] = ()) -> str | None:
        """Why the trains or the orders need the warning. `no_waivers` names tracks that must work as a relay crossing."""
        if self.closed:
            return "closed by an operator"
        for name, track in self.tracks.items():
            runs, out = self.heeded(now_s, name), self.is_out(now_s, name)
            if why := self._call(now_s, track, runs, waivers=name not in no_waivers, out=out):
                return f"track {name}: {why}"
        return None

    def _call(self, now_s: float, track: Track, runs: list[Run], *, waivers: bool, out: bool) -> str | None:
        if track.road & track.down and (out or not waivers or not track.released):
            return "the road is occupied"
        calls = (track.call(now_s, run, waivers=waivers) for run in runs)
        return next(filter(None, calls), None) or (track.backstop(now_s) if runs or not out else None)

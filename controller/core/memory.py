"""What outlives a restart (docs/recorder.md), and how the kernel's runs are kept in it."""

from collections.abc import Collection, Iterator
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field, NonNegativeFloat

from controller.sensing.calibration import Learned
from controller.sensing.geometry import Geometry
from controller.vital.occupancy import Run
from controller.vital.table import UNSEEN, State
from controller.vital.track import Track


class Occupant(BaseModel):
    """A run of sections, by position, so that it still means something after the sections have been redrawn."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    from_m: float
    to_m: float
    state: State
    heading: int = Field(default=0, ge=-1, le=1)
    crowded: int = Field(default=0, ge=0, le=2)
    escort: int = Field(default=0, ge=-1, le=1)


class Memory(BaseModel):
    """Tracks are known by their ids. Format 1 has no `occupied` and no `lag_s`. Before 3, a calibration is shorter."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    format: Literal[1, 2, 3] = 3
    closed_by_order: bool = False
    short_warnings: list[str] = []
    lost_trains: list[str] = []
    occupied: dict[str, list[Occupant]] = {}
    lag_s: dict[str, NonNegativeFloat] = {}
    """By unit, where it is enough to raise an alarm."""
    calibration: dict[str, Learned] = {}

    def names_of(self, track_id: str, track_ids: Collection[str]) -> list[str]:
        """The ids that this track may have had. One that was saved with nothing may be any that the site has lost."""
        known = dict.fromkeys([*self.short_warnings, *self.lost_trains, *self.occupied, *self.calibration])
        return [track_id] if track_id in known else [name for name in known if name not in track_ids]


def occupation(track: Track) -> tuple[tuple[int, int, State, int, int, int], ...]:
    """A drop that the probes contradict is no train, and is kept as one that has just ended."""
    return tuple(
        (
            r.first,
            r.last,
            State.FADING if track.contradicted(r) and not r.escort else r.state,
            r.heading,
            r.crowded,
            r.escort,
        )
        for r in track.runs
    )


def occupants(track: Track) -> list[Occupant]:
    bounds_m = track.plan.bounds_m
    return [
        Occupant(
            from_m=bounds_m[first], to_m=bounds_m[last + 1], state=state, heading=way, crowded=crowded, escort=escort
        )
        for first, last, state, way, crowded, escort in occupation(track)
    ]


def recalled_runs(memory: Memory, geometry: Geometry, name: str | None = None) -> Iterator[Run]:
    """`name` is the id that the track had, if it was another."""
    name = name or geometry.id
    if name in memory.lost_trains and name not in memory.occupied:
        # Format 1 did not say where it was, so only a train that runs right through accounts for it.
        yield from (Run(geometry.outer(side), geometry.outer(side), State.MISSING, -side) for side in (-1, 1))
    for old in memory.occupied.get(name, ()):
        sections = geometry.sections_in(old.from_m, old.to_m) or [geometry.outer(1 if old.from_m > 0 else -1)]
        last = sections[0] if old.state in UNSEEN else sections[-1]
        if old.state is not State.CLEAR:
            yield Run(sections[0], last, old.state, old.heading, crowded=old.crowded, escort=old.escort)

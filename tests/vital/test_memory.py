import pytest
from pydantic import ValidationError

from controller.core.memory import Memory, Occupant, occupants, recalled_runs
from controller.core.planning import plan_of
from controller.sensing.geometry import Geometry
from controller.vital.occupancy import Run
from controller.vital.table import State
from controller.vital.track import Track
from tests.vital.bench import scan


@pytest.fixture
def track(site):
    return Track(plan_of(site, site.tracks[0]), 0)


@pytest.fixture
def geometry(site):
    return Geometry(site, site.tracks[0])


def round_trip(track, geometry):
    text = Memory(occupied={geometry.id: occupants(track)}).model_dump_json()
    return list(recalled_runs(Memory.model_validate_json(text), geometry))


def test_r6_every_run_outlives_a_restart(track, geometry):
    runs = [Run(0, 1, State.APPROACHING, 1, crowded=2, escort=1), Run(3, 3, State.MISSING, -1)]
    track.recall(0, runs)
    assert round_trip(track, geometry) == runs


def test_r9_neither_a_sequence_nor_a_waiver_outlives_a_restart(track, geometry):
    for t_s, down in enumerate([set(), {0}, {0, 1}]):
        scan(track, t_s, down)
    assert track.runs[0].came_from == -1
    assert round_trip(track, geometry) == [Run(0, 1, State.APPROACHING, 1)]


def test_r7_contradicted_drop_is_recalled_as_one_that_has_ended(track, geometry):
    scan(track, 0, {1}, empty={1})
    assert round_trip(track, geometry) == [Run(1, 1, State.FADING)]


@pytest.mark.parametrize("side", [-1, 1])
def test_r6_train_beyond_redrawn_sections_is_recalled_in_the_outermost(geometry, side):
    old = Occupant(from_m=side * 9000, to_m=side * 9000 + 300, state=State.MISSING)
    (run,) = recalled_runs(Memory(occupied={geometry.id: [old]}), geometry)
    assert run[:3] == (geometry.outer(side), geometry.outer(side), State.MISSING)


def test_r6_train_lost_in_format_1_is_missing_at_both_ends(geometry):
    runs, last = recalled_runs(Memory(format=1, lost_trains=[geometry.id]), geometry), geometry.outer(1)
    assert list(runs) == [Run(0, 0, State.MISSING, 1), Run(last, last, State.MISSING, -1)]


@pytest.mark.parametrize("damage", [{"from_m": float("nan")}, {"state": "gone"}, {"heading": 2}, {"crowded": 3}])
def test_damaged_memory_is_refused(damage):
    with pytest.raises(ValidationError):
        Occupant.model_validate({"from_m": 0, "to_m": 300, "state": "missing"} | damage)

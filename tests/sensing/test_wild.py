"""One wild reading must not place a train that is just leaving well inside, or its exit is taken for a lost shunt."""

import pytest

from controller.loading import load_site
from controller.sensing.odometer import Phasor
from controller.sensing.wild import is_wild
from sim.bundled import CONFIGS
from tests.core.stories import fault, play

OHM, NOISE, PER_M, TOP_MPS = 1000 + 800j, 0.003, 0.002j, 30.0


def wild(*others):
    """Of a reading at 1 s. `others` are times, each with a reading as a multiple of that one."""
    frames = [(1.0, {3: OHM}), *((t_s, {3: OHM * times}) for t_s, times in others), (0.95, {4: 0j})]
    return is_wild(1.0, [Phasor(0, 3, OHM, NOISE, PER_M)], frames, TOP_MPS)


def test_reading_is_wild_unless_one_neighbour_bears_it_out():
    assert wild((0.9, 1.1), (0.8, 1.1))
    assert wild((1.1, 0.9), (0.9, 0.9))
    assert not wild((0.9, 1.01), (0.8, 1.1))
    assert not wild((1.1, 1.01), (0.9, 1.1))


def test_a_train_at_line_speed_may_have_moved_it():
    assert wild((0.9, 1.025), (1.1, 1.025))
    assert not wild((0.7, 1.025), (1.1, 1.025))


def test_one_neighbour_does_not_outvote_a_reading():
    assert not wild()
    assert not wild((0.9, 1.1))


@pytest.mark.parametrize(
    ("seed", "speed_kmh", "start_m", "ballast_ohm_km", "duration_s"),
    [(900, 90, 1410, None, 20), (40, 120, 1369.54, 1.0, 6.014)],
)
def test_cold_start_behind_a_leaving_train_loses_nothing(site, seed, speed_kmh, start_m, ballast_ohm_km, duration_s):
    leaving = {"consist": "multiple-unit", "speed_kmh": speed_kmh, "start_m": start_m}
    outcome = play(site, leaving, seed=seed, duration_s=duration_s, conditions={"ballast_ohm_km": ballast_ohm_km})
    assert outcome.score.failures(["quiet"]) == []


def test_r6_last_reading_before_a_shunt_is_lost_is_not_taken_for_a_wild_one():
    coded, coming = load_site(CONFIGS / "sites/coded-track.toml"), {"speed_kmh": 60, "start_m": -407}
    lost, conditions = fault("lost-shunt", at_s=1.03), {"scan_hz": 3, "ballast_ohm_km": 20}
    outcome = play(coded, coming | {"consist": "locomotive"}, lost, seed=337, duration_s=26, conditions=conditions)
    assert list(outcome.score.faults) == ["train-lost 1"]

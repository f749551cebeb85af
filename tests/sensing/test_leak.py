import random

import pytest

from controller.circuit.network import Shunt
from controller.sensing.edge import Edge
from controller.sensing.inversion import Place
from controller.sensing.odometer import Odometer

RAIL_OHM_PER_M = 0.005


def allowances(ohm, speed_mps=10, probe=lambda _: 0, road_m=2000):
    """What a leak adds to an end's speed, every 0.1 s for 20 s. `ohm` is the resistance that the train shows."""
    rng, said = random.Random(1), []

    def place(t_s):
        shunt = Shunt(speed_mps * t_s + rng.gauss(0, 1), 0.01, ohm(t_s) + rng.gauss(0, RAIL_OHM_PER_M))
        return Place(shunt, 1.0, 1.0, RAIL_OHM_PER_M, (), RAIL_OHM_PER_M)

    edge = Edge(0, 1, place(0), probe(0), Odometer(0, trusts_gain=True), road_m)
    for t_s in (step / 10 for step in range(1, 201)):
        edge.follow(t_s, place(t_s), probe(t_s))
        said.append(edge.slip_mps)
    return said


def gives_back_5_mps(t_s):
    """From 4 s to 9 s."""
    return 0.01 + 5 * RAIL_OHM_PER_M * (9 - t_s) * (4 < t_s < 9)


def test_r11_ground_that_is_given_back_is_added_to_the_speed_while_the_kernel_keeps_those_fixes():
    said = allowances(gives_back_5_mps)
    assert max(said[:40]) == max(said[180:]) == 0
    assert min(said[70:105]) > 4


def test_r11_the_next_probe_takes_the_allowance_over():
    assert min(allowances(gives_back_5_mps, probe=lambda t_s: int(t_s > 8))[80:105]) > 4


@pytest.mark.parametrize(
    "keys",
    [
        pytest.param({"ohm": lambda _: 0.1}, id="a steady shunt"),
        pytest.param({"ohm": lambda t_s: 0.01 * t_s}, id="one that worsens"),
        pytest.param({"ohm": lambda t_s: 0.05 * (t_s < 8), "probe": lambda t_s: int(t_s >= 8)}, id="a probe's bias"),
        pytest.param({"ohm": gives_back_5_mps, "speed_mps": -10}, id="a head that draws back"),
        pytest.param({"ohm": gives_back_5_mps, "road_m": 70}, id="one that has passed the road"),
    ],
)
def test_nothing_is_added_for(keys):
    assert max(allowances(**keys)[75:]) == 0

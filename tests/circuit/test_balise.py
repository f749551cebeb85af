import math

import numpy as np
import pytest

from controller.circuit import balise
from controller.circuit.balise import WORKING
from controller.site.balise import Channel

OMEGA = 2 * math.pi * 13.056e6


def perimeter(length_m, width_m, x_m, z_m):
    corners = np.array([(1, 1), (-1, 1), (-1, -1), (1, -1), (1, 1)]) * (length_m / 2, width_m / 2) + (x_m, 0)
    points = np.vstack([np.linspace(corners[k], corners[k + 1], 60, endpoint=False) for k in range(4)] + [corners[:1]])
    points = np.column_stack([points, np.full(len(points), z_m)])
    return (points[1:] + points[:-1]) / 2, np.diff(points, axis=0)


@pytest.mark.parametrize("offset_m", [0, 0.2, -0.45, 0.9])
def test_mutual_inductance_agrees_with_neumanns_integral_summed_piece_by_piece(offset_m):
    (at, along), (other_at, other_along) = perimeter(0.36, 0.5, 0, 0), perimeter(0.67, 0.445, offset_m, 0.3)
    summed_h = 1e-7 * (along @ other_along.T / np.linalg.norm(at[:, None] - other_at, axis=2)).sum()
    assert balise.mutual_h(Channel(balise_turns=2, antenna_turns=3), offset_m) == pytest.approx(6 * summed_h, rel=1e-3)


@pytest.mark.parametrize("tuning", ["none", "series", "parallel"])
def test_voltage_and_reply_agree_with_the_mesh_equations(tuning):
    channel = Channel(tuning=tuning, height_m=0.05)
    (loop, antenna), mutual = (
        1j * OMEGA * np.array(balise.inductances_h(channel)),
        1j * OMEGA * balise.mutual_h(channel),
    )
    capacitor = 1 / (1j * OMEGA * balise.capacitor_f(channel))

    def solve(load):
        load = load * capacitor / (load + capacitor) if tuning == "parallel" else load
        mesh = [[20 + antenna, mutual], [mutual, loop + load + capacitor * (tuning == "series")]]
        amps = np.linalg.solve(mesh, [50, 0])
        return abs(amps[1] * load), abs(amps[0])

    assert balise.load_volts(channel) == pytest.approx(solve(100)[0])
    assert balise.reply(channel).depth_pct == pytest.approx(100 * abs(solve(1000 / 110)[1] / solve(100)[1] - 1))


def test_zone_ends_where_the_voltage_meets_the_threshold():
    assert balise.load_volts(WORKING, balise.zone_m(WORKING) / 2) == pytest.approx(5, rel=0.01)


def test_side_lobes_do_not_count_towards_the_zone():
    sensitive = WORKING.model_copy(update={"threshold_volts": 0.1})
    assert balise.load_volts(sensitive, 1.0) > 0.1
    # Its first nulls lie 0.62 m to either side.
    assert balise.zone_m(sensitive) == pytest.approx(1.24, rel=0.02)


def test_only_a_channel_that_wakes_has_a_top_speed():
    assert balise.top_speed_kmh(WORKING) > 400
    assert balise.top_speed_kmh(Channel()) == 0
    assert balise.top_speed_kmh(WORKING.model_copy(update={"height_m": 0.6})) == 0


def test_current_in_the_skin_takes_away_the_wires_inner_inductance():
    inner_h = 0.05e-6 * 2 * (0.36 + 0.5)
    difference_h = balise.inductances_h(Channel())[0] - balise.inductances_h(Channel(wire_current="skin"))[0]
    assert difference_h == pytest.approx(inner_h, rel=0.01)

"""A head on the low approach of `coded-track`, where one probe at the road is all that measures it."""

import pytest

from controller.circuit.layout import Layout
from controller.core.planning import plan_of
from controller.loading import load_site
from controller.sensing.geometry import Geometry
from controller.sensing.reckoning import reckonings
from controller.sensing.slip import Pace, Slip
from controller.vital.proof import MEMORY_S, Fix
from sim.bundled import CONFIGS

CODED, SINGLE = (load_site(CONFIGS / f"sites/{name}-track.toml") for name in ("coded", "single"))
ENTRY_M, TOP_MPS, SEEMS_MPS = CODED.tracks[0].sections[0].from_m, CODED.trains.max_speed_mps, 10

DROP_S = CODED.relays.drop_s
"""It may have come in so long before the relay dropped."""


def of(site):
    return reckonings(plan_of(site, site.tracks[0]), Layout(site, site.tracks[0]), Geometry(site, site.tracks[0]))


def last_fix(slip_mps, *, up_s=0.0):
    """20 s after the outer relay drops. `slip_mps` gives each second's measurement, or None for none."""
    reckoning, slip = of(CODED)[0, 1], Slip(0)
    if up_s is not None:
        reckoning.scan(up_s, set())
    reckoning.scan(0.1, {0})
    for t_s in range(1, 21):
        at_m = ENTRY_M + SEEMS_MPS * t_s
        if (now_mps := slip_mps(t_s)) is not None:
            slip.pace = Pace(t_s, at_m, now_mps, 0, SEEMS_MPS + now_mps)
        fix = reckoning.reckoned(Fix(t_s, at_m, 1, 1, 1, source=0), slip, draws_back=False)
    return fix


@pytest.mark.parametrize("slip_mps", [0, 0.5, 2])
def test_r11_all_the_slip_since_entry_is_owed_however_slow(slip_mps):
    fix = last_fix(lambda _: slip_mps)
    assert (fix.slip_m, fix.unsure_s) == (pytest.approx(20 * slip_mps + DROP_S * (SEEMS_MPS + slip_mps)), 0)


def test_r11_head_ran_flat_out_through_a_gap_in_the_count():
    fix = last_fix(lambda t_s: None if 5 < t_s < 15 else 0)
    gained_m = CODED.trains.max_accel_mps2 * 10**2 / 2
    assert (fix.slip_m, fix.unsure_s) == (pytest.approx(gained_m + DROP_S * SEEMS_MPS), 0)


def test_r11_head_whose_slip_is_never_measured_came_at_line_speed_and_earns_no_record():
    fix = last_fix(lambda _: None)
    assert (fix.slip_m, fix.unsure_s) == (pytest.approx(20 * (TOP_MPS - SEEMS_MPS)), MEMORY_S)


@pytest.mark.parametrize("up_s", [pytest.param(None, id="restart"), pytest.param(-5, id="outage")])
def test_r11_head_that_was_not_seen_to_enter_may_be_at_the_road(up_s):
    fix = last_fix(lambda _: 0, up_s=up_s)
    assert (fix.at_m + fix.slip_m, fix.unsure_s) == (pytest.approx(CODED.tracks[0].road_m[0]), MEMORY_S)


def test_probes_that_check_each_other_up_to_the_road_need_no_reckoning():
    assert not of(SINGLE)

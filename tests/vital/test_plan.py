import pytest

from controller.vital.plan import Envelope, Mark
from tests.vital.bench import ENVELOPE, PLAN


def in_small_steps(envelope, speed_mps, for_s, step_s=0.01):
    at_m = 0.0
    for _ in range(round(for_s / step_s)):
        accel = min(envelope.accel_mps2, (envelope.power_w_per_kg or 1e9) / max(speed_mps, 1e-9))
        faster_mps = max(speed_mps, min(speed_mps + accel * step_s, envelope.speed_mps))
        at_m, speed_mps = at_m + (speed_mps + faster_mps) / 2 * step_s, faster_mps
    return at_m, speed_mps


@pytest.mark.parametrize("power", [None, 8, 100])
@pytest.mark.parametrize("speed_mps", [0, 7, 25, 30, 35])
@pytest.mark.parametrize("for_s", [3, 80])
def test_r2_run_on_is_a_train_driven_flat_out(power, speed_mps, for_s):
    envelope = Envelope(30, 0.8, power)
    run_m, reached_mps = in_small_steps(envelope, speed_mps, for_s)
    mark = envelope.run_on(Mark(100, speed_mps, 7), 7 + for_s)
    assert mark == pytest.approx((100 + run_m, reached_mps, 7 + for_s), rel=2e-4)


def test_r2_train_that_goes_the_other_way_may_stop_at_once():
    assert ENVELOPE.run_on(Mark(-100, -20, 0), 4) == (-96, 2, 4)


def test_r2_mark_is_never_run_backwards_in_time():
    assert ENVELOPE.run_on(Mark(-100, 20, 9), 4) == (-100, 20, 9)


def test_r2_power_limits_acceleration_only_at_speed():
    assert [Envelope(30, 1, 10).accel_at(speed_mps) for speed_mps in (-20, 0, 5, 20)] == [1, 1, 1, 0.5]
    assert Envelope(30, 1).accel_at(20) == 1


def test_marks_count_towards_the_near_edge_of_the_road_from_either_side():
    assert PLAN.seen_from(-1, -105) == PLAN.seen_from(1, 105) == -100
    assert PLAN.edges_m(-1, 1) == PLAN.edges_m(1, 7) == (-910, -610)
    assert (PLAN.outer(-1), PLAN.outer(1)) == (0, 8)


def test_gap_is_the_track_between_two_stretches():
    assert PLAN.gap_m((0, 1), (5, 6)) == PLAN.gap_m((5, 6), (0, 1)) == 630
    assert PLAN.gap_m((0, 1), (2, 2)) == PLAN.gap_m((0, 3), (1, 2)) == 0

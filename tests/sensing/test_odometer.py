import cmath
import random
from statistics import median

import pytest

from controller.sensing.odometer import Odometer, Phasor, Seeming
from controller.sensing.slip import Slip
from controller.vital.proof import MEMORY_S

NOISE = 0.003
BEHIND_A_FEED = (-0.0004 - 0.0005j, -0.003 - 0.001j)
BARE_RAILS = (-0.001, -0.001)
WETTER = (-0.001, -0.03 - 0.04j)


def counted(
    path,
    gain=lambda _: 0,
    slopes=BEHIND_A_FEED,
    heard=lambda *_: True,
    probe=lambda _: 0,
    seed=1,
    seems=None,
    wet=0,
    trusts_gain=False,
    inwards=lambda _: 1,
):
    """The odometer every 0.1 s for 30 s. `gain` is a logarithm; `wet` is the rain's pace, in `WETTER` a second."""
    odometer, rng = Odometer(0, trusts_gain=trusts_gain), random.Random(seed)
    for t_s in (step / 10 for step in range(300)):
        phasors = []
        for tone, per_m in enumerate(slopes):
            noise = complex(rng.gauss(0, NOISE), rng.gauss(0, NOISE))
            ohm = (1 + probe(t_s)) * cmath.exp(per_m * path(t_s) + gain(t_s) + WETTER[tone] * wet * t_s + noise)
            phasors += [Phasor(probe(t_s), 2 * probe(t_s) + tone, ohm, NOISE, per_m)] * heard(tone, t_s)
        at_m, before_m = ((seems or path)(at_s) for at_s in (t_s, t_s - 1))
        odometer.read(t_s, phasors, WETTER * 2, Seeming(at_m, 1, at_m, at_m - before_m, inwards(t_s)))
        yield t_s, odometer


def unsure(*args, **keys):
    """What it says each time, going forward and back."""
    said = [[one.unsure_s(t_s, forward=way) for way in (True, False)] for t_s, one in counted(*args, **keys)]
    return tuple(zip(*said, strict=True))


def slips(*args, **keys):
    return tuple(zip(*((one.slip_mps, one.slip.behind_m) for _, one in counted(*args, **keys)), strict=True))


def pulsed(tone, t_s):
    return tone > 0 or t_s % 1.6 < 0.4


@pytest.mark.parametrize("way", [1, -1])
def test_rolling_end_is_borne_out_in_its_own_direction_once_past_a_gap_between_axles(way):
    along, against = unsure(lambda t_s: 8 * way * t_s)[::way]
    assert set(along[:25]) == set(against) == {MEMORY_S}
    assert max(along[50:]) < 1.5


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("heard", [lambda *_: True, pulsed], ids=["steady", "pulsed"])
@pytest.mark.parametrize("per_s", [-0.03, -0.003, 0.03])
def test_r11_drift_does_not_move_a_false_end_that_sways(per_s, heard, seed):
    forward, back = unsure(lambda t_s: 20 * t_s % 17, lambda t_s: per_s * t_s, heard=heard, seed=seed)
    assert set(forward) == set(back) == {MEMORY_S}


@pytest.mark.parametrize(
    ("speed_mps", "trusts_gain", "believed"), [(0, False, False), (8, False, True), (0, True, True)]
)
def test_r11_rain_is_no_movement_unless_the_gain_is_trusted(speed_mps, trusts_gain, believed):
    forward, back = unsure(lambda t_s: speed_mps * t_s, wet=0.5, trusts_gain=trusts_gain, seems=lambda t_s: 8 * t_s)
    assert max(forward[100:]) < 2 if believed else set(forward) == {MEMORY_S}
    assert set(back) == {MEMORY_S}


@pytest.mark.parametrize(("seems_mps", "believed"), [(1.5, True), (7, False)])
def test_r11_count_that_creeps_does_not_bear_out_fixes_that_run_ahead_of_it(seems_mps, believed):
    forward, _ = unsure(lambda t_s: 8 * min(t_s, 4) + 1.5 * t_s, seems=lambda t_s: 8 * min(t_s, 4) + seems_mps * t_s)
    assert (min(forward[140:]) < MEMORY_S) is believed


def test_r11_end_that_has_stopped_is_unsure_from_about_then():
    forward, _ = unsure(lambda t_s: 8 * min(t_s, 10), lambda t_s: -0.01 * t_s)
    assert forward[150] == pytest.approx(5, abs=0.7)
    assert set(forward[190:]) == {MEMORY_S}


@pytest.mark.parametrize(("off_m", "for_s"), [(12, 0.1), (200, 0.1), (200, 0.5), (-200, 0.5), (200, 10)])
def test_r11_wild_readings_are_no_movement(off_m, for_s):
    forward, back = unsure(
        lambda t_s: 8 * min(t_s, 5) + off_m * (20 <= t_s < 20 + for_s), seems=lambda t_s: 8 * min(t_s, 5)
    )
    assert set(forward[140:]) == set(back) == {MEMORY_S}


@pytest.mark.parametrize("speed_mps", [0, 8])
def test_next_probe_takes_over_with_no_step(speed_mps):
    forward, _ = unsure(lambda t_s: 8 * min(t_s, 5) + speed_mps * max(t_s - 5, 0), probe=lambda t_s: int(t_s > 20))
    assert max(forward[140:]) < 2.5 if speed_mps else set(forward[140:]) == {MEMORY_S}


@pytest.mark.parametrize(("off_m", "believed"), [(30, True), (70, False), (-70, False)])
def test_r11_fixes_that_have_strayed_far_from_the_count_are_not_borne_out_again(off_m, believed):
    def path(t_s):
        return 8 * min(t_s, 5) + 8 * max(t_s - 20, 0)

    forward, _ = unsure(path, seems=lambda t_s: path(t_s) + off_m * min(max(t_s - 10, 0) / 8, 1))
    assert (forward[-1] < 1) is believed


@pytest.mark.parametrize("trusts_gain", [False, True])
def test_channel_that_falls_silent_is_waited_for_and_then_done_without_only_on_trust(trusts_gain):
    forward, _ = unsure(lambda t_s: 8 * t_s, heard=lambda tone, t_s: tone > 0 or t_s < 10, trusts_gain=trusts_gain)
    assert forward[118] > 1.8
    assert max(forward[150:]) < 2 if trusts_gain else set(forward[150:]) == {MEMORY_S}


@pytest.mark.parametrize(("trusts_gain", "unsure_s"), [(False, MEMORY_S), (True, 0)])
def test_r11_readings_that_cannot_tell_distance_from_gain_count_only_if_the_gain_is_trusted(trusts_gain, unsure_s):
    assert set(unsure(lambda _: 0, lambda t_s: -0.01 * t_s, BARE_RAILS, trusts_gain=trusts_gain)[0]) == {unsure_s}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("heard", [lambda *_: True, pulsed], ids=["steady", "pulsed"])
def test_r11_fixes_that_fall_behind_the_count_are_owed_the_speed_and_the_ground(heard, seed):
    def seems(t_s):
        return 15 * t_s - 4 * max(t_s - 10, 0)

    speeds_mps, behind_m = slips(lambda t_s: 15 * t_s, lambda t_s: 0.02 * t_s, heard=heard, seed=seed, seems=seems)
    assert 4 < median(speeds_mps[130:160]) < 9
    assert 35 < behind_m[200] < 80


@pytest.mark.parametrize("wild_m", [0, 8, -8])
@pytest.mark.parametrize("probe", [lambda _: 0, lambda t_s: int(t_s > 15)], ids=["one probe", "two"])
def test_fixes_that_keep_up_are_owed_little(probe, wild_m):
    speeds_mps, behind_m = slips(lambda t_s: 15 * t_s + wild_m * (t_s == 20), probe=probe, seems=lambda t_s: 15 * t_s)
    assert max(speeds_mps[30:]) < 2
    assert median(speeds_mps) < 0.3
    assert max(behind_m[100:]) < 2


@pytest.mark.parametrize("wild_m", [-90, -40, 90])
def test_count_that_begins_on_wild_readings_owes_nothing_for_them(wild_m):
    speeds_mps, behind_m = slips(lambda t_s: 15 * t_s + wild_m * (t_s < 0.25), seems=lambda t_s: 15 * t_s)
    assert max(speeds_mps[25:]) < 4
    assert max(behind_m[25:]) < 3


def test_r11_probe_that_has_lost_much_ground_proves_no_speed():
    speeds_mps, _ = slips(lambda t_s: 15 * t_s, seems=lambda t_s: 15 * t_s - 8 * min(max(t_s - 5, 0), 8))
    assert min(speeds_mps[130:]) > 60


@pytest.mark.parametrize("way", [1, -1])
def test_end_that_crosses_the_road_owes_nothing_for_it(way):
    _, behind_m = slips(lambda t_s: 15 * t_s - 200, inwards=lambda t_s: way if t_s < 13 else -way)
    assert max(behind_m[100:]) < 3


def test_r11_tail_is_owed_what_it_loses_towards_the_road():
    def owed_mps(seems_mps):
        return median(slips(lambda t_s: -6 * t_s, seems=lambda t_s: -seems_mps * t_s, inwards=lambda _: -1)[0])

    assert owed_mps(2) > 60
    assert owed_mps(10) == 0


def test_r11_tail_that_seems_to_stand_is_owed_its_speed_in_rain_too():
    _, behind_m = slips(lambda t_s: -3 * t_s, seems=lambda _: 0, inwards=lambda _: -1, wet=0.3)
    assert behind_m[100] > 20


def test_r11_tail_proves_no_speed_until_its_slip_has_been_measured():
    speeds_mps, _ = slips(lambda _: 0, inwards=lambda _: -1)
    assert min(speeds_mps[:5]) > 60
    assert max(speeds_mps[30:]) < 3


def test_r11_tail_proves_no_speed_across_a_gap_in_the_count():
    speeds_mps, _ = slips(lambda _: 0, inwards=lambda _: -1, heard=lambda tone, t_s: tone > 0 or not 10 < t_s < 11.5)
    assert speeds_mps[99] < 3
    assert speeds_mps[113] > 60
    assert max(speeds_mps[130:]) < 3


def test_r11_tail_that_has_just_seemed_to_slow_is_owed_that():
    speeds_mps, _ = slips(lambda t_s: -4 * min(t_s, 10), inwards=lambda _: -1)
    assert speeds_mps[112] > 2.5
    assert median(speeds_mps[200:]) < 1


def test_r11_ground_that_was_lost_passes_to_the_next_count_of_that_end():
    earlier, later = (Odometer(0, trusts_gain=False) for _ in range(2))
    earlier.slip.step_back(90, 10)
    later.slip.inherit(earlier.slip)
    assert later.slip_m == 80


@pytest.mark.parametrize(("probe", "low_m", "high_m"), [(lambda _: 0, 11, 19), (lambda t_s: int(t_s > 25), 0, 6)])
def test_r11_ground_that_is_lost_slowly_is_owed_until_another_probe_takes_over(probe, low_m, high_m):
    *_, (_, odometer) = counted(lambda t_s: 9 * t_s, seems=lambda t_s: 8.5 * t_s, probe=probe)
    assert low_m <= odometer.slip_m < high_m


@pytest.mark.parametrize("trusts_gain", [False, True])
def test_r11_readings_that_cannot_tell_may_hide_any_speed_unless_the_gain_is_trusted(trusts_gain):
    speeds_mps, _ = slips(lambda _: 0, slopes=BARE_RAILS, trusts_gain=trusts_gain)
    assert max(speeds_mps) == 0 if trusts_gain else min(speeds_mps) > 60


def test_r11_ground_that_a_probe_lost_is_owed_again_when_it_leads_again():
    slip = Slip(0)
    for t_s in (step / 10 for step in range(200)):
        slip.see(t_s, 0, 0, probe=0)
        slip.note(t_s, 0.5 * t_s, 0.01, 0.1, 0)
    owed_m = []
    for probe in (0, 1, 0):
        slip.see(20, 0, 0, probe)
        owed_m.append(slip.crept_m)
    assert owed_m == pytest.approx([10, 0, 10], abs=1)


def test_r11_step_back_beyond_the_errors_is_owed_until_a_step_forward_makes_it_up():
    slip, owed_m = Slip(0), []
    for back_m in (8, 40, -8, -25, -60):
        slip.begin_step()
        slip.step_back(back_m, 10)
        owed_m.append(slip.behind_m)
    assert owed_m == [0, 30, 30, 15, 0]


def shrinkages(*args, **keys):
    return [one.gain.shrinkage(t_s) for t_s, one in counted(lambda t_s: 10 * t_s, *args, **keys)]


@pytest.mark.parametrize("heard", [lambda *_: True, pulsed], ids=["steady", "pulsed"])
def test_r11_gain_that_has_fallen_is_allowed_for_after_it_stops_falling(heard):
    assert 0.2 < min(shrinkages(lambda t_s: -0.02 * min(t_s, 10), heard=heard)[150:]) < 0.5


@pytest.mark.parametrize("gain", [lambda _: 0, lambda t_s: 0.02 * t_s, lambda t_s: -0.3 * (t_s == 5)])
def test_sound_probe_a_rising_gain_and_a_wild_reading_shrink_nothing(gain):
    assert max(shrinkages(gain)) == 0


def test_r11_fallen_gain_counts_for_as_long_as_the_kernel_keeps_that_probes_fixes():
    said = shrinkages(lambda t_s: -0.02 * min(t_s, 10), probe=lambda t_s: int(t_s > 12))
    assert min(said[120:195]) > 0.2
    assert max(said[205:]) == 0

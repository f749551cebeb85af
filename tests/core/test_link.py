"""R5: which frames are new, and when they were measured."""

import random

import pytest

from controller.core.link import UnitLink
from controller.faults import Response
from hardware.frame import CLOCK_MODULUS, SEQUENCE_MODULUS, Frame, Reading


def frame(number, seq=1000, clock_ms=50_000, ohm=600):
    readings = [Reading("p", 25, ohm + number)]
    return Frame("U", (seq + number) % SEQUENCE_MODULUS, (clock_ms + 100 * number) % CLOCK_MODULUS, "1", readings)


def talking(count=40, clock_ppm=200, **origin):
    link = UnitLink("U", 0, spare_s=5, clock_ppm=clock_ppm)
    assert all(link.accept(number / 10, frame(number, **origin)) for number in range(count))
    return link


def codes(link, now_s):
    return {finding.fault.value for finding in link.findings(now_s)}


def test_counters_wrap_without_a_fault():
    link = talking(seq=SEQUENCE_MODULUS - 5, clock_ms=CLOCK_MODULUS - 1500)
    assert link.proven(4)
    assert codes(link, 4) == set()


def test_a_loop_of_old_frames_is_never_new():
    link = talking()
    assert not any(link.accept(4 + k / 10, frame(k % 40)) for k in range(100))
    assert codes(link, 5) == {"unit-silent"}


@pytest.mark.parametrize("stuck", ["seq", "clock_ms"])
def test_frames_with_a_stuck_counter_are_not_new(stuck):
    link = talking()
    later = [frame(k)._replace(**{stuck: getattr(frame(39), stuck)}) for k in range(40, 60)]
    assert not any(link.accept(4 + k / 10, item) for k, item in enumerate(later))


def test_overtaken_frames_are_dropped():
    link = talking()
    assert link.accept(4.5, frame(45))
    assert not any(link.accept(4.5, frame(k)) for k in range(40, 45))


def test_unit_that_boots_twice_with_the_same_counters_is_believed_at_its_third_frame():
    link = talking(seq=0, clock_ms=0)
    again = [link.accept(6 + k / 10, frame(k, seq=0, clock_ms=0, ohm=601.5)) for k in range(5)]
    assert again == [False, False, True, True, True]
    assert link.lag_s == pytest.approx(0, abs=1e-9)
    assert "unit-restarted" in codes(link, 6.4)


@pytest.mark.parametrize(("lag_s", "code"), [(3, "unit-lagging"), (7, "unit-stale")])
def test_lag_is_measured_and_not_forgiven_for_being_steady(lag_s, code):
    link = talking()
    for number in range(40, 1240):
        link.accept(number / 10 + lag_s, frame(number))
    assert link.lag_s == pytest.approx(lag_s, abs=0.05)
    assert codes(link, link.received_s) == {code}


def fall_behind(link, ppm, for_s, every=9):
    """Each frame comes later than the last by its clock, be that drift or delay. Gives the codes that were raised."""
    first, start_s, raised = (link.last.clock_ms - 50_000) // 100, link.received_s, set()
    for count in range(1, round(for_s * 10 / every) + 1):
        now_s = start_s + count * every / 10 * (1 + ppm / 1e6)
        assert link.accept(now_s, frame(first + count * every)._replace(seq=(link.last.seq + 1) % SEQUENCE_MODULUS))
        raised |= codes(link, now_s)
    return raised


@pytest.mark.parametrize(("clock_ppm", "ppm"), [(200, 190), (200, -190), (2000, 1900)])
def test_drift_within_what_the_site_allows_the_clock_is_not_lag(clock_ppm, ppm):
    link = talking(clock_ppm=clock_ppm)
    assert fall_behind(link, ppm, for_s=450) == set()
    assert link.lag_s < 0.001
    assert link.drift_s == pytest.approx(max(ppm, 0) * 450e-6, abs=1e-6)


def test_delay_that_grows_by_two_milliseconds_a_second_is_counted_and_alarmed():
    link = talking()
    assert fall_behind(link, 1900, for_s=1500) == {"unit-lagging"}
    assert (link.lag_s, link.drift_s) == pytest.approx((2.55, 0.3), abs=0.01)


@pytest.mark.parametrize("clock_ppm", [200, 2000])
@pytest.mark.parametrize("ppm", [100, 199, 210, 400, 1900, 2100, 20_000])
def test_at_any_rate_of_growth_no_more_than_a_second_goes_uncounted_in_silence(clock_ppm, ppm):
    link = talking(clock_ppm=clock_ppm)
    for tenths in range(1, 25):
        fall_behind(link, ppm, for_s=0.1e6 / ppm, every=5)
        uncounted_s = tenths / 10 - link.lag_s
        assert uncounted_s < 1.01 or "unit-drifted" in codes(link, link.received_s)
    assert codes(link, link.received_s)


@pytest.mark.long
def test_ordinary_clock_gives_only_a_notice_in_a_week_on_one_port():
    link = talking()
    assert fall_behind(link, 50, for_s=19_000) == set()
    assert fall_behind(link, 50, for_s=7 * 86_400) == {"unit-drifted"}
    assert link.lag_s < 0.001
    assert [finding.response for finding in link.findings(link.received_s)] == [Response.NOTICE]


def test_jitter_does_not_add_up_to_drift():
    link, chance = talking(), random.Random(1)
    for number in range(40, 60_000):
        link.accept(number / 10 + chance.uniform(0, 0.08), frame(number))
    assert link.drift_s < 0.02


def test_notice_of_drift_ends_with_the_first_frame_from_a_reopened_port():
    link = talking(clock_ppm=2000)
    assert fall_behind(link, 1900, for_s=600) == {"unit-drifted"}
    link.forget_lag()
    assert codes(link, link.received_s) == {"unit-drifted"}
    assert fall_behind(link, 1900, for_s=60) == set()


def test_lag_is_not_lost_in_silence_when_the_unit_restarts_behind_the_same_queue():
    link = talking()
    link.accept(7, frame(40))
    for number in range(3):
        link.accept(7.1 + number / 10, frame(number, seq=0, clock_ms=0))
    assert link.doubted_s == pytest.approx(3, abs=0.01)
    for number in range(3, 30):
        link.accept(7.1 + number / 10, frame(number, seq=0, clock_ms=0))
    assert "unit-lagging" in codes(link, link.received_s)
    for number in range(30, 90):
        link.accept(max(10 + (number - 29) / 100, 4.1 + number / 10), frame(number, seq=0, clock_ms=0))
    assert "unit-lagging" not in codes(link, link.received_s)


def test_lag_that_outlasts_a_reopening_is_not_forgiven():
    link = talking()
    link.accept(7, frame(40))
    link.forget_lag()
    for number in range(41, 70):
        link.accept(3 + number / 10, frame(number))
    assert codes(link, link.received_s) == {"unit-lagging"}
    link.doubt(0)
    assert codes(link, link.received_s) == set()


def test_port_that_reopens_and_stays_quiet_keeps_a_finite_lag_and_alarms():
    link = talking()
    link.forget_lag()
    assert link.lag_s == pytest.approx(0, abs=1e-9)
    assert codes(link, 20) == {"unit-silent"}
    assert link.accept(20, frame(41))
    assert link.measured_s == 20

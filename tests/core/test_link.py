"""R5: which frames are new, and when they were measured."""

import pytest

from controller.core.link import UnitLink
from hardware.frame import CLOCK_MODULUS, SEQUENCE_MODULUS, Frame, Reading


def frame(number, seq=1000, clock_ms=50_000, ohm=600):
    readings = [Reading("p", 25, ohm + number)]
    return Frame("U", (seq + number) % SEQUENCE_MODULUS, (clock_ms + 100 * number) % CLOCK_MODULUS, "1", readings)


def talking(count=40, **origin):
    link = UnitLink("U", 0, spare_s=5)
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


def test_slow_clock_is_not_lag():
    link = talking()
    for number in range(40, 36_000):
        link.accept(number / 10 * 1.001, frame(number))
    assert link.lag_s < 0.01


def test_port_that_reopens_and_stays_quiet_keeps_a_finite_lag_and_alarms():
    link = talking()
    link.forget_lag()
    assert link.lag_s == pytest.approx(0, abs=1e-9)
    assert codes(link, 20) == {"unit-silent"}
    assert link.accept(20, frame(41))
    assert link.measured_s == 20

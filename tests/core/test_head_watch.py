import pytest

from controller.core.head_watch import HeadWatch
from controller.core.inputs import HeadReport
from controller.faults import Fault
from controller.site.model import Barriers
from controller.vital.signals import CLOSED, FLASHING, OPEN, RAISING


class Watch:
    def __init__(self):
        self.head, self.tenths = HeadWatch(Barriers(lower_s=8, raise_s=6), 0), 0

    def after(self, seconds, aspect, lights=None, barriers=None):
        """The faults after the head has reported this, or nothing, ten times a second."""
        for _ in range(round(seconds * 10)):
            self.tenths += 1
            if lights:
                self.head.hear(self.tenths / 10, HeadReport(lights=lights, barriers=barriers))
            faults = self.head.faults(self.tenths / 10, aspect)
        return faults


@pytest.fixture
def watch():
    return Watch()


def test_head_is_missed_only_where_one_is_expected(watch):
    assert watch.after(60, OPEN) == []
    keyed = Watch()
    keyed.head.expected = True
    assert keyed.after(4.8, CLOSED) == []
    assert keyed.after(0.4, CLOSED) == [Fault.HEAD_SILENT]


def test_head_that_falls_silent_alarms_until_it_reports_again(watch):
    watch.after(1, OPEN, "off", "up")
    assert watch.after(1.8, OPEN) == []
    assert watch.after(30, OPEN) == [Fault.HEAD_SILENT]
    assert watch.head.report is None
    assert watch.after(7, OPEN, "flashing", "moving") == []


def test_head_that_follows_a_whole_closure_raises_nothing(watch):
    for step in [
        (1, OPEN, "off", "up"),
        (4, FLASHING, "flashing", "up"),
        (8.5, CLOSED, "flashing", "moving"),
        (30, CLOSED, "flashing", "down"),
        (6, RAISING, "flashing", "moving"),
        (1, OPEN, "flashing", "moving"),
        (30, OPEN, "off", "up"),
    ]:
        assert watch.after(*step) == []


@pytest.mark.parametrize("lights", ["off", "unknown"])
def test_lamps_that_stay_dark_disagree(watch, lights):
    assert watch.after(1.9, FLASHING, lights, "up") == []
    assert watch.after(0.4, FLASHING, lights, "up") == [Fault.HEAD_DISAGREES]
    assert watch.after(0.1, FLASHING, "flashing", "up") == []


def test_lamps_that_stay_lit_disagree_once_the_barriers_could_have_risen(watch):
    assert watch.after(7.9, OPEN, "flashing", "up") == []
    assert watch.after(0.4, OPEN, "flashing", "up") == [Fault.HEAD_DISAGREES]


def test_new_instruction_gets_its_own_time(watch):
    watch.after(5, OPEN, "flashing", "moving")
    assert watch.after(0.2, FLASHING, "off", "up") == []


@pytest.mark.parametrize(("aspect", "allowed_s"), [(CLOSED, 10), (RAISING, 8)])
@pytest.mark.parametrize("barriers", ["moving", "unknown"])
def test_barriers_that_do_not_arrive_are_late(watch, aspect, allowed_s, barriers):
    assert watch.after(allowed_s - 0.1, aspect, "flashing", barriers) == []
    assert watch.after(0.4, aspect, "flashing", barriers) == [Fault.BARRIERS_LATE]


def test_barrier_that_is_lifted_during_a_closure_disagrees(watch):
    watch.after(1, CLOSED, "flashing", "down")
    assert watch.after(2.3, CLOSED, "flashing", "moving") == [Fault.HEAD_DISAGREES]

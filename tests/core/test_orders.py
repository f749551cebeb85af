from typing import get_args

import pytest

from controller.core.inputs import OrderAction
from sim.plant.scenario import FaultPlan, Scenario
from sim.plant.world import World
from tests.core.clockwork import Clockwork, without_probes


@pytest.fixture
def crossing(double_site):
    """Two tracks, clear and open."""
    crossing = Clockwork(without_probes(double_site))
    assert not crossing.run(5)[-1]
    return crossing


def pass_too_fast(crossing):
    """A train runs through track 1 in half the time that line speed allows."""
    names = crossing.site.units[0].relays
    for index, name in enumerate(names):
        crossing.run(2.5, down={name})
        crossing.run(0.5, down=names[index : index + 2])
    crossing.run(15)


def test_closure_holds_until_it_is_released(crossing):
    ack = crossing.order("close", by="Ann")
    assert ack == {"id": "1", "action": "close", "track": None, "by": "Ann", "accepted": True, "detail": "done"}
    assert crossing.warning
    assert ("closed-by-order", "mill-road") in crossing.alarms
    crossing.order("reset")
    assert all(crossing.run(20))
    crossing.order("release")
    assert not crossing.warning
    assert not crossing.alarms


def test_closure_survives_a_restart(crossing):
    crossing.order("close")
    crossing = crossing.restarted()
    assert all(crossing.run(20))
    crossing.order("release")
    assert not crossing.restarted().run(5)[-1]


def test_short_warning_stays_latched_across_a_restart_until_it_is_reset(crossing):
    pass_too_fast(crossing)
    assert crossing.last("passage")["warning_s"] < 20
    crossing = crossing.restarted()
    crossing.run(30)
    crossing.order("reset", track="2")
    assert crossing.alarms["short-warning", "1"] == "fault"
    crossing.order("reset", track="1")
    assert not crossing.alarms
    assert not crossing.restarted().alarms


def test_lost_train_outlives_a_restart_and_is_forgotten_by_a_reset(crossing):
    crossing.run(3, down={"1W2"})
    assert all(crossing.run(60))
    crossing = crossing.restarted()
    assert all(crossing.run(30))
    assert ("train-lost", "1") in crossing.alarms
    crossing.order("reset")
    assert not crossing.run(1)[-1]
    assert not crossing.alarms


@pytest.mark.parametrize(("details", "lasts_s"), [({}, 3600), ({"for_s": 20}, 20)])
def test_out_of_service_excuses_a_dead_unit_and_alarms_until_it_expires(crossing, details, lasts_s):
    assert crossing.run(2, silent={"U1"})[-1]
    assert crossing.order("out-of-service", track="1", **details)["detail"] == f"done, for {lasts_s} s"
    assert not any(crossing.run(5, silent={"U1"}))
    assert crossing.alarms["out-of-service", "1"] == "fault"
    crossing.tenths += (lasts_s - 20) * 10
    assert not crossing.run(14.8, silent={"U1"})[-1]
    assert crossing.run(0.4, silent={"U1"})[-1]
    assert ("out-of-service", "1") not in crossing.alarms


def test_out_of_service_ends_by_order_and_at_a_restart(crossing):
    crossing.order("out-of-service", track="1")
    assert not any(crossing.run(3, silent={"U1"}))
    restarted = crossing.restarted()
    assert all(restarted.run(10, silent={"U1"}))
    crossing.order("in-service", track="1")
    assert crossing.warning
    assert ("out-of-service", "1") not in crossing.alarms | restarted.alarms


@pytest.mark.parametrize("trouble", [{"down": {"2W2"}}, {"down": {"2X"}}, {"silent": {"U2"}}])
def test_out_of_service_leaves_the_other_track_protected(crossing, trouble):
    crossing.order("out-of-service", track="1")
    assert all(crossing.run(10, **trouble)[10:])


@pytest.mark.parametrize("section", ["1W2", "1X"])
def test_train_detected_on_a_track_that_is_out_of_service_still_gets_its_warning(crossing, section):
    crossing.order("out-of-service", track="1")
    assert all(crossing.run(10, down={section}))


@pytest.mark.parametrize("section", ["1W3", "1W1", "1X", "1E2"])
@pytest.mark.parametrize("action", get_args(OrderAction))
def test_no_order_opens_the_road_for_a_detected_train(crossing, action, section):
    crossing.run(2, down={section})
    ack = crossing.order(action, track="1")
    assert ack["accepted"] == (action != "out-of-service")
    assert crossing.warning
    assert all(crossing.run(20, down={section}))


@pytest.mark.parametrize(
    ("action", "track", "why"),
    [("out-of-service", None, "name a track"), ("in-service", None, "name a track"), ("reset", "9", "no track '9'")],
)
def test_order_without_a_proper_track_is_refused(crossing, action, track, why):
    ack = crossing.order(action, track=track)
    assert not ack["accepted"]
    assert why in ack["detail"]
    assert not crossing.alarms


@pytest.mark.parametrize("trouble", [{}, {"silent": {"U1"}}], ids=["loses its shunt", "unit dies"])
def test_train_once_detected_on_a_track_that_is_out_of_service_is_not_forgotten(crossing, trouble):
    crossing.order("out-of-service", track="1")
    crossing.run(3, down={"1W2"})
    assert all(crossing.run(20, **trouble))


def test_road_relay_closes_the_road_on_a_track_that_is_out_of_service_whatever_the_probes_say(site):
    crossing, fault = Clockwork(site), FaultPlan(kind="relay-stuck-down", on=["X"], at_s=10)
    for sent in World(site, Scenario(duration_s=20, faults=[fault])).lines():
        crossing.tenths = sent.t_s * 10
        crossing.give(sent.line)
        if 8 < sent.t_s < 8.2:
            assert crossing.order("out-of-service", track="1")["accepted"]
        assert crossing.warning or sent.t_s < 11


def test_r6_lost_train_survives_a_restart_until_it_is_reset(crossing):
    crossing.run(3, down={"1W3"})
    crossing.run(3)
    restarted = crossing.restarted()
    assert all(restarted.run(60))
    assert ("train-lost", "1") in restarted.alarms
    restarted.order("reset")
    assert not restarted.warning

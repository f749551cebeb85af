import pytest

from controller.vital.decision import Kernel
from tests.vital.bench import Bench


def take_out(bench, for_s=60, **options):
    return bench.kernel.take_out(bench.now_s, "1", for_s, **options)


def test_closure_by_order_holds_until_it_is_released():
    bench = Bench()
    bench.kernel.closed = True
    assert bench.relays("-", 100).reason == "closed by an operator"
    bench.kernel.closed = False
    assert bench.reason is None


def test_r7_any_one_track_closes_the_road():
    kernel = Kernel({"up": Bench().relays("-").track, "down": Bench().relays("4").track})
    assert kernel.reason(1) == "track down: the road is occupied"


def test_r11_track_without_waivers_works_as_a_relay_crossing():
    bench = Bench().drive(10, -1100)
    assert bench.kernel.reason(bench.now_s, no_waivers={"2"}) is None
    assert "no proof" in bench.kernel.reason(bench.now_s, no_waivers={"1"})


def test_out_of_service_excuses_a_lost_train_until_its_time_is_up():
    bench = Bench().relays("2 -")
    assert take_out(bench)
    assert bench.relays("-", 59.5).reason is None
    assert bench.relays("-", 0.5).reason == "a train is lost"


def test_out_of_service_is_ended_by_an_order_for_no_time():
    bench = Bench().relays("2 -")
    assert take_out(bench)
    assert take_out(bench, 0)
    assert bench.reason == "a train is lost"


@pytest.mark.parametrize("down", ["3", "4"])
def test_out_of_service_is_refused_while_a_detected_train_is_near(down):
    bench = Bench().relays(down)
    assert not take_out(bench)
    assert not bench.kernel.is_out(bench.now_s, "1")
    assert bench.reason is not None


def test_out_of_service_does_not_excuse_what_comes_later():
    bench = Bench()
    assert take_out(bench)
    assert bench.relays("2").reason is not None
    assert bench.relays("-").reason == "a train is lost"


@pytest.mark.parametrize(("down", "accepted"), [("3", True), ("4", False)])
def test_r4_out_of_service_excuses_a_contradicted_relay_but_never_that_of_the_road(down, accepted):
    bench = Bench(backstop_s=15).relays(down, empty=down)
    assert take_out(bench) is accepted
    assert (bench.reason is None) is accepted


def test_out_of_service_excuses_what_a_dead_unit_last_showed_unless_it_was_measured():
    assert take_out(Bench().relays("3"), dead=True)
    assert not take_out(Bench().drive(30, -200), dead=True)


def test_r11_out_of_service_heeds_relays_that_advance_although_the_probes_contradict_them():
    bench = Bench()
    assert take_out(bench)
    assert bench.relays("2", empty="23").reason is None
    assert bench.relays("23", empty="23").reason is not None


def test_r5_objection_is_excused_only_while_all_its_tracks_are_out_of_service():
    kernel = Kernel({"1": Bench().track, "2": Bench().track})
    assert kernel.take_out(0, "1", 60)
    assert kernel.unfit(0, [("own unit", ["1"])]) is None
    assert kernel.unfit(60, [("own unit", ["1"])]) == "own unit"
    assert kernel.unfit(0, [("own unit", ["1"]), ("shared unit", ["1", "2"])]) == "shared unit"
    assert kernel.unfit(0, [("starting", [])]) == "starting"

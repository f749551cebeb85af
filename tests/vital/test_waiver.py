import pytest

from controller.vital.plan import Mark
from controller.vital.waiver import Waiver
from tests.vital.bench import PLAN, Bench, both_ends, fix, high_end, low_end, no_probes

NO_PROOF = "a train is on the approach, with no proof of where"


@pytest.mark.parametrize("probes", [both_ends, high_end])
@pytest.mark.parametrize(("speed_mps", "most_s"), [(10, 37), (30, 23)])
def test_r2_measured_train_gets_its_minimum_and_little_more_than_it_could_need(probes, speed_mps, most_s):
    assert 20.5 <= Bench().warning_s(speed_mps, probes) <= most_s


@pytest.mark.parametrize("speed_mps", [0, 10, 30])
def test_r11_open_that_outlives_a_dead_controller_still_leaves_the_minimum(speed_mps):
    lit_s = 1 + PLAN.delay_s + PLAN.minimum_s
    reach_m = PLAN.envelope.run_on(Mark(0, speed_mps, 0), lit_s).at_m
    assert Bench().track.spare_m(0, Mark(-reach_m, speed_mps, 0), -1) == pytest.approx(0)


@pytest.mark.parametrize("ahead_m", [12, 16, 20, 24])
@pytest.mark.parametrize("speed_mps", [10, 15])
def test_r11_wire_that_holds_a_short_trains_head_and_then_its_tail_does_not_slow_its_mark(speed_mps, ahead_m):
    def probes(t_s, low_m, high_m):
        return [fix(t_s, max(high_m, wire_m), 1, 2, 3), fix(t_s, min(low_m, wire_m), -1, 0.6, 2)]

    bench = Bench(length_m=9).drive(speed_mps, -1000)
    wire_m = bench.high_m + ahead_m
    while bench.high_m < wire_m + 100:
        bench.step(speed_mps, probes)
        assert bench.mark is None or bench.mark.speed_mps >= speed_mps
    assert bench.mark


@pytest.mark.parametrize("gap_m", [0, 2.5, 5, 8])
def test_r9_leaving_train_whose_last_axle_flickers_is_still_seen_to_set_back(gap_m):
    def probes(t_s, low_m, _high_m):
        return [fix(t_s, low_m + gap_m * (t_s % 1.5 < 0.75), -1, bias_m=3)]

    bench = Bench().drive(25, 100, no_probes).drive(10, 300, probes).brake(10, probes).stand(10, probes)
    assert bench.states == [(5, "leaving")]
    assert bench.drive(-2, bench.high_m - 15, probes).states == [(5, "approaching")]


@pytest.mark.parametrize("wild_m", [-9, 9])
def test_r9_one_wild_fix_does_not_turn_a_retreating_train_round(wild_m):
    bench = Bench().drive(5, -1150).drive(15, -700).brake(15).drive(-10, -850)
    bench.step(-10, lambda t_s, _, high_m: [fix(t_s, high_m + wild_m)])
    for _ in range(20):
        bench.step(-10, high_end)
        assert bench.states == [(0, "retreating")]
    assert bench.drive(5, bench.high_m + 25).states == [(0, "approaching")]


def test_r2_train_from_the_high_side_is_treated_alike():
    bench = Bench()
    bench.high_m = 1316
    assert bench.drive(-20, 105).now_s - bench.warned_s == Bench().warning_s(20)


def test_r2_entering_by_the_boundary_is_a_first_mark_at_line_speed():
    bench = Bench().relays("0", 0.5)
    assert bench.mark == (-910 + 30 * 0.75, 30, 0.5)
    assert bench.reason is None
    assert bench.relays("0", 9).reason == "a train could arrive within 20 s"


def test_r11_entry_that_no_probe_has_dated_earns_no_mark():
    assert Bench(late_s=None).drive(30, -1210).reason == NO_PROOF


@pytest.mark.parametrize("late_s", [1, 4, 12])
def test_r11_entry_marks_run_from_when_the_probes_saw_it_come_however_late_the_relay(late_s):
    def false_end(t_s, _low_m, _high_m):
        return [fix(t_s, -1212)]

    bench = Bench(late_s=late_s).drive(30, -1214, false_end)
    marks = [bench.track.runs[0].waiver.mark(bench.now_s, kind) for kind in ("section", "boundary")]
    assert [mark.at_m - 30 * late_s for mark in marks] == pytest.approx([-910, -1207 + fix(0, 0).error_m])


def test_r11_first_fix_that_is_older_than_the_date_of_entry_runs_on_from_its_own_time():
    waiver = Waiver(PLAN, -1, 10)
    waiver.enter(-1210, -910, 9.9, 10)
    waiver.take(fix(9.7, -1215, bias_m=10))
    assert waiver.mark(10).at_m == pytest.approx(-1210 + fix(0, 0, bias_m=10).error_m + 9)


@pytest.mark.parametrize(("late_s", "renewed"), [(0, True), (None, False)])
def test_r2_dated_fix_is_a_mark_at_line_speed_for_a_train_that_was_seen_to_enter(late_s, renewed):
    bench = Bench(late_s=late_s).drive(2, -1205, no_probes)
    bench.track.take(fix(bench.now_s, -1205)._replace(came_s=bench.now_s - 2))
    expected = pytest.approx((-1200 + fix(0, 0).error_m + 60, 30, bench.now_s))
    assert bench.mark == (expected if renewed else None)


def test_r11_train_that_has_been_further_in_earns_no_dated_mark_on_its_way_out():
    """Dirt hides its head, and what shows beyond the dirt has only just come there."""
    bench = Bench(length_m=300).drive(15, -800).brake(15).drive(-10, -1000)
    bench.track.take(fix(bench.now_s + 0.01, -1200)._replace(came_s=bench.now_s))
    assert bench.mark is None or bench.mark.at_m >= PLAN.seen_from(-1, bench.high_m)


def test_r2_first_fix_brings_the_mark_back_to_the_boundary():
    bench = Bench().drive(30, -1210)
    assert 0 < bench.mark.at_m - PLAN.seen_from(-1, bench.high_m) < 20


def test_r2_waiver_lapses_unless_it_is_renewed():
    bench = Bench().drive(10, -800)
    assert bench.stand(5, no_probes).reason is None
    assert bench.stand(15, no_probes).reason == "a train could arrive within 20 s"


def test_r8_standing_train_with_both_ends_measured_leaves_the_road_open():
    assert Bench().drive(15, -600).brake(15).stand(60).reason is None


@pytest.mark.parametrize("facing", [1, -1])
def test_r11_mark_from_both_ends_allows_for_the_slip_of_either(facing):
    def mark(**slip):
        def probes(*now):
            return [one._replace(**slip) if one.facing == facing else one for one in both_ends(*now)]

        return Bench().drive(15, -600).brake(15).stand(10).stand(10, probes).mark

    assert mark(slip_m=30).at_m > mark().at_m + 20
    assert mark(slip_mps=3).speed_mps == pytest.approx(mark().speed_mps + 3, abs=0.2)


def test_r8_brief_slip_costs_no_more_than_running_the_last_mark_on():
    bench = Bench().drive(15, -600).brake(15).stand(10)
    before = bench.mark
    bench.stand(1, lambda *now: [one._replace(slip_mps=6) for one in both_ends(*now)])
    assert bench.mark.speed_mps == pytest.approx(before.speed_mps + PLAN.envelope.accel_mps2, abs=0.01)


def test_r8_standing_train_with_its_tail_unseen_keeps_the_road_closed():
    assert Bench().drive(15, -600, high_end).brake(15, high_end).stand(60, high_end).reason is not None


@pytest.mark.parametrize("edge_m", [-800, -500])
def test_r11_dirt_that_hides_the_head_does_not_shorten_the_warning(edge_m):
    def dirty(t_s, low_m, high_m):
        return both_ends(t_s, low_m, min(high_m, edge_m)) if low_m < edge_m else []

    assert Bench(length_m=300).warning_s(20, dirty) >= 20


def test_r11_relays_refute_a_waiver_whose_speed_is_read_at_half_its_value():
    def half(t_s, low_m, high_m):
        return high_end(t_s, low_m, -1215 + (high_m + 1215) / 2)

    bench = Bench().drive(30, -920, half)
    assert bench.mark.speed_mps < 20
    assert bench.drive(30, -910, half).reason == NO_PROOF
    assert bench.drive(30, -800).reason == NO_PROOF, "true fixes do not restore the trust"
    assert bench.warning_s(30, half) >= 30


@pytest.mark.parametrize(("speed_mps", "refuted"), [(12, True), (30, False)])
def test_r11_waiver_is_void_if_it_is_slower_than_the_last_two_relays_showed(speed_mps, refuted):
    waiver = Waiver(PLAN, -1, -20)
    for t_s, front_m in ((-20, -1210), (0, -910)):
        waiver.check(t_s, front_m, crowded=False, outbound=False)
    for step in range(40, 81):
        waiver.take(fix(step / 8, -615 + speed_mps * (step / 8 - 10)))
    assert waiver.mark(10).at_m > -610
    waiver.check(10, -610, crowded=False, outbound=False)
    assert (waiver.mark(10) is None) is refuted


def test_r2_fix_that_outruns_the_waiver_voids_it():
    bench = Bench().drive(10, -800)
    assert bench.reason is None
    bench.track.take(fix(bench.now_s + 0.01, -700))
    assert bench.reason == NO_PROOF


def test_r7_shunt_that_comes_back_in_two_sections_did_not_enter_by_the_boundary():
    assert Bench().relays("0 01", 0.5).reason == NO_PROOF


def test_r2_waiver_is_void_when_another_train_may_have_joined_the_run():
    bench = Bench().drive(10, -750)
    assert bench.reason is None
    assert bench.relays("01", 0.5).reason == NO_PROOF


def test_r8_train_that_is_proved_to_retreat_opens_the_road():
    bench = Bench().drive(15, -300, high_end).brake(15, high_end)
    assert bench.reason is not None
    assert bench.drive(-10, -400, high_end).reason is None
    assert bench.states == [(2, "retreating")]


def maybe_mirrored(t_s, _low_m, high_m):
    return [fix(t_s, high_m)._replace(may_mirror=True)]


def test_r11_retreat_that_may_be_a_mirror_image_earns_no_mark_and_is_still_approaching():
    bench = Bench().drive(15, -300, high_end).brake(15, high_end)
    assert bench.drive(-10, -400, maybe_mirrored).reason is not None
    assert bench.states == [(2, "approaching")]


def test_r11_advance_that_may_be_a_mirror_image_earns_no_record():
    assert Bench().drive(10, -800, high_end).reason is None
    assert Bench().drive(10, -800, maybe_mirrored).reason is not None


def test_r2_another_train_may_come_in_under_the_relay_of_one_that_is_going_out():
    bench = Bench().drive(15, -1100).brake(15).drive(-5, -1100)
    assert bench.mark.speed_mps < 5
    assert bench.stand(4, no_probes).mark.speed_mps == 30


def test_r2_ends_that_both_move_but_draw_apart_are_two_trains():
    def apart(t_s, low_m, high_m):
        return both_ends(t_s, low_m - max(high_m + 800, 0) / 2, high_m)

    bench = Bench().drive(10, -800, apart)
    assert bench.track.runs[0].waiver.length[0] == pytest.approx(100)
    assert not bench.drive(10, -650, apart).track.runs[0].waiver.whole


@pytest.mark.parametrize("over_m", [100, 1])
def test_r2_ends_that_have_once_drawn_apart_earn_no_new_length(over_m):
    def apart_then_together(t_s, low_m, high_m):
        return both_ends(t_s, low_m - 50 * min(max(high_m + 800, 0) / over_m, 1), high_m)

    assert not Bench().drive(10, -500, apart_then_together).track.runs[0].waiver.whole


@pytest.mark.parametrize(("bias_m", "proved"), [(5, True), (18, False)])
def test_r2_vague_tail_does_not_vouch_for_the_head(bias_m, proved):
    def probes(t_s, low_m, high_m):
        return [fix(t_s, low_m, -1, bias_m=bias_m), fix(t_s, high_m)]

    bench = Bench().drive(10, -800, probes)
    assert (bench.track.runs[0].waiver.mark(bench.now_s, "ends") is not None) is proved


def test_r2_ends_at_different_speeds_are_given_no_length():
    def slower_tail(t_s, low_m, high_m):
        return both_ends(t_s, low_m - (high_m + 1100) / 2, high_m)

    bench = Bench().drive(10, -1000, high_end)
    while bench.high_m < -850:
        bench.step(10, slower_tail)
        assert bench.track.runs[0].waiver.length is None


@pytest.mark.parametrize(("speed_mps", "back_m"), [(-0.25, 10), (-3, 6)])
def test_r9_leaving_train_that_moves_back_is_approaching_however_slowly(speed_mps, back_m):
    bench = Bench().drive(30, 200, no_probes).stand(5, low_end)
    assert bench.drive(speed_mps, 198, low_end).reason is None
    assert bench.drive(speed_mps, 200 - back_m, low_end).states == [(5, "approaching")]
    assert bench.reason is not None


def test_r9_leaving_train_whose_far_end_comes_back_is_approaching():
    bench = Bench().drive(30, 250, no_probes)
    assert bench.drive(-5, 220, high_end).states == [(5, "approaching")]


def test_r6_marks_run_on_when_the_train_vanishes():
    waiver = Waiver(PLAN, -1, 0)
    waiver.enter(-1210, -910, 0.25, 0)
    waiver.vanish()
    assert waiver.mark(10) == Mark(-610, 30, 10)


def test_r2_boundary_mark_goes_to_no_fix_that_comes_long_after_the_drop():
    bench = Bench().drive(10, -1190, no_probes).drive(10, -1188, high_end)
    assert bench.track.runs[0].waiver.mark(bench.now_s, "boundary") is None


def test_r2_boundary_mark_is_dropped_for_a_false_end_that_saws():
    """A late relay may drop when the head is long gone into dirt."""

    def sawing(t_s, _low_m, _high_m):
        return [fix(t_s, -1212 - 30 * t_s % 7, scatter_m=0.6)]

    bench = Bench(length_m=900).drive(30, -1185, sawing)
    assert bench.track.runs[0].waiver.mark(bench.now_s, "boundary") is not None
    assert bench.drive(30, -1150, sawing).track.runs[0].waiver.mark(bench.now_s, "boundary") is None


def test_r2_ends_that_have_both_just_jumped_renew_no_mark():
    """Two wires, one under each end of a short train, would pass for a train that has stopped dead."""
    bench = Bench(length_m=13).drive(20, -900)
    held_m = bench.high_m + 8
    for _ in range(8):
        bench.step(20, lambda t_s, *_: both_ends(t_s, held_m - 13, held_m))
        assert bench.mark is None or bench.mark.speed_mps >= 20


@pytest.mark.parametrize("accepted", [False, True])
def test_r2_head_that_brakes_to_a_stand_with_its_tail_unseen_opens_the_road_only_if_the_site_accepts_it(accepted):
    bench = Bench(accept_standing_head=accepted).drive(15, -700, high_end).brake(15, high_end).stand(60, high_end)
    assert (bench.reason is None) is accepted
    assert bench.warning_s(10, high_end) >= PLAN.minimum_s


def test_r11_standing_head_that_may_be_a_mirror_image_is_not_accepted():
    bench = Bench(accept_standing_head=True).drive(15, -700, high_end).brake(15, high_end)
    assert bench.stand(60, maybe_mirrored).reason is not None


def test_r2_head_that_stops_dead_is_not_accepted_as_standing():
    def onto_dirt(t_s, _low_m, high_m):
        return [fix(t_s, min(high_m, -800))]

    bench = Bench(length_m=900, accept_standing_head=True)
    assert bench.warning_s(15, onto_dirt) >= PLAN.minimum_s


@pytest.mark.parametrize("inward", [(15, 30), (30, 15)])
def test_r2_and_r12_take_the_line_speed_of_the_side_that_the_train_comes_from(inward):
    limits = {"inward": tuple(PLAN.envelope._replace(speed_mps=speed_mps) for speed_mps in inward)}
    bench = Bench(**limits)
    assert PLAN.minimum_s <= bench.warning_s(inward[0], high_end) < PLAN.minimum_s + 3
    bench = Bench(**limits, backstop_s=12).relays("0 01 1 12")
    assert (bench.track.backstop(bench.now_s) is None) is (inward[0] == 15)

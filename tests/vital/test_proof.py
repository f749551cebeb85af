import random

import pytest

from controller.vital.plan import Mark
from controller.vital.proof import AXLE_GAP_M, MEMORY_S, End
from tests.vital.bench import ENVELOPE, STEP_S, fix


def follow(end, path, from_s, to_s, **errors):
    """The marks that are proved while the end is measured at `path(t_s)`."""
    times = (step * STEP_S for step in range(round(from_s / STEP_S), round(to_s / STEP_S)))
    return [mark for t_s in times if (mark := end.take(fix(t_s, path(t_s), **errors)))]


@pytest.fixture
def head():
    return End(ENVELOPE, leads=True)


@pytest.mark.parametrize("seed", range(6))
def test_r2_bound_covers_a_driver_who_brakes_and_powers_at_random(head, seed):
    """The noise is kept within two deviations: the bound does not claim to hold for every draw of a normal one."""
    rng, at_m, speed_mps, slack = random.Random(seed), 0.0, 15.0, []
    for step in range(400):
        if step % 24 == 0:
            accel = rng.choice((-1.0, 0.0, ENVELOPE.accel_mps2, ENVELOPE.accel_mps2))
        before_mps, speed_mps = speed_mps, min(max(speed_mps + accel * STEP_S, 0), ENVELOPE.speed_mps)
        at_m += (before_mps + speed_mps) / 2 * STEP_S
        if mark := head.take(fix(step * STEP_S, at_m - 2 + rng.uniform(-0.6, 0.6))):
            slack.append((mark.at_m - at_m, mark.speed_mps - speed_mps))
    slack_m, slack_mps = zip(*slack, strict=True)
    assert len(slack) > 200
    assert 0 <= min(slack_m) < 5
    assert 0 <= min(slack_mps) < 2


def test_r2_line_has_the_place_and_speed_of_a_steady_train(head):
    follow(head, lambda t_s: 10 * t_s, 0, 20)
    assert (head.line.at_m, head.line.speed_mps) == pytest.approx((198.75, 10))
    assert 3 < head.line.error_m < 3.5
    assert head.fixes[-1].t_s - head.fixes[0].t_s == 8


def test_r2_nothing_is_proved_until_the_head_has_run_further_than_an_axle_gap(head):
    assert not follow(head, lambda t_s: 5 * t_s, 0, AXLE_GAP_M / 5)
    assert follow(head, lambda t_s: 5 * t_s, AXLE_GAP_M / 5, 6)


@pytest.mark.parametrize("speed_mps", [1, 5, 25])
@pytest.mark.parametrize("gap_m", [2.5, 12, 19])
def test_r2_false_end_that_saws_at_the_edge_of_dirt_proves_nothing(head, speed_mps, gap_m):
    assert not follow(head, lambda t_s: -500 - gap_m + speed_mps * t_s % gap_m, 0, 30)
    assert not head.draws_back


@pytest.mark.parametrize(("rust_m", "proved"), [(0, True), (15, False)])
def test_r2_false_end_that_better_axles_bring_on_by_less_than_the_rust_proves_nothing(head, rust_m, proved):
    for step in range(80):
        head.take(fix(step * STEP_S, min(10 * step * STEP_S, 60))._replace(rust_m=rust_m))
    assert head.most.at_m > 60 + rust_m
    assert bool(follow(head, lambda t_s: min(60 + 2.5 * (t_s - 10), 75), 10, 20)) is proved


def test_r2_head_that_emerges_from_dirt_is_not_given_the_speed_of_the_false_end(head):
    follow(head, lambda t_s: min(20 * t_s, 100), 0, 7)
    assert not follow(head, lambda _: 100, 7, 15)
    marks = follow(head, lambda t_s: 20 * t_s, 15, 20)
    assert marks
    assert all(mark.at_m >= 20 * mark.t_s and mark.speed_mps >= 20 for mark in marks)


@pytest.mark.parametrize("overtakes_s", [3, 4.5])
def test_r2_train_that_overtakes_a_wire_is_not_given_its_speed_from_the_first_few_fixes(head, overtakes_s):
    def path(t_s):
        return max(0, 12 * (t_s - overtakes_s))

    marks = [head.take(fix(step / 2, path(step / 2), scatter_m=2)) for step in range(40)]
    assert min(mark.speed_mps for mark in marks if mark) >= 12


def test_r2_wire_that_stood_before_a_gap_in_the_fixes_is_still_taken_to_stand(head):
    follow(head, lambda t_s: 0, 0, 8)
    marks = [head.take(fix(20 + step / 2, max(0, 10.5 * (step - 3)), scatter_m=1.9)) for step in range(30)]
    assert min(mark.speed_mps for mark in marks if mark) >= 21


@pytest.mark.parametrize("speed_mps", [3, 8, 14])
@pytest.mark.parametrize("false_m", [4, 7, 11, 15])
@pytest.mark.parametrize(("scatter_m", "bias_m"), [(0.5, 3), (1.3, 5), (2, 4)])
@pytest.mark.parametrize("cause", ["dirt", "wire"])
def test_r11_brief_false_end_never_leaves_a_mark_behind_a_train_driven_flat_out(
    cause, scatter_m, bias_m, false_m, speed_mps
):
    def train(t_s):
        return ENVELOPE.run_on(Mark(0, speed_mps, 6), t_s) if t_s > 6 else Mark(speed_mps * (t_s - 6), speed_mps, t_s)

    def shown_m(t_s):
        at_m = train(t_s).at_m
        if not 0 < at_m - train(10).at_m < false_m:
            return at_m
        return train(10).at_m + false_m * (cause == "wire")

    marks = follow(End(ENVELOPE, leads=True), shown_m, 0, 24, scatter_m=scatter_m, bias_m=bias_m)
    assert marks[-1].t_s > 23
    assert all(ENVELOPE.run_on(mark, mark.t_s + 30).at_m >= train(mark.t_s + 30).at_m for mark in marks)


def test_r2_line_that_gains_speed_faster_than_a_train_can_is_not_believed(head):
    marks = [head.take(fix(step / 10, max(0, 2 * (step - 9)), scatter_m=1.1, bias_m=2)) for step in range(60)]
    assert min(mark.speed_mps for mark in marks if mark) >= 20


def test_r2_head_that_jumps_back_is_allowed_the_length_that_it_lost(head):
    follow(head, lambda t_s: 10 * t_s, 0, 10)
    follow(head, lambda t_s: 10 * t_s - 60, 10, 12)
    assert head.hidden_m == pytest.approx(60)
    assert head.most.at_m > 10 * head.most.t_s
    assert not head.draws_back


def test_r2_step_from_one_probe_to_the_next_is_not_taken_for_speed(head):
    follow(head, lambda t_s: 10 * t_s, 0, 10)
    follow(head, lambda t_s: 10 * t_s - 2, 10, 11, source=1)
    assert head.line.speed_mps == pytest.approx(10)


def test_r8_end_draws_back_only_once_it_has_come_further_than_a_false_end_can(head):
    follow(head, lambda t_s: -5 * t_s, 0, 4)
    assert not head.draws_back
    follow(head, lambda t_s: -5 * t_s, 4, 6)
    assert head.draws_back


def test_r11_glimpse_of_the_true_head_does_not_make_the_false_end_seem_to_draw_back(head):
    follow(head, lambda t_s: 0, 0, 10)
    head.take(fix(10.6, 200))
    for step in range(200):
        head.take(fix(11.3 + step / 10, -max(step - 100, 0) / 10))
        assert not head.draws_back


def test_r11_jumps_too_small_to_show_do_not_add_up_to_a_retreat(head):
    for step, at_m in enumerate([0] * 20 + [-1, -2, -12, -14, -16, -26, -28, -30]):
        head.take(fix(step / 2, at_m, scatter_m=2.5))
        assert not head.draws_back


def test_r11_retreat_that_has_ended_is_no_proof_of_the_next(head):
    follow(head, lambda t_s: -5 * min(t_s, 10), 0, 20)
    follow(head, lambda t_s: -50 - 2 * (t_s - 20), 20, 25)
    assert head.line.speed_mps + head.line.error_mps < 0
    assert not head.draws_back


def test_r2_standing_end_proves_nothing(head):
    assert not follow(head, lambda _: -500, 0, 20)
    assert head.stood_s == 20 - STEP_S


@pytest.mark.parametrize("t_s", [5, 5 - STEP_S, float("nan")])
def test_fix_that_is_not_newer_is_ignored(head, t_s):
    follow(head, lambda t_s: 10 * t_s, 0, 5 + STEP_S)
    before = head.line, list(head.fixes)
    assert head.take(fix(t_s, 500)) is None
    assert (head.line, list(head.fixes)) == before


def test_r2_worse_of_two_marks_is_the_nearer_place_and_the_higher_speed_at_the_later_time():
    one, other = Mark(-100, 10, 0), Mark(-50, 2, 2)
    assert ENVELOPE.worse(one, other) == ENVELOPE.worse(other, one) == (-50, 11, 2)


def slowing(to_mps, rate_mps2):
    """It comes at 25 m/s, and begins to slow at 5 s."""
    for_s = (25 - to_mps) / rate_mps2

    def path(t_s):
        braked_s = min(max(t_s - 5, 0), for_s)
        return 25 * t_s - rate_mps2 * braked_s * (t_s - 5 - braked_s / 2)

    return path


@pytest.mark.parametrize("to_mps", [2, 8, 15])
def test_r11_end_that_slows_as_no_train_can_proves_nothing_however_far_it_goes_on(head, to_mps):
    marks = follow(head, slowing(to_mps, 100), 0, 60)
    assert 4 < marks[-1].t_s < 8
    assert min(mark.speed_mps for mark in marks) > 22


def test_r8_end_that_brakes_as_hard_as_a_train_can_goes_on_earning_marks(head):
    marks = follow(head, slowing(8, 1.9), 0, 30)
    assert len(marks) > 200
    assert 8 < marks[-1].speed_mps < 10


@pytest.mark.parametrize("then", [lambda t_s: 25 * (t_s - 20), lambda t_s: 60 + 5 * (t_s - 20)], ids=["pace", "jump"])
def test_r8_end_that_was_false_earns_marks_again_once_it_regains_its_pace_or_jumps_on(head, then):
    path = slowing(0, 100)
    follow(head, path, 0, 20, scatter_m=2)
    assert follow(head, lambda t_s: path(20) + then(t_s), 20, 30, scatter_m=2)


def test_r8_end_that_was_false_can_draw_back_and_come_again(head):
    path = slowing(0, 6)
    assert follow(head, path, 0, 30)[-1].speed_mps > 15
    follow(head, lambda t_s: path(30) - 3 * (t_s - 30), 30, 45)
    assert head.draws_back
    assert follow(head, lambda t_s: path(30) - 45 + 3 * (t_s - 45), 45, 55)


@pytest.mark.parametrize(("stop_s", "proved"), [(12, False), (5, True)])
def test_r11_end_that_was_seen_to_come_faster_than_it_could_have_slowed_from_proves_nothing(head, stop_s, proved):
    assert any(head.take(fix(k * STEP_S, 8 * k * STEP_S)._replace(stop_s=stop_s)) for k in range(200)) is proved


@pytest.mark.parametrize(("unsure_s", "proved"), [(0, True), (3, True), (MEMORY_S, False)])
def test_r11_record_counts_only_if_the_end_has_surely_rolled_since(head, unsure_s, proved):
    marks = [head.take(fix(k * STEP_S, 8 * k * STEP_S)._replace(unsure_s=unsure_s)) for k in range(200)]
    assert any(marks) is proved
    assert all(mark.speed_mps > 8 + ENVELOPE.accel_mps2 * unsure_s for mark in marks if mark)


@pytest.mark.parametrize(("unsure_s", "proved"), [(3, True), (MEMORY_S, False)])
def test_r11_retreat_counts_only_if_the_end_surely_rolls(head, unsure_s, proved):
    for k in range(100):
        head.take(fix(k * STEP_S, -5 * k * STEP_S)._replace(unsure_s=unsure_s))
    assert head.draws_back is proved


@pytest.mark.parametrize(("speed_mps", "gains_mps"), [(8, 3), (ENVELOPE.speed_mps, 0)])
def test_r11_record_allows_for_a_drifting_probe_up_to_line_speed(speed_mps, gains_mps):
    def last(slip_mps):
        end = End(ENVELOPE, leads=True)
        fixes = (fix(k * STEP_S, speed_mps * k * STEP_S)._replace(slip_mps=slip_mps) for k in range(80))
        return [mark for one in fixes if (mark := end.take(one))][-1]

    assert last(3).speed_mps - last(0).speed_mps == pytest.approx(gains_mps, abs=0.01)
    assert last(3).at_m > last(0).at_m + 1

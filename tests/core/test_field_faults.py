"""R6, R7 and the fault table, with faults of the track, the relays, the probes and the units."""

import math

import pytest

from controller.faults import RESPONSES, Fault
from controller.sensing import estimator
from controller.tracking import motion, tracker
from tests.core.stories import FLAT_OUT, closures, fault, kept_promise, play, stop, train, warning_at, with_probes

pytestmark = pytest.mark.sampled(3)

ALL_RELAYS = ()


def test_every_fault_has_a_response():
    assert set(RESPONSES) == set(Fault)


@pytest.mark.parametrize(("at_s", "for_s"), [(14, 1), (14, 20), (35, 25), (58, 6), (61, 15)])
def test_r6_train_that_loses_its_shunt_anywhere_is_warned_for_and_found_again(site, at_s, for_s):
    outcome = play(site, train(90), fault("lost-shunt", at_s=at_s, for_s=for_s))
    assert kept_promise(outcome)
    assert len(closures(outcome)) == 1
    assert outcome.score.reopened


def test_r6_train_that_vanishes_just_beyond_the_road_closes_it_again_until_it_is_proved_to_draw_away(site):
    outcome = play(site, train(90), fault("lost-shunt", at_s=70, for_s=6))
    assert kept_promise(outcome)
    assert [warning_at(outcome, t_s) for t_s in (69, 72, 85)] == [False, True, False]


def test_r6_no_timer_releases_a_train_that_vanishes(site):
    outcome = play(site, train(90, *stop(0, 0)), fault("lost-shunt", at_s=40), duration_s=400)
    assert kept_promise(outcome)
    assert not outcome.score.reopened
    assert "train-lost 1" in outcome.score.faults


def test_r6_slow_train_that_vanishes_and_goes_flat_out_gets_the_minimum(site):
    unseen = fault("lost-shunt", at_s=30, for_s=45)
    assert kept_promise(play(site, train(40, {"hold_to_m": -1100}, FLAT_OUT), unseen))


def test_r6_lost_train_is_forgotten_when_the_next_has_swept_the_track(site):
    outcome = play(site, train(115), train(115, enters_s=110), fault("lost-shunt", at_s=30, for_s=70))
    assert warning_at(outcome, 150)
    assert kept_promise(outcome, arrivals=2)
    assert outcome.score.reopened


def test_r6_relay_that_chatters_ahead_of_a_train_is_forgotten_when_that_train_has_left(site):
    bare = with_probes(site, lambda _: None)
    outcome = play(bare, train(67, direction=-1), fault("relay-chatter", "B1", at_s=14, for_s=12))
    assert "train-lost 1" in outcome.score.faults
    assert kept_promise(outcome)
    assert outcome.score.reopened


def test_r6_train_that_vanishes_behind_another_is_not_forgotten_when_that_one_leaves(site):
    second = train(60, *stop(-1200, 0), enters_s=50)
    unseen = fault("lost-shunt", at_s=80, between_m=[-1400, -1100])
    outcome = play(site, train(90), second, unseen, duration_s=170)
    assert "train-lost 1" in outcome.score.faults
    assert not outcome.score.reopened


def test_r9_train_that_stops_beside_a_faulty_road_relay_has_not_passed_when_it_mends(site):
    bare = with_probes(site, lambda _: None)
    outcome = play(bare, train(90, *stop(-100, 30), FLAT_OUT), fault("relay-stuck-down", "X", at_s=4, for_s=76))
    assert kept_promise(outcome)
    assert len(closures(outcome)) == 1


@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.long
def test_traction_interference_at_50_hz_is_no_fault_of_a_probe(double_site, seed):
    outcome = play(double_site, train(90), conditions={"interference": 0.1}, seed=seed)
    assert outcome.score.faults == {}
    assert kept_promise(outcome)


def test_wrong_probe_is_still_named_under_traction_interference(double_site):
    drift = fault("probe-drift", "p1-4", at_s=6, amount=0.2)
    outcome = play(double_site, drift, conditions={"interference": 0.1}, duration_s=50)
    assert outcome.score.faults.keys() == {"probe-wrong p1-4"}


def test_r7_drop_that_the_probes_contradict_is_a_train_until_15_s_after_it_ends(site):
    outcome = play(site, fault("relay-stuck-down", "A3", at_s=10, for_s=2), duration_s=35)
    (on_s, _), (off_s, _) = outcome.seen.changes[2:]
    assert on_s < 10.3
    assert 27 <= off_s <= 29


def test_r7_relay_stuck_down_holds_the_road_through_a_passage_and_frees_it_once_mended(site):
    outcome = play(site, train(110), fault("relay-stuck-down", "A2", at_s=5, for_s=80), duration_s=110)
    assert len(closures(outcome)) == 1
    assert outcome.seen.changes[-1][0] >= 100
    assert "relay-stuck-down A2" in outcome.score.faults
    assert outcome.score.reopened


@pytest.mark.parametrize("relays", [ALL_RELAYS, ("A5",), ("X",), ("A1", "X", "B1")])
def test_r7_train_is_seen_by_the_probes_when_its_relays_are_jumpered(site, relays):
    outcome = play(site, train(118), fault("relay-stuck-up", *relays))
    assert kept_promise(outcome)
    assert f"relay-stuck-up {relays[0] if relays else 'A3'}" in outcome.score.faults
    assert outcome.score.reopened


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_r7_slow_train_on_jumpered_relays_is_seen_as_it_enters_and_not_learned_as_track(site, seed):
    outcome = play(site, train(20), fault("relay-stuck-up"), seed=seed, duration_s=20)
    seen_s = min((at_s for at_s, trains in outcome.seen.reports if trains), default=math.inf)
    assert 0 < (seen_s - 8) * 20 / 3.6 < 35


def test_r7_train_that_stands_just_outside_is_not_taken_to_have_entered(site):
    outcome = play(site, train(30, *stop(-1395, 0), start_m=-1600), duration_s=90)
    assert not any(trains for _, trains in outcome.seen.reports)
    assert outcome.score.faults == {}


def test_r7_start_up_with_a_train_on_jumpered_relays_does_not_open_the_road(site):
    outcome = play(site, train(60, start_m=-600), fault("relay-stuck-up"), duration_s=40)
    assert outcome.score.warnings_s[0] > 35


def test_r1_start_up_with_a_train_on_the_approach_keeps_the_warning_on(site):
    outcome = play(site, train(70, start_m=-700), duration_s=60)
    assert [on for _, on in outcome.seen.changes] == [True, False]
    assert outcome.score.faults == {}


@pytest.mark.parametrize(
    ("kind", "on", "alarm"),
    [
        ("relay-chatter", ["A4"], "relay-chatter A4"),
        ("relay-contacts", ["B2"], "relay-contacts B2"),
        ("relay-late", ["A3"], "relay-stuck-up A3"),
        ("probe-missing", ["a4"], "probe-silent a4"),
        ("probe-frozen", ["a4"], "probe-frozen a4"),
        ("probe-frozen", [], "probe-frozen a4"),
        ("probe-drift", ["a3"], "probe-wrong a3"),
        ("probe-open", ["a4"], "probe-wrong a4"),
        ("probes-swapped", ["a5", "a2"], "probe-wrong a2"),
        ("bad-bond", ["A3"], "rail-broken A3"),
        ("broken-rail", ["B2"], "rail-broken B2"),
        ("link-silent", [], "unit-silent U1"),
        ("unit-repeats", [], "unit-silent U1"),
        ("unit-lags", [], "unit-lagging U1"),
    ],
)
def test_fault_is_named_the_promise_is_kept_and_service_resumes_unaided(site, kind, on, alarm):
    amount = 0.15 if kind == "probe-drift" else None
    driver = train(60, {"hold_to_m": -1000}, FLAT_OUT, enters_s=30)
    outcome = play(site, driver, fault(kind, *on, at_s=6, for_s=64, amount=amount), duration_s=135)
    assert alarm in outcome.score.faults
    assert kept_promise(outcome)
    assert outcome.score.reopened
    assert not outcome.score.faults.keys() & {"estimator-failed 1", "short-warning 1"}


def test_r5_unit_that_restarts_closes_the_road_and_is_believed_again(site):
    outcome = play(site, fault("unit-restarts", at_s=10), duration_s=25)
    (on_s, _), (off_s, _) = outcome.seen.changes[2:]
    assert on_s <= 11.1
    assert off_s <= 22


def test_unit_that_lags_more_than_the_approach_allows_closes_the_road(site):
    outcome = play(site, fault("unit-lags", at_s=5, amount=12), duration_s=50)
    assert "unit-stale U1" in outcome.score.faults
    assert not outcome.score.reopened


def test_r9_leaving_train_that_cannot_be_measured_becomes_an_approaching_one(site):
    outcome = play(site, train(100, *stop(200, 0)), fault("probe-missing", at_s=90), duration_s=180)
    slow_train_s = (150 + site.relays.extra_shunt_m) / (8 / 3.6)
    assert not warning_at(outcome, 90 + slow_train_s - 2)
    assert warning_at(outcome, 90 + slow_train_s + 2)


def test_short_warning_latches_fixed_distance_working(site):
    unseen = fault("lost-shunt", at_s=0, for_s=40)
    outcome = play(site, train(110), train(50, enters_s=100), unseen)
    assert outcome.score.warnings_s[0] < site.warning.minimum_s
    assert outcome.seen.passages[0]["warning_s"] == pytest.approx(outcome.score.warnings_s[0], abs=1)
    assert "short-warning 1" in outcome.score.faults
    assert outcome.score.warnings_s[1] > site.trains.max_speed_kmh * site.warning.target_s / 50


@pytest.mark.parametrize(
    ("owner", "name", "broken"),
    [
        (estimator.Estimator, "measure", lambda *_: 1 / 0),
        (motion.Motion, "_variance", lambda *_: math.nan),
        (tracker.Tracker, "states", lambda *_: 1 / 0),
    ],
)
def test_exception_or_nan_in_the_estimator_means_fixed_distance_working(site, monkeypatch, owner, name, broken):
    monkeypatch.setattr(owner, name, broken)
    outcome = play(site, train(70))
    assert "estimator-failed 1" in outcome.score.faults
    assert outcome.score.warnings_s[0] > site.trains.max_speed_kmh * site.warning.target_s / 70
    assert outcome.score.reopened


@pytest.mark.parametrize("probes", [True, False])
def test_r6_stuck_relay_behind_a_train_that_vanishes_is_not_that_train_going_away(site, probes):
    layout = site if probes else with_probes(site, lambda _: None)
    stuck, unseen = fault("relay-stuck-down", "A5", at_s=9, for_s=75), fault("lost-shunt", at_s=62, for_s=45)
    outcome = play(layout, train(45), stuck, unseen)
    assert kept_promise(outcome)
    assert len(closures(outcome)) == 1

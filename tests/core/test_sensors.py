"""Point sensors and the early release, on simulated trains. The road's section runs from -170 to 170 m."""

import numpy as np
import pytest

from controller.loading import load_site
from controller.site.model import Site
from hardware.capture import Record
from hardware.frame import decode, encode
from sim.judging.trial import judge
from sim.plant.scenario import Scenario
from sim.plant.world import World
from tests.core.stories import closures, fault, kept_promise, play, stop, train, warning_at, with_probes
from tests.parts import ROOT

pytestmark = pytest.mark.sampled(2)

EXAMPLE = load_site(ROOT / "configs/sites/with-sensors.toml")


def track_with(site, **keys):
    data = site.model_dump()
    return Site.model_validate(data | {"tracks": [data["tracks"][0] | keys]})


def _short_site():
    """The example's middle, for 60 km/h, so that a passage is quick to simulate."""
    data = EXAMPLE.model_dump()
    track = data["tracks"][0]
    track["sections"], track["probes"] = track["sections"][2:-2], track["probes"][2:-2]
    data["units"][0]["relays"] = [section["id"] for section in track["sections"]]
    data["trains"]["max_speed_kmh"] = 60
    return Site.model_validate(data)


SITE = _short_site()
# At 15 m/s the head is on the road at 57.6 s, the tail is past the second sensor at 63.6 s, and X is clear at 74 s.
TRAIN = train(54)
RELEASED_S = 66


def run(*actors, site=SITE, **keys):
    return play(site, *actors, **{"duration_s": 82, "conditions": {"ballast_ohm_km": 5}} | keys)


def open_while_road_is_down_s(outcome):
    (down_s, _), (up_s, _) = [*outcome.seen.road_changes, (outcome.records[-1].t_s, False)][1:3]
    return [t_s for t_s in np.arange(down_s, up_s, 0.1) if not warning_at(outcome, t_s)]


def sensor_alarms(outcome):
    return {name for name in outcome.score.faults if name.startswith("sensor")}


@pytest.fixture(scope="module")
def healthy():
    return run(TRAIN)


def tampered(outcome, change):
    """The same passage, with `change(t_s, frame)` applied to every frame."""
    records = [Record(r.t_s, encode(change(r.t_s, decode(r.data)))) for r in outcome.records]
    return judge(SITE, records, outcome.truths)


@pytest.mark.parametrize(("direction", "consist"), [(1, "railbus"), (-1, "passenger")])
def test_road_opens_once_the_tail_is_counted_out_and_never_before(direction, consist):
    outcome = run(train(54, direction=direction, consist=consist), duration_s=95)
    open_s = np.array(open_while_road_is_down_s(outcome))
    assert (outcome.truths[0].at(open_s).tail_m * direction > 13).all()
    assert len(open_s) > 90
    assert kept_promise(outcome)
    assert (len(closures(outcome)), outcome.score.faults) == (1, {})
    (passage,) = outcome.seen.passages
    assert passage["warning_s"] == pytest.approx(outcome.score.warnings_s[0], abs=0.5)


def test_r4_stands_unless_the_site_chooses(healthy):
    assert not warning_at(healthy, RELEASED_S)
    assert not open_while_road_is_down_s(judge(track_with(SITE, early_release=False), healthy.records, healthy.truths))


@pytest.mark.parametrize(
    ("failure", "alarm"),
    [
        (fault("sensor-dead", "sa"), "sensor-silent sa"),
        (fault("sensor-dead", "sb", at_s=61), "sensor-silent sb"),
        (fault("sensor-stuck"), "sensor-wrong sb"),
        (fault("sensor-stuck", "sa", at_s=59), "sensor-wrong sa"),
        (fault("sensor-miscounts", "sb", amount=0.6), "sensor-wrong sb"),
        (fault("sensor-false-counts", "sb", amount=2), "sensor-wrong sb"),
        (fault("sensor-resets", "sa", at_s=60), "sensor-wrong sa"),
    ],
    ids=lambda value: value if isinstance(value, str) else value["kind"],
)
def test_faulty_sensor_raises_an_alarm_and_only_delays_opening(healthy, failure, alarm):
    outcome = run(TRAIN, failure)
    assert alarm in sensor_alarms(outcome)
    assert not open_while_road_is_down_s(outcome)
    assert outcome.score.warnings_s == healthy.score.warnings_s
    assert outcome.score.reopened


def test_counts_that_match_by_mistake_do_not_open_the_road_under_the_train():
    outcome = run(TRAIN, fault("sensor-stuck", "sa", at_s=57.5))
    assert not open_while_road_is_down_s(outcome)


def counted_more(names):
    def change(t_s, frame):
        if t_s < RELEASED_S:
            return frame
        at_ms.append(frame.clock_ms)
        more = [c._replace(bogies=c.bogies + 1, clock_ms=at_ms[0]) if c.sensor in names else c for c in frame.counts]
        return frame._replace(counts=more)

    at_ms = []
    return change


def for_a_second(**fields):
    return lambda t_s, frame: frame._replace(**fields) if RELEASED_S <= t_s < RELEASED_S + 1 else frame


@pytest.mark.parametrize(
    ("change", "within_s"),
    [
        (counted_more({"sb"}), 0.15),
        (counted_more({"sa", "sb"}), 0.15),
        (for_a_second(relays="10011"), 0.15),
        (for_a_second(readings=[]), 0.75),
        (for_a_second(counts=[]), 0.75),
    ],
    ids=["one count changes", "both change", "the relay behind drops", "the tail is not measured", "counts cease"],
)
def test_release_ends_at_once_and_is_not_given_again(healthy, change, within_s):
    open_s = open_while_road_is_down_s(tampered(healthy, change))
    assert open_s[0] < RELEASED_S - 1
    assert open_s[-1] < RELEASED_S + within_s


def test_release_ends_when_the_tail_moves_back():
    outcome = run(train(54, {"stop_at_m": 200, "rate_mps2": 0.5}, {"to_kmh": -10}), duration_s=96)
    truth = outcome.truths[0]
    back_s = truth.t_s[truth.speed_mps < 0][0]
    assert back_s - 3 < open_while_road_is_down_s(outcome)[-1] < back_s + 2


def test_train_that_is_braking_to_a_stand_just_past_the_road_gets_no_release():
    assert not open_while_road_is_down_s(run(train(54, *stop(100, 100))))


def test_vehicle_left_behind_in_the_section_keeps_the_road_closed():
    """It comes in as part of the train and stops short of both sensors, so that their counts match."""
    front = train(54, start_m=-870)
    wagon = train(54, *stop(-45, 100), start_m=-945, consist="railbus")
    assert not open_while_road_is_down_s(run(front, wagon))


def test_train_close_behind_keeps_the_road_closed():
    assert not open_while_road_is_down_s(run(TRAIN, train(54, enters_s=26), duration_s=76))


def test_lost_frames_lose_no_count(healthy):
    kept = [record for index, record in enumerate(healthy.records) if not 55 < record.t_s < 64 or index % 4 == 0]
    outcome = judge(SITE, kept, healthy.truths)
    assert not warning_at(outcome, RELEASED_S)
    assert not sensor_alarms(outcome)


def test_unit_that_restarts_under_a_train_spoils_the_count_but_not_the_sensors():
    outcome = run(TRAIN, fault("unit-restarts", at_s=58))
    assert not open_while_road_is_down_s(outcome)
    assert not sensor_alarms(outcome)


def test_sensor_is_trusted_again_once_it_has_counted_a_train_as_the_other_did():
    outcome = run(TRAIN, fault("sensor-false-counts", "sb", for_s=3, amount=5))
    assert sensor_alarms(outcome) == {"sensor-wrong sb"}
    assert RELEASED_S - 3 < open_while_road_is_down_s(outcome)[0] < 70
    assert outcome.truths[0].at(np.array(open_while_road_is_down_s(outcome))).tail_m.min() > 15


PAIR = [{"id": "p", "at_m": -700}, {"id": "q", "at_m": -680}]
BLIND = with_probes(track_with(SITE, sensors=PAIR, early_release=False), lambda _: None)


def test_pair_gives_place_direction_and_speed_where_no_probe_does():
    outcome = run(train(36), site=BLIND, duration_s=20)
    told = [(t_s, state) for t_s, states in outcome.seen.reports for state in states if state["head_m"] is not None]
    assert len(told) > 10
    for t_s, state in told:
        assert state["speed_mps"] == pytest.approx(10, abs=0.1)
        assert state["head_m"] == pytest.approx(outcome.truths[0].at(np.array([t_s])).head_m[0], abs=1)


def test_pair_brings_the_warning_forward_for_a_train_over_line_speed_and_never_puts_it_back():
    """The outer section must lie beyond the fixed distance, or the warning comes with its relay in any case."""
    data = EXAMPLE.model_dump()
    data["trains"] |= {"max_speed_kmh": 60, "accept_blind_entry": True}
    pair = [{"id": "p", "at_m": -1200}, {"id": "q", "at_m": -1180}]
    paired = with_probes(track_with(Site.model_validate(data), sensors=pair, early_release=False), lambda _: None)
    bare = track_with(paired, sensors=[])
    for kmh, faults in ((115, []), (36, []), (54, [fault("sensor-false-counts", at_s=9, amount=3)])):
        timed, untimed = (run(train(kmh), *f, site=site, duration_s=40) for site, f in ((paired, faults), (bare, [])))
        assert closures(timed)[0] <= closures(untimed)[0] - 2 * (kmh > 60)


@pytest.mark.parametrize(("consist", "bogies"), [("railbus", 2), ("locomotive", 2), ("freight", 60)])
@pytest.mark.parametrize("chunk_frames", [1, 200])
def test_simulated_sensor_merges_the_axles_of_a_bogie(consist, bogies, chunk_frames):
    scenario = Scenario(trains=[train(200, consist=consist, start_m=-800)], duration_s=11)
    first, *_, last = (decode(sent.line).counts for sent in World(BLIND, scenario).lines(chunk_frames))
    assert [(after.bogies - before.bogies) % 65536 for before, after in zip(first, last, strict=True)] == [bogies] * 2

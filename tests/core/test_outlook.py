"""What `health` says of the kernel, of orders and of data that is not fresh, in virtual time."""

import pytest

from controller.core.crossing import Crossing
from controller.core.inputs import HeadReport
from controller.loading import load_site
from tests.core.clockwork import Clockwork, without_probes
from tests.monitoring import payloads, published, recorded, write_short_site


@pytest.fixture
def crossing(double_site):
    """Two tracks, clear and open."""
    crossing = Clockwork(without_probes(double_site))
    assert not crossing.run(5)[-1]
    return crossing


@pytest.fixture
def short_site(tmp_path):
    return load_site(write_short_site(tmp_path / "site.toml"))


def tracks(crossing):
    return crossing.crossing.health(crossing.crossing.decided_s)["tracks"]


def states(track):
    return {section["id"]: section["state"] for section in track["sections"] if section["state"] != "clear"}


def test_track_out_of_service_names_who_ordered_it_and_counts_down(crossing):
    crossing.order("out-of-service", track="1", by="Ann", for_s=20)
    assert [track.get("out_of_service") for track in crossing.last("health")["tracks"]] == [
        {"by": "Ann", "left_s": 20},
        None,
    ]
    crossing.run(5)
    assert tracks(crossing)[0]["out_of_service"] == {"by": "Ann", "left_s": 15}
    crossing.run(15.2)
    assert "out_of_service" not in tracks(crossing)[0]


def test_refused_order_leaves_the_standing_one_on_show_and_in_service_ends_it(crossing):
    crossing.order("out-of-service", track="1", by="Ann", for_s=20)
    crossing.run(2, down={"1X"})
    assert not crossing.order("out-of-service", track="1", by="Bo", for_s=999)["accepted"]
    assert tracks(crossing)[0]["out_of_service"] == {"by": "Ann", "left_s": 18}
    crossing.order("in-service", track="1")
    assert "out_of_service" not in crossing.last("health")["tracks"][0]


def test_lost_train_calls_for_the_warning_until_an_order_excuses_it(crossing):
    crossing.run(3, down={"1W2"})
    crossing.run(5)
    assert states(tracks(crossing)[0]) == {"1W2": "missing"}
    lost = {"sections": ["1W2"], "state": "missing"}
    assert tracks(crossing)[0]["runs"] == [lost | {"calls": "a train is lost", "withheld": None}]
    crossing.order("out-of-service", track="1")
    assert tracks(crossing)[0]["runs"] == [lost | {"calls": None, "withheld": "out-of-service"}]


def test_kernel_has_no_states_for_a_track_that_it_cannot_read(crossing):
    crossing.run(2, silent={"U1"})
    assert [{section["state"] for section in track["sections"]} for track in tracks(crossing)] == [{None}, {"clear"}]


def test_head_is_unheard_real_or_simulated(crossing):
    def head():
        return crossing.crossing.health(crossing.crossing.decided_s)["head"]

    assert head() == "unheard"
    crossing.give(HeadReport(lights="off", barriers="up"))
    assert head() == "heard"
    crossing.give(HeadReport(lights="off", barriers="up", simulated=True))
    assert head() == "simulated"
    crossing.run(3)
    assert head() == "unheard"


def test_probes_are_unheard_as_soon_as_their_unit_is_silent(short_site):
    crossing = Crossing(short_site, 0.0)
    for record in recorded(short_site, faults=[{"kind": "probe-missing", "on": ["a2"]}], duration_s=3):
        crossing.step(record.t_s, record.data)

    def heard(now_s):
        crossing.step(now_s)
        return [probe["heard"] for probe in crossing.health(now_s)["tracks"][0]["probes"]]

    assert heard(3.2) == [True, False, True, True, True, True]
    assert heard(4.2) == [False] * 6


def test_waiver_is_true_of_the_train_and_looking_changes_nothing(short_site):
    train = {"speed_kmh": 30, "enters_s": 6, "consist": "locomotive"}
    crossing, unwatched, steps = Crossing(short_site, 0.0), Crossing(short_site, 0.0), []
    for record in recorded(short_site, trains=[train], duration_s=74):
        assert crossing.step(record.t_s, record.data) == unwatched.step(record.t_s, record.data)
        health = crossing.health(crossing.decided_s)
        for run in health["tracks"][0]["runs"]:
            assert health["warning"] or run["withheld"]
            steps.append(run["calls"] or run["withheld"])
            if run["withheld"] == "waiver":
                assert run["spare_m"] >= 0
                assert run["fastest_mps"] >= 30 / 3.6
                assert run["nearest_m"] <= 474 - 30 / 3.6 * (record.t_s - 6)
    order = list(dict.fromkeys(steps))
    assert order[-4:] == ["waiver", "a train could arrive within 20 s", "the road is occupied", "leaving"]


@pytest.mark.parametrize(("seed", "true_ohm_km"), [(2, 10), (3, 20), (4, 50)])
def test_ballast_too_dry_to_measure_is_a_steady_true_bound(site, seed, true_ohm_km):
    messages = published(site, seed=seed, conditions={"ballast_ohm_km": true_ohm_km}, duration_s=60)
    learned = [health["tracks"][0] for health in payloads(messages, "health")][2:]
    (bound,) = {each["ballast_above_ohm_km"] for track in learned for each in (track, *track["sections"])}
    assert 1 < bound < true_ohm_km


def test_wet_ballast_is_given_as_a_figure(site):
    messages = published(site, conditions={"ballast_ohm_km": 1.5, "ballast_spread": 1}, duration_s=20)
    (track,) = payloads(messages, "health")[-1]["tracks"]
    assert track["ballast_ohm_km"] == pytest.approx(1.5, rel=0.3)
    assert not any("ballast_above_ohm_km" in each for each in (track, *track["sections"]))

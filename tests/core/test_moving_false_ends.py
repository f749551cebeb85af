"""R11 where a false end seems to move, because a probe drifts or the dirt wears away. docs/safety.md cites these."""

import pytest

from controller.loading import load_site
from controller.site.model import Site
from controller.vital.proof import AXLE_GAP_M
from sim.bundled import CONFIGS
from tests.core.stories import FLAT_OUT, changed, fault, kept_promise, play, train, wagons, with_probes

SINGLE, CODED, TERMINATED = (
    load_site(CONFIGS / f"sites/{name}-track.toml") for name in ("single", "coded", "terminated")
)
ONE_TONE = with_probes(SINGLE, lambda probe: probe | {"frequencies_hz": probe["frequencies_hz"][1:]})
ENTERS_S = 20
CRAWL = {"hold_to_m": -847.5}, {"to_kmh": 15.84, "rate_mps2": 1}, {"hold_to_m": -736.8}, FLAT_OUT
CRAWLER = train(43.2, *CRAWL, **wagons(12), enters_s=12)


def long_train(speed_kmh, *plan):
    return train(speed_kmh, *plan, **wagons(65), enters_s=ENTERS_S)


def dirt(from_m, to_m=-400, **keys):
    return fault("lost-shunt", between_m=[from_m, to_m], **keys)


def drift(probe, at_s, per_minute):
    return fault("probe-drift", probe, at_s=at_s, amount=per_minute)


def wearing(from_m, at_s, speed_mps, worn_m):
    """Dirt whose near edge recedes so far, 2 m at a time."""
    strips = [dirt(from_m + m, from_m + m + 2, for_s=at_s + (m + 2) / speed_mps) for m in range(0, worn_m, 2)]
    return *strips, dirt(from_m + worn_m)


@pytest.mark.parametrize(
    ("site", "probe", "speed_kmh", "edge_m", "per_minute"),
    [
        (SINGLE, "a5", 120, -1310, -0.6),
        (SINGLE, "a4", 36, -1020, -0.6),
        (SINGLE, "a4", 36, -1020, 0.8),
        (CODED, "a", 36, -1200, -0.15),
    ],
)
def test_r11_probe_that_drifts_while_dirt_hides_the_head_earns_it_no_mark(site, probe, speed_kmh, edge_m, per_minute):
    at_s = ENTERS_S + (edge_m - site.tracks[0].sections[0].from_m) / (speed_kmh / 3.6)
    runner = long_train(speed_kmh, {"hold_to_m": edge_m}, FLAT_OUT)
    assert kept_promise(play(site, runner, dirt(edge_m), drift(probe, at_s - 1, per_minute), duration_s=at_s + 52))


@pytest.mark.parametrize(
    ("edge_m", "to_m", "at_s", "per_minute"),
    [(-1325, -500, 23.4, -0.3), (-1250, -450, 38, 0.4)],
    ids=["a wild reading", "a false retreat past the boundary's probe"],
)
def test_r11_drifting_false_end_is_not_borne_out_by_a_step_of_the_odometer(edge_m, to_m, at_s, per_minute):
    runner = long_train(20, {"hold_to_m": edge_m}, FLAT_OUT)
    outcome = play(SINGLE, runner, dirt(edge_m, to_m), drift("a5", at_s, per_minute), seed=2, duration_s=at_s + 62)
    assert kept_promise(outcome)


@pytest.mark.parametrize(
    ("site", "probe", "edge_m", "over_s"),
    [(SINGLE, "a4", -1020, 60), (SINGLE, "a4", -1020, 20), (CODED, "a", -1100, 120)],
)
def test_r11_rain_does_not_bear_out_a_drifting_false_end(site, probe, edge_m, over_s):
    at_s = ENTERS_S + (edge_m - site.tracks[0].sections[0].from_m) / 10
    weather = {"ballast_ohm_km": 30, "rain": {"at_s": at_s - 3, "over_s": over_s, "ballast_ohm_km": 1}}
    actors = long_train(36, {"hold_to_m": edge_m}, FLAT_OUT), dirt(edge_m, -300), drift(probe, at_s - 1, -0.2)
    assert kept_promise(play(site, *actors, conditions=weather, duration_s=at_s + 58))


@pytest.mark.parametrize(("speed_kmh", "edge_m"), [(36, -1320), (45, -1330)])
def test_r11_one_probe_of_several_is_not_taken_on_trust_just_inside_a_joint(speed_kmh, edge_m):
    data = with_probes(SINGLE, lambda probe: probe if abs(probe["at_m"]) < 1350 else None).model_dump()
    data["tracks"][0]["joints_m"] = [-1350, 1350]
    actors = long_train(speed_kmh, {"hold_to_m": edge_m}, FLAT_OUT), dirt(edge_m, -500), drift("a5", 21, -0.4)
    assert kept_promise(play(Site.model_validate(data), *actors, duration_s=80))


@pytest.mark.parametrize("accepted", [False, True])
@pytest.mark.parametrize(
    ("site", "probe", "edge_m", "at_s", "per_minute"),
    [(ONE_TONE, "a4", -1020, 52, -0.3), (TERMINATED, "w", -780, 36.2, -0.15)],
    ids=["one frequency", "bare rails"],
)
def test_r11_gain_that_cannot_be_checked_is_trusted_only_by_name(site, probe, edge_m, at_s, per_minute, accepted):
    site = changed(site, trains={"accept_unchecked_gain": accepted})
    actors = long_train(36, {"hold_to_m": edge_m}, FLAT_OUT), dirt(edge_m, -200), drift(probe, at_s, per_minute)
    (arrival,) = play(site, *actors, conditions={"ballast_ohm_km": 30}, duration_s=at_s + 58).score.arrivals
    assert arrival.breaches() == ["R11"] * accepted


@pytest.mark.parametrize(("edge_m", "at_s"), [(-1345, 20.2), (-1250, 23)], ids=["as it enters", "further in"])
def test_r11_fast_train_is_not_taken_for_a_slow_one_where_the_dirt_wears_away(edge_m, at_s):
    assert kept_promise(play(SINGLE, long_train(120), *wearing(edge_m, at_s, 8, 120), duration_s=62))


@pytest.mark.parametrize(
    ("site", "actors", "wires", "seems", "gets_s"),
    [
        pytest.param(
            SINGLE,
            [long_train(36, {"hold_to_m": -1000}, FLAT_OUT), *wearing(-1000, 55, 10, 120)],
            [],
            {56: -990, 61: -940, 67: -880},
            26,
            id="dirt wears away at the train's pace",
        ),
        pytest.param(
            SINGLE,
            [long_train(120), *wearing(-1390, 18.8, 8, 140)],
            [],
            {28: -1316, 36: -1252},
            11,
            id="the same from outside the boundary",
        ),
        pytest.param(
            SINGLE,
            [long_train(60, {"hold_to_m": -1200}, FLAT_OUT), *wearing(-1200, 29, 6, 120)],
            [],
            {34: -1170, 44: -1110},
            11,
            id="the same at a pace that braking might explain",
        ),
        pytest.param(
            CODED,
            [long_train(120), dirt(-1460, -800)],
            [{"at_m": -1398, "at_s": 30.5, "for_s": 15}],
            {32: -1398, 34: -1398},
            26,
            id="a wire falls at a joint",
        ),
        pytest.param(
            SINGLE,
            [CRAWLER, dirt(-750, -600)],
            [{"at_m": -916.8, "at_s": 54.5, "ohm": 0.03}],
            {72: -750, 77: -750},
            26,
            id="a wire holds the tail still, and dirt the head",
        ),
    ],
)
@pytest.mark.sampled(3)
def test_r11_exception_is_a_train_that_the_probes_agree_is_elsewhere(site, actors, wires, seems, gets_s):
    """At these times it `seems` to be at these places, as a healthy train might be."""
    outcome = play(site, *actors, obstacles=wires, duration_s=max(seems) + 40, conditions={"ballast_ohm_km": 30})
    (arrival,) = outcome.score.arrivals
    for t_s, at_m in seems.items():
        (told,) = next(trains for at_s, trains in outcome.seen.reports if at_s >= t_s)
        assert told["head_m"] == pytest.approx(at_m, abs=AXLE_GAP_M)
    assert arrival.breaches() == ["R11"]
    assert gets_s <= arrival.warning_s < gets_s + 2

import math

import pytest

from controller.core.guard import Claim, Release, objection
from controller.site.model import Section, Track, Trains

REACH = "a train on track 1 is within reach of the road"


@pytest.fixture
def ask(site):
    """The guard on a track whose road is -6 to 6 m, where 30 s are promised and 35 s aimed at, up to 30 m/s."""

    def ask(*claims, down=(), fixed=False, power=None):
        trains = Trains(max_speed_kmh=108, max_accel_mps2=0.5, max_power_w_per_kg=power)
        sections = [Section(id=f"S{k}", from_m=low, to_m=high) for k, (low, high) in enumerate(down)]
        track = Track(id="1", road_m=[-6, 6], sections=sections or [Section(id="X", from_m=-20, to_m=20)])
        return objection(site.model_copy(update={"trains": trains}), track, range(len(down)), claims, fixed=fixed)

    return ask


def train(distance_m, speed_mps=0.0, side=1, leaving=False):
    return Claim(*sorted((side * (6 + distance_m), side * (106 + distance_m))), speed_mps, leaving)


def test_clear_track_gets_no_objection(ask):
    assert ask() is None


@pytest.mark.parametrize("section", [(-20, 20), (-100, -5.9), (5.9, 100), (-1, 1)])
def test_dropped_relay_at_the_road_is_never_explained_away(ask, section):
    assert ask(Claim(*section, 0, leaving=True), down=[section]) == "section S0 at the road is occupied"


@pytest.mark.parametrize("section", [(-100, -6), (6, 100)])
def test_section_that_only_touches_the_road_may_hold_a_leaving_train(ask, section):
    assert ask(Claim(*section, 0, leaving=True), down=[section]) is None


@pytest.mark.parametrize("side", [-1, 1])
def test_unexplained_relay_warns_within_the_fixed_distance(ask, side):
    def section(distance_m):
        return sorted((side * (6 + distance_m), side * 2000))

    assert ask(down=[section(30 * 35)]) == "section S0 is occupied"
    assert ask(down=[section(30 * 35 + 0.1)]) is None


def test_every_relay_and_every_train_is_looked_at(ask):
    assert ask(down=[(-3000, -2000), (500, 600)]) == "section S1 is occupied"
    assert ask(train(5000), train(10, leaving=True), train(10)) == REACH
    assert ask(train(5000), train(500), down=[(500, 600)]) is None


def test_train_explains_only_relays_that_it_could_be_holding_down(ask):
    # The extra shunting zone, 2 s at line speed for the pick-up and the frame, and the slack.
    overlap_m = 40 + 60 + 15
    for beyond_m, verdict in ((overlap_m, None), (overlap_m + 0.1, "section S0 is occupied")):
        assert ask(Claim(600 + beyond_m, 900, 0, leaving=False), down=[(500, 600)]) == verdict
        assert ask(Claim(300, 500 - beyond_m, 0, leaving=False), down=[(500, 600)]) == verdict


def test_in_fixed_distance_working_only_a_leaving_train_explains_a_relay(ask):
    assert ask(train(500), down=[(500, 600)], fixed=True) == "section S0 is occupied"
    assert ask(train(500, leaving=True), down=[(500, 600)], fixed=True) is None


@pytest.mark.parametrize("side", [-1, 1])
@pytest.mark.parametrize(
    ("speed_mps", "reach_m"),
    [(0, 225), (-5, 225), (10, 525), (24, 24 * 12 + 36 + 30 * 18), (30, 900), (40, 1200)],
    ids=["standing", "retreating", "slow", "reaches line speed", "line speed", "above the envelope"],
)
def test_train_that_could_arrive_flat_out_within_the_minimum_warns(ask, side, speed_mps, reach_m):
    assert ask(train(reach_m, speed_mps, side)) == REACH
    assert ask(train(reach_m + 0.01, speed_mps, side)) is None


def test_power_limits_the_reach(ask):
    # At constant power per kilogram, v squared grows by twice that power each second.
    reach_m = ((10**2 + 2 * 2 * 30) ** 1.5 - 10**3) / (3 * 2)
    assert ask(train(reach_m - 0.06, 10), power=2) == REACH
    assert ask(train(reach_m + 0.01, 10), power=2) is None


@pytest.mark.parametrize(
    "claim",
    [
        (math.nan, -5000, 0),
        (5000, math.nan, 0),
        (5000, 5100, math.nan),
        (5000, 5100, math.inf),
        (5000, 5100, 1e200),
        (-math.inf, math.inf, 0),
        (math.inf, math.inf, 0),
        (-math.inf, -math.inf, math.nan),
    ],
)
def test_claim_that_is_not_a_number_warns(ask, claim):
    assert ask(Claim(*claim, leaving=False)) == REACH


def test_claim_that_is_not_a_number_explains_no_relay(ask):
    assert ask(Claim(math.nan, math.nan, 0, leaving=True), down=[(500, 600)]) == "section S0 is occupied"


OCCUPIED = "section X at the road is occupied"


@pytest.fixture(params=[1, -1])
def ask_release(site, request):
    """A train whose tail is 30 m past the road, in a section that runs 200 m each way. Positions follow the train."""
    way = request.param
    bounds = [("A", -900, -200), ("X", -200, 200), ("B", 200, 900)]
    sections = [Section(id=name, from_m=low, to_m=high) for name, low, high in bounds]

    def ask(*others, tail_m=36, leaving=True, down=(0,), chosen=True, fixed=False, **evidence):
        track = Track(id="1", road_m=[-6, 6], sections=sections, early_release=chosen)
        spans = [(tail_m, 150, leaving), *others]
        claims = [Claim(*(low * way, high * way)[::way], 0, gone) for low, high, gone in spans]
        release = Release(way, 6, 6, 10, 0.1)._replace(**evidence)
        return objection(site, track, [1 + k * way for k in down], claims, fixed=fixed, release=release)

    return ask


def test_matching_count_and_measured_tail_release_the_road(ask_release):
    assert ask_release() is None
    assert ask_release(down=(0, 1), away_mps=0) is None
    assert ask_release((-800, -700, False)) is None


@pytest.mark.parametrize(
    "flaw",
    [
        {"chosen": False},
        {"fixed": True},
        {"counted_out": 5},
        {"counted_out": 7},
        {"counted_in": 0, "counted_out": 0},
        {"tail_m": 6},
        {"tail_m": math.nan},
        {"leaving": False},
        {"away_mps": -0.4},
        {"away_mps": math.nan},
        {"age_s": 0.7},
        {"age_s": math.nan},
    ],
    ids=str,
)
def test_release_with_any_flaw_is_refused(ask_release, flaw):
    assert ask_release(**flaw) == OCCUPIED


def test_release_is_refused_if_another_train_could_be_in_the_section(ask_release):
    assert ask_release((-400, -300, True)) == OCCUPIED
    assert ask_release((300, 400, True)) == OCCUPIED
    assert ask_release((math.nan, math.nan, True)) == OCCUPIED
    assert ask_release((-800, -700, False), down=(-1, 0)) == OCCUPIED


def test_release_holds_at_its_very_limits(ask_release):
    assert ask_release(counted_in=1, counted_out=1, age_s=0.6, away_mps=-0.3, tail_m=6.1) is None


@pytest.mark.parametrize("way", [1, -1])
def test_release_covers_just_the_sections_that_overlap_the_road(site, way):
    """X and Y meet on the road. Z begins at its very edge, and so is no road section. Positions follow the train."""
    bounds = [("A", -900, -300), ("X", -300, -5.5), ("Y", -5.5, 6), ("Z", 6, 900)][::way]
    sections = [Section(id=name, from_m=min(a * way, b * way), to_m=max(a * way, b * way)) for name, a, b in bounds]
    track = Track(id="1", road_m=[-6, 6], sections=sections, early_release=True)
    overlap_m = site.relays.extra_shunt_m + site.trains.max_speed_mps * (site.relays.pick_up_s + 1) + 15

    def opens(*others, down="XYZ", tail_m=20):
        claims = [Claim(*(low * way, high * way)[::way], 0, True) for low, high in [(tail_m, 90), *others]]
        indices = [k for k, section in enumerate(sections) if section.id in down]
        return objection(site, track, indices, claims, fixed=False, release=Release(way, 2, 2, 10, 0.1)) is None

    assert opens()
    assert not opens(tail_m=0)
    assert not opens((-800, -700), down="AXYZ")
    assert opens((-800, -300 - overlap_m - 0.1), (6 + overlap_m + 0.1, 500))
    assert not opens((-800, -300 - overlap_m))
    assert not opens((6 + overlap_m, 500))

import math
import os
import pty
import re
import subprocess

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller import cli
from controller.commissioning.draft import Draft, Facts
from controller.commissioning.forecast import approaches
from controller.commissioning.review import review
from controller.commissioning.rule_sets import RULE_SETS
from controller.commissioning.track_kinds import KINDS
from controller.loading import load_site
from controller.measures import IMPERIAL, METRIC, Measures
from sim.judging.trial import simulate
from sim.plant.scenario import Scenario, TrainPlan
from tests.commissioning.calling import crossing
from tests.core.stories import changed
from tests.parts import CROSSING, environment

FACTS = ("--speed-kmh", 100, "--road-width-m", 8, "--rule", "north-american")


@pytest.mark.parametrize(("feet", "seconds"), [(20, 20), (35, 20), (35.1, 21), (45, 21), (46, 22), (55, 22), (95, 26)])
def test_north_american_rule_adds_a_second_for_each_ten_feet_or_part(feet, seconds):
    assert RULE_SETS["north-american"].minimum_s(feet * 0.3048) == seconds


@pytest.mark.parametrize(("metres", "seconds"), [(5, 30), (11, 30), (12, 31), (31, 39)])
def test_vehicle_clearance_rule_has_a_floor_of_thirty_seconds(metres, seconds):
    assert RULE_SETS["vehicle-clearance"].minimum_s(metres) == seconds


@settings(max_examples=40)
@given(
    st.builds(
        Facts,
        id=st.sampled_from(["km142", 'Переезд "7" \\ 🚂']),
        rule=st.sampled_from(list(RULE_SETS)),
        speed_kmh=st.floats(5, 400) | st.just(400.0),
        tracks=st.sampled_from([1, 1, 2, 16]),
        road_width_m=st.floats(1, 200),
        clearance_m=st.none() | st.floats(2, 150) | st.just(150.0),
        accel_mps2=st.floats(0.05, 5),
        kind=st.sampled_from(list(KINDS)),
        shown=st.builds(Measures, st.booleans(), st.booleans(), st.just(0.0) | st.floats(-2e7, 2e7)),
    )
)
def test_any_facts_give_a_site_that_loads_with_no_concern(tmp_path_factory, facts):
    path = tmp_path_factory.getbasetemp() / "drafted.toml"
    path.write_text(Draft(facts).text(), encoding="utf-8")
    site, speed_kmh = load_site(path), pytest.approx(facts.speed_kmh)
    assert (site.id, len(site.tracks), site.trains.max_speed_kmh) == (facts.id, facts.tracks, speed_kmh)
    assert site.measures == facts.shown.counted_from(0)
    assert site.tracks[0].road_m == pytest.approx([-facts.road_width_m / 2, facts.road_width_m / 2], abs=1e-5)
    concerns = {concern.code for part in review(site).values() for concern in part.concerns}
    # One probe at the road cannot see along the approach that a very fast line needs.
    assert concerns <= (
        {"few-probes"} if facts.kind != "jointless" and site.tracks[0].approaches_m[0] > 1300 else set()
    )


@pytest.mark.parametrize(
    ("rule", "line_kmh", "tracks", "train_kmh"), [("north-american", 40, 2, 40), ("vehicle-clearance", 160, 1, 110)]
)
@pytest.mark.sampled(2)
def test_a_drafted_site_works_in_the_simulator(tmp_path, rule, line_kmh, tracks, train_kmh):
    path = tmp_path / "site.toml"
    crossing("init", path, "--speed-kmh", line_kmh, "--tracks", tracks, "--road-width-m", 7, "--rule", rule)
    train = TrainPlan(speed_kmh=train_kmh, track=str(tracks), direction=-1, consist="locomotive", enters_s=10)
    score = simulate(load_site(path), Scenario(trains=[train])).score
    assert len(score.warnings_s) == 1
    assert score.failures(["efficient", "reopens"]) == []


def test_it_says_what_must_be_confirmed_on_screen_and_in_the_file(tmp_path):
    result = crossing("init", tmp_path / "site.toml", *FACTS, "--clearance-m", 15)
    assert load_site(tmp_path / "site.toml").warning.minimum_s == 22
    for key in ("warning.minimum_s", "warning.backstop_s", "trains", "barriers", "relays", "feeds", "tracks", "units"):
        assert f"- {key}:" in result.out
        assert f"# CONFIRM {key}:" in (tmp_path / "site.toml").read_text()


@pytest.mark.parametrize(("line_kmh", "accel_mps2", "backstop_s"), [(120, 0.6, 9), (120, 1.3, 17), (60, 0.3, 6)])
def test_it_proposes_the_largest_backstop_that_costs_a_slow_train_nothing(tmp_path, line_kmh, accel_mps2, backstop_s):
    path, facts = tmp_path / "site.toml", ("--road-width-m", 12, "--rule", "vehicle-clearance")
    result = crossing("init", path, "--speed-kmh", line_kmh, "--accel-mps2", accel_mps2, *facts)
    site = load_site(path)
    way = approaches(site)[0]
    assert site.warning.backstop_s == backstop_s <= way.if_probes_lie_s < backstop_s + 1.2
    assert f"warning.backstop_s: {backstop_s} s" in result.out
    assert f"within {math.ceil(way.standing_closes_m)} m" in " ".join(result.out.split())
    zone_m, edge_m = site.relays.extra_shunt_m, site.tracks[0].road_m[1]
    next_m = min(s.to_m - edge_m for s in site.tracks[0].sections if s.to_m - edge_m > way.backstop_m)
    assert way.backstop_m + zone_m <= way.due_m(25 / 3.6) < next_m + zone_m


def test_feet_mph_and_an_origin_are_written_as_given(tmp_path):
    path, facts = tmp_path / "site.toml", ("--speed-mph", 79, "--road-width-ft", 40, "--clearance-ft", 45)
    result = crossing("init", path, *facts, "--origin-ft", 528_000, "--rule", "north-american")
    text, site = path.read_text(), load_site(path)
    assert all(line in text for line in ("max_speed_mph = 79\n", "origin_ft = 528000 ", "road_ft = [527980, 528020]"))
    assert not re.search(r"_m =|_kmh =|\d m\b(?!/)|km/h", text + result.out)
    assert (site.trains.max_speed_kmh, site.tracks[0].road_m) == (127.138176, [-6.096, 6.096])
    assert site.warning.minimum_s == 21


@pytest.mark.parametrize(
    ("words", "shown"),
    [
        (("--speed-mph", 50, "--road-width-m", 8), Measures(mph=True)),
        (("--speed-mph", 50, "--road-width-m", 8, "--units", "metric"), METRIC),
        (("--speed-kmh", 80.4672, "--road-width-m", 8, "--origin-m", 142_350, "--units", "imperial"), IMPERIAL),
    ],
)
def test_the_file_is_in_the_units_of_the_facts_unless_others_are_asked_for(tmp_path, words, shown):
    crossing("init", tmp_path / "site.toml", *words, "--rule", "north-american")
    site = load_site(tmp_path / "site.toml")
    assert (site.measures, site.trains.max_speed_kmh, site.tracks[0].road_m) == (shown, 80.4672, [-4, 4])


def test_an_answer_may_name_its_unit_and_the_next_questions_follow_it(tmp_path, monkeypatch):
    answers, asked = iter(["79 mph", "", "40", "north-american", "15 m", "", "", ""]), []
    monkeypatch.setattr("builtins.input", lambda question: asked.append(question) or next(answers))
    monkeypatch.setattr("sys.stdin.isatty", lambda: True)
    monkeypatch.setattr("sys.argv", ["crossing", "init", str(tmp_path / "site.toml")])
    assert cli.main() == 0
    site = load_site(tmp_path / "site.toml")
    assert ("km/h" in asked[0], "feet" in asked[2]) == (True, True)
    assert (site.trains.max_speed_kmh, site.tracks[0].road_m[1], site.warning.minimum_s) == (127.138176, 6.096, 22)


def test_it_never_overwrites(tmp_path):
    (tmp_path / "site.toml").write_text("mine")
    (tmp_path / "link.toml").symlink_to(tmp_path / "elsewhere")
    for name in ("site.toml", "link.toml"):
        result = crossing("init", tmp_path / name, *FACTS)
        assert (result.status, "exists already" in result.err) == (2, True)
    assert (tmp_path / "site.toml").read_text() == "mine"
    assert not (tmp_path / "elsewhere").exists()


@pytest.mark.parametrize(
    "words",
    [
        ("--speed-kmh", "nan"),
        ("--speed-kmh", "0"),
        ("--speed-kmh", ""),
        ("--road-width-m", "7,5"),
        ("--speed-mph", "79"),
        ("--clearance-ft", "6"),
        ("--origin-m", "142+350"),
        ("--tracks", "17"),
        ("--tracks", "1.5"),
        ("--rule", "french"),
        ("--id", "a/b"),
    ],
)
def test_a_bad_fact_is_named_and_nothing_is_written(tmp_path, words):
    result = crossing("init", tmp_path / "site.toml", *FACTS, *words)
    assert (result.status, words[0] in result.err) == (2, True)
    assert not list(tmp_path.iterdir())


def test_without_a_terminal_it_names_the_missing_flags(tmp_path):
    result = crossing("init", tmp_path / "site.toml", "--speed-kmh", 80)
    assert result.status == 2
    assert "--road-width-m, --rule" in result.err


def test_on_a_terminal_it_asks_and_asks_again(tmp_path):
    keyboard, terminal = pty.openpty()
    os.write(keyboard, b"fast\n90\n2\n8\nvehicle-clearance\n\n\nmill-lane\n\n")
    result = subprocess.run(
        [*CROSSING, "init"], stdin=terminal, capture_output=True, text=True, cwd=tmp_path, env=environment(), timeout=60
    )
    os.close(keyboard)
    os.close(terminal)
    assert "give a number from 5 to 400" in result.stdout
    site = load_site(tmp_path / "site.toml")
    assert (site.id, site.trains.max_speed_kmh, len(site.tracks), site.warning.minimum_s) == ("mill-lane", 90, 2, 32)


@pytest.mark.parametrize("kind", ["coded", "terminated"])
def test_a_drafted_site_with_two_probes_waits_for_a_slow_train(tmp_path, kind):
    assert crossing("init", tmp_path / "site.toml", *FACTS, "--kind", kind, "--accel-mps2", 0.6).status == 0
    site = load_site(tmp_path / "site.toml")
    assert not site.trains.accept_blind_entry
    assert ("accept_blind_entry" in (tmp_path / "site.toml").read_text()) is (kind == "terminated")
    site = changed(site, trains=dict.fromkeys(("accept_blind_entry", "accept_unchecked_gain"), kind == "terminated"))
    score = simulate(site, Scenario(trains=[TrainPlan(speed_kmh=50, enters_s=10)], duration_s=100)).score
    assert (len(site.tracks[0].probes), score.faults) == (2, {})
    assert site.warning.target_s <= score.warnings_s[0] < 45

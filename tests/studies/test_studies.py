import argparse
import json
import random
import sys

import numpy as np
import pytest

from controller.circuit.modes import TrackCircuits
from hardware.errors import InputError
from sim.commands import study as command
from sim.studies.flags import flag
from sim.studies.modes import EndSearch
from tests.parts import CROSSING_SIM, DOUBLE_TRACK, ROOT, SINGLE_TRACK, run

EXAMPLE = ROOT / "configs/sites/with-circuits.toml"
PARSER = argparse.ArgumentParser()
command.configure(PARSER)


def main(*words):
    return command.main(PARSER.parse_args([str(word) for word in words]))


def named(name):
    return [name, ROOT / "tests/circuit/data/odd-circuits.toml"] if name == "modes" else [name]


def near(value):
    return pytest.approx(value, rel=0.03)


def row(rows, **where):
    [found] = [row for row in rows if where.items() <= row.items()]
    return found


def numbers(name):
    """Each numeric flag of a study, with its range."""
    for key, schema in command.STUDIES[name].Parameters.model_json_schema()["properties"].items():
        schema = schema.get("anyOf", [schema])[0]
        if "enum" not in schema:
            yield flag(key), schema["minimum"], schema["maximum"], schema["type"]


@pytest.fixture
def study(capsys):
    def answer(*words, status=0):
        assert main(*words, "--json") == status
        return json.loads(capsys.readouterr().out)

    return answer


@pytest.mark.parametrize(
    ("words", "key", "recomputed"),
    [
        ("ballast", "max_error_pct", 46.6),
        ("ballast --hz 50 --length-m 2600 --wet 1 --dry 50", "max_error_pct", 57),
        ("cab-signal", "max_current_error_pct", 0.27),
        ("cab-signal", "max_phase_error_deg", 0.104),
        ("cab-signal --step-m 50", "max_current_error_pct", 6.9),
        ("cab-signal --step-m 50", "max_phase_error_deg", 2.47),
        ("point-sensor --ballast 0.5", "zone_m", 2.7),
        ("point-sensor --ballast 50 --contour-ohm 0.5", "zone_m", 2.9),
        ("point-sensor --ballast 0.5", "bare_zone_m", 36),
        ("point-sensor --ballast 50 --contour-ohm 1e9", "zone_m", 361),
    ],
)
def test_headline_figure_is_the_recomputed_one(study, words, key, recomputed):
    assert study(*words.split())[key] == near(recomputed)


def test_ballast_matters_little_on_a_short_section_and_the_shunt_matters_much(study):
    # These were recomputed to one digit.
    assert round(study("ballast", "--length-m", 500)["max_error_pct"]) == 5
    short = {row["hz"]: row for row in study("ballast")["short_section"]}
    assert [round(short[hz]["behind_feed_pct"], 1) for hz in (25, 50)] == [0.8, 0.6]
    assert [round(short[hz]["no_capacitance_pct"]) for hz in (420, 780)] == [3, 7]
    assert short[780]["behind_feed_pct"] > 40
    assert short[50]["at_rails_pct"] == near(2.8)
    assert [short[hz][key] for hz in (25, 480) for key in ("clean_read_m", "rusty_read_m")] == near(
        [110, 368, 198, 204]
    )


def test_slope_is_that_of_the_modulus_and_steeper_at_higher_frequency(study):
    curves = study("ballast", "--length-m", 100)["curves"]
    before, at, after = (row(curves, hz=25, at_m=at_m) for at_m in (40, 60, 80))
    assert at["slope_ohm_per_km"] == pytest.approx((after["modulus_ohm"] - before["modulus_ohm"]) / 0.04, rel=0.005)
    slopes = [row["slope_ohm_per_km"] for row in curves if row["at_m"] == 100]
    assert slopes == sorted(slopes)


def test_equal_ballasts_cause_no_error(study):
    assert study("ballast", "--wet", 5, "--dry", 5)["max_error_pct"] < 0.01


def test_each_axle_that_enters_lowers_the_trains_impedance_and_raises_the_current(study):
    entry = study("cab-signal")["entry"]
    assert [row["axles"] for row in entry] == list(range(1, 13))
    assert [row["train_ohm"] for row in entry[:2]] == near([0.06, 0.03])
    assert (np.diff([row["train_ohm"] for row in entry]) < 0).all()
    assert (np.diff([row["current_a"] for row in entry]) > 0).all()


def test_sensors_zone_shrinks_with_frequency_and_grows_with_an_inductive_contour(study):
    found = study("point-sensor")
    assert (np.diff([row["zone_m"] for row in found["frequencies"]]) < 0).all()
    assert row(found["detunings"], detuning_pct=-5)["zone_m"] > 2 * found["zone_m"]
    assert study("point-sensor", "--shunt-ohm", 2)["zone_m"] == 0


def test_balise_figures_are_the_recomputed_ones(study):
    found = study("balise")
    recomputed = {
        "mutual_inductance_nh": 100.4,
        "balise_inductance_uh": 2.14,
        "antenna_inductance_uh": 2.88,
        "load_volts": 0.86,
        "best_volts": 0.95,
        "best_length_m": 0.46,
        "best_width_m": 0.52,
        "zone_m": 0,
        "given_zone_speed_kmh": 516.9,
    }
    assert {key: found[key] for key in recomputed} == near(recomputed)
    untuned = [row for row in found["loads"] if row["tuning"] == "none"]
    assert [row["best_balise_turns"] for row in untuned] == [1, 1, 2, 2]
    assert {row["best_antenna_turns"] for row in untuned} == {1}
    higher = study("balise", "--height-m", 0.5, "--balise-turns", 4)
    assert higher["mutual_inductance_nh"] < found["mutual_inductance_nh"] / 2


@pytest.mark.parametrize(("path", "count"), [(SINGLE_TRACK, 11), (DOUBLE_TRACK, 22), (EXAMPLE, 11)])
def test_sample_site_meets_all_four_modes(study, path, count):
    found = study("modes", path)
    assert found["passed"]
    assert [row["passed"] for row in found["circuits"]] == [True] * count
    assert 20 < found["zone_m"] < found["extra_shunt_m"] < 150
    assert any("typical" in note for note in found["notes"]) == (path != EXAMPLE)


def test_flag_comes_before_the_site_and_the_site_before_the_default(study):
    parameters = study("modes", EXAMPLE, "--dry", 40)["parameters"]
    assert (parameters["dry_ohm_km"], parameters["cab_volts"], parameters["shunt_ohm"]) == (40, 110, 0.06)


def test_receiver_that_cannot_pick_up_fails_and_has_no_bounded_zone(study):
    found = study("modes", EXAMPLE, "--wet", 0.1, status=1)
    assert found["extra_shunt_m"] is None
    assert any(note.startswith("FAIL A5, normal mode") for note in found["notes"])


def test_end_search_reproduces_the_real_ends_and_finds_the_best(site):
    track = TrackCircuits(site, site.tracks[0])
    circuit = track.circuits[2]
    modes, search = track.modes(circuit), EndSearch(track, circuit)
    real = np.ravel(search.coefficients(np.array([1 / circuit.receiver.load_s(circuit.hz)])))
    assert real == pytest.approx([modes.normal_ma / modes.shunt.ma, modes.normal_ma / modes.broken.ma], rel=0.005)
    grid_ohm = np.outer(np.geomspace(0.01, 10, 60), np.exp(1j * np.radians(np.linspace(-60, 60, 9)))).ravel()
    assert search.best(60)[2] > 0.99 * np.minimum(*search.coefficients(grid_ohm)).max() > real.min()


@pytest.mark.parametrize("name", command.STUDIES)
def test_value_outside_the_physical_range_names_its_flag(name):
    for word, least, most, kind in numbers(name):
        for value in (least - 1, most + 1, *(("nan", "inf", "-inf") if kind == "number" else ())):
            with pytest.raises(InputError, match=f"^{word} .* outside the physical range"):
                main(*named(name), f"{word}={value}")


@pytest.mark.parametrize(
    "words", ["ballast --wet 60", "modes --wet 60", "cab-signal --step-m 1001", "cab-signal --vehicle-m 5"]
)
def test_values_that_contradict_each_other_name_the_flag(words):
    name, word, value = words.split()
    with pytest.raises(InputError, match=word):
        main(*named(name), word, value)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", command.STUDIES)
@pytest.mark.long
def test_corners_of_the_ranges_give_figures_or_a_message(name, capsys):
    rng, answered = random.Random(1), 0
    while answered < 4:
        words = [f"{word}={rng.choice([least, most])}" for word, least, most, _ in numbers(name) if rng.random() < 0.6]
        try:
            main(*named(name), *words)
        except InputError:
            continue
        answered += 1
        assert "nan" not in capsys.readouterr().out.split()


@pytest.mark.parametrize("name", [name for name in command.STUDIES if name != "modes"])
def test_study_prints_a_table_and_draws_its_picture(name, tmp_path, capsys):
    assert main(name, "--plot", tmp_path / "a.png") == 0
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    assert len(capsys.readouterr().out.splitlines()) > 20


def test_ids_stay_text_in_the_picture(tmp_path):
    path = tmp_path / "site.toml"
    path.write_text(SINGLE_TRACK.read_text().replace('"A5"', r"'$\no<&$'"))
    assert main("modes", path, "--plot", tmp_path / "a.svg") == 0
    assert r"$\no&lt;&amp;$" in (tmp_path / "a.svg").read_text()


def test_picture_replaces_a_file_only_when_forced(tmp_path):
    path = tmp_path / "a.pdf"
    path.write_text("mine")
    with pytest.raises(InputError, match="--force"):
        main("cab-signal", "--plot", path)
    assert path.read_text() == "mine"
    main("cab-signal", "--plot", path, "--force")
    assert path.read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize("name", ["a.txt", "a", "missing/a.png"])
def test_unusable_picture_name_is_refused(tmp_path, name):
    with pytest.raises(InputError, match="--plot"):
        main("balise", "--plot", tmp_path / name)


def test_only_the_picture_needs_matplotlib(tmp_path):
    program = "import sys; sys.modules['matplotlib'] = None; from sim.cli import main; sys.exit(main())"
    words = sys.executable, "-c", program, "study", "point-sensor"
    assert json.loads(run(*words, "--json").stdout)["zone_m"] < 3
    refused = run(*words, "--plot", tmp_path / "a.png")
    assert refused.returncode == 2
    assert 'pip install ".[plot]"' in refused.stderr


def test_command_exits_1_for_sections_too_long_for_any_adjustment(tmp_path):
    path = tmp_path / "site.toml"
    path.write_text(SINGLE_TRACK.read_text().replace("-1350", "-3500"))
    done = run(*CROSSING_SIM, "study", "modes", path)
    assert done.returncode == 1
    assert "FAIL A5, broken-rail mode" in done.stdout


@pytest.mark.parametrize(
    ("old", "new", "fault"),
    [("at_m = -1050, hz", "at_m = -1000, hz", "at_m is not an end"), ("wet_ohm_km = 0.8", "wet_ohm_km = 80", "above")],
)
def test_faulty_circuits_table_names_the_file_and_key(tmp_path, old, new, fault):
    path = tmp_path / "site.toml"
    path.write_text(EXAMPLE.read_text().replace(old, new))
    with pytest.raises(InputError, match=rf"site\.toml: circuits.*{fault}"):
        main("modes", path)

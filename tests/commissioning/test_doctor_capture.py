import csv
import json
from functools import cache

import pytest

from controller.commissioning.examination import capture_findings
from controller.loading import load_site
from hardware.capture import Record, format_record, read_capture
from hardware.frame import decode, encode
from sim.campaign.layouts import random_site
from sim.plant.scenario import Conditions, FaultPlan, Scenario, TrainPlan
from sim.plant.world import World
from tests.commissioning.calling import crossing, edited
from tests.parts import DOUBLE_TRACK, SINGLE_TRACK


def played(site, **scenario):
    return [Record(sent.t_s, sent.line) for sent in World(site, Scenario(**scenario)).lines()]


@cache
def passage(direction=1, path=SINGLE_TRACK):
    train = TrainPlan(speed_kmh=115, direction=direction, consist="multiple-unit", enters_s=8)
    return played(load_site(path), seed=3 + direction, trains=[train])


def changed(records, change):
    return [Record(record.t_s, encode(change(decode(record.data)))) for record in records]


def renamed(records, a, b):
    names = {a: b, b: a}
    return changed(
        records, lambda f: f._replace(readings=[r._replace(probe=names.get(r.probe, r.probe)) for r in f.readings])
    )


def listing(site, *relays):
    """The site as a file would have it that lists each unit's relays like this."""
    units = [unit.model_copy(update={"relays": list(names)}) for unit, names in zip(site.units, relays, strict=True)]
    return site.model_copy(update={"units": units})


def exchanged(names, a, b):
    return [{a: b, b: a}.get(name, name) for name in names]


def problems(site, records):
    return [(f.code, *f.subjects) for f in capture_findings(site, records) if f.level == "problem"]


@pytest.mark.parametrize(("direction", "way"), [(1, "higher"), (-1, "lower")])
def test_a_healthy_passage_is_checked_and_found_in_order(site, direction, way):
    found = capture_findings(site, passage(direction))
    assert [(f.level, f.code) for f in found] == [("ok", "unit"), ("ok", "passage"), ("ok", "feeds")]
    assert f"towards {way} positions" in found[1].text


@pytest.mark.parametrize("seed", [1, 4, 8])
def test_other_layouts_give_no_false_finding(seed):
    site = random_site(seed, sparse=seed % 4 == 0)
    train = TrainPlan(speed_kmh=site.trains.max_speed_kmh, consist="railbus", enters_s=8)
    assert problems(site, played(site, seed=seed, trains=[train])) == []


@pytest.mark.long
def test_the_reference_captures_of_sound_wiring_give_no_finding(data):
    with (data / "captures/index.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if "alarm" not in row["expect"] and "damaged" not in row["name"]]
    assert len(rows) > 20
    for row in rows[::2]:
        records = read_capture(data / f"captures/{row['name']}.capture.gz")
        assert problems(load_site(data / "sites" / row["site"]), records) == [], row["name"]


@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize("pair", [("A5", "A4"), ("A1", "X"), ("X", "B1"), ("A5", "B5")])
def test_swapped_relays_are_named(site, direction, pair):
    wrong = listing(site, exchanged(site.units[0].relays, *pair))
    assert problems(wrong, passage(direction)) == [("relays-swapped", *pair)]


@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize("pair", [("a5", "a2"), ("a6", "b6"), ("a4", "a3"), ("a1", "b1")])
def test_swapped_probes_are_named_whether_or_not_their_frequencies_differ(site, direction, pair):
    assert problems(site, renamed(passage(direction), *pair)) == [("probes-swapped", *pair)]


def test_swapped_cables_are_named_though_each_input_keeps_its_frequencies(tmp_path):
    site = load_site(
        edited(
            tmp_path,
            ('[25, 720] },\n  { id = "b1"', '[25, 780] },\n  { id = "b1"'),
            (
                'at_m = 20, feed = "standard", frequencies_hz = [25, 780]',
                'at_m = 20, feed = "standard", frequencies_hz = [25, 720]',
            ),
        )
    )
    assert problems(site, renamed(passage(), "a1", "b1")) == [("probes-swapped", "a1", "b1")]


def test_several_swaps_at_once_are_each_named(site):
    wrong = listing(site, exchanged(exchanged(site.units[0].relays, "A4", "A2"), "B3", "B4"))
    assert problems(wrong, renamed(passage(-1), "a3", "b5")) == [
        ("relays-swapped", "A4", "A2"),
        ("relays-swapped", "B3", "B4"),
        ("probes-swapped", "a3", "b5"),
    ]


def test_a_list_of_relays_in_reverse_is_one_finding(site):
    assert problems(listing(site, site.units[0].relays[::-1]), passage()) == [
        ("order-reversed", "A5", "B5", "a6", "b6")
    ]


def test_three_relays_each_on_the_next_input_are_spelled_out(site):
    wrong = listing(site, ["A4", "A3", "A5", *site.units[0].relays[3:]])
    [text] = [f.text for f in capture_findings(wrong, passage()) if f.level == "problem"]
    assert "A5 is read as A4, A4 is read as A3, A3 is read as A5" in text


def test_swaps_between_two_tracks_are_named(double_site):
    wrong = listing(double_site, *(exchanged(unit.relays, "1W3", "2E1") for unit in double_site.units))
    records = passage(path=DOUBLE_TRACK)
    assert problems(wrong, records) == [("relays-swapped", "1W3", "2E1")]
    assert problems(double_site, renamed(records, "p1-1", "p2-5")) == [("probes-swapped", "p1-1", "p2-5")]


@pytest.mark.parametrize("index", [0, 3])
def test_a_jumpered_relay_is_named(site, index):
    records = changed(passage(), lambda f: f._replace(relays=f"{f.relays[:index]}1{f.relays[index + 1 :]}"))
    assert problems(site, records) == [("relay-stuck-up", site.units[0].relays[index])]


@pytest.mark.parametrize(
    ("fault", "found"),
    [
        (FaultPlan(kind="probe-open", on=["a3"]), ("probe-misfit", "a3")),
        (FaultPlan(kind="probe-missing", on=["b2"]), ("readings-missing", "b2")),
        (FaultPlan(kind="probe-missing", on=["b2"], at_s=3), ("readings-missing", "b2")),
        (FaultPlan(kind="probe-frozen", on=["a1"]), ("probe-frozen", "a1")),
        (FaultPlan(kind="probes-swapped", on=["a4", "a3"]), ("probes-swapped", "a4", "a3")),
        (FaultPlan(kind="bad-bond", on=["A3"]), ("rail-resistance", "A3")),
        (FaultPlan(kind="relay-stuck-down", on=["B2"]), ("relay-down", "B2")),
        (FaultPlan(kind="relay-contacts", on=["X"], at_s=4), ("relay-contacts", "X")),
        (FaultPlan(kind="link-noisy"), ("frame-errors", "U1")),
        (FaultPlan(kind="link-silent", at_s=2, for_s=4), ("unit-gaps", "U1")),
        (FaultPlan(kind="unit-repeats", at_s=4), ("unit-repeats", "U1")),
        (FaultPlan(kind="unit-lags"), ("unit-lags", "U1")),
    ],
    ids=lambda value: getattr(value, "kind", ""),
)
def test_a_fault_on_clear_track_is_named_and_nothing_else_is_blamed(site, fault, found):
    assert problems(site, played(site, duration_s=8, faults=[fault])) == [found]


@pytest.mark.parametrize(
    ("old", "new"), [("ratio = 38", "ratio = 30"), ("ohm = 0.3", "ohm = 0.6"), ("length_km = 1.0", "length_km = 5")]
)
def test_probes_behind_another_feed_than_the_file_says_are_named(site, tmp_path, old, new):
    feed = SINGLE_TRACK.read_text().split("[feeds.standard]")[1].split("[[tracks]]")[0].replace(old, new)
    moves = [(f'at_m = {at_m}, feed = "standard"', f'at_m = {at_m}, feed = "other"') for at_m in (-750, 450)]
    built = load_site(edited(tmp_path, *moves, more=f"[feeds.other]{feed}"))
    assert problems(site, played(built, seed=3, duration_s=4)) == [("probe-misfit", "a4"), ("probe-misfit", "b3")]


def test_a_feed_that_is_wrong_for_every_probe_is_one_finding(site, tmp_path):
    wrong = load_site(edited(tmp_path, ("ratio = 38", "ratio = 19")))
    assert problems(wrong, played(site, duration_s=4)) == [("feeds-misfit", "1")]


@pytest.mark.parametrize("ohm", [0j, 1e300 + 1e300j, -5 + 0j])
def test_absurd_readings_are_a_finding_and_no_crash(site, ohm):
    records = changed(passage()[:60], lambda f: f._replace(readings=[r._replace(ohm=ohm) for r in f.readings]))
    assert ("feeds-misfit", "1") in problems(site, records)


def test_an_instrument_without_noise_is_not_frozen(site):
    assert problems(site, played(site, duration_s=8, conditions=Conditions(noise=0, outliers=0))) == []


def test_ids_and_counts_that_differ_from_the_file_are_named(site):
    records = passage()[:50]
    assert problems(site, changed(records, lambda f: f._replace(unit="U7"))) == [
        ("wrong-unit-id", "U7"),
        ("unit-silent", "U1"),
    ]
    assert problems(site, changed(records, lambda f: f._replace(relays=f.relays[1:]))) == [("wrong-relay-count", "U1")]
    assert problems(site, renamed(records, "a2", "a22")) == [("unknown-probe", "a22"), ("readings-missing", "a2")]


def test_the_command_exits_1_on_a_finding_and_keeps_a_units_text_harmless(tmp_path):
    capture = tmp_path / "trial.capture"
    capture.write_bytes(b"".join(map(format_record, passage())))
    assert crossing("doctor", SINGLE_TRACK, "--capture", capture).status == 0

    capture.write_bytes(b"".join(map(format_record, renamed(renamed(passage(), "a5", "a2"), "b6", "\x1b[2J"))))
    result = crossing("doctor", SINGLE_TRACK, "--capture", tmp_path)
    assert result.status == 1
    assert "probes a5 and a2 are swapped" in result.out
    assert "\x1b" not in result.out
    report = json.loads(crossing("doctor", SINGLE_TRACK, "--capture", capture, "--json").out)
    assert not report["ok"]
    assert ["a5", "a2"] in [finding["subjects"] for finding in report["findings"]]

"""Site files in feet and mph, and with positions from the plan's own origin."""

import json
import re
import tomllib

import jsonschema
import pytest

from controller.loading import load_site
from controller.measures import IMPERIAL, METRIC, Measures
from controller.site.model import Site
from hardware.errors import InputError
from sim.plant.scenario import load_scenario
from tests.commissioning.calling import crossing, edited
from tests.parts import ROOT, SINGLE_TRACK

SITES = ROOT / "configs/sites"
# 200 km, which is no whole number of feet, and a second track that counts from elsewhere.
ORIGINS_M = [200_000, -1_234.5]
POSITIONS = ("road_m", "joints_m", "from_m", "to_m", "at_m")


def rewritten(value, key="", *, imperial, origin_m=0):
    """The same site's data, as a plan in these units and with this origin has it."""
    if isinstance(value, list):
        return [rewritten(item, key, imperial=imperial, origin_m=origin_m) for item in value]
    if isinstance(value, dict):
        return {
            re.sub("_kmh$", "_mph", re.sub("_m$", "_ft", name)) if imperial else name: rewritten(
                item, name, imperial=imperial, origin_m=value.get("origin_m", origin_m)
            )
            for name, item in value.items()
        }
    if key.endswith(("_m", "_kmh")):
        size = 1 if not imperial else 0.3048 if key.endswith("_m") else 1.609344
        return (value + origin_m * (key in POSITIONS)) / size
    return value


def toml(value):
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {toml(item)}" for key, item in value.items()) + " }"
    return f"[{', '.join(map(toml, value))}]" if isinstance(value, list) else json.dumps(value)


def as_planned(folder, source, *, imperial=True, origins_m=()):
    data = tomllib.loads(source.read_text())
    for track, origin_m in zip(data["tracks"], origins_m, strict=False):
        track["origin_m"] = origin_m
    data = rewritten(data, imperial=imperial, origin_m=origins_m[0] if origins_m else 0)
    path = folder / "planned.toml"
    path.write_text("".join(f"{key} = {toml(value)}\n" for key, value in data.items()))
    return path


def refusal(path, load=load_site):
    with pytest.raises(InputError) as caught:
        load(path)
    return str(caught.value)


@pytest.mark.parametrize("source", sorted(SITES.glob("*.toml")), ids=lambda path: path.stem)
def test_a_site_is_the_same_in_feet_and_from_any_origin(tmp_path, source):
    plain = load_site(source).model_dump(by_alias=True)
    for imperial, origins_m in [(True, ()), (False, ORIGINS_M), (True, ORIGINS_M)]:
        site = load_site(as_planned(tmp_path, source, imperial=imperial, origins_m=origins_m))
        assert (site.model_dump(by_alias=True), site.measures) == (plain, IMPERIAL if imperial else METRIC)
        assert Site.model_validate(site.model_dump(by_alias=True)).model_dump(by_alias=True) == plain


def test_every_key_in_metres_or_kmh_has_its_twin():
    tables = [table["properties"] for table in Site.model_json_schema()["$defs"].values()]
    twins = [(keys, re.sub("_kmh$", "_mph", re.sub("_m$", "_ft", key))) for keys in tables for key in keys]
    assert [key for keys, key in twins if key not in keys] == []


def test_a_generator_counts_from_the_origin_of_its_own_track(tmp_path):
    data = tomllib.loads((SITES / "double-track.toml").read_text())
    second = data["tracks"][1]
    data["tracks"][1] = rewritten(second | {"origin_m": 5000}, imperial=False)
    generators = [
        {"at_m": track["sections"][0]["to_m"], "hz": 420, "receivers": [{"section": track["sections"][0]["id"]}]}
        for track in data["tracks"]
    ]
    site = Site.model_validate(data | {"circuits": {"generators": generators}})
    assert [each.at_m for each in site.circuits.generators] == [track.sections[0].to_m for track in site.tracks]
    assert site.tracks[1].sections[0].to_m == second["sections"][0]["to_m"]


def test_feet_and_metres_may_be_mixed_and_display_units_win(tmp_path):
    changes = [("max_speed_kmh = 120", "max_speed_mph = 70"), ("road_m = [-6, 6]", "road_ft = [-20, 20]")]
    changes += [('id = "1"', 'id = "1"\nmax_speed_mph = [50, 60]')]
    site = load_site(edited(tmp_path, *changes))
    assert (site.trains.max_speed_kmh, site.tracks[0].max_speed_kmh) == (112.65408, [80.4672, 96.56064])
    assert (site.tracks[0].road_m, site.measures) == ([-6.096, 6.096], Measures(mph=True))
    assert load_site(edited(tmp_path, *changes, more='[display]\nunits = "metric"')).measures == METRIC


@pytest.mark.long
def test_a_site_in_feet_replays_to_the_same_bytes(tmp_path):
    capture = ROOT / "configs/captures/one-train.capture.gz"
    plain = crossing("replay", SINGLE_TRACK, capture)
    assert "/passage" in plain.out
    assert crossing("replay", as_planned(tmp_path, SINGLE_TRACK, origins_m=ORIGINS_M), capture).out == plain.out


@pytest.mark.parametrize(
    ("old", "new", "named"),
    [
        ("max_speed_kmh = 120", "max_speed_kmh = 120\nmax_speed_mph = 75", "trains: max_speed_kmh and max_speed_mph"),
        ("to_m = -750", "to_m = -750, to_ft = -2460", "(id 'A4'): to_m and to_ft are both given"),
        ('id = "1"', 'id = "1"\norigin_m = 0\norigin_ft = 0', "origin_m and origin_ft are both given"),
        ("max_speed_kmh = 120", "max_speed_mph = 250", "max_speed_mph: Input should be less than or equal to 248.54 "),
        ("max_speed_kmh = 120", "max_speed_mph = 3", "greater than or equal to 3.11 (found 3)"),
        ("max_speed_kmh = 120", 'max_speed_mph = "79"', "max_speed_mph: Input should be a valid number (found '79')"),
        ("max_speed_kmh = 120", "max_speed_mph = true", "(found True)"),
        ("max_speed_kmh = 120", f"max_speed_mph = {10**400}", "trains.max_speed_mph: "),
        ("max_speed_kmh = 120", "", "trains.max_speed_kmh: missing; add this key, or max_speed_mph"),
        ("max_speed_kmh = 120", "max_speed_mph = 99", "trains.max_speed_mph 99 and"),
        ('id = "1"', 'id = "1"\nmax_speed_mph = [60, 99]', "'B5' is too short: 1344 m, where max_speed_mph 99 and"),
        ('id = "1"', 'id = "1"\nmax_speed_mph = [60, 1]', "(id '1').max_speed_mph[1]: Input should be greater"),
        ("from_m = -1350", "from_ft = -3470", "too short: 3450 ft, where trains.max_speed_kmh 120"),
        ("to_m = -750", "to_ft = -2460.5", "to_ft is -2460.5 and the next from_m is -750"),
        ("to_m = -750", "to_ft = nan", "(id 'A4').to_ft: Input should be a finite number (found nan)"),
        ("at_m = 1350", "at_ft = 4500", "'b6': at_ft 4500 is outside"),
        ("road_m = [-6, 6]", "road_ft = [20, -20]", "road_ft is [20, -20]"),
        ('id = "1"', 'id = "1"\njoints_ft = [5000]', "joints_ft: 5000 is outside the sections, which run from -4429.1"),
        ('id = "1"', 'id = "1"\nacross = [{ at_ft = 9, every_ft = 9, ohm = 1 }]', "every_ft and to_m go together"),
        ("road_m = [-6, 6]", "road_m = [142344, 142356]", "origin_m or origin_ft (found 142344)"),
        ('id = "1"', 'id = "1"\norigin_m = 142350', "origin_m or origin_ft (found -1350)"),
        ('id = "1"', 'id = "1"\norigin_m = "142+350"', "origin_m: Input should be a valid number"),
        ("[[units]]", "[relays]\nextra_shunt_ft = 1000\n[[units]]", "less than or equal to 984.25 (found 1000)"),
    ],
    ids=lambda value: value[-24:],
)
def test_a_refusal_gives_the_key_and_value_as_written(tmp_path, old, new, named):
    assert named in refusal(edited(tmp_path, (old, new)))


def test_a_refusal_gives_a_position_from_the_plans_origin(tmp_path):
    planned = as_planned(tmp_path, SINGLE_TRACK, imperial=False, origins_m=[1_142_350])
    changes = ("to_m = 1141600.0", "to_m = 1141590.5"), ("at_m = 1143700.0", "at_m = 1143701")
    message = refusal(edited(tmp_path, *changes, source=planned))
    assert "to_m is 1141590.5 and the next from_m is 1141600;" in message
    assert "at_m 1143701 is outside" in message


@pytest.mark.parametrize(
    ("old", "new", "cure"),
    [
        ("max_speed_kmh", "max_sped_mph", "did you mean max_speed_mph?"),
        ("max_speed_kmh", "Max-Speed-KPH", "did you mean max_speed_kmh?"),
        ("max_speed_kmh", "max_speed_mps", "this table takes max_speed_kmh or max_speed_mph; convert"),
        ("max_speed_kmh", "max_speed", "this table takes max_speed_kmh or max_speed_mph; convert"),
        ("max_speed_kmh", "max_speed_mhp", "this table takes max_speed_kmh or max_speed_mph; convert"),
        ("max_accel_mps2", "max_accel_mps", "this table takes max_accel_mps2; convert"),
        ("road_m", "road_feet", "did you mean road_ft?"),
        ("at_m = 1350", "at_km = 1.35", "this table takes at_m or at_ft; convert"),
        ("length_km", "length_m", "this table takes length_km; convert"),
        ("length_km", "length_ft", "this table takes length_km; convert"),
        ("ohm_per_km", "ohm_per_mile", "this table takes ohm_per_km; convert"),
        ("nf_per_km", "uf_per_km", "this table takes nf_per_km; convert"),
        ("ohm = 0.3", "kohm = 0.3", "this table takes ohm; convert"),
        ("ohm = 0.3", "ohms = 0.3", "did you mean ohm?"),
        ("minimum_s", "minimum_ms", "this table takes minimum_s; convert"),
        ("minimum_s", "minimun_s", "did you mean minimum_s?"),
        ("baud", "buad", "did you mean baud?"),
        ("ratio = 38", "ratio = 38, ohm = 1", "remove it"),
        ("minimum_s = 30", "minimum_s = 30\nmax_speed_kmh = 120", "remove it"),
        ("baud = 115200", "drop_s = 1", "remove it"),
        ("[[units]]", "[barriers]\ndrop_s = 1\n[[units]]", "remove it"),
        ("[[units]]", "[balise.channel]\nhieght_ft = 1\n[[units]]", "did you mean height_ft?"),
        ("[[units]]", "[balise.channel]\nkhz = 1\n[[units]]", "this table takes mhz; convert"),
    ],
)
def test_a_hint_keeps_the_unit_and_the_table(tmp_path, old, new, cure):
    assert f"unknown key; {cure}" in refusal(edited(tmp_path, (old, new)))


@pytest.mark.parametrize(
    ("text", "cure"),
    [
        ("[[trains]]\nspeed_mph = 60", "this table takes speed_kmh; convert"),
        ("[[trains]]\nspeed_kmh = 60\nplan = [{ stop_at_ft = -900 }]", "this table takes stop_at_m; convert"),
        ("[[obstacles]]\nat_ft = 60", "this table takes at_m; convert"),
        ("[conditions]\nleads_mh = 1", "this table takes leads_uh; convert"),
        ("[conditions]\nenters_s = 1", "remove it"),
        ("[[restarts]]\nat_m = 1", "remove it"),
    ],
)
def test_so_does_a_hint_in_a_scenario(site, tmp_path, text, cure):
    (tmp_path / "s.toml").write_text(text)
    assert f"unknown key; {cure}" in refusal(tmp_path / "s.toml", lambda path: load_scenario(path, site))


def test_an_editor_takes_either_spelling_and_not_both(tmp_path):
    def errors(path):
        return list(validator.iter_errors(tomllib.loads(path.read_text())))

    validator = jsonschema.Draft7Validator(json.loads(crossing("schema").out))
    assert not errors(as_planned(tmp_path, SITES / "with-circuits.toml", origins_m=ORIGINS_M))
    for new in ("max_speed_mph = 249", "max_speed_mph = 70\nmax_speed_kmh = 120", ""):
        assert errors(edited(tmp_path, ("max_speed_kmh = 120", new)))


@pytest.mark.parametrize("name", ["with-sidings", "coded-track", "with-circuits", "with-balise"])
def test_check_answers_in_the_sites_units_and_its_json_stays_metric(tmp_path, name):
    more = "[preemption]\nlead_s = 1\n"
    source = edited(tmp_path, source=SITES / f"{name}.toml", more=more)
    planned = as_planned(tmp_path, source)
    words = crossing("check", planned).out
    assert not re.search(r"\d\s+m\b(?!/)|km/h", words)
    assert words == crossing("check", source, "--units", "imperial").out
    assert crossing("check", planned, "--units", "metric").out == crossing("check", source).out
    figures = [json.loads(crossing("check", path, "--json").out) | {"findings": None} for path in (planned, source)]
    assert figures[0] == figures[1]


def test_check_gives_lengths_in_feet_and_places_as_the_plan_counts_them(tmp_path):
    assert re.search(r"A5 +74.565 mph +4409 ft +3476 ft", crossing("check", SINGLE_TRACK, "--units", "imperial").out)
    planned = as_planned(tmp_path, SITES / "with-sidings.toml", imperial=False, origins_m=[142_350])
    assert re.search(r"W1 +A4 +141450 m", crossing("check", planned).out)
    misplaced = edited(tmp_path, ("origin_m = 142350.0", "origin_m = 142300"), source=planned)
    (finding,) = [
        f for f in json.loads(crossing("check", misplaced, "--json").out)["findings"] if "origin" in f["code"]
    ]
    assert finding["text"].endswith("make it 142350")

import json
import tomllib

import jsonschema
import pytest

from controller.payload_schemas import payload_schemas
from tests.commissioning.calling import crossing, edited
from tests.parts import ROOT


@pytest.fixture(scope="module")
def validator():
    schema = json.loads(crossing("schema").out)
    kind = jsonschema.validators.validator_for(schema)
    kind.check_schema(schema)
    return kind(schema)


def errors(validator, path):
    return list(validator.iter_errors(tomllib.loads(path.read_text(encoding="utf-8"))))


def test_the_reference_and_sample_sites_fit_the_schema(validator, data):
    paths = [*(data / "sites").glob("*.toml"), *(ROOT / "configs/sites").glob("*.toml")]
    assert len(paths) >= 4
    assert [error for path in paths for error in errors(validator, path)] == []


@pytest.mark.parametrize(
    "change", [("minimum_s = 30", "minimum_s = 19"), ("baud", "buad"), ('"cable"', '"wire"'), ("format = 1", "")]
)
def test_an_editor_would_flag_a_mistake(validator, tmp_path, change):
    assert errors(validator, edited(tmp_path, change))


def test_the_keys_that_are_unset_by_default_fit_the_schema_within_their_ranges(validator, tmp_path):
    assert not errors(validator, edited(tmp_path, more="clock_ppm = 500\n[timers]\nleaving_s = 60\nlost_s = 120\n"))
    assert len(errors(validator, edited(tmp_path, more="clock_ppm = 5\n[timers]\nleaving_s = 0\nlost_s = 9\n"))) == 3


def test_each_topic_has_its_schema_and_an_unknown_name_lists_them():
    assert json.loads(crossing("schema", "command").out) == payload_schemas()["command"]
    result = crossing("schema", "comand")
    assert result.status == 2
    assert all(name in result.err for name in ("site", *payload_schemas()))

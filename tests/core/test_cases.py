import pytest

from bench.cases import CASES, failures


@pytest.mark.parametrize(
    "case",
    [pytest.param(case, id=case.stem, marks=[pytest.mark.long] * (case.stem == "creeps-back")) for case in CASES],
)
def test_case_does_what_its_must_line_says(case):
    assert failures(case, 1) == []


def test_must_line_is_judged_and_a_misspelt_one_is_refused(tmp_path):
    assert len(CASES) >= 12
    case = tmp_path / "clear.toml"
    case.write_text("# site: layouts/relays-only.toml\n# must: safe once\nduration_s = 10")
    assert failures(case, 1) == ["the road closed 0 times"]
    case.write_text(case.read_text().replace("once", "onse"))
    with pytest.raises(ValueError, match="onse"):
        failures(case, 1)

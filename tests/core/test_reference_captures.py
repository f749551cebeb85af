import pytest

from bench.captures import GROUPS, judge_group


@pytest.mark.parametrize("group", GROUPS)
def test_group_does_what_the_index_expects_within_its_limits(data, group):
    assert judge_group(data, group)[1] == []

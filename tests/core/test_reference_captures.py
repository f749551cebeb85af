import pytest

from bench.captures import HARDER, judge_group


# `make bench PARTS=captures` judges every group.
@pytest.mark.parametrize("group", ["steady", "recorded", "faults", *HARDER])
def test_group_does_what_the_index_expects_within_its_limits(data, group):
    assert judge_group(data, group)[1] == []

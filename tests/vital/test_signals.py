import itertools

import pytest

from controller.site.model import Barriers
from controller.vital.signals import Sequence

DARK = ("off", False, "up")
FLASHING = ("flashing", True, "up")
CLOSED = ("flashing", True, "down")
RISING = ("flashing", False, "up")


def test_sequence_starts_with_the_barriers_down():
    sequence = Sequence(Barriers().delay_s, Barriers().raise_s)
    assert sequence.due_s is None
    assert sequence.step(0, warning=True) == CLOSED


def expected(history, delay_s, raise_s):
    """From the rules, with no table: the aspect follows from the decision and how long it has stood."""
    now_s, warning = history[-1]
    unchanged = list(itertools.takewhile(lambda step: step[1] == warning, reversed(history)))
    lasted_s = now_s - unchanged[-1][0]
    if warning:
        return CLOSED if len(unchanged) == len(history) or lasted_s >= delay_s else FLASHING
    return DARK if lasted_s >= raise_s else RISING


@pytest.mark.parametrize("delay_s", [0, 2])
def test_every_history_of_five_steps_gives_the_aspect_that_the_rules_ask(delay_s):
    barriers = Barriers(delay_s=delay_s, raise_s=3)
    for steps in itertools.product(itertools.product((1, 2), (False, True)), repeat=5):
        sequence, history, now_s = Sequence(barriers.delay_s, barriers.raise_s), [], 0
        for wait_s, warning in steps:
            now_s += wait_s
            history.append((now_s, warning))
            assert sequence.step(now_s, warning=warning) == expected(history, delay_s, 3), history
            assert sequence.due_s is None or sequence.due_s > now_s

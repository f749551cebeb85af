"""R11 where one probe's gain rises, so that a rolling train seems slower and further off than it is."""

import numpy as np
import pytest

from controller.loading import load_site
from controller.sensing.slip import Slip
from controller.vital.plan import Mark
from controller.vital.track import Track
from sim.bundled import CONFIGS
from sim.campaign.cases import random_scenario
from sim.judging.trial import simulate
from tests.core.stories import FLAT_OUT, fault, kept_promise, play, train

SINGLE, CODED, COMPENSATED = (
    load_site(CONFIGS / f"sites/{name}-track.toml") for name in ("single", "coded", "compensated")
)


@pytest.fixture
def marks(monkeypatch):
    """Every mark that the kernel decides by, with its plan."""
    found, spare_m = [], Track.spare_m

    def noting(track, now_s, mark, side):
        found.append((mark, track.plan))
        return spare_m(track, now_s, mark, side)

    monkeypatch.setattr(Track, "spare_m", noting)
    return found


def outrun_m(outcome, marks):
    """By how much the train beats a mark at worst: at once, or if driven flat out for the minimum warning."""
    truth = outcome.truths[0].at(np.array([mark.t_s for mark, _ in marks]))
    gains_m = []
    for (mark, plan), head_m, speed_mps in zip(marks, truth.head_m, truth.speed_mps, strict=True):
        real, due_s = Mark(plan.seen_from(-1, head_m), speed_mps, mark.t_s), mark.t_s + plan.minimum_s
        gains_m += [plan.inward[0].run_on(real, s).at_m - plan.inward[0].run_on(mark, s).at_m for s in (0, due_s)]
    return max(gains_m)


@pytest.mark.parametrize(
    ("probe", "speed_kmh", "powers_m", "at_s", "per_minute", "seed", "mend"),
    [
        pytest.param("a5", 60, -1290, 12, 0.8, 1, "note", id="the probe that leads"),
        pytest.param("a4", 45.5, 0, 29.2, 1.28, 22, "step_back", id="the next, before it takes over"),
    ],
)
def test_r11_no_mark_falls_behind_the_train(
    monkeypatch, marks, probe, speed_kmh, powers_m, at_s, per_minute, seed, mend
):
    def outrun():
        marks.clear()
        runner = train(speed_kmh, {"hold_to_m": powers_m}, FLAT_OUT, consist="freight")
        drift = fault("probe-drift", probe, at_s=at_s, amount=per_minute)
        return outrun_m(play(SINGLE, runner, drift, seed=seed, duration_s=round(at_s + 12)), marks)

    assert outrun() <= 0
    monkeypatch.setattr(Slip, mend, lambda *_: None)
    assert outrun() > 0


def test_r11_lone_probe_that_drifts_on_clean_rail_costs_no_warning():
    runner = train(65, {"hold_to_m": -1200}, FLAT_OUT, consist="freight")
    assert kept_promise(play(CODED, runner, fault("probe-drift", "a", at_s=20, amount=0.3), duration_s=66))


def test_r11_last_mark_before_dirt_hides_the_head_allows_for_the_drift():
    scenario = random_scenario(COMPENSATED, "drift_on_dirt", 4370019)
    assert kept_promise(simulate(COMPENSATED, scenario))

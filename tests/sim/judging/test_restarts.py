import pytest

from controller.core.crossing import Crossing
from controller.core.inputs import parse_event
from controller.loading import load_site
from hardware.capture import HEADER, format_record, read_capture
from sim.judging.trial import judge, simulate
from sim.plant.scenario import Scenario
from tests.parts import SINGLE_TRACK


def restarted(site, *restarts, duration_s=22):
    restarts = [{"at_s": at_s, "down_s": down_s} for at_s, down_s in restarts]
    return simulate(site, Scenario.model_validate({"duration_s": duration_s, "restarts": restarts}))


@pytest.mark.parametrize("name", ["single-track", "with-balise"])
def test_head_warns_by_itself_while_the_controller_is_down_and_the_capture_replays_alike(name, tmp_path):
    site = load_site(SINGLE_TRACK.with_stem(name))
    outcome = restarted(site, (8, 5))
    assert not [record for record in outcome.records if 8 <= record.t_s < 13]
    (closed_s, closed), (opened_s, _) = outcome.seen.changes[2:]
    assert closed
    assert 8.6 < closed_s <= 9 < 13 < opened_s
    (tmp_path / "a.capture").write_bytes(HEADER + b"".join(map(format_record, outcome.records)))
    assert judge(site, read_capture(tmp_path / "a.capture"), [], 22).seen.changes == outcome.seen.changes


def test_each_run_begins_with_what_the_last_one_held_when_it_was_killed(site, monkeypatch):
    def stamped(crossing, real=Crossing.memory):
        return real(crossing).model_copy(update={"short_warnings": [f"{crossing.due_s:.0f}"]})

    monkeypatch.setattr(Crossing, "memory", stamped)
    events = [(r.t_s, parse_event(r.data)) for r in restarted(site, (7, 0.5), (3, 2), duration_s=9).records if r.event]
    told = [(t_s, event.down_s, event.memory.short_warnings) for t_s, event in events]
    assert told == [(0, 0, []), (5, 2, ["3"]), (7.5, 0.5, ["7"])]


def test_controller_that_is_still_down_at_the_end_leaves_the_road_closed_and_says_nothing(site):
    score = restarted(site, (8, 60), duration_s=15).score
    assert (score.reopened, score.faults) == (False, {})

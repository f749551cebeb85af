"""From simulated samples to signals, with the relays on one unit and the probes on another."""

import numpy as np
import pytest

from controller.commissioning.limits import accepted_risks
from controller.core.crossing import Crossing
from controller.core.entry import LONGEST_WAIT_S
from controller.loading import load_site
from controller.replay import replay
from hardware.capture import Record
from hardware.frame import decode, encode
from tests.audio.signals import SAMPLED, SITE
from tests.core.stories import changed, closures, fault, kept_promise, play, train
from tests.parts import CROSSING_SIM, ROOT, run

FRAMES = {"audio": "frames"}


def test_train_gets_the_same_warning_from_samples_as_from_one_unit_with_frames():
    plain = load_site(ROOT / "configs/sites/terminated-track.toml")
    ours, theirs = (play(site, train(60), duration_s=68, seed=3) for site in (SITE, plain))
    assert kept_promise(ours)
    assert ours.score.faults == {}
    assert ours.score.warnings_s == pytest.approx(theirs.score.warnings_s, abs=2.5)
    assert ours.score.warnings_s[0] < 40


def road_closes_after_the_drop_s(records):
    dropped_s = next(r.t_s for r in records if decode(r.data).unit == "R1" and "0" in decode(r.data).relays)
    commands = (m for m in replay(SITE, records, records[-1].t_s + 0.9) if m.name == "command" and m.t_s >= dropped_s)
    return next((m.t_s - dropped_s for m in commands if m.payload["warning"]), None)


@pytest.mark.parametrize(
    ("trouble", "most_s"),
    [
        pytest.param([fault("lost-shunt", between_m=[-1200, -850])], LONGEST_WAIT_S + 0.125, id="it comes out of dirt"),
        pytest.param([fault("lost-shunt", between_m=[-1200, -915])], LONGEST_WAIT_S + 0.125, id="and not far inside"),
        pytest.param([fault("probe-missing", at_s=5)], 0, id="the probes were silent before"),
        pytest.param([fault("relay-stuck-down", "I", at_s=6)], 0, id="the relay is not an outer one"),
    ],
)
def test_r7_train_that_the_probes_do_not_show_at_the_boundary_is_warned_for(trouble, most_s):
    records = play(SITE, train(90), *trouble, duration_s=14, conditions=FRAMES).records
    assert road_closes_after_the_drop_s(records) <= most_s


@pytest.mark.parametrize("silent", [["M1"], ["M1", "R1"]])
def test_r7_drop_that_the_probes_do_not_answer_is_warned_for(silent):
    records = play(SITE, train(60), duration_s=10, conditions=FRAMES).records
    assert road_closes_after_the_drop_s(records) is None
    first = next(k for k, r in enumerate(records) if "0" in decode(r.data).relays)
    cut = records[: first + 1] + [r for r in records[first + 1 :] if decode(r.data).unit not in silent]
    assert road_closes_after_the_drop_s(cut) <= LONGEST_WAIT_S + 0.125


def test_r11_entry_waits_only_where_the_site_accepts_that_risk():
    plain = changed(SITE, trains={"accept_split_entry": False})
    outcome = play(plain, train(60), duration_s=10, conditions=FRAMES)
    assert closures(outcome) == [next(r.t_s for r in outcome.records if "0" in decode(r.data).relays)]
    assert "accept_split_entry: a train that comes out of dirt" in " ".join(
        " ".join(accepted_risks(SITE).lines).split()
    )


def test_r6_train_that_has_just_entered_is_remembered_at_once():
    records = play(SITE, train(60), duration_s=10, conditions=FRAMES).records
    crossing = Crossing(SITE, 0)
    for t_s, line, _ in records:
        crossing.step(t_s, line)
        if "0" in decode(line).relays:
            break
    assert crossing.reason is None
    assert crossing.memory().occupied


def test_r7_drop_after_a_gap_in_the_relays_frames_does_not_wait():
    records = play(SITE, train(60), duration_s=10, conditions=FRAMES).records
    dropped_s = next(r.t_s for r in records if "0" in decode(r.data).relays)
    cut = [r for r in records if decode(r.data).unit == "M1" or not dropped_s - 0.8 < r.t_s < dropped_s]
    assert road_closes_after_the_drop_s(cut) == 0


def test_r7_reading_that_is_older_than_the_drop_confirms_nothing():
    """The train comes out of dirt, and the reading that would show it is the first to be withheld."""
    records = play(
        SITE, train(90), fault("lost-shunt", between_m=[-1200, -850]), duration_s=16, conditions=FRAMES
    ).records
    dropped_s = next(r.t_s for r in records if "0" in decode(r.data).relays)
    clear = decode(next(r.data for r in records if decode(r.data).readings)).readings

    def stale(record):
        frame, since_s = decode(record.data), record.t_s - dropped_s
        if frame.unit != "M1" or since_s < -1:
            return record
        jittered = [r._replace(ohm=r.ohm * (1 + 0.002 * np.sin(frame.seq))) for r in clear]
        return Record(record.t_s, encode(frame._replace(readings=jittered if since_s < 0.12 else [])))

    assert 0 < road_closes_after_the_drop_s(list(map(stale, records))) <= LONGEST_WAIT_S + 0.125


@pytest.mark.long
@pytest.mark.parametrize("kind", ["probe-missing", "probe-frozen", "link-silent", "unit-repeats", "unit-restarts"])
def test_fault_of_the_audio_unit_costs_no_warning(kind):
    trouble = fault(kind, *["M1"] * ("probe" not in kind), at_s=14, for_s=20)
    outcome = play(SITE, train(50, {"hold_s": 8}, {"flat_out": True}), trouble)
    assert kept_promise(outcome)
    assert closures(outcome)[0] > 12


def test_rendered_samples_demodulate_to_the_simulators_own_frames(crossing, tmp_path):
    (tmp_path / "s.toml").write_text("format = 1\nduration_s = 4\nconditions = { samples_hz = 16000, mains_v = 3 }")
    files = "--samples", tmp_path / "x.wav", "--capture", tmp_path / "x.capture"
    assert run(*CROSSING_SIM, "run", "sampled-track", tmp_path / "s.toml", *files).returncode == 0

    def ohms(text):
        lines = (line.split()[1] for line in text.splitlines() if ",M1," in line)
        return np.array([[reading.ohm for reading in decode(line.encode()).readings] for line in lines][:35])

    ours = ohms(crossing("demodulate", SAMPLED, "M1", tmp_path / "x.wav")[1])
    assert ours.shape == (35, 4)
    assert ours == pytest.approx(ohms((tmp_path / "x.capture").read_text()), abs=1e-4)

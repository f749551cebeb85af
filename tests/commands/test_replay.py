import gzip
import json
import subprocess
from itertools import pairwise
from pathlib import Path

import pytest

from controller.replay import read_captures, replay
from hardware.capture import Record, format_record, read_capture
from hardware.frame import MAX_LINE_BYTES, decode, encode, seal
from tests.parts import CROSSING, DOUBLE_TRACK, ROOT, SINGLE_TRACK, run

SAMPLE = ROOT / "configs/captures/one-train.capture.gz"
RECORDS = list(read_capture(SAMPLE))


def replayed(capture, site=SINGLE_TRACK, **options):
    done = run(*CROSSING, "replay", site, capture, **options)
    assert done.returncode == 0, done.stderr
    return done


def messages(done, name):
    lines = [json.loads(line) for line in done.stdout.splitlines()]
    return [(line["t"], line["payload"]) for line in lines if line["topic"] == f"crossing/km142/{name}"]


def written(folder, records):
    (folder / "test.capture").write_bytes(b"".join(map(format_record, records)))
    return folder / "test.capture"


@pytest.fixture(scope="module")
def sample():
    return replayed(SAMPLE, env={"PYTHONHASHSEED": "1"})


def test_the_same_input_gives_the_same_bytes_however_it_was_saved(sample, tmp_path):
    text = gzip.decompress(SAMPLE.read_bytes()).decode()
    (tmp_path / "переезд.capture").write_text(text, encoding="utf-16", newline="\r\n")
    assert replayed(tmp_path / "переезд.capture", env={"PYTHONHASHSEED": "2"}).stdout == sample.stdout


def test_the_sample_shows_one_well_warned_passage(sample):
    [(_, passage)] = messages(sample, "passage")
    assert (passage["track"], passage["direction"]) == ("1", 1)
    assert passage["speed_mps"] == pytest.approx(20, abs=1)
    assert 30 <= passage["warning_s"] < passage["closed_s"] < passage["fixed_closed_s"]
    assert not sample.stderr


def test_messages_keep_the_promised_cadence(sample):
    lines = [json.loads(line) for line in sample.stdout.splitlines()]
    assert all(list(line) == ["t", "topic", "payload"] for line in lines)
    assert all(earlier["t"] <= later["t"] for earlier, later in pairwise(lines))
    assert messages(sample, "status") == [(RECORDS[0].t_s, {"online": True})]
    assert all(earlier != later for (_, earlier), (_, later) in pairwise(messages(sample, "alarms")))

    commands = messages(sample, "command")
    assert commands[0][1]["warning"]
    assert not commands[-1][1]["warning"]
    for (before_s, before), (after_s, after) in pairwise(commands):
        assert after["seq"] == before["seq"] + 1
        assert after["valid_ms"] == 1000
        assert after_s - before_s < 0.252
        if all(before[key] == after[key] for key in ("warning", "lights", "bell", "barriers")):
            assert after_s - before_s > 0.248

    trains = messages(sample, "trains")
    known_s = next(t_s for t_s, payload in trains if payload["trains"])
    after_each_frame = {(record.t_s, decode(record.data).seq) for record in RECORDS if record.t_s >= known_s}
    assert after_each_frame <= {(t_s, payload["frames"]["U1"]) for t_s, payload in trains}
    idle_s = [t_s for t_s, _ in trains if t_s < known_s]
    assert len(idle_s) >= 3
    assert all(0.99 < after_s - before_s < 1.11 for before_s, after_s in pairwise(idle_s))


def test_it_ticks_through_a_gap_with_the_warning_on(tmp_path):
    last = RECORDS[39]
    done = replayed(written(tmp_path, [*RECORDS[:40], RECORDS[40]._replace(t_s=200)]))
    commands = messages(done, "command")
    assert all(after_s - before_s < 0.252 for (before_s, _), (after_s, _) in pairwise(commands))
    assert commands[-1][0] > 199.7
    assert not [command for t_s, command in commands if t_s <= last.t_s][-1]["warning"]
    assert all(command["warning"] for t_s, command in commands if t_s > last.t_s + 0.999)
    assert any(t_s == pytest.approx(last.t_s + 1, abs=0.002) for t_s, _ in commands)


def test_bad_frames_are_counted_and_dropped_and_change_nothing_else(tmp_path):
    clean, dirty = RECORDS[:250], []
    for record in clean:
        frame = decode(record.data)
        occupied = frame._replace(seq=frame.seq + 1, clock_ms=frame.clock_ms + 1, relays="0" * len(frame.relays))
        lines = [
            seal(record.data[1:-9] + b",a4:580:nan:inf,nobody:580:1:1"),
            record.data,
            encode(occupied)[:-1],
            b"\x00\xff\xfe",
            encode(occupied._replace(unit="U9")),
            encode(occupied._replace(relays="0")),
            encode(occupied).rjust(MAX_LINE_BYTES + 1, b"x"),
        ]
        dirty += [Record(record.t_s, line) for line in lines]
    before, after = replayed(written(tmp_path, clean)), replayed(written(tmp_path, dirty))
    for name in ("command", "trains"):
        assert messages(after, name) == messages(before, name)
    assert after.stderr == (
        "crossing: used 250 frames; dropped: damaged 500, foreign 500, not_finite_reading 250, overlong 250, "
        "repeated 250, unknown_reading 250\n"
    )


@pytest.mark.parametrize("ohm", [b"0:0", b"1e300:-1e300", b"-5:1e-300"])
def test_absurd_readings_do_not_keep_the_relays_from_closing_the_road(tmp_path, ohm):
    def absurd(record):
        fields = record.data[1:-9].split(b",")
        readings = [field.rsplit(b":", 2)[0] + b":" + ohm for field in fields[5:]]
        return Record(record.t_s, seal(b",".join(fields[:5] + readings)))

    done = replayed(written(tmp_path, [*RECORDS[:100], *map(absurd, RECORDS[100:740])]))
    # The train reaches the road after 73 s.
    assert {command["warning"] for t_s, command in messages(done, "command") if t_s > 43} == {True}
    assert not done.stderr


def test_another_sites_capture_is_pointed_out(tmp_path):
    frames = [Record(t_s, encode(decode(line)._replace(unit="U9"))) for t_s, line, _ in RECORDS[:50]]
    assert "same unit ids" in replayed(written(tmp_path, frames), DOUBLE_TRACK).stderr


def assert_refused(done, *causes):
    assert done.returncode == 2
    assert "Traceback" not in done.stderr
    assert all(cause in done.stderr for cause in causes), done.stderr


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("target_s", "targit_s", "targit_s"),
        ("to_m = -750", "to_m = -760", "gap"),
        ("max_speed_kmh = 120", "max_speed_kmh = 200", "too short"),
        ("[trains]", "[trains", "line 9"),
    ],
)
def test_a_bad_site_file_is_refused_by_name_and_cause(tmp_path, old, new, cause):
    (tmp_path / "bad.toml").write_text(SINGLE_TRACK.read_text().replace(old, new))
    done = run(*CROSSING, "replay", tmp_path / "bad.toml", SAMPLE)
    assert_refused(done, "bad.toml", cause)
    assert not done.stdout


@pytest.mark.parametrize(
    ("content", "cause"),
    [(None, "cannot be read"), (SINGLE_TRACK.read_bytes(), "not a time"), (SAMPLE.read_bytes()[:30_000], "cut short")],
    ids=["missing", "a site file", "cut short"],
)
def test_a_bad_capture_is_refused_by_name_and_cause(tmp_path, content, cause):
    if content:
        (tmp_path / "bad.capture").write_bytes(content)
    assert_refused(run(*CROSSING, "replay", SINGLE_TRACK, tmp_path / "bad.capture"), "bad.capture", cause)


def test_a_folder_without_captures_is_refused(tmp_path):
    assert_refused(run(*CROSSING, "replay", SINGLE_TRACK, tmp_path), "holds no *.capture")


def test_a_reader_that_leaves_early_is_no_error():
    command = [*CROSSING, "replay", SINGLE_TRACK, SAMPLE]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.readline()
        process.stdout.close()
        assert process.stderr.read() == b""
    assert process.returncode == 0


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="this system has no /dev/full")
def test_a_full_disk_is_reported():
    with Path("/dev/full").open("w") as full:
        done = subprocess.run(
            [*CROSSING, "replay", SINGLE_TRACK, SAMPLE], stdout=full, stderr=subprocess.PIPE, text=True
        )
    assert_refused(done, "free some space")


def test_unit_that_stays_quiet_behind_a_reopened_port_is_a_standing_alarm():
    done = replayed(ROOT / "tests/data/cases/port-reopened.capture")
    assert {"code": "unit-silent", "level": "fault", "subject": "U1"} in messages(done, "alarms")[-1][1]["alarms"]
    assert all(command["warning"] for _, command in messages(done, "command"))
    assert len(messages(done, "health")) == 2


def test_a_day_without_input_is_one_run_and_two_files_that_far_apart_are_two(tmp_path, site):
    late = [record._replace(t_s=record.t_s + 25 * 3600) for record in RECORDS[40:50]]
    (tmp_path / "a").mkdir()
    (tmp_path / "b").mkdir()

    def runs(*captures):
        return sum(name == "status" for _, name, _ in replay(site, read_captures(captures), abridged=True))

    assert runs(written(tmp_path, RECORDS[:40] + late)) == 1
    assert runs(written(tmp_path / "a", RECORDS[:40]), written(tmp_path / "b", late)) == 2


@pytest.mark.long
def test_a_year_of_gaps_costs_report_and_doctor_no_more_than_its_lines(tmp_path, site):
    records = [record._replace(t_s=day * 86_399.0) for day, record in enumerate(RECORDS[:365])]
    commands = [message for message in replay(site, records, abridged=True) if message.name == "command"]
    assert len(commands) < 365 * 30
    assert commands[-1].payload["seq"] == pytest.approx(4 * records[-1].t_s, abs=400)
    capture = written(tmp_path, records)
    assert run(*CROSSING, "report", capture, "--site", SINGLE_TRACK).returncode == 0
    assert run(*CROSSING, "doctor", SINGLE_TRACK, "--capture", capture).returncode == 1

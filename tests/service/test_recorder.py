import errno
import json
import os
import shutil
import threading

import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.core.crossing import Crossing
from controller.core.inputs import Started
from controller.core.memory import Memory
from controller.loading import load_site
from controller.replay import read_captures, replay
from controller.service import store as store_module
from controller.service.recorder import Recorder
from controller.service.store import Series, Store
from sim.plant.scenario import Conditions, Scenario
from sim.plant.world import World
from tests.parts import ROOT, wait_for

FORMAT_1 = ROOT / "tests/data/state-format-1"
LATCHED = Memory(closed_by_order=True, short_warnings=["1"])


def events(folder):
    return [json.loads(record.data) for record in read_captures([folder]) if record.event]


def commands(messages):
    return [message for message in messages if message.name == "command"]


def finish(recorder):
    recorder.stop()
    wait_for(lambda: recorder.trouble == "the recorder has stopped")


def test_captures_and_logs_rotate_within_the_budget_and_keep_the_newest(tmp_path):
    for run in range(3):
        recorder = Recorder(Store(tmp_path, budget_mb=1), b"site")
        recorder.record(0, Started())
        recorder.remember(LATCHED)
        for number in range(1000):
            recorder.record(number / 10, b"%d %d " % (run, number) + b"x" * 500)
            recorder.log(number / 10, "passage", {"train": number})
        finish(recorder)

    assert 700_000 < sum(path.stat().st_size for path in tmp_path.rglob("*") if path.is_file()) <= 1_000_000
    kept = [tuple(map(int, r.data.split()[:2])) for r in read_captures([tmp_path]) if not r.event]
    assert kept == [(run, number) for run in range(3) for number in range(1000)][-len(kept) :]
    assert json.loads(max(tmp_path.glob("log/*")).read_text().splitlines()[-1])["train"] == 999
    assert events(max(tmp_path.glob("captures/*")))[0] == {**Started(memory=LATCHED).model_dump(), "kind": "checkpoint"}


def test_replay_of_rotated_captures_gives_the_live_commands(site, tmp_path):
    recorder, crossing, live = Recorder(Store(tmp_path, budget_mb=0.3), b""), Crossing(site, 0), []
    lines = World(site, Scenario(duration_s=20, conditions=Conditions(ballast_ohm_km=5))).lines()
    noise = [b"#@ 1 {}", b"\xff\xfe\x00", b"a\rb"]
    inputs = [(round(sent.t_s, 3), noise[k % 3] if 80 < k < 95 else sent.line) for k, sent in enumerate(lines)]
    for t_s, item in [(0, Started()), *inputs]:
        recorder.record(t_s, item)
        live += crossing.step(t_s, item)
    finish(recorder)
    assert len(list(tmp_path.glob("captures/*"))) > 2
    assert commands(replay(site, read_captures([tmp_path]))) == commands(live)
    assert {message.payload["warning"] for message in commands(live)} == {True, False}


def test_compressed_captures_keep_their_numbers_and_other_files_are_left_alone(tmp_path):
    for name in ("00000007.capture.gz", "accident.capture"):
        (tmp_path / name).write_bytes(b"x" * 1000)
    series = Series(tmp_path, ".capture", budget_bytes=800)
    series.append([b"1 line\n"])
    series.close()
    assert sorted(path.name for path in tmp_path.iterdir()) == ["00000008.capture", "accident.capture"]


@pytest.mark.parametrize("code", [errno.ENOSPC, errno.EROFS, errno.EIO], ids=errno.errorcode.get)
def test_failed_writes_leave_no_torn_line_lose_no_entry_and_mark_the_gap(tmp_path, monkeypatch, code):
    failing, write = threading.Event(), os.write

    def half_write(file, data):
        if failing.is_set() and threading.current_thread().name == "recorder":
            write(file, data[: len(data) // 2])
            raise OSError(code, os.strerror(code))
        return write(file, data)

    monkeypatch.setattr(os, "write", half_write)
    recorder = Recorder(Store(tmp_path, 1), b"site")
    recorder.record(0, Started(memory=LATCHED))
    wait_for(lambda: any(path.stat().st_size for path in tmp_path.glob("log/*")))
    failing.set()
    recorder.record(1, b"lost")
    for train in range(4):
        recorder.log(1, "passage", {"train": train})
    assert os.strerror(code) in wait_for(lambda: recorder.trouble)
    failing.clear()
    recorder.record(2, b"kept")
    finish(recorder)

    entries = [json.loads(line) for path in sorted(tmp_path.glob("log/*")) for line in path.read_text().splitlines()]
    assert [entry["train"] for entry in entries if entry["kind"] == "passage"] == [0, 1, 2, 3]
    *_, restart, frame = read_captures([tmp_path])
    assert (Started.model_validate_json(restart.data), frame.data) == (Started(memory=LATCHED), b"kept")


def test_hung_disk_holds_up_nobody_and_fills_no_memory(tmp_path, monkeypatch):
    hung, mended = threading.Event(), threading.Event()
    monkeypatch.setattr(os, "fsync", lambda _: (hung.set(), mended.wait()))
    recorder = Recorder(Store(tmp_path, 100), b"site")
    hung.wait()
    for number in range(2000):
        recorder.record(number, b"x" * 10_000)
    assert recorder.trouble
    mended.set()
    finish(recorder)
    assert 0 < sum(path.stat().st_size for path in tmp_path.glob("captures/*")) < 9_000_000


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    return Store(tmp_path_factory.mktemp("state"), 1)


@given(at=st.integers(0), bit=st.integers(0, 7), cut=st.booleans())
def test_any_damage_to_the_saved_state_is_noticed_and_the_file_kept(store, at, bit, cut):
    data = bytearray((FORMAT_1 / "state.json").read_bytes().rstrip())
    at %= len(data)
    data[at] ^= 1 << bit
    damaged = data[:at] if cut else data
    (store.folder / "state.json").write_bytes(damaged)
    assert store.recall() is None
    assert (store.folder / "state.damaged").read_bytes() == damaged


def test_state_of_a_later_format_is_not_guessed_at(store):
    store.save(Memory.model_construct(format=99))
    assert store.recall() is None


def test_save_that_is_cut_short_leaves_the_old_state(store, monkeypatch):
    def power_cut(_):
        raise OSError(errno.EIO, "cut")

    store.save(LATCHED)
    monkeypatch.setattr(os, "fsync", power_cut)
    with pytest.raises(OSError, match="cut"):
        store.save(Memory())
    assert store.recall() == LATCHED


def test_saved_calibration_is_reused_unless_the_layout_has_changed(site, store):
    first = Crossing(site, 0)
    for sent in World(site, Scenario(duration_s=5, conditions=Conditions(ballast_ohm_km=1))).lines():
        first.step(sent.t_s, sent.line)
    store.save(first.memory())
    learned = first.memory().calibration["1"].mean

    def values_reused(site):
        """Not all are: the weather may have changed the ballast."""
        crossing = Crossing(site, 0)
        calibration = crossing.tracks[0].estimator.calibration
        cold = calibration.belief.mean.tolist()
        crossing.step(0, Started(memory=store.recall()))
        return sum(
            now == saved != before for now, saved, before in zip(calibration.belief.mean, learned, cold, strict=True)
        )

    assert values_reused(site) > len(site.tracks[0].probes)
    track = site.tracks[0]
    moved = track.model_copy(update={"probes": [track.probes[0].model_copy(update={"at_m": -1300}), *track.probes[1:]]})
    assert values_reused(site.model_copy(update={"tracks": [moved]})) == 0


def test_state_folder_of_format_1_still_opens_replays_and_is_continued(tmp_path):
    folder = shutil.copytree(FORMAT_1, tmp_path / "state")
    store = Store(folder, 1)
    memory = store.recall()
    assert memory.closed_by_order
    restarted = Crossing(load_site(folder / "site.toml"), 0)
    restarted.step(0, Started(memory=memory))
    assert restarted.memory().calibration == memory.calibration != {}
    replayed = commands(replay(load_site(folder / "site.toml"), read_captures([folder])))
    reasons = {message.payload["reason"] for message in replayed}
    assert reasons >= {"closed by an operator", "the controller is stopping"}

    recorder = Recorder(store, (folder / "site.toml").read_bytes())
    recorder.record(0, Started(memory=memory))
    recorder.log(0, "start", {})
    finish(recorder)
    old, new = (json.loads((folder / f"log/0000000{k}.jsonl").read_text().splitlines()[0]) for k in (1, 2))
    assert new.keys() <= old.keys()
    assert (new["format"], new["capture"]) == (old["format"], "00000002.capture")


def test_replay_that_begins_late_in_a_run_knows_what_was_latched(site, tmp_path):
    recorder = Recorder(Store(tmp_path, budget_mb=0.1), b"")
    recorder.record(0, Started(memory=LATCHED))
    for number in range(500):
        recorder.record(number / 10, b"x" * 500)
    finish(recorder)
    assert not (tmp_path / "captures/00000001.capture").exists()
    reasons = {message.payload["reason"] for message in commands(replay(site, read_captures([tmp_path])))}
    assert reasons == {"closed by an operator"}


def test_budget_spares_a_copy_that_only_begins_with_a_captures_name(tmp_path):
    kept, packed = tmp_path / "00000001.capture.keep", tmp_path / "00000002.capture.gz"
    for path in (kept, packed):
        path.write_bytes(b"x" * 900)
    Series(tmp_path, ".capture", 1000).append([b"0 line\n"])
    assert sorted(path.name for path in tmp_path.iterdir()) == [kept.name, "00000003.capture"]


def test_state_is_saved_again_and_again_on_a_disk_that_something_else_keeps_full(tmp_path, monkeypatch):
    store, write = Store(tmp_path, 1), store_module.write_atomically
    store.save(Memory())

    def only_into_freed_room(path, data):
        if (tmp_path / "reserve").exists():
            raise OSError(errno.ENOSPC, "No space left on device")
        write(path, data)

    monkeypatch.setattr(store_module, "write_atomically", only_into_freed_room)
    for memory in (LATCHED, Memory(lost_trains=["1"])):
        store.save(memory)
        assert store.recall() == memory
        assert (tmp_path / "reserve").stat().st_blocks * 512 > (tmp_path / "state.json").stat().st_size


def test_zeros_that_a_power_cut_left_stop_no_replay(tmp_path):
    (tmp_path / "1.capture").write_bytes(b"0.1 one\n" + bytes(4096))
    (tmp_path / "2.capture").write_bytes(bytes(100_000))
    (tmp_path / "3.capture").write_bytes(b"0.1 two\n")
    assert [record.data for record in read_captures([tmp_path])] == [b"one", b"two"]


def test_r6_renaming_a_track_drops_neither_its_short_warning_nor_its_lost_train(site):
    lost, crossing = [{"from_m": -750, "to_m": -450, "state": "missing", "heading": 1}], Crossing(site, 0)
    crossing.step(0, Started(memory=Memory(short_warnings=["old"], lost_trains=["old"], occupied={"old": lost})))
    assert {(f.fault, f.subject) for f in crossing.findings} == {("short-warning", "1"), ("train-lost", "1")}


def test_a_removed_tracks_latches_pass_to_no_track_that_was_there_before():
    memory = Memory(short_warnings=["2"], occupied={"1": []})
    assert [memory.names_of(name, ["1", "3"]) for name in "13"] == [["1"], ["2"]]

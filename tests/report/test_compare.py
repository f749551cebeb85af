import json
import os
import pty
import shutil
import subprocess
import sys

import pytest

from controller.loading import load_site
from tests.monitoring import recorded, write_short_site
from tests.report.folders import record_run


@pytest.fixture(scope="module")
def trial(tmp_path_factory):
    """Two runs, the first of them killed, with a slow train each."""
    root = tmp_path_factory.mktemp("trial")
    site_path = write_short_site(root / "site.toml", site_id="x", track="1")
    for direction in (1, -1):
        trains = [{"speed_kmh": 45, "enters_s": 14, "direction": direction}]
        records = recorded(load_site(site_path), conditions={"scan_hz": 4}, trains=trains)
        record_run(root / "state", site_path, records, stops=direction < 0)
    slower = site_path.read_text().replace("max_speed_kmh = 72", "max_speed_kmh = 50")
    (root / "slower.toml").write_text(slower)
    return root


@pytest.fixture
def compared(crossing):
    def call(*words):
        status, out, _ = crossing("compare", *words, "--format", "json")
        return status, json.loads(out)

    return call


def test_same_site_and_release_differ_in_nothing(compared, trial):
    status, result = compared(trial / "state")
    assert (status, result["same"], result["differences"], result["not_compared"]) == (0, 2, [], [])
    assert result["closed_after_s"] == result["closed_before_s"] > 40


def test_changed_site_lists_each_passage_from_the_log_or_from_a_capture(crossing, compared, trial):
    status, result = compared(trial / "state", "--site", trial / "slower.toml")
    assert (status, [d["changes"] for d in result["differences"]]) == (1, [["warning", "closure"]] * 2)
    assert all(20 < d["after"]["warning_s"] < d["before"]["warning_s"] - 1 for d in result["differences"])
    capture = trial / "state/captures/00000002.capture"
    out = crossing("compare", capture, "--against", trial / "site.toml", "--site", trial / "slower.toml")[1]
    before, after = (result["differences"][1][side]["warning_s"] for side in ("before", "after"))
    assert f"{before} s → {after} s" in out
    assert "1 passage would differ" in out


def test_release_that_counts_other_trains_is_found_out(compared, trial, tmp_path):
    """The log stands for an earlier release, which missed one train and gave the other a short warning."""
    state = shutil.copytree(trial / "state", tmp_path / "state")
    for path, change in zip(sorted(state.glob("log/*")), ({"track": "2"}, {"warning_s": 5}), strict=True):
        entries = [json.loads(line) for line in path.read_text().splitlines()]
        path.write_text("\n".join(json.dumps(e | change if e["kind"] == "passage" else e) for e in entries))
    changes = [difference["changes"] for difference in compared(state)[1]["differences"]]
    assert sorted(changes) == [["missing"], ["new"], ["verdict", "warning"]]


def test_passage_whose_capture_is_gone_is_not_called_the_same(crossing, compared, trial, tmp_path):
    state = shutil.copytree(trial / "state", tmp_path / "state")
    (state / "captures/00000001.capture").unlink()
    result = compared(state)[1]
    assert (result["same"], result["not_compared"]) == (1, [1])
    (state / "captures/00000002.capture").unlink()
    status, out, error = crossing("compare", state)
    assert (status, out, "too little of its captures" in error) == (2, "", True)


def test_site_under_which_the_road_never_opens_differs_though_no_train_came(compared, trial, tmp_path):
    site_path = trial / "site.toml"
    record_run(tmp_path / "state", site_path, recorded(load_site(site_path), conditions={"scan_hz": 2}, duration_s=30))
    (tmp_path / "renamed.toml").write_text(site_path.read_text().replace('"U1"', '"U2"'))
    assert compared(tmp_path / "state")[0] == 0
    status, result = compared(tmp_path / "state", "--site", tmp_path / "renamed.toml")
    assert (status, result["differences"], result["other_change_s"]) == (1, [], pytest.approx(27, abs=2))


def test_lone_capture_needs_both_site_files(crossing, trial, tmp_path):
    capture = shutil.copy(trial / "state/captures/00000001.capture", tmp_path)
    for flags, cure in (([], "--site"), (["--site", trial / "slower.toml"], "--against")):
        status, _, error = crossing("compare", capture, *flags)
        assert (status, cure in error) == (2, True)


@pytest.mark.long
def test_progress_is_shown_on_a_terminal_alone(crossing, trial):
    words = ["replay", str(trial / "site.toml"), str(trial / "state/captures/00000001.capture")]
    ours, theirs = pty.openpty()
    command, env = [sys.executable, "-m", "controller.cli", *words], os.environ | {"TERM": "xterm"}
    done = subprocess.run(command, stdout=subprocess.PIPE, stderr=theirs, env=env, check=True, text=True)
    shown = os.read(ours, 1 << 16).decode()
    os.close(ours)
    os.close(theirs)
    assert "Replaying" in shown
    assert "100%" in shown
    assert crossing(*words) == (0, done.stdout, "")

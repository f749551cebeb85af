import json
import sys

import pytest

from sim.cli import main
from sim.judging.trial import judge_capture
from tests.parts import ROOT


@pytest.fixture
def crossing_sim(monkeypatch, capsys, tmp_path):
    def call(*words):
        monkeypatch.setattr(sys, "argv", ["crossing-sim", *words])
        return main(), *capsys.readouterr()

    monkeypatch.chdir(tmp_path)
    return call


def test_run_writes_a_capture_that_replays_to_the_same_verdict(crossing_sim, site, tmp_path):
    files = ("--capture", "a.capture.gz", "--truth", "a.csv", "--plot", "a.png")
    status, text, _ = crossing_sim("run", "single-track", "express", "--seed", "7", "--json", *files)
    report = json.loads(text)
    assert (status, report["passed"], report["seed"], len(report["controllers"])) == (0, True, 7, 7)
    assert report["r11"] == report["r12"] == {"judged": 1, "breaches": 0}
    assert report["controllers"]["relay_crossing"]["warnings_s"] == [report["arrivals"][0]["relay_crossing_s"]]
    again = judge_capture(site, tmp_path / "a.capture.gz", tmp_path / "a.csv").score
    assert again.warnings_s == pytest.approx(report["warnings_s"], abs=0.01)
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


def test_train_that_no_probe_measures_has_no_accuracy(crossing_sim):
    _, text, _ = crossing_sim("run", str(ROOT / "tests/data/layouts/relays-only.toml"), "express")
    assert "Accuracy  no position or speed for over 5% of the approach\n" in text


def test_failed_run_exits_1_and_its_description_stays_text(crossing_sim, tmp_path):
    scenario = 'description = "$\\\\x{$ [red] \\u001b[2J"\nduration_s = 6\nexpect = ["alarm"]'
    (tmp_path / "s.toml").write_text(scenario)
    status, text, _ = crossing_sim("run", "single-track", "s.toml", "--plot", "s.svg")
    assert status == 1
    assert text.startswith("$\\x{$ [red] \\x1b[2J")
    assert text.endswith("FAIL: no alarm was raised\n")


@pytest.mark.parametrize(
    ("words", "named"),
    [
        ("run single-track expres", "did you mean express?"),
        ("run nowhere express", "single-track"),
        ("run single-track two-tracks-trains-meet", "trains[1].track"),
        ("run single-track random:odd", "no kind 'odd'"),
        ("run single-track crawl.toml", "crawl.toml: duration_s"),
        ("run single-track express --capture mine", "add --force"),
        ("run single-track express --truth no/folder.csv", "cannot be written"),
        ("run single-track express --truth same --capture same", "the same file"),
        ("run single-track express --plot a.doc", ".png"),
        ("campaign single-track --kinds recorded", "--runs"),
        ("campaign single-track --runs missing", "no *.csv"),
        ("campaign single-track --runs .", "bad.csv: line 2"),
        ("campaign single-track --cluster nonsense://", "tcp://HOST:PORT"),
        ("worst single-track --save mine", "add --force"),
    ],
)
def test_unusable_input_is_refused_before_any_work(crossing_sim, tmp_path, words, named):
    (tmp_path / "mine").write_text("keep me")
    (tmp_path / "bad.csv").write_text("t_s,speed_mps\n0,x")
    (tmp_path / "crawl.toml").write_text("duration_s = 86400\n[conditions]\nscan_hz = 100")
    status, text, errors = crossing_sim(*words.split())
    assert (status, text) == (2, "")
    assert named in errors
    assert (tmp_path / "mine").read_text() == "keep me"
    assert len(list(tmp_path.iterdir())) == 3

import json
import math
import re
import shlex
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from sim.bundled import CONFIGS
from sim.campaign import full as campaign
from sim.campaign.full import Failure, Plan, Results, Venue, Verdict, run_campaign, run_case
from sim.campaign.pool import Pool
from sim.campaign.tally import Histogram, Tally, upper_bound
from sim.cli import main
from sim.judging.rivals import OURS
from tests.parts import CROSSING_SIM, run

SMALL = ("campaign", "single-track", "--passages", 6, "--seed", 95, "--runs", CONFIGS / "scenarios", "--json")


@pytest.mark.long
def test_small_campaign_of_every_kind_passes():
    done = run(*CROSSING_SIM, *SMALL, "--workers", 2, timeout_s=300)
    assert done.returncode == 0, done.stdout + done.stderr
    report = json.loads(done.stdout)
    assert report["passages"] >= 4
    assert list(report["by_kind"]) == ["steady", "hard_track", "manoeuvres", "rough_track", "recorded"]
    ours, fixed = report["controllers"]["ours"], report["controllers"]["fixed_distance"]
    assert ours["warning_s"]["min"] >= 30
    assert ours["short_rate_bound"] == pytest.approx(1 - 0.05 ** (1 / report["passages"]))
    assert 0 < ours["excess_closure"] < fixed["excess_closure"]


def test_dask_cluster_gives_the_same_figures_and_they_can_be_plotted(tmp_path):
    from distributed import LocalCluster

    tiny = ("campaign", "coded-track", "--kinds", "steady", "--passages", 2, "--seed", 95, "--json")
    done = run(*CROSSING_SIM, *tiny, "--workers", 2, "--plot", tmp_path / "c.png", timeout_s=300)
    assert done.returncode == 0, done.stdout + done.stderr
    assert (tmp_path / "c.png").read_bytes().startswith(b"\x89PNG")
    report = json.loads(done.stdout)
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    with LocalCluster(n_workers=1, threads_per_worker=1, local_directory=str(tmp_path), **loopback) as cluster:
        done = run(*CROSSING_SIM, *tiny, "--cluster", cluster.scheduler_address, timeout_s=300)
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout) | {"wall_s": 0} == report | {"wall_s": 0, "workers": 1}


def test_failure_is_listed_with_a_command_that_reproduces_it(monkeypatch, capsys):
    def crossing_sim(*words):
        monkeypatch.setattr(sys, "argv", ["crossing-sim", *words])
        return main(), capsys.readouterr().out

    monkeypatch.setattr("sim.judging.trial.replay", lambda *_: [(0.0, "command", {"warning": False})])
    monkeypatch.setattr("sim.commands.campaign.local_pool", lambda _: InThisProcess(1))
    status, text = crossing_sim("campaign", "random:full", "--passages", "2", "--kinds", "steady,faults", "--seed", "8")
    assert status == 1
    assert "FAIL: 2 of 2 cases" in text
    assert re.search(r"Breaches: R11 in ([1-9]) of \1 arrivals; R12 in ([1-9]) of \2 arrivals", text)
    lines = text.splitlines()
    command = "  crossing-sim run random:full random:faults --seed 9"
    found = lines[lines.index(command) - 1]
    status, text = crossing_sim(*shlex.split(command)[1:], "--json")
    again = json.loads(text)
    assert status == 1
    assert found == f"Seed 9 ({again['description']}): {'; '.join(again['failures'])}"
    assert "short warning" in found


class InThisProcess(ThreadPoolExecutor):
    def __init__(self, workers):
        super().__init__(workers)
        self.pool = Pool(self, workers)

    def __enter__(self):
        return self.pool


def made_up(_plan, seed):
    """A case of none, one or two passages; one in fifty fails."""
    tally = Tally(cases=1)
    tally.standings[OURS].warnings.add([30 + seed % 17] * (seed % 3))
    tally.standings[OURS].closed_s = seed / 7
    return Verdict("steady", tally, None if seed % 50 else Failure(seed, "", "steady", "", ["bad"]))


def campaign_of(passages, workers):
    results = Results()
    with InThisProcess(workers) as pool:
        run_campaign(Plan((), ()), 1, passages, pool, results, lambda: None)
    return results


def test_result_does_not_depend_on_the_number_of_workers(monkeypatch):
    monkeypatch.setattr(campaign, "run_case", made_up)
    one, seven = campaign_of(1001, 1), campaign_of(1001, 7)
    assert (one.total.passages, one.total.cases) == (1002, 1001)
    assert json.dumps(one.total.figures()) == json.dumps(seven.total.figures())
    assert one.total.standings[OURS].closed_s == seven.total.standings[OURS].closed_s
    assert [failure.seed for failure in seven.failures] == list(range(50, 1001, 50))


def test_campaign_stops_when_it_can_list_no_more_failures(monkeypatch):
    monkeypatch.setattr(campaign, "run_case", made_up)
    monkeypatch.setattr(campaign, "MAX_FAILURES", 3)
    assert campaign_of(10**9, 2).total.cases == 150


def test_crash_is_a_failure_of_its_seed(site, monkeypatch):
    monkeypatch.setattr("sim.judging.trial.replay", lambda *_: 1 / 0)
    verdict = run_case(Plan((Venue("here", site),), ("steady",)), 3)
    assert (verdict.failure.seed, verdict.tally.failed) == (3, 1)
    assert "ZeroDivisionError" in verdict.failure.problems[0]


def test_histogram_keeps_quantiles_and_exact_ends_in_few_bins():
    values = np.random.default_rng(1).normal(50, 5, 200_000)
    whole, half = Histogram(0.1), Histogram(0.1)
    whole.add(values[:1000])
    half.add(values[1000:])
    whole.merge(half)
    assert len(whole.counts) < 600
    assert whole.quantile(0.95) == pytest.approx(np.quantile(values, 0.95), abs=0.051)
    assert (whole.least, whole.most) == (values.min(), values.max())
    whole.add([math.inf] * 20_000)
    assert whole.quantile(0.95) == math.inf
    assert math.isnan(Histogram(1).quantile(0.5))


@pytest.mark.parametrize(("failures", "trials"), [(0, 10), (1, 100), (7, 300), (9, 10)])
def test_bound_leaves_five_percent_in_the_binomial_tail(failures, trials):
    rate = upper_bound(failures, trials)
    tail = sum(math.comb(trials, k) * rate**k * (1 - rate) ** (trials - k) for k in range(failures + 1))
    assert tail == pytest.approx(0.05)


def test_one_in_a_million_needs_three_million_passages():
    assert upper_bound(0, 3_000_000) < 1e-6 < upper_bound(0, 2_990_000)
    assert upper_bound(0, 0) == upper_bound(5, 5) == 1

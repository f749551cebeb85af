"""`crossing-sim campaign`."""

import argparse
import shlex
import sys
import time
from typing import Any

from controller.commands.files import writing
from controller.printable import printable
from sim.campaign.cases import KINDS
from sim.campaign.full import MAX_FAILURES, Failure, Plan, Results, run_campaign
from sim.campaign.pool import PoolLost, cluster_pool, local_pool
from sim.campaign.tally import CONFIDENCE
from sim.commands import inputs, outputs
from sim.judging.promises import RULES
from sim.judging.rivals import OURS, TITLES
from sim.judging.wording import accuracy_text, as_json, figure, promises_text, table, warning_figure

MAX_PASSAGES = 1_000_000_000
_USUAL_KINDS = ("steady", "hard_track", "manoeuvres", "rough_track")
_USUAL_SITES = ("random:full", "random:fitted")
_INTERRUPTED = 130
_SPREAD = ("min", "p5", "median", "p95", "max")


def configure(parser: argparse.ArgumentParser) -> None:
    turns = f"several take turns (default: {' '.join(_USUAL_SITES)})"
    parser.add_argument("sites", nargs="*", default=_USUAL_SITES, metavar="SITE", help=f"{inputs.SITE_HELP}; {turns}")
    parser.add_argument(
        "--passages", type=inputs.whole(1, MAX_PASSAGES), default=2000, metavar="N", help="at least (default: 2000)"
    )
    parser.add_argument("--seed", type=inputs.seed_number, default=1, metavar="N", help="the first case's (default: 1)")
    parser.add_argument(
        "--kinds",
        metavar="KIND,...",
        help=f"any of {', '.join(KINDS)} (default: {', '.join(_USUAL_KINDS)}, and recorded with --runs)",
    )
    inputs.add_runs(parser)
    where = parser.add_mutually_exclusive_group()
    inputs.add_workers(where)
    where.add_argument("--cluster", metavar="ADDRESS", help="a Dask scheduler, such as tcp://127.0.0.1:8786")
    outputs.add_plot(parser, "the spread of warning, closure and errors")
    outputs.add_common(parser)


def main(args: argparse.Namespace) -> int:
    usual = [*_USUAL_KINDS, "recorded"] if args.runs else list(_USUAL_KINDS)
    kinds = usual if args.kinds is None else list(dict.fromkeys(kind.strip() for kind in args.kinds.split(",")))
    plan = Plan(tuple(map(inputs.venue, args.sites)), tuple(kinds), inputs.speed_records(args.runs, kinds))
    outputs.check_files(args, "plot")
    results, started_s = Results(), time.monotonic()
    workers, interrupted = _run(args, plan, results)
    report = _report(args, plan, results) | {"workers": workers, "wall_s": time.monotonic() - started_s}
    print(as_json(report) if args.json else _text(report), flush=True)
    if args.plot:
        from sim.campaign.charts import plot_campaign

        minimums_s = {venue.site.warning.minimum_s for venue in plan.venues if venue.site}
        with writing("plot", args.plot):
            plot_campaign(results.total, minimums_s, f"{report['passages']:,} simulated passages", args.plot)
    return _INTERRUPTED if interrupted else 0 if report["passed"] else 1


def _run(args: argparse.Namespace, plan: Plan, results: Results) -> tuple[int, bool]:
    """The number of workers, and whether the user broke off. What was done before any break is still reported."""
    workers = 0
    try:
        with cluster_pool(args.cluster) if args.cluster else local_pool(args.workers) as pool:
            workers = pool.workers
            with outputs.progress_bar() as bar:
                task = bar.add_task("passages", total=args.passages)

                def show() -> None:
                    failed = f"passages, {len(results.failures)} failed"
                    bar.update(task, completed=results.total.passages, description=failed)

                run_campaign(plan, args.seed, args.passages, pool, results, show)
    except KeyboardInterrupt:
        return workers, True
    except PoolLost as error:
        print(printable(f"crossing-sim: {error}"), file=sys.stderr)
    return workers, False


def _report(args: argparse.Namespace, plan: Plan, results: Results) -> dict[str, Any]:
    complete = results.total.passages >= args.passages
    return {
        "sites": args.sites,
        "kinds": list(plan.kinds),
        "first_seed": args.seed,
        "complete": complete,
        "passed": complete and not results.failures,
        "confidence": CONFIDENCE,
        **results.total.figures(),
        "by_kind": {kind: results.by_kind[kind].figures() for kind in plan.kinds if kind in results.by_kind},
        "failures": [failure._asdict() | {"command": _command(args, failure)} for failure in results.failures],
    }


def _command(args: argparse.Namespace, failure: Failure) -> str:
    words = ["crossing-sim", "run", failure.site, inputs.RANDOM + failure.kind, "--seed", str(failure.seed)]
    return shlex.join(words + (["--runs", str(args.runs)] if failure.kind == "recorded" else []))


def _text(report: dict[str, Any]) -> str:
    ours, last_seed = report["controllers"][OURS], report["first_seed"] + report["cases"] - 1
    rate = report["passages"] * 3600 / (report["wall_s"] * max(report["workers"], 1))
    parts = [
        printable(
            f"{report['passages']:,} simulated passages in {report['cases']:,} cases on {', '.join(report['sites'])}; "
            f"seeds {report['first_seed']} to {last_seed}"
        )
        + f"\n{report['wall_s']:.0f} s on {report['workers']} workers: {rate:,.0f} passages per worker-hour",
        *_rivals(report["controllers"]),
        _kinds(report["by_kind"]),
        f"Accuracy: {accuracy_text(report['position_p95_m'], report['speed_p95_mps'])}\n"
        f"Short warnings: {ours['short_warnings']:,} of {report['passages']:,}; "
        f"the rate is at most {ours['short_rate_bound']:.3g} with {CONFIDENCE:.0%} confidence\n"
        f"Breaches: {promises_text(report)}\n"
        f"Cases that no controller could survive, which only a breach fails: {report['unsurvivable_cases']:,}",
    ]
    for failure in report["failures"]:
        what = f"Seed {failure['seed']} ({failure['description']}): {'; '.join(failure['problems'])}"
        parts.append(f"{printable(what)}\n  {printable(failure['command'])}")
    return "\n\n".join([*parts, _ending(report)])


def _ending(report: dict[str, Any]) -> str:
    if report["failed_cases"] >= MAX_FAILURES:
        return f"FAIL: stopped at {MAX_FAILURES:,} failed cases"
    if not report["complete"]:
        return f"INTERRUPTED: --seed {report['first_seed'] + report['cases']} goes on from here"
    return "PASS" if report["passed"] else f"FAIL: {report['failed_cases']:,} of {report['cases']:,} cases"


def _rivals(controllers: dict[str, Any]) -> tuple[str, str]:
    warnings: list[tuple[object, ...]] = [("Warning time, s", *_SPREAD, "short")]
    closures: list[tuple[object, ...]] = [("Closed per train, s", *_SPREAD, "mean", "excess", "open < 10 s")]
    for name, own in controllers.items():
        warnings.append((TITLES[name], *(warning_figure(own["warning_s"][k]) for k in _SPREAD), own["short_warnings"]))
        closed = (figure(own["closed_s"][key]) for key in (*_SPREAD, "mean"))
        closures.append((TITLES[name], *closed, figure(own["excess_closure"], "+.1%"), own["short_openings"]))
    return table(warnings), table(closures)


def _kinds(by_kind: dict[str, Any]) -> str:
    rows: list[tuple[object, ...]] = [
        ("Ours, by kind", "passages", "failed", "short", *RULES, "shortest, s", "excess", "p95, m", "p95, m/s")
    ]
    for kind, figures in by_kind.items():
        ours = figures["controllers"][OURS]
        counts: tuple[int, ...] = figures["passages"], figures["failed_cases"], ours["short_warnings"]
        counts += tuple(figures[rule.lower()]["breaches"] for rule in RULES)
        times = warning_figure(ours["warning_s"]["min"]), figure(ours["excess_closure"], "+.1%")
        rows.append((kind, *counts, *times, figure(figures["position_p95_m"]), figure(figures["speed_p95_mps"], ".2f")))
    return table(rows)

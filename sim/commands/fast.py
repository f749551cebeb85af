"""`crossing-sim fast`."""

import argparse
import shlex
import sys
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from controller.commands.files import check_writable, writing
from controller.printable import printable
from hardware.errors import InputError
from sim.campaign.fast.play import RULES, Watcher, play
from sim.campaign.fast.search import Failure, Findings, search
from sim.campaign.fast.shrink import shrink
from sim.campaign.fast.stories import story
from sim.campaign.fast.trace import step_text
from sim.campaign.full import Venue
from sim.campaign.pool import PoolLost, local_pool
from sim.commands import inputs, outputs
from sim.commands.campaign import MAX_PASSAGES
from sim.judging.wording import as_json, figure, promises_text, table
from sim.plant.scenario_text import scenario_text
from sim.plant.truth import STEP_S

_INTERRUPTED = 130
_LISTED = 10
"""Failures of each rule, in the text. JSON has them all."""


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("sites", nargs="+", metavar="SITE", help=f"{inputs.SITE_HELP}; several take turns")
    what = parser.add_mutually_exclusive_group()
    what.add_argument(
        "--passages", type=inputs.whole(1, MAX_PASSAGES), default=5000, metavar="N", help="at least (default: 5000)"
    )
    what.add_argument("--one", action="store_true", help="play only the story of --seed")
    what.add_argument("--replay", metavar="SCENARIO", help="play only this scenario file")
    parser.add_argument("--seed", type=inputs.seed_number, metavar="N", help="the first story's (default: 1)")
    parser.add_argument(
        "--shrink", type=inputs.whole(0, 1000), default=1, metavar="N", help="failures of each rule (default: 1)"
    )
    parser.add_argument("--save", type=Path, metavar="DIR", help="write each shrunk failure to this folder")
    parser.add_argument("--trace", action="store_true", help="with --one or --replay: every step, on standard error")
    inputs.add_workers(parser)
    outputs.add_common(parser)


def main(args: argparse.Namespace) -> int:
    venues, single = [inputs.venue(name) for name in args.sites], bool(args.one or args.replay)
    if single and len(venues) > 1:
        raise InputError("--one and --replay play one story; name one site")
    if args.trace and not single:
        raise InputError("--trace follows one story; add --one or --replay")
    if args.save and not args.save.is_dir():
        raise InputError(f"--save {args.save}: no such folder; make it first")
    found, started_s, interrupted = Findings(), time.monotonic(), False
    seed, workers = 1 if args.seed is None else args.seed, 1 if single else args.workers
    if single:
        seed = _play_one(args, venues[0], seed, found)
    else:
        interrupted = _search(args, venues, seed, found)
    complete = single or found.counts["passages"] >= args.passages
    report = {"sites": args.sites, "first_seed": seed, "workers": workers, "wall_s": time.monotonic() - started_s}
    report |= {"complete": complete, "passed": complete and not (found.failures or found.stalls())}
    report |= _figures(found) | {"failures": list(_failures(args, found, 0 if interrupted else args.shrink))}
    print(as_json(report) if args.json else _text(report), flush=True)
    for entry in report["failures"]:
        if "file" in entry:
            check_writable("save", Path(entry["file"]), force=args.force)
            with writing("save", Path(entry["file"])):
                Path(entry["file"]).write_text(entry["scenario"], encoding="utf-8")
    return _INTERRUPTED if interrupted else 0 if report["passed"] else 1


def _play_one(args: argparse.Namespace, venue: Venue, seed: int, found: Findings) -> int:
    """Returns the seed that was used."""
    site = venue.for_seed(seed)
    scenario = inputs.scenario_file(args.replay, site) if args.replay else story(site, seed)
    if args.seed is not None or venue.site is None:
        scenario = scenario.model_copy(update={"seed": seed})
    steps: list[str] = []
    watcher: Watcher | None = (lambda *step: steps.append(step_text(*step))) if args.trace else None
    try:
        found.add(scenario.seed, venue, play(site, scenario, watcher))
    except InputError as error:
        raise InputError(f"{args.replay}: {error}") from error
    for step in steps:
        print(printable(step), file=sys.stderr)
    return scenario.seed


def _search(args: argparse.Namespace, venues: list[Venue], seed: int, found: Findings) -> bool:
    """Whether the user broke off. What was done before any break is still reported."""
    try:
        with local_pool(args.workers) if args.workers > 1 else nullcontext() as pool, outputs.progress_bar() as bar:
            task = bar.add_task("passages", total=args.passages)
            for done in search(venues, seed, args.passages, pool, found):
                bar.update(task, completed=done, description=f"passages, {len(found.failures)} failed")
    except KeyboardInterrupt:
        return True
    except PoolLost as error:
        print(printable(f"crossing-sim: {error}"), file=sys.stderr)
    return False


def _figures(found: Findings) -> dict[str, Any]:
    counts, broken = found.counts, Counter(p.rule for failure in found.failures for p in failure.problems)
    plain = ("stories", "hostile_stories", "passages", "short_warnings", "mark_checks")
    figures: dict[str, Any] = {key: counts[key] for key in (*plain, "probed_stories", "waived_stories")}
    for rule in ("R11", "R12"):
        figures[rule.lower()] = {key: counts[f"{rule}_{key}"] for key in ("judged", "breaches")}
    for group in ("healthy", "faulty"):
        figures[group] = {key: counts[f"{group}_{key}"] for key in ("ended", "left_closed")}
        for key, name in (("closed_s", "ours"), ("relay_crossing_closed_s", "rival")):
            trains = counts[f"{group}_trains"]
            figures[group][key] = counts[f"{group}_{name}_frames"] * STEP_S / trains if trains else float("nan")
    figures["excepted_seeds"] = found.excepted
    by_rule = {rule: broken[rule] for rule in RULES}
    return figures | {"failed_stories": len(found.failures), "failed_by_rule": by_rule, "stalls": found.stalls()}


def _failures(args: argparse.Namespace, found: Findings, shrunk: int) -> Iterator[dict[str, Any]]:
    """Each under the gravest rule that it breaks."""
    for rule in RULES:
        for index, failure in enumerate(one for one in found.failures if one.problems[0].rule == rule):
            how = ["--replay", args.replay] if args.replay else ["--one"]
            entry = {"seed": failure.seed, "site": failure.venue.name, **failure.problems[0]._asdict()}
            entry["command"] = _command(failure, *how)
            yield entry | (_shrunk(args, failure) if index < shrunk and not args.replay else {})


def _command(failure: Failure, *how: str) -> str:
    return shlex.join(["crossing-sim", "fast", failure.venue.name, "--seed", str(failure.seed), *how])


def _shrunk(args: argparse.Namespace, failure: Failure) -> dict[str, str]:
    site = failure.venue.for_seed(failure.seed)
    scenario, problem = shrink(site, story(site, failure.seed), failure.problems[0])
    description = f"On {failure.venue.name}, {problem.rule} at {problem.t_s:.1f} s: {problem.text}"
    entry = {"scenario": scenario_text(scenario.model_copy(update={"description": description}))}
    if args.save:
        entry["file"] = str(args.save / f"{problem.rule.lower()}-{failure.seed}.toml")
        entry["replay"] = _command(failure, "--replay", entry["file"])
    return entry


def _text(report: dict[str, Any]) -> str:
    last_seed, broken = report["first_seed"] + report["stories"] - 1, report["failed_by_rule"]
    rate = report["passages"] * 3600 / (report["wall_s"] * report["workers"])
    excepted = report["excepted_seeds"]
    seeds = f", such as seed {', '.join(map(str, excepted[:_LISTED]))}"
    rows: list[tuple[object, ...]] = [("Played out", "stories", "left closed", "closed per train, s", "relay crossing")]
    for group in ("healthy", "faulty"):
        own = report[group]
        closed = figure(own["closed_s"]), figure(own["relay_crossing_closed_s"])
        rows.append((group, own["ended"], own["left_closed"], *closed))
    parts = [
        printable(
            f"{report['passages']:,} simulated passages in {report['stories']:,} stories "
            f"({report['hostile_stories']:,} with hostile fixes) on {', '.join(report['sites'])}; "
            f"seeds {report['first_seed']} to {last_seed}"
        )
        + f"\n{report['wall_s']:.0f} s on {report['workers']} workers: {rate:,.0f} passages per worker-hour",
        f"Breaches: {promises_text(report)}\n"
        f"Marks: checked {report['mark_checks']:,} times; a train was nearer in {broken['nearer']:,} stories, "
        f"and faster in {broken['faster']:,}\n"
        f"Short warnings that are no breach: {report['short_warnings']:,}\n"
        f"Stories with an arrival that R11 excepts: {len(excepted):,}{seeds * bool(excepted)}\n"
        f"Waivers: earned in {report['waived_stories']:,} of {report['probed_stories']:,} healthy stories with probes",
        table(rows),
    ]
    listed = Counter[str]()
    for entry in report["failures"]:
        listed[entry["rule"]] += 1
        if listed[entry["rule"]] <= _LISTED or "scenario" in entry:
            lines = [f"Seed {entry['seed']}, {entry['rule']} at {entry['t_s']:.1f} s: {entry['text']}"]
            lines += [f"  {entry[key]}" for key in ("command", "replay") if key in entry]
            lines += [f"    {line}" for line in entry.get("scenario", "").splitlines() if "file" not in entry]
            parts.append("\n".join(map(printable, lines)))
    return "\n\n".join([*parts, _ending(report)])


def _ending(report: dict[str, Any]) -> str:
    failed = [f"{report['failed_stories']:,} of {report['stories']:,} stories"] * bool(report["failed_stories"])
    lines = [f"FAIL: {'; '.join(failed + report['stalls'])}"] * bool(failed or report["stalls"])
    if not report["complete"]:
        lines.append(f"INTERRUPTED: --seed {report['first_seed'] + report['stories']} goes on from here")
    return "\n".join(lines) or "PASS"

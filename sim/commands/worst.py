"""`crossing-sim worst`."""

import argparse
from pathlib import Path
from typing import Any

from controller.commands.files import writing
from controller.printable import printable
from controller.site.model import Site
from sim.campaign.pool import local_pool
from sim.campaign.worst import STYLES, Attempt, scenario_for, search
from sim.commands import inputs, outputs
from sim.judging.wording import as_json, warning_figure
from sim.plant.scenario_text import scenario_text

MAX_TRIALS = 20_000


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("site", metavar="SITE", help=inputs.SITE_HELP)
    parser.add_argument(
        "--trials", type=inputs.whole(len(STYLES), MAX_TRIALS), default=240, metavar="N", help="(default: 240)"
    )
    parser.add_argument("--seed", type=inputs.seed_number, default=1, metavar="N", help="of the search (default: 1)")
    inputs.add_workers(parser)
    parser.add_argument("--save", type=Path, metavar="FILE", help="write the worst driver as a scenario file")
    outputs.add_common(parser)


def main(args: argparse.Namespace) -> int:
    site = inputs.venue(args.site).for_seed(args.seed)
    outputs.check_files(args, "save")
    with local_pool(args.workers) as pool, outputs.progress_bar() as bar:
        task = bar.add_task("drivers", total=args.trials)
        attempts = search(site, args.seed, args.trials, pool, lambda: bar.advance(task))
    report = _report(site, args.seed, attempts)
    print(as_json(report) if args.json else _text(report))
    if args.save:
        with writing("save", args.save):
            args.save.write_text(report["scenario"], encoding="utf-8")
    return 0 if report["passed"] else 1


def _report(site: Site, seed: int, attempts: list[Attempt]) -> dict[str, Any]:
    worst = {style: next(done for done in attempts if done.driver.style == style) for style in STYLES}
    short = sum(done.warning_s < site.warning.minimum_s for done in attempts)
    return {
        "site": site.id,
        "seed": seed,
        "trials": len(attempts),
        "passed": not short,
        "short_warnings": short,
        "minimum_s": site.warning.minimum_s,
        "shortest_s": attempts[0].warning_s,
        "styles": [
            {"style": style, "shortest_s": done.warning_s, "driver": scenario_for(site, done.driver).description}
            for style, done in worst.items()
        ],
        "scenario": scenario_text(scenario_for(site, attempts[0].driver)),
    }


def _text(report: dict[str, Any]) -> str:
    head = f"{report['trials']} simulated drivers at site {report['site']}, seed {report['seed']}"
    styles = "\n".join(f"{warning_figure(s['shortest_s']):>6} s  {s['driver']}" for s in report["styles"])
    shortest = f"the shortest warning is {warning_figure(report['shortest_s'])} s of {report['minimum_s']:g} s"
    ending = f"PASS: {shortest}" if report["passed"] else f"FAIL: {report['short_warnings']} were short; {shortest}"
    scenario = "\n".join(f"  {printable(line)}" for line in report["scenario"].splitlines())
    return "\n\n".join([printable(head), styles, f"The worst, as a scenario:\n{scenario}", ending])

"""`crossing-sim study`: one of the track-circuit design studies, as a table, as JSON or as a picture."""

import argparse
import importlib.util
import os
from pathlib import Path

from controller.commands.options import add_site
from controller.loading import load_design
from hardware.errors import InputError
from sim.studies import balise, ballast, cab_signal, modes, point_sensor
from sim.studies.flags import add_flags, read_flags
from sim.studies.report import Report, as_json, as_text

STUDIES = {"ballast": ballast, "modes": modes, "cab-signal": cab_signal, "point-sensor": point_sensor, "balise": balise}
_PICTURES = (".png", ".svg", ".pdf")


def configure(parser: argparse.ArgumentParser) -> None:
    choices = parser.add_subparsers(required=True, dest="study", metavar="NAME")
    for name, module in STUDIES.items():
        study = choices.add_parser(name, help=module.SUMMARY, description=f"Compute {module.SUMMARY}.")
        if module is modes:
            add_site(study)
            study.epilog = "The site's [circuits] table comes before these defaults. Exit status 1 if a mode fails."
        study.add_argument("--json", action="store_true", help="print JSON in place of the tables")
        study.add_argument("--plot", type=Path, metavar="FILE", help=f"draw a picture: {', '.join(_PICTURES)}")
        study.add_argument("--force", action="store_true", help="let --plot replace a file")
        add_flags(study, module.Parameters)


def main(args: argparse.Namespace) -> int:
    module = STUDIES[args.study]
    sites = [load_design(args.site)] if module is modes else []
    parameters = read_flags(args, module.Parameters, sites[0].circuits if sites else None)
    if args.plot:
        _check_plot(args.plot, args.force)
    report: Report = module.study(parameters, *sites)
    if args.plot:
        _plot(report, args.plot, args.force)
    print(as_json(args.study, parameters.model_dump(), report) if args.json else as_text(report))
    return 0 if report.passed else 1


def _check_plot(path: Path, force: bool) -> None:
    if importlib.util.find_spec("matplotlib") is None:
        raise InputError('--plot needs matplotlib; in the project\'s folder, run: pip install ".[plot]"')
    if path.suffix.lower() not in _PICTURES:
        raise InputError(f"--plot {path}: unknown kind of picture; end the name with one of {', '.join(_PICTURES)}")
    if os.path.lexists(path) and not force:
        raise InputError(f"--plot {path}: already exists; give another name, or add --force to replace it")
    if not os.access(path.parent, os.W_OK):
        raise InputError(f"--plot {path}: its folder is missing or cannot be written; choose another")


def _plot(report: Report, path: Path, force: bool) -> None:
    # Imported here because matplotlib is an extra.
    from sim.studies.plot import draw

    picture = draw(report, path.suffix[1:].lower())
    try:
        with path.open("wb" if force else "xb") as file:
            file.write(picture)
    except OSError as error:
        raise InputError(f"--plot {path}: cannot be written ({error.strerror}); choose another place") from error

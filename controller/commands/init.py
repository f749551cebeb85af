"""`crossing init`."""

import argparse
import os
import sys
import textwrap
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import TypeAdapter, ValidationError

from controller.commissioning.draft import Draft, Facts
from controller.commissioning.rule_sets import RULE_SETS
from controller.commissioning.track_kinds import KINDS
from controller.site.model import MAX_TRACKS, TopicName
from hardware.errors import InputError


def _number(kind: type[int] | type[float], low: float, high: float) -> Callable[[str], float]:
    def parse(text: str) -> float:
        try:
            if low <= kind(text) <= high:
                return kind(text)
        except ValueError:
            pass
        point = ", with a decimal point" * ("," in text and kind is float)
        raise ValueError(f"give a {'whole ' * (kind is int)}number from {low:g} to {high:g}{point}")

    return parse


def _one_of(names: Collection[str]) -> Callable[[str], str]:
    def parse(text: str) -> str:
        if text not in names:
            raise ValueError(f"give {' or '.join(names)}")
        return text

    return parse


def _topic_name(text: str) -> str:
    try:
        return TypeAdapter[str](TopicName).validate_python(text)
    except ValidationError as error:
        raise ValueError(error.errors()[0]["msg"].removeprefix("Value error, ")) from error


class _Question(NamedTuple):
    words: str
    parse: Callable[[str], Any]
    default: str | None = None
    """None if it must be answered; empty if the draft works it out."""


_KIND_WORDS = "; ".join(f"{name}, for {kind.words}" for name, kind in KINDS.items())
_QUESTIONS = {
    "speed_kmh": _Question("line speed in km/h", _number(float, 5, 400)),
    "tracks": _Question("number of tracks", _number(int, 1, MAX_TRACKS), "1"),
    "road_width_m": _Question("width of the road in metres, along the track", _number(float, 1, 200)),
    "rule": _Question(f"rule for the shortest warning: {' or '.join(RULE_SETS)}", _one_of(RULE_SETS)),
    "clearance_m": _Question("distance in metres that road traffic must clear", _number(float, 2, 150), ""),
    "accel_mps2": _Question("hardest acceleration of any train in m/s2", _number(float, 0.05, 5), "1.3"),
    "id": _Question("name of the crossing in MQTT topics", _topic_name, "crossing-1"),
    "kind": _Question(f"kind of track: {_KIND_WORDS}", _one_of(KINDS), "jointless"),
}


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def _words(question: _Question) -> str:
    if question.default is None:
        return question.words
    return f"{question.words} (default: {question.default or 'a guess from the number of tracks'})"


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "site",
        type=Path,
        nargs="?",
        default=Path("site.toml"),
        metavar="SITE",
        help="the new file (default: site.toml)",
    )
    for name, question in _QUESTIONS.items():
        parser.add_argument(_flag(name), help=_words(question))
    parser.epilog = "On a terminal, it asks when a fact that has no default is left out."


def main(args: argparse.Namespace) -> int:
    if os.path.lexists(args.site):
        raise InputError(f"{args.site}: exists already, and is left as it is; give another name")
    if not os.access(args.site.parent, os.W_OK):
        raise InputError(f"{args.site}: its folder is missing or cannot be written; give another place")
    draft = Draft(_facts(args))
    _create(args.site, draft.text())
    print(f"Wrote {args.site}. Confirm these before any trial; each is marked CONFIRM in the file:\n")
    for key, why in draft.to_confirm().items():
        print(textwrap.fill(f"{key}: {why}", 100, initial_indent="- ", subsequent_indent="  "))
    print(f"\nThen run: crossing check {args.site}")
    return 0


def _facts(args: argparse.Namespace) -> Facts:
    given = {name: text for name in _QUESTIONS if (text := getattr(args, name)) is not None}
    answers = {name: _answer(name, text) for name, text in given.items()}
    missing = [_flag(name) for name, question in _QUESTIONS.items() if question.default is None and name not in given]
    if missing and not (sys.stdin and sys.stdin.isatty()):
        raise InputError(f"give {', '.join(missing)}, or run it on a terminal to be asked")
    for name in _QUESTIONS:
        if name not in answers:
            answers[name] = _ask(name) if missing else _answer(name, "")
    return Facts(**answers)


def _answer(name: str, text: str) -> Any:
    question = _QUESTIONS[name]
    text = text.strip() or question.default or ""
    try:
        return None if text == question.default == "" else question.parse(text)
    except ValueError as error:
        raise InputError(f"{_flag(name)} {text!r}: {error}") from error


def _ask(name: str) -> Any:
    words = _words(_QUESTIONS[name])
    while True:
        try:
            return _answer(name, input(f"{words[0].upper()}{words[1:]}? "))
        except InputError as error:
            print(f"  {error.__cause__}")
        except UnicodeError:
            print("  that was not in the terminal's encoding; type it again")
        except EOFError as error:
            raise InputError(f"no answer for {_flag(name)}; nothing was written") from error


def _create(path: Path, text: str) -> None:
    created = False
    try:
        with path.open("x", encoding="utf-8") as file:
            created = True
            file.write(text)
    except OSError as error:
        if created:
            path.unlink()
        raise InputError(f"{path}: cannot be written ({error.strerror}); give another place") from error

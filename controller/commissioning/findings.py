"""What `crossing check` and `crossing doctor` have to say."""

from collections.abc import Iterable, Sequence
from typing import Any, Literal, NamedTuple


class Finding(NamedTuple):
    level: Literal["ok", "note", "problem"]
    code: str
    subjects: tuple[str, ...]
    """Ids of the units, sections, probes or tracks that it is about."""
    text: str


class Part(NamedTuple):
    """One part of a site explained: its figures, the same in words, and its concerns."""

    title: str
    figures: Any
    lines: list[str]
    concerns: list[Finding]


def problem(code: str, subjects: Iterable[str], text: str) -> Finding:
    return Finding("problem", code, tuple(subjects), text)


def note(code: str, subjects: Iterable[str], text: str) -> Finding:
    return Finding("note", code, tuple(subjects), text)


def ok(code: str, subjects: Iterable[str], text: str) -> Finding:
    return Finding("ok", code, tuple(subjects), text)


def all_well(findings: Iterable[Finding]) -> bool:
    return all(finding.level != "problem" for finding in findings)


def as_json(site_id: str, findings: Sequence[Finding]) -> dict[str, Any]:
    return {"format": 1, "id": site_id, "ok": all_well(findings), "findings": [f._asdict() for f in findings]}


def listed(names: Iterable[str], most: int = 12) -> str:
    names = list(names)
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


def hertz(frequencies: Iterable[float]) -> str:
    return f"{listed(f'{hz:g}' for hz in sorted(frequencies))} Hz"

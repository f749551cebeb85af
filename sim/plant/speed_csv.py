"""Speed against time, from a CSV as a logger or a spreadsheet saved it."""

import csv
import math
import re
from pathlib import Path

from hardware.errors import InputError
from hardware.text import read_text
from sim.plant.scenario import MAX_DURATION_S

MAX_BYTES = 16 << 20
_MAX_SPEED_MPS = 120.0
_SPREADSHEET_ERROR = re.compile(r"#N/A|#[A-Z/0]+[!?]")
_SPEED_COLUMNS = {"speed_mps": 1.0, "speed_kmh": 1 / 3.6}


def read_speeds(path: Path) -> list[tuple[float, float]]:
    """Seconds from the first row, and metres a second."""
    lines = read_text(path, MAX_BYTES).split("\n")
    start, delimiter, names = _header(path, lines)
    column = next(name for name in _SPEED_COLUMNS if name in names)
    rows: list[tuple[float, float]] = []
    for number, line in enumerate(lines[start + 1 :], start=start + 2):
        cells = _cells(path, number, line, delimiter)
        if not any(cells) or (cells[0].startswith("#") and not _SPREADSHEET_ERROR.fullmatch(cells[0])):
            continue
        if any(cells[len(names) :]):
            raise InputError(f"{path}: line {number}: more values than columns; with decimal commas, separate by ';'")
        row = dict(zip(names, cells, strict=False))
        t_s, speed = (_number(path, number, name, row.get(name, "")) for name in ("t_s", column))
        if rows and t_s <= rows[-1][0]:
            raise InputError(f"{path}: line {number}: t_s {t_s:g} does not follow {rows[-1][0]:g}; sort the rows")
        if rows and t_s - rows[0][0] > MAX_DURATION_S:
            raise InputError(
                f"{path}: line {number}: t_s {t_s:g} is more than {MAX_DURATION_S:g} s after the first; give seconds"
            )
        if abs(speed * _SPEED_COLUMNS[column]) > _MAX_SPEED_MPS:
            raise InputError(f"{path}: line {number}: {column} {speed:g} is no train's speed; check the unit")
        rows.append((t_s, speed * _SPEED_COLUMNS[column]))
    if len(rows) < 2:
        raise InputError(f"{path}: needs at least two rows of t_s and {column}")
    return [(t_s - rows[0][0], speed_mps) for t_s, speed_mps in rows]


def _header(path: Path, lines: list[str]) -> tuple[int, str, list[str]]:
    for index, line in enumerate(lines[:50]):
        for delimiter in ",;\t|":
            names = [re.sub(r"[ -]", "_", cell.lower()) for cell in _cells(path, index + 1, line, delimiter)]
            if "t_s" in names and _SPEED_COLUMNS.keys() & names:
                while not names[-1]:
                    names.pop()
                if any(names.count(name) > 1 for name in ("t_s", *_SPEED_COLUMNS)):
                    raise InputError(f"{path}: line {index + 1}: a column is named twice; keep one")
                return index, delimiter, names
    raise InputError(f"{path}: line 1: no header; name the columns t_s and speed_mps (or speed_kmh)")


def _cells(path: Path, number: int, line: str, delimiter: str) -> list[str]:
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])]
    except csv.Error as error:
        raise InputError(f"{path}: line {number}: not CSV ({error})") from error


def _number(path: Path, number: int, name: str, text: str) -> float:
    try:
        value = float(text.replace(",", ".").replace("\u2212", "-"))
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"{path}: line {number}: {name} is {text[:30]!r}; give a number such as 12.5")
    return value

"""Writes the occupancy table into docs/safety.md: `make safety-table`."""

import re

from controller.vital.table import TABLE, UNSEEN, State
from tests.parts import ROOT

PAGE = ROOT / "docs/safety.md"
_BLOCK = re.compile(r"(?<=<!-- table -->\n).*?(?=<!-- end -->)", re.DOTALL)


def table():
    states = [state for state in State if state is not State.CLEAR and state not in UNSEEN]
    rows = [["When", *states], ["---"] * (len(states) + 1)]
    rows += [[event.value.capitalize(), *(row.get(state, "") for state in states)] for event, row in TABLE.items()]
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)


def updated(page):
    text, count = _BLOCK.subn(table(), page)
    if count != 1:
        raise ValueError(f"{PAGE} must have one place for the table")
    return text


if __name__ == "__main__":
    PAGE.write_text(updated(PAGE.read_text(encoding="utf-8")), encoding="utf-8")

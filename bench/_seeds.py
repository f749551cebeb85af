"""Where a part's seeds begin, so that it can be run on fresh ones."""

import os


def first_seed() -> int:
    text = os.environ.get("CROSSING_FIRST_SEED", "1")
    if not text.isdecimal():
        raise SystemExit(f"CROSSING_FIRST_SEED is {text!r}; give a whole number")
    return int(text)

"""A scenario, written as the file that loads as it."""

import json
from typing import Any

from sim.plant.scenario import Scenario

_TABLES = ("trains", "faults", "obstacles", "restarts", "lies")


def scenario_text(scenario: Scenario) -> str:
    keys: dict[str, Any] = {"format": scenario.format, **scenario.model_dump(exclude_defaults=True)}
    tables = [line for name in _TABLES for table in keys.pop(name, ()) for line in (f"[[{name}]]", *_pairs(table))]
    return "\n".join([*_pairs(keys), *tables, ""])


def _pairs(keys: dict[str, Any]) -> list[str]:
    return [f"{key} = {_value(value)}" for key, value in keys.items()]


def _value(value: object) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(_pairs(value))} }}"
    return f"[{', '.join(map(_value, value))}]" if isinstance(value, list) else json.dumps(value, ensure_ascii=False)

"""Writes a tariff's keys as a person would lay them out."""

import json
from collections.abc import Iterator

from .schedules import Table

# These get headers. Any other list of tables is written in braces.
_HEADED = ("periods", "adders", "demand_charges")
_LONG_LINE = 100


def tariff_tables(keys: Table) -> Iterator[str]:
    yield _table("[tariff]", {key: value for key, value in keys.items() if key not in _HEADED})
    for key in _HEADED:
        yield from (_table(f"[[tariff.{key}]]", each) for each in keys.get(key, ()))


def inline(value: object) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {inline(each)}" for key, each in value.items()) + " }"
    if isinstance(value, list):
        return f"[{', '.join(map(inline, value))}]"
    return json.dumps(int(value) if isinstance(value, float) and value.is_integer() else value)


def _table(header: str, keys: Table) -> str:
    lines = [header]
    for key, value in keys.items():
        line = f"{key} = {inline(value)}"
        if len(line) > _LONG_LINE and isinstance(value, list):
            line = "\n".join([f"{key} = [", *(f"  {inline(each)}," for each in value), "]"])
        lines.append(line)
    return "\n".join(lines)

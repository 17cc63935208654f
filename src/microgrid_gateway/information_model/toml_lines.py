"""Finds the line of each key in a TOML text, which tomllib does not keep."""

import re
import tomllib

# Keys and positions in arrays, from the top of the file down.
Place = tuple[str | int, ...]

_PART = r"""(?:[\w-]+|"[^"]*"|'[^']*')"""
_KEY = rf"{_PART}(?:\s*\.\s*{_PART})*"
_HEADER = re.compile(rf"\s*\[(?P<array>\[)?\s*(?P<key>{_KEY})\s*\]\]?\s*(#.*)?")
_ASSIGNMENT = re.compile(rf"\s*(?P<key>{_KEY})\s*=")


def key_lines(text: str) -> dict[Place, int]:
    """The line on which each table starts and each key is set. Keys inside braces have none."""
    lines: dict[Place, int] = {}
    counts: dict[Place, int] = {}
    table: Place = ()
    in_long_string = False
    for number, line in enumerate(text.split("\n"), 1):
        place: Place = ()
        if not in_long_string and (header := _HEADER.fullmatch(line)):
            parts = _parts(header["key"])
            for depth, part in enumerate(parts, 1):
                place += (part,)
                if header["array"] and depth == len(parts):
                    counts[place] = counts.get(place, 0) + 1
                if place in counts:
                    place += (counts[place] - 1,)
            table = place
        elif not in_long_string and (assignment := _ASSIGNMENT.match(line)):
            place = table + _parts(assignment["key"])
        for depth in range(1, len(place) + 1):
            lines.setdefault(place[:depth], number)
        in_long_string ^= (line.count('"""') + line.count("'''")) % 2 == 1
    return lines


def _parts(key: str) -> tuple[str, ...]:
    try:
        nested = tomllib.loads(f"{key} = 0")
    except tomllib.TOMLDecodeError:
        return ()
    parts: tuple[str, ...] = ()
    while isinstance(nested, dict):
        ((part, nested),) = nested.items()
        parts += (part,)
    return parts

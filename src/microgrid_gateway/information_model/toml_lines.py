"""Finds the line of each key in a TOML text, which tomllib does not keep."""

import re
import tomllib

# Keys and positions in arrays, from the top of the file down.
Place = tuple[str | int, ...]

_PART = r"""(?:[\w-]+|"[^"]*"|'[^']*')"""
_KEY = rf"{_PART}(?:\s*\.\s*{_PART})*"
_HEADER = re.compile(rf"\s*\[(?P<array>\[)?\s*(?P<key>{_KEY})\s*\]\]?\s*(#.*)?")
_ASSIGNMENT = re.compile(rf"\s*(?P<key>{_KEY})\s*=")
_STRING_OR_COMMENT = re.compile(r""""(?:[^"\\]|\\.)*"|'[^']*'|#.*""")


class MistakeAt(ValueError):
    """For a check of a whole table that can tell which of its keys is at fault."""

    def __init__(self, place: Place, text: str) -> None:
        super().__init__(text)
        self.place = place


def key_lines(text: str) -> dict[Place, int]:
    """The line on which each table starts and each key is set. A key inside braces has none of its own."""
    lines: dict[Place, int] = {}
    counts: dict[Place, int] = {}
    table: Place = ()
    key: Place = ()
    in_long_string, open_brackets = False, 0
    for number, line in enumerate(text.split("\n"), 1):
        place: Place = ()
        in_value = in_long_string or open_brackets > 0
        if not in_value and (header := _HEADER.fullmatch(line)):
            parts = _parts(header["key"])
            for depth, part in enumerate(parts, 1):
                place += (part,)
                if header["array"] and depth == len(parts):
                    counts[place] = counts.get(place, 0) + 1
                if place in counts:
                    place += (counts[place] - 1,)
            table = place
        elif not in_value and (assignment := _ASSIGNMENT.match(line)):
            place = key = table + _parts(assignment["key"])
        for depth in range(1, len(place) + 1):
            lines.setdefault(place[:depth], number)
        was_in_long_string = in_long_string
        in_long_string ^= (line.count('"""') + line.count("'''")) % 2 == 1
        if in_long_string or was_in_long_string:
            open_brackets = 0
            continue
        for bracket in re.findall(r"[][{}]", _STRING_OR_COMMENT.sub("", line)):
            if bracket == "{" and open_brackets == 1:  # a table in a list
                counts[key] = counts.get(key, 0) + 1
                lines.setdefault((*key, counts[key] - 1), number)
            open_brackets += 1 if bracket in "[{" else -1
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

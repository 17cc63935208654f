"""What a user may say about a file, and how the reader asks for it."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, fields
from typing import Literal

Notify = Callable[[str], None]
Mark = Literal["start", "end"]
DateOrder = Literal["dmy", "mdy", "ymd"]
DecimalMark = Literal["point", "comma"]
Duplicates = Literal["first", "last"]
Readings = Literal["interval", "counter"]
# Flags of `convert` with their values.
Flags = Sequence[tuple[str, str]]

_LONGEST_QUOTE = 80


@dataclass(frozen=True)
class Options:
    """The flags of `convert`. Whatever is absent is worked out from the file."""

    column: str | None = None
    as_: str | None = None
    unit: str | None = None
    stamps: Mark | None = None
    date_order: DateOrder | None = None
    decimal: DecimalMark | None = None
    readings: Readings | None = None
    where: tuple[str, ...] = ()
    duplicates: Duplicates | None = None
    sheet: str | None = None
    encoding: str | None = None

    @property
    def flags(self) -> Flags:
        given = {
            "--" + key.name.strip("_").replace("_", "-"): getattr(self, key.name) for key in fields(self)
        }
        return [
            (flag, each)
            for flag, value in given.items()
            for each in (value if isinstance(value, tuple) else [value])
            if each is not None
        ]


class RefusalError(Exception):
    """Why a file is not read. Each of ``choices`` would settle it. The reader adds the file's name."""

    def __init__(self, cause: str, line: int | None = None, choices: Iterable[Flags] = ()) -> None:
        super().__init__(cause)
        self.line = line
        self.choices = list(choices)


def either(flag: str, *values: str) -> list[Flags]:
    return [[(flag, value)] for value in values]


def quoted(text: str) -> str:
    """A file's text, made safe and short enough for a message."""
    return repr(text if len(text) <= _LONGEST_QUOTE else text[:_LONGEST_QUOTE] + "...")


def listed(items: Sequence[str], most: int = 8) -> str:
    return ", ".join(items[:most]) + (f" and {len(items) - most:,} more" if len(items) > most else "")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def duration(seconds: int) -> str:
    for unit, size in (("day", 86_400), ("hour", 3600), ("minute", 60)):
        if seconds >= size and seconds % size == 0:
            return counted(seconds // size, unit)
    return counted(seconds, "second") if seconds < 3600 else f"{seconds / 3600:,.1f} hours"

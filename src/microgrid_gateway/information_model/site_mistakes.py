"""Says what is wrong with a site file in the file's own terms. It works from the model's fields alone."""

import json
import re
import unicodedata
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel, ValidationError
from pydantic.fields import FieldInfo
from pydantic_core import ErrorDetails

from .toml_lines import Place

_BOUNDS = {
    "greater_than": "more than {gt:g}",
    "greater_than_equal": "{ge:g} or more",
    "less_than": "less than {lt:g}",
    "less_than_equal": "{le:g} or less",
}
# By the first word of pydantic's type of error.
_KINDS = {
    "float": "a number",
    "finite": "a finite number",
    "int": "a whole number",
    "bool": "true or false",
    "string": "text between quotation marks",
    "path": "a path between quotation marks",
    "date": "a date such as 2026-12-24",
    "time": "a time such as 09:30:00",
    "tuple": "a list in square brackets",
    "list": "a list in square brackets",
    "frozen": "a list in square brackets",
    "dict": "a table",
    "model": "a table",
}
_UNIT_SUFFIX = re.compile(r"_([kmg]?wh?|pct|percent|s|ms|min|h|hours|days|k?v)$")
_LONGEST_VALUE = 60


@dataclass(frozen=True)
class Mistake:
    line: int | None
    text: str

    def __str__(self) -> str:
        return f"line {self.line}: {self.text}" if self.line else self.text


def is_secret(text: str) -> bool:
    """Whether a key's value must stay out of messages, which end up in logs."""
    return bool(re.search("password|secret|token", text, re.IGNORECASE))


def explain(
    error: ValidationError, model: type[BaseModel], keys: Mapping[str, Any], lines: Mapping[Place, int]
) -> list[Mistake]:
    """One sentence for each mistake, in the order of the file."""
    file = _File(model, keys)
    errors = {file.place_of(each): each for each in reversed(error.errors())}
    meant = {
        place: file.meant_by(place) for place, each in errors.items() if each["type"] == "extra_forbidden"
    }
    # A misspelt key is not also missing, and a list is not too short for having a faulty entry.
    misspelt = {(_table_keys(place), key) for guesses in meant.values() for place, key in guesses[:1]}
    outer = {place[:depth] for place in errors for depth in range(len(place))}
    mistakes = []
    for place, each in reversed(errors.items()):
        if each["type"] == "missing" and (_table_keys(place[:-1]), place[-1]) in misspelt:
            continue
        if each["type"] == "too_short" and place in outer:
            continue
        text = file.unknown(place, meant[place]) if place in meant else file.describe(place, each)
        line = next(
            (lines[place[:depth]] for depth in range(len(place), 0, -1) if place[:depth] in lines), None
        )
        mistakes.append(Mistake(line, text))
    return sorted(mistakes, key=lambda mistake: mistake.line or 0)


def _table_keys(place: Place) -> Place:
    return tuple(part for part in place if isinstance(part, str))


def _within(annotation: object) -> Iterator[object]:
    yield annotation
    for argument in get_args(annotation):
        yield from _within(argument)


def _model_of(field: FieldInfo) -> type[BaseModel] | None:
    kinds = (kind for kind in _within(field.annotation) if isinstance(kind, type) and not get_origin(kind))
    return next((kind for kind in kinds if issubclass(kind, BaseModel)), None)


def _holds(field: FieldInfo, *containers: type) -> bool:
    return any(get_origin(kind) in containers for kind in _within(field.annotation))


def _choices(field: FieldInfo | None) -> list[object]:
    kinds = _within(field.annotation) if field else ()
    return [choice for kind in kinds if get_origin(kind) is Literal for choice in get_args(kind)]


def _tables(model: type[BaseModel], place: Place = ()) -> Iterator[tuple[Place, type[BaseModel]]]:
    yield place, model
    for key, field in model.model_fields.items():
        if inner := _model_of(field):
            yield from _tables(inner, (*place, key))


def _folded(text: object) -> str:
    return unicodedata.normalize("NFKC", str(text)).casefold()


def _toml(value: object) -> str:
    if isinstance(value, dict):
        return "a table"
    if isinstance(value, list):
        text = f"[{', '.join(map(_toml, value))}]"
    else:
        text = json.dumps(value, ensure_ascii=False) if isinstance(value, str | bool) else str(value)
    return text if len(text) <= _LONGEST_VALUE else text[:_LONGEST_VALUE] + "..."


def _any_of(words: list[str]) -> str:
    return " or ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


@dataclass(frozen=True)
class _File:
    model: type[BaseModel]
    keys: Mapping[str, Any]

    def value(self, place: Place) -> Any:
        """What the file has at a place. TOML has no null, so None means nothing."""
        value: Any = self.keys
        for part in place:
            if isinstance(value, list) and isinstance(part, int):
                value = value[part] if part < len(value) else None
            else:
                value = value.get(part) if isinstance(value, dict) else None
        return value

    def field(self, place: Place) -> FieldInfo | None:
        """The field that a place is, or is an entry of."""
        field, model, entry_follows = None, self.model, False
        for key in _table_keys(place):
            if entry_follows:
                entry_follows = False
            elif (field := model.model_fields.get(str(key))) is not None:
                model, entry_follows = _model_of(field) or BaseModel, _holds(field, dict, Mapping)
        return field

    def place_of(self, error: ErrorDetails) -> Place:
        """An error's location, less what pydantic adds for a union's branches or a table's keys."""
        place = error["loc"]
        while (
            place
            and self.value(place) is None
            and not (error["type"] == "missing" and isinstance(place[-1], str))
        ):
            place = place[:-1]
        return place

    def name(self, place: Place) -> str:
        """Such as ``batteries[ESS1].capacity_kwh``. An entry without a name is counted from 1."""
        text = ""
        for depth, part in enumerate(place, 1):
            if isinstance(part, str):
                text += "." + (part if re.fullmatch(r"[\w-]+", part) else _toml(part))
            elif isinstance(self.value(place[:depth]), dict):
                own = self.value((*place[:depth], "name"))
                text += f"[{own if isinstance(own, str) and own.isprintable() and own else part + 1}]"
        return text.removeprefix(".")

    def header(self, place: Place) -> str:
        field, path = self.field(place), ".".join(map(str, _table_keys(place)))
        return f"[[{path}]]" if field and _holds(field, tuple, list) else f"[{path}]"

    def keys_of(self, table: Place) -> list[str]:
        field = self.field(table)
        model = _model_of(field) if field else self.model
        return list(model.model_fields) if model else []

    def meant_by(self, place: Place) -> list[tuple[Place, str]]:
        """The tables and keys that an unknown key may stand for, the likeliest first."""
        here, written = place[:-1], re.sub(r"[-\s]", "_", _folded(place[-1]))
        unused = [key for key in self.keys_of(here) if self.value((*here, key)) is None]
        elsewhere = [(table, key) for table, model in _tables(self.model) for key in model.model_fields]
        elsewhere = [(table, key) for table, key in elsewhere if table != _table_keys(here)]
        for found in (
            [(here, key) for key in self.keys_of(here) if key == written],
            [(here, key) for key in get_close_matches(written, unused, cutoff=0.85)],
            [(table, key) for table, key in elsewhere if key == written],
            [(here, key) for key in get_close_matches(written, unused, cutoff=0.6)],
            [(here, key) for key in unused if key in written.split("_") or written in key.split("_")],
            [(here, key) for key in get_close_matches(written, self.keys_of(here), cutoff=0.6)],
            [(table, key) for table, key in elsewhere if get_close_matches(written, [key], cutoff=0.85)],
        ):
            if found:
                return found
        return []

    def unknown(self, place: Place, guesses: list[tuple[Place, str]]) -> str:
        here, written = place[:-1], str(place[-1])
        if not guesses:
            return (
                f"{self.name(place)} is not a key. Remove it, or write one of {', '.join(self.keys_of(here))}"
            )
        table, key = guesses[0]
        field = self.field((*table, key))
        is_table = bool(field and _model_of(field))
        if table == here or is_table:
            units = {match and match[1] for match in map(_UNIT_SUFFIX.search, (written.lower(), key))}
            convert = ", and mind its unit" if len(units) > 1 and None not in units else ""
            meant = self.header((*table, key)) if is_table else key
            return f"{self.name(place)} is not a key. Write {meant}{convert}"
        homes = [
            f"under {self.header(home)}" if home else "at the top, above every table" for home, _ in guesses
        ]
        where = _any_of(list(dict.fromkeys(homes))) + ("" if key == written else f", as {key}")
        return f"{self.name(place)} is in the wrong table. Put it {where}"

    def describe(self, place: Place, error: ErrorDetails) -> str:
        name, kind, context = self.name(place), error["type"], error.get("ctx", {})
        field, value = self.field(place), self.value(place)
        if kind == "value_error":
            return f"{name}: {context['error']}" if name else str(context["error"])
        if value is None and field:
            return self._missing(place, field)
        shown = "wrong" if is_secret(name) else _toml(value)
        if field and _model_of(field) and place[-1:] == _table_keys(place)[-1:] and kind.endswith("_type"):
            if _holds(field, dict, Mapping):
                return f"{name} must be a table, such as {{ {self.keys_of(place)[0]} = ... }}"
            return f"{name} must be written as a table that starts with {self.header(place)}"
        return f"{name} is {shown}. {self._remedy(error, field, value)}"

    def _missing(self, place: Place, field: FieldInfo) -> str:
        if model := _model_of(field):
            needed = [key for key, inner in model.model_fields.items() if inner.is_required()]
            with_keys = f" with {', '.join(needed)}" if needed else ""
            return f"{self.name(place)} is missing. Add a table {self.header(place)}{with_keys}"
        choices = [f"{place[-1]} = {_toml(choice)}" for choice in _choices(field)]
        write = f" Write {_any_of(choices)}." if choices else ""
        meaning = " ".join((field.description or "").replace("`", "").split())
        return f"{self.name(place)} is missing.{write}" + (f" ({meaning.rstrip('.')})" if meaning else "")

    def _remedy(self, error: ErrorDetails, field: FieldInfo | None, value: object) -> str:
        kind, context = error["type"], error.get("ctx", {})
        expected = _KINDS.get(kind.split("_")[0])
        if kind in _BOUNDS:
            return "Write " + _BOUNDS[kind].format(**context)
        if kind == "literal_error" and (choices := _choices(field)):
            near = get_close_matches(_folded(value), map(str, choices), n=1, cutoff=0.7)
            return "Write " + _any_of(
                [_toml(choice) for choice in choices if not near or str(choice) in near]
            )
        if kind == "missing" or kind == "too_long":
            count = context.get("max_length") or len(get_args(field.annotation if field else None))
            return f"Write a list of {count} values"
        if kind.endswith("too_short") and context["min_length"] == 1:
            return "It must not be empty"
        if kind in ("float_type", "int_type", "bool_type") and isinstance(value, str):
            return f"Write {expected}, without quotation marks"
        if kind in ("tuple_type", "list_type") and isinstance(value, str):
            if field and float in _within(field.annotation):
                return "Write a list of bare numbers, like [10, 90]"
            return f"Write {expected}: [{_toml(value)}]"
        if expected and not kind.startswith(("string_too", "string_pattern")):
            return f"Write {expected}"
        return re.sub(r"^(Input|String|Tuple|List|Value) should", "It must", error["msg"])

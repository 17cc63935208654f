"""Says what is wrong with a site file in the file's own terms. It works from the model's fields alone."""

import json
import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel, ValidationError
from pydantic.fields import FieldInfo
from pydantic_core import ErrorDetails

from .key_advice import advice_on
from .key_meaning import Meaning, folded, is_typo
from .toml_lines import MistakeAt, Place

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
# The share of their words that two keys must have in common for one to be mentioned for the other.
_NEAR = 1 / 3
# Tables that lie deeper are easier to get right in braces than under a header.
_HEADED_DEPTH = 2
_LONGEST_VALUE = 60
MISTAKES_SHOWN = 30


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
    missing = {_table_keys(place) for place, each in errors.items() if each["type"] == "missing"}
    strays = [place for place, each in reversed(errors.items()) if each["type"] == "extra_forbidden"]
    unknown = {place: file.unknown(place, missing) for place in strays[:MISTAKES_SHOWN]}
    unknown |= {place: (f"{file.name(place)} is not a key", []) for place in strays[MISTAKES_SHOWN:]}
    # A misspelt key is not also missing, and a list is not too short for having a faulty entry.
    misspelt = {key for _, supplied in unknown.values() for key in supplied}
    outer = {place[:depth] for place in errors for depth in range(len(place))}
    mistakes = []
    for place, each in reversed(errors.items()):
        if each["type"] == "missing" and _table_keys(place) in misspelt:
            continue
        if each["type"] == "too_short" and place in outer:
            continue
        text = unknown[place][0] if place in unknown else file.describe(place, each)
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


def _letters(text: object) -> str:
    return re.sub(r"[\W_]", "", folded(text))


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
        place, cause = error["loc"], error.get("ctx", {}).get("error")
        if isinstance(cause, MistakeAt):
            place += cause.place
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

    def meaning(self, place: Place) -> Meaning:
        field, meaning = self.field(place), Meaning.of(str(place[-1]))
        limits = [
            getattr(rule, name, None) for rule in (field.metadata if field else ()) for name in ("le", "lt")
        ]
        return meaning.as_share() if 1 in limits else meaning

    def respellings(self, place: Place, table: Place) -> dict[str, float]:
        """The keys of a table that mean the same as an unknown one, each with the factor for its value."""
        keys, written = self.keys_of(table), str(place[-1])
        if same := [key for key in keys if _letters(key) == _letters(written)]:
            return {same[0]: 1}
        meaning, context = Meaning.of(written, keys), Meaning.of(" ".join(map(str, _table_keys(table)))).words
        factors = {key: meaning.factor_to(self.meaning((*table, key)), context) for key in keys}
        unchanged = {key: 1.0 for key, factor in factors.items() if factor == 1}
        if unchanged or type(self.value(place)) not in (int, float):
            return unchanged
        return {key: factor for key, factor in factors.items() if factor}

    def homes(self, place: Place) -> list[Place]:
        """The keys of other tables that mean the same as an unknown one."""
        tables = [table for table, _ in _tables(self.model) if table != _table_keys(place[:-1])]
        found = [
            (*t, key) for t in tables for key, factor in self.respellings(place, t).items() if factor == 1
        ]
        return [home for home in found if home[-1] == place[-1]] or found

    def unknown(self, place: Place, missing: Collection[Place]) -> tuple[str, list[Place]]:
        """What to do about an unknown key, and the keys that this supplies.

        It says to write a key only if that keeps the meaning. ``missing`` has the absent required keys.
        """
        here, name, keys = place[:-1], self.name(place), self.keys_of(place[:-1])
        if same := self.respellings(place, here):
            write = _any_of([self._spelling(place, key, factor) for key, factor in same.items()])
            return f"{name} is not a key. Write {write}", [_table_keys((*here, key)) for key in same]
        homes, table = self.homes(place), ".".join(map(str, _table_keys(here)))
        if advice := advice_on(table, str(place[-1])):
            return f"{name} is not a key. {advice}", []
        if slipped := [home for home in homes if home in missing]:
            return self._move(place, slipped[0]), slipped
        meaning = Meaning.of(str(place[-1]), keys)
        for key in keys:
            if meaning.words and meaning.words == self.meaning((*here, key)).words:
                other = f"{key} has another kind of unit ({self._about((*here, key))})"
                return f"{name} is not a key, and its value does not fit one: {other}", []
        nearness = {key: meaning.nearness(self.meaning((*here, key))) for key in keys}
        if (best := max(nearness.values(), default=0)) >= _NEAR:
            nearest = [f"{key} ({self._about((*here, key))})" for key in keys if nearness[key] == best]
            return f"{name} is not a key. See whether you mean {_any_of(nearest)}", []
        if len(homes) == 1:
            return f"{self._move(place, homes[0])}, if you mean this: {self._about(homes[0])}", []
        return f"{name} is not a key. Remove it, or write one of {', '.join(keys)}", []

    def _is_table(self, place: Place) -> bool:
        return bool((field := self.field(place)) and _model_of(field))

    def _about(self, place: Place) -> str:
        field = self.field(place)
        model = _model_of(field) if field else None
        text = (model.__doc__ if model else field.description if field else None) or ""
        return " ".join(text.split("\n\n")[0].replace("`", "").split()).rstrip(".")

    def _spelling(self, place: Place, key: str, factor: float) -> str:
        if self._is_table((*place[:-1], key)) and len(_table_keys(place)) <= _HEADED_DEPTH:
            return self.header((*place[:-1], key))
        if factor == 1:
            return key
        value = self.value(place)
        return f"{key}, and mind its unit" + (
            f": {key} = {value * factor:.10g}" if abs(value) < 1e100 else ""
        )

    def _move(self, place: Place, home: Place) -> str:
        if self._is_table(home):
            return f"{self.name(place)} is not a key. Write {self.header(home)}"
        where = f"under {self.header(home[:-1])}" if home[:-1] else "at the top, above every table"
        spelt = "" if home[-1] == place[-1] else f", as {home[-1]}"
        return f"{self.name(place)} is in the wrong table. Put it {where}{spelt}"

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
            if len(_table_keys(place)) > _HEADED_DEPTH:
                braces = f"{{ {self.keys_of(place)[0]} = ... }}"
                example = f"[{braces}]" if _holds(field, tuple, list) else braces
                return (
                    f"{name} is {shown}. Write {place[-1]} = {example}, with {_any_of(self.keys_of(place))}"
                )
            return f"{name} must be written as a table that starts with {self.header(place)}"
        verb = "has" if place and isinstance(place[-1], int) else "is"
        return f"{name} {verb} {shown}. {self._remedy(error, field, value)}"

    def _missing(self, place: Place, field: FieldInfo) -> str:
        if model := _model_of(field):
            needed = [key for key, inner in model.model_fields.items() if inner.is_required()]
            with_keys = f" with {', '.join(needed)}" if needed else ""
            return f"{self.name(place)} is missing. Add a table {self.header(place)}{with_keys}"
        choices = [f"{place[-1]} = {_toml(choice)}" for choice in _choices(field)]
        write = f" Write {_any_of(choices)}." if choices else ""
        meaning = self._about(place)
        return f"{self.name(place)} is missing.{write}" + (f" ({meaning})" if meaning else "")

    def _remedy(self, error: ErrorDetails, field: FieldInfo | None, value: object) -> str:
        kind, context = error["type"], error.get("ctx", {})
        expected = _KINDS.get(kind.split("_")[0])
        if context.get("le") == 1 and isinstance(value, int | float) and 10 <= value <= 100:
            return f"That looks like percent, but this is a share of 1. Write {value / 100:g}"
        if kind in _BOUNDS:
            return "Write " + _BOUNDS[kind].format(**context)
        if kind == "literal_error" and (choices := _choices(field)):
            near = [each for each in choices if isinstance(each, str) and is_typo(folded(value), each)]
            return "Write " + _any_of([_toml(choice) for choice in near or choices])
        if kind == "missing" or kind == "too_long":
            count = context.get("max_length") or len(get_args(field.annotation if field else None))
            return f"Write a list of {count} values"
        if kind.endswith("too_short") and context["min_length"] == 1:
            return "It must not be empty"
        if kind == "string_too_long":
            return f"Write {context['max_length']} characters or fewer"
        if kind in ("float_type", "int_type", "bool_type") and isinstance(value, str):
            return f"Write {expected}, without quotation marks"
        if kind in ("tuple_type", "list_type") and isinstance(value, str):
            if field and float in _within(field.annotation):
                return "Write a list of bare numbers, like [10, 90]"
            return f"Write {expected}: [{_toml(value)}]"
        if kind == "dict_type" and field and field.description:
            return f"Write a table in braces. {field.description.replace('`', '').rstrip('.')}"
        if expected and not kind.startswith(("string_too", "string_pattern")):
            return f"Write {expected}"
        return re.sub(r"^(Input|String|Tuple|List|Value) should", "It must", error["msg"])

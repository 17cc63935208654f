"""Writes docs/site-file.md from the site file's models. Run it after changing a key."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Literal, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from microgrid_gateway.information_model.demand_charge import EVERY_MONTH
from microgrid_gateway.information_model.site import Site
from microgrid_gateway.information_model.times import Times

from .markdown import table

PAGE = Path(__file__).parents[1] / "docs" / "site-file.md"

_INTRODUCTION = """\
# The site file

<!-- Written by tools/site_reference.py. Change the models, and run `make docs`. -->

A site is one TOML file. `microgrid-gateway init DIR` writes a commented one, and `microgrid-gateway
check FILE` names every mistake with its line. An unknown key is an error. Power is in kW on the AC side,
energy in kWh, state of charge in percent, and an efficiency is a fraction. A relative path starts at the
site file.

A name of an asset, bus or device is up to 32 letters, digits and underscores, starting with a letter.
`Utility`, `EMS`, `load`, `pv` and `battery` are reserved. [Tariffs](tariffs.md),
[scheduling](scheduling.md) and [commissioning](commissioning.md) have examples."""

_BOUNDS = {"gt": ">", "ge": "≥", "lt": "<", "le": "≤"}


def page() -> str:
    return "\n\n".join([_INTRODUCTION, *_sections(Site, "", "Top level")]) + "\n"


def _sections(model: type[BaseModel], path: str, title: str) -> Iterator[str]:
    fields = {field.alias or name: field for name, field in model.model_fields.items()}
    # Required keys first, and the keys that say when a table applies last.
    order = sorted(fields, key=lambda name: (not fields[name].is_required(), name in Times.model_fields))
    tables = {name: inner for name, field in fields.items() if (inner := _model_in(field.annotation))}
    rows = [
        (f"`{name}`", _default(field), _allowed(field), _meaning(field))
        for name in order
        if (field := fields[name]).description or name not in tables
    ]
    yield from (f"## {title}", (model.__doc__ or "").split("\n\n")[0].strip())
    yield table(("Key", "Default", "Allowed", "Meaning"), rows)
    for name, inner in tables.items():
        holder, place = get_origin(fields[name].annotation), path + name
        heading = {tuple: f"`[[{place}]]`", dict: f"An entry of `[{place}]`"}.get(holder, f"`[{place}]`")
        yield from _sections(inner, f"{place}.", heading + ", required" * fields[name].is_required())


def _meaning(field: FieldInfo) -> str:
    return " ".join((field.description or "").split()) + " See its table below." * bool(
        _model_in(field.annotation)
    )


def _model_in(annotation: object) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_model_in, get_args(annotation))), None)


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    if field.default == EVERY_MONTH:
        return "all"
    return (
        ""
        if field.default in (None, (), {}) or field.default_factory
        else f"`{json.dumps(field.default, default=str)}`"
    )


def _allowed(field: FieldInfo) -> str:
    bounds = [
        f"{sign} {getattr(rule, name):g}"
        for rule in field.metadata
        for name, sign in _BOUNDS.items()
        if hasattr(rule, name)
    ]
    return ", ".join(bounds + [f"`{choice}`" for choice in _choices(field.annotation)])


def _choices(annotation: object) -> list[object]:
    if get_origin(annotation) is Literal:
        return list(get_args(annotation))
    return [choice for inner in get_args(annotation) for choice in _choices(inner)]


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")

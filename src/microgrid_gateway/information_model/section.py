"""What every table of the site file has in common."""

import re
from pathlib import Path
from typing import Annotated, Literal, get_args, get_origin

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    GetCoreSchemaHandler,
    ValidationInfo,
    field_validator,
)
from pydantic_core import CoreSchema


def _make_scalars_strict(schema: object) -> None:
    """Keeps `true` and "5" from passing for numbers. Strict mode as a whole would refuse TOML's lists."""
    if isinstance(schema, dict):
        if schema.get("type") in ("float", "int", "bool"):
            schema["strict"] = True
        schema = list(schema.values())
    if isinstance(schema, list):
        for inner in schema:
            _make_scalars_strict(inner)


class Section(BaseModel):
    """A table of the site file: immutable, finite, and closed to unknown keys."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True, validate_default=True
    )

    @classmethod
    def __get_pydantic_core_schema__(
        cls, source: type[BaseModel], handler: GetCoreSchemaHandler
    ) -> CoreSchema:
        schema = handler(source)
        _make_scalars_strict(schema)
        return schema

    @field_validator("*", mode="before")
    @classmethod
    def _true_is_not_one(cls, value: object, info: ValidationInfo) -> object:
        """A choice among numbers has no strict mode, and Python finds `true` equal to 1."""
        kind = cls.model_fields[info.field_name or ""].annotation
        is_choice = get_origin(kind) is Literal and not any(choice is value for choice in get_args(kind))
        return str(value) if isinstance(value, bool) and is_choice else value


def _identifier(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,31}", name):
        raise ValueError(
            f"{name!r} cannot be part of an IEC 61850 reference. Write up to 32 letters (A-Z), digits and "
            "underscores, starting with a letter, such as Main_Building"
        )
    return name


Name = Annotated[str, AfterValidator(_identifier)]


def _from_site_folder(path: Path, info: ValidationInfo) -> Path:
    folder: Path = (info.context or {}).get("folder", Path())
    return folder / path.expanduser()


# A path that, if relative, starts at the folder given as `folder` in the validation context.
SitePath = Annotated[Path, AfterValidator(_from_site_folder)]

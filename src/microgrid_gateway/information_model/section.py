"""What every table of the site file has in common."""

import re
from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, BaseModel, ConfigDict, ValidationInfo


class Section(BaseModel):
    """A table of the site file: immutable, finite, and closed to unknown keys."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True, validate_default=True
    )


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

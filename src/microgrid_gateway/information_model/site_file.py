"""Reads a site file."""

import tomllib
from pathlib import Path

from pydantic import ValidationError

from microgrid_gateway.errors import InputError

from .site import Site


def load_site(path: Path) -> Site:
    """The site that a file describes. Relative paths in it start at the file's folder."""
    try:
        return Site.model_validate(tomllib.loads(path.read_text("utf-8")), context={"folder": path.parent})
    except (OSError, ValueError, ValidationError) as error:
        raise InputError(f"{path}: {error}") from error

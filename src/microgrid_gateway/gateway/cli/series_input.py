"""The SERIES argument that several commands share."""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from microgrid_gateway.information_model.site import Site
    from microgrid_gateway.optimizer.series import Series

_HELP = "Series files or meter exports. Load, PV and prices may come in separate files."

SeriesFiles = Annotated[list[Path], typer.Argument(metavar="SERIES...", help=_HELP, show_default=False)]
OptionalSeriesFiles = Annotated[
    list[Path] | None, typer.Argument(metavar="[SERIES]...", help=_HELP, show_default=False)
]
SeriesOption = Annotated[
    list[Path] | None, typer.Option("--series", metavar="FILE", help=f"{_HELP} Repeat it for each file.")
]


def note(message: str) -> None:
    print(f"note: {message}", file=sys.stderr)


def load_series(paths: Sequence[Path], site: "Site") -> "Series":
    """The files as one series, with a column for each load and array. Says what it assumed."""
    from microgrid_gateway.gateway.series.reader import read_series
    from microgrid_gateway.optimizer.series import Series, by_asset

    parts = [read_series(path, site.zone, notify=note) for path in paths]
    start, end = min(part.start for part in parts), max(part.end for part in parts)
    step = min(part.step for part in parts)
    if len(parts) > 1:
        parts = [part.resampled(start, end, step) for part in parts]
    return by_asset(site, Series(start, step, {k: v for part in parts for k, v in part.columns.items()}))

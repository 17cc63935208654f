"""The SERIES argument that several commands share."""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from microgrid_gateway.errors import InputError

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
    from microgrid_gateway.gateway.series.merging import merge
    from microgrid_gateway.gateway.series.plausibility import check_against_site
    from microgrid_gateway.gateway.series.reader import read_series
    from microgrid_gateway.optimizer.series import by_asset

    parts = [(path, read_series(path, site.zone, site=site, notify=note)) for path in paths]
    series = merge(parts, site.zone, note)
    files = ", ".join(map(str, paths))
    check_against_site(series, site, files, note)
    try:
        return by_asset(site, series)
    except InputError as error:
        raise InputError(
            f"{files}: {error}. Add the column, or give its file too. If it has another header, use:\n"
            f"  microgrid-gateway convert FILE --timezone {site.timezone} --column HEADER --as NAME"
            " > series.csv"
        ) from None

"""`convert`: an export from a meter or a market, as a series file."""

import re
import sys
from difflib import get_close_matches
from pathlib import Path
from typing import Annotated
from zoneinfo import ZoneInfo, available_timezones

import typer

from microgrid_gateway.errors import InputError
from microgrid_gateway.gateway.series.options import (
    DateOrder,
    DecimalMark,
    Duplicates,
    Mark,
    Options,
    Readings,
    counted,
    duration,
)

from ..arguments import STUDY
from ..series_input import note

_WHEN_ASKED = "When the file is ambiguous"


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel=STUDY)(convert)


def _rare(help: str, metavar: str | None = None) -> typer.models.OptionInfo:
    option: typer.models.OptionInfo = typer.Option(help=help, metavar=metavar, rich_help_panel=_WHEN_ASKED)
    return option


def convert(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="A CSV, xlsx or xls file.", show_default=False)
    ],
    timezone: Annotated[
        str, typer.Option(metavar="ZONE", help="The zone of stamps that name none, such as Europe/Berlin.")
    ],
    column: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="A header, its start, or its number. Default: all that are known."),
    ] = None,
    as_: Annotated[
        str | None,
        typer.Option(
            "--as", metavar="NAME", help="load_kw, pv_kw, price_per_kwh, export_price_per_kwh or ASSET_kw."
        ),
    ] = None,
    unit: Annotated[
        str | None,
        typer.Option(
            "--unit",
            metavar="UNIT",
            help="W, kW, MW; Wh, kWh, MWh in each interval; or like EUR/MWh, ct/kWh.",
        ),
    ] = None,
    stamps: Annotated[Mark | None, typer.Option(help="Which end of its interval a stamp marks.")] = None,
    date_order: Annotated[DateOrder | None, _rare("The order of day, month and year.")] = None,
    decimal: Annotated[DecimalMark | None, _rare("The decimal mark.")] = None,
    readings: Annotated[Readings | None, _rare("Energy in each interval, or a rising counter.")] = None,
    where: Annotated[
        list[str] | None, _rare("Only rows whose cell is, or starts with, TEXT. Repeatable.", "COLUMN=TEXT")
    ] = None,
    duplicates: Annotated[Duplicates | None, _rare("Which of two rows for one instant to keep.")] = None,
    sheet: Annotated[str | None, _rare("The sheet of a workbook.", "NAME")] = None,
    encoding: Annotated[
        str | None, _rare("The code page of text that is not Unicode, such as cp1250.", "NAME")
    ] = None,
) -> None:
    """Print a meter or market export as a series file, and say what was understood."""
    from microgrid_gateway.gateway.series.gaps import local_time
    from microgrid_gateway.gateway.series.reader import read_series
    from microgrid_gateway.gateway.series.writer import write_series

    zone = _zone(timezone)
    options = Options(
        column=column,
        as_=_checked_target(as_),
        unit=unit,
        stamps=stamps,
        date_order=date_order,
        decimal=decimal,
        readings=readings,
        where=tuple(where or ()),
        duplicates=duplicates,
        sheet=sheet,
        encoding=_checked_encoding(encoding),
    )
    series = read_series(file, zone, options=options, notify=note)
    note(
        f"{file}: {counted(len(series), 'step')} of {duration(int(series.step.total_seconds()))}, "
        f"from {local_time(series, 0, zone)} to {local_time(series, len(series), zone)}"
    )
    write_series(series, sys.stdout, zone)


def _zone(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        if offset := re.fullmatch(r"(?i:utc|gmt)?([-+]\d\d?)(:00)?", name):
            nearest = f"Etc/GMT{-int(offset[1]):+}"  # these names have the sign reversed
        else:
            nearest = [*get_close_matches(name, available_timezones(), n=1, cutoff=0.5), "Europe/Berlin"][0]
        raise InputError(f"--timezone {name!r} is not a time zone. Write one such as {nearest}") from None


def _checked_target(name: str | None) -> str | None:
    if name is not None and not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*_kw|(export_)?price_per_kwh", name):
        raise InputError(
            f"--as {name!r} is not a column of a series file. Write load_kw, pv_kw, price_per_kwh, "
            "export_price_per_kwh, or an asset's name followed by _kw"
        )
    return name


def _checked_encoding(name: str | None) -> str | None:
    try:
        "a".encode(name or "utf-8")
    except (LookupError, ValueError):
        raise InputError(
            f"--encoding {name!r} is not an encoding. Write one such as cp1252 or cp949"
        ) from None
    return name

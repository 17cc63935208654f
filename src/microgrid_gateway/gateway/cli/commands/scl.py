"""``scl export`` and ``scl points``: our model as an ICD file, and the points of someone else's."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from microgrid_gateway.gateway.cli.arguments import SET_UP, SiteFile

_COLUMNS = ("reference", "fc", "cdc", "type", "unit", "value", "description")


def export(site_file: SiteFile) -> None:
    """Print the site's model as an ICD file."""
    from microgrid_gateway.information_model.scl.export import icd
    from microgrid_gateway.information_model.site_file import load_site

    typer.echo(icd(load_site(site_file)), nl=False)


def points(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="An ICD, CID, IID or SCD file.", show_default=False)
    ],
) -> None:
    """Print the points of an SCL file as CSV, with the references that a device's mapping takes."""
    from microgrid_gateway.gateway.spreadsheet import csv_text
    from microgrid_gateway.information_model.scl.attributes import list_attributes

    listing = list_attributes(file)
    rows = [[_cell(getattr(each, column)) for column in _COLUMNS] for each in listing.attributes]
    typer.echo(csv_text([_COLUMNS, *rows]).encode(), nl=False)
    for warning in listing.warnings:
        print(f"warning: {warning}", file=sys.stderr)


def _cell(text: str) -> str | float:
    """A negative number is the only kind that would be taken for text and guarded."""
    return float(text) if text.startswith("-") and text[1:].replace(".", "", 1).isdecimal() else text


def register(app: typer.Typer) -> None:
    group = typer.Typer(help="Write or read IEC 61850 SCL files.", no_args_is_help=True)
    group.command()(export)
    group.command()(points)
    app.add_typer(group, name="scl", rich_help_panel=SET_UP)

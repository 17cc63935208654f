"""`tariff import`: a record of the US Utility Rate Database as a tariff."""

from pathlib import Path
from typing import Annotated

import typer

from microgrid_gateway.gateway.cli.arguments import SET_UP
from microgrid_gateway.gateway.cli.series_input import note


def register(app: typer.Typer) -> None:
    group = typer.Typer(no_args_is_help=True, help="Make the tariff of a site file from a published one.")
    group.command("import")(import_record)
    app.add_typer(group, name="tariff", rich_help_panel=SET_UP)


def import_record(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="One record, as JSON.", show_default=False)],
) -> None:
    """Print a record of the US Utility Rate Database (URDB) as the tariff tables of a site file."""
    from microgrid_gateway.information_model.urdb.conversion import import_tariff

    imported = import_tariff(file)
    print(imported.toml, end="")
    for each in imported.notes:
        note(each)

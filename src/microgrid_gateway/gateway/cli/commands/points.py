"""``points``: the tag list."""

import typer

from microgrid_gateway.errors import InputError
from microgrid_gateway.gateway.cli.arguments import SET_UP, SiteFile


def points(site_file: SiteFile) -> None:
    """Print the site's points as CSV, for import into a SCADA."""
    from microgrid_gateway.gateway.spreadsheet import csv_text
    from microgrid_gateway.gateway.tag_list import tags
    from microgrid_gateway.information_model.site_file import load_site

    site = load_site(site_file)
    try:
        rows = tags(site)
    except InputError as error:
        raise InputError(f"{site_file}: {error}") from None
    typer.echo(csv_text([rows[0].keys(), *(row.values() for row in rows)]).encode(), nl=False)


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel=SET_UP)(points)

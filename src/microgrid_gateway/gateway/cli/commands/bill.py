"""`bill`: what the tariff makes of measured data, to compare with an invoice."""

import json

import typer

from microgrid_gateway.errors import InputError
from microgrid_gateway.gateway.cli.arguments import STUDY, FirstDay, Json, LastDay, SiteFile
from microgrid_gateway.gateway.cli.series_input import SeriesFiles, load_series


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel=STUDY)(bill)


def bill(
    site_file: SiteFile, series_files: SeriesFiles, first: FirstDay, last: LastDay, as_json: Json = False
) -> None:
    """Show each period's bill by part, as measured and with no battery. Earlier rows feed ratchets."""
    from microgrid_gateway.gateway.cli.bill_report import as_dict, as_text
    from microgrid_gateway.information_model.site_file import load_site
    from microgrid_gateway.optimizer.statement import statements

    site = load_site(site_file)
    series = load_series(series_files, site)
    try:
        bills = statements(site, series, first.date(), last.date())
    except InputError as error:
        raise InputError(f"{', '.join(map(str, series_files))}: {error}") from None
    print(json.dumps(as_dict(site, bills), indent=2) if as_json else as_text(site, bills))

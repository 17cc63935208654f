"""``backup``: a copy of the store."""

from pathlib import Path
from typing import Annotated

import typer

from microgrid_gateway.gateway.cli.arguments import OPERATE, SiteFile


def backup(
    site_file: SiteFile, target: Annotated[Path, typer.Argument(metavar="FILE", help="A new file.")]
) -> None:
    """Copy the store to a new file, even while the gateway runs."""
    from microgrid_gateway.gateway.store.store import back_up
    from microgrid_gateway.information_model.site_file import load_site

    back_up(load_site(site_file).storage.data_dir, target)
    print(f"Wrote {target} ({target.stat().st_size / 1e6:.1f} MB).")


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel=OPERATE)(backup)

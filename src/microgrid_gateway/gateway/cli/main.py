"""The entry point: gathers the commands, and turns a user's mistake into one message."""

import importlib
import pkgutil
import sys
from typing import Annotated

import typer

from microgrid_gateway import __version__
from microgrid_gateway.errors import InputError

from . import commands

_USER_MISTAKE = 2


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"microgrid-gateway {__version__}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Schedules a site's battery and serves the site over OPC UA. Start with: microgrid-gateway demo"""


def build_app() -> typer.Typer:
    app = typer.Typer(
        callback=_options, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False
    )
    for module in pkgutil.iter_modules(commands.__path__):
        importlib.import_module(f"{commands.__name__}.{module.name}").register(app)
    return app


def main(arguments: list[str] | None = None) -> None:
    try:
        build_app()(arguments, prog_name="microgrid-gateway")
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(_USER_MISTAKE)

"""`scan`: what a SunSpec device has, and how to map it."""

import json
from typing import Annotated

import typer

from microgrid_gateway.errors import InputError
from microgrid_gateway.gateway.cli.arguments import SET_UP, Json

# The slowest inverters take this long over a reply.
_TIMEOUT_S = 5


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel=SET_UP)(scan)


def scan(
    endpoint: Annotated[
        str, typer.Argument(metavar="ENDPOINT", help="Such as modbus://10.0.0.5:502.", show_default=False)
    ],
    unit: Annotated[int, typer.Option(min=0, max=255, metavar="N", help="The Modbus unit id.")] = 1,
    base: Annotated[
        int | None,
        typer.Option(
            min=0, max=65534, metavar="N", help="Where the map starts, if not at 40000, 0 or 50000."
        ),
    ] = None,
    as_json: Json = False,
) -> None:
    """Show a SunSpec device's values, and its lines for the site file. Nothing is written."""
    import asyncio

    from microgrid_gateway.gateway.cli.scan_report import as_dict, as_text
    from microgrid_gateway.gateway.field.driver import DeviceError
    from microgrid_gateway.gateway.field.link import describe
    from microgrid_gateway.gateway.field.modbus.connection import BadReply
    from microgrid_gateway.gateway.field.sunspec.scan import scan_device
    from microgrid_gateway.information_model.modbus import Endpoint

    if "@" in endpoint:
        raise InputError("Modbus has no sign-in. Remove the user and password from the endpoint")
    try:
        Endpoint.parse(endpoint)
    except ValueError as error:
        raise InputError(str(error)) from None
    try:
        found = asyncio.run(scan_device(endpoint, unit, base, _TIMEOUT_S))
    except DeviceError as error:
        raise InputError(f"{endpoint}, unit {unit}: {error}") from None
    except (OSError, BadReply) as error:
        raise InputError(
            f"{endpoint}, unit {unit}: {describe(error)}. "
            "Check the address and --unit, and that Modbus is turned on in the device"
        ) from None
    print(json.dumps(as_dict(found), indent=2) if as_json else as_text(found))

"""``simulate``: the virtual plant alone."""

from enum import StrEnum
from typing import Annotated

import typer

from microgrid_gateway.gateway.cli.arguments import OPERATE, FaultScript, LogJson, SiteFile
from microgrid_gateway.gateway.cli.series_input import OptionalSeriesFiles


class Protocol(StrEnum):
    OPCUA = "opcua"
    MODBUS = "modbus"


_SCHEMES = {"opc.tcp": Protocol.OPCUA, "modbus": Protocol.MODBUS}
_DEFAULT_PORTS = {Protocol.OPCUA: 4841, Protocol.MODBUS: 5020}
_PORT_OF_BARE_MODBUS_ENDPOINT = 502
_SYNTHETIC_DAYS = 28


def simulate(
    site_file: SiteFile,
    series_files: OptionalSeriesFiles = None,
    host: Annotated[
        str, typer.Option(help="Address to listen on. Anyone who reaches it may write.")
    ] = "127.0.0.1",
    port: Annotated[
        int | None,
        typer.Option(
            min=0, max=65535, help="Default: that of the site's simulator device, or 4841 (Modbus: 5020)."
        ),
    ] = None,
    protocol: Annotated[
        Protocol | None, typer.Option(help="Default: that of the site's simulator device, or opcua.")
    ] = None,
    faults: FaultScript = None,
    log_json: LogJson = False,
) -> None:
    """Serve a virtual battery, PV, loads and utility meter over OPC UA or Modbus TCP, in real time."""
    import asyncio
    from urllib.parse import urlsplit

    from microgrid_gateway.gateway.cli.running import log, plant_label, run_until_stopped
    from microgrid_gateway.gateway.cli.series_input import load_series
    from microgrid_gateway.gateway.clock import SystemClock
    from microgrid_gateway.gateway.logs import start_logging
    from microgrid_gateway.gateway.simulator.faults import load_faults
    from microgrid_gateway.gateway.simulator.modbus_server import serve_modbus_plant
    from microgrid_gateway.gateway.simulator.server import serve_plant
    from microgrid_gateway.gateway.simulator.synthetic import synthetic_series
    from microgrid_gateway.gateway.simulator.virtual_plant import VirtualPlant
    from microgrid_gateway.information_model.site_file import load_site

    site, clock = load_site(site_file), SystemClock()
    if series_files:
        series = load_series(series_files, site)
    else:
        today = clock.now().astimezone(site.zone).date()
        series = synthetic_series(site, today, _SYNTHETIC_DAYS)
    label = plant_label(series_files)
    plant = VirtualPlant(site, series, clock, load_faults(faults, site) if faults else ())
    mapped_ports: dict[Protocol, int] = {}
    for url in (urlsplit(each.endpoint) for each in site.devices if each.preset == "simulator"):
        if url.scheme in _SCHEMES:
            mapped_ports.setdefault(_SCHEMES[url.scheme], url.port or _PORT_OF_BARE_MODBUS_ENDPOINT)
    protocol = protocol or next(iter(mapped_ports), Protocol.OPCUA)
    serve = serve_modbus_plant if protocol is Protocol.MODBUS else serve_plant
    port = (_DEFAULT_PORTS | mapped_ports)[protocol] if port is None else port
    start_logging(clock, site.zone, as_json=log_json)

    async def main(stop: asyncio.Event) -> None:
        async with serve(plant, clock, host, port) as server:
            log.info(f"The virtual plant of {site.name} is at {server.url}, with {label}")
            if protocol not in mapped_ports:
                log.info(
                    "To run the gateway against it, add to the site file: "
                    f'[[devices]] with name = "plant", endpoint = "{server.url}" and preset = "simulator"'
                )
            await stop.wait()

    run_until_stopped(main)


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel=OPERATE)(simulate)

"""``simulate``: the virtual plant alone."""

from typing import Annotated

import typer

from microgrid_gateway.gateway.cli.arguments import OPERATE, FaultScript, LogJson, SiteFile
from microgrid_gateway.gateway.cli.series_input import OptionalSeriesFiles

_DEFAULT_PORT = 4841
_SYNTHETIC_DAYS = 28


def simulate(
    site_file: SiteFile,
    series_files: OptionalSeriesFiles = None,
    host: Annotated[
        str, typer.Option(help="Address to listen on. Anyone who reaches it may write.")
    ] = "127.0.0.1",
    port: Annotated[
        int | None,
        typer.Option(min=0, max=65535, help="Default: that of the site's simulator device, or 4841."),
    ] = None,
    faults: FaultScript = None,
    log_json: LogJson = False,
) -> None:
    """Serve a virtual battery, PV, loads and utility meter over OPC UA, in real time."""
    import asyncio
    from urllib.parse import urlsplit

    from microgrid_gateway.gateway.cli.running import log, plant_label, run_until_stopped
    from microgrid_gateway.gateway.cli.series_input import load_series
    from microgrid_gateway.gateway.clock import SystemClock
    from microgrid_gateway.gateway.logs import start_logging
    from microgrid_gateway.gateway.simulator.faults import load_faults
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
    mapped_port = next((urlsplit(each.endpoint).port for each in site.devices if each.preset), None)
    start_logging(clock, site.zone, as_json=log_json)

    async def main(stop: asyncio.Event) -> None:
        async with serve_plant(
            plant, clock, host, (mapped_port or _DEFAULT_PORT) if port is None else port
        ) as server:
            log.info(f"The virtual plant of {site.name} is at {server.url}, with {label}")
            if mapped_port is None:
                log.info(
                    "To run the gateway against it, add to the site file: "
                    f'[[devices]] with name = "plant", endpoint = "{server.url}" and preset = "simulator"'
                )
            await stop.wait()

    run_until_stopped(main)


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel=OPERATE)(simulate)

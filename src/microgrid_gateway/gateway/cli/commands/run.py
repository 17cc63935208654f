"""``run``: the gateway, against the devices of a site."""

import gc
from pathlib import Path
from typing import Annotated

import typer

from microgrid_gateway.gateway.cli.arguments import OPERATE, LogJson, SiteFile


def run(
    site_file: SiteFile,
    opcua_port: Annotated[
        int | None, typer.Option(min=0, max=65535, help="In place of the site file's.")
    ] = None,
    http_port: Annotated[
        int | None, typer.Option(min=0, max=65535, help="In place of the site file's.")
    ] = None,
    log_json: LogJson = False,
) -> None:
    """Run the gateway against the devices that the site file names."""
    import asyncio

    from microgrid_gateway.gateway.cli.running import log, log_decisions, run_until_stopped
    from microgrid_gateway.gateway.clock import SystemClock
    from microgrid_gateway.gateway.logs import start_logging
    from microgrid_gateway.gateway.security.accounts import Accounts
    from microgrid_gateway.gateway.security.certificate_store import CertificateStore
    from microgrid_gateway.gateway.security.review import review
    from microgrid_gateway.gateway.service import run_gateway
    from microgrid_gateway.gateway.site_watch import SiteSource
    from microgrid_gateway.gateway.store.store import open_store
    from microgrid_gateway.information_model.site import Site
    from microgrid_gateway.information_model.site_file import load_site

    def load(path: Path) -> Site:
        site = load_site(path)
        for key, port in (("opcua", opcua_port), ("http", http_port)):
            if port is not None:
                site = site.model_copy(update={key: getattr(site, key).model_copy(update={"port": port})})
        return site

    site, clock = load(site_file), SystemClock()
    CertificateStore(site.opcua.certs_dir).identity(site_file)  # before anything is opened or made
    start_logging(clock, site.zone, as_json=log_json)

    async def main(stop: asyncio.Event) -> None:
        accounts = Accounts(site.storage.data_dir)
        async with (
            open_store(site.storage) as store,
            run_gateway(site, clock, store, accounts, source=SiteSource(site_file, load)) as gateway,
        ):
            _calm_garbage_collector()
            for weakness in review(site, site_file):
                log.warning(weakness)
            log_decisions(gateway.station)
            mode = gateway.station.commands.mode
            log.info(f"{site.name} is running in {mode} mode: {gateway.opcua_url} and {gateway.http_url}/")
            await stop.wait()

    run_until_stopped(main)


def _calm_garbage_collector() -> None:
    """A full collection holds up a setpoint for tens of milliseconds."""
    gc.collect()
    gc.freeze()  # what start-up made is there to stay
    gc.set_threshold(10_000)  # more objects than a device's message makes, so that messages start none


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel=OPERATE)(run)

"""``demo``: the gateway and the virtual plant together."""

from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

from microgrid_gateway.errors import InputError
from microgrid_gateway.gateway.cli.arguments import OPERATE, FaultScript, LogJson
from microgrid_gateway.gateway.cli.series_input import SeriesOption

_SYNTHETIC_DAYS = 91


def demo(
    site_file: Annotated[
        Path | None, typer.Option("--site", metavar="FILE", help="A site file. Its devices are left alone.")
    ] = None,
    series_files: SeriesOption = None,
    speed: Annotated[float, typer.Option(min=0.1, help="Simulated seconds in a real one.")] = 120,
    day: Annotated[
        datetime | None,
        typer.Option(
            "--from",
            formats=["%Y-%m-%d"],
            metavar="YYYY-MM-DD",
            help="The local day to start on, unless --data-dir has an earlier run.",
        ),
    ] = None,
    opcua_port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes a free port.")] = 4840,
    http_port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes a free port.")] = 8480,
    data_dir: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Keep the store here, and go on from it next time.")
    ] = None,
    faults: FaultScript = None,
    log_json: LogJson = False,
) -> None:
    """Run the gateway against a virtual plant, on a fast clock. Needs no files."""
    import asyncio
    import tempfile
    import time
    from contextlib import suppress

    from microgrid_gateway.gateway.cli.running import log, log_decisions, plant_label, run_until_stopped
    from microgrid_gateway.gateway.cli.series_input import load_series
    from microgrid_gateway.gateway.demo import CAMPUS, HISTORY, OPERATOR, demo_site, first_day, run_demo
    from microgrid_gateway.gateway.logs import quieten_protocol_library, start_logging
    from microgrid_gateway.gateway.security import accounts
    from microgrid_gateway.gateway.simulator.faults import load_faults
    from microgrid_gateway.gateway.simulator.synthetic import synthetic_series
    from microgrid_gateway.gateway.store import schema
    from microgrid_gateway.information_model.site_file import load_site
    from microgrid_gateway.optimizer.steps import midnight

    site = load_site(site_file or CAMPUS)
    if day and not 1971 <= day.year <= 2999:
        raise InputError(f"--from {day.date()} is too far away. Choose a day from 1971 to 2999")
    if data_dir and (data_dir / accounts.FILE_NAME).exists() and not (data_dir / schema.FILE_NAME).exists():
        raise InputError(f"{data_dir} holds a real site's accounts. Choose another --data-dir")
    if series_files:
        series = load_series(series_files, site)
        start = first_day(site, series, day.date() if day else None)
    else:
        start = (day or datetime.now(site.zone)).date()
        series = synthetic_series(site, start - HISTORY, _SYNTHETIC_DAYS)
    label = plant_label(series_files)
    script = load_faults(faults, site) if faults else []
    quieten_protocol_library()

    async def main(stop: asyncio.Event) -> None:
        with tempfile.TemporaryDirectory(prefix="microgrid-demo-") as scratch:
            local = demo_site(site, speed, data_dir or Path(scratch), opcua_port, http_port)
            async with run_demo(local, series, midnight(start, site.zone), label, script) as running:
                gateway, clock, cycle_s = running.gateway, running.clock, local.control.cycle_s
                start_logging(clock, site.zone, as_json=log_json, to_stdout=True)
                say = log.info if log_json else lambda line: print(line, flush=True)
                for line in (
                    f"{site.name}: {label}, {site.strategy} strategy, speed {speed:g}. Ctrl-C stops.",
                    f"  HMI       {gateway.http_url}/",
                    f"  Metrics   {gateway.http_url}/metrics",
                    f"  OPC UA    {gateway.opcua_url} (anyone may read)",
                    f"  Operator  user: {OPERATOR}  password: {running.password}",
                ):
                    say(line)
                log_decisions(gateway.station)
                due_s = time.monotonic()
                while not stop.is_set():
                    await clock.advance(cycle_s)
                    # A machine that cannot keep up runs slower; it does not race afterwards.
                    due_s = max(due_s + cycle_s / speed, time.monotonic() - 1)
                    with suppress(TimeoutError):
                        await asyncio.wait_for(stop.wait(), max(due_s - time.monotonic(), 0.001))

    run_until_stopped(main)


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel=OPERATE)(demo)

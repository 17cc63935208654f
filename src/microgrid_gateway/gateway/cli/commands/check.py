"""``check``: validates a site file, and on request its connections."""

from typing import Annotated

import typer

from microgrid_gateway.errors import InputError
from microgrid_gateway.gateway.cli.arguments import SET_UP, SiteFile


def check(
    site_file: SiteFile,
    connect: Annotated[
        bool, typer.Option("--connect", help="Read each mapped point. Nothing is written.")
    ] = False,
) -> None:
    """Validate a site file, and with --connect read each mapped point."""
    import asyncio

    from microgrid_gateway.gateway.field.driver import DeviceError
    from microgrid_gateway.gateway.field.drivers import driver_for
    from microgrid_gateway.gateway.field.survey import survey
    from microgrid_gateway.gateway.logs import quieten_protocol_library
    from microgrid_gateway.gateway.security.review import review
    from microgrid_gateway.information_model.points import references as refs
    from microgrid_gateway.information_model.points.table import mapped_devices, point_table, required_inputs
    from microgrid_gateway.information_model.site_file import load_site
    from microgrid_gateway.optimizer.strategies import strategy_for

    site = load_site(site_file)
    table = point_table(site)
    try:
        strategy_for(site)
        devices = mapped_devices(site, table)
        for device in devices:
            driver_for(site, device)
    except InputError as error:
        raise InputError(f"{site_file}: {error}") from None

    print(
        f"{site_file} is valid: {site.name}, {site.timezone}, {site.strategy} strategy, {len(table)} points."
    )
    for kind, assets in (
        ("Batteries", site.batteries),
        ("PV", site.pv),
        ("Loads", site.loads),
        ("Devices", devices),
    ):
        print(f"  {kind}: {', '.join(each.name for each in assets) or 'none'}")
    mapped = {ref for device in devices for ref in device.points}
    if pushed := [ref for ref in required_inputs(site) if ref not in mapped]:
        print(f"No device supplies these, so a SCADA must write them: {', '.join(pushed)}")
    for each in site.batteries:
        setpoint, watchdogs = refs.SETPOINT.format(each.name), {refs.REVERT.format(each.name), refs.HEARTBEAT}
        takers = [device for device in devices if setpoint in device.points]
        if not takers:
            print(f"No device takes {setpoint}, so a SCADA must forward it.")
        elif all(watchdogs.isdisjoint(device.points) for device in takers):
            print(
                f"Warning: {each.name} cannot tell if the gateway dies. Map {' or '.join(sorted(watchdogs))}."
            )
    if "on_fault" not in site.control.model_fields_set:
        print(
            "Any doubtful input stops every battery. To lose only what depends on it, "
            'write on_fault = "carry_on" in [control], which is recommended.'
        )
    for weakness in review(site, site_file):
        print(weakness)

    failures = []
    quieten_protocol_library()
    for device in devices if connect else ():
        try:
            findings = asyncio.run(survey(site, device, table))
        except DeviceError as error:
            why = str(error).replace(" SITE", f" {site_file}")  # in a command that mends it
            failures.append(f"device {device.name} at {device.endpoint} is unreachable: {why}")
            continue
        print(f"\n{device.name} at {device.endpoint}")
        width = max(len(finding.ref) for finding in findings)
        for finding in findings:
            print(f"  {'ok ' if finding.ok else 'BAD'}  {finding.ref:{width}}  {finding.text}")
        if bad := sum(not finding.ok for finding in findings):
            failures.append(f"{bad} of the points of device {device.name} cannot be used")
    if connect and site.batteries:
        print(
            "\nReading cannot find a wrong sign. Before the gateway takes control, run: "
            f"microgrid-gateway commission {site_file}"
        )
    if failures:
        raise InputError(f"{site_file}: {'; '.join(failures)}")


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel=SET_UP)(check)

"""``commission``: tests each battery's signs, scales, delays and reversion with small setpoints."""

from typing import Annotated

import typer

from microgrid_gateway.gateway.cli.arguments import SET_UP, SiteFile


def commission(
    site_file: SiteFile,
    batteries: Annotated[
        list[str] | None,
        typer.Option("--battery", metavar="NAME", help="Test only this battery. It can be repeated."),
    ] = None,
    power_kw: Annotated[
        float | None,
        typer.Option(
            "--kw", help="The size of the test. Default: 10 % of the rating, or up to 30 % on a noisy site."
        ),
    ] = None,
    yes: Annotated[bool, typer.Option("--yes", help="Consent to every test without being asked.")] = False,
) -> None:
    """With your consent, run each battery a little each way, to find wrong signs, scales and delays."""
    import asyncio

    from microgrid_gateway.errors import InputError
    from microgrid_gateway.gateway.cli.running import run_until_stopped
    from microgrid_gateway.gateway.cli.terminal import confirm, say
    from microgrid_gateway.gateway.clock import SystemClock
    from microgrid_gateway.gateway.commissioning import procedure
    from microgrid_gateway.gateway.commissioning.recorder import Pace
    from microgrid_gateway.gateway.logs import quieten_protocol_library
    from microgrid_gateway.information_model.site_file import load_site

    site, clock = load_site(site_file), SystemClock()
    quieten_protocol_library()

    async def consents(question: str) -> bool:
        return yes or await confirm(question)

    async def main(stop: asyncio.Event) -> bool:
        pace, person = Pace.of(clock, stop), procedure.Person(say, consents)
        return await procedure.commission(site, pace, person, names=batteries or (), wanted_kw=power_kw)

    try:
        passed = run_until_stopped(main, must_finish=True)
    except InputError as error:
        raise InputError(f"{site_file}: {error}") from None
    if not passed:
        raise typer.Exit(1)


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel=SET_UP)(commission)

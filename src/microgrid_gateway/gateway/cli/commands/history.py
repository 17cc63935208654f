"""`history import` and `history remove`: a meter's history in the store."""

import asyncio
from collections.abc import Awaitable, Callable
from datetime import UTC, datetime, timedelta
from typing import TYPE_CHECKING, Annotated

import typer

from microgrid_gateway.errors import InputError
from microgrid_gateway.gateway.cli.arguments import SET_UP, SiteFile
from microgrid_gateway.gateway.cli.series_input import SeriesFiles, note

if TYPE_CHECKING:
    from microgrid_gateway.gateway.store.store import Store
    from microgrid_gateway.information_model.site import Site

_FAR = timedelta(days=36_500)  # the last day of the calendar has no end


def register(app: typer.Typer) -> None:
    group = typer.Typer(no_args_is_help=True, help="Give the gateway the site's past, from a meter's files.")
    group.command("import")(import_history)
    group.command("remove")(remove_history)
    app.add_typer(group, name="history", rich_help_panel=SET_UP)


def import_history(site_file: SiteFile, series_files: SeriesFiles) -> None:
    """Store a meter's history, so that forecasts start trained and the peaks already paid are known."""
    from microgrid_gateway.gateway.cli.history_report import taken_text
    from microgrid_gateway.gateway.imported_history import import_means
    from microgrid_gateway.gateway.series.merging import merge
    from microgrid_gateway.gateway.series.meter_history import history_means
    from microgrid_gateway.gateway.series.reader import read_series
    from microgrid_gateway.information_model.site_file import load_site

    site, now, files = load_site(site_file), datetime.now(UTC), ", ".join(map(str, series_files))
    parts = [
        (path, read_series(path, site.zone, site=site, with_utility=True, notify=note))
        for path in series_files
    ]
    means = history_means(site, merge(parts, site.zone, note), now, files, note)

    async def take(store: "Store") -> str:
        taken = await import_means(store, site, means, now)
        if (span := await store.read.span()) and (days := (now - span[1]).days) > 0:
            note(f"the store has nothing of the last {days:,} day{'s' * (days > 1)}, so no peak of that time")
        return taken_text(site, means, taken)

    asyncio.run(_change_store(site, now, take))


def remove_history(
    site_file: SiteFile,
    first: Annotated[
        datetime | None,
        typer.Option("--from", formats=["%Y-%m-%d"], metavar="YYYY-MM-DD", help="The first local day."),
    ] = None,
    last: Annotated[
        datetime | None,
        typer.Option(
            "--to", formats=["%Y-%m-%d"], metavar="YYYY-MM-DD", help="The last local day, included."
        ),
    ] = None,
) -> None:
    """Take imported history out again, with its peaks: all of it, or some days. What was measured stays."""
    from microgrid_gateway.gateway.imported_history import remove_imported
    from microgrid_gateway.gateway.series.options import counted
    from microgrid_gateway.gateway.store.schema import FILE_NAME
    from microgrid_gateway.information_model.site_file import load_site

    site, now = load_site(site_file), datetime.now(UTC)
    if first and last and last < first:
        raise InputError(f"--to {last.date()} is before --from {first.date()}. Swap them")
    if not (path := site.storage.data_dir / FILE_NAME).is_file():
        raise InputError(f"{path} does not exist, so there is nothing to remove")
    start = first and first.replace(tzinfo=site.zone)
    end = last and min(last.replace(tzinfo=site.zone), now.astimezone(site.zone) + _FAR) + timedelta(1)

    async def remove(store: "Store") -> str:
        return f"Removed {counted(await remove_imported(store, site, start, end, now), 'imported step')}."

    asyncio.run(_change_store(site, now, remove))


async def _change_store(site: "Site", now: datetime, change: Callable[["Store"], Awaitable[str]]) -> None:
    """Prints what the change says of itself, and then where the demand charges stand."""
    import sqlite3

    from microgrid_gateway.gateway.cli.history_report import account_text
    from microgrid_gateway.gateway.imported_history import stored_meter
    from microgrid_gateway.gateway.store.store import StoreInUseError, open_store

    folder = site.storage.data_dir
    try:
        async with open_store(site.storage) as store:
            try:
                print(await change(store))
            except sqlite3.Error as error:
                raise InputError(
                    f"{folder}: the store cannot be written: {error}. Nothing has changed. Mend that, and "
                    "run this again"
                ) from error
            for account in (await stored_meter(store, site, now)).accounts(now):
                print(f"\n{account_text(site, account, now)}")
    except StoreInUseError:
        raise InputError(
            f"{folder} is in use by a running gateway. Stop it, run this again, and then start it"
        ) from None

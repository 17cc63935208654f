"""`forecast`: hourly day-ahead forecasts over a series file, and their error."""

from datetime import date, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from microgrid_gateway.errors import InputError
from microgrid_gateway.gateway.cli.arguments import STUDY, FirstDay, LastDay, SiteFile
from microgrid_gateway.gateway.cli.series_input import SeriesFiles, load_series, note

if TYPE_CHECKING:
    from microgrid_gateway.information_model.site import Site
    from microgrid_gateway.optimizer.forecasting.day_ahead import Comparison
    from microgrid_gateway.optimizer.series import Series

_MOST_DAYS_PAST_THE_END = 7


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel=STUDY)(forecast)


def forecast(
    site_file: SiteFile,
    series_files: SeriesFiles,
    first: FirstDay,
    last: LastDay,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The series file to write.", show_default=False)],
) -> None:
    """Forecast load and PV by the hour, each day from the rows before its midnight."""
    import numpy as np

    from microgrid_gateway.information_model.site_file import load_site
    from microgrid_gateway.optimizer.forecasting.day_ahead import compare, day_ahead
    from microgrid_gateway.optimizer.series import LOAD, PV

    _check_out(out, [site_file, *series_files])
    site = load_site(site_file)
    measured = load_series(series_files, site)
    _check_days(site, measured, first.date(), last.date(), ", ".join(map(str, series_files)))
    hours = day_ahead(site, measured, first.date(), last.date())
    for column, power_kw in hours.columns.items():
        if empty := int(np.isnan(power_kw).sum()):
            note(f"{column} is left empty for the first {empty} hours: nothing was measured before their day")
    _write(hours, out, site)
    print(f"Wrote {len(hours):,} hours to {out}.")
    totals = {"Load": LOAD, "PV": PV} if site.pv else {"Load": LOAD}
    _show(
        {label: each for label, column in totals.items() if (each := compare(site, measured, hours, column))}
    )


def _check_out(out: Path, inputs: list[Path]) -> None:
    if out.is_dir() or not out.parent.is_dir():
        raise InputError(f"{out} cannot be written. Give --out a file in a folder that exists")
    if out.exists() and any(path.exists() and out.samefile(path) for path in inputs):
        raise InputError(f"{out} is also an input, and would be overwritten. Give --out another file")


def _check_days(site: "Site", measured: "Series", first: date, last: date, source: str) -> None:
    if last < first:
        raise InputError(f"--to {last} is before --from {first}. Swap them")
    first_measured = measured.start.astimezone(site.zone).date()
    last_measured = (measured.end - measured.step).astimezone(site.zone).date()
    earliest, latest = first_measured + timedelta(days=1), last_measured + timedelta(_MOST_DAYS_PAST_THE_END)
    if first < first_measured or not earliest <= last <= latest:
        raise InputError(
            f"{source} runs from {first_measured} to {last_measured} in {site.timezone}, and a forecast "
            f"needs recent rows before its day. Choose --from and --to between {earliest} and {latest}"
        )


def _write(hours: "Series", out: Path, site: "Site") -> None:
    from dataclasses import replace

    from microgrid_gateway.gateway.series.writer import write_series

    to_the_watt = replace(
        hours, columns={name: power_kw.round(3) for name, power_kw in hours.columns.items()}
    )
    try:
        with out.open("w", encoding="utf-8", newline="") as stream:
            write_series(to_the_watt, stream, site.zone)
    except OSError as error:
        raise InputError(f"{out} cannot be written: {error.strerror}. Give --out another file") from error


def _show(comparisons: "dict[str, Comparison]") -> None:
    if not comparisons:
        print("None of them has been measured, so their error is unknown.")
        return
    row = "{:<5}{:>7}{:>10}{:>11}{:>11}{:>18}".format
    print("\nHourly RMSE, kW")
    print(row("", "Hours", "Forecast", "Yesterday", "Last week", "Below the better"))
    for label, each in comparisons.items():
        errors = [
            "-" if kw is None else f"{kw:,.2f}"
            for kw in (each.learned_kw, each.yesterday_kw, each.last_week_kw)
        ]
        print(
            row(label, f"{each.hours:,}", *errors, "-" if each.gain is None else f"{100 * each.gain:z.1f} %")
        )

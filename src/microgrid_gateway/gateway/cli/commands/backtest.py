"""`backtest`: the controller in a closed loop over measured data."""

import json
import os
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from microgrid_gateway.errors import InputError
from microgrid_gateway.gateway.cli.arguments import STUDY, FirstDay, Json, LastDay, SiteFile
from microgrid_gateway.gateway.cli.series_input import SeriesFiles, load_series

if TYPE_CHECKING:
    from microgrid_gateway.optimizer.backtest.result import Backtest


class Strategy(StrEnum):
    TRACKING = "tracking"
    ECONOMIC = "economic"


class Forecast(StrEnum):
    LEARNED = "learned"
    YESTERDAY = "yesterday"
    PERFECT = "perfect"


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel=STUDY)(backtest)


def backtest(
    site_file: SiteFile,
    series_files: SeriesFiles,
    first: FirstDay,
    last: LastDay,
    strategy: Annotated[
        Strategy | None, typer.Option(case_sensitive=False, help="In place of the site file's strategy.")
    ] = None,
    forecast: Annotated[
        Forecast, typer.Option(case_sensitive=False, help="Where the controller's forecasts come from.")
    ] = Forecast.LEARNED,
    trace: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write a row for every 5 minutes to this CSV file.")
    ] = None,
    report: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Run both strategies, and compare them in this HTML file."),
    ] = None,
    as_json: Json = False,
) -> None:
    """Run the controller over measured days, and show what it saves. Earlier rows are its history."""
    from microgrid_gateway.gateway.cli.backtest_report import as_dict, as_text
    from microgrid_gateway.gateway.cli.progress import progress_bar
    from microgrid_gateway.information_model.site_file import load_site
    from microgrid_gateway.optimizer.backtest import result as backtests
    from microgrid_gateway.optimizer.backtest.loop import ForecastKind
    from microgrid_gateway.optimizer.comparison import compare

    site = load_site(site_file)
    if strategy:
        site = site.model_copy(update={"strategy": strategy.value})
    if trace:
        check_output(trace, "--trace", [site_file, *series_files])
    if report:
        check_output(report, "--report", [site_file, *series_files])
        if trace and trace.resolve() == report.resolve():
            raise InputError(f"{report}: --report and --trace name the same file. Give each its own")
    series = load_series(series_files, site)
    try:
        with progress_bar(
            "Both strategies" if report else f"{site.strategy.capitalize()} strategy"
        ) as progress:
            run = site, series, first.date(), last.date(), ForecastKind(forecast), progress
            comparison = compare(*run) if report else None
            result = comparison.own if comparison else backtests.backtest(*run)
    except InputError as error:
        raise InputError(f"{', '.join(map(str, series_files))}: {error}") from None
    if report and comparison:
        from microgrid_gateway.gateway.reports.backtest_page import backtest_page
        from microgrid_gateway.gateway.reports.page import write_page

        write_page(report, backtest_page(comparison))
    print(json.dumps(as_dict(result), indent=2) if as_json else as_text(result))
    if trace:
        _write_trace(result, trace)


def check_output(path: Path, option: str, inputs: list[Path]) -> None:
    """A run can take minutes, so a file that cannot be written is refused before it."""
    if path.is_dir():
        raise InputError(f"{path}: {option} names a folder. Give the name of a file")
    if not path.parent.is_dir():
        raise InputError(f"{path}: the folder {path.parent} does not exist. Create it, or change {option}")
    if not os.access(path if path.exists() else path.parent, os.W_OK):
        raise InputError(f"{path}: there is no permission to write it. Give {option} another file")
    if path.exists() and any(each.exists() and path.samefile(each) for each in inputs):
        raise InputError(f"{path}: {option} would overwrite this input. Give it another file")


def _write_trace(result: "Backtest", path: Path) -> None:
    from microgrid_gateway.gateway.series.writer import write_series

    try:
        with path.open("w", encoding="utf-8", newline="") as stream:
            write_series(result.trace.as_series(result.site), stream, result.site.zone)
    except OSError as error:
        raise InputError(f"{path}: cannot write the trace: {error.strerror}. Give another --trace") from None

"""`size`: the bill over a grid of PV and battery sizes."""

import json
import math
import re
from datetime import datetime
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from microgrid_gateway.errors import InputError
from microgrid_gateway.gateway.cli.arguments import STUDY, Json, SiteFile
from microgrid_gateway.gateway.cli.series_input import SeriesFiles, load_series, note

from .backtest import Strategy, check_output

if TYPE_CHECKING:
    from microgrid_gateway.optimizer.sizing import Size, Study

_MOST_SIZES = 25
_AROUND_OWN = "0 to twice the site's"


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel=STUDY)(size)


def size(
    site_file: SiteFile,
    series_files: SeriesFiles,
    first: Annotated[
        datetime | None,
        typer.Option(
            "--from",
            formats=["%Y-%m-%d"],
            metavar="YYYY-MM-DD",
            help="The first local day.",
            show_default="up to a year before the last",
        ),
    ] = None,
    last: Annotated[
        datetime | None,
        typer.Option(
            "--to",
            formats=["%Y-%m-%d"],
            metavar="YYYY-MM-DD",
            help="The last local day, included.",
            show_default="the end of the data",
        ),
    ] = None,
    pv_kw: Annotated[
        str | None, typer.Option(metavar="KW,KW,...", help="PV ratings to try.", show_default=_AROUND_OWN)
    ] = None,
    battery_kwh: Annotated[
        str | None,
        typer.Option(
            metavar="KWH,KWH,...", help="Capacities to try. Power grows with them.", show_default=_AROUND_OWN
        ),
    ] = None,
    pv_price: Annotated[
        float | None, typer.Option(metavar="PER_KW", help="Installed price of PV, for the payback.")
    ] = None,
    battery_price: Annotated[
        float | None, typer.Option(metavar="PER_KWH", help="Installed price of a battery, for the payback.")
    ] = None,
    strategy: Annotated[
        Strategy | None,
        typer.Option(
            case_sensitive=False,
            help="Backtest each size with this strategy, in place of perfect foresight. Far slower.",
        ),
    ] = None,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the heat maps to this HTML file.")
    ] = None,
    cluster: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler, in place of the local cores.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Show the bill for other sizes of PV and battery, and their payback."""
    from microgrid_gateway.gateway.cli.progress import progress_bar
    from microgrid_gateway.gateway.parallel.cluster import on_cluster
    from microgrid_gateway.gateway.parallel.cores import on_cores
    from microgrid_gateway.gateway.reports.page import write_page
    from microgrid_gateway.gateway.reports.sizing_page import sizing_page
    from microgrid_gateway.gateway.reports.sizing_summary import as_dict, as_text
    from microgrid_gateway.information_model.site_file import load_site
    from microgrid_gateway.optimizer.sizing import Quote, Size, Sizing, Study, axis, days_to_study

    wanted_kw, wanted_kwh = _sizes("--pv-kw", pv_kw), _sizes("--battery-kwh", battery_kwh)
    quote = Quote(_price("--pv-price", pv_price), _price("--battery-price", battery_price))
    site = load_site(site_file)
    if strategy:
        site = site.model_copy(update={"strategy": strategy.value})
    if report:
        check_output(report, "--report", [site_file, *series_files])
    series = load_series(series_files, site)
    try:
        days = days_to_study(site, series, first.date() if first else None, last.date() if last else None)
        study = Study(site, series, *days, closed_loop=bool(strategy))
        study.period()
    except InputError as error:
        raise InputError(f"{', '.join(map(str, series_files))}: {error}") from None
    own = _scalable(
        study, site_file, any(wanted_kw) or bool(pv_price), any(wanted_kwh) or bool(battery_price)
    )
    axes = axis(own.pv_kw, wanted_kw), axis(own.battery_kwh, wanted_kwh)
    for option, price, tried in zip(
        ("--pv-price", "--battery-price"), (pv_price, battery_price), axes, strict=True
    ):
        if price and not any(tried):
            raise InputError(f"{option} has nothing to price, because the only size is 0. List a larger one")

    # Sizes without a battery take no time, so they go last, where they keep no core waiting.
    sizes = sorted((Size(*pair) for pair in product(*axes)), key=lambda each: not each.battery_kwh)
    with progress_bar(f"{len(sizes)} sizes, {study.first} to {study.last}") as progress:
        if cluster is None:
            costs = on_cores(study.cost, sizes, progress)
        else:
            costs = on_cluster(cluster, study.cost, sizes, progress)
    sizing = Sizing(study, *axes, costs, quote)
    try:
        print(json.dumps(as_dict(sizing), indent=2) if as_json else as_text(sizing))
    finally:  # a pipe that closes early must not cost the page
        if report:
            write_page(report, sizing_page(sizing))


def _sizes(option: str, listed: str | None) -> list[float]:
    if listed is None:
        return []
    words = re.split(r"\s*[,;\s]\s*", listed.strip(", "))
    for word in words:
        # A leading zero is what is left of a thousands separator, as in 1,000.
        if not re.fullmatch(r"(0|[1-9][0-9]{0,6})(\.[0-9]{1,3})?", word):
            raise InputError(
                f"{option} {listed}: {word!r} is not a size. List plain numbers under ten million, "
                "with no unit or thousands separator, as in 62.5,250,1000"
            )
    if len(words) > _MOST_SIZES:
        raise InputError(f"{option} lists {len(words)} sizes. Give at most {_MOST_SIZES}")
    return [float(word) for word in words]


def _price(option: str, price: float | None) -> float | None:
    if price is not None and not 0 < price < math.inf:
        raise InputError(
            f"{option} {price:g}: a price must be above 0. Leave it out for what is there already"
        )
    return price


def _scalable(study: "Study", site_file: Path, pv_wanted: bool, battery_wanted: bool) -> "Size":
    """The site's own size, with zero for what cannot be scaled. That is an error only if it was asked for."""
    from microgrid_gateway.optimizer.series import PV, totals
    from microgrid_gateway.optimizer.sizing import Size, size_of

    site = study.site
    no_pv = no_battery = ""
    if not site.pv:
        no_pv = "there is no PV profile to scale. Add [[pv]] with rated_kw, and its pv_kw to the series"
    elif not (totals(site, study.period().power).columns[PV] > 0).any():
        no_pv = (
            f"there is no PV profile to scale, because the series has no PV output from {study.first} "
            f"to {study.last}. Choose other days, or give a measured or modelled pv_kw"
        )
    if not site.batteries:
        no_battery = "there is no battery to scale. Add [[batteries]] of the kind in mind, in any size"
    if (no_pv and (pv_wanted or no_battery)) or (no_battery and battery_wanted):
        raise InputError(f"{site_file}: {'. And '.join(filter(None, (no_pv, no_battery)))}")
    if lack := no_pv or no_battery:
        note(f"{site_file}: only the {'battery' if no_pv else 'PV'} is varied: {lack}")
    own = size_of(site)
    return Size(0.0 if no_pv else own.pv_kw, own.battery_kwh)

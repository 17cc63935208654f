"""The share of the perfect-foresight saving that each strategy gets on measured data.

    python benchmarks/savings.py [goals] [tracking] [quarters] [wholesale] [bangkok] [tariffs]

It needs MICROGRID_REFERENCE_DATA. A quarter of the economic strategy takes two to three minutes,
and `tariffs` about 30 minutes on two cores.
The exit status is 1 if a goal is missed.
"""

import os
import sys
import tomllib
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from datetime import date
from pathlib import Path

from microgrid_gateway.gateway.series.reader import read_series
from microgrid_gateway.information_model.site import Site
from microgrid_gateway.information_model.urdb.conversion import import_tariff
from microgrid_gateway.optimizer.backtest.period import Period
from microgrid_gateway.optimizer.backtest.result import backtest_over
from microgrid_gateway.optimizer.series import PRICE, by_asset

SITES = Path(__file__).parents[1] / "tests" / "sites"
MEASURED = {"library_tou": "ucsd_library", "library_demand": "ucsd_library", "solar_demand": "aew_b"}
SPRING = date(2019, 4, 1), date(2019, 6, 30)
OTHER_QUARTERS = [
    (date(2019, 1, 1), date(2019, 3, 31)),
    (date(2019, 7, 1), date(2019, 9, 30)),
    (date(2019, 10, 1), date(2019, 12, 31)),
]


def site_named(name, **changes):
    keys = tomllib.loads((SITES / f"{name}.toml").read_text(encoding="utf-8"))
    return Site.model_validate(keys | {"strategy": "economic"} | changes)


def read(site, file):
    path = Path(os.environ["MICROGRID_REFERENCE_DATA"]) / f"{file}.csv"
    return read_series(path, site.zone, site=site, notify=lambda _: None)


def measured(name, **changes):
    site = site_named(name, **changes)
    return site, by_asset(site, read(site, f"sites/{MEASURED[name]}"))


def report(label, site, series, days, with_earlier_peaks=True):
    period = Period.of(site, series, *days)
    result = backtest_over(site, series, period if with_earlier_peaks else period.without_earlier_peaks())
    bills = result.bill_without_battery, result.bill, result.bill_perfect_foresight
    peaks = "; ".join(
        "/".join(f"{peak.peak_kw:.1f}" for peak in month)
        for month in zip(*(bill.peaks for bill in bills), strict=True)
    )
    print(
        f"{label}, {site.strategy}, {days[0]} to {days[1]}: share {result.share_of_perfect_saving:.3f}. "
        f"No battery/strategy/perfect: bills {'/'.join(f'{bill.total:,.2f}' for bill in bills)}, "
        f"peaks {peaks} kW. Refill {result.refill_cost:.2f}, failed solves {len(result.faults)}",
        flush=True,
    )
    return result.share_of_perfect_saving


def goals():
    time_of_use, *demand = (report(name, *measured(name), SPRING) for name in MEASURED)
    return time_of_use >= 0.95 and sum(demand) / 2 >= 0.65 and min(demand) >= 0.5


def tracking():
    for name in MEASURED:
        report(name, *measured(name, strategy="tracking"), SPRING)


def quarters():
    for name in reversed(MEASURED):
        for days in OTHER_QUARTERS:
            report(name, *measured(name), days)


def year_under(record, with_earlier_peaks=True):
    imported = import_tariff(Path(os.environ["MICROGRID_REFERENCE_DATA"], "tariffs", f"{record}.json"))
    site, series = measured("library_demand", tariff=tomllib.loads(imported.toml)["tariff"])
    label = record if with_earlier_peaks else f"{record} without earlier peaks"
    return report(label, site, series, (date(2019, 1, 1), date(2019, 12, 31)), with_earlier_peaks)


def tariffs():
    """The library under three real US tariffs. Its peaks of 2018, without a battery, count for a ratchet."""
    with ProcessPoolExecutor() as pool:
        afresh = pool.submit(year_under, "delmarva_lgs", with_earlier_peaks=False)
        *shares, ratchet = pool.map(year_under, ["pge_b19", "aps_e32l", "delmarva_lgs"])
    shares.append(min(ratchet, afresh.result()))
    return sum(shares) / len(shares) >= 0.65 and min(shares) >= 0.5


def wholesale():
    """A scenario: the solar site's 2019 at Germany's day-ahead prices of 2024, weekday on weekday."""
    site, series = measured("solar_demand", tariff={"currency": "EUR"})
    prices = read(site, "prices/de_lu_2024_hourly")
    prices = replace(prices, start=prices.start - (date(2024, 4, 1) - date(2019, 4, 1)))
    columns = prices.resampled(series.start, series.end, series.step).columns
    report("wholesale", site, replace(series, columns={**series.columns, PRICE: columns[PRICE]}), SPRING)


def bangkok():
    """True 5-minute data with gaps, and no history at the start. The tariff and the battery are made up."""
    periods = [
        {"name": "day", "price_per_kwh": 4.18, "hours": ["09:00-22:00"]},
        {"name": "night", "price_per_kwh": 2.6, "hours": ["22:00-09:00"]},
    ]
    ratings = {"capacity_kwh": 30, "max_charge_kw": 15, "max_discharge_kw": 15}
    site = site_named(
        "solar_demand",
        timezone="Asia/Bangkok",
        tariff={
            "currency": "THB",
            "export_price_per_kwh": 0,
            "demand_charge_per_kw": 133,
            "periods": periods,
        },
        batteries=[{"name": "ESS1", "charge_efficiency": 0.95, "discharge_efficiency": 0.95} | ratings],
        pv=[{"name": "PV1", "rated_kw": 8}],
    )
    series = by_asset(site, read(site, "sites/chula_gewertz_5min"))
    report("bangkok", site, series, (date(2024, 1, 1), date(2024, 2, 29)))


if __name__ == "__main__":
    runs = {run.__name__: run for run in (goals, tracking, quarters, wholesale, bangkok, tariffs)}
    if not set(sys.argv[1:]) <= set(runs) or "MICROGRID_REFERENCE_DATA" not in os.environ:
        sys.exit(__doc__)
    sys.exit(False in [runs[name]() for name in sys.argv[1:] or runs])

"""Times whole backtests against the paper's stack, and measures their memory.

    python benchmarks/backtest_speed.py [speed] [memory]

It needs MICROGRID_REFERENCE_DATA. Times are CPU times, a solver's own process included. The two sides take
turns day by day, so they meet the same machine. The exit status is 1 if a goal is missed.
"""

import os
import resource
import sys
from datetime import date
from time import process_time

import numpy as np
import scheduler_baseline as baseline
from savings import measured

from microgrid_gateway.optimizer.backtest.loop import ForecastKind
from microgrid_gateway.optimizer.backtest.period import Period
from microgrid_gateway.optimizer.backtest.result import backtest
from microgrid_gateway.optimizer.series import PRICE

APRIL = date(2019, 4, 1), date(2019, 4, 30)
TWO_YEARS = date(2018, 1, 1), date(2019, 12, 31)


def cpu_s():
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return process_time() + children.ru_utime + children.ru_stime


def paper_day_s(site, net_load_kw, prices, hour):
    """A day takes one plan, and 11 corrections in each of 24 hours. One hour is timed for them all."""
    began_s = cpu_s()
    hourly_kw = net_load_kw.reshape(24, 12).mean(axis=1)
    plan = baseline.day_ahead(site, hourly_kw, prices[::12])
    planned_s = cpu_s()
    planned_kw = float(hourly_kw[hour] - plan.battery_kw[0][hour])
    soc_pct = [plan.soc_pct[0][hour - 1]]
    for step in range(1, 12):
        window_kw = net_load_kw[12 * hour + step : 12 * hour + 12]
        baseline.hour_ahead(site, window_kw, soc_pct, planned_kw, planned_kw, planned_kw)
    return planned_s - began_s + 24 * (cpu_s() - planned_s)


def race(name, strategy, forecast):
    site, series = measured(name, strategy=strategy)
    period = Period.of(site, series, *APRIL)
    net_load_kw, prices = (
        np.reshape(a, (-1, 288)) for a in (period.net_load_kw(site), period.prices.columns[PRICE])
    )
    paper_s, theirs_s = [], []

    def after_each_day(*_):
        began_s, day = cpu_s(), len(paper_s)
        paper_s.append(paper_day_s(site, net_load_kw[day], prices[day], day % 24))
        theirs_s.append(cpu_s() - began_s)

    began_s = cpu_s()
    backtest(site, series, *APRIL, forecast, after_each_day)
    ours_s = cpu_s() - began_s - sum(theirs_s)
    ratio = sum(paper_s) / ours_s
    print(f"{name}, {strategy}, {forecast}: {ours_s:.1f} s against {sum(paper_s):.0f} s, ratio {ratio:.1f}")
    return ratio


def speed():
    tracking = race("library_tou", "tracking", ForecastKind.YESTERDAY)
    economic = race("library_demand", "economic", ForecastKind.LEARNED)
    print(f"With two years of rows read: {peak_mb():.0f} MB at most")
    return tracking >= 15 and economic >= 1


def peak_mb():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def memory():
    """With the strategy and the forecast that keep the most. It takes a quarter of an hour."""
    backtest(*measured("library_demand"), *TWO_YEARS)
    print(f"Two years: {peak_mb():.0f} MB at most")
    return peak_mb() < 1000


if __name__ == "__main__":
    runs = {run.__name__: run for run in (speed, memory)}
    if not set(sys.argv[1:]) <= set(runs) or "MICROGRID_REFERENCE_DATA" not in os.environ:
        sys.exit(__doc__)
    met = [runs[name]() for name in sys.argv[1:] or runs]
    sys.exit(not all(met))

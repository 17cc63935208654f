"""The learned forecaster on measured sites: its error, the coverage of its scenarios, and its cost.

    python benchmarks/forecasts.py [quarters] [young] [minutes] [scenarios] [cost] [memory]

Without a name it runs them all. MICROGRID_REFERENCE_DATA must name the folder of measured sites.
"""

import os
import sys
import time
import tracemalloc
from datetime import date, timedelta
from functools import cache
from pathlib import Path

import numpy as np

from microgrid_gateway.gateway.series.reader import read_series
from microgrid_gateway.information_model.site_file import load_site
from microgrid_gateway.optimizer.forecasting.day_ahead import compare, day_ahead
from microgrid_gateway.optimizer.forecasting.learned import LearnedForecaster
from microgrid_gateway.optimizer.forecasting.yesterday import YesterdayForecaster
from microgrid_gateway.optimizer.series import LOAD, PV, by_asset, totals
from microgrid_gateway.optimizer.steps import STEP, midnight

SITES = {
    "library": ("library_demand.toml", "ucsd_library.csv", "America/Los_Angeles"),
    "solar": ("solar_demand.toml", "aew_b.csv", "Europe/Zurich"),
    "bangkok": ("solar_demand.toml", "chula_gewertz_5min.csv", "Asia/Bangkok"),
}
SPRING = date(2019, 4, 1), date(2019, 6, 30)
BANGKOK_DAYS = date(2024, 1, 8), date(2024, 2, 27)


@cache
def measured(name):
    site_file, series_file, zone = SITES[name]
    site = load_site(Path(__file__).parents[1] / "tests/sites" / site_file).model_copy(
        update={"timezone": zone}
    )
    path = Path(os.environ["MICROGRID_REFERENCE_DATA"]) / "sites" / series_file
    series = by_asset(site, read_series(path, site.zone, notify=lambda _: None))
    return site, series.resampled(series.start, series.end, STEP)


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def table(title, *headers):
    print(f"\n{title}\n")
    row(*headers)
    row(*["---"] * len(headers))


def rmse(errors):
    return np.sqrt(np.nanmean(np.square(errors), axis=0))


def quarters():
    table("Hourly day-ahead RMSE in kW, and how far below the better naive one", "Site", "2019", "Load", "PV")
    for name in ("library", "solar"):
        site, series = measured(name)
        hours = day_ahead(site, series, date(2019, 1, 1), date(2019, 12, 31))
        edges = [
            midnight(date(2019 + month // 12, month % 12 + 1, 1), site.zone) for month in range(0, 13, 3)
        ]
        for quarter in range(4):
            part = hours.resampled(edges[quarter], edges[quarter + 1], hours.step)
            scores = [compare(site, series, part, column) for column in (LOAD, PV)]
            row(
                name,
                f"Q{quarter + 1}",
                *(f"{each.learned_kw:.2f} ({100 * each.gain:.1f} %)" for each in scores),
            )


def young():
    """Each site is started afresh on several days, as a single start is mostly luck."""
    spans = [(2, 7), (8, 14), (15, 28), (29, 42)]
    headers = (f"Days {first}-{last}" for first, last in spans)
    table("A site's first weeks: RMSE below the better naive one, mean (worst)", "Site", "Starts", *headers)
    for name, apart_days in (("library", 94), ("solar", 45), ("bangkok", 4)):
        site, series = measured(name)
        gains = []
        for skipped in range(0, len(series) // 288 - 42, apart_days):
            born = series.start.astimezone(site.zone).date() + timedelta(days=skipped)
            life = series.resampled(start := midnight(born, site.zone), start + timedelta(days=43), STEP)
            hours = day_ahead(site, life, born, born + timedelta(days=41))
            parts = [hours.rows(24 * (first - 1), 24 * (last - first + 1)) for first, last in spans]
            gains.append(
                [[compare(site, life, part, column).gain for part in parts] for column in (LOAD, PV)]
            )
        for column, by_span in zip((LOAD, PV), 100 * np.transpose(gains, (1, 2, 0)), strict=True):
            row(
                f"{name}, {column}",
                len(gains),
                *(f"{each.mean():.0f} ({each.min():.0f})" for each in by_span),
            )


def replay(forecaster, name, days, count, every=1, scenarios=False, training_s=None):
    """Each row of the days with its forecast, made as the controller makes it."""
    site, series = measured(name)
    first, end = (
        (midnight(day, site.zone) - series.start) // STEP for day in (days[0], days[1] + timedelta(1))
    )
    observed = 0
    for step in range(first, end, every):
        now = series.start + step * STEP
        forecaster.observe(series.rows(observed, step - observed))
        observed = step
        if train := forecaster.training(now):
            began = time.process_time()
            train()
            if training_s is not None:
                training_s.append(time.process_time() - began)
        latest_kw = {column.removesuffix("_kw"): kw[step - 1] for column, kw in series.columns.items()}
        yield step, forecaster.forecast(now, count, latest_kw, scenarios=scenarios)


def minutes():
    leads = np.array([5, 10, 15, 30, 60, 120])
    table("Bangkok: RMSE below that of persistence", "Minutes ahead", *leads)
    site, series = measured("bangkok")
    made = {
        step: totals(site, each.power)
        for step, each in replay(LearnedForecaster(site), "bangkok", BANGKOK_DAYS, 24)
    }
    steps = np.array(list(made))[:, None]
    for column, actual_kw in totals(site, series).columns.items():
        coming_kw = actual_kw[steps + leads // 5 - 1]
        persistence_kw = actual_kw[steps - 1] - coming_kw
        learned_kw = np.array([each.columns[column][leads // 5 - 1] for each in made.values()]) - coming_kw
        learned_kw[np.isnan(persistence_kw)] = np.nan
        row(column, *(f"{100 * gain:.1f} %" for gain in 1 - rmse(learned_kw) / rmse(persistence_kw)))


def scenarios():
    leads = {"5 min": 0, "1 h": 11, "6 h": 71, "24 h": 287, "48 h": 575}
    title = "Net load inside the 3rd to 30th of 32 scenarios (ideal 82 %) / above them all (ideal 3 %)"
    table(title, "Site", *leads, "Peak of 24 h")
    by_time = []
    for name, days in (("library", SPRING), ("solar", SPRING), ("bangkok", BANGKOK_DAYS)):
        site, series = measured(name)
        actual = totals(site, series).columns
        ranks, hours = [], []
        for step, made in replay(LearnedForecaster(site), name, days, 576, every=7, scenarios=True):
            expected = totals(site, made.power).columns
            net_kw = np.vstack(
                (
                    (actual[LOAD] - actual[PV])[step : step + 576],
                    expected[LOAD] - expected[PV] + made.net_errors_kw,
                )
            )
            peak_kw = net_kw[:, :288].reshape(33, -1, 3).mean(2).max(1)
            cases_kw = np.column_stack((net_kw[:, list(leads.values())], peak_kw))
            ranks.append(np.where(np.isnan(cases_kw[0]), np.nan, (cases_kw[1:] < cases_kw[0]).sum(0)))
            hours.append((made.power.start + 71 * STEP).astimezone(site.zone).hour)
        ranks, hours = np.array(ranks), np.array(hours)
        row(name, *map(coverage, ranks.T))
        by_time.append([name, *(coverage(ranks[hours // 6 == part, 2]) for part in range(4))])
    table("The same six hours ahead, by the time of day", "Site", "00-06", "06-12", "12-18", "18-24")
    for cells in by_time:
        row(*cells)


def coverage(ranks):
    ranks = ranks[~np.isnan(ranks)]
    return f"{100 * np.mean((ranks >= 3) & (ranks <= 29)):.0f} / {100 * np.mean(ranks == 32):.0f}"


def cost():
    table(
        "CPU time over two weeks of the library", "Call", "One training, s", "Step, ms", "Against yesterday"
    )
    site, _ = measured("library")
    for count, with_scenarios in ((24, False), (576, True)):
        training_s, spent_s = [], np.zeros(2)
        runs = [
            replay(forecaster, "library", SPRING, count, 1, with_scenarios, training_s)
            for forecaster in (LearnedForecaster(site), YesterdayForecaster(site))
        ]
        for _ in range(14):
            for index, run in enumerate(runs):
                began = time.process_time()
                for _ in range(288):
                    next(run)
                spent_s[index] += time.process_time() - began
        steps_s = spent_s[0] - sum(training_s)
        call = f"{count} steps" + " with scenarios" * with_scenarios
        row(
            call,
            f"{training_s[-1]:.1f}",
            f"{1000 * steps_s / (14 * 288):.2f}",
            f"{steps_s / spent_s[1]:.1f} x",
        )


def memory():
    table("Memory for one load and one array, MB", "Days of history", "Kept", "While training")
    site, series = measured("library")
    for days in (35, 729):
        tracemalloc.start()
        forecaster, past = LearnedForecaster(site), series.rows(0, days * 288)
        forecaster.observe(past)
        forecaster.training(past.end)()
        forecaster.forecast(past.end, 576, {}, scenarios=True)
        row(days, *(f"{size / 1e6:.0f}" for size in tracemalloc.get_traced_memory()))
        tracemalloc.stop()


if __name__ == "__main__":
    parts = {part.__name__: part for part in (quarters, young, minutes, scenarios, cost, memory)}
    if "MICROGRID_REFERENCE_DATA" not in os.environ or not set(sys.argv[1:]) <= set(parts):
        sys.exit(__doc__)
    for name in sys.argv[1:] or parts:
        parts[name]()

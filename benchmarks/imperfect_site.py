"""How much of its saving the real control cycle keeps on an imperfect plant.

    python benchmarks/imperfect_site.py [--months 7 8 9] [--gain-pct 3] [--days 7] [--true-history]

Three measured sites each run for a week of each month at a 5 s cycle, on an exact plant and on an imperfect
one. Bills are worked out from the plant's true power. The four weeks before are history, as each plant's own
meters would have recorded it. It needs MICROGRID_REFERENCE_DATA, and takes about 15 minutes a month on two
cores. The exit status is 1 if a goal is missed over all the weeks together.
"""

import argparse
import asyncio
import logging
import os
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from datetime import date, timedelta
from pathlib import Path

import numpy as np

from microgrid_gateway.gateway.in_process import controlling, running_plant
from microgrid_gateway.gateway.series.reader import read_series
from microgrid_gateway.gateway.simulator.faults import Fault
from microgrid_gateway.information_model.points import references as refs
from microgrid_gateway.information_model.site import UTILITY, Site
from microgrid_gateway.optimizer.billing import bill_of
from microgrid_gateway.optimizer.prices import Prices
from microgrid_gateway.optimizer.series import Series, by_asset
from microgrid_gateway.optimizer.steps import STEP, STEP_S, midnight

LEAST_KEPT, LEAST_IN_CONTROL = 0.95, 0.999
CYCLE_S = 5
# The panel's three sites with PV: the zone, the contract, the battery's power and the array's rating.
SITES = {
    "au_campus_pv": ("Australia/Melbourne", 310, 26, 40),
    "us_east_campus_office_pv": ("America/Los_Angeles", 570, 47, 158),
    "us_social_science_pv": ("America/Los_Angeles", 640, 53, 116),
}
PERIODS = [
    {"name": "off-peak", "price_per_kwh": 0.0487, "hours": ["23:00-09:00"]},
    {"name": "mid-peak", "price_per_kwh": 0.0687, "hours": ["09:00-10:00", "12:00-13:00", "17:00-23:00"]},
    {"name": "on-peak", "price_per_kwh": 0.0948, "hours": ["10:00-12:00", "13:00-17:00"]},
]


@dataclass
class Week:
    first: date
    saving: float
    peak_kw: float
    peak_without_kw: float
    in_control: float
    soc_pct: tuple[float, float]
    alarms: set[str]

    def __str__(self):
        return (
            f"from {self.first}: saving {self.saving:.2f}, peak {self.peak_kw:.2f} of "
            f"{self.peak_without_kw:.2f} kW, in control {self.in_control:.3%}, charge {self.soc_pct[0]:.1f} "
            f"to {self.soc_pct[1]:.1f} %, alarms: {sorted(self.alarms) or 'none'}"
        )


def site_named(name, folder, *, derived):
    zone, contracted_kw, battery_kw, pv_kw = SITES[name]
    ratings = {"capacity_kwh": 2 * battery_kw, "max_charge_kw": battery_kw, "max_discharge_kw": battery_kw}
    return Site.model_validate(
        {
            "name": name,
            "timezone": zone,
            "strategy": "economic",
            "utility": {"contracted_kw": contracted_kw},
            "tariff": {"export_price_per_kwh": 0.02, "demand_charge_per_kw": 8, "periods": PERIODS},
            "batteries": [
                {"name": "ESS1", "charge_efficiency": 0.95, "discharge_efficiency": 0.95} | ratings
            ],
            "pv": [{"name": "PV1", "rated_kw": pv_kw}],
            "loads": [{"name": "Building", "derived": derived}],
            "control": {"cycle_s": CYCLE_S, "on_fault": "carry_on"},
            "storage": {"data_dir": folder, "sample_s": 300},
        }
    )


def imperfections(gain_pct):
    """The battery's meter errs the other way from the rest, which is the worse case for the net load."""
    for name, sign in ((UTILITY, 1), ("ESS1", -1), ("PV1", 1)):
        yield Fault(kind="gain", target=refs.POWER.format(name), factor=1 + sign * gain_pct / 100)
        yield Fault(kind="delay", target=refs.POWER.format(name), delay_s=5)
    yield Fault(kind="slow", target="ESS1", delay_s=10)
    yield Fault(kind="steps", target=refs.SOC.format("ESS1"), step=1)
    yield Fault(kind="asleep", target="PV1")


def first_whole_week(site, series, month, days):
    """The first days without a gap inside one month, from the start of the file's so-manieth month on."""
    began = series.start.astimezone(site.zone)
    year, number = divmod(12 * began.year + began.month - 1 + month - 1, 12)
    first = date(year, number + 1, 1)
    while True:
        last = first + timedelta(days)
        rows = series.resampled(midnight(first, site.zone), midnight(last, site.zone), STEP)
        if rows.end > series.end:
            sys.exit(f"{site.name} has no whole week from its month {month} on")
        if (last - timedelta(1)).month == first.month and not np.isnan(list(rows.columns.values())).any():
            return first, rows
        first += timedelta(1)


async def run_week(name, is_exact, month, gain_pct, days, true_history, folder):
    site = site_named(name, folder, derived=not is_exact)
    path = Path(os.environ["MICROGRID_REFERENCE_DATA"], "panel", f"{name}.csv")
    series = by_asset(site, read_series(path, site.zone, site=site, notify=lambda _: None))
    first, rows = first_whole_week(site, series, month, days)
    faults = [] if is_exact else list(imperfections(gain_pct))
    # The utility's and the array's meters have one gain, so a derived load has it too.
    gain = 1 if is_exact or true_history else 1 + gain_pct / 100
    history = replace(series, columns={name: gain * kw for name, kw in series.columns.items()})
    cycles, alarms = [], set()
    async with (
        running_plant(site, series, rows.start, faults, history=history) as (served, clock, store),
        controlling(site, served, store) as station,
    ):
        station.alarms.listen(lambda alarm: alarms.add(alarm.cause.message))
        plant = served.plant
        await clock.advance(CYCLE_S)
        for _ in range(len(rows) * STEP_S // CYCLE_S):
            valid = station.cycle.decision.valid
            await clock.advance(CYCLE_S)
            cycles.append(
                (plant.power_kw[UTILITY], plant.power_kw["ESS1"], plant.physics.soc_pct["ESS1"], valid)
            )
    utility_kw, battery_kw, soc_pct, valid = np.array(cycles).T
    prices = Prices(site).over(rows.start, len(rows))
    (actual, peak_kw), (without, peak_without_kw) = (
        bill(site, kw, prices) for kw in (utility_kw, utility_kw + battery_kw)
    )
    battery = site.batteries[0]
    used_kwh = (battery.initial_soc_pct - soc_pct[-1]) / 100 * battery.capacity_kwh
    refill = used_kwh / battery.charge_efficiency * PERIODS[0]["price_per_kwh"]
    charge = soc_pct.min(), soc_pct.max()
    return Week(first, without - actual - refill, peak_kw, peak_without_kw, valid.mean(), charge, alarms)


def bill(site, utility_kw, prices: Series):
    """Import and export are counted apart in every cycle, as a meter does. The peak pays a whole month."""
    imported, exported = (
        bill_of(site, part_kw.reshape(len(prices), -1).mean(axis=1), prices)
        for part_kw in (np.maximum(utility_kw, 0), np.minimum(utility_kw, 0))
    )
    return imported.total + exported.total, imported.peaks[0].peak_kw


def week_of(*arguments):
    logging.disable(logging.ERROR)
    with tempfile.TemporaryDirectory() as folder:
        return asyncio.run(run_week(*arguments, Path(folder)))


def main(months, *settings):
    with ProcessPoolExecutor() as pool:
        jobs = [
            (name, is_exact, pool.submit(week_of, name, is_exact, month, *settings))
            for month in months
            for name in SITES
            for is_exact in (True, False)
        ]
        exact, imperfect = {}, {}  # after a long gap, two months lead to the same week, which counts once
        for name, is_exact, job in jobs:
            week = job.result()
            (exact if is_exact else imperfect)[name, week.first] = week
            print(f"{name}, {'exact' if is_exact else 'imperfect'}, {week}", flush=True)
    kept = sum(week.saving for week in imperfect.values()) / sum(week.saving for week in exact.values())
    in_control = np.mean([week.in_control for week in imperfect.values()])
    print(
        f"In {len(exact)} weeks the imperfect plants keep {kept:.1%} of the saving (goal {LEAST_KEPT:.0%}),"
    )
    print(f"and are in control {in_control:.3%} of the time (goal {LEAST_IN_CONTROL:.1%}).")
    return kept >= LEAST_KEPT and in_control >= LEAST_IN_CONTROL


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument(
        "--months", type=int, nargs="+", default=[7, 8, 9], help="of each file, counted from its first"
    )
    parser.add_argument("--gain-pct", type=float, default=3, help="the utility meter's error")
    parser.add_argument("--days", type=int, default=7)
    parser.add_argument(
        "--true-history", action="store_true", help="as if the meters had been exact until then"
    )
    if "MICROGRID_REFERENCE_DATA" not in os.environ:
        sys.exit(__doc__)
    given = parser.parse_args()
    sys.exit(not main(given.months, given.gain_pct, given.days, given.true_history))

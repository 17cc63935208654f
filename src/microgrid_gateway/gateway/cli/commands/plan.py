"""`plan`: the day-ahead stage for one day of a series file."""

import json
from dataclasses import asdict
from datetime import date, datetime, timedelta
from enum import StrEnum
from math import floor, inf, log10, nan
from typing import TYPE_CHECKING, Annotated, Any

import typer

from microgrid_gateway.errors import InputError
from microgrid_gateway.gateway.cli.arguments import STUDY, Day, Json, SiteFile
from microgrid_gateway.gateway.cli.series_input import SeriesFiles, load_series

from .backtest import Strategy

if TYPE_CHECKING:
    from microgrid_gateway.information_model.site import Site
    from microgrid_gateway.optimizer.schedule import Schedule
    from microgrid_gateway.optimizer.series import Series
    from microgrid_gateway.optimizer.strategy import Demand, Horizon, Situation

# What the economic strategy takes its ordinary day from.
_RECENT = timedelta(days=29)


class Solver(StrEnum):
    HIGHS = "highs"
    CBC = "cbc"
    GLPK = "glpk"
    SCIP = "scip"
    CPLEX = "cplex"


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel=STUDY)(plan)


def plan(
    site_file: SiteFile,
    series_files: SeriesFiles,
    day: Day,
    solver: Annotated[
        Solver | None, typer.Option(case_sensitive=False, help="In place of the site file's solver.")
    ] = None,
    strategy: Annotated[
        Strategy,
        typer.Option(case_sensitive=False, help="Whose plan to show. Only economic minds demand charges."),
    ] = Strategy.TRACKING,
    paid_peak: Annotated[
        list[str] | None,
        typer.Option(
            metavar="[CHARGE=]KW",
            help="The billing period's peak so far. Name the demand charge if there are several, and repeat.",
        ),
    ] = None,
    as_json: Json = False,
) -> None:
    """Plan one day, taking that day's rows as the forecast."""
    from microgrid_gateway.gateway.reports.plan_peaks import planned_peaks
    from microgrid_gateway.information_model.site_file import load_site
    from microgrid_gateway.optimizer.schedule import SolveError
    from microgrid_gateway.optimizer.steps import midnight
    from microgrid_gateway.optimizer.strategies import strategy_for
    from microgrid_gateway.optimizer.tracking import Tracking

    site = load_site(site_file)
    if solver:
        scheduling = site.scheduling.model_copy(update={"solver": solver.value})
        site = site.model_copy(update={"scheduling": scheduling})
    planner = strategy_for(site.model_copy(update={"strategy": strategy.value}))
    start = midnight(day.date(), site.zone)
    demand = _demand(site, start, paid_peak or [])
    source = ", ".join(map(str, series_files))
    series = load_series(series_files, site)
    _check_day(site, series, day.date(), source)
    situation = _situation(site, series, start, planner.plan_horizon(start), demand)
    try:
        schedule = planner.plan(situation)
        without_battery = Tracking(site.model_copy(update={"batteries": ()})).plan(situation)
    except SolveError as error:
        raise InputError(f"{site_file}: no plan for {day:%Y-%m-%d}: {error}. Try another --solver") from error
    peaks = planned_peaks([each.account for each in demand.charges], schedule, without_battery)
    warnings = []
    if peaks and strategy is Strategy.TRACKING:
        warnings.append(
            "this plan ignores demand charges, which can cost more than it saves. "
            "For one that minds them, add --strategy economic."
        )
    if as_json:
        more = {"strategy": strategy.value, "demand_charges": list(map(asdict, peaks)), "warnings": warnings}
        print(json.dumps(_as_json(site, schedule, without_battery.energy_cost) | more, indent=2))
    else:
        _show(site, schedule, without_battery.energy_cost)
        for line in (
            *(each.sentence(site.tariff.currency) for each in peaks),
            *(f"Warning: {each}" for each in warnings),
        ):
            print(line)


def _demand(site: "Site", start: datetime, paid_peaks: list[str]) -> "Demand":
    """With the peaks in the site file, and those of --paid-peak."""
    from microgrid_gateway.optimizer.control.demand_meter import DemandMeter

    meter = DemandMeter(site)
    charges = {each.name: each for each in meter.charges}
    for given in paid_peaks:
        if not charges:
            raise InputError(f"--paid-peak {given}: the tariff has no demand charge. Leave it out")
        name, _, number = given.rpartition("=")
        charge = meter.charges[0] if not name and len(charges) == 1 else charges.get(name)
        if charge is None:
            raise InputError(
                f"--paid-peak {given}: write CHARGE=KW, where CHARGE is {' or '.join(map(repr, charges))}"
            )
        try:
            peak_kw = float(number)
        except ValueError:
            peak_kw = nan
        if not 0 <= peak_kw < inf:
            raise InputError(
                f"--paid-peak {given}: {number!r} is not a peak. Give a number of kW, such as 412"
            )
        meter.set_peak(start, peak_kw, charge)
    return meter.demand(start)


def _check_day(site: "Site", series: "Series", day: date, source: str) -> None:
    import numpy as np

    from microgrid_gateway.optimizer.series import PRICE, column_of
    from microgrid_gateway.optimizer.steps import STEP, midnight, next_midnight

    first, last = series.start.astimezone(site.zone), series.end.astimezone(site.zone)
    if not first.date() <= day <= last.date() or series.end <= midnight(day, site.zone):
        raise InputError(
            f"{source} has no rows for {day}: it runs from {first:%Y-%m-%d %H:%M} to "
            f"{last:%Y-%m-%d %H:%M} in {site.timezone}. Choose a --day between them"
        )
    start = midnight(day, site.zone)
    rows = series.resampled(start, next_midnight(start, site.zone), STEP)
    prices = _prices(site, rows)

    needed = {column_of(asset.name): f"the power of {asset.name}" for asset in (*site.loads, *site.pv)}
    needed[PRICE] = f"{PRICE}, which the site's tariff does not give,"
    for column, what in needed.items():
        gaps = np.flatnonzero(np.isnan((prices if column == PRICE else rows).columns[column]))
        if len(gaps):
            since = (start + int(gaps[0]) * STEP).astimezone(site.zone)
            raise InputError(
                f"{source}: {what} is missing for {5 * len(gaps)} minutes of {day}, first at {since:%H:%M}. "
                "Fill in those rows, or choose another --day"
            )


def _prices(site: "Site", rows: "Series") -> "Series":
    from microgrid_gateway.optimizer.prices import Prices

    known = Prices(site)
    known.deliver(rows)
    return known.over(rows.start, len(rows))


def _situation(
    site: "Site", series: "Series", start: datetime, horizon: "Horizon", demand: "Demand"
) -> "Situation":
    """Where a plan looks beyond the series' end, the last day repeats."""
    from microgrid_gateway.optimizer.forecasting.forecast import Forecast
    from microgrid_gateway.optimizer.forecasting.perfect import PerfectForecaster
    from microgrid_gateway.optimizer.series import Series
    from microgrid_gateway.optimizer.steps import STEP
    from microgrid_gateway.optimizer.strategy import BatteryState, Situation

    rows = series.resampled(start, start + horizon.count * STEP, STEP)
    forecast, recent = Forecast(rows), None
    if horizon.scenarios:
        forecast = PerfectForecaster(series).forecast(start, horizon.count, {}, scenarios=True)
        past = series.resampled(start - _RECENT, start, STEP)
        recent = Series(past.start, STEP, {**past.columns, **_prices(site, past).columns})
    batteries = {
        battery.name: BatteryState(battery.initial_soc_pct, battery.max_charge_kw, battery.max_discharge_kw)
        for battery in site.batteries
    }
    return Situation(
        start, batteries, forecast, _prices(site, rows), previous_utility_kw=0, demand=demand, recent=recent
    )


def _as_json(site: "Site", schedule: "Schedule", cost_without_battery: float) -> dict[str, Any]:
    def at(step: int, by_name: Any) -> dict[str, float]:
        return {name: round(float(values[step]), 6) for name, values in by_name.items()}

    return {
        "energy_cost": float(f"{schedule.energy_cost:.10g}"),
        "energy_cost_without_battery": float(f"{cost_without_battery:.10g}"),
        "currency": site.tariff.currency,
        "outcome": schedule.outcome.value,
        "notes": [{"text": note.text, "missed": note.missed} for note in schedule.notes],
        "steps": [
            {
                "start": start.astimezone(site.zone).isoformat(),
                "price_per_kwh": float(schedule.price_per_kwh[step]),
                "export_price_per_kwh": float(schedule.export_price_per_kwh[step]),
                "net_load_kw": round(float(schedule.net_load_kw[step]), 6),
                "utility_kw": round(float(schedule.utility_kw[step]), 6),
                "battery_kw": at(step, schedule.battery_kw),
                "soc_pct": at(step, schedule.soc_pct),
                "pv_limit_kw": at(step, schedule.pv_limit_kw),
            }
            for step, start in enumerate(schedule.steps.starts)
        ],
    }


def _show(site: "Site", schedule: "Schedule", cost_without_battery: float) -> None:
    currency = site.tariff.currency
    starts = [start.astimezone(site.zone) for start in schedule.steps.starts]
    clock = "%H:%M" if starts[0].utcoffset() == starts[-1].utcoffset() else "%H:%M %Z"
    powers = {("Net load", "kW"): schedule.net_load_kw, ("Utility", "kW"): schedule.utility_kw}
    for name in schedule.battery_kw:
        powers |= {(name, "kW"): schedule.battery_kw[name], (name, "% at end"): schedule.soc_pct[name]}
    powers |= {(name, "limit kW"): limit_kw for name, limit_kw in schedule.pv_limit_kw.items()}
    prices = {("Price", f"{currency}/kWh"): schedule.price_per_kwh}
    if (schedule.export_price_per_kwh != schedule.price_per_kwh).any():
        prices["Export", f"{currency}/kWh"] = schedule.export_price_per_kwh

    columns = [["Start", "", *(f"{start:{clock}}" for start in starts)]]
    places = _places(max(abs(values).max() for values in prices.values()), digits=3, least=4)
    columns += [[*header, *(f"{value:z.{places}f}" for value in values)] for header, values in prices.items()]
    columns += [[*header, *(f"{value:z.1f}" for value in values)] for header, values in powers.items()]
    widths = [max(map(len, column)) for column in columns]
    print(f"{site.name}, {starts[0]:%A %Y-%m-%d} ({site.timezone})")
    print("Positive power is import at the utility, and discharge at a battery.\n")
    for row in zip(*columns, strict=True):
        print("  ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True)))
    print(f"\n{_costs(site, schedule, cost_without_battery)}")
    for note in schedule.notes:
        print(f"{'Missed' if note.missed else 'Note'}: {note.text}")


def _costs(site: "Site", schedule: "Schedule", cost_without_battery: float) -> str:
    money = f"z,.{_places(max(abs(schedule.energy_cost), abs(cost_without_battery)), digits=3, least=2)}f"
    text = f"Energy cost {schedule.energy_cost:{money}} {site.tariff.currency}"
    if not site.batteries:
        return f"{text}."
    saving = cost_without_battery - schedule.energy_cost
    text += f", against {cost_without_battery:{money}} without a battery: "
    text += f"{'a saving' if round(saving, 9) >= 0 else 'an extra cost'} of {abs(saving):{money}}."
    wear = sum(
        each.wear_cost_per_kwh * schedule.battery_kw[each.name].clip(min=0).dot(schedule.steps.hours)
        for each in site.batteries
    )
    return f"{text} Battery wear costs another {wear:{money}}." if wear else text


def _places(largest: float, digits: int, least: int) -> int:
    """The decimal places that show so many digits of the largest amount, however large the unit of money."""
    return max(digits - 1 - floor(log10(largest)), least) if largest > 1e-9 else least

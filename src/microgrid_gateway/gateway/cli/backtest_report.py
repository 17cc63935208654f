"""A backtest's result as JSON and as text."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from datetime import datetime
from typing import Any

from microgrid_gateway.gateway.reports.bill_parts import charge_peaks, parts, peak_text
from microgrid_gateway.optimizer.backtest.result import Backtest
from microgrid_gateway.optimizer.billing import Bill

_MOST_LISTED = 3
_LEADS = {"5_min": "5 min", "60_min": "1 hour", "120_min": "2 hours", "day_ahead": "Day-ahead"}


def as_dict(result: Backtest) -> dict[str, Any]:
    site = result.site

    def plain(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: plain(each) for key, each in value.items()}
        if isinstance(value, list | tuple):
            return [plain(each) for each in value]
        if isinstance(value, datetime):
            return value.astimezone(site.zone).isoformat()
        return round(value, 6) + 0.0 if isinstance(value, float) else value

    bills = {
        "bill": result.bill,
        "bill_without_battery": result.bill_without_battery,
        "bill_perfect_foresight": result.bill_perfect_foresight,
    }
    fields = {
        "strategy": site.strategy,
        "forecast": result.forecast.value,
        "from": result.first.isoformat(),
        "to": result.last.isoformat(),
        "currency": site.tariff.currency,
        **{name: bill.total for name, bill in bills.items()},
        "refill_cost": result.refill_cost,
        "saving": result.saving,
        "share_of_perfect_saving": result.share_of_perfect_saving,
        "parts": {name: _parts(bill) for name, bill in bills.items()},
        "batteries": [asdict(each) for each in result.batteries],
        "deviation": asdict(result.deviation) if result.deviation else None,
        "forecast_errors": [asdict(score) for score in result.forecast_errors],
        "gaps": [asdict(gap) for gap in result.gaps],
        "standby_hours": result.standby_hours,
        "solves": result.solves,
        "failed_solves": len(result.faults),
    }
    return {key: plain(value) for key, value in fields.items()}


def _parts(bill: Bill) -> dict[str, Any]:
    periods = [
        vars(each)
        | {"period": each.period.name, "demand": list(map(asdict, each.demand)), "total": each.total}
        for each in bill.periods
    ]
    return asdict(replace(bill, periods=())) | {"periods": periods}


def as_text(result: Backtest) -> str:
    site = result.site
    heading = (
        f"{site.name}, {result.first} to {result.last} ({site.timezone}): "
        f"the {site.strategy} strategy, with the forecast '{result.forecast}'"
    )
    parts = [[heading], _bills(result), _verdict(result), _operation(result), _forecast_errors(result)]
    return "\n\n".join("\n".join(lines) for lines in parts if lines)


def _bills(result: Backtest) -> list[str]:
    bills = result.bill_without_battery, result.bill, result.bill_perfect_foresight
    rows = [
        [result.site.tariff.currency, "No battery", result.site.strategy.capitalize(), "Perfect foresight"]
    ]
    amounts = [*parts(result.site, bills), ("Bill", [bill.total for bill in bills])]
    rows += [[part, *(f"{amount:z,.2f}" for amount in row)] for part, row in amounts]
    rows.append([""] * 4)
    rows += [
        [f"Peak of {peaks[0].month}, kW", *(f"{peak.peak_kw:,.1f}" for peak in peaks)]
        for peaks in zip(*(bill.peaks for bill in bills), strict=True)
    ]
    for name, periods in charge_peaks(result.site, bills).items():
        rows += [[""] * 4, [f"Peaks for {name}, kW", "", "", ""]]
        rows += [[f"  {period}", *map(peak_text, lines)] for period, lines in periods.items()]
    return _table(rows)


def _verdict(result: Backtest) -> list[str]:
    currency, share = result.site.tariff.currency, result.share_of_perfect_saving
    saved = f"{'Saved' if result.saving > -0.005 else 'Lost'} {abs(result.saving):,.2f} {currency}"
    if share is None:
        lines = [f"{saved}. Even perfect foresight saves nothing here."]
    else:
        lines = [
            f"{saved}: {100 * share:z.1f} % of the {result.perfect_saving:,.2f} that perfect foresight saves."
        ]
    if result.refill_cost >= 0.005:
        lines.append(
            f"That counts {result.refill_cost:,.2f} {currency} for stored energy that was not put back."
        )
    if any(each.end_kwh > 1.01 * each.start_kwh for each in result.batteries):
        lines.append("Stored energy that was gained earns nothing, which matters in a short run.")
    return lines


def _operation(result: Backtest) -> list[str]:
    zone = result.site.zone
    lines = [
        f"{each.name} ran {each.cycles:,.1f} full cycles between {each.lowest_soc_pct:.0f} and "
        f"{each.highest_soc_pct:.0f} %. It began with {each.start_kwh:,.1f} kWh "
        f"and ended with {each.end_kwh:,.1f}."
        for each in result.batteries
    ]
    if away := result.deviation:
        lines.append(
            f"The utility's power was {away.mean_kw:,.1f} kW from the day-ahead plan on average, "
            f"{away.largest_kw:,.1f} kW at most, and {away.energy_kwh:,.0f} kWh in all."
        )
    if result.gaps:
        hours = sum((gap.end - gap.start).total_seconds() for gap in result.gaps) / 3600
        lines.append(
            f"Gaps in the data, left out of all three bills: {len(result.gaps)}, {hours:,.1f} hours in all."
        )
        lines += _listed(
            [
                f"{g.start.astimezone(zone):%Y-%m-%d %H:%M} to {g.end.astimezone(zone):%Y-%m-%d %H:%M}"
                for g in result.gaps
            ]
        )
    else:
        lines.append("The data has no gaps.")
    if result.standby_hours:
        lines.append(f"The controller stood by for {result.standby_hours:,.1f} hours.")
    if result.faults:
        lines.append(f"Solves that failed: {len(result.faults):,} of {result.solves:,}.")
        lines += _listed([f"{at.astimezone(zone):%Y-%m-%d %H:%M}: {why}" for at, why in result.faults])
    return lines


def _forecast_errors(result: Backtest) -> list[str]:
    rmse = {
        (str(score.quantity), str(score.lead)): f"{score.rmse_kw:,.2f}" for score in result.forecast_errors
    }
    rows = [
        [label, *(rmse.get((quantity, lead), "") for lead in _LEADS)]
        for quantity, label in (("load", "Load"), ("pv", "PV"))
        if any(scored == quantity for scored, _ in rmse)
    ]
    return _table([["Forecast RMSE, kW", *_LEADS.values()], *rows]) if rows else []


def _listed(items: Sequence[str]) -> list[str]:
    more = [f"and {len(items) - _MOST_LISTED:,} more"] if len(items) > _MOST_LISTED else []
    return [f"  {item}" for item in (*items[:_MOST_LISTED], *more)]


def _table(rows: Sequence[Sequence[str]]) -> list[str]:
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    return ["   ".join([row[0].ljust(first), *map(str.rjust, row[1:], widths)]).rstrip() for row in rows]

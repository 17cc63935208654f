"""The Analysis page's report, on the days of a month or the months of a year, and the same as CSV."""

from calendar import monthrange
from datetime import date

from microgrid_gateway.gateway.spreadsheet import csv_text
from microgrid_gateway.gateway.station import Station

from .ledger import Ledger
from .present import simulation
from .tally import Bills, Tally
from .wire import Json

_CSV_DIGITS = 4


async def days_report(station: Station, ledger: Ledger, first: date) -> Json:
    month = await ledger.month(first)
    tallies = {day.isoformat(): tally for day, tally in month.days.items()} if month else {}
    slots = [first.replace(day=n + 1).isoformat() for n in range(monthrange(first.year, first.month)[1])]
    return await _report(station, ledger, f"{first:%Y-%m}", slots, tallies, month.whole if month else Tally())


async def months_report(station: Station, ledger: Ledger, year: int) -> Json:
    months = {f"{year}-{n:02}": await ledger.month(date(year, n, 1)) for n in range(1, 13)}
    tallies = {name: month.whole for name, month in months.items() if month}
    return await _report(station, ledger, str(year), list(months), tallies, sum(tallies.values(), Tally()))


def report_csv(station: Station, report: Json) -> str:
    """Oldest first. Each row names its site, so that the exports of a fleet can be joined."""
    site, names = station.site, list(_figures(Tally()))
    rows = [
        [
            *(
                site.name,
                row["period"],
                bool(simulation(station)),
                site.tariff.currency,
                report["contracted_kw"],
            ),
            *(None if row[name] is None else round(row[name], _CSV_DIGITS) for name in names),
        ]
        for row in report["rows"]
    ]
    return csv_text([["site", "period", "simulated", "currency", "contracted_kw", *names], *rows])


def shown_bills(bills: Bills | None) -> Json:
    if bills is None or not bills.steps:
        return dict.fromkeys(("bill", "bill_without_battery", "saving"))
    actual, without = bills.actual, bills.without_battery
    return {"bill": actual, "bill_without_battery": without, "saving": without - actual}


async def _report(
    station: Station, ledger: Ledger, period: str, slots: list[str], tallies: dict[str, Tally], total: Tally
) -> Json:
    today, since = station.clock.now().astimezone(station.site.zone).date(), await ledger.first_day()
    first, last = (12 * day.year + day.month - 1 for day in (since or today, today))
    return {
        "period": period,
        "slots": slots,
        "rows": [{"period": slot} | _figures(tally) for slot, tally in tallies.items()],
        "total": _figures(total),
        "since": since.isoformat() if since else None,
        "months": [f"{count // 12}-{count % 12 + 1:02}" for count in range(first, last + 1)],
        "contracted_kw": station.commands.site_in_force.utility.contracted_kw,
        "has_demand_charge": station.site.tariff.demand_charge_per_kw > 0,
    }


def _figures(tally: Tally) -> Json:
    return shown_bills(tally.bills) | {
        "peak_kw": tally.peak_kw,
        "deviation_kw": tally.deviation_kw.mean,
        "cycles": tally.cycles.total if tally.cycles.steps else None,
        "load_error_kw": tally.load_error_kw.mean,
        "pv_error_kw": tally.pv_error_kw.mean,
        "availability_pct": 100 * tally.valid_steps / tally.steps if tally.steps else None,
        "billed_pct": 100 * tally.bills.steps / tally.steps if tally.steps else None,
    }

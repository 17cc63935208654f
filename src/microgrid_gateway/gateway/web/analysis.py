"""The Analysis page's report on a billing period's days or a year's periods, and the same as CSV."""

from dataclasses import asdict
from datetime import date, timedelta

from microgrid_gateway.gateway.spreadsheet import csv_text
from microgrid_gateway.gateway.station import Station
from microgrid_gateway.optimizer.charges.calendar import billing_period

from .bills import Bills
from .ledger import Ledger
from .present import simulation
from .tally import Tally
from .wire import Json

_CSV_DIGITS = 4


async def days_report(station: Station, ledger: Ledger, month: date | None = None) -> Json:
    """Of the billing period that starts in a month, or else of the running one."""
    period = ledger.period_from(month) if month else ledger.running_period
    found = await ledger.tallies(period)
    tallies = {day.isoformat(): tally for day, tally in found.days.items()}
    slots = [(period.first_day + timedelta(n)).isoformat() for n in range(period.days)]
    whole = found.whole or Tally()
    report = await _report(station, ledger, period.name, slots, tallies, whole)
    return report | {"parts": [asdict(part) for part in whole.bills.parts]}


async def months_report(station: Station, ledger: Ledger, year: int) -> Json:
    """Of the billing periods that start in a year."""
    periods = [ledger.period_from(date(year, month, 1)) for month in range(1, 13)]
    tallies = {each.name: whole for each in periods if (whole := (await ledger.tallies(each)).whole)}
    slots = [each.name for each in periods]
    return await _report(station, ledger, str(year), slots, tallies, sum(tallies.values(), Tally()))


def report_csv(station: Station, report: Json) -> str:
    """Oldest first. Each row names its site, so that the exports of a fleet can be joined."""
    site, names = station.commands.site_in_force, list(_figures(Tally()))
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
    site, since, running = station.commands.site_in_force, await ledger.first_run(), ledger.running_period
    first, last = (
        12 * p.year + p.month - 1 for p in (billing_period(site, since) if since else running, running)
    )
    return {
        "period": period,
        "slots": slots,
        "rows": [{"period": slot} | _figures(tally) for slot, tally in tallies.items()],
        "total": _figures(total),
        "since": since.astimezone(site.zone).date().isoformat() if since else None,
        "months": [f"{count // 12}-{count % 12 + 1:02}" for count in range(first, last + 1)],
        "contracted_kw": site.utility.contracted_kw,
        "billing_day": site.tariff.billing_day,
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

"""Itemised bills as JSON and as text."""

import textwrap
from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import Any

from microgrid_gateway.information_model.site import Site
from microgrid_gateway.optimizer.billing import DemandLine, PeriodBill
from microgrid_gateway.optimizer.statement import Statement
from microgrid_gateway.optimizer.steps import STEP

_WIDTH = 100
# A part's name, its quantity, its amount, and a remark.
_Row = tuple[str, str, str, str]


def as_dict(site: Site, statements: Sequence[Statement]) -> dict[str, Any]:
    def local(at: datetime | None) -> str | None:
        return at.astimezone(site.zone).isoformat() if at else None

    def parts(statement: Statement, bill: PeriodBill) -> dict[str, Any]:
        return {
            "total": _rounded(bill.total),
            "energy": _rounded(bill.import_cost - bill.export_credit),
            "demand_charge": _rounded(bill.demand_charge),
            "fixed_charge": _rounded(bill.fixed_charge),
            "minimum_top_up": _rounded(bill.minimum_top_up),
            "import_kwh": _rounded(bill.import_kwh),
            "import_cost": _rounded(bill.import_cost),
            "export_kwh": _rounded(bill.export_kwh),
            "export_credit": _rounded(bill.export_credit),
            "time_of_use": [
                {"name": line.name, "import_kwh": _rounded(line.import_kwh), "amount": _rounded(line.amount)}
                for line in statement.energy
            ],
            "demand_charges": [
                {
                    "name": line.name,
                    "peak_kw": None if line.peak_kw is None else _rounded(line.peak_kw),
                    "peak_start": local(line.peak_start),
                    "billed_kw": _rounded(line.billed_kw),
                    "amount": _rounded(line.amount),
                }
                for line in bill.demand
            ],
        }

    periods = [
        {"start": local(each.start), "end": local(each.end)}
        | (parts(each, each.bill) if each.bill else {"total": None})
        | {"partial": each.is_partial, "gap_hours": _rounded(each.gap_hours), "notes": list(each.notes)}
        for each in statements
    ]
    return {"currency": site.tariff.currency, "total": _rounded(_total(statements)), "periods": periods}


def as_text(site: Site, statements: Sequence[Statement]) -> str:
    tables = [list(_rows(site, each, each.bill)) if each.bill else [] for each in statements]
    widths = [max(len(row[column]) for rows in tables for row in rows) for column in range(3)]
    currency = _printable(site.tariff.currency)
    blocks = [f"{_printable(site.name)} ({site.timezone}), as measured and with no battery, in {currency}"]
    for statement, rows in zip(statements, tables, strict=True):
        first, last = (at.astimezone(site.zone).date() for at in (statement.start, statement.end - STEP))
        lines = [f"{first} to {last}"]
        lines += [
            f"  {name:<{widths[0]}}   {quantity:>{widths[1]}}   {amount:>{widths[2]}}   {remark}".rstrip()
            for name, quantity, amount, remark in rows
        ]
        for note in statement.notes:
            lines += textwrap.wrap(
                note, _WIDTH, initial_indent="  Note: ", subsequent_indent=" " * 8, break_on_hyphens=False
            )
        blocks.append("\n".join(lines))
    if (count := sum(map(bool, tables))) > 1:
        blocks.append(f"Total of {count} bills: {_total(statements):z,.2f} {currency}")
    return "\n\n".join(blocks)


def _rows(site: Site, statement: Statement, bill: PeriodBill) -> Iterator[_Row]:
    def row(name: str, quantity: str, amount: float, remark: str = "") -> _Row:
        return _printable(name), quantity, f"{amount:z,.2f}", remark

    for line in statement.energy:
        yield row(f"Energy: {line.name}", f"{line.import_kwh:,.1f} kWh", line.amount)
    if not statement.energy:
        yield row("Energy", f"{bill.import_kwh:,.1f} kWh", bill.import_cost)
    if bill.export_kwh:
        yield row("Export", f"{bill.export_kwh:,.1f} kWh", -bill.export_credit)
    for each in bill.demand:
        yield row(f"Demand: {each.name}", f"{each.billed_kw:,.1f} kW ", each.amount, _peak(site, each))
    if bill.fixed_charge:
        yield row("Fixed charge", "", bill.fixed_charge)
    if bill.minimum_top_up:
        yield row("Top-up to the minimum", "", bill.minimum_top_up)
    yield row("Total", "", bill.total)


def _peak(site: Site, line: DemandLine) -> str:
    """The period's own peak, and what raised the billed demand above it."""
    terms = next(each for each in site.tariff.all_demand_charges if each.name == line.name)
    if line.peak_kw is None:
        text = "no peak measured"
    elif line.peak_start is None:
        text = f"peak {line.peak_kw:,.1f} kW from paid_peaks_kw"
    else:
        at = f"at {line.peak_start.astimezone(site.zone):%m-%d %H:%M}"
        text = f"peak {line.peak_kw:,.1f} kW {at}"
        if terms.mean_of_highest > 1:
            text = f"mean of the highest {line.peak_kw:,.1f} kW, the top one {at}"
    if line.billed_kw <= (line.peak_kw or 0):
        return text
    earlier = "the year's peak" if terms.per == "year" else "the ratchet"
    return f"{text}, raised by {'the floor' if line.billed_kw == terms.floor_kw else earlier}"


def _total(statements: Sequence[Statement]) -> float:
    return sum(each.bill.total for each in statements if each.bill)


def _rounded(value: float) -> float:
    return round(value, 6) + 0.0


def _printable(text: str) -> str:
    return "".join(each if each.isprintable() else " " for each in text)

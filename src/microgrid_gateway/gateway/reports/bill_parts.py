"""Bills of the same days side by side, as the text and the page both show them."""

from collections.abc import Sequence

from microgrid_gateway.information_model.site import Site
from microgrid_gateway.optimizer.billing import Bill, DemandLine


def parts(site: Site, bills: Sequence[Bill]) -> list[tuple[str, list[float]]]:
    """Each part that any of the bills has, with its amount in each."""

    def amounts(bill: Bill) -> dict[str, float]:
        lines, charges = (
            [line for each in bill.periods for line in each.demand],
            site.tariff.all_demand_charges,
        )
        return {
            "Imported energy": bill.import_cost,
            "Exported energy": -bill.export_credit,
            **{
                f"Demand charge: {each.name}" if site.tariff.demand_charges else "Demand charge": sum(
                    line.amount for line in lines if line.name == each.name
                )
                for each in charges
            },
            "Fixed charge": bill.fixed_charge,
            "Top-up to the minimum": bill.minimum_top_up,
            "Battery wear": bill.wear_cost,
        }

    columns = [amounts(bill) for bill in bills]
    rows = [(part, [column[part] for column in columns]) for part in columns[0]]
    return [(part, row) for part, row in rows if any(row)]


def charge_peaks(site: Site, bills: Sequence[Bill]) -> dict[str, dict[str, Sequence[DemandLine]]]:
    """By charge and billing period, each bill's line. Empty where the calendar months' peaks say it all."""
    peaks: dict[str, dict[str, Sequence[DemandLine]]] = {}
    if site.tariff.demand_charges or site.tariff.billing_day != 1:
        for periods in zip(*(bill.periods for bill in bills), strict=True):
            for lines in zip(*(each.demand for each in periods), strict=True):
                peaks.setdefault(lines[0].name, {})[periods[0].period.name] = lines
    return peaks


def peak_text(line: DemandLine) -> str:
    """The period's own peak, and the billed demand if that is another."""
    own, billed = "none" if line.peak_kw is None else f"{line.peak_kw:,.1f}", f"{line.billed_kw:,.1f}"
    return own if own == billed else f"{own} (billed {billed})"

"""What a sizing study shows: as JSON, as text, and as the grids and sentences that its page shares."""

import math
import textwrap
from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Any

from microgrid_gateway.optimizer.backtest.period import looks_back
from microgrid_gateway.optimizer.sizing import YEAR_DAYS, Size, Sizing

# A year with a month of gaps still holds every season.
_NEARLY_A_YEAR_DAYS = 330
_WIDTH = 100


@dataclass(frozen=True)
class Grid:
    """One figure for each size. Rows are PV ratings, and columns battery capacities."""

    name: str
    title: str
    unit: str
    values: list[list[float | None]]  # None where the figure means nothing
    labels: list[list[str]]
    remark: str


def amount(size: float) -> str:
    return f"{size:,.10g}"


def described(size: Size) -> str:
    pv = f"{amount(size.pv_kw)} kW of PV" if size.pv_kw else "no PV"
    return f"{pv} and " + (f"{amount(size.battery_kwh)} kWh of battery" if size.battery_kwh else "no battery")


def years(count: float) -> str:
    return "never" if math.isinf(count) else f"{count:,.{1 if count < 100 else 0}f}"


def days_of(sizing: Sizing) -> str:
    study = sizing.study
    return f"{study.first} to {study.last} ({study.site.timezone})"


def method(sizing: Sizing) -> str:
    if sizing.study.closed_loop:
        return f"Each battery is run by the {sizing.study.site.strategy} strategy on learned forecasts."
    return (
        "Each battery is run with perfect foresight, so its saving is an upper bound. "
        "For what the real controller gets, add --strategy economic."
    )


def verdict(sizing: Sizing) -> str:
    currency, costs = sizing.study.site.tariff.currency, sizing.costs
    if not sizing.quote:
        cheapest = min(sorted(costs), key=lambda size: round(costs[size].bill, 2))
        bare = f"{costs[Size(0, 0)].bill:z,.2f} {currency}"
        if not any(cheapest):
            return f"No size lowers the bill of {bare}."
        return (
            f"The bill falls from {bare} with no PV and no battery to {costs[cheapest].bill:z,.2f} "
            f"with {described(cheapest)}."
        )
    paybacks = {size: payback for size in sorted(costs) if (payback := sizing.payback(size))}
    # Of sizes that pay back equally soon, the largest saves most.
    best = min(paybacks, key=lambda size: (round(paybacks[size].years, 1), -paybacks[size].investment))
    payback = paybacks[best]
    if math.isinf(payback.years):
        return "No size ever pays back."
    bound = " at best" if best.battery_kwh and not sizing.study.closed_loop else ""
    return (
        f"The shortest payback is {years(payback.years)} years{bound}, with {described(best)}: "
        f"{payback.investment:,.0f} {currency} saves {payback.yearly_saving:,.0f} a year "
        f"against {described(payback.baseline)}."
    )


def warnings(sizing: Sizing) -> list[str]:
    utility, costs, found = sizing.study.site.utility, sizing.costs.values(), []
    if sizing.quote and sizing.measured_days < _NEARLY_A_YEAR_DAYS:
        found.append(
            f"The payback takes {_days(sizing)} as typical of a whole year. "
            "Sun, load and prices change with the seasons, so it may be far off."
        )
    if sizing.quote and sizing.unmeasured_charges:
        found.append(
            "The payback counts no saving on demand charges that never apply in these days: "
            f"{', '.join(sizing.unmeasured_charges)}. Choose days in their season."
        )
    if any(cost.over_contract for cost in costs):
        found.append(
            f"Sizes marked * import more than the contracted {amount(utility.contracted_kw)} kW. "
            "Their bills hold no penalty for that."
        )
    if any(cost.over_export_limit for cost in costs):
        fixed = any(not array.curtailable for array in sizing.study.site.pv)
        remedy = " Set curtailable = true for the arrays that can be limited." if fixed else ""
        found.append(
            f"Sizes marked ^ export more than the limit of {amount(utility.export_limit_kw or 0)} kW "
            f"at times, and their bills credit all of it.{remedy}"
        )
    return found


def grids(sizing: Sizing) -> list[Grid]:
    currency = sizing.study.site.tariff.currency

    def grid(
        name: str,
        title: str,
        unit: str,
        value: Callable[[Size], float | None],
        label: Callable[[float], str],
        remark: str,
    ) -> Grid:
        def marked(size: Size) -> str:
            cost, figure = sizing.costs[size], value(size)
            marks = "*" * cost.over_contract + "^" * cost.over_export_limit
            return "-" if figure is None else label(figure) + marks

        sizes = [[Size(kw, kwh) for kwh in sizing.battery_kwh] for kw in sizing.pv_kw]
        values = [[value(size) for size in row] for row in sizes]
        return Grid(name, title, unit, values, [[marked(size) for size in row] for row in sizes], remark)

    def saving(size: Size) -> float | None:
        return sizing.battery_saving(size) if size.battery_kwh else None

    def payback_years(size: Size) -> float | None:
        return payback.years if (payback := sizing.payback(size)) else None

    money = "{:z,.2f}".format
    made = [grid("bill", "Bill", currency, lambda size: sizing.costs[size].bill, money, _bill_terms(sizing))]
    if any(sizing.battery_kwh):
        against = "Over the same days, against the same PV with no battery."
        made.append(grid("saving", "What the battery saves", currency, saving, money, against))
    if sizing.quote:
        made.append(grid("payback", "Payback", "years", payback_years, years, _payback_terms(sizing)))
    return made


def _days(sizing: Sizing) -> str:
    count = round(sizing.measured_days, 1)
    return f"{amount(count)} measured day{'s' * (count != 1)}"


def _bill_terms(sizing: Sizing) -> str:
    terms = f"Over {_days(sizing)}, without the equipment's price."
    if sizing.study.site.tariff.all_demand_charges:
        terms += " A part of a month pays that month's whole demand charge."
    if sizing.gap_hours:
        terms += f" Gaps in the data, {sizing.gap_hours:,.1f} hours in all, are left out."
    return terms


def _payback_terms(sizing: Sizing) -> str:
    pv_price, battery_price = sizing.quote.pv_per_kw, sizing.quote.battery_per_kwh
    currency = sizing.study.site.tariff.currency
    prices = [
        f"{amount(price)} {currency} per {what}"
        for price, what in ((pv_price, "kW of PV"), (battery_price, "kWh of battery"))
        if price is not None
    ]
    if pv_price is None:
        baseline = "the same PV with no battery"
    else:
        baseline = "the same battery with no PV" if battery_price is None else "no PV and no battery"
    settled = " Peaks from before these days play no part in it." * looks_back(sizing.study.site)
    return (
        f"At {' and '.join(prices)}, against {baseline}. The saving is annualised from "
        f"{_days(sizing)} to {YEAR_DAYS}.{settled} Interest, upkeep and ageing are not counted."
    )


def as_text(sizing: Sizing) -> str:
    def wrapped(text: str) -> str:
        return textwrap.fill(text, _WIDTH, break_on_hyphens=False)

    parts = [f"{sizing.study.site.name}, {days_of(sizing)}\n{wrapped(method(sizing))}"]
    for grid in grids(sizing):
        rows = [["PV \\ battery", *(f"{amount(kwh)} kWh" for kwh in sizing.battery_kwh)]]
        rows += [[f"{amount(kw)} kW", *labels] for kw, labels in zip(sizing.pv_kw, grid.labels, strict=True)]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ["   ".join(map(str.rjust, row, widths)) for row in rows]
        parts.append("\n".join([f"{grid.title}, {grid.unit}", *lines, wrapped(grid.remark)]))
    parts += [wrapped(verdict(sizing)), *(wrapped(f"Warning: {each}") for each in warnings(sizing))]
    return "\n\n".join(parts)


def as_dict(sizing: Sizing) -> dict[str, Any]:
    study = sizing.study

    def entry(size: Size) -> dict[str, Any]:
        fields = size._asdict() | asdict(sizing.costs[size]) | {"battery_saving": sizing.battery_saving(size)}
        fields["payback"] = (payback := sizing.payback(size)) and _rounded(
            asdict(payback) | {"baseline": payback.baseline._asdict(), "years": payback.years}
        )
        return _rounded(fields)

    return _rounded(
        {
            "operation": study.site.strategy if study.closed_loop else "perfect_foresight",
            "from": study.first.isoformat(),
            "to": study.last.isoformat(),
            "measured_days": sizing.measured_days,
            "currency": study.site.tariff.currency,
            "pv_price_per_kw": sizing.quote.pv_per_kw,
            "battery_price_per_kwh": sizing.quote.battery_per_kwh,
            "sizes": [entry(size) for size in sorted(sizing.costs)],
            "warnings": warnings(sizing),
        }
    )


def _rounded(fields: dict[str, Any]) -> dict[str, Any]:
    """JSON has no infinity."""
    numbers = {key: value for key, value in fields.items() if isinstance(value, float)}
    return fields | {key: None if math.isinf(each) else round(each, 6) + 0.0 for key, each in numbers.items()}

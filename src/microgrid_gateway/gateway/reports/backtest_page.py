"""Both strategies' backtests as one page: the answer first, then the evidence."""

from collections.abc import Iterable
from datetime import datetime

from microgrid_gateway.optimizer.backtest.loop import ForecastKind
from microgrid_gateway.optimizer.backtest.result import Backtest
from microgrid_gateway.optimizer.billing import DemandLine
from microgrid_gateway.optimizer.comparison import Comparison

from .backtest_data import BARE, PERFECT, chart_data, courses, label
from .bill_parts import charge_peaks, parts, peak_text
from .markup import Html, chart, panel, remark, table, tag
from .page import page

_HALF_CENT = 0.005
_MOST_LISTED = 200
_LEADS = {"5_min": "5 minutes", "60_min": "1 hour", "120_min": "2 hours", "day_ahead": "day-ahead"}
_FORECASTS = {
    ForecastKind.LEARNED: "forecasts learned from the history",
    ForecastKind.YESTERDAY: "yesterday as the forecast",
    ForecastKind.PERFECT: "perfect forecasts, which no real site has",
}


def backtest_page(comparison: Comparison) -> str:
    site, own = comparison.site, comparison.own
    sections = [
        _answer(comparison),
        _bills(comparison),
        _peaks(comparison),
        *_charges(comparison),
        _savings(comparison),
        _steps(comparison),
        tag("div.pair", _operation(comparison), _forecast_errors(own)),
        _gaps(own),
    ]
    subtitle = f"{own.first} to {own.last}, with {_FORECASTS[own.forecast]}. Times are in {site.timezone}."
    return page(f"{site.name}: backtest", subtitle, sections, "backtest.js", chart_data(comparison))


def verdict(comparison: Comparison) -> str:
    best, other = sorted(comparison.backtests.values(), key=lambda run: -run.saving)
    currency = comparison.site.tariff.currency

    def outcome(run: Backtest) -> str:
        if abs(run.saving) < _HALF_CENT:
            return "saves nothing"
        return f"{'saves' if run.saving > 0 else 'loses'} {abs(run.saving):,.2f} {currency}"

    if not comparison.site.batteries:
        return "The site has no battery, so there is nothing to save."
    if best.saving < _HALF_CENT:
        return (
            f"Neither strategy beats having no battery: {best.site.strategy} {outcome(best)}, "
            f"and {other.site.strategy} {outcome(other)}."
        )
    share = best.share_of_perfect_saving
    reach = "" if share is None else f", {100 * share:.1f} % of what perfect foresight saves"
    return (
        f"The {best.site.strategy} strategy {outcome(best)} against no battery{reach}. "
        f"The {other.site.strategy} strategy {outcome(other)}."
    )


def _answer(comparison: Comparison) -> Html:
    own, currency = comparison.own, comparison.site.tariff.currency

    def tile(key: str, what: str, amount: float, below: str) -> Html:
        figure = tag("p.figure", _money(amount), " ", tag("small", currency))
        return tag(f"div.tile.{key}", tag("p.label", f"{label(key)}: {what}"), figure, tag("p.quiet", below))

    def share(run: Backtest) -> str:
        part = run.share_of_perfect_saving
        return "" if part is None else f"{100 * part:z.1f} % of perfect foresight"

    tiles = [
        tile(BARE, "bill", own.bill_without_battery.total, "The baseline"),
        *(tile(name, "saving", run.saving, share(run)) for name, run in comparison.backtests.items()),
        tile(PERFECT, "saving", own.perfect_saving, "The upper bound"),
    ]
    cautions = [
        f"With the {name} strategy, {len(run.faults):,} of {run.solves:,} solves failed. "
        f"The first, at {_clock(run, run.faults[0][0])}: {run.faults[0][1]}"
        for name, run in comparison.backtests.items()
        if run.faults
    ]
    return tag(
        "section.panel",
        tag("p.answer", verdict(comparison)),
        tag("div.tiles", *tiles),
        remark(
            "Each strategy ran the live controller over the measured data in 5-minute steps.",
            "Tracking holds the utility's power to a day-ahead plan; economic minimises the bill.",
            f"Gaps of {_gap_hours(own)} are left out of every bill." if own.gaps else "",
        ),
        *(tag("p.caution", each) for each in cautions),
    )


def _bills(comparison: Comparison) -> Html:
    ways, runs = courses(comparison), comparison.backtests.values()
    bills = [course.bill for course in ways.values()]
    rows: list[list[Html | str]] = [
        [name, *map(_money, amounts)] for name, amounts in parts(comparison.site, bills)
    ]
    rows.append([tag("b", each) for each in ("Bill", *(_money(bill.total) for bill in bills))])
    if any(run.refill_cost >= _HALF_CENT for run in runs):
        rows.append(["Stored energy not put back", "", *(_money(run.refill_cost) for run in runs), ""])
    savings = (*(run.saving for run in runs), comparison.own.perfect_saving)
    rows.append([tag("b", each) for each in ("Saving", "", *map(_money, savings))])
    return panel("The bill", comparison.site.tariff.currency, table(["", *map(label, ways)], rows))


def _peaks(comparison: Comparison) -> Html:
    ways, tariff = courses(comparison), comparison.site.tariff
    rows = [
        [month[0].month, *(_day_link(comparison.own, peak.start, f"{peak.peak_kw:,.1f}") for peak in month)]
        for month in zip(*(course.bill.peaks for course in ways.values()), strict=True)
    ]
    charge = "The tariff has no demand charge, so they cost nothing."
    if charge_peaks(comparison.site, [comparison.own.bill]):
        charge = "The peaks that each demand charge bills follow below."
    elif tariff.demand_charges:
        charge = "No demand charge is due in these days."
    elif tariff.demand_charge_per_kw:
        charge = (
            f"Each kW costs {tariff.demand_charge_per_kw:,g} {tariff.currency}, in a part of a month too."
        )
    return panel(
        "Monthly peaks",
        "kW",
        _keys(ways),
        tag("div.pair", chart("peaks", "Each month's peak"), table(["Month", *map(label, ways)], rows)),
        remark("The highest quarter-hour means of import.", charge, "Choose a figure to see its day."),
    )


def _charges(comparison: Comparison) -> list[Html]:
    ways = courses(comparison)

    def cell(line: DemandLine) -> Html | str:
        text = peak_text(line)
        return _day_link(comparison.own, line.peak_start, text) if line.peak_start else text

    return [
        panel(
            f"Peaks for {name}",
            "kW",
            table(
                ["Billing period", *map(label, ways)],
                [[period, *map(cell, lines)] for period, lines in periods.items()],
            ),
        )
        for name, periods in charge_peaks(comparison.site, [way.bill for way in ways.values()]).items()
    ]


def _savings(comparison: Comparison) -> Html:
    tariff = comparison.site.tariff
    return panel(
        "Cumulative saving",
        tariff.currency,
        _keys([*comparison.backtests, PERFECT]),
        chart("savings", "The saving up to the end of each day"),
        remark(
            "Against no battery, at the end of each day.",
            "Demand charges go by the billing period's peaks so far, so a line jumps as peaks are set."
            if tariff.all_demand_charges
            else "",
            "Choose a day to see it below.",
        ),
    )


def _steps(comparison: Comparison) -> Html:
    site, own, strategies = comparison.site, comparison.own, list(comparison.backtests)
    charts = [("utility", "Utility", "kW, import is positive", [BARE, *strategies])]
    if site.batteries:
        charts += [
            ("battery", "Battery", "kW, discharge is positive", strategies),
            ("charge", "State of charge", "%", strategies),
        ]
    charts.append(("site", "Load and PV", "kW", ["load", "pv"]) if site.pv else ("site", "Load", "kW", []))
    controls = tag(
        "div.controls",
        tag("button", "Earlier", id="earlier"),
        tag("input", id="day", type="date", min=str(own.first), max=str(own.last), aria_label="First day"),
        tag("button", "Later", id="later"),
        tag(
            "select",
            *(
                tag("option", name, value=str(days))
                for days, name in ((1, "1 day"), (3, "3 days"), (7, "7 days"))
            ),
            id="span",
            aria_label="Days shown",
        ),
    )
    figures = (
        tag("div", tag("h3", title, " ", tag("span.quiet", unit), _keys(keys)), chart(name, title))
        for name, title, unit, keys in charts
    )
    return panel(
        "Power and state of charge",
        "in 5-minute steps",
        tag("div.steps", controls, *figures, id="steps"),
        remark(
            "It opens at the highest peak without a battery.",
            "Batteries are added up, and their charge is weighted by capacity." * (len(site.batteries) > 1),
            "Gaps are shaded." * bool(own.gaps),
        ),
    )


def _operation(comparison: Comparison) -> Html:
    runs = comparison.backtests.values()
    rows = []
    for uses in zip(*(run.batteries for run in runs), strict=True):
        name, start_kwh = uses[0].name, uses[0].start_kwh
        rows += [
            [f"{name}: full cycles", *(f"{use.cycles:,.1f}" for use in uses)],
            [
                f"{name}: state of charge, %",
                *(f"{use.lowest_soc_pct:.0f} to {use.highest_soc_pct:.0f}" for use in uses),
            ],
            [f"{name}: kWh left, from {start_kwh:,.1f}", *(f"{use.end_kwh:,.1f}" for use in uses)],
        ]
    deviations = [run.deviation for run in runs]
    rows += [
        ["Mean deviation from the plan, kW", *(f"{d.mean_kw:,.1f}" if d else "no plan" for d in deviations)],
        ["Largest deviation, kW", *(f"{d.largest_kw:,.1f}" if d else "no plan" for d in deviations)],
        ["Standing by, hours", *(f"{run.standby_hours:,.1f}" for run in runs)],
        ["Failed solves", *(f"{len(run.faults):,} of {run.solves:,}" for run in runs)],
    ]
    return panel("Operation", "", table(["", *map(label, comparison.backtests)], rows))


def _forecast_errors(run: Backtest) -> Html:
    rows = [
        [f"{label(score.quantity)}, {lead_name}"]
        + [f"{kw:z,.2f}" for kw in (score.rmse_kw, score.mae_kw, score.bias_kw)]
        for quantity in ("load", "pv")
        for lead, lead_name in _LEADS.items()
        for score in run.forecast_errors
        if (score.quantity, score.lead) == (quantity, lead)
    ]
    if not rows:
        return panel("Forecast error", "", remark("No forecast could be compared with a measurement."))
    return panel(
        "Forecast error",
        "kW",
        table(["", "RMSE", "Mean absolute", "Bias"], rows),
        remark(f"Of 5-minute means, in the {run.site.strategy} run. A positive bias is a forecast too high."),
    )


def _gaps(run: Backtest) -> Html:
    if not run.gaps:
        return panel("Gaps in the data", "", remark("There are none."))
    longest = sorted(run.gaps, key=lambda gap: gap.start - gap.end)[:_MOST_LISTED]
    rows: list[list[Html | str]] = [
        [
            _day_link(run, gap.start, f"{_clock(run, gap.start)} to {_clock(run, gap.end)}"),
            f"{(gap.end - gap.start).total_seconds() / 3600:,.2f}",
        ]
        for gap in longest
    ]
    listing = table(["When", "Hours"], rows)
    if len(rows) > 10:
        listing = tag("details", tag("summary", f"The longest {len(rows)}"), listing)
    return panel(
        "Gaps in the data",
        f"{len(run.gaps):,}, of {_gap_hours(run)}",
        remark("Steps that lack a load, a PV power or a price. The battery rests, and no bill counts them."),
        listing,
    )


def _gap_hours(run: Backtest) -> str:
    return f"{sum((gap.end - gap.start).total_seconds() for gap in run.gaps) / 3600:,.1f} hours in all"


def _keys(keys: Iterable[str]) -> Html:
    return tag("span.keys", *(tag(f"span.key.{key}", label(key)) for key in keys))


def _day_link(run: Backtest, at: datetime, text: str) -> Html:
    day = at.astimezone(run.site.zone).date()
    return tag("a", text, href="#steps", data_day=str(day), title=_clock(run, at))


def _clock(run: Backtest, at: datetime) -> str:
    return f"{at.astimezone(run.site.zone):%Y-%m-%d %H:%M}"


def _money(amount: float) -> str:
    return f"{amount:z,.2f}"

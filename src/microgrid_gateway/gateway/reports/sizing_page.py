"""A sizing study as a page of heat maps."""

import math

from microgrid_gateway.optimizer.sizing import Size, Sizing, size_of

from .markup import Html, chart, panel, remark, table, tag
from .page import page
from .sizing_summary import Grid, amount, days_of, described, grids, method, verdict, warnings

# Equipment hardly lasts longer, so all longer paybacks are equally pale.
_LONGEST_SHADED_YEARS = 30


def sizing_page(sizing: Sizing) -> str:
    site = sizing.study.site
    own = size_of(site)
    shown = sorted(grids(sizing), key=lambda grid: grid.name != "payback")
    outline = f"The outlined cell is the site file's: {described(own)}." if own in sizing.costs else ""
    answer = tag(
        "section.panel",
        tag("p.answer", verdict(sizing)),
        remark(method(sizing), "A stronger colour is better.", outline),
        *(tag("p.caution", each) for each in warnings(sizing)),
    )
    data = {
        "pvKw": [amount(kw) for kw in sizing.pv_kw],
        "batteryKwh": [amount(kwh) for kwh in sizing.battery_kwh],
        "own": _place(sizing, own),
        "grids": [{"name": grid.name, "labels": grid.labels, "merits": _merits(grid)} for grid in shown],
    }
    sections = [answer, *(_section(sizing, grid) for grid in shown)]
    return page(f"{site.name}: PV and battery sizes", days_of(sizing), sections, "sizing.js", data)


def _place(sizing: Sizing, size: Size) -> dict[str, int] | None:
    if size not in sizing.costs:
        return None
    return {"row": sizing.pv_kw.index(size.pv_kw), "column": sizing.battery_kwh.index(size.battery_kwh)}


def _section(sizing: Sizing, grid: Grid) -> Html:
    header = ["PV \\ battery", *(f"{amount(kwh)} kWh" for kwh in sizing.battery_kwh)]
    rows = [[f"{amount(kw)} kW", *labels] for kw, labels in zip(sizing.pv_kw, grid.labels, strict=True)]
    return panel(
        grid.title,
        grid.unit,
        remark(grid.remark),
        chart(grid.name, f"{grid.title} for each size, as a heat map"),
        tag("details", tag("summary", "As a table"), table(header, rows)),
    )


def _merits(grid: Grid) -> list[list[float | None]]:
    """From 0 for the worst size to 1 for the best."""

    def merit(value: float) -> float:
        if grid.name == "payback":
            return -min(value, _LONGEST_SHADED_YEARS)
        return round(value if grid.name == "saving" else -value, 2)

    merits = [merit(value) for row in grid.values for value in row if value is not None]
    worst = min(merits)
    span = max(merits) - worst or math.inf
    return [[None if each is None else (merit(each) - worst) / span for each in row] for row in grid.values]

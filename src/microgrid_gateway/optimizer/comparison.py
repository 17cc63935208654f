"""Backtests of both strategies over the same days, against the same yardsticks."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date, timedelta
from typing import get_args

import numpy as np

from microgrid_gateway.information_model.site import Site

from .backtest.foresight import Course, perfect_foresight, without_battery
from .backtest.loop import ForecastKind, Progress, closed_loop
from .backtest.period import Period
from .backtest.result import Backtest, result_of
from .billing import bill_of, months_of
from .series import Series
from .steps import STEP, Floats, midnight

STRATEGIES: tuple[str, ...] = get_args(Site.model_fields["strategy"].annotation)


@dataclass(frozen=True, eq=False)
class Comparison:
    site: Site
    period: Period
    backtests: Mapping[str, Backtest]  # by strategy
    without_battery: Course
    perfect_foresight: Course

    @property
    def own(self) -> Backtest:
        """Of the site's strategy."""
        return self.backtests[self.site.strategy]

    @property
    def days(self) -> list[date]:
        return [self.own.first + timedelta(days=n) for n in range((self.own.last - self.own.first).days + 1)]

    @property
    def day_edges(self) -> list[int]:
        """The step at which each local day starts, and then the number of steps."""
        starts = [(midnight(day, self.site.zone) - self.period.power.start) // STEP for day in self.days]
        return [*starts, len(self.period)]

    def course(self, strategy: str) -> Course:
        run = self.backtests[strategy]
        return Course(run.trace.utility_kw, run.trace.battery_kw, run.bill)

    def bill_so_far(self, course: Course) -> Floats:
        """At the end of each day. The running month's demand charge is that of its peak so far."""
        prices, ends = self.period.prices, self.day_edges[1:]
        totals = [0.0]
        for month in months_of(prices.start, len(self.period), self.site.zone):
            earlier_months = totals[-1]
            for end in (end for end in ends if month.start < end <= month.stop):
                rows = slice(month.start, end)
                battery_kw = {name: power_kw[rows] for name, power_kw in course.battery_kw.items()}
                bill = bill_of(
                    self.site,
                    course.utility_kw[rows],
                    prices.rows(month.start, end - month.start),
                    battery_kw,
                )
                totals.append(earlier_months + bill.total)
        return np.array(totals[1:])


def compare(
    site: Site, series: Series, first: date, last: date, forecast: ForecastKind, progress: Progress
) -> Comparison:
    """Each result is what ``backtest`` gives for that strategy, but the yardsticks are solved only once."""
    period = Period.of(site, series, first, last)
    bare, perfect = without_battery(site, period), perfect_foresight(site, period)
    backtests: dict[str, Backtest] = {}

    def advance(done: int, steps: int) -> None:
        progress(len(backtests) * steps + done, len(STRATEGIES) * steps)

    for strategy in STRATEGIES:
        variant = site.model_copy(update={"strategy": strategy})
        run = closed_loop(variant, series, period, forecast, advance)
        backtests[strategy] = result_of(variant, period, run, bare.bill, perfect.bill)
    return Comparison(site, period, backtests, bare, perfect)

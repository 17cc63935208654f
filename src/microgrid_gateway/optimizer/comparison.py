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
from .billing import Bill, bill_of
from .charges.calendar import periods_of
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
        """At the end of each day. The running billing period's demand charges go by its peaks so far."""
        site, prices, accounts = self.site, self.period.prices, self.period.accounts
        ends, totals = self.day_edges[1:], [0.0]

        def bill(first: int, end: int) -> Bill:
            battery_kw = {name: power_kw[first:end] for name, power_kw in course.battery_kw.items()}
            return bill_of(
                site, course.utility_kw[first:end], prices.rows(first, end - first), battery_kw, accounts
            )

        # A yearly minimum needs the whole year's bills, so a period ends on its total in the whole bill.
        closed = {each.period: each.total for each in course.bill.periods}
        for month, rows in periods_of(prices.start, len(self.period), site.zone, site.tariff.billing_day):
            earlier = totals[-1]
            bills = [bill(rows.start, end) for end in ends if rows.start < end <= rows.stop]
            totals += [earlier + each.total for each in bills[:-1]]
            totals.append(earlier + closed.get(month, 0) + bills[-1].wear_cost)
            start = prices.start + rows.start * STEP
            accounts = tuple(each.with_measured(course.utility_kw[rows], start) for each in accounts)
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

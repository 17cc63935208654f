"""The tallies of days and billing periods. Each is worked out again only when what it rests on changes."""

import asyncio
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, datetime, timedelta
from typing import Generic, TypeVar

from microgrid_gateway.gateway.entered_peaks import EnteredPeaks, entered_peaks
from microgrid_gateway.gateway.station import Station
from microgrid_gateway.gateway.store.records import DAY_AHEAD
from microgrid_gateway.information_model.site import Site
from microgrid_gateway.optimizer.charges.calendar import BillingPeriod, billing_period
from microgrid_gateway.optimizer.charges.demand import Account, Charge
from microgrid_gateway.optimizer.charges.register import Register
from microgrid_gateway.optimizer.control import metering
from microgrid_gateway.optimizer.series import Series
from microgrid_gateway.optimizer.steps import STEP, Floats, midnight, step_start

from .bills import Bills, billed_columns, energy_bills, period_bills
from .peaks import CountedWindows, Highest, peak_columns
from .tally import Tally, tallied_columns, tally_of

_MOST_PERIODS_KEPT = 240

T = TypeVar("T")


@dataclass(frozen=True)
class Tallies:
    """Of a billing period."""

    whole: Tally | None = None  # by the whole tariff. None if there is nothing to tell
    days: dict[date, Tally] = field(default_factory=dict)


@dataclass(frozen=True)
class _Books:
    """What the figures rest on, at one moment."""

    site: Site
    running: BillingPeriod
    since: datetime  # the first run
    until: datetime  # the end of the last step that has been stored
    accounts: Sequence[Account]
    entered: EnteredPeaks
    columns: dict[tuple[str, BillingPeriod], Floats] = field(default_factory=dict)  # those read so far

    def extent(self, period: BillingPeriod) -> tuple[datetime, datetime] | None:
        start, end = max(period.start, self.since), min(period.end, self.until)
        return (start, end) if start < end else None

    def is_over(self, period: BillingPeriod) -> bool:
        return period.start < self.running.start

    def entered_kw(self, charge: Charge, period: BillingPeriod) -> float | None:
        """The higher of what the site file and an engineer have said."""
        sources = charge.terms.paid_peaks_kw, self.entered.get(charge.register.key, {})
        return max((each[period.name] for each in sources if period.name in each), default=None)


class _Kept(Generic[T]):
    """A result for each billing period, with what it rests on."""

    def __init__(self) -> None:
        self._results: dict[BillingPeriod, tuple[object, T]] = {}

    def get(self, period: BillingPeriod, basis: object) -> T | None:
        kept = self._results.get(period)
        return kept[1] if kept and kept[0] == basis else None

    def keep(self, period: BillingPeriod, basis: object, result: T) -> T:
        self._results[period] = basis, result
        if len(self._results) > _MOST_PERIODS_KEPT:
            del self._results[next(iter(self._results))]
        return result


class Ledger:
    """It starts where the gateway first ran. Imported history brings its peaks, but no bill of its own."""

    def __init__(self, station: Station) -> None:
        self._station, self._read = station, station.store.read
        self._peaks = _Kept[list[tuple[Highest, Highest]]]()
        self._bills, self._tallies = _Kept[Bills](), _Kept[Tallies]()
        # Screens that ask together wait for one answer. A scrape must not wait behind a year's analysis.
        self._tallies_turn, self._bills_turn = asyncio.Lock(), asyncio.Lock()

    @property
    def running_period(self) -> BillingPeriod:
        return billing_period(self._station.commands.site_in_force, self._station.clock.now())

    def period_from(self, month: date) -> BillingPeriod:
        """The billing period that starts in a month."""
        running = self.running_period
        return running.after(12 * (month.year - running.year) + month.month - running.month)

    async def first_run(self) -> datetime | None:
        return await self._read.first_mean(metering.VALID)

    async def running_bills(self) -> Bills | None:
        """The bill so far, and the same without the batteries. None until a step can be billed."""
        async with self._bills_turn:
            books = await self._books()
            bills = await self._bills_of(books, books.running)
            return bills if bills.steps else None

    async def tallies(self, period: BillingPeriod) -> Tallies:
        async with self._tallies_turn:
            books, counted_kw = await self._books(), self._station.cycle.controller.meter.count.peaks_kw
            site, months = books.site, (period.name, period.after(1).name)[: 1 + (period.billing_day > 1)]
            months_kw = {name: counted_kw[name] for name in months if name in counted_kw}
            if (extent := books.extent(period)) is None:
                # An engineer can set the peak before the first step is stored.
                set_kw = months_kw.get(period.name) if period == books.running and len(months) == 1 else None
                return Tallies(None if set_kw is None else Tally(peak_kw=set_kw))
            bills = await self._bills_of(books, period)
            if kept := self._tallies.get(period, basis := (extent, bills, months_kw, books.is_over(period))):
                return kept
            start = midnight(extent[0].astimezone(site.zone).date(), site.zone)
            means = await self._means(books, tallied_columns(site), period, start)
            forecast = await self._read.forecasts(DAY_AHEAD, start, extent[1])
            tallies = await asyncio.to_thread(_tallied, books, period, means, forecast, bills, months_kw)
            return self._tallies.keep(period, basis, tallies)

    async def _books(self) -> _Books:
        station, now = self._station, self._station.clock.now()
        since, span, entered = (
            await self.first_run(),
            await self._read.span(),
            await entered_peaks(station.store),
        )
        site, accounts = station.commands.site_in_force, station.cycle.controller.meter.accounts(now)
        until = min(span[1], step_start(now)) if span else now
        return _Books(site, billing_period(site, now), since or now, until, accounts, entered)

    async def _means(self, books: _Books, names: list[str], period: BillingPeriod, start: datetime) -> Series:
        """To the period's last stored step. Its peaks, bills and tallies share what has been read."""
        end = min(period.end, books.until)
        if start < period.start:
            return await self._read.means(names, start, end)
        fresh = await self._read.means(
            [n for n in names if (n, period) not in books.columns], period.start, end
        )
        books.columns.update({(name, period): values for name, values in fresh.columns.items()})
        first = (start - period.start) // STEP
        return Series(start, STEP, {name: books.columns[name, period][first:] for name in names})

    async def _bills_of(self, books: _Books, period: BillingPeriod) -> Bills:
        if (extent := books.extent(period)) is None:
            return Bills()
        site, settles_year = books.site, books.site.tariff.minimum_bill_per_year and period.month == 12
        settled = [period.after(-back) for back in range(12 if settles_year else 1)]
        earlier = (p for each in settled for a in books.accounts for p, _ in a.charge.looks_back(each))
        peaks = {each.name: await self._peaks_of(books, each) for each in {*settled, *earlier}}
        basis = extent, site.tariff, [each.charge for each in books.accounts], peaks
        if kept := self._bills.get(period, basis):
            return kept
        actual, without = (
            [
                Account(each.charge, {name: pairs[n][side] for name, pairs in peaks.items()})
                for n, each in enumerate(books.accounts)
            ]
            for side in (0, 1)
        )
        means = await self._means(books, billed_columns(site), period, max(settled[-1].start, books.since))
        bills = await asyncio.to_thread(period_bills, site, period, means, actual, without)
        return self._bills.keep(period, basis, bills)

    async def _peaks_of(self, books: _Books, period: BillingPeriod) -> list[tuple[Highest, Highest]]:
        """Each charge's, with the batteries and without."""
        known = [
            (a.charge, a.peaks.get(period.name, ()), books.entered_kw(a.charge, period))
            for a in books.accounts
        ]
        if not known or (extent := books.extent(period)) is None:
            return [(peaks, peaks) for _, peaks, _ in known]
        if kept := self._peaks.get(period, basis := (extent, known, books.is_over(period))):
            return kept
        means = await self._means(books, peak_columns(books.site), period, period.start)

        def pair(charge: Charge, peaks: Highest, entered_kw: float | None) -> tuple[Highest, Highest]:
            """The means stand in only for a past period that the meter no longer has."""
            windows = CountedWindows.of(books.site, charge.register, means)
            peaks = peaks or (windows.highest if books.is_over(period) else ())
            return peaks, windows.without_battery(peaks, entered_kw)

        return self._peaks.keep(
            period, basis, await asyncio.to_thread(lambda: [pair(*each) for each in known])
        )


def _tallied(
    books: _Books,
    period: BillingPeriod,
    means: Series,
    forecast: Series,
    bills: Bills,
    months_kw: Mapping[str, float],
) -> Tallies:
    """``means`` start at midnight. A day's peak is never above its calendar month's, which can be lowered."""
    site, quarter_hours = books.site, Register.of_months(books.site.zone)
    days, day, first = (
        {},
        means.start.astimezone(site.zone).date(),
        max((books.since - means.start) // STEP, 0),
    )
    while (start := (midnight(day, site.zone) - means.start) // STEP) < len(means):
        end = (midnight(day + timedelta(1), site.zone) - means.start) // STEP
        highest = CountedWindows.of(site, quarter_hours, means.rows(start, end - start)).highest
        peak_kw = min(highest[0].kw, months_kw.get(f"{day:%Y-%m}", highest[0].kw)) if highest else None
        ran, expected = (each.rows(max(start, first), end - max(start, first)) for each in (means, forecast))
        days[day] = tally_of(site, ran, expected, energy_bills(site, ran), peak_kw)
        day += timedelta(1)
    whole = sum(days.values(), Tally())
    month_kw = months_kw.get(period.name, whole.peak_kw) if period.billing_day == 1 else whole.peak_kw
    return Tallies(replace(whole, bills=bills, peak_kw=month_kw), days)

"""The tallies of days and months. A month is read from the store again when it gets a new step or peak."""

import asyncio
from dataclasses import dataclass
from datetime import date, datetime, timedelta

from microgrid_gateway.gateway.station import Station
from microgrid_gateway.gateway.store.records import DAY_AHEAD
from microgrid_gateway.information_model.site import Site
from microgrid_gateway.optimizer.billing import next_month
from microgrid_gateway.optimizer.control import metering
from microgrid_gateway.optimizer.series import Series
from microgrid_gateway.optimizer.steps import STEP, midnight, step_start

from .peaks import Quarters
from .tally import Bills, Tally, billed_columns, bills_of, month_bills_of, tallied_columns, tally_of

_MOST_MONTHS_KEPT = 240


@dataclass(frozen=True)
class Month:
    whole: Tally  # with the demand charge, which no single day has
    days: dict[date, Tally]


@dataclass(frozen=True)
class _Extent:
    """What a month's figures rest on. They are kept for as long as this stays the same."""

    start: datetime
    end: datetime
    metered_kw: float | None  # the demand meter's peak
    is_over: bool

    def peak_kw(self, site: Site, means: Series) -> float | None:
        """The means serve only for a past month that the meter no longer has."""
        if self.metered_kw is None and self.is_over:
            return Quarters.of(site, means).highest_kw
        return self.metered_kw


class Ledger:
    """It starts where the gateway first ran. Imported history before that is neither bill nor downtime."""

    def __init__(self, station: Station) -> None:
        self._station = station
        self._months: dict[date, tuple[_Extent, Month]] = {}
        self._bills: tuple[_Extent, Bills] | None = None
        # Screens that ask together wait for one answer. A scrape must not wait behind a year's analysis.
        self._month_turn, self._bills_turn = asyncio.Lock(), asyncio.Lock()

    async def first_day(self) -> date | None:
        first = await self._station.store.read.first_mean(metering.VALID)
        return first.astimezone(self._station.site.zone).date() if first else None

    async def month_bills(self) -> Bills | None:
        """This month's bill so far, and the same without the batteries. None until a step can be billed."""
        site = self._station.site
        async with self._bills_turn:
            extent = await self._extent(self._this_month())
            if extent is None:
                return None
            if self._bills is None or self._bills[0] != extent:
                means = await self._station.store.read.means(billed_columns(site), extent.start, extent.end)
                self._bills = extent, await asyncio.to_thread(month_bills_of, site, means, extent.metered_kw)
            return self._bills[1] if self._bills[1].steps else None

    async def month(self, first: date) -> Month | None:
        """None if the month is before the gateway first ran, or has not begun."""
        site, read = self._station.site, self._station.store.read
        async with self._month_turn:
            if (extent := await self._extent(first)) is None:
                set_kw = self._metered_kw(first)  # an engineer can set it before the first step is stored
                return None if set_kw is None else Month(Tally(peak_kw=set_kw), {})
            if first not in self._months or self._months[first][0] != extent:
                means = await read.means(tallied_columns(site), extent.start, extent.end)
                forecast = await read.forecasts(DAY_AHEAD, extent.start, extent.end)
                self._months[first] = extent, await asyncio.to_thread(_tallied, site, extent, means, forecast)
                if len(self._months) > _MOST_MONTHS_KEPT:
                    del self._months[next(iter(self._months))]
            return self._months[first][1]

    async def _extent(self, first: date) -> _Extent | None:
        """The part of a month that lies between the first run and the last step that has been stored."""
        read, zone = self._station.store.read, self._station.site.zone
        since, span = await read.first_mean(metering.VALID), await read.span()
        if since is None or span is None:
            return None
        start = midnight(first, zone)
        start, end = (
            max(start, since),
            min(next_month(start, zone), span[1], step_start(self._station.clock.now())),
        )
        return (
            _Extent(start, end, self._metered_kw(first), first < self._this_month()) if start < end else None
        )

    def _metered_kw(self, first: date) -> float | None:
        return self._station.cycle.controller.meter.count.peaks_kw.get(f"{first:%Y-%m}")

    def _this_month(self) -> date:
        return self._station.clock.now().astimezone(self._station.site.zone).date().replace(day=1)


def _tallied(site: Site, extent: _Extent, means: Series, forecast: Series) -> Month:
    month_kw = extent.peak_kw(site, means)
    days, row, day = {}, 0, means.start.astimezone(site.zone).date()
    while row < len(means):
        count = (midnight(day + timedelta(1), site.zone) - means.start) // STEP - row
        own = means.rows(row, count)
        day_kw = Quarters.of(site, own).highest_kw
        peak_kw = None if day_kw is None or month_kw is None else min(day_kw, month_kw)
        days[day] = tally_of(site, own, forecast.rows(row, count), bills_of(site, own), peak_kw)
        row, day = row + count, day + timedelta(1)
    return Month(tally_of(site, means, forecast, month_bills_of(site, means, month_kw), month_kw), days)

"""The tallies of days and months. Each month is read from the store once for each new step that it gets."""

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

from .tally import Bills, Tally, billed_columns, bills_of, tallied_columns, tally_of

Stretch = tuple[datetime, datetime]

_MOST_MONTHS_KEPT = 240


@dataclass(frozen=True)
class Month:
    whole: Tally  # with the demand charge, which no single day has
    days: dict[date, Tally]


class Ledger:
    """It starts where the gateway first ran. Imported history before that is neither bill nor downtime."""

    def __init__(self, station: Station) -> None:
        self._station = station
        self._months: dict[date, tuple[Stretch, Month]] = {}
        self._bills: tuple[Stretch, Bills] | None = None
        # Screens that ask together wait for one answer. A scrape must not wait behind a year's analysis.
        self._month_turn, self._bills_turn = asyncio.Lock(), asyncio.Lock()

    async def first_day(self) -> date | None:
        first = await self._station.store.read.first_mean(metering.VALID)
        return first.astimezone(self._station.site.zone).date() if first else None

    async def month_bills(self) -> Bills | None:
        """This month's bill so far, and the same without the batteries. None until a step can be billed."""
        site = self._station.site
        async with self._bills_turn:
            stretch = await self._stretch(
                self._station.clock.now().astimezone(site.zone).date().replace(day=1)
            )
            if stretch is None:
                return None
            if self._bills is None or self._bills[0] != stretch:
                means = await self._station.store.read.means(billed_columns(site), *stretch)
                self._bills = stretch, await asyncio.to_thread(bills_of, site, means)
            return self._bills[1] if self._bills[1].steps else None

    async def month(self, first: date) -> Month | None:
        """None if the month is before the gateway first ran, or has not begun."""
        site, read = self._station.site, self._station.store.read
        async with self._month_turn:
            if (stretch := await self._stretch(first)) is None:
                return None
            if first not in self._months or self._months[first][0] != stretch:
                means = await read.means(tallied_columns(site), *stretch)
                forecast = await read.forecasts(DAY_AHEAD, *stretch)
                self._months[first] = stretch, await asyncio.to_thread(_tallied, site, means, forecast)
                if len(self._months) > _MOST_MONTHS_KEPT:
                    del self._months[next(iter(self._months))]
            return self._months[first][1]

    async def _stretch(self, first: date) -> Stretch | None:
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
        return (start, end) if start < end else None


def _tallied(site: Site, means: Series, forecast: Series) -> Month:
    days, row, day = {}, 0, means.start.astimezone(site.zone).date()
    while row < len(means):
        count = (midnight(day + timedelta(1), site.zone) - means.start) // STEP - row
        days[day] = tally_of(
            site, means.rows(row, count), forecast.rows(row, count), with_demand_charge=False
        )
        row, day = row + count, day + timedelta(1)
    return Month(tally_of(site, means, forecast, with_demand_charge=True), days)

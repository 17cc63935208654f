"""The prices in force: the tariff's, overridden by delivered price series, with adders and tax on top."""

from datetime import datetime
from functools import lru_cache

import numpy as np

from microgrid_gateway.information_model.site import Site

from .charges.calendar import WallClock
from .series import EXPORT_PRICE, PRICE, Series
from .steps import STEP, STEP_S, Floats, Steps, instant

# Prices are held in pages of one UTC day: a row of import prices and a row of export prices.
_PAGE_S = 86_400
_PAGE_STEPS = _PAGE_S // STEP_S
_PAGES_AT_HAND = 16
_LEAST_GUESS = 0.01


def period_name(site: Site, at: datetime) -> str | None:
    """The name of the tariff's period at an instant. None if the tariff has no prices of its own."""
    period = site.tariff.period_at(at.astimezone(site.zone))
    return period.name if period else None


def with_flat_guess(prices: Series, past: Series) -> Series:
    """Fills the gaps with the mean of the known prices. A flat price invites no trading on a guess."""
    means = {}
    for name, values in prices.columns.items():
        known = np.concatenate((values, past.columns[name]))
        means[name] = float(np.nanmean(known)) if np.isfinite(known).any() else np.nan
    # Neither import nor export is taken to pay on a guess, and no price is needed to hold a peak.
    price = max(*np.nan_to_num(list(means.values())).tolist(), _LEAST_GUESS)
    export_price = max(float(np.nan_to_num(means[EXPORT_PRICE], nan=price)), 0)
    guesses = {PRICE: price, EXPORT_PRICE: export_price}
    columns = {
        name: np.where(np.isnan(values), guesses[name], values) for name, values in prices.columns.items()
    }
    return Series(prices.start, prices.step, columns)


class Prices:
    def __init__(self, site: Site) -> None:
        self._tariff = site.tariff
        self._zone = site.zone
        self._delivered: dict[int, Floats] = {}
        self._page = lru_cache(_PAGES_AT_HAND)(self._compose)

    def reconfigure(self, site: Site) -> None:
        """Takes another tariff. What was delivered stays."""
        self._tariff = site.tariff
        self._page.cache_clear()

    def deliver(self, series: Series) -> None:
        """Takes a series' price columns. A gap leaves what was known before."""
        given = {row: name for row, name in enumerate((PRICE, EXPORT_PRICE)) if name in series.columns}
        if not given or not len(series):
            return
        columns = {name: series.columns[name] for name in given.values()}
        finite = {name: np.where(np.isfinite(values), values, np.nan) for name, values in columns.items()}
        series = Series(series.start, series.step, finite)
        for number in range(_page_of(series.start), _page_of(series.end) + 1):
            steps = Steps.regular(instant(number * _PAGE_S), STEP, _PAGE_STEPS)
            page = self._delivered.setdefault(number, np.full((2, _PAGE_STEPS), np.nan))
            for row, name in given.items():
                means = _without_noise(series.means(name, steps))
                np.copyto(page[row], means, where=~np.isnan(means))
        self._page.cache_clear()

    def forget_before(self, at: datetime) -> None:
        """Lets go of delivered prices that are no longer needed."""
        first = _page_of(at)
        if past := [number for number in self._delivered if number < first]:
            for number in past:
                del self._delivered[number]
            self._page.cache_clear()

    def over(self, start: datetime, count: int) -> Series:
        """Both prices for ``count`` 5-minute steps. NaN where unknown."""
        number, first = divmod(int(start.timestamp()) // STEP_S, _PAGE_STEPS)
        last = first + count
        if last <= _PAGE_STEPS:
            prices = self._page(number)
        else:
            prices = np.hstack([self._page(number + ahead) for ahead in range(-(-last // _PAGE_STEPS))])
        return Series(start, STEP, {PRICE: prices[0, first:last], EXPORT_PRICE: prices[1, first:last]})

    def _compose(self, number: int) -> Floats:
        tariff, clock = self._tariff, WallClock.over(instant(number * _PAGE_S), _PAGE_STEPS, self._zone)
        page = np.full((2, _PAGE_STEPS), np.nan)
        if tariff.export_price_per_kwh is not None:
            page[1] = tariff.export_price_per_kwh
        for period in tariff.all_periods:
            steps = clock.within(period, tariff)
            page[0, steps] = period.price_per_kwh
            if period.export_price_per_kwh is not None:
                page[1, steps] = period.export_price_per_kwh
        if (delivered := self._delivered.get(number)) is not None:
            np.copyto(page, delivered, where=~np.isnan(delivered))
        np.copyto(page[1], page[0], where=np.isnan(page[1]))
        for adder in tariff.adders:
            page[:, clock.within(adder, tariff)] += [[adder.import_per_kwh], [adder.export_per_kwh]]
        page *= [[tariff.import_tax_factor], [tariff.export_tax_factor]]
        page.flags.writeable = False  # callers get views of it
        return page


def _without_noise(prices: Floats) -> Floats:
    """To ten digits. Averaging leaves noise beyond them, and equal prices must stay equal in any currency."""
    scale = 10 ** (10 - np.ceil(np.log10(np.fmax(np.abs(prices), 1))))
    rounded: Floats = np.rint(prices * scale) / scale
    return rounded


def _page_of(at: datetime) -> int:
    return int(at.timestamp() // _PAGE_S)

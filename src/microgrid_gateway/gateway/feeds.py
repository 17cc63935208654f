"""Forecasts and prices that the site's own services deliver, as watched files or over OPC UA."""

import asyncio
import logging
import tempfile
from collections.abc import Iterator
from datetime import timedelta
from pathlib import Path

import numpy as np

from microgrid_gateway.errors import InputError
from microgrid_gateway.information_model.site import EMS, Site
from microgrid_gateway.optimizer.forecasting.delivered import DeliveredForecaster
from microgrid_gateway.optimizer.prices import Prices
from microgrid_gateway.optimizer.series import EXPORT_PRICE, LOAD, PRICE, PV, Series, column_of

from .alarms import Cause, Severity
from .clock import Clock
from .series.reader import read_series
from .store.store import Store
from .watched_file import WatchedFile
from .worker import Worker

_log = logging.getLogger(__name__)


class Feeds:
    def __init__(
        self,
        site: Site,
        forecaster: DeliveredForecaster,
        prices: Prices,
        control: Worker,
        store: Store,
        clock: Clock,
    ) -> None:
        """``control`` is the thread on which the forecaster and the prices are used."""
        self._site, self._forecaster, self._prices = site, forecaster, prices
        self._control, self._store, self._clock = control, store, clock
        names = [LOAD, PV, PRICE, EXPORT_PRICE, *(column_of(each.name) for each in (*site.loads, *site.pv))]
        self._columns = {name.lower() for name in names}
        self._files = {path: WatchedFile(path) for path in site.feeds.files}
        self._faults: dict[Path, str] = {}

    async def restore(self) -> None:
        for series in await self._store.read.deliveries(self._clock.now()):
            try:
                await self._apply(series)
            except InputError as error:
                _log.warning("A delivered forecast no longer fits the site, and is dropped: %s", error)
        for file in self._files.values():
            file.has_settled_anew()  # the first look, so that the next one reads it
        await self.watch()

    async def watch(self) -> None:
        """Reads each file that has changed, once it has stayed the same since the last look."""
        for path, file in self._files.items():
            if await asyncio.to_thread(file.has_settled_anew):
                try:
                    _log.info("%s delivered %s", path, await self._deliver(path))
                    self._faults.pop(path, None)
                except InputError as error:
                    self._faults[path] = str(error).removeprefix(f"{path}: ")
        await self._control.run(lambda: self._prices.forget_before(self._clock.now() - timedelta(days=2)))

    async def deliver_text(self, text: str) -> str:
        """Returns what was delivered, in a few words."""
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "feed.csv")
            path.write_bytes(text.encode(errors="replace"))
            try:
                return await self._deliver(path)
            except InputError as error:
                raise InputError(str(error).replace(str(path), path.name)) from None

    def causes(self) -> Iterator[Cause]:
        for path, fault in self._faults.items():
            yield Cause(
                f"feed:{path}", EMS, f"The watched file {path} is not used: {fault}", Severity.WARNING
            )

    async def _deliver(self, path: Path) -> str:
        series = await asyncio.to_thread(
            read_series, path, self._site.zone, site=self._site, notify=_log.info
        )
        series = series.rows(max((self._clock.now() - series.start) // series.step - 1, 0), len(series))
        known = {name: values for name, values in series.columns.items() if name.lower() in self._columns}
        if not known:
            raise InputError(f"it has none of the columns {', '.join(sorted(self._columns))}")
        if all(np.isnan(values).all() for values in known.values()) or series.end <= self._clock.now():
            raise InputError("it has no values for the time ahead")
        series = Series(series.start, series.step, known)
        await self._apply(series)
        self._store.record.delivery(series, self._clock.now())
        return f"{', '.join(known)} until {series.end.astimezone(self._site.zone):%Y-%m-%d %H:%M}"

    async def _apply(self, series: Series) -> None:
        def apply() -> None:
            self._forecaster.deliver(series)  # first, as it may refuse
            self._prices.deliver(series)

        await self._control.run(apply)

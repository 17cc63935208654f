"""The naive forecast: what happened at the same time yesterday."""

from collections.abc import Mapping
from datetime import datetime

import numpy as np

from microgrid_gateway.information_model.site import Site
from microgrid_gateway.optimizer.series import Series
from microgrid_gateway.optimizer.steps import STEP

from .clock import DAY, clock_number, on_clock, step_number
from .forecast import Forecast
from .sources import sources_of


class YesterdayForecaster:
    """Repeats the newest value seen at each time of day, so a gap is bridged by the day before it."""

    def __init__(self, site: Site) -> None:
        self._zone = site.zone
        self._sources = sources_of(site)
        self._day_kw = np.full((len(self._sources), DAY), np.nan)
        self._seen_at = np.full((len(self._sources), DAY), -1)

    def observe(self, past: Series) -> None:
        first = step_number(past.start)
        if len(past) == 1:
            self._observe_step(past, first)
            return
        times = on_clock(self._zone, first, len(past)) % DAY
        steps = np.arange(first, first + len(past))
        for source, day_kw, seen_at in zip(self._sources, self._day_kw, self._seen_at, strict=True):
            power_kw = past.columns[source.column]
            usable = source.is_plausible(power_kw)
            np.maximum.at(seen_at, times[usable], steps[usable])
            newest = usable & (seen_at[times] == steps)
            day_kw[times[newest]] = power_kw[newest]

    def _observe_step(self, past: Series, step: int) -> None:
        """The same for one row, without the cost of arrays."""
        time = clock_number(self._zone, step) % DAY
        for row, source in enumerate(self._sources):
            power_kw = source.reading(past.columns[source.column].item())
            if power_kw is not None and step >= self._seen_at[row, time]:
                self._day_kw[row, time], self._seen_at[row, time] = power_kw, step

    def forecast(
        self, start: datetime, count: int, latest_kw: Mapping[str, float], *, scenarios: bool = False
    ) -> Forecast:
        times = on_clock(self._zone, step_number(start), count) % DAY
        power_kw = self._day_kw.take(times, axis=1)
        unseen = np.isnan(power_kw)
        if np.count_nonzero(unseen):
            for row, source in enumerate(self._sources):
                reading_kw = source.reading(latest_kw.get(source.name))
                if reading_kw is None:
                    reading_kw = float(np.nan_to_num(self._day_kw[row, self._seen_at[row].argmax()]))
                np.copyto(power_kw[row], source.first_guess(reading_kw, times[0])[times], where=unseen[row])
        columns = {source.column: power_kw[row] for row, source in enumerate(self._sources)}
        return Forecast(Series(start, STEP, columns))

    def training(self, now: datetime) -> None:
        return None

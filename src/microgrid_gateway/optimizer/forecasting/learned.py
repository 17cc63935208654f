"""Forecasts learned from the site's own history."""

from collections.abc import Callable, Mapping
from datetime import datetime

import numpy as np

from microgrid_gateway.information_model.site import Site
from microgrid_gateway.optimizer.series import Series
from microgrid_gateway.optimizer.steps import STEP

from .clock import HOUR
from .forecast import Forecast
from .sources import sources_of
from .yesterday import YesterdayForecaster


class LearnedForecaster:
    """Yesterday's course, joined to the live reading."""

    def __init__(self, site: Site) -> None:
        self._sources = sources_of(site)
        self._yesterday = YesterdayForecaster(site)

    def observe(self, past: Series) -> None:
        self._yesterday.observe(past)

    def forecast(
        self, start: datetime, count: int, latest_kw: Mapping[str, float], *, scenarios: bool = False
    ) -> Forecast:
        columns = dict(self._yesterday.forecast(start, count, latest_kw).power.columns)
        for source in self._sources:
            if (reading_kw := source.reading(latest_kw.get(source.name))) is not None:
                power_kw = columns[source.column]
                error_kw = (reading_kw - power_kw[0]) * np.exp(-np.arange(count) / (2 * HOUR))
                columns[source.column] = np.maximum(power_kw + error_kw, 0)
        return Forecast(Series(start, STEP, columns))

    def training(self, now: datetime) -> Callable[[], None] | None:
        return None

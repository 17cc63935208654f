"""The errors of a backtest's forecasts. Scoring them at its end is far quicker than step by step."""

import numpy as np

from microgrid_gateway.information_model.site import Site
from microgrid_gateway.optimizer.forecasting.accuracy import Lead, Quantity, Score
from microgrid_gateway.optimizer.series import LOAD, PV, Series, totals
from microgrid_gateway.optimizer.steps import STEP

# The step of a short forecast that ends so long after the forecast's start.
_SHORT_LEADS: dict[Lead, int] = {"5_min": 0, "60_min": 11, "120_min": 23}
_SHORT_STEPS = np.array(list(_SHORT_LEADS.values()))


class ForecastLog:
    def __init__(self, site: Site, actual: Series) -> None:
        self._site, self._actual = site, actual
        # By column: [step at which it was made, lead], and for the day-ahead forecast [step].
        self._short_kw = {name: np.full((len(actual), len(_SHORT_LEADS)), np.nan) for name in actual.columns}
        self._day_kw = {name: np.full(len(actual), np.nan) for name in actual.columns}

    def add_hours(self, row: int, forecast: Series) -> None:
        for name, kept_kw in self._short_kw.items():
            kept_kw[row] = forecast.columns[name][_SHORT_STEPS]

    def add_day(self, forecast: Series) -> None:
        """A step keeps the first one made for it."""
        first = (forecast.start - self._actual.start) // STEP
        for name, day_kw in self._day_kw.items():
            kept_kw = day_kw[first : first + len(forecast)]
            np.copyto(kept_kw, forecast.columns[name][: len(kept_kw)], where=np.isnan(kept_kw))

    def scores(self) -> tuple[Score, ...]:
        forecasts: dict[Lead, tuple[int, Series]] = {
            lead: (ahead, Series(self._actual.start, STEP, {n: kw[:, k] for n, kw in self._short_kw.items()}))
            for k, (lead, ahead) in enumerate(_SHORT_LEADS.items())
        }
        forecasts["day_ahead"] = 0, Series(self._actual.start, STEP, self._day_kw)
        quantities: dict[Quantity, str] = {"load": LOAD, "pv": PV} if self._site.pv else {"load": LOAD}
        scores = []
        for quantity, total in quantities.items():
            actual_kw = totals(self._site, self._actual).columns[total]
            for lead, (ahead, made) in forecasts.items():
                errors_kw = totals(self._site, made).columns[total][: len(made) - ahead] - actual_kw[ahead:]
                if len(errors_kw := errors_kw[~np.isnan(errors_kw)]):
                    means_kw = np.sqrt((errors_kw**2).mean()), np.abs(errors_kw).mean(), errors_kw.mean()
                    scores.append(Score(quantity, lead, len(errors_kw), *map(float, means_kw)))
        return tuple(scores)

"""Forecasts learned from the site's own history: an outlook made each midnight, corrected at every step."""

from collections.abc import Callable, Mapping
from datetime import datetime

from microgrid_gateway.information_model.site import Site
from microgrid_gateway.optimizer.series import Series
from microgrid_gateway.optimizer.steps import STEP, Floats

from .clock import sun_clock
from .forecast import Forecast
from .group import Group
from .sources import sources_of
from .yesterday import YesterdayForecaster


class LearnedForecaster:
    """One thread observes and forecasts. Only the job from ``training`` may run in another."""

    def __init__(self, site: Site) -> None:
        sources = sources_of(site)
        self._groups = [
            Group([source for source in sources if not source.is_pv], site.zone, site.tariff.is_holiday)
        ]
        if arrays := [source for source in sources if source.is_pv]:
            self._groups.append(Group(arrays, sun_clock(site.zone), lambda _: False))
        # For the times of day at which the last weeks have no value: the first day, and after a long gap.
        self._stand_in = YesterdayForecaster(site)

    def observe(self, past: Series) -> None:
        self._stand_in.observe(past)
        for group in self._groups:
            group.observe(past)

    def forecast(
        self, start: datetime, count: int, latest_kw: Mapping[str, float], *, scenarios: bool = False
    ) -> Forecast:
        columns: dict[str, Floats] = {}
        net_errors_kw = None
        for group in self._groups:
            power_kw, errors_kw = group.forecast(start, count, latest_kw, self._stand_in, scenarios)
            columns |= power_kw
            if errors_kw is not None:
                net_errors_kw = errors_kw if net_errors_kw is None else net_errors_kw + errors_kw
        return Forecast(Series(start, STEP, columns), net_errors_kw)

    def training(self, now: datetime) -> Callable[[], None] | None:
        jobs = [job for group in self._groups if (job := group.training(now))]

        def train() -> None:
            from threadpoolctl import threadpool_limits

            # The control loop needs the other cores, and sums must not depend on how they are shared out.
            with threadpool_limits(1):
                for job in jobs:
                    job()

        return train if jobs else None

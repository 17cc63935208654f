"""Lays a series over the clock, so that the virtual plant can replay any period at any date."""

from datetime import datetime, time, timedelta

from microgrid_gateway.information_model.site import Site
from microgrid_gateway.optimizer.series import Series, column_of


class Replay:
    """Inside the series it gives the series itself. Outside, the same weekday and wall-clock time."""

    def __init__(self, site: Site, series: Series) -> None:
        self._series, self._zone = series, site.zone
        self._names = [each.name for each in (*site.loads, *site.pv)]
        self._first_day = series.start.astimezone(self._zone).date()
        last = series.end.astimezone(self._zone)
        days = max((last.date() - self._first_day).days + (last.time() != time()), 1)
        # Whole years of weeks keep the season too.
        self._days = next((days // span * span for span in (364, 7) if days >= span), days)

    def natural_kw(self, at: datetime) -> dict[str, float]:
        """What each load and array would do. NaN in a gap."""
        series = self._series
        if not series.start <= at < series.end:
            local = at.astimezone(self._zone)
            day = self._first_day + timedelta((local.date() - self._first_day).days % self._days)
            at = datetime.combine(day, local.time(), self._zone)
        row = (at - series.start) // series.step
        if not 0 <= row < len(series):
            return dict.fromkeys(self._names, float("nan"))
        return {name: float(series.columns[column_of(name)][row]) for name in self._names}

"""What the controller asks of a forecaster, and what it gets."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Protocol

from microgrid_gateway.optimizer.series import Series
from microgrid_gateway.optimizer.steps import Floats


@dataclass(frozen=True, eq=False)
class Forecast:
    """Expected power in 5-minute steps. It has no gaps."""

    power: Series  # a column `<name>_kw` for every load and array
    # Equally likely courses of the site's net load, as departures from the expected one, with a row for each
    # scenario and a column for each step. None where they were not asked for or nothing is known of errors.
    net_errors_kw: Floats | None = None


class Forecaster(Protocol):
    def observe(self, past: Series) -> None:
        """Takes 5-minute means of steps that have ended, with a column for every load and array.

        Other columns are ignored. Rows may be gaps, and may skip ahead of or repeat earlier ones.
        """

    def forecast(
        self, start: datetime, count: int, latest_kw: Mapping[str, float], *, scenarios: bool = False
    ) -> Forecast:
        """``count`` steps from ``start``. ``latest_kw`` has, by name, each asset that is running freely."""

    def training(self, now: datetime) -> Callable[[], None] | None:
        """Slow learning that is due, if any. It may run in another thread while forecasts go on."""

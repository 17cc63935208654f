"""What a stage of the optimizer returns."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property

import numpy as np

from .steps import Floats, Steps


class Stage(StrEnum):
    DAY_AHEAD = "day_ahead"
    HOUR_AHEAD = "hour_ahead"


class Outcome(StrEnum):
    OPTIMAL = "optimal"
    TIME_LIMIT = "time_limit"  # the best plan found in the time allowed
    FAILED = "failed"


class SolveError(Exception):
    """The solver gave no usable schedule."""


class UnknownPriceError(SolveError):
    """A price is missing for some of the time to be scheduled."""


@dataclass(frozen=True)
class Note:
    """A limit that bound a schedule, or that it missed, as a sentence for an operator."""

    text: str
    missed: bool = False


def energy_cost(utility_kw: Floats, price: Floats, export_price: Floats, hours: Floats) -> float:
    return float((np.where(utility_kw > 0, price, export_price) * utility_kw).dot(hours))


@dataclass(frozen=True, eq=False)
class Schedule:
    """Every array has one value for each step. Mappings are keyed by asset name."""

    steps: Steps
    net_load_kw: Floats  # forecast load less forecast PV, before curtailment
    utility_kw: Floats
    battery_kw: Mapping[str, Floats]
    soc_pct: Mapping[str, Floats]  # at each step's end
    pv_limit_kw: Mapping[str, Floats]  # curtailable arrays only; the rating where nothing is curtailed
    price_per_kwh: Floats
    export_price_per_kwh: Floats
    objective: float
    outcome: Outcome
    write_notes: Callable[[], tuple[Note, ...]]

    @property
    def energy_cost(self) -> float:
        return energy_cost(self.utility_kw, self.price_per_kwh, self.export_price_per_kwh, self.steps.hours)

    @cached_property
    def notes(self) -> tuple[Note, ...]:
        """Written when first asked for: a backtest reads few of them."""
        return self.write_notes()

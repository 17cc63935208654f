"""What a stage of the optimizer returns."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum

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


@dataclass(frozen=True)
class Note:
    """A limit that bound a schedule, or that it missed, as a sentence for an operator."""

    text: str
    missed: bool = False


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
    energy_cost: float
    objective: float
    outcome: Outcome
    notes: tuple[Note, ...]

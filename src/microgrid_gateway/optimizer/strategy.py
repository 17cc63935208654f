"""What the controller asks of a strategy."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Protocol

from .forecasting.forecast import Forecast
from .schedule import Schedule
from .series import Series


@dataclass(frozen=True)
class BatteryState:
    soc_pct: float
    # What the battery can do now: its rating, or less if it reports less.
    max_charge_kw: float
    max_discharge_kw: float


@dataclass(frozen=True)
class Demand:
    """What the utility's meter has counted towards the demand charge."""

    month_peak_kw: float = 0  # the highest quarter-hour mean of import that has ended this month
    quarter_kwh: float = 0  # imported so far in the running quarter-hour
    quarter_elapsed_s: float = 0


@dataclass(eq=False, slots=True)
class Situation:
    """Everything that a solve takes as given."""

    start: datetime  # the start of the first 5-minute step
    batteries: Mapping[str, BatteryState]
    forecast: Forecast  # from `start` on
    prices: Series  # import and export prices in 5-minute steps, over the forecast's; NaN where unknown
    previous_utility_kw: float  # mean of the step before `start`
    demand: Demand
    # The last weeks' loads, arrays and prices in 5-minute steps, with gaps. Given along with scenarios.
    recent: Series | None = None


@dataclass(frozen=True)
class Horizon:
    """What a strategy needs to see for one solve."""

    count: int  # 5-minute steps of forecast and prices
    scenarios: bool = False


@dataclass(eq=False, slots=True)
class Cycle:
    """The site between two solves."""

    battery_kw: Mapping[str, float]  # as scheduled
    batteries: Mapping[str, BatteryState]
    net_load_kw: float  # as measured
    demand: Demand


@dataclass(frozen=True)
class Adjustment:
    battery_kw: Mapping[str, float]
    purpose: str  # follows "Discharging 30 kW"


class Strategy(Protocol):
    """``plan`` and ``correct`` raise ``SolveError`` when the solver fails or a needed price is unknown."""

    def plan_horizon(self, start: datetime) -> Horizon: ...

    def plan(self, situation: Situation) -> Schedule:
        """The day-ahead stage: from ``situation.start`` to the next local midnight."""

    def correction_horizon(self, start: datetime) -> Horizon | None:
        """None for a step that follows the plan as it stands."""

    def correct(self, situation: Situation, plan: Schedule) -> Schedule:
        """The hour-ahead stage. Its first step is 5 minutes long, and only that one is carried out."""

    def guard(self, schedule: Schedule, cycle: Cycle) -> Adjustment | None:
        """What the live meter changes about the setpoints, if anything. Called every cycle; no solve."""

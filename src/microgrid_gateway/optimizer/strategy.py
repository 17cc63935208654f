"""What the controller asks of a strategy."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from math import inf
from typing import Protocol

from microgrid_gateway.information_model.site import Site

from .charges.demand import Account
from .forecasting.forecast import Forecast
from .schedule import Schedule
from .series import Series
from .steps import QUARTER_S

# Nothing is made up for in less time than this, so a window's last seconds ask for no burst of power.
_SHORTEST_S = 60


@dataclass(frozen=True)
class BatteryState:
    soc_pct: float
    # What the battery can do now: its rating, or less if it reports less.
    max_charge_kw: float
    max_discharge_kw: float


@dataclass(frozen=True)
class Window:
    """An averaging window that is running."""

    imported_kwh: float = 0
    elapsed_s: float = 0
    length_s: float = QUARTER_S

    @property
    def least_kw(self) -> float:
        """The lowest mean that it can still end with."""
        return self.imported_kwh / (self.length_s / 3600)


@dataclass(frozen=True)
class RunningCharge:
    account: Account
    window: Window
    applies: bool  # in this window

    @property
    def name(self) -> str:
        return self.account.charge.name


@dataclass(frozen=True)
class Demand:
    """What the utility's meter has counted towards the contract and the demand charges."""

    quarter: Window = Window()
    charges: tuple[RunningCharge, ...] = ()
    margin_kw: float = (
        0  # how far under a quarter-hour's level to aim, for what comes too late to be answered
    )
    gain: float = 1  # what is billed for each kW that the meter's power shows

    def allowed_kw(self, mean_kw: float, window: Window | None = None) -> float:
        """The import, from now on, with which a window ends at this mean. Without one, the quarter-hour."""
        if mean_kw == inf:
            return inf
        window = window or self.quarter
        spare_kws = mean_kw * window.elapsed_s - 3600 * window.imported_kwh
        return max(mean_kw + spare_kws / max(window.length_s - window.elapsed_s, _SHORTEST_S), 0) / self.gain


DemandAt = Callable[[datetime], Demand]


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


@dataclass(frozen=True)
class Intent:
    """What the regulator holds at the utility meter when the net load differs from its forecast."""

    target_kw: float = inf  # the lowest level that import is held to now, be it a charge's or the contract
    # Utility power beyond which a kWh has a price that is worth avoiding.
    same_price_kw: tuple[float, float] = (-inf, inf)
    # The scheduled import, where it is more than the target or the contract allows, for a reason.
    over_target_kw: float = 0
    over_contract_kw: float = 0
    # PV is curtailed to keep the utility's power above this. With None, the schedule's own PV limits stand.
    curtail_below_kw: float | None = None
    # For the running window's mean of import, by the name of each demand charge that applies in it.
    limits_kw: Mapping[str, float] = field(default_factory=dict)


def over_contract_kw(site: Site, utility_kw: float, is_correction: bool) -> float:
    """A correction that exceeds the contract has shared the excess out as well as can be. A plan has only a
    forecast to go by, so its excess counts only if it has a price."""
    is_meant = is_correction or site.scheduling.excess_penalty_per_kwh is not None
    return utility_kw if is_meant and utility_kw > site.utility.contracted_kw + 1e-3 else 0


class Strategy(Protocol):
    """``plan`` and ``correct`` raise ``SolveError`` when the solver fails or a needed price is unknown."""

    def plan_horizon(self, start: datetime) -> Horizon: ...

    def plan(self, situation: Situation) -> Schedule:
        """The day-ahead stage: from ``situation.start`` to the next local midnight."""

    def correction_horizon(self, start: datetime) -> Horizon | None:
        """None for a step that follows the plan as it stands."""

    def correct(self, situation: Situation, plan: Schedule) -> Schedule:
        """The hour-ahead stage. Its first step is 5 minutes long, and only that one is carried out."""

    def intent(self, schedule: Schedule, step: int, is_correction: bool, demand: DemandAt) -> Intent:
        """What a step of a schedule means to bring about."""

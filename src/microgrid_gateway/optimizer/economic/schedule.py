"""A schedule of the economic strategy."""

from dataclasses import dataclass

from microgrid_gateway.optimizer.schedule import Schedule


@dataclass(frozen=True)
class Intent:
    """What a step is to hold on to when the net load differs from its forecast."""

    target_kw: float  # for the running quarter-hour's mean of import
    utility_kw: float | None  # as scheduled
    same_price_kw: tuple[float, float]  # utility power beyond which a kWh has a price that is worth avoiding
    flow_kw: tuple[float, ...] | None  # in each line
    over_target_kw: float = 0  # the scheduled import, if it is more than the target allows


@dataclass(frozen=True, eq=False)
class EconomicSchedule(Schedule):
    """It also says why its first step is as it is, for the guard and for the operator."""

    intent: Intent
    at_target: bool  # it imports all that the target or the contract allows
    reserve_kwh: float  # deliverable energy that is kept against a higher peak; 0 if there is more than that

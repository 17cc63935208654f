"""A schedule of the economic strategy."""

from dataclasses import dataclass

from microgrid_gateway.optimizer.schedule import Schedule
from microgrid_gateway.optimizer.strategy import Intent


@dataclass(frozen=True, eq=False)
class EconomicSchedule(Schedule):
    """It also says why its first step is as it is, for the regulator and for the operator."""

    intent: Intent
    at_target: bool  # it imports all that the target or the contract allows
    reserve_kwh: float  # deliverable energy that is kept against a higher peak; 0 if there is more than that

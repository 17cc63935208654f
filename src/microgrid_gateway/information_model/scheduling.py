"""Settings of the optimizer."""

from typing import Literal

from pydantic import Field

from .section import Section


class Scheduling(Section):
    """How the two stages are solved."""

    solver: Literal["highs", "cbc", "glpk", "scip", "cplex"] = "highs"
    """The MILP solver."""
    time_limit_s: float = Field(default=10, gt=0, le=120)
    """Time for one solve. At the limit the best plan so far is used."""
    day_ahead_step_min: Literal[15, 60] = 60
    """Step of the day-ahead plan."""
    deviation_price_per_kwh: float = Field(default=0, ge=0)
    """For the economic strategy: the price of each kWh away from the day-ahead plan."""

"""Settings of the optimizer."""

from typing import Literal

from pydantic import Field

from .section import Section


class Scheduling(Section):
    """How the two stages are solved."""

    solver: Literal["highs", "cbc", "glpk", "scip", "cplex"] = "highs"
    """The MILP solver. Only HiGHS comes with the package, and it is by far the fastest here."""
    time_limit_s: float = Field(default=10, gt=0, le=120)
    """Time for one solve's integer search. At the limit the best plan so far is used."""
    day_ahead_step_min: Literal[15, 60] = 60
    """Step of the day-ahead plan."""
    excess_penalty_per_kwh: float | None = Field(default=None, ge=0)
    """Price of planned import above the contract. If absent, no saving is worth any excess."""
    soc_penalty_kw_per_pct: float | None = Field(default=None, ge=0)
    """For tracking: the deviation that is as bad as 1 % beyond a soft limit. If absent, none is as bad."""
    throughput_weight: float | None = Field(default=None, ge=0, lt=1)
    """For tracking: the deviation that is as bad as 1 kW of battery power; 0 is the published objective.
    If absent, just enough that wasting energy never pays: 0.25 at 80 % efficiency each way."""
    deviation_price_per_kwh: float = Field(default=0, ge=0)
    """For the economic strategy: the price of each kWh away from the day-ahead plan."""

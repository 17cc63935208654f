"""What the controller answers."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from enum import StrEnum

from microgrid_gateway.optimizer.regulation.breaches import Breach
from microgrid_gateway.optimizer.schedule import Outcome, Schedule, Stage
from microgrid_gateway.optimizer.series import Series


class Basis(StrEnum):
    """What the setpoints rest on."""

    PLAN = "plan"
    CORRECTION = "correction"
    FALLBACK = "fallback"  # the plan, because the correction failed
    MANUAL = "manual"
    STANDBY = "standby"
    ISLAND = "island"

    @property
    def is_scheduled(self) -> bool:
        return self in (Basis.PLAN, Basis.CORRECTION, Basis.FALLBACK)


class Lost(StrEnum):
    """What control can go on without."""

    READING = "reading"  # a load's or an array's
    BATTERY = "battery"  # a whole one, through a fault
    SERVICE = "service"  # a whole battery, by an operator's choice
    CHARGE = "charge"  # some or all of one direction of a battery
    DISCHARGE = "discharge"
    PRICES = "prices"

    @property
    def takes_battery(self) -> bool:
        return self in (Lost.BATTERY, Lost.SERVICE)

    @property
    def takes_readings(self) -> bool:
        return self is Lost.READING or self.takes_battery


@dataclass(frozen=True)
class Loss:
    part: str  # a logical device
    what: Lost
    text: str  # a clause, such as "B2 is out of service"


@dataclass(frozen=True)
class Solve:
    stage: Stage
    outcome: Outcome
    seconds: float
    schedule: Schedule | None = None  # None if it failed
    forecast: Series | None = None  # what a day-ahead plan rests on, by asset
    fault: str | None = None
    guessed_prices: bool = False


@dataclass(frozen=True)
class Setpoints:
    basis: Basis
    reason: str
    battery_kw: Mapping[str, float]  # every battery
    pv_limit_kw: Mapping[str, float]  # every curtailable array
    connect: Mapping[str, bool] = field(default_factory=dict)  # only the loads to switch
    time_left_s: float | None = None  # in an outage


@dataclass(frozen=True)
class Decision:
    time: datetime
    valid: bool  # the flag
    setpoints: Setpoints
    plan: Schedule | None  # the day-ahead plan in force
    correction: Schedule | None  # the hour-ahead schedule in force
    month_peak_kw: float | None
    solver_fault: str | None  # why the last solve failed, until one succeeds
    losses: tuple[Loss, ...] = ()  # control is degraded while there are any
    breaches: tuple[Breach, ...] = ()  # limits that are not being kept
    asleep: frozenset[str] = frozenset()  # arrays that have no reading because they have no sun
    limits_kw: Mapping[str, float] = field(default_factory=dict)  # that are held now, by demand charge
    # What happened in this cycle.
    solves: tuple[Solve, ...] = ()
    near_forecast: Series | None = None  # the next two hours, by asset
    ended: Series | None = None  # means of the 5-minute step that has just ended; see `metering`

    @property
    def planned_utility_kw(self) -> float | None:
        index = self.plan.steps.index(self.time) if self.plan else None
        return None if self.plan is None or index is None else float(self.plan.utility_kw[index])

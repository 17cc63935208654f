"""Settings of the running gateway: its cycle, its store and the files that it watches."""

import math
from enum import StrEnum
from pathlib import Path
from typing import Literal, Self

from pydantic import Field, model_validator

from .section import Section, SitePath


class Mode(StrEnum):
    AUTOMATIC = "automatic"
    MANUAL = "manual"
    OBSERVE = "observe"


class Control(Section):
    """The control cycle and when it distrusts its inputs."""

    mode: Literal["automatic", "manual", "observe"] = "automatic"
    """`observe` makes no write to any device, and no command can lift it. `manual` starts with every battery
    at 0 kW, and leaves it to an operator to switch to automatic. Both are for commissioning."""
    on_fault: Literal["stand_by", "carry_on"] = "stand_by"
    """With `stand_by`, any doubtful input stops every battery. With `carry_on`, which is recommended, a fault
    takes away only what depends on it."""
    cycle_s: Literal[1, 2, 5, 10, 15, 30, 60] = 5
    """How often measurements are checked and setpoints are written."""
    max_age_s: float = Field(default=30, gt=0)
    """A measurement is given up within this time of its last confirmation. So a SCADA must push,
    and a meter must refresh, at least one cycle sooner."""
    max_delay_s: float = Field(default=15, ge=0, le=60)
    """The longest that a meter may be late, and the longest that an inverter may take to answer."""
    recovery_s: float = Field(default=60, ge=0)
    """How long inputs must stay good after a fault before control resumes. It doubles if faults repeat."""
    revert_s: float = Field(default=120, gt=0)
    """The reversion time sent with each setpoint: the battery stands by if it hears nothing for this long."""
    manual_lapse_s: float = Field(default=3600, gt=0, le=86_400)
    """Manual mode ends this long after the last manual command."""

    @property
    def carries_on(self) -> bool:
        return self.on_fault == "carry_on"

    @property
    def delay_cycles(self) -> int:
        """How many cycles late a meter may be."""
        return math.ceil(self.max_delay_s / self.cycle_s)

    @property
    def answer_s(self) -> float:
        """By then an order shows in full on every meter, even one that gives the mean of a cycle."""
        return max(2 * self.max_delay_s, 1.5 * self.cycle_s if self.max_delay_s else self.cycle_s)

    @model_validator(mode="after")
    def _cycle_fits(self) -> Self:
        for key in ("max_age_s", "revert_s"):
            if getattr(self, key) < 2 * self.cycle_s:
                raise ValueError(f"{key} must be at least two cycles: write {2 * self.cycle_s} or more")
        return self


class Storage(Section):
    """Where the gateway keeps its data, and for how long."""

    data_dir: SitePath = Path("data")
    """Folder of the store. A relative path starts at the site file."""
    sample_s: float = Field(default=5, ge=0)
    """Least time between two stored samples of one measurement. A change of quality is always stored."""
    detail_days: int = Field(default=14, ge=1)
    """Days for which samples and hour-ahead schedules are kept."""
    history_days: int = Field(default=1100, ge=62)
    """Days for which 5-minute means, forecasts, plans, decisions, alarms and the audit log are kept."""


class Feeds(Section):
    """Forecasts and prices from the site's own services."""

    files: tuple[SitePath, ...] = ()
    """Series files that are read again whenever they change. A relative path starts at the site file."""

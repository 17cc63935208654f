"""The equipment of a site and how it is wired."""

from typing import Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from .section import Name, Section

MAIN_BUS = "main"
_LOWEST_EFFICIENCY_PCT = 10


class Utility(Section):
    """The point of common coupling."""

    contracted_kw: float = Field(gt=0)
    """Import that no quarter-hour mean should exceed."""
    export_limit_kw: float | None = Field(default=None, ge=0)
    """Most that may be exported. Unlimited if absent."""
    bus: Name = MAIN_BUS
    """The bus that the utility feeds."""
    nominal_v: float | None = Field(default=None, gt=0)
    """Line-to-line voltage, published as a rating."""


class Asset(Section):
    name: Name
    """Names the logical device, and the column `<name>_kw` of a series file."""
    bus: Name = MAIN_BUS
    """The bus that it is connected to."""


class Battery(Asset):
    """A battery with its inverter. Power is on the AC side."""

    capacity_kwh: float = Field(gt=0)
    """Energy between 0 and 100 % state of charge."""
    max_charge_kw: float = Field(gt=0)
    """Charge rating."""
    max_discharge_kw: float = Field(gt=0)
    """Discharge rating."""
    charge_efficiency: float = Field(gt=0, le=1)
    """Share of the charging energy that is stored."""
    discharge_efficiency: float = Field(gt=0, le=1)
    """Share of the stored energy that is delivered."""
    soc_hard_pct: tuple[float, float] = (10, 90)
    """Limits that are never crossed."""
    soc_soft_pct: tuple[float, float] = (20, 80)
    """Limits that are crossed only to hold the contract."""
    reserve_margin_pct: float = Field(default=5, ge=0)
    """Room that the day-ahead plan leaves inside each soft limit, for corrections."""
    initial_soc_pct: float = Field(default=50, ge=0, le=100)
    """State of charge at which simulations start, and with `tracking` each day ends."""
    outage_reserve_kwh: float = Field(default=0, ge=0)
    """Energy to keep deliverable above the hard minimum for critical loads in a grid outage."""
    wear_cost_per_kwh: float = Field(default=0, ge=0)
    """Cost of each kWh discharged."""
    self_discharge_pct_per_day: float = Field(default=0, ge=0, lt=100)
    """Share of the stored energy that is lost in a day at rest."""
    ramp_kw_per_s: float | None = Field(default=None, gt=0)
    """How fast the inverter changes power. Immediate if absent."""
    soc_step_pct: float | None = Field(default=None, ge=0, le=25)
    """The step in which the state of charge is reported. If absent, steps of up to 5 points are learned."""

    @property
    def reserve_floor_pct(self) -> float:
        """The state of charge that holds the outage reserve: the lowest to aim for while on the grid."""
        stored_kwh = self.outage_reserve_kwh / self.discharge_efficiency
        return self.soc_hard_pct[0] + 100 * stored_kwh / self.capacity_kwh

    @property
    def operating_band_pct(self) -> tuple[float, float]:
        """The soft limits, raised where the outage reserve needs it."""
        return max(self.soc_soft_pct[0], self.reserve_floor_pct), self.soc_soft_pct[1]

    @property
    def planning_band_pct(self) -> tuple[float, float]:
        """The operating band less the reserve margin."""
        low, high = self.operating_band_pct
        return low + self.reserve_margin_pct, high - self.reserve_margin_pct

    @field_validator("charge_efficiency", "discharge_efficiency", mode="before")
    @classmethod
    def _is_share(cls, share: object) -> object:
        if isinstance(share, int | float) and _LOWEST_EFFICIENCY_PCT <= share <= 100:
            raise ValueError(f"{share:g} looks like percent, but this is a share of 1. Write {share / 100:g}")
        return share

    @field_validator("soc_hard_pct", "soc_soft_pct")
    @classmethod
    def _limits_are_percent(cls, limits: tuple[float, float]) -> tuple[float, float]:
        low, high = limits
        if 0 < low < 1 or 0 < high <= 1:
            meant = ", ".join(f"{100 * limit if limit <= 1 else limit:g}" for limit in limits)
            raise ValueError(
                f"[{low:g}, {high:g}] looks like shares of 1, but this is percent. Write [{meant}]"
            )
        return limits

    @field_validator("initial_soc_pct", "reserve_margin_pct")
    @classmethod
    def _is_percent(cls, percent: float, info: ValidationInfo) -> float:
        # Half a percent is a possible margin, but not a state of charge that anyone means.
        if 0 < percent < (1 if info.field_name == "initial_soc_pct" else 0.25):
            raise ValueError(
                f"{percent:g} looks like a share of 1, but this is percent. Write {100 * percent:g}"
            )
        return percent

    @model_validator(mode="after")
    def _power_is_in_kw(self) -> Self:
        for key in ("max_charge_kw", "max_discharge_kw"):
            if (power_kw := getattr(self, key)) > 60 * self.capacity_kwh:
                raise ValueError(
                    f"{key} = {power_kw:g} would pass all of capacity_kwh = {self.capacity_kwh:g} in under a "
                    "minute. Write kW and kWh, not W or MWh"
                )
        return self

    @model_validator(mode="after")
    def _limits_nest(self) -> Self:
        (hard_low, hard_high), (soft_low, soft_high) = self.soc_hard_pct, self.soc_soft_pct
        if not 0 <= hard_low <= soft_low < soft_high <= hard_high <= 100:
            raise ValueError(
                f"soc_soft_pct [{soft_low:g}, {soft_high:g}] must lie inside soc_hard_pct "
                f"[{hard_low:g}, {hard_high:g}], each as [low, high] between 0 and 100"
            )
        low, high = self.planning_band_pct
        if low > high:
            raise ValueError(
                "reserve_margin_pct and outage_reserve_kwh leave no room inside soc_soft_pct: "
                f"a plan would have to stay above {low:g} % and below {high:g} %"
            )
        low, high = self.operating_band_pct
        if not low <= self.initial_soc_pct <= high:
            raise ValueError(
                f"initial_soc_pct {self.initial_soc_pct:g} must lie between {low:g} and {high:g}, "
                "inside soc_soft_pct and above the outage reserve"
            )
        return self


class PvArray(Asset):
    """A PV array with its inverter."""

    rated_kw: float = Field(gt=0)
    """AC rating."""
    curtailable: bool = False
    """Whether the inverter accepts a power limit."""


Quantity = Literal["frequency", "harmonics", "crest_factor"]


class Meter(Section):
    """A sub-meter of a load."""

    name: str = Field(min_length=1)
    """Free text, shown as the meter's description."""
    extras: tuple[Quantity, ...] = ()
    """What it measures besides voltage, current, power factor and the three powers."""


class Load(Asset):
    """A load, or a group of loads."""

    critical: bool = False
    """Kept supplied in a grid outage."""
    shed_priority: int | None = Field(default=None, ge=1)
    """Order of shedding in a grid outage, 1 first. A load without one has no switch and is never shed."""
    rated_kw: float | None = Field(default=None, gt=0)
    """Most that it can draw. A reading far above this is implausible."""
    share: float = Field(default=1, gt=0)
    """Its weight when a series file gives only the total `load_kw`."""
    meters: tuple[Meter, ...] = ()
    """Sub-meters whose active powers add up to this load."""
    derived: bool = False
    """It has no meter, and is what the utility meter leaves unexplained. One load can be derived."""

    @model_validator(mode="after")
    def _critical_is_kept(self) -> Self:
        if self.critical and self.shed_priority is not None:
            raise ValueError("a critical load is never shed: remove critical or shed_priority")
        if self.derived and self.meters:
            raise ValueError("a derived load has no meters: remove derived or meters")
        return self


class Line(Section):
    """A lossless line. Naming a bus in a line creates it."""

    between: tuple[Name, Name]
    """The two buses. Flow is positive from the first to the second."""
    limit_kw: float | None = Field(default=None, gt=0)
    """Most that it may carry either way. Unlimited if absent."""


class Inverter(Section):
    """A hybrid inverter, whose rating several batteries and arrays share."""

    name: Name
    """Names it in notes and in the diagram. It must differ from the name of every bus."""
    rated_kw: float = Field(gt=0)
    """Most that the power of its assets may add up to, either way."""
    assets: tuple[Name, ...] = Field(min_length=1)
    """The names of its batteries and arrays. They must all be on one bus."""

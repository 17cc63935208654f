"""What the site pays: prices of energy, demand charges and fixed charges."""

from datetime import date, datetime
from functools import lru_cache
from itertools import combinations, groupby
from typing import TYPE_CHECKING, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from .demand_charge import DemandCharge
from .section import Section
from .times import HOLIDAY, LEAP_YEAR, SLOT_MIN, SLOTS_PER_DAY, WEEKDAYS, Times
from .toml_lines import MistakeAt

if TYPE_CHECKING:
    from holidays import HolidayBase

# The name of the charge that `demand_charge_per_kw` stands for.
FLAT_DEMAND = "demand"


@lru_cache(maxsize=16)
def _public_holidays(region: str) -> "HolidayBase":
    from holidays import country_holidays

    country, _, subdivision = region.upper().partition("-")
    try:
        return country_holidays(country, subdiv=subdivision or None)
    except (NotImplementedError, TypeError):
        raise ValueError(
            f"no public holidays are known for {region!r}. "
            'Write an ISO 3166 code of a country or a part of one, such as "KR" or "DE-BY"'
        ) from None


class EnergyTier(Section):
    """Another price for what a billing period imports above an amount, given in one of three ways."""

    price_per_kwh: float
    """Price of each kWh in this tier."""
    above_kwh: float | None = Field(default=None, gt=0)
    """Where this tier starts, counting the billing period's import at all times."""
    above_kwh_per_day: float | None = Field(default=None, gt=0)
    """The same, for each day of the billing period."""
    above_kwh_per_kw: float | None = Field(default=None, gt=0)
    """The same, for each kW of the period's demand."""

    def start_kwh(self, days: int, demand_kw: float) -> float:
        return (
            self.above_kwh or (self.above_kwh_per_day or 0) * days + (self.above_kwh_per_kw or 0) * demand_kw
        )

    @property
    def _starts(self) -> dict[str, float]:
        return self.model_dump(exclude={"price_per_kwh"}, exclude_none=True)

    @model_validator(mode="after")
    def _starts_once(self) -> Self:
        if len(self._starts) != 1:
            raise ValueError("a tier needs exactly one of above_kwh, above_kwh_per_day and above_kwh_per_kw")
        return self


def _ascending(tiers: tuple[EnergyTier, ...]) -> tuple[EnergyTier, ...]:
    for lower, upper in combinations(tiers, 2):
        if any(amount >= upper._starts.get(unit, amount + 1) for unit, amount in lower._starts.items()):
            raise ValueError("each tier must start above the one before it. List them from the lowest up")
    return tiers


class _Price(Section):
    name: str = Field(min_length=1)
    """Free text, shown in plans and in the HMI. Several periods may share a name."""
    price_per_kwh: float
    """Price of imported energy, up to the first of any `tiers`. It may be negative."""
    export_price_per_kwh: float | None = None
    """What export earns in this period. If absent, the tariff's export price applies."""
    tiers: tuple[EnergyTier, ...] = ()
    """Other prices for a billing period that imports more, lowest first."""

    _tiers_ascend = field_validator("tiers")(_ascending)


# A stored plan is recognised by a digest of the tariff, so the keys must stay in this order: the price first.
class Period(Times, _Price):
    """A price, and when it applies on the site's wall clock."""


class Adder(Times):
    """An amount on top of the price of energy, such as a grid fee. Adders add up, and may overlap."""

    name: str = Field(min_length=1)
    """Free text, for the reader of the site file."""
    import_per_kwh: float = 0
    """Added to the price of import."""
    export_per_kwh: float = 0
    """Added to what export earns. A fee on export is negative."""


class Tariff(Section):
    """Prices by time of use. With neither `price_per_kwh` nor periods, prices must come from a series."""

    currency: str = "USD"
    """A label for amounts of money. Nothing is converted."""
    price_per_kwh: float | None = None
    """One price of imported energy for all hours, in place of periods."""
    export_price_per_kwh: float | None = None
    """What export earns. If absent, it earns the import price, before adders and tax."""
    demand_charge_per_kw: float = Field(default=0, ge=0)
    """Charged on each billing period's highest quarter-hour mean of import."""
    billing_day: int = Field(default=1, ge=1, le=31)
    """The day of the month on which a billing period starts. A shorter month's starts on its last day."""
    import_tax_factor: float = Field(default=1, gt=0, le=3)
    """Multiplies the price of import and its adders: 1.19 for a tax of 19 %. It applies to nothing else."""
    export_tax_factor: float = Field(default=1, ge=0, le=3)
    """Multiplies what export earns and its adders."""
    fixed_charge_per_month: float = 0
    """Due in each billing period, whatever is used."""
    fixed_charge_per_day: float = 0
    """Due for each day, whatever is used."""
    minimum_bill_per_month: float = Field(default=0, ge=0)
    """A billing period's whole bill is topped up to this."""
    minimum_bill_per_day: float = Field(default=0, ge=0)
    """The same, for each day of the billing period."""
    minimum_bill_per_year: float = Field(default=0, ge=0)
    """A calendar year's bills are topped up to this, in December's."""
    holidays: str | None = None
    """Whose public holidays count as `"holiday"`: an ISO 3166 code such as `"KR"` or `"DE-BY"`."""
    extra_holidays: tuple[date, ...] = ()
    """Further days that count as `"holiday"`, such as `2026-12-24`."""
    tiers: tuple[EnergyTier, ...] = ()
    """With `price_per_kwh`: other prices for a billing period that imports more, lowest first."""
    periods: tuple[Period, ...] = ()
    """Together they must cover every moment of the year exactly once."""
    adders: tuple[Adder, ...] = ()
    """Amounts on top of the price in force, whether it comes from the tariff or from a series."""
    demand_charges: tuple[DemandCharge, ...] = ()
    """They are due as well as any `demand_charge_per_kw`."""

    _tiers_ascend = field_validator("tiers")(_ascending)

    @property
    def all_demand_charges(self) -> tuple[DemandCharge, ...]:
        """``demand_charge_per_kw`` as the first, if it is set."""
        return (*_flat_demand(self.demand_charge_per_kw), *self.demand_charges)

    @property
    def all_periods(self) -> tuple[Period, ...]:
        """A flat price is one period, named `flat`."""
        if self.price_per_kwh is None:
            return self.periods
        return (Period(name="flat", price_per_kwh=self.price_per_kwh, tiers=self.tiers),)

    def is_holiday(self, day: date) -> bool:
        return day in self.extra_holidays or bool(self.holidays and day in _public_holidays(self.holidays))

    def applies_on(self, times: Times, day: date) -> bool:
        return times.in_season(day) and times.on_kind(HOLIDAY if self.is_holiday(day) else day.weekday())

    def period_at(self, local: datetime) -> Period | None:
        """The period at a time on the site's wall clock. None if the tariff has no prices of its own."""
        slot = (60 * local.hour + local.minute) // SLOT_MIN
        on_day = (period for period in self.all_periods if self.applies_on(period, local.date()))
        return next((period for period in on_day if slot in period.slots), None)

    @field_validator("holidays")
    @classmethod
    def _is_region(cls, region: str | None) -> str | None:
        if region is not None:
            _public_holidays(region)
        return region

    @field_validator("import_tax_factor", "export_tax_factor", mode="before")
    @classmethod
    def _is_factor(cls, value: object, info: ValidationInfo) -> object:
        """Export may earn a small part of the price, but no tax takes half off import."""
        if isinstance(value, int | float) and not isinstance(value, bool):
            is_rate = 0 < value < 0.5 and info.field_name == "import_tax_factor"
            if is_rate or 3 < value <= 100:
                rate = value if is_rate else value / 100
                raise ValueError(
                    f"{value:g} looks like a rate of tax, but this multiplies the price. "
                    f"For a tax of {100 * rate:g} %, write {1 + rate:g}"
                )
        return value

    @property
    def _has_holidays(self) -> bool:
        return bool(self.holidays or self.extra_holidays)

    @model_validator(mode="after")
    def _parts_fit_together(self) -> Self:
        for kind, key in (("period", "periods"), ("adder", "adders"), ("charge", "demand_charges")):
            for number, each in enumerate(getattr(self, key)):
                if each.singles_out_holidays and not self._has_holidays:
                    raise MistakeAt(
                        (key, number, "days"),
                        f"the {kind} {each.name!r} applies on holidays, but the tariff names none. "
                        'Add a country to [tariff], such as holidays = "KR", or list extra_holidays',
                    )
        taken = {FLAT_DEMAND: " by demand_charge_per_kw"} if self.demand_charge_per_kw else {}
        for number, name in enumerate(each.name for each in self.demand_charges):
            if name in taken:
                raise MistakeAt(
                    ("demand_charges", number, "name"),
                    f"the name {name!r} is already taken{taken[name]}. Give each demand charge its own",
                )
            taken[name] = ""
        if self.tiers and self.price_per_kwh is None:
            raise MistakeAt(
                ("tiers",), "tiers here go with price_per_kwh. With periods, give each period its own tiers"
            )
        return self

    @model_validator(mode="after")
    def _one_price_at_every_moment(self) -> Self:
        if not self.periods:
            return self
        if self.price_per_kwh is not None:
            raise ValueError("price_per_kwh is one price for all hours: remove either it or the periods")
        kinds = range(HOLIDAY + self._has_holidays)
        for periods, run in groupby(LEAP_YEAR, lambda day: [p for p in self.periods if p.in_season(day)]):
            days = list(run)
            faults = [_fault([period for period in periods if period.on_kind(kind)]) for kind in kinds]
            if fault := next(filter(None, faults), None):
                names = [(*WEEKDAYS, "holiday")[kind].title() for kind in kinds if faults[kind] == fault]
                when = "" if len(names) == len(kinds) else f" on {', '.join(name + 's' for name in names)}"
                if len(days) < len(LEAP_YEAR):
                    when += f" from {days[0]:%m-%d} to {days[-1]:%m-%d}"
                raise ValueError(f"{fault}{when}. Give every hour of every day exactly one period")
        return self


@lru_cache(maxsize=16)
def _flat_demand(price_per_kw: float) -> tuple[DemandCharge, ...]:
    return (DemandCharge(name=FLAT_DEMAND, price_per_kw=price_per_kw),) if price_per_kw else ()


def _fault(periods: list[Period]) -> str | None:
    """What is wrong with the way in which some periods share a day, if anything."""
    covered = [period.slots for period in periods]
    for later, slots in enumerate(covered):
        for earlier in range(later):
            if shared := slots & covered[earlier]:
                names = f"{periods[earlier].name!r} and {periods[later].name!r}"
                return f"the periods {names} both cover {_as_hours(shared)}"
    hole = frozenset(range(SLOTS_PER_DAY)).difference(*covered)
    return f"no period covers {_as_hours(hole)}" if hole else None


def _as_hours(slots: frozenset[int]) -> str:
    def clock(slot: int) -> str:
        return "{:02}:{:02}".format(*divmod(slot * SLOT_MIN, 60))

    starts = sorted(slot for slot in slots if slot - 1 not in slots)
    ends = sorted(slot + 1 for slot in slots if slot + 1 not in slots)
    return " and ".join(f"{clock(start)}-{clock(end)}" for start, end in zip(starts, ends, strict=True))

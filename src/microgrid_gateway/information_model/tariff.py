"""What the site pays for energy."""

from pydantic import Field

from .section import Section


class Period(Section):
    name: str
    price_per_kwh: float
    hours: tuple[str, ...] = ("00:00-24:00",)


class Tariff(Section):
    currency: str = "USD"
    export_price_per_kwh: float | None = None
    demand_charge_per_kw: float = Field(default=0, ge=0)
    periods: tuple[Period, ...] = ()

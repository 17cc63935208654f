"""Energy tiers: a billing period's import decides the price of its kWh."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np

from microgrid_gateway.information_model.site import Site
from microgrid_gateway.information_model.tariff import Period
from microgrid_gateway.optimizer.steps import Floats

from .calendar import WallClock
from .demand import tiered


@dataclass(frozen=True)
class Usage:
    """What the tiers of a billing period go by."""

    import_kwh: float
    days: int
    demand_kw: float


def has_tiers(site: Site) -> bool:
    return bool(site.tariff.tiers) or any(period.tiers for period in site.tariff.periods)


def mean_surcharges(site: Site, usage: Usage, start: datetime, count: int) -> Floats:
    """What the tiers add to the price of a kWh in each 5-minute step, on the bill.

    Every time of use shares in each tier by its part of the billing period's import.
    """
    import_kwh = max(usage.import_kwh, 1e-9)
    by_period = [tiered(import_kwh, _pieces(each, usage)) / import_kwh for each in site.tariff.all_periods]
    return _by_step(site, by_period, start, count)


def last_surcharges(site: Site, usage: Usage, start: datetime, count: int) -> Floats:
    """The same for the period's last kWh, which is the one that a battery moves."""
    by_period = [
        [price for above_kwh, price in _pieces(each, usage) if above_kwh <= usage.import_kwh][-1]
        for each in site.tariff.all_periods
    ]
    return _by_step(site, by_period, start, count)


def _pieces(period: Period, usage: Usage) -> list[tuple[float, float]]:
    """Tiers in different units can change places, and then the one listed earlier is empty."""
    own_kwh = [tier.start_kwh(usage.days, usage.demand_kw) for tier in period.tiers]
    starts_kwh = [min(own_kwh[at:]) for at in range(len(own_kwh))]
    surcharges = (tier.price_per_kwh - period.price_per_kwh for tier in period.tiers)
    return [(0, 0), *zip(starts_kwh, surcharges, strict=True)]


def _by_step(site: Site, by_period: list[float], start: datetime, count: int) -> Floats:
    tariff, surcharges = site.tariff, np.zeros(count)
    if any(by_period):
        clock = WallClock.over(start, count, site.zone)
        for period, surcharge in zip(tariff.all_periods, by_period, strict=True):
            surcharges[clock.within(period, tariff)] = surcharge * tariff.import_tax_factor
    return surcharges

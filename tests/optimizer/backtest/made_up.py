"""Sites and series with round numbers."""

from datetime import date, timedelta

import numpy as np

from microgrid_gateway.information_model.site import Site
from microgrid_gateway.optimizer.series import Series
from microgrid_gateway.optimizer.steps import midnight

DAY = date(2026, 6, 10)
FLAT = {"price_per_kwh": 0.1}
DEMAND = FLAT | {"demand_charge_per_kw": 10}
NIGHT_AND_DAY = {
    "periods": [
        {"name": "night", "price_per_kwh": 0.1, "hours": ["22:00-08:00"]},
        {"name": "day", "price_per_kwh": 0.3, "hours": ["08:00-22:00"]},
    ]
}


def battery(name="ESS1", **keys):
    """Lossless, with 60 kWh between its soft limits, and half of that at the start."""
    ratings = {"capacity_kwh": 100, "max_charge_kw": 50, "max_discharge_kw": 50}
    return {"name": name, "charge_efficiency": 1, "discharge_efficiency": 1} | ratings | keys


def site_with(tariff, **keys):
    usual = {
        "name": "Test",
        "timezone": "UTC",
        "strategy": "economic",
        "utility": {"contracted_kw": 1000},
        "batteries": [battery()],
        "pv": [{"name": "PV1", "rated_kw": 200}],
        "loads": [{"name": "Building"}],
    }
    return Site.model_validate(usual | {"tariff": tariff} | keys)


def hourly(site, load_kw, pv_kw=0, first=DAY, **prices):
    """Hourly rows from a local midnight."""
    columns = {"Building_kw": load_kw, "PV1_kw": pv_kw} | prices
    columns = {name: np.zeros(len(load_kw)) + values for name, values in columns.items()}
    return Series(midnight(first, site.zone), timedelta(hours=1), columns)


def day_of(usual, **from_hour):
    """24 values: `day_of(100, h18=[150, 150])` is 150 from 18:00 to 20:00."""
    values = [usual] * 24
    for hour, others in from_hour.items():
        values[int(hour[1:]) : int(hour[1:]) + len(others)] = others
    return values

"""Runs either stage on a few numbers, through the strategy's own interface."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np

from microgrid_gateway.information_model.site import Site
from microgrid_gateway.optimizer.forecasting.forecast import Forecast
from microgrid_gateway.optimizer.schedule import Outcome, Schedule
from microgrid_gateway.optimizer.series import EXPORT_PRICE, PRICE, Series
from microgrid_gateway.optimizer.steps import STEP, Steps
from microgrid_gateway.optimizer.strategy import BatteryState, Demand, Situation
from microgrid_gateway.optimizer.tracking import Tracking

MIDNIGHT = datetime(2026, 6, 1, tzinfo=UTC)
OFF, MID, ON = 0.0487, 0.0687, 0.0948
TIME_OF_USE = [OFF] * 9 + [MID, ON, ON, MID] + [ON] * 4 + [MID] * 6 + [OFF]


def battery(name="ESS1", efficiency=0.8, **keys):
    """The published battery: 250 kWh, 125 kW in, 250 kW out."""
    ratings = {"capacity_kwh": 250, "max_charge_kw": 125, "max_discharge_kw": 250}
    return (
        {"name": name, "charge_efficiency": efficiency, "discharge_efficiency": efficiency} | ratings | keys
    )


def site_with(*batteries, contracted_kw=2000, export_limit_kw=None, curtailable=False, tables=(), **settings):
    keys = {
        "name": "Test",
        "timezone": "UTC",
        "strategy": "tracking",
        "utility": {"contracted_kw": contracted_kw, "export_limit_kw": export_limit_kw},
        "tariff": {},
        "batteries": batteries,
        "pv": [{"name": "PV1", "rated_kw": 500, "curtailable": curtailable}],
        "loads": [{"name": "Building"}],
        "scheduling": settings,
    }
    return Site.model_validate(keys | dict(tables))


def situation(site, start, count, *, load_kw=60, pv_kw=0, price=0.1, export_price=None, soc_pct=None, **more):
    """A list is stretched over the ``count`` steps. ``<name>_kw`` gives another asset's power."""

    def stretched(values):
        values = np.atleast_1d(np.asarray(values, dtype=float))
        assert count % len(values) == 0
        return values.repeat(count // len(values))

    power = {"Building_kw": load_kw, "PV1_kw": pv_kw} | more
    prices = {PRICE: price, EXPORT_PRICE: price if export_price is None else export_price}
    soc_pct = [each.initial_soc_pct for each in site.batteries] if soc_pct is None else soc_pct
    states = {
        each.name: BatteryState(float(soc), each.max_charge_kw, each.max_discharge_kw)
        for each, soc in zip(site.batteries, np.broadcast_to(soc_pct, len(site.batteries)), strict=True)
    }
    forecast = Forecast(Series(start, STEP, {name: stretched(values) for name, values in power.items()}))
    prices = Series(start, STEP, {name: stretched(values) for name, values in prices.items()})
    return Situation(start, states, forecast, prices, previous_utility_kw=0, demand=Demand())


def plan(site, *, start=MIDNIGHT, strategy=None, **given):
    strategy = strategy or Tracking(site)
    return strategy.plan(situation(site, start, strategy.plan_horizon(start).count, **given))


def flat_plan(site, utility_kw, *, next_kw=None):
    """A day that holds one utility power up to 13:00, and ``next_kw`` after, with the batteries at rest."""
    planned_kw = np.array([utility_kw] * 13 + [utility_kw if next_kw is None else next_kw] * 11, dtype=float)
    return Schedule(
        steps=Steps.regular(MIDNIGHT, timedelta(hours=1), 24),
        net_load_kw=planned_kw,
        utility_kw=planned_kw,
        battery_kw={each.name: np.zeros(24) for each in site.batteries},
        soc_pct={each.name: np.full(24, each.initial_soc_pct) for each in site.batteries},
        pv_limit_kw={each.name: np.full(24, each.rated_kw) for each in site.pv if each.curtailable},
        price_per_kwh=np.full(24, 0.1),
        export_price_per_kwh=np.full(24, 0.1),
        objective=0,
        outcome=Outcome.OPTIMAL,
        write_notes=tuple,
    )


def correct(
    site, load_kw, *, planned_kw=60, previous_kw=None, next_kw=None, until=13, strategy=None, **given
):
    """Corrects the last ``len(load_kw)`` steps before the hour ``until``."""
    start = MIDNIGHT + timedelta(hours=until) - len(load_kw) * STEP
    now = situation(site, start, len(load_kw), load_kw=load_kw, **given)
    now = replace(now, previous_utility_kw=planned_kw if previous_kw is None else previous_kw)
    return (strategy or Tracking(site)).correct(now, flat_plan(site, planned_kw, next_kw=next_kw))


def texts(schedule):
    return [note.text for note in schedule.notes]


def missed(schedule):
    return [note.text for note in schedule.notes if note.missed]

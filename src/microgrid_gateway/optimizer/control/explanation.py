"""One sentence on why the battery does what it does."""

from datetime import datetime

from microgrid_gateway.information_model.site import Site
from microgrid_gateway.optimizer.economic.schedule import EconomicSchedule
from microgrid_gateway.optimizer.regulation.regulator import IDLE_KW, target_of
from microgrid_gateway.optimizer.schedule import Schedule
from microgrid_gateway.optimizer.steps import instant

from .decision import Basis

_AT_LIMIT_PCT = 0.1


def action(battery_kw: float) -> str:
    if abs(battery_kw) < IDLE_KW:
        return "Resting"
    size = f"{_amount(battery_kw)} kW"
    return f"Discharging {size}" if battery_kw > 0 else f"Charging {size}"


def explain(
    site: Site,
    basis: Basis,
    battery_kw: float,
    schedule: Schedule,
    plan: Schedule,
    at: datetime,
    guessed_prices: bool = False,
) -> str:
    """For a step that follows ``schedule``."""
    now, planned = schedule.steps.index(at) or 0, plan.steps.index(at) or 0
    doing = action(battery_kw)
    price, export_price = (
        "a guessed price" if guessed_prices else f"{per_kwh.item(now):.4g} {site.tariff.currency}/kWh"
        for per_kwh in (schedule.price_per_kwh, schedule.export_price_per_kwh)
    )
    utility_kw, planned_kw = float(schedule.utility_kw[now]), float(plan.utility_kw[planned])

    if basis is Basis.FALLBACK:
        return f"{doing} by the day-ahead plan, as the correction failed."
    if basis is Basis.PLAN:
        return f"{doing} by the day-ahead plan, at {price}."
    follows_plan = not isinstance(schedule, EconomicSchedule) or site.scheduling.deviation_price_per_kwh
    if follows_plan and abs(utility_kw - planned_kw) < 0.5:
        return f"{doing} to hold the utility at the planned {planned_kw:.0f} kW."
    if isinstance(schedule, EconomicSchedule):
        return f"{doing}{_economic_reason(site, schedule, battery_kw, price, export_price)}."
    limit = next((f" {note.text}" for note in schedule.notes), "")
    return f"{doing}, which leaves the utility at {utility_kw:.0f} kW, not {planned_kw:.0f}.{limit}"


def _economic_reason(
    site: Site, schedule: EconomicSchedule, battery_kw: float, price: str, export_price: str
) -> str:
    """The most pressing of the reasons that apply to the schedule's first step."""
    utility_kw, target_kw = schedule.utility_kw.item(0), schedule.intent.target_kw
    limits_kw, contracted_kw = schedule.intent.limits_kw, site.utility.contracted_kw
    limit = f"{'near' if target_kw > contracted_kw else 'to'} the contracted {_amount(contracted_kw)} kW"
    reserved_for = f"holding import {limit}"
    if limits_kw and target_kw < contracted_kw:
        limit = f"to {target_of(min(limits_kw, key=limits_kw.__getitem__))} of {_amount(target_kw)} kW"
        reserved_for = f"holding import {limit}"
    if len(charges := site.tariff.all_demand_charges) > 1 or (charges and not limits_kw):
        reserved_for = "the peaks to come"
    reserve = f"{_amount(schedule.reserve_kwh)} kWh in reserve for {reserved_for}"
    export_limit_kw = site.utility.export_limit_kw
    above_low_pct = [schedule.soc_pct[b.name].item(0) - b.operating_band_pct[0] for b in site.batteries]

    if not site.batteries:
        return ", as the site has no battery"
    if battery_kw >= IDLE_KW:
        if schedule.at_target:
            return f" to hold import {limit}"
        if utility_kw < -IDLE_KW:
            return f" to export at {export_price}"
        return f" in place of import at {price}"
    if battery_kw <= -IDLE_KW:
        if export_limit_kw is not None and utility_kw < IDLE_KW - export_limit_kw:
            return f" to hold export to its limit of {_amount(export_limit_kw)} kW"
        if min(above_low_pct) < -_AT_LIMIT_PCT:
            return " to return to the lowest charge allowed"
        if utility_kw < IDLE_KW:
            return " from surplus PV"
        if schedule.reserve_kwh:
            return f" to have {reserve}"
        return f" at {price}{_next_use(site, schedule)}"
    if schedule.reserve_kwh:
        return f", with up to {reserve}"
    if max(above_low_pct) < _AT_LIMIT_PCT:
        return f" at the lowest charge allowed, as charging now, at {price}, would not lower the bill"
    return _next_use(site, schedule, " to keep the energy") or f", as no use of the energy pays at {price}"


def _next_use(site: Site, schedule: Schedule, lead: str = "") -> str:
    uses = [step for kw in schedule.battery_kw.values() for step in (kw >= IDLE_KW).nonzero()[0][:1].tolist()]
    if not uses:
        return ""
    at = instant(schedule.steps.edges_s.item(min(uses))).astimezone(site.zone)
    return f"{lead} for use from {at:%H:%M}"


def _amount(value: float) -> str:
    return f"{abs(value):.{0 if abs(value) >= 10 else 1}f}"

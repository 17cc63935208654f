"""One sentence on why the battery does what it does."""

from datetime import datetime

from microgrid_gateway.information_model.site import Site
from microgrid_gateway.optimizer.schedule import Schedule

from .decision import Basis

_IDLE_KW = 0.05


def action(battery_kw: float) -> str:
    if abs(battery_kw) < _IDLE_KW:
        return "Resting"
    size = f"{abs(battery_kw):.{0 if abs(battery_kw) >= 10 else 1}f} kW"
    return f"Discharging {size}" if battery_kw > 0 else f"Charging {size}"


def explain(
    site: Site, basis: Basis, battery_kw: float, schedule: Schedule, plan: Schedule, at: datetime
) -> str:
    """For a step that follows ``schedule``."""
    now, planned = schedule.steps.index(at) or 0, plan.steps.index(at) or 0
    doing = action(battery_kw)
    price = f"{schedule.price_per_kwh[now]:.4g} {site.tariff.currency}/kWh"
    utility_kw, planned_kw = float(schedule.utility_kw[now]), float(plan.utility_kw[planned])

    if basis is Basis.FALLBACK:
        return f"{doing} by the day-ahead plan, as the correction failed."
    if basis is Basis.PLAN:
        return f"{doing} by the day-ahead plan, at {price}."
    if site.strategy == "tracking":
        if abs(utility_kw - planned_kw) < 0.5:
            return f"{doing} to hold the utility at the planned {planned_kw:.0f} kW."
        limit = next((f" {note.text}" for note in schedule.notes), "")
        return f"{doing}, which leaves the utility at {utility_kw:.0f} kW, not {planned_kw:.0f}.{limit}"

    dearest = schedule.price_per_kwh[now] >= schedule.price_per_kwh.max()
    if battery_kw > _IDLE_KW:
        if utility_kw > 0.5 and not dearest and site.tariff.demand_charge_per_kw:
            return f"{doing} to hold import at {utility_kw:.0f} kW."
        return f"{doing} while energy costs {price}."
    if battery_kw < -_IDLE_KW:
        return f"{doing} from surplus PV." if utility_kw < 0.5 else f"{doing} for later, at {price}."
    return f"{doing}: at {price}, neither charging nor discharging would lower the bill."

"""What the schedules in force ask of the running step."""

from dataclasses import dataclass

from microgrid_gateway.information_model.site import Site
from microgrid_gateway.optimizer.steps import STEP_S
from microgrid_gateway.optimizer.strategy import Intent

from .calibration import Calibration
from .decision import Basis, Setpoints
from .explanation import explain
from .limits import within_limits
from .planner import Planner, Present


@dataclass(eq=False, slots=True)
class Scheduled:
    setpoints: Setpoints
    intent: Intent
    net_kw: float  # the net load that it expects, after curtailment


def scheduled_step(site: Site, planner: Planner, now: Present, calibration: Calibration) -> Scheduled | None:
    plan, correction = planner.plan_at(now.start), planner.correction
    if plan is None:
        return None
    schedule = correction or plan
    basis = Basis.CORRECTION if correction else Basis.FALLBACK if planner.correction_failed else Basis.PLAN
    step = schedule.steps.index(now.start) or 0
    battery_kw = {name: kw.item(step) for name, kw in schedule.battery_kw.items()}
    net_kw = schedule.utility_kw.item(step) + sum(battery_kw.values())
    battery_kw = {name: calibration.setpoint_kw(name, kw) for name, kw in battery_kw.items()}
    for each in site.batteries if correction is None else ():
        # The plan does not know today's state of charge, so it may leave the soft limits only on purpose.
        planned_pct, (low, high) = plan.soc_pct[each.name].item(step), each.operating_band_pct
        band = min(low, planned_pct), max(high, planned_pct)
        battery_kw[each.name] = within_limits(
            battery_kw[each.name], each, now.batteries[each.name], band, STEP_S
        )
    reason = explain(site, basis, sum(battery_kw.values()), schedule, plan, now.start, planner.guesses_prices)
    pv_limit_kw = {name: kw.item(step) for name, kw in schedule.pv_limit_kw.items()}
    intent = planner.strategy.intent(schedule, step, correction is not None, now.demand)
    return Scheduled(Setpoints(basis, reason, battery_kw, pv_limit_kw), intent, net_kw)

"""Where each demand charge stands. OPC UA, the metrics and the HMI all show these same figures."""

from dataclasses import dataclass
from math import isfinite

from microgrid_gateway.optimizer.control.decision import Decision
from microgrid_gateway.optimizer.control.demand_meter import DemandCount, DemandMeter
from microgrid_gateway.optimizer.steps import QUARTER_S
from microgrid_gateway.optimizer.strategy import Window


@dataclass(frozen=True)
class ChargeStatus:
    """A figure is None if it is unknown or infinite, or if there is no such thing now."""

    name: str
    window_min: int
    in_season: bool  # whether it applies at any time in this billing period
    applies: bool
    peak_kw: float | None  # the billing period's own
    billed_kw: float | None
    paid_kw: float | None
    limit_kw: float | None
    window_kw: float | None
    price_per_kw: float | None


def charge_statuses(
    meter: DemandMeter, decision: Decision, utility_kw: float | None
) -> tuple[ChargeStatus, ...]:
    """An account remembers its level and its price, so they cost time only when a peak has changed."""
    at, statuses = decision.time, []
    for running in meter.demand(at).charges if meter.charges else ():
        account, charge = running.account, running.account.charge
        period = charge.register.period_at(at)
        in_season, peak_kw = charge.register.applies_in(period), account.own_kw.get(period.name)
        is_measured = running.applies and _is_counted(running.window, meter.count, at.timestamp())
        status = ChargeStatus(
            name=charge.name,
            window_min=charge.terms.window_min,
            in_season=in_season,
            applies=running.applies,
            peak_kw=peak_kw,
            billed_kw=known_billed_kw(peak_kw, account.billed_kw(period)) if charge.is_due(period) else None,
            paid_kw=_finite(account.paid_kw(at)) if in_season else None,
            limit_kw=_finite(decision.limits_kw.get(charge.name))
            if decision.valid and running.applies
            else None,
            window_kw=_mean_kw(running.window, utility_kw)
            if is_measured and utility_kw is not None
            else None,
            price_per_kw=account.price_per_kw(at) if in_season else None,
        )
        statuses.append(status)
    return tuple(statuses)


def known_billed_kw(peak_kw: float | None, billed_kw: float) -> float | None:
    """Until a period has a peak, only a floor or a ratchet says anything about its billed demand."""
    return None if peak_kw is None and not billed_kw else billed_kw


def _finite(kw: float | None) -> float | None:
    return kw if kw is not None and isfinite(kw) else None


def _is_counted(window: Window, count: DemandCount, at_s: float) -> bool:
    """Control takes a missed quarter-hour to have been at the peak, which is no mean to show."""
    quarter, elapsed_s = divmod(at_s, QUARTER_S)
    earlier = range(round((at_s - window.elapsed_s) / QUARTER_S), int(quarter))
    is_running = not elapsed_s or (count.quarter == quarter and count.seen_s > 0)
    return is_running and all(each in count.ended_kw for each in earlier)


def _mean_kw(window: Window, utility_kw: float) -> float:
    """To 0.1 kW, so that a steady mean is not stored and sent anew in every cycle."""
    return round(
        3600 * window.imported_kwh / window.elapsed_s if window.elapsed_s else max(utility_kw, 0.0), 1
    )

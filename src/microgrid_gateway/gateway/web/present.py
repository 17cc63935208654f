"""The site as it is at this moment, for the Now page and for the banners of every page."""

import math
from collections.abc import Mapping
from dataclasses import asdict
from datetime import datetime

from microgrid_gateway.gateway.alarms import Alarm
from microgrid_gateway.gateway.station import Station
from microgrid_gateway.information_model.assets import Battery, Line, Load, PvArray
from microgrid_gateway.information_model.points import enumerations as enums
from microgrid_gateway.information_model.points import references as refs
from microgrid_gateway.information_model.points.sample import Quality
from microgrid_gateway.information_model.points.schedule_nodes import PLAN
from microgrid_gateway.information_model.site import UTILITY, Site
from microgrid_gateway.optimizer.charges.calendar import billing_period
from microgrid_gateway.optimizer.control.decision import Basis
from microgrid_gateway.optimizer.prices import period_name

from .wire import Json, wall_time

_POSITIONS: dict[float | None, str] = {enums.OPEN: "open", enums.CLOSED: "closed"}
_DOUBTS = {
    Quality.BAD: "bad quality",
    # On a one-line diagram, "disconnected" would say that equipment is dead which may well be live.
    Quality.DISCONNECTED: "comms lost",
    Quality.WAITING: "no data yet",
    Quality.NOT_SUPPLIED: "no data",
}


def present(station: Station) -> Json:
    """A measurement that cannot be trusted is null, with the reason beside it."""
    site, live, decision = station.commands.site_in_force, station.live, station.cycle.decision
    now = station.clock.now()
    period = billing_period(site, now)
    power_kw = {each.name: live.number(refs.POWER.format(each.name)) for each in site.assets}
    power_kw |= dict.fromkeys(_asleep(station), 0.0)
    return {
        "site": site.name,
        "timezone": site.timezone,
        "strategy": site.strategy,
        "currency": site.tariff.currency,
        "simulation": simulation(station),
        "time": wall_time(now, site.zone),
        "mode": station.commands.mode,
        "mode_is_fixed": site.control.mode == "observe",
        "manual_until": wall_time(station.commands.settings.manual_until, site.zone),
        "manual_lapse_s": site.control.manual_lapse_s,
        "manual_stays": site.control.mode == "manual",
        "flag": bool(decision and decision.valid),
        "reason": decision.setpoints.reason if decision else "Waiting for the first control cycle.",
        "losses": [asdict(each) for each in decision.losses] if decision else [],
        "outage": bool(decision and decision.setpoints.basis is Basis.ISLAND),
        "time_left_s": live.number(refs.TIME_LEFT),
        "period": period_name(site, now),
        **_price(station, now),
        "utility": _utility(station),
        "billing_period": {"name": period.name, "first_day": period.first_day.isoformat()},
        "charges": [asdict(each) for each in station.cycle.publisher.charges],
        "batteries": [_battery(station, each) for each in site.batteries],
        "pv": [_array(station, each) for each in site.pv],
        "loads": [_load(station, each) for each in site.loads],
        "buses": site.buses,
        "lines": [_branch(site, each, power_kw) for each in site.branches],
        "inputs": [_input(station, ref) for ref in station.measurements.needed],
        "alarms": [shown_alarm(alarm, site) for alarm in station.alarms.retained],
    }


def simulation(station: Station) -> str | None:
    """What the virtual plant is, in the demo or under ``run``. None if no data comes from one."""
    virtual = (f"the device {each.name}" for each in station.site.devices if each.preset == "simulator")
    return station.simulation or next(virtual, None)


def shown_alarm(alarm: Alarm, site: Site) -> Json:
    return {
        "key": alarm.cause.key,
        "device": alarm.cause.device,
        "message": alarm.cause.message,
        "severity": alarm.cause.severity.name.lower(),
        "raised": wall_time(alarm.raised, site.zone),
        "cleared": wall_time(alarm.cleared, site.zone),
        "acknowledged_by": alarm.acknowledged_by,
        "comment": alarm.comment,
    }


def line_flow_kw(site: Site, line: Line, power_kw: Mapping[str, float | None]) -> float | None:
    """What the meters beyond a line add up to. Unknown in a ring, where the meters do not settle it."""
    if (beyond := site.beyond(line)) is None:
        return None
    drawn_kw = 0.0
    for each in site.assets:
        if site.bus_of(each) in beyond:
            if (kw := power_kw[each.name]) is None:
                return None
            drawn_kw += kw if isinstance(each, Load) else -kw
    return drawn_kw if line.between[1] in beyond else -drawn_kw


def _price(station: Station, now: datetime) -> Json:
    """The one that control works with. Nothing is solved in standby, so a guess could pass unnoticed then."""
    decision, price = station.cycle.decision, math.nan
    if decision and (schedule := decision.correction or decision.plan):
        is_solving = decision.setpoints.basis not in (Basis.STANDBY, Basis.ISLAND)
        if (step := schedule.steps.index(now)) is not None and (
            is_solving or period_name(station.commands.site_in_force, now)
        ):
            price = float(schedule.price_per_kwh[step])
    return {
        "price_per_kwh": price if math.isfinite(price) else None,
        "price_is_guessed": math.isfinite(price) and station.cycle.controller.planner.guesses_prices,
    }


def _asleep(station: Station) -> frozenset[str]:
    return station.cycle.decision.asleep if station.cycle.decision else frozenset()


def _branch(site: Site, line: Line, power_kw: Mapping[str, float | None]) -> Json:
    return {
        "between": line.between,
        "is_inverter": site.inverter_of(line) is not None,
        "limit_kw": line.limit_kw,
        "kw": line_flow_kw(site, line, power_kw),
    }


def _doubt(station: Station, ref: str) -> str | None:
    quality = station.live[ref].quality
    if quality is Quality.GOOD or station.live.table[ref].device in _asleep(station):
        return None
    return _DOUBTS.get(quality, quality.name.lower())


def _feeder(station: Station, name: str, bus: str) -> Json:
    ref = refs.POWER.format(name)
    causes = [a.cause for a in station.alarms.retained if a.active and a.cause.device == name]
    return {
        "name": name,
        "bus": bus,
        "kw": station.live.number(ref),
        "doubt": _doubt(station, ref),
        "severity": causes[0].severity.name.lower() if causes else None,
    }


def _utility(station: Station) -> Json:
    live = station.live
    supplied = live[refs.BREAKER].quality is not Quality.NOT_SUPPLIED
    return _feeder(station, UTILITY, station.site.utility.bus) | {
        "breaker": _POSITIONS.get(live.number(refs.BREAKER), "unknown") if supplied else None,
        "planned_kw": live.number(refs.PLANNED_UTILITY),
        "deviation_kw": live.number(refs.DEVIATION),
        "month_peak_kw": live.number(refs.MONTH_PEAK),
        "contracted_kw": station.commands.site_in_force.utility.contracted_kw,
    }


def _battery(station: Station, each: Battery) -> Json:
    def number(template: str) -> float | None:
        return station.live.number(template.format(each.name))

    losses = station.cycle.decision.losses if station.cycle.decision else ()
    in_force = next(b for b in station.commands.site_in_force.batteries if b.name == each.name)
    return _feeder(station, each.name, station.site.bus_of(each)) | {
        "in_service": each.name not in station.commands.settings.out_of_service,
        "out_of_use": any(loss.part == each.name and loss.what.takes_battery for loss in losses),
        "soc_pct": number(refs.SOC),
        "soc_doubt": _doubt(station, refs.SOC.format(each.name)),
        "soft_pct": in_force.operating_band_pct,
        "hard_pct": each.soc_hard_pct,
        "capacity_kwh": each.capacity_kwh,
        "setpoint_kw": number(refs.SETPOINT),
        "planned_kw": number(f"{{}}/{PLAN}.ValMV.mag.f"),
        "max_charge_kw": number(refs.MAX_CHARGE),
        "max_discharge_kw": number(refs.MAX_DISCHARGE),
    }


def _array(station: Station, each: PvArray) -> Json:
    limit_kw = station.live.number(refs.PV_LIMIT.format(each.name)) if each.curtailable else None
    limited = limit_kw is not None and limit_kw < each.rated_kw
    return _feeder(station, each.name, station.site.bus_of(each)) | {
        "limit_kw": limit_kw if limited else None,
        "asleep": each.name in _asleep(station),
    }


def _load(station: Station, each: Load) -> Json:
    shed = bool(each.shed_priority) and station.live.number(refs.LOAD_SWITCH.format(each.name)) == enums.OPEN
    kind = {
        "critical": each.critical,
        "sheddable": bool(each.shed_priority),
        "shed": shed,
        "derived": each.derived,
    }
    return _feeder(station, each.name, station.site.bus_of(each)) | kind


def _input(station: Station, ref: str) -> Json:
    point, value = station.live.table[ref], station.live.number(ref)
    return {
        "ref": ref,
        "description": point.description,
        "value": point.enumeration.members.get(int(value))
        if point.enumeration and value is not None
        else value,
        "unit": point.unit.symbol if point.unit else "",
        "doubt": _doubt(station, ref),
        "asleep": value is None and point.device in _asleep(station),
        "age_s": station.measurements.age_s(ref),
    }

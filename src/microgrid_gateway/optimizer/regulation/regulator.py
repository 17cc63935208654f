"""In every cycle: keeps the schedule's intent at the utility meter, and the limits of the site.

The load is estimated apart from what the batteries and arrays do, so the setpoints are worked out afresh
from it each time. Nothing accumulates, and a late plant cannot wind them up.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from math import inf

from microgrid_gateway.information_model.assets import Battery
from microgrid_gateway.information_model.site import Site
from microgrid_gateway.information_model.tariff import FLAT_DEMAND
from microgrid_gateway.optimizer.ranges import Range
from microgrid_gateway.optimizer.strategy import BatteryState, Demand, Intent

from .dispatch import HAIR_KW, Dispatch, Flows, Reach
from .feeders import feeders_of
from .pv_limits import PvLimits

IDLE_KW = 0.05

# A battery nears a soft limit with this time constant, which a late inverter can follow without overshoot.
_APPROACH_S = 60
_LIMITS_ONLY = Intent()
_WINDOWS: Mapping[float, str] = {900: "quarter-hour", 1800: "half-hour", 3600: "hour"}


@dataclass(eq=False, slots=True)
class Request:
    """What is asked for, before the meter has its say."""

    battery_kw: Mapping[str, float]  # each battery that is in use
    pv_limit_kw: Mapping[str, float]  # each curtailable array
    intent: Intent | None  # None for an operator's setpoints, which are only ever cut back


@dataclass(frozen=True)
class Regulated:
    battery_kw: Mapping[str, float]
    pv_limit_kw: Mapping[str, float]
    purpose: str  # follows "Discharging 30 kW"; empty if the batteries do as they were asked


class Regulator:
    def __init__(self, site: Site, cycle_s: float, *, is_live: bool = True) -> None:
        """A backtest is not live: no cycle follows within the step, so its PV limits stay as scheduled."""
        self._site, self._feeders, self._is_live = site, feeders_of(site), is_live
        self.pv_limits = PvLimits(site, self._feeders, cycle_s)
        has_export_limit = site.utility.export_limit_kw is not None
        self._has_more_rules = bool(self._feeders) or has_export_limit or len(site.batteries) > 1
        self._hold_h = max(cycle_s, _APPROACH_S) / 3600

    def regulate(
        self,
        request: Request,
        flows: Flows,
        states: Mapping[str, BatteryState],
        allowed_kw: Mapping[str, Range],
        demand: Demand,
    ) -> Regulated:
        """``allowed_kw`` is what the last check will let each battery do."""
        site, intent = self._site, request.intent
        if self._is_at_ease(request, flows, demand):
            return Regulated(request.battery_kw, request.pv_limit_kw, "")
        batteries = [each for each in site.batteries if each.name in request.battery_kw]
        soft_kw = {b.name: self._soft_range_kw(b, states[b.name], allowed_kw[b.name]) for b in batteries}
        floor_kw = intent.curtail_below_kw if intent and self._is_live else None
        ceilings_kw = request.pv_limit_kw if floor_kw is None else self.pv_limits.ratings_kw
        dispatch = Dispatch(
            flows,
            self._feeders,
            request.battery_kw,
            {name: min(kw, ceilings_kw[name]) for name, kw in flows.available_kw.items()},
            {Reach.SOFT: soft_kw, Reach.HARD: allowed_kw},
        )
        refilling = [each.name for each in batteries if _lacks_reserve(each, states[each.name])]
        purpose, before_kw = "", request.battery_kw
        for rule in self._rules(dispatch, intent, demand, floor_kw, refilling):
            if dispatch.battery_kw != before_kw and _differ(dispatch.battery_kw, before_kw, HAIR_KW):
                purpose, before_kw = rule, dict(dispatch.battery_kw)
        if not (purpose and _differ(dispatch.battery_kw, request.battery_kw, IDLE_KW)):
            purpose, dispatch.battery_kw = "", dict(request.battery_kw)

        battery_kw = dict(dispatch.battery_kw)
        if self._is_live:
            return Regulated(battery_kw, self.pv_limits.of(dispatch, flows, ceilings_kw, intent), purpose)
        curtailed_kw = {name: kw for name, kw in dispatch.pv_kw.items() if kw < flows.available_kw[name]}
        return Regulated(battery_kw, {**ceilings_kw, **curtailed_kw}, purpose)

    def _is_at_ease(self, request: Request, flows: Flows, demand: Demand) -> bool:
        """A shortcut for the commonest step of a backtest: the contract is the only rule, and is far off."""
        if self._has_more_rules or request.intent != _LIMITS_ONLY:
            return False
        most_kw = flows.load_kw - flows.ripple_kw - sum(request.battery_kw.values())
        return most_kw < demand.allowed_kw(self._site.utility.contracted_kw)

    def _rules(
        self,
        dispatch: Dispatch,
        intent: Intent | None,
        demand: Demand,
        floor_kw: float | None,
        refilling: list[str],
    ) -> Iterator[str]:
        """Applies each rule, and then yields its purpose. Each has the last word over those before it, and
        none loads a line beyond its limit."""
        utility = self._site.utility
        soft, hard = (Reach.SOFT, Reach.HARD) if intent else (Reach.REST, Reach.REST)

        def shed(excess_kw: float, among: Mapping[str, int] | None = None) -> None:
            """PV is not thrown away while a battery has room, nor a soft limit crossed to spare it."""
            if excess_kw > HAIR_KW:
                excess_kw = dispatch.curtail(-dispatch.move(-excess_kw, soft, among), among)
                dispatch.move(-excess_kw, hard, among)

        for feeder in self._feeders:
            for way in (1, -1):
                if dispatch.is_blind(feeder, way):
                    dispatch.move(-way * inf, Reach.REST, feeder.signs)
            shed(dispatch.supply_kw(feeder) - feeder.limit_kw, feeder.signs)
            dispatch.move(max(-dispatch.supply_kw(feeder) - feeder.limit_kw, 0), hard, feeder.signs)
            yield f"to keep {feeder.name} within its limit"
        if intent:
            least_kw, most_kw = intent.same_price_kw
            dispatch.move(dispatch.steady_kw - min(max(dispatch.steady_kw, least_kw), most_kw), soft)
            yield "to follow the live load and PV"
            for charge in demand.charges:
                if charge.applies and (limit_kw := intent.limits_kw.get(charge.name)) is not None:
                    most_kw = max(demand.allowed_kw(limit_kw, charge.window), intent.over_target_kw)
                    # An outage reserve goes on filling.
                    others = [name for name in dispatch.battery_kw if name not in refilling]
                    dispatch.move(max(dispatch.steady_kw - most_kw, 0), soft, others)
                    yield f"to keep this {_WINDOWS[charge.window.length_s]} under {target_of(charge.name)}"
            most_kw = max(demand.allowed_kw(utility.contracted_kw), intent.over_contract_kw)
            dispatch.move(max(dispatch.steady_kw - most_kw, 0), hard)
            yield "to keep this quarter-hour under the contracted power"
        if utility.export_limit_kw is not None:
            shed(-utility.export_limit_kw - dispatch.utility_kw)
            yield "to keep the export limit"
        if floor_kw is not None:
            dispatch.curtail(floor_kw - dispatch.utility_kw)
        if intent and len(dispatch.battery_kw) > 1:
            dispatch.stop_feeding()
            yield "without one battery feeding another"

    def _soft_range_kw(self, battery: Battery, state: BatteryState, allowed_kw: Range) -> Range:
        (low_pct, high_pct), kw_per_pct = (
            battery.operating_band_pct,
            battery.capacity_kwh / 100 / self._hold_h,
        )
        charge_kw = max(high_pct - state.soc_pct, 0) * kw_per_pct / battery.charge_efficiency
        discharge_kw = max(state.soc_pct - low_pct, 0) * kw_per_pct * battery.discharge_efficiency
        return max(-charge_kw, allowed_kw[0]), min(discharge_kw, allowed_kw[1])


def target_of(charge: str) -> str:
    return "this month's peak target" if charge == FLAT_DEMAND else f'the "{charge}" peak target'


def _lacks_reserve(battery: Battery, state: BatteryState) -> bool:
    return battery.outage_reserve_kwh > 0 and state.soc_pct < battery.reserve_floor_pct - HAIR_KW


def _differ(first_kw: Mapping[str, float], second_kw: Mapping[str, float], by_kw: float) -> bool:
    return any(abs(kw - second_kw[name]) > by_kw for name, kw in first_kw.items())

"""The site's power readings, checked against each other, and the load that follows from them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime
from math import inf

from microgrid_gateway.gateway.alarms import Cause, Severity
from microgrid_gateway.gateway.live import LivePoints
from microgrid_gateway.information_model.assets import PvArray
from microgrid_gateway.information_model.points import references as refs
from microgrid_gateway.information_model.points.sample import Quality
from microgrid_gateway.information_model.site import UTILITY, Site
from microgrid_gateway.optimizer.estimation.apportioning import apportion
from microgrid_gateway.optimizer.estimation.cross_check import CrossCheck
from microgrid_gateway.optimizer.estimation.net_load import Load, NetLoad
from microgrid_gateway.optimizer.estimation.orders import Orders
from microgrid_gateway.optimizer.estimation.persistence import Persistence

from .consistency import Balance
from .measurements import Measurements

# An array that falls silent under this share of its rating is asleep, except around noon. One that falls
# silent in the sun must wait for the night, and one that has been silent since the start for the evening.
_DUSK_SHARE = 0.1
_NOON_HOURS, _DAY_HOURS, _LIGHT_HOURS = range(10, 15), range(7, 18), range(4, 22)


@dataclass(frozen=True)
class Power:
    power_kw: Mapping[str, float]
    load: Load | None
    asleep: frozenset[str]
    contradicted_kw: float | None


class PowerWatch:
    def __init__(
        self, site: Site, live: LivePoints, measurements: Measurements, battery_orders: Mapping[str, Orders]
    ) -> None:
        self._site, self._zone, self._live, self._measurements = site, site.zone, live, measurements
        self._balance, self._cross_check = Balance(site), CrossCheck(site.utility.contracted_kw)
        self._net_load = NetLoad(site, battery_orders)
        self._generating = Persistence()
        self._last_kw: dict[str, float] = {}

    def update(
        self, now: datetime, now_s: float, seconds: float, ordered_kw: Mapping[str, float], *, on_grid: bool
    ) -> Power:
        measurements, meters = self._measurements, self._measurements.meters
        readings = {name: kw for name, of in meters.items() if (kw := measurements.reading(of)) is not None}
        asleep = self._asleep(now, now_s, readings)
        self._balance.check(readings, now_s, on_grid=on_grid)
        for name, of in meters.items():
            for ref in of:
                measurements.overrule(ref, Quality.FROZEN if name in self._balance.suspects else None)
        measurements.add_up()

        power_kw = {
            name: kw for name in meters if (kw := self._live.number(refs.POWER.format(name))) is not None
        }
        load = self._net_load.update(now_s, power_kw, ordered_kw)
        contradicted_kw = self._contradicted_kw(readings | dict.fromkeys(asleep, 0.0), load, seconds)
        return Power(power_kw | self._derive(power_kw, load, asleep), load, asleep, contradicted_kw)

    def causes(self) -> Iterator[Cause]:
        if self._balance.unbalanced:
            message = "The meters do not add up (utility = load - PV - battery): check each scale and sign"
            yield Cause("balance", UTILITY, message, Severity.WARNING)
        for name in self._net_load.above_limit:
            message = f"{name} reads more than its limit: its inverter does not obey, or its meter is frozen"
            yield Cause(f"limit:{name}", name, message, Severity.WARNING)

    def _asleep(self, now: datetime, now_s: float, readings: Mapping[str, float]) -> frozenset[str]:
        site, self._last_kw = self._site, self._last_kw | dict(readings)
        silent = [each for each in site.pv if each.name not in readings] if site.control.carries_on else []
        # Without the loads' readings, only a surplus shows that something is generating.
        unexplained_kw = sum(readings.get(each.name, 0) for each in site.loads)
        unexplained_kw -= sum(readings.get(each.name, 0) for each in site.pv)
        unexplained_kw -= sum(
            readings.get(name, inf) for name in (UTILITY, *(b.name for b in site.batteries))
        )
        least_kw = self._balance.tolerance_kw(readings) + _DUSK_SHARE * sum(each.rated_kw for each in silent)
        if self._generating.lasted(bool(silent) and unexplained_kw > least_kw, now_s, site.control.answer_s):
            self._last_kw |= {each.name: each.rated_kw for each in silent}

        def awake_hours(array: PvArray) -> range:
            if array.name not in self._last_kw:
                return _DAY_HOURS
            return _NOON_HOURS if self._last_kw[array.name] < _DUSK_SHARE * array.rated_kw else _LIGHT_HOURS

        asleep = [each.name for each in silent if now.astimezone(self._zone).hour not in awake_hours(each)]
        self._last_kw |= dict.fromkeys(asleep, 0.0)
        return frozenset(asleep)

    def _contradicted_kw(
        self, readings: Mapping[str, float], load: Load | None, seconds: float
    ) -> float | None:
        """A meter that seems frozen is still a witness, as it may be the utility's that has gone wrong."""
        site = self._site
        if load is None or len(readings) <= len(site.assets):
            return None
        metered_kw = sum(readings[each.name] for each in site.loads) - sum(readings[a.name] for a in site.pv)
        tolerance_kw = self._balance.tolerance_kw(readings)
        excess_kw = self._cross_check.excess_kw(load.net_kw, metered_kw, tolerance_kw, seconds)
        # The estimate decides whether the reading is wrong. By how much is a matter of the reading itself.
        read_kw = readings[UTILITY] + sum(readings[each.name] for each in site.batteries)
        return excess_kw and excess_kw + read_kw - load.net_kw

    def _derive(
        self, power_kw: Mapping[str, float], load: Load | None, asleep: frozenset[str]
    ) -> dict[str, float]:
        """A derived load has a value only while every other meter has one."""
        for each in self._site.loads:
            if each.derived:
                ref, known_kw = refs.POWER.format(each.name), {**power_kw, **dict.fromkeys(asleep, 0.0)}
                if load is None or len(known_kw) < len(self._site.assets):
                    self._measurements.downgrade(ref, Quality.UNCERTAIN)
                    return {}
                derived_kw = apportion(self._site, known_kw, load.net_kw + load.offset_kw)[each.name]
                self._live.publish(ref, derived_kw)
                return {each.name: derived_kw}
        return {}

"""The site's power readings, checked against each other, and the load that follows from them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime

from microgrid_gateway.gateway.alarms import Cause, Severity
from microgrid_gateway.gateway.live import LivePoints
from microgrid_gateway.information_model.points import references as refs
from microgrid_gateway.information_model.points.sample import Quality
from microgrid_gateway.information_model.site import UTILITY, Site
from microgrid_gateway.optimizer.estimation.apportioning import apportion
from microgrid_gateway.optimizer.estimation.cross_check import CrossCheck
from microgrid_gateway.optimizer.estimation.net_load import Load, NetLoad
from microgrid_gateway.optimizer.estimation.orders import Orders

from .consistency import Balance
from .measurements import Measurements

# An array that falls silent under this share of its rating is asleep, except around noon. One that has been
# silent since the start is given less benefit of the doubt.
_DUSK_SHARE, _NOON_HOURS, _DAY_HOURS = 0.05, range(10, 15), range(7, 18)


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
        self._balance, self._cross_check = Balance(site), CrossCheck()
        self._net_load = NetLoad(site, battery_orders)
        self._last_kw: dict[str, float] = {}

    def update(
        self, now: datetime, now_s: float, seconds: float, ordered_kw: Mapping[str, float], *, on_grid: bool
    ) -> Power:
        measurements, meters = self._measurements, self._measurements.meters
        readings = {name: kw for name, of in meters.items() if (kw := measurements.reading(of)) is not None}
        asleep = self._asleep(now, readings)
        readings |= dict.fromkeys(asleep, 0.0)
        self._balance.check(readings, now_s, on_grid=on_grid)
        for name, of in meters.items():
            for ref in of:
                measurements.overrule(ref, Quality.FROZEN if name in self._balance.suspects else None)
        measurements.add_up()

        power_kw = {
            name: kw for name in meters if (kw := self._live.number(refs.POWER.format(name))) is not None
        }
        load = self._net_load.update(now_s, power_kw, ordered_kw)
        contradicted_kw = self._contradicted_kw(readings, load, seconds)
        return Power(power_kw | self._derive(power_kw, load, asleep), load, asleep, contradicted_kw)

    def causes(self) -> Iterator[Cause]:
        if self._balance.unbalanced:
            message = "The meters do not add up (utility = load - PV - battery): check each scale and sign"
            yield Cause("balance", UTILITY, message, Severity.WARNING)

    def _asleep(self, now: datetime, readings: Mapping[str, float]) -> frozenset[str]:
        self._last_kw |= readings
        if not self._site.control.carries_on:
            return frozenset()
        return frozenset(
            each.name
            for each in self._site.pv
            if each.name not in readings
            and self._last_kw.get(each.name, 0) < _DUSK_SHARE * each.rated_kw
            and now.astimezone(self._zone).hour
            not in (_NOON_HOURS if each.name in self._last_kw else _DAY_HOURS)
        )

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
                derived_kw = apportion(self._site, known_kw, load.net_kw)[each.name]
                self._live.publish(ref, derived_kw)
                return {each.name: derived_kw}
        return {}

"""The load that the batteries and the curtailable arrays have to meet, from the utility meter.

load = utility + batteries + curtailable PV

The meters are not read at one instant, so the plain sum shows each move of a battery as a change of load, and
a regulator that answers it rings. So this is a set-membership estimate. The utility's reading goes with some
recent power of each asset, which puts the load in a range. The estimate moves only as far as it must to stay
in that range. While the assets hold still the range is a point, and a change of load is seen at once.
"""

import math
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import chain, islice, pairwise

from microgrid_gateway.information_model.assets import Battery, PvArray
from microgrid_gateway.information_model.site import UTILITY, Site

from .orders import Orders, Range, clip, hull
from .response import METER_TOLERANCE, tolerance_kw
from .ripple import Ripple
from .skew import Skew

# A change of this share of its rating stands out enough to be looked for at the utility meter.
_CLEAR_CHANGE = 0.05
# An array that is held back hides the sun. For a minute, the sun is taken to be as it was last seen. Then
# that fades, and it is taken to have this much more than the array gives, which is tried when there is room.
_SUN_KNOWN_S, _SUN_FADES_S, _HIDDEN_SUN = 60, 600, 1.25


@dataclass(frozen=True)
class Load:
    """Batteries and arrays count as what they were told, as far as their meters bear that out. That puts
    the utility meter's error into the next order, so that no meter's gain leaves an offset."""

    net_kw: float  # utility + batteries
    gross_kw: float  # with the curtailable arrays that can be read
    available_kw: Mapping[str, float]  # what each of those could give
    behind: tuple[str, ...] = ()  # batteries that give more, or take less, than they should by now
    ripple_kw: float = 0  # the part of either that is not worth answering, unless a limit depends on it


class _Supply:
    """One battery or array: the range of power that the utility's reading may go with."""

    def __init__(self, orders: Orders, rated_kw: float, reach: int) -> None:
        self.clear_change_kw = _CLEAR_CHANGE * rated_kw
        self.orders, self.skew = orders, Skew(reach, self.clear_change_kw)
        self.past: deque[Range] = deque(maxlen=reach)  # the newest first

    def range_kw(self, now: Range, coming: Range) -> Range:
        """An order on its way counts too, or a late inverter would chase a load that has gone by."""
        return hull(chain(now, coming, *islice(self.past, self.skew.cycles)))


class _Sun:
    def __init__(self) -> None:
        self._seen_kw = self._held_s = 0.0

    def available_kw(self, power_kw: float, held: bool, at_limit: bool, seconds: float) -> float:
        self._held_s = self._held_s + seconds if at_limit else 0
        if self._held_s > _SUN_KNOWN_S:
            self._seen_kw = max(self._seen_kw * math.exp(-seconds / _SUN_FADES_S), _HIDDEN_SUN * power_kw)
        else:
            self._seen_kw = max(self._seen_kw, power_kw) if held else power_kw
        return self._seen_kw


def is_held_back(array: PvArray, power_kw: float, limit_kw: float) -> bool:
    return limit_kw < array.rated_kw and power_kw * (1 + METER_TOLERANCE) >= limit_kw


class NetLoad:
    def __init__(self, site: Site, battery_orders: Mapping[str, Orders]) -> None:
        control = site.control
        self._cycle_s, self._batteries = control.cycle_s, site.batteries
        self._arrays = [each for each in site.pv if each.curtailable]
        # In a long cycle, the inverter has answered and every meter has shown it before the next reading.
        is_fast = control.cycle_s < 2 * control.max_delay_s
        self._reach = reach = math.ceil(control.max_delay_s / control.cycle_s) if is_fast else 0
        self._supplies = {
            each.name: _Supply(
                battery_orders[each.name], min(each.max_charge_kw, each.max_discharge_kw), reach
            )
            for each in site.batteries
        }
        self._supplies |= {
            each.name: _Supply(Orders(2 * control.max_delay_s), each.rated_kw, reach) for each in self._arrays
        }
        self._suns = {each.name: _Sun() for each in self._arrays}
        self._ripple = Ripple(control.cycle_s, reach)
        self._readings: deque[Mapping[str, float]] = deque(maxlen=reach + 3)  # one a cycle
        self._gross_kw = self._updated_s = 0.0
        self._sampled_s = -math.inf
        self._last_kw: Mapping[str, float] = {}

    def update(
        self, now_s: float, power_kw: Mapping[str, float], limits_kw: Mapping[str, float]
    ) -> Load | None:
        """Takes the readings that can be trusted, and the PV limits that were in force until now."""
        seconds, self._updated_s = now_s - self._updated_s, now_s
        for array in self._arrays:
            self._supplies[array.name].orders.note(now_s, limits_kw.get(array.name, array.rated_kw))
        readings = {name: power_kw[name] for name in (UTILITY, *self._supplies) if name in power_kw}
        last_kw, self._last_kw = self._last_kw, readings
        if readings.keys() != last_kw.keys() or seconds > 3 * self._cycle_s:
            self._readings.clear()
            last_kw = {}
        if UTILITY not in readings:
            return None

        now: dict[str, Range] = {}
        ranges: list[Range] = []
        behind = []
        for battery in self._batteries:
            if battery.name in readings:
                now[battery.name], range_kw = self._of_battery(battery, readings[battery.name])
                ranges.append(range_kw)
                # Until its lag is known, it is taken to be prompt: it may as well be refusing.
                if now[battery.name][0] > max(
                    self._supplies[battery.name].orders.recent_kw(unless_known_s=0)
                ):
                    behind.append(battery.name)
        available_kw, pv_kw, is_curtailed = {}, 0.0, False
        for array in self._arrays:
            if (name := array.name) in readings:
                orders = self._supplies[name].orders
                orders.learn(
                    readings[name], METER_TOLERANCE * abs(readings[name]) + _CLEAR_CHANGE * array.rated_kw / 5
                )
                held = is_held_back(array, readings[name], orders.low_kw)
                now[name], range_kw, available_kw[name] = self._of_array(array, readings[name], held, seconds)
                ranges.append(range_kw)
                is_curtailed |= held
                pv_kw += clip(readings[name], *now[name])
                if last_kw and not held:  # a cloud changes the array's reading, and not the load
                    self._gross_kw += readings[name] - last_kw[name]

        utility_kw = readings[UTILITY]
        if not last_kw:
            self._gross_kw = sum(readings.values())
            for supply in self._supplies.values():
                supply.past.clear()
        # A reading that stands still while the assets move has not been refreshed, and is no news.
        if utility_kw != last_kw.get(UTILITY) or not self._have_moved():
            low_kw, high_kw = sum(low for low, _ in ranges), sum(high for _, high in ranges)
            self._gross_kw = clip(self._gross_kw, utility_kw + low_kw, utility_kw + high_kw)
        net_kw, ripple_kw = self._gross_kw - pv_kw, 0.0
        if is_curtailed or not last_kw:  # the net load is then partly our own doing
            self._ripple.restart()
        if now_s - self._sampled_s > 0.8 * self._cycle_s:  # a command brings a cycle out of turn
            self._sample(now_s, readings, now)
            ripple_kw = self._ripple.update(net_kw)
        return Load(net_kw, self._gross_kw, available_kw, tuple(behind), ripple_kw)

    def _of_battery(self, battery: Battery, power_kw: float) -> tuple[Range, Range]:
        supply = self._supplies[battery.name]
        supply.orders.learn(power_kw, tolerance_kw(battery, power_kw))
        now, coming = supply.orders.shown_by(power_kw, tolerance_kw(battery, power_kw))
        return now, supply.range_kw(now, coming)

    def _of_array(
        self, array: PvArray, power_kw: float, held: bool, seconds: float
    ) -> tuple[Range, Range, float]:
        supply = self._supplies[array.name]
        at_limit = is_held_back(array, power_kw, max(supply.orders.recent_kw(unless_known_s=0)))
        sun_kw = self._suns[array.name].available_kw(power_kw, held, at_limit, seconds)
        if not held:
            return (power_kw, power_kw), (power_kw, power_kw), power_kw
        now, coming = supply.orders.shown_by(power_kw, METER_TOLERANCE * abs(power_kw))
        sun_kw = min(sun_kw, array.rated_kw)
        return now, supply.range_kw(now, (min(coming[0], sun_kw), min(coming[1], sun_kw))), sun_kw

    def _have_moved(self) -> bool:
        """Whether an asset's reading has clearly changed since the utility's last did."""
        now_kw = self._last_kw
        return any(
            abs(readings[name] - now_kw[name]) > supply.clear_change_kw
            for readings in self._readings
            if readings[UTILITY] == now_kw[UTILITY]
            for name, supply in self._supplies.items()
            if name in now_kw
        )

    def _sample(self, now_s: float, readings: Mapping[str, float], now: Mapping[str, Range]) -> None:
        self._sampled_s = now_s
        self._readings.append(readings)
        for name, range_kw in now.items():
            self._supplies[name].past.appendleft(range_kw)
        if self._reach and len(self._readings) == self._readings.maxlen:
            changes_kw = {
                name: [after[name] - before[name] for before, after in pairwise(self._readings)]
                for name in readings
            }
            utility_kw = changes_kw.pop(UTILITY)
            together_kw = [sum(each) for each in zip(*changes_kw.values(), strict=True)]
            for name, own_kw in changes_kw.items():
                self._supplies[name].skew.learn(own_kw, together_kw, utility_kw)

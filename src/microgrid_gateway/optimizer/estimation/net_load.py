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
from itertools import pairwise

from microgrid_gateway.information_model.assets import Battery, PvArray
from microgrid_gateway.information_model.site import UTILITY, Site

from .orders import Orders, clip
from .response import METER_TOLERANCE, tolerance_kw
from .skew import Skew

Range = tuple[float, float]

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


class _Supply:
    """One battery or array: the range of power that the utility's reading may go with."""

    def __init__(self, orders: Orders, rated_kw: float, reach: int) -> None:
        self.orders, self.skew = orders, Skew(reach, _CLEAR_CHANGE * rated_kw)
        self.past: deque[Range] = deque(maxlen=reach)  # the newest first

    def range_kw(self, now: Range, coming: Range) -> Range:
        least, most = self.skew.least, self.skew.most
        ranges = [now, *self.past][max(least, 0) : max(most, 0) + 1] or [now]
        if least < 0:
            ranges.append(coming)
        return min(low for low, _ in ranges), max(high for _, high in ranges)


class _Sun:
    def __init__(self) -> None:
        self._seen_kw = self._held_s = 0.0

    def available_kw(self, power_kw: float, held: bool, seconds: float) -> float:
        self._held_s = self._held_s + seconds if held else 0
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
        self._readings: deque[Mapping[str, float]] = deque(maxlen=2 * reach + 2)  # one a cycle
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
        for battery in self._batteries:
            if battery.name in readings:
                now[battery.name], range_kw = self._of_battery(battery, readings[battery.name])
                ranges.append(range_kw)
        available_kw, pv_kw = {}, 0.0
        for array in self._arrays:
            if (name := array.name) in readings:
                held = is_held_back(array, readings[name], self._supplies[name].orders.low_kw)
                now[name], range_kw, available_kw[name] = self._of_array(array, readings[name], held, seconds)
                ranges.append(range_kw)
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
        if now_s - self._sampled_s > 0.8 * self._cycle_s:  # a command brings a cycle out of turn
            self._sample(now_s, readings, now)
        return Load(self._gross_kw - pv_kw, self._gross_kw, available_kw)

    def _of_battery(self, battery: Battery, power_kw: float) -> tuple[Range, Range]:
        supply = self._supplies[battery.name]
        orders = supply.orders
        now = orders.meant_by(power_kw, tolerance_kw(battery, power_kw))
        # One that falls short of its orders may still change by as much as they have.
        change_kw = orders.high_kw - orders.low_kw
        coming = max(orders.low_kw, now[0] - change_kw), min(orders.high_kw, now[1] + change_kw)
        return now, supply.range_kw(now, (min(coming[0], now[0]), max(coming[1], now[1])))

    def _of_array(
        self, array: PvArray, power_kw: float, held: bool, seconds: float
    ) -> tuple[Range, Range, float]:
        supply = self._supplies[array.name]
        orders = supply.orders
        now = orders.meant_by(power_kw, METER_TOLERANCE * abs(power_kw)) if held else (power_kw, power_kw)
        sun_kw = self._suns[array.name].available_kw(power_kw, held, seconds)
        if not held:
            return now, now, power_kw
        now = min(now[0], power_kw if orders.high_kw > orders.low_kw else now[0]), now[1]
        coming = min(now[0], orders.low_kw), max(now[1], min(orders.high_kw, sun_kw))
        return now, supply.range_kw(now, coming), min(max(sun_kw, now[0]), array.rated_kw)

    def _have_moved(self) -> bool:
        """Whether any asset's reading has changed since the utility's last did."""
        now_kw = self._last_kw
        return any(readings != now_kw for readings in self._readings if readings[UTILITY] == now_kw[UTILITY])

    def _sample(self, now_s: float, readings: Mapping[str, float], now: Mapping[str, Range]) -> None:
        self._sampled_s = now_s
        self._readings.append(readings)
        for name, range_kw in now.items():
            self._supplies[name].past.appendleft(range_kw)
        if self._reach and len(self._readings) == self._readings.maxlen:
            before, after = self._readings[self._reach], self._readings[self._reach + 1]
            changes_kw = {name: after[name] - before[name] for name in now}
            utility_kw = [b[UTILITY] - a[UTILITY] for a, b in pairwise(self._readings)]
            for name, change_kw in changes_kw.items():
                self._supplies[name].skew.learn(change_kw, sum(changes_kw.values()), utility_kw)

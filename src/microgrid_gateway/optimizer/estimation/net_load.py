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
from dataclasses import dataclass, field
from itertools import pairwise, takewhile

from microgrid_gateway.information_model.site import UTILITY, Site
from microgrid_gateway.optimizer.ranges import clip

from .orders import Orders
from .ripple import Ripple
from .supplies import ArraySupply, BatterySupply, Supply

# With a cycle up to this long, there is time to wait one for a step that a late meter shows in two parts.
_QUICK_CYCLE_S = 5


@dataclass(frozen=True)
class Load:
    """Batteries and arrays count as what they were told, as far as their meters bear that out. That puts
    the utility meter's error into the next order, so that no meter's gain leaves an offset."""

    net_kw: float  # utility + batteries
    gross_kw: float  # with the arrays of `available_kw`
    available_kw: Mapping[str, float]  # what each array could give whose limit can be seen to work
    behind: tuple[str, ...] = ()  # batteries that give more, or take less, than they should by now
    ripple_kw: float = 0  # the part of the load that is not worth answering, unless a limit depends on it
    # For the forecasts, to which a battery's own moves must not look like load: what a kW on each battery's
    # meter is at the utility's, and what that adds to `net_kw`.
    gains: Mapping[str, float] = field(default_factory=dict)
    offset_kw: float = 0
    effects: Mapping[str, float] = field(default_factory=dict)  # the same for a kW of setpoint


class NetLoad:
    def __init__(self, site: Site, battery_orders: Mapping[str, Orders]) -> None:
        control = site.control
        self._cycle_s = control.cycle_s
        self._batteries = {b.name: BatterySupply(b, battery_orders[b.name], control) for b in site.batteries}
        self._arrays = {each.name: ArraySupply(each, control) for each in site.pv if each.curtailable}
        self._ratings_kw = {each.name: each.rated_kw for each in site.pv}
        self._ripple = Ripple(control.cycle_s, control.delay_cycles)
        self._readings: deque[Mapping[str, float]] = deque(maxlen=control.delay_cycles + 3)  # one a cycle
        self._gross_kw = self._updated_s = 0.0
        self._sampled_s = -math.inf
        self._last_kw: Mapping[str, float] = {}

    @property
    def above_limit(self) -> list[str]:
        return [name for name, each in self._arrays.items() if each.is_above]

    def update(
        self, now_s: float, power_kw: Mapping[str, float], limits_kw: Mapping[str, float]
    ) -> Load | None:
        """Takes the readings that can be trusted, and the PV limits that were in force until now."""
        seconds, self._updated_s = now_s - self._updated_s, now_s
        batteries = {name: each for name, each in self._batteries.items() if name in power_kw}
        for name, battery in batteries.items():
            battery.read(power_kw[name])
        for name, array in self._arrays.items():
            array.limit(now_s, limits_kw.get(name, self._ratings_kw[name]))
            if name in power_kw:
                array.read(power_kw[name], seconds)
            else:
                array.is_above = False
        arrays = {
            name: each for name, each in self._arrays.items() if name in power_kw and not each.is_unheeding
        }
        supplies: dict[str, Supply] = {**batteries, **arrays}

        readings = {name: power_kw[name] for name in (UTILITY, *supplies) if name in power_kw}
        last_kw, self._last_kw = self._last_kw, readings
        if UTILITY not in readings:
            return None
        if readings.keys() != last_kw.keys() or seconds > 3 * self._cycle_s:
            self._start(readings, supplies)
        else:
            # A cloud changes a free array's reading, and not the load.
            self._gross_kw += sum(
                readings[name] - last_kw[name] for name, a in arrays.items() if not a.is_held
            )
        if not self._is_old_news(readings, supplies):
            low_kw, high_kw = (sum(each.range_kw[end] for each in supplies.values()) for end in (0, 1))
            self._gross_kw = clip(self._gross_kw, readings[UTILITY] + low_kw, readings[UTILITY] + high_kw)

        net_kw = self._gross_kw - sum(clip(readings[name], *each.shown_kw) for name, each in arrays.items())
        ripple_kw = 0.0
        if any(each.is_held for each in arrays.values()):  # the net load is then partly our own doing
            self._ripple.restart()
        if now_s - self._sampled_s > 0.8 * self._cycle_s:  # a command brings a cycle out of turn
            self._sample(now_s, readings, supplies)
            may_be_late = any(each.skew.cycles for each in batteries.values())
            ripple_kw = self._ripple.update(net_kw, waits=may_be_late and self._cycle_s <= _QUICK_CYCLE_S)
        behind = tuple(name for name, each in batteries.items() if each.is_behind)
        gains = {name: each.skew.gain for name, each in batteries.items() if each.skew.is_sure}
        offset_kw = sum(
            gain * readings[name] - clip(readings[name], *batteries[name].shown_kw)
            for name, gain in gains.items()
        )
        effects = {name: each.effect for name, each in batteries.items()}
        available_kw = {name: each.sun_kw for name, each in arrays.items()}
        return Load(net_kw, self._gross_kw, available_kw, behind, ripple_kw, gains, offset_kw, effects)

    def _start(self, readings: Mapping[str, float], supplies: Mapping[str, Supply]) -> None:
        self._gross_kw = sum(readings.values())
        self._readings.clear()
        self._ripple.restart()
        for each in supplies.values():
            each.past.clear()

    def _is_old_news(self, now_kw: Mapping[str, float], supplies: Mapping[str, Supply]) -> bool:
        """A utility reading that has stood still while an asset clearly moved has not been refreshed."""
        unchanged = takewhile(lambda then_kw: then_kw[UTILITY] == now_kw[UTILITY], reversed(self._readings))
        return any(
            abs(then_kw[name] - now_kw[name]) > each.clear_change_kw
            for then_kw in unchanged
            for name, each in supplies.items()
        )

    def _sample(self, now_s: float, readings: Mapping[str, float], supplies: Mapping[str, Supply]) -> None:
        self._sampled_s = now_s
        self._readings.append(readings)
        for each in supplies.values():
            each.past.appendleft(each.shown_kw)
        if len(self._readings) == self._readings.maxlen:
            changes_kw = {
                name: [after[name] - before[name] for before, after in pairwise(self._readings)]
                for name in readings
            }
            utility_kw = changes_kw.pop(UTILITY)
            together_kw = [sum(each) for each in zip(*changes_kw.values(), strict=True)]
            for name, own_kw in changes_kw.items():
                supplies[name].skew.learn(own_kw, together_kw, utility_kw)

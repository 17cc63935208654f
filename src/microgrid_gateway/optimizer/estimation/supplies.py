"""What a battery or a curtailable array may have been giving when the utility meter was read."""

import math
from collections import deque
from itertools import chain, islice
from statistics import median

from microgrid_gateway.information_model.assets import Battery, PvArray
from microgrid_gateway.information_model.operation import Control
from microgrid_gateway.optimizer.ranges import Range, hull

from .orders import Orders
from .response import METER_TOLERANCE, tolerance_kw
from .skew import Skew

# A change of this share of its rating stands out from noise. An array's meter may be off by the second.
_CLEAR_CHANGE, _OFFSET = 0.05, 0.01
# An array that is held back hides the sun. For a minute, the sun is taken to be as it was last seen. Then
# that fades, and it is taken to have this much more than the array gives, which is tried when there is room.
_SUN_KNOWN_S, _SUN_FADES_S, _HIDDEN_SUN = 60, 600, 1.25
# A limit that turns round so often while the reading stands still is chasing its own effect.
_ECHOES = 3
_READINGS_KEPT = 64


def is_held_back(array: PvArray, power_kw: float, limit_kw: float) -> bool:
    return limit_kw < array.rated_kw and power_kw * (1 + METER_TOLERANCE) >= limit_kw


class Supply:
    def __init__(self, orders: Orders, rated_kw: float, control: Control) -> None:
        self.orders, self.clear_change_kw = orders, _CLEAR_CHANGE * rated_kw
        self.skew = Skew(control.delay_cycles, self.clear_change_kw)
        self.past: deque[Range] = deque(maxlen=control.delay_cycles)  # the newest first
        self.shown_kw: Range = (0, 0)  # the orders that its reading stands for
        self.range_kw: Range = (0, 0)  # what the utility's reading may go with

    def _show(self, shown_kw: Range, coming_kw: Range) -> None:
        """An order on its way counts too, as the utility meter may be the quicker one."""
        self.shown_kw = shown_kw
        self.range_kw = hull(chain(shown_kw, coming_kw, *islice(self.past, self.skew.cycles)))


class BatterySupply(Supply):
    def __init__(self, battery: Battery, orders: Orders, control: Control) -> None:
        super().__init__(orders, min(battery.max_charge_kw, battery.max_discharge_kw), control)
        self._battery = battery
        self._readings: deque[float] = deque(maxlen=_READINGS_KEPT)  # as shares of the setpoint

    @property
    def effect(self) -> float:
        """kW at the utility meter for each kW of setpoint."""
        return self.skew.gain * median(self._readings) if self.skew.is_sure and self._readings else 1

    @property
    def is_behind(self) -> bool:
        """It gives more, or takes less, than it should by now. If its lag is unknown, it may be refusing."""
        return self.shown_kw[0] > max(self.orders.recent_kw(unless_known_s=0))

    def read(self, power_kw: float) -> None:
        within_kw = tolerance_kw(self._battery, power_kw)
        self.orders.learn(power_kw, within_kw)
        self._show(*self.orders.shown_by(power_kw, within_kw))
        order_kw = self.orders.low_kw
        if (
            self.shown_kw == (order_kw, self.orders.high_kw) == (order_kw, order_kw)
            and abs(order_kw) > self.clear_change_kw
        ):
            self._readings.append(power_kw / order_kw)


class ArraySupply(Supply):
    def __init__(self, array: PvArray, control: Control) -> None:
        super().__init__(Orders(control.answer_s), array.rated_kw, control)
        self._array, self._echo_s = array, _ECHOES * control.answer_s
        self.is_held = False
        self.sun_kw = 0.0  # what it could give
        # Its reading does not show what its limit does: the inverter ignores it, or the meter is frozen.
        self.is_unheeding = self.is_above = False
        self._held_s = self._power_kw = self._limit_kw = self._move_kw = 0.0
        self._turns_s: deque[float] = deque(maxlen=_ECHOES)

    def limit(self, now_s: float, limit_kw: float) -> None:
        """Takes the limit that was in force until now."""
        self.orders.note(now_s, limit_kw)
        move_kw, self._limit_kw = limit_kw - self._limit_kw, limit_kw
        if abs(move_kw) > self.clear_change_kw:
            if move_kw * self._move_kw < 0:
                self._turns_s.append(now_s)
            self._move_kw = move_kw

    def read(self, power_kw: float, seconds: float) -> None:
        array, orders, within_kw = self._array, self.orders, METER_TOLERANCE * abs(power_kw)
        orders.learn(power_kw, within_kw + _OFFSET * array.rated_kw)
        self._check_heed(power_kw, within_kw + _OFFSET * array.rated_kw)
        self.is_held = is_held_back(array, power_kw, orders.low_kw)
        at_limit = is_held_back(array, power_kw, max(orders.recent_kw(unless_known_s=0)))
        self._held_s = self._held_s + seconds if at_limit else 0
        if not self.is_held:
            self.sun_kw, self.shown_kw, self.range_kw = power_kw, (power_kw, power_kw), (power_kw, power_kw)
            return
        if self._held_s > _SUN_KNOWN_S:
            self.sun_kw = max(self.sun_kw * math.exp(-seconds / _SUN_FADES_S), _HIDDEN_SUN * power_kw)
        self.sun_kw = max(min(self.sun_kw, array.rated_kw), power_kw)
        shown_kw, coming_kw = orders.shown_by(power_kw, within_kw)
        self._show(shown_kw, hull(min(kw, self.sun_kw) for kw in coming_kw))

    def _check_heed(self, power_kw: float, within_kw: float) -> None:
        turns_s, has_changed, self._power_kw = self._turns_s, power_kw != self._power_kw, power_kw
        if has_changed:
            turns_s.clear()
        self.is_above = min(power_kw, self._array.rated_kw) - within_kw > self.orders.high_kw
        echoes = len(turns_s) == _ECHOES and turns_s[-1] - turns_s[0] < self._echo_s
        self.is_unheeding = self.is_above or echoes or (self.is_unheeding and not has_changed)

"""What a battery does with its setpoints: it may be late, give less than it is asked for, or go astray."""

from dataclasses import dataclass

from microgrid_gateway.information_model.assets import Battery
from microgrid_gateway.information_model.operation import Control
from microgrid_gateway.optimizer.ranges import clip

from .orders import Orders
from .persistence import Persistence

DISCHARGE, CHARGE = 1, -1

# A meter and an inverter that are each a few percent off agree to within this share.
METER_TOLERANCE = 0.07
_ASTRAY_TOLERANCE = 0.1
# A learned limit is tried again after this long, and after twice as long each time that it is found again.
# Charging can wait, while a peak cannot.
_FIRST_RETRY_S, _LONGEST_RETRY_S = {CHARGE: 300.0, DISCHARGE: 30.0}, 1800.0
# Shares of its orders that are this near each other are one and the same share.
_SAME_SHARE = 0.03
# It is forgotten if the retry does not find it in this time, or once the charge has moved away by this much.
_RETRY_LASTS_S, _AWAY_PCT = 600, 2


def idle_kw(battery: Battery) -> float:
    """Power that a resting battery's meter may show, from its auxiliaries and the meter's offset."""
    return 0.02 * (battery.max_charge_kw + battery.max_discharge_kw)


def tolerance_kw(battery: Battery, power_kw: float) -> float:
    """How far the meter of a battery that obeys may be from its setpoint."""
    return idle_kw(battery) / 2 + METER_TOLERANCE * abs(power_kw)


@dataclass(frozen=True)
class _Limit:
    kw: float
    soc_pct: float | None
    wait_s: float
    retry_s: float
    share: float  # of the order that it gave


class Response:
    def __init__(self, battery: Battery, control: Control) -> None:
        self._battery, self._cycle_s = battery, control.cycle_s
        span_kw = battery.max_charge_kw + battery.max_discharge_kw
        ramp_s = span_kw / battery.ramp_kw_per_s if battery.ramp_kw_per_s else 0
        self.orders = Orders(control.answer_s + ramp_s)
        self._answer_s = control.answer_s + ramp_s + 3 * control.cycle_s
        self._patience_s = max(control.max_age_s - 2 * control.cycle_s, control.cycle_s) + ramp_s
        self._away, self._short = Persistence(), Persistence()
        self._limits: dict[int, _Limit] = {}
        self._now_s = 0.0
        self.shares: dict[int, float] = {}  # by direction, if it gives a fixed share of whatever it is asked
        self.is_astray = False  # it does what it was not asked to, or nothing either way
        self.revisions = 0  # how often its limits have changed
        self.is_short = False  # it gives less than it is asked for

    @property
    def found_kw(self) -> dict[int, float]:
        """The limits that it was found to have, by direction."""
        return {way: limit.kw for way, limit in self._limits.items()}

    @property
    def limits_kw(self) -> dict[int, float]:
        """Those that are not being tried again."""
        return {way: limit.kw for way, limit in self._limits.items() if self._now_s < limit.retry_s}

    def update(self, now_s: float, order_kw: float | None, power_kw: float | None) -> None:
        """``order_kw`` was in force until now. Without one, whatever the battery does is right."""
        orders, limited, self._now_s = self.orders, self.limits_kw, now_s
        self.revisions += limited != self.limits_kw
        orders.note(now_s, (power_kw or 0) if order_kw is None else order_kw)
        away = astray = short = False
        if order_kw is not None and power_kw is not None:
            slack_kw = idle_kw(self._battery) + _ASTRAY_TOLERANCE * abs(order_kw)
            away = abs(power_kw - order_kw) > slack_kw
            astray = not min(orders.low_kw, 0) - slack_kw <= power_kw <= max(orders.high_kw, 0) + slack_kw
            least_kw = clip(0, orders.low_kw, orders.high_kw)  # what every recent order asked for
            way = DISCHARGE if least_kw > 0 else CHARGE
            due_kw = abs(least_kw) * self.shares.get(way, 1)
            short = bool(least_kw) and way * power_kw < due_kw - tolerance_kw(self._battery, due_kw)
        self.is_astray = self._away.lasted(away, now_s, self._patience_s) and astray
        self.is_short = self._short.lasted(short and not astray, now_s, min(self._cycle_s, 5))

    def learn(self, power_kw: float | None, soc_pct: float | None) -> None:
        """Takes what a battery that falls short gives as its limit, and forgets limits that have gone."""
        for way, limit in list(self._limits.items()):
            exceeded = way * (power_kw or 0) > limit.kw + tolerance_kw(self._battery, limit.kw)
            left = (
                soc_pct is not None
                and limit.soc_pct is not None
                and way * (soc_pct - limit.soc_pct) > _AWAY_PCT
            )
            if exceeded or left or self._now_s > limit.retry_s + _RETRY_LASTS_S:
                del self._limits[way]
        if power_kw is None:
            return
        way = DISCHARGE if self.orders.low_kw > 0 else CHARGE
        asked_kw = way * clip(0, self.orders.low_kw, self.orders.high_kw)
        given_kw = way * power_kw if way * power_kw > tolerance_kw(self._battery, 0) else 0
        if self.is_short:
            self._fall_short(way, given_kw, given_kw / asked_kw, soc_pct)
        elif (
            given_kw > 2 * idle_kw(self._battery)
            and 0 < (1 - _SAME_SHARE) * max(way * self.orders.low_kw, way * self.orders.high_kw) <= given_kw
        ):
            self.shares.pop(way, None)

    def _fall_short(self, way: int, given_kw: float, share: float, soc_pct: float | None) -> None:
        before, wait_s = self._limits.get(way), _FIRST_RETRY_S[way]
        has_fallen = before is not None and given_kw < before.kw - idle_kw(self._battery) / 2
        if before and has_fallen and abs(share - before.share) < _SAME_SHARE:
            # Asking for less has got less, so it is no ceiling. Treating it as one would lower it for ever.
            self.shares[way], self.revisions = share, self.revisions + 1
            del self._limits[way]
            return
        is_retry = before is not None and self._now_s >= before.retry_s
        if before:
            wait_s = min(before.wait_s * (2 if is_retry else 1), _LONGEST_RETRY_S)
        if before is None or has_fallen or is_retry:
            retry_s = self._now_s + wait_s + (self._answer_s if given_kw else 0)  # time to tell which it is
            self._limits[way], self.revisions = (
                _Limit(given_kw, soc_pct, wait_s, retry_s, share),
                self.revisions + 1,
            )
        if self.found_kw == {CHARGE: 0, DISCHARGE: 0}:
            self.is_astray, self._limits = True, {}

    def forget(self) -> None:
        self._limits, self.shares = {}, {}

    def counted_kw(self, power_kw: float) -> float:
        """The power to count into the state of charge. Meter or inverter may be off, so it is the larger."""
        ordered_kw = clip(power_kw, self.orders.low_kw, self.orders.high_kw)
        if abs(power_kw) < idle_kw(self._battery):  # so little is charge only as far as it was asked for
            return sorted((0, power_kw, ordered_kw))[1]
        obeys = abs(ordered_kw - power_kw) <= tolerance_kw(self._battery, power_kw)
        return max(power_kw, ordered_kw, key=abs) if obeys else power_kw

"""The orders that a late inverter may still be carrying out, or a late meter still be showing."""

from collections import deque

from microgrid_gateway.optimizer.ranges import Range, clip, hull

_LAGS_KEPT = 8


class Orders:
    """The setpoints, or the PV limits, that were in force in the last ``window_s``."""

    def __init__(self, window_s: float) -> None:
        self._window_s = window_s
        self._orders: deque[tuple[float, float]] = deque()  # until when, and the kW
        self._lags_s: deque[float] = deque(maxlen=_LAGS_KEPT)  # from an order to its showing on the meter
        self._reading_kw: float | None = None
        self.low_kw = self.high_kw = 0.0

    def note(self, now_s: float, order_kw: float) -> None:
        """Takes the order that was in force until now."""
        orders = self._orders
        while orders and orders[0][0] <= now_s - self._window_s:
            orders.popleft()
        orders.append((now_s, order_kw))
        self.low_kw, self.high_kw = hull(kw for _, kw in orders)

    def learn(self, reading_kw: float, tolerance_kw: float) -> None:
        """Times each order that the reading has just arrived at."""
        before_kw, self._reading_kw, now_s = self._reading_kw, reading_kw, self._orders[-1][0]
        if before_kw is None or abs(reading_kw - before_kw) <= tolerance_kw:
            return
        given_s = None
        for until_s, order_kw in self._orders:
            if abs(order_kw - reading_kw) > tolerance_kw:
                given_s = until_s
            elif given_s is not None:
                self._lags_s.append(now_s - given_s)
                return

    def recent_kw(self, *, unless_known_s: float | None = None) -> list[float]:
        """Those that the meter can be showing or is yet to show, by the lag that it has been seen to have."""
        lag_s = max(self._lags_s, default=self._window_s if unless_known_s is None else unless_known_s)
        now_s = self._orders[-1][0]
        return [kw for until_s, kw in self._orders if until_s > now_s - lag_s + 0.5 or until_s == now_s]

    def shown_by(self, reading_kw: float, tolerance_kw: float) -> tuple[Range, Range]:
        """The orders that a reading may stand for, and those together with the ones still on their way."""
        near_kw = reading_kw - tolerance_kw, reading_kw + tolerance_kw
        # If none of the recent ones fits, it is later than it has been.
        for orders_kw in (self.recent_kw(), [kw for _, kw in self._orders]):
            if fitting := [n for n, kw in enumerate(orders_kw) if near_kw[0] <= kw <= near_kw[1]]:
                return hull(orders_kw[n] for n in fitting), hull(orders_kw[fitting[0] :])
        # It is on a ramp, or falls short. Then it comes as near as it can, and may change as the orders have.
        low_kw, high_kw = self.low_kw, self.high_kw
        shown_kw = clip(low_kw, *near_kw), clip(high_kw, *near_kw)
        reach_kw = shown_kw[0] - (high_kw - low_kw), shown_kw[1] + (high_kw - low_kw)
        return shown_kw, (clip(low_kw, *reach_kw), clip(high_kw, *reach_kw))

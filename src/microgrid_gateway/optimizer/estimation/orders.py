"""The orders that a late inverter may still be carrying out, or a late meter still be showing."""

from collections import deque


class Orders:
    """The range of the setpoints, or of the PV limits, that were in force in the last ``window_s``."""

    def __init__(self, window_s: float) -> None:
        self._window_s = window_s
        self._orders: deque[tuple[float, float]] = deque()  # until when, and the kW
        self.low_kw = self.high_kw = 0.0

    def note(self, now_s: float, order_kw: float) -> None:
        """Takes the order that was in force until now."""
        orders = self._orders
        while orders and orders[0][0] <= now_s - self._window_s:
            orders.popleft()
        orders.append((now_s, order_kw))
        self.low_kw, self.high_kw = min(kw for _, kw in orders), max(kw for _, kw in orders)

    def meant_by(self, reading_kw: float, tolerance_kw: float) -> tuple[float, float]:
        """The orders that a reading may stand for. Where it stands for none, it comes as near as it can."""
        return (
            clip(self.low_kw, reading_kw - tolerance_kw, reading_kw + tolerance_kw),
            clip(self.high_kw, reading_kw - tolerance_kw, reading_kw + tolerance_kw),
        )


def clip(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)

"""The export limit with arrays whose readings are lost, kept by the utility meter alone."""

from microgrid_gateway.optimizer.ranges import clip

# Shares of the arrays' rating: room that is worth a raise, and export that is worth a cut.
_ROOM, _EXCESS = 0.01, 0.002
# A raise stops short by this share, as the meters' gains may differ.
_SHORT = 0.1


class UnreadArrays:
    """Their common limit is moved by the room at the utility meter, and then given time to show its effect.

    If a move has none, the limit is above what the sun gives, by an unknown amount. So on an excess it then
    falls to what is surely safe, and rises again from there.
    """

    def __init__(self, cycle_s: float, answer_s: float) -> None:
        self._cycle_s, self._answer_s = cycle_s, answer_s
        self.restart()

    def restart(self) -> None:
        self._is_loose = True
        self._answered_kw, self._waited_s = 0.0, self._answer_s  # the room that the last move was for

    def limit_kw(self, limit_kw: float, room_kw: float, safe_kw: float, rated_kw: float) -> float:
        """The next limit, once a cycle. ``room_kw`` is what more they may give; an excess is negative."""
        self._waited_s += self._cycle_s
        is_settled = self._waited_s >= self._answer_s
        if is_settled and self._answered_kw:
            self._is_loose, self._answered_kw = room_kw / self._answered_kw > 0.5, 0
        if room_kw < -_EXCESS * rated_kw and (is_settled or self._answered_kw > 0):
            limit_kw = min(limit_kw + room_kw, safe_kw if self._is_loose else rated_kw)
            self._answered_kw, self._waited_s = room_kw, 0
        elif room_kw > _ROOM * rated_kw and is_settled:
            limit_kw += (1 - _SHORT) * room_kw
            self._answered_kw, self._waited_s = room_kw, 0
        return clip(limit_kw, 0, rated_kw)

"""The load and PV meters as witnesses of the utility meter."""

# What the meters usually leave unexplained is followed over this long.
_USUAL_S = 600
# A contradiction that lasts longer is the fault of the others: a frozen meter, or a load without one. That
# is, unless the utility's reading is this many times the contract.
_LONGEST_S, _ABSURD = 300, 1.5


class CrossCheck:
    """Finds a utility reading that has left the other meters behind. If they have left it, it stands."""

    def __init__(self, contracted_kw: float) -> None:
        self._absurd_kw, self._lasted_s = _ABSURD * contracted_kw, 0.0
        self._usual_kw = 0.0
        self._agreed: tuple[float, float] | None = None
        self._blames_utility: bool | None = None  # None while they agree

    def excess_kw(
        self, net_kw: float, metered_kw: float, tolerance_kw: float, seconds: float
    ) -> float | None:
        """How far the net load by the utility meter is above that by the others, if they contradict it.

        0 if they bear it out, and None if they are no witness.
        """
        self._lasted_s = 0 if self._blames_utility is None else self._lasted_s + seconds
        if self._agreed is None or (self._lasted_s >= _LONGEST_S and abs(net_kw) < self._absurd_kw):
            self._usual_kw = net_kw - metered_kw
        excess_kw = net_kw - metered_kw - self._usual_kw
        if self._agreed is None or abs(excess_kw) <= tolerance_kw:
            self._agreed, self._blames_utility = (net_kw, metered_kw), None
            self._usual_kw += excess_kw * min(seconds / _USUAL_S, 1)
            return 0
        if self._blames_utility is None:
            self._blames_utility = abs(net_kw - self._agreed[0]) > abs(metered_kw - self._agreed[1])
        return excess_kw if self._blames_utility else None

"""How an asset's changes show at the utility meter: how much later than on its own, and how much larger."""

from collections import deque
from collections.abc import Sequence
from itertools import pairwise
from statistics import median

# A change is found again at the utility meter if it is there to within this share.
_MATCH = 0.15
_MATCHES_KEPT = 16
# The gain is the median of this many matches, and of no fewer than the second.
_GAINS_KEPT, _FEWEST_GAINS = 64, 3
_GAIN_ERROR = 0.005


class Skew:
    """In whole cycles. It starts as long as the site file allows, and shortens to the longest of late.

    If it is too short, the setpoints swing, and each swing shows the true skew: so an error mends itself.
    """

    def __init__(self, reach: int, least_change_kw: float) -> None:
        self._least_change_kw = least_change_kw
        self._matches: deque[int] = deque(maxlen=_MATCHES_KEPT)
        self._gains: deque[float] = deque(maxlen=_GAINS_KEPT)
        self.cycles = reach
        self.gain = 1.0  # kW at the utility meter for each kW on the asset's own
        self.is_sure = False  # of the gain

    def learn(
        self, own_kw: Sequence[float], together_kw: Sequence[float], utility_kw: Sequence[float]
    ) -> None:
        """Takes changes from cycle to cycle: the asset's, all assets' together, and the utility's.

        It looks for the first two, as a pair, or a change that a meter spreads over two cycles would match.
        """
        if abs(own_kw[0]) < self._least_change_kw:
            return
        causes_kw = [own_kw, together_kw] if abs(together_kw[0]) > abs(own_kw[0]) else [own_kw]
        for cycles, (first_kw, second_kw) in enumerate(pairwise(utility_kw)):
            for cause_kw in causes_kw:
                if abs(first_kw + cause_kw[0]) + abs(second_kw + cause_kw[1]) < _MATCH * abs(own_kw[0]):
                    self._matches.append(cycles)
                    if cause_kw is own_kw:
                        self._learn_gain(-first_kw / own_kw[0])
        self.cycles = max(self._matches, default=self.cycles)

    def _learn_gain(self, gain: float) -> None:
        """The load moves too, so the median counts only once its standard error is small."""
        gains = self._gains
        gains.append(gain)
        middle = median(gains)
        error = 2 * median(abs(each - middle) for each in gains) / len(gains) ** 0.5
        if len(gains) >= _FEWEST_GAINS and error < _GAIN_ERROR:
            self.gain, self.is_sure = middle, True

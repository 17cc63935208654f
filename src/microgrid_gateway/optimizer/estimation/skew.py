"""How much later the utility meter shows a change than an asset's own meter does."""

from collections import deque
from collections.abc import Sequence

# A change is found again at the utility meter if it is there to within this share.
_MATCH = 0.15
_MATCHES_KEPT = 16


class Skew:
    """A range of whole cycles, negative where the asset's meter is the later one.

    It starts as wide as the site file allows, and narrows to what has been seen. If it is too narrow, the
    setpoints swing, and the true skew is among the matches of each swing: so an error mends itself.
    """

    def __init__(self, reach: int, least_change_kw: float) -> None:
        self._reach, self._least_change_kw = reach, least_change_kw
        self._matches: deque[int] = deque(maxlen=_MATCHES_KEPT)
        self.least, self.most = -reach, reach

    def learn(self, change_kw: float, together_kw: float, utility_changes_kw: Sequence[float]) -> None:
        """Takes the asset's change, that of all assets together, and the utility's in the cycles around."""
        if abs(change_kw) < self._least_change_kw:
            return
        causes_kw = [change_kw, *([together_kw] if abs(together_kw) > abs(change_kw) else [])]
        self._matches.extend(
            cycle - self._reach
            for cycle, effect_kw in enumerate(utility_changes_kw)
            if any(abs(effect_kw + cause_kw) < _MATCH * abs(change_kw) for cause_kw in causes_kw)
        )
        if self._matches:
            self.least, self.most = min(self._matches), max(self._matches)

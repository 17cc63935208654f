"""How far under the month's peak to aim."""

from collections import deque

from microgrid_gateway.optimizer.steps import QUARTER_S, STEP_S

# The margin covers nearly all surprises of the last week.
_QUARTERS_KEPT = 7 * 96
_QUANTILE = 0.98


class Margin:
    """What the net load adds to a quarter-hour's mean after the last chance to answer it.

    Aiming right at the month's peak would raise it by that much again and again.
    """

    def __init__(self, answer_s: float) -> None:
        """``answer_s`` is how long a change of load takes to be answered."""
        self._answer_s = answer_s
        self._elapsed_s: float | None = None  # in the quarter-hour, at the last call
        self._assumed_kw: float | None = None  # at the last chance
        self._surprise_kw = 0.0
        self._surprises_kw: deque[float] = deque(maxlen=_QUARTERS_KEPT)
        self.kw = 0.0

    def interrupt(self) -> None:
        self._elapsed_s = self._assumed_kw = None

    def watch(self, elapsed_s: float, was_kw: float, assumed_kw: float) -> None:
        """Takes the net load since the last call, and the one that the next setpoints assume."""
        before_s, self._elapsed_s = self._elapsed_s, elapsed_s
        if before_s is None or (elapsed_s - before_s) % QUARTER_S > STEP_S:  # control was interrupted
            self._assumed_kw = None
        elif self._assumed_kw is not None:
            seconds = (elapsed_s if elapsed_s >= before_s else QUARTER_S) - before_s
            self._surprise_kw += (was_kw - self._assumed_kw) * seconds / QUARTER_S
            if elapsed_s < before_s:
                self._surprises_kw.append(self._surprise_kw)
                ranked_kw = sorted(self._surprises_kw)
                self.kw = max(ranked_kw[int(_QUANTILE * len(ranked_kw))], 0)
        if elapsed_s + self._answer_s <= QUARTER_S:
            self._assumed_kw, self._surprise_kw = assumed_kw, 0

"""When control may resume after a fault."""

from datetime import datetime

_LONGEST_WAIT_S = 1800
# A fault this soon after resuming is the same trouble coming back.
_RELAPSE_S = 900


class Recovery:
    """Waits for inputs to stay good, twice as long after each relapse, so that control does not chatter."""

    def __init__(self, wait_s: float) -> None:
        self._usual_wait_s = self._wait_s = wait_s
        self._resumed: datetime | None = None
        self._good_since: datetime | None = None
        self._started = self._faulted = False

    def remaining_s(self, now: datetime, healthy: bool) -> float:
        """How long control must still wait if inputs are good from now on."""
        if not healthy:
            # Inputs that have yet to arrive at start-up are no fault to recover from.
            if self._started and not self._faulted:
                relapse = self._resumed and 0 <= (now - self._resumed).total_seconds() < _RELAPSE_S
                longer = max(min(2 * self._wait_s, _LONGEST_WAIT_S), self._usual_wait_s)
                self._wait_s = longer if relapse else self._usual_wait_s
                self._faulted = True
            self._good_since = None
            return self._wait_s
        if self._good_since is None or self._good_since > now:
            self._good_since = now
        remaining_s = self._wait_s - (now - self._good_since).total_seconds()
        if self._faulted and remaining_s > 0:
            return remaining_s
        if self._faulted:
            self._resumed, self._faulted = now, False
        self._started = True
        return 0

"""Puts sign-ins and refusals in the audit log, so that a client that keeps retrying cannot flood it."""

import time
from collections import Counter
from collections.abc import Callable

from microgrid_gateway.gateway.access import User

from .allowance import Allowance

Audit = Callable[[User, str, object, object, str | None], None]

_ALIKE = (3, 600)  # entries at once, and then one in so many seconds
_REFUSALS_FROM_A_PLACE = (30, 60)
_MOST_PLACES = 10_000


class SignInLog:
    """What is left out is counted, and the next entry from the same place says how many."""

    def __init__(self, audit: Audit, monotonic: Callable[[], float] = time.monotonic) -> None:
        self._audit = audit
        self._alike = Allowance(*_ALIKE, monotonic)
        self._refusals = Allowance(*_REFUSALS_FROM_A_PLACE, monotonic)
        self._left_out: Counter[str] = Counter()

    def record(self, user: User, target: str, detail: str, refusal: str | None = None) -> bool:
        """Returns whether it was written."""
        alike = hash((user.name, user.via, target, detail, refusal))
        if self._alike.wait_s(alike) or (refusal and self._refusals.wait_s(user.via)):
            if len(self._left_out) < _MOST_PLACES or user.via in self._left_out:
                self._left_out[user.via] += 1
            return False
        self._alike.spend(alike)
        if refusal:
            self._refusals.spend(user.via)
        if left_out := self._left_out.pop(user.via, 0):
            detail += f" (after {left_out} more from this address that are not listed)"
        self._audit(user, target, None, detail, refusal)
        return True

"""A rate limit: a burst at first, and then one at a time."""

from collections.abc import Callable, Hashable

_MOST_KEYS = 10_000


class Allowance:
    def __init__(self, burst: int, every_s: float, monotonic: Callable[[], float]) -> None:
        self._burst, self._every_s, self._monotonic = burst, every_s, monotonic
        self._whole_again_s: dict[Hashable, float] = {}

    def wait_s(self, key: Hashable) -> float:
        """0 if the key has some allowance left."""
        now_s = self._monotonic()
        return max(self._whole_again_s.get(key, now_s) - now_s - (self._burst - 1) * self._every_s, 0)

    def spend(self, key: Hashable, amount: int = 1) -> None:
        now_s = self._monotonic()
        self._whole_again_s[key] = max(self._whole_again_s.pop(key, now_s), now_s) + amount * self._every_s
        if len(self._whole_again_s) > _MOST_KEYS:
            del self._whole_again_s[next(iter(self._whole_again_s))]

"""A point's value at one time, and how far it can be trusted."""

from dataclasses import dataclass
from datetime import datetime
from enum import IntEnum

Value = bool | int | float | str | datetime | tuple[float, ...] | tuple[datetime, ...]


class Quality(IntEnum):
    """Only GOOD values are used. The numbers are stored, so they never change."""

    GOOD = 0
    # Questionable: the last value stays visible.
    STALE = 1
    FROZEN = 2
    UNCERTAIN = 3
    DISCONNECTED = 4
    # Invalid: there is no value.
    BAD = 5
    IMPLAUSIBLE = 6
    WAITING = 7
    NOT_SUPPLIED = 8

    @property
    def has_value(self) -> bool:
        return self < Quality.BAD

    @property
    def words(self) -> str:
        """Completes the sentence "The measurement ..."."""
        return _WORDS[self]


_WORDS = {
    Quality.GOOD: "is good",
    Quality.STALE: "is stale",
    Quality.FROZEN: "is frozen",
    Quality.UNCERTAIN: "is marked uncertain by its device",
    Quality.DISCONNECTED: "has lost its device",
    Quality.BAD: "is marked bad by its device",
    Quality.IMPLAUSIBLE: "is implausible",
    Quality.WAITING: "has not arrived yet",
    Quality.NOT_SUPPLIED: "is supplied by no device",
}


@dataclass(frozen=True, slots=True)
class Sample:
    value: Value | None  # None exactly when the quality has no value
    quality: Quality
    time: datetime

    def downgraded(self, quality: Quality, time: datetime) -> "Sample":
        """This sample from ``time`` on, no longer to be trusted. An invalid one has nothing left to lose."""
        if self.value is None:
            return self
        return Sample(self.value if quality.has_value else None, quality, time)

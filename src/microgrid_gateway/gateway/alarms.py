"""Alarms: each stays listed until its cause has gone and someone has acknowledged it."""

import logging
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from datetime import datetime
from enum import IntEnum

from .clock import Clock

_log = logging.getLogger(__name__)


class Severity(IntEnum):
    """On OPC UA's scale of 1 to 1000."""

    WARNING = 500  # control goes on
    ALARM = 800  # control has stopped, or the site is at risk


@dataclass(frozen=True)
class Cause:
    key: str  # the same whenever this trouble recurs
    device: str  # the logical device that it concerns
    message: str
    severity: Severity = Severity.ALARM
    affects: tuple[str, ...] = field(default=(), compare=False)  # the assets, where that is not just `device`


@dataclass(frozen=True)
class Alarm:
    cause: Cause
    raised: datetime
    changed: datetime
    cleared: datetime | None = None
    acknowledged_by: str | None = None
    comment: str = ""

    @property
    def active(self) -> bool:
        return self.cleared is None

    @property
    def retained(self) -> bool:
        return self.active or self.acknowledged_by is None


class Alarms:
    def __init__(self, clock: Clock, clear_after_s: float, retained: Iterable[Alarm] = ()) -> None:
        """A cause must stay away for ``clear_after_s``, so one that flickers is one alarm, not a flood."""
        self._clock, self._clear_after_s = clock, clear_after_s
        self._alarms = {alarm.cause.key: alarm for alarm in retained}
        self._seen = dict.fromkeys(self._alarms, clock.monotonic())
        self._listeners: list[Callable[[Alarm], None]] = []

    @property
    def retained(self) -> list[Alarm]:
        """Active ones first, the most severe and then the newest on top."""
        return sorted(
            self._alarms.values(), key=lambda a: (a.active, a.cause.severity, a.raised), reverse=True
        )

    def listen(self, listener: Callable[[Alarm], None]) -> None:
        """The listener hears of every change, on the event loop."""
        self._listeners.append(listener)

    def update(self, causes: Iterable[Cause]) -> None:
        """Takes everything that is wrong now."""
        now, elapsed_s = self._clock.now(), self._clock.monotonic()
        present = {cause.key: cause for cause in causes}
        for key, cause in present.items():
            self._seen[key] = elapsed_s
            alarm = self._alarms.get(key)
            if alarm is None or not alarm.active or cause.severity > alarm.cause.severity:
                if alarm and alarm.active:
                    self._change(replace(alarm, changed=now, cleared=now))
                _log.log(
                    logging.ERROR if cause.severity is Severity.ALARM else logging.WARNING, cause.message
                )
                self._change(Alarm(cause, now, now))
            elif cause.message != alarm.cause.message:
                self._change(replace(alarm, cause=replace(alarm.cause, message=cause.message), changed=now))
        for key, alarm in list(self._alarms.items()):
            if alarm.active and key not in present and elapsed_s - self._seen[key] >= self._clear_after_s:
                _log.info("Cleared: %s", alarm.cause.message)
                self._change(replace(alarm, changed=now, cleared=now))

    def acknowledge(self, key: str, user_name: str, comment: str) -> bool:
        """False if no such alarm waits to be acknowledged."""
        alarm = self._alarms.get(key)
        if alarm is None or alarm.acknowledged_by is not None:
            return False
        self._change(replace(alarm, changed=self._clock.now(), acknowledged_by=user_name, comment=comment))
        return True

    def _change(self, alarm: Alarm) -> None:
        key = alarm.cause.key
        self._alarms[key] = alarm
        if not alarm.retained:
            del self._alarms[key], self._seen[key]
        for listener in self._listeners:
            listener(alarm)

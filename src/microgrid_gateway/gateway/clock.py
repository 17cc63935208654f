"""The injected clock: the real one, or a simulated one for the demo and the tests."""

import asyncio
import logging
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import AbstractAsyncContextManager, asynccontextmanager
from datetime import UTC, datetime, timedelta
from typing import Protocol

Job = Callable[[], Awaitable[object]]

_log = logging.getLogger(__name__)


class Clock(Protocol):
    def now(self) -> datetime:
        """The wall clock, in UTC. It may step either way."""

    def monotonic(self) -> float:
        """Seconds that only go forward, for ages."""

    def every(self, period_s: int, job: Job) -> AbstractAsyncContextManager[None]:
        """Runs a job at each multiple of the period on the wall clock. Missed runs are not made up."""


class SystemClock:
    def now(self) -> datetime:
        return datetime.now(UTC)

    def monotonic(self) -> float:
        # Unlike the monotonic clock, Linux's boot time counts the time for which the machine slept.
        boot_time = getattr(time, "CLOCK_BOOTTIME", None)
        return time.monotonic() if boot_time is None else time.clock_gettime(boot_time)

    @asynccontextmanager
    async def every(self, period_s: int, job: Job) -> AsyncIterator[None]:
        task = asyncio.create_task(self._repeat(period_s, job))
        try:
            yield
        finally:
            task.cancel()
            await asyncio.wait([task])

    async def _repeat(self, period_s: int, job: Job) -> None:
        while True:
            due_s = (self.now().timestamp() // period_s + 1) * period_s
            # Timers may fire early; and a wait longer than the period means that the clock has stepped back.
            while 0 < (wait_s := due_s - self.now().timestamp()) <= period_s:
                await asyncio.sleep(wait_s)
            try:
                await job()
            except (Exception, asyncio.CancelledError):
                # A library may let a cancellation of its own escape. Only ours may end the timer.
                if (task := asyncio.current_task()) and task.cancelling():
                    raise
                _log.exception("A periodic job failed, and will run again")


class SimulatedClock:
    """Time stands still while a job runs, so a run gives the same result at any speed and on any machine.

    Jobs that are due together run in the order in which they were added.
    """

    def __init__(self, start: datetime) -> None:
        self._now = start.astimezone(UTC)
        self._elapsed_s = 0.0
        self._jobs: list[tuple[int, Job]] = []

    def now(self) -> datetime:
        return self._now

    def monotonic(self) -> float:
        return self._elapsed_s

    @asynccontextmanager
    async def every(self, period_s: int, job: Job) -> AsyncIterator[None]:
        self._jobs.append((period_s, job))
        try:
            yield
        finally:
            self._jobs.remove((period_s, job))

    async def advance(self, seconds: float) -> None:
        """Moves on, running every job that falls due."""
        end_s = self._now.timestamp() + seconds
        while (now_s := self._now.timestamp()) < end_s:
            due_s = min([end_s, *((now_s // period_s + 1) * period_s for period_s, _ in self._jobs)])
            self.skip(due_s - now_s)
            for period_s, job in list(self._jobs):
                if due_s % period_s == 0:
                    await job()

    def skip(self, seconds: float) -> None:
        """Time passes and no job runs, as when the process is suspended."""
        self._elapsed_s += seconds
        self.step(seconds)

    def step(self, seconds: float) -> None:
        """Sets the wall clock alone, as a time server might."""
        self._now += timedelta(seconds=seconds)

"""The real clock's timer, with its time source and its sleep replaced."""

import asyncio
from datetime import UTC, datetime

from microgrid_gateway.gateway import clock as clocks


async def runs(monkeypatch, disturbances, job_s=0.0):
    """When a 10 s timer runs its job, if each sleep in turn ends off by so many seconds."""
    now_s, ran, done, sleep = [1003.0], [], asyncio.Event(), asyncio.sleep

    class Clock(clocks.SystemClock):
        def now(self):
            return datetime.fromtimestamp(now_s[0], UTC)

    async def disturbed_sleep(seconds):
        now_s[0] += seconds + (disturbances.pop(0) if disturbances else 0)
        await sleep(0)

    async def job():
        ran.append(round(now_s[0], 3))
        now_s[0] += job_s
        if len(ran) == 4:
            done.set()
        raise (RuntimeError, asyncio.CancelledError)[len(ran) % 2]("a job that fails runs again")

    monkeypatch.setattr(clocks.asyncio, "sleep", disturbed_sleep)
    async with Clock().every(10, job):
        await done.wait()
    return ran[:4]


async def test_runs_sit_on_the_boundaries_and_do_not_drift(monkeypatch):
    assert await runs(monkeypatch, [-0.25], job_s=3) == [1010, 1020, 1030, 1040]


async def test_missed_runs_are_not_made_up(monkeypatch):
    assert await runs(monkeypatch, [0, 3604]) == [1010, 4624, 4630, 4640]


async def test_a_clock_that_steps_back_does_not_stall_the_timer(monkeypatch):
    assert await runs(monkeypatch, [0, -504]) == [1010, 516, 520, 530]

"""Whether the HMI's analysis slows as the store grows, and how long it holds the event loop.

python benchmarks/hmi_analysis.py
"""

import asyncio
import tempfile
import time
from collections.abc import Awaitable, Callable
from contextlib import AsyncExitStack
from datetime import date, timedelta
from pathlib import Path
from statistics import median

import numpy as np

from microgrid_gateway.gateway.clock import SimulatedClock
from microgrid_gateway.gateway.demo import CAMPUS
from microgrid_gateway.gateway.station import Station, open_station
from microgrid_gateway.gateway.store.records import DAY_AHEAD
from microgrid_gateway.gateway.store.store import open_store
from microgrid_gateway.gateway.web.analysis import days_report, months_report
from microgrid_gateway.gateway.web.ledger import Ledger
from microgrid_gateway.gateway.web.tally import tallied_columns
from microgrid_gateway.information_model.operation import Storage
from microgrid_gateway.information_model.site_file import load_site
from microgrid_gateway.optimizer.series import LOAD, PV, Series
from microgrid_gateway.optimizer.steps import STEP, midnight

LAST_DAY = date(2025, 12, 31)
ROUNDS = 3

Job = Callable[[Station, Ledger], Awaitable[object]]
JOBS: dict[str, Job] = {
    "this month's bills": lambda _, ledger: ledger.running_bills(),
    "a month by day": lambda station, ledger: days_report(station, ledger, LAST_DAY.replace(day=1)),
    "a year by month": lambda station, ledger: months_report(station, ledger, LAST_DAY.year),
}


async def station_with(days: int, stack: AsyncExitStack) -> Station:
    site, random = load_site(CAMPUS), np.random.default_rng(0)
    folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
    store = await stack.enter_async_context(open_store(Storage(data_dir=folder), simulated=True))
    clock = SimulatedClock(midnight(LAST_DAY, site.zone))
    station = await stack.enter_async_context(open_station(site, clock, store))
    names = [name for name in tallied_columns(site) if not name.endswith("held_back")]
    for before in range(days, 0, -1):
        start = clock.now() - timedelta(before)
        store.record.means(Series(start, STEP, {name: random.random(288) for name in names}))
        store.record.forecast(
            DAY_AHEAD, Series(start, STEP, {name: random.random(288) for name in (LOAD, PV)})
        )
        await store.writer.commit()
    return station


async def timed(job: Job, station: Station, ledger: Ledger) -> tuple[float, float]:
    """CPU time of all threads, and the most that the event loop's own thread used in one turn, in ms."""
    began_s, task, held_s = time.process_time(), asyncio.ensure_future(job(station, ledger)), 0.0
    while not task.done():
        turn_s = time.thread_time()
        await asyncio.wait([task], timeout=0.002)
        held_s = max(held_s, time.thread_time() - turn_s)
    task.result()
    return 1000 * (time.process_time() - began_s), 1000 * held_s


async def main() -> None:
    async with AsyncExitStack() as stack:
        small, large = [await station_with(days, stack) for days in (365, 3 * 365)]
        print(f"{'CPU ms':20}{'1 year':>9}{'3 years':>9}{'ratio':>7}{'again':>7}{'loop held':>11}")
        for name, job in JOBS.items():
            rounds = []
            for _ in range(ROUNDS):
                ledger = Ledger(large)
                one_ms, _ = await timed(job, small, Ledger(small))
                three_ms, held_ms = await timed(job, large, ledger)
                again_ms, _ = await timed(job, large, ledger)
                rounds.append((one_ms, three_ms, three_ms / one_ms, again_ms, held_ms))
            print(
                "{:20}{:9.0f}{:9.0f}{:7.2f}{:7.1f}{:11.1f}".format(
                    name, *map(median, zip(*rounds, strict=True))
                )
            )


if __name__ == "__main__":
    asyncio.run(main())

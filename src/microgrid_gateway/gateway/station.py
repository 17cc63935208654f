"""The running gateway's parts, put together. The OPC UA server and the web server are views of it."""

import asyncio
import logging
import time
from collections.abc import AsyncIterator, Callable
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass

import numpy as np

from microgrid_gateway.information_model.operation import Mode
from microgrid_gateway.information_model.points.point import Origin
from microgrid_gateway.information_model.points.table import mapped_devices, point_table
from microgrid_gateway.information_model.site import Site
from microgrid_gateway.optimizer.control.controller import Controller
from microgrid_gateway.optimizer.forecasting.delivered import DeliveredForecaster
from microgrid_gateway.optimizer.forecasting.forecast import Forecaster
from microgrid_gateway.optimizer.forecasting.learned import LearnedForecaster
from microgrid_gateway.optimizer.prices import Prices
from microgrid_gateway.optimizer.series import LOAD
from microgrid_gateway.optimizer.steps import STEP_S, next_midnight, step_start
from microgrid_gateway.optimizer.strategies import strategy_for
from microgrid_gateway.optimizer.strategy import Strategy

from .alarms import Alarms
from .clock import Clock
from .commands import Commands
from .cycle import Cycle
from .feeds import Feeds
from .field.devices import Field
from .field.drivers import DriverFactory, driver_for
from .inputs.measurements import Measurements
from .inputs.supervision import Supervision
from .journal import Journal
from .live import LivePoints
from .memory import release_memory
from .publisher import Publisher
from .store.history import Historian
from .store.records import DAY_AHEAD
from .store.store import Store
from .worker import Deadline, Worker

_log = logging.getLogger(__name__)

_PRUNE_EVERY_S = 3600


@dataclass(frozen=True)
class Station:
    site: Site  # as at the start; `commands.site_in_force` has the engineers' changes and today's tariff
    clock: Clock
    live: LivePoints
    measurements: Measurements
    alarms: Alarms
    commands: Commands
    store: Store
    cycle: Cycle
    forecaster: Forecaster
    simulation: str | None  # in the demo, what the plant replays

    @property
    def cycle_age_s(self) -> float | None:
        return None if self.cycle.finished_s is None else self.clock.monotonic() - self.cycle.finished_s

    @asynccontextmanager
    async def controlling(self) -> AsyncIterator[None]:
        """Connects to the devices and runs the timers. On the way out it commands standby first."""
        clock, cycle, cycle_s = self.clock, self.cycle, self.site.control.cycle_s
        async with AsyncExitStack() as stack:
            trainer = Worker("training")
            stack.callback(trainer.close)

            async def train() -> None:
                if job := await cycle.worker.run(lambda: self.forecaster.training(clock.now())):
                    try:
                        await trainer.run(job)
                    except Exception:
                        _log.exception("Training failed, so the forecasts stay as they were")

            await train()
            await stack.enter_async_context(cycle.devices.connected())
            await stack.enter_async_context(clock.every(cycle_s, cycle.feeds.watch))
            # Shielded, so that neither a stop nor a client that hangs up can cut a cycle in half.
            self.commands.carry_out = lambda: asyncio.shield(cycle.obey())
            await stack.enter_async_context(clock.every(cycle_s, lambda: asyncio.shield(cycle.tick())))
            await stack.enter_async_context(clock.every(STEP_S, train))
            await stack.enter_async_context(clock.every(_PRUNE_EVERY_S, self.store.prune))
            await stack.enter_async_context(clock.every(_PRUNE_EVERY_S, release_memory))
            stack.push_async_callback(cycle.stop)
            yield


@asynccontextmanager
async def open_station(
    site: Site,
    clock: Clock,
    store: Store,
    *,
    simulation: str | None = None,
    make_strategy: Callable[[Site], Strategy] = strategy_for,
    make_driver: DriverFactory = driver_for,
) -> AsyncIterator[Station]:
    """A station as it was when last stopped. It touches no device until it is ``controlling``."""
    table, control = point_table(site), site.control
    devices = mapped_devices(site, table)
    for device in devices:
        make_driver(site, device)  # finds mistakes in the mapping now, not at each attempt to connect
    mapped = {ref for device in devices for ref in device.points if table[ref].origin is Origin.FIELD}

    live = LivePoints(table, clock)
    historian = Historian(store.record, clock, site.storage.sample_s)
    live.listen(historian.take)
    measurements = Measurements(site, live, clock, mapped)
    field = Field(site, devices, table, measurements, clock, make_driver)
    alarms = Alarms(clock, control.recovery_s, await store.read.retained_alarms())
    alarms.listen(store.record.alarm)

    async with AsyncExitStack() as stack:
        worker, deadline = Worker("control"), Deadline(make_strategy)
        for part in (worker, deadline, historian):
            stack.callback(part.close)
        forecaster, prices = DeliveredForecaster(site, LearnedForecaster(site)), Prices(site)
        feeds = Feeds(site, forecaster, prices, worker, store, clock)
        commands = Commands(site, live, measurements, mapped, feeds, alarms, store, clock)
        await commands.restore()
        field.observing = commands.mode is Mode.OBSERVE
        controller = Controller(
            commands.site_in_force,
            forecaster,
            prices,
            cycle_s=control.cycle_s,
            # A battery that ignores us is found once it cannot be merely late, and reverts after that.
            hold_s=max(control.max_age_s, control.answer_s) + control.revert_s + control.cycle_s,
            make_strategy=deadline.for_site,
            timer=time.perf_counter,
        )
        supervision = Supervision(site, live, measurements, field, clock)
        journal = Journal(site, store, controller, measurements, supervision)
        publisher = Publisher(site, live, alarms, field, controller)
        now = clock.now()
        await journal.restore(now, commands.settings)
        if history := await journal.history(now):
            await worker.run(lambda: controller.observe(history))
        today = await store.read.forecasts(DAY_AHEAD, step_start(now), next_midnight(now, site.zone))
        if not np.isnan(today.columns[LOAD]).any():
            publisher.publish_forecast("Day", today)
        await feeds.restore()

        cycle = Cycle(
            clock,
            field,
            supervision,
            commands,
            controller,
            worker,
            journal,
            historian,
            store,
            publisher,
            alarms,
            feeds,
        )
        commands.set_peak = lambda peak_kw, charge: asyncio.shield(cycle.set_peak(peak_kw, charge))
        yield Station(site, clock, live, measurements, alarms, commands, store, cycle, forecaster, simulation)

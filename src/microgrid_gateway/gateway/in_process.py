"""The control cycle against the virtual plant, with no socket and no server, for long runs."""

from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from datetime import datetime, timedelta

from microgrid_gateway.information_model.connections import Device
from microgrid_gateway.information_model.site import Site
from microgrid_gateway.optimizer.series import Series

from .clock import SimulatedClock
from .demo import LOOPBACK, seed_history
from .simulator.direct import DirectPlant
from .simulator.faults import Fault
from .simulator.virtual_plant import VirtualPlant
from .station import Station, open_station
from .store.store import Store, open_store

_PLANT = Device(name="plant", endpoint=f"opc.tcp://{LOOPBACK}:4841", preset="simulator")  # never dialled


@asynccontextmanager
async def running_plant(
    site: Site,
    series: Series,
    start: datetime,
    faults: Sequence[Fault] = (),
    seed: int = 0,
    history: Series | None = None,
) -> AsyncIterator[tuple[DirectPlant, SimulatedClock, Store]]:
    """It runs whether or not a station controls it. The days before ``start`` are stored as history."""
    clock = SimulatedClock(start - timedelta(seconds=site.control.cycle_s))
    served = DirectPlant(VirtualPlant(site, series, clock, faults, seed))
    async with (
        open_store(site.storage, simulated=True) as store,
        clock.every(site.control.cycle_s, served.step),
    ):
        await seed_history(history or series, start, store)
        yield served, clock, store


@asynccontextmanager
async def controlling(site: Site, served: DirectPlant, store: Store) -> AsyncIterator[Station]:
    wired = site.model_copy(update={"devices": (_PLANT,)})
    async with (
        open_station(wired, served.plant.clock, store, make_driver=served.driver) as station,
        station.controlling(),
    ):
        yield station

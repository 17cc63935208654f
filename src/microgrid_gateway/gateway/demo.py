"""The gateway and the virtual plant together, on loopback and on a simulated clock."""

import asyncio
import secrets
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from pathlib import Path

from microgrid_gateway.errors import InputError
from microgrid_gateway.information_model.connections import Device
from microgrid_gateway.information_model.site import Site
from microgrid_gateway.optimizer.control import metering
from microgrid_gateway.optimizer.series import EXPORT_PRICE, PRICE, Series
from microgrid_gateway.optimizer.steps import STEP, step_start
from microgrid_gateway.optimizer.strategies import strategy_for
from microgrid_gateway.optimizer.strategy import Strategy

from .access import Role
from .clock import SimulatedClock
from .security.accounts import Accounts
from .security.certificate_store import CertificateStore
from .security.identity import local_hosts
from .service import Gateway, run_gateway
from .simulator.faults import Fault
from .simulator.server import PlantServer, serve_plant
from .simulator.virtual_plant import VirtualPlant
from .store.store import Store, open_store

CAMPUS = Path(__file__).with_name("simulator") / "campus.toml"
LOOPBACK = "127.0.0.1"
OPERATOR = "operator"
HISTORY = timedelta(days=28)

_CERTS = "demo-certs"  # not the name of a site's own, which the demo must never use
_CYCLES_S = (1, 2, 5, 10, 15, 30, 60)
_MOST_CYCLES_PER_S = 5


@dataclass(frozen=True)
class Demo:
    gateway: Gateway
    plant: PlantServer
    clock: SimulatedClock
    password: str  # the operator's


def demo_site(site: Site, speed: float, data_dir: Path, opcua_port: int, http_port: int) -> Site:
    """The site on loopback and cut off from its real devices, with a cycle that suits the speed."""
    control = site.control
    cycle_s = next(
        (s for s in _CYCLES_S if s >= max(control.cycle_s, speed / _MOST_CYCLES_PER_S)), _CYCLES_S[-1]
    )
    timing = {
        "cycle_s": cycle_s,
        "max_age_s": max(control.max_age_s, 3 * cycle_s),
        "revert_s": max(control.revert_s, 2 * cycle_s),
    }
    return site.model_copy(
        update={
            "control": control.model_copy(update=timing),
            "storage": site.storage.model_copy(update={"data_dir": data_dir}),
            "opcua": type(site.opcua)(
                host=LOOPBACK, port=opcua_port, certs_dir=data_dir / _CERTS, anonymous_read=True
            ),
            "http": type(site.http)(host=LOOPBACK, port=http_port),
            "devices": (),
        }
    )


def first_day(site: Site, series: Series, wanted: date | None) -> date:
    """Unless one is wanted, a day that leaves some history, and at least as much to replay."""
    first, last = (at.astimezone(site.zone).date() for at in (series.start, series.end - series.step))
    if wanted is None:
        return first + min(HISTORY, timedelta(((last - first).days + 1) // 2))
    if not first <= wanted <= last:
        raise InputError(f"--from {wanted} is outside the series, which runs from {first} to {last}")
    return wanted


@asynccontextmanager
async def run_demo(
    site: Site,
    series: Series,
    start: datetime,
    label: str,
    faults: Sequence[Fault] = (),
    make_strategy: Callable[[Site], Strategy] = strategy_for,
) -> AsyncIterator[Demo]:
    """Time moves only when the caller advances the clock. The first cycle is at ``start``.

    With a store from an earlier run, it goes on from where that stopped.
    """
    async with open_store(site.storage, simulated=True) as store:
        if not (resumed := await _resume(site, store)):
            await seed_history(series, start, store)
        start, soc_pct = resumed or (start, {})
        clock = SimulatedClock(start - timedelta(seconds=site.control.cycle_s))
        plant = VirtualPlant(site, series, clock, faults)
        for name, pct in soc_pct.items():
            plant.physics.batteries[name].soc_pct = pct
        accounts, password = Accounts(site.storage.data_dir), secrets.token_urlsafe(12)
        await asyncio.to_thread(accounts.set, OPERATOR, Role.OPERATOR, password)
        if not (certificates := CertificateStore(site.opcua.certs_dir)).has_identity():
            await asyncio.to_thread(lambda: certificates.renew(local_hosts(site.opcua.host)))
        async with serve_plant(plant, clock, LOOPBACK, 0, site.control.cycle_s) as server:
            wired = site.model_copy(
                update={"devices": (Device(name="plant", endpoint=server.url, preset="simulator"),)}
            )
            async with run_gateway(
                wired, clock, store, accounts, simulation=label, make_strategy=make_strategy
            ) as gateway:
                yield Demo(gateway, server, clock, password)


async def seed_history(series: Series, start: datetime, store: Store) -> None:
    """Stores the days before as measured history, and the prices as delivered."""
    if prices := {name: series.columns[name] for name in (PRICE, EXPORT_PRICE) if name in series.columns}:
        store.record.delivery(Series(series.start, series.step, prices), start)
    for days_before in range(HISTORY.days, 0, -1):
        first = step_start(start) - timedelta(days_before)
        store.record.means(series.resampled(first, first + timedelta(1), STEP))
        await store.writer.commit()


async def _resume(site: Site, store: Store) -> tuple[datetime, dict[str, float]] | None:
    span, name = await store.read.span(), await store.read.state("demo_site")
    if name not in (None, site.name):
        raise InputError(f"{site.storage.data_dir} holds a demo of {name!r}. Choose another --data-dir")
    store.record.state("demo_site", site.name)
    if span is None:
        return None
    names = {each.name: metering.SOC.format(each.name) for each in site.batteries}
    last = await store.read.means(names.values(), span[1] - STEP, span[1])
    soc_pct = {name: float(last.columns[column][0]) for name, column in names.items()}
    return span[1] + STEP, {name: pct for name, pct in soc_pct.items() if pct >= 0}

"""The whole gateway: the station, its two servers, and control."""

from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from dataclasses import dataclass

from microgrid_gateway.information_model.site import Site
from microgrid_gateway.optimizer.strategies import strategy_for
from microgrid_gateway.optimizer.strategy import Strategy

from .clock import Clock
from .opcua.server import serve_opcua
from .security.accounts import Accounts
from .site_watch import SiteSource, watching_site
from .station import Station, open_station
from .store.store import Store
from .web.server import serve_web


@dataclass(frozen=True)
class Gateway:
    station: Station
    opcua_url: str
    http_url: str


@asynccontextmanager
async def run_gateway(
    site: Site,
    clock: Clock,
    store: Store,
    accounts: Accounts,
    *,
    source: SiteSource | None = None,
    simulation: str | None = None,
    make_strategy: Callable[[Site], Strategy] = strategy_for,
) -> AsyncIterator[Gateway]:
    """Control starts last and stops first, so a port in use is found before any device is touched."""
    async with (
        open_station(site, clock, store, simulation=simulation, make_strategy=make_strategy) as station,
        serve_web(station, accounts) as http_url,
        serve_opcua(station, accounts) as opcua_url,
        watching_site(station, source),
        station.controlling(),
    ):
        yield Gateway(station, opcua_url, http_url)

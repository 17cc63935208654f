"""A running gateway, and an HTTP client that behaves as the page does."""

import secrets
from contextlib import asynccontextmanager
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path

import aiohttp
import numpy as np

from microgrid_gateway.gateway.access import Role
from microgrid_gateway.gateway.clock import SimulatedClock
from microgrid_gateway.gateway.demo import demo_site
from microgrid_gateway.gateway.security.accounts import Accounts
from microgrid_gateway.gateway.station import Station, open_station
from microgrid_gateway.gateway.store.store import open_store
from microgrid_gateway.gateway.web.server import serve_web
from microgrid_gateway.information_model.site_file import load_site
from microgrid_gateway.optimizer.series import Series
from microgrid_gateway.optimizer.steps import STEP
from tests.integration.rig import Rig, campus, changed, running

SLOW_CYCLE = {"cycle_s": 60, "max_age_s": 180}
FIVE_CHARGES = (
    {"name": "Facility", "price_per_kw": 8, "ratchet": {"share": 0.8}, "paid_peaks_kw": {"2026-01": 150}},
    {"name": "Midday", "price_per_kw": 20, "hours": ["10:00-16:00"]},
    {"name": "Evening", "price_per_kw": 5, "hours": ["18:00-21:00"], "paid_peaks_kw": {"2026-03": 90}},
    {"name": "Summer afternoons", "price_per_kw": 30, "hours": ["12:00-18:00"], "seasons": ["06-01..09-30"]},
    {
        "name": '<b>"Grid"</b> fee, on the three highest hours',
        "price_per_kw": 4,
        "window_min": 60,
        "mean_of_highest": 3,
    },
)


def works(**keys):
    """Three buses, two batteries, a dozen loads, a zone whose clocks change, and hostile names."""
    return changed(load_site(Path(__file__).with_name("works.toml")), control=SLOW_CYCLE, **keys)


@dataclass
class Answer:
    status: int
    headers: object
    text: str


@dataclass
class Hmi:
    station: Station
    url: str
    http: aiohttp.ClientSession
    password: str  # the operator's
    rig: Rig | None = None
    token: str = ""

    @property
    def accounts(self):
        return Accounts(self.station.site.storage.data_dir)

    async def ask(self, path, method="GET", **options):
        async with self.http.request(method, self.url + path, **options) as response:
            return Answer(response.status, response.headers, await response.text())

    async def read(self, view):
        async with self.http.get(f"{self.url}/hmi/{view}", raise_for_status=True) as response:
            return await response.json()

    async def post(self, action, headers=None, **body):
        """A header given as None is left out."""
        headers = {"Origin": self.url, "X-HMI-Token": self.token} | (headers or {})
        headers = {name: value for name, value in headers.items() if value is not None}
        return await self.ask(f"/hmi/{action}", "POST", json=body, headers=headers)

    async def sign_in(self, role=None):
        """As the operator, or as a new account that is named after its role."""
        name, password = "operator", self.password
        if role:
            name, password = role.value, secrets.token_urlsafe()
            self.accounts.set(name, role, password)
        answer = await self.post("sign-in", name=name, password=password)
        self.token = (await self.read("now"))["user"]["token"]
        return answer

    async def audit(self):
        await self.station.store.writer.commit()
        return (await self.read("audit"))["entries"]

    async def store(self, local_start, steps, **columns):
        """Puts 5-minute means in the store. A column is one value for every step, or a list."""
        station = self.station
        start = datetime.fromisoformat(local_start).replace(tzinfo=station.site.zone)
        series = Series(
            start.astimezone(UTC),
            STEP,
            {name: np.broadcast_to(np.array(values, float), steps) for name, values in columns.items()},
        )
        station.store.record.means(series)
        await station.store.writer.commit()
        return series

    @asynccontextmanager
    async def reconfigured(self, accounts=None, **http):
        """A second web server on the same station, with these keys under [http], and a new visitor."""
        station = replace(self.station, site=changed(self.station.site, http=http))
        async with serve_web(station, accounts or self.accounts) as url, _client() as client:
            yield Hmi(station, url, client, self.password, self.rig)


def _client():
    return aiohttp.ClientSession(
        cookie_jar=aiohttp.CookieJar(unsafe=True)
    )  # it may keep an address's cookies


@asynccontextmanager
async def hmi_at(data_dir, site=None, **options):
    async with running(data_dir, site or campus(control=SLOW_CYCLE), **options) as rig, _client() as client:
        yield Hmi(rig.station, rig.gateway.http_url, client, rig.demo.password, rig)


@asynccontextmanager
async def idle_hmi_at(data_dir, site=None, at="2026-03-10 10:00"):
    """The web server on a station with no plant and no control, which starts in a fraction of the time."""
    site = demo_site(site or campus(), 1, data_dir, 0, 0)
    clock = SimulatedClock(datetime.fromisoformat(at).replace(tzinfo=site.zone))
    accounts, password = Accounts(data_dir), secrets.token_urlsafe()
    accounts.set("operator", Role.OPERATOR, password)
    async with (
        open_store(site.storage) as store,
        open_station(site, clock, store, simulation="nothing") as station,
        serve_web(station, accounts) as url,
        _client() as client,
    ):
        yield Hmi(station, url, client, password)

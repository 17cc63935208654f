"""A store with several demand registers opens, whole. format_2/README.md tells what is in it."""

import sqlite3
from contextlib import closing
from datetime import datetime
from pathlib import Path

import pytest
from pytest import approx

from microgrid_gateway.gateway.clock import SimulatedClock
from microgrid_gateway.gateway.entered_peaks import entered_peaks
from microgrid_gateway.gateway.imported_history import remove_imported, stored_meter
from microgrid_gateway.gateway.station import open_station
from microgrid_gateway.gateway.store.store import open_store
from microgrid_gateway.information_model.operation import Storage
from microgrid_gateway.information_model.site_file import load_site
from microgrid_gateway.optimizer.charges.register import Peak

from .rig import changed
from .test_format_1 import LAYOUT

FROZEN = Path(__file__).with_name("format_2")


def at(time):
    return datetime.fromisoformat(f"2026-03-{time}+01:00")


NOW = at("10T17:38")


@pytest.fixture
def site(tmp_path):
    with closing(sqlite3.connect(tmp_path / "gateway.sqlite3")) as connection:
        connection.executescript((FROZEN / "store.sql").read_text(encoding="utf-8"))
    return changed(load_site(FROZEN / "site.toml"), storage={"data_dir": tmp_path})


@pytest.fixture
async def store(site):
    async with open_store(site.storage, simulated=True) as store:
        yield store


async def test_it_ends_up_with_the_tables_of_a_new_store(store, tmp_path):
    async with open_store(Storage(data_dir=tmp_path / "new")):
        layouts = []
        for folder in (tmp_path, tmp_path / "new"):
            with closing(sqlite3.connect(folder / "gateway.sqlite3")) as connection:
                layouts.append({"".join(sql.split()) for (sql,) in connection.execute(LAYOUT)})
    assert layouts[0] == layouts[1]


async def test_each_charge_finds_its_register(site, store):
    async with open_station(site, SimulatedClock(NOW), store) as station:
        meter = station.cycle.controller.meter
        assert set(meter.count.peaks) == set(await store.read.state("peaks"))
        capacity, evening, network = meter.accounts(NOW)
        assert capacity.own_kw == approx({"2026-01": 300, "2026-02": 360, "2026-03": 230.751}, abs=1e-3)
        assert capacity.peaks["2026-02"] == (Peak(360, at("09T17:15").timestamp()),)
        assert capacity.paid_kw(NOW) == approx(0.8 * 360)
        assert evening.own_kw == {"2026-02": 340, "2026-03": 250}
        assert network.own_kw == approx({"2026-02": 330, "2026-03": (200 + 210 + 190 + 200 * 2 / 3) / 4})
        assert meter.month_peak_kw(NOW) == 360
        assert await entered_peaks(store) == {evening.charge.register.key: {"2026-03": 250}}
        # The hour's window goes on.
        assert list(meter.count.ended_kw.values()) == approx([230.751, 208.193], abs=1e-3)
        assert (meter.count.imported_kwh, meter.count.seen_s) == (approx(22.96555), 360)


async def test_what_was_imported_can_still_be_told_from_what_was_measured(site, store):
    assert await remove_imported(store, site, None, None, NOW) == 12 + 11
    assert await store.read.span() == (at("10T17:00"), at("10T17:35"))
    capacity, evening, _ = (await stored_meter(store, site, NOW)).accounts(NOW)
    assert capacity.paid_kw(NOW) == approx(0.8 * 300)
    assert evening.own_kw == {"2026-03": 250}

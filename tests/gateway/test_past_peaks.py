"""A demand charge that is new to the gateway learns its past peaks from the store."""

from contextlib import asynccontextmanager
from datetime import UTC, datetime

import numpy as np
import pytest
from pytest import approx

from microgrid_gateway.gateway.clock import SimulatedClock
from microgrid_gateway.gateway.station import open_station
from microgrid_gateway.gateway.store.demand import stored_count
from microgrid_gateway.gateway.store.store import open_store
from microgrid_gateway.information_model.site import UTILITY
from microgrid_gateway.information_model.tariff import Tariff
from microgrid_gateway.optimizer.control.metering import DEMAND
from microgrid_gateway.optimizer.series import Series, column_of
from microgrid_gateway.optimizer.steps import STEP
from tests.integration.rig import campus

DAY = {"name": "day", "price_per_kw": 9, "hours": ["08:00-20:00"], "ratchet": {"share": 1, "months_back": 36}}
HOUR = {"name": "hour", "price_per_kw": 9, "window_min": 60}


def tariff(*charges):
    return Tariff.model_validate({"price_per_kwh": 0.1, "demand_charges": charges})


@pytest.fixture
async def store(tmp_path):
    async with open_store(campus(storage={"data_dir": tmp_path}).storage) as store:
        yield store


@asynccontextmanager
async def started(store, *charges):
    await store.writer.commit()
    clock = SimulatedClock(datetime(2026, 3, 10, 10, 7, tzinfo=UTC))
    async with open_station(campus(timezone="UTC", tariff=tariff(*charges)), clock, store) as station:
        yield station


def measured(store, start, *quarters_kw, counted_kw=None):
    columns = {column_of(UTILITY): np.repeat(np.array(quarters_kw, float), 3)}
    if counted_kw:
        columns[DEMAND] = np.array([[np.nan, np.nan, kw] for kw in counted_kw]).ravel()
    store.record.means(Series(datetime.fromisoformat(start).replace(tzinfo=UTC), STEP, columns))


def peaks_kw(station):
    accounts = station.cycle.controller.meter.accounts(station.clock.now())
    return {each.charge.name: each.own_kw for each in accounts}


async def test_at_the_start_the_count_goes_before_the_means(store):
    measured(store, "2023-04-03 12:00", 500)
    measured(store, "2026-01-31 19:45", 200, 300, -80, 100)
    measured(store, "2026-02-02 12:00", 100, np.nan, 120, counted_kw=[104, 140, np.nan])
    measured(store, "2026-03-10 10:00", 999)  # it has not ended, so it is the meter's to count
    async with started(store, DAY, HOUR) as station:
        assert peaks_kw(station) == {
            "day": {"2023-04": 500, "2026-01": 200, "2026-02": 140},
            "hour": {"2023-04": 125, "2026-01": 100, "2026-02": (104 + 140 + 120) / 4},
        }
        await store.writer.commit()
        assert (await stored_count(store)).peaks_kw == {"2023-04": 500, "2026-01": 300, "2026-02": 140}


async def test_a_voided_reading_stays_out_of_a_charge_that_is_added(store):
    measured(store, "2026-03-02 12:00", 900, 201, 100, 100)
    async with started(store) as station:
        assert await station.cycle.set_peak(200) == 900
        await station.cycle.take_tariff(tariff(DAY, HOUR))
        assert peaks_kw(station) == {"day": {"2026-03": approx(200)}, "hour": {"2026-03": approx(100)}}
        assert station.cycle.controller.meter.count.peaks_kw == {"2026-03": 200}
    store.record.state("peaks", {})
    async with started(store, HOUR) as station:
        assert station.cycle.controller.meter.count.peaks_kw == {"2026-03": 200}
        assert peaks_kw(station) == {"hour": {"2026-03": approx(100)}}


async def test_a_charges_corrected_peak_outlasts_a_change_of_its_hours_and_its_removal(store):
    measured(store, "2026-03-02 12:00", 900, 150)
    measured(store, "2026-03-02 20:00", 170, 0, 0, 0, 950)
    async with started(store, DAY) as station:
        await station.cycle.set_peak(160, "day")
        await station.cycle.take_tariff(tariff(DAY | {"hours": ["08:00-21:00"]}))
        assert peaks_kw(station) == {"day": {"2026-03": 170}}
        await store.writer.commit()
        await station.cycle.take_tariff(tariff(DAY))
        assert peaks_kw(station) == {"day": {"2026-03": 160}}


async def test_a_quarter_hour_that_ends_while_the_store_is_read_is_not_missed(store, monkeypatch):
    measured(store, "2026-03-02 12:00", 100)
    async with started(store) as station:
        meter, clock, means = station.cycle.controller.meter, station.clock, store.read.means

        async def slow_means(*arguments):
            monkeypatch.undo()
            clock.skip(8 * 60)
            meter.add(clock.now().timestamp() - 900, clock.now().timestamp(), 240)
            return await means(*arguments)

        monkeypatch.setattr(store.read, "means", slow_means)
        await station.cycle.take_tariff(tariff(DAY))
        assert peaks_kw(station) == {"day": {"2026-03": approx(240)}}

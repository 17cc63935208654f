import sqlite3
from contextlib import closing
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from pytest import approx

from microgrid_gateway.errors import InputError
from microgrid_gateway.gateway.alarms import Alarms, Cause
from microgrid_gateway.gateway.clock import SimulatedClock
from microgrid_gateway.gateway.store import schema
from microgrid_gateway.gateway.store.history import Historian
from microgrid_gateway.gateway.store.store import open_store
from microgrid_gateway.information_model.operation import Storage
from microgrid_gateway.information_model.points.sample import Quality, Sample
from microgrid_gateway.information_model.points.table import point_table
from microgrid_gateway.optimizer.series import Series
from microgrid_gateway.optimizer.steps import STEP

START, DAY = datetime(2026, 1, 1, tzinfo=UTC), timedelta(days=1)
SOC = "ESS1/DSTO1.UseSocPct.mag.f"


@pytest.fixture
def storage(tmp_path):
    return Storage(data_dir=tmp_path, detail_days=2, history_days=62)


def tamper(storage, script):
    with closing(sqlite3.connect(storage.data_dir / "gateway.sqlite3")) as connection:
        connection.executescript(script)


async def refusal(storage, **options):
    with pytest.raises(InputError) as refused:
        async with open_store(storage, **options):
            pass
    return str(refused.value)


async def test_a_gap_is_stored_as_a_gap_and_names_are_only_text(storage):
    name = "x'); DROP TABLE means; --"
    async with open_store(storage) as store:
        store.record.means(Series(START, STEP, {name: np.array([1, np.nan, 0])}))
    async with open_store(storage) as store:
        read = await store.read.means([name], START - STEP, START + 4 * STEP)
        assert read.columns[name] == approx([np.nan, 1, np.nan, 0, np.nan], nan_ok=True)
        assert await store.read.span() == (START, START + 3 * STEP)


async def test_a_row_that_cannot_be_stored_holds_back_no_other(storage):
    async with open_store(storage) as store:
        for load_kw in (1.0, np.nan, 3.0):
            start = START + STEP * int(np.nan_to_num(load_kw))
            store.record.forecast(
                "day_ahead", Series(start, STEP, {"load_kw": np.array([load_kw]), "pv_kw": np.zeros(1)})
            )
        assert await store.writer.commit()
        read = await store.read.forecasts("day_ahead", START, START + 4 * STEP)
        assert read.columns["load_kw"] == approx([np.nan, 1, np.nan, 3], nan_ok=True)


async def test_a_folder_takes_one_gateway_at_a_time_and_one_kind_of_data(storage):
    async with open_store(storage):
        assert "in use by another gateway" in await refusal(storage)
    assert "holds a real site's data" in await refusal(storage, simulated=True)


@pytest.mark.parametrize(
    ("script", "words"),
    [("PRAGMA user_version = 99", "written by a newer"), ("PRAGMA application_id = 7", "is not a store of")],
)
async def test_a_newer_or_foreign_store_is_refused_untouched(storage, script, words):
    async with open_store(storage):
        pass
    tamper(storage, script)
    before = (storage.data_dir / "gateway.sqlite3").read_bytes()
    assert words in await refusal(storage)
    assert (storage.data_dir / "gateway.sqlite3").read_bytes() == before


async def test_a_file_that_is_no_database_is_one_clear_message(storage):
    (storage.data_dir / "gateway.sqlite3").write_text("not a database" * 100)
    assert "cannot open the store: file is not a database" in await refusal(storage)


async def test_a_migration_is_applied_whole_or_not_at_all(storage, monkeypatch):
    async with open_store(storage) as store:
        store.record.state("kept", 1)
    released = schema.MIGRATIONS
    monkeypatch.setattr(schema, "MIGRATIONS", (*released, "DELETE FROM state; SELECT * FROM nowhere"))
    assert "no such table" in await refusal(storage)
    monkeypatch.setattr(
        schema, "MIGRATIONS", (*released, "UPDATE state SET json = json + 1 WHERE key = 'kept'")
    )
    for _ in range(2):
        async with open_store(storage) as store:
            assert await store.read.state("kept") == 2


async def test_retention_keeps_so_many_days_whatever_the_clock_says(storage):
    async with open_store(storage) as store:
        for day in [*range(70), 20_000]:  # the last is a clock gone wrong
            store.record.means(Series(START + day * DAY, STEP, {"PV1_kw": np.array([1.0])}))
            store.record.sample(SOC, Sample(50.0, Quality.GOOD, START + day * DAY))
        await store.writer.commit()
        await store.prune()
        samples = await store.read.samples(SOC, START, START + 100 * DAY, 100)
        assert [each.time for each in samples] == [START + 68 * DAY, START + 69 * DAY]
        assert (await store.read.span())[0] == START + 8 * DAY


async def test_fast_measurements_are_thinned_but_the_last_value_and_a_fault_are_kept(storage, library):
    clock, point = SimulatedClock(START), point_table(library)[SOC]
    async with open_store(storage) as store:
        historian = Historian(store.record, clock, sample_s=5)
        for second in range(20):
            if second < 8:
                historian.take(point, Sample(float(second), Quality.GOOD, clock.now()))
            if second == 11:
                historian.take(point, Sample(None, Quality.BAD, clock.now()))
            historian.flush()
            clock.skip(1)
        await store.writer.commit()
        samples = await store.read.samples(SOC, START, START + DAY, 100)
    assert [(each.time.second, each.value) for each in samples] == [(0, 0), (5, 5), (7, 7), (11, None)]


async def test_an_alarm_stays_until_it_has_cleared_and_been_acknowledged_across_restarts(storage):
    clock, cause = SimulatedClock(START), Cause("key", "ESS1", "It is wrong")
    async with open_store(storage) as store:
        alarms = Alarms(clock, clear_after_s=60)
        alarms.listen(store.record.alarm)
        for present in (True, False, True, False, False):  # a flicker is one alarm
            alarms.update([cause] * present)
            clock.skip(30)
    async with open_store(storage) as store:
        [alarm] = await store.read.retained_alarms()
        assert (alarm.cause, alarm.raised, alarm.cleared) == (cause, START, START + timedelta(seconds=120))
        alarms = Alarms(clock, 60, [alarm])
        alarms.listen(store.record.alarm)
        assert [alarms.acknowledge("key", "olga", "seen") for _ in range(2)] == [True, False]
        await store.writer.commit()
        assert alarms.retained == await store.read.retained_alarms() == []
        assert [each.acknowledged_by for each in await store.read.alarm_page(10, 0)] == ["olga"]

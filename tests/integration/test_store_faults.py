"""Control goes on when the store cannot be written, and nothing is lost once it can."""

import sqlite3
from contextlib import closing, contextmanager
from datetime import timedelta

import pytest

from microgrid_gateway.gateway.commands import Refusal, RefusedError
from microgrid_gateway.gateway.store.store import back_up

from .rig import ENGINEER, OPERATOR

CONTRACT = "Utility/DPCC1.AreaEpsWMax.setMag.f"


@contextmanager
def locked(rig):
    with closing(sqlite3.connect(rig.station.site.storage.data_dir / "gateway.sqlite3")) as other:
        other.execute("BEGIN IMMEDIATE")
        yield


async def limit_pages(rig, pages):
    """SQLite then fails exactly as it does when the disk is full."""
    await rig.station.store.writer._connection.execute_fetchall(f"PRAGMA max_page_count = {pages}")


async def control_goes_on(rig, cause):
    await rig.advance(600)
    assert (rig.flag, rig.value("EMS/DPMC1.CorCnt.stVal")) == (True, 2)
    assert rig.alarms == [f"The store cannot be written: {cause}"]
    with pytest.raises(RefusedError) as refused:
        await rig.station.commands.write(ENGINEER, CONTRACT, 500.0)
    assert (refused.value.refusal, rig.value(CONTRACT)) == (Refusal.NOT_STORED, 2000)
    await rig.station.commands.write(OPERATOR, "ESS1/DWGC1.WSpt.Oper.ctlVal.f", 0.0)
    assert rig.plant.commands["ESS1/DWGC1.WSpt.mxVal.f"] == 0


async def nothing_is_lost(rig):
    store = rig.station.store
    assert await store.writer.commit()
    await rig.advance(70)
    assert rig.alarms == []
    decisions = await store.read.decisions(rig.clock.now() - timedelta(hours=1), rig.clock.now())
    assert [each.basis for each in decisions] == ["plan", "correction", "correction", "manual"]
    assert (await store.read.state("settings"))["overrides"] == {}


async def test_a_locked_store(rig):
    with locked(rig):
        await control_goes_on(rig, "database is locked")
    await nothing_is_lost(rig)


async def test_a_full_disk(rig):
    await limit_pages(rig, 1)
    await control_goes_on(rig, "database or disk is full")
    await limit_pages(rig, 1_000_000)
    await nothing_is_lost(rig)


async def test_a_backup_of_a_running_gateway_is_whole(rig, tmp_path):
    back_up(rig.station.site.storage.data_dir, tmp_path / "copy.sqlite3")
    await rig.advance(10)
    with closing(sqlite3.connect(tmp_path / "copy.sqlite3")) as copy:
        assert copy.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
        assert copy.execute("PRAGMA user_version").fetchone() == (2,)
        assert copy.execute("SELECT stage FROM schedules").fetchall() == [("day_ahead",)]
    assert rig.alarms == []

"""Forecasts and prices from a site's own service."""

from datetime import timedelta

import pytest
from pytest import approx

from microgrid_gateway.gateway.commands import RefusedError

from .rig import FEED, campus, running

NEAR_LOAD = "EMS/DPMC1.NearLodWs.val"


def hourly(column, value, day="2026-03-10"):
    return f"timestamp,{column}\n" + "".join(f"{day}T{hour:02}:00+09:00,{value}\n" for hour in range(24))


async def price_now(rig):
    now = rig.clock.now().replace(second=0)
    start = now - timedelta(minutes=now.minute % 5 + 5)
    means = await rig.station.store.read.means(["price_per_kwh"], start, start + timedelta(minutes=5))
    return means.columns["price_per_kwh"][0]


async def test_delivered_series_are_used_and_outlast_a_restart(tmp_path):
    async with running(tmp_path) as rig:
        for load_kw in (55, 111):
            await rig.station.commands.write(FEED, "EMS/DPMC1.Feed.val", hourly("load_kw", load_kw))
        assert len(await rig.station.store.read.deliveries(rig.clock.now())) == 1  # the first is replaced
        await rig.station.commands.write(FEED, "EMS/DPMC1.Feed.val", hourly("price_per_kwh", -0.02))
        for wrong, cause in (
            (hourly("load_kw", -100), "negative"),
            (hourly("load_kw", "true"), "true"),
            (hourly("load_kw", 50, "2026-03-01"), "no values for the time ahead"),
            (hourly("Elsewhere_kw", 50), "Elsewhere_kw"),
        ):
            with pytest.raises(RefusedError, match=cause):
                await rig.station.commands.write(FEED, "EMS/DPMC1.Feed.val", wrong)
        await rig.advance(300)
        assert rig.value(NEAR_LOAD) == approx([111] * 24)
    async with running(tmp_path) as rig:
        await rig.advance(300)
        assert rig.value(NEAR_LOAD) == approx([111] * 24)
        assert await price_now(rig) == -0.02


async def test_a_watched_file_is_read_when_it_changes_and_a_broken_one_changes_nothing(tmp_path):
    watched = tmp_path / "forecast.csv"
    async with running(tmp_path, campus(feeds={"files": (watched,)})) as rig:
        assert "forecast.csv is not used" in rig.alarms[0]
        watched.write_text(hourly("load_kw", 99))
        await rig.advance(300)
        assert (rig.value(NEAR_LOAD), rig.alarms) == (approx([99] * 24), [])
        watched.write_text(hourly("load_kw", "inf"))
        await rig.advance(300)
        assert (rig.value(NEAR_LOAD), rig.flag) == (approx([99] * 24), True)
        assert "forecast.csv is not used" in rig.alarms[0]

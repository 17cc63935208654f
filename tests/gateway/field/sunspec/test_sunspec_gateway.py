"""The whole gateway at night, on three devices that are mapped by the lines that `scan` prints."""

from datetime import datetime

import pytest

from microgrid_gateway.gateway.clock import SimulatedClock
from microgrid_gateway.gateway.field.sunspec.scan import scan_device
from microgrid_gateway.gateway.station import open_station
from microgrid_gateway.gateway.store.store import open_store
from microgrid_gateway.information_model.site_file import load_site

from .device import array, battery_124, battery_704, chain, common, meter, serving

SITE = """
name = "Depot"
timezone = "UTC"
strategy = "tracking"
utility = { contracted_kw = 500 }
control = { cycle_s = 10, mode = "MODE" }
loads = [{ name = "Hall", derived = true }]
pv = [{ name = "PV1", rated_kw = 100 }]

[tariff]
currency = "EUR"
periods = [
    { name = "dear", price_per_kwh = 0.50, hours = ["22:00-23:00"] },
    { name = "cheap", price_per_kwh = 0.10, hours = ["23:00-22:00"] },
]

[[batteries]]
name = "ESS1"
capacity_kwh = 250
max_charge_kw = 40
max_discharge_kw = 40
charge_efficiency = 0.9
discharge_efficiency = 0.9
"""


@pytest.mark.parametrize(
    ("mode", "registers", "power", "point", "discharging"),
    [
        ("automatic", battery_704(), "701.W", (704, "WSet"), 40_000),
        ("automatic", battery_124(), "103.W", (124, "OutWRte"), 20),
        ("observe", battery_704(), "701.W", None, None),
    ],
)
async def test_it_discharges_in_the_dear_hour_unless_it_only_observes(
    tmp_path, mode, registers, power, point, discharging
):
    with (
        serving(registers) as battery,
        serving(chain(common(), meter(W=10_000))) as utility,
        serving(array(W=-32768, St=0xFFFF)) as asleep,
    ):
        battery.set(power, 0)
        lines = [SITE.replace("MODE", mode)]
        for device in (battery, utility, asleep):
            lines += (await scan_device(device.endpoint, 1, None, 30)).site_lines
        text = "\n".join(lines).replace("unit = 1", "timeout_s = 30")
        (tmp_path / "site.toml").write_text(text)
        site = load_site(tmp_path / "site.toml")
        clock = SimulatedClock(datetime.fromisoformat("2026-03-10 21:59:50Z"))

        async with (
            open_store(site.storage) as store,
            open_station(site, clock, store) as station,
            station.controlling(),
        ):
            await clock.advance(20)
            assert station.live.number("PV1/MMXU1.TotW.mag.f") == 0
            assert station.live.number("ESS1/DWGC1.ReqW.mag.f") == 40
            assert [alarm.cause.message for alarm in station.alarms.retained if alarm.active] == []
            if point:
                assert battery.shows(*point) == [discharging]
        if point:
            assert battery.shows(*point) == [0]
        else:
            assert battery.writes == []
        assert utility.writes == asleep.writes == []

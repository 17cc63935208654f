"""The gateway and its commands with a battery on MMS, against the independent server."""

import sys
from datetime import datetime
from pathlib import Path

import pytest

from microgrid_gateway.gateway.clock import SimulatedClock
from microgrid_gateway.gateway.station import open_station
from microgrid_gateway.gateway.store.store import open_store
from microgrid_gateway.information_model.points.enumerations import BLOCKED, ON
from microgrid_gateway.information_model.points.sample import Quality
from microgrid_gateway.information_model.site_file import load_site

pytest.importorskip("open61850")
pytest.importorskip("iec61850")

from .ied import IedProcess

# The device counts in watts, and charging as positive. Its setpoint needs select-before-operate.
SITE = """
name = "Depot"
timezone = "UTC"
strategy = "tracking"
utility = { contracted_kw = 500 }
control = { cycle_s = 10, recovery_s = 20 }
loads = [{ name = "Hall" }]

[tariff]
currency = "EUR"
periods = [
    { name = "dear", price_per_kwh = 0.50, hours = ["10:00-11:00"] },
    { name = "cheap", price_per_kwh = 0.10, hours = ["11:00-10:00"] },
]

[[batteries]]
name = "ESS1"
capacity_kwh = 250
max_charge_kw = 40
max_discharge_kw = 40
charge_efficiency = 0.9
discharge_efficiency = 0.9

[[devices]]
name = "pcs"
endpoint = "ENDPOINT"
timeout_s = 10

[devices.points]
"Utility/MMXU1.TotW.mag.f" = { node = "PCSBat/GridMMXU1.TotW.mag.f", scale = 0.001 }
"Hall/MMXU1.TotW.mag.f" = { node = "PCSBat/LoadMMXU1.TotW.mag.f", scale = 0.001 }
"Utility/XCBR1.Pos.stVal" = { node = "PCSBat/ShutCSWI1.Pos.stVal" }
"ESS1/MMXU1.TotW.mag.f" = { node = "PCSBat/MMXU1.TotW.mag.f", scale = 0.001, sign = -1 }
"ESS1/DSTO1.UseSocPct.mag.f" = { node = "PCSBat/DSTO1.UseSocPct.mag.f" }
"ESS1/DWGC1.WSpt.mxVal.f" = { node = "PCSBat/DWGC4.WSpt.Oper.ctlVal.f", scale = 0.001, sign = -1 }
"ESS1/DWGC1.RvrtTms.setVal" = { node = "PCSBat/DWGC4.RvrtTms.setVal" }
"""


@pytest.fixture
def ied():
    ied = IedProcess()
    yield ied
    ied.kill()


def site_file(folder: Path, endpoint, old="", new=""):
    path = folder / "site.toml"
    path.write_text(SITE.replace("ENDPOINT", endpoint).replace(old, new))
    return path


async def test_the_gateway_discharges_in_the_dear_hour_and_survives_a_restart_of_the_ied(ied, tmp_path):
    site = load_site(site_file(tmp_path, ied.endpoint))
    clock = SimulatedClock(datetime.fromisoformat("2026-03-10 09:59:50Z"))

    async def cycles(count):
        """The commands of that many cycles. The battery does as it is told, under a load of 100 kW."""
        heard = []
        for _ in range(count):
            await clock.advance(10)
            heard += ied.heard()
            watts = next((each[2][0] for each in reversed(heard) if each[0] == "operate"), 0.0)
            ied.set({"MMXU1.TotW.mag.f": watts, "GridMMXU1.TotW.mag.f": 100_000 + watts})
        return heard

    def alarms():
        return [alarm.cause.message for alarm in station.alarms.retained if alarm.active]

    revert, select = ["write", "Bat/DWGC4.RvrtTms.setVal", 120], ["select", "Bat/DWGC4.WSpt"]
    discharge, stand_by = (["operate", "Bat/DWGC4.WSpt", [watts]] for watts in (-40_000, 0))
    async with open_store(site.storage) as store, open_station(site, clock, store) as station:
        live = station.live
        async with station.controlling():
            assert await cycles(3) == [revert, *[select, discharge] * 3]
            assert live.number("ESS1/DWGC1.RbW.mag.f") == live.number("ESS1/MMXU1.TotW.mag.f") == 40
            assert live.number("ESS1/DWGC1.Beh.stVal") == ON
            assert (live["EMS/DPMC1.SchdVld.stVal"].value, alarms()) == (True, [])

            ied.kill()
            await clock.advance(20)
            assert live["ESS1/DSTO1.UseSocPct.mag.f"].quality is Quality.DISCONNECTED
            assert live["EMS/DPMC1.SchdVld.stVal"].value is False
            assert alarms() == [f"Device pcs at {ied.endpoint} is unreachable: connection refused"]

            # It has forgotten its reversion time. The battery stands by until the inputs have proved good.
            ied.start()
            heard = await cycles(6)
            assert (heard[:3], heard[-1]) == ([revert, select, stand_by], discharge)
            assert (live["EMS/DPMC1.SchdVld.stVal"].value, alarms()) == (True, [])
        assert ied.heard() == [select, stand_by]


async def test_while_it_only_observes_nothing_is_commanded_and_the_function_shows_as_blocked(ied, tmp_path):
    site = load_site(site_file(tmp_path, ied.endpoint, "recovery_s = 20", 'mode = "observe"'))
    clock = SimulatedClock(datetime.fromisoformat("2026-03-10 09:59:50Z"))
    async with open_store(site.storage) as store, open_station(site, clock, store) as station:
        async with station.controlling():
            await clock.advance(20)
            assert station.live.number("ESS1/DWGC1.ReqW.mag.f") == 40
            assert station.live.number("ESS1/DWGC1.Beh.stVal") == BLOCKED
        assert ied.heard() == []


async def test_while_it_only_observes_it_enables_no_report(ied, tmp_path, monkeypatch):
    from open61850.mms import MmsClient

    writes = []
    monkeypatch.setattr(MmsClient, "write", lambda *arguments, **_: writes.append(arguments))
    site = load_site(site_file(tmp_path, ied.endpoint, "recovery_s = 20", 'mode = "observe"'))
    clock = SimulatedClock(datetime.fromisoformat("2026-03-10 09:59:50Z"))
    async with (
        open_store(site.storage) as store,
        open_station(site, clock, store) as station,
        station.controlling(),
    ):
        await clock.advance(20)
        assert station.live.number("ESS1/DSTO1.UseSocPct.mag.f")
    assert writes == []


def test_check_reads_each_point_and_commands_nothing(ied, cli, tmp_path):
    ran = cli("check", site_file(tmp_path, ied.endpoint), "--connect")
    lines = [line.split() for line in ran.out.splitlines()]
    assert ran.status == 0
    assert ["ok", "Utility/MMXU1.TotW.mag.f", "100", "kW"] in lines
    assert ["ok", "Utility/XCBR1.Pos.stVal", "on"] in lines
    assert ["ok", "ESS1/DWGC1.WSpt.mxVal.f", "0", "kW"] in lines

    ran = cli(
        "check",
        site_file(tmp_path, ied.endpoint, 'DSTO1.UseSocPct.mag.f" }', 'DSTO1.Soc.mag.f" }'),
        "--connect",
    )
    assert ran.status == 2
    assert "no such attribute; the nearest is UseSocPct.mag.f" in ran.out
    assert ied.heard() == []


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("PCSBat/MMXU1.TotW.mag.f", "PCSBat/MMXU1$MX$TotW$mag$f", "is no IEC 61850 reference"),
        ("WSpt.Oper.ctlVal.f", "WSpt.mxVal.f", "Name a control's Oper.ctlVal"),
        ("127.0.0.1", "127.0.0.1/PCSBat", "is not an endpoint"),
        ("timeout_s = 10", 'reports = ["urcb01"]', "is no report control block"),
        ("timeout_s = 10", 'preset = "simulator"', "does not speak MMS"),
    ],
)
def test_a_mistake_in_the_mapping_is_found_without_connecting(cli, tmp_path, old, new, message):
    ran = cli("check", site_file(tmp_path, "mms://127.0.0.1", old, new))
    assert ran.status == 2
    assert message in ran.err


def test_without_the_extra_the_message_says_how_to_install_it(cli, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "open61850", None)
    ran = cli("check", site_file(tmp_path, "mms://127.0.0.1"))
    assert ran.status == 2
    assert "pip install 'microgrid-gateway[mms]'" in ran.err

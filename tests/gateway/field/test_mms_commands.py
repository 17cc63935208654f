"""What is sent to an IED and what is held back, judged by the requests that reach it."""

import asyncio
from contextlib import asynccontextmanager
from datetime import datetime

import pytest
from pydantic import ValidationError

from microgrid_gateway.gateway.clock import SimulatedClock
from microgrid_gateway.gateway.station import open_station
from microgrid_gateway.gateway.store.store import open_store
from microgrid_gateway.information_model.connections import Device
from microgrid_gateway.information_model.site_file import load_site

pytest.importorskip("open61850")

from open61850.server.control import IN_EXECUTION

from microgrid_gateway.gateway.field.mms_driver import MmsDriver

from .bay import CLOSED, GOOD, INVALID, OPEN, serving_bay

SWITCH, SETPOINT = "Q1Bay/CSWI1.Pos.Oper.ctlVal", "Q1Bay/DWGC1.WSpt.Oper.ctlVal.f"
REVERT, POSITION = "Q1Bay/DWGC1.RvrtTms.setVal", "CSWI1.Pos.stVal[ST]"
DENIED, INTERLOCKED, CANCELLED, TOO_SLOW = 3, 10, 15, 16
WSPT, POS = "Q1Bay/DWGC1.WSpt", "Q1Bay/CSWI1.Pos"
BY_HAND = "; the gateway will not close it, so close it by hand when that is safe"
SITE = f"""
name = "Depot"
timezone = "UTC"
strategy = "tracking"
utility = {{ contracted_kw = 500 }}
control = {{ cycle_s = 10, recovery_s = 20 }}
loads = [{{ name = "Hall", shed_priority = 1 }}]
tariff = {{ currency = "EUR", periods = [{{ name = "flat", price_per_kwh = 0.2 }}] }}

[[batteries]]
name = "ESS1"
capacity_kwh = 250
max_charge_kw = 40
max_discharge_kw = 40
charge_efficiency = 0.9
discharge_efficiency = 0.9

[[devices]]
name = "bay"
endpoint = "ENDPOINT"
timeout_s = 10

[devices.points]
"Utility/MMXU1.TotW.mag.f" = {{ node = "Q1Bay/MMXU1.TotW.instMag.f" }}
"Hall/MMXU1.TotW.mag.f" = {{ node = "Q1Bay/MMXU2.TotW.instMag.f" }}
"ESS1/MMXU1.TotW.mag.f" = {{ node = "Q1Bay/MMXU3.TotW.instMag.f" }}
"Utility/XCBR1.Pos.stVal" = {{ node = "Q1Bay/XCBR2.Pos.stVal" }}
"ESS1/DSTO1.UseSocPct.mag.f" = {{ node = "Q1Bay/DSTO1.UseSocPct.instMag.f" }}
"ESS1/DWGC1.WSpt.mxVal.f" = {{ node = "{SETPOINT}" }}
"Hall/CSWI1.Pos.stVal" = {{ node = "{SWITCH}" }}
"""


@pytest.fixture
def bay(tmp_path):
    with serving_bay(tmp_path) as bay:
        yield bay


@asynccontextmanager
async def driving(bay, setpoint=SETPOINT, switch=None, **keys):
    points = {
        "Hall/CSWI1.Pos.stVal": {"node": SWITCH, **(switch or {})},
        "ESS1/DWGC1.WSpt.mxVal.f": {"node": setpoint},
        "ESS1/DWGC1.RvrtTms.setVal": {"node": REVERT},
    }
    driver = MmsDriver(Device(name="bay", endpoint=bay.endpoint, points=points, **{"timeout_s": 20} | keys))
    try:
        await driver.connect()
        yield driver
    finally:
        await driver.close()


@pytest.mark.parametrize(
    ("keys", "category"),
    [({}, 2), ({"originator": "remote-control"}, 3), ({"originator": "automatic-station"}, 5)],
)
async def test_commands_come_from_the_station_unless_the_site_file_says_otherwise(bay, keys, category):
    async with driving(bay, **keys) as driver:
        assert await driver.write({SETPOINT: 10}) == {}
    ((_, oper),) = bay.requests
    assert [each.value for each in oper.members[1].members] == [category, b"microgrid-gateway"]


def test_only_an_ied_takes_an_originator():
    with pytest.raises(ValidationError, match="Remove originator"):
        Device(name="d", endpoint="opc.tcp://127.0.0.1:1", preset="simulator", originator="remote-control")


@pytest.mark.parametrize("local", ["CSWI1.Loc", "XCBR1.Loc", "LLN0.Loc", "LLN0.LocKey", "XCBR2.Loc"])
async def test_a_feeder_found_in_local_is_not_closed_even_when_it_is_back_in_remote(bay, local):
    why = f"it is switched to Local, as Q1Bay/{local} shows{BY_HAND}"
    async with driving(bay, switch={"readback": "Q1Bay/XCBR2.Pos.stVal"}) as driver:
        assert await driver.write({SWITCH: False}) == {}
        for is_local in (True, False):
            bay.set({f"{local}.stVal[ST]": is_local})
            assert await driver.write({SWITCH: True}) == {SWITCH: why}
    assert bay.operated == [False]


async def test_another_breaker_in_local_does_not_count(bay):
    bay.set({"XCBR2.Loc.stVal[ST]": True})
    async with driving(bay) as driver:
        assert await driver.write({SWITCH: False}) == await driver.write({SWITCH: True}) == {}
    assert bay.operated == [False, True]


async def test_nothing_is_written_in_local_and_all_but_a_close_resumes_in_remote(bay):
    values = {REVERT: 120, SETPOINT: 0, SWITCH: False}
    async with driving(bay) as driver:
        bay.set({"LLN0.Loc.stVal[ST]": True})
        assert list(await driver.write(values)) == list(values)
        assert bay.requests == []
        bay.set({"LLN0.Loc.stVal[ST]": False})
        assert await driver.write(values) == await driver.write({SWITCH: True}) == {}
    assert bay.operated == [0, False, True]


@pytest.mark.parametrize(("originator", "operated"), [("station-control", [10]), ("remote-control", [])])
async def test_station_authority_bars_only_a_remote_originator(bay, originator, operated):
    bay.set({"LLN0.LocSta.stVal[ST]": True})
    async with driving(bay, originator=originator) as driver:
        assert bool(await driver.write({SETPOINT: 10})) != bool(operated)
    assert bay.operated == operated


@pytest.mark.parametrize(
    ("doubtful", "why"),
    [
        ("LLN0.Loc", "it may be in Local, as Q1Bay/LLN0.Loc is invalid"),
        ("CSWI1.Pos", "its position is in doubt: invalid"),
    ],
)
async def test_a_doubt_holds_back_a_close_but_neither_an_open_nor_a_standby(bay, doubtful, why):
    bay.set({f"{doubtful}.q[ST]": INVALID})
    async with driving(bay) as driver:
        assert await driver.write({SETPOINT: 0, SWITCH: False}) == {}
        assert await driver.write({SWITCH: True}) == {SWITCH: why}
        assert bay.operated == [0, False]
        bay.set({f"{doubtful}.q[ST]": GOOD})
        assert await driver.write({SWITCH: True}) == {}
    assert bay.operated == [0, False, True]


async def test_a_local_switch_that_cannot_be_read_holds_back_a_close(bay):
    bay.set({POSITION: OPEN})
    bay.server.read_hooks.insert(0, lambda _, name: DENIED if name.item == "XCBR1$ST$Loc" else None)
    async with driving(bay) as driver:
        assert "may be in Local" in (await driver.write({SWITCH: True}))[SWITCH]
    assert bay.requests == []


@pytest.mark.parametrize("sign", [1, -1])
async def test_a_refused_close_is_not_repeated_until_the_gateway_has_opened_the_switch_again(bay, sign):
    close, causes = sign > 0, [INTERLOCKED]
    opened, closed = (OPEN, CLOSED)[::sign]
    bay.set({POSITION: opened})
    bay.server.controls.set_check(POS, lambda _: causes.pop() if causes else None)
    async with driving(bay, switch={"sign": sign}) as driver:
        for _ in range(3):
            assert await driver.write({SWITCH: close}) == {
                SWITCH: f"operate: blocked-by-interlocking{BY_HAND}"
            }
        bay.set({POSITION: closed})
        for value in (close, not close, close):
            assert await driver.write({SWITCH: value}) == {}
    assert bay.operated == [close, not close, close]


async def test_a_switch_that_trips_after_its_close_is_not_closed_again(bay):
    async with driving(bay) as driver:
        for _ in range(3):
            bay.set({POSITION: OPEN})
            await driver.write({SWITCH: True})
    assert bay.operated == [True]


async def test_a_switch_that_someone_else_opened_is_not_closed(bay):
    async with driving(bay) as driver:
        bay.set({"XCBR1.Loc.stVal[ST]": True})
        await driver.write({SWITCH: False})
        bay.set({POSITION: OPEN, "XCBR1.Loc.stVal[ST]": False})
        assert await driver.write({SWITCH: False}) == {}
        assert (await driver.write({SWITCH: True}))[SWITCH].startswith("the gateway could not open it")
    assert bay.requests == []


@pytest.mark.parametrize(
    ("member", "value", "factor", "offset", "sent"),
    [
        ("f", -62.5, 0.1, 0.0, [-625, -62.5]),
        ("f", 0, 0.5, -100.0, [200, 0]),
        ("i", 75, 0.5, -100.0, [75, -62.5]),
        ("f", 40, 0.0, 0.0, [40, 40]),
    ],
)
async def test_the_integer_and_the_float_of_a_command_agree(tmp_path, member, value, factor, offset, sent):
    node = f"{WSPT}.Oper.ctlVal.{member}"
    with serving_bay(tmp_path, i="INT32", f="FLOAT32") as bay:
        bay.set({"DWGC1.WSpt.sVC.scaleFactor[CF]": factor, "DWGC1.WSpt.sVC.offset[CF]": offset})
        async with driving(bay, node) as driver:
            assert await driver.write({node: value}) == {}
    ((_, oper),) = bay.requests
    assert [each.value for each in oper.members[0].members] == sent


async def test_a_command_whose_integer_cannot_be_worked_out_is_not_sent(tmp_path):
    with serving_bay(tmp_path, i="INT32", f="FLOAT32") as bay:
        async with driving(bay) as driver:
            for factor, why in [(1e-9, "does not fit"), (float("nan"), "sVC, cannot be read")]:
                bay.set({"DWGC1.WSpt.sVC.scaleFactor[CF]": factor})
                assert why in (await driver.write({SETPOINT: 40}))[SETPOINT]
            bay.set({"DWGC1.WSpt.sVC.scaleFactor[CF]": 0.1})
            bay.server.read_hooks.insert(0, lambda _, name: DENIED if name.item.endswith("sVC") else None)
            assert await driver.write({SETPOINT: 40}) == {SETPOINT: "its scaling, sVC, cannot be read"}
    assert bay.requests == []


async def test_the_instantaneous_value_is_read_inside_the_deadband_and_has_the_objects_quality(bay):
    nodes = [f"Q1Bay/MMXU1.TotW.{name}.f" for name in ("mag", "instMag")]
    bay.set({"MMXU1.TotW.mag.f[MX]": 100.0, "MMXU1.TotW.instMag.f[MX]": 119.0})
    driver = MmsDriver(Device(name="bay", endpoint=bay.endpoint, points={n: {"node": n} for n in nodes}))
    try:
        await driver.connect()
        assert [each.value for each in await driver.read(nodes)] == [100, 119]
        bay.set({"MMXU1.TotW.q[MX]": INVALID})
        assert [each.value for each in await driver.read(nodes)] == [None, None]
    finally:
        await driver.close()


def slow_setpoint(bay, model=3):
    """Any setpoint but zero stays in execution until the test ends it."""
    bay.set({"DWGC1.WSpt.ctlModel[CF]": model})
    bay.server.controls.set_handler(WSPT, lambda it: IN_EXECUTION if it.ctl_val.members[0].value else None)


@pytest.mark.parametrize("model", [3, 4])
async def test_a_setpoint_is_not_operated_again_before_its_termination(bay, model):
    slow_setpoint(bay, model)
    async with driving(bay, timeout_s=2) as driver:
        for _ in range(3):
            assert await driver.write({SETPOINT: 10}) == {}
        assert bay.operated == [10]
        bay.server.controls.finish(WSPT)
        assert await driver.write({SETPOINT: 10}) == {}
    assert bay.operated == [10, 10]


async def test_a_standby_waits_for_the_termination_before_it(bay):
    slow_setpoint(bay)
    async with driving(bay, timeout_s=3) as driver:
        await driver.write({SETPOINT: 10})
        # That the old command fails says nothing of the new one.
        asyncio.get_running_loop().call_later(0.1, bay.server.controls.finish, WSPT, TOO_SLOW)
        assert await driver.write({SETPOINT: 0}) == {}
    assert bay.operated == [10, 0]


@pytest.mark.parametrize("model", [3, 4])
async def test_a_standby_cancels_a_command_that_does_not_end(bay, model):
    def abort(_, name, __):
        if name.item.endswith("Cancel"):
            bay.server.controls.finish(WSPT, CANCELLED)

    slow_setpoint(bay, model)
    bay.server.write_hooks.insert(0, abort)
    async with driving(bay, timeout_s=2) as driver:
        assert await driver.write({SETPOINT: 10}) == await driver.write({SETPOINT: 0}) == {}
    (_, first), (second, cancel), _ = (each for each in bay.requests if each[0] != "SBOw")
    assert (second, cancel.members[:3]) == ("Cancel", first.members[:3])
    assert bay.operated == [10, 0]


async def test_a_standby_that_cannot_get_through_is_reported_and_tried_again(bay):
    slow_setpoint(bay)
    async with driving(bay, timeout_s=2) as driver:
        await driver.write({SETPOINT: 10})
        assert await driver.write({SETPOINT: 0}) == {SETPOINT: "operate: command-already-in-execution"}
        bay.server.controls.finish(WSPT)
        assert await driver.write({SETPOINT: 0}) == {}


async def test_a_setpoint_in_force_is_refreshed_though_no_termination_came(bay):
    slow_setpoint(bay)
    async with driving(bay, timeout_s=2) as driver:
        await driver.write({SETPOINT: 10})
        bay.set({"DWGC1.WSpt.mxVal.f[MX]": 10.0})
        assert await driver.write({SETPOINT: 10}) == {}
    assert bay.operated == [10, 10]


async def test_a_setpoint_that_neither_ends_nor_shows_is_held_back_five_times_only(bay):
    slow_setpoint(bay)
    async with driving(bay, timeout_s=2) as driver:
        for _ in range(7):
            assert await driver.write({SETPOINT: 10}) == {}
    assert bay.operated == [10, 10]


@pytest.mark.parametrize(("closes", "words"), [(True, ""), (False, "the gateway could not open it: ")])
async def test_a_switch_that_fails_late_is_left_to_a_person_with_the_cause(bay, closes, words):
    bay.set({POSITION: OPEN if closes else CLOSED, "CSWI1.Pos.ctlModel[CF]": 3})
    bay.server.controls.set_handler(POS, lambda _: IN_EXECUTION)
    async with driving(bay, timeout_s=2) as driver:
        assert await driver.write({SWITCH: closes}) == {}
        bay.server.controls.finish(POS, TOO_SLOW)
        bay.set({POSITION: OPEN})
        assert await driver.write({SWITCH: True}) == {SWITCH: f"{words}termination: time-limit-over{BY_HAND}"}
    assert bay.operated == [closes]


async def test_the_gateway_leaves_a_shed_feeder_to_the_technician_and_says_why(bay, tmp_path):
    (path := tmp_path / "site.toml").write_text(SITE.replace("ENDPOINT", bay.endpoint))
    site, clock = load_site(path), SimulatedClock(datetime.fromisoformat("2026-03-10 09:00:00Z"))
    grid, hall, battery = "XCBR2.Pos.stVal[ST]", "MMXU2.TotW.instMag.f[MX]", "MMXU3.TotW.instMag.f[MX]"

    @asynccontextmanager
    async def gateway():
        async with (
            open_store(site.storage) as store,
            open_station(site, clock, store) as station,
            station.controlling(),
        ):
            yield lambda: [each.cause.message for each in station.alarms.retained if each.active]

    bay.set({grid: OPEN, hall: 39.0, battery: 39.0, "DSTO1.UseSocPct.instMag.f[MX]": 50.0})
    async with gateway() as alarms:
        await clock.advance(20)
        bay.set({hall: 0.0, battery: 0.0, "XCBR1.Loc.stVal[ST]": True, grid: CLOSED})
        await clock.advance(40)
        why = f"it is switched to Local, as Q1Bay/XCBR1.Loc shows{BY_HAND}"
        assert alarms() == [f"Device bay refuses ({why}) the write of Hall/CSWI1.Pos.stVal"]
        bay.set({"XCBR1.Loc.stVal[ST]": False})
        await clock.advance(90)
        assert alarms() == ["Hall was shed, and has not come back on"]
    async with gateway():
        await clock.advance(60)
    assert [each for each in bay.operated if isinstance(each, bool)] == [False]

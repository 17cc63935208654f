import math
from datetime import UTC, datetime

import pytest
from asyncua import ua
from pytest import approx

from microgrid_gateway.information_model.points.table import required_inputs
from tests.integration.secure import signed_in

SETPOINT = "ESS1/DWGC1.WSpt.Oper.ctlVal.f"
LOWEST, HIGHEST = "ESS1/DWGC1.SocUseMinPct.setMag.f", "ESS1/DWGC1.SocUseMaxPct.setMag.f"
MOST_CHARGE = "ESS1/DSTO1.ChaWMax.setMag.f"
SOC = "ESS1/DSTO1.UseSocPct.mag.f"
FLAG = "EMS/DPMC1.SchdVld.stVal"
FEED = "EMS/DPMC1.Feed.val"
TYPE, ATTRIBUTE = ua.VariantType, ua.AttributeIds


@pytest.mark.parametrize(
    ("role", "allowed"),
    [("viewer", []), ("operator", [SETPOINT]), ("engineer", [SETPOINT, MOST_CHARGE]), ("feed", [SOC])],
)
async def test_each_role_writes_what_is_its_own_and_is_told_so_beforehand(secured, role, allowed):
    refs = [SETPOINT, MOST_CHARGE, SOC]
    async with signed_in(secured, role) as user:
        levels = await user.client.read_attributes(map(user.node, [*refs, FLAG]), ATTRIBUTE.UserAccessLevel)
        assert [each.Value.Value & 3 for each in levels] == [3 if ref in allowed else 1 for ref in refs] + [1]
        acknowledge = user.client.get_node(ua.ObjectIds.AcknowledgeableConditionType_Acknowledge)
        refresh = user.client.get_node(ua.ObjectIds.ConditionType_ConditionRefresh)
        methods = [user.node("ESS1/DWGC1.WSpt.Operate"), acknowledge, refresh]
        executable = await user.client.read_attributes(methods, ATTRIBUTE.UserExecutable)
        assert [each.Value.Value for each in executable] == [SETPOINT in allowed] * 2 + [True]

        statuses = await user.write_all(dict.fromkeys(refs, 50.0))
        assert statuses == ["Good" if ref in allowed else "BadUserAccessDenied" for ref in refs]
        assert [value == 50 for value in await user.values(*refs)] == [ref in allowed for ref in refs]


async def test_a_wrong_write_gets_its_status_is_audited_and_changes_nothing(secured):
    wrong = [
        (math.nan, "BadOutOfRange"),
        (math.inf, "BadOutOfRange"),
        (101.0, "BadOutOfRange"),
        (85.0, "BadOutOfRange"),  # above the upper limit, which is another setting
        ("25", "BadTypeMismatch"),
        (True, "BadTypeMismatch"),
        (ua.Variant(), "BadTypeMismatch"),
        ([25.0], "BadTypeMismatch"),
        (ua.DataValue(25.0, ua.StatusCode("BadSensorFailure")), "BadWriteNotSupported"),
        (ua.DataValue(25.0, ua.StatusCode("Uncertain")), "BadWriteNotSupported"),
    ]
    async with signed_in(secured, "engineer") as erin:
        assert [await erin.write(LOWEST, value) for value, _ in wrong] == [status for _, status in wrong]
        assert await erin.values(LOWEST) == [20]
    entries = await secured.audit(LOWEST)
    assert [(each.user, each.old, bool(each.refusal)) for each in entries] == [("erin", "20.0", True)] * 10


async def test_one_request_is_judged_item_by_item(secured):
    async with signed_in(secured, "engineer") as erin:

        def item(node, value, attribute=ATTRIBUTE.Value, index_range=None):
            node_id = erin.node(node).nodeid if isinstance(node, str) else ua.NodeId(node)
            return ua.WriteValue(node_id, attribute, index_range, ua.DataValue(value))

        items = [
            (item(LOWEST, 25.0), "Good"),
            (item(MOST_CHARGE, 126.0), "BadOutOfRange"),
            (item(MOST_CHARGE, 100.0, index_range="0"), "BadWriteNotSupported"),
            (item(FLAG, True), "BadNotWritable"),
            (item(FLAG, ua.Variant(3, TYPE.Byte), ATTRIBUTE.AccessLevel), "BadNotWritable"),
            (item(MOST_CHARGE, 1.0, ATTRIBUTE.MinimumSamplingInterval), "BadNotWritable"),
            (item(ua.ObjectIds.Server_ServerDiagnostics_EnabledFlag, True), "BadNotWritable"),
            (item("ESS9/nothing", 1.0), "BadNodeIdUnknown"),
            (item(HIGHEST, 75.0), "Good"),
        ]
        statuses = await erin.client.uaclient.write(ua.WriteParameters([each for each, _ in items]))
        assert [each.name for each in statuses] == [status for _, status in items]
        assert await erin.values(LOWEST, HIGHEST, MOST_CHARGE) == [25, 75, 125]
    _, *entries = await secured.audit()
    assert [each.refusal is None for each in entries] == [status == "Good" for _, status in items]
    first = entries[0]
    assert (first.time, first.via) == (secured.station.clock.now(), "OPC UA 127.0.0.1")
    assert (first.user, first.target, first.old, first.new) == ("erin", LOWEST, "20.0", "25.0")


async def test_any_number_will_do_and_a_timestamp_is_ignored(secured):
    async with signed_in(secured, "feed") as scada:
        for variant in (
            ua.Variant(20.1, TYPE.Float),
            ua.Variant(30, TYPE.Int16),
            ua.Variant(40, TYPE.UInt64),
        ):
            stamped = ua.DataValue(variant, SourceTimestamp=datetime(2001, 1, 1, tzinfo=UTC))
            assert await scada.write(SOC, stamped) == "Good"
            (read,) = await scada.read(SOC)
            assert read.Value == ua.Variant(float(variant.Value), TYPE.Double)
            assert read.SourceTimestamp == secured.station.clock.now()


async def test_a_scada_that_pushes_measurements_and_a_forecast_is_all_that_control_needs(secured):
    station = secured.station
    measured = dict(zip(required_inputs(station.site), (100, 0, 20, 100, 20, 50), strict=True))
    forecast = "timestamp,load_kw,pv_kw\n" + "".join(
        f"2026-03-10T{h:02}:00+09:00,120,20\n" for h in range(24)
    )
    async with signed_in(secured, "feed") as scada:
        assert await scada.write(FEED, forecast) == "Good"
        assert await scada.write(FEED, "timestamp,load_kw\nyesterday,much\n") == "BadOutOfRange"
        for _ in range(3):
            assert set(await scada.write_all(measured)) == {"Good"}
            await station.clock.advance(10)
        flag, setpoint_kw, load_kw = await scada.values(
            FLAG, "ESS1/DWGC1.WSpt.mxVal.f", "EMS/DPMC1.DayLodWs.val"
        )
        assert (flag, load_kw[-1]) == (True, approx(120))
        assert setpoint_kw > 0  # 10:00 is on-peak, and the SCADA can forward this

        await station.clock.advance(40)  # it falls silent for longer than the age limit
        assert await scada.values(FLAG, "ESS1/DWGC1.WSpt.mxVal.f") == [False, 0]
    # Measurements are no commands, and would flood the log.
    assert [each.target for each in await secured.audit()] == ["sign-in", FEED, FEED]

"""Alarms as conditions on the Server object."""

from asyncua import ua
from asyncua.common.events import Event, get_filter_from_event_type

from .rig import running
from .secure import signed_in
from .subscriber import call, subscribe

IDS = ua.ObjectIds
SOC = "ESS1/DSTO1.UseSocPct.mag.f"
ACKNOWLEDGE = IDS.AcknowledgeableConditionType_Acknowledge


class AlarmList:
    """Selects every field of AlarmConditionType, as stock clients do."""

    async def open(self, scada, of_type=IDS.ConditionType):
        self.scada, self.subscriber = scada, await subscribe(scada)
        self.filter = await get_filter_from_event_type([scada.client.get_node(IDS.AlarmConditionType)], False)
        self.filter.SelectClauses[-1].AttributeId = ua.AttributeIds.NodeId
        wanted = [ua.LiteralOperand(ua.Variant(ua.NodeId(of_type)))]
        self.filter.WhereClause = ua.ContentFilter(
            [ua.ContentFilterElement(ua.FilterOperator.OfType, wanted)]
        )
        self.item = await self.subscriber.watch(IDS.Server, ua.AttributeIds.EventNotifier, Filter=self.filter)
        return self

    async def events(self):
        found = await self.subscriber.notifications()
        return [Event.from_event_fields(self.filter.SelectClauses, each.EventFields) for each in found]

    async def refresh(self, *item):
        method = IDS.ConditionType_ConditionRefresh2 if item else IDS.ConditionType_ConditionRefresh
        ids = [ua.Variant(each, ua.VariantType.UInt32) for each in (self.subscriber.id, *item)]
        return await call(self.scada, IDS.ConditionType, method, *ids)


def state(event):
    return getattr(event, "ActiveState/Id"), getattr(event, "AckedState/Id"), event.Retain


async def acknowledge(scada, event):
    return await call(scada, event.NodeId, ACKNOWLEDGE, event.EventId, ua.LocalizedText("On my way"))


async def test_an_alarm_is_raised_acknowledged_and_cleared(rig):
    async with signed_in(rig, "operator") as operator, rig.outsider() as visitor:
        alarms, unrelated = (
            await AlarmList().open(operator),
            await AlarmList().open(visitor, IDS.LimitAlarmType),
        )
        fault = rig.inject("bad", SOC)
        await rig.advance(10)
        [raised] = await alarms.events()
        assert raised.Message.Text.startswith(f"{SOC} is marked bad")
        assert (raised.SourceName, raised.Severity, raised.Time) == ("ESS1", 800, rig.clock.now())
        assert (raised.SourceNode, state(raised)) == (operator.node("ESS1").nodeid, (True, False, True))
        assert await unrelated.events() == []

        assert await acknowledge(visitor, raised) == "BadUserAccessDenied"
        assert await acknowledge(operator, raised) == "Good"
        assert await acknowledge(operator, raised) == "BadConditionBranchAlreadyAcked"
        [seen] = await alarms.events()
        assert (state(seen), seen.ClientUserId, seen.Comment.Text) == (
            (True, True, True),
            "olga",
            "On my way",
        )

        rig.mend(fault)
        await rig.advance(70)
        [cleared] = await alarms.events()
        assert state(cleared) == (False, True, False)
        assert len({each.EventId for each in (raised, seen, cleared)}) == 3

        # Whoever saw only the first occurrence has not seen the second.
        rig.inject("bad", SOC)
        await rig.advance(10)
        assert await acknowledge(operator, raised) == "BadEventIdUnknown"
        assert (
            await call(operator, "ESS1", ACKNOWLEDGE, raised.EventId, ua.LocalizedText())
            == "BadNodeIdInvalid"
        )
        assert await call(operator, raised.NodeId, ACKNOWLEDGE, "id", ua.LocalizedText()) == (
            "BadInvalidArgument BadTypeMismatch Good"
        )
    await rig.station.store.writer.commit()
    audit = [each for each in await rig.station.store.read.audit(20) if "alarm" in each.target]
    assert [(each.user, each.refusal is None) for each in reversed(audit)] == [
        ("(anonymous)", False),
        ("olga", True),
        *[("olga", False)] * 3,
    ]


async def test_a_refresh_replays_each_listed_alarm_even_after_a_restart(tmp_path):
    async with running(tmp_path) as rig, rig.outsider() as scada:
        alarms = await AlarmList().open(scada)
        for ref in (SOC, "PV1/MMXU1.TotW.mag.f"):
            rig.inject("bad", ref)
        await rig.advance(10)
        raised = await alarms.events()

    async with running(tmp_path, first_cycle=False) as rig, signed_in(rig, "operator") as scada:
        alarms = await AlarmList().open(scada)
        assert [await alarms.refresh(), await alarms.refresh()] == ["Good", "BadRefreshInProgress"]
        start, *listed, end = await alarms.events()
        assert [start.EventType, end.EventType] == [
            ua.NodeId(IDS.RefreshStartEventType),
            ua.NodeId(IDS.RefreshEndEventType),
        ]
        assert len(listed) == 2
        assert {(each.SourceName, each.EventId) for each in listed} == {
            (e.SourceName, e.EventId) for e in raised
        }

        assert await alarms.refresh(999) == "BadMonitoredItemIdInvalid"
        assert await alarms.refresh(alarms.item.MonitoredItemId) == "Good"
        assert len(await alarms.events()) == 4
        assert await acknowledge(scada, raised[0]) == "Good"

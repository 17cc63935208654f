"""Subscriptions to values. Most of these fail on asyncua's own."""

import asyncio
from contextlib import AsyncExitStack

import pytest
import pytest_asyncio
from asyncua import ua

from microgrid_gateway.gateway.opcua import sources
from microgrid_gateway.information_model.points.sample import Quality

from .rig import running
from .subscriber import subscribe

pytestmark = pytest.mark.asyncio(loop_scope="module")

HERTZ = "PV1/MMXU1.Hz.mag.f"  # from 0 to 70, and no device supplies it
FLAG, SETPOINT = "EMS/DPMC1.SchdVld.stVal", "ESS1/DWGC1.WSpt.mxVal.f"
ABSOLUTE, PERCENT = ua.DeadbandType.Absolute, ua.DeadbandType.Percent


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def rig(tmp_path_factory):
    async with running(tmp_path_factory.mktemp("subscriptions")) as rig:
        yield rig


@pytest_asyncio.fixture(loop_scope="module")
async def scada(rig):
    measure(rig, 0)
    async with rig.outsider() as scada:
        yield scada


def measure(rig, *values, quality=Quality.GOOD):
    for value in values:
        rig.station.measurements.receive(HERTZ, value, quality)


def deadband(kind, size):
    return ua.DataChangeFilter(ua.DataChangeTrigger.StatusValue, kind, size)


async def test_a_subscriber_gets_the_present_value_and_then_each_change(rig, scada):
    subscriber = await subscribe(scada)
    await subscriber.watch(HERTZ)
    measure(rig, 49, 49, 51)
    first, *_ = changes = await subscriber.notifications()
    assert [each.Value.Value.Value for each in changes] == [0, 49, 51]
    assert first.ClientHandle == 1 and first.Value.SourceTimestamp and first.Value.ServerTimestamp
    assert await subscriber.values() == []


async def test_an_enumerations_name_and_a_part_of_an_array_follow_their_points(rig, scada):
    subscriber, state, plan = await subscribe(scada), "PV1/DGEN1.DEROpSt.stVal", "EMS/DPMC1.DayPvWs.val"
    await subscriber.watch(f"{state}.ValueAsText")
    await subscriber.watch(plan, index_range="1", Filter=deadband(ABSOLUTE, 1))
    await subscriber.values()
    rig.station.measurements.receive(state, 6)
    for powers_kw in ((0, 500), (9, 501), (9, 502)):
        rig.station.live.publish(plan, tuple(map(float, powers_kw)))
    assert await subscriber.values() == [ua.LocalizedText("running"), [500], [502]]


@pytest.mark.parametrize("band", [deadband(ABSOLUTE, 7), deadband(PERCENT, 10)])
async def test_a_slow_ramp_gets_through_a_deadband(rig, scada, band):
    subscriber = await subscribe(scada)
    await subscriber.watch(HERTZ, Filter=band)
    measure(rig, *range(25))
    assert await subscriber.values() == [0, 8, 16, 24]


async def test_a_deadband_hides_no_change_of_quality(rig, scada):
    subscriber = await subscribe(scada)
    await subscriber.watch(HERTZ, Filter=deadband(ABSOLUTE, 7))
    for quality in (Quality.UNCERTAIN, Quality.BAD, Quality.GOOD):
        measure(rig, 1, quality=quality)
    seen = [(each.Value.StatusCode.name, each.Value.Value.Value) for each in await subscriber.notifications()]
    assert seen == [("Good", 0), ("Uncertain", 1), ("BadDeviceFailure", None), ("Good", 1)]


@pytest.mark.parametrize(
    ("trigger", "expected"), [("Status", [0]), ("StatusValue", [0, 5]), ("StatusValueTimestamp", [0, 5, 5])]
)
async def test_the_trigger_says_what_counts_as_a_change(rig, scada, trigger, expected):
    subscriber = await subscribe(scada)
    await subscriber.watch(HERTZ, Filter=ua.DataChangeFilter(ua.DataChangeTrigger[trigger]))
    measure(rig, 5)
    rig.station.measurements.receive(HERTZ, 5, time=rig.clock.now().replace(microsecond=1000))
    assert await subscriber.values() == expected


async def test_an_item_that_cannot_work_is_refused(scada):
    subscriber = await subscribe(scada)
    for code, ref, asked in [
        ("BadNodeIdUnknown", "ESS9/MMXU1.TotW.mag.f", {}),
        ("BadAttributeIdInvalid", "ESS1", {}),
        ("BadIndexRangeInvalid", HERTZ, {"index_range": "2:1"}),
        ("BadFilterNotAllowed", FLAG, {"Filter": deadband(ABSOLUTE, 1)}),
        ("BadDeadbandFilterInvalid", HERTZ, {"Filter": deadband(ABSOLUTE, float("nan"))}),
        ("BadDeadbandFilterInvalid", HERTZ, {"Filter": deadband(PERCENT, 101)}),
        ("BadDeadbandFilterInvalid", "EMS/DPMC1.DevW.mag.f", {"Filter": deadband(PERCENT, 1)}),  # no EURange
        ("BadMonitoredItemFilterUnsupported", HERTZ, {"Filter": ua.AggregateFilter()}),
    ]:
        assert (await subscriber.watch(ref, **asked)).StatusCode.name == code
    assert await subscriber.values() == []


@pytest.mark.parametrize(
    ("size", "discard_oldest", "expected"),
    [(1, False, [(5, 0)]), (3, True, [(3, 0x480), (4, 0), (5, 0)]), (3, False, [(0, 0), (1, 0), (5, 0x480)])],
)
async def test_a_full_queue_keeps_the_newest_and_marks_the_gap(rig, scada, size, discard_oldest, expected):
    subscriber = await subscribe(scada)
    await subscriber.watch(HERTZ, QueueSize=size, DiscardOldest=discard_oldest)
    measure(rig, 1, 2, 3, 4, 5)
    seen = [
        (each.Value.Value.Value, each.Value.StatusCode.value) for each in await subscriber.notifications()
    ]
    assert seen == expected


async def test_an_item_can_be_paused_changed_and_deleted(rig, scada):
    subscriber = await subscribe(scada)
    services, ids = subscriber.services, [(await subscriber.watch(HERTZ)).MonitoredItemId]

    async def in_mode(mode, *values):
        await services.set_monitoring_mode(
            ua.SetMonitoringModeParameters(subscriber.id, ua.MonitoringMode[mode], ids)
        )
        measure(rig, *values)
        return await subscriber.values()

    assert await in_mode("Sampling", 1) == []
    assert await in_mode("Reporting", 2) == [0, 1, 2]
    assert await in_mode("Disabled", 3, 4) == []
    assert await in_mode("Reporting") == [4]

    wider = ua.MonitoringParameters(1, 0, deadband(ABSOLUTE, 10), 10)
    changes = [ua.MonitoredItemModifyRequest(id_, wider) for id_ in (*ids, 999)]
    results = await services.modify_monitored_items(
        ua.ModifyMonitoredItemsParameters(subscriber.id, 0, changes)
    )
    assert [each.StatusCode.name for each in results] == ["Good", "BadMonitoredItemIdInvalid"]
    assert await in_mode("Reporting", 14, 15) == [15]

    measure(rig, 40)
    await services.delete_monitored_items(ua.DeleteMonitoredItemsParameters(subscriber.id, ids))
    assert await in_mode("Reporting", 60) == []


@pytest.mark.parametrize("ids", [None, []])
async def test_a_request_that_names_nothing_does_nothing(rig, scada, ids):
    subscriber = await subscribe(scada)
    await subscriber.watch(HERTZ)
    services, disabled = subscriber.services, ua.MonitoringMode.Disabled
    for service, asked in [
        (services.delete_monitored_items, ua.DeleteMonitoredItemsParameters(subscriber.id, ids)),
        (services.set_monitoring_mode, ua.SetMonitoringModeParameters(subscriber.id, disabled, ids)),
        (services.create_monitored_items, ua.CreateMonitoredItemsParameters(subscriber.id, 0, ids)),
        (services.read, ua.ReadParameters(NodesToRead=ids)),
        (services.write, ua.WriteParameters(ids)),
    ]:
        with pytest.raises(ua.uaerrors.BadNothingToDo):
            await service(asked)
    measure(rig, 50)
    assert await subscriber.values() == [0, 50]


@pytest.mark.parametrize(("asked_ms", "revised_ms"), [(0, 0), (60_000, 60_000), (-1, 50), (float("nan"), 50)])
async def test_a_sampling_interval_is_never_shortened(scada, asked_ms, revised_ms):
    subscriber = await subscribe(scada)
    assert (await subscriber.watch(HERTZ, SamplingInterval=asked_ms)).RevisedSamplingInterval == revised_ms


async def test_changes_wait_for_the_sampling_interval_and_then_the_newest_comes(rig, scada):
    subscriber = await subscribe(scada)
    item = await subscriber.watch(HERTZ, SamplingInterval=60_000)
    measure(rig, 1, 2, 3)
    assert await subscriber.values() == [0]

    async def next_values():
        async with asyncio.timeout(10):
            while not (values := await subscriber.values()):
                pass
        return values

    quicker = ua.MonitoredItemModifyRequest(item.MonitoredItemId, ua.MonitoringParameters(1, 300, None, 10))
    [result] = await subscriber.services.modify_monitored_items(
        ua.ModifyMonitoredItemsParameters(subscriber.id, 0, [quicker])
    )
    assert (result.RevisedSamplingInterval, await next_values()) == (300, [3])
    measure(rig, 4, 5, 6)
    seen = await next_values()
    if seen == [4]:  # the interval was over already
        seen = await next_values()
    assert seen in ([6], [4, 6])


async def test_a_subscription_can_be_paused_and_changed(rig, scada):
    subscriber = await subscribe(scada, RequestedPublishingInterval=3_600_000, PublishingEnabled=False)
    await subscriber.watch(HERTZ)
    measure(rig, 1, 2, 3, 4)
    quicker = ua.ModifySubscriptionParameters(subscriber.id, 60, 1000, 1, MaxNotificationsPerPublish=2)
    assert (await subscriber.services.update_subscription(quicker)).RevisedPublishingInterval == 60
    assert await subscriber.values() == []

    await subscriber.services.set_publishing_mode(ua.SetPublishingModeParameters(True, [subscriber.id]))
    results = [await subscriber.publish() for _ in range(3)]
    sizes = [len(each.NotificationMessage.NotificationData[0].MonitoredItems) for each in results]
    assert (sizes, [each.MoreNotifications for each in results]) == ([2, 2, 1], [True, True, False])


async def test_a_message_can_be_had_again_until_it_is_acknowledged(scada):
    subscriber = await subscribe(scada)
    await subscriber.watch(HERTZ)
    message, session = (await subscriber.publish()).NotificationMessage, subscriber.services.session
    for _ in range(2):
        assert await session.republish(subscriber.id, 1) == message
    keep_alive = await subscriber.publish(1)
    assert (keep_alive.NotificationMessage.SequenceNumber, keep_alive.AvailableSequenceNumbers) == (2, [])
    with pytest.raises(ua.uaerrors.BadMessageNotAvailable):
        await session.republish(subscriber.id, 1)


async def test_a_transfer_is_refused_so_that_the_client_subscribes_anew(scada):
    subscriber = await subscribe(scada)
    with pytest.raises(ua.uaerrors.BadServiceUnsupported):
        await subscriber.services.transfer_subscriptions(ua.TransferSubscriptionsParameters([subscriber.id]))


async def test_a_subscription_that_nobody_serves_ends(scada):
    subscriber = await subscribe(scada, RequestedLifetimeCount=1)
    assert subscriber.granted.RevisedLifetimeCount == 3  # three keep-alives, of 50 ms each
    async with asyncio.timeout(10):
        with pytest.raises(ua.uaerrors.BadSubscriptionIdInvalid):
            while await subscriber.watch(HERTZ):
                await asyncio.sleep(0.05)


async def test_a_change_is_encoded_once_for_all_subscribers_and_not_at_all_for_none(rig, scada, monkeypatch):
    encoded, encode = [], sources.encoded_value
    async with rig.outsider() as other:
        subscribers = [await subscribe(each) for each in (scada, other)]
        for each in subscribers:
            await each.watch(HERTZ, QueueSize=1)
        monkeypatch.setattr(sources, "encoded_value", lambda *value: encoded.append(value) or encode(*value))
        measure(rig, 50)
        assert [await each.values() for each in subscribers] == [[50], [50]]
    await scada.client.close_session()
    measure(rig, 51)
    assert len(encoded) == 1


async def test_the_servers_time_keeps_changing_for_clients_that_watch_it(rig, scada):
    subscriber = await subscribe(scada)
    await subscriber.watch(ua.ObjectIds.Server_ServerStatus_CurrentTime)
    await rig.advance(10)
    async with asyncio.timeout(10):
        while rig.clock.now() not in await subscriber.values():
            pass


async def test_a_stop_delivers_the_standby_without_waiting_for_any_interval(tmp_path):
    last = {}

    class Handler:
        def datachange_notification(self, node, value, _data):
            last[node.nodeid.Identifier] = value

    async with AsyncExitStack() as clients:
        async with running(tmp_path) as rig:
            scada = await clients.enter_async_context(rig.outsider())
            subscription = await scada.client.create_subscription(3_600_000, Handler())
            await subscription.subscribe_data_change(
                [scada.node(FLAG), scada.node(SETPOINT)], sampling_interval=3_600_000
            )
            assert rig.flag and rig.value(SETPOINT) > 0
        await asyncio.sleep(0)
        assert last == {FLAG: False, SETPOINT: 0}

"""Beyond a stated limit comes a refusal. Where a limit is large, the test lowers it."""

import asyncio
from contextlib import AsyncExitStack, suppress
from urllib.parse import urlsplit

import pytest
from asyncua import ua
from asyncua.common.utils import Buffer
from asyncua.ua import uaerrors
from asyncua.ua.ua_binary import Primitives, uatcp_to_binary, variant_from_binary, variant_to_binary

from microgrid_gateway.gateway.opcua import limits
from microgrid_gateway.gateway.opcua.overrides.guarded_processor import GuardedProcessor
from microgrid_gateway.gateway.opcua.overrides.guarded_requests import IN_SESSION, request_type
from tests.integration.secure import Insider, client_for, signed_in

SOC = "ESS1/DSTO1.UseSocPct.mag.f"
FEED = "EMS/DPMC1.Feed.val"


@pytest.fixture
async def public(serve):
    async with serve(anonymous_read=True) as secured:
        yield secured


async def socket_to(secured):
    return await asyncio.open_connection("127.0.0.1", urlsplit(secured.url).port)


async def last_words(reader, writer):
    """The status with which the server closes the connection."""
    message = await asyncio.wait_for(reader.read(), 5)
    writer.close()
    assert message[:3] == b"ERR"
    return ua.StatusCode(int.from_bytes(message[8:12], "little")).name


async def test_the_first_bytes_of_a_wrong_message_close_the_connection(secured):
    for message, status in (
        (b"HELF" + (2**16).to_bytes(4, "little"), "BadTcpMessageTooLarge"),  # and no body is awaited
        (b"GET / HTTP/1.1\r\n\r\n"[:8], "BadTcpMessageTooLarge"),
        (b"HELF" + bytes(4), "BadTcpMessageTooLarge"),
        (uatcp_to_binary(ua.MessageType.Hello, ua.Hello(0, 64, 64)), "BadConnectionRejected"),
        (b"MSGF" + (32).to_bytes(4, "little") + bytes(24), "BadTcpMessageTypeInvalid"),  # with no channel
        (b"OPNC" + (32).to_bytes(4, "little") + bytes(24), "BadTcpMessageTooLarge"),
        (b"OPNF" + (20_000).to_bytes(4, "little") + bytes(19_992), "BadTcpMessageTooLarge"),
        (b"OPNF" + (32).to_bytes(4, "little") + bytes(24), "BadSecurityChecksFailed"),
    ):
        reader, writer = await socket_to(secured)
        writer.write(message)
        assert await last_words(reader, writer) == status


async def test_a_message_may_be_64_kib_before_sign_in_and_4_mib_after(secured):
    stranger = client_for(secured.url)
    await stranger.connect_sessionless()
    assert await stranger.find_servers(["x" * 60_000]) == []
    with pytest.raises((uaerrors.BadRequestTooLarge, ConnectionError)):
        await stranger.find_servers(["x" * 66_000])
    async with signed_in(secured, "viewer") as vera:
        assert await vera.write(FEED, "x" * 4_000_000) == "BadUserAccessDenied"
        with pytest.raises((uaerrors.BadRequestTooLarge, ConnectionError)):
            await vera.write(FEED, "x" * 4_200_000)


async def test_a_value_cannot_declare_more_than_it_holds(secured):
    nulls = b"\x80" + Primitives.Int32.pack(1000)
    one_number_as_a_matrix = b"\xc6" + b"".join(map(Primitives.Int32.pack, (1, 7, 2, 100, 100)))
    for encoded in (nulls, one_number_as_a_matrix):
        with pytest.raises(uaerrors.BadDecodingError):
            variant_from_binary(Buffer(encoded))
    matrix = ua.Variant([[1, 2, 3], [4, 5, 6]], ua.VariantType.Int32)
    assert variant_from_binary(Buffer(variant_to_binary(matrix))) == matrix


@pytest.mark.parametrize(
    ("service", "field", "operation"),
    [
        ("Read", "NodesToRead", ua.ReadValueId()),
        ("Write", "NodesToWrite", ua.WriteValue()),
        ("Call", "MethodsToCall", ua.CallMethodRequest()),
        ("HistoryRead", "NodesToRead", ua.HistoryReadValueId()),
        ("Browse", "NodesToBrowse", ua.BrowseDescription()),
        ("BrowseNext", "ContinuationPoints", b""),
        ("TranslateBrowsePathsToNodeIds", "BrowsePaths", ua.BrowsePath()),
        ("RegisterNodes", "NodesToRegister", ua.NodeId()),
        ("UnregisterNodes", "NodesToUnregister", ua.NodeId()),
        ("DeleteSubscriptions", "SubscriptionIds", 1),
        ("TransferSubscriptions", "SubscriptionIds", 1),
        ("SetPublishingMode", "SubscriptionIds", 1),
        ("Publish", "SubscriptionAcknowledgements", ua.SubscriptionAcknowledgement()),
        ("CreateMonitoredItems", "ItemsToCreate", ua.MonitoredItemCreateRequest()),
        ("ModifyMonitoredItems", "ItemsToModify", ua.MonitoredItemModifyRequest()),
        ("SetMonitoringMode", "MonitoredItemIds", 1),
        ("DeleteMonitoredItems", "MonitoredItemIds", 1),
    ],
)
def test_the_operations_of_a_request_are_counted_undecoded(service, field, operation):
    params = getattr(ua, f"{service}Request")().Parameters
    setattr(params, field, [operation] * 7)
    assert IN_SESSION[request_type(service)].count(Buffer(ua.ua_binary.struct_to_binary(params))) == 7


async def test_a_request_may_hold_as_many_operations_as_are_advertised(public):
    async with client_for(public.url) as client:
        advertised = ua.ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerRead
        node = client.get_node(advertised)
        assert await node.read_value() == 10_000
        assert len(await client.read_attributes([node] * 10_000)) == 10_000
        with pytest.raises(uaerrors.BadTooManyOperations):
            await client.read_attributes([node] * 10_001)


async def test_anonymous_readers_cannot_take_every_session(public, monkeypatch):
    monkeypatch.setattr(limits, "MAX_ANONYMOUS_SESSIONS", 2)
    monkeypatch.setattr(limits, "MAX_SESSIONS", 3)
    async with client_for(public.url), client_for(public.url):
        with pytest.raises(uaerrors.BadTooManySessions):
            await client_for(public.url).connect()
        async with public.client():
            with pytest.raises(uaerrors.BadTooManySessions):
                await public.client().connect()


async def test_anonymous_commands_cannot_fill_the_audit_log(serve, monkeypatch):
    monkeypatch.setattr(limits, "ANONYMOUS_COMMANDS", (5, 3600))
    async with serve(anonymous_read=True) as public, client_for(public.url) as client:
        anyone = Insider(client, 2)
        assert [await anyone.write(SOC, 1.0) for _ in range(5)] == ["BadUserAccessDenied"] * 5
        for _ in range(20):
            with pytest.raises(uaerrors.BadUserAccessDenied):
                await anyone.write(SOC, 1.0)
        assert [each.target for each in await public.audit()] == [SOC] * 5 + ["request"] * 3


async def test_subscriptions_and_items_are_limited_and_a_lost_connection_frees_them(public, monkeypatch):
    monkeypatch.setattr(limits, "MAX_SUBSCRIPTIONS_PER_SESSION", 2)
    monkeypatch.setattr(limits, "MAX_MONITORED_ITEMS_PER_SESSION", 5)
    monkeypatch.setattr(limits, "MAX_MONITORED_ITEMS", 8)

    async def granted(client, count):
        subscription = await client.create_subscription(1000)
        results = await subscription.subscribe_data_change([Insider(client, 2).node(SOC)] * count)
        assert {each.name for each in results if not isinstance(each, int)} <= {"BadTooManyMonitoredItems"}
        return sum(isinstance(each, int) for each in results)

    async with client_for(public.url) as first, client_for(public.url) as second:
        assert (await granted(first, 3), await granted(first, 3)) == (3, 2)
        with pytest.raises(uaerrors.BadTooManySubscriptions):
            await first.create_subscription(1000)
        assert await granted(second, 5) == 3
        first.disconnect_socket()
        await public.disconnected(first)
        await second.get_namespace_array()
        assert await granted(second, 5) == 2


async def test_connections_that_never_sign_in_keep_nobody_out(secured, monkeypatch):
    monkeypatch.setattr(limits, "MAX_STRANGERS_PER_ADDRESS", 2)
    async with secured.client() as olga, AsyncExitStack() as stack:
        oldest, newer = await socket_to(secured), await socket_to(secured)
        stack.callback(newer[1].close)
        assert await last_words(*await socket_to(secured)) == "BadTcpServerTooBusy"

        monkeypatch.setattr(limits, "MAX_STRANGERS_PER_ADDRESS", 20)
        monkeypatch.setattr(limits, "MAX_CONNECTIONS", 3)
        async with secured.client("erin"):
            assert await last_words(*oldest) == "BadTcpServerTooBusy"

        monkeypatch.setattr(limits, "SIGN_IN_WITHIN_S", 0)
        assert await last_words(*newer) == "BadTimeout"
        assert await olga.get_namespace_array()


async def test_strangers_are_served_one_at_a_time(secured, monkeypatch):
    """Otherwise a crowd of them would all have their turn before the control cycle's next step."""
    turns, served_in = 0, []
    process = GuardedProcessor.process

    async def noted(*arguments):
        served_in.append(turns)
        return await process(*arguments)

    monkeypatch.setattr(GuardedProcessor, "process", noted)
    sockets = [await socket_to(secured) for _ in range(10)]
    for _, writer in sockets:
        writer.write(uatcp_to_binary(ua.MessageType.Hello, ua.Hello()))
    async with asyncio.timeout(5):
        while len(served_in) < 10:
            turns += 1
            await asyncio.sleep(0)
    assert len(set(served_in)) == 10
    for _, writer in sockets:
        writer.close()


async def test_a_client_that_takes_no_answers_is_dropped(public, monkeypatch):
    monkeypatch.setattr(limits, "MAX_UNSENT_BYTES", 100_000)
    monkeypatch.setattr(limits, "MAX_ANONYMOUS_SESSIONS", 1)
    public.station.live.publish("EMS/DPMC1.Rsn.stVal", "x" * 100_000)
    async with client_for(public.url) as deaf:
        deaf.uaclient.protocol.transport.pause_reading()
        # 20 MB, which is more than the sockets' own buffers take.
        reading = asyncio.ensure_future(Insider(deaf, 2).read(*["EMS/DPMC1.Rsn.stVal"] * 200))
        for _ in range(200):
            with suppress(uaerrors.BadTooManySessions):
                async with client_for(public.url):
                    break
        else:
            pytest.fail("its session was never freed")
        deaf.uaclient.protocol.transport.resume_reading()
        with pytest.raises(ConnectionError):
            await reading

"""A session keeps to itself, and to the services that are on offer."""

import asyncio
import math

import pytest
from asyncua import ua
from asyncua.ua import uaerrors

from tests.integration.secure import client_for, signed_in

SETPOINT = "ESS1/DWGC1.WSpt.Oper.ctlVal.f"
INVALID = "BadSubscriptionIdInvalid"


async def opened(client):
    await client.connect_sessionless()
    return client


async def test_a_session_cannot_be_used_from_another_connection(secured):
    async with signed_in(secured, "operator") as olga:
        token = olga.client.uaclient.protocol.authentication_token
        assert len(token.Identifier) == 32  # random bytes, where asyncua counts
        for other in (client_for(secured.url), secured.client()):
            await opened(other)
            other.uaclient.protocol.authentication_token = token
            with pytest.raises(uaerrors.BadSessionIdInvalid):
                await other.activate_session()
            with pytest.raises(uaerrors.BadSessionIdInvalid):
                await other.get_namespace_array()
            other.disconnect_socket()
        assert await olga.write(SETPOINT, 5.0) == "Good"


async def test_each_request_needs_the_token_of_an_activated_session(secured):
    client = await opened(secured.client())
    await client.create_session()
    with pytest.raises(uaerrors.BadUserAccessDenied):
        await client.activate_session("olga", "wrong")
    with pytest.raises(uaerrors.BadSessionNotActivated):
        await client.get_namespace_array()
    client.disconnect_socket()
    async with secured.client() as client:
        with pytest.raises(uaerrors.BadTooManySessions):
            await client.create_session()
        client.uaclient.protocol.authentication_token = ua.NodeId(1000)
        with pytest.raises(uaerrors.BadSessionIdInvalid):
            await client.get_namespace_array()


async def test_each_renewal_of_a_channel_gets_a_new_token_even_with_no_request_between(secured):
    async with secured.client() as client:
        connection, token_ids = client.uaclient.protocol._connection, set()
        for _ in range(3):
            await client.open_secure_channel(renew=True)
            token_ids.add(connection.next_security_token.TokenId)
        assert len(token_ids) == 3
        assert await client.get_namespace_array()


async def test_a_client_that_asks_for_a_short_channel_gets_no_answer_under_expired_keys(secured):
    client = secured.client()
    client.secure_channel_timeout = 1
    async with client:
        assert client.secure_channel_timeout == 3_600_000
        wanted = ua.CreateSubscriptionParameters(
            RequestedPublishingInterval=500, RequestedMaxKeepAliveCount=1
        )
        published = asyncio.Queue()
        await client.uaclient.create_subscription(wanted, published.put_nowait)
        await published.get()
        await asyncio.sleep(0.05)  # for the next Publish request to go out, under the old keys
        await client.open_secure_channel(renew=True)
        client.uaclient.revolve_security_token()
        await published.get()
        assert await client.get_namespace_array()


async def test_a_session_s_timeout_is_within_the_limits(secured):
    for asked_ms, granted_ms in ((math.nan, 5_000), (math.inf, 600_000)):
        client = secured.client()
        client.session_timeout = asked_ms
        await opened(client)
        assert (await client.create_session()).RevisedSessionTimeout == granted_ms
        client.disconnect_socket()


async def test_a_subscription_is_its_session_s_alone(secured):
    async with signed_in(secured, "operator") as olga, signed_in(secured, "viewer") as vera:
        subscription = await olga.client.create_subscription(50)
        item = await subscription.subscribe_data_change(olga.node(SETPOINT))
        hers, theirs = subscription.subscription_id, vera.client.uaclient
        with pytest.raises(uaerrors.BadNoSubscription):
            await theirs.publish([])

        assert [each.name for each in await theirs.delete_subscriptions([hers])] == [INVALID]
        paused = await theirs.set_publishing_mode(ua.SetPublishingModeParameters(False, [hers]))
        assert [each.name for each in paused] == [INVALID]
        new, changed = ua.MonitoredItemCreateRequest(), ua.MonitoredItemModifyRequest(item)
        for service, params in (
            (theirs.create_monitored_items, ua.CreateMonitoredItemsParameters(hers, ItemsToCreate=[new])),
            (theirs.modify_monitored_items, ua.ModifyMonitoredItemsParameters(hers, ItemsToModify=[changed])),
            (theirs.set_monitoring_mode, ua.SetMonitoringModeParameters(hers, MonitoredItemIds=[item])),
            (theirs.delete_monitored_items, ua.DeleteMonitoredItemsParameters(hers, [item])),
            (theirs.update_subscription, ua.ModifySubscriptionParameters(hers)),
        ):
            with pytest.raises(uaerrors.BadSubscriptionIdInvalid):
                await service(params)

        request = ua.CreateSubscriptionRequest()  # sent bare, so that the client does not publish by itself
        await theirs.protocol.send_request(request)
        answer = await theirs.publish([ua.SubscriptionAcknowledgement(hers, 1)])
        assert [each.name for each in answer.Parameters.Results] == [INVALID]

        await olga.write(SETPOINT, 7.0)
        while (await subscription.next_event(timeout=5)).value != 7:
            pass


async def test_nobody_manages_nodes_changes_history_or_registers_a_server(secured):
    requests = (
        ua.AddNodesRequest,
        ua.DeleteNodesRequest,
        ua.AddReferencesRequest,
        ua.DeleteReferencesRequest,
        ua.HistoryUpdateRequest,
        ua.RegisterServerRequest,
        ua.RegisterServer2Request,
    )
    stranger = await opened(client_for(secured.url))
    async with signed_in(secured, "engineer") as erin:
        for client in (erin.client, stranger):
            for request in requests:
                with pytest.raises(uaerrors.BadServiceUnsupported):
                    await client.uaclient.protocol.send_request(request())
    assert len(await stranger.find_servers()) == 1
    stranger.disconnect_socket()
    assert [f"{each.new}Request" for each in await secured.audit("request")] == [
        each.__name__ for each in requests
    ]


async def test_a_command_is_finished_even_if_its_client_hangs_up(secured):
    commands, finished = secured.station.commands, asyncio.Event()
    carry_out = commands.carry_out
    async with signed_in(secured, "operator") as olga:

        async def hang_up_first():
            olga.client.disconnect_socket()
            await secured.disconnected(olga.client)
            await carry_out()
            finished.set()

        commands.carry_out = hang_up_first
        with pytest.raises(ConnectionError):
            await olga.write(SETPOINT, 7.0)
    await asyncio.wait_for(finished.wait(), 5)
    assert (await secured.audit(SETPOINT))[0].new == "7.0"

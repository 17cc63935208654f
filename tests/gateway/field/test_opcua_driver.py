"""The OPC UA driver's subscription, against a stock server."""

import asyncio

import pytest
from asyncua import Server, ua
from asyncua.client.ua_client import UaClient
from asyncua.server.internal_session import InternalSession

from microgrid_gateway.gateway.demo import CAMPUS
from microgrid_gateway.gateway.field.link import connect_timeouts
from microgrid_gateway.gateway.field.opcua_driver import OpcUaDriver
from microgrid_gateway.information_model.connections import Device
from microgrid_gateway.information_model.site_file import load_site

# More than two requests' worth. Each variable holds its own number.
NODES = [f"ns=2;i={number}" for number in range(1, 251)]


def device(nodes, port=4840):
    points = {f"Load/MMXU{index}.TotW.mag.f": {"node": node} for index, node in enumerate(nodes)}
    return Device(name="plc", endpoint=f"opc.tcp://127.0.0.1:{port}", timeout_s=20, points=points)


@pytest.fixture
async def port():
    server = Server()
    await server.init()
    server.iserver.disabled_clock = True
    server.set_endpoint("opc.tcp://127.0.0.1:0")
    await server.register_namespace("urn:vendor")
    for number, node in enumerate(NODES, 1):
        await server.nodes.objects.add_variable(node, f"2:V{number}", number)
    async with server:
        yield server.bserver.port


async def first_reports(port, nodes, count):
    driver, reports = OpcUaDriver(load_site(CAMPUS), device(nodes, port)), asyncio.Queue()
    try:
        async with asyncio.timeout(20):
            await driver.connect()
            await driver.subscribe(nodes, lambda node, reading: reports.put_nowait((node, reading.value)))
            return dict([await reports.get() for _ in range(count)])
    finally:
        await driver.close()


async def test_each_node_is_reported_under_each_of_its_spellings(port):
    nodes = ["ns=2;s=Missing", "nsu=urn:missing;i=1", *NODES, "nsu=urn:vendor;i=7"]
    expected = {node: number for number, node in enumerate(NODES, 1)} | {"nsu=urn:vendor;i=7": 7}
    assert await first_reports(port, nodes, 251) == expected


async def test_a_device_that_is_full_still_reports_the_items_that_it_took(port, monkeypatch):
    create = InternalSession.create_monitored_items

    async def only_the_first_request(session, request):
        if request.ItemsToCreate[0].RequestedParameters.ClientHandle > 1:
            raise ua.uaerrors.BadTooManyMonitoredItems
        return await create(session, request)

    monkeypatch.setattr(InternalSession, "create_monitored_items", only_the_first_request)
    assert sorted((await first_reports(port, NODES, 100)).values()) == list(range(1, 101))


@pytest.mark.parametrize("backlog", [False, True])
async def test_only_a_backlog_of_changes_waits_for_a_read(port, monkeypatch, backlog):
    driver, listeners, answer = OpcUaDriver(load_site(CAMPUS), device(NODES, port)), [], asyncio.Event()

    async def create_subscription(_, asked, listener):
        listeners.append(listener)
        return ua.CreateSubscriptionResult()

    async def slow_read(*_):
        await answer.wait()
        return [ua.DataValue(1)]

    await driver.connect()
    monkeypatch.setattr(UaClient, "create_subscription", create_subscription)
    monkeypatch.setattr(UaClient, "read_attributes", slow_read)
    await driver.subscribe([], print)
    reading = asyncio.create_task(driver.read(NODES[:1]))
    # asyncua asks for the next message when the listener has returned.
    listening = asyncio.create_task(listeners[0](ua.PublishResult(MoreNotifications=backlog)))
    await asyncio.sleep(0)
    waits = not listening.done()
    answer.set()
    await asyncio.gather(reading, listening)
    await driver.close()
    assert waits == backlog


@pytest.mark.parametrize(("count", "timeouts"), [(10, 4), (77 * 21, 7), (770 * 21, 36)])
def test_a_large_device_has_longer_to_connect(count, timeouts):
    assert connect_timeouts(device([f"ns=2;i={number}" for number in range(count)])) == timeouts

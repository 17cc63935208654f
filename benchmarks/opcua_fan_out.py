"""The CPU time that a server takes to bring the same changes to ten subscribers: ours, and stock asyncua.

    python benchmarks/opcua_fan_out.py

The two take turns, on loopback.
"""

import asyncio
import statistics
import sys
import tempfile
import time
from contextlib import AsyncExitStack
from datetime import UTC, datetime
from pathlib import Path

from asyncua import ua
from opcua_rig import (
    CLIENTS,
    connect,
    meter_points,
    open_server,
    our_server,
    prepare_clients,
    process,
    receive,
    verdict,
    write_site,
)

from microgrid_gateway.gateway.clock import SystemClock
from microgrid_gateway.gateway.live import LivePoints
from microgrid_gateway.gateway.opcua.nodes import NAMESPACE
from microgrid_gateway.information_model.points.sample import Quality, Sample
from microgrid_gateway.information_model.points.table import point_table
from microgrid_gateway.information_model.site_file import load_site

METERS, ROUNDS, TURNS = 15, 10, 3


async def serve_changes(pipe, site_file, stock):
    """Changes every meter's values whenever asked, having first sent its CPU time."""
    site = load_site(site_file)
    live = LivePoints(point_table(site), SystemClock())
    metered = [ref for meter in meter_points(live.table) for ref in meter]
    async with AsyncExitStack() as stack:
        if stock:
            await (server := open_server()).init()
            index = await server.register_namespace(NAMESPACE)
            ids = [ua.NodeId(ref, index) for ref in metered]
            for id_ in ids:
                await server.nodes.objects.add_variable(id_, ua.QualifiedName(id_.Identifier, index), 0.0)
            url = (await stack.enter_async_context(server)).endpoint.geturl()
        else:
            url = await stack.enter_async_context(our_server(site, live))
        pipe.send((url, metered))
        while True:
            value, now = await receive(pipe), datetime.now(UTC)
            pipe.send(time.process_time())
            if value and stock:
                for id_ in ids:
                    await server.write_attribute_value(id_, ua.DataValue(value, ua.StatusCode(), now, now))
            elif value:
                for ref in metered:
                    live.set(ref, Sample(value, Quality.GOOD, now))


async def notifications_per_cpu_s(pipe, watchers, changes):
    """Each round is delivered in full before the next starts."""
    times_s, first = [], [each.count for each in watchers]
    for done in range(1, ROUNDS + 1):
        pipe.send(time.time())
        times_s.append(await receive(pipe))
        async with asyncio.timeout(60):
            while any(
                each.count < count + done * changes for each, count in zip(watchers, first, strict=True)
            ):
                await asyncio.sleep(0.01)
    pipe.send(None)
    return ROUNDS * changes * CLIENTS / (await receive(pipe) - times_s[0])


async def fan_out(folder):
    site_file, servers = write_site(folder, METERS), []
    async with AsyncExitStack() as stack:
        for stock in (False, True):
            pipe = stack.enter_context(process(serve_changes, site_file, stock))
            url, metered = await receive(pipe)
            watchers = [await connect(stack, url) for _ in range(CLIENTS)]
            for watcher in watchers:
                await watcher.watch(100, metered)
            servers.append((pipe, watchers, len(metered)))
        await asyncio.sleep(1)  # for the first values
        turns = [[await notifications_per_cpu_s(*each) for each in servers] for _ in range(TURNS)]
    ours, stock = map(statistics.median, zip(*turns, strict=True))
    print(
        f"Fan-out to {CLIENTS} subscribers, in notifications per CPU second: {ours:,.0f}; stock {stock:,.0f}"
    )
    return verdict(f"{ours / stock:.0f} times stock asyncua", ours >= 5 * stock)


if __name__ == "__main__":
    prepare_clients()
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(not asyncio.run(fan_out(Path(scratch))))

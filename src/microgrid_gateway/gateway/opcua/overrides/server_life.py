"""The server's clock, and its last words."""

import asyncio
import time
from dataclasses import replace

from asyncua import Server, ua

from microgrid_gateway.gateway.clock import Clock
from microgrid_gateway.gateway.opcua.sources import Sources

# The most that a stop waits for subscribers to confirm the last values.
_LAST_WORDS_S = 1
_STATUS = ua.NodeId(ua.ObjectIds.Server_ServerStatus)
_TIME = ua.NodeId(ua.ObjectIds.Server_ServerStatus_CurrentTime)
_START_TIME = ua.NodeId(ua.ObjectIds.Server_ServerStatus_StartTime)


def keep_time(server: Server, clock: Clock, sources: Sources) -> asyncio.Task[None]:
    """Shows the clock that stamps the values. asyncua's own task would hold up a stop by up to a second."""
    server.disable_clock()
    started = clock.now()

    def stamped(value: object) -> ua.DataValue:
        return ua.DataValue(value, ua.StatusCode(), clock.now(), clock.now())

    server.set_attribute_value_callback(_TIME, lambda *_: stamped(clock.now()))

    async def tick() -> None:
        while True:
            status = server.read_attribute_value(_STATUS).Value.Value
            await server.write_attribute_value(
                _STATUS, stamped(replace(status, StartTime=started, CurrentTime=clock.now()))
            )
            await server.write_attribute_value(_START_TIME, stamped(started))
            for id_ in (_STATUS, _TIME):
                sources.node_changed(id_)
            await asyncio.sleep(1)

    return asyncio.create_task(tick())


async def deliver_last_values(server: Server) -> None:
    """Otherwise the final standby would wait for a publishing cycle that never comes."""
    subscriptions = server.iserver.subscription_service.subscriptions.values()
    for each in subscriptions:
        each.monitored_item_srv.stop_sampling()
    deadline_s = time.monotonic() + _LAST_WORDS_S
    while time.monotonic() < deadline_s and not all(each.is_delivered for each in subscriptions):
        for each in list(subscriptions):
            await each.flush()
        await asyncio.sleep(0.005)

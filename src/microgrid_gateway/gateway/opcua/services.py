"""What the server offers: the model, kept up to date from the live points, and the services on it."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from asyncua import Server

from microgrid_gateway.gateway.station import Station

from .attributes import Attributes
from .browsing import Browser
from .model import model_nodes
from .nodes import NAMESPACE
from .overrides.model_space import attach_model
from .overrides.server_life import keep_time
from .overrides.service_session import Offer
from .server_object import describe_server
from .sources import Sources


@asynccontextmanager
async def offer_services(server: Server, station: Station) -> AsyncIterator[int]:
    """Initialises the server and fills it. Yields the index of the model's namespace.

    Whoever closes the connections must first await ``overrides.server_life.deliver_last_values(server)``,
    or subscribers miss the final standby.
    """
    await server.init()
    await describe_server(server, station.site.name, station.clock)
    namespace, space = await server.register_namespace(NAMESPACE), server.iserver.aspace
    nodes = model_nodes(station.live.table.values(), station.commands.is_writable)
    attributes = Attributes(nodes, namespace, station.live, station.clock)
    attach_model(space, attributes)

    sources = Sources(space, attributes)
    station.live.listen(sources.point_changed)
    station.alarms.listen(sources.alarm_changed)
    server.iserver.offer = Offer(attributes, Browser(space), sources)
    timekeeper = keep_time(server, station.clock, sources)
    try:
        yield namespace
    finally:
        timekeeper.cancel()
        service = server.iserver.subscription_service
        await service.delete_subscriptions(list(service.subscriptions))

"""The services that a session is offered."""

from asyncua.server.internal_session import InternalSession

from microgrid_gateway.gateway.access import User
from microgrid_gateway.gateway.station import Station


class ServiceSession(InternalSession):
    """``GuardedSession`` derives from this, and sets these before any service is called."""

    station: Station
    namespace: int  # the index of the model's namespace
    caller: User

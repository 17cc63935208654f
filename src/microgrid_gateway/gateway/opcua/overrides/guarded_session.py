"""Decides what a session may do."""

from asyncua import ua

from .service_session import ServiceSession


class GuardedSession(ServiceSession):
    async def write(self, params: ua.WriteParameters) -> list[ua.StatusCode]:
        return [ua.StatusCode(ua.StatusCodes.BadUserAccessDenied) for _ in params.NodesToWrite]

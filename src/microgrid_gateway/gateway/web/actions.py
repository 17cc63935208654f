"""The operator's commands. They only translate: roles, checks and the audit log are those of ``Commands``."""

from collections.abc import Awaitable

from aiohttp import web
from pydantic import Field

from microgrid_gateway.gateway.commands import Refusal, RefusedError
from microgrid_gateway.gateway.station import Station
from microgrid_gateway.information_model.operation import Mode
from microgrid_gateway.information_model.points import references as refs
from microgrid_gateway.information_model.points.enumerations import MODE_NUMBERS

from .door import Door
from .wire import Body, body_of, reply, wall_time

_STATUS = {
    Refusal.UNKNOWN: 404,
    Refusal.NOT_WRITABLE: 403,
    Refusal.DENIED: 403,
    Refusal.WRONG_STATE: 409,
    Refusal.NOT_STORED: 503,
}


class _ModeChange(Body):
    mode: Mode


class _Setpoint(Body):
    battery: str = Field(max_length=64)
    kw: float  # positive to discharge


class _Service(Body):
    battery: str = Field(max_length=64)
    in_service: bool


class _Peak(Body):
    kw: float
    charge: str | None = Field(default=None, max_length=80)  # without one, the calendar month's


class _Acknowledgement(Body):
    key: str = Field(max_length=256)
    raised: str = Field(max_length=64)  # of the occurrence that the operator was looking at
    comment: str = Field(default="", max_length=200)


def action_routes(station: Station, door: Door) -> list[web.RouteDef]:
    commands = station.commands

    async def mode(request: web.Request) -> web.Response:
        user, wanted = door.commander(request), await body_of(request, _ModeChange)
        return await _answer(commands.write(user, refs.MODE_COMMAND, MODE_NUMBERS[wanted.mode]))

    async def setpoint(request: web.Request) -> web.Response:
        user, wanted = door.commander(request), await body_of(request, _Setpoint)
        return await _answer(commands.write(user, refs.MANUAL_SETPOINT.format(wanted.battery), wanted.kw))

    async def service(request: web.Request) -> web.Response:
        user, wanted = door.commander(request), await body_of(request, _Service)
        ref = refs.SERVICE_COMMAND.format(wanted.battery)
        return await _answer(commands.write(user, ref, wanted.in_service))

    async def peak(request: web.Request) -> web.Response:
        user, wanted = door.commander(request), await body_of(request, _Peak)
        if wanted.charge is not None:
            return await _answer(commands.set_charge_peak(user, wanted.charge, wanted.kw))
        return await _answer(commands.write(user, refs.MONTH_PEAK_SETTING, wanted.kw))

    async def acknowledge(request: web.Request) -> web.Response:
        user, seen = door.commander(request), await body_of(request, _Acknowledgement)
        for alarm in station.alarms.retained:
            if alarm.cause.key == seen.key and wall_time(alarm.raised, station.site.zone) != seen.raised:
                why = "the alarm has been raised again since; look at the new one"
                commands.audit(user, f"alarm {seen.key}", None, "acknowledged", why)
                return web.Response(status=409, text=f"Refused: {why}.")
        return await _answer(commands.acknowledge(user, seen.key, seen.comment))

    return [
        web.post("/hmi/sign-in", door.sign_in),
        web.post("/hmi/sign-out", door.sign_out),
        web.post("/hmi/mode", mode),
        web.post("/hmi/setpoint", setpoint),
        web.post("/hmi/service", service),
        web.post("/hmi/peak", peak),
        web.post("/hmi/acknowledge", acknowledge),
    ]


async def _answer(command: Awaitable[None]) -> web.Response:
    try:
        await command
    except RefusedError as error:
        return web.Response(status=_STATUS.get(error.refusal, 422), text=f"Refused: {error}.")
    return reply({})

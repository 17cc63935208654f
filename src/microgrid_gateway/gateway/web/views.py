"""What the page reads. Everything under /hmi/ is private to it, and may change with any release."""

from dataclasses import asdict
from datetime import date

from aiohttp import web

from microgrid_gateway import __version__
from microgrid_gateway.gateway.station import Station
from microgrid_gateway.information_model.points.point import Right
from microgrid_gateway.optimizer.steps import STEP_S

from .analysis import days_report, months_report, report_csv, shown_bills
from .day import forecast_day, schedule_day
from .door import Door
from .ledger import Ledger
from .present import present, shown_alarm
from .pulse import Pulse
from .wire import Json, date_of, page_of, reply, wall_time

_PAGE_ROWS = 50


def view_routes(station: Station, door: Door, pulse: Pulse, ledger: Ledger) -> list[web.RouteDef]:
    site, read = station.site, station.store.read

    def today() -> date:
        return station.clock.now().astimezone(site.zone).date()

    async def now(request: web.Request) -> web.Response:
        user: Json | None = None
        if session := door.session(request):
            user = {"name": session.user.name, "role": session.user.role, "token": session.token}
            user["may_operate"] = session.user.may(Right.OPERATE)
            user["may_configure"] = session.user.may(Right.CONFIGURE)
        # It changes only once a cycle has stored the step before, so that the page then finds it.
        step = (station.clock.now().timestamp() - pulse.age_s) // STEP_S
        own = {"version": __version__, "user": user, "step": step, "stalled_s": pulse.stalled_s}
        return reply(present(station) | own)

    async def schedule(request: web.Request) -> web.Response:
        return reply(await schedule_day(station, date_of(request, "day") or today()))

    async def forecasts(request: web.Request) -> web.Response:
        return reply(await forecast_day(station, date_of(request, "day") or today()))

    async def bills(_: web.Request) -> web.Response:
        return reply(shown_bills(await ledger.running_bills()))

    async def report(request: web.Request) -> Json:
        month, year = date_of(request, "month"), date_of(request, "year")
        if month and year:
            raise web.HTTPBadRequest(text="Give a month or a year, not both.")
        if year:
            return await months_report(station, ledger, year.year)
        return await days_report(station, ledger, month)

    async def analysis(request: web.Request) -> web.Response:
        return reply(await report(request))

    async def analysis_csv(request: web.Request) -> web.Response:
        made = await report(request)
        return web.Response(
            # Without the byte order mark, Excel garbles a name that is not ASCII.
            text="\ufeff" + report_csv(station, made),
            content_type="text/csv",
            headers={"Content-Disposition": f'attachment; filename="analysis-{made["period"]}.csv"'},
        )

    async def alarms(request: web.Request) -> web.Response:
        found = await read.alarm_page(_PAGE_ROWS + 1, _PAGE_ROWS * page_of(request))
        return _page([shown_alarm(alarm, site) for alarm in found])

    async def audit(request: web.Request) -> web.Response:
        found = await read.audit(_PAGE_ROWS + 1, _PAGE_ROWS * page_of(request))
        return _page([asdict(entry) | {"time": wall_time(entry.time, site.zone)} for entry in found])

    views = (now, schedule, forecasts, bills, analysis, alarms, audit)
    return [
        *(web.get(f"/hmi/{view.__name__}", view) for view in views),
        web.get("/hmi/analysis.csv", analysis_csv),
    ]


def _page(entries: list[Json]) -> web.Response:
    return reply({"entries": entries[:_PAGE_ROWS], "more": len(entries) > _PAGE_ROWS})

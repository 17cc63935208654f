"""What every request passes before it is answered, and the headers of every answer."""

import re

from aiohttp import hdrs, web
from aiohttp.typedefs import Handler, Middleware

from microgrid_gateway.gateway.listening import is_loopback
from microgrid_gateway.information_model.connections import Http

from . import files
from .door import CHALLENGE, Door

_PROBES = {"/healthz", "/readyz"}
_SIGN_IN = "/hmi/sign-in"
_BEFORE_SIGN_IN = {_SIGN_IN, *files.FOR_SIGN_IN}

# Plotly adds an empty style element, and then fills it through the CSS object model.
_EMPTY_ELEMENT = "'sha256-47DEQpj8HBSa+/TImW+5JCeuQeRkm5NMpJWZG3hSuFU='"
_HEADERS = {
    "Content-Security-Policy": (
        f"default-src 'none'; script-src 'self'; style-src 'self' {_EMPTY_ELEMENT}; img-src 'self'; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
    "Server": "microgrid-gateway",
}


def reading_needs_sign_in(settings: Http) -> bool:
    return settings.sign_in_to_read or not is_loopback(settings.host)


def guard(settings: Http, door: Door) -> Middleware:
    protected, sign_in_page = reading_needs_sign_in(settings), files.sign_in_page()

    @web.middleware
    async def checked(request: web.Request, handler: Handler) -> web.StreamResponse:
        if request.path in _PROBES:
            return await handler(request)
        if not protected:
            _check_host(request)
        if request.method not in (hdrs.METH_GET, hdrs.METH_HEAD):
            _check_origin(request)
        if protected and request.path not in _BEFORE_SIGN_IN and door.session(request) is None:
            if request.path == "/":
                return web.Response(
                    status=401, text=sign_in_page, content_type="text/html", headers=CHALLENGE
                )
            if request.path != "/metrics":
                raise web.HTTPUnauthorized(text="Sign in first.", headers=CHALLENGE)
            await door.admit_scraper(request)
        return await handler(request)

    return checked


def audit_refusals(door: Door) -> Middleware:
    """Of commands. What ``Commands`` refuses is audited there, and comes back as an answer, not an error."""

    @web.middleware
    async def audited(request: web.Request, handler: Handler) -> web.StreamResponse:
        try:
            return await handler(request)
        except web.HTTPClientError as refusal:
            if request.match_info.route.method == hdrs.METH_POST and request.path != _SIGN_IN:
                door.turned_away(request, refusal.text or refusal.reason)
            raise

    return audited


async def add_headers(_: web.Request, response: web.StreamResponse) -> None:
    response.headers.popall(hdrs.SERVER, None)
    for name, value in _HEADERS.items():
        response.headers.setdefault(name, value)


def _check_host(request: web.Request) -> None:
    """Any web page could point a name of its own at 127.0.0.1, and read what needs no sign-in."""
    name = re.sub(r":\d*$", "", request.headers.get(hdrs.HOST, "")).strip("[]").lower()
    if not is_loopback(name):
        raise web.HTTPMisdirectedRequest(
            text="This gateway answers only as localhost or a loopback address. "
            "To reach it by another name, set sign_in_to_read = true under [http]."
        )


def _check_origin(request: web.Request) -> None:
    host = request.headers.get(hdrs.HOST, "").lower()
    # A proxy may serve by HTTPS what reaches us as HTTP, but never the other way round.
    if request.headers.get(hdrs.ORIGIN, "").lower() not in (f"https://{host}", f"{request.scheme}://{host}"):
        raise web.HTTPForbidden(
            text="This request does not come from the HMI's own page: its Origin and Host headers differ."
        )

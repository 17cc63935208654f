"""Signing in and out: with a cookie for the page, and with basic authentication for Prometheus."""

import base64
import hmac
import secrets
from dataclasses import replace

from aiohttp import hdrs, web
from pydantic import Field

from microgrid_gateway.gateway.access import Role, User, anonymous
from microgrid_gateway.gateway.security.accounts import Accounts, SignInError, TooManyFailuresError
from microgrid_gateway.gateway.security.sign_in_log import SignInLog

from .sessions import Session, Sessions, lifetime_s
from .wire import Body, body_of, reply

TOKEN_HEADER = "X-HMI-Token"
# With no challenge that it knows, a browser shows our page instead of its own password box.
CHALLENGE = {"WWW-Authenticate": "Cookie"}
_BASIC_CHALLENGE = {"WWW-Authenticate": 'Basic realm="microgrid-gateway", charset="UTF-8"'}


class _Credentials(Body):
    name: str = Field(max_length=256)
    password: str = Field(max_length=1024)


class Door:
    def __init__(self, accounts: Accounts, log: SignInLog) -> None:
        self._accounts, self._log = accounts, log
        # A scraper's session is found by its credentials, so its password is hashed once, not at each scrape.
        self._browsers, self._scrapers = Sessions(accounts), Sessions(accounts)

    def session(self, request: web.Request) -> Session | None:
        return self._browsers.find(request.cookies.get(_cookie_name(request), ""))

    def commander(self, request: web.Request) -> User:
        """Who gives a command. The cookie alone is not enough: the request must come from our own page."""
        if (session := self.session(request)) is None:
            raise web.HTTPUnauthorized(
                text="You are not signed in, or no longer. Sign in first.", headers=CHALLENGE
            )
        token = request.headers.get(TOKEN_HEADER, "")
        if not token.isascii() or not hmac.compare_digest(token, session.token):
            raise web.HTTPForbidden(text="The request lacks this session's token. Load the page again.")
        return replace(session.user, via=_via(request))

    def turned_away(self, request: web.Request, why: str) -> None:
        """Audits a command that never got as far as ``Commands``."""
        session, via = self.session(request), _via(request)
        user = replace(session.user, via=via) if session else anonymous(via)
        self._log.record(user, "request", request.path, why)

    async def admit_scraper(self, request: web.Request) -> None:
        scheme, _, encoded = request.headers.get(hdrs.AUTHORIZATION, "").partition(" ")
        try:
            pair = base64.b64decode(encoded.strip(), validate=True).decode()
        except ValueError:
            pair = ""
        if scheme.lower() != "basic" or ":" not in pair:
            raise web.HTTPUnauthorized(
                text="Use basic authentication, as any account.", headers=_BASIC_CHALLENGE
            )
        if not self._scrapers.find(pair):
            name, _, password = pair.partition(":")
            self._scrapers.open(await self._check(request, name, password, _BASIC_CHALLENGE), pair)

    async def sign_in(self, request: web.Request) -> web.Response:
        given = await body_of(request, _Credentials)
        user = await self._check(request, given.name, given.password, CHALLENGE)
        name, secret, response = _cookie_name(request), secrets.token_urlsafe(32), reply({})
        self._browsers.close(request.cookies.get(name, ""))
        self._browsers.open(user, secret)
        # The origin also knows of TLS that ends at a proxy.
        secure = request.headers[hdrs.ORIGIN].startswith("https:")
        response.set_cookie(
            name, secret, max_age=lifetime_s(user), httponly=True, samesite="Strict", secure=secure
        )
        return response

    async def sign_out(self, request: web.Request) -> web.Response:
        self._log.record(self.commander(request), "sign-out", "from the HMI")
        name, response = _cookie_name(request), reply({})
        self._browsers.close(request.cookies[name])
        response.del_cookie(name)
        return response

    async def _check(self, request: web.Request, name: str, password: str, challenge: dict[str, str]) -> User:
        purpose = "to the HMI" if challenge is CHALLENGE else "for metrics"
        try:
            user = await self._accounts.sign_in(name, password, _via(request))
        except SignInError as error:
            self._log.record(User(name, Role.VIEWER, _via(request)), "sign-in", purpose, str(error))
            if isinstance(error, TooManyFailuresError):
                raise web.HTTPTooManyRequests(
                    text=f"Too many failed attempts. Try again in {error.wait_s} s.",
                    headers={"Retry-After": str(error.wait_s)},
                ) from None
            raise web.HTTPUnauthorized(text="Wrong name or password.", headers=challenge) from None
        self._log.record(user, "sign-in", f"{purpose}, as {user.role}")
        return user


def _via(request: web.Request) -> str:
    return f"{request.scheme.upper()} {request.remote}"


def _cookie_name(request: web.Request) -> str:
    """Browsers share cookies among a host's ports, so two gateways on one host need two names."""
    return f"microgrid_session_{request.get_extra_info('sockname', ('', 0))[1]}"

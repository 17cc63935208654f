"""Who is signed in. Sessions live in memory and in real time: a restart ends them, a fast clock does not."""

import hashlib
import secrets
import time
from collections.abc import Callable
from dataclasses import dataclass

from microgrid_gateway.gateway.access import Role, User
from microgrid_gateway.gateway.security.accounts import Accounts

# A session that can command lasts a shift. A screen on the wall has a viewer's, and nobody to sign it in.
SHIFT_S, VIEWER_S = 12 * 3600, 30 * 86_400
MOST_PER_USER, MOST_IN_ALL = 20, 500


@dataclass(frozen=True)
class Session:
    user: User
    token: str  # the page sends it with each command; another site cannot read it
    ends_s: float


def lifetime_s(user: User) -> int:
    return VIEWER_S if user.role is Role.VIEWER else SHIFT_S


class Sessions:
    """Each is found by a secret, of which only a keyed hash is kept."""

    def __init__(self, accounts: Accounts, real_time: Callable[[], float] = time.monotonic) -> None:
        self._accounts, self._real_time = accounts, real_time
        self._key = secrets.token_bytes(32)
        self._open: dict[bytes, Session] = {}  # the one used longest ago comes first

    def open(self, user: User, secret: str) -> None:
        now_s = self._real_time()
        self._open = {key: session for key, session in self._open.items() if session.ends_s > now_s}
        own = [key for key, session in self._open.items() if session.user.name == user.name]
        if len(own) >= MOST_PER_USER:
            del self._open[own[0]]
        elif len(self._open) >= MOST_IN_ALL:
            del self._open[next(iter(self._open))]
        self._open[self._hashed(secret)] = Session(user, secrets.token_urlsafe(32), now_s + lifetime_s(user))

    def find(self, secret: str) -> Session | None:
        """None once its time is up, or its account has been removed or changed."""
        key = self._hashed(secret)
        session = self._open.pop(key, None)
        if session is None or session.ends_s <= self._real_time() or not self._accounts.current(session.user):
            return None
        self._open[key] = session
        return session

    def close(self, secret: str) -> None:
        self._open.pop(self._hashed(secret), None)

    def _hashed(self, secret: str) -> bytes:
        return hashlib.blake2b(secret.encode(errors="surrogatepass"), key=self._key).digest()

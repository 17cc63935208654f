"""Who may sign in, to either server."""

import asyncio
import hashlib
import hmac
import json
import secrets
from pathlib import Path

from microgrid_gateway.gateway.access import Role, User


class SignInError(Exception):
    """The message is for the audit log, not for the client."""


class Accounts:
    def __init__(self, data_dir: Path) -> None:
        self._path = data_dir / "users.json"

    def set(self, name: str, role: Role, password: str) -> None:
        salt = secrets.token_hex(16)
        users = self._users() | {name: {"role": role, "salt": salt, "hash": _hash(password, salt)}}
        self._path.touch(mode=0o600)
        self._path.write_text(json.dumps(users))

    async def sign_in(self, name: str, password: str, via: str) -> User:
        known = self._users().get(name)
        if known and hmac.compare_digest(
            known["hash"], await asyncio.to_thread(_hash, password, known["salt"])
        ):
            return User(name, Role(known["role"]), via)
        raise SignInError("wrong name or password")

    def _users(self) -> dict[str, dict[str, str]]:
        return json.loads(self._path.read_text()) if self._path.exists() else {}


def _hash(password: str, salt: str) -> str:
    return hashlib.scrypt(password.encode(), salt=salt.encode(), n=2**14, r=8, p=1).hex()

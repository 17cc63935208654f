"""Who may sign in, to either server. The file is read at each use, so a change needs no restart."""

import asyncio
import json
import math
import sqlite3
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path

from pydantic import BaseModel, ConfigDict

from microgrid_gateway.errors import InputError
from microgrid_gateway.gateway.access import Role, User

from .allowance import Allowance
from .files import PRIVATE, explained_write, hand_to_folder_owner, make_folder, write_whole
from .passwords import PasswordHash

FILE_NAME = "users.json"
LONGEST_NAME = 64

_FORMAT = 1
# Failures are counted by where they come from, never by name alone: a stranger elsewhere locks nobody out.
_FAILURES_FOR_A_NAME = (5, 30)  # at once, and then one in so many seconds
_FAILURES_FOR_ALL_NAMES = (20, 5)


class SignInError(Exception):
    """The message is for the audit log, not for the client."""


class TooManyFailuresError(SignInError):
    """The password was not looked at."""

    def __init__(self, wait_s: float) -> None:
        super().__init__("too many failed sign-ins from this address")
        self.wait_s = math.ceil(wait_s)


class _Account(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    role: Role
    password: PasswordHash


class _File(BaseModel):
    format: int
    users: dict[str, _Account]


@dataclass(frozen=True)
class _SignedIn(User):
    account: _Account | None = field(default=None, repr=False)  # as it was at that moment


class Accounts:
    def __init__(self, data_dir: Path, monotonic: Callable[[], float] = time.monotonic) -> None:
        self.path = data_dir / FILE_NAME
        # One at a time: guesses sent together are still counted, and hashing never takes more than a core.
        self._checker = ThreadPoolExecutor(1, "sign-in")
        self._for_name = Allowance(*_FAILURES_FOR_A_NAME, monotonic)
        self._for_all = Allowance(*_FAILURES_FOR_ALL_NAMES, monotonic)

    def roles(self) -> dict[str, Role]:
        """Raises InputError if the file cannot be used."""
        return {name: account.role for name, account in sorted(self._read().items())}

    def set(self, name: str, role: Role, password: str) -> None:
        account = _Account(role=role, password=PasswordHash.of(password))
        with self._changing() as users:
            users[name] = account

    def change(self, name: str, *, role: Role | None = None, password: str | None = None) -> Role:
        """Returns the role that the user had."""
        with self._changing() as users:
            old = self._existing(users, name)
            hashed = old.password if password is None else PasswordHash.of(password)
            users[name] = _Account(role=role or old.role, password=hashed)
        return old.role

    def remove(self, name: str) -> Role:
        """Returns the role that the user had."""
        with self._changing() as users:
            old = self._existing(users, name)
            del users[name]
        return old.role

    def role_of(self, name: str) -> Role:
        return self._existing(self._read(), name).role

    async def sign_in(self, name: str, password: str, via: str) -> User:
        """``via`` is the protocol and the peer's address, without a port. By that, failures are counted."""
        loop = asyncio.get_running_loop()
        return await loop.run_in_executor(self._checker, self._check, name, password, via)

    def current(self, user: User) -> User | None:
        """The user that ``sign_in`` gave, or None if since removed or given another role or password."""
        try:
            account = self._read().get(user.name)
        except InputError:
            return None
        return user if isinstance(user, _SignedIn) and account == user.account else None

    def _check(self, name: str, password: str, via: str) -> User:
        attempt = (via, name[: LONGEST_NAME + 1])
        if wait_s := max(self._for_name.wait_s(attempt), self._for_all.wait_s(via)):
            raise TooManyFailuresError(wait_s)
        try:
            account = self._read().get(name)
        except InputError as error:
            raise SignInError(str(error)) from None
        # An unknown name takes as long as a wrong password, so the time taken does not tell who exists.
        if (account.password if account else PasswordHash.of_nothing()).matches(password) and account:
            return _SignedIn(name, account.role, via, account)
        self._for_name.spend(attempt)
        self._for_all.spend(via)
        raise SignInError("wrong name or password")

    def _existing(self, users: Mapping[str, _Account], name: str) -> _Account:
        if name not in users:
            raise InputError(f"{self.path} has no user {name!r}. It has: {', '.join(users) or 'none'}")
        return users[name]

    def _read(self) -> Mapping[str, _Account]:
        try:
            return _parse(self.path.read_bytes(), self.path)
        except FileNotFoundError:
            return {}
        except OSError as error:
            raise InputError(f"{self.path}: cannot be read: {error.strerror}") from None

    @contextmanager
    def _changing(self) -> Iterator[dict[str, _Account]]:
        """Under a lock, so that one command cannot bring back a user that another is removing."""
        lock_path = self.path.with_suffix(".lock")
        with explained_write(self.path):
            make_folder(self.path.parent)
            lock_path.touch(PRIVATE)
            hand_to_folder_owner(lock_path)
        with closing(sqlite3.connect(lock_path)) as lock:
            try:
                lock.execute("BEGIN EXCLUSIVE")
            except sqlite3.Error as error:
                raise InputError(f"{lock_path}: cannot be locked: {error}. Try again") from None
            users = dict(self._read())
            yield users
            text = _File(format=_FORMAT, users=users).model_dump_json(indent=2)
            write_whole(self.path, f"{text}\n".encode(), PRIVATE)


@lru_cache(maxsize=1)
def _parse(data: bytes, path: Path) -> Mapping[str, _Account]:
    try:
        keys = json.loads(data)
        if keys["format"] > _FORMAT:
            raise InputError(f"{path} is from a newer version of microgrid-gateway. Upgrade this one")
        return _File.model_validate(keys).users
    except (ValueError, LookupError, TypeError, RecursionError):
        raise InputError(f"{path} is damaged. Restore it, or delete it and add the users again") from None

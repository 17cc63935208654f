"""Puts what a command has changed in the store's audit log.

It writes its own short transaction, beside any gateway that has the store open. So an entry is on disk
when the command ends, and shows in a running HMI at once.
"""

import asyncio
import getpass
import os
import sqlite3
import sys
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

import aiosqlite

from microgrid_gateway.errors import InputError
from microgrid_gateway.gateway.store.encoding import to_ms
from microgrid_gateway.gateway.store.schema import APPLICATION_ID, FILE_NAME, MIGRATIONS, migrate

from .certificates import printable
from .files import hand_to_folder_owner, make_folder

_VIA = "command line"
_BUSY_TIMEOUT_S = 10
_INSERT = "INSERT INTO audit (time, user, via, target, old, new) VALUES (?, ?, ?, ?, ?, ?)"


def audit_change(data_dir: Path, target: str, old: str | None, new: str | None) -> None:
    """A store that cannot be written only earns a warning: it must not keep anyone from revoking access."""
    path, row = data_dir / FILE_NAME, (to_ms(datetime.now(UTC)), _account(), _VIA, target, old, new)
    try:
        make_folder(data_dir)
        asyncio.run(_insert(path, row))
    except (OSError, sqlite3.Error, InputError) as error:
        print(f"warning: the change is made, but is not in the audit log in {path}: {error}", file=sys.stderr)


async def _insert(path: Path, row: tuple[object, ...]) -> None:
    is_new = not path.exists()
    async with aiosqlite.connect(path, timeout=_BUSY_TIMEOUT_S) as connection:
        if is_new:
            hand_to_folder_owner(path)
        [(version, owner)] = await connection.execute_fetchall(
            "SELECT user_version, application_id FROM pragma_user_version, pragma_application_id"
        )
        # An older store is left in its format, as an older gateway may still be running on it.
        if owner != APPLICATION_ID or version > len(MIGRATIONS):
            await migrate(connection, path)  # sets up an empty one, and refuses any other
        await connection.execute("PRAGMA synchronous = FULL")
        await connection.execute(_INSERT, row)
        await connection.commit()


def _account() -> str:
    """The system account that runs the command, and who has called on it through sudo."""
    name = "(unknown)"
    with suppress(KeyError, OSError, ImportError):
        if sys.platform == "win32":
            name = getpass.getuser()
        else:
            import pwd

            name = f"uid {os.geteuid()}"
            name = pwd.getpwuid(os.geteuid()).pw_name
    caller = os.environ.get("SUDO_USER")
    return printable(f"{name} (sudo by {caller})" if caller and caller != name else name, 100)

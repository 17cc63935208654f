"""Opens the store of a data folder, for one gateway at a time, and keeps it bounded."""

import sqlite3
from collections.abc import AsyncIterator, Iterator
from contextlib import AsyncExitStack, asynccontextmanager, closing, contextmanager
from pathlib import Path

import aiosqlite

from microgrid_gateway.errors import InputError
from microgrid_gateway.information_model.operation import Storage

from .encoding import DAY_MS
from .queries import Queries
from .records import Records
from .schema import FILE_NAME, migrate
from .writer import Writer

# How long a write waits for someone else's lock before it counts as failed, and is tried next cycle.
_BUSY_TIMEOUT_S = 0.2
_MOST_AUDIT_ENTRIES = 1_000_000


class StoreInUseError(InputError):
    """Another process has the data folder."""


class Store:
    def __init__(
        self, settings: Storage, writing: aiosqlite.Connection, reading: aiosqlite.Connection
    ) -> None:
        self._settings, self._reading = settings, reading
        self.writer = Writer(writing)
        self.record = Records(self.writer)
        self.read = Queries(reading)

    async def prune(self) -> None:
        """Retention counts days that have data, so a clock that jumps years ahead deletes nothing."""
        names = [row[0] for row in await self._reading.execute_fetchall("SELECT id FROM names")]
        execute = self.writer.execute
        if detail_ms := await self._oldest_kept_ms(self._settings.detail_days):
            for first in range(0, len(names), 50):
                rows = [(name, detail_ms) for name in names[first : first + 50]]
                await execute("DELETE FROM samples WHERE name = ? AND time < ?", rows)
            await execute("DELETE FROM schedules WHERE stage = 'hour_ahead' AND time < ?", [(detail_ms,)])
            await execute("DELETE FROM deliveries WHERE time < ?", [(detail_ms,)])
        if history_ms := await self._oldest_kept_ms(self._settings.history_days):
            await execute(
                "DELETE FROM means WHERE name = ? AND time < ?", [(name, history_ms) for name in names]
            )
            for table in ("forecasts", "schedules", "decisions", "audit"):
                await execute(f"DELETE FROM {table} WHERE time < ?", [(history_ms,)])
            await execute("DELETE FROM alarms WHERE cleared < ?", [(history_ms,)])
            await execute("DELETE FROM days WHERE time < ?", [(history_ms - DAY_MS,)])
        # Anyone who can connect can be refused, so refusals go first when the log is flooded.
        await execute(
            "DELETE FROM audit WHERE refusal NOT NULL AND id <= (SELECT max(id) FROM audit) - ?",
            [(_MOST_AUDIT_ENTRIES,)],
        )

    async def _oldest_kept_ms(self, days: int) -> int | None:
        sql = "SELECT time FROM days ORDER BY time DESC LIMIT 1 OFFSET ?"
        return next((int(row[0]) for row in await self._reading.execute_fetchall(sql, (days,))), None)


@asynccontextmanager
async def open_store(settings: Storage, *, simulated: bool = False) -> AsyncIterator[Store]:
    """A store belongs to real or to simulated runs for good, so made-up data never trains a real site."""
    path = settings.data_dir / FILE_NAME
    async with AsyncExitStack() as stack:
        try:
            settings.data_dir.mkdir(parents=True, exist_ok=True)
            stack.enter_context(_sole_use(settings.data_dir))
            writing = await stack.enter_async_context(aiosqlite.connect(path, timeout=_BUSY_TIMEOUT_S))
            await migrate(writing, path)
            await writing.execute("PRAGMA synchronous = NORMAL")
            await writing.execute_fetchall("PRAGMA journal_size_limit = 16777216")
            reading = await stack.enter_async_context(aiosqlite.connect(path))
            store = Store(settings, writing, reading)
            was_simulated = await store.read.state("simulated")
        except OSError as error:
            raise InputError(f"{settings.data_dir}: cannot use this data folder: {error.strerror}") from error
        except sqlite3.Error as error:
            raise InputError(
                f"{path}: cannot open the store: {error}. Mend that, or restore a backup"
            ) from error
        if was_simulated not in (None, simulated):
            kind = "the demo's simulated" if was_simulated else "a real site's"
            raise InputError(f"{settings.data_dir} holds {kind} data. Choose another data folder")
        store.record.state("simulated", simulated)
        stack.push_async_callback(store.writer.close)
        yield store


def back_up(data_dir: Path, target: Path) -> None:
    """A consistent copy of the store, whether or not a gateway is writing to it."""
    source = data_dir / FILE_NAME
    if not source.is_file():
        raise InputError(f"{source} does not exist, so there is nothing to back up")
    if target.exists():
        raise InputError(f"{target} exists. Name a new file")
    partial = target.with_name(target.name + ".partial")
    try:
        partial.unlink(missing_ok=True)
        with closing(sqlite3.connect(source)) as connection:
            connection.execute("VACUUM INTO ?", (str(partial),))
        partial.replace(target)
    except (OSError, sqlite3.Error) as error:
        raise InputError(f"{target}: cannot write the backup: {error}") from error


@contextmanager
def _sole_use(folder: Path) -> Iterator[None]:
    """SQLite's own lock works on every system, and goes with the process however that ends."""
    with closing(sqlite3.connect(folder / "gateway.lock", timeout=0)) as lock:
        try:
            lock.execute("PRAGMA journal_mode = OFF")
            lock.execute("BEGIN EXCLUSIVE")
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
                raise
            raise StoreInUseError(
                f"{folder} is in use by another gateway. Stop it, or choose another folder"
            ) from None
        yield

"""Writes to the store behind the control cycle, so that a full, locked or slow disk cannot hold it up."""

import asyncio
import sqlite3
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import aiosqlite

Row = Sequence[Any]

# While the store cannot be written, this many rows wait in memory; beyond it the oldest are lost.
_MOST_WAITING_SAMPLES = 200_000
_MOST_WAITING_RECORDS = 200_000


class Writer:
    def __init__(self, connection: aiosqlite.Connection) -> None:
        self._connection = connection
        # Apart, so that a flood of samples cannot push out a plan or an audit entry.
        self._samples: deque[tuple[str, Row]] = deque(maxlen=_MOST_WAITING_SAMPLES)
        self._records: deque[tuple[str, Row]] = deque(maxlen=_MOST_WAITING_RECORDS)
        self._state: dict[str, str] = {}
        self._names: set[str] = set()
        self._new_names: set[str] = set()
        self._turn = asyncio.Lock()
        self._flush: asyncio.Task[bool] | None = None
        self.fault: str | None = None

    def add(self, sql: str, row: Row, *, sample: bool = False) -> None:
        (self._samples if sample else self._records).append((sql, row))

    def set_state(self, key: str, json: str) -> None:
        self._state[key] = json

    def use_name(self, name: str) -> None:
        if name not in self._names:
            self._new_names.add(name)

    async def commit_within(self, seconds: float) -> None:
        """Waits no longer than that, and not at all for a store that is failing. The write goes on behind."""
        if self._flush is None or self._flush.done():
            self._flush = asyncio.create_task(self.commit())
        if self.fault is None:
            await asyncio.wait([self._flush], timeout=seconds)

    async def commit(self, *, durably: bool = False) -> bool:
        """One transaction for all that waits. ``durably`` makes it outlast a power cut, not only a crash."""
        async with self._turn:
            state, names = dict(self._state), set(self._new_names)
            taken = [(queue, list(queue)) for queue in (self._records, self._samples)]
            batches: dict[str, list[Row]] = {
                "INSERT OR IGNORE INTO names (name) VALUES (?)": [(name,) for name in names],
                "INSERT OR REPLACE INTO state VALUES (?, ?)": list(state.items()),
            }
            for queue, statements in taken:
                queue.clear()
                for sql, row in statements:
                    batches.setdefault(sql, []).append(row)
            if await self._run(batches, durably):
                self._state = {key: json for key, json in self._state.items() if state.get(key) != json}
                self._names |= names
                self._new_names -= names
                return True
            for queue, statements in taken:
                newer = list(queue)
                queue.clear()
                queue.extend(statements + newer)
            return False

    async def execute(self, sql: str, rows: Sequence[Row]) -> bool:
        """A transaction of its own, ahead of what waits: deleting must work when the disk is full."""
        async with self._turn:
            fault = self.fault
            done = await self._run({sql: list(rows)}, durably=False)
            self.fault = self.fault or fault
            return done

    async def close(self) -> None:
        if self._flush:
            await asyncio.wait([self._flush])
        await self.commit(durably=True)

    async def _run(self, batches: dict[str, list[Row]], durably: bool) -> bool:
        connection = self._connection
        try:
            if durably:
                await connection.execute("PRAGMA synchronous = FULL")
            for sql, rows in batches.items():
                if rows:
                    await connection.executemany(sql, rows)
            await connection.commit()
            self.fault = None
        except sqlite3.Error as error:
            self.fault = str(error)
        finally:
            with suppress(sqlite3.Error):
                if connection.in_transaction:
                    await connection.rollback()
                if durably:
                    await connection.execute("PRAGMA synchronous = NORMAL")
        return self.fault is None

"""Writes to the store behind the control cycle, so that a full, locked or slow disk cannot hold it up."""

import asyncio
import logging
import sqlite3
from collections import deque
from collections.abc import Iterable, Sequence
from contextlib import suppress
from itertools import groupby
from operator import itemgetter
from typing import Any

import aiosqlite

_log = logging.getLogger(__name__)

Row = Sequence[Any]
Batch = tuple[str, Iterable[Row]]  # a statement, and the rows to run it with

ADD_NAME = "INSERT OR IGNORE INTO names (name) VALUES (?)"
SET_STATE = "INSERT OR REPLACE INTO state VALUES (?, ?)"
_ROW_FAULTS = (sqlite3.IntegrityError, sqlite3.ProgrammingError, OverflowError, UnicodeError)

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
            statements: list[tuple[str, Row]] = [(ADD_NAME, (name,)) for name in names]
            statements += [(SET_STATE, pair) for pair in state.items()]
            for queue, waiting in taken:
                queue.clear()
                statements += waiting
            if await self._run(statements, durably):
                self._state = {key: json for key, json in self._state.items() if state.get(key) != json}
                self._names |= names
                self._new_names -= names
                return True
            for queue, waiting in taken:
                newer = list(queue)
                queue.clear()
                queue.extend(waiting + newer)
            return False

    async def execute(self, sql: str, rows: Sequence[Row]) -> bool:
        """A transaction of its own, ahead of what waits: deleting must work when the disk is full."""
        async with self._turn:
            fault = self.fault
            done = await self._run([(sql, row) for row in rows], durably=False)
            self.fault = self.fault or fault
            return done

    async def all_or_nothing(self, batches: Iterable[Batch]) -> None:
        """A durable transaction of any size, for use while no gateway runs. It raises if it fails."""
        connection = self._connection
        async with self._turn:
            await connection.execute("PRAGMA synchronous = FULL")
            try:
                for sql, rows in batches:
                    await connection.executemany(sql, rows)
                await connection.commit()
            finally:
                await connection.rollback()
                await connection.execute("PRAGMA synchronous = NORMAL")

    async def close(self) -> None:
        if self._flush:
            await asyncio.wait([self._flush])
        await self.commit(durably=True)

    async def _run(self, statements: list[tuple[str, Row]], durably: bool) -> bool:
        connection = self._connection
        try:
            if durably:
                await connection.execute("PRAGMA synchronous = FULL")
            try:
                for sql, run in groupby(statements, key=itemgetter(0)):
                    await connection.executemany(sql, [row for _, row in run])
            except _ROW_FAULTS:
                await connection.rollback()
                await self._one_by_one(statements)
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

    async def _one_by_one(self, statements: list[tuple[str, Row]]) -> None:
        """A row that can never be stored must not hold back the others."""
        for sql, row in statements:
            try:
                await self._connection.execute(sql, row)
            except _ROW_FAULTS as error:
                _log.error("A row is not stored (%s): %.200r", error, row)

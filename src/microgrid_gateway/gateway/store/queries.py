"""Reads from the store, on a connection of its own. Periods include their start and leave out their end."""

import json
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import aiosqlite
import numpy as np

from microgrid_gateway.gateway.alarms import Alarm, Cause, Severity
from microgrid_gateway.information_model.points.sample import Quality, Sample
from microgrid_gateway.optimizer.control.decision import Basis
from microgrid_gateway.optimizer.schedule import Schedule, Stage
from microgrid_gateway.optimizer.series import LOAD, PV, Series
from microgrid_gateway.optimizer.steps import STEP, STEP_S, Floats

from .encoding import AuditEntry, from_ms, schedule_from_json, series_from_json, to_ms

_OF_NAME = "name = (SELECT id FROM names WHERE name = ?)"


@dataclass(frozen=True)
class StoredDecision:
    time: datetime
    valid: bool
    basis: Basis
    reason: str
    battery_kw: dict[str, float]


class Queries:
    def __init__(self, connection: aiosqlite.Connection) -> None:
        self._connection = connection

    async def state(self, key: str) -> Any:
        rows = await self._rows("SELECT json FROM state WHERE key = ?", key)
        return json.loads(rows[0][0]) if rows else None

    async def span(self) -> tuple[datetime, datetime] | None:
        """From the first 5-minute mean to the end of the last."""
        [(first, last)] = await self._rows(
            "SELECT min((SELECT min(time) FROM means WHERE name = id)),"
            " max((SELECT max(time) FROM means WHERE name = id)) FROM names"
        )
        return None if first is None else (from_ms(first), from_ms(last) + STEP)

    async def first_mean(self, name: str) -> datetime | None:
        """The start of the first 5-minute step that has a mean in this column."""
        [(first,)] = await self._rows(f"SELECT min(time) FROM means WHERE {_OF_NAME}", name)
        return None if first is None else from_ms(first)

    async def samples(
        self, ref: str, start: datetime, end: datetime, limit: int, *, newest_first: bool = False
    ) -> list[Sample]:
        """A point has at most one sample in a millisecond. Booleans come back as 0 and 1."""
        rows = await self._rows(
            f"SELECT value, quality, time FROM samples WHERE {_OF_NAME} AND time >= ? AND time < ?"
            f" ORDER BY time {'DESC' if newest_first else 'ASC'} LIMIT ?",
            *(ref, to_ms(start), to_ms(end), limit),
        )
        return [Sample(value, Quality(quality), from_ms(time)) for value, quality, time in rows]

    async def mean_samples(
        self, name: str, start: datetime, end: datetime, limit: int, *, newest_first: bool = False
    ) -> list[Sample]:
        """One column of 5-minute means, each at the start of its step."""
        rows = await self._rows(
            f"SELECT value, time FROM means WHERE {_OF_NAME} AND time >= ? AND time < ?"
            f" ORDER BY time {'DESC' if newest_first else 'ASC'} LIMIT ?",
            *(name, to_ms(start), to_ms(end), limit),
        )
        return [Sample(value, Quality.GOOD, from_ms(time)) for value, time in rows]

    async def means(self, names: Iterable[str], start: datetime, end: datetime) -> Series:
        """5-minute means, with the columns that ``optimizer.control.metering`` describes."""
        sql = f"SELECT time, value FROM means WHERE {_OF_NAME} AND time >= ? AND time < ?"
        return Series(start, STEP, {name: await self._column(sql, name, start, end) for name in names})

    async def forecasts(self, horizon: str, start: datetime, end: datetime) -> Series:
        sql = "SELECT time, {} FROM forecasts WHERE horizon = ? AND time >= ? AND time < ?"
        columns = {name: await self._column(sql.format(name), horizon, start, end) for name in (LOAD, PV)}
        return Series(start, STEP, columns)

    async def schedules(self, stage: Stage, start: datetime, end: datetime) -> list[Schedule]:
        """Those that start in the period, in the order in which they were made."""
        return [schedule_from_json(text) for text in await self.encoded_schedules(stage, start, end)]

    async def encoded_schedules(self, stage: Stage, start: datetime, end: datetime) -> list[str]:
        """As ``schedules``, for a caller that wants so many that it decodes them off the event loop."""
        sql = "SELECT json FROM schedules WHERE stage = ? AND time >= ? AND time < ? ORDER BY id"
        return [text for (text,) in await self._rows(sql, stage.value, to_ms(start), to_ms(end))]

    async def plan_in_force(self, at: datetime, basis: str) -> Schedule | None:
        """The last plan made for an instant, unless the settings have changed since."""
        rows = await self._rows(
            "SELECT json, basis FROM schedules WHERE stage = ? AND time <= ? AND until > ?"
            " ORDER BY id DESC LIMIT 1",
            *(Stage.DAY_AHEAD.value, to_ms(at), to_ms(at)),
        )
        return schedule_from_json(rows[0][0]) if rows and rows[0][1] == basis else None

    async def decisions(self, start: datetime, end: datetime) -> list[StoredDecision]:
        sql = (
            "SELECT time, valid, basis, reason, json FROM decisions WHERE time >= ? AND time < ? ORDER BY id"
        )
        return [
            StoredDecision(from_ms(time), bool(valid), Basis(basis), reason, json.loads(text)["battery_kw"])
            for time, valid, basis, reason, text in await self._rows(sql, to_ms(start), to_ms(end))
        ]

    async def deliveries(self, after: datetime) -> list[Series]:
        """Delivered forecasts and prices that reach beyond an instant, in the order in which they came."""
        rows = await self._rows("SELECT json FROM deliveries WHERE time > ? ORDER BY id", to_ms(after))
        return [series_from_json(text) for (text,) in rows]

    async def alarm_page(self, limit: int, skip: int) -> list[Alarm]:
        """The newest first. Alarms that were raised together are neither lost nor repeated between pages."""
        sql = "SELECT * FROM alarms ORDER BY time DESC, key DESC LIMIT ? OFFSET ?"
        return [_alarm(*row) for row in await self._rows(sql, limit, skip)]

    async def retained_alarms(self) -> list[Alarm]:
        """The last occurrence of each alarm, where it is active or not acknowledged."""
        rows = await self._rows("SELECT *, max(time) FROM alarms GROUP BY key")
        return [alarm for row in rows if (alarm := _alarm(*row[:-1])).retained]

    async def audit(self, limit: int, skip: int = 0) -> list[AuditEntry]:
        """The newest first."""
        sql = "SELECT time, user, via, target, old, new, refusal FROM audit ORDER BY id DESC LIMIT ? OFFSET ?"
        return [AuditEntry(from_ms(time), *rest) for time, *rest in await self._rows(sql, limit, skip)]

    async def _rows(self, sql: str, *parameters: object) -> list[Any]:
        return list(await self._connection.execute_fetchall(sql, parameters))

    async def _column(self, sql: str, name: str, start: datetime, end: datetime) -> Floats:
        column = np.full(max(-((start - end) // STEP), 0), np.nan)
        if rows := await self._rows(sql, name, to_ms(start), to_ms(end)):
            times_ms, values = np.array(rows).T
            column[((times_ms - to_ms(start)) // (1000 * STEP_S)).astype(int)] = values
        return column


def _alarm(
    raised: int,
    key: str,
    device: str,
    message: str,
    severity: int,
    changed: int,
    cleared: int | None,
    acknowledged_by: str | None,
    comment: str,
) -> Alarm:
    cause = Cause(key, device, message, Severity(severity))
    ended = None if cleared is None else from_ms(cleared)
    return Alarm(cause, from_ms(raised), from_ms(changed), ended, acknowledged_by, comment)

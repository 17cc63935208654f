"""HistoryRead of raw values (OPC 10000-11), from the store.

A continuation point holds the rest of the question, so it costs the server nothing and outlasts a restart.
"""

import asyncio
import struct
import zlib
from dataclasses import astuple, dataclass, replace
from datetime import datetime

from asyncua import ua
from asyncua.ua.ua_binary import Primitives, struct_to_binary

from microgrid_gateway.gateway.store.encoding import from_ms, to_ms
from microgrid_gateway.gateway.store.queries import Queries
from microgrid_gateway.information_model.points import references as refs
from microgrid_gateway.information_model.points.point import Point
from microgrid_gateway.information_model.points.sample import Sample
from microgrid_gateway.optimizer.series import column_of
from microgrid_gateway.optimizer.steps import STEP_S

from .values import encoded_value, with_status_bits

# In one response, shared among its nodes.
MAX_VALUES = 10_000

_EARLIEST_MS, _LATEST_MS = 0, 2**47
_CALCULATED = 0x0401  # the bits of a StatusCode that mark a value as worked out, not raw
_CONTINUATION = struct.Struct("<qq??II")
_HISTORY_DATA = ua.NodeId(ua.ObjectIds.HistoryData_Encoding_DefaultBinary)


@dataclass(frozen=True)
class _Walk:
    """Through time in either direction, from ``first_ms`` up to but without ``stop_ms``."""

    first_ms: int
    stop_ms: int
    forward: bool
    end_bound: bool
    most: int  # values in one answer; 0 for no limit

    @property
    def step(self) -> int:
        return 1 if self.forward else -1


@dataclass(frozen=True)
class _Entry:
    time_ms: int
    sample: Sample | None  # None for a bound that does not exist
    is_mean: bool = False


async def read_history(
    store: Queries, point: Point, details: ua.ReadRawModifiedDetails, continuation: bytes | None, room: int
) -> ua.HistoryReadResult:
    trend = await _Trend.of(store, point)
    walk = _resumed(point, continuation) if continuation else _asked(details)
    if walk is None:
        return ua.HistoryReadResult(ua.StatusCode("BadContinuationPointInvalid"))
    most = min(walk.most or room, room)
    entries = await trend.between(walk.first_ms, walk.stop_ms, walk.forward, most + 1)
    starts_on_sample = bool(entries) and entries[0].time_ms == walk.first_ms
    if details.ReturnBounds and not continuation and not starts_on_sample and not _is_open(walk.first_ms):
        entries.insert(0, await trend.nearest(walk.first_ms, not walk.forward))
    resume_ms = entries[most].time_ms if len(entries) > most else walk.stop_ms
    if walk.end_bound and len(entries) <= most:
        entries.append(await _end_bound(trend, walk, entries))

    result = ua.HistoryReadResult(ua.StatusCode("Good" if entries else "GoodNoData"))
    if len(entries) > most:
        rest = astuple(replace(walk, first_ms=resume_ms))
        result.ContinuationPoint = _CONTINUATION.pack(*rest, zlib.crc32(point.ref.encode()))
    # Thousands of values would hold up the event loop for longer than a setpoint may be late.
    result.HistoryData = await asyncio.to_thread(_encoded, point, entries[:most])
    return result


def _asked(details: ua.ReadRawModifiedDetails) -> _Walk:
    """Without a start it goes back from the end, or from the newest value if that is left out too."""
    start_ms, end_ms = _given_ms(details.StartTime), _given_ms(details.EndTime)
    bounds, most = details.ReturnBounds, details.NumValuesPerNode
    if start_ms is None:
        first_ms = _LATEST_MS if end_ms is None else end_ms
        return _Walk(first_ms, _EARLIEST_MS, False, bounds and end_ms is not None, most)
    if end_ms is None:
        return _Walk(start_ms, _LATEST_MS, True, bounds, most)
    return _Walk(start_ms, end_ms + (end_ms == start_ms), start_ms <= end_ms, bounds, most)


def _given_ms(time: datetime) -> int | None:
    return None if time <= ua.get_win_epoch() else min(max(to_ms(time), _EARLIEST_MS + 1), _LATEST_MS - 2)


def _is_open(time_ms: int) -> bool:
    return time_ms in (_EARLIEST_MS, _LATEST_MS)


def _resumed(point: Point, continuation: bytes) -> _Walk | None:
    if len(continuation) != _CONTINUATION.size:
        return None
    *fields, check = _CONTINUATION.unpack(continuation)
    in_range = all(_EARLIEST_MS <= time_ms <= _LATEST_MS for time_ms in fields[:2])
    return _Walk(*fields) if in_range and check == zlib.crc32(point.ref.encode()) else None


async def _end_bound(trend: "_Trend", walk: _Walk, before: list[_Entry]) -> _Entry:
    """Where the client gave no end, the standard puts the missing bound a second past the last value."""
    if not _is_open(walk.stop_ms):
        return await trend.nearest(walk.stop_ms, walk.forward)
    last = before[-1] if before else await trend.nearest(walk.stop_ms, not walk.forward)
    return _Entry(last.time_ms + 1000 * walk.step, None)


@dataclass(frozen=True)
class _Trend:
    """A point's samples. Before the oldest that is kept, a main power goes on as its 5-minute means."""

    store: Queries
    point: Point
    means_before_ms: int

    @classmethod
    async def of(cls, store: Queries, point: Point) -> "_Trend":
        if point.ref != refs.POWER.format(point.device):
            return cls(store, point, _EARLIEST_MS)
        oldest = await store.samples(point.ref, from_ms(_EARLIEST_MS), from_ms(_LATEST_MS), 1)
        return cls(store, point, to_ms(oldest[0].time) - 1000 * STEP_S + 1 if oldest else _LATEST_MS)

    async def between(self, first_ms: int, stop_ms: int, forward: bool, most: int) -> list[_Entry]:
        low_ms, high_ms = (first_ms, stop_ms) if forward else (stop_ms + 1, first_ms + 1)
        low, high, backward = from_ms(low_ms), from_ms(high_ms), not forward
        samples = await self.store.samples(self.point.ref, low, high, most, newest_first=backward)
        entries = [_Entry(to_ms(each.time), each) for each in samples]
        if low_ms < self.means_before_ms:
            name, high = column_of(self.point.device), from_ms(min(high_ms, self.means_before_ms))
            means = await self.store.mean_samples(name, low, high, most, newest_first=backward)
            older = [_Entry(to_ms(each.time), each, is_mean=True) for each in means]
            entries = older + entries if forward else entries + older
        return entries[:most]

    async def nearest(self, time_ms: int, forward: bool) -> _Entry:
        """The first value at or beyond an instant."""
        found = await self.between(time_ms, _LATEST_MS if forward else _EARLIEST_MS, forward, 1)
        return found[0] if found else _Entry(time_ms, None)


def _encoded(point: Point, entries: list[_Entry]) -> ua.ExtensionObject:
    parts = [Primitives.Int32.pack(len(entries))]
    for entry in entries:
        if entry.sample is None:
            time = from_ms(entry.time_ms)
            parts.append(struct_to_binary(ua.DataValue(None, ua.StatusCode("BadBoundNotFound"), time, time)))
        else:
            value = encoded_value(point.kind, entry.sample, entry.sample.time)
            parts.append(with_status_bits(value, _CALCULATED) if entry.is_mean else value)
    return ua.ExtensionObject(_HISTORY_DATA, Body=b"".join(parts))

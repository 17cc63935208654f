"""Puts rows on a regular grid of instants: the step, which end a stamp marks, and the clock changes."""

from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta

import numpy as np

from microgrid_gateway.optimizer.steps import Floats

from . import limits
from .options import Duplicates, Mark, Notify, Options, RefusalError, counted, duration, either
from .stamps import DAY_S
from .table import Ints, Mask, Table
from .time_columns import Times
from .zones import fixed_zone, offsets_s, second_time_round

MINUTE_S, HOUR_S = 60, 3600
# So many rows running at another spacing are a change of step, and not lost rows.
_RUN_OF_ANOTHER_STEP = 12


class SameInstantError(RefusalError):
    def __init__(self, table: Table, rows: tuple[int, int], stamp: str, more: int = 0) -> None:
        cause = f"{stamp} is the same instant as line {table.line(rows[0])}"
        cause += f" (the first of {more + 1:,} such rows)" if more else ""
        super().__init__(cause, table.line(rows[1]), either("--duplicates", "first", "last"))
        self.rows = rows


@dataclass(frozen=True)
class Timeline:
    start_s: int
    step_s: int
    rows: Ints  # for each step, the row of the table that covers it, or -1
    length_s: Ints  # of the interval of that row
    mark: Mark

    def lay_out(self, values: Floats) -> Floats:
        return np.where(self.rows >= 0, values[self.rows], np.nan)


@dataclass(frozen=True)
class _Placing:
    """The instant at which each row starts, on one view of what its stamp means."""

    start_s: Ints
    skipped: Mask  # the clock never showed this time
    repeated: Mask  # the clock showed it twice
    faults: int  # rows that have a value but no instant of their own
    span_s: int


def build_timeline(
    table: Table, times: Times, has_value: Mask, options: Options, own_format: bool, notify: Notify
) -> Timeline:
    times = _with_closing_midnights(_oldest_first(times))
    lengths_s = _lengths_s(times)
    step_s = _step_s(table, times) if lengths_s is None else int(np.gcd.reduce(lengths_s))
    if not MINUTE_S <= step_s <= HOUR_S:
        cause = f"the rows are {duration(step_s)} apart. Export them at a step from 1 minute to 1 hour"
        raise RefusalError(cause, table.line(times.rows[min(1, len(times.rows) - 1)]))
    stamped_s = times.wall_s
    if step_s % MINUTE_S == 0:
        times = replace(times, wall_s=(times.wall_s + MINUTE_S // 2) // MINUTE_S * MINUTE_S)
    filled = has_value[times.rows]
    if lengths_s is None:
        mark, placing = _choose_end(times, filled, step_s, options.stamps, own_format, notify)
    else:
        mark, placing = "end", _place(times, filled, 0, 0)  # a counter's row holds its reading at the end
        if options.stamps == "end":
            notify("--stamps is not needed: each row has its start and its end")
    _check_clock_changes(table, times, placing, filled, notify)

    on_grid_s = _snapped(table, times, placing.start_s, step_s)
    if moved := int(((on_grid_s != placing.start_s) | (stamped_s != times.wall_s)).sum()):
        notify(f"{counted(moved, 'stamp')} lay up to a minute off the step, and went to the nearest")
    kept = _one_row_each(table, times, on_grid_s, ~placing.skipped, filled, options.duplicates, notify)
    times, start_s = times.take(kept), on_grid_s[kept]
    if lengths_s is None:
        _check_one_step(table, times, start_s, step_s)
        return _timeline(table, times, start_s, np.full(len(kept), step_s), step_s, mark)
    return _timeline(table, times, start_s, lengths_s[kept], step_s, mark)


def _oldest_first(times: Times) -> Times:
    backwards = np.sign(np.diff(times.wall_s)).sum() < 0
    return times.take(np.arange(len(times.rows))[::-1]) if backwards else times


def _with_closing_midnights(times: Times) -> Times:
    """Some meters write 24:00 as 00:00 of the day that it ends."""
    back_s = -np.diff(times.wall_s, prepend=0)
    onward_s = np.diff(times.wall_s, append=times.wall_s[-1] + 2 * DAY_S)
    closing = (times.wall_s % DAY_S == 0) & (back_s >= DAY_S - HOUR_S) & (back_s < DAY_S) & (onward_s > DAY_S)
    # If the day has its opening midnight as well, this is a second row for it.
    if not closing.any() or np.isin(times.wall_s[~closing], times.wall_s[closing]).any():
        return times
    mark = times.mark or ("end", "each day closes with 00:00")
    return replace(times, wall_s=times.wall_s + closing * DAY_S, mark=mark)


def _lengths_s(times: Times) -> Ints | None:
    """How long each row is, where rows have an end that is of use."""
    if times.length_s is None:
        return None
    # 00:14 and 00:14:59 are the last minute and the last second of a quarter-hour.
    lengths_s = times.length_s + (times.length_s % MINUTE_S == MINUTE_S - 1)
    lengths_s += MINUTE_S * (lengths_s % 300 == 240) * (np.median(lengths_s) % 300 == 240)
    # Across a clock change, the wall clock makes a row an hour too long or too short.
    odd = (lengths_s == 0) | (lengths_s > HOUR_S)
    wall_s = times.wall_s[odd]
    changing = offsets_s(wall_s - 2 * HOUR_S, times.zone)[0] != offsets_s(wall_s + 2 * HOUR_S, times.zone)[1]
    if not (changing | ~np.isnan(times.offset_s[odd])).all() or 2 * odd.sum() > len(odd):
        return None
    lengths_s = (lengths_s - 1) % HOUR_S + 1
    return lengths_s if np.gcd.reduce(lengths_s) >= MINUTE_S else None


def _step_s(table: Table, times: Times) -> int:
    """The usual distance between stamps. Every greater one is a gap."""
    offsets = 0 if np.isnan(times.offset_s).any() else times.offset_s.astype(np.int64)
    distances = np.diff(np.sort(times.wall_s - offsets))
    distances = distances[distances > 0]
    if not len(distances):
        if len(times.rows) > 1:
            raise SameInstantError(table, (times.rows[0], times.rows[1]), times.text(times.rows[1]))
        raise RefusalError("one row does not show the step. Give two or more", table.line(times.rows[0]))
    if (distances % 30 != 0).mean() > 0.25 and np.median(distances) > 50:
        distances = np.maximum((distances + 30) // MINUTE_S, 1) * MINUTE_S  # a logger that drifts by seconds
    values, counts = np.unique(distances, return_counts=True)
    usual = values[counts.argmax()]
    return int(values[(4 * counts >= counts.max()) & (usual % values == 0) & (values >= min(usual, 60))][0])


def _place(times: Times, filled: Mask, before_s: int, after_s: int) -> _Placing:
    """Moves stamps back by ``before_s`` on the wall clock, finds their instants, and then by ``after_s``."""
    wall_s = times.wall_s - before_s
    local = np.isnan(times.offset_s)
    offset_s = np.nan_to_num(times.offset_s).astype(np.int64)
    skipped, repeated = np.zeros((2, len(wall_s)), np.bool_)
    if local.any():
        old_s, new_s = offsets_s(wall_s, times.zone)
        skipped, repeated = local & (old_s < new_s), local & (old_s > new_s)
        offset_s = np.where(local, np.where(second_time_round(wall_s, repeated), new_s, old_s), offset_s)
    start_s = wall_s - offset_s - after_s
    faults = (skipped & filled).sum() + (np.diff(np.sort(start_s[filled & ~skipped])) == 0).sum()
    return _Placing(start_s, skipped, repeated, int(faults), int(np.ptp(start_s)))


def _choose_end(
    times: Times, filled: Mask, step_s: int, given: Mark | None, own_format: bool, notify: Notify
) -> tuple[Mark, _Placing]:
    # An end stamp of 00:14 or 00:59 names the interval's last minute.
    last_minute = step_s >= 300 and ((times.wall_s + MINUTE_S) % step_s == 0).all()
    back_s = step_s - MINUTE_S * int(last_minute)

    def as_ends() -> _Placing:
        # The interval that ends at a clock change is stamped by the new clock or, by some meters, the old.
        both = _place(times, filled, 0, back_s), _place(times, filled, back_s, 0)
        return min(both, key=lambda placing: (placing.faults, placing.span_s))

    shown = times.mark
    if not shown and last_minute:
        shown = "end", "each is the last minute of one"
    elif not shown and times.wall_s.min() % DAY_S == step_s and -times.wall_s.max() % DAY_S <= MINUTE_S:
        shown = "end", "the first is one step after midnight and the last is at midnight"
    if own_format and shown and not times.mark and not given:
        notify(f"a series file's stamps are starts, but these look like ends: {shown[1]} (convert --stamps)")
        shown = None
    mark = given or (shown[0] if shown else "start")
    placing = as_ends() if mark == "end" else _place(times, filled, 0, 0)
    if placing.faults and not (given or shown) and not (ends := as_ends()).faults:
        mark, placing, shown = "end", ends, ("end", "only that fits the clock change")
    if given and shown and shown[0] != given:
        notify(f"stamps are taken as {given}s, as asked, but look like {shown[0]}s: {shown[1]}")
    elif not given and (shown or not own_format):
        reason = shown[1] if shown else "the file does not say"
        notify(f"each stamp is taken as the {mark} of its interval: {reason} (convert --stamps)")
    return mark, placing


def _check_clock_changes(table: Table, times: Times, placing: _Placing, filled: Mask, notify: Notify) -> None:
    if (placing.skipped & filled).any():
        place = int((placing.skipped & filled).argmax())
        winter = datetime.fromtimestamp(placing.start_s[place] - DAY_S, UTC).astimezone(times.zone)
        fixed = fixed_zone((winter.utcoffset() or timedelta()).total_seconds())
        raise RefusalError(
            f"{times.text(times.rows[place])} has a value, but the clocks of {times.zone} skip that time. "
            "If the value is a filler, empty it. If the meter ignores summer time, name a zone without it",
            table.line(times.rows[place]),
            either("--timezone", *dict.fromkeys([fixed, "UTC"])),
        )
    places = np.flatnonzero(placing.repeated & filled)
    _, first, counts = np.unique(times.wall_s[places], return_index=True, return_counts=True)
    if len(once := places[first[counts == 1]]):
        row = times.rows[once[0]]
        notify(
            f"{times.text(row)} (line {table.line(row)}) comes twice in {times.zone} but once in the file. "
            "If the meter ignores summer time, give convert a --timezone without it"
        )


def _snapped(table: Table, times: Times, start_s: Ints, step_s: int) -> Ints:
    """Forgives a stamp like 23:59 or 12:00:02, and refuses one that is further from the grid."""
    phase_s = int(np.bincount(start_s % step_s).argmax())
    on_grid_s = (start_s - phase_s + step_s // 2) // step_s * step_s + phase_s
    off = np.abs(on_grid_s - start_s) > min(MINUTE_S, step_s // 5)
    if off.any():
        row = times.rows[off.argmax()]
        raise RefusalError(
            f"{times.text(row)} is off the step of {duration(step_s)} that most rows keep. Correct or remove "
            "the row. If the step changes, split the file there and give both parts",
            table.line(row),
        )
    return on_grid_s


def _one_row_each(
    table: Table,
    times: Times,
    start_s: Ints,
    real: Mask,
    filled: Mask,
    keep: Duplicates | None,
    notify: Notify,
) -> Ints:
    """The places of the rows to keep, in order of time. An empty row yields to one with a value."""
    places: Ints = np.flatnonzero(real)
    if (np.diff(start_s[places]) > 0).all():
        return places
    in_file = times.rows[places] * (-1 if keep == "last" else 1)
    places = places[np.lexsort((in_file, ~filled[places], start_s[places]))]
    again = np.diff(start_s[places], prepend=-1) == 0
    rivals = np.flatnonzero(again & filled[places])
    if len(rivals) and not keep:
        rival = rivals[times.rows[places[rivals]].argmin()]
        first, second = times.rows[places[[rival - 1, rival]]].tolist()
        raise SameInstantError(table, (first, second), times.text(second), len(rivals) - 1)
    if len(rivals):
        notify(f"dropped {counted(len(rivals), 'row')} for an instant that another row has")
    kept: Ints = places[~again]
    if len(turns := np.flatnonzero(np.diff(kept) < 0)):
        notify(f"rows are out of order, as at line {table.line(times.rows[kept[turns[0]]])}, and were sorted")
    return kept


def _check_one_step(table: Table, times: Times, start_s: Ints, step_s: int) -> None:
    distances = np.diff(start_s)
    firsts = np.flatnonzero(np.diff(distances, prepend=0))
    runs = np.diff(firsts, append=len(distances))
    other = firsts[
        (runs >= _RUN_OF_ANOTHER_STEP) & (distances[firsts] != step_s) & (distances[firsts] <= HOUR_S)
    ]
    if len(other):
        raise RefusalError(
            f"from here the rows are {duration(int(distances[other[0]]))} apart, and elsewhere "
            f"{duration(step_s)}. Split the file where the step changes, and give both parts",
            table.line(times.rows[other[0]]),
        )


def _timeline(
    table: Table, times: Times, start_s: Ints, lengths_s: Ints, step_s: int, mark: Mark
) -> Timeline:
    distances = np.diff(start_s)
    if (overlaps := distances < lengths_s[:-1]).any():
        first, second = times.rows[overlaps.argmax() :][:2]
        cause = f"{times.text(second)} starts before line {table.line(first)} ends. Keep rows of one length"
        raise RefusalError(cause, table.line(second))
    slots, spans = (start_s - start_s[0]) // step_s, lengths_s // step_s
    if slots[-1] + spans[-1] > limits.MAX_ROWS:
        row = times.rows[distances.argmax() + 1]
        raise RefusalError(
            f"the stamps span more than the limit of {limits.MAX_ROWS:,} steps, with the longest gap before "
            f"{times.text(row)}. Check that date, or export less at a time",
            table.line(row),
        )
    rows, own_s = np.full(slots[-1] + spans[-1], -1), np.full(slots[-1] + spans[-1], step_s)
    for part in range(spans.max()):
        longer = spans > part
        rows[slots[longer] + part], own_s[slots[longer] + part] = times.rows[longer], lengths_s[longer]
    return Timeline(int(start_s[0]), step_s, rows, own_s, mark)

"""How times, schedules and series are written in the store. These forms are part of its format."""

import json
from dataclasses import asdict, dataclass
from datetime import datetime, timedelta
from typing import Any

import numpy as np

from microgrid_gateway.optimizer.schedule import Note, Outcome, Schedule
from microgrid_gateway.optimizer.series import Series
from microgrid_gateway.optimizer.steps import Floats, Steps, instant

DAY_MS = 86_400_000

_ARRAYS = ("net_load_kw", "utility_kw", "price_per_kwh", "export_price_per_kwh")
_BY_ASSET = ("battery_kw", "soc_pct", "pv_limit_kw")


@dataclass(frozen=True)
class AuditEntry:
    time: datetime
    user: str
    via: str
    target: str
    old: str | None
    new: str | None
    refusal: str | None  # None if it was accepted


def to_ms(at: datetime) -> int:
    return round(at.timestamp() * 1000)


def from_ms(time_ms: int) -> datetime:
    return instant(time_ms / 1000)


def schedule_to_json(schedule: Schedule) -> str:
    fields: dict[str, Any] = {name: _listed(getattr(schedule, name)) for name in _ARRAYS}
    for name in _BY_ASSET:
        fields[name] = {asset: _listed(values) for asset, values in getattr(schedule, name).items()}
    return json.dumps(
        fields
        | {
            "edges_s": schedule.steps.edges_s.tolist(),
            "objective": schedule.objective,
            "outcome": schedule.outcome,
            "notes": [asdict(note) for note in schedule.notes],
        }
    )


def schedule_from_json(text: str) -> Schedule:
    fields = json.loads(text)
    arrays: dict[str, Any] = {name: _array(fields[name]) for name in _ARRAYS}
    arrays |= {name: {asset: _array(values) for asset, values in fields[name].items()} for name in _BY_ASSET}
    notes = tuple(Note(note["text"], note["missed"]) for note in fields["notes"])
    return Schedule(
        steps=Steps(np.array(fields["edges_s"], dtype=np.int64)),
        objective=fields["objective"],
        outcome=Outcome(fields["outcome"]),
        write_notes=lambda: notes,
        **arrays,
    )


def series_to_json(series: Series) -> str:
    columns = {name: _listed(values) for name, values in series.columns.items()}
    return json.dumps(
        {"start": to_ms(series.start), "step_s": series.step.total_seconds(), "columns": columns}
    )


def series_from_json(text: str) -> Series:
    fields = json.loads(text)
    columns = {name: _array(values) for name, values in fields["columns"].items()}
    return Series(from_ms(fields["start"]), timedelta(seconds=fields["step_s"]), columns)


def _listed(values: Floats) -> list[float | None]:
    return [None if np.isnan(value) else value for value in values.round(6).tolist()]


def _array(values: list[float | None]) -> Floats:
    return np.array(values, dtype=np.float64)

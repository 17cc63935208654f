"""What the gateway records. Every call only queues its rows; ``Writer`` commits them."""

import json
import math
from datetime import datetime

import numpy as np

from microgrid_gateway.gateway.alarms import Alarm
from microgrid_gateway.information_model.points.sample import Sample
from microgrid_gateway.optimizer.control.decision import Decision
from microgrid_gateway.optimizer.schedule import Schedule, Stage
from microgrid_gateway.optimizer.series import LOAD, PV, Series

from .encoding import DAY_MS, AuditEntry, schedule_to_json, series_to_json, to_ms
from .writer import Writer

# Horizons of stored forecasts.
DAY_AHEAD, TWO_HOURS = "day_ahead", "two_hours"

_NAME = "(SELECT id FROM names WHERE name = ?)"


class Records:
    def __init__(self, writer: Writer) -> None:
        self._writer = writer
        self._day_ms: int | None = None

    def sample(self, ref: str, sample: Sample) -> None:
        self._writer.use_name(ref)
        row = ref, to_ms(sample.time), sample.value, int(sample.quality)
        self._writer.add(f"INSERT OR REPLACE INTO samples VALUES ({_NAME}, ?, ?, ?)", row, sample=True)

    def means(self, series: Series) -> None:
        """5-minute means. A gap has no row."""
        times = _times_ms(series)
        for time_ms in times:
            self._note_day(time_ms)
        for name, values in series.columns.items():
            self._writer.use_name(name)
            for time_ms, value in zip(times, values.tolist(), strict=True):
                if math.isfinite(value):
                    self._writer.add(
                        f"INSERT OR REPLACE INTO means VALUES ({_NAME}, ?, ?)", (name, time_ms, value)
                    )

    def forecast(self, horizon: str, totals: Series) -> None:
        columns = totals.columns[LOAD].tolist(), totals.columns[PV].tolist()
        for row in zip(_times_ms(totals), *columns, strict=True):
            self._writer.add("INSERT OR REPLACE INTO forecasts VALUES (?, ?, ?, ?)", (horizon, *row))

    def schedule(self, stage: Stage, schedule: Schedule, made: datetime, basis: str) -> None:
        """``basis`` stands for the settings that it was made under."""
        times = map(to_ms, (schedule.steps.start, schedule.steps.end, made))
        row = stage.value, *times, basis, schedule_to_json(schedule)
        self._writer.add("INSERT INTO schedules VALUES (NULL, ?, ?, ?, ?, ?, ?)", row)

    def decision(self, decision: Decision) -> None:
        out = decision.setpoints
        values = json.dumps(
            {"battery_kw": out.battery_kw, "pv_limit_kw": out.pv_limit_kw, "connect": out.connect}
        )
        self._note_day(to_ms(decision.time))
        row = to_ms(decision.time), decision.valid, out.basis.value, out.reason, values
        self._writer.add("INSERT INTO decisions VALUES (NULL, ?, ?, ?, ?, ?)", row)

    def delivery(self, series: Series, now: datetime) -> None:
        """Earlier deliveries that this one wholly replaces are dropped, or an hourly feed would pile up."""
        since_ms, until_ms = 0 if series.start <= now else to_ms(series.start), to_ms(series.end)
        row = since_ms, until_ms, json.dumps(sorted(series.columns))
        if not any(np.isnan(values).any() for values in series.columns.values()):
            self._writer.add("DELETE FROM deliveries WHERE since >= ? AND time <= ? AND columns = ?", row)
        self._writer.add("INSERT INTO deliveries VALUES (NULL, ?, ?, ?, ?)", (*row, series_to_json(series)))

    def alarm(self, alarm: Alarm) -> None:
        cause, cleared = alarm.cause, alarm.cleared and to_ms(alarm.cleared)
        row = (
            *(to_ms(alarm.raised), cause.key, cause.device, cause.message, int(cause.severity)),
            *(to_ms(alarm.changed), cleared, alarm.acknowledged_by, alarm.comment),
        )
        self._writer.add("INSERT OR REPLACE INTO alarms VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)", row)

    def audit(self, entry: AuditEntry) -> None:
        row = to_ms(entry.time), entry.user, entry.via, entry.target, entry.old, entry.new, entry.refusal
        self._writer.add("INSERT INTO audit VALUES (NULL, ?, ?, ?, ?, ?, ?, ?)", row)

    def state(self, key: str, value: object) -> None:
        self._writer.set_state(key, json.dumps(value))

    def _note_day(self, time_ms: int) -> None:
        if (day_ms := time_ms // DAY_MS * DAY_MS) != self._day_ms:
            self._day_ms = day_ms
            self._writer.add("INSERT OR IGNORE INTO days VALUES (?)", (day_ms,))


def _times_ms(series: Series) -> range:
    return range(to_ms(series.start), to_ms(series.end), round(series.step.total_seconds() * 1000))

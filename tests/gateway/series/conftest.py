from dataclasses import dataclass
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from microgrid_gateway.errors import InputError
from microgrid_gateway.gateway.series.options import Options
from microgrid_gateway.gateway.series.reader import read_series
from microgrid_gateway.optimizer.series import Series


@dataclass
class Read:
    series: Series
    zone: ZoneInfo
    notes: str

    @property
    def start(self):
        return self.series.start.astimezone(self.zone).isoformat(timespec="minutes")

    @property
    def step_min(self):
        return self.series.step.total_seconds() / 60

    @property
    def columns(self):
        """Plain lists, with None for a gap."""
        return {
            name: [None if np.isnan(value) else round(value, 9) for value in values.tolist()]
            for name, values in self.series.columns.items()
        }

    @property
    def values(self):
        (only,) = self.columns.values()
        return only


@pytest.fixture
def read(tmp_path):
    """Reads text, bytes or a list of lines as a file."""

    def run(content, zone="Europe/Berlin", site=None, **options):
        content = "\n".join(content) if isinstance(content, list) else content
        path = tmp_path / "export.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        notes = []
        series = read_series(path, ZoneInfo(zone), options=Options(**options), site=site, notify=notes.append)
        return Read(series, ZoneInfo(zone), "\n".join(notes))

    return run


@pytest.fixture
def refusal(read):
    def run(*arguments, **options):
        with pytest.raises(InputError) as refused:
            read(*arguments, **options)
        assert "export.csv" in str(refused.value)
        return str(refused.value)

    return run

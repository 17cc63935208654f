"""Reads a series file."""

from collections.abc import Callable
from datetime import UTC
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from microgrid_gateway.errors import InputError
from microgrid_gateway.optimizer.series import Series


def read_series(path: Path, zone: ZoneInfo, *, notify: Callable[[str], None] = lambda _: None) -> Series:
    """The columns of a file on a regular grid. Gaps and missing rows are NaN."""
    try:
        frame = pd.read_csv(path, index_col="timestamp", dtype={"timestamp": str}).astype(float)
        stamps = pd.to_datetime(frame.index, utc=True, format="ISO8601")
        step = (stamps[1:] - stamps[:-1]).min()
        frame = frame.set_axis(stamps).asfreq(step)
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: {error}") from error
    columns = {name: frame[name].to_numpy(np.float64, copy=True) for name in frame}
    return Series(stamps[0].to_pydatetime().astimezone(UTC), step.to_pytimedelta(), columns)  # type: ignore

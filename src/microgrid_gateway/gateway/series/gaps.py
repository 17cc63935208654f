"""Says where a series has no values."""

from zoneinfo import ZoneInfo

import numpy as np

from microgrid_gateway.optimizer.series import Series

from .options import counted, duration

_GAPS_SHOWN = 5


def local_time(series: Series, row: int, zone: ZoneInfo) -> str:
    return (series.start + row * series.step).astimezone(zone).isoformat(timespec="minutes")


def describe_gaps(series: Series, zone: ZoneInfo) -> list[str]:
    """A sentence for each set of columns that have the same gaps, with the longest gaps in order of time."""
    alike: dict[bytes, list[str]] = {}
    for name, values in series.columns.items():
        if (missing := np.isnan(values)).any():
            alike.setdefault(missing.tobytes(), []).append(name)
    sentences = []
    for pattern, names in alike.items():
        edges = np.flatnonzero(np.diff(np.frombuffer(pattern, np.int8), prepend=0, append=0))
        firsts, lengths = edges[::2], edges[1::2] - edges[::2]
        shown = [
            f"{duration(int(lengths[gap] * series.step.total_seconds()))} from "
            + local_time(series, int(firsts[gap]), zone)
            for gap in np.sort(np.argsort(-lengths, kind="stable")[:_GAPS_SHOWN])
        ]
        rest = f", and {len(firsts) - len(shown):,} no longer than these" if len(firsts) > len(shown) else ""
        sentences.append(
            f"{counted(len(firsts), 'gap')} in {' and '.join(names)}, {lengths.sum():,} of {len(series):,} "
            f"steps: {', '.join(shown)}{rest}"
        )
    return sentences

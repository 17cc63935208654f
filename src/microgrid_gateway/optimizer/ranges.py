"""Closed intervals of plain numbers."""

from collections.abc import Iterable

Range = tuple[float, float]


def hull(values: Iterable[float]) -> Range:
    listed = list(values)
    return min(listed), max(listed)


def clip(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)

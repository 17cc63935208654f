"""SunSpec's models, laid out by the definitions that the SunSpec Alliance ships in pysunspec2."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from typing import Any

from .points import Point, Value, scaled

HEADER = 2  # a model's id and length, which its length does not count

_Group = Mapping[str, Any]


@dataclass(frozen=True, slots=True)
class Model:
    """One model in a device's map."""

    id: int
    address: int  # of its id register, counted from 0
    length: int  # as the device reports it, which may differ from the definition

    @property
    def size(self) -> int:
        return HEADER + self.length

    @property
    def label(self) -> str | None:
        """None for a model without a definition, such as a vendor's own."""
        group = _definition(self.id)
        return group.get("label", group["name"]) if group else None


class Block:
    """A model's registers at one moment. A register is None if the device would not give it."""

    def __init__(self, model: Model, words: Sequence[int | None]) -> None:
        self.model, self._words = model, words
        self.points = dict(fixed_points(model.id))
        end = max((point.end for point in self.points.values()), default=0)
        self._add_groups(_definition(model.id), "", end, {})

    def __getitem__(self, name: str) -> Value:
        """The scaled value. None if the point or its scale factor is not implemented."""
        raw = self.raw(name)
        if raw is None or isinstance(raw, str):
            return raw
        exponent = self.exponent(name)
        return None if exponent is None else scaled(raw, exponent)

    def number(self, name: str) -> float | None:
        value = self[name]
        return None if isinstance(value, str) else value

    def raw(self, name: str) -> Value:
        point = self.points.get(name)
        return point.decode(words) if point and (words := self.words(point)) else None

    def words(self, point: Point) -> list[int] | None:
        words = [word for word in self._words[point.offset : point.end] if word is not None]
        return words if len(words) == point.size else None

    def exponent(self, name: str) -> int | None:
        factor = self.points[name].scale_factor
        exponent = self.raw(factor) if isinstance(factor, str) else factor
        return exponent if isinstance(exponent, int) else None

    @property
    def values(self) -> dict[str, Value]:
        return {name: self[name] for name, point in self.points.items() if point.type != "pad"}

    @property
    def scale_factors(self) -> list[Value]:
        return [self.raw(name) for name, point in self.points.items() if point.type == "sunssf"]

    def _add_groups(self, parent: _Group, prefix: str, offset: int, scope: Mapping[str, str]) -> int:
        """Names a repeated point as in ``module[2].DCW``. Returns the offset after the groups."""
        for group in parent.get("groups", ()):
            for name in self._instances(group):
                if offset >= len(self._words):
                    break
                path = f"{prefix}{name}."
                inner = {**scope, **{each["name"]: path + each["name"] for each in group.get("points", ())}}
                for point in _lay_out(group, offset, inner):
                    self.points[point.name], offset = point, point.end
                offset = self._add_groups(group, path, offset, inner)
        return offset

    def _instances(self, group: _Group) -> Iterator[str]:
        if "count" not in group:
            return iter([group["name"]])
        # A count of 0 in a definition stands for as many as the model has room for.
        count = group["count"] or len(self._words)
        if isinstance(count, str):
            count = self.number(count) or 0
        return (f"{group['name']}[{number + 1}]" for number in range(int(count)))


@cache
def fixed_points(model_id: int) -> Mapping[str, Point]:
    """The points before any group, which lie at the same offsets in every device."""
    return {point.name: point for point in _lay_out(_definition(model_id), 0, {})}


def _lay_out(group: _Group, offset: int, scope: Mapping[str, str]) -> Iterator[Point]:
    """``scope`` has the full names of the points in this group and those around it."""
    for each in group.get("points", ()):
        factor = each.get("sf", 0)
        yield Point(
            scope.get(each["name"], each["name"]),
            each["type"],
            offset,
            each["size"],
            scope.get(factor, factor),
            each.get("units", "").strip(),
            each.get("access") == "RW",
            {symbol["value"]: symbol["name"] for symbol in each.get("symbols", ())},
        )
        offset += each["size"]


@cache
def _definition(model_id: int) -> _Group:
    file = files("sunspec2") / "models" / "json" / f"model_{model_id}.json"
    return json.loads(file.read_bytes())["group"] if file.is_file() else {}

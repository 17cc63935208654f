"""How a site file names what it wants of a SunSpec device."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from difflib import get_close_matches

from .models import Model, fixed_points

# Models that say the same in other registers. A device may change from one to another with a setting.
FAMILIES = {
    "meter": (201, 202, 203, 204, 211, 212, 213, 214),
    "inverter": (101, 102, 103, 111, 112, 113, 701),
}

# What takes several points, or points of whichever model a device has.
PV_POWER = "pv.W"
PV_LIMIT = "pv.limit"
SOC = "storage.SoC"
STATE = "storage.state"
SETPOINT = "storage.setpoint"
REVERSION = "storage.reversion"
FUNCTIONS = (PV_POWER, PV_LIMIT, SOC, STATE, SETPOINT, REVERSION)

_POINT = re.compile(r"(?P<kind>\w+)(#(?P<instance>[1-9]\d{0,2}))?\.(?P<name>\w+)", re.ASCII)


@dataclass(frozen=True, slots=True)
class PointNode:
    """One point, as in ``meter.W``, ``802.SoC``, or ``meter#2.W`` for a device's second meter."""

    kind: str
    instance: int
    name: str

    @classmethod
    def parse(cls, node: str) -> "PointNode":
        """Raises ValueError for a point that no device can have."""
        match = _POINT.fullmatch(node)
        if not match or not (names := _numbers_of(match["kind"])):
            raise ValueError(
                f"{node!r} is no SunSpec node. Write a model and a point, such as meter.W or 802.SoC, "
                f"or one of {', '.join(FUNCTIONS)}"
            )
        if match["name"] not in names:
            nearest = get_close_matches(match["name"], names, n=1, cutoff=0)[0]
            raise ValueError(f"{node!r} is no number of that SunSpec model. The nearest is {nearest!r}")
        return cls(match["kind"], int(match["instance"] or 1), match["name"])

    @property
    def is_writable(self) -> bool:
        points = (fixed_points(model_id).get(self.name) for model_id in _ids_of(self.kind))
        return any(point and point.writable for point in points)


def models_of(kind: str | int, models: Sequence[Model]) -> list[Model]:
    """Those of a family, or with an id, in the device's order."""
    return [model for model in models if model.id in _ids_of(str(kind))]


def _ids_of(kind: str) -> tuple[int, ...]:
    return (int(kind),) if kind.isdigit() and len(kind) <= 5 else FAMILIES.get(kind, ())


def _numbers_of(kind: str) -> list[str]:
    return [name for each in _ids_of(kind) for name, point in fixed_points(each).items() if point.is_number]

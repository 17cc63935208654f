"""One data attribute of the model."""

import math
from collections.abc import Container, Mapping
from dataclasses import dataclass
from enum import Enum, StrEnum, auto

from .sample import Value


class Kind(Enum):
    """The type of a point's value."""

    FLOAT = auto()
    INT = auto()
    COUNTER = auto()  # 64 bits
    BOOL = auto()
    TEXT = auto()
    TIME = auto()
    FLOATS = auto()
    TIMES = auto()


class Origin(StrEnum):
    """Where a point's value comes from."""

    SITE = "site"  # the site file, or a setting that overrides it
    FIELD = "field"  # a device, or a SCADA that pushes it
    GATEWAY = "gateway"  # worked out by the gateway
    OUTPUT = "output"  # worked out by the gateway, and written to any device that maps it
    COMMAND = "command"  # written by a client


class Right(StrEnum):
    """What a user must be allowed in order to write a point."""

    FEED = "feed"
    OPERATE = "operate"
    CONFIGURE = "configure"


@dataclass(frozen=True)
class Unit:
    symbol: str
    name: str
    unece: str | None  # the UNECE common code, from which OPC UA derives its UnitId
    si_unit: int = 1  # IEC 61850-7-3 SIUnit; 1 is none
    multiplier: int = 0  # a power of ten


KW = Unit("kW", "kilowatt", "KWT", 38, 3)
KVAR = Unit("kvar", "kilovar", "KVR", 63, 3)
KVA = Unit("kVA", "kilovolt-ampere", "KVA", 61, 3)
KWH = Unit("kWh", "kilowatt hour", "KWH", 72, 3)
WH = Unit("Wh", "watt hour", "WHR", 72)
VOLT = Unit("V", "volt", "VLT", 29)
AMPERE = Unit("A", "ampere", "AMP", 5)
HERTZ = Unit("Hz", "hertz", "HTZ", 33)
SECOND = Unit("s", "second", "SEC", 4)
PERCENT = Unit("%", "percent", "P1")
RATIO = Unit("1", "one", "C62")
PERCENT_PER_S = Unit("%/s", "percent per second", None, 87)


@dataclass(frozen=True, eq=False)
class Enumeration:
    name: str
    members: Mapping[int, str]


@dataclass(frozen=True, eq=False)
class Point:
    device: str  # the logical device: ESS1
    node: str  # the logical node: MMXU1
    data_object: str  # TotW
    attribute: str  # mag.f
    cdc: str | None  # None for what only OPC UA can carry, such as arrays
    fc: str  # the functional constraint
    kind: Kind
    description: str
    origin: Origin
    unit: Unit | None = None
    limits: tuple[float, float] | None = None  # what is plausible to measure, or allowed to write
    enumeration: Enumeration | None = None
    value: Value | None = None  # for Origin.SITE; None where the site file does not say
    right: Right | None = None  # None if nobody may write it
    private: bool = False  # our own addition to the standard

    @property
    def ref(self) -> str:
        return f"{self.device}/{self.node}.{self.data_object}.{self.attribute}"

    @property
    def node_class(self) -> str:
        return self.node[:4]

    @property
    def historized(self) -> bool:
        """Whether the store keeps its samples."""
        changes = self.origin in (Origin.FIELD, Origin.GATEWAY, Origin.OUTPUT) and self.fc in ("MX", "ST")
        return changes and self.kind in (Kind.FLOAT, Kind.INT, Kind.COUNTER, Kind.BOOL)

    def is_writable(self, mapped: Container[str]) -> bool:
        """By anyone at all. A measurement that a device supplies cannot also be pushed."""
        return self.right is not None and self.ref not in mapped

    def accept(self, value: object) -> Value:
        """The value in this point's type. Raises TypeError for the wrong kind, ValueError if out of range."""
        if self.kind in (Kind.BOOL, Kind.TEXT):
            if isinstance(value, bool | str) and isinstance(value, bool) == (self.kind is Kind.BOOL):
                return value
            raise TypeError(f"it takes {'true or false' if self.kind is Kind.BOOL else 'text'}")
        if isinstance(value, bool) or not isinstance(value, int | float):
            raise TypeError("it takes one number")
        if isinstance(value, float) and not math.isfinite(value):
            raise ValueError(f"{value} is not a finite number")
        low, high = self.limits or (-_LARGEST[self.kind], _LARGEST[self.kind])
        if not low <= value <= high:
            raise ValueError(
                f"{value} is outside {low:g} to {high:g} {self.unit.symbol if self.unit else ''}"
            )
        if self.enumeration and value not in self.enumeration.members:
            raise ValueError(f"{value} is none of {dict(self.enumeration.members)}")
        return float(value) if self.kind is Kind.FLOAT else round(value)


_LARGEST = {Kind.FLOAT: 1e15, Kind.INT: 2**31 - 1, Kind.COUNTER: 2**53}

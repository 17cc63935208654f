"""Between MMS data and our readings and setpoints."""

from collections.abc import Mapping
from datetime import datetime

from open61850 import data as mms
from open61850.mms.report import bits_of
from open61850.mms.types import MmsType, PrimitiveType, StructureType, describe
from open61850.quality import Quality as QualityBits
from open61850.quality import TimeQuality

from microgrid_gateway.gateway.field.driver import Reading
from microgrid_gateway.information_model.points.sample import Quality

_SCALARS = (mms.BoolData, mms.IntData, mms.UIntData, mms.FloatData, mms.VisibleStringData, mms.MmsStringData)
# A device without a clock sends the start of one of MMS's two calendars.
_LATEST_EPOCH_YEAR = 1984


def unusable(why: str) -> Reading:
    return Reading(None, Quality.BAD, detail=why)


def reading(leaves: Mapping[str, mms.IECData], attribute: str) -> Reading:
    """One attribute of a data object, with the quality and time that came with it. A setting has neither."""
    data, time = leaves.get(attribute), _time(leaves.get("t"))
    quality, detail = _quality(leaves["q"]) if "q" in leaves else (Quality.GOOD, "")
    if not quality.has_value:
        return Reading(None, quality, time, detail)
    if isinstance(data, _SCALARS):
        return Reading(data.value, quality, time, detail)
    if isinstance(data, mms.BitStringData) and len(bits := bits_of(data)) == 2:
        closed, opened = bits
        if closed != opened:
            return Reading(closed, quality, time, detail)
        return Reading(3 * closed, Quality.UNCERTAIN, time, "the switch is neither open nor closed")
    return unusable("it is no number, state or position")


def _quality(bits: mms.IECData) -> tuple[Quality, str]:
    """A value that is under test, entered by hand or no longer updated is not a measurement to act on."""
    if not isinstance(bits, mms.BitStringData):
        return Quality.BAD, "its quality cannot be read"
    flags = QualityBits.from_bitstring(bits)
    words = str(flags).removeprefix("good,").replace(",", ", ")
    if flags.validity not in ("good", "questionable"):
        return Quality.BAD, words
    if "old-data" in flags.details:
        return Quality.STALE, words
    if flags.validity == "questionable" or flags.test or flags.substituted or flags.operator_blocked:
        return Quality.UNCERTAIN, words
    return Quality.GOOD, ""


def _time(stamp: mms.IECData | None) -> datetime | None:
    """None where the device itself does not trust its clock."""
    if not isinstance(stamp, mms.TimestampData) or stamp.value.year <= _LATEST_EPOCH_YEAR:
        return None
    clock = TimeQuality.from_octet(stamp.quality)
    return None if clock.clock_failure or clock.clock_not_synchronized else stamp.value


def twin(value: float, member: str, scale_factor: float, offset: float) -> dict[str, float]:
    """The other member of an analogue value: f = i * scaleFactor + offset (IEC 61850-7-3)."""
    return {"f": value * scale_factor + offset} if member == "i" else {"i": (value - offset) / scale_factor}


def encoded(value: float | bool, kind: MmsType, **twins: float) -> mms.IECData:
    """Raises ValueError if the type cannot hold the value. ``twins`` are members that get another number."""
    if isinstance(kind, StructureType):  # an analogue value is sent whole
        members = (encoded(twins.get(name, value), member) for name, member in kind.components)
        return mms.StructureData(list(members))
    name = kind.kind if isinstance(kind, PrimitiveType) else None
    if name == "boolean" and isinstance(value, bool):
        return mms.BoolData(value)
    if name == "float":
        return mms.FloatData(float(value), double=kind.size == 64)
    if name in ("integer", "unsigned"):
        count = 2 ** (kind.size or 32)
        low = -count // 2 if name == "integer" else 0
        if not low <= round(value) < low + count:
            raise ValueError(f"the value does not fit its {describe(kind)} attribute")
        return mms.IntData(round(value)) if name == "integer" else mms.UIntData(round(value))
    raise ValueError(f"its attribute takes {describe(kind)}, not a number")

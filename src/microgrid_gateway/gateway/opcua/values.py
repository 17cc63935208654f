"""A sample as an OPC UA value: quality is the StatusCode, and time the SourceTimestamp."""

import struct
from datetime import datetime

from asyncua import ua
from asyncua.ua.ua_binary import struct_to_binary

from microgrid_gateway.information_model.points.point import Kind
from microgrid_gateway.information_model.points.sample import Quality, Sample

VARIANT_TYPES = {
    Kind.FLOAT: ua.VariantType.Double,
    Kind.INT: ua.VariantType.Int32,
    Kind.COUNTER: ua.VariantType.Int64,
    Kind.BOOL: ua.VariantType.Boolean,
    Kind.TEXT: ua.VariantType.String,
    Kind.TIME: ua.VariantType.DateTime,
    Kind.FLOATS: ua.VariantType.Double,
    Kind.TIMES: ua.VariantType.DateTime,
}
STATUS_CODES = {
    Quality.GOOD: ua.StatusCodes.Good,
    Quality.STALE: ua.StatusCodes.UncertainLastUsableValue,
    Quality.FROZEN: ua.StatusCodes.UncertainSensorNotAccurate,
    Quality.UNCERTAIN: ua.StatusCodes.Uncertain,
    Quality.DISCONNECTED: ua.StatusCodes.UncertainNoCommunicationLastUsableValue,
    Quality.BAD: ua.StatusCodes.BadDeviceFailure,
    Quality.IMPLAUSIBLE: ua.StatusCodes.BadOutOfRange,
    Quality.WAITING: ua.StatusCodes.BadWaitingForInitialData,
    Quality.NOT_SUPPLIED: ua.StatusCodes.BadNoDataAvailable,
}
_CASTS = {
    Kind.FLOAT: float,
    Kind.INT: int,
    Kind.COUNTER: int,
    Kind.BOOL: bool,
    Kind.FLOATS: list,
    Kind.TIMES: list,
}
# A DataValue on the wire: which fields it has, the type and value, the status, and the two timestamps.
_SOURCE_TIME, _SERVER_TIME, _ALL_FIELDS = 0x04, 0x08, 0x0F
_MEASUREMENT, _DOUBLE = struct.Struct("<BBdIqq"), ua.VariantType.Double.value


def data_value(kind: Kind, sample: Sample, now: datetime) -> ua.DataValue:
    variant = ua.Variant()
    if sample.value is not None:
        variant = ua.Variant(
            _CASTS[kind](sample.value) if kind in _CASTS else sample.value, VARIANT_TYPES[kind]
        )
    status = ua.StatusCode(STATUS_CODES[sample.quality])
    return ua.DataValue(variant, status, SourceTimestamp=sample.time, ServerTimestamp=now)


def encoded_value(kind: Kind, sample: Sample, now: datetime) -> bytes:
    """``data_value`` as it goes on the wire. Measurements come by the thousand, so they take a short cut."""
    if kind is not Kind.FLOAT or sample.value is None:
        return bytes(struct_to_binary(data_value(kind, sample, now)))
    stamps = ua.datetime_to_win_epoch(sample.time), ua.datetime_to_win_epoch(now)
    return _MEASUREMENT.pack(_ALL_FIELDS, _DOUBLE, sample.value, STATUS_CODES[sample.quality], *stamps)


def with_status_bits(encoded: bytes, bits: int) -> bytes:
    end = len(encoded) - 8 * (encoded[0] & (_SOURCE_TIME | _SERVER_TIME)).bit_count()
    status = int.from_bytes(encoded[end - 4 : end], "little") | bits
    return encoded[: end - 4] + status.to_bytes(4, "little") + encoded[end:]


def failure(code: str) -> ua.DataValue:
    return ua.DataValue(StatusCode=ua.StatusCode(code))

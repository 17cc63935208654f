"""A sample as an OPC UA value: quality is the StatusCode, and time the SourceTimestamp."""

from datetime import datetime

from asyncua import ua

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


def data_value(kind: Kind, sample: Sample, now: datetime) -> ua.DataValue:
    variant = ua.Variant()
    if sample.value is not None:
        variant = ua.Variant(
            _CASTS[kind](sample.value) if kind in _CASTS else sample.value, VARIANT_TYPES[kind]
        )
    status = ua.StatusCode(STATUS_CODES[sample.quality])
    return ua.DataValue(variant, status, SourceTimestamp=sample.time, ServerTimestamp=now)


def failure(code: str) -> ua.DataValue:
    return ua.DataValue(StatusCode=ua.StatusCode(code))

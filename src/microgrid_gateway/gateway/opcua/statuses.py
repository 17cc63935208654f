"""The status code for each way in which a command can be refused."""

from asyncua import ua

from microgrid_gateway.gateway.commands import Refusal

REFUSAL_CODES = {
    Refusal.UNKNOWN: ua.StatusCodes.BadNodeIdUnknown,
    Refusal.NOT_WRITABLE: ua.StatusCodes.BadNotWritable,
    Refusal.DENIED: ua.StatusCodes.BadUserAccessDenied,
    Refusal.WRONG_TYPE: ua.StatusCodes.BadTypeMismatch,
    Refusal.OUT_OF_RANGE: ua.StatusCodes.BadOutOfRange,
    Refusal.WRONG_STATE: ua.StatusCodes.BadInvalidState,
    Refusal.NOT_STORED: ua.StatusCodes.BadResourceUnavailable,
}

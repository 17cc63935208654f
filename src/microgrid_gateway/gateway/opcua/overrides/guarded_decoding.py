"""Keeps a few bytes from unpacking into gigabytes.

asyncua believes the length and the dimensions that a Variant declares. The elements of a Null array take no
bytes, and a matrix is padded to its dimensions, so neither runs out of message. Even the first request of
a connection can carry a Variant.
"""

import math
from typing import Any

from asyncua import ua
from asyncua.common.utils import Buffer
from asyncua.ua import ua_binary

_MOST_DIMENSIONS = 8
_MOST_EMPTY_ROWS = 16

_unpack_array, _reshape = ua_binary.unpack_uatype_array, ua_binary._reshape


def guard_decoding() -> None:
    """For the whole process, so also for what devices send."""
    ua_binary.unpack_uatype_array, ua_binary._reshape = _unpack_real_array, _reshape_without_padding


def _unpack_real_array(kind: ua.VariantType, data: Buffer) -> Any:
    if kind is not ua.VariantType.Null:
        return _unpack_array(kind, data)
    length = ua_binary.Primitives.Int32.unpack(data)
    if length > _MOST_EMPTY_ROWS:
        raise ua.uaerrors.BadDecodingError
    return None if length < 0 else [None] * length


def _reshape_without_padding(flat: list[Any], dimensions: list[int]) -> Any:
    most = max(len(flat), _MOST_EMPTY_ROWS)
    if len(dimensions) > _MOST_DIMENSIONS or math.prod(max(abs(size), 1) for size in dimensions) > most:
        raise ua.uaerrors.BadDecodingError
    return _reshape(flat, dimensions)

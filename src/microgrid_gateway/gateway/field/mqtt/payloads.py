"""Values out of payloads, and into them. No message quotes a payload, as anyone may have sent it."""

import json
import math
import re
from collections.abc import Mapping
from typing import Any

from microgrid_gateway.information_model.mqtt import Address

# Decoding holds up the control cycle, by some milliseconds at this size.
LARGEST_BYTES = 256 * 1024
_LARGEST_INTEGER = 2**64
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_LONGEST_NUMBER = 40
_BOOLEANS = {"true": True, "on": True, "false": False, "off": False}

Scalar = bool | int | float | str


def decode(payload: bytes) -> object:
    """The JSON in a payload, or else its text. Raises ValueError."""
    if len(payload) > LARGEST_BYTES:
        raise ValueError(f"the message is larger than {LARGEST_BYTES // 1024} KiB")
    try:
        # Firmware written in C may send the zero that ends its string.
        text = payload.decode("utf-8-sig").rstrip("\0").strip()
    except UnicodeDecodeError:
        raise ValueError("the message is not UTF-8 text") from None
    if not text:
        raise ValueError("the message is empty")
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        if text.startswith(("{", "[")):
            raise ValueError("the message is broken JSON") from None
        return text


def pick(document: object, address: Address) -> Scalar:
    """Raises LookupError if the message is about something else, and ValueError if its value is of no use."""
    if address.path and not isinstance(document, dict | list):
        raise ValueError("the message is no JSON object or array")
    for step in address.path:
        match document, step:
            case None, _:
                break
            case dict(members), _:
                document = members[step]
            case list(items), int(index):
                document = items[index]
            case _:
                raise LookupError(step)
    return _scalar(document)


def _scalar(value: object) -> Scalar:
    if isinstance(value, str):
        text = value.strip()
        if len(text) > _LONGEST_NUMBER or not _NUMBER.fullmatch(text):
            return _BOOLEANS.get(text.lower(), text)
        value = float(text)
    if value is None:
        raise ValueError("the value is null")
    if not isinstance(value, int | float):
        raise ValueError("that is a JSON object or array. Give the path to one value in it, after a #")
    if not abs(value) <= _LARGEST_INTEGER:
        raise ValueError("the number is not finite, or too large")
    return value


def encode(values: Mapping[Address, float | bool], booleans: str) -> str:
    """One topic's values: a bare value, or a JSON object with each at its path. Raises ValueError."""
    document: dict[str | int, Any] = {}
    for address, value in values.items():
        spelled = _spelled(value, booleans)
        if not address.path:
            return spelled if isinstance(spelled, str) else _json(spelled)
        inner = document
        for key in address.path[:-1]:
            inner = inner.setdefault(key, {})
        inner[address.path[-1]] = spelled
    return _json(document)


def _spelled(value: float | bool, booleans: str) -> Scalar:
    if isinstance(value, bool):
        word = booleans.split("/")[not value]
        return word if word.isalpha() and word not in ("true", "false") else json.loads(word)
    if not math.isfinite(value):
        raise ValueError("not a finite number")
    # Scaling leaves dust, such as 12300.000000000002, and a device may take only whole numbers.
    value = round(float(value), 6)
    return int(value) if value.is_integer() else value


def _json(value: object) -> str:
    return json.dumps(value, separators=(",", ":"), ensure_ascii=False)

"""Turns a user's file into text, however their editor or meter portal encoded it."""

import codecs
import re
from collections.abc import Callable
from pathlib import Path

from microgrid_gateway.errors import InputError

# UTF-32's little-endian mark starts with UTF-16's, so it goes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0e-\x19]")
_SAMPLE = 4096
MEGABYTE = 1_000_000


def read_bytes(path: Path, limit_bytes: int) -> bytes:
    """The whole file, which may be a pipe. One that is too large is refused unread."""
    try:
        with path.open("rb") as file:
            if path.stat().st_size <= limit_bytes and len(data := file.read(limit_bytes + 1)) <= limit_bytes:
                return data
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file") from None
    except OSError as error:
        cause = (
            "this is a folder. Name a file in it" if path.is_dir() else f"cannot be read: {error.strerror}"
        )
        raise InputError(f"{path}: {cause}") from None
    raise InputError(f"{path}: the file is larger than the limit of {limit_bytes // MEGABYTE} MB")


def decode(data: bytes, path: Path, code_page: Callable[[bytes], str] | None = None) -> str:
    """The text, with ``\\n`` for every kind of line end.

    Unicode is recognised. For anything else ``code_page`` names the encoding; without it, that is an error.
    """
    encoding = _marked_encoding(data)
    try:
        try:
            text = data.decode(encoding or "utf-8")
        except UnicodeDecodeError:
            if encoding or not code_page or b"\0" in data:
                raise
            encoding = code_page(data)
            text = data.decode(encoding)
    except UnicodeDecodeError as error:
        if not encoding and b"\0" in data:
            raise InputError(f"{path}: this is not a text file") from None
        line = data[: error.start].decode(encoding or "utf-8", "replace").count("\n") + 1
        raise InputError(
            f"{path}, line {line}: the byte 0x{data[error.start]:02X} is not {(encoding or 'utf-8').upper()} "
            "text. Save the file with the encoding UTF-8"
        ) from None
    if _CONTROL_CHARACTER.search(text, 0, _SAMPLE) or "\0" in text:
        raise InputError(f"{path}: this is not a text file, or it is damaged")
    # Marks also turn up in the middle, where files were joined. Ctrl-Z ends a DOS file.
    return text.replace("\ufeff", "").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero half of each digit and Latin letter.
    sample = data[:_SAMPLE]
    even, odd = sample[::2].count(0), sample[1::2].count(0)
    if abs(odd - even) > len(sample) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None

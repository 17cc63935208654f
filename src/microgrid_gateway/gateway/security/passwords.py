"""Passwords are kept as salted scrypt hashes."""

import hashlib
import hmac
import secrets
import unicodedata
from pathlib import Path
from typing import Literal, Self

from pydantic import BaseModel, ConfigDict, Field

from microgrid_gateway.errors import InputError
from microgrid_gateway.information_model.text_file import decode

# NIST SP 800-63B asks for length, and for no rules on which characters to use.
_SHORTEST, _LONGEST = 12, 128
_MOST_MEMORY_BYTES = 2**28


class PasswordHash(BaseModel):
    """The cost is stored with each hash, so that it can be raised without ending old passwords."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    method: Literal["scrypt"] = "scrypt"
    log2_n: int = Field(default=15, ge=14, le=17)  # 32 MiB
    r: Literal[8] = 8
    p: int = Field(default=1, ge=1, le=16)
    salt: str = Field(pattern="^[0-9a-f]{32}$")
    hash: str = Field(pattern="^[0-9a-f]{64}$")

    @classmethod
    def of_nothing(cls) -> Self:
        """Takes as long to check as any other, and matches no password."""
        return cls(salt=secrets.token_hex(16), hash="0" * 64)

    @classmethod
    def of(cls, password: str) -> Self:
        blank = cls.of_nothing()
        return blank.model_copy(update={"hash": blank._derive(password)})

    def matches(self, password: str) -> bool:
        return hmac.compare_digest(self.hash, self._derive(password))

    def _derive(self, password: str) -> str:
        # Keyboards differ in whether an accent is a character of its own.
        secret = unicodedata.normalize("NFC", password).encode(errors="surrogatepass")
        cost = {"n": 2**self.log2_n, "r": self.r, "p": self.p, "maxmem": _MOST_MEMORY_BYTES}
        return hashlib.scrypt(secret, salt=bytes.fromhex(self.salt), dklen=32, **cost).hex()


def weakness(password: str, name: str) -> str | None:
    """Why it will not do for a new one, to follow the words "the password"."""
    if not _SHORTEST <= len(password) <= _LONGEST:
        return f"must have {_SHORTEST} to {_LONGEST} characters"
    if password != password.strip():
        return "starts or ends with a space, which is easily lost"
    if len(set(password.casefold().replace(name.casefold(), ""))) < 4:
        return "is too easy to guess"
    return None


def password_in(data: bytes, source: Path) -> str:
    """The one line of a file or a pipe, however an editor or a shell encoded and ended it."""
    try:
        text = decode(data, source).strip("\n")
    except InputError:  # its message would quote a byte
        raise InputError(f"{source}: the password must be UTF-8 text") from None
    if not text or "\n" in text:
        raise InputError(f"{source}: this must hold the password alone, on one line")
    return text

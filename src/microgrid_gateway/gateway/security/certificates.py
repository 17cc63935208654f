"""Reads and judges X.509 certificates. Validity is always on real time, whatever the gateway's clock."""

from datetime import UTC, datetime
from functools import lru_cache
from pathlib import Path
from typing import TypeVar

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.hazmat.primitives.serialization import Encoding

from microgrid_gateway.errors import InputError
from microgrid_gateway.information_model.text_file import MEGABYTE, decode, read_bytes

# What every current security policy of OPC UA requires.
_KEY_BITS = (2048, 4096)
_DER_START = b"\x30\x82"  # a sequence, whose length follows in two bytes
_LONGEST_NAME = 64
MALFORMED = (
    ValueError,
    TypeError,
    x509.InvalidVersion,
    x509.DuplicateExtension,
    x509.UnsupportedGeneralNameType,
    UnsupportedAlgorithm,
)

_Extension = TypeVar("_Extension", bound=x509.ExtensionType)


@lru_cache(maxsize=256)
def parse(data: bytes) -> x509.Certificate:
    """The first certificate of a DER or PEM chain. Raises ValueError."""
    try:
        if data.startswith(_DER_START):
            certificate = x509.load_der_x509_certificate(data[: 4 + int.from_bytes(data[2:4])])
        else:
            certificate = x509.load_pem_x509_certificate(data)
        # The library reads these only when asked, and they should fail here or never.
        _ = certificate.subject, certificate.issuer, certificate.public_key(), certificate.not_valid_after_utc
    except MALFORMED as error:
        raise ValueError(str(error)) from None
    return certificate


def read_certificate(path: Path) -> x509.Certificate:
    """The first, if the file holds a chain."""
    try:
        return parse(_content(path))
    except ValueError:
        raise _no_certificate(path) from None


def read_certificates(path: Path) -> list[x509.Certificate]:
    data = _content(path)
    try:
        if not data.startswith(_DER_START):
            return [parse(der(each)) for each in x509.load_pem_x509_certificates(data)]
        found = []
        while data:
            found.append(parse(data))
            data = data[len(der(found[-1])) :].lstrip()
        return found
    except MALFORMED:
        raise _no_certificate(path) from None


def _content(path: Path) -> bytes:
    data = read_bytes(path, MEGABYTE)
    try:
        return data if data.startswith(_DER_START) else decode(data, path).encode()
    except InputError:
        raise _no_certificate(path) from None


def _no_certificate(path: Path) -> InputError:
    return InputError(f"{path}: this is no certificate. Give one in DER or PEM form")


def extension(
    signed: x509.Certificate | x509.CertificateRevocationList, kind: type[_Extension]
) -> _Extension | None:
    """None also if the extensions cannot be read."""
    try:
        return signed.extensions.get_extension_for_class(kind).value
    except (x509.ExtensionNotFound, *MALFORMED):
        return None


def der(certificate: x509.Certificate) -> bytes:
    return certificate.public_bytes(Encoding.DER)


def thumbprint(certificate: x509.Certificate) -> str:
    """SHA-1, as OPC UA clients show it. It only names a certificate: trust compares the whole."""
    return certificate.fingerprint(hashes.SHA1()).hex()


def common_name(certificate: x509.Certificate) -> str:
    return short_name(certificate.subject)


def short_name(name: x509.Name) -> str:
    names = name.get_attributes_for_oid(x509.NameOID.COMMON_NAME)
    return printable(str(names[0].value), _LONGEST_NAME) if names else "(no name)"


def printable(text: str, longest: int) -> str:
    """What a stranger has chosen, made safe for a terminal."""
    return "".join(c if c.isprintable() else "?" for c in text[:longest])


def has_fit_key(certificate: x509.Certificate) -> bool:
    key = certificate.public_key()
    return isinstance(key, rsa.RSAPublicKey) and _KEY_BITS[0] <= key.key_size <= _KEY_BITS[1]


def flaw(certificate: x509.Certificate) -> str | None:
    """Why it cannot be used even if trusted, to follow the words "the certificate"."""
    if not has_fit_key(certificate):
        return f"needs an RSA key of {_KEY_BITS[0]} to {_KEY_BITS[1]} bits"
    return out_of_date(certificate)


def out_of_date(certificate: x509.Certificate) -> str | None:
    now = datetime.now(UTC)
    if now < certificate.not_valid_before_utc:
        return f"is not valid until {certificate.not_valid_before_utc:%Y-%m-%d %H:%M} UTC"
    if now > certificate.not_valid_after_utc:
        return f"expired on {certificate.not_valid_after_utc:%Y-%m-%d}"
    return None

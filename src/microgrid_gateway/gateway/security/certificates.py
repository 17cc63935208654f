"""Reads and judges X.509 certificates. Validity is always on real time, whatever the gateway's clock."""

from datetime import UTC, datetime
from functools import lru_cache
from pathlib import Path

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
_MALFORMED = (ValueError, TypeError, x509.InvalidVersion, x509.DuplicateExtension, UnsupportedAlgorithm)


@lru_cache(maxsize=256)
def parse(data: bytes) -> x509.Certificate:
    """The first certificate of a DER or PEM chain. Raises ValueError."""
    try:
        if data.startswith(_DER_START):
            certificate = x509.load_der_x509_certificate(data[: 4 + int.from_bytes(data[2:4])])
        else:
            certificate = x509.load_pem_x509_certificate(data)
        # The library reads these only when asked, and they should fail here or never.
        _ = certificate.subject, certificate.public_key(), certificate.not_valid_after_utc
    except _MALFORMED as error:
        raise ValueError(str(error)) from None
    return certificate


def read_certificate(path: Path) -> x509.Certificate:
    data = read_bytes(path, MEGABYTE)
    try:
        return parse(data if data.startswith(_DER_START) else decode(data, path).encode())
    except (ValueError, InputError):
        raise InputError(f"{path}: this is no certificate. Give one in DER or PEM form") from None


def der(certificate: x509.Certificate) -> bytes:
    return certificate.public_bytes(Encoding.DER)


def thumbprint(certificate: x509.Certificate) -> str:
    """SHA-1, as OPC UA clients show it. It only names a certificate: trust compares the whole."""
    return certificate.fingerprint(hashes.SHA1()).hex()


def common_name(certificate: x509.Certificate) -> str:
    """A stranger chooses it, so it is made safe for a terminal."""
    names = certificate.subject.get_attributes_for_oid(x509.NameOID.COMMON_NAME)
    name = str(names[0].value) if names else "(no name)"
    return "".join(c if c.isprintable() else "?" for c in name[:_LONGEST_NAME])


def has_fit_key(certificate: x509.Certificate) -> bool:
    key = certificate.public_key()
    return isinstance(key, rsa.RSAPublicKey) and _KEY_BITS[0] <= key.key_size <= _KEY_BITS[1]


def flaw(certificate: x509.Certificate) -> str | None:
    """Why it cannot be used even if trusted, to follow the words "the certificate"."""
    now = datetime.now(UTC)
    if not has_fit_key(certificate):
        return f"needs an RSA key of {_KEY_BITS[0]} to {_KEY_BITS[1]} bits"
    if now < certificate.not_valid_before_utc:
        return f"is not valid until {certificate.not_valid_before_utc:%Y-%m-%d %H:%M} UTC"
    if now > certificate.not_valid_after_utc:
        return f"expired on {certificate.not_valid_after_utc:%Y-%m-%d}"
    return None

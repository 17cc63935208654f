"""Certificate revocation lists (RFC 5280, section 5), and the folder that holds them."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import lru_cache
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.serialization import Encoding

from microgrid_gateway.errors import InputError
from microgrid_gateway.information_model.text_file import MEGABYTE, decode, read_bytes

from .certificates import MALFORMED, extension
from .files import PUBLIC, delete, write_whole
from .shelf import read_folder

_LARGEST_BYTES = 8 * MEGABYTE
_DER_STARTS = (b"\x30\x81", b"\x30\x82", b"\x30\x83")  # a sequence, whose length takes one to three bytes
_PEM = re.compile(rb"-----BEGIN X509 CRL-----[^-]+-----END X509 CRL-----")
_OF_PARTIAL_LISTS = (x509.DeltaCRLIndicator, x509.IssuingDistributionPoint)


class RevocationList:
    def __init__(self, signed: x509.CertificateRevocationList) -> None:
        self.signed, self.issuer, self.expires = signed, signed.issuer, signed.next_update_utc
        self.thumbprint = signed.fingerprint(hashes.SHA1()).hex()
        self.serials = frozenset(entry.serial_number for entry in signed)
        number = extension(signed, x509.CRLNumber)
        self.edition = (signed.last_update_utc, number.crl_number if number else 0)
        self.is_complete = not any(
            each.critical or isinstance(each.value, _OF_PARTIAL_LISTS) for each in signed.extensions
        )
        self._key_id = _issuer_key_id(signed)

    @property
    def has_expired(self) -> bool:
        return self.expires is not None and self.expires < datetime.now(UTC)

    @property
    def summary(self) -> str:
        return f"issued {self.signed.last_update_utc:%Y-%m-%d %H:%M} UTC, {len(self.serials)} revoked"

    def lists(self, certificate: x509.Certificate) -> bool:
        """This can only keep someone out, so it needs no signature, and outlasts trust in the authority."""
        if certificate.serial_number not in self.serials or certificate.issuer != self.issuer:
            return False
        # Two makers' authorities may have one name, and both count their certificates from 1.
        key_id = _issuer_key_id(certificate)
        return not (key_id and self._key_id) or key_id == self._key_id


@lru_cache(maxsize=256)
def is_list_of(authority: x509.Certificate, crl: RevocationList) -> bool:
    """Whether the authority signed it, and it tells of everything that the authority has revoked."""
    usage = extension(authority, x509.KeyUsage)
    if crl.issuer != authority.subject or not crl.is_complete or (usage and not usage.crl_sign):
        return False
    try:
        return crl.signed.is_signature_valid(authority.public_key())  # type: ignore[arg-type]
    except MALFORMED:
        return False


def latest_list(authority: x509.Certificate, among: Iterable[RevocationList]) -> RevocationList | None:
    return max((crl for crl in among if is_list_of(authority, crl)), key=lambda c: c.edition, default=None)


def read_revocation_lists(path: Path) -> tuple[RevocationList, ...]:
    """One in DER form, or any number in PEM form."""
    data = read_bytes(path, _LARGEST_BYTES)
    try:
        return _parse(data if data.startswith(_DER_STARTS) else decode(data, path).encode())
    except (*MALFORMED, InputError):
        raise InputError(f"{path}: this is no revocation list. Give one in DER or PEM form") from None


@dataclass(frozen=True)
class RevocationLists:
    folder: Path

    def held(self) -> list[RevocationList]:
        return [crl for lists in read_folder(self.folder, read_revocation_lists).values() for crl in lists]

    def replace(self, authority: x509.Certificate, new: RevocationList) -> None:
        """The new one is there before the old ones go, so that no connection finds none."""
        target = self.folder / f"{new.thumbprint}.crl"
        write_whole(target, new.signed.public_bytes(Encoding.DER), PUBLIC)
        for path, lists in read_folder(self.folder, read_revocation_lists).items():
            if path != target and all(is_list_of(authority, crl) for crl in lists):
                delete(path)


@lru_cache(maxsize=32)
def _parse(data: bytes) -> tuple[RevocationList, ...]:
    if data.startswith(_DER_STARTS):
        return (RevocationList(x509.load_der_x509_crl(data)),)
    blocks = _PEM.findall(data)
    if not blocks or len(blocks) != data.count(b"BEGIN X509 CRL"):
        raise ValueError
    return tuple(RevocationList(x509.load_pem_x509_crl(block)) for block in blocks)


def _issuer_key_id(signed: x509.Certificate | x509.CertificateRevocationList) -> bytes | None:
    identifier = extension(signed, x509.AuthorityKeyIdentifier)
    return identifier.key_identifier if identifier else None

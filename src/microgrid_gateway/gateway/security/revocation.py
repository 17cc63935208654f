"""Certificate revocation lists (RFC 5280, section 5), and the folder that holds them."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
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
_CLOCK_SKEW = timedelta(minutes=5)

Places = frozenset[x509.GeneralName | x509.DistributionPoint]  # where a list is published; empty if unsaid


@dataclass(frozen=True)
class Edition:
    """Orders an authority's lists: by number where both have one, as its clock may have been wrong."""

    issued: datetime
    number: int | None

    @property
    def is_ahead(self) -> bool:
        return self.issued > datetime.now(UTC) + _CLOCK_SKEW

    def __lt__(self, other: "Edition") -> bool:
        if self.number is not None and other.number is not None and self.number != other.number:
            return self.number < other.number
        return (not self.is_ahead, self.issued) < (not other.is_ahead, other.issued)


class RevocationList:
    def __init__(self, signed: x509.CertificateRevocationList) -> None:
        self.signed, self.issuer, self.expires = signed, signed.issuer, signed.next_update_utc
        self.thumbprint = signed.fingerprint(hashes.SHA1()).hex()
        self.serials = frozenset(entry.serial_number for entry in signed)
        number = extension(signed, x509.CRLNumber)
        self.edition = Edition(signed.last_update_utc, number.crl_number if number else None)
        self.is_complete = not any(map(_may_narrow, signed.extensions))
        point = extension(signed, x509.IssuingDistributionPoint)
        self.places: Places = frozenset(point.full_name or () if point else ())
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
    """Whether the authority signed it, and it tells of every revoked certificate that it is for."""
    usage = extension(authority, x509.KeyUsage)
    if crl.issuer != authority.subject or not crl.is_complete or (usage and not usage.crl_sign):
        return False
    try:
        return crl.signed.is_signature_valid(authority.public_key())  # type: ignore[arg-type]
    except MALFORMED:
        return False


def latest_list(
    authority: x509.Certificate, among: Iterable[RevocationList], places: Places = frozenset()
) -> RevocationList | None:
    """With ``places``, a list that names only other places does not count."""
    fitting = (crl for crl in among if not (places and crl.places) or places & crl.places)
    return max((crl for crl in fitting if is_list_of(authority, crl)), key=lambda c: c.edition, default=None)


def latest_lists(authority: x509.Certificate, among: Sequence[RevocationList]) -> set[RevocationList]:
    """One for each place at which the authority publishes."""
    own = [crl for crl in among if is_list_of(authority, crl)]
    return {latest for crl in own if (latest := latest_list(authority, own, crl.places))}


def places_of(certificate: x509.Certificate) -> Places:
    """Where its list is published. A point for only some reasons, or of another signer, matches no list."""
    places: set[x509.GeneralName | x509.DistributionPoint] = set()
    for point in extension(certificate, x509.CRLDistributionPoints) or ():
        if point.full_name and not (point.reasons or point.crl_issuer):
            places.update(point.full_name)
        else:
            places.add(point)
    return frozenset(places)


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
        """The new one is there before the old ones go, so that no connection finds none.

        A list that is published elsewhere stays, as it may name certificates that the new one is not for.
        """
        target = self.folder / f"{new.thumbprint}.crl"
        write_whole(target, new.signed.public_bytes(Encoding.DER), PUBLIC)
        for path, lists in read_folder(self.folder, read_revocation_lists).items():
            if path != target and all(is_list_of(authority, crl) and _covers(new, crl) for crl in lists):
                delete(path)


def _covers(new: RevocationList, old: RevocationList) -> bool:
    return not new.places or (bool(old.places) and old.places <= new.places)


def _may_narrow(each: x509.Extension[x509.ExtensionType]) -> bool:
    """Whether a list with this extension may leave out some of what it is asked about."""
    point = each.value
    if not isinstance(point, x509.IssuingDistributionPoint):
        return each.critical or isinstance(point, x509.DeltaCRLIndicator)
    return bool(
        not point.full_name
        or point.only_contains_user_certs
        or point.only_contains_ca_certs
        or point.only_contains_attribute_certs
        or point.only_some_reasons
        or point.indirect_crl
    )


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

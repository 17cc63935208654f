"""Judges a certificate by the authorities that issued it, with the checks of OPC UA Part 4, 6.1.3."""

import ipaddress
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

from cryptography import x509
from cryptography.exceptions import InvalidSignature
from cryptography.x509 import verification
from cryptography.x509.oid import ExtendedKeyUsageOID

from .certificates import MALFORMED, common_name, extension, out_of_date, printable
from .revocation import RevocationList, latest_list, places_of


@dataclass(frozen=True)
class Claim:
    """Who a peer says it is. An authority vouches for many, so the certificate must bear this out."""

    application_uri: str
    host: str | None = None  # at which a device is reached; a client has none


@dataclass(frozen=True)
class Objection:
    words: str  # to follow "its certificate"
    status: str = "BadSecurityChecksFailed"  # all that a client is told


UNTRUSTED = Objection("is not trusted", "BadCertificateUntrusted")


def is_authority(certificate: x509.Certificate) -> bool:
    """Whether it may issue certificates."""
    limits, usage = extension(certificate, x509.BasicConstraints), extension(certificate, x509.KeyUsage)
    return bool(limits and limits.ca and (usage is None or usage.key_cert_sign))


@dataclass(frozen=True)
class Authorities:
    trusted: set[x509.Certificate]
    issuers: set[x509.Certificate]  # links in a chain, which are not trusted by themselves
    revocation_lists: Sequence[RevocationList]

    def in_use(self) -> set[x509.Certificate]:
        """The trusted ones, and the issuers below them."""
        return self.trusted | {each for each in self.issuers if self.stand_behind(each)}

    def stand_behind(self, certificate: x509.Certificate) -> bool:
        """Whether signatures lead from it to a trusted authority. That alone does not make it valid."""
        return not self.trusted.isdisjoint(self._above(certificate))

    def revocation(self, certificate: x509.Certificate) -> Objection | None:
        for each in (certificate, *self._above(certificate)):
            if any(crl.lists(each) for crl in self.revocation_lists):
                if each == certificate:
                    return Objection("was revoked by its authority")
                return Objection(f"comes from the authority {common_name(each)}, which was revoked")
        return None

    def objection(self, certificate: x509.Certificate, claim: Claim | None) -> Objection | None:
        """Why they do not vouch for it, ``revocation`` apart. Without a claim, only the chain is judged."""
        if not self.stand_behind(certificate):
            return UNTRUSTED
        try:
            chain = self._chain(certificate)
        except (verification.VerificationError, *MALFORMED) as error:
            for each in self._above(certificate):
                if why := out_of_date(each):
                    return Objection(f"comes from the authority {common_name(each)}, which {why}")
            return Objection(f"has no valid chain to a trusted authority: {printable(str(error), 200)}")
        for issued, each in pairwise(chain):
            crl, name = latest_list(each, self.revocation_lists, places_of(issued)), common_name(each)
            if crl is None or crl.has_expired:
                return Objection(f"cannot be checked, as {name} has no current revocation list here")
        return _misuse(certificate, claim) if claim else None

    def _above(self, certificate: x509.Certificate) -> list[x509.Certificate]:
        found, known = [certificate], self.trusted | self.issuers
        for each in found:
            found += [issuer for issuer in known if issuer not in found and _has_issued(issuer, each)]
        return found[1:]

    def _chain(self, certificate: x509.Certificate) -> list[x509.Certificate]:
        """The library checks signatures, algorithms, dates, path lengths and name constraints.

        Its rules for extensions are those of the public web, which plants' certificates need not meet.
        """
        anything = verification.ExtensionPolicy.permit_all()
        of_authorities = anything.require_present(
            x509.BasicConstraints, verification.Criticality.AGNOSTIC, _require_authority
        )
        builder = verification.PolicyBuilder().store(verification.Store(list(self.trusted)))
        verifier = builder.extension_policies(ca_policy=of_authorities, ee_policy=anything)
        return verifier.build_client_verifier().verify(certificate, list(self.issuers)).chain


def _require_authority(_policy: object, certificate: x509.Certificate, _extension: object) -> None:
    if not is_authority(certificate):
        raise ValueError(f"{common_name(certificate)} may not issue certificates")


@lru_cache(maxsize=1024)
def _has_issued(issuer: x509.Certificate, certificate: x509.Certificate) -> bool:
    try:
        certificate.verify_directly_issued_by(issuer)
    except (InvalidSignature, *MALFORMED):
        return False
    return True


def _misuse(certificate: x509.Certificate, claim: Claim) -> Objection | None:
    role, purpose = ("client", ExtendedKeyUsageOID.CLIENT_AUTH)
    if claim.host is not None:
        role, purpose = ("server", ExtendedKeyUsageOID.SERVER_AUTH)
    usage, purposes = extension(certificate, x509.KeyUsage), extension(certificate, x509.ExtendedKeyUsage)
    if (
        is_authority(certificate)
        or (usage and not usage.digital_signature)
        or (purposes and purpose not in purposes)
    ):
        return Objection(f"was not issued for use by a {role}", "BadCertificateUseNotAllowed")
    names = extension(certificate, x509.SubjectAlternativeName) or x509.SubjectAlternativeName([])
    if claim.application_uri not in names.get_values_for_type(x509.UniformResourceIdentifier):
        uri = printable(claim.application_uri, 100)
        return Objection(f"does not name the application URI {uri}", "BadCertificateUriInvalid")
    hosts = {_spelled(str(name.value)) for name in names if isinstance(name, x509.DNSName | x509.IPAddress)}
    if claim.host is not None and _spelled(claim.host) not in hosts:
        return Objection(f"does not name the host {claim.host}")
    return None


def _spelled(host: str) -> str:
    try:
        return str(ipaddress.ip_address(host))
    except ValueError:
        return host.lower().removesuffix(".")

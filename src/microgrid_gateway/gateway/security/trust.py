"""A trust list: the certificates and authorities that are trusted, and the certificates that were shown."""

from dataclasses import dataclass
from pathlib import Path

from cryptography import x509

from .authorities import Authorities, Claim, Objection, is_authority
from .revocation import RevocationLists
from .shelf import Shelf

MOST_REJECTED = 50
_MOST_ISSUED = 200


@dataclass(frozen=True)
class Trust:
    """A trust list as it was at one moment."""

    trusted: set[x509.Certificate]
    revoked: set[x509.Certificate]
    authorities: Authorities

    def objection(self, certificate: x509.Certificate, claim: Claim | None = None) -> Objection | None:
        """One that is trusted by itself needs no authority, though its authority can revoke it."""
        if revocation := self.authorities.revocation(certificate):
            return revocation
        if certificate in self.trusted:
            return None
        if self._is_revoked(certificate) and self.authorities.stand_behind(certificate):
            return Objection("was revoked at the gateway")
        return self.authorities.objection(certificate, claim)

    def could_admit(self, certificate: x509.Certificate) -> bool:
        """Now, or once a missing revocation list has come."""
        is_issued = self.authorities.stand_behind(certificate) and not is_authority(certificate)
        return certificate in self.trusted or (is_issued and not self._is_revoked(certificate))

    def _is_revoked(self, certificate: x509.Certificate) -> bool:
        """By what was signed, as anyone can respell an ECDSA signature, and so change the thumbprint."""
        return certificate.tbs_certificate_bytes in {each.tbs_certificate_bytes for each in self.revoked}


class TrustList:
    """It is read at each use, so a change needs no restart. An empty or missing one trusts nobody."""

    def __init__(self, folder: Path, peer: str, issuers: Shelf, revocation_lists: RevocationLists) -> None:
        self.folder = folder
        self.peer = peer  # whom it is for: `client`, or `device NAME`
        # Apart from the trusted certificates, of which each counts for itself alone, whatever it could issue.
        self.authorities = Shelf(folder / "authorities")
        self._trusted, self._revoked = Shelf(folder / "trusted"), Shelf(folder / "revoked")
        # These two are only for an engineer to look at, and decide nothing.
        self._rejected, self._issued = Shelf(folder / "rejected"), Shelf(folder / "issued")
        self._issuers, self._revocation_lists = issuers, revocation_lists

    def read(self) -> Trust:
        authorities = Authorities(
            self.authorities.held(), self._issuers.held(), self._revocation_lists.held()
        )
        return Trust(self.trusted(), self._revoked.held(), authorities)

    def trusted(self) -> set[x509.Certificate]:
        return self._trusted.held()

    def issued(self) -> set[x509.Certificate]:
        """Those that were let in on an authority's word, when they were last shown."""
        return self._issued.held() - self.trusted()

    def rejected(self) -> set[x509.Certificate]:
        return (self._rejected.held() | self._revoked.held()) - self.trusted() - self.issued()

    def judge(self, certificate: x509.Certificate, claim: Claim | None = None) -> Objection | None:
        """Of a certificate that a peer shows. It is kept, so that an engineer can trust or revoke it."""
        trust = self.read()
        if objection := trust.objection(certificate, claim):
            self._rejected.note(certificate, MOST_REJECTED)
            self._issued.forget(certificate)
        elif certificate not in trust.trusted:
            self._issued.note(certificate, _MOST_ISSUED)
            self._rejected.forget(certificate)
        return objection

    def trust(self, certificate: x509.Certificate) -> None:
        self._trusted.add(certificate)
        for shelf in (self._rejected, self._revoked):
            shelf.remove(certificate)

    def revoke(self, certificate: x509.Certificate) -> None:
        """It stays out even if a trusted authority has issued it."""
        try:
            if certificate.issuer != certificate.subject:
                self._revoked.add(certificate)
        finally:  # deleting works even on a full disk
            self._trusted.remove(certificate)
        self.judge(certificate)

"""The folder of certificates: the gateway's own, and a trust list for its clients and for each device."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from cryptography import x509

from microgrid_gateway.errors import InputError

from .certificates import common_name, der, read_certificate, short_name, thumbprint
from .files import PRIVATE, PUBLIC, explained_write, make_folder, write_whole
from .identity import VALID_DAYS, Identity, make_identity, read_key
from .revocation import RevocationList, RevocationLists, is_list_of, latest_list, latest_lists
from .shelf import Shelf
from .trust import TrustList

OWN = "gateway"  # as the owner of a certificate
AUTHORITY = "authority"


@dataclass(frozen=True)
class CertificateStore:
    folder: Path

    @property
    def certificate_path(self) -> Path:
        return self.folder / "own" / "certificate.der"

    @property
    def key_path(self) -> Path:
        return self.folder / "own" / "private_key.pem"

    @property
    def issuers(self) -> Shelf:
        """Intermediate authorities. They give no trust by themselves, so all trust lists share them."""
        return Shelf(self.folder / "issuers")

    @property
    def revocation_lists(self) -> RevocationLists:
        return RevocationLists(self.folder / "crl")

    @property
    def clients(self) -> TrustList:
        return TrustList(self.folder / "clients", "client", self.issuers, self.revocation_lists)

    def device(self, name: str) -> TrustList:
        """A list each, so that neither a client nor another device can pass for this device."""
        return TrustList(
            self.folder / "devices" / name, f"device {name}", self.issuers, self.revocation_lists
        )

    def trust_lists(self) -> list[TrustList]:
        names = sorted(path.name for path in self.folder.glob("devices/*/"))
        return [self.clients, *map(self.device, names)]

    def authorities_in_use(self) -> set[x509.Certificate]:
        return {one for each in self.trust_lists() for one in each.read().authorities.in_use()}

    def revocation_lists_in_use(self) -> set[RevocationList]:
        held = self.revocation_lists.held()
        return {crl for each in self.authorities_in_use() for crl in latest_lists(each, held)}

    def author_of(self, crl: RevocationList, file: Path) -> x509.Certificate:
        """The authority whose list this may now become. Raises InputError if there is none."""
        what = f"{file}: the revocation list of {short_name(crl.issuer)}"
        if not crl.is_complete:
            raise InputError(f"{what} is a delta or a partial one. Give the authority's complete list")
        known = self.issuers.held().union(*(each.authorities.held() for each in self.trust_lists()))
        author = next((each for each in known if is_list_of(each, crl)), None)
        if author is None:
            raise InputError(
                f"{what} is not signed by an authority that is known here and may sign one. "
                "First add that with `certs trust-authority` or `certs add-issuer`"
            )
        if crl.has_expired:
            raise InputError(f"{what} expired on {crl.expires:%Y-%m-%d}. Get a new one from the authority")
        if crl.edition.is_ahead:
            raise InputError(
                f"{what} is dated {crl.edition.issued:%Y-%m-%d %H:%M} UTC, which is yet to come. "
                "Check the authority's clock and this computer's"
            )
        held = latest_list(author, self.revocation_lists.held(), crl.places)
        if held and crl.edition < held.edition:
            raise InputError(f"{what} is older than the one here ({held.summary})")
        return author

    def has_identity(self) -> bool:
        with explained_write(self.folder):
            return self.certificate_path.exists() or self.key_path.exists()

    def identity(self, site_file: Path | str = "SITE") -> Identity:
        """Raises InputError, with the command that mends it."""
        if not self.has_identity():
            raise InputError(
                f"the gateway has no certificate in {self.folder}. "
                f"Make one with: microgrid-gateway certs create {site_file}"
            )
        try:
            identity = Identity(read_certificate(self.certificate_path), read_key(self.key_path))
            if identity.certificate.public_key() != identity.key.public_key():
                raise InputError(f"{self.key_path} is not the key of {self.certificate_path}")
            if not identity.application_uri:
                raise InputError(f"{self.certificate_path} names no application URI, which OPC UA needs")
        except InputError as error:
            raise InputError(
                f"{error}. Mend that, or run: microgrid-gateway certs renew {site_file}"
            ) from None
        return identity

    def renew(self, hosts: Iterable[str], days: float = VALID_DAYS) -> Identity:
        """A new key and certificate, for the same application and hosts as any before, which is kept."""
        old = None
        with suppress(InputError):
            old = self.identity()
        new = make_identity([*(old.hosts if old else ()), *hosts], old.application_uri if old else None, days)
        if self.has_identity():
            retired = self.folder / "retired" / f"before-{thumbprint(new.certificate)}"
            with explained_write(retired):
                make_folder(retired.parent)
                self.key_path.parent.rename(retired)
        self.adopt(new)
        return new

    def adopt(self, identity: Identity) -> None:
        write_whole(self.key_path, identity.key_pem, PRIVATE)
        write_whole(self.certificate_path, der(identity.certificate), PUBLIC)

    def in_use(self) -> Iterator[tuple[str, x509.Certificate]]:
        """Each certificate whose expiry would cut a connection, and whose it is."""
        with suppress(InputError):
            yield OWN, read_certificate(self.certificate_path)
        for trust_list in self.trust_lists():
            yield from ((trust_list.peer, certificate) for certificate in trust_list.trusted())
        yield from ((AUTHORITY, certificate) for certificate in self.authorities_in_use())

    def expiries(self) -> dict[tuple[str, ...], float]:
        """Unix times, by owner, name and thumbprint."""
        return {
            (owner, common_name(each), thumbprint(each)): each.not_valid_after_utc.timestamp()
            for owner, each in self.in_use()
        } | {
            ("revocation list", short_name(crl.issuer), crl.thumbprint): crl.expires.timestamp()
            for crl in self.revocation_lists_in_use()
            if crl.expires
        }

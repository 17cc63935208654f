"""What a certificate store holds, as the rows of ``certs list``."""

from collections.abc import Iterator
from pathlib import Path

from cryptography import x509

from .authorities import UNTRUSTED
from .certificate_store import OWN, CertificateStore
from .certificates import common_name, flaw, out_of_date, short_name, thumbprint

Row = tuple[str, str, str, str, str]  # status, for whom, thumbprint, expiry, name


def certificate_table(store: CertificateStore, site_file: Path) -> Iterator[Row]:
    if store.has_identity():
        own = store.identity(site_file).certificate
        yield _row("own", OWN, own, flaw(own))
    for each in store.trust_lists():
        trust = each.read()
        for one in sorted(trust.authorities.trusted, key=common_name):
            yield _row("authority", each.peer, one, out_of_date(one))
        shown = (("trusted", trust.trusted), ("issued", each.issued()), ("rejected", each.rejected()))
        for status, certificates in shown:
            for one in sorted(certificates, key=common_name):
                objection = trust.objection(one)
                if status == "rejected" and objection == UNTRUSTED:
                    objection = None  # that goes without saying
                yield _row(status, each.peer, one, flaw(one) or (objection.words if objection else None))
    in_use = store.authorities_in_use()
    for one in sorted(store.issuers.held(), key=common_name):
        why = out_of_date(one) or (None if one in in_use else "is below no trusted authority")
        yield _row("issuer", "all", one, why)
    for crl in sorted(store.revocation_lists.held(), key=lambda crl: short_name(crl.issuer)):
        expires = f"{crl.expires:%Y-%m-%d}" if crl.expires else "never"
        yield "crl", "all", crl.thumbprint, expires, f"{short_name(crl.issuer)} ({crl.summary})"


def _row(status: str, peer: str, certificate: x509.Certificate, why: str | None) -> Row:
    name = common_name(certificate) + (f" (it {why})" if why else "")
    return status, peer, thumbprint(certificate), f"{certificate.not_valid_after_utc:%Y-%m-%d}", name

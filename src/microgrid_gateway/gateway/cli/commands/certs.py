"""``certs``: the gateway's own certificate, and whom it trusts."""

import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from microgrid_gateway.errors import InputError
from microgrid_gateway.gateway.cli.arguments import SET_UP, SiteFile

if TYPE_CHECKING:
    from cryptography.x509 import Certificate

    from microgrid_gateway.gateway.security.certificate_store import CertificateStore
    from microgrid_gateway.gateway.security.trust import TrustList
    from microgrid_gateway.information_model.site import Site

# Enough that a stranger cannot make a certificate whose thumbprint starts the same.
_SHORTEST_THUMBPRINT = 16

Hosts = Annotated[
    list[str] | None,
    typer.Option("--host", metavar="NAME", help="Another name or address that clients use. May be repeated."),
]
_Device = Annotated[
    str | None, typer.Option(metavar="NAME", help="The field device whose certificate it is.")
]
_Which = Annotated[
    str,
    typer.Argument(
        metavar="THUMBPRINT|FILE",
        help="A thumbprint from `certs list`, or a DER or PEM file.",
        show_default=False,
    ),
]
_File = Annotated[Path, typer.Argument(metavar="FILE", help="A DER or PEM file.", show_default=False)]


def create(site_file: SiteFile, hosts: Hosts = None) -> None:
    """Make the gateway's certificate and key, for a site that has none."""
    site, store = _open(site_file)
    if store.has_identity():
        raise InputError(
            f"{store.folder} already has a certificate. "
            f"To replace it: microgrid-gateway certs renew {site_file}"
        )
    _audit(site, "certificate of the gateway", None, make_certificate(site, hosts))


def renew(site_file: SiteFile, hosts: Hosts = None) -> None:
    """Replace the gateway's certificate and key. The old ones are kept."""
    from microgrid_gateway.gateway.security.certificates import read_certificate, thumbprint

    site, store = _open(site_file)
    old = None
    with suppress(InputError):
        old = thumbprint(read_certificate(store.certificate_path))
    _audit(site, "certificate of the gateway", old, make_certificate(site, hosts))
    print("Each client and device must now trust the new certificate. Open connections go on.")


def list_certificates(site_file: SiteFile) -> None:
    """List the gateway's own certificate, the trusted and the rejected, authorities and revocation lists."""
    from microgrid_gateway.gateway.security.certificate_table import certificate_table

    _, store = _open(site_file)
    rows = [("STATUS", "FOR", "THUMBPRINT", "EXPIRES", "NAME"), *certificate_table(store, site_file)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(map(str.ljust, row, widths)).rstrip())
    if not store.has_identity():
        print(f"The gateway has no certificate. Make one with: microgrid-gateway certs create {site_file}")
    _say_what_is_missing(store, site_file)


def trust(site_file: SiteFile, which: _Which, device: _Device = None) -> None:
    """Trust a client or a device. First compare the thumbprint with the one that it shows itself."""
    from microgrid_gateway.gateway.security.certificates import flaw

    site, store = _open(site_file)
    _require_device(site, device, site_file)
    lists = [store.device(device)] if device else store.trust_lists()
    certificate = _find(which, (one for each in lists for one in _shown_to(each)), site_file)
    if why := flaw(certificate):
        raise InputError(f"the certificate {why}, so it would be refused anyway")
    # The clients' list comes first, so a certificate is a client's unless it is known only as a device's.
    known = [each for each in lists if certificate in _shown_to(each)] or lists[:1]
    if len(known) > 1 and known[0].folder != store.clients.folder:
        raise InputError("several devices have shown this certificate. Name one with --device")
    if revocation := known[0].read().authorities.revocation(certificate):
        raise InputError(f"the certificate {revocation.words}, so it would be refused anyway")
    known[0].trust(certificate)
    _report(site, "Trusted", certificate, known[0].peer)


def trust_authority(site_file: SiteFile, file: _File, device: _Device = None) -> None:
    """Trust every client that an authority has certified or, with --device, its certificate for a device."""
    site, store = _open(site_file)
    _require_device(site, device, site_file)
    authority, *others = _read_authorities(file)
    if others:
        raise InputError(
            f"{file} holds {1 + len(others)} certificates. Give a file with only the one to trust, "
            "and add those below it with `certs add-issuer`"
        )
    trust_list = store.device(device) if device else store.clients
    trust_list.authorities.add(authority)
    _report(site, "Trusted", authority, f"authority for {trust_list.peer}")
    _say_what_is_missing(store, site_file)


def add_issuer(site_file: SiteFile, file: _File) -> None:
    """Add intermediate authorities. Each counts only below an authority that is trusted."""
    site, store = _open(site_file)
    for issuer in _read_authorities(file):
        store.issuers.add(issuer)
        _report(site, "Added", issuer, "issuer")
    _say_what_is_missing(store, site_file)


def add_crl(site_file: SiteFile, file: _File) -> None:
    """Add an authority's revocation list in place of its last one, and end the connections that it names."""
    from microgrid_gateway.gateway.security.certificates import common_name
    from microgrid_gateway.gateway.security.revocation import latest_list, read_revocation_lists

    site, store = _open(site_file)
    lists = sorted(read_revocation_lists(file), key=lambda crl: crl.edition)
    for authority, new in [(store.author_of(crl, file), crl) for crl in lists]:
        old, name = latest_list(authority, store.revocation_lists.held(), new.places), common_name(authority)
        store.revocation_lists.replace(authority, new)
        if old and old.thumbprint == new.thumbprint:
            print(f"This revocation list of {name} is here already.")
        else:
            _audit(site, f"revocation list of {name}", old.summary if old else None, new.summary)
            print(f"Added the revocation list of {name}: {new.summary}.")
    _say_what_is_missing(store, site_file)


def revoke(site_file: SiteFile, which: _Which, device: _Device = None) -> None:
    """Stop trusting a certificate or an authority, and end the connections that rest on it."""
    site, store = _open(site_file)
    lists, issuers = [store.device(device)] if device else store.trust_lists(), store.issuers.held()
    held = issuers.union(*(_shown_to(each) | each.authorities.held() for each in lists))
    certificate = _find(which, held, site_file)
    as_authority = [each for each in lists if certificate in each.authorities.held()]
    as_issuer = certificate in issuers and not device
    as_peer = [each for each in lists if each.read().could_admit(certificate)]
    if not (as_authority or as_issuer or as_peer):
        raise InputError(f"{which}: this certificate is not trusted, so there is nothing to revoke")
    for each in as_authority:
        each.authorities.remove(certificate)
        _report(site, "Revoked", certificate, f"authority for {each.peer}")
    if as_issuer:
        store.issuers.remove(certificate)
        _report(site, "Revoked", certificate, "issuer")
    for each in as_peer:
        each.revoke(certificate)
        _report(site, "Revoked", certificate, each.peer)
    if certificate in issuers and device:
        print(
            "It is still an issuer, which counts below any trusted authority. Leave out --device to end that."
        )


def make_certificate(site: "Site", hosts: list[str] | None) -> str:
    """Returns its thumbprint."""
    from microgrid_gateway.gateway.security.certificate_store import CertificateStore
    from microgrid_gateway.gateway.security.certificates import thumbprint
    from microgrid_gateway.gateway.security.identity import local_hosts

    store = CertificateStore(site.opcua.certs_dir)
    made = store.renew([*(hosts or ()), *local_hosts(site.opcua.host)])
    print(f"Wrote {store.certificate_path} and its key")
    print(f"  Thumbprint  {thumbprint(made.certificate)}")
    print(f"  Hosts       {', '.join(made.hosts)}")
    print(f"  Expires     {made.certificate.not_valid_after_utc:%Y-%m-%d}")
    return thumbprint(made.certificate)


def _open(site_file: Path) -> tuple["Site", "CertificateStore"]:
    from microgrid_gateway.gateway.security.certificate_store import CertificateStore
    from microgrid_gateway.information_model.site_file import load_site

    site = load_site(site_file)
    return site, CertificateStore(site.opcua.certs_dir)


def _require_device(site: "Site", device: str | None, site_file: Path) -> None:
    if device is not None and device not in (names := [each.name for each in site.devices]):
        raise InputError(f"{site_file} has no device {device!r}. It has: {', '.join(names) or 'none'}")


def _shown_to(trust_list: "TrustList") -> set["Certificate"]:
    return trust_list.rejected() | trust_list.issued() | trust_list.trusted()


def _read_authorities(file: Path) -> list["Certificate"]:
    from microgrid_gateway.gateway.security.authorities import is_authority
    from microgrid_gateway.gateway.security.certificates import common_name, out_of_date, read_certificates

    found = read_certificates(file)
    for each in found:
        if not is_authority(each):
            raise InputError(
                f"{file}: {common_name(each)} is no authority, as it may not issue certificates. "
                "To trust one client or device, use `certs trust`"
            )
        if why := out_of_date(each):
            raise InputError(f"{file}: the certificate of {common_name(each)} {why}")
    return found


def _find(which: str, among: Iterable["Certificate"], site_file: Path) -> "Certificate":
    from microgrid_gateway.gateway.security.certificates import read_certificate, thumbprint

    start = re.sub(r"[\s:]", "", which.lower())
    if not re.fullmatch("[0-9a-f]+", start):
        return read_certificate(Path(which))
    if len(start) < _SHORTEST_THUMBPRINT:
        raise InputError(f"give at least {_SHORTEST_THUMBPRINT} digits of the thumbprint")
    found = {each for each in among if thumbprint(each).startswith(start)}
    if len(found) != 1:
        raise InputError(
            f"{len(found) or 'no'} certificates fit {which}. See: microgrid-gateway certs list {site_file}"
        )
    return found.pop()


def _report(site: "Site", done: str, certificate: "Certificate", role: str) -> None:
    from microgrid_gateway.gateway.security.certificates import common_name, thumbprint

    which = f"{thumbprint(certificate)} ({common_name(certificate)})"
    _audit(site, f"certificate of {role}", None, f"{done.lower()} {which}")
    print(f"{done} {which} as {role}.")


def _audit(site: "Site", target: str, old: str | None, new: str) -> None:
    from microgrid_gateway.gateway.security.change_log import audit_change

    audit_change(site.storage.data_dir, target, old, new)


def _say_what_is_missing(store: "CertificateStore", site_file: Path) -> None:
    from microgrid_gateway.gateway.security.review import of_revocation_lists

    for sentence in of_revocation_lists(store, site_file):
        print(sentence)


def register(app: typer.Typer) -> None:
    certs = typer.Typer(help="Manage certificates. A change needs no restart.", no_args_is_help=True)
    certs.command("list")(list_certificates)
    for command in (trust, trust_authority, add_issuer, add_crl, revoke, create, renew):
        certs.command()(command)
    app.add_typer(certs, name="certs", rich_help_panel=SET_UP)

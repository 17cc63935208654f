"""``certs``: the gateway's own certificate, and whom it trusts."""

import re
from collections.abc import Iterable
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


def create(site_file: SiteFile, hosts: Hosts = None) -> None:
    """Make the gateway's certificate and key, for a site that has none."""
    site, store = _open(site_file)
    if store.has_identity():
        raise InputError(
            f"{store.folder} already has a certificate. "
            f"To replace it: microgrid-gateway certs renew {site_file}"
        )
    make_certificate(site, hosts)


def renew(site_file: SiteFile, hosts: Hosts = None) -> None:
    """Replace the gateway's certificate and key. The old ones are kept."""
    make_certificate(_open(site_file)[0], hosts)
    print("Each client and device must now trust the new certificate. Open connections go on.")


def list_certificates(site_file: SiteFile) -> None:
    """List the gateway's own, the trusted and the rejected certificates."""
    from microgrid_gateway.gateway.security.certificates import common_name, flaw, thumbprint

    _, store = _open(site_file)
    held = [("own", "gateway", store.identity(site_file).certificate)] if store.has_identity() else []
    for each in store.trust_lists():
        for status, certificates in (("trusted", each.trusted()), ("rejected", each.rejected())):
            held += [(status, each.peer, one) for one in sorted(certificates, key=common_name)]
    rows = [("STATUS", "FOR", "THUMBPRINT", "EXPIRES", "NAME")]
    for status, peer, one in held:
        name = common_name(one) + (f" (it {why})" if (why := flaw(one)) else "")
        rows.append((status, peer, thumbprint(one), f"{one.not_valid_after_utc:%Y-%m-%d}", name))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(map(str.ljust, row, widths)).rstrip())
    if not store.has_identity():
        print(f"The gateway has no certificate. Make one with: microgrid-gateway certs create {site_file}")


def trust(site_file: SiteFile, which: _Which, device: _Device = None) -> None:
    """Trust a client or a device. First compare the thumbprint with the one that it shows itself."""
    from microgrid_gateway.gateway.security.certificates import flaw

    site, store = _open(site_file)
    if device and device not in (names := [each.name for each in site.devices]):
        raise InputError(f"{site_file} has no device {device!r}. It has: {', '.join(names) or 'none'}")
    lists = [store.device(device)] if device else store.trust_lists()
    certificate = _find(which, (one for each in lists for one in each.rejected() | each.trusted()), site_file)
    if why := flaw(certificate):
        raise InputError(f"the certificate {why}, so it would be refused anyway")
    # The clients' list comes first, so a certificate is a client's unless it is known only as a device's.
    known = [each for each in lists if certificate in each.rejected() | each.trusted()] or lists[:1]
    if len(known) > 1 and known[0] != store.clients:
        raise InputError("several devices have shown this certificate. Name one with --device")
    known[0].trust(certificate)
    _report("Trusted", certificate, known[0])


def revoke(site_file: SiteFile, which: _Which, device: _Device = None) -> None:
    """Stop trusting a certificate, and end its connections."""
    _, store = _open(site_file)
    lists = [store.device(device)] if device else store.trust_lists()
    certificate = _find(which, (one for each in lists for one in each.trusted()), site_file)
    trusting = [each for each in lists if certificate in each.trusted()]
    if not trusting:
        raise InputError(f"{which}: this certificate is not trusted, so there is nothing to revoke")
    for each in trusting:
        each.revoke(certificate)
        _report("Revoked", certificate, each)


def make_certificate(site: "Site", hosts: list[str] | None) -> None:
    from microgrid_gateway.gateway.security.certificate_store import CertificateStore
    from microgrid_gateway.gateway.security.certificates import thumbprint
    from microgrid_gateway.gateway.security.identity import local_hosts

    store = CertificateStore(site.opcua.certs_dir)
    made = store.renew([*(hosts or ()), *local_hosts(site.opcua.host)])
    print(f"Wrote {store.certificate_path} and its key")
    print(f"  Thumbprint  {thumbprint(made.certificate)}")
    print(f"  Hosts       {', '.join(made.hosts)}")
    print(f"  Expires     {made.certificate.not_valid_after_utc:%Y-%m-%d}")


def _open(site_file: Path) -> tuple["Site", "CertificateStore"]:
    from microgrid_gateway.gateway.security.certificate_store import CertificateStore
    from microgrid_gateway.information_model.site_file import load_site

    site = load_site(site_file)
    return site, CertificateStore(site.opcua.certs_dir)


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


def _report(done: str, certificate: "Certificate", trust_list: "TrustList") -> None:
    from microgrid_gateway.gateway.security.certificates import common_name, thumbprint

    print(f"{done} {thumbprint(certificate)} ({common_name(certificate)}) as {trust_list.peer}.")


def register(app: typer.Typer) -> None:
    certs = typer.Typer(help="Manage certificates. A change needs no restart.", no_args_is_help=True)
    certs.command("list")(list_certificates)
    for command in (trust, revoke, create, renew):
        certs.command()(command)
    app.add_typer(certs, name="certs", rich_help_panel=SET_UP)

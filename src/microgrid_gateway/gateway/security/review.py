"""What an engineer should know about a site's security before it runs."""

from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path

from cryptography import x509

from microgrid_gateway.errors import InputError
from microgrid_gateway.gateway.field.opcua_security import is_encrypted, password_of
from microgrid_gateway.gateway.listening import is_loopback
from microgrid_gateway.gateway.web.tls import tls_for
from microgrid_gateway.information_model.connections import Http
from microgrid_gateway.information_model.site import Site

from .accounts import Accounts
from .certificate_store import OWN, CertificateStore
from .certificates import common_name, flaw, read_certificate
from .files import is_shared
from .revocation import latest_lists

_NOTICE = timedelta(days=30)
_NEVER = datetime.max.replace(tzinfo=UTC)
_NOTICE_OF_REVOCATION_LIST = timedelta(days=3)  # many last only a week


def review(site: Site, site_file: Path) -> Iterator[str]:
    """One sentence for each weakness, and for each thing that will keep a client or a device out."""
    yield from _of_certificates(site, site_file)
    yield from of_revocation_lists(CertificateStore(site.opcua.certs_dir), site_file)
    yield from _of_http(site.http)
    try:
        if not Accounts(site.storage.data_dir).roles():
            yield f"There are no users. Run: microgrid-gateway users add {site_file} NAME --role ROLE"
    except InputError as error:
        yield f"Nobody can sign in: {error}"
    if site.opcua.anonymous_read:
        yield "anonymous_read is on: anyone who reaches the OPC UA port reads everything, unencrypted."
    for device in site.devices:
        if not is_encrypted(device) and not is_loopback(device.host):
            yield f"The link to {device.name} is not encrypted, so values and setpoints can be forged."
        if device.mqtt:
            yield from _of_secret(device.mqtt.private_key, f"the key for {device.name}")
        try:
            password_of(device)
        except InputError as error:
            yield f"There is no password for {device.name}: {error}"
        else:
            yield from _of_secret(device.password_file, f"the password for {device.name}")


def of_revocation_lists(store: CertificateStore, site_file: Path) -> Iterator[str]:
    held, remedy = store.revocation_lists.held(), f"Run: microgrid-gateway certs add-crl {site_file} FILE"
    for authority in sorted(store.authorities_in_use(), key=common_name):
        # The one that expires first, if the authority publishes several.
        crl = min(latest_lists(authority, held), key=lambda each: each.expires or _NEVER, default=None)
        name = common_name(authority)
        if crl is None or crl.has_expired:
            yield f"{name} has no current revocation list here, so its certificates are refused. {remedy}"
        elif crl.expires and crl.expires - datetime.now(UTC) < _NOTICE_OF_REVOCATION_LIST:
            yield f"The revocation list of {name} expires on {crl.expires:%Y-%m-%d}. {remedy}"


def _of_certificates(site: Site, site_file: Path) -> Iterator[str]:
    store, renew = CertificateStore(site.opcua.certs_dir), f"microgrid-gateway certs renew {site_file}"
    try:
        hosts = store.identity(site_file).hosts
    except InputError as error:
        yield f"`run` will not start: {error}"
        return
    yield from _of_secret(store.key_path, "the gateway's key")
    if site.opcua.host not in (*hosts, "", "0.0.0.0", "::"):
        yield f"The certificate does not name {site.opcua.host}, so clients may refuse it. Run: {renew}"
    for whose, certificate in store.in_use():
        if why := flaw(certificate) or _expiry(certificate):
            if whose == OWN:
                yield f"The gateway's certificate {why}. Run: {renew}"
            else:
                yield f"The certificate of {whose} ({common_name(certificate)}) {why}."


def _of_http(http: Http) -> Iterator[str]:
    try:
        tls_for(http)
    except InputError as error:
        yield f"`run` will not start: {error}"
        return
    yield from _of_secret(http.private_key, "the HMI's key")
    if http.certificate:
        with suppress(InputError):  # OpenSSL takes some that cannot be read here
            if why := _expiry(read_certificate(http.certificate)):
                yield f"The HMI's certificate {why}. Replace {http.certificate}, and restart."
    elif not is_loopback(http.host):
        yield (
            f"HTTP listens on {http.host} without TLS, so passwords cross the network in clear. "
            "Set certificate and private_key under [http]."
        )


def _of_secret(path: Path | None, what: str) -> Iterator[str]:
    if path and path.exists() and is_shared(path):
        yield f"Others on this machine can read {what}. Run: chmod 600 {path}"


def _expiry(certificate: x509.Certificate) -> str | None:
    ends = certificate.not_valid_after_utc
    left = ends - datetime.now(UTC)
    return f"{'expires' if left > timedelta() else 'expired'} on {ends:%Y-%m-%d}" if left < _NOTICE else None

"""What an engineer should know about a site's security before it runs."""

from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from pathlib import Path

from microgrid_gateway.errors import InputError
from microgrid_gateway.gateway.field.opcua_security import is_encrypted, password_of
from microgrid_gateway.gateway.listening import is_loopback
from microgrid_gateway.information_model.site import Site

from .accounts import Accounts
from .certificate_store import OWN, CertificateStore
from .certificates import common_name, flaw
from .files import is_shared

_NOTICE = timedelta(days=30)


def review(site: Site, site_file: Path) -> Iterator[str]:
    """One sentence for each weakness, and for each thing that will keep a client or a device out."""
    yield from _of_certificates(site, site_file)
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
        try:
            password_of(device)
        except InputError as error:
            yield f"There is no password for {device.name}: {error}"


def _of_certificates(site: Site, site_file: Path) -> Iterator[str]:
    store, renew = CertificateStore(site.opcua.certs_dir), f"microgrid-gateway certs renew {site_file}"
    try:
        hosts = store.identity(site_file).hosts
    except InputError as error:
        yield f"`run` will not start: {error}"
        return
    if is_shared(store.key_path):
        yield f"Others on this machine can read the gateway's key. Run: chmod 600 {store.key_path}"
    if site.opcua.host not in (*hosts, "", "0.0.0.0", "::"):
        yield f"The certificate does not name {site.opcua.host}, so clients may refuse it. Run: {renew}"
    for whose, certificate in store.in_use():
        ends = certificate.not_valid_after_utc
        is_due = ends - datetime.now(UTC) < _NOTICE
        if why := flaw(certificate) or (is_due and f"expires on {ends:%Y-%m-%d}"):
            if whose == OWN:
                yield f"The gateway's certificate {why}. Run: {renew}"
            else:
                yield f"The certificate of {whose} ({common_name(certificate)}) {why}."

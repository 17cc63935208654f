"""The gateway's own certificate and key, with which it is both a server and a client."""

import ipaddress
import re
import secrets
import socket
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from pathlib import Path

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.x509.oid import ExtendedKeyUsageOID

from microgrid_gateway.errors import InputError
from microgrid_gateway.information_model.text_file import MEGABYTE, read_bytes

PRODUCT = "microgrid-gateway"
VALID_DAYS = 5 * 365

_KEY_BITS = 2048  # the size that every client and PLC takes
_BACKDATED = timedelta(days=1)  # for peers whose clocks are behind, or on local time
_LOOPBACK = ("localhost", "127.0.0.1", "::1")
_LONGEST_COMMON_NAME = 64


@dataclass(frozen=True)
class Identity:
    certificate: x509.Certificate
    key: rsa.RSAPrivateKey

    @property
    def application_uri(self) -> str:
        """Peers refuse an application whose URI is not the one in its certificate."""
        return next(iter(self._names.get_values_for_type(x509.UniformResourceIdentifier)), "")

    @property
    def hosts(self) -> list[str]:
        return [str(name.value) for name in self._names if isinstance(name, x509.DNSName | x509.IPAddress)]

    @property
    def key_pem(self) -> bytes:
        return self.key.private_bytes(
            serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
        )

    @property
    def _names(self) -> x509.SubjectAlternativeName:
        try:
            return self.certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
        except x509.ExtensionNotFound:
            return x509.SubjectAlternativeName([])


def make_identity(hosts: Iterable[str], uri: str | None = None, days: float = VALID_DAYS) -> Identity:
    """A self-signed application instance certificate, as OPC UA Part 6, 6.2.2 lays it down."""
    machine = re.sub(r"[^A-Za-z0-9.-]", "-", socket.gethostname())
    uri = uri or f"urn:{machine}:{PRODUCT}:{secrets.token_hex(4)}"
    names = [x509.UniformResourceIdentifier(uri), *dict.fromkeys(map(host_name, hosts))]
    key, now = rsa.generate_private_key(65537, _KEY_BITS), datetime.now(UTC)
    subject = x509.Name(
        [
            x509.NameAttribute(x509.NameOID.COMMON_NAME, f"{PRODUCT}@{machine}"[:_LONGEST_COMMON_NAME]),
            x509.NameAttribute(x509.NameOID.ORGANIZATION_NAME, PRODUCT),
        ]
    )
    usage = x509.KeyUsage(
        digital_signature=True,
        content_commitment=True,
        key_encipherment=True,
        data_encipherment=True,
        key_cert_sign=True,  # of itself
        key_agreement=False,
        crl_sign=False,
        encipher_only=False,
        decipher_only=False,
    )
    purposes = [ExtendedKeyUsageOID.SERVER_AUTH, ExtendedKeyUsageOID.CLIENT_AUTH]
    certificate = (
        x509.CertificateBuilder()
        .subject_name(subject)
        .issuer_name(subject)
        .public_key(key.public_key())
        .serial_number(x509.random_serial_number())
        .not_valid_before(now - _BACKDATED)
        .not_valid_after(now + timedelta(days))
        .add_extension(x509.SubjectAlternativeName(names), critical=False)
        .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
        .add_extension(usage, critical=True)
        .add_extension(x509.ExtendedKeyUsage(purposes), critical=False)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), critical=False)
        .add_extension(x509.AuthorityKeyIdentifier.from_issuer_public_key(key.public_key()), critical=False)
        .sign(key, hashes.SHA256())
    )
    return Identity(certificate, key)


def local_hosts(listening_on: str) -> list[str]:
    """What clients may call this machine. They warn, or refuse, if the certificate does not say the same."""
    machine = socket.gethostname()
    found = [machine]
    if listening_on in ("", "0.0.0.0", "::"):
        found.append(socket.getfqdn())
        with suppress(OSError, UnicodeError):
            found += [str(entry[4][0]).partition("%")[0] for entry in socket.getaddrinfo(machine, None)]
    else:
        found.append(listening_on)
    return [host for host in dict.fromkeys([*found, *_LOOPBACK]) if _is_host(host)]


def read_key(path: Path) -> rsa.RSAPrivateKey:
    try:
        return _parse_key(read_bytes(path, MEGABYTE))
    except (ValueError, TypeError, UnsupportedAlgorithm):
        raise InputError(f"{path}: this is no RSA key in PEM form without a passphrase") from None


@lru_cache(maxsize=2)  # checking a key takes tens of milliseconds
def _parse_key(data: bytes) -> rsa.RSAPrivateKey:
    key = serialization.load_pem_private_key(data, None)
    if not isinstance(key, rsa.RSAPrivateKey):
        raise TypeError
    return key


def host_name(host: str) -> x509.GeneralName:
    with suppress(ValueError):
        return x509.IPAddress(ipaddress.ip_address(host))
    if not re.fullmatch(r"[\w-]{1,63}(\.[\w-]{1,63})*", host, re.ASCII):
        raise InputError(f"{host!r} is no host name or address. Write one such as ems.example or 10.0.0.5")
    return x509.DNSName(host)


def _is_host(host: str) -> bool:
    try:
        host_name(host)
    except InputError:
        return False
    return True

"""A plant's own certificate authorities, for tests to use."""

from datetime import UTC, datetime, timedelta

from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import Encoding

from microgrid_gateway.gateway.security.identity import Identity, host_name
from microgrid_gateway.gateway.security.revocation import RevocationList

from .secure import identity


def _in(days):
    return datetime.now(UTC) + timedelta(days)


def _name(text):
    return x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, text)])


class Authority:
    def __init__(self, name, above=None, *, days=365, ca=True, path_length=None, more=()):
        self.name, self.key = _name(name), ec.generate_private_key(ec.SECP256R1())
        limits = x509.BasicConstraints(ca, path_length)
        self.certificate = (above or self)._sign(self.name, self.key, days, [limits, *more])

    def issue(self, uri="urn:test:scada", hosts=(), purposes=None, days=90):
        key = identity().key
        extensions = [
            x509.SubjectAlternativeName([x509.UniformResourceIdentifier(uri), *map(host_name, hosts)])
        ]
        if purposes:
            extensions.append(x509.ExtendedKeyUsage(purposes))
        return Identity(self._sign(_name("SCADA"), key, days, extensions), key)

    def crl(self, *revoked, issued=-1, days=30, more=()):
        builder = x509.CertificateRevocationListBuilder(self.name, _in(issued), _in(days))
        for each in revoked:
            entry = x509.RevokedCertificateBuilder(each.certificate.serial_number, _in(issued))
            builder = builder.add_revoked_certificate(entry.build())
        for each in (self._key_id(), *more):
            builder = builder.add_extension(each, critical=False)
        return RevocationList(builder.sign(self.key, hashes.SHA256()))

    def publish(self, store, *revoked, **options):
        store.revocation_lists.replace(self.certificate, self.crl(*revoked, **options))

    def _key_id(self):
        return x509.AuthorityKeyIdentifier.from_issuer_public_key(self.key.public_key())

    def _sign(self, subject, key, days, extensions):
        builder = x509.CertificateBuilder(
            self.name, subject, key.public_key(), x509.random_serial_number(), _in(-10), _in(days)
        )
        for each in (self._key_id(), *extensions):
            builder = builder.add_extension(each, critical=isinstance(each, x509.UnrecognizedExtension))
        return builder.sign(self.key, hashes.SHA256())


def plant_pki(store, trust_list, **of_intermediate):
    """A trusted root and an intermediate below it, each with an empty revocation list."""
    root = Authority("Plant Root")
    line = Authority("Line CA", root, **of_intermediate)
    trust_list.authorities.add(root.certificate)
    store.issuers.add(line.certificate)
    root.publish(store)
    line.publish(store)
    return root, line


def pem(*signed):
    return b"".join(each.public_bytes(Encoding.PEM) for each in signed)

"""TLS to a broker, whose certificate and name are always checked."""

import ssl

from microgrid_gateway.errors import InputError
from microgrid_gateway.information_model.mqtt import Mqtt


def tls_for(settings: Mqtt) -> ssl.SSLContext:
    """Reads the files anew, so a renewed certificate needs no restart. Raises InputError."""
    certificate, key = settings.certificate, settings.private_key

    def no_passphrase() -> str:
        """OpenSSL would otherwise ask on the terminal, and a service would hang."""
        raise InputError(f"{key}: the private_key has a passphrase. Store it without one")

    for name, path in (("ca_file", settings.ca_file), ("certificate", certificate), ("private_key", key)):
        try:
            if path:
                path.open("rb").close()
        except OSError as error:
            raise InputError(f"{path}: the {name} cannot be read: {error.strerror}") from None
    try:
        context = ssl.create_default_context(cafile=settings.ca_file)
    except ssl.SSLError:
        raise InputError(f"{settings.ca_file}: the ca_file holds no certificate in PEM form") from None
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    if certificate:
        try:
            context.load_cert_chain(certificate, key, no_passphrase)
        except ssl.SSLError:
            raise InputError(
                f"{certificate} and {key} are not a PEM certificate and the PEM key that it was made for"
            ) from None
    return context

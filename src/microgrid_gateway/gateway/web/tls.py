"""TLS for the HTTP port."""

import ssl

from microgrid_gateway.errors import InputError
from microgrid_gateway.information_model.connections import Http


def tls_for(settings: Http) -> ssl.SSLContext | None:
    """None if the site file asks for plain HTTP."""
    certificate, key = settings.certificate, settings.private_key
    if certificate is None or key is None:
        return None

    def no_passphrase() -> str:
        """OpenSSL would otherwise ask on the terminal, and a service would hang."""
        raise InputError(f"{key}: the [http] private_key has a passphrase. Store it without one")

    for name, path in (("certificate", certificate), ("private_key", key)):
        try:
            path.open("rb").close()
        except OSError as error:
            raise InputError(f"{path}: the [http] {name} cannot be read: {error.strerror}") from None
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    try:
        context.load_cert_chain(certificate, key, no_passphrase)
    except ssl.SSLError as error:
        cause = (error.reason or "one of them is not in PEM form").replace("_", " ").lower()
        raise InputError(
            f"{certificate} and {key} cannot serve TLS: {cause}. "
            "Under [http], name a PEM certificate and the PEM key that it was made for"
        ) from None
    return context

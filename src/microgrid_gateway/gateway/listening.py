"""What both servers need in order to listen."""

import errno
import ipaddress
import os
from collections.abc import Iterator
from contextlib import contextmanager

from microgrid_gateway.errors import InputError


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def authority(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


@contextmanager
def explained_bind(what: str, host: str, port: int, remedy: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            cause = "the port is in use"
        else:
            cause = (os.strerror(error.errno) if error.errno and error.errno > 0 else str(error)).lower()
        raise InputError(f"cannot serve {what} on {authority(host, port)}: {cause}. {remedy}") from None

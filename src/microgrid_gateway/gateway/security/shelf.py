"""A folder of certificates. It is read at each use, so a change needs no restart."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from cryptography import x509

from microgrid_gateway.errors import InputError

from .certificates import der, read_certificate, thumbprint
from .files import PUBLIC, delete, write_whole

_Content = TypeVar("_Content")


def read_folder(folder: Path, read: Callable[[Path], _Content]) -> dict[Path, _Content]:
    """What each file holds. One that cannot be read, or is still being written, does not count."""
    held = {}
    with suppress(OSError):
        for path in folder.iterdir():
            if not path.name.startswith(".") and path.is_file():
                with suppress(InputError):
                    held[path] = read(path)
    return held


@dataclass(frozen=True)
class Shelf:
    folder: Path

    def held(self) -> set[x509.Certificate]:
        return set(read_folder(self.folder, read_certificate).values())

    def add(self, certificate: x509.Certificate) -> None:
        write_whole(self._path(certificate), der(certificate), PUBLIC)

    def note(self, certificate: x509.Certificate, most: int) -> None:
        """Adds it if it can, and keeps only the newest. A full disk must not change who is let in."""
        path = self._path(certificate)
        with suppress(InputError, OSError):
            if not path.exists():
                self.add(certificate)
                others = sorted(set(self.folder.glob("*.der")) - {path}, key=lambda one: -one.stat().st_mtime)
                for oldest in others[most - 1 :]:
                    oldest.unlink(missing_ok=True)

    def forget(self, certificate: x509.Certificate) -> None:
        """Undoes ``note``, if it can."""
        with suppress(OSError):
            self._path(certificate).unlink()

    def remove(self, certificate: x509.Certificate) -> None:
        """Every copy, as someone may have put one there under another name."""
        for path, held in read_folder(self.folder, read_certificate).items():
            if held == certificate:
                delete(path)

    def _path(self, certificate: x509.Certificate) -> Path:
        return self.folder / f"{thumbprint(certificate)}.der"

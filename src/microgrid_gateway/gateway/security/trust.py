"""A trust list: a folder of trusted certificates, and beside it a folder of those that were turned away."""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from cryptography import x509

from microgrid_gateway.errors import InputError

from .certificates import der, read_certificate, thumbprint
from .files import PUBLIC, explained_write, sync_folder, write_whole

TRUSTED = "trusted"
REJECTED = "rejected"
MOST_REJECTED = 50


@dataclass(frozen=True)
class TrustList:
    """It is read at each use, so a change needs no restart. An empty or missing one trusts nobody."""

    folder: Path
    peer: str  # whom it is for: `client`, or `device NAME`

    def trusted(self) -> set[x509.Certificate]:
        return set(self._held(TRUSTED).values())

    def rejected(self) -> set[x509.Certificate]:
        return set(self._held(REJECTED).values()) - self.trusted()

    def admits(self, certificate: x509.Certificate) -> bool:
        """One that is not trusted is kept among the rejected, for an engineer to look at."""
        if certificate in self.trusted():
            return True
        with suppress(InputError, OSError):  # a full disk must not change the answer
            self._reject(certificate)
        return False

    def trust(self, certificate: x509.Certificate) -> None:
        write_whole(self._path(TRUSTED, certificate), der(certificate), PUBLIC)
        self._delete(REJECTED, certificate)

    def revoke(self, certificate: x509.Certificate) -> None:
        self._delete(TRUSTED, certificate)
        self.admits(certificate)

    def _reject(self, certificate: x509.Certificate) -> None:
        path = self._path(REJECTED, certificate)
        if not path.exists():
            write_whole(path, der(certificate), PUBLIC)
            others = sorted(set(path.parent.glob("*.der")) - {path}, key=lambda each: -each.stat().st_mtime)
            for oldest in others[MOST_REJECTED - 1 :]:
                oldest.unlink(missing_ok=True)

    def _delete(self, shelf: str, certificate: x509.Certificate) -> None:
        """Every copy, as someone may have put one there under another name."""
        for path, held in self._held(shelf).items():
            if held == certificate:
                with explained_write(path):
                    path.unlink(missing_ok=True)
                sync_folder(path.parent)

    def _path(self, shelf: str, certificate: x509.Certificate) -> Path:
        return self.folder / shelf / f"{thumbprint(certificate)}.der"

    def _held(self, shelf: str) -> dict[Path, x509.Certificate]:
        held = {}
        with suppress(OSError):
            for path in (self.folder / shelf).iterdir():
                if not path.name.startswith(".") and path.is_file():
                    with suppress(InputError):
                        held[path] = read_certificate(path)
        return held

"""Writes the files that a running gateway reads, so that it sees all of one or nothing of it."""

import os
import stat
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from microgrid_gateway.errors import InputError

PRIVATE = 0o600
PUBLIC = 0o644


@contextmanager
def explained_write(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None


def make_folder(folder: Path) -> None:
    if not folder.is_dir():
        make_folder(folder.parent)
        folder.mkdir(exist_ok=True)
        hand_to_folder_owner(folder)


def write_whole(path: Path, data: bytes, mode: int) -> None:
    """Nobody else can read the data on its way, as a temporary file starts out private."""
    with explained_write(path):
        make_folder(path.parent)
        handle, name = tempfile.mkstemp(dir=path.parent, prefix=".")
        partial = Path(name)
        try:
            with os.fdopen(handle, "wb") as file:
                file.write(data)
                file.flush()
                os.fsync(handle)
            partial.chmod(mode)
            hand_to_folder_owner(partial)
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    sync_folder(path.parent)


def delete(path: Path) -> None:
    with explained_write(path):
        path.unlink(missing_ok=True)
    sync_folder(path.parent)


def sync_folder(folder: Path) -> None:
    """So that a power cut does not bring back a removed user or a revoked certificate."""
    with suppress(OSError):  # Windows, and some network file systems, cannot
        handle = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(handle)
        finally:
            os.close(handle)


def hand_to_folder_owner(path: Path) -> None:
    """What a command writes under sudo must stay readable to the account that runs the gateway."""
    if sys.platform != "win32" and os.geteuid() == 0:
        folder = path.parent.stat()
        with suppress(PermissionError):  # root in a container, or on a share, may not be allowed
            os.chown(path, folder.st_uid, folder.st_gid, follow_symlinks=False)


def is_shared(path: Path) -> bool:
    """Whether every account on the machine may read it. Windows keeps that elsewhere than in the mode."""
    return sys.platform != "win32" and bool(path.stat().st_mode & stat.S_IROTH)

"""Notices that a file has changed, and that whoever writes it seems to have finished."""

from pathlib import Path

_Fingerprint = tuple[int, ...]  # empty if there is no such file


class WatchedFile:
    """It goes by the path, so it follows a file that an editor replaces and a link that is moved.

    Every method may wait for the disk.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self._seen: _Fingerprint | None = None
        self._reported: _Fingerprint | None = None

    def has_settled_anew(self) -> bool:
        """True once for each version, the first included, when it is the same as at the last look."""
        before, self._seen = self._seen, self._fingerprint()
        if self._seen != before or self._seen == self._reported:
            return False
        self._reported = self._seen
        return True

    def is_as_seen(self) -> bool:
        """If not, what was read since the last look may be a part of the next version."""
        if self._fingerprint() != self._seen:
            self._seen = self._reported = None
        return self._seen is not None

    def _fingerprint(self) -> _Fingerprint:
        try:
            status = self.path.stat()
        except OSError:
            return ()
        # A copy may keep the size and the time of the file that it replaces.
        return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns

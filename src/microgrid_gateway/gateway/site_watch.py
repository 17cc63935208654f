"""Watches the site file of a running gateway: takes over its tariff, and says what else needs a restart."""

import asyncio
import logging
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import asynccontextmanager, closing
from dataclasses import dataclass
from pathlib import Path

from microgrid_gateway.errors import InputError
from microgrid_gateway.information_model.site import EMS, Site
from microgrid_gateway.information_model.site_file import load_site

from .alarms import Cause, Severity
from .site_changes import needing_restart
from .station import Station
from .watched_file import WatchedFile
from .worker import Worker

_log = logging.getLogger(__name__)

_LOOK_EVERY_S = 2


@dataclass(frozen=True)
class SiteSource:
    path: Path
    load: Callable[[Path], Site] = load_site  # as at the start, with whatever the command line replaces


@asynccontextmanager
async def watching_site(station: Station, source: SiteSource | None) -> AsyncIterator[None]:
    """A site that came through a pipe cannot be read again, and is not watched."""
    if source is None or source.path.is_fifo() or source.path.is_char_device():
        yield
        return
    with closing(Worker("site file")) as reader:
        watch = _SiteWatch(station, source, reader)
        station.cycle.other_troubles.append(watch.causes)
        async with station.clock.every(_LOOK_EVERY_S, watch.look):
            yield


class _SiteWatch:
    def __init__(self, station: Station, source: SiteSource, reader: Worker) -> None:
        """The file is touched only on ``reader``, so a disk that hangs holds up nothing else."""
        self._station, self._source, self._reader = station, source, reader
        self._file = WatchedFile(source.path)
        self._mistake: str | None = None
        self._needs_restart: list[str] = []

    async def look(self) -> None:
        try:
            if (edited := await self._reader.run(self._new_version)) is None:
                return
            if edited.tariff != self._station.commands.site_in_force.tariff:
                await asyncio.shield(self._station.cycle.take_tariff(edited.tariff))
            self._mistake, self._needs_restart = None, needing_restart(self._station.site, edited)
        except InputError as error:
            self._mistake = " ".join(str(error).split())
        except Exception as error:  # whoever edited the file must learn that it had no effect
            _log.exception("The site file could not be taken over")
            self._mistake = f"{error!r}. Save it again, or restart the gateway"

    def causes(self) -> Iterator[Cause]:
        if self._mistake:
            message = f"The site file is not used, and the gateway goes on as before: {self._mistake}"
            yield Cause("site-file", EMS, message, Severity.WARNING)
        if self._needs_restart:
            message = f"The site file has changed. A restart is needed for: {', '.join(self._needs_restart)}"
            yield Cause("restart", EMS, message, Severity.WARNING)

    def _new_version(self) -> Site | None:
        """A file that is still being written may be valid already, and lack a charge or its price."""
        if not self._file.has_settled_anew():
            return None
        site = self._source.load(self._source.path)
        return site if self._file.is_as_seen() else None

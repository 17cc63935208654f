"""Keeps a meter that starts to hang from holding up the setpoints."""

import asyncio
from collections import deque
from collections.abc import Awaitable, Callable

from .link import Link

Read = Callable[[Link], Awaitable[None]]

# A read is awaited for half as long again as the longest recent one, and this much more.
_MARGIN_S = 0.03
_READS_REMEMBERED = 4


class Patience:
    """A read that takes unusually long goes on by itself, and its values are taken when they come."""

    def __init__(self, link: Link) -> None:
        self._link = link
        self._reading: asyncio.Task[None] | None = None
        self._took_s: deque[float] = deque(maxlen=_READS_REMEMBERED)

    async def wait_for(self, read: Read) -> None:
        """No read is started while an earlier one goes on."""
        if not self._reading or self._reading.done():
            wait_s = 1.5 * max(self._took_s, default=0) + _MARGIN_S
            self._reading = asyncio.create_task(self._timed(read))
            await asyncio.wait([self._reading], timeout=wait_s)

    async def end(self) -> None:
        if self._reading:
            self._reading.cancel()
            await asyncio.wait([self._reading])

    async def _timed(self, read: Read) -> None:
        now_s = asyncio.get_running_loop().time
        began_s = now_s()
        await read(self._link)
        if not self._link.fault:
            self._took_s.append(now_s() - began_s)

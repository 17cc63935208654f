"""A deadline on talking to a device."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager


@asynccontextmanager
async def deadline(seconds: float) -> AsyncIterator[None]:
    """``asyncio.timeout``, but a cancellation gets out only if the task really is being cancelled.

    On Python 3.11, asyncua raises its own kind of CancelledError when an answer and the deadline come
    together. ``asyncio.timeout`` lets that through, and it would end the control cycle for good.
    """
    task = asyncio.current_task()
    assert task
    cancellations = task.cancelling()
    try:
        async with asyncio.timeout(seconds):
            yield
    except asyncio.CancelledError as error:
        if task.cancelling() > cancellations:
            raise
        raise TimeoutError from error

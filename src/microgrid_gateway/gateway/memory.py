"""Gives memory that has been freed back to the system."""

import asyncio
import ctypes
import sys

_TRIM = getattr(ctypes.CDLL(None), "malloc_trim", None) if sys.platform == "linux" else None


async def release_memory() -> None:
    """Training needs more room as the history grows, and glibc would keep the most that it ever needed."""
    if _TRIM:
        await asyncio.to_thread(_TRIM, 0)

"""Talks to a terminal that may go away, without holding up or ending the work."""

import asyncio
import os
import sys
import threading
from concurrent.futures import Future
from contextlib import suppress


def say(text: str, end: str = "\n") -> None:
    with suppress(OSError):
        print(text, end=end, flush=True)


async def confirm(question: str) -> bool:
    """Anything but yes is a no, and so is the end of input."""
    answer: Future[bytes] = Future()
    answer.set_running_or_notify_cancel()
    say(f"{question} [y/N] ", end="")
    # A daemon on the bare descriptor, as a thread that waits in sys.stdin would keep the process from ending.
    threading.Thread(target=lambda: answer.set_result(_read_line()), daemon=True).start()
    try:
        return (await asyncio.wrap_future(answer)).strip().lower() in (b"y", b"yes")
    finally:
        say("")


def _read_line() -> bytes:
    line = b""
    with suppress(OSError):
        while not line.endswith(b"\n") and (byte := os.read(0, 1)):
            line += byte
    return line


def drop_unwritten_output() -> None:
    """Python would exit with an error over output that a lost terminal has not taken."""
    for stream in filter(None, (sys.stdout, sys.stderr)):
        try:
            stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())

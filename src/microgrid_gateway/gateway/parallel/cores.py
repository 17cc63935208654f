"""A process for each local core. It imports nothing heavy, so that a worker can still limit its threads."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from typing import TypeVar

from microgrid_gateway.errors import InputError

Item = TypeVar("Item")
Result = TypeVar("Result")

_MOST_ON_WINDOWS = 61
_THREAD_SETTINGS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


def on_cores(
    work: Callable[[Item], Result], items: Sequence[Item], progress: Callable[[int, int], None]
) -> dict[Item, Result]:
    """Items start in their order. An error or Ctrl-C ends all the workers at once."""
    results: dict[Item, Result] = {}
    progress(0, len(items))
    others = set(multiprocessing.active_children())
    # Windows can only spawn, and a fork would copy the locks of the progress bar's thread.
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(min(_cores(), len(items)), context, _prepare_worker) as pool:
        try:
            with _deaf_to_ctrl_c():
                futures = {pool.submit(work, item): item for item in items}
            for future in as_completed(futures):
                results[futures[future]] = future.result()
                progress(len(results), len(items))
        except BrokenProcessPool:
            raise InputError(
                "a worker process was killed, most likely for lack of memory. Choose fewer days"
            ) from None
        except BaseException:
            for worker in set(multiprocessing.active_children()) - others:
                worker.terminate()
            raise
    return results


def _cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return min(os.cpu_count() or 1, _MOST_ON_WINDOWS)


@contextmanager
def _deaf_to_ctrl_c() -> Iterator[None]:
    """A process started meanwhile inherits this, so Ctrl-C gets no traceback from one that is starting."""
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)


def _prepare_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Windows does not pass it on
    os.environ.update(dict.fromkeys(_THREAD_SETTINGS, "1"))
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    """The workers of a command that was killed would otherwise wait for ever."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)

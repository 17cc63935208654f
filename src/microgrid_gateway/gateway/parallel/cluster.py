"""Someone's Dask cluster, through its scheduler."""

import gc
import importlib.metadata
import logging
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from operator import call
from typing import TYPE_CHECKING

from microgrid_gateway import __version__
from microgrid_gateway.errors import InputError

from .cores import Item, Result

if TYPE_CHECKING:
    from distributed import Client

_SCHEDULER_PATIENCE_S = 10.0
_WORKER_PATIENCE_S = 30.0  # they may have been started a moment ago


def on_cluster(
    address: str, work: Callable[[Item], Result], items: Sequence[Item], progress: Callable[[int, int], None]
) -> dict[Item, Result]:
    """Leaving, by an error or Ctrl-C too, withdraws the items that have not started."""
    try:
        from distributed import KilledWorker, as_completed
    except ImportError:
        raise InputError(
            "--cluster needs Dask, which is not installed. "
            "Install microgrid-gateway with its extra [cluster], or leave --cluster out"
        ) from None

    results: dict[Item, Result] = {}
    with _quiet(), _connect(address) as client:
        try:
            _check_workers(client, address)
            progress(0, len(items))
            # The data in `work` travels once to each worker, not once with each item.
            shared = client.scatter(work, broadcast=True, hash=False)
            futures = {client.submit(call, shared, item, pure=False): item for item in items}
            for future in as_completed(futures, loop=client.loop):
                results[futures[future]] = future.result()
                progress(len(results), len(items))
        except (OSError, CancelledError, KilledWorker):
            raise InputError(
                f"--cluster {address}: the scheduler or its workers were lost. See their logs, and run again"
            ) from None
    return results


def _connect(address: str) -> "Client":
    from distributed import Client

    if address.strip():  # given none, Dask would choose an address itself
        with suppress(OSError, ValueError, TypeError, RuntimeError):
            return Client(address, timeout=_SCHEDULER_PATIENCE_S, set_as_default=False)
        # A client that failed to connect closes itself when it is collected. Were that to happen while Dask
        # starts the next one, it would wait for ever for a lock that its own thread holds.
        gc.collect()
    raise InputError(
        f"--cluster {address}: no Dask scheduler answers there. "
        "Give the address that `dask scheduler` prints, as tcp://HOST:8786"
    )


def _check_workers(client: "Client", address: str) -> None:
    """Another version could give other numbers without anyone noticing."""
    try:
        client.wait_for_workers(1, timeout=_WORKER_PATIENCE_S)
    except TimeoutError:
        raise InputError(
            f"--cluster {address}: the scheduler has no workers. Start some: dask worker {address}"
        ) from None
    versions = client.run(importlib.metadata.version, "microgrid-gateway", on_error="return")
    for worker, version in versions.items():
        if version != __version__:
            found = f"version {version}" if isinstance(version, str) else "none"
            raise InputError(
                f"--cluster {address}: the workers need microgrid-gateway {__version__}, "
                f"and {worker} has {found}. Install it there"
            )


@contextmanager
def _quiet() -> Iterator[None]:
    """Dask logs a traceback for each failure that it also raises, and sets its loggers' levels itself."""
    logging.disable(logging.ERROR)
    try:
        yield
    finally:
        logging.disable(logging.NOTSET)

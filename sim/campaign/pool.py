"""Where cases are run: on this machine's cores, or on a Dask cluster."""

import multiprocessing
import os
import signal
import socket
import threading
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Executor, ProcessPoolExecutor
from contextlib import contextmanager
from typing import NamedTuple
from urllib.parse import urlsplit

from hardware.errors import InputError

MAX_WORKERS = 1024
_CLUSTER_WAIT_S = 10
# One scheduler cannot keep thousands of cores busy with tasks of a second each.
_CLUSTER_BATCH = 10


class Pool(NamedTuple):
    executor: Executor
    workers: int
    batch: int = 1
    """The most cases to a task."""


class PoolLost(InputError):
    """The work had begun, so what was done is still good."""


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def local_pool(workers: int) -> Iterator[Pool]:
    # Spawned, because the progress bar's thread makes a fork unsafe.
    executor = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _prepare_worker)
    try:
        yield Pool(executor, workers)
    except BaseException as error:
        for worker in multiprocessing.active_children():
            worker.terminate()
        if isinstance(error, BrokenExecutor):
            raise PoolLost("a worker process was killed, perhaps for want of memory; lower --workers") from error
        raise
    finally:
        executor.shutdown(cancel_futures=True)


def _prepare_worker() -> None:
    """A worker leaves Ctrl-C to its parent, and does not outlive it."""

    def follow_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=follow_parent, daemon=True).start()


@contextmanager
def cluster_pool(address: str) -> Iterator[Pool]:
    try:
        from distributed import Client, KilledWorker
    except ImportError as error:
        raise InputError('--cluster needs Dask; install it with: pip install ".[cluster]"') from error
    try:
        _knock(address)
        client = Client(address, timeout=_CLUSTER_WAIT_S, set_as_default=False)  # type: ignore[no-untyped-call]
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(f"--cluster {address!r}: {error}; give a running scheduler's tcp://HOST:PORT") from error
    with client:
        try:
            client.wait_for_workers(1, timeout=_CLUSTER_WAIT_S)
        except TimeoutError as error:
            raise InputError(f"--cluster {address!r}: it has no workers; start some with `dask worker`") from error
        executor = client.get_executor(pure=False)  # type: ignore[no-untyped-call]
        workers = sum(client.nthreads().values())  # type: ignore[no-untyped-call]
        try:
            yield Pool(executor, workers, _CLUSTER_BATCH)
        except (KilledWorker, CancelledError, OSError, ImportError) as error:
            raise PoolLost(f"--cluster {address!r}: {error!r}; check its logs, and that it has this package") from error


def _knock(address: str) -> None:
    """A Dask client that fails to connect takes long about it, and leaves a traceback."""
    parts = urlsplit(address if "://" in address else f"tcp://{address}")
    if parts.scheme not in ("tcp", "tls") or not parts.hostname or not parts.port:
        raise ValueError("not a scheduler's address")
    socket.create_connection((parts.hostname, parts.port), _CLUSTER_WAIT_S).close()

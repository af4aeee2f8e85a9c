"""Reaching a Dask cluster, and asking what it has."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from loeve._runtime.errors import require

_CONNECT_SECONDS = 5
_WORKER_SECONDS = 30


@contextmanager
def connected(address: str | None) -> Iterator[None]:
    """Send Dask's work to the scheduler at `address`. With None it goes wherever it would have gone."""
    distributed = require("distributed", "dask")
    if address is None:
        yield
        return
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise ConnectionError(
            f"Cannot reach a Dask scheduler at {address!r}. Check that it is running, and give the address "
            "that it printed, in the form tcp://HOST:PORT."
        ) from error
    with client:
        try:
            client.wait_for_workers(1, timeout=_WORKER_SECONDS)
        except TimeoutError as error:
            raise ConnectionError(
                f"The Dask scheduler at {address!r} has no workers. Start one with: dask worker {address}"
            ) from error
        yield


def worker_threads() -> int:
    client = _client()
    return max(1, sum(client.nthreads().values())) if client else os.cpu_count() or 1


def worker_memory() -> int:
    """The workers' memory limits in bytes, added up. It is 0 without a cluster."""
    client = _client()
    workers = client.sync(client.scheduler.identity)["workers"] if client else {}
    return sum(worker["memory_limit"] or 0 for worker in workers.values())


def _client() -> Any:
    """The client that Dask would compute with, if any."""
    owner = getattr(require("dask.base", "dask").get_scheduler(), "__self__", None)
    return owner if hasattr(owner, "nthreads") else None

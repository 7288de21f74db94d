"""Runs work on Dask: local worker processes, or the user's scheduler."""

import logging
import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from itertools import islice
from typing import Any, TypeVar

import dask
from distributed import Client, LocalCluster, as_completed

from inputs.errors import RunError
from testbed.store.folder import removed_if_killed

_Key = TypeVar("_Key")
_Input = TypeVar("_Input")
_Output = TypeVar("_Output")
# A run holds the interpreter for long stretches, which is no sign of a sick worker.
_SETTINGS = {
    "distributed.admin.tick.limit": "1h",
    "distributed.scheduler.worker-ttl": None,
    "distributed.worker.profile.enabled": False,
}


@contextmanager
def connect(jobs: int, scheduler: str | None) -> Iterator[Client]:
    with ExitStack() as stack:
        stack.enter_context(dask.config.set(_SETTINGS))
        address: Any = scheduler
        if scheduler is None:
            scratch = stack.enter_context(tempfile.TemporaryDirectory(prefix="testbed-dask-"))
            stack.enter_context(removed_if_killed(scratch, '"$0"', wait=2))  # the workers go first
            stack.enter_context(dask.config.set({"temporary-directory": scratch}))
            cluster = LocalCluster(
                n_workers=jobs,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address=None,
                memory_limit=None,
                silence_logs=logging.CRITICAL,
                scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            )
            address = stack.enter_context(cluster)
        try:
            client = stack.enter_context(Client(address, timeout=20))
        except (OSError, ValueError) as error:
            raise RunError(f"cannot reach the Dask scheduler at {scheduler}: {error}") from None
        yield client


def map_on(
    client: Client, work: Callable[[_Input], _Output], inputs: Iterator[tuple[_Key, _Input]]
) -> Iterator[tuple[_Key, _Output | Exception]]:
    """Dask runs again what a lost worker held. Only a few inputs are made ahead, to bound the memory."""
    pending = as_completed(loop=client.loop)
    keys: dict[object, _Key] = {}

    def top_up() -> None:
        ahead = 3 * max(1, sum(client.nthreads().values()))
        for key, value in islice(inputs, max(0, ahead - len(keys))):
            future = client.submit(work, value, key=f"run-{os.urandom(8).hex()}", pure=False)
            keys[future.key] = key
            pending.add(future)

    top_up()
    for future in pending:
        try:
            output = future.result()
        except Exception as error:  # it raised, killed one worker after another, or the cluster went away
            output = error
        yield keys.pop(future.key), output
        future.release()
        top_up()

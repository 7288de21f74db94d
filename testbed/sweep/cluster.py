"""Runs a sweep's cases on Dask: local worker processes, or the user's scheduler."""

import logging
import os
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from itertools import islice
from typing import Any, TypeVar

import dask
from distributed import Client, LocalCluster, as_completed

from testbed.case import Case
from testbed.sweep.task import Delivery, do_run
from topos.errors import RunError

_Key = TypeVar("_Key")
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


def run_on(client: Client, cases: Iterator[tuple[_Key, Case]]) -> Iterator[tuple[_Key, Delivery]]:
    """Dask runs again what a lost worker held. Only a few cases are made ahead, to bound the memory."""
    pending, keys = as_completed(loop=client.loop), {}

    def top_up() -> None:
        ahead = 2 * max(1, sum(client.nthreads().values())) + 1
        for key, case in islice(cases, max(0, ahead - len(keys))):
            future = client.submit(do_run, case, key=f"run-{os.urandom(8).hex()}", pure=False)
            keys[future.key] = key
            pending.add(future)

    top_up()
    for future in pending:
        try:
            delivery = future.result()
        except Exception as error:  # it killed one worker after another, or the cluster went away
            delivery = Delivery({}, f"{type(error).__name__}: {' '.join(str(error).split())}")
        yield keys.pop(future.key), delivery
        future.release()
        top_up()

"""Decides where a sweep's runs are done: in this process, on local Dask workers, or on a cluster."""

import os
from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any, NamedTuple

from testbed.case import Case
from testbed.sweep.experiment import Point
from testbed.sweep.task import Delivery, do_run
from testbed.watcher import Watcher

_WORTH_A_CLUSTER = 20_000  # flows in all; below that, starting workers takes longer than the runs


class SweepSize(NamedTuple):
    runs: int
    flows: int
    engines: set[str]


class Workers:
    """Where runs are done. The cluster starts when first needed, and serves any number of sweeps."""

    def __init__(self, jobs: int | None = None, scheduler: str | None = None) -> None:
        self._jobs, self._scheduler = jobs, scheduler
        self.is_remote = scheduler is not None
        self._stack = ExitStack()
        self._client: Any = None

    def __enter__(self) -> "Workers":
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def run(
        self, cases: Iterator[tuple[Point, Case]], size: SweepSize, watcher: Watcher
    ) -> Iterator[tuple[Point, Delivery]]:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        jobs = self._jobs or (
            cores if self._client or "virtual" in size.engines or size.flows > _WORTH_A_CLUSTER else 1
        )
        if "virtual" in size.engines:
            jobs = min(jobs, cores)
        if self._scheduler is None and ("emulation" in size.engines or min(jobs, size.runs) == 1):
            if "emulation" in size.engines and (self._jobs or 1) > 1:
                watcher.say("real-time emulations run one at a time on a machine, whatever --jobs says")
            return ((point, do_run(case, watcher)) for point, case in cases)
        from testbed.sweep import cluster

        self._client = self._client or self._stack.enter_context(cluster.connect(jobs, self._scheduler))
        return cluster.run_on(self._client, cases)

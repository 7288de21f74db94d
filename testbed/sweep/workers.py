"""Decides where a sweep's runs are done: in this process, on local Dask workers, or on a cluster."""

import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
from typing import Any, NamedTuple, TypeVar

from testbed.engines.engine import Engine
from testbed.engines.watcher import Watcher
from testbed.scenario.case import Case
from testbed.store.runner import Draw
from testbed.sweep.experiment import Point
from testbed.sweep.task import Delivery, do_run

_WORTH_A_CLUSTER = 20_000  # flows in all; below that, starting workers takes longer than the runs
_Key = TypeVar("_Key")
_Input = TypeVar("_Input")
_Output = TypeVar("_Output")


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class SweepSize(NamedTuple):
    runs: int
    flows: int
    engines: list[Engine]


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

    def _processes(self, worth_it: bool) -> int:
        return self._jobs or (usable_cores() if worth_it or self._client else 1)

    def map(
        self,
        work: Callable[[_Input], _Output],
        inputs: Iterator[tuple[_Key, _Input]],
        processes: int | None = None,
    ) -> Iterator[tuple[_Key, _Output | Exception]]:
        """In any order. On a cluster, an exception is returned in place of the output."""
        processes = processes or self._processes(worth_it=True)
        if not self.is_remote and processes == 1:
            return ((key, work(value)) for key, value in inputs)
        from testbed.sweep import cluster

        self._client = self._client or self._stack.enter_context(cluster.connect(processes, self._scheduler))
        return cluster.map_on(self._client, work, inputs)

    def map_light(
        self, work: Callable[[_Input], _Output], inputs: Iterator[tuple[_Key, _Input]]
    ) -> Iterator[tuple[_Key, _Output | Exception]]:
        """For work that is not worth starting a cluster for, but uses one that is there."""
        return self.map(work, inputs, None if self._client else 1)

    def run(
        self, cases: Iterator[tuple[Point, Case]], size: SweepSize, draw: Draw, watcher: Watcher
    ) -> Iterator[tuple[Point, Delivery]]:
        real_tcp = any(engine.real_tcp for engine in size.engines)
        processes = self._processes(real_tcp or size.flows > _WORTH_A_CLUSTER)
        if real_tcp:
            processes = min(processes, usable_cores())
        if any(engine.real_time for engine in size.engines) and not self.is_remote:
            if (self._jobs or 1) > 1:
                watcher.say("real-time emulations run one at a time on a machine, whatever --jobs says")
            processes = 1
        here = not self.is_remote and min(processes, size.runs) == 1
        work = partial(do_run, draw=draw, watcher=watcher if here else None)
        for point, output in self.map(work, cases, 1 if here else processes):
            if isinstance(output, Exception):
                output = Delivery({}, f"{type(output).__name__}: {output}")
            yield point, output

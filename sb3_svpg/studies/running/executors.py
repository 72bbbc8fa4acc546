"""Where jobs run: local processes, or a Dask cluster."""

import multiprocessing
import os
from collections.abc import Callable
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from typing import Any

from sb3_svpg.common.checks import check_integer, missing_extra
from sb3_svpg.common.starting import start_worker


def usable_cores() -> int:
    """A batch system or ``taskset`` may allow fewer cores than the machine has."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class LocalWorkers:
    """A pool for each worker, since a process that dies takes its whole pool's jobs with it."""

    def __init__(self, n_workers: int) -> None:
        check_integer("--jobs", n_workers, 1)
        self.capacity = n_workers
        self.pools: dict[ProcessPoolExecutor, Future] = {}

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future:
        for pool in [pool for pool, last in self.pools.items() if last.done()]:
            try:
                future = self.pools[pool] = pool.submit(function, *arguments)
                return future
            except BrokenProcessPool:
                del self.pools[pool]
        pool = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), start_worker, (function.__module__,))
        future = self.pools[pool] = pool.submit(function, *arguments)
        return future

    def close(self) -> None:
        for pool in self.pools:
            for process in list(pool._processes.values()):
                process.kill()
            pool.shutdown(cancel_futures=True)


class DaskWorkers:
    """The scheduler queues the jobs, and reruns those of a worker that is lost."""

    capacity = 10_000

    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
        except ImportError as error:
            raise missing_extra("Dask", "cluster") from error
        self.client = Client(address, set_as_default=False)
        self.executor = self.client.get_executor(pure=False)

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future:
        return self.executor.submit(function, *arguments)

    def close(self) -> None:
        self.executor.shutdown(wait=False)
        self.client.close()

"""A Dask cluster on the loopback interface, with meters on it."""

import contextlib
import logging
import os
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import dask.array
import psutil
from distributed import Client, LocalCluster, SchedulerPlugin

from validation.benchmarks.storage.counters import LoggedFile
from validation.common import contenders
from validation.common.report import Row
from validation.common.resources import MB, ResidentRise, timed
from validation.common.simulate import factor_model
from validation.common.variance import Array

CHUNK_CELLS = 2_500_000
FEWEST_CHUNKS = 4


class Rounds(SchedulerPlugin):
    """Counts the task graphs that reach the scheduler."""

    count = 0

    def update_graph(self, *args: Any, **kwargs: Any) -> None:
        """Called by the scheduler for each graph."""
        self.count += 1


def chunked(file: LoggedFile) -> dask.array.Array:
    """The file as a Dask array, cut along its longer side."""
    short, long = sorted(file.shape)
    step = max(1, min(CHUNK_CELLS // short, long // FEWEST_CHUNKS))
    return dask.array.from_array(file, chunks=(step, -1) if file.shape[0] == long else (-1, step), name=False)


@dataclass(frozen=True)
class CountedCluster:
    """The running cluster's worker processes and its count of rounds."""

    workers: list[psutil.Process]
    rounds: Rounds

    def measure(self, file: LoggedFile, k: int) -> tuple[Array, Row]:
        """Fit the file on the cluster: the loadings, and what they cost."""
        X = chunked(file)
        file.passes()
        self.rounds.count = 0
        with ResidentRise(self.workers) as workers, ResidentRise([psutil.Process()]) as client:
            loadings, seconds = timed(partial(contenders.ours, X, k))
        costs: Row = {"seconds": seconds, "rounds": self.rounds.count, "passes": file.passes()}
        costs |= {"client MB": client.peak / MB, "worker MB": workers.peak / MB}
        return loadings, costs | {"non-zeros": int((loadings != 0).sum())}


def _warm_up() -> None:
    """Compile on the client and import on every worker, so that neither is timed."""
    X = factor_model(80, 6, d=1, s=0.01)
    for matrix in (X, X.T):
        contenders.ours(dask.array.from_array(matrix, chunks=10), 1)


@contextlib.contextmanager
def local_client(workers: int, memory_limit: int | str = "auto") -> Iterator[Client]:
    """Single-threaded worker processes, as the default scheduler inside the `with` block. The limit is for each."""
    settings = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    sizes = {"n_workers": workers, "threads_per_worker": 1, "memory_limit": memory_limit}
    with LocalCluster(silence_logs=logging.ERROR, **sizes, **settings) as cluster, Client(cluster) as client:
        yield client


def worker_processes(client: Client) -> list[psutil.Process]:
    """The processes that are the cluster's workers now."""
    return [psutil.Process(pid) for pid in client.run(os.getpid).values()]


@contextlib.contextmanager
def counted_cluster(workers: int) -> Iterator[CountedCluster]:
    """A warm `local_client` whose rounds are counted."""
    with local_client(workers) as client:
        _warm_up()
        rounds = Rounds()
        client.cluster.scheduler.add_plugin(rounds)
        yield CountedCluster(worker_processes(client), rounds)

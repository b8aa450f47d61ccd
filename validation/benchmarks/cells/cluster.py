"""The panel on a `distributed` cluster whose workers have a limit on their memory."""

from dataclasses import dataclass
from functools import partial

import psutil
from distributed import KilledWorker

from validation.benchmarks.cells import cases, inputs
from validation.benchmarks.cells.files import SparseFile
from validation.benchmarks.storage.cluster import local_client, worker_processes
from validation.common.resources import ResidentRise, timed

WARM_UP_CHUNKS = 2


@dataclass(frozen=True)
class ClusterOutcome(cases.Outcome):
    """`peak` is the largest resident size of a worker. It may be too low if any was `lost` and replaced."""

    client_rise: int
    lost: int


def measure(file: SparseFile, workers: int, limit: int) -> ClusterOutcome:
    """One fit, after one of the first few chunks, on workers that may each hold `limit` bytes."""
    n = file.shape[0]
    try:
        with local_client(workers, limit) as client:
            cases.panel(inputs.chunked(file, WARM_UP_CHUNKS * inputs.chunk_rows(n)))
            file.passes()
            processes = worker_processes(client)
            with ResidentRise(processes) as theirs, ResidentRise([psutil.Process()]) as ours:
                loadings, seconds = timed(partial(cases.panel, inputs.chunked(file, n)))
            lost = sum(not process.is_running() for process in processes)
    except KilledWorker:  # each worker that tried some task was stopped at its limit
        raise MemoryError from None
    return ClusterOutcome(seconds, theirs.largest, file.passes(), cases.genes_in(loadings), ours.peak, lost)

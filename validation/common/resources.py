"""Time, memory, and the machine they were measured on."""

import contextlib
import os
import platform
import threading
import time
import tracemalloc
from collections.abc import Callable, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import TypeVar

import psutil
import scipy.linalg  # noqa: F401  (loads both BLAS libraries, so that they are listed)
from threadpoolctl import threadpool_info

from validation.common.options import Options
from validation.common.report import Table

Result = TypeVar("Result")
Clock = Callable[[], float]

MB = 1e6
# OpenBLAS threads spin for about 0.1 s after a call; until they sleep they take cores from any other pool.
PAUSE = 0.3
MOST_REPEATS = 200


def timed(call: Callable[[], Result], clock: Clock = time.perf_counter) -> tuple[Result, float]:
    """The result of one call, and its seconds."""
    start = clock()
    result = call()
    return result, clock() - start


def best_time(measure: Callable[[], float], budget: float) -> float:
    """The least of the seconds that `measure` returns, in one batch after a pause.

    The batch fills `budget` seconds, and has at least three calls unless they take three times that long.
    A budget of 0 gives a single call and no pause.
    """
    time.sleep(min(PAUSE, budget))
    start = time.perf_counter()
    times = [measure()]
    while len(times) < MOST_REPEATS and time.perf_counter() - start < budget * (3 if len(times) < 3 else 1):
        times.append(measure())
    return min(times)


def times_in_turn(
    calls: Sequence[Callable[[], object]], rounds: int, budget: float, clock: Clock = time.perf_counter
) -> list[float]:
    """The best seconds of each call. They take turns, so that a slow spell of the machine does not fall on one alone.

    In each round a call has one batch of `budget` seconds.
    """

    def batch(call: Callable[[], object]) -> float:
        return best_time(lambda: timed(call, clock)[1], budget)

    by_round = [[batch(call) for call in calls] for _ in range(rounds)]
    return [min(seconds) for seconds in zip(*by_round, strict=True)]


def traced(call: Callable[[], Result]) -> tuple[Result, int]:
    """The result of one call, and the most bytes it held at once, as tracemalloc sees them."""
    tracemalloc.start()
    try:
        return call(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


class ResidentRise:
    """Samples processes during a `with` block; `peak` is the largest rise in resident bytes of any one.

    `largest` is the most resident bytes that any one held.
    """

    def __init__(self, processes: Sequence[psutil.Process]) -> None:
        self.peak = 0
        self.largest = 0
        self._before = [(process, process.memory_info().rss) for process in processes]
        self._done = threading.Event()
        self._thread = threading.Thread(target=self._watch, daemon=True)

    def _watch(self) -> None:
        with contextlib.suppress(psutil.NoSuchProcess):  # a capped child is stopped while it is watched
            while not self._done.wait(0.01):
                self._sample()
            self._sample()

    def _sample(self) -> None:
        for process, before in self._before:
            resident = process.memory_info().rss
            self.peak = max(self.peak, resident - before)
            self.largest = max(self.largest, resident)

    def __enter__(self) -> "ResidentRise":
        self._thread.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._done.set()
        self._thread.join()


def processor() -> str:
    """The processor's model name, where the system tells it."""
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    models = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    return next(models, platform.processor() or platform.machine())


def blas_libraries() -> dict[str, str]:
    """Each BLAS in this process, by the folder that ships it: its version, kernel and threads."""
    return {
        Path(pool["filepath"]).parent.name: (
            f"{pool['internal_api']} {pool['version']}, kernel {pool.get('architecture', 'unknown')}, "
            f"{pool['num_threads']} thread(s)"
        )
        for pool in threadpool_info()
        if pool["user_api"] == "blas"
    }


def blas_note() -> str:
    """The BLAS libraries and their threads, for the note under a table of times."""
    return f"BLAS: {'; '.join(sorted(set(blas_libraries().values())))}."


def machine(options: Options) -> list[Table]:
    """The hardware, the library versions and the BLAS kernels."""
    facts = {
        "processor": f"{processor()}, {os.cpu_count()} cores",
        "memory": f"{psutil.virtual_memory().total / 1e9:.0f} GB",
        "system": f"{platform.system()} {platform.machine()}, Python {platform.python_version()}",
        "libraries": ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "numba", "scikit-learn")),
        **{f"BLAS in {folder}": about for folder, about in sorted(blas_libraries().items())},
        "setting": "quick" if options.quick else "full",
    }
    return [Table("Machine", [{"item": item, "value": value} for item, value in facts.items()])]

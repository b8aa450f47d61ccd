"""A child process for calls that may have to be stopped: compiled code and R do not heed a time-out."""

import concurrent.futures
import contextlib
import math
import multiprocessing
import os
import tempfile
import time
from collections.abc import Callable
from typing import Any, TypeVar

import psutil

Result = TypeVar("Result")

# Seconds between two looks at the child's memory.
WATCH_INTERVAL = 0.05


class CappedError(Exception):
    """The call ran past its time cap, and its process was stopped."""


def _use_temporary_folder(folder: str) -> None:
    os.environ["TMPDIR"] = folder


class Worker:
    """Runs one call at a time in a process of its own, which it starts anew after a capped or fatal call.

    The process may hold `memory` resident bytes.
    """

    def __init__(self, memory: float = math.inf) -> None:
        self._memory = memory
        self._pool: concurrent.futures.ProcessPoolExecutor | None = None
        self._process: psutil.Process | None = None
        self._cleanup = contextlib.ExitStack()

    def __enter__(self) -> "Worker":
        return self

    def __exit__(self, *exception: object) -> None:
        self.stop()

    def _started(self) -> concurrent.futures.ProcessPoolExecutor:
        if self._pool is None:
            # A process that is killed leaves its temporary files behind, R's among them, so they get a folder.
            folder = self._cleanup.enter_context(tempfile.TemporaryDirectory())
            spawn = multiprocessing.get_context("spawn")
            self._pool = concurrent.futures.ProcessPoolExecutor(1, spawn, _use_temporary_folder, (folder,))
            self._process = psutil.Process(self._pool.submit(os.getpid).result())
        return self._pool

    @property
    def process(self) -> psutil.Process:
        """The child process."""
        self._started()
        return self._process

    def call(self, function: Callable[..., Result], *args: Any, cap: float | None = None) -> Result:
        """`function(*args)` in the child.

        Raises what it raises, `CappedError` after `cap` seconds, or `MemoryError` once the child holds too much.
        """
        future = self._started().submit(function, *args)
        deadline = math.inf if cap is None else time.perf_counter() + cap
        try:
            while not concurrent.futures.wait([future], min(WATCH_INTERVAL, deadline - time.perf_counter())).done:
                if time.perf_counter() >= deadline:
                    raise CappedError
                if self._resident() > self._memory:
                    raise MemoryError
            return future.result()
        except (CappedError, MemoryError, concurrent.futures.BrokenExecutor):
            self.stop()
            raise

    def _resident(self) -> int:
        try:
            return self.process.memory_info().rss
        except psutil.NoSuchProcess:  # it crashed, which the call is about to report
            return 0

    def stop(self) -> None:
        """End the child, whatever it is doing."""
        if self._process is not None:
            with contextlib.suppress(psutil.NoSuchProcess):
                self._process.kill()
        if self._pool is not None:
            self._pool.shutdown()
        self._pool = self._process = None
        self._cleanup.close()

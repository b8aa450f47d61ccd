"""A child process for calls that may have to be stopped: compiled code and R do not heed a time-out."""

import concurrent.futures
import contextlib
import multiprocessing
import os
import tempfile
from collections.abc import Callable
from typing import Any, TypeVar

import psutil

Result = TypeVar("Result")


class CappedError(Exception):
    """The call ran past its time cap, and its process was stopped."""


def _use_temporary_folder(folder: str) -> None:
    os.environ["TMPDIR"] = folder


class Worker:
    """Runs one call at a time in a process of its own, which it starts anew after a capped or fatal call."""

    def __init__(self) -> None:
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
        """`function(*args)` in the child. Raises what it raises, or `CappedError` after `cap` seconds."""
        future = self._started().submit(function, *args)
        try:
            return future.result(cap)
        except concurrent.futures.TimeoutError:
            self.stop()
            raise CappedError from None
        except concurrent.futures.BrokenExecutor:
            self.stop()
            raise

    def stop(self) -> None:
        """End the child, whatever it is doing."""
        if self._process is not None:
            with contextlib.suppress(psutil.NoSuchProcess):
                self._process.kill()
        if self._pool is not None:
            self._pool.shutdown()
        self._pool = self._process = None
        self._cleanup.close()

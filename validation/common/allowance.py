"""The time and memory that another tool gets on one data set."""

import importlib
import time
from collections.abc import Callable
from concurrent.futures import BrokenExecutor
from typing import Any, TypeVar

from validation.common.worker import CappedError, Worker

Result = TypeVar("Result")

MEMORY = 3e9


class StoppedError(Exception):
    """The tool gave no answer. The message is the word for the table: `capped`, `memory` or `crashed`."""


def _import(module: str) -> None:
    importlib.import_module(module)


class Allowance:
    """Calls in a child process that share `seconds`. Starting the child and importing `module` are not counted."""

    def __init__(self, worker: Worker, module: str, seconds: float) -> None:
        worker.call(_import, module)
        self._worker = worker
        self._left = seconds

    def call(self, function: Callable[..., Result], *args: Any) -> Result:
        """`function(*args)`, or `StoppedError`."""
        start = time.perf_counter()
        try:
            return self._worker.call(function, *args, cap=self._left)
        except CappedError:
            raise StoppedError("capped") from None
        except MemoryError:
            raise StoppedError("memory") from None
        except BrokenExecutor:
            raise StoppedError("crashed") from None
        finally:
            self._left -= time.perf_counter() - start


def legend(seconds: float) -> str:
    """The limits, for the note under a table."""
    return f"Another tool gets {seconds:g} s on a data set (`capped`) and {MEMORY / 1e9:g} GB (`memory`)."

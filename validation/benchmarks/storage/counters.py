"""Count how often a fit goes over its data."""

import contextlib
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import scipy.sparse

import pspca


@dataclass
class Tally:
    """A running total."""

    total: int = 0


@contextlib.contextmanager
def sparse_products() -> Iterator[Tally]:
    """Add up the stored entries that sparse products read: SciPy's `@`, and the library's kernels."""
    tally, lock = Tally(), threading.Lock()

    def counting(owner: Any, name: str, entries: Callable[..., int]) -> Any:
        product = getattr(owner, name)

        def counted(*arguments: Any) -> Any:
            with lock:
                tally.total += entries(*arguments)
            return product(*arguments)

        return mock.patch.object(owner, name, counted)

    kinds = (scipy.sparse.csr_array, scipy.sparse.csc_array, scipy.sparse.csr_matrix, scipy.sparse.csc_matrix)
    with contextlib.ExitStack() as patches:
        patches.enter_context(counting(pspca, "_strip_product", lambda strip, *_: strip.nnz))
        for kind in kinds:
            for name in ("__matmul__", "__rmatmul__"):
                patches.enter_context(counting(kind, name, lambda matrix, _: matrix.nnz))
        yield tally


@dataclass(frozen=True)
class LoggedFile:
    """A `.npy` file that any process can slice, like an h5py or zarr array. Each read adds its cells to `log`."""

    path: Path
    log: Path
    shape: tuple[int, int]
    dtype = np.dtype(np.float64)
    ndim = 2

    def __getitem__(self, index: Any) -> np.ndarray:
        block = np.array(np.load(self.path, mmap_mode="r")[index])
        with self.log.open("a") as log:
            log.write(f"{block.size}\n")
        return block

    def passes(self) -> float:
        """Passes over the file since the last call."""
        cells = sum(map(int, self.log.read_text().split())) if self.log.exists() else 0
        self.log.unlink(missing_ok=True)
        return cells / (self.shape[0] * self.shape[1])

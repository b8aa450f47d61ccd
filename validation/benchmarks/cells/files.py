"""A CSR matrix in files, from which any process can read rows. Dask's workers import this, so it stays light."""

import shutil
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import scipy.sparse

from validation.common.options import CannotRunError

VALUE = np.dtype(np.float32)
INDEX = np.dtype(np.int32)


@dataclass(frozen=True)
class SparseFile:
    """The three arrays of a CSR matrix in `folder`, and a log of how many of its entries have been read."""

    folder: Path
    shape: tuple[int, int]
    entries: int

    @property
    def nbytes(self) -> int:
        """The size of the matrix in memory."""
        return self.entries * (VALUE.itemsize + INDEX.itemsize) + (self.shape[0] + 1) * INDEX.itemsize

    def rows(self, start: int, stop: int) -> scipy.sparse.csr_array:
        """These rows, in arrays of their own."""
        starts = self._read("indptr", INDEX, start, stop + 1)
        first, last = int(starts[0]), int(starts[-1])
        arrays = self._read("data", VALUE, first, last), self._read("indices", INDEX, first, last), starts - first
        self.log(last - first)
        return scipy.sparse.csr_array(arrays, shape=(stop - start, self.shape[1]))

    def load(self) -> scipy.sparse.csr_array:
        """The whole matrix."""
        return self.rows(0, self.shape[0])

    def _read(self, name: str, dtype: np.dtype, start: int, stop: int) -> np.ndarray:
        return np.fromfile(self.folder / name, dtype, count=stop - start, offset=start * dtype.itemsize)

    def log(self, entries: int) -> None:
        """Note a read, of these files or of a copy."""
        with (self.folder / "reads.log").open("a") as log:
            log.write(f"{entries}\n")

    def passes(self) -> float:
        """Passes over the entries since the last call."""
        log = self.folder / "reads.log"
        entries = sum(map(int, log.read_text().split())) if log.exists() else 0
        log.unlink(missing_ok=True)
        return entries / self.entries


def write(blocks: Iterable[scipy.sparse.csr_array], folder: Path) -> SparseFile:
    """Stack row blocks in `folder`, holding one at a time."""
    n = p = entries = 0
    with (
        (folder / "data").open("wb") as data,
        (folder / "indices").open("wb") as indices,
        (folder / "indptr").open("wb") as indptr,
    ):
        np.zeros(1, INDEX).tofile(indptr)
        for block in blocks:
            _check_room(block, entries, folder)
            block.data.astype(VALUE, copy=False).tofile(data)
            block.indices.astype(INDEX, copy=False).tofile(indices)
            (entries + block.indptr[1:]).astype(INDEX).tofile(indptr)
            n, p, entries = n + block.shape[0], block.shape[1], entries + block.nnz
    return SparseFile(folder, (n, p), entries)


def _check_room(block: scipy.sparse.csr_array, entries: int, folder: Path) -> None:
    if entries + block.nnz > np.iinfo(INDEX).max:
        raise CannotRunError("the data has too many entries for int32 indices; choose a smaller --shape")
    if shutil.disk_usage(folder).free < 2 * (block.data.nbytes + block.indices.nbytes):
        raise CannotRunError("no room for the data; set TMPDIR to a folder that has it")

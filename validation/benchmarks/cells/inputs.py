"""The forms in which a fit is given the data. Those that stay on disk log what is read of them."""

import contextlib
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import scipy.sparse

from validation.benchmarks.cells.files import VALUE, SparseFile

CHUNK_ROWS = 2000
FEWEST_CHUNKS = 4


@contextlib.contextmanager
def csr(file: SparseFile) -> Iterator[Any]:
    """In memory, by rows."""
    yield file.load()


@contextlib.contextmanager
def csc(file: SparseFile) -> Iterator[Any]:
    """In memory, by columns."""
    yield file.load().tocsc()


def chunk_rows(n: int) -> int:
    """The rows in one Dask chunk of n in all."""
    return min(CHUNK_ROWS, n // FEWEST_CHUNKS)


def _chunk(file: SparseFile, block_info: dict[Any, Any]) -> scipy.sparse.csr_matrix:
    (start, stop), _ = block_info[None]["array-location"]
    return scipy.sparse.csr_matrix(file.rows(start, stop))


def chunked(file: SparseFile, n: int) -> Any:
    """The first n rows as a Dask array whose tasks each read one CSR chunk, as in AnnData's lazy reader."""
    import dask.array

    chunks = dask.array.core.normalize_chunks((chunk_rows(n), -1), (n, file.shape[1]))
    meta = scipy.sparse.csr_matrix((0, 0), dtype=VALUE)
    return dask.array.map_blocks(partial(_chunk, file), chunks=chunks, dtype=VALUE, meta=meta)


@contextlib.contextmanager
def dask_on_threads(file: SparseFile) -> Iterator[Any]:
    """A Dask array of sparse chunks, under the threaded scheduler."""
    import dask

    with dask.config.set(scheduler="threads"):
        yield chunked(file, file.shape[0])


@contextlib.contextmanager
def _logging_hdf5_reads(file: SparseFile) -> Iterator[None]:
    """Log the values of an AnnData's sparse `X` that h5py reads, whether into a new array or a given one."""
    from h5py import Dataset

    get, read_direct = Dataset.__getitem__, Dataset.read_direct

    def logged_get(dataset: Dataset, *args: Any, **options: Any) -> Any:
        values = get(dataset, *args, **options)
        if dataset.name == "/X/data":
            file.log(np.size(values))
        return values

    def logged_read_direct(dataset: Dataset, dest: np.ndarray, source_sel: Any = None, dest_sel: Any = None) -> None:
        read_direct(dataset, dest, source_sel, dest_sel)
        if dataset.name == "/X/data":
            file.log(dest.size if dest_sel is None else dest[dest_sel].size)

    with mock.patch.multiple(Dataset, __getitem__=logged_get, read_direct=logged_read_direct):
        yield


@contextlib.contextmanager
def backed(file: SparseFile) -> Iterator[Any]:
    """An AnnData that is backed by an uncompressed `.h5ad` file."""
    import anndata

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "cells.h5ad")
        anndata.AnnData(scipy.sparse.csr_matrix(file.load())).write_h5ad(path)
        data = anndata.read_h5ad(path, backed="r")
        with contextlib.closing(data.file), _logging_hdf5_reads(file):
            yield data

"""Sparse data that is dear to pass over: the dense result, from few passes, with no copy, on any number of threads."""

import multiprocessing
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import anndata
import dask.array as da
import numpy as np
import pytest
import scipy.sparse
from common import assert_same, interrupted, peak_bytes, supports
from numpy.testing import assert_allclose, assert_array_equal
from threadpoolctl import threadpool_info, threadpool_limits

import pspca

PANEL = {"shared": True, "cardinality": 20}


def cells(n=900, p=320, seed=0):
    """Counts of eight cell types, by rows, in float32."""
    rng = np.random.default_rng(seed)
    rates = np.exp(rng.normal(-2.5, 1, p) + (rng.random((8, p)) < 0.1) * rng.normal(0, 1.5, (8, p)))
    return scipy.sparse.csr_array(rng.poisson(rates[rng.integers(8, size=n)]).clip(max=100).astype(np.float32))


X = cells()


def unsorted(X, _):
    order = np.lexsort((-X.indices, np.repeat(np.arange(X.shape[0]), np.diff(X.indptr))))
    return scipy.sparse.csr_array((X.data[order], X.indices[order], X.indptr), X.shape)


def repeated(X, _):
    return scipy.sparse.csr_array((np.repeat(X.data / 2, 2), np.repeat(X.indices, 2), 2 * X.indptr), X.shape)


def long_indices(X, _):
    X = X.astype(np.int16)
    X.indices, X.indptr = X.indices.astype(np.int64), X.indptr.astype(np.int64)
    return X


def backed(X, folder):
    matrix = scipy.sparse.csr_matrix if X.format == "csr" else scipy.sparse.csc_matrix  # older AnnData takes no array
    anndata.AnnData(matrix(X)).write_h5ad(folder / "cells.h5ad")
    return anndata.read_h5ad(folder / "cells.h5ad", backed="r")


def chunked(X, chunks):
    return da.from_array(X.toarray(), chunks=chunks).map_blocks(scipy.sparse.csr_matrix)


FORMS = {
    "csr": lambda X, _: X,
    "csc": lambda X, _: X.tocsc(),
    "unsorted": unsorted,
    "repeated": repeated,
    "int16": long_indices,
    "backed csr": backed,
    "backed csc": lambda X, folder: backed(X.tocsc(), folder),
    "dask rows": lambda X, _: chunked(X, (310, -1)),
    "dask columns": lambda X, _: chunked(X, (500, 110)),
}
OPTIONS = {
    "in turn": {"cardinality": 6},
    "alpha": {"alpha": 0.8, "method": "uspca", "scale": True},
    "panel": PANEL | {"sample_weight": np.arange(900) % 4 / 3},
    "rotation": {"rotation": "oblique", "alpha": 0.85},
    "factors": PANEL | {"factors": 7},
    "cv": PANEL | {"cv": 2, "factors": 0},
}


@pytest.fixture(autouse=True)
def dear(monkeypatch):
    """Treat a small matrix as a large one: in many strips, and with no square matrix."""
    monkeypatch.setattr(pspca, "_DEAR_ENTRIES", (0, 0))
    monkeypatch.setattr(pspca, "_STRIP_ENTRIES", (2**13, 2**13))
    monkeypatch.setattr(pspca, "_STRIP_DEPTH", 1)
    monkeypatch.setattr(pspca, "_THREADED_ENTRIES", 0)
    monkeypatch.setattr(pspca, "_LONG_SIDE", 0)
    monkeypatch.setattr(pspca, "_LOAD_BYTES", 0)
    monkeypatch.setattr(pspca._SparseSource, "by_rows", None)


@pytest.fixture
def passes(monkeypatch):
    """A list that gets an entry for each pass over a sparse matrix."""
    made = []
    for kind in pspca._LocalStrips, pspca._LazyStrips:

        def fold(*given, real=kind.fold, **more):
            made.append(1)
            return real(*given, **more)

        monkeypatch.setattr(kind, "fold", fold)
    return made


@pytest.mark.parametrize("options", OPTIONS)
@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_dense_result(form, options, tmp_path):
    data, options = FORMS[form](X, tmp_path), OPTIONS[options]
    fit, dense = pspca.spca(data, 4, **options), pspca.spca(X.toarray(), 4, **options)
    assert_same(fit, dense, atol=1e-7)
    assert_allclose(np.asarray(fit.scores), dense.scores, atol=1e-6)
    if "cv" in options:
        assert_allclose(fit.held_out, dense.held_out, atol=1e-7)


@pytest.mark.parametrize("form", ["csr", "csc", "backed csr", "dask rows"])
def test_rows_that_are_dropped_or_weigh_nothing_leave_no_trace(form, tmp_path):
    values, weights = X.toarray().astype(float), np.ones(900)
    values[5, 7], values[600, 9], weights[600] = np.nan, 1e300, 0
    data = scipy.sparse.csr_array(values)
    fit = pspca.spca(FORMS[form](data, tmp_path), 3, missing="drop", sample_weight=weights, **PANEL)
    assert_same(fit, pspca.spca(np.delete(values, [5, 600], axis=0), 3, **PANEL), atol=1e-7)


@pytest.mark.parametrize("count", [1, 2, 8, 9, 21])
@pytest.mark.parametrize("across", [False, True])
def test_a_strip_is_multiplied_in_float64(count, across):
    strip = X[:50] / np.float32(3)
    matrix = strip.toarray().astype(float) if across else strip.toarray().astype(float).T
    vectors = np.random.default_rng(0).normal(size=(count, len(matrix)))
    assert_allclose(pspca._strip_product(strip, vectors, across), vectors @ matrix, rtol=0, atol=1e-12)


@pytest.mark.parametrize("form", [unsorted, repeated])
def test_the_users_arrays_are_not_tidied(form):
    data = form(X, None)
    before = [array.copy() for array in (data.data, data.indices, data.indptr)]
    pspca.spca(data, 3, cv=2, **PANEL).score(data)
    for array, expected in zip((data.data, data.indices, data.indptr), before, strict=True):
        assert_array_equal(array, expected)


@pytest.mark.parametrize("form", ["csr", "csc"])
def test_a_fit_needs_less_memory_than_its_input(form, monkeypatch):
    monkeypatch.setattr(pspca, "_STRIP_ENTRIES", (2**16, 2**16))
    data = scipy.sparse.vstack([cells(4000, 1500, seed) for seed in (0, 0, 0, 0)], form)
    assert peak_bytes(lambda: pspca.spca(data, 4, **PANEL)) < data.data.nbytes + data.indices.nbytes


@pytest.mark.parametrize("form", ["csr", "dask rows"])
@pytest.mark.parametrize("options", [{"shared": True, "cardinality": 60}, {"rotation": "varimax", "cardinality": 12}])
def test_a_pass_serves_many_variables(form, options, passes):
    fit = pspca.spca(FORMS[form](X, None), 7, **options)
    assert 0 < len(passes) < fit.loadings.any(axis=1).sum() / 2


def test_sparse_chunks_need_nothing_square():
    data = chunked(cells(2000, 3000), (500, -1)).persist()
    assert peak_bytes(lambda: pspca.spca(data, 3, **PANEL)) < 8 * 3000**2 / 4


def test_rough_factors_and_folds_lose_little(monkeypatch):
    options = PANEL | {"factors": 40, "cv": 3}
    exact = pspca.spca(X, 4, **options)
    monkeypatch.setattr(pspca, "_ROUGH_ENTRIES", 0)
    rough = pspca.spca(X, 4, **options)
    assert 0 < np.abs(rough.held_out - exact.held_out).max() < 0.003
    assert_allclose(rough.pc_vexp, exact.pc_vexp, rtol=1e-9)
    assert len(set(supports(rough)[0]) & set(supports(exact)[0])) >= 18


@pytest.mark.parametrize("form", ["csr", "csc"])
def test_the_number_of_threads_changes_no_digit(form, monkeypatch):
    fits, used, product = [], [], pspca._strip_product
    monkeypatch.setattr(pspca, "_strip_product", lambda *given: used[-1].add(threading.get_ident()) or product(*given))
    for threads in 1, 2, 5:
        used.append(set())
        monkeypatch.setattr(pspca, "_thread_limit", lambda threads=threads: threads)
        fits.append(pspca.spca(X.asformat(form), 4, cardinality=6))
    assert used[0] == {threading.get_ident()}
    assert len(used[2]) > 1
    for fit in fits[1:]:
        assert_array_equal(fit.loadings, fits[0].loadings)
        assert_array_equal(fit.scores, fits[0].scores)


def test_the_blas_has_one_thread_during_the_search_and_gets_its_own_back(monkeypatch):
    def blas_threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    def watch(stage, done, _):
        if stage == "components" and done == 1:
            seen.append(blas_threads())
            raise KeyboardInterrupt

    seen = []
    monkeypatch.setattr(pspca, "_thread_limit", lambda: 2)
    with threadpool_limits(2):
        before = blas_threads()
        with pytest.raises(KeyboardInterrupt):
            pspca.spca(X, 3, progress=watch)
        with ThreadPoolExecutor(3) as threads:
            list(threads.map(panel_loadings, range(6)))
        assert (seen, blas_threads()) == ([{1}], before)


def panel_loadings(_):
    return pspca.spca(X, 3, **PANEL).loadings


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.skipif(sys.platform != "linux", reason="fork is safe on Linux only")
def test_no_thread_outlives_a_fit_and_a_fork_can_fit(monkeypatch):
    monkeypatch.setattr(pspca, "_thread_limit", lambda: 3)
    panel_loadings(None)
    before = set(threading.enumerate())
    expected = panel_loadings(None)
    assert set(threading.enumerate()) <= before
    with multiprocessing.get_context("fork").Pool(2) as forks:
        assert_array_equal(forks.map_async(panel_loadings, range(2)).get(120), [expected] * 2)


@pytest.mark.skipif(sys.platform == "win32", reason="sends SIGINT")
def test_ctrl_c_stops_a_threaded_fit():
    code = """if True:
        import signal, scipy.sparse, numpy as np, pspca
        signal.signal(signal.SIGINT, signal.default_int_handler)
        pspca._thread_limit = lambda: 2
        X = scipy.sparse.csr_array(np.random.default_rng(0).random((8000, 3000), np.float32) < 0.1, dtype=np.float32)
        announce = lambda stage, *_: stage == "components" and print(flush=True)
        pspca.spca(X, total_variance=0.9, progress=announce)"""
    assert "KeyboardInterrupt" in interrupted(code)

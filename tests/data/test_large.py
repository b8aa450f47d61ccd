"""Sparse, on-disk and Dask input: the results of dense data, in bounded memory."""

import pickle
import subprocess
import sys

import dask
import dask.array as da
import h5py
import literal
import numpy as np
import pytest
import scipy.sparse
import zarr
from common import METHODS, ROOT, assert_same, correlated, peak_bytes, python
from numpy.testing import assert_allclose, assert_array_equal

import pspca

SHAPES = {"tall": (90, 12), "wide": (14, 70)}


def memmap(X, folder):
    np.save(folder / "x.npy", X)
    return np.load(folder / "x.npy", mmap_mode="r")


def hdf5(X, folder):
    with h5py.File(folder / "x.h5", "w") as file:
        file.create_dataset("x", data=X, chunks=(7, 5))
    return h5py.File(folder / "x.h5")["x"]


def unknown_chunks(X, _):
    padded = da.from_array(np.vstack([X, np.full((12, X.shape[1]), 999.0)]), chunks=(8, 20))
    return padded[padded[:, 0] != 999]


KINDS = {
    "sparse": lambda X, _: scipy.sparse.csr_array(X),
    "memmap": memmap,
    "hdf5": hdf5,
    "zarr": lambda X, _: zarr.array(X, chunks=(11, 9)),
    "dask": lambda X, _: da.from_array(X, chunks=(13, 25)),
    "dask-unknown": unknown_chunks,
}


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(pspca, "_BLOCK_BYTES", 2000)
    monkeypatch.setattr(pspca, "_LOAD_BYTES", 4000)


@pytest.mark.parametrize(
    "options",
    [
        {"method": "pspca"},
        {"method": "cspca", "scale": True, "solver": "qr"},
        {"method": "uspca", "center": False, "solver": "gram"},
    ],
    ids=METHODS,
)
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("shape", SHAPES)
def test_each_kind_gives_the_dense_result(shape, kind, options, tmp_path, request):
    X = np.maximum(correlated(*SHAPES[shape]), -1) + 1
    dense = pspca.spca(X, 3, **options)
    request.getfixturevalue("small_blocks")
    data = KINDS[kind](X, tmp_path)
    fit = pspca.spca(data, 3, **options)
    assert_same(fit, dense)
    assert_allclose(fit.pattern, dense.pattern, atol=1e-9)
    for scores in (fit.scores, fit.transform(data)):
        assert isinstance(scores, da.Array if kind.startswith("dask") else np.ndarray)
        assert_allclose(np.asarray(scores), dense.scores, atol=1e-9)
    assert fit.score(data) == pytest.approx(dense.cvexp[-1])
    assert np.isnan(data.shape[0]) == (kind == "dask-unknown")


@pytest.mark.parametrize("kind", ["sparse", "hdf5", "dask"])
@pytest.mark.parametrize("shape", SHAPES)
def test_the_other_entry_points_take_each_kind(shape, kind, tmp_path, small_blocks):
    X = correlated(*SHAPES[shape])
    data, dense = KINDS[kind](X, tmp_path), pspca.spca(X, 2, selection="swap")
    model = pspca.ProjectionSPCA(2, selection="swap")
    assert_allclose(np.asarray(model.fit_transform(data)), dense.scores, atol=1e-9)
    assert_allclose(np.asarray(model.inverse_transform(model.transform(data))), dense.inverse_transform(dense.scores))
    assert_allclose(pspca.spca_path(data, max_cardinality=3).rvexp, pspca.spca_path(X, max_cardinality=3).rvexp)
    found = [[s.column for s in dense.substitutes(form, dense.support[0][0], limit=3)] for form in (data, X)]
    assert found[0] == found[1]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("shape", SHAPES)
def test_a_deep_nan_is_named(shape, kind, tmp_path, small_blocks):
    X = correlated(*SHAPES[shape])
    fit = pspca.spca(X, 1)
    column = fit.support[0].max()
    X[-2, column] = np.nan
    data = KINDS[kind](X, tmp_path)
    for call in (pspca.spca, lambda data: np.asarray(fit.transform(data))):
        with pytest.raises(ValueError, match=rf"missing or infinite.* in column {column}\."):
            call(data)


@pytest.mark.parametrize("solver", ["gram", "qr"])
@pytest.mark.parametrize("kind", ["memmap", "dask"])
def test_blocks_merge_stably_under_a_drifting_offset(kind, solver, tmp_path, small_blocks):
    X = correlated(400, 6) + np.linspace(0, 9, 400)[:, None] + 1e8
    assert_same(pspca.spca(KINDS[kind](X, tmp_path), solver=solver), pspca.spca(X - 1e8), atol=1e-10)


@pytest.mark.parametrize("selection", ["backward", "intensive", "exact"])
@pytest.mark.parametrize("kind", ["sparse", "memmap", "dask"])
def test_selectors_that_need_a_whole_factor(kind, selection, tmp_path, small_blocks):
    X = correlated(*SHAPES["tall"])
    assert_same(pspca.spca(KINDS[kind](X, tmp_path), 2, selection=selection), pspca.spca(X, 2, selection=selection))
    with pytest.raises(ValueError, match=f"selection='{selection}' needs.*Use selection='forward'"):
        pspca.spca(KINDS[kind](X.T * np.nan, tmp_path), selection=selection)  # refused before the NaN is read


def test_a_tall_file_is_read_twice(small_blocks):
    class Counted:
        X = correlated(500, 12)
        shape, dtype, cells = X.shape, X.dtype, 0

        def __getitem__(self, where):
            assert self.X[where].size < self.X.size / 10
            self.cells += self.X[where].size
            return self.X[where]

    file, stages = Counted(), set()
    pspca.spca(file, progress=lambda stage, done, total: stages.add(stage))
    assert file.cells == 2 * file.X.size
    assert stages == {"reading", "components"}


def test_a_tall_dask_array_is_read_once():
    reads, stages = [], set()
    data = da.from_array(correlated(90, 12), chunks=(10, 12))
    data = data.map_blocks(lambda block: reads.append(len(block)) or block, meta=np.empty((0, 0)))
    pspca.spca(data, progress=lambda stage, done, total: stages.add(stage))
    assert sum(reads) == 90
    assert stages == {"reading", "components"}


def rounds_of(function):
    rounds = []

    def scheduler(*arguments, **keywords):
        rounds.append(1)
        return dask.get(*arguments, **keywords)

    with dask.config.set(scheduler=scheduler):
        return function(), len(rounds)


def test_small_wide_dask_data_is_loaded_in_one_round():
    fit, rounds = rounds_of(lambda: pspca.spca(da.from_array(correlated(14, 200), chunks=(14, 50)), 3))
    assert rounds == 1
    assert isinstance(fit.scores, da.Array)


def test_larger_wide_dask_data_takes_under_a_round_for_two_variables(dataset, monkeypatch):
    X = dataset("khan")
    monkeypatch.setattr(pspca, "_LOAD_BYTES", X.nbytes // 2)
    fit, rounds = rounds_of(lambda: pspca.spca(da.from_array(X, chunks=(-1, 600)), 10))
    assert_same(fit, pspca.spca(X, 10))
    assert rounds <= (fit.cardinality.sum() + 2) / 2


@pytest.mark.parametrize("options", [{}, {"scale": True, "method": "uspca"}, {"shared": True, "objective": "cvexp"}])
@pytest.mark.parametrize("form", ["float64", "far from zero", "float32", "by columns", "weighted"])
def test_large_dense_data_without_a_gram_matrix(form, options, monkeypatch):
    X = correlated(1500, 1300, noise=1)
    X = {"far from zero": X + 1e6, "float32": X.astype(np.float32), "by columns": np.asfortranarray(X)}.get(form, X)
    options = options | {"sample_weight": np.linspace(1, 2, 1500) if form == "weighted" else None}
    expected = pspca.spca(X, 3, **options)
    monkeypatch.setattr(pspca, "_LEAST_WITHOUT_GRAM", 1000)
    monkeypatch.setattr(pspca._LargeInnerProduct, "spend", lambda self, vectors: None)
    monkeypatch.setattr(pspca._DenseSource, "by_rows", None)  # so that no Gram matrix can be formed
    fit = pspca.spca(X, 3, **options)
    assert_same(fit, expected)
    assert fit.residual_freedom == pytest.approx(expected.residual_freedom, rel=0.1)


def test_one_pass_over_large_dense_data_serves_several_steps(monkeypatch):
    rng, passes = np.random.default_rng(0), []
    X = rng.normal(size=(2000, 8)) @ rng.normal(size=(8, 2000)) + 3 * rng.normal(size=(2000, 2000))
    take = pspca._ReadColumns.take  # the search takes columns once for each of its passes
    monkeypatch.setattr(pspca, "_LEAST_WITHOUT_GRAM", 1000)
    monkeypatch.setattr(pspca._LargeInnerProduct, "spend", lambda self, vectors: None)
    monkeypatch.setattr(pspca._ReadColumns, "take", lambda *given: passes.append(1) or take(*given))
    assert pspca.spca(X, 3).cardinality.sum() / 3 > len(passes) > 0


def test_the_gram_matrix_is_formed_after_all_where_products_cost_more(monkeypatch):
    X = np.random.default_rng(0).normal(size=(500, 450))
    expected = pspca.spca(X, 1)
    monkeypatch.setattr(pspca, "_LEAST_WITHOUT_GRAM", 400)
    assert_array_equal(pspca.spca(X, 1).loadings, expected.loadings)


def test_a_lazy_result_can_be_pickled():
    fit = pspca.spca(da.from_array(correlated(), chunks=(20, 5)))
    assert_allclose(pickle.loads(pickle.dumps(fit)).scores.compute(), pspca.spca(correlated()).scores, atol=1e-12)


def test_dask_chunks_that_are_sparse_or_masked():
    data = da.from_array(correlated(), chunks=(20, 14))
    assert_same(pspca.spca(data.map_blocks(scipy.sparse.csr_matrix)), pspca.spca(correlated()))
    with pytest.raises(ValueError, match="missing.*column 3"):
        pspca.spca(da.ma.masked_equal(data, correlated()[44, 3]))


def topics(n, p, seed=0):
    rng = np.random.default_rng(seed)
    rates = rng.gamma(0.3, size=(n, 6)) @ (rng.gamma(0.05, size=(6, p)) * 0.5 ** np.arange(6)[:, None])
    return scipy.sparse.csr_array(rng.poisson(rates + 0.01).astype(float))


@pytest.mark.parametrize("form", ["csr", "csc", "coo", "lil", "dok", "bsr", "dia"])
@pytest.mark.parametrize("container", ["array", "matrix"])
def test_every_sparse_format(form, container):
    X = scipy.sparse.csr_array(np.maximum(correlated().round(), 0))
    data = getattr(scipy.sparse, f"{form}_{container}")(X.astype(np.int32))
    fit = pspca.spca(data, 3)
    assert_same(fit, pspca.spca(X.toarray(), 3))
    assert_allclose(fit.transform(data), fit.scores)


def test_sparse_duplicates_are_summed_without_touching_the_input():
    X = scipy.sparse.csr_array(np.maximum(correlated().round(), 0))
    doubled = scipy.sparse.csr_array((np.repeat(X.data, 2).astype(int), np.repeat(X.indices, 2), 2 * X.indptr), X.shape)
    assert_same(pspca.spca(doubled, 3), pspca.spca(X, 3))
    assert_array_equal(doubled.data, np.repeat(X.data, 2))


@pytest.mark.parametrize(
    "options",
    [
        {"method": "cspca"},
        {"method": "uspca", "solver": "qr"},
        {"selection": "swap", "objective": "cvexp"},
        {"eigen": "power"},
    ],
)
@pytest.mark.parametrize("shape", [(500, 300), (300, 500)])
def test_sparse_data_without_a_gram_matrix(shape, options):
    X = topics(*shape).toarray()
    X[:, 5] += 1e8
    assert_same(pspca.spca(scipy.sparse.csr_array(X), 4, **options), pspca.spca(X, 4, **options), atol=1e-7)


@pytest.mark.parametrize("solver", ["auto", "qr"])
@pytest.mark.parametrize("kind", ["one-hot", "equal blocks", "close blocks", "noise"])
def test_no_eigenvector_is_missed_without_a_gram_matrix(kind, solver):
    X = {
        "one-hot": lambda: scipy.sparse.vstack([scipy.sparse.eye(300)] * 2),
        "equal blocks": lambda: scipy.sparse.block_diag([topics(100, 80)] * 4),
        "close blocks": lambda: scipy.sparse.block_diag([topics(100, 80) * (1 + j / 200) for j in range(4)]),
        "noise": lambda: scipy.sparse.random(500, 300, 0.02, random_state=0),
    }[kind]()
    fit = pspca.spca(X, 9, alpha=0.8, center=kind == "noise", solver=solver)
    audit = literal.audit(X.toarray(), fit.loadings, center=kind == "noise")
    assert_allclose([fit.retained, fit.pc_vexp], [audit["retained"], audit["pc_vexp"]], atol=1e-9)


@pytest.mark.parametrize("factor", [1e4, 1e8])
def test_sparse_data_with_a_dominant_column_keeps_its_small_pcs(factor):
    X = topics(500, 300).toarray()
    X[:, 9] = np.random.default_rng(0).normal(size=500) * factor
    fit, dense = pspca.spca(scipy.sparse.csr_array(X), 3), pspca.spca(X, 3)
    assert_same(fit, dense, atol=1e-6)
    assert_allclose(fit.pc_vexp, dense.pc_vexp, rtol=1e-6)


def test_sparse_data_of_low_rank_without_a_gram_matrix():
    X = scipy.sparse.csr_array(topics(400, 300)[:, :3] @ scipy.sparse.csr_array(np.ones((3, 1)) * np.eye(3, 300)))
    X = X + scipy.sparse.csr_array(X[:, ::-1])
    fit = pspca.spca(X)
    assert_same(fit, pspca.spca(X.toarray()))
    assert fit.cvexp[-1] == pytest.approx(1)


def test_a_gram_matrix_too_large_to_tridiagonalise():
    X = correlated(30, 2100)
    assert_same(pspca.spca(X, 3, solver="gram"), pspca.spca(X, 3))


def test_a_large_sparse_matrix_refuses_dense_options():
    X = scipy.sparse.eye(5000, format="csr")
    for options in ({"eigen": "direct"}, {"selection": "backward"}):
        with pytest.raises(ValueError, match=f"{next(iter(options))}=.*needs a dense.*Use"):
            pspca.spca(X, **options)


def test_word_counts_fit_in_half_their_dense_memory(shared):
    X = scipy.sparse.load_npz(shared / "data" / "ap_sparse.npz")
    assert peak_bytes(lambda: pspca.spca(X, 10)) < 8 * X.shape[0] * X.shape[1] / 2


def test_wide_data_needs_at_most_one_copy(dataset):
    X = dataset("nakayama")
    assert peak_bytes(lambda: pspca.spca(X, 10)) < X.nbytes


@pytest.mark.parametrize("solver", ["auto", "qr"])
def test_tall_data_needs_no_copy(solver):
    X = correlated(100_000, 80).astype(np.float32)
    assert peak_bytes(lambda: pspca.spca(X, 2, solver=solver)) < X.nbytes / 2


@pytest.mark.skipif(sys.platform != "linux", reason="caps the address space as Linux does")
def test_a_request_beyond_memory_is_refused_under_a_cap():
    printed = python("""
        import resource, numpy as np, pspca
        resource.setrlimit(resource.RLIMIT_AS, (4 * 10**9,) * 2)
        resource.setrlimit(resource.RLIMIT_CPU, (30, 30))
        for rows, options in (10, {"solver": "gram"}), (2000, {"selection": "backward"}), (10**6, {"solver": "gram"}):
            try:
                pspca.spca(np.broadcast_to(np.arange(200_000.0), (rows, 200_000)), **options)
            except ValueError as error:
                print(error)
    """).splitlines()
    assert len(printed) == 3
    assert all("GB of memory, and the limit is 4.0 GB. Use " in line for line in printed)


def test_a_cluster_without_the_library_that_loses_a_worker(tmp_path):
    command = [sys.executable, ROOT / "tests" / "cluster.py", ROOT / "pspca.py"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr[-3000:]
    assert done.stdout.split() == ["tall", "wide", "sparse", "survived"]

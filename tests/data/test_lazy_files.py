"""Data that its own package would load whole is read in blocks, or refused if it must be loaded and cannot be."""

import anndata
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import xarray as xr
from common import assert_same, correlated, peak_bytes
from numpy.testing import assert_allclose

import pspca

X = np.maximum(correlated(), 0)


@pytest.fixture
def little_memory(monkeypatch):
    monkeypatch.setattr(pspca, "_SMALL_BYTES", 0)
    monkeypatch.setattr(pspca, "_memory_limit", lambda: 5500)


def backed(values, folder):
    rows, columns = (pd.Index([f"a{i}" for i in range(size)], dtype=object) for size in values.shape)
    data = anndata.AnnData(values)
    data.obs.index, data.var.index = rows, columns
    data.write_h5ad(folder / "x.h5ad")
    return anndata.read_h5ad(folder / "x.h5ad", backed="r")


def lazy(values, folder):
    xr.DataArray(values, dims=("row", "column")).to_netcdf(folder / "x.nc")
    return xr.open_dataarray(folder / "x.nc")


@pytest.mark.parametrize("opener", [backed, lazy])
def test_a_tall_view_of_a_file_is_read_in_blocks(opener, tmp_path, monkeypatch):
    monkeypatch.setattr(pspca, "_BLOCK_BYTES", 2**18)
    tall = correlated(20_000, 60)
    file = opener(tall, tmp_path)
    assert_same(pspca.spca(file[100:, 2:], 1), pspca.spca(tall[100:, 2:], 1))
    assert peak_bytes(lambda: pspca.spca(file[100:, 2:], 1)) < tall.nbytes / 3


@pytest.mark.parametrize("opener", [backed, lazy])
def test_a_wide_view_is_loaded_only_if_it_is_small(opener, tmp_path, monkeypatch):
    file = opener(X, tmp_path)
    assert_same(pspca.spca(file[:10], 2, selection="backward"), pspca.spca(X[:10], 2, selection="backward"))
    monkeypatch.setattr(pspca, "_LOAD_BYTES", 100)
    assert_same(pspca.spca(file[:10], 2), pspca.spca(X[:10], 2))
    with pytest.raises(ValueError, match="in memory"):
        pspca.spca(file[:10], 2, selection="backward")


def test_a_transposed_variable(tmp_path):
    assert_same(pspca.spca(lazy(X.T, tmp_path).T, 2), pspca.spca(X, 2))


VIEWS = {
    "slices": (slice(5, 55, 2), slice(1, 12)),
    "masks": (np.arange(60) % 3 > 0, np.arange(14) % 4 > 0),
    "columns in another order": (slice(None), np.array([9, 2, 13, 0, 5])),
    "rows in another order": (np.random.default_rng(0).permutation(60)[:40], slice(None)),
    "repeated rows": (np.arange(60) // 2, slice(None)),
}


@pytest.mark.filterwarnings("ignore:Observation names are not unique")
@pytest.mark.parametrize("kind", [np.asarray, scipy.sparse.csr_matrix, scipy.sparse.csc_matrix])
@pytest.mark.parametrize("view", VIEWS)
def test_a_view_of_a_backed_anndata_gives_its_own_cells(view, kind, tmp_path):
    rows, columns = VIEWS[view]
    data, expected = backed(kind(X), tmp_path)[rows, columns], pspca.spca(X[rows][:, columns], 2)
    fit = pspca.spca(data, 2)
    assert_same(fit, expected)
    assert_allclose([fit.scores, fit.transform(data)], [expected.scores] * 2, atol=1e-10)
    assert fit.row_labels.tolist() == data.obs_names.tolist()


@pytest.mark.usefixtures("little_memory")
def test_rows_in_another_order_are_refused_if_they_cannot_be_held(tmp_path):
    with pytest.raises(ValueError, match="another order.*GB of memory"):
        pspca.spca(backed(X, tmp_path)[np.arange(60)[::-1]], 2)


@pytest.mark.usefixtures("little_memory")
def test_a_backed_sparse_matrix_is_loaded_only_to_reorder_its_rows(tmp_path):
    file = backed(scipy.sparse.csr_matrix(X), tmp_path)
    for where in np.s_[:], np.s_[1:], np.s_[:30, :5]:
        assert_same(pspca.spca(file[where], 2), pspca.spca(X[where], 2))
    with pytest.raises(ValueError, match="another order.*GB of memory"):
        pspca.spca(file[np.arange(60)[::-1]], 2)


def test_a_lazy_dataset_is_refused_if_it_cannot_be_held_and_the_advice_works(tmp_path, request):
    expected = pspca.spca(X, 2)
    pd.DataFrame(X).add_prefix("v").to_xarray().to_netcdf(tmp_path / "x.nc")
    data = xr.open_dataset(tmp_path / "x.nc")
    request.getfixturevalue("little_memory")
    with pytest.raises(ValueError, match=r"Loading X needs.*\.chunk\(\)\.to_dataarray\(\)\.T"):
        pspca.spca(data, 2)
    assert_same(pspca.spca(data.chunk().to_dataarray().T, 2), expected)

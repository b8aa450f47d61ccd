"""AnnData both ways: a layer is read, and a fit is written back."""

import pickle

import anndata
import dask.array as da
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from common import assert_same, correlated
from numpy.testing import assert_allclose, assert_array_equal

import pspca

LOGGED = np.maximum(correlated(), 0)
GENES = [f"g{j}" for j in range(LOGGED.shape[1])]


def cells(kind=scipy.sparse.csr_matrix):
    data = anndata.AnnData(np.expm1(LOGGED), layers={"logged": kind(LOGGED)})
    data.obs.index = pd.Index([f"c{i}" for i in range(len(LOGGED))], dtype=object)
    data.var.index = pd.Index(GENES, dtype=object)
    return data


@pytest.mark.parametrize("kind", [np.array, scipy.sparse.csr_matrix, scipy.sparse.csc_matrix, da.from_array])
def test_the_layer_is_fitted_and_read_again_from_new_data(kind):
    data, expected = cells(kind), pspca.spca(LOGGED[:40], 2)
    fit = pickle.loads(pickle.dumps(pspca.spca(data[:40], 2, layer="logged")))
    assert_same(fit, expected)
    for new in data[40:], LOGGED[40:]:
        assert_allclose(np.asarray(fit.transform(new)), expected.transform(LOGGED[40:]), atol=1e-10)
        assert fit.score(new) == pytest.approx(expected.score(LOGGED[40:]))
        assert_allclose(fit.distances(new).q, expected.distances(LOGGED[40:]).q)
    variable = fit.support[0][0]
    assert fit.substitutes(data[:40], variable)[0].column == expected.substitutes(LOGGED[:40], variable)[0].column


def test_the_other_entry_points_take_a_layer(tmp_path):
    cells().write_h5ad(tmp_path / "x.h5ad")
    data, expected = anndata.read_h5ad(tmp_path / "x.h5ad", backed="r")[5:], pspca.spca(LOGGED[5:], 2)
    assert_allclose(pspca.ProjectionSPCA(2, layer="logged").fit(data).transform(data), expected.scores, atol=1e-10)
    assert_allclose(pspca.spca_path(data, layer="logged").rvexp, pspca.spca_path(LOGGED[5:]).rvexp)
    assert_same(pspca.spca_stability(data, 2, layer="logged", resamples=2).fit, expected)


def test_a_layer_that_is_not_there_is_named():
    with pytest.raises(ValueError, match="no layer 'raw'. Its layers are: 'logged'"):
        pspca.spca(cells(), layer="raw")
    with pytest.raises(ValueError, match="layer='logged' needs an AnnData"):
        pspca.spca(LOGGED, layer="logged")
    with pytest.raises(TypeError, match="layer must be the name"):
        pspca.spca(cells(), layer=0)
    bare = cells()
    del bare.layers["logged"]
    with pytest.raises(ValueError, match="no layer 'logged'. Its layers are: none"):
        pspca.spca(cells(), 2, layer="logged").annotate(bare)
    assert not bare.obsm and not bare.varm and not bare.uns


@pytest.mark.parametrize("options", [{}, {"shared": True, "cardinality": 5, "cv": 3}, {"rotation": "oblique"}])
def test_an_annotated_object_can_be_saved(options, tmp_path):
    data = cells()
    fit = pspca.spca(data, 2, layer="logged", **options)
    fit.annotate(data)
    assert data.varm["spca"].flags.writeable and data.uns["spca"]["vexp"].flags.writeable
    data.write_h5ad(tmp_path / "x.h5ad")
    saved = anndata.read_h5ad(tmp_path / "x.h5ad")
    assert_allclose(saved.obsm["X_spca"], fit.scores, atol=1e-12)
    assert_array_equal(saved.varm["spca"], fit.loadings)
    assert_array_equal(saved.uns["spca"]["vexp"], fit.vexp)
    assert list(saved.uns["spca"]["variables"]) == [GENES[j] for j in fit.variables]
    assert saved.uns["spca"]["params"]["layer"] == "logged"
    assert ("held_out" in saved.uns["spca"]) == ("cv" in options)


def test_other_cells_and_genes_are_annotated_by_name():
    fit, other = pspca.spca(cells()[:40, 2:], 2, layer="logged"), cells()[40:, ::-1].copy()
    fit.annotate(other, key="panel")
    assert_allclose(other.obsm["X_panel"], fit.transform(LOGGED[40:, 2:]), atol=1e-12)
    assert_array_equal(other.varm["panel"][::-1], np.vstack([np.zeros((2, 2)), fit.loadings]))


def test_a_panel_without_names_annotates_all_genes_or_its_own():
    fit = pspca.spca(np.expm1(LOGGED), 2, shared=True, cardinality=4)
    for genes in np.arange(len(GENES)), fit.variables:
        data = cells()[:, np.array(genes)].copy()
        fit.annotate(data)
        assert_array_equal(data.varm["spca"], fit.loadings[genes])
        assert_allclose(data.obsm["X_spca"], fit.scores, atol=1e-10)


def test_annotate_refuses_other_objects_and_keys():
    fit = pspca.spca(cells(), 2)
    with pytest.raises(TypeError, match="needs an AnnData"):
        fit.annotate(LOGGED)
    with pytest.raises(ValueError, match="key must be a name"):
        fit.annotate(cells(), key="a/b")

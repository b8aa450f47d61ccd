"""The method itself: against its literal definition, its theorems, the paper, R spca and ordinary PCA."""

import functools
import json

import literal
import numpy as np
import pytest
from common import METHODS, SHAPES, assert_same, correlated, supports
from numpy.testing import assert_allclose
from sklearn.datasets import load_breast_cancer, load_wine
from sklearn.decomposition import PCA

import pspca


@functools.cache
def expected(shape, **options):
    return literal.spca(correlated(*SHAPES[shape]), 4, **options)


@pytest.mark.parametrize("eigen", ["auto", "power", "lanczos", "direct"])
@pytest.mark.parametrize("solver", ["auto", "qr", "gram"])
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("shape", SHAPES)
def test_forward_equals_the_literal_method(shape, method, solver, eigen):
    fit = pspca.spca(correlated(*SHAPES[shape]), 4, method=method, solver=solver, eigen=eigen)
    blocks, loadings = expected(shape, method=method)
    assert supports(fit) == blocks
    assert_allclose(fit.loadings, loadings, atol=1e-9)
    assert fit.solver == {"auto": "qr" if shape == "wide" else "gram"}.get(solver, solver)


@pytest.mark.parametrize("guarantee", [True, False])
@pytest.mark.parametrize("objective", ["r2", "cvexp"])
@pytest.mark.parametrize("selection", ["forward", "backward", "stepwise", "intensive"])
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("shape", ["tall", "wide"])
def test_selectors_equal_their_definitions(shape, method, selection, objective, guarantee):
    options = {"method": method, "selection": selection, "objective": objective, "guarantee": guarantee, "alpha": 0.98}
    blocks, loadings = expected(shape, **options)
    for solver in ("qr", "gram"):
        fit = pspca.spca(correlated(*SHAPES[shape]), 4, solver=solver, **options)
        assert supports(fit) == blocks
        assert_allclose(fit.loadings, loadings, atol=1e-8)


@pytest.mark.parametrize("scale", [False, True])
@pytest.mark.parametrize("center", [False, True])
@pytest.mark.parametrize("solver", ["qr", "gram"])
@pytest.mark.parametrize("shape", SHAPES)
def test_every_field_follows_from_the_loadings(shape, solver, center, scale):
    X = correlated(*SHAPES[shape])
    fit = pspca.spca(X, 4, alpha=0.9, solver=solver, center=center, scale=scale)
    for name, value in literal.audit(X, fit.loadings, center=center, scale=scale).items():
        assert_allclose(getattr(fit, name), value, atol=1e-10, err_msg=name)
    assert_allclose((X - fit.mean) / fit.scale, literal.standardised(X, center, scale), atol=1e-12)
    assert_allclose(np.linalg.norm(fit.loadings, axis=0), 1)
    assert_allclose(fit.contributions, fit.loadings / np.abs(fit.loadings).sum(axis=0))
    assert [np.flatnonzero(a).tolist() for a in fit.loadings.T] == [sorted(block) for block in supports(fit)]
    assert fit.cardinality.tolist() == [len(block) for block in fit.support]
    rest = (X - fit.inverse_transform(fit.scores)) / fit.scale
    assert_allclose((rest**2).sum() / (((X - fit.mean) / fit.scale) ** 2).sum(), 1 - fit.cvexp[-1])
    assert_allclose(fit.score(X), fit.cvexp[-1])


@pytest.mark.parametrize("method", ["pspca", "cspca"])
def test_the_chain_of_bounds(method):
    X = literal.standardised(load_breast_cancer().data, scale=True)
    fit = pspca.spca(X, 6, alpha=0.9, method=method, guarantee=False)
    for j, a in enumerate(fit.loadings.T):
        step = literal.Step(X, fit.scores[:, :j])
        assert 0.9 * step.mu <= step.vexp_q(a) <= step.evexp(a) * (1 + 1e-12) <= step.mu


def test_cspca_beats_pspca_on_one_block_and_starts_as_uspca():
    X = correlated()
    fits = {method: pspca.spca(X, support=[[0, 3, 5]], method=method, alpha=0.01) for method in METHODS}
    assert fits["cspca"].vexp[0] > fits["pspca"].vexp[0] + 1e-6
    assert_same(fits["cspca"], fits["uspca"], atol=1e-12)


@pytest.mark.parametrize(("load", "worst"), [(load_breast_cancer, 0.40), (load_wine, 0.74)])
def test_uspca_keeps_alpha_only_with_the_guarantee(load, worst):
    X = load().data
    paper, ours = (pspca.spca(X, 6, method="uspca", scale=True, guarantee=flag) for flag in (False, True))
    assert literal.audit(X, paper.loadings, scale=True)["retained"].min() == pytest.approx(worst, abs=0.005)
    audit = literal.audit(X, ours.loadings, scale=True)
    assert audit["retained"].min() >= 0.95
    assert_allclose(audit["correlation"], np.eye(6), atol=1e-12)


@pytest.mark.parametrize("scale", [False, True])
@pytest.mark.parametrize("offset", [0, 1e8])
def test_the_collinear_example(scale, offset):
    X = np.outer((-1.0) ** np.arange(1, 101), np.sqrt(np.arange(1, 6)))
    fit = pspca.spca(X + offset, scale=scale)
    assert supports(fit) == [[0]]
    assert_allclose(fit.vexp, [1])


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("X", [correlated(), load_breast_cancer().data], ids=["plain", "graded"])
def test_alpha_one_is_pca(X, method):
    fit, pca = pspca.spca(X, X.shape[1], alpha=1, method=method), PCA(svd_solver="full").fit(X)
    assert_allclose(fit.loadings.T, pca.components_, atol=1e-8)
    assert_allclose(fit.vexp, pca.explained_variance_ratio_, rtol=1e-8)
    assert_allclose(fit.inverse_transform(fit.scores), X, atol=1e-8)


def test_alpha_one_on_wide_data_gives_the_pcs_within_the_rank():
    X = correlated(*SHAPES["wide"])
    fit = pspca.spca(X, 13, alpha=1)
    assert fit.cardinality.max() <= 13
    assert_allclose(fit.pc_correlation, 1, atol=1e-9)


def test_alpha_one_keeps_an_exactly_sparse_pc_sparse():
    S = np.kron(np.diag([3.0, 2.0]), np.full((3, 3), 0.8) + 0.2 * np.eye(3))
    assert supports(pspca.spca_cov(S, 2, alpha=1)) == [[0, 1, 2], [3, 4, 5]]


def test_stops_and_alpha_for_each_component():
    X = correlated()
    assert len(pspca.spca(X).vexp) == 5
    fit = pspca.spca(X, total_variance=0.97)
    assert fit.cvexp[-2] < 0.97 <= fit.cvexp[-1]
    assert len(pspca.spca(X, 2, total_variance=0.97).vexp) == 2
    assert pspca.spca(X, total_variance=1).cvexp[-1] == pytest.approx(1)
    fit = pspca.spca(X, alpha=[0.999, 0.5])
    assert fit.retained[0] >= 0.999 > 0.95 > fit.retained[1] >= 0.5


@pytest.mark.parametrize("solver", ["qr", "gram"])
@pytest.mark.parametrize("scale", [False, True])
@pytest.mark.parametrize("shape", SHAPES)
def test_a_covariance_matrix_gives_what_its_data_gives(shape, scale, solver):
    X = correlated(*SHAPES[shape])
    fit, direct = pspca.spca_cov(np.cov(X.T), 4, scale=scale, solver=solver), pspca.spca(X, 4, scale=scale)
    assert_same(fit, direct)
    assert fit.scores is None
    assert_allclose(fit.transform(X - X.mean(axis=0)), direct.scores, atol=1e-9)


def test_the_published_cardinalities(dataset):
    assert pspca.spca(dataset("crime"), 1, alpha=0.999).cardinality.tolist() == [38]
    assert pspca.spca(dataset("holzinger"), 4, method="cspca").cardinality.tolist() == [7, 5, 6, 6]


@pytest.mark.parametrize("solver", ["auto", "qr"])
def test_the_recorded_fits_of_r_spca(shared, dataset, solver):
    lines = map(json.loads, (shared / "reference" / "r_spca_1.1.1.jsonl").read_text().splitlines())
    tall = [line for line in lines if line["r_backend"] == "tall"]
    assert len(tall) == 165
    for line in tall:
        options = {name: line[name] for name in ("n_components", "scale", "alpha", "method", "selection", "objective")}
        function = pspca.spca_cov if line["data"] == "pitprops" else pspca.spca
        fit = function(dataset(line["data"]), guarantee=False, solver=solver, **options)
        for j, component in enumerate(line["components"]):
            assert sorted(fit.support[j]) == component["support"], (line["data"], options)
            assert_allclose(fit.loadings[component["support"], j], component["loadings"], atol=1e-7, rtol=0)
            assert_allclose(fit.vexp[j], component["vexp"], atol=1e-9)

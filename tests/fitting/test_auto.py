"""n_components="auto", and the edge of noise by which it counts."""

import dask.array as da
import literal_rotation as literal
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from common import assert_same, recorded
from numpy.testing import assert_allclose

import pspca

CONTAINERS = {
    "array": np.asarray,
    "frame": pd.DataFrame,
    "sparse": scipy.sparse.csr_array,
    "dask": lambda values: da.from_array(values, chunks=(70, 90)),
}


def planted(n, p, k, seed=0, noise=1.0):
    rng = np.random.default_rng(seed)
    return rng.normal(size=(n, k)) @ rng.normal(size=(k, p)) + noise * rng.normal(size=(n, p))


X = planted(200, 60, 4)


@pytest.mark.parametrize(("n", "p"), [(2, 1), (2, 50), (100, 4), (50, 300), (10**9, 10)])
def test_the_edge_of_equal_variances_is_that_of_marchenko_and_pastur(n, p):
    assert pspca.spca_cov(np.eye(p), 1, n_samples=n).noise_vexp == pytest.approx((1 + np.sqrt(p / (n - 1))) ** 2 / p)


@pytest.mark.parametrize("spread", [0, 1, 6])
def test_the_edge_is_the_minimum_of_its_definition(spread):
    data = X * np.logspace(0, spread, 60)
    assert pspca.spca(data, 1).noise_vexp == pytest.approx(literal.noise_share(literal.prepared(data), 200))


def test_the_edge_is_where_the_first_pc_of_noise_lies():
    rng = np.random.default_rng(0)
    fits = [pspca.spca(rng.normal(size=(300, 150)) * np.linspace(1, 2, 150), 1, cardinality=1) for _ in range(10)]
    assert 0.95 < np.mean([fit.pc_vexp[0] / fit.noise_vexp for fit in fits]) < 1


@pytest.mark.parametrize("container", CONTAINERS)
@pytest.mark.parametrize("scale", [False, True])
@pytest.mark.parametrize(("n", "p", "k"), [(200, 30, 1), (200, 30, 4), (60, 200, 3), (300, 120, 11)])
def test_the_planted_number_is_found_and_fitted_as_if_it_had_been_given(n, p, k, scale, container):
    data = planted(n, p, k)
    Z, fit = literal.prepared(data, scale=scale), pspca.spca(CONTAINERS[container](data), "auto", scale=scale)
    assert len(fit.vexp) == literal.above_noise(Z, n) == k
    assert fit.noise_vexp == pytest.approx(literal.noise_share(Z, n))
    assert_same(fit, pspca.spca(data, k, scale=scale), 1e-6)


@pytest.mark.parametrize("eigen", ["direct", "lanczos", "power"])
@pytest.mark.parametrize("solver", ["gram", "qr"])
def test_every_road_counts_alike_when_pcs_lie_near_the_edge(solver, eigen):
    for seed in range(6):
        data = planted(150, 90, 20, seed, noise=5)
        Z, fit = literal.prepared(data), pspca.spca(data, "auto", cardinality=1, solver=solver, eigen=eigen)
        k, variances = literal.above_noise(Z, 150), np.linalg.svd(Z, compute_uv=False) ** 2 / (Z**2).sum()
        assert len(fit.vexp) == k
        assert_allclose(fit.scree, variances[: k + 3], rtol=0.01)


@pytest.mark.parametrize(
    ("name", "scale", "k"),
    [("bfi", 1, 5), ("cancer", 1, 5), ("crime", 0, 11), ("pbmc", 0, 10), ("khan", 0, 12), ("holzinger", 1, 1)],
)
def test_the_counts_of_real_data(name, scale, k, dataset):
    assert len(pspca.spca(dataset(name), "auto", scale=bool(scale), missing="drop", cardinality=1).vexp) == k


@pytest.mark.parametrize("options", [{}, {"rotation": "oblique"}, {"shared": True}], ids=str)
def test_pure_noise_gives_one_component_and_a_warning(options):
    fit, said = recorded(pspca.spca, planted(200, 30, 0), "auto", **options)
    assert len(fit.vexp) == len(said) == 1
    assert "No principal component stands above noise" in said[0]


def test_one_column_and_two_rows_give_one_component():
    for data in (X[:, :1], X[:2]):
        assert len(recorded(pspca.spca, data, "auto")[0].vexp) == 1


def test_a_covariance_matrix_needs_its_number_of_rows():
    S = np.cov(X.T)
    fit, expected = pspca.spca_cov(S, "auto", n_samples=200), pspca.spca(X, "auto")
    assert_same(fit, expected)
    assert fit.noise_vexp == pytest.approx(expected.noise_vexp)
    assert len(pspca.spca_cov(S, "auto", n_samples=20).vexp) == literal.above_noise(literal.prepared(X), 20) < 4
    assert pspca.spca_cov(S, 2).noise_vexp is None
    with pytest.raises(ValueError, match="'auto' needs n_samples"):
        pspca.spca_cov(S, "auto")
    for wrong in (1, 0, -5, np.nan, np.inf, "200"):
        with pytest.raises((TypeError, ValueError), match="n_samples"):
            pspca.spca_cov(S, "auto", n_samples=wrong)


def test_whole_weights_count_rows_and_others_are_worth_their_effective_number():
    repeats, weights = np.arange(200) % 3, np.random.default_rng(0).lognormal(size=200)
    fit, expected = pspca.spca(X, "auto", sample_weight=repeats), pspca.spca(X.repeat(repeats, axis=0), "auto")
    assert_same(fit, expected)
    assert fit.noise_vexp == pytest.approx(expected.noise_vexp)
    Z, rows = literal.prepared(X, weights), weights.sum() ** 2 / (weights @ weights)
    for factor in (1e-3, 1e3):
        fit = pspca.spca(X, "auto", sample_weight=factor * weights)
        assert fit.noise_vexp == pytest.approx(literal.noise_share(Z, rows))
        assert len(fit.vexp) == literal.above_noise(Z, rows) == 4


def test_dropped_rows_do_not_count():
    holed = X.copy()
    holed[:150, 0] = np.nan
    assert pspca.spca(holed, "auto", missing="drop").noise_vexp == pytest.approx(pspca.spca(X[150:], 1).noise_vexp)


@pytest.mark.parametrize("share", [0.1, 0.4])
@pytest.mark.parametrize(("n", "p", "k"), [(300, 24, 1), (100, 30, 2), (60, 120, 3), (400, 20, 0), (100, 30, 0)])
def test_holes_add_no_components(n, p, k, share):
    holed = np.where(np.random.default_rng(1).random((n, p)) < share, np.nan, planted(n, p, k))
    fit, said = recorded(pspca.spca, holed, "auto", missing="em")
    assert len(fit.vexp) == max(k, 1)
    assert any("above noise" in message for message in said) == (k == 0)


@pytest.mark.parametrize(
    "options",
    [
        {"rotation": "varimax"},
        {"rotation": "oblique", "objective": "cvexp"},
        {"method": "uspca"},
        {"shared": True},
        {"cardinality": 3},
        {"factors": "auto"},
        {"cv": 3},
        {"selection": "backward"},
        {"exclude": [0, 1], "include": [2]},
    ],
    ids=str,
)
def test_with_other_options_it_is_the_fit_of_that_number(options):
    assert_same(pspca.spca(X, "auto", **options), pspca.spca(X, 4, **options))


def test_the_estimator_paths_and_stability_take_it():
    assert pspca.ProjectionSPCA("auto").fit_transform(X).shape == (200, 4)
    assert pspca.spca_path(X, shared=True, n_components="auto").n_components == 4
    auto, given = (pspca.spca_stability(X, k, resamples=3) for k in ("auto", 4))
    assert_allclose(auto.frequency, given.frequency)


def test_the_default_is_still_five_and_other_words_are_refused():
    assert len(pspca.spca(X).vexp) == 5
    with pytest.raises(TypeError, match="n_components.*'auto'"):
        pspca.spca(X, "mle")
    for name, value in {"alpha": [0.9, 0.8], "cardinality": [2, 3], "support": [[0], [1]]}.items():
        with pytest.raises(ValueError, match=f"'auto' does not work with a list for {name}"):
            pspca.spca(X, "auto", **{name: value})

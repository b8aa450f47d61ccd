"""Missing values and row weights."""

import pickle

import dask.array as da
import literal
import numpy as np
import pytest
import scipy.sparse
import sklearn
from common import METHODS, SHAPES, assert_same, correlated, recorded
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.utils.estimator_checks import check_estimator

import pspca


def memmap(X, folder):
    np.save(folder / "x.npy", X)
    return np.load(folder / "x.npy", mmap_mode="r")


KINDS = {
    "array": lambda X, _: X,
    "sparse": lambda X, _: scipy.sparse.csr_array(X),
    "disk": memmap,
    "dask": lambda X, _: da.from_array(X, chunks=(9, 16)),
}


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(pspca, "_BLOCK_BYTES", 2000)
    monkeypatch.setattr(pspca, "_LOAD_BYTES", 2000)


def holed(X, share, seed=0):
    return np.where(np.random.default_rng(seed).random(X.shape) < share, np.nan, X)


def expected_row(x, mean, S):
    """A row with its holes filled, and the covariance of what was filled in."""
    M, x, C = np.isnan(x), x.copy(), np.zeros(S.shape)
    slopes = np.linalg.solve(S[np.ix_(~M, ~M)], S[np.ix_(~M, M)])
    x[M] = mean[M] + (x - mean)[~M] @ slopes
    C[np.ix_(M, M)] = S[np.ix_(M, M)] - S[np.ix_(M, ~M)] @ slopes
    return x, C


def literal_em(X):
    mean, S = np.nanmean(X, axis=0), np.diag(np.nanvar(X, axis=0))
    for _ in range(150):
        rows, hidden = zip(*(expected_row(x, mean, S) for x in X), strict=True)
        mean, S = np.mean(rows, axis=0), np.cov(np.transpose(rows), bias=True) + np.mean(hidden, axis=0)
    return mean, S


@pytest.mark.parametrize("options", [{}, {"scale": True, "solver": "qr"}, {"center": False, "shared": True}])
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("shape", ["tall", "wide"])
def test_whole_weights_are_repeated_rows(shape, kind, options, tmp_path, small_blocks):
    X = np.maximum(correlated(*SHAPES[shape]), -1) + 1
    weights, data = np.random.default_rng(0).integers(0, 4, len(X)), KINDS[kind](X, tmp_path)
    fit, repeated = (
        pspca.spca(data, 3, sample_weight=weights, **options),
        pspca.spca(X.repeat(weights, 0), 3, **options),
    )
    assert_same(fit, repeated)
    for name in ("mean", "scale", "pattern", "deviation", "score_deviation", "variable_correlation"):
        assert_allclose(getattr(fit, name), getattr(repeated, name), atol=1e-9, err_msg=name)
    assert_allclose(np.asarray(fit.scores), repeated.transform(X), atol=1e-9)
    assert fit.score(data, sample_weight=weights) == pytest.approx(fit.cvexp[-1])
    for factor in (1e-200, 0.37, 1e200):
        assert_same(pspca.spca(data, 3, sample_weight=weights * factor, **options), fit)


def test_weights_on_sparse_data_without_a_gram_matrix():
    rng = np.random.default_rng(0)
    X = rng.poisson(rng.gamma(0.3, size=(300, 4)) @ rng.gamma(0.05, size=(4, 400)) + 0.01).astype(float)
    for data in (X, X.T):
        weights = rng.uniform(0.2, 3, len(data))
        fit = pspca.spca(scipy.sparse.csr_array(data), 3, sample_weight=weights)
        assert_same(fit, pspca.spca(data, 3, sample_weight=weights), atol=1e-7)


@pytest.mark.parametrize("shape", [(60, 14), (24, 45)])
def test_weights_count_in_the_folds(shape):
    X = correlated(*shape)
    weights, fold = np.random.default_rng(0).integers(1, 4, len(X)), np.arange(len(X)) % 3
    options = {"cardinality": 4, "factors": 0, "scale": True}
    fit = pspca.spca(X, 2, sample_weight=weights, cv=[(fold != i, fold == i) for i in range(3)], **options)
    fold = fold.repeat(weights)
    repeated = pspca.spca(X.repeat(weights, 0), 2, cv=[(fold != i, fold == i) for i in range(3)], **options)
    assert_allclose(fit.held_out, repeated.held_out)


@pytest.mark.parametrize(
    ("weights", "words"),
    [
        (np.arange(60) - 1, "negative in row 0"),
        (np.where(np.arange(60) == 5, np.nan, 1), "missing or infinite in row 5"),
        ([None] + [1] * 59, "missing or infinite in row 0"),
        (np.zeros(60), "zero in every row"),
        (np.ones(59), "each of the 60 rows"),
        (np.ones((60, 2)), "each of the 60 rows"),
        (["a"] * 60, "must hold a number"),
        (np.eye(60)[0], "leaves 1 sample"),
    ],
)
def test_bad_weights_are_named(weights, words):
    with pytest.raises(ValueError, match=f"sample_weight.*{words}"):
        pspca.spca(correlated(), sample_weight=weights)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("shape", ["tall", "wide"])
def test_drop_fits_the_complete_rows(shape, kind, tmp_path, small_blocks):
    X = correlated(*SHAPES[shape])
    X[[2, 9], [3, 7]] = X[11] = X[:, 5] = np.nan
    data, complete, before = KINDS[kind](X, tmp_path), np.delete(np.arange(len(X)), [2, 9, 11]), X.copy()
    fit, notes = recorded(pspca.spca, data, 3, missing="drop", scale=True)
    reference = pspca.spca(np.delete(X[complete], 5, axis=1), 3, scale=True)
    assert notes == ["Wholly empty column 5 will have loading 0."]
    assert (fit.dropped_rows, fit.n_samples, fit.empty_columns.tolist()) == (3, len(complete), [5])
    assert_allclose(fit.loadings, np.insert(reference.loadings, 5, 0, axis=0), atol=1e-9)
    scores = np.asarray(fit.scores)
    assert_allclose(scores[complete], reference.scores, atol=1e-9)
    assert np.isnan(scores[[2, 9, 11]]).all()
    assert fit.score(data) == pytest.approx(fit.cvexp[-1])
    assert np.isnan(fit.inverse_transform(scores)[0]).tolist() == [j == 5 for j in range(X.shape[1])]
    assert recorded(fit.substitutes, data, fit.support[0][0], limit=2)[1] == []
    assert_array_equal(X, before)


@pytest.mark.parametrize("options", [{"method": method} for method in METHODS] + [{"scale": True, "shared": True}])
def test_em_fits_the_maximum_likelihood_covariance(options):
    X = holed(correlated(70, 6, noise=1.5), 0.15)
    (mean, S), fit = literal_em(X), pspca.spca(X, 2, missing="em", **options)
    assert_same(fit, pspca.spca_cov(S, 2, **options), atol=1e-5)
    assert_allclose(fit.mean, mean, atol=1e-5)
    filled = np.array([expected_row(x, mean, S)[0] for x in X])
    assert_allclose(fit.scores, (filled - fit.mean) / fit.scale @ fit.loadings, atol=1e-4)
    assert_allclose(pickle.loads(pickle.dumps(fit)).transform(X), fit.scores)
    assert fit.score(X) == pytest.approx(fit.cvexp[-1], abs=1e-5)
    assert fit.filled_cells == np.isnan(X).sum()


def test_em_without_centring_fits_the_second_moments():
    X = holed(correlated(70, 6, noise=1.5), 0.15)
    mean, S = literal_em(X)
    assert_same(pspca.spca(X, 2, missing="em", center=False), pspca.spca_cov(S + np.outer(mean, mean), 2), atol=1e-5)


@pytest.mark.parametrize("shape", SHAPES)
def test_em_changes_nothing_where_nothing_is_missing(shape):
    X = correlated(*SHAPES[shape])
    fit = pspca.spca(X, 3, missing="em")
    assert_same(fit, pspca.spca(X, 3))
    assert np.corrcoef(fit.transform(holed(X, 0.1))[:, 0], fit.scores[:, 0])[0, 1] > 0.95


def test_em_with_weights_is_em_on_repeated_rows():
    X, weights = holed(correlated(70, 6), 0.15), np.random.default_rng(0).integers(0, 4, 70)
    fit = pspca.spca(X, 2, missing="em", sample_weight=weights)
    assert_same(fit, pspca.spca(X.repeat(weights, 0), 2, missing="em"), atol=1e-5)
    assert np.isfinite(fit.scores).all()


@pytest.mark.parametrize(("name", "scale"), [("cancer", True), ("crime", False), ("khan", False)])
def test_em_keeps_alpha_on_the_complete_data(dataset, name, scale):
    X = dataset(name)
    fit = pspca.spca(holed(X, 0.2), 5, missing="em", scale=scale)
    truth = literal.audit(X / fit.scale, fit.loadings)
    assert truth["rcvexp"][-1] >= 0.93
    assert fit.cvexp[-1] == pytest.approx(truth["cvexp"][-1], abs=0.02)


@pytest.mark.parametrize("options", [{"cv": 3}, {"factors": 3}, {"shared": True, "cv": 3}, {"solver": "qr"}])
@pytest.mark.parametrize("missing", ["drop", "em"])
@pytest.mark.parametrize("shape", [(120, 10), (40, 50)])
def test_holes_and_weights_work_with_the_other_options(shape, missing, options):
    X = correlated(*shape)
    weights = np.random.default_rng(0).uniform(0.5, 2, len(X))
    fit = pspca.spca(holed(X, 0.003), 2, missing=missing, sample_weight=weights, **options)
    assert fit.retained.min() >= 0.95
    assert "cv" not in options or 0.95 <= fit.held_out[-1] < 1.02
    assert literal.audit(X, fit.loadings)["rcvexp"][-1] > 0.88


@pytest.mark.parametrize("kind", ["disk", "dask"])
def test_em_loads_a_file_or_a_dask_array(kind, tmp_path):
    X = holed(correlated(), 0.1)
    X[4] = np.nan
    fit, dense = (pspca.spca(data, 2, missing="em") for data in (KINDS[kind](X, tmp_path), X))
    assert_same(fit, dense)
    assert_allclose(fit.scores, dense.scores)
    assert fit.dropped_rows == 1
    assert np.isnan(fit.scores).any(axis=1).tolist() == [i == 4 for i in range(60)]


def test_em_copes_with_twins_and_constants():
    X = correlated(80, 6)
    X[:, 1], X[:, 2] = 2 * X[:, 0], 7.0
    fit, _ = recorded(pspca.spca, holed(X, 0.1), 2, missing="em")
    assert not fit.loadings[2].any()
    assert literal.audit(X, fit.loadings)["rcvexp"][-1] > 0.93


def test_em_says_how_far_it_got(monkeypatch):
    monkeypatch.setattr(pspca, "_MOST_EM_STEPS", 3)
    stages = set()
    with pytest.warns(pspca.SPCAWarning, match=r"did not converge.*still move by \d\.\de-0\d"):
        pspca.spca(holed(correlated(), 0.2), missing="em", progress=lambda stage, done, total: stages.add(stage))
    assert "missing values" in stages


@pytest.mark.parametrize(
    ("X", "missing", "words"),
    [
        (holed(correlated(), 0.1), "raise", "missing='drop'.*missing='em'"),
        (holed(correlated(), 0.5), "drop", "leaves 0 complete rows.*missing='em'"),
        (np.where(np.eye(60, 14, 13), np.inf, correlated()), "drop", "infinite values in column 13"),
        (np.where(np.eye(60, 14, 13), -np.inf, correlated()), "em", "infinite values in column 13"),
        (scipy.sparse.csr_array(correlated()), "em", "missing='em' does not work with sparse"),
        (np.full((5, 3), np.nan), "em", "wholly empty"),
        (correlated(), "mean", "missing must be one of"),
    ],
)
def test_what_cannot_be_served_is_named(X, missing, words):
    with pytest.raises(ValueError, match=words):
        pspca.spca(X, missing=missing)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("options", [{"missing": "em"}, {"missing": "drop"}, {"shared": True}])
def test_the_estimator_passes_the_checks_of_scikit_learn(options):
    expected = {}
    if options.get("missing") == "em" and sklearn.__version__.startswith("1.6."):
        expected["check_sample_weight_equivalence_on_sparse_data"] = "it ignores the tag that refuses sparse input"
    results = check_estimator(pspca.ProjectionSPCA(**options), on_fail=None, expected_failed_checks=expected)
    assert any("sample_weight" in result["check_name"] for result in results)
    assert [(r["check_name"], r["exception"]) for r in results if r["status"] == "failed"] == []

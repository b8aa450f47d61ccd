"""Which model fills holes, what it credits a column for, and what it says that it cannot know."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from common import assert_same, recorded
from holed_tables import found, make, mean_filled, punch
from numpy.testing import assert_allclose, assert_array_equal

import pspca

R = np.random.default_rng


@pytest.mark.parametrize(
    ("n", "p", "noise", "share"), [(100, 30, 2, 0.1), (100, 30, 2, 0.3), (60, 20, 4, 0.3), (30, 80, 2, 0.3)]
)
def test_em_is_no_worse_than_column_means_on_new_rows(n, p, noise, share):
    gains = []
    for seed in range(6):
        X = make(n + 1000, p, noise, seed)
        H = punch(X[:n], share, seed)
        gains.append(found(pspca.spca(H, 3, missing="em"), X, n) - found(pspca.spca(mean_filled(H), 3), X, n))
    assert np.mean(gains) > 0


@pytest.mark.parametrize(("n", "share", "full"), [(100, 0.3, False), (100, 0.003, True), (900, 0.3, True)])
def test_the_full_covariance_is_fitted_where_the_rows_support_it(n, share, full):
    model = pspca.spca(punch(make(n, 30, 2), share), 3, missing="em").gaussian
    assert (model.correlation is not None) == full
    assert (np.linalg.eigvalsh(model.correlation) if full else model.noise).min() > 0.03


def test_a_nearly_empty_column_is_not_taken_for_a_good_one():
    X = make(2100, 600, 1, 1)
    fit, notes = recorded(pspca.spca, punch(X[:100], R(11).uniform(0, 0.95, 600)), 3, missing="em", cv=5)
    assert found(fit, X, 100) >= 0.9
    assert fit.observed[fit.variables].min() > 0.2
    assert any("fewer than 5 values, columns 49, 220" in note for note in notes)


@pytest.mark.parametrize("values", [5, 6, 8])
def test_a_few_values_that_fit_by_chance_earn_no_place(values):
    X = make(80, 120, 1.5)
    X[:, 20:][R(1).random((80, 100)).argsort(axis=0) >= values] = np.nan
    fit, _ = recorded(pspca.spca, X, 3, missing="em", scale=True, cardinality=2)
    assert fit.variables.max() < 20


@pytest.mark.parametrize("values", [1, 2, 4])
def test_a_column_of_under_five_values_is_left_out(values):
    X = make(200, 8, 1)
    H = X.copy()
    H[values:, 3] = np.nan
    fit, notes = recorded(pspca.spca, H, 2, missing="em", scale=True)
    assert notes == ["With fewer than 5 values, column 3 will have loading 0."]
    assert (fit.empty_columns.tolist(), fit.observed[3], fit.filled_cells) == ([3], values / 200, 0)
    assert fit.score(X) == pytest.approx(pspca.spca(np.delete(X, 3, axis=1), 2, scale=True).cvexp[-1])


def test_a_table_of_such_columns_is_refused():
    with pytest.raises(ValueError, match="Every column of X has fewer than 5 values"):
        pspca.spca(np.where(np.eye(6).repeat(2, axis=0), make(12, 6, 1), np.nan), missing="em")


def test_the_fit_says_how_much_of_a_chosen_column_was_seen():
    X = pd.DataFrame(make(400, 6, 1), columns=list("abcdef"))
    assert pspca.spca(X, 2, missing="em").observed is None
    X.iloc[:300, 1] = X.iloc[399, 4] = X.iloc[390:, 5] = np.nan
    fit = pspca.spca(X, missing="em", support=[["a", "e", "b"]], alpha=0.5)
    assert_allclose(fit.observed, X.notna().mean())
    assert "least seen of the chosen variables: b (25%), e (99%)." in str(fit)
    assert "b (25%)" in fit._repr_html_()
    assert pspca.spca(X, 2, missing="drop").observed is None


@pytest.mark.parametrize(("n", "link", "overlap"), [(1000, 0, 0), (1000, 2, 0), (1000, 0, 2), (24, 0, 0)])
def test_columns_that_are_never_seen_together_are_named(n, link, overlap):
    X = R(0).normal(size=(n, 1)) + 0.5 * R(1).normal(size=(n, 8 + link))
    X[overlap : n // 2, 4:8] = X[n // 2 :, :4] = np.nan
    _, notes = recorded(pspca.spca, X, 2, missing="em")
    (note,) = [note for note in notes if "never seen together" in note]
    assert "columns 0, 1, 2, 3" in note
    assert "columns 4, 5, 6, 7" in note


def test_further_such_columns_are_counted():
    X = make(300, 6, 1)
    X[:150, 0] = X[150:, 1] = X[::2, 2] = X[1::2, 3] = np.nan
    with pytest.warns(pspca.SPCAWarning, match=r"column 0; and column 1\. The same holds for 2 more columns"):
        pspca.spca(X, 2, missing="em")


DEPENDENT = {
    "shares": lambda X: R(0).dirichlet([1, 1, 1], len(X)),
    "indicators": lambda X: np.eye(4)[R(0).integers(4, size=len(X))],
    "totals": lambda X: np.c_[X[:, :4].sum(axis=1), X[:, 4:].sum(axis=1), X.sum(axis=1)],
    "copies": lambda X: X[:, [0, 0, 1]] * [1, -3, 1e6],
}


@pytest.mark.parametrize("kind", DEPENDENT)
@pytest.mark.parametrize(("n", "share"), [(300, 0.15), (1000, 0.3), (80, 0.1)])
def test_exactly_dependent_columns_are_fitted(n, share, kind):
    X = make(n, 8, 1)
    X = np.c_[X, DEPENDENT[kind](X)]
    H = punch(X, share)
    fit, whole = pspca.spca(H, 3, missing="em", scale=True, cv=3), pspca.spca(X, 3, scale=True)
    assert_allclose(fit.pc_vexp, whole.pc_vexp, atol=0.025)
    assert fit.score(H[:20]) == pytest.approx(fit.score(X[:20]), abs=0.1)
    assert fit.distances(H).q.mean() == pytest.approx(fit.distances(X).q.mean(), rel=0.1)


@pytest.mark.parametrize(
    ("missing", "container"),
    [("em", np.asarray), ("drop", np.asarray), ("drop", scipy.sparse.csr_array), ("drop", da.from_array)],
)
@pytest.mark.parametrize("options", [{}, {"scale": True, "cv": 3}])
def test_a_row_of_weight_zero_is_a_removed_row(missing, container, options):
    X, weights = make(220, 8, 1) + 50, np.repeat([0, 1], [20, 200])
    H = punch(X, 0.02)
    H[20:, 2] = np.nan
    fit, notes = recorded(pspca.spca, container(H), 2, missing=missing, sample_weight=weights, **options)
    removed, same_notes = recorded(pspca.spca, H[20:], 2, missing=missing, **options)
    assert_same(fit, removed)
    assert notes == same_notes == ["Wholly empty column 2 will have loading 0."]
    for name in ("dropped_rows", "filled_cells", "empty_columns", "observed", "n_samples"):
        assert_array_equal(getattr(fit, name), getattr(removed, name), err_msg=name)
    assert_allclose(np.asarray(fit.scores)[20:], removed.scores, atol=1e-8)
    assert fit.score(X) == pytest.approx(removed.score(X))
    assert fit.score(H, sample_weight=weights) == pytest.approx(fit.cvexp[-1])

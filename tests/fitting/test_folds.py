"""Folds and resamples: rows that belong together stay together, and what works on all rows works on part of them."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from common import assert_same, correlated, found_share, make, recorded
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import GroupKFold, KFold

import pspca

X = correlated(60, 14)
GROUPS = np.arange(60) // 3
KINDS = {"dense": np.asarray, "sparse": scipy.sparse.csr_array, "dask": lambda X: da.from_array(X, chunks=(17, -1))}


def test_the_claim_holds_when_each_row_is_measured_twice():
    rows = make(2040, 500, 3)
    twice = np.repeat(rows[:40], 2, axis=0)
    noisy = twice + 0.01 * np.random.default_rng(0).normal(size=twice.shape)
    for fit in pspca.spca(twice, 3, cv=5), pspca.spca(noisy, 3, cv=5, groups=np.arange(80) // 2):
        assert found_share(fit, rows[:40], rows[40:]) == pytest.approx(fit.held_out[-1], abs=0.03)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("shape", [(40, 8), (20, 45)])
@pytest.mark.parametrize("options", [{"cv": 3}, {"factors": "auto"}])
def test_whole_weights_are_repeated_rows(kind, shape, options):
    table, weights = correlated(*shape).round(1), np.arange(shape[0]) % 3 + 1
    weighted = pspca.spca(table, 2, cardinality=4, sample_weight=weights, **options)
    repeated = pspca.spca(KINDS[kind](np.repeat(table, weights, axis=0)), 2, cardinality=4, **options)
    assert_same(repeated, weighted, atol=1e-6)
    assert repeated.factors == weighted.factors
    assert repeated.optimism == pytest.approx(weighted.optimism, abs=1e-6)


def test_a_few_wide_rows_are_replicates_and_a_few_coarse_patterns_are_not():
    wide, options = make(8, 40, 1), {"cv": 4, "cardinality": 2, "factors": 0}
    assert_allclose(
        pspca.spca(np.repeat(wide, 5, axis=0), 1, **options).held_out, pspca.spca(wide, 1, **options).held_out
    )
    coarse = np.random.default_rng(0).integers(2, size=(200, 3)).cumsum(axis=1)
    by_row = pspca.spca(coarse, 1, groups=np.arange(200), **options)
    assert_allclose(pspca.spca(coarse, 1, **options).held_out, by_row.held_out)


def test_groups_choose_the_folds():
    labels = (np.random.default_rng(0).permutation(20) % 4)[GROUPS]
    expected = pspca.spca(X, 2, cv=[(labels != i, labels == i) for i in range(4)]).held_out
    names = pd.Series([f"donor {g}" for g in GROUPS])
    for options in {"cv": labels}, {"cv": ["abcd"[i] for i in labels]}, {"cv": 4, "groups": names[::-1]}:
        assert_allclose(pspca.spca(pd.DataFrame(X), 2, **options).held_out, expected)
    assert_allclose(pspca.ProjectionSPCA(2, cv=4).fit(X, groups=GROUPS).result_.held_out, expected)
    pairs = list(GroupKFold(3).split(X, groups=GROUPS))
    assert_allclose(pspca.spca(X, 2, cv=GroupKFold(3), groups=GROUPS).held_out, pspca.spca(X, 2, cv=pairs).held_out)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"groups": GROUPS[1:]}, "one label for each of the 60 rows"),
        ({"groups": np.where(GROUPS == 1, np.nan, GROUPS), "cv": 3}, "groups is missing in row 3, 4, 5"),
        ({"groups": "donor"}, "groups must be a list"),
        ({"groups": GROUPS % 2, "cv": 3}, "cv=3 needs a group for each fold.*only 2 groups"),
        ({"groups": GROUPS, "cv": KFold(3, shuffle=True, random_state=0)}, "both sides of a fold"),
        ({"cv": [1, 2] * 10}, "cv must have one label for each of the 60 rows"),
        ({"cv": [1] * 60}, "Too few rows for cv"),
    ],
)
def test_bad_groups_and_labels_are_named(options, words):
    with pytest.raises((TypeError, ValueError), match=words):
        pspca.spca(X, 2, **options)


def test_given_folds_that_part_equal_rows_get_a_warning():
    with pytest.warns(pspca.SPCAWarning, match="100% of the test rows equal a training row"):
        pspca.spca(np.vstack([X, X]), 2, cv=KFold(2))


@pytest.mark.parametrize("options", [{}, {"scale": True}, {"shared": True}])
def test_a_row_that_decides_the_share_is_named(options):
    table = pd.DataFrame(make(60, 100, 3), index=[f"s{i}" for i in range(60)])
    table.loc["s7"] *= 30
    assert any("Row 's7' holds" in text for text in recorded(pspca.spca, table, 3, cv=5, cardinality=9, **options)[1])


def test_a_fold_goes_on_without_a_variable_or_a_rank():
    rare = np.column_stack([X, np.arange(60) == 7])
    for options in {"include": [14]}, {"support": [[0, 1], [2, 14]], "method": "uspca", "alpha": 0.01}:
        assert np.isfinite(pspca.spca(rare, 2, cv=3, **options).held_out).all()
        assert pspca.spca_stability(rare, 2, resamples=8, **options).score_correlation[0] > 0.5
    assert len(recorded(pspca.spca, X[:8], 5, cv=2)[0].held_out) == 5


def test_a_selector_that_all_rows_allow_works_in_wide_folds():
    table = correlated(22, 20)
    fits = [pspca.spca(kind(table), 2, cv=5, selection="backward", alpha=0.8) for kind in KINDS.values()]
    assert_allclose([fit.held_out for fit in fits], [fits[0].held_out] * 3, atol=1e-6)


def test_cv_tries_the_model_with_any_selector_or_says_why_not():
    options = {"cv": 2, "selection": "backward", "cardinality": 10}
    assert pspca.spca(make(60, 300, 3), 1, **options).factors > 0
    with pytest.warns(pspca.SPCAWarning, match="did not try the factor model.*selection='backward'"):
        assert pspca.spca(make(20, 501, 3), 1, **options).factors == 0


def test_a_panel_from_the_model_can_be_given_back():
    table = make(40, 500, 3)
    fit = pspca.spca(table, 3, cv=5, shared=True)
    again = pspca.spca(table, 3, cv=5, shared=True, support=fit.variables)
    assert len(fit.variables) > len(table)
    assert_allclose(again.loadings, fit.loadings, atol=1e-5)


def test_resamples_of_noise_do_not_agree():
    noise = np.random.default_rng(0).normal(size=(40, 1000))
    assert pspca.spca_stability(noise, 3, resamples=40).score_correlation.mean() < 0.08


def test_resamples_draw_whole_groups():
    expected = pspca.spca_stability(X, 2, resamples=5)
    twice = np.repeat(X, 2, axis=0)
    for table, groups in (twice, None), (twice + 1e-9 * (np.arange(120) % 2)[:, None], np.arange(120) // 2):
        found = pspca.spca_stability(table, 2, resamples=5, groups=groups)
        assert_array_equal(found.frequency, expected.frequency)
        assert_allclose(found.resample_correlation, expected.resample_correlation, atol=1e-6)


@pytest.mark.parametrize("options", [{}, {"shared": True, "n_components": 2}, {"factors": 3}])
def test_a_path_holds_out_what_a_fit_of_each_size_does(options):
    path = pspca.spca_path(X, max_cardinality=5, cv=3, groups=GROUPS, **options)
    options = {"n_components": 1, "factors": 0, "cv": 3, "groups": GROUPS} | options
    expected = [pspca.spca(X, cardinality=size, **options).held_out[-1] for size in range(2, 6)]
    assert_allclose(path.held_out[1:], expected, atol=1e-7)
    assert "held out" in repr(path) and f"{expected[0]:.4f}" in repr(path)

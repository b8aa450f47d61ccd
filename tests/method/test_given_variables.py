"""`support` and `include` with variables that add nothing, and panels that hold every column."""

import numpy as np
import pytest
import scipy.sparse
from common import correlated, recorded
from numpy.testing import assert_allclose
from sklearn.datasets import load_iris

import pspca

X = correlated(60, 8)
X[:, 1], X[:, 4] = 3, X[:, 0] - X[:, 2]
OPTIONS = [
    {},
    {"factors": 1},
    {"rotation": "oblique"},
    {"method": "cspca"},
    {"selection": "swap"},
    {"selection": "exact"},
]


@pytest.mark.parametrize("options", OPTIONS)
@pytest.mark.parametrize("kind", [np.asarray, scipy.sparse.csr_array])
def test_a_constant_variable_gets_a_warning_and_loading_zero(options, kind):
    cases = [
        ("support", [None, [0, 1, 2]], [None, [0, 2]], {}),
        ("support", [1, 0, 2, 3], [0, 2, 3], {"shared": True}),
        ("include", [1, 0], [0], {}),
        ("include", [1, 0], [0], {"shared": True}),
    ]
    for name, given, clean, more in cases:
        fit, texts = recorded(pspca.spca, kind(X), 2, **{name: given}, **more, **options)
        assert sum(f"In {name}, column 1 will have loading 0" in text for text in texts) == 1
        assert_allclose(
            fit.loadings, recorded(pspca.spca, X, 2, **{name: clean}, **more, **options)[0].loadings, atol=1e-6
        )
        assert_allclose(fit.transform(X), fit.scores, atol=1e-10)
        assert np.isfinite([substitute.share for substitute in fit.substitutes(X, 0, 1)]).all()


@pytest.mark.parametrize("name", ["support", "include"])
def test_so_does_one_that_the_others_span(name):
    fit, texts = recorded(pspca.spca, X, 1, **{name: [0, 2, 4]})
    assert any(f"In {name}, column 4 will have loading 0" in text for text in texts)
    assert_allclose(fit.loadings, recorded(pspca.spca, X, 1, **{name: [0, 2]})[0].loadings, atol=1e-10)


@pytest.mark.parametrize("missing", ["drop", "em"])
def test_an_empty_column_in_a_support_blanks_no_score(missing):
    holed = np.where(np.arange(8) == 1, np.nan, X)
    fit = recorded(pspca.spca, holed, support=[0, 1, 2], missing=missing)[0]
    expected = recorded(pspca.spca, X, support=[0, 2])[0].scores
    assert_allclose([fit.scores, fit.transform(holed)], [expected] * 2, atol=1e-10)


def test_a_support_of_constants_is_refused():
    with pytest.raises(ValueError, match="support gives the first component only constant columns"):
        pspca.spca(X, support=[1])


def test_a_panel_of_every_column_is_read_in_one_way():
    iris = load_iris().data
    fit = pspca.spca(iris, shared=True, scale=True)
    assert fit.support[0].tolist() != [0, 1, 2, 3]
    assert_allclose([fit.transform(iris[:, fit.variables]), fit.transform(iris)], [fit.scores] * 2, atol=1e-12)


def test_the_warning_points_to_the_call_that_scores_given_scales(dataset):
    bfi = dataset("bfi")[~np.isnan(dataset("bfi")).any(axis=1)]
    scales = np.arange(25).reshape(5, 5).tolist()
    assert any("rotation='oblique'" in text for text in recorded(pspca.spca, bfi, support=scales, scale=True)[1])
    fit = recorded(pspca.spca, bfi, support=scales, scale=True, rotation="oblique")[0]
    for scores, scale in zip(fit.scores.T, scales, strict=True):
        own = pspca.spca(bfi[:, scale], 1, alpha=1, scale=True).scores[:, 0]
        assert abs(np.corrcoef(scores, own)[0, 1]) > 0.98


def test_scales_that_leave_out_other_items_get_a_warning_that_says_so(dataset):
    bfi = dataset("bfi")[~np.isnan(dataset("bfi")).any(axis=1)]
    options = {"support": np.arange(10).reshape(2, 5).tolist(), "scale": True, "rotation": "oblique"}
    assert any("a table of their items alone" in text for text in recorded(pspca.spca, bfi, **options)[1])
    assert recorded(pspca.spca, bfi[:, :10], **options)[0].retained.min() > 0.95

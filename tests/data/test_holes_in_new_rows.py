"""Holes do not make a score, a held-out share or a distance look better."""

import numpy as np
import pytest
from common import recorded
from holed_tables import found, make, punch
from numpy.testing import assert_allclose

import pspca

MODELS = {"full": (600, 12, 0.5), "factors": (100, 30, 2), "wide": (60, 320, 1)}
HOLES = [("cells", 0.3), ("cells", 0.6), ("blocks", 0.3), ("driven", 0.3)]


@pytest.fixture(params=MODELS, scope="module")
def fitted(request):
    """A fit of a table with holes, and complete new rows."""
    n, p, noise = MODELS[request.param]
    X = make(n + 2000, p, noise)
    fit = pspca.spca(punch(X[:n], 0.1), 3, missing="em")
    assert (fit.gaussian.correlation is not None) == (request.param == "full")
    return fit, X[n:]


@pytest.mark.parametrize(("pattern", "share"), HOLES)
@pytest.mark.parametrize("kind", ["ordinary", "noise"])
def test_holes_leave_a_score_as_it_was(fitted, kind, pattern, share):
    fit, new = fitted
    X = new[:300] if kind == "ordinary" else new.std() * np.random.default_rng(5).normal(size=new[:300].shape)
    H = punch(X, share, pattern=pattern)
    assert -0.05 < fit.score(H) - fit.score(X) < 0.03
    few = [fit.score(H[i : i + 15]) - fit.score(X[i : i + 15]) for i in range(0, 300, 15)]
    assert abs(np.mean(few)) < 0.05


def test_one_row_or_an_absent_column_can_be_scored(fitted):
    fit, new = fitted
    H = new[:200].copy()
    H[:, fit.variables[0]] = np.nan
    assert fit.score(H) == pytest.approx(fit.score(new[:200]), abs=0.02)
    assert abs(np.mean([fit.score(H[[i]]) - fit.score(new[[i]]) for i in range(30)])) < 0.03


@pytest.mark.parametrize(("pattern", "share"), [("cells", 0.3), ("blocks", 0.2), ("driven", 0.3)])
@pytest.mark.parametrize("options", [{}, {"scale": True}, {"center": False}])
@pytest.mark.parametrize("model", MODELS)
def test_the_training_rows_score_what_the_fit_reports(model, options, pattern, share):
    H = punch(make(*MODELS[model]) + 1, share, pattern=pattern)
    fit = pspca.spca(H, 3, missing="em", **options)
    assert fit.score(H) == pytest.approx(fit.cvexp[-1])


@pytest.mark.parametrize(("pattern", "share"), HOLES)
def test_holes_leave_the_mean_of_q_and_its_false_alarms(fitted, pattern, share):
    fit, new = fitted
    whole, holed = fit.distances(new), fit.distances(punch(new, share, pattern=pattern))
    assert np.nanmean(holed.q) == pytest.approx(whole.q.mean(), rel=0.08)
    assert 0.025 < np.mean(holed.q > holed.q_limit) < np.mean(whole.q > whole.q_limit) + 0.02


@pytest.mark.parametrize("options", [{"scale": True}, {"center": False}])
@pytest.mark.parametrize("n", [30, 400])
def test_q_of_a_row_with_holes_follows_its_definition(n, options):
    X = (make(n, 10, 1) + 1) * np.arange(1, 11)
    H = punch(X, 0.2)
    fit = pspca.spca(H, 2, missing="em", **options)
    model = fit.gaussian
    S = model.loadings.T @ model.loadings + np.diag(model.noise) if n == 30 else model.correlation
    S, offset = S * np.outer(*[model.deviation / fit.scale] * 2), (model.mean - fit.mean) / fit.scale
    residual, pca = np.eye(10) - fit.loadings @ fit.pattern, fit.pc_vexp.sum()
    left_of_new = (1 - pca) * (n - 1) / (n - 3) + pca * (1 - fit.rcvexp[-1] + fit.optimism)
    mean_q = left_of_new * (n + 1) / n * (n - 2) / (n - 4) * np.sum(fit.deviation**2)
    expected = []
    for z in (H[:30] - fit.mean) / fit.scale:
        seen = ~np.isnan(z)
        slopes = np.linalg.solve(S[np.ix_(seen, seen)], S[seen])
        left, whole = (
            np.trace(residual.T @ (covariance + np.outer(offset, offset)) @ residual)
            for covariance in (S[:, seen] @ slopes, S)
        )
        q, root = np.sum(((offset + (z - offset)[seen] @ slopes) @ residual) ** 2), np.sqrt(left / whole)
        expected.append(q / root + (1 - root) * mean_q)
    assert_allclose(fit.distances(H[:30]).q, expected, rtol=1e-5)


@pytest.mark.parametrize(("pattern", "share"), HOLES)
def test_the_held_out_share_is_what_new_rows_show(pattern, share):
    gaps = []
    for seed in range(3):
        X = make(1100, 30, 2, seed)
        H = punch(X[:100], share, seed, pattern)
        fit, notes = recorded(pspca.spca, H, 3, missing="em", cv=5)
        ordinary, _ = recorded(pspca.spca, H, 3, missing="em", alpha=1)
        gaps.append(fit.held_out[-1] - fit.score(X[100:]) / ordinary.score(X[100:]))
        assert found(fit, X, 100) > fit.held_out[-1] - 0.05 or any("holes and all" in note for note in notes)
    assert abs(np.mean(gaps)) < 0.03


def test_holes_do_not_raise_the_held_out_share():
    X = make(300, 30, 2)
    options = {"missing": "em", "cv": 5, "cardinality": 3, "factors": 0}
    whole, *holed = (recorded(pspca.spca, punch(X, share), 3, **options)[0].held_out[-1] for share in (0, 0.3, 0.6))
    assert max(holed) < whole + 0.02


def test_cv_warns_where_holes_weaken_the_pca_that_it_compares_with():
    with pytest.warns(pspca.SPCAWarning, match=r"holes and all.*roughly \d+% less"):
        pspca.spca(punch(make(100, 30, 4), 0.3), 3, missing="em", cv=5)
    assert recorded(pspca.spca, punch(make(100, 30, 1), 0.3), 3, missing="em", cv=5)[1] == []

"""The searches for fewer variables, and the controls over which."""

import itertools

import literal
import numpy as np
import pandas as pd
import pytest
from common import METHODS, SELECTIONS, SHAPES, assert_same, correlated, supports
from numpy.testing import assert_allclose
from sklearn.datasets import load_breast_cancer

import pspca


def first_step(X):
    return literal.Step(literal.standardised(X), np.zeros((len(X), 0)))


def best_r2(step, size, forced=(), banned=()):
    free = [j for j in range(step.X.shape[1]) if j not in (*forced, *banned)]
    return max(step.r2([*forced, *block]) for block in itertools.combinations(free, size - len(forced)))


@pytest.mark.parametrize("objective", ["r2", "cvexp"])
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("shape", SHAPES)
def test_swap_keeps_alpha_with_no_more_variables_than_stepwise(shape, method, objective):
    for seed in range(3):
        X, options = correlated(*SHAPES[shape], seed=seed), {"method": method, "objective": objective, "alpha": 0.99}
        swap = pspca.spca(X, 4, selection="swap", **options)
        assert literal.audit(X, swap.loadings)["retained" if objective == "r2" else "rcvexp"].min() >= 0.99
        assert swap.cardinality[0] <= pspca.spca(X, 1, selection="stepwise", **options).cardinality[0]
        assert_same(swap, pspca.spca(X, 4, selection="swap", solver="gram" if shape == "wide" else "qr", **options))


@pytest.mark.parametrize("shape", SHAPES)
def test_swap_ends_where_no_move_helps(shape):
    X = correlated(*SHAPES[shape], noise=1.5)
    step, block = first_step(X), supports(pspca.spca(X, 1, alpha=0.98, selection="swap"))[0]
    for out in block:
        rest = [j for j in block if j != out]
        assert step.r2(rest) < 0.98
        assert max(step.r2([*rest, j]) for j in step.candidates(rest)) <= step.r2(block) + 1e-9


@pytest.mark.parametrize(
    ("name", "k", "options", "most"),
    [
        ("crime", 1, {"alpha": 0.999}, 33),
        ("khan", 1, {"alpha": 0.999}, 27),
        ("phoneme", 1, {"alpha": 0.999}, 82),
        ("gasoline", 1, {"alpha": 0.999}, 4),
        ("crime", 10, {}, 106),
        ("crime", 10, {"method": "cspca", "objective": "cvexp"}, 46),
    ],
)
def test_swap_on_real_data(dataset, name, k, options, most):
    assert pspca.spca(dataset(name), k, selection="swap", **options).cardinality.sum() <= most


def test_exact_equals_brute_force():
    improved = 0
    for shape, seed, alpha in itertools.product([(40, 11), (8, 12)], range(12), (0.95, 0.995)):
        X = correlated(*shape, seed=seed, noise=1.2)
        X[:, -1] = 2 * X[:, 0]
        step, fit = first_step(X), pspca.spca(X, 1, alpha=alpha, selection="exact")
        (size,), twin = fit.cardinality, [X.shape[1] - 1]
        assert step.r2(supports(fit)[0]) >= alpha
        assert size == 1 or best_r2(step, size - 1, banned=twin) < alpha
        block = supports(pspca.spca(X, 1, cardinality=4, selection="exact"))[0]
        assert step.r2(block) == pytest.approx(best_r2(step, 4, banned=twin), abs=1e-11)
        improved += step.r2(block) > step.r2(supports(pspca.spca(X, 1, cardinality=4, selection="swap"))[0]) + 1e-9
    assert improved, "these cases must include some that swap does not solve"


def test_exact_honours_include_and_exclude():
    X = correlated(40, 12, noise=1.2)
    fit = pspca.spca(X, 1, cardinality=5, selection="exact", include=[7], exclude=[0, 1])
    assert first_step(X).r2(supports(fit)[0]) == pytest.approx(best_r2(first_step(X), 5, [7], [0, 1]))


def test_exact_proves_thirty_variables_within_the_default_limit():
    X = load_breast_cancer().data
    fits = [pspca.spca(X, 1, alpha=0.999, scale=True, selection=selection) for selection in ("exact", "forward")]
    assert fits[0].cardinality[0] < fits[1].cardinality[0]


def test_exact_at_its_limit_gives_the_best_found_and_a_true_bound():
    X = correlated(60, 16, noise=2)
    with pytest.warns(pspca.SPCAWarning, match=r"work_limit=40000.*lower bound is \d+") as caught:
        fit = pspca.spca(X, 1, alpha=0.99, selection="exact", work_limit=4e4)
    bound = int(str(caught[0].message).split("lower bound is ")[1].split(".")[0])
    assert 1 < bound <= pspca.spca(X, 1, alpha=0.99, selection="exact").cardinality[0] <= fit.cardinality[0]
    assert fit.retained[0] >= 0.99


@pytest.mark.r
def test_exact_equals_leaps():
    import r_bridge

    X = literal.standardised(load_breast_cancer().data, scale=True)
    subsets = r_bridge.regsubsets(X, first_step(X).r, 12, method="exhaustive")
    for size in (3, 6, 9):
        assert sorted(pspca.spca(X, 1, cardinality=size, selection="exact").support[0]) == sorted(subsets[size - 1][0])
    smallest = next(len(block) for block, r2 in subsets if r2 >= 0.997)
    assert pspca.spca(X, 1, alpha=0.997, selection="exact").cardinality[0] == smallest


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("selection", [*SELECTIONS, lambda Z, target, alpha: [3, 1]])
@pytest.mark.parametrize("shape", ["tall", "wide"])
def test_controls_hold_for_every_selector(shape, selection, method):
    X, options = correlated(*SHAPES[shape]), {"selection": selection, "method": method}
    assert pspca.spca(X, cardinality=[1, 4, 3], **options).cardinality.tolist() == [1, 4, 3]
    fit = pspca.spca(X, 3, alpha=0.8, include=[9], exclude=[0, 2], **options)
    assert fit.loadings[9].all()
    assert not fit.loadings[[0, 2]].any()
    assert literal.audit(X, fit.loadings)["retained"].min() >= 0.8
    with pytest.warns(pspca.SPCAWarning, match="max_cardinality") as caught:
        fit = pspca.spca(X, 1, alpha=0.999, max_cardinality=2, **options)
    assert fit.cardinality[0] == 2
    assert f"{fit.retained[0]:.6g}" in str(caught[0].message)
    free = pspca.spca(X, 3, **options)
    assert_same(pspca.spca(X, 3, max_cardinality=free.cardinality, **options), free)


@pytest.mark.parametrize("method", METHODS)
def test_support_repeats_a_fit_without_a_search(method):
    frame = pd.DataFrame(correlated()).add_prefix("v")
    fit = pspca.spca(frame, 3, method=method)
    assert_same(pspca.spca(frame, support=fit.support, method=method), fit)
    assert_same(pspca.spca(frame, support=[frame.columns[block] for block in fit.support], method=method), fit)


@pytest.mark.parametrize("options", [{"exclude": range(2, 14)}, {"support": [[0, 1]]}])
def test_an_unreachable_alpha_warns_with_the_share_reached(options):
    with pytest.warns(pspca.SPCAWarning, match=next(iter(options))) as caught:
        fit = pspca.spca(correlated(), 1, **options)
    assert f"{literal.audit(correlated(), fit.loadings)['retained'][0]:.1%}" in str(caught[0].message)


def test_exclude_can_use_up_the_components():
    with pytest.warns(pspca.SPCAWarning) as caught:
        fit = pspca.spca(correlated(), 4, exclude=range(2, 14))
    assert len(fit.vexp) == 2
    assert "Only 2 components" in str(caught[0].message)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("selection", SELECTIONS[:-1])
def test_a_cvexp_surplus_and_include_lose_no_component(selection, method):
    X = load_breast_cancer().data
    fit = pspca.spca(X, objective="cvexp", include=[0], selection=selection, method=method)
    assert len(fit.vexp) == 5
    assert literal.audit(X, fit.loadings)["rcvexp"].min() >= 0.95


def test_losing_components_to_a_control_is_never_silent():
    with pytest.warns(pspca.SPCAWarning, match="Only 1 component,"):
        pspca.spca(correlated(), include=[3], cardinality=1)


def test_cardinality_above_the_rank_warns():
    with pytest.warns(pspca.SPCAWarning, match="cardinality is 9.*rank"):
        assert pspca.spca(correlated(6, 20), 1, cardinality=9).cardinality[0] == 5


def test_a_rising_cvexp_alpha_that_cannot_be_met_warns():
    with pytest.warns(pspca.SPCAWarning, match="Component 2.*earlier components"):
        pspca.spca(correlated(), alpha=[0.3, 0.9999], objective="cvexp")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"include": [1], "exclude": [1]}, "include and exclude"),
        ({"include": [1, 2, 3], "cardinality": 2}, "include.*cardinality"),
        ({"include": [1, 2, 3], "max_cardinality": 2}, "include.*max_cardinality"),
        ({"cardinality": 4, "max_cardinality": 3}, "cardinality.*max_cardinality"),
        ({"cardinality": 13, "exclude": [0, 1]}, "cardinality.*exclude"),
        ({"cardinality": 15}, "cardinality is 15.*14"),
        ({"support": [[1, 2]], "exclude": [2]}, "support and exclude"),
        ({"support": [[1, 2]], "include": [3]}, "include.*support"),
        ({"support": [[1, 2]], "cardinality": 3}, "cardinality.*support"),
        ({"support": [[1, 2]], "max_cardinality": 1}, "support.*max_cardinality"),
        ({"support": [[1], [2]], "n_components": 3}, "support.*n_components"),
        ({"support": [[1], [2]], "method": "uspca"}, "uspca.*support"),
        ({"support": [[1], []]}, "support.*empty"),
        ({"alpha": [0.9, 0.8], "cardinality": [1, 2, 3]}, "cardinality.*alpha"),
        ({"method": "uspca", "cardinality": 2, "n_components": 3}, "uspca.*cardinality"),
        ({"selection": "exact", "objective": "cvexp"}, "exact.*cvexp"),
        ({"include": ["height"]}, "include.*'height'"),
        ({"exclude": [14]}, "exclude.*14"),
        ({"exclude": range(14)}, "exclude leaves no"),
        ({"selection": lambda *_: [99]}, "selection function.*99"),
    ],
)
def test_contradictions_name_both_sides(options, words):
    X = correlated()
    X[:, 13] = X[:, 0]
    with pytest.raises(ValueError, match=words):
        pspca.spca(X, **options)


@pytest.mark.parametrize("shape", ["tall", "wide"])
def test_a_selection_function_sees_the_regression_problem(shape):
    X = correlated(*SHAPES[shape])
    step, seen = first_step(X), {}

    def selection(Z, target, alpha):
        seen.update(gram=Z.T @ Z, products=Z.T @ target, alpha=alpha)
        return np.array([5, 2])

    assert supports(pspca.spca(X, 1, alpha=0.99, selection=selection, guarantee=False)) == [[5, 2]]
    total = (step.X**2).sum()
    assert_allclose(seen["gram"], step.X.T @ step.X / total, atol=1e-12)
    assert_allclose(np.abs(seen["products"]), np.abs(step.X.T @ step.r) / total, atol=1e-12)
    assert seen["alpha"] == 0.99
    fit = pspca.spca(X, 1, alpha=0.99, selection=selection)
    assert supports(fit)[0][:2] == [5, 2]
    assert fit.retained[0] >= 0.99


@pytest.mark.parametrize("selection", ["forward", "intensive"])
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("shape", ["tall", "wide"])
def test_the_path_is_the_fit_at_each_cardinality(shape, method, selection):
    X, options = correlated(*SHAPES[shape]), {"method": method, "selection": selection}
    path = pspca.spca_path(X, **options)
    assert path.cardinality.tolist() == list(range(1, min(len(X) - 1, X.shape[1]) + 1))
    for i in (0, 3, 8):
        fit = pspca.spca(X, 1, cardinality=i + 1, **options)
        assert_allclose(path.loadings[:, i], fit.loadings[:, 0], atol=1e-10)
        assert_allclose([path.rvexp[i], path.r2[i]], [fit.rcvexp[0], first_step(X).r2(supports(fit)[0])])
    short = pspca.spca_path(X, max_cardinality=4, include=[6, 7], **options)
    assert short.cardinality.tolist() == [2, 3, 4]
    assert short.order[:2].tolist() == [6, 7]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("shape", ["tall", "wide"])
def test_substitutes_are_ranked_by_the_share_of_a_refit(shape, method):
    X = correlated(*SHAPES[shape])
    fit = pspca.spca(X, 2, method=method, scale=True)
    out, *rest = supports(fit)[1]
    found = fit.substitutes(X, out, component=1)
    assert {s.column for s in found} == set(range(X.shape[1])) - {out, *rest}
    step = literal.Step(literal.standardised(X, scale=True), fit.scores[:, :1])
    shares = [step.evexp(step.loadings([*rest, s.column], method)) / step.mu for s in found]
    assert_allclose([s.share for s in found], shares, atol=1e-9)
    assert shares == sorted(shares, reverse=True)
    from_cov = pspca.spca_cov(np.cov(X.T), 2, method=method, scale=True).substitutes(np.cov(X.T), out, 1)
    assert [s.column for s in from_cov] == [s.column for s in found]


def test_substitutes_show_a_twin_by_name():
    frame = pd.DataFrame(correlated()).add_prefix("gene")
    chosen = frame.columns[pspca.spca(frame, 1).support[0][0]]
    frame["twin"] = frame[chosen]
    fit = pspca.spca(frame, 1)
    best = fit.substitutes(frame[frame.columns[::-1]], chosen, limit=3)[0]
    assert (best.name, best.share, best.column) == ("twin", pytest.approx(fit.retained[0]), 14)
    with pytest.raises(ValueError, match="'twin' is not in that component"):
        fit.substitutes(frame, "twin")
    with pytest.raises(ValueError, match="not the data that these components were fitted on"):
        fit.substitutes(frame[:50], chosen)
    with pytest.raises(ValueError, match="component is 1"):
        fit.substitutes(frame, chosen, 1)

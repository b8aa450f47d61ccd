"""Components that aim at rotated PCs: against their definition, on real questionnaires, and with every other option."""

import dask.array as da
import literal_rotation as literal
import numpy as np
import pytest
import scipy.sparse
from common import SELECTIONS, assert_same, correlated, recorded, supports
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import linear_sum_assignment

import pspca

ROTATIONS = ["varimax", "oblique"]
OBJECTIVES = ["r2", "cvexp"]
each_rotation = pytest.mark.parametrize("rotation", ROTATIONS)
each_objective = pytest.mark.parametrize("objective", OBJECTIVES)
X = correlated(80, 16)
ROADS = [{"solver": solver, "eigen": eigen} for solver in ("gram", "qr") for eigen in ("direct", "lanczos", "power")]


def three_groups(n=500, size=6, seed=0):
    """Column j belongs to group j // size."""
    rng = np.random.default_rng(seed)
    return np.repeat(rng.normal(size=(n, 3)), size, 1) + 0.5 * rng.normal(size=(n, 3 * size))


def groups_used(fit, size=6):
    return sorted(sorted(set(block // size)) for block in fit.support)


def assert_audited(fit, data, keeps=True, **preparation):
    """Every share is what the definition gives for these loadings; and the promise holds, if the fit `keeps` it."""
    Z = literal.prepared(data, **preparation)
    targets = literal.rotated_pcs(Z, len(fit.vexp), fit.pc_rotation)
    cosines = np.abs(literal.targets_of(fit, Z).T @ targets)
    assert_allclose(cosines.max(axis=1), 1, atol=1e-8)
    audit = literal.audit(Z, fit.loadings, targets[:, cosines.argmax(axis=1)])
    assert audit.pop("total") == pytest.approx(fit.rcvexp[-1])
    for name, expected in audit.items():
        assert_allclose(getattr(fit, name), expected, atol=1e-6, err_msg=name)
    if keeps:
        assert fit.rcvexp[-1] >= fit.alpha[0] - 1e-9
        assert fit.objective == "cvexp" or fit.retained.min() >= fit.alpha[0] - 1e-9


# == The definition


@each_rotation
@each_objective
@pytest.mark.parametrize("scale", [False, True])
@pytest.mark.parametrize("shape", [(80, 16), (18, 18), (14, 45)], ids=str)
def test_variables_and_loadings_are_those_of_the_definition(shape, scale, objective, rotation):
    data = correlated(*shape)
    Z = literal.prepared(data, scale=scale)
    blocks, components = literal.search(Z, literal.rotated_pcs(Z, 3, rotation), objective=objective)
    for road in ROADS:
        fit = pspca.spca(data, 3, rotation=rotation, objective=objective, scale=scale, **road)
        assert supports(fit) == blocks
        assert_allclose(np.abs(np.corrcoef(fit.scores.T, components.T)[:3, 3:].diagonal()), 1, atol=1e-9)
    assert_audited(fit, data, scale=scale)
    assert fit.pc_rotation == rotation


@each_rotation
def test_alpha_one_gives_the_rotated_pcs(rotation):
    fit, targets = pspca.spca(X, 4, rotation=rotation, alpha=1), literal.rotated_pcs(literal.prepared(X), 4, rotation)
    assert_allclose(np.abs(fit.scores / np.linalg.norm(fit.scores, axis=0)), np.abs(targets), atol=1e-7)
    assert np.allclose(fit.correlation, np.eye(4)) == (rotation == "varimax")


def test_a_high_r2_with_each_target_is_not_enough_for_the_total():
    data, alpha = correlated(12, 6, seed=2452, noise=0.1), 0.855
    least = pspca.spca(data, 2, rotation="varimax", cardinality=1)
    assert least.rcvexp[-1] < alpha < least.retained.min()
    fit, Z = pspca.spca(data, 2, rotation="varimax", alpha=alpha), literal.prepared(data)
    assert supports(fit) == literal.search(Z, literal.rotated_pcs(Z, 2, "varimax"), alpha)[0]
    assert_audited(fit, data)


@each_rotation
@each_objective
def test_independent_groups_are_found(objective, rotation):
    assert groups_used(pspca.spca(three_groups(), 3, rotation=rotation, objective=objective)) == [[0], [1], [2]]


@each_rotation
def test_groups_are_found_among_many_columns_of_noise(rotation):
    data = np.hstack([three_groups(200, 10), 0.5 * np.random.default_rng(1).normal(size=(200, 1200))])
    fit = pspca.spca(data, 3, rotation=rotation, cardinality=4)
    assert groups_used(fit, 10) == [[0], [1], [2]]
    assert np.sort(np.abs(fit.target_correlation[:30]), axis=1)[:, -2].max() < 0.3


def test_the_default_is_no_rotation():
    assert pspca.spca(X, 3).pc_rotation is None
    assert max(map(len, groups_used(pspca.spca(three_groups(), 3)))) > 1


# == Real data

# The most non-zeros, and the least purity, for varimax and oblique with "r2" and then with "cvexp".
CELLS = {
    "bfi": (5, [35, 28, 23, 22], [0.83, 0.95, 0.97, 1]),
    "spi's domains": (5, [62, 56, 51, 48], [0.9, 0.93, 0.94, 0.95]),
    "spi": (27, [474, 134, 136, 92], [0.58, 0.98, 0.85, 1]),
    "holzinger": (4, [20, 14, 11, 10], None),
    "crime": (10, [80, 49, 39, 23], None),
    "phoneme": (10, [289, 40, 75, 21], None),
}


def with_scales(name, dataset, shared):
    """The complete rows of a data set, and for a questionnaire the published scale of each item."""
    data = dataset(name[:3] if name.startswith("spi") else name)
    data = data[~np.isnan(data).any(axis=1)]
    if name == "bfi":
        return data, np.repeat(range(5), 5)
    if not name.startswith("spi"):
        return data, None
    with np.load(shared / "data" / "spi.npz") as spi:
        scales = spi["groups" if name == "spi" else "domains"]
    return data[:, scales != ""], scales[scales != ""]


def purity(fit, scales):
    """The mean share of a component's weight that lies on its scale, when the two are matched one to one."""
    weights = np.abs(fit.loadings) * fit.deviation[:, None]
    shares = np.array([weights[scales == scale].sum(axis=0) for scale in np.unique(scales)]) / weights.sum(axis=0)
    return shares[linear_sum_assignment(shares, maximize=True)].mean()


@pytest.mark.parametrize("name", CELLS)
def test_real_data_needs_few_variables_and_they_lie_on_the_published_scales(name, dataset, shared):
    (k, most, purest), (data, scales) = CELLS[name], with_scales(name, dataset, shared)
    saved = 0
    for cell, (objective, rotation) in enumerate((o, r) for o in OBJECTIVES for r in ROTATIONS):
        options = {"rotation": rotation, "objective": objective, "scale": scales is not None}
        fit, swapped = (pspca.spca(data, k, selection=selection, **options) for selection in ("forward", "swap"))
        assert swapped.cardinality.sum() <= fit.cardinality.sum() <= most[cell], options
        assert min(fit.rcvexp[-1], swapped.rcvexp[-1]) >= 0.95
        assert scales is None or round(purity(fit, scales), 2) >= purest[cell], options
        saved += fit.cardinality.sum() - swapped.cardinality.sum()
    assert saved > 0 or name == "holzinger"


# == With other options


def largest_products(Z, target, alpha):
    return np.argsort(-np.abs(Z.T @ target)).tolist()


@each_rotation
@each_objective
def test_every_selector_keeps_the_promise_and_the_better_ones_need_no_more(objective, rotation):
    selections = [*(name for name in SELECTIONS if name != "exact" or objective == "r2"), largest_products]
    fits = {each: pspca.spca(X, 4, rotation=rotation, objective=objective, selection=each) for each in selections}
    for fit in fits.values():
        assert_audited(fit, X)
    assert_same(fits["intensive"], fits["forward"])
    for name in {"stepwise", "swap", "exact"} & set(fits):
        assert fits[name].cardinality.sum() <= fits["forward"].cardinality.sum(), name


@each_rotation
@pytest.mark.parametrize("cardinality", [1, 3, [4, 1, 2]], ids=str)
def test_cardinality_is_met_exactly_and_better_selectors_retain_more(cardinality, rotation):
    options = {"rotation": rotation, "cardinality": cardinality}
    forward, swap, exact = (pspca.spca(X, 3, selection=name, **options) for name in ("forward", "swap", "exact"))
    for fit in (forward, swap, exact):
        assert_array_equal(fit.cardinality, cardinality)
        assert_audited(fit, X, keeps=False)
    assert (np.diff([forward.retained, swap.retained, exact.retained], axis=0) > -1e-9).all()


@each_rotation
@each_objective
def test_a_cap_that_costs_the_promise_is_named(objective, rotation):
    options = {"rotation": rotation, "objective": objective, "alpha": 0.99}
    fit, said = recorded(pspca.spca, X, 3, max_cardinality=2, **options)
    assert fit.cardinality.tolist() == [2, 2, 2]
    assert f"Together the components keep a share of {fit.rcvexp[-1]:.6g}" in said[0]
    assert len(said) == (1 if objective == "cvexp" else 4)
    assert all(message.endswith("because of max_cardinality.") for message in said)
    assert_audited(fit, X, keeps=False)
    assert_same(pspca.spca(X, 3, max_cardinality=16, **options), pspca.spca(X, 3, **options))


@each_rotation
@each_objective
def test_include_and_exclude_change_the_variables_and_not_the_targets(objective, rotation):
    options = {"rotation": rotation, "objective": objective, "alpha": 0.9}
    free = pspca.spca(X, 3, **options)
    best, unused = free.support[0][0], np.setdiff1d(range(16), free.variables)[0]
    fit = pspca.spca(X, 3, include=[unused], exclude=[best], **options)
    assert fit.loadings[unused].all()
    assert not fit.loadings[best].any()
    assert_audited(fit, X)


@each_rotation
def test_excluding_a_whole_group_warns(rotation):
    fit, said = recorded(pspca.spca, three_groups(), 3, rotation=rotation, exclude=range(6))
    assert not fit.loadings[:6].any()
    assert said
    assert all("because of exclude" in message for message in said)


@each_rotation
@pytest.mark.parametrize("order", [(0, 1, 2), (2, 0, 1), (1, 0, 2), (2, None, None), (None, None, 0), (None, 2, 1)])
def test_a_support_keeps_its_place_and_gets_the_rotated_pc_that_it_fits(order, rotation):
    support = [None if group is None else list(range(6 * group, 6 * group + 6)) for group in order]
    fit = pspca.spca(three_groups(), 3, rotation=rotation, support=support)
    assert all(given in (None, used) for given, used in zip(support, supports(fit), strict=True))
    assert groups_used(fit) == [[0], [1], [2]]
    assert_audited(fit, three_groups())


def test_a_poor_support_is_blamed_and_a_repeated_one_refused():
    fit, said = recorded(pspca.spca, three_groups(), rotation="oblique", support=[[0], None, None])
    assert said
    assert all(message.endswith("because of support.") for message in said)
    assert fit.cardinality.max() <= 6  # the others do not take every variable to make up for it
    with pytest.raises(ValueError, match="support gives components that .*repeat one another"):
        pspca.spca(X, rotation="oblique", support=[[0], [0]])


@each_rotation
@pytest.mark.parametrize("options", [{}, {"method": "cspca"}, {"cardinality": 5}, {"factors": 4}], ids=str)
def test_a_panel_is_the_same_and_its_components_are_rotated(options, rotation):
    options = options | {"shared": True, "objective": "cvexp"}
    plain, fit = pspca.spca(X, 3, **options), pspca.spca(X, 3, rotation=rotation, **options)
    assert_array_equal(fit.variables, plain.variables)
    assert fit.cvexp[-1] == pytest.approx(plain.cvexp[-1])
    targets = literal.rotated_pcs(literal.prepared(X), 3, rotation)
    projected = plain.scores @ np.linalg.lstsq(plain.scores, targets, rcond=None)[0]
    assert_allclose(np.abs(np.corrcoef(fit.scores.T, projected.T)[:3, 3:].diagonal()), 1)
    assert_audited(fit, X, keeps="cardinality" not in options)


def test_a_panel_that_misses_a_rotated_pc_says_so():
    with pytest.warns(pspca.SPCAWarning, match="component 4 keeps .* because of shared=True"):
        fit = pspca.spca(correlated(60, 20, seed=5, factors=6), 4, rotation="varimax", shared=True)
    assert fit.retained[3] < 0.95 <= fit.rcvexp[-1]


@each_rotation
@each_objective
@pytest.mark.parametrize("shape", [(80, 16), (20, 60)], ids=str)
def test_a_factor_model_chooses_and_the_data_keeps_the_promise(shape, objective, rotation):
    data = correlated(*shape)
    fit = pspca.spca(data, 3, rotation=rotation, objective=objective, factors=4)
    assert fit.factors == 4
    assert_audited(fit, data)


@each_rotation
def test_a_factor_model_does_better_on_new_rows_of_wide_data(rotation):
    data = correlated(1030, 400, factors=3, noise=2)
    on_data, on_model = (pspca.spca(data[:30], 3, rotation=rotation, cardinality=10, factors=m) for m in (0, "auto"))
    assert on_model.score(data[30:]) > on_data.score(data[30:])


@each_rotation
def test_held_out_is_the_share_of_the_rotated_pcs_on_the_test_rows(rotation):
    train, test, options = np.arange(50), np.arange(50, 80), {"rotation": rotation, "cardinality": 3, "factors": 0}
    fit = pspca.spca(X, 3, cv=[(train, test)], **options)
    Z, new = X[train] - X[train].mean(axis=0), X[test] - X[train].mean(axis=0)

    def recovered(W):
        left = [new - new @ W[:, :j] @ np.linalg.lstsq(Z @ W[:, :j], Z, rcond=None)[0] for j in (1, 2, 3)]
        return (new**2).sum() - (np.array(left) ** 2).sum(axis=(1, 2))

    ordinary = np.linalg.lstsq(Z, literal.rotated_pcs(Z, 3, rotation), rcond=None)[0]
    assert_allclose(fit.held_out, recovered(pspca.spca(X[train], 3, **options).loadings) / recovered(ordinary), 1e-6)


@each_rotation
@each_objective
def test_cv_makes_the_promise_hold_on_new_rows(objective, rotation):
    data, options = correlated(2040, 300, factors=3, noise=3), {"rotation": rotation, "objective": objective}
    plain, fit = pspca.spca(data[:40], 3, **options), pspca.spca(data[:40], 3, cv=5, **options)
    new = data[40:] - fit.mean
    best = ((new @ np.linalg.svd(data[:40] - fit.mean, full_matrices=False)[2][:3].T) ** 2).sum() / (new**2).sum()
    assert fit.held_out[-1] >= 0.95
    assert plain.score(data[40:]) / best < 0.92 < fit.score(data[40:]) / best
    assert_audited(fit, data[:40])


@each_rotation
def test_a_substitute_has_the_share_that_a_fit_with_it_retains(rotation):
    fit, Z = pspca.spca(X, 3, rotation=rotation), literal.prepared(X)
    for j, target in enumerate(literal.rotated_pcs(Z, 3, rotation).T):
        replaced, *others = fit.support[j].tolist()
        found = fit.substitutes(X, replaced, j)
        assert sorted(substitute.column for substitute in found) == np.setdiff1d(range(16), fit.support[j]).tolist()
        shares = [literal.explained(target, Z[:, [*others, substitute.column]]) for substitute in found]
        assert_allclose([substitute.share for substitute in found], shares, atol=1e-7)
        assert shares == sorted(shares, reverse=True)
    with pytest.raises(ValueError, match="not the data|training data"):
        fit.substitutes(correlated(80, 16, seed=1), replaced, 2)


@each_rotation
def test_rotated_groups_are_stable_where_their_blends_are_not(rotation):
    plain, rotated = (pspca.spca_stability(three_groups(), 3, resamples=10, rotation=r) for r in (None, rotation))
    assert plain.score_correlation.min() < 0.9 < 0.95 < rotated.score_correlation.min()
    assert [set(np.flatnonzero(column) // 6) for column in rotated.frequency.T] == [
        set(block // 6) for block in rotated.fit.support
    ]


@each_rotation
def test_the_estimator_rotates(rotation):
    assert_same(pspca.ProjectionSPCA(3, rotation=rotation).fit(X).result_, pspca.spca(X, 3, rotation=rotation))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"method": "uspca"}, "rotation='varimax'.*method='uspca'"),
        ({"method": "uspca", "shared": True}, "rotation='varimax'.*method='uspca'"),
        ({"method": "cspca"}, "rotation='varimax'.*method='cspca'"),
        ({"total_variance": 0.5}, "rotation='varimax'.*total_variance"),
        ({"alpha": [0.9, 0.8]}, "rotation='varimax'.*alpha"),
        *[({"rotation": name}, "use 'oblique'") for name in ("promax", "oblimin", "Varimax", "", True, ["oblique"])],
    ],
    ids=str,
)
def test_what_has_no_meaning_is_refused_by_name(options, words):
    with pytest.raises(ValueError, match=words):
        pspca.spca(X, **{"rotation": "varimax"} | options)


def test_a_list_of_equal_alphas_is_one_alpha():
    assert_same(pspca.spca(X, alpha=[0.9, 0.9], rotation="oblique"), pspca.spca(X, 2, alpha=0.9, rotation="oblique"))


# == Kinds of input


@each_rotation
@each_objective
@pytest.mark.parametrize("shape", [(80, 16), (14, 45)], ids=str)
def test_sparse_dask_and_covariance_input_give_the_same_fit(shape, objective, rotation):
    data, options = np.maximum(correlated(*shape), 0), {"rotation": rotation, "objective": objective}
    expected = pspca.spca(data, 3, **options)
    assert_same(pspca.spca(scipy.sparse.csr_array(data), 3, **options), expected, 1e-6)
    assert_same(pspca.spca(da.from_array(data, chunks=(30, 25)), 3, **options), expected, 1e-6)
    assert_same(pspca.spca_cov(np.cov(data.T), 3, **options), expected, 1e-6)


@each_rotation
def test_weights_and_dropped_rows(rotation):
    repeats, weights, holed = np.arange(80) % 3, np.random.default_rng(0).lognormal(size=80), X.copy()
    expected = pspca.spca(X.repeat(repeats, axis=0), 3, rotation=rotation)
    assert_same(pspca.spca(X, 3, rotation=rotation, sample_weight=repeats), expected)
    assert_audited(pspca.spca(X, 3, rotation=rotation, sample_weight=weights, scale=True), X, weights=weights, scale=1)
    holed[:9, 3] = np.nan
    assert_same(pspca.spca(holed, 3, rotation=rotation, missing="drop"), pspca.spca(X[9:], 3, rotation=rotation))


@each_rotation
def test_groups_are_found_through_holes(rotation):
    holed = np.where(np.random.default_rng(1).random((500, 18)) < 0.2, np.nan, three_groups())
    fit = pspca.spca(holed, 3, rotation=rotation, missing="em")
    assert groups_used(fit) == [[0], [1], [2]]
    assert fit.score(three_groups(seed=1)) > 0.94 * pspca.spca(three_groups(), 3, alpha=1).score(three_groups(seed=1))


# == Repeatability and hard cases


@each_rotation
@pytest.mark.parametrize(("n", "p", "k"), [(80, 16, 4), (200, 40, 10), (30, 1100, 4)])
def test_the_fit_is_repeatable_whatever_the_order_and_signs_of_the_columns(n, p, k, rotation):
    data, rng = correlated(n, p, noise=2), np.random.default_rng(0)
    fit = pspca.spca(data, k, rotation=rotation)
    assert_array_equal(pspca.spca(data, k, rotation=rotation).loadings, fit.loadings)
    for order in (rng.permutation(p) for _ in range(3)):
        moved = pspca.spca(data[:, order] * rng.choice([-1, 1], p), k, rotation=rotation)
        assert [order[block].tolist() for block in moved.support] == supports(fit)
        assert_allclose(np.abs(moved.loadings), np.abs(fit.loadings[order]), atol=1e-6)


@each_rotation
def test_one_component_is_not_turned(rotation):
    fit, plain = pspca.spca(X, 1, rotation=rotation), pspca.spca(X, 1)
    assert_allclose(fit.loadings, plain.loadings, atol=1e-9)
    assert_allclose(fit.retained, plain.pc_correlation**2)


@each_rotation
def test_equal_eigenvalues_are_rotated_to_their_groups_and_a_cut_among_them_warns(rotation):
    S = np.kron(np.eye(3), np.full((6, 6), 0.8)) + 0.2 * np.eye(18)
    for eigen in ("direct", "lanczos", "power"):
        assert groups_used(pspca.spca_cov(S, 3, rotation=rotation, eigen=eigen)) == [[0], [1], [2]]
        with pytest.warns(pspca.SPCAWarning, match="PCs 2 and 3 have the same variance"):
            assert pspca.spca_cov(S, 2, rotation=rotation, eigen=eigen).rcvexp[-1] >= 0.95
    assert pspca.spca_cov(np.eye(4), 4, rotation=rotation).cardinality.tolist() == [1] * 4


@each_rotation
@pytest.mark.parametrize("scale", [False, True])
def test_constant_columns_have_no_say(scale, rotation):
    fit, said = recorded(pspca.spca, np.hstack([X, np.full((80, 20), 0.1)]), 3, rotation=rotation, scale=scale)
    assert len(said) == scale
    expected = pspca.spca(X, 3, rotation=rotation, scale=scale).loadings
    assert_allclose(fit.loadings, np.vstack([expected, np.zeros((20, 3))]), atol=1e-8)


@each_rotation
def test_too_low_a_rank_rotates_the_pcs_that_there_are(rotation):
    data = correlated(factors=2, noise=0)
    with pytest.warns(pspca.SPCAWarning, match="Only 2 components.*rank"):
        fit = pspca.spca(data, 4, rotation=rotation)
    assert_audited(fit, data)


@each_rotation
@pytest.mark.parametrize("shared", [False, True])
@pytest.mark.parametrize("p", [2, 4])
def test_the_rounding_of_a_large_offset_is_not_rotated(p, shared, rotation):
    data = np.outer(np.random.default_rng(0).normal(size=p + 1), [0.2, -1, 0.7, 0.5][:p])
    with pytest.warns(pspca.SPCAWarning, match="Only 1 component"):
        fit = pspca.spca(data + 1e8 * data.std(axis=0), p, rotation=rotation, shared=shared)
    assert_allclose(np.abs(fit.target_correlation), 1)


def test_like_targets_never_get_the_same_variable():
    rng = np.random.default_rng(0)
    data = rng.normal(size=(200, 1)) + np.hstack([0.01 * rng.normal(size=(200, 1)), 0.1 * three_groups(200)])
    fit = pspca.spca(data, 3, rotation="oblique", objective="cvexp")
    assert len({frozenset(block) for block in supports(fit)}) == 3
    assert_audited(fit, data)


@pytest.mark.parametrize("seed", [181, 410, 2623])
def test_targets_that_are_alike_to_rounding_give_fewer_components_and_no_unrelated_one(seed):
    rng = np.random.default_rng(seed)
    digits, rank, k = rng.integers(1, 13), rng.integers(2, 13), int(rng.integers(2, 8))
    left, right = (np.linalg.qr(rng.normal(size=(size, rank)))[0] for size in (17, 12))
    data = left * np.logspace(0, -digits, rank) @ right.T
    fit, said = recorded(pspca.spca, data, k, alpha=0.3, rotation="oblique", center=False)
    assert fit.retained.min() >= 0.3
    assert all(message.startswith("Only") for message in said)


def test_a_rotation_that_does_not_converge_warns_and_keeps_the_promise(monkeypatch):
    monkeypatch.setattr(pspca, "_MOST_SWEEPS", 1)
    with pytest.warns(pspca.SPCAWarning, match="rotation='varimax' did not converge"):
        fit = pspca.spca(X, 4, rotation="varimax")
    Z = literal.prepared(X)
    audit = literal.audit(Z, fit.loadings, literal.targets_of(fit, Z))
    assert min(audit["total"], *audit["retained"]) >= 0.95

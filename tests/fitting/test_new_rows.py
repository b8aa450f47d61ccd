"""The factor model, cross-validation and stability."""

import dask.array as da
import literal
import numpy as np
import pytest
import scipy.sparse
from common import METHODS, SHAPES, assert_same, correlated, peak_bytes, recorded, supports
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import GroupKFold, KFold, TimeSeriesSplit

import pspca

WIDE = correlated(40, 300, noise=2.5)


def model_matrix(X, m):
    """The factor model as the data whose X'X it is."""
    X = literal.standardised(X)
    _, singular, axes = np.linalg.svd(X, full_matrices=False)
    L = singular[:m, None] * axes[:m]
    psi = ((X**2).sum(axis=0) - (L**2).sum(axis=0)) * (len(X) - 1) / (len(X) - 1 - m)
    return np.vstack([L, np.diag(np.sqrt(psi))])


def literal_held_out(X, folds, k, scale=False, **options):
    ours, ordinary = np.zeros(k), np.zeros(k)
    for train, test in folds:
        fit = pspca.spca(X[train], k, scale=scale, **options)
        A, B = ((X[rows] - fit.mean) / fit.scale for rows in (train, test))
        axes = np.linalg.svd(A, full_matrices=False)[2].T
        for sums, loadings in ((ours, fit.loadings), (ordinary, axes)):
            for j in range(k):
                W = loadings[:, : j + 1]
                sums[j] += (B**2).sum() - ((B - B @ W @ np.linalg.lstsq(A @ W, A, rcond=None)[0]) ** 2).sum()
    return ours / ordinary


@pytest.mark.parametrize("method", ["pspca", "cspca"])
@pytest.mark.parametrize("X", [correlated(), WIDE], ids=["tall", "wide"])
def test_the_model_search_is_the_search_on_the_model_matrix(X, method):
    fit = pspca.spca(X, 3, factors=5, cardinality=6, method=method)
    reference = pspca.spca(model_matrix(X, 5), 3, center=False, cardinality=6, method=method)
    assert fit.factors == 5
    assert supports(fit) == supports(reference)
    assert_allclose(fit.loadings, reference.loadings, atol=1e-5)


@pytest.mark.parametrize("shared", [False, True])
@pytest.mark.parametrize("objective", ["r2", "cvexp"])
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("factors", "alpha"), [("auto", 0.95), (1, 0.95), (4, 0.999), (4, 1)])
def test_the_data_has_the_last_word(factors, alpha, method, objective, shared):
    X = WIDE[:, :60]
    fit = pspca.spca(X, 3, factors=factors, alpha=alpha, method=method, objective=objective, shared=shared)
    audit = literal.audit(X, fit.loadings)
    for name, value in audit.items():
        assert_allclose(getattr(fit, name), value, atol=1e-8, err_msg=name)
    assert audit["retained" if objective == "r2" else "rcvexp"].min() >= alpha - 1e-9
    assert method != "uspca" or np.allclose(fit.correlation, np.eye(3), atol=1e-8)


@pytest.mark.parametrize("selection", ["stepwise", "backward", "intensive", "swap"])
def test_the_model_takes_each_selector(selection):
    assert pspca.spca(WIDE[:, :50], 2, factors="auto", selection=selection).retained.min() >= 0.95


def test_a_top_up_that_a_cap_prevents_is_reported():
    with pytest.warns(pspca.SPCAWarning, match="because of max_cardinality"):
        assert pspca.spca(WIDE, 2, factors="auto", max_cardinality=2).cardinality.max() == 2


def test_substitutes_of_a_model_fit_are_refits_on_the_model():
    fit = pspca.spca(WIDE, 2, factors=5, cardinality=6)
    out, *rest = supports(fit)[1]
    best = fit.substitutes(WIDE, out, 1, limit=5)[0]
    refit, _ = recorded(pspca.spca, WIDE, factors=5, support=[fit.support[0], [*rest, best.column]])
    assert best.share == pytest.approx(refit.retained[1], abs=1e-6)


def test_the_model_of_many_columns_needs_nothing_square():
    X = correlated(30, 12_000)
    assert peak_bytes(lambda: pspca.spca(X, 2, factors="auto")) < 8 * 12_000**2 / 20


def test_the_model_holds_on_new_rows_of_khan(dataset):
    options = {"cardinality": 20, "cv": 5}
    on_model, on_data = (pspca.spca(dataset("khan"), 5, factors=factors, **options) for factors in ("auto", 0))
    assert on_model.held_out[-1] > max(0.94, on_data.held_out[-1] + 0.02)


@pytest.mark.parametrize("options", [{"factors": 0}, {"factors": 3, "scale": True}, {"factors": 0, "shared": True}])
@pytest.mark.parametrize("splitter", [KFold(4), TimeSeriesSplit(2)], ids=["folds", "time"])
@pytest.mark.parametrize("X", [correlated(90), WIDE], ids=["tall", "wide"])
def test_the_held_out_share_is_as_defined(X, splitter, options):
    fit = pspca.spca(X, 3, cardinality=4, cv=splitter, **options)
    assert_allclose(fit.held_out, literal_held_out(X, splitter.split(X), 3, cardinality=4, **options), atol=1e-7)
    assert_same(fit, pspca.spca(X, 3, cardinality=4, **options))


@pytest.mark.parametrize("shared", [False, True])
def test_cv_makes_alpha_hold_on_fresh_rows(shared):
    X = correlated(2060, 400, noise=2.5)
    train, fresh = X[:60], X[60:]
    plain, tuned = (pspca.spca(train, 4, cv=cv, shared=shared) for cv in (None, 5))
    ordinary = pspca.spca(train, 4, alpha=1, factors=0, solver="qr").pattern
    axes = np.linalg.qr(ordinary.T)[0]
    centred = fresh - train.mean(axis=0)
    by_pca = ((centred @ axes) ** 2).sum() / (centred**2).sum()
    assert plain.held_out is None
    assert plain.score(fresh) / by_pca < 0.9
    assert tuned.factors > 0
    assert 0.95 <= tuned.held_out[-1] < 0.96
    assert tuned.score(fresh) / by_pca == pytest.approx(tuned.held_out[-1], abs=0.03)
    assert tuned.retained.min() >= 0.95


@pytest.mark.parametrize("shape", [(90, 14), (30, 60)])
def test_cv_on_every_kind_of_input(shape, tmp_path, monkeypatch):
    X = np.maximum(correlated(*shape, noise=1.5), -1) + 1
    dense = pspca.spca(X, 2, cv=3)
    monkeypatch.setattr(pspca, "_LOAD_BYTES", 4000)
    monkeypatch.setattr(pspca, "_BLOCK_BYTES", 4000)
    np.save(tmp_path / "x.npy", X)
    for data in (scipy.sparse.csr_array(X), np.load(tmp_path / "x.npy", mmap_mode="r"), da.from_array(X, chunks=30)):
        fit = pspca.spca(data, 2, cv=3)
        assert_same(fit, dense, atol=1e-6)
        assert_allclose(fit.held_out, dense.held_out, atol=1e-6)


def test_cv_reads_tall_data_once():
    reads, stages = [], set()
    data = da.from_array(correlated(90, 12), chunks=(10, 12))
    data = data.map_blocks(lambda block: reads.append(len(block)) or block, meta=np.empty((0, 0)))
    pspca.spca(data, 3, cv=5, progress=lambda stage, done, total: stages.add(stage))
    assert sum(reads) == 90
    assert "cross-validation" in stages


def test_folds_follow_the_seed_and_the_splitter():
    first, again, other = (pspca.spca(WIDE, 2, cardinality=5, cv=4, random_state=seed) for seed in (0, 0, 1))
    assert_array_equal(first.held_out, again.held_out)
    assert (first.held_out != other.held_out).all()
    pairs = list(GroupKFold(4).split(WIDE, groups=np.arange(40) // 5))
    grouped = pspca.spca(WIDE, 2, cardinality=5, factors=0, cv=pairs)
    assert_allclose(grouped.held_out, literal_held_out(WIDE, pairs, 2, cardinality=5))


def test_cv_with_total_variance_reports_each_component():
    fit = pspca.spca(WIDE, total_variance=0.3, cv=4)
    assert len(fit.held_out) == len(fit.vexp)
    assert fit.held_out[-1] >= 0.95
    assert fit.cvexp[-2] < 0.3 <= fit.cvexp[-1]


@pytest.mark.parametrize("rows", [6, 3000])
def test_a_model_of_any_number_of_rows_is_searched_without_their_square(rows):
    loadings, psi = correlated(rows, 300), np.full(300, float(rows))
    matrix = loadings.T @ loadings + np.diag(psi)
    norms, total = np.sqrt(matrix.diagonal() / matrix.trace()), matrix.trace()
    model = pspca._LowRankPlusDiagonal(loadings / np.sqrt(total), psi / total)
    plan = pspca._Plan(alpha=[0.9] * 2, cardinality=[40] * 2, max_cardinality=[None] * 2, support=[None] * 2)

    def search():
        return pspca._Solver(pspca._Problem(norms, np.zeros(300), 300, model), plan, rows).solve(plan)

    assert [block.tolist() for block in search().supports] == supports(pspca.spca_cov(matrix, 2, cardinality=40))
    assert peak_bytes(search) < loadings.nbytes + 2e6


def test_an_unreachable_alpha_gives_the_best_found():
    fit, notes = recorded(pspca.spca, WIDE, 2, cv=4, factors=0, alpha=0.99)
    assert len(notes) == 1
    assert notes[0].startswith("cv found no fit that keeps alpha=0.99 on held-out rows. This is the best that it tried")
    assert notes[0].endswith(f"keeps {fit.held_out[-1]:.1%}.")


@pytest.mark.parametrize("seed", range(3))
def test_cv_gives_up_early_on_noise(seed):
    calls, noise = [], np.random.default_rng(seed).normal(size=(60, 5000))
    fit, notes = recorded(pspca.spca, noise, 5, cv=5, progress=lambda stage, *_: calls.append(stage))
    assert calls.count("cross-validation") == 2 * 5  # one trial of the model, and one of the data
    assert fit.held_out[-1] < 0
    assert any("cv found no fit" in note and "worse there than the columns' means" in note for note in notes)


def test_cv_goes_on_where_only_a_large_block_would_do():
    fit, notes = recorded(pspca.spca, correlated(60, 3000, factors=2, noise=6), 2, cv=4)
    assert notes == []
    assert fit.held_out[-1] >= 0.95
    assert fit.cardinality.sum() > 300


def test_a_column_that_is_almost_constant_in_training_does_not_decide():
    X = correlated(80)
    X[:, 0] = 1e-9 * np.random.default_rng(1).normal(size=80)
    X[7, 0] = 1
    assert 0.9 < pspca.spca(X, 3, scale=True, cardinality=6, cv=5).held_out[-1] < 1.05


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"cv": 1}, "cv must be at least 2"),
        ({"cv": 9}, "cv=9.*only 8 rows"),
        ({"cv": [([0], [1, 2])]}, "Too few rows for cv"),
        ({"cv": "5"}, "cv must be a number of folds"),
        ({"cv": True}, "cv must be a number of folds"),
        ({"cv": []}, "one or more"),
        ({"cv": [([0, 1, 2, 3], [3, 4])]}, "same row"),
        ({"cv": [([0, 1, 2, 3], [8])]}, "positions from 0 to 7"),
        ({"cv": GroupKFold(2)}, "give groups="),
        ({"factors": 7}, "factors is 7.*6 at most"),
        ({"factors": "all"}, "factors must be a number of factors, 'auto' or None"),
        ({"factors": -1}, "factors must be at least 0"),
    ],
)
def test_bad_options_are_named(options, words):
    with pytest.raises((TypeError, ValueError), match=words):
        pspca.spca(WIDE[:8], **{"n_components": 2, **options})


@pytest.mark.parametrize("shape", ["tall", "wide"])
def test_stability_is_that_of_refits_on_resampled_rows(shape):
    X, random = correlated(*SHAPES[shape]), np.random.default_rng(3)
    found = pspca.spca_stability(X, 1, resamples=6, random_state=3, scale=True)
    draws = [random.integers(len(X), size=len(X)) for _ in range(6)]
    refits = [pspca.spca(X[rows], 1, scale=True) for rows in draws]
    assert_same(found.fit, pspca.spca(X, 1, scale=True))
    assert_allclose(found.frequency, np.mean([refit.loadings != 0 for refit in refits], axis=0))
    agreement = []
    for refit, rows in zip(refits, draws, strict=True):
        ours, theirs = found.fit.scores[:, 0], refit.transform(X)[:, 0]
        theirs = (theirs - theirs.mean()) * np.sign(np.corrcoef(ours, theirs)[0, 1])
        ours, theirs = np.delete(ours, rows), np.delete(theirs, rows)
        agreement.append(ours @ theirs / np.linalg.norm(ours) / np.linalg.norm(theirs))
    assert_allclose(found.resample_correlation[:, 0], agreement)
    assert found.score_correlation[0] == pytest.approx(np.mean(agreement))


def test_stability_matches_components_that_change_places():
    rng = np.random.default_rng(0)
    X = np.repeat(rng.normal(size=(300, 2)) * [1, 1.05], 3, axis=1) + 0.1 * rng.normal(size=(300, 6))
    found = pspca.spca_stability(X, 2, resamples=30, cardinality=1)
    assert found.score_correlation.min() > 0.98
    for j, (variable,) in enumerate(found.fit.support):
        assert found.frequency[np.arange(6) // 3 == variable // 3, j].sum() == pytest.approx(1)


@pytest.mark.parametrize("options", [{"shared": True}, {"cv": 3}, {"missing": "em"}, {"sample_weight": np.arange(60)}])
def test_stability_takes_the_options_of_spca(options):
    X = correlated()
    X[3, 4] = np.nan if "missing" in options else 0
    found = pspca.spca_stability(X, 2, resamples=4, **options)
    assert_same(found.fit, pspca.spca(X, 2, **options))
    assert found.score_correlation[0] > 0.8


def test_stability_refuses_an_unknown_option():
    with pytest.raises(TypeError, match="'alhpa'"):
        pspca.spca_stability(correlated(), 2, alhpa=0.9)

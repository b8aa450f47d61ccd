"""A result means what a reader takes it to mean. Run as a script, this prints the false-alarm rates of the limits."""

from dataclasses import replace

import dask.array as da
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from common import METHODS, SHAPES, correlated
from matplotlib.text import Annotation
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats
from sklearn.decomposition import PCA

import pspca

plt.switch_backend("agg")
X = correlated()
TABLE = pd.DataFrame(X, pd.Index([f"r{i}" for i in range(60)], name="person"), [f"v{j}" for j in range(14)])
FIT = pspca.spca(TABLE, 3, alpha=0.7)  # loose enough for the components to be correlated
LABELS = ["SPC1", "SPC2", "SPC3"]
CONTAINERS = {"dense": np.asarray, "sparse": sparse.csr_array, "dask": lambda A: da.from_array(A, chunks=(25, -1))}
ALCOHOL = [24, 25, 35, 36, 37, 38]


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def correlations(A, B):
    return np.corrcoef(A, B, rowvar=False)[: A.shape[1], A.shape[1] :]


def with_holes(table):
    holed = table.copy()
    holed.iloc[[3, 7], [0, 5]] = np.nan
    return holed


# == Correlations


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(
    "options",
    [{}, {"scale": True}, {"method": "cspca"}, {"method": "uspca"}, {"shared": True}, {"factors": 4}],
    ids=str,
)
def test_variable_correlation_is_that_of_the_columns_with_the_scores(shape, options):
    data = correlated(*SHAPES[shape])
    fit = pspca.spca(data, 3, **options)
    assert_allclose(fit.variable_correlation, correlations(data, fit.scores), atol=1e-9)


def test_variable_correlation_from_other_sources():
    expected = correlations(X, FIT.scores)
    assert_allclose(pspca.spca_cov(np.cov(X.T), 3, alpha=0.7).variable_correlation, expected, atol=1e-9)
    for contain in CONTAINERS.values():
        assert_allclose(pspca.spca(contain(X), 3, alpha=0.7).variable_correlation, expected, atol=1e-9)
    repeats = np.arange(60) % 3
    weighted = pspca.spca(X, 3, sample_weight=repeats)
    expected = correlations(X.repeat(repeats, axis=0), weighted.scores.repeat(repeats, axis=0))
    assert_allclose(weighted.variable_correlation, expected, atol=1e-9)


# == Distances


def box_limit(residuals, level):
    """That of a multiple of a chi-square with the mean and variance of Q, were these residuals' covariance exact."""
    variances = np.linalg.eigvalsh(np.cov(residuals.T))
    first, second = variances.sum(), variances @ variances
    return second / first * stats.chi2.ppf(level, first**2 / second)


@pytest.mark.parametrize("scale", [False, True])
@pytest.mark.parametrize("shape", ["tall", "wide"])
@pytest.mark.parametrize("container", CONTAINERS)
def test_distances_and_limits_follow_their_formulas(container, shape, scale):
    (n, p), k, level, contain = SHAPES[shape], 3, 0.9, CONTAINERS[container]
    data = correlated(n + 30, p)
    fit = pspca.spca(contain(data[:n]), k, alpha=0.7, scale=scale)
    found = fit.distances(contain(data[n:]), level)

    Z = (data - data[:n].mean(axis=0)) / (data[:n].std(axis=0, ddof=1) if scale else 1)
    T = Z @ fit.loadings
    E = Z - T @ np.linalg.lstsq(T[:n], Z[:n], rcond=None)[0]
    assert_allclose(found.t2, [t @ np.linalg.solve(np.cov(T[:n].T), t) for t in T[n:]])
    assert_allclose(found.q, (E[n:] ** 2).sum(axis=1))
    assert_allclose(found.t2_limit, k * (n**2 - 1) / (n * (n - k)) * stats.f.ppf(level, k, n - k))
    assert found.q_limit > box_limit(E[:n], level)  # new rows leave more than the training rows do
    assert_allclose(found.q_limit, pspca.spca(data[:n], k, alpha=0.7, scale=scale).distances(data, level).q_limit)


def test_a_covariance_matrix_is_taken_as_exact():
    found, expected = pspca.spca_cov(np.cov(X.T), 3, alpha=0.7, mean=X.mean(axis=0)).distances(X), FIT.distances(X)
    assert_allclose([found.t2, found.q], [expected.t2, expected.q])
    limits = [stats.chi2.ppf(0.95, 3), box_limit(X - FIT.inverse_transform(FIT.scores), 0.95)]
    assert_allclose([found.t2_limit, found.q_limit], limits)
    many = pspca.spca_cov(np.cov(X.T), 3, alpha=0.7, mean=X.mean(axis=0), n_samples=10**7).distances(X)
    assert_allclose([many.t2_limit, many.q_limit], limits, rtol=1e-3)


@pytest.mark.parametrize("k", [2, 3])
def test_the_octane_samples_with_alcohol_are_flagged(dataset, k):
    spectra = dataset("octane")
    found = pspca.spca(np.delete(spectra, ALCOHOL, axis=0), k).distances(spectra)
    assert np.flatnonzero(found.q > 3 * found.q_limit).tolist() == ALCOHOL
    assert found.q[ALCOHOL].min() > 100 * found.q_limit
    assert sorted(int(line.split()[-1]) for line in repr(found).split("\n\n")[1].splitlines()[1:7]) == ALCOHOL
    ax = found.plot()
    assert {text.get_text() for text in ax.texts} >= set(map(str, ALCOHOL))
    assert ax.get_yscale() == "log"


def false_alarms(n, p, scale, fits, tails=None, **options):
    """The mean share of new rows beyond the 95% limits of T2 and Q. Rows have three factors and noise.

    They are Gaussian, or Student's t with `tails` degrees of freedom.
    """
    rates = []
    for seed in range(fits):
        data = correlated(n + 2000, p, seed, factors=3)
        if tails:
            spread = np.sqrt(tails / np.random.default_rng([seed, 1]).chisquare(tails, (len(data), 1)))
            data = (data - data.mean(axis=0)) * spread
        found = pspca.spca(data[:n], 3, scale=scale, **options).distances(data[n:])
        rates.append([np.mean(found.t2 > found.t2_limit), np.mean(found.q > found.q_limit)])
    return np.mean(rates, axis=0)


@pytest.mark.parametrize("scale", [False, True])
def test_on_tall_data_one_new_row_in_twenty_is_beyond_each_limit(scale):
    assert_allclose(false_alarms(2000, 20, scale, fits=20), 0.05, atol=0.01)


def test_distances_keep_row_labels_and_rows_with_holes():
    holed = with_holes(TABLE)
    found = pspca.spca(holed, 2, missing="drop").distances(holed, 0.8)
    frame = found.to_frame()
    pd.testing.assert_index_equal(frame.index, TABLE.index)
    assert frame.index[frame["q"].isna()].tolist() == ["r3", "r7"]
    assert_array_equal(frame[["t2", "q"]].T, [found.t2, found.q])
    assert_array_equal(frame[["t2_flagged", "q_flagged"]].T, [found.t2 > found.t2_limit, found.q > found.q_limit])
    assert "58 rows, against 80% limits" in repr(found)
    assert "missing values: 2 rows" in repr(found)
    flagged = frame[frame["t2_flagged"] | frame["q_flagged"]]
    drawn = found.plot().collections[1].get_offsets()
    assert_allclose(np.sort(drawn, axis=0), np.sort(flagged[["t2", "q"]], axis=0))


def test_without_residuals_q_flags_nothing():
    found = pspca.spca(X[:, :3], 3, alpha=1).distances(X[:, :3])
    assert not found.to_frame()["q_flagged"].any()
    assert "Q, away from them: no limit" in repr(found)
    assert np.isfinite(found.plot().get_ylim()).all()


# == Data frames


def test_each_kind_of_frame_is_labelled():
    used = FIT.loadings.any(axis=1)
    assert not used.all()
    for kind, values, index, columns in [
        ("loadings", FIT.loadings[used], TABLE.columns[used], LABELS),
        ("contributions", FIT.contributions[used], TABLE.columns[used], LABELS),
        ("scores", FIT.scores, TABLE.index, LABELS),
        ("pattern", FIT.pattern, LABELS, TABLE.columns),
        ("correlations", FIT.variable_correlation, TABLE.columns, LABELS),
    ]:
        frame = FIT.to_frame(kind)
        assert (list(frame.index), list(frame.columns)) == (list(index), list(columns))
        assert_array_equal(frame, values)
        frame.iloc[0, 0] = 99  # the frame is the caller's own
        assert FIT.to_frame(kind).iloc[0, 0] != 99


@pytest.mark.parametrize(
    "index",
    [
        TABLE.index,
        pd.RangeIndex(100, 160),
        pd.date_range("2020-01-01", periods=60, name="day"),
        pd.date_range("2020-01-01", periods=60, tz="UTC"),
        pd.MultiIndex.from_product([["a", "b"], range(30)], names=["site", "visit"]),
    ],
    ids=["names", "numbers", "dates", "zoned", "levels"],
)
def test_scores_have_the_row_labels_of_the_input(index):
    scores = pspca.spca(with_holes(TABLE).set_axis(index), 2, missing="drop").to_frame("scores")
    pd.testing.assert_index_equal(scores.index, index)
    assert np.flatnonzero(scores["SPC1"].isna()).tolist() == [3, 7]


def test_contributions_add_up_by_group():
    groups = np.array(["even", "odd"] * 7)
    by_name = dict(zip(TABLE.columns, groups, strict=True))
    expected = [np.abs(FIT.contributions[groups == group]).sum(axis=0) for group in ("even", "odd")]
    for given in (groups, groups.tolist(), by_name, pd.Series(by_name)[::-1]):
        assert_allclose(FIT.to_frame("contributions", groups=given).loc[["even", "odd"]], expected)


def test_frames_that_cannot_be_made_say_why():
    for fit, kind, groups, words in [
        (FIT, "weights", None, "kind"),
        (FIT, "scores", ["a"] * 14, "kind='contributions' only"),
        (FIT, "contributions", ["a"] * 3, "14 variables; got 3"),
        (FIT, "contributions", {"other": "a"}, "no group for"),
        (pspca.spca_cov(np.eye(3)), "scores", None, "no scores"),
    ]:
        with pytest.raises(ValueError, match=words):
            fit.to_frame(kind, groups=groups)


def test_fits_side_by_side():
    fits = {"loose": FIT, "panel": pspca.spca(X, 2, shared=True), "checked": pspca.spca(X, 2, cv=3)}
    frame = pspca.spca_compare(**fits)
    assert frame.index.tolist() == list(fits)
    for name, fit in fits.items():
        k = fit.loadings.shape[1]
        expected = {
            "components": k,
            "variables": fit.loadings.any(axis=1).sum(),
            "nonzeros": np.count_nonzero(fit.loadings),
            "cvexp": fit.vexp.sum(),
            "rcvexp": fit.vexp.sum() / fit.pc_vexp.sum(),
            "min_retained": fit.retained.min(),
            "max_correlation": np.abs(np.corrcoef(fit.scores.T) - np.eye(k)).max(),
            "held_out": fit.held_out[-1] if name == "checked" else np.nan,
        }
        assert frame.loc[name].to_dict() == pytest.approx(expected, nan_ok=True)
    assert "held_out" not in pspca.spca_compare(only=FIT)
    with pytest.raises(TypeError, match="other must be a result"):
        pspca.spca_compare(one=FIT, other=X)
    with pytest.raises(ValueError, match="by name"):
        pspca.spca_compare()


# == Habits from PCA


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("method", METHODS)
def test_explained_variance_is_that_of_pca_at_alpha_one(method, shape):
    data = correlated(*SHAPES[shape])
    ours, theirs = pspca.ProjectionSPCA(3, alpha=1, method=method).fit(data), PCA(3).fit(data)
    assert_allclose(ours.explained_variance_, theirs.explained_variance_)
    assert_allclose(ours.explained_variance_ratio_, theirs.explained_variance_ratio_)


def test_what_takes_the_place_of_components_and_of_the_variance_of_scores():
    model = pspca.ProjectionSPCA(3, alpha=0.7).fit(X)
    scores, total = model.transform(X), X.var(axis=0, ddof=1).sum()
    left = [(X - model.mean_ - scores @ model.components_), X - model.inverse_transform(scores)]
    by_habit, by_pattern = (part.var(axis=0, ddof=1).sum() for part in left)
    assert by_pattern == pytest.approx(total - model.explained_variance_.sum())
    assert by_habit > 1.5 * by_pattern
    assert not np.allclose(scores.var(axis=0, ddof=1), model.explained_variance_, rtol=0.1)
    assert "use `inverse_transform`, not these" in pspca.ProjectionSPCA.__doc__
    assert "not the variance of its scores" in pspca.ProjectionSPCA.__doc__


# == Printed notes

TALL = pd.DataFrame(correlated(600), columns=TABLE.columns)
NOTES = {
    "wide": "Columns outnumber rows, and these shares describe the training rows: cv=5",
    "few": "Rows are few for so many variables, and these shares describe the training rows: cv=5",
    "cv": "On held-out rows",
    "factors": "a model of 2 factors",
    "panel": "Panel, in order of entry",
    "dense": "not SparsePCA's penalty",
    "dropped": "2 rows dropped",
    "filled": "4 missing cells",
    "weighted": "rows weighted",
    "units": "standardised",
}


@pytest.mark.parametrize(
    ("data", "options", "notes"),
    [
        (TALL, {}, []),
        (correlated(20, 14), {}, ["few"]),
        (correlated(14, 45), {}, ["wide"]),
        (correlated(30, 45), {"cv": 3, "factors": 0, "cardinality": 5}, ["cv"]),
        (TALL, {"factors": 2}, ["factors"]),
        (TALL, {"shared": True}, ["panel"]),
        (TALL, {"alpha": 1}, ["dense"]),
        (with_holes(TALL), {"missing": "drop"}, ["dropped"]),
        (with_holes(TALL), {"missing": "em", "sample_weight": np.arange(1, 601)}, ["filled", "weighted"]),
    ],
)
def test_a_note_is_printed_only_where_it_applies(data, options, notes):
    fit = pspca.spca(data, 2, scale=True, **options)
    for form in (repr(fit), fit._repr_html_()):
        assert [name for name, words in NOTES.items() if words in form] == notes


def test_the_held_out_share_is_printed_and_drawn():
    fit = pspca.spca(correlated(30, 45), 3, cv=3, cardinality=3)
    assert f"keeps {fit.held_out[-1]:.1%} of what ordinary PCA explains" in repr(fit)
    assert f"training rows: {fit.rcvexp[-1]:.1%}" in repr(fit)
    (strip,) = fit.plot("variance").child_axes
    drawn = {line.get_label(): line.get_ydata() for line in strip.lines}
    assert_allclose([drawn["training rows"], drawn["held-out rows"]], [fit.rcvexp, fit.held_out])


def test_plots_and_paths_carry_the_caution_on_training_rows():
    for data, options, cautioned in [(TALL, {}, False), (correlated(20, 60), {}, True), (X, {"cv": 3}, False)]:
        fit, path = pspca.spca(data, 2, **options), pspca.spca_path(data, **options)
        for text in (repr(fit), repr(path), fit.plot("variance").get_title(), path.plot().get_title()):
            assert ("cv=5" in text) == cautioned
    drawn = {line.get_label(): line.get_ydata() for line in path.plot().lines}
    assert_allclose(drawn["kept of held-out rows"], path.held_out)


def test_a_panel_is_printed_first():
    fit = pspca.spca(TABLE, 3, shared=True)
    assert repr(fit).splitlines()[1] == f"Panel, in order of entry: {', '.join(TABLE.columns[fit.variables])}."


def test_the_alpha_of_sparse_pca_gives_dense_components_and_says_why():
    model = pspca.ProjectionSPCA(2, alpha=1).fit(X)
    assert model.components_.all()
    assert NOTES["dense"] in repr(model.result_)


@pytest.mark.parametrize(("unit", "order", "quantity"), [(3, "ba", "contribution"), (1000, "ab", "standardised")])
def test_variables_are_sorted_by_the_quantity_that_is_shown_and_named(unit, order, quantity):
    rng = np.random.default_rng(0)
    measures = rng.normal(size=(500, 1)) + [0.7, 1, 0.1] * rng.normal(size=(500, 3))
    table = pd.DataFrame(measures * [unit, 1, 20 * unit], columns=["a", "b", "c"])  # the first PC is nearly c
    fit = pspca.spca(table, 1, support=[["a", "b"]], alpha=0.5)
    loadings = fit.to_frame()["SPC1"]
    effects = loadings * table[["a", "b"]].std()
    assert (loadings.idxmax(), effects.idxmax()) == ("b", "a")
    weights = (effects if quantity == "standardised" else loadings)[list(order)]
    shares = weights / weights.abs().sum()

    notes, card = repr(fit).split("\n\n")
    assert quantity in notes
    assert (NOTES["units"] in notes) == (quantity == "standardised")
    assert card.split()[-4:] == [word for name in order for word in (name, f"{shares[name]:+.1%}")]
    bars, cells = fit.plot(), fit.plot("loadings")
    for ax in (bars, cells):
        assert [label.get_text() for label in ax.get_yticklabels()] == list(order)
    assert bars.get_xlabel().lower().startswith(quantity)
    assert_allclose([bar.get_width() for bar in bars.patches], shares)
    assert_allclose(cells.images[0].get_array()[:, 0], weights / np.linalg.norm(weights))


def test_a_small_share_of_the_variance_is_not_printed_as_zero():
    assert "SPC2: 1 variable, 0.003% of the variance" in repr(pspca.spca_cov(np.diag([1, 3e-5]), 2))


def test_stability_shows_how_often_the_variables_of_the_fit_return():
    stability = pspca.spca_stability(correlated(40, 30, noise=3), 2, resamples=10, cardinality=14)
    text, frequency, support = repr(stability), stability.frequency, stability.fit.support
    for j, section in enumerate(text.split("\n\n")[1:3]):
        assert f"scores correlate {stability.score_correlation[j]:.2f}" in section
        *lines, last = section.splitlines()[1:]
        for line in lines:
            i = int(line.split("x")[1])
            assert (line.split()[0], "*" in line) == (f"{frequency[i, j]:.0%}", i in support[j])
        assert last.endswith(f"down to {frequency[support[j], j].min():.0%}")
    assert "substitutes" in text
    frame, ax = stability.to_frame(), stability.plot()
    assert_allclose(frame, frequency[[int(name[1:]) for name in frame.index]])
    assert_allclose(ax.images[0].get_array(), frame.loc[[label.get_text() for label in ax.get_yticklabels()]])


def test_the_stability_of_a_panel_names_each_variable_once():
    stability = pspca.spca_stability(TABLE, 3, resamples=5, shared=True)
    words = repr(stability).split()
    assert {words.count(name) for name in TABLE.columns[stability.fit.variables]} == {1}


# == Pictures


def arrows(ax):
    """The tip and colour of each name in a biplot, by the line that joins the name to an arrow."""
    lines = [text for text in ax.texts if isinstance(text, Annotation)]
    tips = {tuple(line.xy) for line in lines if line.xyann == (0, 0)}
    joined = {line.xyann: tuple(line.xy) for line in lines if line.xyann != (0, 0)}
    assert set(joined.values()) == tips
    return {text.get_text(): (joined[text.get_position()], text.get_color()) for text in ax.texts if text.get_text()}


@pytest.mark.parametrize("method", ["pspca", "uspca"])
def test_the_arrows_of_a_biplot_are_correlations_with_its_axes(method):
    fit = pspca.spca(TABLE, 3, alpha=0.7, method=method)
    ax = fit.plot("biplot", components=[2, 0])
    points, drawn = np.asarray(ax.collections[0].get_offsets()), arrows(ax)
    tips = np.array([drawn[name][0] for name in TABLE])
    assert_allclose(tips, correlations(X, points), atol=1e-9)
    assert_allclose(np.corrcoef(points.T), np.eye(2), atol=1e-9)
    assert_allclose(tips[:, 0], fit.variable_correlation[:, 2], atol=1e-9)
    if method == "uspca":
        assert_allclose(tips[:, 1], fit.variable_correlation[:, 0], atol=1e-9)
    else:
        assert "apart from SPC3" in ax.get_ylabel()
    assert [drawn[name][1] == "black" for name in TABLE] == fit.loadings[:, [2, 0]].any(axis=1).tolist()


def test_the_angles_of_a_biplot_are_the_correlations_between_variables():
    table = pd.DataFrame(correlated(factors=2, noise=1e-3), columns=TABLE.columns)
    drawn = arrows(pspca.spca(table, 2, support=[[0], [1]], alpha=0.1).plot("biplot"))
    tips = np.array([drawn[name][0] for name in table])
    assert_allclose(tips @ tips.T, table.corr(), atol=1e-3)


def test_a_weak_unused_variable_takes_no_arrow_from_one_in_use():
    noise = 0.1 * np.random.default_rng(0).normal(size=(60, 10))
    fit = pspca.spca(np.column_stack([X[:, :6], noise]), 2, support=[range(6), range(6)])
    assert sorted(arrows(fit.plot("biplot", max_variables=6))) == [f"x{j}" for j in range(6)]


def test_a_spectrum_is_drawn_along_its_wavelengths(dataset):
    wavelengths = np.arange(1102, 1554, 2)
    fit = pspca.spca(dataset("octane"), 2, feature_names=[f"{w} nm" for w in wavelengths])
    ax = fit.plot("correlations")
    for j in range(2):
        assert_allclose(ax.lines[j].get_data(), [wavelengths, fit.variable_correlation[:, j]])
        assert_allclose(ax.collections[j].get_offsets()[:, 0], wavelengths[fit.support[j]])
    assert np.diff(sorted(int(name[:4]) for name in arrows(fit.plot("biplot")))).max() < 40


def test_named_variables_get_a_map_of_correlations_with_those_in_use_marked():
    ax = FIT.plot("correlations")
    shown = TABLE.columns.get_indexer([label.get_text() for label in ax.get_yticklabels()])
    assert sorted(shown) == list(range(14))
    assert_allclose(ax.images[0].get_array(), FIT.variable_correlation[shown])
    assert_array_equal(ax.collections[0].get_offsets()[:, ::-1], np.argwhere(FIT.loadings[shown]))


@pytest.mark.parametrize("kind", ["scores", "biplot"])
@pytest.mark.parametrize(
    ("groups", "entries"),
    [
        (X[:, 0], None),
        (with_holes(TABLE)["v0"], None),
        (np.arange(60) % 30, None),
        (pd.date_range("2020-01-01", periods=60), None),
        (np.arange(60) % 12, 12),
        ([0.5, 1.5] * 30, 2),
        (pd.Series(np.arange(60) % 30, dtype="category"), 30),
    ],
    ids=["measured", "holes", "ages", "dates", "clusters", "doses", "categories"],
)
def test_measurements_get_a_colour_bar_and_labels_a_legend(groups, entries, kind):
    ax = FIT.plot(kind, groups=groups)
    assert sum(len(marks.get_offsets()) for marks in ax.collections) == 60
    if entries is None:
        assert ax.get_legend() is None
        assert ax.collections[0].colorbar is not None
    else:
        assert [float(text.get_text()) for text in ax.get_legend().get_texts()] == sorted(set(groups))
        assert len({tuple(marks.get_facecolor()[0]) for marks in ax.collections}) == min(entries, 12)


def test_a_fit_of_format_1_draws_covariances_and_says_what_it_lacks():
    fit = replace(FIT, variable_correlation=None, deviation=None, residual_freedom=None)
    ax = fit.plot("biplot")
    drawn, points = arrows(ax), np.asarray(ax.collections[0].get_offsets())
    covariances = (X - X.mean(axis=0)).T @ points
    expected = covariances / np.linalg.norm(covariances, axis=1).max()
    assert_allclose([drawn[name][0] for name in TABLE], expected, atol=1e-9)
    assert "covariances" in ax.get_title()
    with pytest.raises(ValueError, match="lacks variable_correlation"):
        fit.plot("correlations")


def test_ten_components_fit_a_page():
    fit = pspca.spca(correlated(200, 80, noise=3), 10)
    for kind in ("contributions", "variance", "loadings", "correlations", "structure"):
        assert (fit.plot(kind, components=range(10)).figure.get_size_inches() <= [8.5, 11]).all(), kind
    assert len(fit.plot().patches) == np.minimum(fit.cardinality, 10).sum()


if __name__ == "__main__":
    print("rows  columns  rows are  T2, Q unscaled  T2, Q scaled")
    shapes = [(2000, 20), (200, 20), (50, 20), (20, 10), (2000, 500), (200, 500), (50, 500), (20, 500)]
    for n, p, tails in [*((n, p, None) for n, p in shapes), (2000, 20, 5)]:
        rates = np.concatenate([false_alarms(n, p, scale, 50, tails) for scale in (False, True)])
        print(f"{n:4} {p:8}  {f't({tails})' if tails else 'Gaussian':8}", *(f"{rate:7.1%}" for rate in rates))

"""The instruments of `validation`: its yardstick, baselines, meters, counters and searches."""

import itertools
import os
import tempfile
import time
from concurrent.futures import BrokenExecutor

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose

import pspca
import r_bridge
from validation.benchmarks.cells import files, inputs
from validation.benchmarks.held_out import calibration, holes, regression, rivals
from validation.benchmarks.sparsity import column_subsets
from validation.benchmarks.storage.counters import sparse_products
from validation.benchmarks.storage.run import simulated_file
from validation.benchmarks.structure import measures, naming
from validation.common import contenders, datasets, folds, matching, report, resources, simulate, variance
from validation.common.allowance import Allowance, StoppedError
from validation.common.options import Options
from validation.common.worker import CappedError, Worker
from validation.correctness import r_rotation


@pytest.fixture(scope="module")
def X():
    return simulate.factor_model(60, 12, d=3, s=0.3)


def test_evexp_is_the_gain_of_a_least_squares_fit(X):
    loadings = np.random.default_rng(0).standard_normal((12, 4))
    scores = X @ loadings
    fitted = [scores[:, :j] @ np.linalg.lstsq(scores[:, :j], X, rcond=None)[0] for j in range(1, 5)]
    assert_allclose(np.cumsum(variance.evexp(X, loadings)), [np.square(each).sum() for each in fitted])


def test_empty_and_repeated_components_add_nothing(X):
    first, second = np.eye(12)[:2]
    explained = variance.evexp(X, np.column_stack([first, 0 * first, -3 * first, second]))
    assert explained[1] == explained[2] == 0
    assert_allclose(explained[[0, 3]], variance.evexp(X, np.column_stack([first, second])))


def test_assess_counts_variables_and_charges_for_a_missing_component(X):
    eigenvalues, axes = variance.principal_axes(X, 3)
    quality = variance.assess(X, axes[:, :2], eigenvalues)
    assert (quality.cardinality, quality.distinct) == (24, 12)
    assert_allclose(quality.rcvexp, [1, 1, eigenvalues[:2].sum() / eigenvalues.sum()])
    pair = variance.assess(X, np.eye(12)[:, :2], eigenvalues)
    assert pair.correlation == pytest.approx(abs(np.corrcoef(X.T)[0, 1]))


def test_power_law_recovers_exponents():
    a, b = np.random.default_rng(0).uniform(1, 9, (2, 20))
    assert_allclose(variance.power_law([a, b], np.e * a**2 / b**0.5), [1, 2, -0.5])


@pytest.mark.parametrize("pca", [contenders.gram_pca, contenders.sklearn_pca])
@pytest.mark.parametrize("wide", [False, True])
def test_plain_pca_baselines_deliver_loadings_and_scores(X, pca, wide):
    data = (X.T if wide else X) + 5
    centred = data - data.mean(axis=0)
    loadings, scores = pca(data, 3)
    assert variance.loading_gap(loadings, np.linalg.svd(centred)[2][:3].T) < 1e-10
    assert_allclose(scores, centred @ loadings, atol=1e-10)


@pytest.mark.parametrize("wide", [False, True])
def test_abess_gets_the_cardinalities_asked_for(X, wide):
    pytest.importorskip("abess", reason="needs pip install abess")
    data = X.T - X.T.mean(axis=0) if wide else X
    assert list(np.count_nonzero(contenders.abess(data, 3, 8), axis=0)) == [3, 3, 2]


def test_abess_is_not_handicapped_by_small_units(X):
    pytest.importorskip("abess", reason="needs pip install abess")
    assert variance.same_supports(contenders.abess(X * 1e-6, 3, 12), contenders.abess(X, 3, 12))


def test_stand_in_data_is_centred_with_the_given_cross_product(X):
    short = datasets.with_cross_product(X.T @ X)
    assert_allclose(short.T @ short, X.T @ X, atol=1e-10)
    assert_allclose(short.mean(axis=0), 0, atol=1e-12)


def test_simulated_word_counts_have_the_density_and_topics_asked_for():
    counts = simulate.word_counts(1500, 4000, density=0.02, topics=5)
    assert counts.nnz / (1500 * 4000) == pytest.approx(0.02, rel=0.05)
    variances = contenders.sklearn_pca(counts, 6)[1].var(axis=0)
    assert variances[3] > 2 * variances[4]  # five shares that add up to 1 span four directions
    assert variances[4] < 1.2 * variances[5]  # the rest is noise


def test_simulated_cells_are_normalised_counts_in_single_precision():
    blocks = list(simulate.single_cell_blocks(400, 12_000))
    assert {(block.dtype.name, block.indices.dtype.name) for block in blocks} == {("float32", "int32")}
    cells = scipy.sparse.vstack(blocks)
    assert cells.nnz / (400 * 12_000) == pytest.approx(0.095, abs=0.005)
    assert_allclose(cells.expm1().sum(axis=1), 2000, rtol=1e-4)


def test_sparse_counts_are_poisson():
    means = np.array([0.05, 1, 6], dtype=np.float32)
    counts = simulate._sparse_poisson(np.random.default_rng(0), np.tile(means, (100_000, 1))).toarray().astype(float)
    assert_allclose([counts.mean(axis=0), counts.var(axis=0)], [means, means], rtol=0.05)
    assert_allclose((counts == 0).mean(axis=0), np.exp(-means), atol=0.005)


def test_each_form_of_a_sparse_file_holds_its_matrix_and_counts_its_passes(tmp_path):
    dense = np.random.default_rng(0).poisson(0.5, (42, 6))
    file = files.write(map(scipy.sparse.csr_array, (dense[:30], dense[30:])), tmp_path)
    whole = file.load()
    assert file.nbytes == whole.data.nbytes + whole.indices.nbytes + whole.indptr.nbytes
    assert_allclose(whole.toarray(), dense)
    assert (file.passes(), file.passes()) == (1, 0)
    with inputs.dask_on_threads(file) as chunked:
        assert_allclose(chunked.compute().toarray(), dense)
    assert file.passes() == 1
    with inputs.backed(file) as data:
        file.passes()
        assert_allclose(data.X.to_memory().toarray(), dense)
        data.X[:30], data.X[30:]
        assert file.passes() == 2


@pytest.mark.parametrize(("passing", "least"), [(range(37, 1000), 37), ([33, *range(37, 1000)], 33), ([], None)])
@pytest.mark.parametrize("guess", [0, 900])
def test_search_finds_the_least_level_that_passes(passing, least, guess):
    tried = []
    matching.search_levels(lambda level: tried.append(level) or level in passing, 5, 500, guess)
    assert min((level for level in tried if level in passing), default=None) == least
    assert len(tried) == len(set(tried)) < 25


def test_worker_stops_a_capped_call_and_outlives_a_crash():
    with Worker() as worker:
        first, leftover = worker.process, worker.call(tempfile.mkdtemp)
        with pytest.raises(CappedError):
            worker.call(time.sleep, 600, cap=0.05)
        assert not first.is_running()
        assert not os.path.exists(leftover)
        with pytest.raises(BrokenExecutor):
            worker.call(os._exit, 1)
        assert worker.call(abs, -2) == 2
        last = worker.process
    assert not last.is_running()


def test_an_allowance_names_why_a_tool_stopped():
    with Worker() as worker:
        with pytest.raises(StoppedError, match="crashed"):
            Allowance(worker, "os", 600).call(os._exit, 1)
        with pytest.raises(StoppedError, match="capped"):
            Allowance(worker, "time", 0.05).call(time.sleep, 600)
    with Worker(memory=1) as worker, pytest.raises(MemoryError):
        worker.call(time.sleep, 600)


@pytest.mark.parametrize("scale", [False, True])
def test_the_held_out_yardstick_agrees_with_the_library(X, scale):
    parts = folds.split(datasets.Dataset("X", X + 3, scale), 2, seed=0)
    assert_allclose(sum(fold.test_rows for fold in parts), 1)
    pairs = [(np.flatnonzero(~fold.test_rows), np.flatnonzero(fold.test_rows)) for fold in parts]
    settings = {"cardinality": 2, "scale": scale, "factors": 0}
    found = folds.shares(parts, [contenders.ours(fold.train.X, 2, **settings) for fold in parts])
    assert found.held_out == pytest.approx(pspca.spca(X + 3, 2, cv=pairs, **settings).held_out[-1])
    assert found.cardinality == 4
    assert folds.shares(parts, [fold.axes @ [[2, 1], [0, 1]] for fold in parts]).held_out == pytest.approx(1)


def test_prediction_error_vanishes_only_for_a_response_that_the_scores_span(X):
    parts = folds.split(datasets.Dataset("X", X + 3), 2, seed=0)
    fits = [np.eye(12)[:, :2]] * len(parts)
    assert regression.prediction_error(parts, fits, 7 + X[:, 0] - 2 * X[:, 1]) < 1e-10
    assert regression.prediction_error(parts, fits, X[:, 2]) > 0.1 * X[:, 2].std()


def test_each_pattern_of_holes_takes_its_share_in_its_own_way():
    data = simulate.factor_model(2000, 20, d=3, s=0.3)
    patterns = [remove(data, 0.2, np.random.default_rng(0)) for remove in holes.PATTERNS.values()]
    assert_allclose([each.mean() for each in patterns], 0.2, atol=0.015)
    at_random, by_column, uneven, blocks = patterns
    assert uneven.mean(axis=0).min() == 0 < 0.85 < uneven.mean(axis=0).max() < 1
    assert len(np.unique(blocks, axis=0)) == 3
    (whole,) = np.flatnonzero(~by_column.any(axis=0))
    assert np.corrcoef(data[:, whole], by_column.sum(axis=1))[0, 1] > 0.6
    assert abs(np.corrcoef(data[:, whole], at_random.sum(axis=1))[0, 1]) < 0.1


def test_a_hole_adds_its_conditional_mean_and_variance_to_the_cross_product():
    rows, covariance = np.array([[2, np.nan], [1, 3]]), np.array([[1, 0.5], [0.5, 1]])
    assert_allclose(calibration.expected_cross_product(rows, covariance), [[4 + 1, 2 + 3], [2 + 3, 1 + 0.75 + 9]])


def test_replicates_are_equal_or_come_with_their_groups():
    exact, near = (calibration.draw(calibration.Cell((30, 8), replicates=kind), 0) for kind in ("exact", "near"))
    assert (len(exact.table), len(np.unique(exact.table, axis=0)), exact.settings) == (60, 30, {})
    assert list(near.settings["groups"][:4]) == [0, 0, 1, 1]
    assert 0.8 < np.corrcoef(near.table[::2].ravel(), near.table[1::2].ravel())[0, 1] < 1


def test_a_warning_excuses_only_the_fit_that_gave_it():
    excused, silent = calibration.Trial(0.95, 0.2, warned=True), calibration.Trial(0.95, 0.9, warned=False)
    row, gap = calibration.judged([excused, silent])
    assert row["gap"] == gap == pytest.approx(0.05)
    assert calibration.judged([excused])[1] is None


def test_the_penalty_search_comes_near_the_count():
    def count(penalty):
        return max(0, round(1000 * (0.4 - penalty)))

    assert count(rivals.penalty_for(100, count)) == pytest.approx(100, rel=rivals.NEAR_ENOUGH)


def test_greedy_subset_selection_adds_the_best_column_at_each_step(X):
    chosen = []
    for _ in range(4):
        free = [j for j in range(12) if j not in chosen]
        chosen.append(max(free, key=lambda j: variance.evexp(X, np.eye(12)[:, [*chosen, j]]).sum()))
    assert list(column_subsets.greedy(X, 2, 4)) == chosen


def test_another_tools_panel_gets_its_best_components(X):
    order = np.array([5, 2, 9, 0, 7])
    loadings = column_subsets.best_loadings(X, 2, order[:4])
    best = variance.evexp(X, loadings).sum()
    assert set(np.flatnonzero(loadings.any(axis=1))) == set(order[:4])
    for step, row, column in itertools.product((-0.01, 0.01), order[:4], range(2)):
        moved = loadings.copy()
        moved[row, column] += step * np.abs(loadings).max()
        assert variance.evexp(X, moved).sum() <= best * (1 + 1e-12)
    sizes = [column_subsets.shortest_prefix(X, 2, order, factor * best) for factor in (1, 1 + 1e-6, 100)]
    assert sizes == [4, 5, None]


@pytest.mark.parametrize(
    ("package", "choose"),
    [("fastcan", column_subsets.fastcan), ("skmatter", column_subsets.cur), ("skmatter", column_subsets.cur_default)],
)
def test_a_packages_choice_is_in_order_and_survives_shortening_the_data(X, package, choose):
    pytest.importorskip(package, reason=f"needs pip install {package}")
    order = list(choose(X, 2, 6))
    assert len(set(order)) == 6
    assert list(choose(X, 2, 3)) == order[:3]
    assert list(choose(datasets.with_cross_product(X.T @ X), 2, 6)) == order


def test_purity_weighs_by_deviation_and_matches_one_to_one():
    data = np.array([[1.0, 1, 3, 1], [-1, -1, -3, -1]])
    groups = np.array(["a", "a", "b", "b"])
    loadings = np.array([[0, 1, -1, 0], [1, 1, 0, 0]]).T
    assert_allclose(measures.purity_and_coverage(data, loadings, groups), [(0.75 + 1) / 2, (0.5 + 1) / 2])
    assert measures.purity_and_coverage(data, loadings[:, [1, 1]], groups)[0] == 0.5
    assert measures.purity_and_coverage(data, loadings * [0, 1], groups) == (0.5, 0.5)


def test_overlap_ignores_the_order_of_components():
    first, second = np.array([[1, 1, 0, 0], [0, 0, 1, 1]]).T, np.array([[0, 0, -2, 5], [0, 1, 1, 0]]).T
    assert measures.overlap(first, second) == pytest.approx((1 + 1 / 3) / 2)


def test_separation_takes_each_types_best_component_with_either_sign():
    scores = np.array([[0, 1, 2, 3, 4, 5], [0, 2, -3, 1, 3, 4]]).T
    assert measures.separation(scores, np.repeat(["a", "b", "c"], 2)) == pytest.approx((1 + 7 / 8 + 1) / 3)


def test_a_rival_is_loosened_until_it_keeps_the_share(X):
    eigenvalues = variance.principal_axes(X, 3)[0]
    counts = range(3, 37)
    enough = [n for n in counts if matching.reaches(variance.assess(X, contenders.varimax_cut(X, 3, n), eigenvalues))]
    assert np.count_nonzero(naming.loosened(contenders.varimax_cut, X, 3, 3)) == enough[0] > 3


def test_published_scales_go_with_their_columns(shared):
    options = Options(data=shared / "data")
    for name, scales, items in (("bfi", 5, 5), ("spi_domains", 5, 14), ("spi", 27, 5)):
        dataset = datasets.load(name, options)
        assert dataset.X.shape[1] == scales * items
        assert list(np.unique(datasets.column_groups(dataset, options), return_counts=True)[1]) == [items] * scales


@pytest.mark.r
def test_the_rivals_varimax_is_that_of_r(X):
    loadings = variance.principal_axes(X, 3)[1] * [3, 2, 1]
    assert_allclose(contenders.varimax(loadings), r_bridge.varimax(loadings, eps=1e-12)[1], atol=1e-5)


@pytest.mark.r
def test_a_rotation_may_differ_from_r_only_by_a_higher_optimum():
    data = simulate.factor_model(60, 12, d=12, seed=9)
    reference = r_rotation.Reference(data, 6, "varimax")
    ours, theirs = pspca.spca(data, 6, alpha=1, rotation="varimax").scores, reference.targets()
    higher = r_rotation.judged(ours, theirs, reference)
    assert higher["outcome"] != "equal"
    assert higher["verdict"] == report.AGREES
    assert r_rotation.judged(theirs, ours, reference)["verdict"] == report.DISAGREES
    assert r_rotation.judged(ours + 1e-3 * theirs, theirs, reference)["verdict"] == report.DISAGREES


def test_traced_sees_a_temporary_array():
    total, peak = resources.traced(lambda: np.ones(1_000_000).sum())
    assert total == 1_000_000
    assert 8e6 <= peak < 9e6


def test_counters_count_passes():
    matrix = scipy.sparse.csr_array(np.eye(5))
    with sparse_products() as products:
        matrix.T @ (matrix @ np.ones(5))
    matrix @ np.ones(5)
    assert products.total == 10
    with simulated_file((40, 6)) as file:
        assert_allclose(np.vstack([file[:30], file[30:]]), np.load(file.path))
        file[:, :3]
        assert (file.passes(), file.passes()) == (1.5, 0)
    assert not file.path.exists()


def test_table_is_markdown_and_only_a_disagreement_counts():
    rows = [{"a": 1234.5, "b": report.share(0.9)}, {"a": 0.012345, "c": report.verdict(False)}]
    table = report.Table("Title", rows, "Note.")
    assert table.markdown().splitlines() == [
        "### Title",
        "",
        "| a      | b     | c         |",
        "| ------ | ----- | --------- |",
        "| 1,234  | 0.900 | -         |",
        "| 0.0123 | -     | DISAGREES |",
        "",
        "Note.",
    ]
    assert table.disagreements == 1


@pytest.mark.r
def test_r_supplies_gasoline_when_the_folder_is_missing(shared, tmp_path):
    bundled = datasets.load("gasoline", Options(data=tmp_path))
    if bundled is None:
        pytest.skip('needs the R package pls: install.packages("pls")')
    assert_allclose(bundled.X, datasets.load("gasoline", Options(data=shared / "data")).X)

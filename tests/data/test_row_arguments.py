"""An argument with a value for each row is matched to the rows by label where it can be, and else by position."""

import anndata
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import xarray as xr
from common import assert_same, correlated
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import pspca

X = correlated()
WEIGHTS = np.random.default_rng(1).exponential(size=60)
ORDER = np.random.default_rng(2).permutation(60)
EXPECTED = pspca.spca(X, 2, sample_weight=WEIGHTS)
ROWS = pd.Index([f"r{i}" for i in range(60)], dtype=object, name="case")
FRAME = pd.DataFrame(X, ROWS).add_prefix("v")
SHUFFLED = pd.Series(WEIGHTS, ROWS).iloc[ORDER]


def assert_weighted(data, weights):
    fit = pspca.spca(data, 2, sample_weight=weights)
    assert_same(fit, EXPECTED)
    assert_allclose(fit.mean, np.average(X, axis=0, weights=WEIGHTS))


INDEXES = {
    "text": ROWS,
    "default": pd.RangeIndex(60),
    "shuffled numbers": pd.Index(ORDER[::-1]),
    "time zone": pd.date_range("2020", periods=60, tz="Europe/Rome"),
    "periods": pd.period_range("2020-01", periods=60, freq="M"),
    "categories": pd.CategoricalIndex(ROWS),
    "levels": pd.MultiIndex.from_product([range(30), ["am", "pm"]]),
}


@pytest.mark.parametrize("kind", INDEXES)
def test_the_same_labels_in_another_order_are_aligned(kind):
    weights = pd.Series(WEIGHTS, INDEXES[kind]).iloc[ORDER]
    before = weights.copy()
    assert_weighted(FRAME.set_axis(INDEXES[kind]), weights)
    assert weights.equals(before)


def test_a_sorted_frame_takes_the_weights_of_the_unsorted_one():
    assert_weighted(pd.DataFrame(X).sort_values(3), pd.Series(WEIGHTS))


TABLES = {
    "dict of Series": lambda: dict(FRAME.items()),
    "Arrow": lambda: pa.Table.from_pandas(FRAME),
    "DataArray": lambda: xr.DataArray(FRAME),
    "Dataset": FRAME.to_xarray,
    "AnnData": lambda: anndata.AnnData(FRAME),
    "Dask frame": lambda: dd.from_pandas(FRAME, npartitions=3),  # which sorts the rows
}


@pytest.mark.parametrize("kind", TABLES)
def test_every_table_with_row_labels_aligns(kind):
    assert_weighted(TABLES[kind](), SHUFFLED)


@pytest.mark.parametrize("convert", [pd.Series.to_xarray, lambda series: dd.from_pandas(series, 2, sort=False)])
def test_every_series_with_labels_is_aligned(convert):
    assert_weighted(FRAME, convert(SHUFFLED))


def test_every_call_that_takes_weights_aligns_them():
    fit = pspca.spca(FRAME, 2, sample_weight=SHUFFLED)
    variable = int(fit.support[0][0])
    calls = [
        lambda w: fit.score(FRAME, sample_weight=w),
        lambda w: [found.share for found in fit.substitutes(FRAME, variable, sample_weight=w)],
        lambda w: pspca.spca_path(FRAME, sample_weight=w).rvexp,
        lambda w: pspca.spca_stability(FRAME, 2, resamples=2, sample_weight=w).fit.mean,
        lambda w: pspca.ProjectionSPCA(2).fit_transform(FRAME, sample_weight=w),
        lambda w: pspca.ProjectionSPCA(2).fit(FRAME).score(FRAME, sample_weight=w),
    ]
    for call in calls:
        assert_allclose(call(SHUFFLED), call(WEIGHTS))


def test_some_rows_take_their_weights_from_those_of_all():
    assert_weighted(FRAME, pd.concat([pd.Series([9.0, np.nan], ["a", "b"]), SHUFFLED]))


@pytest.mark.parametrize(
    ("data", "weights"),
    [(FRAME.reset_index(drop=True), pd.Series(np.ones(70))), (FRAME, SHUFFLED.iloc[1:])],
    ids=["rows numbered anew", "a row without a weight"],
)
def test_other_lengths_are_refused(data, weights):
    with pytest.raises(ValueError, match="one weight for each of the 60 rows"):
        pspca.spca(data, 2, sample_weight=weights)


REPEATED = pd.Index(["a", "b", "c"] * 20)
BY_POSITION = {
    "one index with repeats": (FRAME.set_axis(REPEATED), pd.Series(WEIGHTS, REPEATED)),
    "an array": (X, pd.Series(WEIGHTS, ORDER)),
    "Arrow without an index": (pa.table(FRAME.reset_index(drop=True)), pd.Series(WEIGHTS, ORDER)),
    "weights with the default index": (FRAME, pd.Series(WEIGHTS)),
    "the same beside a resample": (FRAME.set_axis(ORDER // 2), pd.Series(WEIGHTS)),
    "a table with the default index": (FRAME.reset_index(drop=True), pd.Series(WEIGHTS, 2 * ORDER)),
}


@pytest.mark.parametrize("kind", BY_POSITION)
def test_where_labels_say_nothing_else_rows_go_by_position(kind):
    assert_weighted(*BY_POSITION[kind])


@pytest.mark.parametrize(
    ("rows", "labels"),
    [(ROWS, ROWS + "x"), (ORDER, ORDER + 1), (REPEATED, REPEATED[::-1]), (INDEXES["levels"], ROWS)],
    ids=["others", "shifted", "repeats in another order", "levels"],
)
def test_labels_that_cannot_be_matched_go_by_position_with_a_warning(rows, labels):
    with pytest.warns(pspca.SPCAWarning, match="labels of sample_weight.*by position"):
        assert_weighted(FRAME.set_axis(rows), pd.Series(WEIGHTS, labels))


def test_a_plot_matches_its_groups_by_label():
    frame = pd.DataFrame(correlated(), index=[f"row {i}" for i in range(60)])
    fit, groups = pspca.spca(frame, 2), pd.Series(["a"] * 20 + ["b"] * 40, index=frame.index)
    ax = fit.plot("scores", groups=groups[::-1], ax=Figure().subplots())
    assert_allclose(ax.collections[0].get_offsets(), fit.scores[:20])

"""What an Arrow table or an xarray Dataset says of its rows is heeded."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import pytest
import xarray as xr
from common import assert_same, correlated, python
from numpy.testing import assert_allclose

import pspca

FRAME = pd.DataFrame(correlated()).add_prefix("v")
FIT = pspca.spca(FRAME, 2)
INDEXES = {
    "named": pd.Index(np.arange(60) ** 2, name="id"),
    "unnamed": pd.Index(np.arange(60) ** 2),
    "named as a column": pd.Index(np.arange(60) ** 2, name="v3"),
    "text": pd.Index([f"r{i}" for i in range(60)], name="case"),
    "range": pd.RangeIndex(10, 130, 2, name="step"),
    "default": pd.RangeIndex(60),
    "time zone": pd.date_range("2020", periods=60, tz="Europe/Rome", name="day"),
    "levels": pd.MultiIndex.from_product([range(30), ["am", "pm"]], names=["day", None]),
}


@pytest.mark.parametrize("kind", INDEXES)
def test_the_index_in_an_arrow_table_labels_the_rows(kind, tmp_path):
    frame = FRAME.set_axis(INDEXES[kind])
    frame.to_parquet(tmp_path / "x")
    for table in pa.Table.from_pandas(frame), pa.RecordBatch.from_pandas(frame), pa.parquet.read_table(tmp_path / "x"):
        fit = pspca.spca(table, 2)
        assert_same(fit, FIT)
        assert fit.feature_names.tolist() == FRAME.columns.tolist()
        found = fit.to_frame("scores").index
        assert (found.tolist(), found.names) == (frame.index.tolist(), frame.index.names)
        assert_allclose(pspca.ProjectionSPCA(2).fit(frame).transform(table), FIT.scores, atol=1e-10)


def test_an_index_column_that_was_moved_or_dropped():
    table, names = pa.Table.from_pandas(FRAME.set_axis(INDEXES["named"])), FRAME.columns.tolist()
    moved, dropped = pspca.spca(table.select(["id", *names]), 2), pspca.spca(table.select(names), 2)
    assert_same(moved, FIT)
    assert_same(dropped, FIT)
    assert moved.row_labels.tolist() == INDEXES["named"].tolist()
    assert dropped.row_labels is None


def test_without_pandas_the_index_is_still_no_variable(tmp_path):
    FRAME.set_axis(INDEXES["named"]).to_parquet(tmp_path / "x")
    printed = python(f"""
        import sys

        class NoPandas:
            def find_spec(self, name, *_):
                if name == "pandas":
                    raise ImportError(name)

        sys.meta_path.insert(0, NoPandas())
        import pyarrow.parquet, pspca
        print(len(pspca.spca(pyarrow.parquet.read_table({str(tmp_path / "x")!r}), 2).mean))
    """)
    assert printed == "14"


DATASET = FRAME.set_axis(INDEXES["text"]).to_xarray()


@pytest.mark.parametrize("form", [lambda data: data, lambda data: data.data_vars, dict, xr.Dataset.chunk])
def test_variables_on_different_dimensions_are_refused(form):
    with pytest.raises(ValueError, match="different dimensions") as caught:
        pspca.spca(form(DATASET.assign(depth=("level", np.ones(60)))))
    assert "'depth' on 'level'" in str(caught.value)
    assert "'v0' on 'case'" in str(caught.value)


def test_a_variable_on_another_dimension_that_is_not_needed_lends_no_labels():
    other = xr.Dataset({"depth": ("level", np.ones(60))}, {"level": np.arange(60.0)})
    distances = FIT.distances(other.merge(DATASET))
    assert_allclose(distances.q, FIT.distances(FRAME).q)
    assert distances.row_labels.tolist() == INDEXES["text"].tolist()


def test_data_arrays_in_a_dict_are_aligned():
    assert_same(pspca.spca(dict(DATASET) | {"v5": DATASET["v5"][::-1]}, 2), FIT)

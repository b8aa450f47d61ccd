"""What goes in: every layout gives the same result, and bad input an error that names its cause."""

import dataclasses
import io

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import scipy.sparse
from common import SHAPES, assert_same, correlated
from numpy.testing import assert_allclose, assert_array_equal

import pspca

NAMES = [f"v{j}" for j in range(14)]
FRAME = pd.DataFrame(correlated(), columns=NAMES)
FIT = pspca.spca(FRAME, 3, scale=True)
ENTRY_POINTS = {
    "spca": pspca.spca,
    "spca_path": pspca.spca_path,
    "transform": FIT.transform,
    "score": FIT.score,
    "substitutes": lambda X: FIT.substitutes(X, FIT.support[0][0]),
    "estimator": pspca.ProjectionSPCA().fit,
}


def read_only(X):
    X = X.copy()
    X.flags.writeable = False
    return X


LAYOUTS = {
    "int": lambda X: X.astype(np.int16),
    "unsigned": lambda X: X.astype(np.uint8),
    "float16": lambda X: X.astype(np.float16),
    "longdouble": lambda X: X.astype(np.longdouble),
    "object": lambda X: X.astype(object),
    "lists": np.ndarray.tolist,
    "matrix": lambda X: X.view(np.matrix),
    "big-endian": lambda X: X.astype(">f8"),
    "fortran": np.asfortranarray,
    "strided": lambda X: np.repeat(X, 2, axis=1)[:, ::2],
    "read-only": read_only,
    "unmasked": np.ma.masked_array,
    "nullable": lambda X: pd.DataFrame(X).astype("Int64"),
    "mixed": lambda X: pd.DataFrame(X).astype({0: int, 1: "Float32", 2: object}),
    "polars": lambda X: pl.DataFrame(X.astype(int), orient="row"),
    "records": lambda X: np.rec.fromarrays(X.T),
    "dict": lambda X: dict(enumerate(X.T)),
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("shape", ["tall", "wide"])
def test_every_layout_is_read_as_float64_and_left_alone(shape, layout):
    X = np.round(correlated(*SHAPES[shape]) * 4 + 120)
    data, expected = LAYOUTS[layout](X), pspca.spca(X, 3, scale=True)
    before = repr(data), X.copy()
    for solver in ("auto", "qr"):
        fit = pspca.spca(data, 3, scale=True, solver=solver)
        assert_same(fit, expected)
        assert_allclose([fit.scores, fit.transform(data)], [expected.scores] * 2, atol=1e-10)
        assert fit.scores.dtype == fit.loadings.dtype == np.float64
    assert fit.score(data) == pytest.approx(fit.cvexp[-1])
    assert repr(data) == before[0]
    assert_array_equal(X, before[1])


def test_booleans():
    X = correlated() > 0
    for data in (X, pd.DataFrame(X), pd.DataFrame(X).astype("boolean"), scipy.sparse.csr_array(X)):
        assert_same(pspca.spca(data, 3), pspca.spca(X * 1.0, 3))


def holed(value, dtype=float):
    X = correlated().astype(dtype)
    X[5, 3] = X[50, 11] = value
    return X


MISSING = {
    "nan": (holed(np.nan), "columns 3, 11"),
    "inf": (holed(-np.inf), "columns 3, 11"),
    "None": (holed(None, object).tolist(), "columns 3, 11"),
    "masked": (np.ma.masked_invalid(holed(np.inf)).astype(np.float32), "columns 3, 11"),
    "masked rows": (list(np.ma.masked_equal(holed(-999), -999)), "columns 3, 11"),
    "sparse": (scipy.sparse.coo_array(holed(np.nan)), "columns 3, 11"),
    "pd.NA": (pd.DataFrame(holed(np.nan), columns=NAMES).astype("Float64"), "columns 'v3', 'v11'"),
    "object NA": (pd.DataFrame(holed(pd.NA, object), columns=NAMES), "columns 'v3', 'v11'"),
    "null": (pl.DataFrame(holed(np.nan), schema=NAMES, orient="row").fill_nan(None), "columns 'v3', 'v11'"),
}


@pytest.mark.parametrize("entry", ENTRY_POINTS)
@pytest.mark.parametrize("kind", MISSING)
def test_missing_values_are_named(kind, entry):
    data, columns = MISSING[kind]
    if entry == "transform":  # it does not use column 3
        columns = f"column {columns.split()[-1]}"
    with pytest.raises(ValueError, match=f"missing or infinite.*{columns}"):
        ENTRY_POINTS[entry](data)


@pytest.mark.parametrize("options", [{"solver": "qr"}, {"center": False}, {"scale": True}, {"solver": "gram"}])
@pytest.mark.parametrize("rows", [60, 6])
def test_missing_values_on_every_road(rows, options):
    with pytest.raises(ValueError, match=r"missing or infinite.* 3\b"):
        pspca.spca(holed(np.inf)[:rows], **options)


@pytest.mark.parametrize("entry", ENTRY_POINTS)
@pytest.mark.parametrize(
    "column",
    [["1,5"] * 60, ["1.5"] * 60, pd.date_range("2020", periods=60), pd.Categorical([1, 2] * 30), np.ones(60) * 1j],
    ids=["comma", "text", "date", "category", "complex"],
)
def test_a_column_that_is_not_numbers_is_named(column, entry):
    with pytest.raises(ValueError, match="column 'v4'"):
        ENTRY_POINTS[entry](FRAME.assign(v4=column))


@pytest.mark.parametrize("value", [pl.lit("a"), pl.date(2020, 1, 1), pl.lit("1").cast(pl.Categorical)])
def test_a_polars_column_that_is_not_numbers_is_named(value):
    with pytest.raises(ValueError, match="column 'v4'"):
        pspca.spca(pl.DataFrame(correlated(), schema=NAMES, orient="row").with_columns(v4=value))


@pytest.mark.parametrize("function", [pspca.spca, pspca.spca_path, pspca.ProjectionSPCA().fit])
@pytest.mark.parametrize(
    ("X", "words"),
    [
        (np.full((9, 3), 0.1), "All columns.*constant"),
        (np.full((3, 9), 0.1), "All columns.*constant"),
        (scipy.sparse.csr_array((9, 3)), "All columns.*constant"),
        (np.ones((1, 3)), "only one row"),
        (np.ones((0, 3)), "no rows"),
        (np.ones((3, 0)), "no columns"),
        (pd.DataFrame(), "no columns"),
        (np.arange(5.0), "1-D"),
        (pd.Series([1.0, 2, 4]), "1-D"),
        (np.ones((2, 3, 4)), "3-D"),
        (correlated() * 1e-310, "size 2e-309.*Rescale"),
        (correlated() * 1e306, "Rescale"),
        (correlated() * 1j, "Complex"),
        ([[1, 2], [3]], "rows of X differ"),
        ([[1, "a"], [3, "b"]], "column 1.*text"),
        (np.array([["a", "b"]] * 3), "text"),
        ("data.csv", "Load the data"),
        (None, "NoneType"),
        (pl.LazyFrame({"a": [1, 2]}), "LazyFrame"),
    ],
)
def test_unusable_data_says_why(X, words, function):
    with pytest.raises((ValueError, TypeError), match=words):
        function(X)


@pytest.mark.parametrize("alpha", [5, 0, 95, -1, np.nan, [0.9, 2]])
def test_alpha_is_explained(alpha):
    with pytest.raises(ValueError, match="alpha must be a share of variance.*not scikit-learn's penalty"):
        pspca.spca(FRAME, alpha=alpha)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *[("n_components", value) for value in (0, 0.9, "3", True)],
        *[(name, "nonsense") for name in ("method", "selection", "objective", "solver", "eigen", "alpha", "scale")],
        *[(name, None) for name in ("alpha", "center", "guarantee", "method", "work_limit")],
        *[(name, 0) for name in ("total_variance", "cardinality", "max_cardinality", "work_limit")],
        *[(name, [1.5]) for name in ("include", "exclude", "support", "cardinality")],
        ("include", [True, False]),
        ("alpha", []),
        ("alpha", {0.9, 0.8}),
        ("cardinality", {1: 4}),
        ("total_variance", 80),
        ("progress", "yes"),
        ("feature_names", ["a"]),
        ("feature_names", "abcdefghijklmn"),
    ],
)
def test_a_bad_argument_is_named(name, value):
    with pytest.raises((ValueError, TypeError), match=name):
        pspca.spca(FRAME, **{name: value})


@pytest.mark.parametrize(
    ("S", "words"),
    [
        ([[1, 0.5], [0.2, 1]], "not symmetric.*0.3"),
        ([[1, 2], [2, 1]], "indefinite.*-1"),
        ([[1, 0], [0, -2]], "column 1.*-2"),
        ([[1, 0.5], [0.5, 0]], "indefinite.*column 1"),
        ([[1, np.nan], [np.nan, 1]], "S has missing"),
        (np.zeros((2, 2)), "constant"),
        (correlated(), "square"),
    ],
)
def test_a_bad_covariance_matrix_gives_the_size_of_the_defect(S, words):
    with pytest.raises(ValueError, match=words):
        pspca.spca_cov(S)


def test_transform_row_by_row_and_by_name():
    assert_allclose(np.vstack([FIT.transform(FRAME[i : i + 1]) for i in range(60)]), FIT.scores, atol=1e-13)
    used = FIT.to_frame().index
    assert len(used) < 14
    for data in (FRAME[NAMES[::-1]], FRAME.assign(id="text"), FRAME[used[::-1]], FRAME.to_numpy()):
        assert_allclose(FIT.transform(data), FIT.scores, atol=1e-13)
    assert_allclose(FIT.transform(pl.DataFrame(FRAME[NAMES[::-1]].to_dict("list"))), FIT.scores, atol=1e-13)
    with pytest.raises(ValueError, match=f"missing.*'{used[0]}'"):
        FIT.transform(FRAME.drop(columns=used[0]))
    with pytest.raises(ValueError, match="13 columns.*14"):
        FIT.transform(FRAME.to_numpy()[:, 1:])
    with pytest.raises(ValueError, match="2 columns.*3 components"):
        FIT.inverse_transform(FIT.scores[:, :2])


def test_labelled_scores_are_matched_by_name():
    scores = pd.DataFrame(FIT.scores, columns=["SPC1", "SPC2", "SPC3"])
    assert_allclose(FIT.inverse_transform(scores.iloc[:, ::-1]), FIT.inverse_transform(FIT.scores))


def test_arrow_tables():
    assert_same(pspca.spca(pa.table(FRAME), 3, scale=True), FIT)
    table = pa.table(FRAME.assign(v4=pd.Categorical([1, 2] * 30)))
    for data in table, table.to_pandas(types_mapper=pd.ArrowDtype):
        with pytest.raises(ValueError, match="column 'v4'.*categories"):
            pspca.spca(data)


def test_score_of_new_data():
    new = correlated(seed=1)
    errors = ((new - FIT.inverse_transform(FIT.transform(new))) / FIT.scale) ** 2
    assert FIT.score(new) == pytest.approx(1 - errors.sum() / (((new - FIT.mean) / FIT.scale) ** 2).sum())


@pytest.mark.parametrize("names", [["a", "b"] * 7, range(100, 114), [(j, "x") for j in range(14)]])
def test_repeated_and_non_string_names(names):
    frame = FRAME.set_axis(names, axis=1)
    fit = pspca.spca(frame, 3, scale=True)
    assert fit.feature_names.tolist() == [str(name) for name in names]
    assert_allclose(fit.transform(frame), FIT.scores)
    assert_allclose(fit.to_frame(), FIT.to_frame())


def test_repeated_names_are_never_guessed():
    frame = FRAME.set_axis(["a", "b"] * 7, axis=1)
    with pytest.raises(ValueError, match="repeats the names"):
        pspca.spca(frame).transform(frame.iloc[:, ::-1])
    with pytest.raises(ValueError, match="several columns"):
        pspca.spca(frame, include="a")


def test_a_result_is_immutable_and_shares_nothing_with_the_data():
    with pytest.raises(dataclasses.FrozenInstanceError):
        FIT.loadings = None
    X = correlated()
    arrays = [value for value in vars(pspca.spca(X, center=False)).values() if isinstance(value, np.ndarray)]
    assert len(arrays) > 12
    assert not any(array.flags.writeable or np.shares_memory(array, X) for array in arrays)
    assert X.flags.writeable


CLEAN = FRAME.iloc[:, :5].round(3)
TEXT = CLEAN.to_csv(index=False)
CSV = {
    "plain": (TEXT, None),
    "byte-order mark": ("\ufeff" + TEXT, None),
    "windows": (TEXT.replace("\n", "\r\n"), None),
    "semicolons": (CLEAN.to_csv(index=False, sep=";"), "v0;v1"),
    "tabs": (CLEAN.to_csv(index=False, sep="\t"), r"v0\\tv1"),
    "decimal commas": (CLEAN.to_csv(index=False, sep=";", decimal=","), "v0;v1"),
    "quoted decimal commas": (CLEAN.to_csv(index=False, decimal=","), "'v0'.*decimal mark"),
    "title": ("Survey,,,,\n" + TEXT, "'Survey'.*title above the header"),
    "empty rows": (TEXT + ",,,,\n,,,,\n", "'v0'.*empty rows"),
    "trailing column": (TEXT.replace("\n", ",\n"), "column '(Unnamed: 5)?'.*empty rows and columns"),
}
READERS = {"pandas": pd.read_csv, "polars": lambda file: pl.read_csv(file, truncate_ragged_lines=True)}


@pytest.mark.parametrize("reader", READERS)
@pytest.mark.parametrize("form", CSV)
def test_csv_files_as_people_save_them(form, reader):
    text, words = CSV[form]
    table = READERS[reader](io.BytesIO(text.encode()))
    if words:
        with pytest.raises(ValueError, match=words):
            pspca.spca(table)
    else:
        assert repr(pspca.spca(table)) == repr(pspca.spca(CLEAN))


@pytest.mark.parametrize("reader", READERS)
@pytest.mark.parametrize("saved", [CLEAN, CLEAN.rename_axis("row"), CLEAN[CLEAN.v0 > 0].sort_values("v1")])
def test_a_saved_index_gets_a_warning(saved, reader):
    table = READERS[reader](io.BytesIO(saved.to_csv().encode()))
    with pytest.warns(pspca.SPCAWarning, match=f"column '{table.columns[0]}' looks like a row counter") as caught:
        pspca.spca(table)
    assert caught[0].filename == __file__

"""Tables as people have them, from the real packages: each gives the plain array's fit, or a message with the cause."""

import io
import pickle
import sys
import warnings

import anndata
import dask
import dask.array as da
import dask.dataframe as dd
import h5py
import ml_dtypes
import netCDF4
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet
import pytest
import scipy.sparse
import sparse
import xarray as xr
from common import assert_same, correlated, peak_bytes, python
from numpy.testing import assert_allclose, assert_array_equal

import pspca

NAMES = [f"v{j}" for j in range(14)]
ROWS = [f"r{i}" for i in range(60)]
X = np.maximum(correlated(), 0)  # about half of it is zero
FRAME = pd.DataFrame(X, index=ROWS, columns=NAMES)
FIT = pspca.spca(FRAME, 2)
USED = [NAMES[j] for j in FIT.variables]
UNUSED = [name for name in NAMES if name not in USED]


def assert_fits_as(data, expected, atol=1e-8, **options):
    fit, reference = pspca.spca(data, 2, **options), pspca.spca(expected, 2, **options)
    assert_same(fit, reference, atol)
    assert_allclose(np.asarray(fit.scores), reference.scores, atol=100 * atol)
    return fit


# -- Containers with names


def annotated(frame, kind=np.asarray):
    rows, columns = (pd.DataFrame(index=labels.astype(object)) for labels in (frame.index, frame.columns))
    data = anndata.AnnData(kind(frame.to_numpy()), obs=rows, var=columns)
    data.obs.index, data.var.index = rows.index, columns.index  # anndata 0.12 cannot write the strings of pandas 3
    return data


def backed(frame, folder, kind=np.asarray):
    path = folder / f"{len(list(folder.iterdir()))}.h5ad"
    annotated(frame, kind).write_h5ad(path)
    return anndata.read_h5ad(path, backed="r")


LABELLED = {
    "AnnData": lambda frame, _: annotated(frame),
    "AnnData, view": lambda frame, _: annotated(frame)[:60],
    "AnnData, CSR": lambda frame, _: annotated(frame, scipy.sparse.csr_matrix),
    "AnnData, CSC view": lambda frame, _: annotated(frame, scipy.sparse.csc_matrix)[:60],
    "AnnData, Dask": lambda frame, _: annotated(frame, lambda values: da.from_array(values, chunks=(25, 9))),
    "AnnData, backed": backed,
    "AnnData, backed CSR": lambda frame, folder: backed(frame, folder, scipy.sparse.csr_matrix),
    "AnnData, backed CSC": lambda frame, folder: backed(frame, folder, scipy.sparse.csc_matrix),
    "DataArray": lambda frame, _: xr.DataArray(frame),
    "DataArray, chunked": lambda frame, _: xr.DataArray(frame).chunk(9),
    "DataArray, sparse": lambda frame, _: xr.DataArray(frame).copy(data=sparse.COO.from_numpy(frame.to_numpy())),
    "Dataset": lambda frame, _: frame.to_xarray(),
    "Dask frame": lambda frame, _: dd.from_pandas(frame, npartitions=3, sort=False),
    "sparse frame": lambda frame, _: frame.astype(pd.SparseDtype(float, 0)),
    "mostly sparse frame": lambda frame, _: frame.astype(pd.SparseDtype(float, 0)).assign(v1=frame["v1"]),
    "nullable frame": lambda frame, _: frame.astype("Float64"),
    "dict of Series": lambda frame, _: dict(frame.items()),
}


@pytest.mark.parametrize("kind", LABELLED)
def test_a_labelled_container_is_fitted_with_its_names_and_row_labels(kind, tmp_path):
    fit = assert_fits_as(LABELLED[kind](FRAME, tmp_path), X)
    assert fit.feature_names.tolist() == NAMES
    assert fit.to_frame("scores").index.tolist() == ROWS


@pytest.mark.parametrize("kind", LABELLED)
def test_transform_picks_the_used_columns_by_name_and_reads_no_others(kind, tmp_path):
    shuffled = FRAME.assign(**{UNUSED[0]: np.nan}, extra=np.inf).iloc[:, ::-1]
    assert_allclose(np.asarray(FIT.transform(LABELLED[kind](shuffled, tmp_path))), FIT.scores, atol=1e-10)


@pytest.mark.parametrize("kind", LABELLED)
def test_holes_in_a_labelled_container_are_named_or_dropped(kind, tmp_path):
    holed = FRAME.copy()
    holed.loc["r7", "v3"] = np.nan
    data = LABELLED[kind](holed, tmp_path)
    with pytest.raises(ValueError, match="column 'v3'.*missing='drop'.*missing='em'"):
        pspca.spca(data, 2)
    fit = pspca.spca(data, 2, missing="drop")
    assert_same(fit, pspca.spca(holed.dropna(), 2))
    scores = fit.to_frame("scores")
    assert scores.index[scores.isna().any(axis=1)].tolist() == ["r7"]


def test_backed_columns_are_picked_in_bounded_pieces(tmp_path, monkeypatch):
    monkeypatch.setattr(pspca, "_DENSE_BYTES", 2**18)
    others = pd.DataFrame(np.ones((600, 3000))).add_prefix("gene")
    mine = pd.DataFrame(np.tile(X, (10, 1)), columns=NAMES)
    frame = pd.concat([mine[USED[:1]], others, mine[USED[1:]]], axis=1).rename(index=str)
    data = backed(frame, tmp_path)
    assert_allclose(FIT.transform(data), np.tile(FIT.scores, (10, 1)), atol=1e-10)
    assert peak_bytes(lambda: FIT.transform(data)) < frame.to_numpy().nbytes / 4


def test_anndata_without_a_matrix():
    with pytest.raises(ValueError, match=r"no matrix in \.X.*layers"):
        pspca.spca(anndata.AnnData(obs=FRAME))


def test_a_chunked_xarray_is_fitted_lazily():
    fit = pspca.spca(xr.DataArray(FRAME).chunk({"dim_0": 20}), 2)
    assert isinstance(fit.scores, da.Array)


def test_a_grid_is_told_to_stack_and_the_advice_works():
    coordinates = {"time": pd.date_range("2020", periods=60), "lat": [10.5, 20.5], "lon": range(7)}
    grid = xr.DataArray(X.reshape(60, 2, 7), coords=coordinates)
    with pytest.raises(ValueError, match=r"3-D.*X\.stack\(cell=\('lat', 'lon'\)\)"):
        pspca.spca(grid)
    fit = assert_fits_as(grid.stack(cell=("lat", "lon")), X)
    assert fit.feature_names[8] == "(20.5, 1)"
    assert fit.to_frame("scores").index.tolist() == coordinates["time"].tolist()
    with pytest.raises(ValueError, match="column 'sst' of X must be 1-D.*pass it alone"):
        pspca.spca(grid.to_dataset(name="sst"))


def test_dates_that_head_the_columns_of_an_xarray_stay_dates():
    data = xr.DataArray(X, dims=("place", "time"), coords={"time": pd.date_range("2020", periods=14, unit="ns")})
    assert pspca.spca(data, 2).feature_names[1].startswith("2020-01-02")


def test_series_in_a_dict_are_aligned_by_their_labels():
    shuffled = {name: column.sample(frac=1, random_state=j) for j, (name, column) in enumerate(FRAME.items())}
    fit = assert_fits_as(shuffled, pd.DataFrame(shuffled))
    assert_allclose(fit.to_frame("scores").loc[ROWS], FIT.scores, atol=1e-10)
    assert_allclose(fit.transform(shuffled), fit.scores, atol=1e-10)
    shorter = shuffled | {"v2": FRAME["v2"].drop("r5")}
    assert_same(pspca.spca(shorter, 2, missing="drop"), pspca.spca(FRAME.drop("r5"), 2))
    with pytest.raises(ValueError, match="cannot be matched by their row labels"):
        pspca.spca(shuffled | {"v2": FRAME["v2"].rename({"r5": "r6"})})


REPEATED = ["a", "b"] * 7


@pytest.mark.parametrize(
    "build",
    [
        lambda: pa.table(list(X.T), names=REPEATED),
        lambda: pa.record_batch(list(X.T), names=REPEATED),
        lambda: xr.DataArray(X, dims=("row", "column"), coords={"column": REPEATED}),
    ],
    ids=["Arrow table", "Arrow batch", "DataArray"],
)
def test_repeated_names(build):
    fit = assert_fits_as(build(), X)
    assert fit.feature_names.tolist() == REPEATED
    assert_allclose(fit.transform(build()), FIT.scores, atol=1e-10)


INDEXES = {
    "range": pd.RangeIndex(10, 130, 2, name="step"),
    "dates": pd.date_range("2020", periods=60, name="day"),
    "time zone": pd.date_range("2020", periods=60, tz="UTC"),
    "categories": pd.CategoricalIndex(["a", "b"] * 30),
    "levels": pd.MultiIndex.from_product([pd.date_range("2020", periods=30), ["am", "pm"]], names=["day", "half"]),
}


@pytest.mark.parametrize("kind", INDEXES)
def test_row_labels_come_back_and_are_stored_without_pandas(kind):
    index = INDEXES[kind]
    stored = pickle.dumps(pspca.spca(FRAME.set_axis(index), 2))
    assert b"pandas" not in stored
    found = pickle.loads(stored).to_frame("scores").index
    assert found.tolist() == index.tolist()
    assert found.names == index.names


def test_periods_come_back_as_text():
    fit = pspca.spca(FRAME.set_axis(pd.period_range("2020-01", periods=60, freq="M")), 2)
    assert fit.to_frame("scores").index[1] == "2020-02"


# -- Fill values

HOLED = X.astype(np.float32).astype(np.float64)
HOLED[[5, 50], [3, 11]] = np.nan


@pytest.fixture
def netcdf(tmp_path):
    path = tmp_path / "holes.nc"
    with netCDF4.Dataset(path, "w") as file:
        shape = file.createDimension("time", 60), file.createDimension("place", 14)
        file.createVariable("filled", "f4", shape, fill_value=-999.1, chunksizes=(7, 5))
        file.createVariable("default", "f8", shape)
        file.createVariable("declared", "f8", shape).missing_value = 1e20
        file.createVariable("packed", "i4", shape, fill_value=-1).scale_factor = 2.0**-26
        for variable in file.variables.values():
            variable[:] = np.ma.array(np.nan_to_num(HOLED), mask=np.isnan(HOLED))
    return path


FILLED = {
    "netCDF4": lambda path: netCDF4.Dataset(path)["filled"],
    "netCDF4, default fill": lambda path: netCDF4.Dataset(path)["default"],
    "netCDF4, missing_value": lambda path: netCDF4.Dataset(path)["declared"],
    "netCDF4, packed": lambda path: netCDF4.Dataset(path)["packed"],
    "netCDF4 in Dask": lambda path: da.from_array(netCDF4.Dataset(path)["packed"], chunks=(25, 9), lock=True),
    "h5py": lambda path: h5py.File(path)["filled"],
    "xarray": lambda path: xr.load_dataset(path)["filled"],
    "xarray, not decoded": lambda path: xr.load_dataset(path, mask_and_scale=False)["filled"],
    "sparse, NaN left out": lambda _: sparse.COO.from_numpy(HOLED, fill_value=np.nan),
    "sparse frame, NaN left out": lambda _: pd.DataFrame(HOLED).astype(pd.SparseDtype(float, np.nan)),
}


@pytest.mark.parametrize("kind", FILLED)
def test_fill_values_are_missing_values(kind, netcdf):
    data = FILLED[kind](netcdf)
    with pytest.raises(ValueError, match="missing.* in columns '?3'?, '?11"):
        pspca.spca(data, 2)
    assert assert_fits_as(data, HOLED, atol=1e-6, missing="drop").dropped_rows == 2


def test_land_in_a_grid_of_sea_temperatures(shared):
    with netCDF4.Dataset(shared / "data" / "sst.nc") as file:
        with pytest.raises(ValueError, match=r"3-D.*X\[:\]\.reshape\(50, -1\)"):
            pspca.spca(file["sst"])
        grid = file["sst"][:].reshape(50, -1)
    with pytest.raises(ValueError, match="no value at all in columns.*grid is masked"):
        pspca.spca(grid)
    with pytest.warns(pspca.SPCAWarning, match="empty"):
        fit = pspca.spca(grid, 2, missing="drop")
    sea = ~grid.mask.all(axis=0)
    assert_allclose(fit.loadings[sea], pspca.spca(grid.data[:, sea], 2).loadings, atol=1e-8)
    assert not fit.loadings[~sea].any()


def with_r_na(values):
    """R's NA is a signalling NaN with the payload 1954."""
    values = values.copy()
    values.view(np.uint64)[1, FIT.variables[0]] = 0x7FF00000000007A2
    return values


PAYLOADS = {
    "tall": lambda: with_r_na(X),
    "wide": lambda: with_r_na(X)[:9],
    "frame": lambda: pd.DataFrame(with_r_na(X)).astype({NAMES.index(UNUSED[0]): np.float32}),
    "polars": lambda: pl.from_numpy(with_r_na(X)),
    "sparse": lambda: scipy.sparse.csr_array((with_r_na(X).ravel(), np.tile(range(14), 60), range(0, 841, 14))),
    "Dask": lambda: da.from_array(with_r_na(X), chunks=(25, 9)),
}


@pytest.mark.parametrize("kind", PAYLOADS)
def test_a_nan_with_a_payload_is_a_missing_value_and_no_more(kind):
    data, unnamed = PAYLOADS[kind](), pspca.spca(X, 2)
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        for call in (pspca.spca, lambda data: np.asarray(unnamed.transform(data))):
            with pytest.raises(ValueError, match=rf"missing.* in column '?(column_)?{FIT.variables[0]}\b"):
                call(data)
        fit = pspca.spca(data, 2, missing="drop")
        assert np.isnan(np.asarray(fit.scores)).any(axis=1).nonzero()[0].tolist() == [1]
        assert np.isnan(np.asarray(fit.transform(data))).sum() <= 2


@pytest.mark.parametrize("kind", ["tall", "frame"])
def test_a_nan_with_a_payload_is_estimated_like_any_other(kind):
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        fit = pspca.spca(PAYLOADS[kind](), 2, missing="em")
        assert_allclose(fit.transform(PAYLOADS[kind]()), fit.scores, atol=1e-8)
    assert fit.filled_cells == 1


# -- Sparse containers

SPARSE = {
    "pydata COO": sparse.COO.from_scipy_sparse,
    "pydata GCXS": sparse.GCXS.from_scipy_sparse,
    "pandas": lambda S: pd.DataFrame({j: pd.arrays.SparseArray(c, fill_value=0) for j, c in enumerate(S.toarray().T)}),
    "AnnData": lambda S: anndata.AnnData(scipy.sparse.csr_matrix(S)),
    "Dask of SciPy arrays": lambda S: da.from_array(S, chunks=(S.shape[0] // 2, -1), asarray=False),
    "Dask of pydata": lambda S: da.from_array(sparse.COO.from_scipy_sparse(S), chunks=(S.shape[0] // 2, -1)),
}


@pytest.mark.parametrize("kind", SPARSE)
@pytest.mark.parametrize("rows", [60, 10])
def test_a_sparse_container_gives_the_dense_answer(kind, rows):
    assert_fits_as(SPARSE[kind](scipy.sparse.csr_array(X[:rows])), X[:rows])


@pytest.mark.parametrize("chunk", [scipy.sparse.coo_matrix, scipy.sparse.csc_array, sparse.GCXS])
@pytest.mark.parametrize("rows", [60, 10])
def test_sparse_chunks_of_any_format_are_cut_to_size(chunk, rows, monkeypatch):
    monkeypatch.setattr(pspca, "_DENSE_BYTES", 300)
    assert_fits_as(da.from_array(X[:rows], chunks=(25, 9)).map_blocks(chunk), X[:rows])


@pytest.mark.parametrize("kind", SPARSE)
def test_a_sparse_container_is_never_dense_as_a_whole(kind, monkeypatch):
    monkeypatch.setattr(pspca, "_DENSE_BYTES", 2**20)
    rng = np.random.default_rng(0)
    n, p, entries = 30_000, 200, 30_000
    places = rng.integers(n, size=entries), rng.integers(p, size=entries)
    S = scipy.sparse.csr_array((rng.exponential(size=entries) * 0.9 ** places[1], places), shape=(n, p))
    data = SPARSE[kind](S)
    with dask.config.set(scheduler="synchronous"):
        assert_same(pspca.spca(data, 1), pspca.spca(S, 1))
        assert peak_bytes(lambda: pspca.spca(data, 1)) < 8 * n * p / 4


@pytest.mark.parametrize("chunk", [scipy.sparse.csr_array, sparse.COO.from_numpy, np.ma.masked_invalid])
def test_chunks_that_dask_was_not_told_about(chunk):
    assert_fits_as(da.from_delayed(dask.delayed(chunk)(X), X.shape, X.dtype), X)


def test_small_parquet_files_that_dask_merges(tmp_path):
    for part in range(6):
        FRAME[10 * part : 10 * part + 10].assign(id="text").to_parquet(tmp_path / f"{part}.parquet")
    lazy = dd.read_parquet(tmp_path)
    assert assert_fits_as(lazy[NAMES], X).to_frame("scores").index.tolist() == ROWS
    assert_allclose(np.asarray(FIT.transform(lazy)), FIT.scores, atol=1e-10)


# -- Types of number


@pytest.mark.parametrize("dtype", [ml_dtypes.bfloat16, ml_dtypes.float8_e4m3fn, ml_dtypes.float8_e5m2, ml_dtypes.int4])
@pytest.mark.parametrize("form", ["array", "memmap", "Dask", "dict"])
def test_the_number_types_of_machine_learning(dtype, form, tmp_path):
    values = (correlated() / 2).clip(-7, 7).astype(dtype)
    values.tofile(tmp_path / "x")
    data = {
        "array": values,
        "memmap": np.memmap(tmp_path / "x", dtype, "r", shape=values.shape),
        "Dask": da.from_array(values, chunks=(25, 9)),
        "dict": dict(zip(NAMES, values.T, strict=True)),
    }[form]
    assert_fits_as(data, values.astype(np.float64))


@pytest.mark.skipif(not hasattr(pl, "Int128"), reason="needs a polars that has them")
def test_polars_integers_of_128_bits():
    whole = np.round(X * 10)
    table = pl.from_numpy(whole).cast(pl.Int128)
    assert_fits_as(table, whole)
    assert_same(pspca.spca(table.select(pl.all() * 2**62 * 2**10), 2), pspca.spca(whole, 2))
    table[4, "column_2"] = None
    with pytest.raises(ValueError, match="missing.*column 'column_2'"):
        pspca.spca(table)


def rounded_total(dtype):
    """Shares that add up to 1 in each row, but for the rounding of this type."""
    parts = np.random.default_rng(0).dirichlet(np.ones(6), size=60).astype(dtype)
    total = sum(parts.T[1:], parts.T[0])
    assert len(np.unique(total)) > 1
    return total


FLAT = {
    "array": lambda: np.column_stack([X.astype(np.float32), rounded_total(np.float32)]),
    "float16": lambda: np.column_stack([X.astype(np.float16), rounded_total(np.float16)]),
    "sparse": lambda: scipy.sparse.csr_array(FLAT["array"]()),
    "Dask": lambda: da.from_array(FLAT["array"](), chunks=(25, 9)),
    "mixed frame": lambda: FRAME.assign(total=rounded_total(np.float32)),
    "nullable frame": lambda: FLAT["mixed frame"]().astype({"total": "Float32"}),
    "polars": lambda: pl.from_pandas(FLAT["mixed frame"]()),
    "Arrow": lambda: pa.Table.from_pandas(FLAT["mixed frame"](), preserve_index=False),
    "Dask frame": lambda: dd.from_pandas(FLAT["mixed frame"](), npartitions=2),
}


@pytest.mark.parametrize("kind", FLAT)
def test_a_column_that_is_constant_at_its_own_precision_is_constant(kind):
    with pytest.warns(pspca.SPCAWarning, match="Constant column"):
        fit = pspca.spca(FLAT[kind](), 14, scale=True)
    assert not fit.loadings[14].any()
    assert fit.cvexp[-1] == pytest.approx(1)


def test_a_float64_column_beside_float32_ones_keeps_its_small_variation():
    frame = FRAME.astype(np.float32).assign(v0=1 + 1e-8 * FRAME["v0"])
    assert_same(pspca.spca(frame, 2, scale=True), pspca.spca(X, 2, scale=True), atol=1e-5)


def test_bfloat16_columns_that_vary_by_several_steps_are_not_constant():
    values = (10 + correlated() / correlated().std(axis=0)).astype(ml_dtypes.bfloat16)  # a step is 1/16 there
    assert_fits_as(values, values.astype(np.float64), scale=True)


ANSWERS = pd.Categorical.from_codes(np.digitize(X[:, 4], [0.5, 2]), ["never", "sometimes", "often"], ordered=True)
SURVEY = FRAME.assign(v4=ANSWERS).reset_index(drop=True)


@pytest.mark.parametrize(
    "build",
    [
        lambda: SURVEY,
        lambda: SURVEY.assign(v4=ANSWERS.rename_categories([1, 2, 3])),
        lambda: pa.table(SURVEY),
        lambda: pa.table(SURVEY).to_pandas(types_mapper=pd.ArrowDtype),
        lambda: pl.from_pandas(SURVEY).cast({"v4": pl.Enum(list(ANSWERS.categories))}),
        lambda: dd.from_pandas(SURVEY, npartitions=2),
    ],
    ids=["pandas", "numbered", "Arrow", "Arrow in pandas", "polars", "Dask"],
)
def test_ordered_answers_are_told_to_use_their_codes(build):
    with pytest.raises(ValueError, match="column 'v4'.*ordered categories.*codes") as caught:
        pspca.spca(build())
    assert "separator" not in str(caught.value)


# -- Misread files

CLEAN = pd.DataFrame(correlated(p=5), columns=NAMES[:5]).round(2)
LARGE = (CLEAN.abs() * 3000 + 1000).round(1) + 0.25
TEXT = CLEAN.to_csv(index=False)
GROUPED = LARGE.map("{:,.2f}".format)
SWAPPED = GROUPED.map(lambda cell: cell.translate(str.maketrans(",.", ".,")))
LINES = TEXT.splitlines(keepends=True)
# The file, what the message must say, the options that it names, and the table that they give.
FILES = {
    "semicolons": (CLEAN.to_csv(index=False, sep=";"), "separator.*sep=';'", {"sep": ";"}, CLEAN),
    "tabs": (CLEAN.to_csv(index=False, sep="\t"), r"separator.*sep='\\t'", {"sep": "\t"}, CLEAN),
    "bars": (CLEAN.to_csv(index=False, sep="|"), r"separator.*sep='\|'", {"sep": "|"}, CLEAN),
    "spaces": (CLEAN.to_csv(index=False, sep=" "), r"separator.*sep=r'\\s\+'", {"sep": r"\s+"}, CLEAN),
    "semicolons and decimal commas": (
        CLEAN.to_csv(index=False, sep=";", decimal=","),
        "sep=';'.*decimal=','",
        {"sep": ";", "decimal": ","},
        CLEAN,
    ),
    "decimal commas": (CLEAN.to_csv(index=False, decimal=","), "decimal mark.*decimal=','\\.", {"decimal": ","}, CLEAN),
    "thousands": (GROUPED.to_csv(index=False), "mark thousands.*thousands=','", {"thousands": ","}, LARGE),
    "thousands and decimal commas": (
        SWAPPED.to_csv(index=False),
        r"decimal=',' and thousands='\.'",
        {"decimal": ",", "thousands": "."},
        LARGE,
    ),
    "title": ("Survey,,,,\n" + TEXT, "title above the header.*skiprows=", {"skiprows": 1}, CLEAN),
    "bare title": ("Survey\n" + TEXT, "title above the header.*skiprows=", {"skiprows": 1}, CLEAN),
    "units": ("".join([LINES[0], "m,m,s,s,kg\n", *LINES[1:]]), "units.*skiprows=", {"skiprows": [1]}, CLEAN),
    "totals": (TEXT + "Total,1,2,3,4\n", "last lines.*skipfooter=", {"skipfooter": 1, "engine": "python"}, CLEAN),
    "row names": (CLEAN.set_axis(ROWS).to_csv(), "row labels.*index_col=", {"index_col": 0}, CLEAN),
}


@pytest.mark.parametrize("form", FILES)
def test_a_misread_file_names_the_option_that_mends_it(form):
    text, words, options, expected = FILES[form]
    with pytest.raises(ValueError, match=words):
        pspca.spca(pd.read_csv(io.StringIO(text)))
    assert_fits_as(pd.read_csv(io.StringIO(text), **options), expected)


@pytest.mark.parametrize("form", ["semicolons", "decimal commas", "thousands", "title"])
@pytest.mark.parametrize("reader", [pl.read_csv, dd.read_csv])
def test_other_readers_get_the_same_advice(form, reader, tmp_path):
    text, words, _, _ = FILES[form]
    (tmp_path / "x.csv").write_text(text)
    with pytest.raises(ValueError, match=words):
        pspca.spca(reader(tmp_path / "x.csv"))


@pytest.mark.parametrize(
    ("cells", "words"),
    [
        (["1,234", "5,678"] * 30, "If the comma is the decimal mark.*decimal=','.*thousands=','"),
        (["1,234", "5,6"] * 30, "decimal mark seems to be a comma"),
        (["1 234", "15 678"] * 30, "digits seem to be grouped"),
        (["1.5", "?", "2.5"] * 20, r"If '\?' means a missing value.*na_values="),
        (["1.5", "2.5"] * 30, "numbers stored as text"),
        (["12%", "7.5%"] * 30, "written with a symbol"),
        (["1.5-", "7.5-", "2"] * 20, "written with a symbol"),
        (["1.5"] * 30 + ["#DIV/0!"] * 2 + ["2"] * 28, "row 30.*na_values="),
        (["red", "green"] * 30, "for each category"),
    ],
)
def test_text_is_explained_by_what_it_looks_like(cells, words):
    with pytest.raises(ValueError, match=f"column 'v2'.*{words}"):
        pspca.spca(CLEAN.assign(v2=cells))


def test_new_data_with_the_wrong_separator_is_not_just_said_to_lack_columns():
    with pytest.raises(ValueError, match="wrong separator.*sep=','"):
        FIT.transform(pd.read_csv(io.StringIO(FRAME.to_csv(index=False)), sep=";"))


def test_a_true_name_may_hold_a_comma():
    assert pspca.spca(pd.DataFrame({"income, net": X[:, 0]}), 1).cvexp[0] == pytest.approx(1)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (TEXT + ",,,,\n,,,,\n", r"2 wholly empty rows.*dropna\(how='all'\)"),
        (TEXT.replace("\n", ",\n"), "no value at all in column 'Unnamed: 5'.*ends with a separator"),
    ],
    ids=["rows", "column"],
)
def test_empty_rows_and_columns_are_named_as_such(text, words):
    table = pd.read_csv(io.StringIO(text))
    with pytest.raises(ValueError, match=words):
        pspca.spca(table)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*empty", pspca.SPCAWarning)
        assert_allclose(pspca.spca(table, 2, missing="drop").loadings[:5], pspca.spca(CLEAN, 2).loadings, atol=1e-8)


def test_scattered_holes_are_not_blamed_on_the_file():
    with pytest.raises(ValueError, match="missing") as caught:
        pspca.spca(HOLED)
    assert "empty" not in str(caught.value)


# -- Row counters

PLAIN = FRAME.reset_index(drop=True)
FILTERED = PLAIN[PLAIN["v0"] > 0]
COUNTED = np.column_stack([np.arange(60), X])


def parquet(frame, folder):
    frame.to_parquet(folder / "x.parquet")
    return pyarrow.parquet.read_table(folder / "x.parquet").replace_schema_metadata()  # which marks the index


def stored(values, folder):
    file = h5py.File(folder / "x.h5", "w")
    return file.create_dataset("x", data=values)


COUNTERS = {
    "reset_index": (lambda _: FILTERED.reset_index(), "'index'"),
    "sorted": (lambda _: FILTERED.sort_values("v1").reset_index(), "'index'"),
    "concatenated": (lambda _: pd.concat([PLAIN[:30], PLAIN[30:].reset_index(drop=True)]).reset_index(), "'index'"),
    "Parquet": (lambda folder: parquet(PLAIN.iloc[[0, 2, 3, 7, *range(20, 60)]], folder), "'__index_level_0__'"),
    "from 1, last": (lambda _: PLAIN.assign(case=range(1, 61)), "'case'"),
    "array": (lambda _: COUNTED, "0"),
    "float32": (lambda _: COUNTED.astype(np.float32), "0"),
    "sparse": (lambda _: scipy.sparse.coo_array(COUNTED[:, ::-1]), "14"),
    "sparse frame": (lambda _: FILTERED.reset_index().astype(pd.SparseDtype(float, 0)), "'index'"),
    "on disk": (lambda folder: stored(COUNTED[:, ::-1], folder), "14"),
    "Dask": (lambda _: da.from_array(COUNTED, chunks=(25, 9)), "0"),
    "Dask frame": (lambda _: dd.from_pandas(FILTERED.reset_index(), npartitions=2), "'index'"),
}


@pytest.mark.parametrize("center", [True, False])
@pytest.mark.parametrize("kind", COUNTERS)
def test_a_row_counter_gets_one_warning(kind, center, tmp_path):
    build, column = COUNTERS[kind]
    with pytest.warns(pspca.SPCAWarning, match=f"column {column} looks like a row counter") as caught:
        pspca.spca(build(tmp_path), 1, center=center)
    assert [warning.filename for warning in caught if warning.category is pspca.SPCAWarning] == [__file__]


@pytest.mark.parametrize("options", [{"missing": "drop"}, {"missing": "em"}, {"sample_weight": np.arange(1, 61)}])
def test_a_row_counter_is_seen_with_holes_or_weights(options):
    values = HOLED if "missing" in options else X
    with pytest.warns(pspca.SPCAWarning, match="column 'case' looks like a row counter"):
        pspca.spca(pd.DataFrame(values).assign(case=range(60)), 1, **options)


@pytest.mark.parametrize(
    "data",
    [
        PLAIN.assign(index=PLAIN["v0"] + 0.5),
        PLAIN.assign(index=np.round(PLAIN["v0"])),
        PLAIN.assign(year=range(1960, 2020)),
        pd.DataFrame(correlated()).rank(),
        np.random.default_rng(0).integers(5, size=(5, 20_000)),
    ],
    ids=["a price index", "whole numbers with ties", "years", "ranks", "few rows of many counts"],
)
def test_other_columns_are_not_taken_for_counters(data):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        pspca.spca(data, 1)
    assert [str(warning.message) for warning in caught] == []


# -- Variables in options


def test_integers_are_positions_with_a_warning_where_they_are_also_labels():
    frame = FRAME.set_axis(range(1, 15), axis=1)
    with pytest.warns(pspca.SPCAWarning, match="exclude holds 3.*position.*'3'"):
        fit = pspca.spca(frame, 2, exclude=[3])
    assert_same(fit, pspca.spca(X, 2, exclude=[3]))
    assert_same(pspca.spca(frame, 2, exclude=["4"]), fit)
    assert_same(pspca.spca(pd.DataFrame(X), 2, exclude=[3]), fit)  # the label is its own position: no warning
    with pytest.raises(ValueError, match="position 1102.*as a string: '1102'"):
        pspca.spca(FRAME.set_axis(range(1100, 1128, 2), axis=1), exclude=[1102])


@pytest.mark.filterwarnings("ignore:.*because of exclude")
@pytest.mark.parametrize(("option", "name"), [("include", UNUSED[0]), ("exclude", USED[0])])
def test_a_label_of_a_multiindex_and_a_mask_name_variables(option, name):
    expected = pspca.spca(FRAME, 2, **{option: name})
    assert not np.array_equal(expected.loadings, FIT.loadings)
    levels = FRAME.set_axis(pd.MultiIndex.from_product([["a"], NAMES]), axis=1)
    for variables in ("a", name), [("a", name)]:
        assert_same(pspca.spca(levels, 2, **{option: variables}), expected)
    mask = FRAME.columns == name
    for variables in mask, mask.tolist(), pd.Series(mask, NAMES)[::-1]:
        assert_same(pspca.spca(FRAME, 2, **{option: variables}), expected)


# -- New data


def test_a_fit_to_a_covariance_matrix_takes_the_mean_or_warns_without_it():
    shifted = X + 50
    expected, S = pspca.spca(shifted, 2), np.cov(shifted.T)
    fit = pspca.spca_cov(S, 2, mean=shifted.mean(axis=0))
    assert fit.score(shifted) == pytest.approx(expected.cvexp[-1])
    assert_allclose(fit.transform(shifted), expected.scores, atol=1e-8)
    with pytest.warns(pspca.SPCAWarning, match="mean="):
        pspca.spca_cov(S, 2).score(shifted)
    assert pspca.spca_cov(S, 2).score(shifted - shifted.mean(axis=0)) == pytest.approx(expected.cvexp[-1])


WITH_AN_ID = {
    "pandas": lambda frame: frame,
    "polars": pl.from_pandas,
    "Arrow": pa.table,
    "dict": lambda frame: frame.to_dict("list"),
    "records": lambda frame: frame.to_records(index=False),
    "Dask frame": lambda frame: dd.from_pandas(frame, npartitions=2, sort=False),
    "DataArray": xr.DataArray,
}


@pytest.mark.parametrize("kind", WITH_AN_ID)
def test_transform_takes_the_used_columns_and_an_id(kind):
    data = WITH_AN_ID[kind](FRAME[USED].assign(id=ROWS))
    assert_allclose(np.asarray(FIT.transform(data)), FIT.scores, atol=1e-10)


@pytest.mark.parametrize("kind", [np.asarray, scipy.sparse.csr_array, da.from_array])
def test_transform_ignores_holes_in_the_unused_columns_of_an_array(kind):
    holed = np.where(FRAME.columns.isin(UNUSED), np.nan, X)
    assert_allclose(np.asarray(FIT.transform(kind(holed))), FIT.scores, atol=1e-10)


def test_the_estimator_keeps_to_the_checks_of_scikit_learn():
    model = pspca.ProjectionSPCA(2).fit(FRAME)
    with pytest.raises(ValueError, match="feature names should match"):
        model.transform(FRAME[USED])
    with pytest.raises(ValueError, match="NaN"):
        model.transform(FRAME.assign(**{UNUSED[0]: np.nan}))


def test_set_output_keeps_the_index_of_a_dask_frame():
    lazy = dd.from_pandas(FRAME.rename_axis("case"), npartitions=3, sort=False)
    model = pspca.ProjectionSPCA(2).set_output(transform="pandas")
    for scores in model.fit_transform(lazy), model.transform(lazy):
        assert_array_equal(scores.index, ROWS)
        assert scores.index.name == "case"
        assert_allclose(scores, FIT.scores, atol=1e-10)


# -- Clusters. Each runs in a process of its own, which a deadlock cannot outlive.

CLUSTER = """
    import faulthandler, signal, threading, time
    import dask.array as da, dask.dataframe as dd, numpy as np, pandas as pd
    from distributed import Client
    import pspca

    faulthandler.dump_traceback_later(200, exit=True)
    X = np.random.default_rng(0).normal(size=(400, 6))
    local = dict(protocol="tcp://", host="127.0.0.1", dashboard_address="127.0.0.1:0")
    client = Client(processes=False, n_workers=1, threads_per_worker=1, **local)
"""


def test_a_fit_inside_a_dask_task_finishes():
    printed = python(
        CLUSTER
        + """
    def loadings(build):
        return pspca.spca(build(X), 2).loadings

    for build in lambda X: da.from_array(X, chunks=(100, 6)), lambda X: dd.from_pandas(pd.DataFrame(X), 4):
        print(np.allclose(client.submit(loadings, build).result(), pspca.spca(X, 2).loadings))
    client.close()
    """
    )
    assert printed.split() == ["True", "True"]


@pytest.mark.skipif(sys.platform == "win32", reason="sends Ctrl-C as POSIX does")
def test_ctrl_c_cancels_the_work_on_a_cluster():
    printed = python(
        CLUSTER
        + """
    import builtins
    builtins.blocks_read = []  # the worker is a thread of this process
    signal.signal(signal.SIGINT, signal.default_int_handler)

    def slow(block):
        import builtins
        builtins.blocks_read.append(1)
        if len(builtins.blocks_read) == 3:
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        time.sleep(0.2)
        return block

    try:
        pspca.spca(da.from_array(X, chunks=(4, 6)).map_blocks(slow, meta=np.empty((0, 0))), 2)
    except KeyboardInterrupt as error:
        kept = error  # a notebook keeps the traceback, and with it every future in its frames
        while client.cluster.scheduler.tasks and len(builtins.blocks_read) < 100:
            time.sleep(0.1)
        print(len(builtins.blocks_read))
    client.close()
    """
    )
    assert 3 <= int(printed) < 50  # of 100

"""Fill values and packing in netCDF, HDF5 and zarr give the numbers that xarray gives, however the file is opened."""

import dask.array as da
import h5py
import netCDF4
import numpy as np
import pandas as pd
import pytest
import sparse
import xarray as xr
import zarr
from common import assert_same, correlated, recorded
from numpy.testing import assert_allclose

import pspca

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")

X = correlated()
HOLED = X.copy()
HOLED[[5, 50], [3, 11]] = np.nan
ENCODINGS = {
    "float": {"_FillValue": -9999.0},
    "float32": {"dtype": "f4", "_FillValue": -999.1},
    "missing_value": {"_FillValue": None, "missing_value": 1e20},
    "integer": {"dtype": "i2", "_FillValue": -9999},
    "packed": {"dtype": "i2", "_FillValue": -9999, "scale_factor": 0.01, "add_offset": 3.0},
    "factor alone": {"dtype": "i4", "_FillValue": -99999, "scale_factor": 0.001},
    "offset alone": {"dtype": "f8", "_FillValue": -9999.0, "add_offset": 273.15},
    "unsigned": {"dtype": "i1", "_Unsigned": "true", "_FillValue": -1, "scale_factor": 0.2, "add_offset": -25.0},
}
IN_FLOAT32 = {"dtype": "i2", "_FillValue": -9999, "scale_factor": np.float32(0.01), "add_offset": np.float32(3)}


def dataset(values=HOLED):
    return xr.Dataset({"x": (("row", "column"), values)})


def assert_read_as(data, expected):
    fit, reference = pspca.spca(data, 2, missing="drop"), pspca.spca(expected, 2, missing="drop")
    assert fit.dropped_rows == reference.dropped_rows == np.isnan(expected).any(axis=1).sum()
    assert_same(fit, reference)
    assert_allclose(fit.mean, reference.mean, atol=1e-10)
    assert_allclose(np.asarray(fit.transform(data)), reference.transform(expected), atol=1e-8)


def netcdf(path, mask=True, scale=True):
    variable = netCDF4.Dataset(path)["x"]
    variable.set_auto_mask(mask)
    variable.set_auto_scale(scale)
    return variable


OPENERS = {
    "h5py": lambda path: h5py.File(path)["x"],
    "h5py in Dask": lambda path: da.from_array(h5py.File(path)["x"], chunks=(25, 9)),
    "netCDF4": netcdf,
    "netCDF4, raw": lambda path: netcdf(path, mask=False, scale=False),
    "netCDF4, not masking": lambda path: netcdf(path, mask=False),
    "netCDF4, not unpacking": lambda path: netcdf(path, scale=False),
    "xarray": lambda path: xr.open_dataset(path)["x"],
    "xarray, raw": lambda path: xr.open_dataset(path, mask_and_scale=False)["x"],
    "xarray, raw and loaded": lambda path: xr.load_dataset(path, mask_and_scale=False)["x"],
    "xarray, raw in Dask": lambda path: xr.open_dataset(path, mask_and_scale=False, chunks={"row": 25})["x"],
}


@pytest.mark.parametrize("opener", OPENERS)
@pytest.mark.parametrize("kind", ["missing_value", "packed", "float32 packing", "unsigned"])
def test_a_netcdf_file(kind, opener, tmp_path):
    dataset().to_netcdf(tmp_path / "x.nc", encoding={"x": ENCODINGS.get(kind, IN_FLOAT32)})
    expected = xr.load_dataset(tmp_path / "x.nc")["x"].values
    assert_allclose(expected, HOLED, atol=0.11)
    assert_read_as(OPENERS[opener](tmp_path / "x.nc"), expected)


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize("kind", ENCODINGS)
def test_a_zarr_store_that_xarray_wrote(kind, version, tmp_path):
    if version > int(zarr.__version__.partition(".")[0]):
        pytest.skip("needs zarr 3")
    options = {"zarr_format": version} if zarr.__version__ >= "3" else {}
    dataset().to_zarr(tmp_path / "x", encoding={"x": ENCODINGS[kind]}, **options)
    expected = xr.open_zarr(tmp_path / "x")["x"].values
    assert_allclose(expected, HOLED, atol=0.51)
    array = zarr.open_array(str(tmp_path / "x" / "x"), mode="r")
    assert_read_as(array, expected)
    assert_read_as(da.from_zarr(array), expected)


@pytest.mark.parametrize(
    "opener",
    [h5py.File, lambda path: netCDF4.Dataset(path).variables, lambda path: xr.open_dataset(path, mask_and_scale=False)],
    ids=["h5py", "netCDF4", "xarray"],
)
def test_variables_that_are_columns(opener, tmp_path):
    columns = {f"v{j}": ("row", column) for j, column in enumerate(HOLED.T)}
    xr.Dataset(columns).to_netcdf(tmp_path / "x.nc", encoding=dict.fromkeys(columns, ENCODINGS["packed"]))
    expected = xr.load_dataset(tmp_path / "x.nc").to_dataframe().to_numpy()
    file = opener(tmp_path / "x.nc")
    assert_read_as({name: file[name] for name in columns}, expected)


def test_a_sparse_array_is_unpacked_if_it_stays_sparse():
    counts = np.round(np.maximum(X, 0) * 10)
    data = xr.DataArray(sparse.COO.from_numpy(counts), attrs={"scale_factor": 0.5})
    assert_read_as(data, counts / 2)
    with pytest.raises(ValueError, match="0 does not stand for 0"):
        pspca.spca(data.assign_attrs(add_offset=1.0))


def test_the_notes_on_a_pandas_series_do_not_unpack_it():
    columns = dict(pd.DataFrame(X).items())
    columns[0].attrs["scale_factor"] = 1000
    assert_read_as(columns, X)


def in_hdf5(folder, values, fill=None, **attributes):
    array = h5py.File(folder / "x.h5", "w").create_dataset("x", X.shape, values.dtype, fillvalue=fill, chunks=(7, 5))
    array[: len(values)] = values
    array.attrs.update(attributes)
    return array


def in_zarr(_, values, fill=0, **attributes):
    array = zarr.full(X.shape, fill_value=fill, dtype=values.dtype, chunks=(7, 5))
    array[: len(values)] = values
    array.attrs.update(attributes)
    return array


STORES = pytest.mark.parametrize("store", [in_hdf5, in_zarr])


@STORES
@pytest.mark.parametrize("limits", [{"valid_range": [-5000, 5000]}, {"valid_min": -5000}, {"valid_max": 5000}])
def test_values_outside_the_valid_range_are_refused_and_xarray_reads_them(store, limits, tmp_path):
    stored = np.nan_to_num(np.round(HOLED * 100), nan=-9999).astype(np.int16)
    attributes = {"scale_factor": 0.01, "_FillValue": -9999, **limits}
    array = store(tmp_path, stored, **attributes)
    assert_read_as(array, np.round(HOLED * 100) * 0.01)
    array[8, :2] = [-6000, 6000]
    for data in array, da.from_array(array):
        with pytest.raises(ValueError, match="outside its valid range.*5000.*xarray"):
            pspca.spca(data, 2, missing="drop")
    raw = xr.Dataset({"x": (("row", "column"), array[:], attributes)})
    assert_read_as(raw["x"], xr.decode_cf(raw)["x"].values)


@STORES
def test_unsigned_bytes_that_stand_for_signed_ones(store, tmp_path):
    stored = np.nan_to_num(np.round(HOLED * 5), nan=-128).astype(np.int8).view(np.uint8)
    assert_read_as(store(tmp_path, stored, _Unsigned="false", _FillValue=128), np.round(HOLED * 5))


@STORES
def test_packing_that_is_not_one_number_is_refused(store, tmp_path):
    with pytest.raises(ValueError, match="scale_factor and add_offset of X must each be one number"):
        pspca.spca(store(tmp_path, X, scale_factor=[1.0, 2.0]))


@STORES
@pytest.mark.parametrize("wrap", [lambda array: array, da.from_array], ids=["plain", "Dask"])
def test_cells_that_were_never_written_get_one_warning_and_its_advice_works(store, wrap, tmp_path):
    array = store(tmp_path, X[:50], fill=-9999)
    _, (message,) = recorded(pspca.spca, wrap(array), 1)
    assert "fill value, -9999" in message
    array.attrs["missing_value"] = -9999
    assert_read_as(wrap(array), np.vstack([X[:50], np.full((10, 14), np.nan)]))


@STORES
@pytest.mark.parametrize(("fill", "rows"), [(0, 50), (1, 50), (-9999, 60)])
def test_zeros_ones_and_a_fill_value_that_is_not_met_are_data(store, fill, rows, tmp_path):
    array = store(tmp_path, X[:rows], fill=fill)
    assert_read_as(array, array[:])


def test_text_in_a_file_is_still_named_as_such(tmp_path):
    with pytest.raises(ValueError, match="text or objects"):
        pspca.spca(in_hdf5(tmp_path, X.astype("S4")))

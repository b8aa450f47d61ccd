"""Whatever is lazy in a result can be saved by plain pickle, and computed where the library is absent."""

import io
import pickle

import cloudpickle
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import xarray as xr
from common import correlated, python
from numpy.testing import assert_allclose

import pspca

X = correlated()
HOLED = X.copy()
HOLED[[5, 50], [3, 11]] = np.nan
KINDS = {
    "array": lambda values: da.from_array(values, chunks=(25, 9)),
    "sparse": lambda values: da.from_array(values, chunks=(25, 9)).map_blocks(scipy.sparse.csr_array),
    "frame": lambda values: dd.from_pandas(pd.DataFrame(values), npartitions=3),
    "packed": lambda values: xr.DataArray(values / 2, attrs={"scale_factor": 2.0, "_FillValue": -99.0}).chunk(25),
}


def again(value):
    return pickle.loads(pickle.dumps(value))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("missing", "rows"), [("raise", 60), ("drop", 60), ("drop", 12), ("em", 60)])
def test_a_fit_and_its_lazy_results_are_saved_more_than_once(kind, missing, rows):
    values = (X if missing == "raise" else HOLED)[:rows]
    data, expected = KINDS[kind](values), pspca.spca(values, 2, missing=missing)
    fit = again(again(pspca.spca(data, 2, missing=missing)))
    assert_allclose(np.asarray(fit.scores), expected.scores, atol=1e-8)
    assert_allclose(np.asarray(again(fit.transform(data))), expected.transform(values), atol=1e-8)
    estimates = again(fit.inverse_transform(fit.scores))
    assert_allclose(np.asarray(estimates), expected.inverse_transform(expected.scores), atol=1e-8)
    assert_allclose(again(fit.distances(data)).t2, expected.distances(values).t2, atol=1e-8)


class WithoutLibrary(pickle.Unpickler):
    def find_class(self, module, name):
        assert module != "pspca", f"a task names {name}"
        return super().find_class(module, name)


@pytest.mark.filterwarnings("ignore::pspca.SPCAWarning")
@pytest.mark.parametrize(
    "options", [{"missing": "drop", "scale": True}, {"cv": 2, "shared": True}, {"solver": "qr", "factors": 3}]
)
@pytest.mark.parametrize("chunks", [(25, -1), (-1, 25)])
@pytest.mark.parametrize("shape", [(60, 40), (40, 60)])
@pytest.mark.parametrize("chunk_type", [np.asarray, scipy.sparse.csr_array])
def test_no_task_needs_the_library(chunk_type, shape, chunks, options, monkeypatch):
    compute, sent = pspca._compute, []
    monkeypatch.setattr(pspca, "_compute", lambda graph, report: sent.append(graph) or compute(graph, report))
    monkeypatch.setattr(pspca, "_LOAD_BYTES", 0)
    monkeypatch.setattr(pspca, "_SHORT_SIDE", 10)
    values = np.maximum(correlated(*shape), 0) * 1e-130  # so small that it is read again in better units
    values[:, 3] += 1e-125
    values[5, 7] = np.nan if "missing" in options else 0
    data = da.from_array(values, chunks=chunks).map_blocks(chunk_type)
    fit = pspca.spca(data, 2, cardinality=3, sample_weight=np.arange(shape[0]) % 3, **options)
    fit.score(data), fit.distances(data)
    assert len(sent) > 2
    for graph in (*sent, fit.scores, fit.transform(data)):
        WithoutLibrary(io.BytesIO(cloudpickle.dumps(graph))).load()


def test_saved_scores_are_computed_and_checked_without_the_library(tmp_path):
    fit = pspca.spca(KINDS["array"](HOLED), 2, missing="drop")
    faulty, column = X.copy(), fit.variables.max()
    faulty[40, column] = np.inf
    (tmp_path / "saved").write_bytes(pickle.dumps((fit.scores, fit.transform(KINDS["array"](faulty)))))
    code = """
        import pickle, sys
        import numpy as np

        sys.modules["pspca"] = None
        scores, faulty = pickle.load(open("saved", "rb"))
        np.save("scores", scores.compute())
        try:
            faulty.compute()
        except ValueError as error:
            print(error)
    """
    assert f"infinite values in column {column}." in python(code, tmp_path)
    assert_allclose(np.load(tmp_path / "scores.npy"), fit.scores.compute())

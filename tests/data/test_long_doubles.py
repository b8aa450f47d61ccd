"""Long doubles are converted as they are read, since SciPy's linear algebra does not support them."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import scipy.linalg
import scipy.sparse
from common import assert_same, correlated

import pspca

X = correlated()
LONG = X.astype(np.longdouble)


def mapped(folder):
    np.save(folder / "x.npy", LONG)
    return np.load(folder / "x.npy", mmap_mode="r")


FORMS = {
    "array": lambda _: LONG,
    "masked": lambda _: np.ma.array(LONG),
    "frame": lambda _: pd.DataFrame(LONG),
    "dict": lambda _: dict(enumerate(LONG.T)),
    "memmap": mapped,
    "sparse": lambda _: scipy.sparse.csr_array(LONG),
    "Dask": lambda _: da.from_array(LONG, chunks=(25, 9)),
}


@pytest.mark.parametrize("form", FORMS)
def test_no_long_double_reaches_scipy_or_a_result(form, tmp_path, monkeypatch):
    norm = scipy.linalg.norm

    def strict(values, **options):
        assert values.dtype == np.float64
        return norm(values, **options)

    monkeypatch.setattr(scipy.linalg, "norm", strict)
    data = FORMS[form](tmp_path)
    fit = pspca.spca(data, 2)
    assert_same(fit, pspca.spca(X, 2))
    assert fit.score(data) == pytest.approx(fit.cvexp[-1])
    assert fit.transform(data).dtype == fit.distances(data).q.dtype == np.float64


@pytest.mark.skipif(np.finfo(np.longdouble).max == np.finfo(float).max, reason="needs a long double that is longer")
def test_one_beyond_float64_is_refused_as_infinite():
    values = LONG.copy()
    values[3, 4] = np.longdouble("1e400")
    with pytest.raises(ValueError, match="infinite.*column 4"):
        pspca.spca(values)

"""Fit on two worker processes that cannot import the library. Run by test_large.py, with the library's path."""

import importlib.util
import os
import sys
from pathlib import Path

import dask.array as da
import numpy as np
import scipy.sparse
from common import assert_same, correlated
from distributed import Client, LocalCluster


def die_once(block):
    try:
        Path("died").touch(exist_ok=False)
    except FileExistsError:
        return block
    os._exit(1)


def main():
    spec = importlib.util.spec_from_file_location("pspca_on_the_client", sys.argv[1])
    pspca = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(pspca)
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(processes=True, **options) as cluster, Client(cluster) as client:
        assert list(client.run(importlib.util.find_spec, spec.name).values()) == [None, None]
        for name, X, solver in ("tall", correlated(300, 12), "qr"), ("wide", correlated(12, 90), "auto"):
            data, dense = da.from_array(X, chunks=(40, 30)), pspca.spca(X, 2)
            fit = pspca.spca(data, 2, solver=solver)
            assert_same(fit, dense)
            np.testing.assert_allclose([fit.scores.compute(), fit.transform(data).compute()], [dense.scores] * 2)
            np.testing.assert_allclose(fit.score(data), dense.cvexp[-1])
            print(name)
        X = np.maximum(correlated(400, 300) - 2, 0)
        data, dense = da.from_array(X, chunks=(200, -1)).map_blocks(scipy.sparse.csr_matrix), pspca.spca(X, 2)
        fit = pspca.spca(data, 2)
        assert_same(fit, dense, atol=1e-7)
        np.testing.assert_allclose(fit.scores.compute(), dense.scores, atol=1e-6)
        print("sparse")
        X = correlated(300, 12)
        data = da.from_array(X, chunks=(30, 12))
        data = da.concatenate([data[:150], data[150:].map_blocks(die_once, meta=np.empty((0, 0)))])
        assert_same(pspca.spca(data, 3), pspca.spca(X, 3))
        assert Path("died").exists()
        print("survived")


if __name__ == "__main__":
    main()

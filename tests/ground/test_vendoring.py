"""The one file works wherever it is copied, and however Numba's cache, threads and signals treat it."""

import multiprocessing
import shutil
import subprocess
import sys
import zipfile
from concurrent.futures import ThreadPoolExecutor

import pytest
from common import ROOT, assert_same, correlated, interrupted, python
from threadpoolctl import threadpool_limits

import pspca

JOB = """
import numpy as np
X = np.cumsum(np.random.default_rng(0).normal(size=(30, 8)), axis=1)
print(pspca.spca(X, 2).loadings.round(9).tolist())
"""
BY_PATH = """
import importlib.util
spec = importlib.util.spec_from_file_location("anything", "pkg/pspca.py")
pspca = importlib.util.module_from_spec(spec)
spec.loader.exec_module(pspca)
"""
EVERY_KERNEL = """
import numpy as np, scipy.sparse, pspca
rng = np.random.default_rng(0)
X = np.cumsum(rng.normal(size=(20, 8)), axis=1)
sparse = scipy.sparse.diags(0.8 ** np.arange(260), shape=(270, 260))
for data, options in (X, {"selection": "swap"}), (X.T, {"eigen": "power"}), (sparse, {"factors": 3}):
    print(pspca.spca(data, 2, **options).loadings[:8].round(8).tolist())
"""


@pytest.fixture(scope="module")
def expected():
    return python("import pspca" + JOB)


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "pkg").mkdir()
    shutil.copy(ROOT / "pspca.py", tmp_path / "pkg")
    return tmp_path / "pkg"


def test_one_copy_under_three_names_and_with_a_damaged_cache(folder, expected):
    assert python("import pspca" + JOB, folder) == expected
    entries = list(folder.glob("__pycache__/*.nb[ic]"))
    assert entries
    alone = "import sys; sys.modules['pspca'] = None\n"
    assert python(alone + "from pkg import pspca" + JOB, folder.parent) == expected
    for _ in range(2):
        assert python(alone + BY_PATH + JOB, folder.parent) == expected
    for entry in entries[::2]:
        entry.write_bytes(entry.read_bytes()[:40])
    assert python("import pspca" + JOB, folder) == expected


def test_from_a_zip_with_nowhere_to_write(tmp_path, expected):
    with zipfile.ZipFile(tmp_path / "library.zip", "w") as archive:
        archive.write(ROOT / "pspca.py", "pspca.py")
    nowhere = str(tmp_path / "library.zip" / "below a file")
    code = "import pspca; assert 'library.zip' in pspca.__file__" + JOB
    assert python(code, tmp_path, PYTHONPATH="library.zip", HOME=nowhere, XDG_CACHE_HOME=nowhere) == expected


def test_with_no_writable_cache_folder(folder, expected):
    (folder / "__pycache__").touch()  # a file in the way stops root too, unlike permissions
    nowhere = str(folder / "__pycache__" / "x")
    assert python("import pspca" + JOB, folder, HOME=nowhere, XDG_CACHE_HOME=nowhere) == expected


def test_eight_processes_on_a_cold_cache(folder, expected):
    with ThreadPoolExecutor(8) as pool:
        assert set(pool.map(lambda _: python("import pspca" + JOB, folder), range(8))) == {expected}


def test_the_jit_off_and_bounds_checks_on():
    compiled = python(EVERY_KERNEL)
    assert python(EVERY_KERNEL, NUMBA_DISABLE_JIT="1") == compiled
    assert python(EVERY_KERNEL, NUMBA_BOUNDSCHECK="1") == compiled


def test_one_signature_for_each_kernel_whatever_the_input():
    counts = python("""
        import gc, numba, numpy as np, pspca
        X = np.cumsum(np.random.default_rng(0).normal(size=(20, 8)), axis=1).round(1)
        for data in X, X.T, X[:, :1], X[:2]:
            frozen = np.broadcast_to(data, data.shape)
            for form in data, frozen, data.astype(">f4"), (10 * data).astype(int), np.asfortranarray(data):
                for options in {}, {"solver": "qr", "selection": "swap"}, {"method": "uspca", "selection": "swap"}:
                    pspca.spca(form, **options)
        kernels = [o for o in gc.get_objects() if isinstance(o, numba.core.dispatcher.Dispatcher)]
        print(*[len(k.signatures) for k in kernels if k.py_func.__module__ == "pspca" and k.stats.cache_path])
    """).split()
    assert len(counts) >= 6
    assert set(counts) == {"1"}


def test_loading_imports_no_optional_package():
    loaded = python("import sys, pspca; print(*sys.modules)").split()
    assert not {"sklearn", "pandas", "polars", "matplotlib", "dask", "tqdm", "rpy2"} & set(loaded)


def fit_one(seed):
    return pspca.spca(correlated(*[(200, 40), (30, 400)][seed % 2], seed=seed))


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.skipif(sys.platform != "linux", reason="fork is safe on Linux only")
def test_threads_and_forks_give_the_same_fits():
    expected = [fit_one(seed) for seed in range(8)]
    with threadpool_limits(2), ThreadPoolExecutor(4) as threads:
        fits = list(threads.map(fit_one, range(8)))
    with threadpool_limits(2), multiprocessing.get_context("fork").Pool(2) as forks:
        fits += forks.map_async(fit_one, range(8)).get(120)
    for fit, plain in zip(fits, expected * 2, strict=True):
        assert_same(fit, plain, atol=1e-12)


@pytest.mark.skipif(sys.platform == "win32", reason="sends SIGINT")
def test_ctrl_c_stops_an_endless_search():
    code = """if True:
        import signal, numpy as np, pspca
        signal.signal(signal.SIGINT, signal.default_int_handler)
        X = np.random.default_rng(0).normal(size=(400, 200))
        pspca.spca(X, 1, selection="swap")
        print(flush=True)
        pspca.spca(X, 1, selection="exact", work_limit=1e30)"""
    assert "KeyboardInterrupt" in interrupted(code)


@pytest.mark.skipif(shutil.which("git") is None, reason="needs git")
def test_a_wheel_and_a_git_url_install_and_run(tmp_path, expected):
    source = tmp_path / "source"
    shutil.copytree(ROOT, source, ignore=shutil.ignore_patterns(".venv*", ".git", "__pycache__", ".*_cache"))
    identity = ["-c", "user.name=test", "-c", "user.email=test@example.org"]
    for command in (["init", "-q"], ["add", "."], [*identity, "commit", "-qm", "test"]):
        subprocess.run(["git", *command], cwd=source, check=True)
    pip = [sys.executable, "-m", "pip", "-q"]
    url = f"git+{source.as_uri()}"
    subprocess.run([*pip, "wheel", "--no-deps", "--no-build-isolation", "-w", tmp_path, url], check=True)
    (wheel,) = tmp_path.glob("projection_spca-*.whl")
    subprocess.run([*pip, "install", "--no-deps", "--target", tmp_path / "site", wheel], check=True)
    assert python("import pspca; assert 'site' in pspca.__file__" + JOB, tmp_path, PYTHONPATH="site") == expected
    assert (tmp_path / "site" / "r_bridge" / "pspca" / "DESCRIPTION").exists()

"""A first compile does no work twice, Ctrl-C stops it wherever it falls, and it leaves the process as it was."""

import sys

import pytest
from common import python

KERNEL = """
    import atexit, signal, threading, time
    import numpy as np, pspca
    from numba.core import event

    def use():
        y = np.zeros(2)
        pspca._add_multiple(y, 2.0, np.ones(2))
        print(y.sum())
"""


@pytest.mark.skipif(sys.platform == "win32", reason="sends Ctrl-C as POSIX does")
def test_ctrl_c_while_the_compiler_is_in_a_finaliser(tmp_path):
    code = """
    class Finaliser:  # Python drops what is raised here, as it does in LLVM's callbacks
        def __del__(self):
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
            time.sleep(0.2)

    class Listener(event.Listener):
        waiting = [Finaliser()]

        def on_start(self, _):
            time.sleep(0.1)
            self.waiting.clear()

        def on_end(self, _):
            pass

    signal.signal(signal.SIGINT, signal.default_int_handler)
    event.register("numba:compile", Listener())
    try:
        use()
    except KeyboardInterrupt:
        print("stopped")
    use()
    """
    assert python(KERNEL + code, NUMBA_CACHE_DIR=str(tmp_path)).split() == ["stopped", "4.0"]


def test_a_first_compile_while_python_shuts_down():
    assert python(KERNEL + "\n    atexit.register(use)") == "4.0"


@pytest.mark.parametrize(
    ("shape", "called"),
    [
        ((40, 10), "_cholesky_steps _lanczos _rotate"),
        ((10, 400), "_householder_steps _lanczos _rotate _unit_columns"),
    ],
)
def test_only_the_kernels_that_python_calls_become_machine_code(tmp_path, shape, called):
    code = f"""
    import numpy as np, pspca
    from numba.core.codegen import JITCodeLibrary

    assemble, names = JITCodeLibrary._finalize_specific, []
    JITCodeLibrary._finalize_specific = lambda library: names.append(library.name) or assemble(library)
    pspca.spca(np.cumsum(np.random.default_rng(0).normal(size={shape}), axis=1), 2)
    stems = [stem for name in names for stem in (name, name.rpartition("_")[0])]
    print(*sorted(stem for stem in stems if hasattr(pspca, stem)))
    """
    assert python(code, NUMBA_CACHE_DIR=str(tmp_path)) == called


def test_an_inner_kernel_reports_an_index_out_of_bounds(tmp_path):
    code = """
    import numpy as np, pspca

    try:
        pspca._reflect(np.ones(2), np.ones(3))
    except IndexError:
        print("caught")
    """
    assert python(code, NUMBA_BOUNDSCHECK="1", NUMBA_CACHE_DIR=str(tmp_path)) == "caught"


def test_kernels_free_what_they_allocate(tmp_path):
    code = """
    import numpy as np, pspca
    from numba.core.runtime import rtsys

    X = np.cumsum(np.random.default_rng(0).normal(size=(400, 10)), axis=1)
    for data in X, X.T:
        pspca.spca(data, 2, shared=True)
    counts = rtsys.get_allocation_stats()
    print(counts.alloc, counts.free)
    """
    allocated, freed = map(int, python(code, NUMBA_NRT_STATS="1", NUMBA_CACHE_DIR=str(tmp_path)).split())
    assert allocated == freed > 0


@pytest.mark.parametrize(("switch", "collecting"), [("enable", "True"), ("disable", "False")])
def test_a_compile_leaves_the_garbage_collector_as_it_was(tmp_path, switch, collecting):
    code = f"""
    import gc
    gc.{switch}()
    use()
    print(gc.isenabled())
    """
    assert python(KERNEL + code, NUMBA_CACHE_DIR=str(tmp_path)).split() == ["4.0", collecting]


def test_kernels_compile_if_numba_changes_its_internals(tmp_path):
    job = "print(pspca.spca(np.cumsum(np.random.default_rng(0).normal(size=(40, 10)), axis=1), 2).loadings.round(9))"
    broken = f"import numpy as np, pspca; pspca._translate_quickly = None; {job}"
    assert python(broken, NUMBA_CACHE_DIR=str(tmp_path)) == python(f"import numpy as np, pspca; {job}")

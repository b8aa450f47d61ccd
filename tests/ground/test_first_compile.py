"""Ctrl-C stops a first compile wherever it falls, and leaves the library usable."""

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

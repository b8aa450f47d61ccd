"""Run an R script in an embedded R, with the R package attached and served by this Python."""

from __future__ import annotations

import contextlib
import importlib
import os
import signal
import socket
import subprocess
import sys
import threading
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from r_bridge._session import RUnavailableError, import_rinterface, initialize, r_executable, require_names

R_PACKAGE = Path(__file__).with_name("pspca")

# What running a script uses of `rpy2.rinterface`. Much of it is private to rpy2.
_SCRIPT_NAMES = (
    "initr",
    "evalr",
    "baseenv",
    "rternalize",
    "embedded.set_initoptions",
    "openrlib.ffi",
    "openrlib.rlib.R_Consolefile",
    "openrlib.rlib.R_Interactive",
    "openrlib.rlib.R_interrupts_pending",
    "openrlib.rlib.run_Rmainloop",
)
# rpy2's callbacks would read the console in place of the file, and lose the status given to quit().
# A stack limit of 0 keeps R's own, which rpy2 would turn off: endless recursion is then an error, not a crash.
_START_OPTIONS = {"interactive": False, "_want_setcallbacks": False, "_c_stack_limit": 0}


class _Argument(str):
    """A command-line argument that reaches R as the bytes it came in; rpy2 would encode it as ASCII."""

    def encode(self, encoding: str = "", errors: str = "") -> bytes:
        return os.fsencode(str(self))


class _NeverInteractive:
    """R's C library, deaf to rpy2's request to be interactive while R reads its profiles and picks its device."""

    def __init__(self, library: Any) -> None:
        vars(self)["library"] = library

    def __getattr__(self, name: str) -> Any:
        return getattr(self.library, name)

    def __setattr__(self, name: str, value: Any) -> None:
        setattr(self.library, name, False if name == "R_Interactive" else value)


@contextlib.contextmanager
def _starting_as_rscript(openrlib: Any) -> Iterator[None]:
    library = openrlib.rlib
    openrlib.rlib = _NeverInteractive(library)
    try:
        yield
    finally:
        openrlib.rlib = library


# Attaches the package. An R that the script starts, such as a worker of `parallel`, finds it too, and fits with this
# Python through reticulate, which must not take that R for an embedded one.
ATTACH = """
function(from, serve, python) {
  .libPaths(c(from, .libPaths()))
  Sys.setenv(R_LIBS = paste(.libPaths(), collapse = .Platform$path.sep), RETICULATE_PYTHON = python)
  Sys.unsetenv(c("R_SESSION_INITIALIZED", "PYTHON_SESSION_INITIALIZED"))
  library(pspca, lib.loc = from)
  pspca:::use_server(serve)
}
"""


def run_script(script: str, arguments: Sequence[str]) -> None:
    """Run `script` in R's own main loop, as Rscript does. R ends the process, with the script's exit status."""
    if sys.platform == "win32":
        raise RUnavailableError("python -m r_bridge does not run on Windows. Install the R package, and use Rscript.")
    rinterface = import_rinterface()
    require_names(rinterface, _SCRIPT_NAMES, _START_OPTIONS)
    options = ["R", "--no-echo", "--no-restore", f"--file={script}", *(["--args", *arguments] if arguments else [])]
    rinterface.embedded.set_initoptions([_Argument(option) for option in options])
    with _starting_as_rscript(rinterface.openrlib):
        initialize(rinterface, **_START_OPTIONS)
    r_library = rinterface.openrlib.rlib
    r_library.R_Consolefile = rinterface.openrlib.ffi.cast("FILE *", sys.stderr)  # else messages go to standard output
    _forward_interrupts(r_library)

    python_end = importlib.import_module("r_bridge.pspca.inst.python.pspca_r")

    def serve(file: Sequence[str]) -> object:
        previous = signal.signal(signal.SIGINT, signal.default_int_handler)
        with contextlib.suppress(KeyboardInterrupt):  # R has the interrupt too, and acts on it
            python_end.serve(file[0])
        signal.signal(signal.SIGINT, previous)
        return file  # rpy2 reports an error unless it gets an R vector back

    library = rinterface.baseenv["tempdir"]()[0]
    _install_package(library)
    server = rinterface.rternalize(serve)  # R can call it only while Python holds it
    rinterface.evalr(ATTACH)(library, server, sys.executable)
    r_library.run_Rmainloop()


def _forward_interrupts(r_library: Any) -> None:
    """Make Ctrl-C an R interrupt. A Python handler would not run while R has the main thread, so another one waits."""
    receiver, sender = socket.socketpair()
    sender.setblocking(False)
    signal.signal(signal.SIGINT, lambda *_: None)
    signal.set_wakeup_fd(sender.detach())

    def forward() -> None:
        while number := receiver.recv(1):
            if number[0] == signal.SIGINT:
                r_library.R_interrupts_pending = 1

    threading.Thread(target=forward, daemon=True).start()


def _install_package(library: str) -> None:
    """Install the R package for this run only, so that it is always the one that came with this Python."""
    quick = ["--no-docs", "--no-byte-compile", "--no-test-load", "--no-staged-install"]
    command = [r_executable(), "CMD", "INSTALL", *quick, f"--library={library}", str(R_PACKAGE)]
    done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True, check=False)
    if done.returncode != 0:
        raise RUnavailableError(f"R could not install the package in {R_PACKAGE}:\n{done.stderr}")

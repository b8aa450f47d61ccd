"""Start the embedded R, or say what is missing and how to install it."""

from __future__ import annotations

import functools
import importlib
import importlib.util
import inspect
import operator
import os
import re
import shlex
import shutil
import subprocess
import sys
import warnings
from collections.abc import Collection
from pathlib import Path
from types import ModuleType

_OLD_RPY2, _NEW_RPY2 = "3.5.17", "3.6.7"  # the releases that the bridge is tested with, before R 4.5 and from it

# What calling R from Python uses of `rpy2.rinterface`.
_CALLING_NAMES = ("initr", "evalr", "FloatSexpVector.from_memoryview", "IntSexpVector", "Sexp.do_slot_assign")


class RUnavailableError(RuntimeError):
    """R, an rpy2 that works with it, or an R package is missing. The message says how to install it."""


class RError(RuntimeError):
    """R code stopped with an error. The message is R's."""


def r_executable() -> str:
    """The R that rpy2 embeds: the one in `R_HOME` if that is set, else the one on `PATH`."""
    home = os.environ.get("R_HOME")
    found = shutil.which("R", path=str(Path(home, "bin")) if home else None)
    if found is None:
        where = f"in R_HOME ({home})" if home else "on PATH"
        raise RUnavailableError(
            f"R was not found {where}. Install it with `apt-get install r-base` or `brew install r`, "
            "or from https://www.r-project.org, and put it on PATH or set R_HOME."
        )
    return found


def rpy2_requirement() -> str:
    """The pip requirement for an rpy2 that works with the installed R."""
    executable = r_executable()
    answer = subprocess.run([executable, "--version"], capture_output=True, text=True, check=False)
    banner = answer.stdout + answer.stderr
    if answer.returncode != 0:
        raise RUnavailableError(f"`{executable} --version` failed, so R needs reinstalling: {banner.strip()}")
    # rpy2 3.6 calls R_getVar, which R has from 4.5, and R 4.6 needs rpy2 3.6.7.
    # Development builds of R print no version number.
    version = re.search(r"R version (\d+)\.(\d+)", banner)
    return f"rpy2=={_OLD_RPY2}" if version and (int(version[1]), int(version[2])) < (4, 5) else f"rpy2>={_NEW_RPY2}"


def _pip_command(exact: bool = False) -> str:
    requirement = rpy2_requirement()
    return shlex.join(
        [sys.executable, "-m", "pip", "install", requirement.replace(">=", "==") if exact else requirement]
    )


def import_rinterface() -> ModuleType:
    """`rpy2.rinterface`, with R not yet started."""
    r_executable()
    if importlib.util.find_spec("rpy2") is None:
        raise RUnavailableError(f"rpy2 is not installed. Install it with: {_pip_command()}")
    try:
        return importlib.import_module("rpy2.rinterface")
    except Exception as error:  # a mismatch surfaces as ImportError, OSError or cffi's own error, by rpy2's build mode
        raise RUnavailableError(
            f"The installed rpy2 does not work with this R ({error}). rpy2 3.6 needs R_getVar, which R has from 4.5; "
            f"on an older R, rpy2 3.5.17 works, also with NumPy 2 and pandas 3. Install it with: {_pip_command()}"
        ) from error


def require_names(rinterface: ModuleType, names: Collection[str], start_options: Collection[str] = ()) -> None:
    """Refuse an rpy2 that lacks one of the dotted `names`, or an argument of `initr`. Any release may drop some."""
    absent = [name for name in names if not _has(rinterface, name)]
    if not absent:
        known = inspect.signature(rinterface.initr).parameters
        absent = [f"initr({option}=)" for option in start_options if option not in known]
    if absent:
        raise RUnavailableError(
            f"The installed rpy2 lacks {', '.join(absent)} in rpy2.rinterface, which r_bridge uses. "
            f"Install a release that it is tested with: {_pip_command(exact=True)}"
        )


def _has(module: ModuleType, name: str) -> bool:
    try:
        operator.attrgetter(name)(module)
    except Exception:  # a missing C symbol is an AttributeError or cffi's own error, by rpy2's build mode
        return False
    return True


def initialize(rinterface: ModuleType, **options: int) -> None:
    """Start R without rpy2's warning for each environment variable that R's own start-up script sets."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Environment variable .* redefined by R")
        rinterface.initr(**options)


@functools.cache
def start() -> ModuleType:
    """`rpy2.rinterface`, with R running."""
    rinterface = import_rinterface()
    require_names(rinterface, _CALLING_NAMES)
    search_path = os.environ.get("LD_LIBRARY_PATH")
    initialize(rinterface)
    # rpy2 adds R's library folders, too late for this process. A child Python would load the system's libpython there.
    os.environ.pop("LD_LIBRARY_PATH", None)
    if search_path is not None:
        os.environ["LD_LIBRARY_PATH"] = search_path
    return rinterface


def package_version(name: str) -> str | None:
    """The version of an installed R package, or None."""
    find = start().evalr("function(p) if (nzchar(system.file(package = p))) format(packageVersion(p)) else ''")
    return str(find(name)[0]) or None


def require_package(name: str) -> str:
    """The version of an R package that must be installed."""
    version = package_version(name)
    if version is None:
        raise RUnavailableError(f'The R package {name} is not installed. In R, run: install.packages("{name}")')
    return version

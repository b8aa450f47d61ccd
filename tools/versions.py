"""Run the tests on other versions than `make test` does. Name the parts to run, or none for all.

oldest   Python 3.10, with the lowest versions that pyproject.toml allows
newest   the newest Python on PATH or among pyenv's
r        the R tests, on a current R from conda-forge; skipped without micromamba, mamba or conda
"""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PYTEST = ["-m", "pytest", "-q", "-n", "auto", "--dist", "worksteal"]
# One BLAS thread for each test process, as there is one process for each core.
ENVIRONMENT = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
R_REPORT = "for (p in commandArgs(TRUE)) cat(p, format(packageVersion(p)), fill = TRUE)"
RPY2_REPORT = "from importlib.metadata import version; print('rpy2', version('rpy2'))"


def interpreter(minor: int) -> str | None:
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
    for path in [shutil.which(f"python3.{minor}"), *pyenv.glob(f"versions/3.{minor}.*/bin/python")]:
        if path and subprocess.run([path, "-c", ""], capture_output=True, check=False).returncode == 0:
            return str(path)
    return None


def floors() -> list[str]:
    """A pin at the lower bound of each requirement that has no upper one."""
    bounds = re.findall(r'"([\w-]+)(?:\[[\w,]+\])?>=([\d.]+)"', (ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    return sorted({f"{name}=={version}" for name, version in bounds})


def passes(name: str, python: str, pins: list[str]) -> bool:
    folder = ROOT / f".venv-{name}"
    subprocess.run([python, "-m", "venv", "--clear", folder], check=True)
    (folder / "pins.txt").write_text("\n".join(pins))
    module = [str(folder / "bin" / "python"), "-m"]
    subprocess.run([*module, "pip", "install", "-q", "-c", folder / "pins.txt", "-e", ".[test]"], cwd=ROOT, check=True)
    report = "import sys, numpy, scipy, numba; print(sys.version, *(m.__version__ for m in (numpy, scipy, numba)))"
    subprocess.run([module[0], "-c", report], check=True)
    return subprocess.run([module[0], *PYTEST, "-m", "not r"], cwd=ROOT, env=ENVIRONMENT, check=False).returncode == 0


def oldest_passes() -> bool:
    python = interpreter(10)
    if python is None:
        raise SystemExit("Python 3.10 was not found on PATH or in pyenv.")
    return passes("oldest", python, floors())


def newest_passes() -> bool:
    return passes("newest", next(filter(None, map(interpreter, range(20, 9, -1))), sys.executable), [])


def cran_packages() -> list[str]:
    """Those that install-r.sh installs. conda-forge lacks Bioconductor's, so the one test of them skips."""
    script = (ROOT / "tools" / "install-r.sh").read_text(encoding="utf-8")
    return re.findall(r'^packages="(.*)"$', script, re.MULTILINE)[0].split()


def r_environment(conda: str) -> list[str]:
    """Make an environment with R, rpy2 and the library. Returns the command that runs a program in it."""
    folder = ROOT / ".venv-r"
    shutil.rmtree(folder, ignore_errors=True)
    packages = ["r-base", "rpy2", "pip", "uv", "hatchling", *(f"r-{name.lower()}" for name in cran_packages())]
    create = [conda, "create", "-q", "-y", "-p", str(folder), "--override-channels", "-c", "conda-forge"]
    subprocess.run([*create, *packages], check=True)
    # The user's own R packages were built for another R.
    inside = [conda, "run", "-p", str(folder), "env", "-u", "R_HOME", "-u", "R_LIBS", "R_LIBS_USER=NULL"]
    install = ["python", "-m", "pip", "install", "-q", "-e", ".[sklearn]", "pytest", "pytest-xdist"]
    subprocess.run([*inside, *install], cwd=ROOT, check=True)
    return inside


def r_passes() -> bool:
    conda = next(filter(None, map(shutil.which, ["micromamba", "mamba", "conda"])), None)
    if conda is None:
        print("Skipped the tests on a current R: it comes from conda-forge, which needs micromamba, mamba or conda.")
        return True
    inside = r_environment(conda)
    subprocess.run([*inside, "Rscript", "-e", R_REPORT, "base", *cran_packages()], check=True)
    subprocess.run([*inside, "python", "-c", RPY2_REPORT], check=True)
    tests = [*inside, "python", *PYTEST, "tests/r"]
    return subprocess.run(tests, cwd=ROOT, env=ENVIRONMENT, check=False).returncode == 0


def main() -> int:
    parts = {"oldest": oldest_passes, "newest": newest_passes, "r": r_passes}
    chosen = sys.argv[1:] or list(parts)
    if not set(chosen) <= set(parts):
        raise SystemExit(__doc__)
    failed = [name for name in chosen if not parts[name]()]
    if failed:
        print("Failed:", ", ".join(failed))
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main())

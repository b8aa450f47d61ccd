"""uv, through which reticulate's `py_require` installs a clone."""

import importlib.util
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


@pytest.mark.skipif(not (shutil.which("uv") and importlib.util.find_spec("hatchling")), reason="needs uv and hatchling")
def test_uv_builds_a_clone_again_after_the_library_changes(tmp_path):
    clone = tmp_path / "clone"
    clone.mkdir()
    for name in ("pyproject.toml", "pspca.py", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, clone)
    # uv rebuilds a folder that is named on the command line, but not one that is a requirement.
    (tmp_path / "requirements.txt").write_text(f"projection-spca @ {clone.as_uri()}\n")

    def installed(target):
        options = ["--offline", "--no-deps", "--no-build-isolation", "--python", sys.executable, "--target", target]
        command = ["uv", "pip", "install", "-q", *options, "-r", "requirements.txt"]
        subprocess.run(command, cwd=tmp_path, env=os.environ | {"UV_CACHE_DIR": str(tmp_path / "cache")}, check=True)
        return (tmp_path / target / "pspca.py").read_bytes()

    before = installed("first")
    (clone / "pspca.py").write_bytes(before + b"# changed\n")
    assert installed("second").endswith(b"# changed\n")

"""Show that the tests can fail: break one rule of the method at a time, in a copy, and expect them to go red."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
# For each rule: the text in pspca.py that carries it, and a plausible wrong version.
MUTATIONS = {
    "nothing (the control)": ("_FORMAT = ", "_FORMAT = "),
    "the tie rule": ("return leaders[0] if found and", "return leaders[found - 1] if found and"),
    "the deflation": ("new = _outside(self.earlier, component)", "new = component.copy()"),
    "the guarantee's top-up": ("_CheckedR2Promise if plan.guarantee and constrained else _R2Promise", "_R2Promise"),
    "the rotated total": ("while self.free and not self.holds() and ", "while False and "),
}


def failures(right: str, wrong: str) -> list[str]:
    """The property tests that fail once `right` is replaced."""
    source = (ROOT / "pspca.py").read_text(encoding="utf-8")
    if source.count(right) != 1:
        raise SystemExit(f"pspca.py no longer holds {right!r} exactly once: update this script.")
    with tempfile.TemporaryDirectory() as folder:
        shutil.copytree(ROOT / "tests", Path(folder, "tests"))
        shutil.copy(ROOT / "pyproject.toml", folder)
        Path(folder, "pspca.py").write_text(source.replace(right, wrong), encoding="utf-8")
        command = [sys.executable, "-m", "pytest", "-q", "--tb=no", "tests/method/test_properties.py"]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    if done.returncode not in (0, 1):
        raise SystemExit(done.stdout + done.stderr)
    return [line.split("::")[1].split()[0] for line in done.stdout.splitlines() if line.startswith("FAILED")]


def main() -> int:
    surprises = 0
    for rule, (right, wrong) in MUTATIONS.items():
        failed = failures(right, wrong)
        print(f"Breaking {rule}: {'red: ' + ', '.join(failed) if failed else 'green'}", flush=True)
        surprises += bool(failed) == (right == wrong)
    return surprises


if __name__ == "__main__":
    sys.exit(main())

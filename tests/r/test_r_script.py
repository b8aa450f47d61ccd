"""`python -m r_bridge script.R` behaves as Rscript does."""

import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import pytest

from r_bridge import RUnavailableError
from r_bridge._script import run_script
from r_bridge.pspca.inst.python import pspca_r

ROOT = Path(__file__).parents[2]
COMMAND = [sys.executable, "-m", "r_bridge"]


def run(*arguments, **options):
    return subprocess.run(
        [*COMMAND, *arguments], cwd=ROOT, capture_output=True, encoding="utf-8", timeout=120, check=False, **options
    )


@pytest.mark.r
def test_arguments_streams_and_exit_status_are_passed_on(tmp_path):
    script = tmp_path / "my script.R"
    script.write_text("""
        writeLines(c(commandArgs(TRUE), readLines("stdin")))
        message("to standard error")
        c(exists("pspca"), interactive(), sys.nframe() == 0)
        quit(status = 7)
    """)
    arguments = ["--", "two words", "größe", "--help"]
    done = run(script, *arguments, input="piped\n")
    assert done.stdout.splitlines() == [*arguments, "piped", "[1]  TRUE FALSE  TRUE"]
    assert done.stderr == "to standard error\n"
    assert done.returncode == 7


@pytest.mark.r
def test_an_error_from_python_stops_the_script(tmp_path):
    script = tmp_path / "script.R"
    script.write_text('cat("before")\npspca(mtcars, alpha = 95)\ncat("after")\n')
    done = run(script)
    assert (done.returncode, done.stdout) == (1, "before")
    assert "alpha" in done.stderr
    assert "Traceback" not in done.stderr


@pytest.mark.r
def test_endless_recursion_is_an_r_error(tmp_path):
    script = tmp_path / "script.R"
    script.write_text("options(expressions = 500000)\nforever <- function() forever()\nforever()\n")
    done = run(script)
    assert done.returncode == 1
    assert "stack" in done.stderr


@pytest.mark.r
def test_r_is_not_interactive_from_its_start_and_its_workers_find_the_package(tmp_path):
    profile, script = tmp_path / "profile.R", tmp_path / "script.R"
    profile.write_text("at_start <- interactive()\n")
    script.write_text(f"""
        fit <- readRDS("{ROOT / "r_bridge/pspca/tests/testthat/fit-format-1.rds"}")
        workers <- parallel::makeCluster(1)
        shares <- parallel::clusterCall(workers, function(fit) pspca::contributions(fit), fit)
        parallel::stopCluster(workers)
        cat(at_start, interactive(), identical(shares[[1]], contributions(fit)))
    """)
    done = run(script, env={**os.environ, "R_PROFILE_USER": str(profile)})
    assert done.stdout == "FALSE FALSE TRUE", done.stderr


def test_windows_is_told_to_use_rscript(monkeypatch):
    monkeypatch.setattr(sys, "platform", "win32")
    with pytest.raises(RUnavailableError, match="use Rscript"):
        run_script("script.R", [])


BUSY = {
    "in R": "ready(); repeat sqrt(2)",
    "in Python": """
        set.seed(1); X <- matrix(rnorm(300 * 150), 300)
        fit <- pspca(X, 1)
        ready(); pspca(X, 1, alpha = 0.9, selection = "exact", work_limit = Inf)
    """,
}


@pytest.mark.r
@pytest.mark.parametrize("where", BUSY)
def test_an_interrupt_stops_the_script_and_removes_its_files(tmp_path, where):
    script = tmp_path / "script.R"
    script.write_text(f"ready <- function() writeLines(tempdir())\n{BUSY[where]}\n")
    with subprocess.Popen([*COMMAND, script], cwd=ROOT, stdout=subprocess.PIPE, text=True) as process:
        try:
            folder = Path(process.stdout.readline().strip())
            assert folder.name.startswith("Rtmp")
            with pytest.raises(subprocess.TimeoutExpired):
                process.wait(timeout=0.5)
            process.send_signal(signal.SIGINT)
            assert process.wait(timeout=30) == 1
            assert not folder.exists()
        finally:
            process.kill()


def test_an_interrupted_fit_returns_to_r_only_when_compiling_has_ended(monkeypatch):
    compiling = threading.Thread(target=time.sleep, args=(0.5,))

    def interrupted(file):
        compiling.start()
        raise KeyboardInterrupt

    monkeypatch.setattr(pspca_r, "_answer", interrupted)
    with pytest.raises(KeyboardInterrupt):
        pspca_r.serve("request")
    assert not compiling.is_alive()


@pytest.mark.parametrize(("arguments", "message"), [([], "name the R script"), (["no.R"], "no R script at no.R")])
def test_a_missing_script_is_a_usage_error(arguments, message):
    done = run(*arguments)
    assert done.returncode == 2
    assert message in done.stderr

"""The R package, reached through reticulate from Rscript and through rpy2 from `python -m r_bridge`."""

import dataclasses
import json
import os
import re
import subprocess
import sys
import venv
from pathlib import Path

import numpy as np
import pytest
from conftest import r_has

import pspca

pytestmark = pytest.mark.r

ROOT = Path(__file__).parents[2]
PACKAGE = ROOT / "r_bridge" / "pspca"
ROUTES = {"reticulate": ["Rscript"], "rpy2": [sys.executable, "-m", "r_bridge"]}


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    folder = tmp_path_factory.mktemp("library")
    subprocess.run(["R", "CMD", "INSTALL", "-l", folder, PACKAGE], capture_output=True, check=True)
    return folder


@pytest.fixture
def run(library, tmp_path):
    """Run a command in a scratch folder, with the package installed and reticulate pointed at this Python."""

    def run(*command, **changes):
        # An R embedded in this process by another test leaves variables that would make reticulate look for it.
        environment = {key: value for key, value in os.environ.items() if not key.endswith("_SESSION_INITIALIZED")}
        environment |= {
            "R_LIBS": os.pathsep.join(filter(None, [str(library), os.environ.get("R_LIBS")])),
            "RETICULATE_PYTHON": sys.executable,
            "PYTHONPATH": str(ROOT),
            **changes,
        }
        done = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, encoding="utf-8", timeout=900, check=False
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done

    return run


@pytest.fixture
def run_r(run, tmp_path):
    def run_r(route, code, *arguments, **changes):
        (tmp_path / "script.R").write_text(f"library(pspca)\n{code}\n", encoding="utf-8")
        return run(*ROUTES[route], "script.R", *arguments, **changes)

    return run_r


def lacks_bioconductor():
    """conda-forge's R comes without it. CI must have it."""
    return os.environ.get("CI") != "true" and not r_has("DelayedArray")


def assert_all_testthat_tests_ran(output):
    skipped = 1 if lacks_bioconductor() else 0
    assert re.search(rf"FAIL 0 \| WARN 0 \| SKIP {skipped} \| PASS [1-9]", output), output


def test_r_cmd_check_is_clean_and_testthat_passes_through_reticulate(run, tmp_path):
    run("R", "CMD", "build", PACKAGE)
    # An empty local repository keeps the check off the network.
    (tmp_path / "src" / "contrib").mkdir(parents=True)
    (tmp_path / "src" / "contrib" / "PACKAGES").touch()
    (tmp_path / "profile.R").write_text(f"options(repos = c(CRAN = 'file://{tmp_path}'))\n")
    archive = next(tmp_path.glob("pspca_*.tar.gz"))
    settings = {
        "R_PROFILE_USER": str(tmp_path / "profile.R"),
        "_R_CHECK_FORCE_SUGGESTS_": str(not lacks_bioconductor()),
    }
    done = run("R", "CMD", "check", "--no-manual", archive, **settings)
    assert "Status: OK" in done.stdout, done.stdout
    assert "repository" not in done.stdout + done.stderr
    assert_all_testthat_tests_ran((tmp_path / "pspca.Rcheck" / "tests" / "testthat.Rout").read_text(encoding="utf-8"))


def test_testthat_passes_through_rpy2(run_r):
    code = """
        file.copy(commandArgs(TRUE), ".", recursive = TRUE)
        testthat::test_dir("testthat", reporter = "check", package = "pspca", load_package = "installed")
        stopifnot(!isNamespaceLoaded("reticulate"))
    """
    assert_all_testthat_tests_ran(run_r("rpy2", code, PACKAGE / "tests" / "testthat").stdout)


def test_lintr_finds_nothing(run_r):
    code = """
        package <- commandArgs(TRUE)[1]
        options(lintr.linter_file = file.path(package, ".lintr"))
        print(lintr::lint_package(package))
        for (file in commandArgs(TRUE)[-1]) print(lintr::lint(file))
    """
    others = [ROOT / "r_bridge" / "reference.R", *ROOT.glob("examples/*.R")]
    done = run_r("reticulate", code, PACKAGE, *others)
    assert not re.search(r"\[\w+\]", done.stdout), done.stdout


# The options of a fit in R, and in Python.
FITS = [
    ("scale = TRUE", {"scale": True}),
    ("1, center = FALSE, solver = 'qr', progress = FALSE", {"n_components": 1, "center": False, "solver": "qr"}),
    ("total_variance = 0.8, eigen = 'power'", {"total_variance": 0.8, "eigen": "power"}),
    ("2, c(0.9, 0.99), 'uspca', guarantee = FALSE",
     {"n_components": 2, "alpha": [0.9, 0.99], "method": "uspca", "guarantee": False}),
    ("selection = 'swap', objective = 'cvexp'", {"selection": "swap", "objective": "cvexp"}),
    ("selection = 'exact', work_limit = 1e9", {"selection": "exact", "work_limit": 1e9}),
    ("cardinality = 3, include = 1, exclude = 'V8'", {"cardinality": 3, "include": [0], "exclude": [7]}),
    ("support = list(c(8, 1), 'V3'), alpha = 0.01", {"support": [[7, 0], [2]], "alpha": 0.01}),
    ("2, cv = 3, random_state = 7, alpha = 0.8", {"n_components": 2, "cv": 3, "random_state": 7, "alpha": 0.8}),
    ("2, factors = 3, shared = TRUE", {"n_components": 2, "factors": 3, "shared": True}),
    ("sample_weight = 1:30 / 7", {"sample_weight": np.arange(1, 31) / 7}),
    ("'auto', rotation = 'oblique', scale = TRUE", {"n_components": "auto", "rotation": "oblique", "scale": True}),
    ("2, cv = 3, groups = letters[10:1][rep(1:10, 3)]", {"n_components": 2, "cv": 3, "groups": np.arange(30) % 10}),
    ("3, rotation = 'varimax', cardinality = 1", {"n_components": 3, "rotation": "varimax", "cardinality": 1}),
]  # fmt: skip

COMPARISON = """
    X <- matrix(readBin("X.bin", "double", 240), 30, byrow = TRUE)
    fits <- list({fits})
    saveRDS(fits[[1]], "fit.rds")
    jsonlite::write_json(list(
      fits = lapply(fits, function(fit) Filter(Negate(is.null), fit[names(fit) != "call"])),
      distances = lapply(fits, function(fit) unclass(distances(fit, X + 1))),
      printed = sapply(fits, function(fit) paste(capture.output(fit), collapse = " ")),
      error = tryCatch(pspca(X, alpha = 95), error = conditionMessage),
      warning = tryCatch(pspca(X[1:3, ], 5), warning = conditionMessage)
    ), "results.json", digits = NA, na = "string", always_decimal = TRUE)
"""

WITHOUT_PYTHON = """
    fit <- readRDS("fit.rds")
    X <- matrix(readBin("X.bin", "double", 240), 30, byrow = TRUE)
    print(fit)
    print(summary(fit))
    plot(fit)
    biplot(fit)
    plot(distances(fit, X))
    writeBin(c(t(predict(fit, X + 1))), "scores.bin")
    stopifnot(!isNamespaceLoaded("reticulate"))
"""


@pytest.mark.parametrize("route", ROUTES)
def test_r_gets_what_python_gets_and_a_saved_fit_needs_no_python(run_r, tmp_path, route):
    rng = np.random.default_rng(5)
    X = rng.normal(size=(30, 8)) @ rng.normal(size=(8, 8)) + 3
    X.tofile(tmp_path / "X.bin")
    names = [f"V{j}" for j in range(1, 9)]

    done = run_r(route, COMPARISON.format(fits=", ".join(f"pspca(X, {options})" for options, _ in FITS)))
    assert done.stdout == ""
    assert re.fullmatch(r"pspca is loading and compiling.*\n", done.stderr)
    results = json.loads((tmp_path / "results.json").read_text(encoding="utf-8"))
    in_turn = zip(results["fits"], results["distances"], results["printed"], FITS, strict=True)
    for in_r, distances, printed, (_, options) in in_turn:
        fit = pspca.spca(X, feature_names=names, **options)
        assert_same_fields(in_r, fit)
        assert shared_notes(printed) == shared_notes(str(fit))
        for name, values in distances.items():
            np.testing.assert_allclose(values, getattr(fit.distances(X + 1), name), rtol=1e-8, err_msg=name)
    with pytest.raises(ValueError, match="alpha") as error:
        pspca.spca(X, alpha=95)
    assert results["error"] == [str(error.value)]
    with pytest.warns(pspca.SPCAWarning) as warned:
        pspca.spca(X[:3], 5)
    assert results["warning"] == [str(warned[0].message)]

    done = run_r("reticulate", WITHOUT_PYTHON, RETICULATE_PYTHON=str(tmp_path / "no-python"))
    assert "Largest correlation" in done.stdout
    scores = np.fromfile(tmp_path / "scores.bin").reshape(30, -1)
    np.testing.assert_allclose(scores, pspca.spca(X, scale=True).transform(X + 1), atol=1e-10)


PRINTED = """
    X <- matrix(readBin("X.bin", "double", 2400), 80, byrow = TRUE)
    print(pspca(X, 3, cardinality = c(1, 12, 13)))
"""


@pytest.mark.parametrize(("unit", "words"), [(3, "their contributions"), (1e4, "standardised contributions")])
def test_r_prints_the_numbers_that_python_prints_for_unscaled_data(run_r, tmp_path, unit, words):
    X = np.random.default_rng(2).normal(size=(80, 30)) * np.r_[unit, np.linspace(1, 2, 29)]
    X.tofile(tmp_path / "X.bin")
    in_python = str(pspca.spca(X, 3, cardinality=[1, 12, 13], feature_names=[f"V{j}" for j in range(1, 31)]))
    in_r = run_r("rpy2", PRINTED).stdout
    assert words in in_python
    assert "and 3 more" in in_python
    assert shared_notes(in_r) == shared_notes(in_python)
    assert re.findall(r"V\d+", in_r) == re.findall(r"V\d+", in_python)


AUTOPLOT = """
    fit <- readRDS(commandArgs(TRUE))
    stopifnot(!isNamespaceLoaded("ggplot2"))
    alone <- ggplot2::layer_data(ggplot2::autoplot(fit))
    stopifnot(!isNamespaceLoaded("ggfortify"), all.equal(alone$y, unname(fit$scores[, 2])))
    library(ggfortify)
    stopifnot(identical(layer_data(autoplot(fit)), alone))
"""


def test_autoplot_works_before_and_after_ggfortify_is_loaded(run_r):
    run_r("reticulate", AUTOPLOT, PACKAGE / "tests" / "testthat" / "fit-format-1.rds")


def test_autoplot_without_ggfortify_says_how_to_colour_the_points(run_r, tmp_path):
    (tmp_path / "ggfortify").mkdir()  # first on the library path, and cannot be loaded
    (tmp_path / "ggfortify" / "DESCRIPTION").write_text("Package: ggfortify\nVersion: 0.0.1\n")
    code = """
        .libPaths(c(".", .libPaths()))
        fit <- readRDS(commandArgs(TRUE))
        cat(tryCatch(ggplot2::autoplot(fit, colour = "a"), pspca_error = conditionMessage))
    """
    done = run_r("reticulate", code, PACKAGE / "tests" / "testthat" / "fit-format-1.rds")
    assert "needs the package ggfortify" in done.stdout
    assert "aes(colour" in done.stdout


WITH_HOLES = """
    for (case in commandArgs(TRUE)) {
      X <- as.matrix(read.csv(paste0(case, ".csv"), header = FALSE))
      fit <- suppressWarnings(pspca(
        X[1:30, ], 2, center = case != "em-raw", scale = TRUE, missing = sub("-.*", "", case), sample_weight = 1:30
      ))
      found <- distances(fit, X)
      results <- cbind(predict(fit, X), fitted(fit, X), found$t2, found$q, found$t2_limit, found$q_limit)
      writeBin(c(t(replace(results, is.na(results), NaN))), paste0(case, ".bin"))
    }
"""


@pytest.mark.filterwarnings("ignore:Wholly empty")
def test_r_treats_holes_in_new_rows_as_python_does(run_r, tmp_path):
    rng = np.random.default_rng(8)
    tables = {}
    for case, p in {"drop-tall": 6, "em-tall": 6, "em-wide": 50, "em-raw": 6}.items():
        X = tables[case] = rng.normal(size=(50, 3)) @ rng.normal(size=(3, p)) + rng.normal(size=(50, p)) + 3
        X[rng.random(X.shape) < 0.05] = np.nan
        X[:30, 2] = X[[4, 40]] = X[41, :2] = X[41, 3:] = np.nan  # row 41 has a value only in the empty column
        np.savetxt(tmp_path / f"{case}.csv", X, delimiter=",")
    run_r("rpy2", WITH_HOLES, *tables)
    for case, X in tables.items():
        missing, center = case.split("-")[0], case != "em-raw"
        fit = pspca.spca(X[:30], 2, center=center, scale=True, missing=missing, sample_weight=np.arange(1, 31))
        assert case == "drop-tall" or (fit.gaussian.correlation is None) == (case == "em-wide")
        scores, found = fit.transform(X), fit.distances(X)
        limits = np.tile([found.t2_limit, found.q_limit], (50, 1))
        expected = np.column_stack([scores, fit.inverse_transform(scores), found.t2, found.q, limits])
        in_r = np.fromfile(tmp_path / f"{case}.bin").reshape(50, -1)
        np.testing.assert_allclose(in_r, expected, rtol=1e-8, atol=1e-10, err_msg=case)


SAVED_CLASSES = """
    frame <- round(mtcars)
    frame$disp <- bit64::as.integer64(frame$disp)
    frame$carb <- hardhat::importance_weights(frame$carb)
    fit <- pspca(~ ., round(mtcars), rank. = 2, include = c("disp", "carb"))
    saveRDS(list(frame = frame, fit = fit), "saved.rds")
"""

READ_CLASSES = """
    saved <- readRDS("saved.rds")
    stopifnot(!isNamespaceLoaded("bit64"), !isNamespaceLoaded("vctrs"))
    scores <- predict(saved$fit, saved$frame)
    stopifnot(all.equal(scores, saved$fit$scores))
"""


def test_integer64_and_weights_are_read_in_an_r_that_has_not_loaded_their_packages(run_r):
    run_r("rpy2", SAVED_CLASSES)
    run_r("reticulate", READ_CLASSES)


# What R and Python print in the same words.
SHARED_NOTES = [
    r"Many variables follow several of these components",
    r"The PCs were rotated .*? and SPC\d+",
    r"Those two are nearly the same thing",
    r"Rows are few for so many variables",
    r"Variance explained: .*?\)",
    r"on the training rows: .*?\)",
    r"Spreads differ widely.*?\.",
    r"Variables are listed with .*? in size",
    r"SPC\d+: \d+ variables?, .*? of the variance \(.*?\), retained .*?%",
    r"[-+]\d+\.\d%",
    r"and \d+ more, together .*?%",
    r"Unused, but correlated with it:(?: V\d+ \(.*?\),?)+",
]


def shared_notes(printed):
    return [re.findall(note, " ".join(printed.split())) for note in SHARED_NOTES]


def assert_same_fields(in_r, fit):
    assert list(in_r["support"].values()) == [list(support + 1) for support in fit.support]
    assert in_r["named"] == [False]
    assert in_r["variables"] == list(fit.variables + 1)
    for name in {field.name for field in dataclasses.fields(fit)} - {"support", "named", "row_label_names"}:
        if getattr(fit, name) is None:
            assert name not in in_r
            continue
        expected = np.atleast_1d(getattr(fit, name))
        if expected.dtype.kind == "f":
            np.testing.assert_allclose(np.array(in_r[name], dtype=float), expected, atol=1e-10, err_msg=name)
        else:
            assert in_r[name] == expected.tolist(), name


def test_a_python_without_the_library_gets_the_command_that_installs_it(run_r, tmp_path):
    venv.create(tmp_path / "bare", symlinks=True)
    python = tmp_path / "bare" / "bin" / "python"
    code = "cat(tryCatch(pspca(mtcars), error = conditionMessage))"
    done = run_r("reticulate", code, RETICULATE_PYTHON=str(python), PYTHONPATH="")
    assert f"'{python}' -m pip install '{ROOT.resolve()}'" in done.stdout


# Stands in for reticulate 1.41 or later with no Python set: it starts one of its own, which lacks the library.
NEW_RETICULATE = """
py_require <- function(packages, python_version) cat("declared", packages, python_version, "\\n")
py_config <- function() list(python = "/cache/uv/bin/python", ephemeral = TRUE)
import_from_path <- function(...) stop("No module named 'pspca'")
"""


def test_a_reticulate_that_manages_its_python_is_told_of_the_library(run, run_r, tmp_path):
    source = tmp_path / "source"
    (source / "R").mkdir(parents=True)
    (source / "DESCRIPTION").write_text("Package: reticulate\nVersion: 1.41.0\n")
    (source / "NAMESPACE").write_text("export(py_require, py_config, import_from_path)\n")
    (source / "R" / "reticulate.R").write_text(NEW_RETICULATE)
    run("R", "CMD", "INSTALL", "--no-test-load", "--no-byte-compile", "-l", tmp_path, source)
    done = run_r("reticulate", ".libPaths('.')\ncat(tryCatch(pspca(mtcars), error = conditionMessage))")
    assert f"declared projection-spca@{ROOT.resolve()} >=3.10" in done.stdout
    assert f'reticulate::py_require("projection-spca@{ROOT.resolve()}")' in done.stdout


def test_a_system_python_gets_an_environment_of_its_own(run_r):
    advice = run_r("reticulate", "cat(pspca:::install_advice(list(python = '/usr/bin/python3')))").stdout
    assert "'/usr/bin/python3' -m venv" in advice
    assert "'/usr/bin/python3' -m pip" not in advice


def test_an_older_library_is_named(run_r, tmp_path):
    (tmp_path / "pspca.py").write_text("__version__ = '0.2.0'\nspca_cov = None\n")
    code = "cat(tryCatch(pspca(mtcars), error = conditionMessage))"
    assert "0.2.0 is older than the R package" in run_r("reticulate", code, PYTHONPATH=str(tmp_path)).stdout


def test_an_unrelated_module_called_pspca_is_named(run_r, tmp_path):
    (tmp_path / "pspca.py").touch()
    code = "cat(tryCatch(pspca(mtcars), error = conditionMessage))"
    assert "pip uninstall pspca" in run_r("reticulate", code, PYTHONPATH=str(tmp_path)).stdout


def test_the_examples_run_and_the_manual_prints_what_it_shows(run_r, tmp_path):
    page = (ROOT / "docs" / "r.md").read_text(encoding="utf-8")
    blocks = re.findall(r"```r\n(.*?)```(?:\s*```text\n(.*?)```)?", page, re.DOTALL)
    examples = sorted(ROOT.glob("examples/*.R"))
    # In one process, since each compiles the library. An example draws to the file that is its argument.
    runs = [f"commandArgs <- function(...) '{script.stem}.pdf'\nsource('{script}')" for script in examples]
    done = run_r("rpy2", "\n".join([*(code for code, _ in blocks), "cat('EXAMPLES')", *runs]))
    from_manual, from_examples = done.stdout.split("EXAMPLES")
    assert from_manual.split() == "".join(output for _, output in blocks).split()
    assert "Mazda RX4" in from_examples
    assert "beyond a 99% limit" in from_examples
    assert re.fullmatch(r"pspca is loading and compiling.*\n", done.stderr)
    for script in examples:
        assert (tmp_path / f"{script.stem}.pdf").read_bytes().rstrip().endswith(b"%%EOF")

"""R's own implementations, called from Python."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import pspca
import r_bridge

ROOT = Path(__file__).parents[2]


@pytest.fixture
def data():
    rng = np.random.default_rng(3)
    return rng.normal(size=(40, 8)) @ rng.normal(size=(8, 8)) + np.arange(8)


def run_python(code, **environment):
    """Run code in a new process, since R starts only once in each."""
    command = [sys.executable, "-c", f"import numpy as np, r_bridge\n{code}"]
    environment = {**os.environ, **environment}
    return subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True, timeout=120, check=False)


@pytest.mark.r
@pytest.mark.parametrize("scale", [False, True])
def test_prcomp_gives_the_eigenvectors(data, scale):
    before = data.copy()
    rotation, variances = r_bridge.prcomp(data, scale=scale)
    covariance = np.corrcoef(data.T) if scale else np.cov(data.T)
    np.testing.assert_allclose(covariance @ rotation, rotation * variances, atol=1e-12)
    np.testing.assert_array_equal(rotation.max(axis=0), np.abs(rotation).max(axis=0))
    np.testing.assert_array_equal(data, before)


@pytest.mark.r
@pytest.mark.parametrize("method", ["forward", "exhaustive"])
def test_regsubsets_reports_the_r2_of_its_columns(data, method):
    y = data[:, [0, 7]].sum(axis=1) + np.sin(np.arange(40))
    subsets = r_bridge.regsubsets(data, y, 4, method)
    assert [len(support) for support, _ in subsets] == [1, 2, 3, 4]
    for support, r2 in subsets:
        assert r2 == pytest.approx(1 - np.linalg.lstsq(data[:, support], y, rcond=None)[1][0] / (y @ y), abs=1e-12)


@pytest.mark.r
@pytest.mark.parametrize("scale", [False, True])
def test_a_weighted_fit_is_the_fit_to_the_moments_of_cov_wt(data, scale):
    weights = np.random.default_rng(4).gamma(2, size=len(data))
    mean, covariance = r_bridge.cov_wt(data, weights)
    ours = pspca.spca(data, 3, scale=scale, sample_weight=weights)
    theirs = pspca.spca_cov(covariance, 3, scale=scale, mean=mean)
    np.testing.assert_allclose(ours.mean, mean, atol=1e-12)
    np.testing.assert_allclose(ours.deviation * ours.scale, np.sqrt(np.diag(covariance)), rtol=1e-12)
    np.testing.assert_allclose(ours.loadings, theirs.loadings, atol=1e-9)
    np.testing.assert_allclose(ours.cvexp, theirs.cvexp, atol=1e-12)
    np.testing.assert_allclose(ours.scores, theirs.transform(data), atol=1e-9)


@pytest.mark.r
@pytest.mark.parametrize("cause", ["chance", "another column"])
def test_em_finds_the_maximum_likelihood_moments_that_lavaan_finds(cause):
    rng = np.random.default_rng(6)
    X = rng.normal(size=(200, 2)) @ rng.normal(size=(2, 6)) + rng.normal(size=(200, 6)) + np.arange(6)
    chance = 0.2 if cause == "chance" else 0.4 * (X[:, :1] > 0)
    X[:, 1:][rng.random((200, 5)) < chance] = np.nan
    mean, covariance = r_bridge.fiml(X)
    model = pspca.spca(X, 2, missing="em").gaussian
    deviation = np.sqrt(np.diag(covariance))
    np.testing.assert_allclose(model.mean, mean, atol=1e-4)
    np.testing.assert_allclose(model.deviation, deviation, rtol=1e-4)
    np.testing.assert_allclose(model.correlation, covariance / np.outer(deviation, deviation), atol=1e-4)


@pytest.mark.r
@pytest.mark.parametrize("normalize", [False, True])
def test_varimax_undoes_a_rotation_of_simple_loadings(normalize):
    simple = np.repeat(np.eye(3), 4, axis=0) * np.linspace(0.5, 0.9, 12)[:, None]
    mixed = simple @ np.linalg.qr(np.random.default_rng(1).normal(size=(3, 3)))[0]
    rotated, rotation = r_bridge.varimax(mixed, normalize, eps=1e-14)
    np.testing.assert_allclose(np.abs(rotated[:, np.abs(rotated[::4]).argmax(axis=1)]), simple, atol=1e-6)
    np.testing.assert_allclose(mixed @ rotation, rotated, atol=1e-12)
    np.testing.assert_allclose(rotation.T @ rotation, np.eye(3), atol=1e-12)


@pytest.mark.r
def test_varimax_follows_normalize_and_eps(data):
    loadings = data[:, :3]
    unit_rows = loadings / np.linalg.norm(loadings, axis=1, keepdims=True)
    rotation = r_bridge.varimax(loadings)[1]
    np.testing.assert_allclose(r_bridge.varimax(unit_rows, normalize=False)[1], rotation, atol=1e-12)
    assert np.abs(r_bridge.varimax(loadings, normalize=False)[1] - rotation).max() > 1e-3
    rough, fine = (np.var(r_bridge.varimax(unit_rows, eps=eps)[0] ** 2, axis=0).sum() for eps in (0.5, 1e-12))
    assert fine > rough


@pytest.mark.r
@pytest.mark.parametrize("k", [1, 3, 8])
def test_principal_gives_the_varimax_rotation_of_the_leading_pcs(data, k, capfd):
    loadings, scores = r_bridge.principal(data, k, eps=1e-12)
    vectors, variances = r_bridge.prcomp(data, scale=True)
    expected = r_bridge.varimax(vectors[:, :k] * np.sqrt(variances[:k]), eps=1e-12)[0]
    expected = (expected * np.sign(expected.sum(axis=0)))[:, np.argsort(-(expected**2).sum(axis=0))]
    np.testing.assert_allclose(loadings, expected, atol=1e-8)
    np.testing.assert_allclose(np.cov(scores.T), np.eye(k), atol=1e-9)
    np.testing.assert_allclose(np.corrcoef(data.T, scores.T)[:8, 8:], loadings, atol=1e-9)
    assert capfd.readouterr() == ("", "")


@pytest.mark.r
def test_an_r_error_keeps_its_text(data):
    data[:, 2] = 1
    with pytest.raises(r_bridge.RError, match="cannot rescale a constant"):
        r_bridge.prcomp(data, scale=True)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda X: r_bridge.r_spca(X, 2, selection="swap"), "selection must be one of"),
        (lambda X: r_bridge.r_spca(X, 2, backend="fat"), "more columns than rows"),
        (lambda X: r_bridge.r_spca(X, 2, covariance=True), "square"),
        (lambda X: r_bridge.r_spca(X[:8], 2, covariance=True), "symmetric"),
        (lambda X: r_bridge.cov_wt(X, X[0]), "8 values, but X has 40 rows"),
        (lambda X: r_bridge.fiml(X * [np.nan, *range(7)]), "column with no values"),
        (lambda X: r_bridge.r_spca(X, 2.5), "n_components must be a positive integer"),
        (lambda X: r_bridge.prcomp(np.where(X > 9, np.nan, X)), "missing or infinite"),
        (lambda X: r_bridge.prcomp(X[0]), "2-D"),
        (lambda X: r_bridge.varimax(np.eye(3, 2)), "row of zeros"),
        (lambda X: r_bridge.varimax(X, eps=np.nan), "eps must be finite"),
        (lambda X: r_bridge.principal(X, 9), "X has 8 columns"),
        (lambda X: r_bridge.principal(X[:8], 2), "more rows than columns"),
        (lambda X: r_bridge.principal(X[:, [0, 1, 1]], 2), "linearly independent"),
        (lambda X: r_bridge.principal(X * np.arange(8), 2), "none constant"),
        (lambda X: r_bridge.regsubsets(X, X[0], 2), "8 values, but X has 40 rows"),
        (lambda X: r_bridge.regsubsets(X[:, [0, 1, 1]], X[:, 2], 2), "linearly independent"),
    ],
)
def test_bad_input_is_refused_before_r_is_needed(data, call, message):
    with pytest.raises(ValueError, match=message):
        call(data)


@pytest.mark.live_spca
@pytest.mark.parametrize(
    ("rows", "options"),
    [
        (40, {}),
        (40, {"method": "cspca", "selection": "backward", "scale": True}),
        (40, {"method": "uspca", "selection": "stepwise", "alpha": 0.9}),
        (40, {"objective": "cvexp"}),
        (40, {"center": False}),  # R would centre it
        (40, {"center": False, "scale": True}),
        (8, {}),  # R would take it for a covariance matrix
    ],
)
def test_r_spca_fits_what_pspca_fits(data, rows, options):
    theirs = r_bridge.r_spca(data[:rows], 3, **options)
    ours = pspca.spca(data[:rows], 3, guarantee=False, **options)
    assert [list(support) for support in theirs.support] == [sorted(support) for support in ours.support]
    np.testing.assert_allclose(theirs.loadings, ours.loadings, atol=1e-7)
    np.testing.assert_allclose(theirs.cvexp, ours.cvexp, atol=1e-9)
    assert theirs.version == r_bridge.spca_version()
    assert theirs.seconds > 0


# Stands in for any release of spca. It accepts only that release's argument names, and warns with what it was given.
STAND_IN = """
spca <- function(M, n_comps, alpha, method, var_selection, objective, intensive, fat_matrix, center_data, scale_data,
                 {power}, pm_varsel) {{
  stopifnot(nrow(M) != ncol(M) || all(M == t(M)))
  warning(paste(n_comps, alpha, method, var_selection, objective, intensive, fat_matrix, {power}, pm_varsel))
  list({field}_list = "a decoy", {field} = cbind(c(0, -4, 3), c(2, 0, 0)), vexp = c(0.5, 0.25))
}}
"""


@pytest.mark.r
@pytest.mark.parametrize(
    ("version", "power", "field"), [("1.1.1", "pm_loading", "loadings"), ("1.1.4", "pm_weights", "weights")]
)
def test_r_spca_follows_the_names_of_the_installed_release(tmp_path, version, power, field):
    source = tmp_path / "source"
    (source / "R").mkdir(parents=True)
    (source / "DESCRIPTION").write_text(f"Package: spca\nVersion: {version}\n")
    (source / "NAMESPACE").write_text("export(spca)\n")
    (source / "R" / "spca.R").write_text(STAND_IN.format(power=power, field=field))
    install = ["R", "CMD", "INSTALL", "--no-test-load", "--no-byte-compile", "-l", tmp_path, source]
    subprocess.run(install, capture_output=True, check=True)
    done = run_python(
        "fit = r_bridge.r_spca(np.eye(5, 3), 2, selection='intensive', objective='cvexp', fast=True)\n"
        "print(fit.version, *fit.warnings, fit.loadings.T.tolist(), fit.support[0], fit.cvexp, sep='\\n')\n"
        "r_bridge.r_spca(np.eye(3) + 1e-9 * np.eye(3, k=1), 2, covariance=True)",
        R_LIBS=str(tmp_path),
    )
    assert done.stdout.splitlines() == [
        version,
        "2 0.95 pspca fwd cvexp TRUE FALSE TRUE TRUE",
        "[[0.0, 0.8, -0.6000000000000001], [1.0, 0.0, 0.0]]",
        "[1 2]",
        "[0.5  0.75]",
    ], done.stderr
    assert done.returncode == 0, done.stderr


FIT = "print(r_bridge.spca_version()); r_bridge.r_spca(np.eye(5, 3), 2)"


def assert_unavailable(done, *phrases):
    assert done.stdout == "None\n"
    message = done.stderr.splitlines()[-1]
    assert "RUnavailableError" in message
    for phrase in phrases:
        assert phrase in message


def test_a_missing_r_says_how_to_install_it(tmp_path):
    assert_unavailable(run_python(FIT, PATH=str(tmp_path), R_HOME=""), "R was not found", "apt-get install r-base")


@pytest.mark.r
def test_a_missing_rpy2_says_how_to_install_it():
    done = run_python(f"import sys; sys.modules['rpy2'] = None\n{FIT}")
    assert_unavailable(done, "rpy2 is not installed", "-m pip install", r_bridge.rpy2_requirement())


@pytest.mark.r
def test_an_rpy2_too_new_for_this_r_names_the_one_that_works(tmp_path):
    (tmp_path / "rpy2").mkdir()
    (tmp_path / "rpy2" / "__init__.py").touch()
    (tmp_path / "rpy2" / "rinterface.py").write_text("raise ImportError('undefined symbol: R_getVar')")
    done = run_python(FIT, PYTHONPATH=str(tmp_path))
    assert_unavailable(done, "undefined symbol: R_getVar", "3.5.17 works", r_bridge.rpy2_requirement())


@pytest.mark.r
@pytest.mark.parametrize(
    ("change", "call", "name"),
    [
        ("del ri.evalr", "r_bridge.prcomp(np.eye(3))", "evalr"),
        ("del ri.embedded.set_initoptions", "run_script('script.R', [])", "embedded.set_initoptions"),
        ("ri.openrlib.rlib = object()", "run_script('script.R', [])", "openrlib.rlib.run_Rmainloop"),
        ("ri.initr = lambda interactive, _want_setcallbacks: 0", "run_script('script.R', [])", "_c_stack_limit"),
    ],
)
def test_an_rpy2_without_a_name_in_use_is_refused_with_the_release_that_works(change, call, name):
    done = run_python(f"import rpy2.rinterface as ri\nfrom r_bridge._script import run_script\n{change}\n{call}")
    message = done.stderr.splitlines()[-1]
    assert "RUnavailableError" in message
    assert name in message
    assert "pip install rpy2==" in message


@pytest.mark.r
def test_a_missing_spca_says_how_to_install_it():
    only_base = "from r_bridge._session import start; start().evalr('.libPaths(.Library, include.site = FALSE)')"
    done = run_python(f"{only_base}\n{FIT}")
    if done.stdout.strip()[:1].isdigit():
        pytest.skip("spca is in R's own library, which cannot be hidden")
    assert_unavailable(done, 'install.packages("spca")')


@pytest.mark.skipif(shutil.which("sh") is None, reason="the stand-in for R is a shell script")
@pytest.mark.parametrize(("version", "requirement"), [("4.4.3", "rpy2==3.5.17"), ("4.5.0", "rpy2>=3.6.7")])
def test_the_rpy2_requirement_follows_the_version_of_r(tmp_path, monkeypatch, version, requirement):
    executable = tmp_path / "bin" / "R"
    executable.parent.mkdir()
    executable.write_text(f"#!/bin/sh\necho 'R version {version} (2025-01-01)'\n")
    executable.chmod(0o755)
    monkeypatch.setenv("R_HOME", str(tmp_path))
    assert r_bridge.rpy2_requirement() == requirement

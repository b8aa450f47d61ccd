"""Sample data and comparisons that several test files use."""

import os
import signal
import subprocess
import sys
import textwrap
import time
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
from numpy.testing import assert_allclose

ROOT = Path(__file__).resolve().parents[1]
METHODS = ["pspca", "cspca", "uspca"]
SELECTIONS = ["forward", "backward", "stepwise", "intensive", "swap", "exact"]
SHAPES = {"tall": (60, 14), "square": (18, 18), "wide": (14, 45)}


def correlated(n=60, p=14, seed=0, factors=4, noise=0.6):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, factors)) @ rng.normal(size=(factors, p)) + noise * rng.normal(size=(n, p))
    return X * rng.uniform(0.5, 2, p) + rng.normal(size=p)


def make(n, p, noise, seed=0):
    """Three factors and noise."""
    rng = np.random.default_rng(seed)
    return rng.normal(size=(n, 3)) @ rng.normal(size=(3, p)) + noise * rng.normal(size=(n, p))


def found_share(fit, train, new):
    """What a fit explains of new rows, over what ordinary PCA of the complete training rows does."""
    mean = train.mean(axis=0)
    axes = np.linalg.svd(train - mean, full_matrices=False)[2][: len(fit.vexp)]
    return fit.score(new) * ((new - mean) ** 2).sum() / (((new - mean) @ axes.T) ** 2).sum()


def supports(fit):
    return [block.tolist() for block in fit.support]


def assert_same(fit, expected, atol=1e-8):
    assert supports(fit) == supports(expected)
    for name in ("loadings", "vexp", "pc_vexp", "retained", "correlation", "pc_correlation"):
        assert_allclose(getattr(fit, name), getattr(expected, name), atol=atol, rtol=0, err_msg=name)


def peak_bytes(function):
    function()
    tracemalloc.start()
    try:
        function()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def recorded(function, *arguments, **keywords):
    """A call's result, and the text of its warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return function(*arguments, **keywords), [str(warning.message) for warning in caught]


def python(code, cwd=ROOT, **environment):
    """Run code in a new interpreter, and return what it printed."""
    command = [sys.executable, "-c", textwrap.dedent(code)]
    done = subprocess.run(command, cwd=cwd, env=os.environ | environment, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def interrupted(code):
    """Run code in a new interpreter, press Ctrl-C a second after it prints a line, and return its error output."""
    with subprocess.Popen([sys.executable, "-c", code], cwd=ROOT, stdout=-1, stderr=-1, text=True) as process:
        try:
            process.stdout.readline()
            time.sleep(1)
            process.send_signal(signal.SIGINT)
            return process.communicate(timeout=20)[1]
        finally:
            process.kill()

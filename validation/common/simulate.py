"""Simulated data with known structure. Equal arguments give equal data."""

from collections.abc import Iterator, Sequence

import numpy as np
import scipy.sparse
from scipy.optimize import brentq

from validation.common.variance import Array

BLOCK_CELLS = 4_000_000
CELL_TYPES = 25
COUNTS_PER_CELL = 2000


def factor_blocks(n: int, p: int, d: int, s: float, seed: int = 0) -> Iterator[Array]:
    """Row blocks of the paper's model F P' + sqrt(s) E: d factors, and noise of variance s."""
    rng = np.random.default_rng(seed)
    weights = rng.uniform(-1, 1, (p, d))
    weights /= np.linalg.norm(weights, axis=1, keepdims=True)
    step = max(1, BLOCK_CELLS // p)
    for start in range(0, n, step):
        rows = min(step, n - start)
        yield rng.standard_normal((rows, d)) @ weights.T + np.sqrt(s) * rng.standard_normal((rows, p))


def factor_model(n: int, p: int, d: int = 50, s: float = 1.0, seed: int = 0) -> Array:
    """The paper's simulated data (n x p), standardised. The defaults are the middle of its design."""
    X = np.vstack(list(factor_blocks(n, p, d, s, seed)))
    X -= X.mean(axis=0)
    X /= X.std(axis=0, ddof=1)
    return X


def planted_groups(n: int, sizes: Sequence[int], noise: float, correlation: float = 0.0) -> Array:
    """Groups of columns of these `sizes`: each is its group's factor plus noise of deviation `noise`.

    The factors have variance 1, and this `correlation` with one another.
    """
    rng = np.random.default_rng(0)
    k = len(sizes)
    mixture = np.linalg.cholesky(np.where(np.eye(k), 1.0, correlation))
    factors = rng.normal(size=(n, k)) @ mixture.T
    return np.repeat(factors, sizes, axis=1) + noise * rng.normal(size=(n, sum(sizes)))


def word_counts(n: int, p: int, density: float = 0.02, topics: int = 20) -> scipy.sparse.csr_array:
    """Counts of p words in n documents, each a mixture of a few topics, with about this share of non-zeros.

    Every topic has Zipf frequencies over its own ordering of the words. Topics differ in popularity, so the
    leading eigenvalues are distinct, and no word stands for a topic on its own.
    """
    rng = np.random.default_rng(0)
    zipf = 1 / (np.arange(p) + 10.0)
    frequencies = np.array([rng.permutation(zipf / zipf.sum()) for _ in range(topics)])
    mixtures = rng.dirichlet(np.geomspace(0.2, 0.05, topics), size=n)
    # A count is Poisson, so it is non-zero with chance 1 - exp(-length * rate).
    rates = mixtures[:200] @ frequencies
    length = brentq(lambda words: -np.expm1(-words * rates).mean() - density, 0, 100 * p)
    step = max(1, int(BLOCK_CELLS / length))
    blocks = [_documents(rng, length * mixtures[start : start + step], frequencies) for start in range(0, n, step)]
    return scipy.sparse.csr_array(scipy.sparse.vstack(blocks))


def _documents(rng: np.random.Generator, expected: Array, frequencies: Array) -> scipy.sparse.csr_array:
    """Word counts of documents that take an `expected` (documents x topics) number of words from each topic."""
    n, p = len(expected), frequencies.shape[1]
    rows, words = [], []
    for drawn, topic in zip(rng.poisson(expected).T, frequencies, strict=True):
        rows.append(np.repeat(np.arange(n, dtype=np.int32), drawn))
        words.append(rng.permutation(np.repeat(np.arange(p, dtype=np.int32), rng.multinomial(drawn.sum(), topic))))
    places = np.concatenate(rows), np.concatenate(words)
    return scipy.sparse.csr_array((np.ones(len(places[0])), places), shape=(n, p))


def single_cell_blocks(n: int, p: int) -> Iterator[scipy.sparse.csr_array]:
    """Row blocks of a stand-in for n cells by p genes: float32 with int32 indices, and 9 to 10% non-zero.

    A gene's log rate is normal (-3.2, 1.5), and in each of 25 cell types 5% of the genes get a further normal (0, 1.5).
    A cell has a log-normal (0, 0.3) depth. Counts are Poisson, scaled to 2,000 a cell, and then taken through `log1p`.
    The genes' rates do not depend on n.
    """
    rng = np.random.default_rng(0)
    usual = rng.normal(-3.2, 1.5, p)
    markers = rng.random((CELL_TYPES, p)) < 0.05
    rates = np.exp(usual + markers * rng.normal(0, 1.5, markers.shape)).astype(np.float32)
    step = max(1, BLOCK_CELLS // p)
    for start in range(0, n, step):
        rows = min(step, n - start)
        expected = rates[rng.integers(CELL_TYPES, size=rows)]
        expected *= rng.lognormal(0, 0.3, (rows, 1)).astype(np.float32)
        block = _sparse_poisson(rng, expected)
        totals = np.repeat(block.sum(axis=1), np.diff(block.indptr))
        block.data = np.log1p(COUNTS_PER_CELL * block.data / totals)
        yield block


def _sparse_poisson(rng: np.random.Generator, expected: np.ndarray) -> scipy.sparse.csr_array:
    """Poisson counts with these means, in float32.

    A count is the number of events of a unit process in the time `expected`. The wait for the first is cheap to draw,
    and only the few entries that have time left after it need a Poisson draw.
    """
    n, p = expected.shape
    left = (expected - rng.standard_exponential((n, p), dtype=np.float32)).ravel()
    places = np.flatnonzero(left > 0).astype(np.int32)
    counts = 1 + rng.poisson(left[places])
    starts = np.searchsorted(places, p * np.arange(n + 1, dtype=np.int32)).astype(np.int32)
    return scipy.sparse.csr_array((counts.astype(np.float32), places % p, starts), shape=(n, p))

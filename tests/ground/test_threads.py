"""Our threads keep within every limit that a user can set."""

import os
import threading
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pytest
from common import python

import pspca

SETTINGS = "NUMBA_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"
CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else 0
LIMITS = [
    *(f"os.environ[{name!r}] = '1'; import pspca" for name in SETTINGS),
    "import numba; numba.set_num_threads(1)",
    "import threadpoolctl, scipy.linalg; threadpoolctl.threadpool_limits(1)",
    "os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])",
]


def limit_after(statement):
    clear = f"import os; [os.environ.pop(name, 0) for name in {SETTINGS}]"
    return int(python(f"{clear}; {statement}; import pspca; print(pspca._thread_limit())"))


@pytest.mark.skipif(CORES < 2, reason="needs two cores, and a way to count them")
@pytest.mark.parametrize(("statement", "expected"), [("pass", CORES), *((statement, 1) for statement in LIMITS)])
def test_all_cores_are_used_unless_limited(statement, expected):
    assert limit_after(statement) == expected


@pytest.mark.parametrize("granted", [0, 2, 7])
def test_jobs_are_finished_in_order_when_no_more_threads_are_to_be_had(granted, monkeypatch):
    submit, calls = ThreadPoolExecutor.submit, iter(range(100))

    def refusing(pool, job):
        if next(calls) >= granted:
            raise RuntimeError("can't start new thread")
        return submit(pool, job)

    monkeypatch.setattr(ThreadPoolExecutor, "submit", refusing)
    assert list(pspca._in_threads([partial(pow, i, 2) for i in range(10)], 2)) == [i**2 for i in range(10)]


def test_a_job_that_fails_ends_the_pass():
    started = []

    def job(i):
        started.append(threading.get_ident())
        return 1 / i

    with pytest.raises(ZeroDivisionError):
        list(pspca._in_threads([partial(job, i) for i in range(100)], 2))
    assert len(started) <= 4

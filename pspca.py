"""Projection sparse PCA: components of a few named variables that keep a stated share of the variance.

    fit = pspca.spca(X, n_components=3, alpha=0.95, scale=True)
    print(fit)

Each component regresses the first principal component of what is still unexplained on as few variables as the
search can find, and so keeps at least `alpha` of that principal component's variance. The method is from G. M. Merola
and G. Chen (2019), "Projection sparse principal component analysis: an efficient least squares method", Journal of
Multivariate Analysis 173, 366-382. This file is the whole library. It needs numpy, scipy and numba; copy it anywhere.

Notation
    X      n x p data: centred, scaled and weighted. Inside, its sum of squares is 1, so every variance is a share.
    T, Q   an orthonormal basis of the earlier components, and the deflated data (I - TT')X
    r, mu  the target: the first principal component of Q at unit length, and its variance
    B      the block: the c columns chosen for a component, each at unit length. B = UR, with U orthonormal.
    t, q   a component Xa, and its new part (I - TT')t. It explains evexp = |X'q|^2 / q'q.
Sets of vectors are stored one to a row.

The file has six parts: search for "# PART". Each opens with its story and its door, the names that later parts may use.
    1 Ground       messages, memory, progress, tolerances, and how to compile and multiply
    2 The method   from a plan and an abstract operator to components. Start here; with part 1 it runs alone.
    3 Data         from any container, with holes and weights, to an operator or to blocks of rows
    4 Fitting      one fit, and the other uses of the rows: folds, resamples, paths and new rows
    5 Showing      text, data frames and plots
    6 Public       arguments, functions, results, the estimator and saving

Copyright (c) 2026 The pspca developers. MIT licence: you may use, copy, change and distribute this file, without
warranty of any kind, as long as this notice stays with it. The full terms are at https://opensource.org/license/mit.
"""

import abc
import base64
import contextlib
import copy
import functools
import gc
import html
import importlib
import inspect
import itertools
import math
import numbers
import operator
import os
import pickle
import sys
import threading
import time
import warnings
import zlib
from collections import Counter, deque
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeVar

import numba
import numpy as np
import scipy.linalg
import scipy.sparse
from numba.extending import lower_builtin, type_callable
from numpy.typing import NDArray
from scipy.linalg import blas, lapack

__version__ = "0.3.0"
__all__ = [
    "GaussianModel",
    "ProjectionSPCA",
    "SPCADistances",
    "SPCAPath",
    "SPCAResult",
    "SPCAStability",
    "SPCAWarning",
    "Substitute",
    "spca",
    "spca_compare",
    "spca_cov",
    "spca_path",
    "spca_stability",
]


# PART 1: Ground #######################################################################################################
# What any part may need, and that knows nothing of sparse PCA: the tolerances, how to word a message, how much memory
# there is, how to show progress, how to compile and multiply, and how far noise reaches.
#
# Door: Array, Variables, Selection, Progress, _Tick, _Report, _T, _EPS, _EPS32, _TINY, _TIE, _NIL, _SLACK, _SPAN,
#   _RANK, _GRAM_LIMIT, _GRAM_ERROR, _BLOCK_BYTES, _NoFitError, _warn, _optional, _listed, _columns, _counted, _choice,
#   _flag, _is_integer, _count, _positive, _is_list, _read_only, _NO_COLUMNS, _require_memory, _refusing_memory,
#   _Outlook, _no_report, _Progress, _kernel, _summing_kernel, _inner, _LANES, _add_lanes, _thread_limit, _in_threads,
#   _one_blas_thread, _THREADED, _dot, _square, _along, _outside, _column_squares, _row_squares, _reciprocals, _spread,
#   _ranked_by, _noise_edge

# == Types and tolerances ==============================================================================================

Array = NDArray[Any]
Variables = Sequence[int | str]
Selection = str | Callable[[Array, Array, float], Iterable[int]]
Progress = bool | Callable[[str, int, int], object] | None
_Tick = Callable[..., None]  # called between steps of long work, to keep a progress bar alive; perhaps with `_Outlook`
_Report = Callable[[str, int, int], None]  # of a stage, the steps done and the steps in all
_T = TypeVar("_T")

_EPS = float(np.finfo(np.float64).eps)
_EPS32 = 2.0**-24  # The rounding error of float32.
_TINY = 1e-300  # Added to a divisor that may be zero. It is near the least float64, so it changes no other.
_TIE = 1e-9  # The tie rule: gains this close, relatively, are equal, and the lowest column index wins.
_NIL = 1e-24  # A gain in R^2 below this is the square of an error of 1e-12 in the target, so gains that close tie too.
_SLACK = 1e-12  # A share this close to its goal has met it, so that rounding does not decide exact cases.
_SPAN = 1e-12  # A column with less of its squared length outside the block enters only when no other can.
_RANK = 256 * _EPS  # A singular value below this share of the largest is what rounding leaves of zero.
_GRAM_LIMIT = 1e-6  # A Gram matrix is good to about eps / x for a relative variance x. Below this we change to QR.
_GRAM_ERROR = 2e-13  # What Cholesky steps may leave in a unit column's length and product. Within it, gains tie.
_BLOCK_BYTES = 2**22  # Data is read in blocks that stay in cache while they are centred and multiplied.


# == Messages ==========================================================================================================


class SPCAWarning(UserWarning):
    """The class of every warning that this library gives."""


class _NoFitError(ValueError):
    """These rows allow no component. Of a whole table that is an error; a fold or a resample is passed over."""


def _warn(message: str) -> None:
    """Warn, pointing at the first caller outside this file."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals is globals():
        frame, level = frame.f_back, level + 1
    warnings.warn(message, SPCAWarning, stacklevel=level)


def _optional(module: str, extra: str) -> Any:
    """Import an optional package, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(
            f"This needs {package}: run `pip install {package}`, or install projection-spca[{extra}]."
        ) from error


def _listed(labels: Iterable[object]) -> str:
    """The first five of some labels, and a count of the rest."""
    shown = [repr(str(label)) if isinstance(label, str) else str(label) for label in labels]
    rest = f" and {len(shown) - 5} more" if len(shown) > 5 else ""
    return ", ".join(shown[:5]) + rest


def _columns(positions: Sequence[int] | Array, names: Array | None) -> str:
    """Columns as a message names them."""
    noun = "columns" if len(positions) > 1 else "column"
    return f"{noun} {_listed(positions if names is None else names[positions])}"


def _counted(count: int, noun: str) -> str:
    """A number with its noun: "1 row", "2 rows"."""
    return f"1 {noun}" if count == 1 else f"{count} {noun}s"


# == Checks of one value ===============================================================================================


def _choice(name: str, value: object, *choices: str) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}.")
    return value


def _flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False; got {value!r}.")
    return bool(value)


def _is_integer(value: object) -> bool:
    return isinstance(value, numbers.Integral) and not isinstance(value, bool)


def _count(name: str, value: Any, least: int = 1) -> int:
    if not _is_integer(value):
        hint = (
            " Or give 'auto'; or to stop at a share of the variance, total_variance." if name == "n_components" else ""
        )
        raise TypeError(f"{name} must be an integer; got {value!r}.{hint}")
    if int(value) < least:
        raise ValueError(f"{name} must be at least {least}; got {value}.")
    return int(value)


def _positive(name: str, value: object, most: float = math.inf, meaning: str = "above 0") -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, {meaning}; got {value!r}.")
    if not 0 < float(value) <= most:
        raise ValueError(f"{name} must be {meaning}; got {value}.")
    return float(value)


def _is_list(value: object) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | bytes) and getattr(value, "ndim", 1) > 0


def _read_only(array: Array) -> Array:
    """A view that cannot be written."""
    view = array.view()
    view.flags.writeable = False
    return view


_NO_COLUMNS = _read_only(np.empty(0, np.int64))


# == Memory ============================================================================================================
# A process that outgrows its control group is killed without a message, so large work is measured before it starts.

_SYSTEM_ROOT = "/"  # Where /proc and /sys are found.
_SMALL_BYTES = 2**26  # Work below this is not worth reading the limits for: Python with NumPy and Numba needs more.


class _NoMemoryError(ValueError, MemoryError):
    """A request that cannot be held."""


def _system_lines(*path: str) -> list[str]:
    """The lines of a system file, or none if it cannot be read."""
    try:
        with open(os.path.join(_SYSTEM_ROOT, *(part.lstrip("/") for part in path)), errors="replace") as file:
            return file.read().splitlines()
    except OSError:
        return []


def _own_groups() -> dict[str, str]:
    """The path of this process's memory control group, by type of file system: cgroup for v1, cgroup2 for v2."""
    groups = {"cgroup": "/", "cgroup2": "/"}
    for line in _system_lines("proc/self/cgroup"):
        number, _, rest = line.partition(":")
        controllers, _, path = rest.partition(":")
        if "memory" in controllers.split(","):
            groups["cgroup"] = path
        elif number == "0":
            groups["cgroup2"] = path
    return groups


def _unescaped(path: str) -> str:
    """A path from the table of mounts, which writes white space and backslashes in octal."""
    for character in " \t\n\\":
        path = path.replace(f"\\{ord(character):03o}", character)
    return path


def _group_mounts() -> list[tuple[str, str, str]]:
    """Each mounted tree that may limit memory: its type, the group at its top, and its folder."""
    mounts = []
    for line in _system_lines("proc/self/mountinfo"):
        before, _, after = line.partition(" - ")
        with contextlib.suppress(ValueError):  # a line with too few fields
            top, folder = before.split()[3:5]
            kind, *_, options = after.split()
            if kind == "cgroup2" or (kind == "cgroup" and "memory" in options.split(",")):
                mounts.append((kind, _unescaped(top), _unescaped(folder)))
    return mounts or [("cgroup2", "/", "/sys/fs/cgroup"), ("cgroup", "/", "/sys/fs/cgroup/memory")]


def _group_folders() -> Iterator[str]:
    """The folders of this process's control groups, and of all their parents that are visible."""
    groups = _own_groups()
    for kind, top, folder in _group_mounts():
        yield folder
        path, prefix = groups[kind], top.rstrip("/") + "/"
        steps = path.removeprefix(prefix).split("/")
        if path.startswith(prefix) and ".." not in steps:  # else the group is the top, or lies outside this tree
            for step in filter(None, steps):
                folder = f"{folder}/{step}"
                yield folder


def _group_limits() -> Iterator[int]:
    """The limits, in bytes, of this process's control groups. Beyond memory.high, a process all but stops."""
    for folder in _group_folders():
        files = "memory.max", "memory.high", "memory.limit_in_bytes"
        lines = [line for file in files for line in _system_lines(folder, file)]
        for line in _system_lines(folder, "memory.stat"):
            name, _, value = line.partition(" ")
            if name == "hierarchical_memory_limit":  # v1 reports here the limit of parents that are not mounted
                lines.append(value)
        yield from (int(line) for line in lines if line.isdecimal())


def _memory_limit() -> float:
    """The least of the machine's, the control groups' and the process's memory, in bytes."""
    limits = [math.inf, *_group_limits()]
    with contextlib.suppress(AttributeError, ImportError, ValueError):  # Windows reports neither
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
        resource = importlib.import_module("resource")
        limits += [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    return min(limit for limit in limits if limit > 0)


def _require_memory(values: float, what: str, instead: str) -> None:
    """Refuse at once if so many float64 values cannot be held. `what` needs them, and `instead` is the advice."""
    need = 8 * values
    if need < _SMALL_BYTES:
        return
    limit = _memory_limit()
    if need > limit:
        raise _NoMemoryError(
            f"{what} needs {need / 1e9:,.1f} GB of memory, and the limit is {limit / 1e9:,.1f} GB. {instead}"
        )


@contextlib.contextmanager
def _refusing_memory() -> Iterator[None]:
    """For work that is within the limit by itself, but not beside what the process holds already."""
    try:
        yield
    except _NoMemoryError:
        raise
    except MemoryError as error:
        limit = _memory_limit()
        known = f", and the limit is {limit / 1e9:,.1f} GB" if math.isfinite(limit) else ""
        raise _NoMemoryError(
            f"This fit needs more memory than is left{known}. Use fewer components, a cardinality, or fewer columns; "
            "or leave the data in a file or in Dask, where it is read in blocks."
        ) from error


# == Progress ==========================================================================================================

_PATIENCE = 2.0  # The seconds after which a bar appears unasked.
_REDRAW = 0.1  # The seconds between two drawings of it.


class _Outlook(NamedTuple):
    """Where one long step of a stage stands, and what the user should hear of it before it ends, if anything."""

    stage: str
    done: int
    total: int
    notice: str = ""


def _no_report(stage: str, done: int, total: int) -> None:
    """The `_Report` of work that nobody watches."""


class _Progress:
    """Reports `(stage, done, total)` to a callback, or on a bar that by default appears after two seconds."""

    def __init__(self, option: Progress = False) -> None:
        if not (option is None or callable(option) or isinstance(option, bool | np.bool_)):
            raise TypeError(f"progress must be None, True, False or a function (stage, done, total); got {option!r}.")
        self.callback = option if callable(option) else None
        self.due = math.inf
        if option is None and ("ipykernel" in sys.modules or getattr(sys.stderr, "isatty", bool)()):
            self.due = time.monotonic() + _PATIENCE
        elif option and self.callback is None:
            self.due = time.monotonic()
        self.stage, self.done, self.total = "", 0, 0
        self.nested = self.noticed = False
        self.bar: Any = None

    def report(self, stage: str, done: int, total: int) -> None:
        if not self.nested:
            self.stage, self.done, self.total = stage, done, total
            if self.callback:
                self.callback(stage, done, total)
        self.tick()

    @contextlib.contextmanager
    def step(self, stage: str, done: int, total: int) -> Iterator[None]:
        """One step of a stage that is made of whole fits, whose own stages are not shown."""
        self.report(stage, done, total)
        nested, self.nested = self.nested, True
        try:
            yield
        finally:
            self.nested = nested

    def tick(self, outlook: _Outlook | None = None) -> None:
        """Draw the bar, if that is due. Of all notices only the first is given."""
        if outlook is not None:
            if outlook.notice and not self.noticed:
                self.noticed = True
                _warn(outlook.notice)
            self.report(*outlook[:3])
        if time.monotonic() < self.due:
            return
        self.due = time.monotonic() + _REDRAW
        if self.bar is None:
            self.bar = self.new_bar()
        if hasattr(self.bar, "refresh"):
            self.bar.n, self.bar.total = self.done, self.total
            self.bar.set_description(f"pspca: {self.stage}")
        else:
            filled = "#" * (20 * self.done // max(self.total, 1))
            line = f"pspca: {self.stage} [{filled:<20}] {self.done}/{self.total}"
            print(f"\r{line:<70}", end="", file=self.bar, flush=True)

    def new_bar(self) -> Any:
        """A tqdm bar where that is installed, else the stream to print on."""
        with contextlib.suppress(ImportError), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # tqdm warns when a notebook has no widgets, then uses text
            layout = "{l_bar}{bar}| {n}/{total} {elapsed}"
            tqdm = importlib.import_module("tqdm.auto").tqdm
            return tqdm(desc=f"pspca: {self.stage}", total=self.total, leave=False, bar_format=layout)
        return sys.stderr

    def __enter__(self) -> "_Progress":
        return self

    def __exit__(self, *_: object) -> None:
        if hasattr(self.bar, "refresh"):
            self.bar.close()
        elif self.bar is not None:
            print(f"\r{'':<70}\r", end="", file=self.bar, flush=True)


# == Compiling =========================================================================================================
# Kernels take contiguous arrays of one type, so each compiles once, on first use. They trust their callers, never
# raise, and return within milliseconds, which is what lets Python see Ctrl-C. They return no array.
#
# A first fit waits for the compiler, about 0.1 s for each kernel that Python calls and 0.05 s for each NumPy function
# inside one. So Python allocates where it can, and NumPy does what it does as fast.


def _kernel(function: Callable[..., _T], fastmath: Iterable[str] = ("contract",)) -> Callable[..., _T]:
    """Compile a function at its first call, through Numba's cache where that works. Other kernels can call it too."""
    options: Any = {"nogil": True, "error_model": "numpy", "fastmath": set(fastmath), "no_cfunc_wrapper": True}
    options["_nrt"] = "np" in function.__code__.co_names  # without NumPy it owns no array, and need count no references
    # A cache entry imports the module name that it was compiled under, and ignores the bounds-check setting.
    # So each combination of the two gets an entry of its own.
    setting = f"{__name__} {os.environ.get('NUMBA_BOUNDSCHECK')}"
    function.__qualname__ += f"_{zlib.crc32(setting.encode()):x}"
    compiled: Any = None

    def call(*arguments: Any) -> _T:
        nonlocal compiled
        if compiled is not None:
            return compiled(*arguments)
        cached = None
        try:
            cached = _interruptible(numba.njit(cache=True, **options)(function))
            result, compiled = cached(*arguments), cached
        except Exception:  # no folder to write in, or a damaged entry: Numba has no one error for these
            with contextlib.suppress(Exception):
                cached.recompile()  # type: ignore[union-attr]  # empties the cache, for the next process to refill
            compiled = _interruptible(numba.njit(**options)(function))
            result = compiled(*arguments)
        return result

    _link(call, function, options)
    return call


def _link(name: Callable[..., Any], function: Callable[..., Any], options: dict[str, Any]) -> None:
    """Let kernels call a function by this name. It becomes machine code only as part of the one that Python calls.

    Numba's `overload` would optimise and assemble it alone, and again at each level of its callers.
    """
    translated = functools.cache(functools.partial(_translate, function, options))

    @functools.wraps(function)
    def signature_for(*types: Any) -> Any:
        return translated(types).signature

    def emit_call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        callee = translated(signature.args)
        context.add_linking_libs([callee.library])
        # A function of arrays has loops, which would be vectorised anew in each inlined copy.
        attributes = ["noinline"] if any(isinstance(each, numba.types.Array) for each in signature.args) else []
        declared, convention = context.declare_function(builder.module, callee.fndesc), context.call_conv
        status, value = convention.call_function(
            builder, declared, signature.return_type, signature.args, arguments, attributes
        )
        with builder.if_then(status.is_error, likely=False):
            convention.return_status_propagate(builder, status)
        return value

    type_callable(name)(lambda _: signature_for)
    lower_builtin(name, numba.types.VarArg(numba.types.Any))(emit_call)


def _translate(function: Callable[..., Any], options: dict[str, Any], types: tuple[Any, ...]) -> Any:
    """Compile a function for other kernels to call. The quick way uses Numba's internals, which may change."""
    try:
        return _translate_quickly(function, options, types)
    except (AttributeError, ImportError, TypeError):
        return numba.njit([types], **options)(function).overloads[types]


def _translate_quickly(function: Callable[..., Any], options: dict[str, Any], types: tuple[Any, ...]) -> Any:
    """As Numba does its own subroutines, but only as far as LLVM's unoptimised code."""
    compiler, registry = (importlib.import_module(f"numba.core.{name}") for name in ("compiler", "registry"))
    target = registry.cpu_target
    flags: Any = compiler.Flags()
    target.options.parse_as_flags(flags, options | {"nopython": True, "no_cpython_wrapper": True})
    flags.no_compile = True
    library = target.target_context.codegen().create_library(function.__name__)
    # Should Numba rename one of these private steps, it takes that step, and only time is lost.
    library._optimize_functions = library._optimize_final_module = lambda *_: None
    library._finalize_final_module = lambda: setattr(library, "_finalized", True)
    contexts = target.typing_context, target.target_context
    return compiler.compile_extra(*contexts, function, types, None, flags, {}, library)


def _interruptible(dispatcher: Any) -> Any:
    """Make Numba compile a function in a thread of its own, while the caller waits.

    Python raises Ctrl-C in the main thread, and drops it if that is in one of LLVM's callbacks or finalisers.
    """

    def compile_here(signature: Any) -> Any:
        collecting = gc.isenabled()
        gc.disable()  # the compiler makes so many objects that a tenth of its time would go to looking for garbage
        try:
            return type(dispatcher).compile(dispatcher, signature)
        finally:
            if collecting:
                gc.enable()

    def compile_aside(signature: Any) -> Any:
        try:
            pool = ThreadPoolExecutor(1)
            future = pool.submit(compile_here, signature)
        except RuntimeError:  # no thread is to be had, as when Python is shutting down
            return compile_here(signature)
        try:
            return future.result()
        finally:
            pool.shutdown(wait=future.done())

    if hasattr(dispatcher, "compile"):  # with NUMBA_DISABLE_JIT it is the plain function
        dispatcher.compile = compile_aside
    return dispatcher


def _summing_kernel(function: Callable[..., _T]) -> Callable[..., _T]:
    """A kernel whose sums may be reordered, without which they do not vectorise."""
    return _kernel(function, fastmath=("reassoc", "contract"))


@_summing_kernel
def _inner(x: Array, y: Array) -> float:
    total = 0.0
    for i in range(len(x)):
        total += x[i] * y[i]
    return total


_LANES = 8  # So many float64 fill a cache line, and the widest vector register.


def _add_lanes(y: Array, factor: float, x: Array) -> None:
    """y += factor * x, for `_LANES` contiguous float64. LLVM leaves so short a loop scalar, at half the speed."""
    y += factor * x


def _emit_add_lanes(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """That function in a kernel, as one vector operation."""
    ir = importlib.import_module("llvmlite.ir")
    vector = ir.VectorType(ir.DoubleType(), _LANES)

    def address(place: int) -> Any:
        array = context.make_array(signature.args[place])(context, builder, arguments[place])
        return builder.bitcast(array.data, vector.as_pointer())

    y, x, factors = address(0), address(2), vector(None)
    for lane in range(_LANES):
        factors = builder.insert_element(factors, arguments[1], ir.IntType(32)(lane))
    product = builder.fmul(factors, builder.load(x, align=8), flags=["contract"])
    builder.store(builder.fadd(builder.load(y, align=8), product, flags=["contract"]), y, align=8)
    return context.get_dummy_value()


type_callable(_add_lanes)(lambda _: lambda y, factor, x: numba.void(y, numba.float64, x))
lower_builtin(_add_lanes, numba.types.Array, numba.float64, numba.types.Array)(_emit_add_lanes)


# == Threads ===========================================================================================================
# Kernels release the GIL, so plain threads spread them over the cores. None outlives its pass, which keeps `fork` safe.

_THREAD_SETTINGS = ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_LIMITING_BLAS = threading.Lock()  # Of fits that run side by side, only one may set the limit, and so lift it.


def _thread_limit() -> int:
    """The cores that this process may use, or fewer if the user has set a limit for Numba, OpenMP or the BLAS."""
    limits = [numba.config.NUMBA_NUM_THREADS]  # type: ignore[attr-defined]
    if hasattr(os, "sched_getaffinity"):
        limits.append(len(os.sched_getaffinity(0)))
    settings = (os.environ.get(name, "").partition(",")[0].strip() for name in _THREAD_SETTINGS)
    limits += [int(setting) for setting in settings if setting.isdecimal()]
    with contextlib.suppress(ValueError):  # Numba has not started threads of its own, and we must not make it
        numba.threading_layer()
        limits.append(numba.get_num_threads())
    if threadpoolctl := sys.modules.get("threadpoolctl"):
        limits += [pool["num_threads"] or 0 for pool in threadpoolctl.threadpool_info()]
    return min(limit for limit in limits if limit > 0)


def _in_threads(jobs: Sequence[Callable[[], _T]], threads: int) -> Generator[_T, None, None]:
    """The jobs' results, in order whatever the number of threads. Few are held at a time."""
    if min(threads, len(jobs)) < 2:
        yield from (job() for job in jobs)
        return
    pool, running, done = ThreadPoolExecutor(threads), deque[Future[_T]](), 0
    try:
        for job in jobs:
            try:
                running.append(pool.submit(job))
            except RuntimeError:  # no thread is to be had, so the rest is done here
                break
            if len(running) > threads + 1:
                yield running.popleft().result()
                done += 1
        yield from (future.result() for future in running)
        yield from (job() for job in jobs[done + len(running) :])
        pool.shutdown()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


@contextlib.contextmanager
def _one_blas_thread() -> Iterator[None]:
    """For work that has threads of its own. After each call the BLAS's spin for a while, which halves their speed."""
    with contextlib.ExitStack() as stack:
        if _LIMITING_BLAS.acquire(blocking=False):
            stack.callback(_LIMITING_BLAS.release)
            with contextlib.suppress(ImportError):
                stack.enter_context(importlib.import_module("threadpoolctl").threadpool_limits(1, "blas"))
        yield


# == Products ==========================================================================================================
# NumPy and SciPy each ship a BLAS, whose threads fight when calls alternate, so large products use SciPy's.

_THREADED = 2**17  # A product of fewer multiplications does not start threads,
_THREADED_INNER = 10_000  # unless it is an inner product of this length or more.


def _dot(a: Array, b: Array) -> Array:
    """a @ b for a matrix or vector and a matrix, without copying either."""
    if a.size * b.shape[1] < _THREADED and not (a.size == b.size >= _THREADED_INNER):
        return np.dot(a, b)
    flip_a, flip_b = not a.flags.c_contiguous, not b.flags.c_contiguous
    if a.ndim == 1:
        return blas.dgemv(1.0, b if flip_b else b.T, a, trans=flip_b)
    if len(a) == 1:
        return _dot(a[0], b)[None]
    return blas.dgemm(1.0, b if flip_b else b.T, a if flip_a else a.T, trans_a=flip_b, trans_b=flip_a).T


def _square(rows: Array) -> Array:
    """The lower triangle of rows' rows."""
    flip = not rows.flags.c_contiguous
    return blas.dsyrk(1.0, rows if flip else rows.T, trans=flip).T


def _along(rows: Array, vectors: Array) -> Array:
    """vectors @ D'D, for the matrix D of `rows`."""
    return _dot(_dot(vectors, rows.T), rows)


def _outside(basis: Array, vectors: Array) -> Array:
    """What of the vectors lies outside the span of orthonormal rows. The second round removes the first's rounding."""
    vectors = vectors - _along(basis, vectors)
    return vectors - _along(basis, vectors)


def _column_squares(matrix: Array) -> Array:
    return np.einsum("ij,ij->j", matrix, matrix)


def _row_squares(matrix: Array) -> Array:
    return np.einsum("ij,ij->i", matrix, matrix)


def _reciprocals(values: Array) -> Array:
    """1 / values, and zero where they are."""
    return np.divide(1, values, out=np.zeros(values.shape), where=values != 0)


def _spread(rows: Array, used: Array, p: int) -> Array:
    """A matrix of p rows, zero but for the given ones."""
    matrix = np.zeros((p, rows.shape[1]))
    matrix[used] = rows
    return matrix


def _ranked_by(values: Array) -> Array:
    """The tie rule for a whole list: positions from the largest value, and of those equal to 12 decimals, the first."""
    return np.argsort(-values.round(12), kind="stable")


# == Noise =============================================================================================================


def _noise_edge(variances: Array, rows: float) -> float:
    """The variance that the first PC would reach in so many rows of independent columns with these variances.

    It is the least of x + x sum(v / (x - v)) / (rows - 1) beyond the largest v: Dobriban and Owen (2019),
    J. R. Statist. Soc. B 81(1), 163-183. Newton's method, on a nearly linear form of the slope, rises to that x.
    """
    v, freedom = variances / variances.max(), rows - 1
    x = 1 + 1 / math.sqrt(freedom)
    while True:
        ratios = v / (x - v)
        squares = blas.ddot(ratios, ratios)
        step = squares * (math.sqrt(squares / freedom) - 1) / blas.ddot(ratios, ratios / (x - v))
        if not step > 1e-5 * (x - 1):  # a minimum is flat, so its value has twice the digits
            return float(x * (1 + ratios.sum() / freedom) * variances.max())
        x += step


# PART 2: The method ###################################################################################################
# From a plan and an operator to components. The paper's loop is `_components`, just below, and its comments name what
# to read next. The sections after it build up from the operator to the searches, each kernel beside its caller.
#
# This part knows the data only as a `_Problem`: a few abstract matrices. Given the Ground, it runs alone:
#     plan = _Plan(alpha=[0.95] * 3, cardinality=[None] * 3, max_cardinality=[None] * 3, support=[None] * 3)
#     outcome = _Solver(_Problem.of_array(X / np.linalg.norm(X)), plan, rows=len(X)).solve(plan)
#
# Door: _USE_LIGHTER_SELECTION, _Plan, _NextRouteError, _StoredColumns, _Columns, _DearColumns, _Symmetric, _Formed,
#   _Factored, _LowRankPlusDiagonal, _DearSymmetric, _Problem, _Recorded, _Outcome, _Solver

# == The paper's loop ==================================================================================================


def _components(space: "_Space", plan: "_Plan", choose: "Callable[[_Target], _Choice]") -> "Iterator[_Component]":
    """Projection sparse PCA."""
    while plan.wants_more(space.k, space.explained):
        target = space.next_target()  # 1. r, the first PC of Q. See `_Spectrum`.
        if target is None:
            return
        choice = choose(target)  # 2. Select a block: `_InTurn.choose`, `_grow`. 3. Solve its loadings: `_direction`.
        split = space.data.split(choice.variables, choice.coefficients)  # q, and what it explains. See `_Deflated`.
        if split is None:
            return
        component = _component(space, plan, target, choice, split)
        space.deflate(split)  # 4. Take q out of Q.
        yield component


# == The plan ==========================================================================================================

_LIKELY_COMPONENTS = 8  # What total_variance is taken to need, until it shows otherwise.
_USE_LIGHTER_SELECTION = "Use selection='forward', 'stepwise' or 'swap'."  # where `needs_whole_factor` is too much
_USE_FEWER_VARIABLES = "It is quicker to fix the size, as with shared=True, cardinality=100; or to lower alpha."


@dataclass(frozen=True)
class _Plan:
    """What the components must be. Each list has an entry for each component that may be fitted."""

    alpha: list[float]
    cardinality: list[int | None]
    max_cardinality: list[int | None]
    support: list[tuple[int, ...] | None]
    n_components: int | None = None
    total_variance: float | None = None
    include: tuple[int, ...] = ()
    exclude: tuple[int, ...] = ()
    method: str = "pspca"
    selection: Selection = "forward"
    objective: str = "r2"
    guarantee: bool = True
    shared: bool = False
    rotation: str | None = None
    above_noise: bool = False  # whether the number of components is still to be read from the eigenvalues
    work_limit: float = 1e11  # about a minute of exact search
    names: Array | None = None  # what messages call the variables

    @property
    def most(self) -> int:
        """How many components there may be."""
        return len(self.alpha)

    @property
    def likely(self) -> int:
        """How many components to prepare for."""
        if self.above_noise:
            return 1
        return self.most if self.total_variance is None else min(self.most, _LIKELY_COMPONENTS)

    def first(self, k: int) -> "_Plan":
        """The plan for no more than k components."""
        lists = {name: getattr(self, name)[:k] for name in ("alpha", "cardinality", "max_cardinality", "support")}
        return replace(self, **lists)

    def wants_more(self, k: int, explained: float) -> bool:
        """Whether a component should follow the first k. A `total_variance` of 1 is reached only by the rank."""
        total = self.total_variance or 1
        if k >= self.most or (total < 1 and explained >= total - _SLACK):
            return False
        support = self.support[k]
        return not self.shared or support is None or k < len(support)  # a panel gives one for each of its variables

    @property
    def selection_text(self) -> str:
        """The selector as a message names it."""
        return f"selection={getattr(self.selection, '__name__', self.selection)!r}"

    @property
    def needs_whole_factor(self) -> bool:
        """Whether the search needs the coordinates of every column at once."""
        light = ("forward", "stepwise", "swap", "intensive") if self.rotation else ("forward", "stepwise", "swap")
        return None in self.support and self.selection not in light


# == Kernels on vectors ================================================================================================


@_kernel
def _add_multiple(y: Array, factor: float, x: Array) -> None:
    for i in range(len(x)):
        y[i] += factor * x[i]


@_kernel
def _set_multiple(y: Array, factor: float, x: Array) -> None:
    for i in range(len(x)):
        y[i] = factor * x[i]


@_kernel
def _add_rows(y: Array, scale: float, factors: Array, rows: Array) -> None:
    """y += scale * factors @ rows, four rows at a time to spare the loads and stores of y."""
    whole = len(factors) // 4 * 4
    for k in range(0, whole, 4):
        a, b, c, d = scale * factors[k], scale * factors[k + 1], scale * factors[k + 2], scale * factors[k + 3]
        for i in range(len(y)):
            y[i] += a * rows[k, i] + b * rows[k + 1, i] + c * rows[k + 2, i] + d * rows[k + 3, i]
    for k in range(whole, len(factors)):
        _add_multiple(y, scale * factors[k], rows[k])


@_kernel
def _remove(x: Array, basis: Array, source: Array) -> None:
    """x -= D'D source, for the rows D of `basis`."""
    for i in range(len(basis)):
        _add_multiple(x, -_inner(basis[i], source), basis[i])


@_kernel
def _sum_of_squares(rows: Array, start: int, stop: int) -> float:
    """Of rows[:, start:stop]."""
    total = 0.0
    for i in range(len(rows)):
        part = rows[i, start:stop]
        total += _inner(part, part)
    return total


@_kernel
def _make_reflector(x: Array, h: Array) -> None:
    """The Householder step: set h so that I - hh' takes x onto the first axis, and put that image in x."""
    pivot = -math.copysign(math.sqrt(_inner(x, x)), x[0])  # this sign cannot cancel
    x[0] -= pivot
    square = -pivot * x[0]
    _set_multiple(h, 1 / math.sqrt(square) if square > _TINY else 0.0, x)
    _set_multiple(x, 0.0, x)
    x[0] = pivot


@_kernel
def _reflect(x: Array, h: Array) -> None:
    """x = (I - hh')x."""
    _add_multiple(x, -_inner(h, x), h)


# == Operators =========================================================================================================
# All that the method knows of the data: its columns, and the symmetric matrices X'X and XX', formed or not.

_LEAST_HELD_ROWS = 128  # Of a matrix that is dear to multiply, so many rows may be kept;
_MOST_HELD_VALUES = 2**25  # or as many as take a quarter of the data's entries, up to this.


class _NextRouteError(Exception):
    """A fast route has run out of digits, or has proved not to be fast: start again on the source's next route."""


class _StoredColumns(NamedTuple):
    """Columns in the one form that the kernels are compiled for. See `_settle`."""

    values: Array
    down: int
    across: int
    mean: Array
    roots: Array

    @classmethod
    def of(cls, values: Array, mean: Array, roots: Array) -> "_StoredColumns":
        """Numba compiles anew for each setting of an array's writeable flag, so all are handed over read-only."""
        down, across = (max(stride // 8, 1) for stride in values.strides)
        return cls(_read_only(values.ravel(order="K")), down, across, _read_only(mean), _read_only(roots))


@_kernel
def _unit_column(values: Array, mean: float, roots: Array, column: Array) -> None:
    """A stored column, centred, multiplied by the roots of the rows' weights, and brought to unit length."""
    peak = _TINY
    for i in range(len(column)):
        column[i] = entry = (values[i] - mean) * roots[i]
        peak = max(peak, abs(entry))
    _set_multiple(column, 1 / peak, column)  # so that the squares stay in range
    _set_multiple(column, 1 / math.sqrt(max(_inner(column, column), _TINY)), column)


@_kernel
def _unit_columns(
    values: Array, down: int, across: int, mean: Array, roots: Array, chosen: Array, units: Array
) -> None:
    for i in range(len(chosen)):
        _unit_column(values[chosen[i] * across :: down], mean[chosen[i]], roots, units[i])


class _Columns(abc.ABC):
    """The p columns of X, or of any matrix with the same X'X, as vectors of length n."""

    n: int
    in_place: _StoredColumns | None = None  # all of them, where that takes no copy
    screen: Array | None = None  # X in float32, with unit columns: products with it read half the bytes

    @abc.abstractmethod
    def fetch(self, positions: Array) -> _StoredColumns:
        """Some columns, up to a factor."""

    @abc.abstractmethod
    def products(self, vectors: Array) -> Array:
        """vectors @ X, c x p."""

    @abc.abstractmethod
    def combinations(self, vectors: Array) -> Array:
        """vectors @ X', c x n."""

    def gram_products(self, vectors: Array) -> Array:
        """vectors @ X'X."""
        return self.products(self.combinations(vectors))

    def units(self, positions: Array) -> Array:
        """Some columns at unit length, c x n."""
        units = np.empty((len(positions), self.n))
        if self.in_place is None:
            _unit_columns(*self.fetch(positions), np.arange(len(positions)), units)
        else:
            _unit_columns(*self.in_place, np.array(positions), units)
        return units

    def release(self) -> None:
        """Let go of what only speeds up a search."""
        self.screen = None


class _DearColumns(_Columns):
    """Columns that take long to read. A pass can bring some of them along, which are then held."""

    held: dict[int, Array]

    @abc.abstractmethod
    def scout(self, vectors: Array, choose: Callable[..., Array], *aligned: Array) -> Array:
        """`products`, bringing along from each block the columns that `choose(its products, *its pieces)` names."""


class _MatrixColumns(_Columns):
    """A small matrix that stands in for tall data."""

    def __init__(self, matrix: Array) -> None:
        self.matrix, self.n = np.ascontiguousarray(matrix), len(matrix)
        self.in_place = _StoredColumns.of(self.matrix, np.zeros(matrix.shape[1]), np.ones(self.n))

    def fetch(self, positions: Array) -> _StoredColumns:
        return _StoredColumns.of(
            np.asfortranarray(self.matrix[:, positions]), np.zeros(len(positions)), np.ones(self.n)
        )

    def products(self, vectors: Array) -> Array:
        return _dot(vectors, self.matrix)

    def combinations(self, vectors: Array) -> Array:
        return _dot(vectors, self.matrix.T)


class _Symmetric(abc.ABC):
    """A symmetric positive semidefinite matrix A."""

    size: int
    squared = True  # whether its products are good only to eps times the largest eigenvalue, as a Gram matrix's are
    batch = 0  # how many vectors beyond those wanted to iterate on, where several products cost little more than one
    spare = 24  # how many more Ritz vectors to keep at a restart
    tolerance = 1e-11  # the relative residual to which its eigenvectors are worth finding by iteration
    factor_tolerance = 0.0  # a wider one, if any, for the many that only make a factor model

    @abc.abstractmethod
    def times(self, vectors: Array) -> Array:
        """vectors @ A."""

    def row(self, j: int) -> Array:
        return self.times(np.eye(1, self.size, j))[0]

    def quadratic(self, vector: Array) -> float:
        """v'Av."""
        return blas.ddot(vector, self.times(vector[None])[0])

    def combine(self, used: Array, weights: Array) -> Array:
        """weights @ A[used]."""
        return self.times(_spread(weights[:, None], used, self.size).T)[0]

    def hints(self) -> Array:
        """Vectors whose span nearly holds the leading eigenvectors, if any are known."""
        return np.empty((0, self.size))


class _Formed(_Symmetric):
    batch, spare = 10, 100

    def __init__(self, matrix: Array) -> None:
        self.matrix, self.size = matrix, len(matrix)

    def times(self, vectors: Array) -> Array:
        if len(vectors) == 1:
            return blas.dsymv(1.0, self.matrix.T, vectors[0])[None]
        return _dot(vectors, self.matrix)

    def row(self, j: int) -> Array:
        return self.matrix[j]

    def combine(self, used: Array, weights: Array) -> Array:
        return _dot(weights, self.matrix[used])


class _Factored(_Symmetric):
    """F'F, kept as F, which has all the digits."""

    squared = False

    def __init__(self, root: Array) -> None:
        self.root, self.size = root, root.shape[1]

    def times(self, vectors: Array) -> Array:
        return _along(self.root, vectors)


class _LowRankPlusDiagonal(_Symmetric):
    """L'L + diag(psi), for L of m rows. A product or a row costs O(m p)."""

    most_hints = 100  # with more rows, L is dearer as a basis than iterating without it

    def __init__(self, loadings: Array, psi: Array, tolerance: float = _Symmetric.tolerance) -> None:
        self.loadings, self.psi, self.size, self.tolerance = loadings, psi, len(psi), tolerance

    def times(self, vectors: Array) -> Array:
        return _along(self.loadings, vectors) + vectors * self.psi

    def row(self, j: int) -> Array:
        row = _dot(self.loadings[:, j].copy(), self.loadings)
        row[j] += self.psi[j]
        return row

    def hints(self) -> Array:
        return self.loadings if len(self.loadings) <= self.most_hints else super().hints()

    @staticmethod
    def check_whole_factor(p: int, what: str) -> None:
        """Such a matrix has full rank, so the coordinates of all its columns are p x p."""
        if p > _LARGEST_TRIDIAGONAL:
            raise ValueError(f"{what} needs a dense {p:,} x {p:,} factor. {_USE_LIGHTER_SELECTION}")


class _DearSymmetric(_Symmetric):
    """X'X, where a product is a long pass over the data, and serves many vectors at a fraction of the price of each.

    So its users look ahead, and ask for much at once: see `_ForesightBlock` and `_KrylovSpectrum.rehearse`.
    """

    batch, spare, tolerance = 4, 40, 1e-10

    def __init__(self, norms: Array, entries: int) -> None:
        self.norms, self.size = norms, len(norms)
        self.capacity = max(min(entries // 4, _MOST_HELD_VALUES) // self.size, _LEAST_HELD_ROWS)
        self.held: dict[int, Array] = {}  # rows, from the one that was asked for longest ago
        self.outline(np.empty((0, self.size)))

    def outline(self, loadings: Array) -> None:
        """Make the `sketch`, a matrix near this one whose rows are cheap, from what is known of the eigenvectors."""
        self.sketch = _LowRankPlusDiagonal(loadings, np.maximum(self.norms**2 - _column_squares(loadings), 0))

    @abc.abstractmethod
    def rows(self, positions: Array) -> Array:
        """Some rows, from as few passes as may be."""

    def hold(self, wanted: Iterable[int]) -> None:
        """Have the first `capacity` of these rows at hand, and let go of the oldest that no longer fit."""
        rows = {j: self.held.pop(j, None) for j in list(dict.fromkeys(wanted))[: self.capacity]}
        for j in list(self.held)[: max(len(self.held) + len(rows) - self.capacity, 0)]:
            del self.held[j]
        if absent := [j for j, row in rows.items() if row is None]:
            rows.update(zip(absent, map(np.copy, self.rows(np.array(absent))), strict=True))
        self.held.update(rows)  # type: ignore[arg-type]  # none is absent now

    def row(self, j: int) -> Array:
        if j not in self.held:
            self.hold([j])
        return self.held[j]

    def combine(self, used: Array, weights: Array) -> Array:
        if len(used) > self.capacity or len(set(used.tolist()) - self.held.keys()) > _LEAST_HELD_ROWS:
            return super().combine(used, weights)
        self.hold(used.tolist())
        products = np.zeros(self.size)
        for j, weight in zip(used.tolist(), weights.tolist(), strict=True):
            _add_multiple(products, weight, self.held[j])
        return products


@dataclass(frozen=True)
class _Problem:
    """All that the method sees of X. With `inner` it takes Cholesky steps; without, Householder steps on the `columns`.

    Targets are eigenvectors of `outer` if there is one, else of `inner`. With `outer` there are always `columns`.
    """

    norms: Array  # the length of each column; their squares add to 1
    rounding: Array  # the length of the rounding error that each had before it was centred
    rank: int  # an upper bound
    inner: _Symmetric | None = None  # X'X
    outer: _Symmetric | None = None  # XX'
    columns: _Columns | None = None
    factors: int | None = None  # if this is a factor model, whose further components are only its noise
    threaded: bool = False  # whether most of the work is in passes that have threads of their own

    @classmethod
    def of_array(cls, X: Array) -> "_Problem":
        """The problem of a plain array, in the form that keeps all digits and cannot fail."""
        if len(X) > X.shape[1]:
            X = scipy.linalg.qr(X, mode="raw")[1]  # this smaller one has the same X'X
        norms = np.sqrt(_column_squares(X))
        return cls(norms, np.zeros(len(norms)), min(X.shape), outer=_Factored(X.T), columns=_MatrixColumns(X))


# == Eigensolvers ======================================================================================================

_LARGEST_TRIDIAGONAL = 2000  # Beyond this size, tridiagonalising costs more than it saves, and keeps Ctrl-C waiting.
_EIGEN_TOLERANCE = 1e-13  # The relative residual of a target, where iterations are cheap: a few hundred roundings.
_MOST_POWER_STEPS = 5000
_MOST_LANCZOS_STEPS = 300
_MOST_KRYLOV_STEPS = 5000
_MOST_REHEARSALS = 30  # Each is one pass over the data. They also end when three gain less than a digit together.
_CEILING_TOLERANCE = 0.01  # An eigenvalue that only serves in a bound is found to this relative residual.
_START_NOISE = 1e-3  # The random part of a start, so that no eigenvector is missed for being orthogonal to it.
_PROBES = 8  # The random vectors that estimate a trace.
_NEW_DIRECTION = 1e-10  # A vector with less of its length outside a basis adds only rounding to it.


def _top_eigenpairs(matrix: Array, k: int) -> tuple[Array, Array]:
    """The k largest eigenvalues of a symmetric matrix, from the largest, and their eigenvectors as rows."""
    values, vectors, found, _, failed = lapack.dsyevr(matrix, range="I", il=len(matrix) - k + 1, iu=len(matrix))
    if failed or found != k:  # as can happen when an eigenvalue is repeated
        values, vectors = (part[..., -k:] for part in scipy.linalg.eigh(matrix, driver="ev"))
    return values[:k][::-1], vectors[:, :k].T[::-1].copy()


def _top_eigenpair(matrix: Array) -> tuple[float, Array]:
    values, vectors = _top_eigenpairs(matrix, 1)
    return float(values[0]), vectors[0]


class _Spectrum(abc.ABC):
    """A symmetric matrix with deflation beside it: A - D'D for X'X, or if `project`, (I - D'D) A (I - D'D) for XX'.

    It may work in a basis of its own.
    """

    error = 1e-9  # what may be wrong in an entry of a unit eigenvector, unless its eigenvalue is nearly repeated

    def __init__(self, matrix: _Symmetric, project: bool, likely: int) -> None:
        self.matrix, self.project, self.likely, self.size = matrix, project, likely, matrix.size
        self.rank = self.size  # an upper bound
        self.floor = _GRAM_LIMIT if matrix.squared else 0.0  # the variance, over the first, below which `top` may err
        self.deflators = np.empty((0, self.size))  # D, in the working basis
        self.values, self.vectors = np.empty(0), self.deflators  # the eigenpairs of A that are known

    @abc.abstractmethod
    def rotate(self, vector: Array, back: bool = False) -> Array:
        """Into the working basis, or back."""

    @abc.abstractmethod
    def leading(self, k: int) -> tuple[Array, Array]:
        """The k largest eigenvalues of A, with their eigenvectors as rows in the working basis."""

    @abc.abstractmethod
    def estimates(self, k: int, tolerance: float) -> Array:
        """Before any deflation: those eigenvalues alone, each with a relative residual of `tolerance` or less."""

    @abc.abstractmethod
    def top(self) -> tuple[float, Array]:
        """The leading eigenpair of the deflated matrix."""

    @abc.abstractmethod
    def residual_squares(self) -> float:
        """The sum of the squared eigenvalues of the deflated matrix, to a few percent or better."""

    def ceiling(self, k: int) -> float:
        """Before any deflation: no less than the eigenvalue after the first k."""
        return float(self.pcs(k + 1)[0][k])

    def factors(self, k: int) -> tuple[Array, Array]:
        """Before any deflation: `pcs`, as well as a factor model needs them, and in the original basis."""
        values, vectors = self.pcs(k)
        return values, np.array([self.rotate(vector, back=True) for vector in vectors])

    def times(self, eigenvectors: Array) -> Array:
        """Their products with A itself."""
        return self.matrix.times(eigenvectors)

    def rehearse(self, job: "Callable[[_Spectrum], object]", steady: bool) -> None:  # noqa: B027  # most need not
        """Prepare for a job that calls `top` and `deflate`. If `steady`, its deflators do not depend on `top`."""

    def deflate(self, vector: Array) -> None:
        self.deflators = np.concatenate([self.deflators, self.rotate(vector)[None]])

    def fork(self) -> "_Spectrum":
        """One that can be deflated on its own. No array is ever changed in place, so the two may share them all."""
        return copy.copy(self)

    def pcs(self, k: int) -> tuple[Array, Array]:
        """`leading`, remembered, and fetched in few calls when k is not known beforehand."""
        if k > len(self.values):
            count = max(k, self.likely, 2 * len(self.values))
            self.values, self.vectors = self.leading(min(count, self.rank))
        return self.values[:k], self.vectors[:k]

    def start(self) -> Array:
        """The ordinary PC of this rank, which is near the answer, and a random part."""
        rank = len(self.deflators)
        return self.pcs(rank + 1)[1][-1] + _start_noise(self.size)[rank : rank + self.size]


@functools.lru_cache(maxsize=4)
def _start_noise(size: int) -> Array:
    """Enough small random numbers that each start can take another stretch of them."""
    return _read_only((np.random.default_rng(0).random(2 * size) - 0.5) * (_START_NOISE / math.sqrt(size)))


# -- On a tridiagonal matrix A, given by its `diagonal` and by `off`, which is one shorter

_MOST_LAGUERRE_STEPS = 100  # It converges cubically, so this is never reached.
_RITZ_INTERVAL = 4  # Lanczos steps between two tests for convergence,
_BREAKDOWN = 1e-6  # unless a new vector is so short, relatively, that the space may be invariant already.


@_kernel
def _apply(diagonal: Array, off: Array, deflators: Array, project: bool, v: Array, out: Array) -> None:
    """out = (A - D'D) v; or, if `project`, (I - D'D) A (I - D'D) v, with v projected in place."""
    if project:
        _remove(v, deflators, v)
    carry = 0.0
    for i in range(len(off)):
        entry, link = v[i], off[i]
        out[i] = diagonal[i] * entry + link * v[i + 1] + carry
        carry = link * entry
    out[-1] = diagonal[-1] * v[-1] + carry
    _remove(out, deflators, out if project else v)


@_kernel
def _power(
    diagonal: Array, off: Array, deflators: Array, project: bool, v: Array, tolerance: float, steps: int
) -> tuple[float, bool]:
    """Power iteration from v, in place, until |Av - theta v| <= tolerance * theta. Returns theta and success."""
    image, theta = np.empty(len(v)), 0.0
    for _ in range(steps):
        _set_multiple(v, 1 / math.sqrt(_inner(v, v)), v)
        _apply(diagonal, off, deflators, project, v, image)
        theta = _inner(v, image)
        _add_multiple(image, -theta, v)
        if not math.sqrt(_inner(image, image)) > tolerance * abs(theta):
            return theta, True
        _set_multiple(v, theta, v)
        _add_multiple(v, 1.0, image)
    return theta, False


@_kernel
def _top_ritz_pair(diagonal: Array, off: Array, pivots: Array, vector: Array) -> float:
    """The largest eigenvalue of a small tridiagonal matrix T with positive `off`, and in `vector` its eigenvector."""
    size, theta, spread, before = len(vector), 0.0, 0.0, 0.0
    for i in range(size):
        entry, after = diagonal[i], off[i]
        theta, spread = max(theta, entry + after + before), max(spread, abs(entry))
        before, vector[i] = after, 1.0
    margin = 16 * _EPS * max(spread, theta) + _TINY  # keeps theta I - T positive definite through rounding
    theta += margin
    # Laguerre's iteration falls monotonically to the largest root of det(theta I - T), the product of the pivots.
    for _ in range(_MOST_LAGUERRE_STEPS):
        first = second = slope = curve = carry = 0.0
        for i in range(size):
            pivots[i] = pivot = max(theta - diagonal[i] - carry, margin / 16)
            curve = carry * (curve - 2 * slope * slope) / pivot
            slope = (1 + carry * slope) / pivot
            first, second = first + slope, second + slope * slope - curve
            link = off[i]
            carry = link * (link / pivot)
        step = size / (first + math.sqrt(max((size - 1) * (size * second - first * first), 0.0)))
        if not step > 2 * margin:
            break
        theta -= step - margin
    # Inverse iteration, with the pivots at hand. All terms are positive, so nothing cancels.
    for _ in range(3):
        down = up = 0.0
        for i in range(size):
            vector[i] = down = vector[i] + down
            down = down * off[i] / pivots[i]
        for i in range(size - 1, -1, -1):
            vector[i] = up = (vector[i] + off[i] * up) / pivots[i]
        _set_multiple(vector, 1 / math.sqrt(_inner(vector, vector)), vector)
    return theta


@_kernel
def _lanczos(
    diagonal: Array, off: Array, deflators: Array, project: bool, v: Array, tolerance: float, basis: Array, work: Array
) -> tuple[float, bool]:
    """Lanczos iteration from v, fully reorthogonalised, which leaves and returns what `_power` does.

    `work` has four rows, with an entry for each step that may be taken. `basis` has one more row than there are steps.
    """
    alphas, betas, pivots, ritz = work[0], work[1], work[2], work[3]
    if project:
        _remove(v, deflators, v)
    image, beta = v, math.sqrt(_inner(v, v))
    for j in range(len(alphas)):
        vector, size = basis[j], j + 1
        _set_multiple(vector, 1 / beta, image)
        image = basis[size]
        _apply(diagonal, off, deflators, project, vector, image)
        alphas[j] = alpha = _inner(vector, image)
        _remove(image, basis[j - 1 if j else 0 : size], image)
        _remove(image, basis[:size], image)
        betas[j] = beta = math.sqrt(_inner(image, image))
        if size % _RITZ_INTERVAL == 0 or size == len(alphas) or not beta > _BREAKDOWN * abs(alpha):
            theta = _top_ritz_pair(alphas, betas, pivots, ritz[:size])
            if not beta * ritz[j] > tolerance * theta or size == len(v):  # the residual of the Ritz pair
                _set_multiple(v, 0.0, v)
                for i in range(size):
                    _add_multiple(v, ritz[i], basis[i])
                return theta, True
    return 0.0, False


class _TridiagonalSpectrum(_Spectrum):
    """Works in a basis in which A is tridiagonal, so that an iteration costs O(size) for each row of D."""

    def __init__(self, matrix: _Symmetric, project: bool, likely: int, eigen: str, diagonal: Array, off: Array) -> None:
        super().__init__(matrix, project, likely)
        self.eigen, self.diagonal, self.off = eigen, diagonal, off

    def top(self) -> tuple[float, Array]:
        """An iteration that does not converge hands on to the next."""
        matrix, v, converged = (self.diagonal, self.off, self.deflators, self.project), self.start(), False
        if self.eigen == "power":
            value, converged = _power(*matrix, v, _EIGEN_TOLERANCE, _MOST_POWER_STEPS)
        if self.eigen != "direct" and not converged:
            steps = min(_MOST_LANCZOS_STEPS, self.size)
            room = np.empty((steps + 1, self.size)), np.empty((4, steps))
            value, converged = _lanczos(*matrix, v, _EIGEN_TOLERANCE, *room)
        if not converged:
            value, v = _top_eigenpair(self.deflated())
        return value, self.rotate(v, back=True)

    def deflated(self) -> Array:
        """The deflated matrix, formed."""
        matrix, steps = np.diag(self.diagonal), np.arange(len(self.off))
        matrix[steps, steps + 1] = matrix[steps + 1, steps] = self.off
        if not self.project:
            return matrix - _dot(self.deflators.T, self.deflators)
        half = matrix - _along(self.deflators, matrix)
        return half.T - _along(self.deflators, half.T)

    def residual_squares(self) -> float:
        return float(_row_squares(self.deflated()).sum())

    def estimates(self, k: int, tolerance: float) -> Array:
        if k <= len(self.values):
            return self.values[:k]
        found, values, *_ = lapack.dstebz(-self.diagonal, self.off, 2, 0, 0, len(self.values) + 1, k, 0, "E")
        return np.append(self.values, -values[:found])


class _FactoredSpectrum(_TridiagonalSpectrum):
    """Takes the basis from the SVD of a root of A, which resolves variances down to eps^2 of the largest."""

    def __init__(self, matrix: _Factored, project: bool, likely: int, eigen: str) -> None:
        driver = "gesvd" if matrix.size < 200 else "gesdd"  # the sturdier one, while its time does not matter
        _, singular, self.basis = scipy.linalg.svd(matrix.root, full_matrices=False, lapack_driver=driver)
        super().__init__(matrix, project, likely, eigen, singular**2, np.zeros(len(singular) - 1))
        self.rank = int(np.count_nonzero(singular > _RANK * singular[0]))

    def rotate(self, vector: Array, back: bool = False) -> Array:
        return _dot(vector, self.basis if back else self.basis.T)

    def leading(self, k: int) -> tuple[Array, Array]:
        return self.diagonal[:k], np.eye(k, self.size)


@_kernel
def _rotate(x: Array, reflectors: Array, taus: Array, back: bool) -> None:
    """Take x into the basis in which LAPACK's dsytrd made a matrix tridiagonal, or back. Row i holds reflector i."""
    for step in range(len(taus)):
        i = len(taus) - 1 - step if back else step
        h, part = reflectors[i, i + 1 :], x[i + 1 :]
        _add_multiple(part, -taus[i] * _inner(h, part), h)


class _FormedSpectrum(_TridiagonalSpectrum):
    """Tridiagonalises A itself, once: the larger part of the cost of ordinary PCA's eigenvectors."""

    def __init__(self, matrix: _Formed, project: bool, likely: int, eigen: str) -> None:
        reflectors, diagonal, off, self.taus = matrix.matrix, matrix.matrix[0], np.empty(0), np.empty(0)
        if matrix.size > 1:
            reflectors, diagonal, off, self.taus, _ = lapack.dsytrd(matrix.matrix.T, lower=1, lwork=32 * matrix.size)
        self.reflectors = reflectors.T
        np.fill_diagonal(self.reflectors[:, 1:], 1)  # LAPACK leaves each one's first entry implied
        super().__init__(matrix, project, likely, eigen, diagonal, off)

    def rotate(self, vector: Array, back: bool = False) -> Array:
        vector = vector.copy()
        _rotate(vector, self.reflectors, self.taus, back)
        return vector

    def leading(self, k: int) -> tuple[Array, Array]:
        # The lowest of -A come largest first, and equal ones in the order of the variables.
        found, values, vectors, failed = lapack.dstemr(-self.diagonal, np.append(-self.off, 0), 2, 0, 0, 1, k)
        if failed or found != k or self.size == 2:  # clusters can defeat it, and older LAPACKs misorder a 2 x 2
            values, vectors = scipy.linalg.eigh_tridiagonal(-self.diagonal, -self.off, lapack_driver="stev")
        return -values[:k], vectors[:, :k].T.copy()


# -- On products alone


def _new_directions(basis: Array, vectors: Array) -> Array:
    """Orthonormal rows for what some vectors add to the span of a basis."""
    rest = _outside(basis, vectors * _reciprocals(np.sqrt(_row_squares(vectors)))[:, None])
    if len(rest) == 1:
        length = blas.dnrm2(rest[0])
        return rest / length if length > _NEW_DIRECTION else rest[:0]
    directions, triangle, _ = scipy.linalg.qr(rest.T, mode="economic", pivoting=True, check_finite=False)
    pivots = np.abs(triangle.diagonal())
    directions = directions.T[pivots > _NEW_DIRECTION]
    if len(directions) and pivots[len(directions) - 1] < 0.01 * pivots[0]:  # cancellation let the basis back in
        return scipy.linalg.qr(_outside(basis, directions).T, mode="economic", check_finite=False)[0].T
    return directions


class _Subspace:
    """Orthonormal rows V, their products with a matrix A, and VAV', with room to grow."""

    def __init__(self, size: int, room: int = 0) -> None:
        self.all_basis, self.all_images = np.empty((2, room, size))
        self.projected, self.count = np.empty((room, room)), 0

    @classmethod
    def of(cls, basis: Array, images: Array) -> "_Subspace":
        subspace = cls(basis.shape[1], len(basis))
        subspace.append(basis, images)
        return subspace

    @property
    def basis(self) -> Array:
        return self.all_basis[: self.count]

    @property
    def images(self) -> Array:
        return self.all_images[: self.count]

    def with_room(self, room: int) -> "_Subspace":
        """A copy that can grow to so many rows."""
        other, count = _Subspace(self.all_basis.shape[1], room), self.count
        other.all_basis[:count], other.all_images[:count] = self.basis, self.images
        other.projected[:count, :count], other.count = self.projected[:count, :count], count
        return other

    def append(self, vectors: Array, images: Array) -> None:
        new, self.count = slice(self.count, self.count + len(vectors)), self.count + len(vectors)
        self.all_basis[new], self.all_images[new] = vectors, images
        self.projected[new, : self.count] = _dot(self.all_images[new], self.basis.T)

    def ritz(self, k: int, less: Array) -> tuple[Array, Array, Array]:
        """The k leading Ritz values of A - D'D, for the rows D of `less`; their vectors; and those times A."""
        overlap = _dot(less, self.basis.T)
        projected = np.tril(self.projected[: self.count, : self.count]) - _dot(overlap.T, overlap)
        values, coordinates = _top_eigenpairs(projected.T, min(k, self.count))
        return values, _dot(coordinates, self.basis), _dot(coordinates, self.images)

    def restart(self, keep: int, less: Array) -> None:
        _, basis, images = self.ritz(keep, less)
        self.count = 0
        self.append(basis, images)


class _KrylovSpectrum(_Spectrum):
    """For a matrix that is too large to tridiagonalise, or is never formed, so that products are the cost.

    Block Lanczos iteration with its basis kept: each target starts from all that the earlier searches learned, and
    needs a fraction of the products that a fresh start, such as ARPACK's, would. The subspace holds products with A
    itself; or if `project`, with the deflated matrix.
    """

    error = 1e-8

    def __init__(self, matrix: _Symmetric, project: bool, likely: int, tick: _Tick) -> None:
        super().__init__(matrix, project, likely)
        self.tick, self.subspace = tick, _Subspace(self.size)
        self.rehearsed = False  # whether the subspace has been grown for the deflators to come
        self.lacks: list[Array] | None = None  # in a rehearsal, the residuals that are too large

    def rotate(self, vector: Array, back: bool = False) -> Array:
        return vector

    def images(self, vectors: Array, deflators: Array) -> Array:
        """Products as the subspace holds them."""
        if not self.project:
            return self.matrix.times(vectors)
        images = self.matrix.times(vectors - _along(deflators, vectors))
        return images - _along(deflators, images)

    def less(self, deflators: Array) -> Array:
        """The rows D for which D'D is still to be taken from those products."""
        return deflators[:0] if self.project else deflators

    def times(self, eigenvectors: Array) -> Array:
        """From the subspace, if that still holds them."""
        coordinates = _dot(eigenvectors, self.subspace.basis.T)
        beyond = _row_squares(eigenvectors - _dot(coordinates, self.subspace.basis))
        if self.project or beyond.max() > _EIGEN_TOLERANCE**2:
            return self.matrix.times(eigenvectors)
        return _dot(coordinates, self.subspace.images)

    def deflate(self, vector: Array) -> None:
        if self.project and self.floor:
            basis, images = self.subspace.basis, self.subspace.images
            images = images - _dot(_dot(basis, vector[:, None]), self.images(vector[None], self.deflators))
            self.subspace = _Subspace.of(basis, images - _along(vector[None], images))
        elif self.project:  # the old images have no digits to spare for a much smaller component
            self.subspace = _Subspace(self.size)
        super().deflate(vector)

    def leading(self, k: int) -> tuple[Array, Array]:
        none, random = _Subspace(self.size), np.random.default_rng(0)
        values, vectors = np.empty(0), none.basis
        while len(values) < k:
            # With as many random starts as eigenvalues, each is found as often as it is repeated.
            wanted = k - len(values)
            guesses = np.vstack([self.matrix.hints(), random.random((wanted + self.matrix.batch, self.size)) - 0.5])
            starts = _outside(vectors, guesses)
            more, found, subspace = self.search(wanted, starts, none, vectors, values[0] if len(values) else 0.0)
            if not len(self.deflators) and not len(values):
                self.adopt(subspace, wanted)
            # Those far below the largest are found again with the others projected out, where that gains digits.
            sure = len(more) if self.floor else max(int(np.count_nonzero(more >= _GRAM_LIMIT * more[0])), 1)
            values, vectors = np.append(values, more[:sure]), np.concatenate([vectors, found[:sure]])
        return values, vectors

    def adopt(self, subspace: _Subspace, k: int) -> None:
        """Keep what the search for k PCs has learned. A dear matrix keeps the best of it, and is sketched from that."""
        self.subspace = subspace
        if isinstance(self.matrix, _DearSymmetric):
            values, basis, images = subspace.ritz(k + self.matrix.spare, self.deflators)
            self.subspace, real = _Subspace.of(basis, images), values > _GRAM_LIMIT * values[0]
            self.matrix.outline(images[real] / np.sqrt(values[real, None]))  # Nystrom's approximation

    def top(self) -> tuple[float, Array]:
        start = self.start()
        if not len(self.deflators):
            return float(self.values[0]), self.vectors[0]
        if self.floor:  # the last deflator is the one new direction that matters
            start = self.deflators[-1] + _START_NOISE * blas.dnrm2(self.deflators[-1]) * start
        new = self.deflators[:0] if self.rehearsed else start[None]
        values, vectors, self.subspace = self.search(1, new, self.subspace, self.deflators, self.values[0])
        return float(values[0]), vectors[0]

    def rough(self, k: int, tolerance: float) -> tuple[Array, Array, _Subspace]:
        """`search`, for more PCs than are known. The first of them had their starts in the search for those."""
        count = max(k - len(self.values) - self.matrix.batch, 0)
        starts = np.random.default_rng(k).random((count, self.size)) - 0.5
        return self.search(k, starts, self.subspace, self.deflators, self.values[0], tolerance)

    def estimates(self, k: int, tolerance: float) -> Array:
        return self.values[:k] if k <= len(self.values) else self.rough(k, tolerance)[0]

    def ceiling(self, k: int) -> float:
        return float(self.estimates(k + 1, _CEILING_TOLERANCE)[k]) * (1 + _CEILING_TOLERANCE)

    def factors(self, k: int) -> tuple[Array, Array]:
        if k <= len(self.values) or not self.matrix.factor_tolerance:
            return super().factors(k)
        values, vectors, self.subspace = self.rough(k, self.matrix.factor_tolerance)
        return values, vectors

    def residual_squares(self) -> float:
        """Exact within the basis, which holds the largest eigenvalues; from random probes for the rest."""
        basis, less = self.subspace.basis, self.less(self.deflators)
        probes = _outside(basis, np.random.default_rng(0).choice([-1.0, 1.0], (_PROBES, self.size)))
        within = _row_squares(self.subspace.images - _along(less, basis)).sum()
        return float(within + _row_squares(self.images(probes, self.deflators) - _along(less, probes)).sum() / _PROBES)

    def rehearse(self, job: Callable[[_Spectrum], object], steady: bool) -> None:
        """Do the job on the subspace alone, add what all its targets lack in one pass, and again until none lacks any.

        The real job then finds its targets at hand, where it would have taken as many passes for each one.
        """
        if not isinstance(self.matrix, _DearSymmetric) or self.lacks is not None:
            return
        self.rehearsed, errors, deflators = True, list[float](), self.deflators
        for _ in range(_MOST_REHEARSALS):
            trial = copy.copy(self)
            trial.lacks = []
            if steady and errors:
                trial.replay(deflators)
            else:
                job(trial)
            errors.append(max(map(blas.dnrm2, trial.lacks), default=0.0))
            deflators = trial.deflators
            lacks = deflators[:-1] if len(errors) == 1 else np.reshape(trial.lacks, (-1, self.size))
            if not len(lacks) or (len(errors) > 3 and errors[-1] > errors[-4] / 10):
                return
            if len(new := _new_directions(self.subspace.basis, lacks)):
                self.subspace = self.subspace.with_room(self.subspace.count + len(new))
                self.subspace.append(new, self.matrix.times(new))

    def replay(self, deflators: Array) -> None:
        for deflator in deflators:
            self.top()
            self.deflate(deflator)

    def search(
        self, k: int, new: Array, known: _Subspace, deflators: Array, first: float, tolerance: float = 0.0
    ) -> tuple[Array, Array, _Subspace]:
        """The k leading eigenpairs, by adding residuals to a copy of a subspace; and that. `first` is A's largest."""
        width, subspace, less = k if known.count else k + self.matrix.batch, known, self.less(deflators)
        keep = max(width + self.matrix.spare, len(self.matrix.hints()) + k)
        most = max(2 * keep, keep + 3 * width)
        for _ in range(_MOST_KRYLOV_STEPS):
            self.tick()
            if len(new) and len(new := _new_directions(subspace.basis, new)):
                if subspace is known:
                    subspace = known.with_room(max(most, known.count + len(new)))
                elif subspace.count + len(new) > most:
                    subspace.restart(keep, less)
                subspace.append(new, self.images(new, deflators))
            values, vectors, images = subspace.ritz(width, less)
            residuals = images - _along(less, vectors) - values[:, None] * vectors
            first = max(first, values[0])  # it sets the rounding in a product
            rounding = _EIGEN_TOLERANCE * (first if self.floor else math.sqrt(abs(first * values[0])) / 10)
            errors = np.sqrt(_row_squares(residuals))
            unsettled = errors > max(tolerance, self.matrix.tolerance) * values + rounding
            if not unsettled[:k].any():
                break
            new = residuals[unsettled]
            if self.lacks is not None and known is self.subspace and k == 1:
                self.lacks.append(new[0])
                break
        else:
            _warn(f"Lanczos iteration did not converge: its relative residual is still {errors.max() / values[0]:.1e}.")
        return values[:k], vectors[:k], subspace


def _spectrum(problem: _Problem, eigen: str, likely: int, tick: _Tick) -> _Spectrum:
    matrix, project = problem.outer or problem.inner, problem.outer is not None
    assert matrix is not None
    if isinstance(matrix, _Factored):
        return _FactoredSpectrum(matrix, project, likely, eigen)
    if isinstance(matrix, _Formed) and (matrix.size <= _LARGEST_TRIDIAGONAL or eigen in ("power", "direct")):
        return _FormedSpectrum(matrix, project, likely, eigen)
    return _KrylovSpectrum(matrix, project, likely, tick)


# == Blocks ============================================================================================================
# A block is the growing factor B = UR of a regression of k targets on chosen columns. It comes in two forms: on X'X, by
# Cholesky steps, and on the columns of X, by Householder reflections.
#
# The targets' squared lengths add to 1. Four arrays describe the p unit columns, which are the candidates:
#   lengths   p      the squared length outside the block
#   products  k x p  the products with the targets' residuals
#   floors    p      the least such length at which the column may enter
#   eligible  p      false for a column that is constant, excluded, or in the block
# A column's gain in R^2 is |products|^2 / length.

_KERNEL_STEPS = 64  # One call of a kernel adds so many variables at most,
_KERNEL_WORK = 5e8  # and does about so many operations at most, so that Ctrl-C is seen.
_FIRST_ROOM = 32  # A new block has room for so many variables.
_ROWS_AT_ONCE = 32  # A pass for a row of a dear matrix brings so many.
_RUNNERS_UP = 2  # Of each step that is foreseen, so many of the best candidates are prepared for.
_LONG_SEARCH = 128  # A search that has come to so many variables is a long one.
_HIGHEST_FLOOR = 1e-3  # However noisy a column, it may enter with this share of its squared length outside the block.
_STRETCH = 64  # Candidates are tested so many at a time, in a loop that vectorises. Few stretches hold a leader.


class _Pool:
    """The columns that a block may draw on."""

    def __init__(self, problem: _Problem, rank: int, exclude: Sequence[int]) -> None:
        self.rank, self.norms, self.inverse_norms = rank, problem.norms, _reciprocals(problem.norms)
        self.noise = problem.rounding * self.inverse_norms + 16 * _EPS  # the rounding in each unit column
        self.eligible, self.restricted = self.norms > 0, bool(exclude)
        self.eligible[list(exclude)] = False
        # The squared length outside the block below which a column is in its span.
        self.least_floors = np.full(len(self.norms), (_RANK / 2) ** 2)
        # A search starts with higher floors, which keep out near-duplicates until `relax` lowers them.
        self.floors = ((8 * self.noise) ** 2).clip(_SPAN, _HIGHEST_FLOOR)
        self.sizes, self.leaders = np.empty(len(self.norms)), np.empty(len(self.norms), np.int64)  # work space


def _larger(buffer: Array) -> Array:
    """A copy with room for more rows."""
    _require_memory(2.25 * buffer.size, f"A search beyond {len(buffer):,} variables", _USE_FEWER_VARIABLES)
    larger = np.empty((len(buffer) * 5 // 4 + _FIRST_ROOM, *buffer.shape[1:]), buffer.dtype)
    larger[: len(buffer)] = buffer
    return larger


def _unexplained(z: Array) -> float:
    """1 - R^2."""
    entries = z.ravel()
    return 1 - float(entries.dot(entries))


class _Block(abc.ABC):
    """Variables in order of entry, with z = U'r (c x k) and the targets' residual sum of squares rss = 1 - R^2."""

    def __init__(self, pool: _Pool, products: Array) -> None:
        self.pool, self.products = pool, products
        self.lengths, self.floors, self.eligible = np.ones(len(pool.norms)), pool.floors, pool.eligible.copy()
        self.variables: list[int] = []
        self.z, self.rss, self.order = np.empty((0, len(products))), 1.0, np.empty(_FIRST_ROOM, np.int64)

    def __len__(self) -> int:
        return len(self.variables)

    @abc.abstractmethod
    def run(self, enough: float, cap: int) -> None:
        """Add the best candidates while R^2 < enough, up to `cap` variables, for as long as one kernel call can."""

    @abc.abstractmethod
    def best(self) -> tuple[bool, int, float]:
        """Whether any candidate may enter; and then the one with the largest gain in R^2, and that gain."""

    @abc.abstractmethod
    def admit(self, j: int) -> None:
        """Add the candidate that `best` gave last."""

    @abc.abstractmethod
    def extend(self, variables: list[int]) -> None:
        """Add given variables, passing over those that are not eligible or are in the span."""

    @abc.abstractmethod
    def relax(self) -> bool:
        """Let the nearly dependent columns compete. False if there are none."""

    @abc.abstractmethod
    def triangle(self) -> Array:
        """R, c x c, with rounding errors below the diagonal."""

    @abc.abstractmethod
    def rows(self) -> Array:
        """U'X for unit columns, c x p."""

    @abc.abstractmethod
    def basis(self) -> Array:
        """U', in the form in which this kind of block holds vectors: see `_Deflated`."""

    @abc.abstractmethod
    def coordinates(self, vectors: Array) -> Array:
        """U'v for each of some vectors in that form, one to a column."""

    def in_basis(self, products: Array) -> Array:
        """U'V from B'V, as U = B R^-1."""
        return blas.dtrsm(1.0, self.triangle(), products, trans_a=1) if products.size else products

    def extended(self, variables: Sequence[int]) -> "_Block":
        """`extend`, and return the block."""
        if len(variables):
            self.extend(list(variables))
        return self

    def advance(self, enough: float, cap: int) -> bool:
        """`run`, and at least one step. Returns whether the block grew."""
        size = len(self)
        self.run(enough, cap)
        return len(self) > size or self.step()

    def step(self, least_gain: float = 0.0) -> bool:
        """Add the best candidate, unless there is none or its gain is too small. Returns whether it did."""
        found, j, gain = self.best()
        if found := found and gain >= least_gain:
            self.admit(j)
        return found

    def positions(self) -> Array:
        return self.order[: len(self.variables)]

    def prefix(self, size: int) -> "_Block":
        """The block as it was at an earlier size, to be read but not grown."""
        earlier = copy.copy(self)
        earlier.grown(self.z[:size])
        return earlier

    def room(self, cap: int, work: float) -> Array:
        """The part of `order` that one call of a kernel may fill, if a step takes so many operations."""
        steps = min(_KERNEL_STEPS, int(_KERNEL_WORK / work) + 1)
        return self.order[: min(cap, self.pool.rank, len(self) + steps)]

    def grown(self, z: Array) -> None:
        self.variables, self.z, self.rss = self.order[: len(z)].tolist(), z, _unexplained(z)

    def candidates(self) -> tuple[Array, Array, Array, Array, Array, Array]:
        """The four arrays by which the kernels know the columns, and two in which they look for the best."""
        return self.lengths, self.products, self.floors, self.eligible, self.pool.sizes, self.pool.leaders


@_kernel
def _beats(gain: float, other: float) -> bool:
    """The tie rule."""
    return gain * (1 - _TIE) - _NIL > other


@_kernel
def _downdate(lengths: Array, products: Array, row: Array, z: Array) -> None:
    """Take a new basis vector u out of every candidate, given row = X'u and z, its products with the targets."""
    first, entry = products[0], z[0]  # most searches have one target, and then this is one pass
    for j in range(len(row)):
        product = row[j]
        lengths[j] -= product * product
        first[j] -= product * entry
    for t in range(1, len(z)):
        _add_multiple(products[t], -z[t], row)


@_kernel
def _set_column_lengths(lengths: Array, rows: Array) -> None:
    for i in range(len(rows)):
        for j in range(len(lengths)):
            entry = rows[i, j]
            lengths[j] = entry * entry + (lengths[j] if i else 0.0)
    for j in range(len(lengths)):
        lengths[j] = math.sqrt(lengths[j])


@_kernel
def _may_lead(length: float, product: float, floor: float, error: float, bar: float) -> bool:
    return ((abs(product) + error) * (abs(product) + error) >= bar * (length - error)) & (length + error > floor)


@_kernel
def _find_leaders(
    lengths: Array, products: Array, floors: Array, eligible: Array, sizes: Array, leaders: Array, error: float
) -> int:
    """List, in order, the candidates that may have the best gain if all is good to `error`. Returns their count."""
    if len(products) > 1:
        _set_column_lengths(sizes, products)
    else:
        sizes = products[0]
    bar, seen, count = 0.0, 0, 0
    for start in range(0, len(lengths), _STRETCH):
        stretch = lengths[start : start + _STRETCH]
        its_sizes, its_floors, hit = sizes[start:], floors[start:], False
        for i in range(len(stretch)):
            hit |= _may_lead(stretch[i], its_sizes[i], its_floors[i], error, bar)
        if not hit:
            continue
        for j in range(start, start + len(stretch)):
            length, size, floor = lengths[j], sizes[j], floors[j]
            if eligible[j] and _may_lead(length, size, floor, error, bar):
                leaders[seen] = j
                seen += 1
                if length - error > floor:
                    least = max(abs(size) - error, 0.0)
                    bar = max(bar, least * least / (length + error) * (1 - _TIE) - _NIL)
    for i in range(seen):
        j = leaders[i]
        if _may_lead(lengths[j], sizes[j], floors[j], error, bar):
            leaders[count] = j
            count += 1
    return count


# -- On X'X. Row i of `rows` is X'u for basis vector i, and column i of `z` is u's products with the targets.


@_kernel
def _take_row(lengths: Array, products: Array, rows: Array, z: Array, c: int, j: int) -> None:
    """End a step that adds column j to a block of c, once row c is set."""
    for t in range(len(z)):
        z[t, c] = products[t, j] / math.sqrt(lengths[j])
    _downdate(lengths, products, rows[c], z[:, c])


@_kernel
def _next_column(lengths: Array, products: Array, floors: Array, eligible: Array, sizes: Array, leaders: Array) -> int:
    """The best candidate; or -1 if there is none, or X'X lacks the digits for it."""
    found = _find_leaders(lengths, products, floors, eligible, sizes, leaders, _GRAM_ERROR)
    return leaders[0] if found and lengths[leaders[0]] > _GRAM_LIMIT else -1


@_kernel
def _cholesky_step(
    lengths: Array, products: Array, gram_row: Array, inverse_norms: Array, rows: Array, z: Array, c: int, j: int
) -> None:
    """Add column j to a block of c, given row j of X'X. The new row of R is (X'x_j - R'R_j) / pivot."""
    row, pivot = rows[c], math.sqrt(lengths[j])
    weight = inverse_norms[j] / pivot
    for i in range(len(row)):
        row[i] = gram_row[i] * inverse_norms[i] * weight
    _add_rows(row, -1 / pivot, rows[:c, j], rows)
    _take_row(lengths, products, rows, z, c, j)


@_kernel
def _cholesky_steps(
    lengths: Array,
    products: Array,
    floors: Array,
    eligible: Array,
    sizes: Array,
    leaders: Array,
    gram: Array,
    inverse_norms: Array,
    rows: Array,
    z: Array,
    order: Array,
    c: int,
    enough: float,
) -> int:
    """Add the best columns to a block of c, while R^2 < enough, `order` has room and X'X has the digits.

    Returns the new size.
    """
    while c < len(order) and _sum_of_squares(z, 0, c) < enough:
        j = _next_column(lengths, products, floors, eligible, sizes, leaders)
        if j < 0:
            break
        _cholesky_step(lengths, products, gram[j], inverse_norms, rows, z, c, j)
        order[c], eligible[j] = j, False
        c += 1
    return c


class _CholeskyBlock(_Block):
    def __init__(self, pool: _Pool, gram: _Symmetric, products: Array) -> None:
        super().__init__(pool, products)
        self.gram, self.all_rows = gram, np.empty((_FIRST_ROOM, len(pool.norms)))
        self.all_z = np.empty((len(products), _FIRST_ROOM))

    def reserve(self, size: int) -> None:
        """Make room for one more variable than so many."""
        if size == len(self.order):
            self.all_rows, self.order = _larger(self.all_rows), _larger(self.order)
            self.all_z = _larger(self.all_z.T).T.copy()

    def run(self, enough: float, cap: int) -> None:
        if isinstance(self.gram, _Formed) and 1 - self.rss < enough:
            self.reserve(len(self))
            order = self.room(cap, work=len(self.lengths) * (len(self) + _KERNEL_STEPS))
            factor = self.gram.matrix, self.pool.inverse_norms, self.all_rows, self.all_z
            self.grown(self.all_z.T[: _cholesky_steps(*self.candidates(), *factor, order, len(self), enough)])

    def best(self) -> tuple[bool, int, float]:
        if len(self) >= self.pool.rank or not _find_leaders(*self.candidates(), _GRAM_ERROR):
            return False, 0, 0.0
        j = self.pool.leaders.item(0)
        return True, j, blas.dnrm2(self.products[:, j]) ** 2 / max(self.lengths.item(j), _SPAN)

    def admit(self, j: int) -> None:
        self.add([j])

    def gram_row(self, j: int) -> Array:
        return self.gram.row(j)

    def enter(self, c: int, j: int) -> None:
        """The step that adds column j to the first c."""
        row, inverse_norms = self.gram_row(j), self.pool.inverse_norms
        _cholesky_step(self.lengths, self.products, row, inverse_norms, self.all_rows, self.all_z, c, j)

    def add(self, variables: list[int]) -> None:
        c = len(self)
        for j in filter(self.eligible.item, variables):
            if not self.lengths.item(j) > _GRAM_LIMIT:
                raise _NextRouteError
            self.reserve(c)
            self.enter(c, j)
            self.order[c], self.eligible[j] = j, False
            c += 1
        self.grown(self.all_z.T[:c])

    def extend(self, variables: list[int]) -> None:
        self.add(variables)

    def relax(self) -> bool:
        if len(self) < self.pool.rank and (self.eligible & (self.lengths <= self.floors + _GRAM_ERROR)).any():
            raise _NextRouteError
        return False

    def triangle(self) -> Array:
        return self.rows().take(self.positions(), axis=1)

    def rows(self) -> Array:
        return self.all_rows[: len(self)]

    def basis(self) -> Array:
        return self.rows() * self.pool.norms

    def coordinates(self, vectors: Array) -> Array:
        positions = self.positions()
        return self.in_basis((vectors.take(positions, axis=1) * self.pool.inverse_norms[positions]).T)


class _ForesightBlock(_CholeskyBlock):
    """For an X'X whose rows are dear. The pass for one row also brings those that the next steps are likely to need.

    A guess is used only if the search does take that step, so it changes the number of passes and nothing else.
    """

    gram: _DearSymmetric
    horizon = math.inf, math.inf  # the R^2 and the size at which the search is expected to end
    guessing = False  # whether this is a copy that steps on the sketch where no row is held

    def gram_row(self, j: int) -> Array:
        return (self.gram.sketch if self.guessing and j not in self.gram.held else self.gram).row(j)

    def run(self, enough: float, cap: int) -> None:
        self.horizon = enough if 1 - self.rss < enough else math.inf, cap

    def is_short(self) -> bool:
        return 1 - self.rss < self.horizon[0] and len(self) < self.horizon[1]

    def leaders(self, count: int) -> list[int]:
        """The best candidates, from the best."""
        able = np.flatnonzero(self.eligible & (self.lengths > _GRAM_LIMIT))
        losses = -_column_squares(self.products)[able] / self.lengths[able]
        best = np.argpartition(losses, count)[:count] if count < len(able) else np.arange(len(able))
        return able[best[np.argsort(losses[best])]].tolist()

    def likely(self, count: int) -> list[int]:
        """Some candidates that lead in the next steps, as those would go on a sketch, and whose rows are not held."""
        held = self.gram.held
        if len(self) >= _LONG_SEARCH:  # steps are dear by now, and each changes the ranking little
            return [j for j in self.leaders(2 * count) if j not in held][:count]
        trial, listed = copy.deepcopy(self, {id(self.pool): self.pool, id(self.gram): self.gram}), dict[int, None]()
        trial.guessing = True
        for _ in range(2 * count):
            if not (len(listed) < count and trial.is_short() and (best := trial.leaders(_RUNNERS_UP))):
                break
            listed.update(dict.fromkeys(j for j in best if j not in held))
            trial.add(best[:1])
        return list(listed)[:count]

    def admit(self, j: int) -> None:
        if j not in self.gram.held:
            self.gram.hold([j, *self.likely(_ROWS_AT_ONCE - 1)])
        super().admit(j)

    def extend(self, variables: list[int]) -> None:
        for start in range(0, len(variables), _LEAST_HELD_ROWS):
            self.gram.hold(batch := variables[start : start + _LEAST_HELD_ROWS])
            super().extend(batch)

    def wishes(self, enough: float, cap: int) -> list[int]:
        """Step toward a goal for as long as the rows are held. Returns those that are wanted next."""
        self.horizon = enough, cap
        while self.is_short() and (best := self.best())[0]:
            if best[1] not in self.gram.held:
                return [best[1], *self.likely(_ROWS_AT_ONCE // 2)]  # other searches fill the pass
            self.admit(best[1])
        return []


# -- On X'X = L'L + diag(psi). Outside the block, the other columns have L'ML + diag(psi), for a small matrix M that is
# kept in `rest`. So a step costs the same however large the block is.


@_kernel
def _factor_step(
    lengths: Array,
    products: Array,
    loadings: Array,
    rest: Array,
    inverse_norms: Array,
    rows: Array,
    z: Array,
    order: Array,
    c: int,
    j: int,
) -> None:
    """As `_cholesky_step`. The new row of R is w'L, where w = M L_j / pivot, and M then loses ww'."""
    row, pivot, w = rows[c], math.sqrt(lengths[j]), np.zeros(len(rest))
    for t in range(len(w)):
        _add_multiple(w, loadings[t, j] * inverse_norms[j] / pivot, rest[t])
    for t in range(len(w)):
        _add_multiple(rest[t], -w[t], w)
    row[:] = 0.0
    _add_rows(row, 1.0, w, loadings)
    for i in range(len(row)):
        row[i] *= inverse_norms[i]
    for i in range(c):
        row[order[i]] = 0.0
    row[j] = pivot
    _take_row(lengths, products, rows, z, c, j)


@_kernel
def _factor_steps(
    lengths: Array,
    products: Array,
    floors: Array,
    eligible: Array,
    sizes: Array,
    leaders: Array,
    loadings: Array,
    rest: Array,
    inverse_norms: Array,
    rows: Array,
    z: Array,
    order: Array,
    c: int,
    enough: float,
) -> int:
    """As `_cholesky_steps`."""
    while c < len(order) and _sum_of_squares(z, 0, c) < enough:
        j = _next_column(lengths, products, floors, eligible, sizes, leaders)
        if j < 0:
            break
        _factor_step(lengths, products, loadings, rest, inverse_norms, rows, z, order, c, j)
        order[c], eligible[j] = j, False
        c += 1
    return c


class _FactorBlock(_CholeskyBlock):
    def __init__(self, pool: _Pool, gram: _LowRankPlusDiagonal, products: Array) -> None:
        super().__init__(pool, gram, products)
        self.loadings, self.rest = np.ascontiguousarray(gram.loadings), np.eye(len(gram.loadings))

    def factor(self) -> tuple[Array, ...]:
        return self.loadings, self.rest, self.pool.inverse_norms, self.all_rows, self.all_z

    def enter(self, c: int, j: int) -> None:
        _factor_step(self.lengths, self.products, *self.factor(), self.order, c, j)

    def run(self, enough: float, cap: int) -> None:
        if 1 - self.rss < enough:
            self.reserve(len(self))
            order = self.room(cap, work=self.loadings.size + self.products.size)
            self.grown(self.all_z.T[: _factor_steps(*self.candidates(), *self.factor(), order, len(self), enough)])


# -- On the columns. Row i of each of these belongs to the block's variable i:
#   units       its unit column
#   reflected   its column of R
#   reflectors  the h of I - hh', which starts at entry i
#   basis       its basis vector u
# `targets` are kept reflected: a row holds the target's products with the basis, then the rest of it.


@_kernel
def _screen_error(unit: float, c: int) -> float:
    """A bound on the candidates' error after c down-dates, if a product of unit vectors is good to `unit`."""
    return unit * (1 + 2 * math.sqrt(c) + c * unit)


@_kernel
def _crowded(count: int, p: int) -> bool:
    """Whether so many of p candidates may lead that cancellation must have eaten float32's digits."""
    return count > 64 + p // 32


@_kernel
def _settle(
    values: Array,
    down: int,
    across: int,
    mean: Array,
    roots: Array,
    leaders: Array,
    floors: Array,
    units: Array,
    reflected: Array,
    reflectors: Array,
    targets: Array,
    spare: Array,
    c: int,
) -> tuple[bool, int, float]:
    """Work out each leader's exact gain. Entry (i, j) of the stored data is values[i * down + j * across].

    Returns whether any may enter; and then the best and its gain. The best is left in `units[c]` and `reflected[c]`.
    """
    column, image = spare[0], spare[1]
    rest = image[c:]  # outside the block
    found, choice, best, left = False, 0, 0.0, _sum_of_squares(targets, c, len(roots))
    for j in leaders:
        _unit_column(values[j * across :: down], mean[j], roots, column)
        _set_multiple(image, 1.0, column)
        for i in range(c):
            _reflect(image[i:], reflectors[i, i:])
        length, gain = _inner(rest, rest), 0.0
        if not length > floors[j]:
            continue
        for t in range(len(targets)):
            product = _inner(rest, targets[t, c:])
            gain += product * product / length
        if not found or _beats(gain, best):
            found, choice, best = True, j, gain
            _set_multiple(units[c], 1.0, column)
            _set_multiple(reflected[c], 1.0, image)
        if not _beats(left, best):  # it explains all that is left, so later ones can only tie
            break
    return found, choice, best


@_kernel
def _enter(reflected: Array, reflectors: Array, basis: Array, targets: Array, c: int) -> None:
    """Let the settled column join a block of c: make its reflector and its basis vector, and reflect the targets."""
    h, u = reflectors[c, c:], basis[c]
    _make_reflector(reflected[c, c:], h)
    for i in range(len(u)):
        u[i] = 1.0 if i == c else 0.0
    for i in range(c, -1, -1):
        _reflect(u[i:], reflectors[i, i:])
    for t in range(len(targets)):
        _reflect(targets[t, c:], h)


@_kernel
def _householder_steps(
    lengths: Array,
    products: Array,
    floors: Array,
    eligible: Array,
    sizes: Array,
    leaders: Array,
    screen: Array,
    values: Array,
    down: int,
    across: int,
    mean: Array,
    roots: Array,
    units: Array,
    reflected: Array,
    reflectors: Array,
    basis: Array,
    targets: Array,
    spare: Array,
    work: Array,
    order: Array,
    c: int,
    screened: int,
    enough: float,
) -> tuple[int, int]:
    """Forward steps on data in memory, while R^2 < enough, `order` has room, and float32 can narrow the field.

    `screen` is X in float32, with unit columns. The candidates have been down-dated by `screened` of the c basis
    vectors. `work` holds n + p numbers in float32. Returns the new values of c and `screened`.
    """
    u, row = work[: len(roots)], work[len(roots) :]
    while c < len(order) and _sum_of_squares(targets, 0, c) < enough:
        while screened < c:
            for i in range(len(u)):
                u[i] = basis[screened, i]
            _downdate(lengths, products, np.dot(u, screen, row), targets[:, screened])
            screened += 1
        error = _screen_error((len(u) + 4) * _EPS32, c)
        count = _find_leaders(lengths, products, floors, eligible, sizes, leaders, error)
        if _crowded(count, len(leaders)):
            break
        found, j, _ = _settle(
            values, down, across, mean, roots, leaders[:count], floors, units, reflected, reflectors, targets, spare, c
        )
        if not found:
            break
        _enter(reflected, reflectors, basis, targets, c)
        order[c], eligible[j] = j, False
        c += 1
    return c, screened


class _HouseholderBlock(_Block):
    """The down-dated candidates only screen: they have a known error, and leaders are settled from their columns."""

    def __init__(self, pool: _Pool, columns: _Columns, targets: Array) -> None:
        super().__init__(pool, np.empty((len(targets), len(pool.norms))))
        self.columns, self.aims, self.targets = columns, targets, targets.copy()
        self.units, self.reflected, self.reflectors, self.all_basis = np.empty((4, _FIRST_ROOM, columns.n))
        self.screen, self.spare = columns.screen, np.empty((2, columns.n))  # work space for `_settle`
        self.primed = False  # whether the candidates' products with the targets are set
        self.screened = 0  # how many basis vectors they have been down-dated by since

    def basis(self) -> Array:
        return self.all_basis[: len(self)]

    def coordinates(self, vectors: Array) -> Array:
        return _dot(self.basis(), vectors.T)

    def reserve(self) -> None:
        if len(self) == len(self.order):
            buffers = self.units, self.reflected, self.reflectors, self.all_basis, self.order
            self.units, self.reflected, self.reflectors, self.all_basis, self.order = map(_larger, buffers)

    def screening_products(self, vectors: Array) -> Array:
        """vectors @ X for unit columns, as cheaply as may be."""
        if self.screen is None:
            return np.multiply(self.columns.products(vectors), self.pool.inverse_norms, order="C")
        products = np.empty((len(vectors), len(self.lengths)))
        for row, vector in zip(products, vectors, strict=True):
            row[:] = blas.sgemv(1.0, self.screen.T, vector)
        return products

    def refresh(self) -> None:
        """Bring the candidates up to date, in one pass over the data."""
        pending = self.basis()[self.screened :]
        vectors = pending if self.primed else np.vstack([pending, self.aims])
        rows = self.screening_products(vectors) if len(vectors) else vectors
        if not self.primed:
            self.lengths[:], self.products[:], self.primed = 1, rows[len(pending) :], True
        for row, z in zip(rows, self.z[self.screened :], strict=False):
            _downdate(self.lengths, self.products, row, z.copy())
        self.screened = len(self)

    def leaders(self) -> Array:
        """The candidates that may be best."""
        self.refresh()
        error = _screen_error((self.columns.n + 4) * (_EPS if self.screen is None else _EPS32), len(self))
        count = _find_leaders(*self.candidates(), error)
        if self.screen is not None and _crowded(count, len(self.lengths)):
            self.screen, self.primed, self.screened = None, False, 0
            return self.leaders()
        return self.pool.leaders[:count]

    def settle(self, stored: _StoredColumns, chosen: Array, floors: Array) -> tuple[bool, int, float]:
        self.reserve()
        factor = self.units, self.reflected, self.reflectors, self.targets
        return _settle(*stored, chosen, floors, *factor, self.spare, len(self))

    def best(self) -> tuple[bool, int, float]:
        if len(self) >= self.pool.rank:
            return False, 0, 0.0
        leaders = self.leaders()
        if self.columns.in_place is not None:
            return self.settle(self.columns.in_place, leaders, self.floors)
        found, choice, gain, step = False, 0, 0.0, max(_BLOCK_BYTES // (8 * self.columns.n), 1)
        for start in range(0, len(leaders), step):
            batch = leaders[start : start + step]
            batch = np.append(choice, batch) if found else batch  # the best so far defends its place
            found, place, gain = self.settle(self.columns.fetch(batch), np.arange(len(batch)), self.floors[batch])
            choice = batch.item(place)
            if found and not _beats(_sum_of_squares(self.targets, len(self), self.columns.n), gain):
                break  # as in `_settle`: fetch no more
        return found, choice, gain

    def run(self, enough: float, cap: int) -> None:
        if self.screen is None or self.columns.in_place is None or 1 - self.rss >= enough:
            return
        if not self.primed:
            self.products, self.primed = self.screening_products(self.aims), True
        self.reserve()
        factor = self.units, self.reflected, self.reflectors, self.all_basis, self.targets
        work = self.spare, np.empty(sum(self.screen.shape), np.float32)
        progress = self.room(cap, work=self.screen.size), len(self), self.screened, enough
        size, self.screened = _householder_steps(
            *self.candidates(), self.screen, *self.columns.in_place, *factor, *work, *progress
        )
        self.grown(self.targets.T[:size])

    def admit(self, j: int) -> None:
        """That is the column that was settled last."""
        c = len(self)
        _enter(self.reflected, self.reflectors, self.all_basis, self.targets, c)
        self.order[c], self.eligible[j] = j, False
        self.grown(self.targets.T[: c + 1])

    def extend(self, variables: list[int]) -> None:
        stored, floors = self.columns.fetch(np.array(variables)), self.pool.least_floors
        for place, j in enumerate(variables):
            if self.eligible[j] and len(self) < self.pool.rank and self.settle(stored, np.array([place]), floors)[0]:
                self.admit(j)

    def relax(self) -> bool:
        raised, self.floors = self.floors is not self.pool.least_floors, self.pool.least_floors
        return raised

    def triangle(self) -> Array:
        return self.reflected[: len(self), : len(self)].T

    def rows(self) -> Array:
        return np.multiply(self.columns.products(self.basis()), self.pool.inverse_norms, order="C")


# -- On columns that are dear to read


class _LookaheadBlock(_HouseholderBlock):
    """For columns that are dear to read. Each pass also serves the next steps, as the held columns suggest them.

    A guess is used only if the search does take that step, so it changes the number of passes and nothing else.
    """

    columns: _DearColumns
    steps_ahead = 8
    brought_share = 1 / 16  # of a block's columns, the most that one pass brings along

    def __init__(self, pool: _Pool, columns: _Columns, targets: Array) -> None:
        super().__init__(pool, columns, targets)
        self.guesses: list[tuple[Array, Array]] = []  # basis vectors that may come next, each with its products

    def guess(self) -> Array:
        """The basis vectors that forward selection among the held columns would add."""
        held = np.array([j for j in self.columns.held if self.eligible[j]], np.int64)
        if not len(held):
            return self.all_basis[:0]
        rests, guessed = _outside(self.basis(), self.columns.units(held)), []
        for _ in range(min(self.steps_ahead, self.pool.rank - len(self))):
            lengths = _row_squares(rests)
            gains = _row_squares(_dot(rests, self.aims.T)) / np.maximum(lengths, _GRAM_LIMIT)
            if not lengths[best := gains.argmax()] > _GRAM_LIMIT:
                break
            guessed.append(rests[best] / math.sqrt(lengths[best]))
            rests -= _along(guessed[-1][None], rests)
        return np.reshape(guessed, (-1, self.columns.n))

    def screening_products(self, vectors: Array) -> Array:
        if self.primed and len(vectors) == 1 and self.guesses:
            guess, row = self.guesses.pop(0)
            sign = math.copysign(1, guess @ vectors[0])
            if blas.dnrm2(sign * guess - vectors[0]) <= self.columns.n * _EPS / 2:  # within the screening error
                return sign * row[None]
        pending, guessed = self.basis()[self.screened :], self.guess()
        steps = np.vstack([pending, guessed])
        choose = _scouting(_dot(steps, self.aims.T), len(pending), self.primed, self.brought_share)
        sent = steps if self.primed else np.vstack([steps, self.aims])
        inverse_norms = np.where(self.eligible, self.pool.inverse_norms, 0)
        rows = self.columns.scout(sent, choose, inverse_norms, self.lengths, self.products) * self.pool.inverse_norms
        self.guesses = list(zip(guessed, rows[len(pending) :], strict=False))
        return np.vstack([rows[: len(pending)], rows[len(steps) :]])


def _scouting(z: Array, certain: int, primed: bool, share: float) -> Callable[..., Array]:
    """A task's choice of columns to bring along: those with the largest gains before any of the steps that are guessed.

    It is given products with the steps' basis vectors, of which the first are `certain`; then, unless `primed`, with
    the targets. `z` holds the steps' products with the targets.
    """

    def choose(rows: Array, inverse_norms: Array, lengths: Array, products: Array) -> Array:
        rows = rows * inverse_norms
        if not primed:
            lengths, products = np.ones(len(lengths)), rows[len(z) :]
        merit = np.zeros(len(lengths))
        for i in range(len(z) + 1):
            if i >= certain:
                gains = np.where(inverse_norms > 0, (products**2).sum(axis=0) / np.maximum(lengths, _SPAN), 0)
                merit = np.maximum(merit, gains / (gains.max() + _TINY))
            if i < len(z):
                lengths, products = lengths - rows[i] ** 2, products - np.outer(z[i], rows[i])
        return np.argsort(-merit, kind="stable")[: math.ceil(share * len(merit))]

    return choose


# == The deflated data =================================================================================================
# Q = (I - TT')X is never formed. Targets, T and other vectors of n entries are held in one of two forms: as their
# products with X, where blocks take Cholesky steps; or as they are, where blocks take Householder steps.


class _Split(NamedTuple):
    """A component t, a combination of unit columns, as its parts inside and outside the span of the earlier ones."""

    variables: Array
    coefficients: Array
    overlap: Array  # T't
    length: float  # |q|
    evexp: float
    vector: Array  # q at unit length


class _Deflated(abc.ABC):
    """The algebra of Q, given T in `earlier`. It is never changed: `less` gives the next."""

    solver: str

    def __init__(self, problem: _Problem, pool: _Pool, earlier: Array) -> None:
        self.problem, self.pool, self.earlier = problem, pool, earlier

    @abc.abstractmethod
    def products(self, vectors: Array) -> Array:
        """vectors @ X."""

    @abc.abstractmethod
    def crossed(self, vectors: Array, others: Array) -> Array:
        """vectors @ XX' @ others'."""

    @abc.abstractmethod
    def inner(self, variables: Array, coefficients: Array, vector: Array, others: Array) -> Array:
        """The products of some vectors with one that is given twice: as a combination of unit columns, and itself."""

    @abc.abstractmethod
    def of_eigenvector(self, eigenvector: Array, spectrum: _Spectrum) -> Array:
        """The PC of Q that one of the spectrum's eigenvectors stands for, at unit length, as one row."""

    @abc.abstractmethod
    def combinations(self, directions: Array) -> Array:
        """Qv at unit length, for rows v of p entries."""

    @abc.abstractmethod
    def block(self, targets: Array, variables: Sequence[int] = ()) -> _Block:
        """A new block that regresses the targets, on as many of the variables as are independent."""

    @abc.abstractmethod
    def unit_overlap(self, variables: Array) -> Array:
        """B'T for some unit columns B."""

    @abc.abstractmethod
    def explained(self, block: _Block, y: Array | None = None) -> Array:
        """U'QQ'U, c x c; or the same for the components Uy, for some rows y."""

    @abc.abstractmethod
    def pulled(self, block: _Block, y: Array) -> Array:
        """QQ'Uy at unit length, for each row y: what one power step makes of those components."""

    @abc.abstractmethod
    def separate(self, variables: Array, coefficients: Array) -> _Split:
        """`split`, whatever the length of the new part."""

    def split(self, variables: Array, coefficients: Array) -> _Split | None:
        """A combination of unit columns as a component; None if it adds no more than the rounding in those columns."""
        rounding = blas.dnrm2(self.pool.noise[variables] * coefficients) if len(variables) else 0.0
        if not rounding:  # the coefficients are zero
            return None
        split = self.separate(variables, coefficients)
        return split if split.length > 2 * rounding else None

    def unit_products(self, vectors: Array) -> Array:
        """`products` with the unit columns."""
        return np.multiply(self.products(vectors), self.pool.inverse_norms, order="C")

    def deflator(self, split: _Split, spectrum: _Spectrum) -> Array:
        """The vector by which the spectrum removes a component."""
        return split.vector

    def less(self, split: _Split) -> "_Deflated":
        return type(self)(self.problem, self.pool, np.concatenate([self.earlier, split.vector[None]]))


class _DeflatedGram(_Deflated):
    """Holds every vector as its products with X."""

    solver = "gram"

    @property
    def gram(self) -> _Symmetric:
        assert self.problem.inner is not None
        return self.problem.inner

    def products(self, vectors: Array) -> Array:
        return vectors

    def crossed(self, vectors: Array, others: Array) -> Array:
        return _dot(vectors, others.T)

    def inner(self, variables: Array, coefficients: Array, vector: Array, others: Array) -> Array:
        return others.take(variables, axis=1).dot(coefficients * self.pool.inverse_norms[variables])

    def of_eigenvector(self, eigenvector: Array, spectrum: _Spectrum) -> Array:
        # This is a multiple of the eigenvector. The product is still needed: it keeps small columns' digits.
        products = spectrum.times(eigenvector[None]) - _along(self.earlier, eigenvector)
        products /= math.sqrt(max(blas.ddot(eigenvector, products[0]), _TINY))
        return products

    def combinations(self, directions: Array) -> Array:
        products = self.gram.times(directions) - _along(self.earlier, directions)
        return products / np.sqrt(np.maximum(np.einsum("ij,ij->i", directions, products), _TINY))[:, None]

    def block(self, targets: Array, variables: Sequence[int] = ()) -> _Block:
        gram, products = self.gram, self.unit_products(targets)
        if isinstance(gram, _LowRankPlusDiagonal) and len(gram.loadings) ** 2 <= _FIRST_ROOM * gram.size:  # M is small
            return _FactorBlock(self.pool, gram, products).extended(variables)
        kind = _ForesightBlock if isinstance(gram, _DearSymmetric) else _CholeskyBlock
        return kind(self.pool, gram, products).extended(variables)

    def unit_overlap(self, variables: Array) -> Array:
        return (self.earlier.take(variables, axis=1) * self.pool.inverse_norms[variables]).T

    def rows(self, block: _Block, y: Array | None) -> Array:
        """U'Q = U'X - (U'T) T'X; or y times that."""
        if y is None:
            return block.rows() * self.pool.norms - _dot(block.coordinates(self.earlier), self.earlier)
        overlap = _dot(blas.dtrsm(1.0, block.triangle(), y.T).T, self.unit_overlap(block.positions()))
        return _dot(y, block.rows()) * self.pool.norms - _dot(overlap, self.earlier)

    def explained(self, block: _Block, y: Array | None = None) -> Array:
        rows = self.rows(block, y)
        return _dot(rows, rows.T)

    def pulled(self, block: _Block, y: Array) -> Array:
        return self.combinations(self.rows(block, y))

    def separate(self, variables: Array, coefficients: Array) -> _Split:
        weights = coefficients * self.pool.inverse_norms[variables]
        products, overlap = self.gram.combine(variables, weights), self.earlier.take(variables, axis=1).dot(weights)
        square = products[variables].dot(weights) - overlap.dot(overlap)
        if not square > _GRAM_LIMIT * coefficients.dot(coefficients):  # so much cancelled in forming q
            raise _NextRouteError
        length = math.sqrt(square)
        vector = (products - _dot(overlap, self.earlier)) / length
        return _Split(variables, coefficients, overlap, length, blas.ddot(vector, vector), vector)


class _DeflatedMixed(_DeflatedGram):
    """The same, where targets are found from XX' because that is much smaller than X'X."""

    @property
    def columns(self) -> _Columns:
        assert self.problem.columns is not None
        return self.problem.columns

    def of_eigenvector(self, eigenvector: Array, spectrum: _Spectrum) -> Array:
        return self.columns.products(eigenvector[None])

    def deflator(self, split: _Split, spectrum: _Spectrum) -> Array:
        inverse_norms = self.pool.inverse_norms
        weights = _spread(
            (split.coefficients * inverse_norms[split.variables])[:, None], split.variables, len(inverse_norms)
        )
        earlier = np.reshape([spectrum.rotate(q, back=True) for q in spectrum.deflators], (-1, self.columns.n))
        new = _outside(earlier, self.columns.combinations(weights.T)[0])
        return new / blas.dnrm2(new)


class _DeflatedColumns(_Deflated):
    """Holds every vector as its n entries."""

    solver = "qr"

    def __init__(self, problem: _Problem, pool: _Pool, earlier: Array) -> None:
        assert problem.columns is not None and problem.outer is not None
        super().__init__(problem, pool, earlier)
        self.columns, self.outer = problem.columns, problem.outer

    def new_parts(self, vectors: Array) -> Array:
        """Of each row, the part outside T, at unit length."""
        parts = _outside(self.earlier, vectors)
        return np.multiply(parts, _reciprocals(np.sqrt(_row_squares(parts)))[:, None], order="C")

    def products(self, vectors: Array) -> Array:
        return self.columns.products(vectors)

    def crossed(self, vectors: Array, others: Array) -> Array:
        return _dot(self.outer.times(vectors), others.T)

    def inner(self, variables: Array, coefficients: Array, vector: Array, others: Array) -> Array:
        return _dot(vector, others.T)

    def of_eigenvector(self, eigenvector: Array, spectrum: _Spectrum) -> Array:
        target = _outside(self.earlier, eigenvector)
        return target[None] / blas.dnrm2(target)

    def combinations(self, directions: Array) -> Array:
        return self.new_parts(self.columns.combinations(directions))

    def block(self, targets: Array, variables: Sequence[int] = ()) -> _Block:
        kind = _LookaheadBlock if isinstance(self.columns, _DearColumns) else _HouseholderBlock
        return kind(self.pool, self.columns, targets).extended(variables)

    def unit_overlap(self, variables: Array) -> Array:
        if not len(self.earlier) or not len(variables):
            return np.empty((len(variables), len(self.earlier)))
        if len(variables) > self.columns.n:
            return self.unit_products(self.earlier)[:, variables].T
        return _dot(self.columns.units(variables), self.earlier.T)

    def explained(self, block: _Block, y: Array | None = None) -> Array:
        basis = _outside(self.earlier, block.basis() if y is None else _dot(y, block.basis()))
        return _dot(self.outer.times(basis), basis.T)

    def pulled(self, block: _Block, y: Array) -> Array:
        return self.new_parts(self.outer.times(_outside(self.earlier, _dot(y, block.basis()))))

    def separate(self, variables: Array, coefficients: Array) -> _Split:
        component = _dot(coefficients, self.columns.units(variables))
        new = _outside(self.earlier, component)
        length = blas.dnrm2(new)
        new /= max(length, _TINY)
        return _Split(variables, coefficients, _dot(component, self.earlier.T), length, self.outer.quadratic(new), new)


# == Targets ===========================================================================================================

_MOST_HIDDEN_PCS = 200  # So many PCs that no eligible column can see are passed over in search of a target.


class _Target(NamedTuple):
    """What a block regresses: one PC, or several whose squared lengths add to 1."""

    rows: Array
    variance: float  # of that PC
    mu: float  # of Q's first PC. It is more only if no eligible column can see that one.
    eigenvector: Array | None = None  # the spectrum's


class _OrdinaryPCs:
    """The principal components of the undeflated data."""

    def __init__(self, data: _Deflated, spectrum: _Spectrum) -> None:
        self.data, self.spectrum, self.rank = data, spectrum, data.pool.rank
        self.first = float(self.values(1)[0])

    def values(self, k: int) -> Array:
        """The first k eigenvalues, whether or not they are more than rounding."""
        return self.spectrum.pcs(k)[0]

    def is_signal(self, variance: float) -> bool:
        """Whether an eigenvalue is more than rounding. If this route cannot tell, the next must."""
        if self.spectrum.floor and not variance > self.spectrum.floor * self.first:
            raise _NextRouteError
        return variance > _RANK**2 * self.first

    def rounding(self, variance: float) -> float:
        """The relative error in the variance of a component that is so small."""
        return 16 * _EPS * math.sqrt(self.first / max(variance, _RANK**2 * self.first))

    def variances(self, k: int) -> Array:
        """Those of the first k PCs, or of as many as there are."""
        values = self.values(min(k, self.rank))
        return values if self.is_signal(values[-1]) else values[values > _RANK**2 * self.first]

    def variance_after(self, k: int) -> float:
        """That of the PC after the first k, or a little more; zero if there is none."""
        return max(self.spectrum.ceiling(k), 0.0) if k < self.rank else 0.0

    def eigenvectors(self, k: int) -> Array:
        return np.array([self.spectrum.rotate(vector, back=True) for vector in self.spectrum.pcs(k)[1]])

    def rows(self, k: int) -> Array:
        """The first k PCs at unit length, in the form in which the data holds vectors."""
        return self.eigenvectors(k) if isinstance(self.data, _DeflatedColumns) else self.covariances(k)

    def covariances(self, k: int) -> Array:
        """The products of X with those, k x p. Row i is sqrt(lambda_i) times loadings, and so nil beyond the rank."""
        return self.products(self.values(k), self.eigenvectors(k))

    def factors(self, k: int) -> Array:
        """The same, as well as a factor model needs them."""
        return self.products(*self.spectrum.factors(k))

    def products(self, values: Array, eigenvectors: Array) -> Array:
        if self.spectrum.project and self.data.problem.columns is not None:
            return self.data.problem.columns.products(eigenvectors)
        return self.spectrum.times(eigenvectors) * _reciprocals(np.sqrt(np.maximum(values, 0)))[:, None]

    def target(self, weights: Array) -> _Target:
        """The first PCs together, with squared lengths in proportion to `weights`."""
        return _Target(self.rows(len(weights)) * np.sqrt(weights / weights.sum())[:, None], self.first, self.first)

    def in_components(self, k: int) -> Array:
        """The coordinates of the first k PCs in T, by which the spectrum has been deflated, one to a column."""
        values, vectors = self.spectrum.pcs(k)
        overlap = _dot(self.spectrum.deflators, vectors.T)
        return overlap if self.spectrum.project else overlap / np.sqrt(values)


class _Space:
    """The state of the loop: the deflated data and its spectrum, in step, and the target that they give next."""

    def __init__(self, data: _Deflated, spectrum: _Spectrum, tick: _Tick) -> None:
        self.data, self.spectrum, self.tick = data, spectrum, tick
        self.pool, self.pcs = data.pool, _OrdinaryPCs(data, spectrum)
        self.k, self.explained = 0, 0.0  # the components so far, and the variance that they explain

    def fork(self) -> "_Space":
        """Of an undeflated space: another, to be deflated on its own. It starts with the PCs that this one knows."""
        return _Space(self.data, self.spectrum.fork(), self.tick)

    def deflate(self, split: _Split) -> None:
        self.spectrum.deflate(self.data.deflator(split, self.spectrum))
        self.data, self.k, self.explained = self.data.less(split), self.k + 1, self.explained + split.evexp

    def next_target(self) -> _Target | None:
        """None if nothing is left to explain."""
        if self.k >= self.pool.rank or self.k == self.data.problem.factors:
            return None
        mu, vector = self.spectrum.top()
        if not self.pcs.is_signal(mu):
            return None
        target = _Target(self.data.of_eigenvector(vector, self.spectrum), mu, mu, vector)
        return self.visible(target) if self.pool.restricted else target

    def later_pcs(self, target: _Target) -> Iterator[tuple[float, Array]]:
        """The eigenpairs of Q that follow the target's."""
        assert target.eigenvector is not None
        spectrum, value, vector = self.spectrum.fork(), target.variance, target.eigenvector
        while len(spectrum.deflators) + 1 < self.pool.rank:
            spectrum.deflate(vector if spectrum.project else vector * math.sqrt(value))
            value, vector = spectrum.top()
            yield value, vector

    def visible(self, target: _Target) -> _Target | None:
        """The target; or, if the eligible columns are orthogonal to it, the first PC of Q to which they are not."""
        eligible = self.pool.eligible

        def is_visible(rows: Array) -> bool:
            return bool(np.abs(self.data.unit_products(rows)[0, eligible]).max(initial=0) > self.error(target))

        if is_visible(target.rows):
            return target
        if not (_row_squares(self.data.unit_overlap(np.flatnonzero(eligible))) < 1 - _TIE).any():
            return None  # the earlier components span them all
        for value, vector in itertools.islice(self.later_pcs(target), _MOST_HIDDEN_PCS):
            if not self.pcs.is_signal(value):
                break
            if is_visible(rows := self.data.of_eigenvector(vector, self.spectrum)):
                return _Target(rows, value, target.mu, vector)
        return target

    def error(self, target: _Target) -> float:
        """What may be wrong in a target's product with a unit column."""
        return max(self.spectrum.error, self.pcs.rounding(target.mu))

    def negligible_gain(self, target: _Target) -> float:
        """The gain in R^2 that the error in a target could explain; less if a small column would notice it."""
        smallest = len(self.pool.norms) / self.pool.inverse_norms.max() ** 2
        return self.error(target) ** 2 * min(1.0, smallest / target.variance)


def _space(problem: _Problem, eigen: str, likely: int, exclude: Sequence[int], tick: _Tick) -> _Space:
    """The undeflated space of a problem, made ready for about `likely` components."""
    spectrum = _spectrum(problem, eigen, likely, tick)
    pool = _Pool(problem, min(spectrum.rank, problem.rank), exclude)
    if problem.inner is None:
        return _Space(_DeflatedColumns(problem, pool, np.empty((0, spectrum.matrix.size))), spectrum, tick)
    kind = _DeflatedGram if problem.outer is None else _DeflatedMixed
    return _Space(kind(problem, pool, np.empty((0, problem.inner.size))), spectrum, tick)


# == Loadings ==========================================================================================================
# A component is t = Uy, so B'B is never needed: the generalised eigenproblems become ordinary ones in y.

_NO_COSINE = 1e-10  # Unit vectors with a smaller product are orthogonal but for rounding.


def _complement(cosines: Array) -> Array:
    """Orthonormal rows that span all that is orthogonal to the columns of a matrix."""
    c, work = len(cosines), 32 * max(cosines.shape)
    packed, taus, _, _ = lapack.dgeqrf(cosines, lwork=work)
    if np.abs(packed.diagonal()).min() <= math.sqrt(_NO_COSINE):  # only pivoting, which is slower, can tell the rank
        packed, _, taus, _, _ = lapack.dgeqp3(cosines)
    rank = int(np.count_nonzero(np.abs(packed.diagonal()) > _NO_COSINE))
    if rank == c:
        return np.empty((0, c))
    return lapack.dormqr("L", "N", packed[:, : len(taus)], taus, np.eye(c, c - rank, -rank), work)[0].T


class _Frame:
    """A block as seen from inside: a few c x c matrices, on which variables are dropped and loadings are solved."""

    def __init__(self, data: _Deflated, block: _Block, z: Array) -> None:
        self.data, self.block, self.z = data, block, z
        self.variables, self.rss = block.variables, _unexplained(z)

    def __len__(self) -> int:
        return len(self.variables)

    @functools.cached_property
    def inverse(self) -> Array:
        """The matrix that takes B to U. Its row i is the direction that only variable i gives to the span."""
        return np.triu(lapack.dtrtri(self.block.triangle())[0])

    @functools.cached_property
    def overlap(self) -> Array:
        """U'T."""
        return self.block.coordinates(self.data.earlier)

    @functools.cached_property
    def explained(self) -> Array:
        """U'QQ'U."""
        return self.data.explained(self.block)

    def knows_explained(self) -> bool:
        return "explained" in vars(self)

    @functools.cached_property
    def correlated(self) -> tuple[float, Array]:
        """gamma, the most that a component Uy explains of Q, and that y."""
        return _top_eigenpair(self.explained)

    @functools.cached_property
    def uncorrelated(self) -> tuple[float, Array]:
        """The same among the y with T'Uy = 0, where X't = Q't. Both are zero if there are none."""
        free = _complement(self.overlap)
        if not len(free):
            return 0.0, np.zeros(len(self))
        if self.knows_explained():
            value, y = _top_eigenpair(_dot(_dot(free, self.explained), free.T))
        else:  # only its small part in the null space is formed
            value, y = _top_eigenpair(self.data.explained(self.block, free))
        return value, _dot(y, free)

    def directions(self) -> Array:
        """The rows of `inverse` at unit length."""
        return self.inverse / np.sqrt(_row_squares(self.inverse))[:, None]

    def losses(self) -> Array:
        """What the loss of each variable would cost in R^2."""
        return _row_squares(_dot(self.inverse, self.z)) / _row_squares(self.inverse)

    def weakest(self, pinned: int) -> tuple[int, float]:
        """The place of the variable whose loss costs least, and that cost. Of equals, the lowest index stays."""
        losses = self.losses()[pinned:]
        tied = np.flatnonzero(losses <= losses.min() * (1 + _TIE) + _NIL) + pinned
        place = max(tied.tolist(), key=self.variables.__getitem__)
        return place, float(losses[place - pinned])


class _SmallerFrame(_Frame):
    """A frame less one variable, in O(c^2): reflect that variable's own direction onto the first axis, and cut it off.

    It serves to judge R^2, and no more.
    """

    def __init__(self, frame: _Frame, place: int) -> None:
        self.reflector = np.empty(len(frame))
        _make_reflector(frame.inverse[place].copy(), self.reflector)
        super().__init__(frame.data, frame.block, self.cut(frame.z))
        self.variables = frame.variables[:place] + frame.variables[place + 1 :]
        self.inverse = self.cut(np.delete(frame.inverse, place, axis=0).T).T

    def cut(self, matrix: Array) -> Array:
        return matrix[1:] - self.reflector[1:, None] * _dot(self.reflector[None], matrix)


class _WholeSmallerFrame(_SmallerFrame):
    """The same, with all that the loadings need."""

    def __init__(self, frame: _Frame, place: int) -> None:
        super().__init__(frame, place)
        self.overlap, self.explained = self.cut(frame.overlap), self.cut(self.cut(frame.explained).T)


class _GrownFrame(_Frame):
    """The frame of a block of undeflated data that has grown since an earlier one: U'XX'U only gains a border."""

    def __init__(self, earlier: _Frame) -> None:
        super().__init__(earlier.data, earlier.block, earlier.block.z)
        basis = self.block.basis()
        border = self.data.crossed(basis[len(earlier) :], basis)
        self.explained = np.block([[earlier.explained, border[:, : len(earlier)].T], [border]])


class _LeadingFrame(_Frame):
    """The frame of the first c variables of a block."""

    def __init__(self, frame: _Frame, c: int) -> None:
        super().__init__(frame.data, frame.block, frame.z[:c])
        self.variables, self.overlap, self.explained = frame.variables[:c], frame.overlap[:c], frame.explained[:c, :c]


class _ConstrainedFrame(_Frame):
    """A frame whose uncorrelated component answers to other earlier ones than its data's, given as B'T."""

    def __init__(self, frame: _Frame, unit_overlap: Array) -> None:
        super().__init__(frame.data, frame.block, frame.z)
        self.overlap = frame.block.in_basis(unit_overlap)


def _direction(frame: _Frame, method: str) -> Array:
    """The unit vector y of a method's component on a block; zero if uspca's constraints leave none."""
    if method == "pspca" and (length := blas.dnrm2(frame.z[:, 0])) > _NO_COSINE:  # else the block cannot see the target
        return frame.z[:, 0] / length
    return frame.uncorrelated[1] if method == "uspca" and frame.overlap.size else frame.correlated[1]


def _evexp(frame: _Frame, method: str) -> float:
    """|X'q|^2 / q'q, where X'q = Q't and q'q = t't - |T't|^2."""
    if method == "uspca" and frame.overlap.size:
        return frame.uncorrelated[0]
    y = _direction(frame, method)
    new = 1 - float(((y @ frame.overlap) ** 2).sum())
    return float(y @ frame.explained @ y) / new if new > _TIE else 0.0


def _coefficients(frame: _Frame, method: str) -> Array:
    """The component as a combination of the block's unit columns: R^-1 y."""
    return blas.dtrsv(frame.block.triangle(), _direction(frame, method)) if len(frame) else np.zeros(0)


def _normalise(loadings: Array, norms: Array, lengths: Array | float) -> tuple[Array, Array]:
    """Loadings at unit length with the largest entry positive, and the factors that made them so.

    Entries that differ by too little to move a component of the given length are made equal, and the first leads.
    """
    sizes = np.abs(loadings)
    bars = sizes.max(axis=0) * (1 - _TIE * lengths / (norms @ sizes))
    leads = loadings[np.argmax(sizes >= bars, axis=0), np.arange(len(bars))]
    loadings = np.clip(loadings / leads, -1, 1)
    totals = np.sqrt(_column_squares(loadings))
    return loadings / totals + 0.0, 1 / (leads * totals)  # adding zero turns -0.0 into 0.0


# == Promises ==========================================================================================================
# A promise measures a block: whether it is good enough, and which of two is better. Those of one component are here,
# and those of a panel stand beside its search.

_TRIED_EXCHANGES = 8  # Where R^2 only guides, so many of the exchanges that it favours are tried.
_FAINT = 1e-12  # A component with less of the first one's variance is known to few digits.


class _Bound(NamedTuple):
    """No block's `worth` exceeds base + weight * R^2, for R^2 of some targets on it and on some given directions."""

    z: Array  # the targets, in the coordinates of a block of all columns
    given: Array  # the directions as rows, likewise
    base: float = 0.0
    weight: float = 1.0

    def bar(self, worth: float) -> float:
        """The rss below which a block may be worth more than this."""
        return 1 - (worth - self.base) / max(self.weight, _EPS)


class _Promise(abc.ABC):
    """What a block of `least` variables or more must keep of a target."""

    def __init__(self, space: _Space, target: _Target, least: int) -> None:
        self.space, self.data, self.target, self.least = space, space.data, target, least
        self.last: _Frame | None = None

    @abc.abstractmethod
    def holds(self, block: _Block | _Frame) -> bool:
        """Whether the block is good enough."""

    @abc.abstractmethod
    def share(self, block: _Block | _Frame, enough: float = -math.inf) -> float:
        """What exchanges of variables try to raise. It need not be refined once it is below `enough`."""

    @abc.abstractmethod
    def worth(self, block: _Block) -> float:
        """The share that the block really keeps, by which blocks that a cap has cut short are compared."""

    @abc.abstractmethod
    def exchange_targets(self, block: _Block) -> Array:
        """Targets whose R^2 is a good guide to `share`, near this block."""

    @abc.abstractmethod
    def bound(self, whole: _Block, size: int) -> _Bound:
        """For blocks of up to `size`, given a block of all columns."""

    @abc.abstractmethod
    def strict(self) -> "_Promise":
        """This promise, with no short cut that could turn down a block that does keep it."""

    def fallback(self) -> "_Promise":
        """What to raise as far as may be, where a cap does not allow this promise."""
        return self.strict()

    @property
    def least_r2(self) -> float:
        """Below this the promise cannot hold, so a block may grow to it unexamined."""
        return 0.0

    def is_spent(self, block: _Block) -> bool:
        """Whether no further variable can matter."""
        return False

    def promising(self, gains: Array) -> Array:
        """Which exchanges to try, given what each gains in the R^2 of `exchange_targets`."""
        return _ranked_by(gains)[:_TRIED_EXCHANGES]

    def without(self, frame: _Frame, place: int) -> _Frame:
        """A frame less one variable, with as much as this promise needs of it."""
        return _WholeSmallerFrame(frame, place)

    def frame(self, block: _Block | _Frame) -> _Frame:
        """The block's frame. The last one is remembered."""
        if isinstance(block, _Frame):
            return block
        if self.last is None or self.last.block is not block or len(self.last) != len(block):
            self.last = self.new_frame(block)
        return self.last

    def new_frame(self, block: _Block) -> _Frame:
        return _Frame(self.data, block, block.z)


class _ComponentPromise(_Promise):
    """One component explains the share `alpha` of its target's variance. The subclasses have cheaper proofs of that."""

    def __init__(self, space: _Space, target: _Target, method: str, alpha: float) -> None:
        super().__init__(space, target, min(space.k + 1, space.pool.rank) if method == "uspca" else 1)
        self.method, self.alpha = method, alpha

    def holds(self, block: _Block | _Frame) -> bool:
        return self.share(block, self.alpha - _SLACK) >= self.alpha - _SLACK

    def share(self, block: _Block | _Frame, enough: float = -math.inf) -> float:
        return self.worth(block)

    def worth(self, block: _Block | _Frame) -> float:
        return _evexp(self.frame(block), self.method) / self.target.variance

    def exchange_targets(self, block: _Block) -> Array:
        # R^2 with a target pulled from the present component is a lower bound of gamma that is nearly tight.
        return self.data.pulled(block, _direction(self.frame(block), "cspca")[None])

    def bound(self, whole: _Block, size: int) -> _Bound:
        """evexp <= theta + (mu - theta) (q'r)^2, where theta is the next eigenvalue and q is in the span of B and T."""
        theta = max(next(self.space.later_pcs(self.target), (0.0,))[0], 0.0) / self.target.variance
        return _Bound(whole.z, whole.coordinates(self.data.earlier).T, theta, 1 - theta)

    def strict(self) -> _Promise:
        return _ComponentPromise(self.space, self.target, self.method, self.alpha)


class _CheckedR2Promise(_ComponentPromise):
    """Both R^2 and the component itself reach alpha."""

    @property
    def least_r2(self) -> float:
        return self.alpha - _SLACK

    def share(self, block: _Block | _Frame, enough: float = -math.inf) -> float:
        r2 = 1 - block.rss
        return r2 if r2 < enough else min(r2, self.worth(block))

    def exchange_targets(self, block: _Block) -> Array:
        return self.target.rows


class _R2Promise(_CheckedR2Promise):
    """R^2 reaches alpha. For pspca and cspca that proves the rest."""

    def share(self, block: _Block | _Frame, enough: float = -math.inf) -> float:
        return 1 - block.rss

    def is_spent(self, block: _Block) -> bool:
        return block.rss < _SLACK

    def promising(self, gains: Array) -> Array:
        best = _ranked_by(gains)[:1]
        return best[gains[best] > _TIE]

    def without(self, frame: _Frame, place: int) -> _Frame:
        return _SmallerFrame(frame, place)


class _GammaPromise(_ComponentPromise):
    """gamma, the most that any component on the block explains of Q, reaches alpha. For cspca that proves the rest."""

    def holds(self, block: _Block | _Frame) -> bool:
        # R^2 bounds gamma and evexp from below, and needs no eigenproblem.
        return (self.method != "uspca" and 1 - block.rss >= self.alpha) or super().holds(block)

    def share(self, block: _Block | _Frame, enough: float = -math.inf) -> float:
        return self.frame(block).correlated[0] / self.target.variance


class _CheckedGammaPromise(_GammaPromise):
    """Both gamma and the component itself reach alpha."""

    def share(self, block: _Block | _Frame, enough: float = -math.inf) -> float:
        gamma = super().share(block)
        return gamma if gamma < enough else min(gamma, self.worth(block))


def _needed_share(space: _Space, target: _Target, plan: _Plan) -> float:
    """The share of its target that the next component must keep."""
    alpha = plan.alpha[space.k]
    if plan.objective == "cvexp" and alpha < 1:
        # Even when the earlier components have met the goal already, this one must add something.
        alpha = max((alpha * space.pcs.values(space.k + 1).sum() - space.explained) / target.mu, _TIE)
    if target.mu < _FAINT * space.pcs.first:  # aim above a faint one's error
        alpha += space.pcs.rounding(target.mu)
    return min(alpha, 1.0)


def _component_promise(space: _Space, target: _Target, plan: _Plan) -> _ComponentPromise:
    """The cheapest promise that proves the plan's; or without `guarantee`, the paper's."""
    constrained = plan.method == "uspca" and space.k > 0
    kind: type[_ComponentPromise]
    if plan.objective == "r2":
        kind = _CheckedR2Promise if plan.guarantee and constrained else _R2Promise
    else:
        kind = _CheckedGammaPromise if plan.guarantee and (constrained or plan.method == "pspca") else _GammaPromise
    return kind(space, target, plan.method, 0.0 if plan.cardinality[space.k] else _needed_share(space, target, plan))


# == Goals =============================================================================================================
# A goal tells a selector when to add a variable, and when it may drop one.


class _Goal:
    """Keep a promise with few variables, and with `cap` at most."""

    def __init__(self, promise: _Promise, plan: _Plan, cap: int) -> None:
        self.promise, self.plan, self.cap = promise, plan, cap
        self.pool, self.tick = promise.data.pool, promise.space.tick
        self.include = self.block(plan.include).variables if plan.include else []  # those of them that can enter
        self.pinned = len(self.include)

    @property
    def least(self) -> int:
        return self.promise.least

    @property
    def headroom(self) -> int:
        """How far a search may overshoot the cap, in the hope of dropping variables again."""
        return max(2 * self.cap, self.cap + 8)

    def block(self, variables: Sequence[int]) -> _Block:
        return self.promise.data.block(self.promise.target.rows, variables)

    def start(self) -> _Block:
        return self.block(self.include)

    @property
    def horizon(self) -> tuple[float, int]:
        """The R^2 and the size up to which a forward search is sure to go."""
        return self.promise.least_r2, self.cap

    def notes(self) -> tuple[str, ...]:
        return _idle_notes(self.include, self.plan.include, "include", self.plan.names)

    def negligible_gain(self) -> float:
        return self.promise.space.negligible_gain(self.promise.target)

    def met(self, block: _Block | _Frame) -> bool:
        return len(block) >= self.least and self.promise.holds(block)

    def advance(self, block: _Block, cap: int) -> bool:
        """Add variables to a block that does not meet the goal. Returns whether it grew."""
        return block.advance(self.promise.least_r2, cap)

    def extend(self, block: _Block, cap: int) -> bool:
        """Take the forward search a stage further. False at its end."""
        if self.met(block):
            return False
        return self.advance(block, cap) or (not self.promise.is_spent(block) and block.relax())

    def admits(self, useful: bool) -> bool:
        """Whether a variable enters a block that does not meet the goal, given whether it is of use by itself."""
        return True

    def without(self, frame: _Frame, place: int) -> _Frame:
        return self.promise.without(frame, place)

    def spares(self, smaller: _Frame, loss: float) -> bool:
        """Whether a variable may go, at this loss in R^2."""
        return self.met(smaller)

    def strict(self) -> "_Goal":
        return type(self)(self.promise.strict(), self.plan, self.cap)

    def capped(self) -> "_Goal":
        """The goal that is left when the promise cannot be kept: the most that `cap` variables can do."""
        return _SizedGoal(self.promise.fallback(), self.plan, self.cap)


class _SizedGoal(_Goal):
    """Exactly `cap` variables."""

    @property
    def least(self) -> int:
        return self.cap

    @property
    def headroom(self) -> int:
        return self.cap

    @property
    def horizon(self) -> tuple[float, int]:
        return math.inf, self.cap

    def met(self, block: _Block | _Frame) -> bool:
        return len(block) >= self.cap

    def advance(self, block: _Block, cap: int) -> bool:
        return block.advance(math.inf, min(cap, self.cap))

    def without(self, frame: _Frame, place: int) -> _Frame:
        return _SmallerFrame(frame, place)


class _RestrictedGoal(_Goal):
    """Under `exclude` the promise may be out of reach, and variables of negligible gain stay out all the same."""

    def advance(self, block: _Block, cap: int) -> bool:
        return block.step(self.negligible_gain() if len(block) >= self.least else 0.0)

    def admits(self, useful: bool) -> bool:
        return useful

    def spares(self, smaller: _Frame, loss: float) -> bool:
        return self.met(smaller) or (loss < self.negligible_gain() and len(smaller) >= self.least)


class _WholeGoal(_Goal):
    """alpha = 1 asks for the principal component itself: every variable whose gain is not negligible."""

    def extend(self, block: _Block, cap: int) -> bool:
        return block.step(self.negligible_gain()) if self.met(block) else super().extend(block, cap)

    def admits(self, useful: bool) -> bool:
        return useful

    def spares(self, smaller: _Frame, loss: float) -> bool:
        return loss < self.negligible_gain() and super().spares(smaller, loss)


class _RestrictedWholeGoal(_WholeGoal, _RestrictedGoal):
    """As much of the principal component as `exclude` allows."""


def _idle_notes(entered: list[int], given: Sequence[int], argument: str, names: Array | None) -> tuple[str, ...]:
    """A warning if some of the variables that a block was given could not enter."""
    if len(entered) == len(given):
        return ()
    columns = _columns([j for j in given if j not in entered], names)
    return (f"In {argument}, {columns} will have loading 0: constant, or a linear combination of the others there.",)


def _goal(promise: _Promise, plan: _Plan, j: int, whole: bool = False) -> _Goal:
    """The goal for block j of a plan. `whole` says that the promise asks for all of its target."""
    if size := plan.cardinality[j]:
        return _SizedGoal(promise, plan, size)
    pool = promise.data.pool
    cap = plan.max_cardinality[j] or len(pool.norms)
    if pool.restricted and (plan.shared or promise.least == 1):  # uspca's constraints can use any variable
        return (_RestrictedWholeGoal if whole else _RestrictedGoal)(promise, plan, cap)
    return (_WholeGoal if whole else _Goal)(promise, plan, cap)


def _component_goal(space: _Space, target: _Target, plan: _Plan) -> _Goal:
    promise = _component_promise(space, target, plan)
    return _goal(promise, plan, space.k, whole=promise.alpha >= 1)


# == Selectors =========================================================================================================
# A selector turns a goal into a block.

_TRIED_DROPS = 3
_NOTICED_STEPS = 1500  # The user hears at once of a search that is heading for so many steps in all,
_NOTICED_WORK = 1e10  # if they need passes over the data, or else so many operations.


def _expected_size(goal: _Goal, block: _Block) -> int:
    """A rough guess at where a forward search will end: as if R^2 / rss went on as a power of the size."""
    (enough, cap), size = goal.horizon, len(block)
    most = min(cap, goal.pool.rank)
    losses = np.array([_unexplained(block.z[: size // 2]), block.rss, 1 - max(enough, min(goal.plan.alpha))])
    if not losses[-1] > _SLACK:
        return most
    earlier, now, wanted = np.log2(1 / losses.clip(_SLACK, 1 - _SLACK) - 1).tolist()
    doublings = max(wanted - now, 0) / max(now - earlier, _TIE)
    return max(min(round(size * 2 ** min(doublings, 30)), most), size)


def _outlook(goal: _Goal, block: _Block) -> _Outlook:
    """That of a long search. Its size is news only if alpha sets it, and on the data: a model's blocks are bounded."""
    plan, space, size = goal.plan, goal.promise.space, _expected_size(goal, block)
    steps = size * (1 if plan.shared else max(plan.likely - space.k, 1))
    slow = isinstance(block, _ForesightBlock) or steps * size * len(goal.pool.norms) >= _NOTICED_WORK
    asked_for = isinstance(goal, _SizedGoal | _WholeGoal) or size in plan.max_cardinality
    if asked_for or space.data.problem.factors or steps < _NOTICED_STEPS or not slow:
        return _Outlook("variables", len(block), size)
    notice = (
        f"This search may be heading for some {float(f'{size:.1g}'):,.0f} variables in "
        f"{'the panel' if plan.shared else 'a component'}, and will be slow: its first {len(block)} reach an R^2 of "
        f"only {1 - block.rss:.2f}. {_USE_FEWER_VARIABLES}"
    )
    return _Outlook("variables", len(block), size, notice)


def _grow(goal: _Goal, block: _Block, cap: int) -> _Block:
    """The forward search: add the column that lowers the residual sum of squares most, until the goal is met."""
    while len(block) < cap and goal.extend(block, cap):
        goal.tick(_outlook(goal, block) if len(block) >= _LONG_SEARCH else None)
    return block


def _shrink(goal: _Goal, block: _Block) -> _Block:
    """Drop the variable whose loss lowers R^2 least, for as long as the goal still holds."""
    frame = goal.promise.frame(block)
    while len(frame) > max(goal.pinned, 1):
        goal.tick()
        place, loss = frame.weakest(goal.pinned)
        smaller = goal.without(frame, place)
        if not goal.spares(smaller, loss):
            break
        frame = smaller
    if len(frame) == len(block):
        return block
    fresh = goal.block(frame.variables)  # a new factor is free of the down-dates' rounding
    return fresh if goal.met(fresh) else _grow(goal, fresh, len(block))


def _complete(goal: _Goal) -> _Block:
    """All variables; or, where they exceed the rank, the full-rank subset on which forward selection ends."""
    block = goal.start()
    while True:
        goal.tick()
        settled = block.rss < _SLACK and not goal.plan.shared  # a panel's rss says little of its faint components
        if not block.advance(math.inf, len(goal.pool.norms)) and (settled or not block.relax()):
            return block


def _forward(goal: _Goal) -> _Block:
    return _grow(goal, goal.start(), goal.cap)


def _backward(goal: _Goal) -> _Block:
    block = _shrink(goal, _complete(goal))
    return block if len(block) <= goal.cap else _shrink(goal.capped(), block)


def _stepwise(goal: _Goal) -> _Block:
    grown = _grow(goal, goal.start(), goal.headroom)
    block = _shrink(goal, grown)
    return block if len(block) <= goal.cap else goal.block(grown.variables[: goal.cap])


def _best_border(matrix: Array, borders: Array, corners: Array) -> tuple[int, bool]:
    """Which border (b, e) gives [[matrix, b], [b', e]] the largest top eigenvalue, and whether that is a rise.

    Of equals, the first.
    """
    if not len(matrix):
        return int(np.argmax(corners >= corners.max() * (1 - _TIE))), True
    values, vectors = scipy.linalg.eigh(matrix)
    borders, best = _dot(vectors.T, borders), 0
    bar = floor = max(values[-1] * (1 + _TIE), _TINY)

    def excess(theta: float) -> Array:  # positive where the leading eigenvalue exceeds theta: the secular equation
        return corners + (1 / (theta - values)) @ borders**2 - theta

    while (above := excess(bar)).max() > 0:
        best = int(above.argmax())
        border = borders[:, best : best + 1]
        gamma = _top_eigenpair(np.block([[np.diag(values), border], [border.T, corners[best]]]))[0]
        bar = max(gamma, bar) * (1 + _TIE)
    return min(best, int(np.argmax(excess(max(bar * (1 - 2 * _TIE), floor)) > 0))), bar > floor


def _intensive(goal: _Goal) -> _Block:
    """Forward selection by gamma, the most that any component on the block explains of Q."""
    whole, block = _complete(goal), goal.start()
    if not len(whole):
        return block
    columns, explained = whole.rows().copy(), goal.promise.data.explained(whole)  # all columns, and QQ', in one basis
    images, basis = _dot(explained, columns), np.empty((0, len(whole)))
    while len(block) < goal.cap and not goal.met(block):
        goal.tick()
        for j in block.variables[len(basis) :]:
            u = columns[:, j] / blas.dnrm2(columns[:, j])
            row, basis = _dot(u[None], columns), np.vstack([basis, u])
            columns -= u[:, None] * row
            images -= (explained @ u)[:, None] * row
        lengths = _column_squares(columns)
        able = np.flatnonzero(block.eligible & (lengths > block.floors))
        if not len(able):
            break
        borders = _dot(basis, images)[:, able] / np.sqrt(lengths[able])
        corners = np.einsum("ij,ij->j", columns, images)[able] / lengths[able]
        best, helps = _best_border(_dot(_dot(basis, explained), basis.T), borders, corners)
        if goal.admits(helps):
            block.extend([int(able[best])])
        if len(block) == len(basis):
            break
    return _grow(goal, block, goal.cap)


@_kernel
def _exchange_gains(lengths: Array, products: Array, released: Array, lost: Array, gains: Array) -> None:
    """For each column, the R^2 that it adds to the block less one variable.

    Without that variable the span loses one direction, on which the columns are `released` and the targets `lost`.
    """
    for j in range(len(gains)):
        gains[j] = 0.0
    for t in range(len(lost)):
        for j in range(len(gains)):
            gains[j] += (products[t, j] + released[j] * lost[t]) ** 2
    for j in range(len(gains)):
        gains[j] /= max(lengths[j] + released[j] ** 2, _TINY)


@_kernel
def _best_exchanges(
    lengths: Array,
    products: Array,
    floors: Array,
    eligible: Array,
    released: Array,
    lost: Array,
    entrants: Array,
    best: Array,
) -> None:
    """For each row of `released` and `lost`: the best column to enter, and the R^2 it adds, or zero if none can."""
    gains = np.empty(len(lengths))
    for i in range(len(lost)):
        _exchange_gains(lengths, products, released[i], lost[i], gains)
        entrant, most = 0, 0.0
        for j in range(len(lengths)):
            if _beats(gains[j], most) and eligible[j] and lengths[j] + released[i, j] ** 2 > floors[j]:
                entrant, most = j, gains[j]
        entrants[i], best[i] = entrant, most


class _Releases(NamedTuple):
    """The candidates of a block, and what each variable's leaving would give back. See `_exchange_gains`."""

    lengths: Array
    products: Array
    released: Array  # c x p
    lost: Array  # c x k


def _releases(frame: _Frame, targets: Array) -> _Releases:
    products, rows, directions = frame.data.unit_products(targets), frame.block.rows(), frame.directions()
    z = _dot(products[:, frame.variables], frame.inverse)
    released = np.ascontiguousarray(_dot(directions, rows))
    return _Releases(1 - _column_squares(rows), products - _dot(z, rows), released, directions @ z.T)


def _exchanges(goal: _Goal, block: _Block) -> Iterator[list[int]]:
    """Blocks that differ from this one by one variable, the most promising first."""
    lengths, products, released, lost = _releases(goal.promise.frame(block), goal.promise.exchange_targets(block))
    released, lost = released[goal.pinned :], lost[goal.pinned :]
    entrants, added = np.empty(len(lost), np.int64), np.empty(len(lost))
    _best_exchanges(lengths, products, block.floors, block.eligible, released, lost, entrants, added)
    for i in goal.promise.promising(added - _row_squares(lost)):
        if added[i] > 0:
            place = goal.pinned + i
            yield [*block.variables[:place], *block.variables[place + 1 :], int(entrants[i])]


def _better_block(goal: _Goal, block: _Block, share: float) -> tuple[_Block, float] | None:
    """A block of the same size with a larger share, and that share, if one exchange gives such a block."""
    goal.tick()
    for variables in _exchanges(goal, block):
        trial = goal.block(variables)
        if len(trial) == len(block) and (better := goal.promise.share(trial, share)) > share + _TIE:
            return trial, better
    return None


def _climb(goal: _Goal, block: _Block, until_met: bool = False) -> _Block:
    """Exchange variables while that raises the share kept."""
    share = goal.promise.share(block)
    while share < 1 - _TIE and not (until_met and goal.met(block)):
        if (found := _better_block(goal, block, share)) is None:
            break
        block, share = found
    return block


def _without_weakest(goal: _Goal, block: _Block) -> Iterator[_Block]:
    """The blocks that each lack one of the variables whose loss costs least."""
    by_index = np.argsort(-block.positions()[goal.pinned :]) + goal.pinned  # of equals, the lowest index stays
    places = by_index[_ranked_by(-goal.promise.frame(block).losses()[by_index])[:_TRIED_DROPS]]
    return (goal.block(np.delete(block.variables, place).tolist()) for place in places)


def _one_fewer(goal: _Goal, block: _Block) -> _Block | None:
    """Drop one of the weakest variables and win the goal back by exchanges, if that can be done."""
    for smaller in _without_weakest(goal, block):
        if goal.met(trial := _climb(goal, smaller, until_met=True)):
            return _shrink(goal, trial)
    return None


def _improve(goal: _Goal, block: _Block) -> _Block:
    """Drop and exchange variables until neither helps."""
    while len(block) and not isinstance(goal, _WholeGoal):
        better = _one_fewer(goal, block) if len(block) > max(goal.least, goal.pinned) else None
        if better is None:
            better = _climb(goal, block)
        if better is block or (goal.met(block) and not goal.met(better)):
            break
        block = better
    return block


def _swap(goal: _Goal) -> _Block:
    """Stepwise, then `_improve`. If the cap does not allow the promise, the best that exchanges find under it."""
    grown = _grow(goal, goal.start(), goal.headroom)
    block = _shrink(goal, grown)
    if isinstance(goal.promise, _GammaPromise):
        goal = goal.strict()  # gamma only bounds the variance explained: spend the difference on fewer variables
    if len(block) <= goal.cap or goal.met(block):
        block = _improve(goal, block)
    if len(block) < goal.cap or (len(block) == goal.cap and goal.met(block)):
        return block
    capped, first = goal.capped(), goal.block(grown.variables[: goal.cap])
    return max([_climb(capped, first), first, _climb(capped, _shrink(capped, block))], key=goal.promise.worth)


def _custom(goal: _Goal) -> _Block:
    """Ask the user's function, on a matrix and a target with the same inner products as X and r."""
    whole, pool, promise, function = _complete(goal), goal.pool, goal.promise, goal.plan.selection
    assert callable(function) and isinstance(promise, _ComponentPromise)
    if not len(whole):
        return whole
    matrix, target = whole.rows() * np.where(pool.eligible, pool.norms, 0), whole.z[:, 0]
    if pool.restricted:  # one more row, for the part of the target that only the excluded columns could explain
        matrix = np.vstack([matrix, np.zeros(len(pool.norms))])
        target = np.append(target, math.sqrt(max(whole.rss, 0)))
    variables = function(matrix, target * math.sqrt(promise.target.variance), promise.alpha)
    block = goal.block(list(dict.fromkeys([*goal.include, *variables])))
    if len(block) > goal.cap:
        block = goal.block(block.variables[: goal.cap])
    return _grow(goal, block, goal.cap if goal.plan.guarantee else min(goal.least, goal.cap))


# == Exact search ======================================================================================================
# Branch and bound. Level d of the tree has d variables chosen, and owns entry d of each of these:
#   columns, targets   the candidates and the targets, as residuals on the chosen variables
#   labels, counts     which columns the candidates are, and how many
#   rss                the targets' residual sum of squares
#   ranking            the candidates from the weakest. Branch i adds the i-th, and may go on with those before it only.
#   bounds             the least rss in each branch
#   branches           how many branches are not yet taken; so also, the one that the search is in

_TREE_WORK = 1e8  # The operations in one call of the kernel, so that Ctrl-C is seen.
_TRIAL_WORK = 4e5  # What it costs, in the same units, to build a block and judge it.
_FALLING_SHARE = 0.8  # Of the work limit, this goes to finding smaller blocks, and the rest to a lower bound.


@_kernel
def _node_gains(columns: Array, targets: Array, m: int, gains: Array, outside: Array) -> None:
    """Each candidate's gain in R^2, and whether it is outside the span at all. Vectors have m entries."""
    for j in range(len(gains)):
        column, square = columns[j, :m], 0.0
        for t in range(len(targets)):
            square += _inner(column, targets[t, :m]) ** 2
        length = _inner(column, column)
        outside[j] = length > _SPAN
        gains[j] = square / length if outside[j] else 0.0


@_kernel
def _bound_branches(columns: Array, targets: Array, ranking: Array, m: int, rss: float, bounds: Array) -> None:
    """Triangularise the candidates, weakest first. This one QR bounds every branch."""
    reflector = np.empty(m)
    for i in range(len(ranking)):
        if i < m:
            h = reflector[i:]
            _make_reflector(columns[ranking[i], i:m], h)
            for j in range(i + 1, len(ranking)):
                _reflect(columns[ranking[j], i:m], h)
            for t in range(len(targets)):
                _reflect(targets[t, i:m], h)
                rss -= targets[t, i] ** 2
        bounds[i] = rss


@_kernel
def _set_residual(residual: Array, x: Array, entrant: Array, length: float) -> float:
    """What is left of x after regression on `entrant`, of the given squared length. Returns the part explained."""
    factor = _inner(entrant, x) / length
    for i in range(len(entrant)):
        residual[i] = x[i] - factor * entrant[i]
    return factor * factor * length


@_kernel
def _open_node(
    columns: Array, targets: Array, m: int, rss: float, gains: Array, outside: Array, ranking: Array, bounds: Array
) -> int:
    """Rank and bound the branches of a level whose gains are known. Returns their number."""
    count = 0
    for j in np.argsort(gains):
        if outside[j]:
            ranking[count] = j
            count += 1
    _bound_branches(columns, targets, ranking[:count], m, rss, bounds)
    return count


@_kernel
def _branch_and_bound(
    columns: Array,
    targets: Array,
    labels: Array,
    counts: Array,
    rss: Array,
    ranking: Array,
    bounds: Array,
    branches: Array,
    gains: Array,
    outside: Array,
    d: int,
    opened: bool,
    bar: float,
    work: float,
) -> tuple[int, bool, bool, float]:
    """Search depth first from level d, until a candidate brings rss below `bar`, or for about `work` operations.

    Returns the level, whether it is opened, whether it has such a candidate (see `gains`), and the work left. With
    the first two the search can be resumed. It has ended once level 0 is opened and has no branches.
    """
    while work > 0:
        if not opened:
            count, opened = counts[d], True
            m = min(count + 1, columns.shape[2]) if d else columns.shape[2]
            _node_gains(columns[d], targets[d], m, gains[:count], outside)
            branches[d] = 0
            work -= 2 * count * (m + 32) * (3 + len(targets[d]))
            if d + 1 < len(columns):
                branches[d] = _open_node(
                    columns[d], targets[d], m, rss[d], gains[:count], outside, ranking[d], bounds[d]
                )
                work -= 2 * count * (m + 32) * min(count, m)
            for j in range(count):
                if outside[j] and rss[d] - gains[j] < bar:
                    return d, opened, True, work
        i = branches[d] - 1
        if i < 1 or bounds[d, i] >= bar:
            branches[d] = 0
            if d == 0:
                break
            d -= 1
            continue
        branches[d] = i
        entrant = columns[d, ranking[d, i], : min(i + 1, columns.shape[2])]
        length = _inner(entrant, entrant)
        for j in range(i):
            _set_residual(columns[d + 1, j], columns[d, ranking[d, j]], entrant, length)
            labels[d + 1, j] = labels[d, ranking[d, j]]
        rss[d + 1], counts[d + 1] = rss[d], i
        for t in range(targets.shape[1]):
            rss[d + 1] -= _set_residual(targets[d + 1, t], targets[d, t], entrant, length)
        d, opened = d + 1, False
    return d, opened, False, work


class _Budget:
    """The operations that an exact search may still spend."""

    def __init__(self, work: float) -> None:
        self.work = work


class _Tree:
    """A search of all blocks of up to `size` variables, by branch and bound. See `_branch_and_bound` for the arrays."""

    def __init__(self, goal: _Goal, whole: _Block, bound: _Bound, size: int, budget: _Budget) -> None:
        self.tick, self.budget, self.include = goal.tick, budget, goal.include
        self.candidates = np.setdiff1d(np.flatnonzero(goal.pool.eligible), self.include)
        self.rows, self.ended = whole.rows(), False
        depth, count, m = size - goal.pinned, len(self.candidates), len(whole)
        _require_memory(depth * (count + bound.z.shape[1]) * m, "selection='exact'", "Use selection='swap'.")
        self.columns, self.targets = np.empty((depth, count, m)), np.empty((depth, bound.z.shape[1], m))
        self.labels, self.ranking = np.empty((depth, count), np.int64), np.empty((depth, count), np.int64)
        self.counts, self.branches = np.empty(depth, np.int64), np.empty(depth, np.int64)
        self.rss, self.bounds = np.empty(depth), np.empty((depth, count))
        self.gains, self.outside = np.empty(count), np.empty(count, bool)
        given = np.eye(goal.pinned, m)  # the variables of `include` come first in `whole`
        if len(bound.given):
            given = np.vstack([given, _new_directions(given, bound.given)])
        self.columns[0], self.targets[0] = _outside(given, self.rows[:, self.candidates].T), _outside(given, bound.z.T)
        self.labels[0], self.counts[0], self.rss[0] = self.candidates, count, 1 - (_dot(given, bound.z) ** 2).sum()

    def blocks(self, bar: Callable[[], float]) -> Iterator[tuple[list[int], float]]:
        """Each block whose rss is below the bar as it then stands, and that rss, until all is searched or spent."""
        levels = (
            self.columns,
            self.targets,
            self.labels,
            self.counts,
            self.rss,
            self.ranking,
            self.bounds,
            self.branches,
        )
        d, opened = 0, False
        while self.budget.work > 0 and not self.ended:
            self.tick()
            work = min(self.budget.work, _TREE_WORK)
            d, opened, found, left = _branch_and_bound(*levels, self.gains, self.outside, d, opened, bar(), work)
            self.budget.work -= work - left
            self.ended = d == 0 and opened and self.branches[0] == 0
            if not found:
                continue
            chosen = [self.labels.item(level, self.ranking[level, self.branches[level]]) for level in range(d)]
            rss = self.rss[d] - self.gains[: self.counts[d]]
            for j in np.argsort(rss, kind="stable"):
                if rss[j] >= bar():
                    break
                if self.outside[j]:
                    yield [*chosen, self.labels.item(d, j)], float(rss[j])

    def in_order(self, chosen: list[int]) -> list[int]:
        """A block's variables as they are reported: of twins the first, after those of `include`."""
        cosines = np.abs(_dot(self.rows[:, chosen].T, self.rows[:, self.candidates]))
        firsts = self.candidates[np.argmax(cosines > cosines.max(axis=1, keepdims=True) - _SPAN, axis=1)]
        return self.include + sorted(firsts.tolist())


class _Found(NamedTuple):
    """The outcome of one search of a tree."""

    variables: list[int]  # empty if there are none
    complete: bool


def _least_rss(goal: _Goal, whole: _Block, size: int, bar: float, budget: _Budget) -> _Found:
    """The block of up to `size` variables with the least rss below `bar`."""
    tree, best = _Tree(goal, whole, _Bound(whole.z, np.empty((0, len(whole)))), size, budget), []
    for chosen, rss in tree.blocks(lambda: bar):  # noqa: B023  # the bar is meant to fall
        best, bar = chosen, rss - _SLACK
    return _Found(tree.in_order(best) if best else [], tree.ended)


def _most_worth(goal: _Goal, whole: _Block, size: int, worth: float, budget: _Budget) -> _Found:
    """The block of up to `size` variables that is worth most, if that is more than `worth`."""
    bound, best = goal.promise.bound(whole, size), []
    tree = _Tree(goal, whole, bound, size, budget)
    for chosen, _ in tree.blocks(lambda: bound.bar(worth + _TIE)):  # noqa: B023  # the bar is meant to fall
        budget.work -= _TRIAL_WORK
        trial = goal.block(tree.include + chosen)
        if goal.promise.share(trial) > worth + _TIE and (its_worth := goal.promise.worth(trial)) > worth + _TIE:
            best, worth = chosen, its_worth
    return _Found(tree.in_order(best) if best else [], tree.ended)


def _any_sufficient(goal: _Goal, whole: _Block, size: int, worth: float, budget: _Budget) -> _Found:
    """A block of up to `size` variables that meets the goal, for which it must be worth so much."""
    bound = goal.promise.bound(whole, size)
    tree = _Tree(goal, whole, bound, size, budget)
    for chosen, _ in tree.blocks(lambda: bound.bar(worth - _TIE)):
        budget.work -= _TRIAL_WORK
        if goal.met(goal.block(tree.include + chosen)):
            return _Found(tree.in_order(chosen), False)
    return _Found([], tree.ended)


def _fewest(low: int, high: int, search: Callable[[int], _Found], budget: _Budget) -> tuple[list[int], int]:
    """The smallest block that `search(size)` finds below `high`, and the proved lower bound, which starts at `low`.

    Coming down proves the minimum soonest; if that stalls, going up still proves a bound.
    """
    reserve, budget.work = (1 - _FALLING_SHARE) * budget.work, _FALLING_SHARE * budget.work
    best: list[int] = []
    falling = True
    while low < high and budget.work > 0:
        size = high - 1 if falling else low
        variables, complete = search(size)
        if variables:
            best, high = variables, len(variables)
        elif complete:
            low = size + 1
        if falling and budget.work <= 0:
            budget.work, falling = reserve, False
    return best, min(low, high)


def _exact(goal: _Goal, found: _Block, search: Callable[[_Block, int, _Budget], _Found]) -> tuple[_Block, str]:
    """Prove or improve what `_swap` found: the smallest block for which `search(whole, size, budget)` finds one.

    If the cap allows none, the block that is worth most. Also returns what is left unproved, as the end of a sentence.
    """
    if len(found) <= goal.pinned or (isinstance(goal, _WholeGoal) and len(found) < goal.cap):
        return found, ""
    whole, budget, unproved = _complete(goal), _Budget(goal.plan.work_limit), ""
    cut_short = len(found) == goal.cap and not goal.met(found)
    sized = isinstance(goal, _SizedGoal)
    if not sized:
        high = len(found) + 1 if cut_short else len(found)
        best, low = _fewest(max(goal.pinned + 1, goal.least), high, lambda size: search(whole, size, budget), budget)
        if low < (len(best) or high):
            unproved = f"are the fewest found, and the proved lower bound is {low}"
        block = _grow(goal, goal.block(best), goal.cap) if best else found
        if goal.met(block) and (len(block) < len(found) or cut_short):
            return block, unproved
        if not cut_short:
            return found, unproved
    best, proved = _most_worth(goal.capped(), whole, len(found), goal.promise.worth(found), budget)
    found = _grow(goal.capped(), goal.block(best), goal.cap if sized else len(best)) if best else found
    return found, "" if proved else "are the best found"


def _exact_component(goal: _Goal) -> tuple[_Block, str]:
    """The smallest block with R^2 >= alpha, to which uspca's promise may add; or the best R^2 for a given size."""
    found = _swap(goal)
    if not isinstance(goal, _SizedGoal):
        bar = 1 - goal.promise.least_r2
        return _exact(goal, found, lambda whole, size, budget: _least_rss(goal, whole, size, bar, budget))
    if len(found) <= goal.pinned:
        return found, ""
    best, proved = _least_rss(goal, _complete(goal), len(found), found.rss - _TIE, _Budget(goal.plan.work_limit))
    if best:
        found = _grow(goal, goal.block(best), goal.cap)
    return found, "" if proved else "are the best found"


# == Searches ==========================================================================================================
# A search turns a space into components: one after another, all on one panel, or for k rotated PCs at once. Each may
# choose its variables on a model of the data, and then `_top_up` gives the data the last word.

_SELECTORS: dict[str, Callable[[_Goal], _Block]] = {
    "forward": _forward,
    "backward": _backward,
    "stepwise": _stepwise,
    "intensive": _intensive,
    "swap": _swap,
}
_NO_LOADING = 1e-14  # A loading this small, both as a coefficient and beside the largest, is rounding.
_SAME_FIT = 1e-6  # Variances this close, relatively, come from the same data.
_OTHER_DATA = "X is not the data that these components were fitted on."


class _Selected(NamedTuple):
    """A block as a selector left it."""

    block: _Block
    limits: tuple[str, ...] = ()  # the options that cut the search short
    notes: tuple[str, ...] = ()  # warnings, held back until it is sure that this route is the one taken


class _Choice(NamedTuple):
    """A component as a search proposes it."""

    variables: Array
    coefficients: Array  # of their unit columns; all zero if they offer no component
    limits: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()


class _Choices(NamedTuple):
    """All components at once."""

    choices: list[_Choice]
    limits: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()


class _Component(NamedTuple):
    variables: Array
    weights: Array  # the loadings on `variables`, not yet normalised
    coordinates: Array  # of the component in T
    evexp: float
    target: _Target
    limits: tuple[str, ...]
    notes: tuple[str, ...]


class _Recorded(NamedTuple):
    """The fields of a finished fit by which its search can be taken up again."""

    support: tuple[Array, ...]
    loadings: Array
    vexp: Array | None  # by which the data is known to be the same, if it can be
    target_correlation: Array | None


class _Search(abc.ABC):
    """Keeps the promise of `plan` on `space`, which it deflates.

    It selects by the `working` plan, which may have a higher alpha; and on `model`, if there is one.
    """

    def __init__(self, space: _Space, plan: _Plan, working: _Plan, model: _Space | None) -> None:
        self.space, self.plan, self.working, self.model = space, plan, working, model
        self.factors = 0 if model is None else model.data.problem.factors or 0  # of the model, if that is used

    @abc.abstractmethod
    def components(self, report: _Report = _no_report) -> Iterator[_Component]:
        """Do the search."""

    @abc.abstractmethod
    def substitutes(self, fit: _Recorded, component: int, variable: int, limit: int) -> dict[int, float]:
        """Instead: the share that a fit would keep with each of the likeliest columns in a variable's place."""

    def outcome(self, found: list[_Component]) -> "_Outcome":
        return _Outcome(self.space, self.plan, found, self.factors)


_Proposal = TypeVar("_Proposal", _Choice, _Selected, _Choices)


def _top_up(
    proposals: Iterable[_Proposal], holds: Callable[[_Proposal], bool], regress: Callable[[], _Proposal]
) -> _Proposal:
    """The first of the model's ever larger proposals that keeps the promise on the data.

    If none does, `regress` the first one's variables on the data, and go on there. If a limit stops that short too,
    the model's last proposal is the better for new rows.
    """
    for proposal in proposals:
        if holds(proposal):
            return proposal
    real = regress()
    return real if holds(real) else proposal._replace(limits=real.limits)


def _select(goal: _Goal, where: str) -> tuple[_Block, tuple[str, ...]]:
    """The block that the plan's selector gives, and any warning about that search."""
    selection, notes = goal.plan.selection, goal.notes()
    if selection != "exact":
        return (_custom if callable(selection) else _SELECTORS[selection])(goal), notes
    block, unproved = _exact_panel(goal) if goal.plan.shared else _exact_component(goal)
    note = (
        f"selection='exact' reached work_limit={goal.plan.work_limit:g} in {where}: "
        f"its {len(block)} variables {unproved}. Raise work_limit to search on."
    )
    return block, (*notes, note) if unproved else notes


def _limits(goal: _Goal, block: _Block) -> tuple[str, ...]:
    """The options that kept a search from its goal."""
    excluded, target = ("exclude",) if goal.pool.restricted else (), goal.promise.target
    capped = len(block) >= goal.cap and goal.cap < np.count_nonzero(goal.pool.eligible)
    if isinstance(goal, _SizedGoal) or not (capped or excluded) or goal.met(block):
        return excluded if target.variance < target.mu else ()
    if not capped:
        return excluded
    if excluded:  # it is a cause too if the variables that it allows run out soon after the cap
        further = _grow(goal, goal.block(block.variables), goal.headroom)
        if len(further) < goal.headroom and not goal.met(further):
            return "exclude", "max_cardinality"
    return ("max_cardinality",)


def _regressed(goal: _Goal, variables: list[int]) -> _Selected:
    """Go on from the model's variables, on the data."""
    block = _grow(goal, goal.block(variables), goal.cap)
    return _Selected(block, _limits(goal, block))


def _solved(frame: _Frame, data: _Deflated, method: str) -> _Choice:
    """The loadings on a block, of the model or of the data, as coefficients of the data's unit columns."""
    variables = np.array(frame.variables, np.int64)
    if frame.data is data:
        return _Choice(variables, _coefficients(frame, method))
    ratios = data.pool.norms[variables] / frame.data.pool.norms[variables]
    if method == "uspca" and len(frame):  # it is on the data that components must be uncorrelated
        frame = _ConstrainedFrame(frame, data.unit_overlap(variables) * ratios[:, None])
    return _Choice(variables, _coefficients(frame, method) * ratios)


def _on_all(choice: _Choice, support: Sequence[int]) -> _Choice:
    """A component on those of a support's variables that are independent, with zeros for the others."""
    variables, coefficients = np.array(support), choice.coefficients
    if len(coefficients) < len(support):
        coefficients = np.zeros(len(support))
        coefficients[np.isin(variables, choice.variables)] = choice.coefficients
    return choice._replace(variables=variables, coefficients=coefficients)


def _evexp_of(choice: _Choice, data: _Deflated) -> float:
    split = data.split(choice.variables, choice.coefficients)
    return 0.0 if split is None else split.evexp


def _component(space: _Space, plan: _Plan, target: _Target, choice: _Choice, split: _Split) -> _Component:
    """The next component's record. Unless the plan fixes its variables, those that it ignores are left out."""
    variables, coefficients, limits, notes = choice
    weights = coefficients * space.pool.inverse_norms[variables]
    fixed = plan.shared or plan.support[space.k] or plan.cardinality[space.k] or plan.include
    if not fixed and min(map(abs, coefficients.tolist())) < _NO_LOADING:
        keep = (np.abs(coefficients) > _NO_LOADING) | (np.abs(weights) > _NO_LOADING * np.abs(weights).max())
        variables, weights = variables[keep], weights[keep]
    coordinates = np.array([*split.overlap.tolist(), split.length])
    return _Component(variables, weights, coordinates, min(split.evexp, target.mu), target, limits, notes)


def _promised_shares(found: Iterable[_Component], space: _Space, plan: _Plan) -> Iterator[tuple[_Component, float]]:
    """Each component, with the share that alpha speaks of."""
    explained = 0.0
    for j, component in enumerate(found):
        explained += component.evexp
        if plan.objective == "r2":
            yield component, component.evexp / component.target.mu
        else:
            yield component, explained / space.pcs.values(j + 1).sum()


def _replay(space: _Space, fit: _Recorded, j: int) -> tuple[_Target, _Split]:
    """The next target, and component j of a fit, which must come out the same."""
    variables, target = fit.support[j], space.next_target()
    norms = space.pool.norms[variables]
    split = space.data.split(variables, fit.loadings[variables, j] * norms) if target else None
    if target is None or split is None:
        raise ValueError(_OTHER_DATA)
    if fit.vexp is not None and abs(split.evexp / fit.vexp[j] - 1) > _SAME_FIT + space.pcs.rounding(target.mu):
        raise ValueError(_OTHER_DATA)
    return target, split


def _stand_ins(
    space: _Space, target: _Target, variables: list[int], variable: int, limit: int
) -> Iterator[tuple[int, _Frame]]:
    """The columns that would restore most R^2 in a variable's place, each with the frame that it would give."""
    data, block = space.data, space.data.block(target.rows, variables)
    if variable not in block.variables:
        raise ValueError("That variable is constant, or a linear combination of the others, so it needs no substitute.")
    others = [j for j in block.variables if j != variable]
    lengths, products, released, lost = _releases(_Frame(data, block, block.z), target.rows)
    place, gains = block.variables.index(variable), np.empty(len(lengths))
    _exchange_gains(lengths, products, released[place], lost[place], gains)
    able = np.flatnonzero(block.eligible & (lengths + released[place] ** 2 > block.floors))
    for j in able[_ranked_by(gains[able])[:limit]].tolist():
        space.tick()
        trial = data.block(target.rows, [*others, j])
        yield j, _Frame(data, trial, trial.z)


# -- Components in turn

_MODEL_MARGIN = 8  # A top-up on the model ends when the model's own shortfall is so many times less than alpha's.


class _InTurn(_Search):
    """The paper's search. A model is deflated in step with the data, and given up when its factors are used up."""

    def __init__(
        self, space: _Space, plan: _Plan, working: _Plan, model: _Space | None, given: _Block | None = None
    ) -> None:
        super().__init__(space, plan, working, model)
        self.given = given  # a support's factor does not depend on the target, so components can share it

    def components(self, report: _Report = _no_report) -> Iterator[_Component]:
        if self.plan.most > 2 and None not in self.plan.support:
            self.space.spectrum.rehearse(self.rehearsal, steady=self.model is not None)
        return _components(self.space, self.plan, self.choose)

    def rehearsal(self, spectrum: _Spectrum) -> list[_Component]:
        """The whole search, on another spectrum. With given variables that is quick."""
        space, model = _Space(self.space.data, spectrum, self.space.tick), self.model and self.model.fork()
        return list(_components(space, self.plan, _InTurn(space, self.plan, self.working, model, self.given).choose))

    def choose(self, target: _Target) -> _Choice:
        """The variables and loadings for a target."""
        space, aim = self.aim(target)
        if (support := self.plan.support[self.space.k]) is not None:
            choice = self.on_support(support, space.data, aim)
        else:
            goal = _component_goal(self.space, target, self.plan if self.factors else self.working)
            if space is self.space or isinstance(goal, _WholeGoal):  # only the data can give the PC itself
                choice = self.on_data(goal)
            else:
                choice = self.on_model(_component_goal(space, aim, self.working), goal)
        self.follow(choice.variables, choice.coefficients)
        return choice

    def aim(self, target: _Target) -> tuple[_Space, _Target]:
        """The model and its own next target, while it has one that it can resolve. Else the data and its target."""
        if self.model is not None:
            with contextlib.suppress(_NextRouteError):
                if aim := self.model.next_target():
                    return self.model, aim
            self.model = None
        return self.space, target

    def follow(self, variables: Array, coefficients: Array) -> None:
        """Deflate the model by a component of the data."""
        if self.model is None:
            return
        ratios = self.model.pool.norms[variables] * self.space.pool.inverse_norms[variables]
        with contextlib.suppress(_NextRouteError):
            if split := self.model.data.split(variables, coefficients * ratios):
                self.model.deflate(split)
                return
        self.model = None

    def solved(self, goal: _Goal, block: _Block) -> _Choice:
        return _solved(goal.promise.frame(block), self.space.data, self.plan.method)

    def on_data(self, goal: _Goal) -> _Choice:
        block, notes = _select(goal, f"component {self.space.k + 1}")
        variables, coefficients, *_ = self.solved(goal, block)
        return _Choice(variables, coefficients, _limits(goal, block), notes)

    def on_model(self, aim: _Goal, goal: _Goal) -> _Choice:
        """Select for `aim`, on the model, until `goal` holds on the data."""
        assert isinstance(goal.promise, _ComponentPromise)
        block, notes = _select(aim, f"component {self.space.k + 1}")
        first, alpha, variance = block.variables, goal.promise.alpha, goal.promise.target.variance

        def proposals() -> Iterator[_Choice]:
            yield self.solved(aim, block)
            while block.rss > (1 - alpha) / _MODEL_MARGIN and len(block) < goal.cap:
                goal.tick()
                if not block.step(aim.negligible_gain()):
                    return
                yield self.solved(aim, block)

        def holds(choice: _Choice) -> bool:
            if not self.plan.guarantee or isinstance(goal, _SizedGoal):
                return True
            return _evexp_of(choice, self.space.data) > max(alpha - _SLACK, 0) * variance

        def regress() -> _Choice:
            real = _regressed(goal, first)
            return self.solved(goal, real.block)._replace(limits=real.limits)

        return _top_up(proposals(), holds, regress)._replace(notes=notes)

    def on_support(self, support: tuple[int, ...], data: _Deflated, target: _Target) -> _Choice:
        """The component on given variables."""
        if self.given is None or self.given.pool is not data.pool or tuple(self.given.variables) != support:
            self.given = data.block(target.rows, support)
        frame = _Frame(data, self.given, self.given.coordinates(target.rows))
        variables, coefficients, *_ = _on_all(_solved(frame, self.space.data, self.plan.method), support)
        return _Choice(
            variables,
            coefficients,
            ("support",),
            _idle_notes(self.given.variables, support, "support", self.plan.names),
        )

    def substitutes(self, fit: _Recorded, component: int, variable: int, limit: int) -> dict[int, float]:
        for j in range(component):
            target, split = _replay(self.space, fit, j)
            self.aim(target)
            self.follow(split.variables, split.coefficients)
            self.space.deflate(split)
        (target, _), data, method = _replay(self.space, fit, component), self.space.data, self.plan.method
        if fit.target_correlation is not None:  # where leading eigenvalues tie, only the fit knows its target
            direction = fit.target_correlation[:, component] * data.pool.norms
            target = target._replace(rows=data.combinations(direction[None]))
        shares = {}
        for j, frame in _stand_ins(*self.aim(target), fit.support[component].tolist(), variable, limit):
            evexp = _evexp(frame, method) if frame.data is data else _evexp_of(_solved(frame, data, method), data)
            shares[j] = evexp / target.mu
        return shares


# -- One panel for all components. The same selectors find it, with the first k PCs as their target. It is then every
# component's support.

_BOUND_PCS = 32  # A bound for a panel no larger than k takes so many PCs into account.
_SHORTFALL = 1e-9  # A share may be this far below alpha by the rounding of a Gram matrix at its limit.


def _on_panel(space: _Space, plan: _Plan, block: _Block, model: _Space | None) -> Iterator[_Component]:
    """The components on a panel, which is a block of the data or of its model."""
    plan = replace(plan, support=[tuple(block.variables)] * plan.most)
    model = None if model is None or block.pool is space.pool else model.fork()
    return _InTurn(space, plan, plan, model, block).components()


def _wanted_pcs(pcs: _OrdinaryPCs, plan: _Plan) -> tuple[Array, int]:
    """The variances of the PCs that a panel is chosen for, and how many components it must give at least."""
    total = plan.total_variance
    if total is None:
        variances = pcs.variances(plan.most)
        return variances, len(variances)
    # Components that keep only alpha need more PCs than ordinary PCA does.
    wanted, most = min(total / min(plan.alpha), (1 + total) / 2) - _SLACK, min(plan.most, pcs.rank)
    variances = pcs.values(min(plan.likely, most))
    while variances.sum() < wanted and len(variances) < most:
        variances = pcs.values(min(2 * len(variances), most))
    variances = pcs.variances(min(int(variances.cumsum().searchsorted(wanted)) + 1, len(variances)))
    return variances, min(int(variances.cumsum().searchsorted(total - _SLACK)) + 1, len(variances))


class _PanelPromise(_Promise):
    """All components keep their promise on one block. The top eigenvalues of U'XX'U bound what they can explain."""

    def __init__(self, space: _Space, target: _Target, least: int, plan: _Plan, variances: Array) -> None:
        super().__init__(space, target, least)
        self.plan, self.variances = plan, variances

    def as_kind(self, kind: "type[_PanelPromise]") -> _Promise:
        return kind(self.space, self.target, self.least, self.plan, self.variances)

    def new_frame(self, block: _Block) -> _Frame:
        if self.last is not None and self.last.block is block and self.last.knows_explained():
            return _GrownFrame(self.last)
        return super().new_frame(block)

    def eigenvalues(self, block: _Block | _Frame) -> Array:
        """The most that each of k components on the block can explain; zero for those beyond its size."""
        k = len(self.variances)
        values = lapack.dsyevd(self.frame(block).explained, compute_v=0)[0][::-1][:k]
        return np.append(values, np.zeros(k - len(values)))

    def is_kept(self, block: _Block, model: _Space | None = None) -> bool:
        """Run the loop on a block, as far as the first component that falls short."""
        space, plan = self.space.fork(), self.plan
        for j, (component, share) in enumerate(_promised_shares(_on_panel(space, plan, block, model), space, plan)):
            if share < plan.alpha[j] - _SLACK - space.pcs.rounding(component.target.mu):
                return False
        enough = min(plan.total_variance or 0.0, 1 - _SHORTFALL) - _SLACK
        return space.k >= self.least and (space.k == plan.most or space.explained >= enough)

    def holds(self, block: _Block | _Frame) -> bool:
        return self.is_kept(self.data.block(self.target.rows, block.variables) if isinstance(block, _Frame) else block)

    def share(self, block: _Block | _Frame, enough: float = -math.inf) -> float:
        return float(self.eigenvalues(block).sum() / self.variances.sum())

    def worth(self, block: _Block) -> float:
        found = itertools.islice(_on_panel(self.space.fork(), self.plan, block, None), len(self.variances))
        return sum(component.evexp for component in found) / float(self.variances.sum())

    def emphasis(self, eigenvalues: Array) -> Array:
        """How much each component counts in an exchange."""
        return eigenvalues

    def exchange_targets(self, block: _Block) -> Array:
        values, y = _top_eigenpairs(self.frame(block).explained, min(len(self.variances), len(block)))
        weights = self.emphasis(np.maximum(values, 0))
        return self.data.pulled(block, y) * np.sqrt(weights / weights.sum())[:, None]

    def bound(self, whole: _Block, size: int) -> _Bound:
        """For any theta >= 0, the top k eigenvalues add up to k theta + sum((lambda_i - theta)+ R_i^2) at most."""
        k, total, pcs = len(self.variances), float(self.variances.sum()), self.space.pcs
        count = min(k if size > k else max(k, _BOUND_PCS), pcs.rank)
        theta = pcs.variance_after(count)
        weights = np.maximum(pcs.values(count) - theta, _TINY)
        z = whole.coordinates(pcs.target(weights).rows)
        return _Bound(z, np.empty((0, len(whole))), min(k, size) * theta / total, float(weights.sum()) / total)

    def strict(self) -> _Promise:
        return self

    def fallback(self) -> _Promise:
        return self.as_kind(_PanelPromise)


class _CumulativePanelPromise(_PanelPromise):
    """The loop is run only on a block whose top eigenvalues add up to what the first 1, 2, ... components need."""

    @functools.cached_property
    def totals(self) -> Array:
        """The least that the first 1, 2, ... components may explain."""
        variances, alpha = self.variances[: self.least], np.array(self.plan.alpha[: self.least])
        return (variances * alpha).cumsum() if self.plan.objective == "r2" else variances.cumsum() * alpha

    @functools.cached_property
    def least_r2(self) -> float:
        """See `bound`."""
        theta = self.space.pcs.variance_after(len(self.variances))
        reach = (1 - theta / self.variances[0]) * self.variances.sum()
        return (self.totals[-1] - self.least * theta) / max(reach, _TINY) - _TIE

    def against_needs(self, values: Array) -> tuple[Array, Array]:
        """Sums of a block's top eigenvalues, and what the promise needs of each."""
        return values.cumsum(), self.totals

    def holds(self, block: _Block | _Frame) -> bool:
        if 1 - block.rss < self.least_r2:
            return False
        sums, needs = self.against_needs(self.eigenvalues(block)[: self.least])
        return bool((sums >= needs * (1 - _TIE)).all()) and super().holds(block)

    def share(self, block: _Block | _Frame, enough: float = -math.inf) -> float:
        sums, needs = self.against_needs(self.eigenvalues(block)[: self.least])
        return float((sums / needs).min() * min(self.plan.alpha[: self.least]))


class _OneByOnePanelPromise(_CumulativePanelPromise):
    """Each eigenvalue must reach its own share of its PC too."""

    def against_needs(self, values: Array) -> tuple[Array, Array]:
        needs = self.variances[: self.least] * self.plan.alpha[: self.least]
        return np.append(values.cumsum(), values), np.append(self.totals, needs)

    def emphasis(self, eigenvalues: Array) -> Array:
        """The components that are furthest from their share count most."""
        lacks = np.maximum(1 - eigenvalues / self.variances[: len(eigenvalues)], _TIE)
        return (lacks / lacks.max()) ** 2

    def strict(self) -> _Promise:
        """A pspca component may beat its eigenvalue."""
        return self.as_kind(_CumulativePanelPromise) if self.plan.method == "pspca" else self


def _panel_promise(space: _Space, plan: _Plan) -> _PanelPromise:
    space = space.fork()
    variances, least = _wanted_pcs(space.pcs, plan)
    kind = _OneByOnePanelPromise if plan.objective == "r2" else _CumulativePanelPromise
    return (_PanelPromise if plan.cardinality[0] else kind)(space, space.pcs.target(variances), least, plan, variances)


def _exact_panel(goal: _Goal) -> tuple[_Block, str]:
    """The smallest panel that keeps the promise, or the best of a given size. See `_exact`."""
    found, strict = _swap(goal), goal.strict()

    def search(whole: _Block, size: int, budget: _Budget) -> _Found:
        promise = strict.promise
        assert isinstance(promise, _CumulativePanelPromise)
        return _any_sufficient(strict, whole, size, promise.totals[-1] / promise.variances.sum(), budget)

    return _exact(strict, found, search)


class _OnePanel(_Search):
    def components(self, report: _Report = _no_report) -> Iterator[_Component]:
        report("panel", 0, 1)
        block, limits, notes = self.on_data() if self.model is None else self.on_model(self.model)
        if block.pool is self.space.pool:
            self.factors = 0
        found = _on_panel(self.space, self.plan, block, self.model)
        return (component._replace(limits=limits, notes=() if j else notes) for j, component in enumerate(found))

    @staticmethod
    def select(goal: _Goal) -> tuple[_Block, tuple[str, ...]]:
        block, notes = _select(goal, "the panel")
        if goal.plan.selection == "swap" and isinstance(goal, _SizedGoal):
            # Exchanges go by the eigenvalues, which pspca does not quite reach.
            block = max([block, _forward(goal)], key=goal.promise.worth)
        return block, notes

    def on_data(self) -> _Selected:
        goal = _goal(_panel_promise(self.space, self.working), self.working, 0)
        block, notes = self.select(goal)
        return _Selected(block, _limits(goal, block), notes)

    def on_model(self, model: _Space) -> _Selected:
        promise = _panel_promise(self.space, self.plan)
        goal, aim = (
            _goal(promise, self.plan, 0),
            replace(self.working.first(len(promise.variances)), total_variance=None),
        )
        try:
            block, notes = self.select(_goal(_panel_promise(model, aim), aim, 0))
        except _NextRouteError:  # some components are too faint for the model
            return self.on_data()
        first = block.variables

        def proposals() -> Iterator[_Selected]:
            """Each test runs the loop, so a large panel grows by a sixteenth at a time; to about twice its size."""
            yield _Selected(block)
            most = min(goal.cap, 2 * len(first) + 8)
            while len(block) < most and block.advance(math.inf, min(len(block) * 17 // 16 + 1, most)):
                yield _Selected(block)

        def holds(panel: _Selected) -> bool:
            return isinstance(goal, _SizedGoal) or not first or promise.is_kept(panel.block, model)

        return _top_up(proposals(), holds, lambda: _regressed(goal, first))._replace(notes=notes)

    def substitutes(self, fit: _Recorded, component: int, variable: int, limit: int) -> dict[int, float]:
        _replay(self.space.fork(), fit, 0)
        promise, total = (
            _panel_promise(self.model or self.space, self.plan),
            self.space.pcs.values(len(fit.support)).sum(),
        )
        return {
            j: sum(found.evexp for found in _on_panel(self.space.fork(), self.plan, frame.block, self.model)) / total
            for j, frame in _stand_ins(promise.space, promise.target, fit.support[0].tolist(), variable, limit)
        }


# -- Rotated PCs. Any basis of the first k PCs' span explains as much as they do, so this search aims at the simplest:
# G. M. Merola (2020), Journal of Applied Statistics 47(8), 1325-1353. All k targets are known at the start.

_RANDOM_STARTS = 4  # Varimax has local optima. It starts from the PCs, and from so many seeded rotations of them.
_START_ROWS = 1000  # The starts are compared on so many of the variables, those with the largest loadings,
_ROUGH_ANGLE = 1e-3  # and until no two axes turn by more than this.
_FINE_ANGLE = 1e-10  # The best then goes on to this, on all variables.
_MOST_SWEEPS = 2000
_LEAST_KEPT = 0.5  # No variable is dropped to leave a lower R^2: the component would stop standing for its target.
_NOISE_COMMUNALITY = 0.1  # Beside the best explained variable, one with this share of its R^2 may be only noise.


@_summing_kernel
def _best_angle(x: Array, y: Array) -> float:
    """The turn of two axes that most raises the variance of their squared loadings (Kaiser, 1958)."""
    sum_u = sum_v = cosine = sine = size = 0.0
    for i in range(len(x)):
        u, v = x[i] * x[i] - y[i] * y[i], 2 * x[i] * y[i]
        sum_u, sum_v = sum_u + u, sum_v + v
        cosine, sine, size = cosine + u * u - v * v, sine + 2 * u * v, size + u * u + v * v
    cosine, sine = cosine - (sum_u * sum_u - sum_v * sum_v) / len(x), sine - 2 * sum_u * sum_v / len(x)
    return math.atan2(sine, cosine) / 4 if abs(sine) + abs(cosine) > _TIE * size else 0.0  # else all turns are alike


@_kernel
def _turn(x: Array, y: Array, angle: float) -> None:
    cosine, sine = math.cos(angle), math.sin(angle)
    for i in range(len(x)):
        x[i], y[i] = cosine * x[i] + sine * y[i], cosine * y[i] - sine * x[i]


@_kernel
def _varimax_sweep(loadings: Array, rotation: Array, least: float) -> bool:
    """Turn each pair of rows, of both matrices alike. Returns whether any needed more than the `least` angle."""
    moved = False
    for a in range(len(loadings)):
        for b in range(a):
            angle = _best_angle(loadings[a], loadings[b])
            if abs(angle) > least:
                _turn(loadings[a], loadings[b], angle)
                _turn(rotation[a], rotation[b], angle)
                moved = True
    return moved


class _Rotation(NamedTuple):
    matrix: Array  # k x k and orthogonal: its rows combine the rows of the loadings
    simplicity: float  # the varimax criterion
    converged: bool


def _ascend(loadings: Array, start: Array, least: float, tick: _Tick) -> _Rotation:
    """The local optimum of varimax that a start leads to."""
    rotated, matrix, converged = np.ascontiguousarray(_dot(start, loadings)), start.copy(), False
    for _ in range(_MOST_SWEEPS):
        tick()
        if converged := not _varimax_sweep(rotated, matrix, least):
            break
    return _Rotation(matrix, float(np.square(rotated).var(axis=1).sum()), converged)


@functools.lru_cache(maxsize=4)
def _varimax_starts(k: int) -> Array:
    random = np.linalg.qr(np.random.default_rng(0).normal(size=(_RANDOM_STARTS, k, k)))[0]
    return _read_only(np.concatenate([np.eye(k)[None], random]))


def _varimax(loadings: Array, strength: Array, tick: _Tick) -> _Rotation:
    """The best rotation of k x p loadings that the starts find. The order of the variables does not matter to it."""
    signs = np.where(np.einsum("ij,ij,ij->i", loadings, loadings, loadings) < 0, -1.0, 1.0)  # a PC's own is arbitrary
    strongest = loadings[:, np.argsort(-strength)[:_START_ROWS]] if len(strength) > _START_ROWS else loadings
    found = [_ascend(strongest, start * signs, _ROUGH_ANGLE, tick) for start in _varimax_starts(len(loadings))]
    return _ascend(loadings, max(found, key=lambda rotation: rotation.simplicity).matrix, _FINE_ANGLE, tick)


def _kaiser_scaled(correlations: Array, communalities: Array) -> Array:
    """Each variable's loadings at unit length.

    That gives pure noise as much say as any variable. So where most may be noise, those are left shorter.
    """
    floor = _NOISE_COMMUNALITY * communalities.max()
    floor = floor if np.median(communalities) < floor else _NO_COSINE
    return correlations / np.sqrt(np.maximum(communalities, floor))


class _RotatedPCs(NamedTuple):
    """Targets that span the first k PCs."""

    mixture: Array  # k x k: each as a combination of the unit PCs
    rows: Array  # the targets themselves, at unit length
    variances: Array  # what each explains alone
    weights: Array  # k x p: each as a combination of the columns
    notes: tuple[str, ...]

    def ordered(self, order: Array) -> "_RotatedPCs":
        return _RotatedPCs(
            self.mixture[order], self.rows[order], self.variances[order], self.weights[order], self.notes
        )


def _rotated_pcs(space: _Space, k: int, kind: str | None) -> _RotatedPCs:
    """From the one that explains most alone. "oblique" is Harris and Kaiser's (1964) independent clusters."""
    values, rows, norms = space.pcs.values(k), space.pcs.rows(k), space.pool.norms
    covariances, varies = space.data.products(rows), norms > 0
    if kind == "varimax":
        correlations = covariances[:, varies] / norms[varies]
        communalities = _column_squares(correlations)
        rotation = _varimax(_kaiser_scaled(correlations, communalities), communalities, space.tick)
        mixture = rotation.matrix
    else:
        loadings = covariances[:, varies] / np.sqrt(values)[:, None]
        rotation = _varimax(loadings, _column_squares(loadings), space.tick)
        mixture = rotation.matrix * np.sqrt(values)
        mixture /= np.sqrt(_row_squares(mixture))[:, None]
    note = (
        f"rotation={kind!r} did not converge in {_MOST_SWEEPS} sweeps: many rotations are about equally simple, so "
        "the components may not be repeatable. They keep the promise all the same."
    )
    variances, notes = mixture**2 @ values, () if rotation.converged else (note,)
    pcs = _RotatedPCs(mixture, _dot(mixture, rows), variances, _dot(mixture / values, covariances), notes)
    return pcs.ordered(_ranked_by(variances / values[0]))


def _matched(pcs: _RotatedPCs, data: _Deflated, supports: list[tuple[int, ...] | None]) -> _RotatedPCs:
    """Give each given support the target that it fits, one to one. The searched components get the rest, in order."""
    given = [j for j, support in enumerate(supports) if support is not None]
    if not given:
        return pcs
    r2 = [_column_squares(data.block(pcs.rows[:1], supports[j] or ()).coordinates(pcs.rows)) for j in given]
    taken = importlib.import_module("scipy.optimize").linear_sum_assignment(np.round(r2, 12), maximize=True)[1]
    order = np.empty(len(supports), np.int64)
    order[given] = taken
    order[np.setdiff1d(range(len(order)), given)] = np.setdiff1d(range(len(order)), taken)
    return pcs.ordered(order)


class _RotatedPromise(_R2Promise):
    """R^2 is all that matters, even under a cap: a component that explained more would drift back to the first PC."""

    def worth(self, block: _Block | _Frame) -> float:
        return 1 - block.rss

    def bound(self, whole: _Block, size: int) -> _Bound:
        return _Bound(whole.z, np.empty((0, len(whole))))

    def strict(self) -> _Promise:
        return self


class _Together:
    """k components of undeflated data, any of which can be replaced, and what they explain together."""

    def __init__(self, data: _Deflated, k: int) -> None:
        self.data, self.vectors = data, np.zeros((k, data.earlier.shape[1]))
        self.correlation, self.crossed = np.zeros((2, k, k))  # T'T and T'XX'T, for the components T at unit length

    def put(self, j: int, choice: _Choice, vector: Array) -> None:
        """Make component j this one, given at unit length in both ways."""
        self.vectors[j] = vector
        cosines = self.data.inner(choice.variables, choice.coefficients, vector, self.vectors)
        self.correlation[j] = self.correlation[:, j] = cosines
        self.crossed[j] = self.crossed[:, j] = self.data.crossed(vector[None], self.vectors)[0]

    def rank(self) -> int:
        return int(lapack.dpstrf(self.correlation, tol=_TIE)[2])

    def explained(self) -> float:
        """Zero unless the components are independent."""
        factor, solved, failed = lapack.dposv(self.correlation, self.crossed)
        return 0.0 if failed or not factor.diagonal().min() ** 2 > _TIE else float(solved.trace())


class _Team:
    """A block for each of k targets. Each must meet its own goal, and together they must explain `need`."""

    def __init__(self, space: _Space, rows: Array, variances: Array, plan: _Plan, need: float) -> None:
        self.space, self.rows, self.variances, self.plan, self.need = space, rows, variances, plan, need
        self.alpha, self.k = plan.alpha[0], len(rows)
        own = self.alpha if plan.objective == "r2" or self.alpha >= 1 else 0.0
        self.goals = [self.goal(j, own) for j in range(self.k)]
        self.searched = [j for j in range(self.k) if plan.support[j] is None]
        self.free = [] if plan.cardinality[0] or self.alpha >= 1 else self.searched  # whose size is for us to choose
        self.together, self.notes = _Together(space.data, self.k), list[str]()
        self.blocks: dict[int, _Block] = {}
        self.choices: dict[int, _Choice] = {}
        self.offers: dict[int, tuple[bool, int, float]] = {}  # each block's `best`

    def goal(self, j: int, alpha: float) -> _Goal:
        """That of block j, were it to reach this R^2."""
        target = _Target(self.rows[j : j + 1], self.variances[j], self.variances[j])
        promise = _RotatedPromise(self.space, target, "pspca", 0.0 if self.plan.cardinality[j] else alpha)
        return _goal(promise, self.plan, j, whole=promise.alpha >= 1)

    def put(self, j: int, block: _Block) -> None:
        """Make component j the regression of its target on this block."""
        self.blocks[j] = block
        self.offers.pop(j, None)
        y = _direction(_Frame(self.space.data, block, block.z), "pspca") if len(block) else np.empty(0)
        self.choices[j] = _Choice(block.positions().copy(), blas.dtrsv(block.triangle(), y) if len(y) else y)
        self.together.put(j, self.choices[j], _dot(y, block.basis()))

    def adopt(self, j: int, other: "_Team") -> None:
        """Take the loadings of component j from a team on a model."""
        variables, coefficients, *_ = other.choices[j]
        ratios = self.space.pool.norms[variables] / other.space.pool.norms[variables]
        split = self.space.data.separate(variables, coefficients * ratios)
        self.choices[j] = _Choice(variables, split.coefficients / max(split.length, _TINY))
        self.together.put(j, self.choices[j], split.vector)

    def short(self) -> list[int]:
        """The components, of those that could grow, that miss their own R^2."""
        data, vectors = self.space.data, self.together.vectors
        r2 = {j: data.inner(*self.choices[j][:2], vectors[j], self.rows[j : j + 1])[0] ** 2 for j in self.free}
        return [j for j in self.free if r2[j] < self.goals[j].promise.least_r2]

    def holds(self) -> bool:
        return self.together.explained() >= self.need - _SLACK

    def try_put(self, j: int, block: _Block, need: float) -> bool:
        """`put`, unless the components would then explain no more than `need`."""
        earlier = self.blocks[j]
        self.put(j, block)
        if not (kept := self.together.explained() > max(need - _SLACK, 0)):
            self.put(j, earlier)
        return kept

    def widen(self, among: list[int], least_rss: float = 0.0) -> int | None:
        """Add a variable to the block where its gain in R^2, times the target's variance, is largest. Returns which."""
        chosen, most = None, 0.0
        for j in among:
            goal, block = self.goals[j], self.blocks[j]
            if len(block) >= goal.cap or block.rss < least_rss:
                continue
            if j not in self.offers:
                found, column, gain = block.best()
                if not found and not goal.promise.is_spent(block) and block.relax():
                    found, column, gain = block.best()
                self.offers[j] = found and gain > goal.negligible_gain(), column, gain
            found, _, gain = self.offers[j]
            if found and gain * self.variances[j] * (1 - _TIE) > most:
                chosen, most = j, gain * self.variances[j]
        if chosen is not None:
            self.blocks[chosen].admit(self.offers[chosen][1])
            self.put(chosen, self.blocks[chosen])
        return chosen

    def complete(self) -> None:
        """Widen until the total holds. Making up for a poor `support` could take every variable, so that has an end."""
        least_rss = 0.0 if len(self.searched) == self.k else (1 - self.alpha) / _MODEL_MARGIN
        while self.free and not self.holds() and self.widen(self.free, least_rss) is not None:
            self.space.tick()

    def limits(self) -> tuple[str, ...]:
        """The options that may have kept the components from their promise."""
        eligible = int(np.count_nonzero(self.space.pool.eligible))
        capped = any(self.goals[j].cap <= min(len(self.blocks[j]), eligible - 1) for j in self.searched)
        causes = {
            "support": len(self.searched) < self.k,
            "exclude": self.space.pool.restricted,
            "max_cardinality": capped,
        }
        return tuple(name for name, applies in causes.items() if applies)

    def proposal(self, limits: tuple[str, ...]) -> _Choices:
        return _Choices([self.choices[j] for j in range(self.k)], limits, tuple(self.notes))


class _Pruning:
    """Drops a team's variables while its total holds. If `exchanging`, it then adds one and drops again."""

    def __init__(self, team: _Team, exchanging: bool) -> None:
        self.team, self.exchanging = team, exchanging
        self.known: dict[int, tuple[_Block, list[_Block]]] = {}  # each block, and its `smaller`

    def smaller(self, j: int) -> list[_Block]:
        """Blocks that lack one of block j's weakest variables, and still meet its own goal."""
        goal, block = self.team.goals[j], self.team.blocks[j]
        if j not in self.known or self.known[j][0] is not block:
            trials = list(_without_weakest(goal, block)) if len(block) > max(goal.pinned, 1) else []
            if self.exchanging:
                trials += [climbed for trial in trials if (climbed := _climb(goal, trial)) is not trial]
            most_rss = max(block.rss, 1 - _LEAST_KEPT)
            self.known[j] = block, [trial for trial in trials if trial.rss <= most_rss and goal.met(trial)]
        return self.known[j][1]

    def larger(self, j: int) -> list[_Block]:
        """Block j with its next variable, if it may have one."""
        goal = self.team.goals[j]
        block = goal.block(self.team.blocks[j].variables)
        return [block] if len(block) < goal.cap and block.step(goal.negligible_gain()) else []

    def total_with(self, j: int, block: _Block) -> float:
        earlier = self.team.blocks[j]
        self.team.put(j, block)
        total = self.team.together.explained()
        self.team.put(j, earlier)
        return round(total, 12)  # so that rounding does not break a tie

    def change(self, trials: Callable[[int], list[_Block]]) -> bool:
        """Of all blocks' trials, take the one with which the components explain most, if the total then holds."""
        self.team.space.tick()
        options = [(j, trial) for j in self.team.free for trial in trials(j)]
        best = max(options, key=lambda option: self.total_with(*option), default=None)
        return best is not None and self.team.try_put(*best, self.team.need)

    def run(self) -> None:
        """Go on for as long as each round ends with fewer variables, or explains more with as many."""
        team, size, total, best = self.team, math.inf, 0.0, dict(self.team.blocks)
        while team.holds():
            while self.change(self.smaller):
                pass
            new_size, new_total = sum(map(len, team.blocks.values())), team.together.explained()
            if new_size > size or (new_size == size and new_total <= total * (1 + _TIE)):
                break
            size, total, best = new_size, new_total, dict(team.blocks)
            if not (self.exchanging and self.change(self.larger)):
                return
        for j in team.free:
            team.put(j, best[j])


def _put_distinct(team: _Team, j: int, block: _Block) -> bool:
    """Like targets may get the same few variables. The later one then gives up its last for the next best."""
    goal, barred, met = team.goals[j], list[int](), team.goals[j].met(block)
    team.put(j, block)
    while team.together.rank() < len(team.blocks):
        if len(block) <= goal.pinned and (len(block) >= goal.cap or barred):
            return False
        barred += block.variables[goal.pinned :][-1:]
        block = goal.block(block.variables[: max(len(block) - 1, goal.pinned)])
        block.eligible[barred] = False
        if not block.step():
            return False
        team.put(j, _grow(goal, block, goal.cap))
    return goal.met(block) or not met or len(block) >= goal.cap  # else the targets themselves are alike


def _put_given(team: _Team) -> None:
    for j, support in enumerate(team.plan.support[: team.k]):
        if support is not None:
            team.put(j, team.goals[j].block(support))
            team.notes += _idle_notes(team.blocks[j].variables, support, "support", team.plan.names)
    if team.together.rank() < len(team.blocks):
        raise _NoFitError("With a rotation, support gives components that are constant, or repeat one another.")


def _share_passes(team: _Team) -> None:
    """Where rows of X'X are dear, take the forward searches side by side first, so that each pass serves them all."""
    gram = team.space.data.problem.inner
    if not isinstance(gram, _DearSymmetric):
        return
    gram.hold(j for support in team.plan.support[: team.k] for j in support or ())
    searches, asked = [(team.goals[j], team.goals[j].start()) for j in team.searched], 0
    while True:
        team.space.tick()
        wishes = (block.wishes(*goal.horizon) for goal, block in searches if isinstance(block, _ForesightBlock))
        wanted = set(itertools.chain(*wishes))
        asked += len(wanted)
        if not wanted or asked > gram.capacity:
            return
        gram.hold(sorted(wanted))


def _select_team(team: _Team) -> bool:
    """The search for all blocks. False unless it finds k independent components."""
    selection = team.plan.selection
    forward = selection in ("forward", "intensive")  # the same here: the most that a block keeps of its target is R^2
    shared_out = team.plan.objective == "cvexp" and bool(team.free)  # then forward steps set each target's share

    def selected(j: int, goal: _Goal, forward: bool) -> _Block:
        block, notes = (_forward(goal), goal.notes()) if forward else _select(goal, f"component {j + 1}")
        team.notes += notes
        return block

    _share_passes(team)
    _put_given(team)
    if not all(_put_distinct(team, j, selected(j, team.goals[j], forward or shared_out)) for j in team.searched):
        return False
    team.complete()
    if shared_out and not forward:
        for j in team.free:
            block = selected(j, team.goal(j, min(1 - team.blocks[j].rss, 1 - _TIE)), forward=False)
            if len(block) <= len(team.blocks[j]) or callable(selection):
                team.try_put(j, block, 0.0)
        team.complete()
    if not (forward or callable(selection)):
        _Pruning(team, exchanging=selection in ("swap", "exact")).run()
    return True


class _Rotated(_Search):
    """Regress each rotated PC; then add variables where they help most, until all together keep the promise."""

    pcs: _RotatedPCs

    def components(self, report: _Report = _no_report) -> Iterator[_Component]:
        for k in range(len(self.space.pcs.variances(self.plan.most)), 0, -1):  # fewer, if limits allow no more
            pcs = _rotated_pcs(self.space, k, self.plan.rotation)
            self.pcs = _matched(pcs, self.space.data, self.plan.support[:k])
            proposal, space = self.on_data() if self.model is None else self.on_model(self.model), self.space.fork()
            if proposal and len(found := list(self.extracted(proposal, space))) == k:
                self.space = space
                yield from found
                return

    def extracted(self, proposal: _Choices, space: _Space) -> Iterator[_Component]:
        """Take the components out of a space in their order, which tells what each adds."""
        notes = self.pcs.notes + proposal.notes
        for j, choice in enumerate(proposal.choices):
            if (split := space.data.split(choice.variables, choice.coefficients)) is None:
                return
            target = _Target(self.pcs.rows[j : j + 1], self.pcs.variances[j], space.pcs.first)
            choice = _on_all(choice, self.plan.support[j] or choice.variables.tolist())
            choice = choice._replace(limits=proposal.limits, notes=() if j else notes)
            component = _component(space, self.plan, target, choice, split)
            space.deflate(split)
            yield component

    def outcome(self, found: list[_Component]) -> "_Outcome":
        return _RotatedOutcome(self.space, self.plan, found, self.factors, self.pcs.mixture)

    def team(self, plan: _Plan) -> _Team:
        """On the data."""
        total = float(self.space.pcs.values(len(self.pcs.rows)).sum())
        return _Team(self.space, self.pcs.rows, self.pcs.variances, plan, plan.alpha[0] * total)

    def on_data(self) -> _Choices | None:
        team, self.factors = self.team(self.working), 0
        return team.proposal(team.limits()) if _select_team(team) else None

    def model_team(self, model: _Space) -> _Team:
        """The same combinations of the columns are the targets there, and explain what the model says they do."""
        rows, together = model.data.combinations(self.pcs.weights), _Together(model.data, len(self.pcs.rows))
        for j, weights in enumerate(self.pcs.weights):
            coefficients = weights * model.pool.norms / blas.ddot(weights, rows[j])
            together.put(j, _Choice(np.arange(len(weights)), coefficients), rows[j])
        return _Team(model, rows, self.pcs.variances, self.working, self.working.alpha[0] * together.explained())

    def on_model(self, model: _Space) -> _Choices | None:
        team, real = self.model_team(model), self.team(self.plan)
        try:
            if not _select_team(team):
                return self.on_data()
        except _NextRouteError:  # some components are too faint for the model
            return self.on_data()
        first = {j: block.variables for j, block in team.blocks.items()}

        def proposals() -> Iterator[_Choices]:
            for j in range(team.k):
                real.adopt(j, team)
            yield real.proposal(team.limits())
            while (wider := team.widen(real.short() or team.free, (1 - real.alpha) / _MODEL_MARGIN)) is not None:
                real.adopt(wider, team)
                yield real.proposal(team.limits())

        def holds(_: _Choices) -> bool:
            if real.together.rank() < real.k:
                return False
            return not (self.plan.guarantee and team.free) or (real.holds() and not real.short())

        def regress() -> _Choices:
            for j in real.searched:
                real.put(j, _regressed(real.goals[j], first[j]).block)
            real.complete()
            return real.proposal(real.limits())

        return _top_up(proposals(), holds, regress)._replace(notes=tuple(team.notes))

    def substitutes(self, fit: _Recorded, component: int, variable: int, limit: int) -> dict[int, float]:
        assert fit.target_correlation is not None
        _replay(self.space.fork(), fit, 0)
        data, k = self.space.data, len(fit.support)
        values, pcs = self.space.pcs.values(k), self.space.pcs.rows(k)
        covariances = data.products(pcs)
        mixture = _dot(fit.target_correlation[:, component] * data.pool.norms, covariances.T) / values
        rows = aims = _dot(mixture[None], pcs)
        if self.model is not None:
            aims = self.model.data.combinations(_dot(mixture[None] / values, covariances))
        shares, support = {}, fit.support[component].tolist()
        for j, frame in _stand_ins(self.model or self.space, _Target(aims, 1.0, 1.0), support, variable, limit):
            variables, coefficients, *_ = _solved(frame, data, "pspca")
            split = data.separate(variables, coefficients)
            shares[j] = data.inner(variables, coefficients / split.length, split.vector, rows)[0] ** 2
        return shares


class _RotatedPanel(_Rotated):
    """The components of an ordinary panel, rotated within their own span: together they explain the same."""

    def __init__(self, space: _Space, plan: _Plan, panel: _Search) -> None:
        super().__init__(space, plan, plan, None)
        self.panel = panel

    def components(self, report: _Report = _no_report) -> Iterator[_Component]:
        if not (found := list(self.panel.components(report))):
            return iter(())
        ordinary, data, variables = self.panel.outcome(found), self.space.data, found[0].variables
        self.pcs, self.factors = _rotated_pcs(self.space, len(found), self.plan.rotation), ordinary.factors
        weights = ordinary.orthonormal_weights()[ordinary.weights[0].searchsorted(variables)]
        basis = weights.T * data.pool.norms[variables]  # T, on the panel's unit columns
        coordinates = self.pcs.mixture @ self.panel.space.pcs.in_components(len(found)).T
        if np.linalg.matrix_rank(coordinates, tol=_GRAM_LIMIT) < len(found):
            raise _NoFitError("The panel cannot see all of the first PCs, so its components cannot be rotated.")
        choices = [_Choice(variables, coefficients) for coefficients in coordinates @ basis]
        return self.extracted(_Choices(choices, found[0].limits, found[0].notes), self.space)

    def substitutes(self, fit: _Recorded, component: int, variable: int, limit: int) -> dict[int, float]:
        return self.panel.substitutes(fit, component, variable, limit)


# == Paths =============================================================================================================
# One forward search, read at each of its sizes.

_USUAL_ALPHA = 0.95  # A path's optimism is that of the first size at which it reaches this share.


def _path_goal(space: _Space, plan: _Plan) -> _Goal:
    """The goal of a search that runs to the cap, or until no variable adds anything."""
    if plan.shared:
        return _goal(_panel_promise(space, plan), plan, 0).capped()
    if (target := space.next_target()) is None:
        raise _NoFitError("exclude leaves only constant columns.")
    return _component_goal(space, target, plan)


def _plain_steps(frame: _Frame, sizes: Array, method: str) -> Iterator[tuple[Array, float]]:
    """The first component's weights and variance on each leading part of a block of the data."""
    triangle, inverse_norms = frame.block.triangle(), frame.data.pool.inverse_norms[frame.variables]
    for c in sizes:
        part = _LeadingFrame(frame, c)
        y = _direction(part, method)
        yield blas.dtrsv(triangle[:c, :c], y) * inverse_norms[:c], y @ part.explained @ y


class _Path:
    """One search, on a model if there is one, and the fit on each leading part of it."""

    def __init__(self, space: _Space, plan: _Plan, model: _Space | None) -> None:
        self.space, self.plan, self.model = space, plan, model
        self.goal = _path_goal(space.fork(), plan)
        self.block, self.notes = _select(self.goal if model is None else _path_goal(model.fork(), plan), "the path")
        if not len(self.block):
            raise _NoFitError("exclude leaves only constant columns.")

    def outcome(self, size: int) -> "_Outcome":
        """The fit on so many variables, or on all that the search found."""
        space, block = self.space.fork(), self.block.prefix(min(size, len(self.block)))
        return _Outcome(space, self.plan, list(_on_panel(space, self.plan, block, self.model)), 0)

    def steps(self, sizes: Array) -> Iterator[tuple[Array, float]]:
        """The first component's weights at each size, and the variance that all components explain."""
        if self.model is None and not self.plan.shared:
            return _plain_steps(self.goal.promise.frame(self.block), sizes, self.plan.method)
        return ((outcome.found[0].weights, outcome.space.explained) for outcome in map(self.outcome, sizes))

    def optimism(self, size: int, count: float) -> float:
        outcome = self.outcome(size)
        return outcome.optimism(*outcome.products(), count)

    def fields(self, count: float, report: _Report) -> dict[str, Any]:
        """Those of a path, from rows that are worth `count`."""
        block, norms, variances = self.block, self.space.pool.norms, self.space.pcs.variances(self.plan.most)
        order, sizes = block.positions().copy(), np.arange(max(self.goal.pinned, 1), len(block) + 1)
        loadings, shares, steps = np.zeros((len(norms), len(sizes))), np.empty(len(sizes)), self.steps(sizes)
        for i, c in enumerate(sizes):
            report("path", i, len(sizes))
            loadings[order[:c], i], shares[i] = next(steps)
        shares = np.minimum(shares / variances.sum(), 1)
        real, gains = block if self.model is None else self.goal.block(block.variables), np.zeros(len(order))
        gains[np.isin(order, real.variables)] = _row_squares(real.z)
        return {
            "cardinality": sizes,
            "r2": np.minimum(gains.cumsum(), 1)[sizes - 1],
            "rvexp": shares,
            "loadings": _normalise(loadings, norms, 1.0)[0],
            "order": order,
            "shared": self.plan.shared,
            "n_components": len(variances),
            "optimism": self.optimism(sizes[np.argmax(shares >= min(_USUAL_ALPHA, shares[-1]))], count),
        }


# == The factor model ==================================================================================================
# X'X as L'L + diag(psi): L holds m PCs, and psi what those leave of each variable. There, no variable can cancel the
# noise of another, so a search cannot fit wide data by chance.

_MOST_FACTORS = 100  # factors="auto" takes no more, as each step of the search costs in proportion.
_LEAST_PSI = 10 * _GRAM_LIMIT  # Each variable of the factor model has this share of noise, so no pivot is too small.
_MODEL_TOLERANCE = 1e-6  # The model is itself a rough estimate: its targets need no more digits.
_LARGEST_FORMED_MODEL = 256  # Up to so many variables, it is quicker to form the model's matrix.
_LARGEST_MODEL_BLOCK = 1000  # A block on the model holds c x p numbers.


def _factor_count(factors: int | str | None, space: _Space, rows: int, plan: _Plan) -> int:
    """The number of factors that an option stands for here. Some noise must be left beside them."""
    if isinstance(factors, str):
        factors = max(min(rows // 4, len(space.pool.norms) // 2, _MOST_FACTORS), plan.likely)
    return max(min(factors or 0, rows - 2, space.pool.rank - 1), 0)


def _model_space(space: _Space, m: int, rows: int, plan: _Plan) -> _Space:
    if plan.needs_whole_factor:
        _LowRankPlusDiagonal.check_whole_factor(len(space.pool.norms), f"{plan.selection_text} with factors")
    loadings, squares = space.fork().pcs.factors(m), space.pool.norms**2
    psi = np.maximum(squares - _column_squares(loadings), _LEAST_PSI * squares) * ((rows - 1) / (rows - 1 - m))
    loadings[:, squares == 0] = 0
    gram: _Symmetric = _LowRankPlusDiagonal(loadings, psi, _MODEL_TOLERANCE)
    if len(psi) <= _LARGEST_FORMED_MODEL:
        gram = _Formed(_dot(loadings.T, loadings) + np.diag(psi))
    asked = [*(size or 0 for size in plan.cardinality), *(len(support or ()) for support in plan.support)]
    rank = min(int(np.count_nonzero(squares)), max(_LARGEST_MODEL_BLOCK, *asked))
    problem = _Problem(np.sqrt(_column_squares(loadings) + psi), space.data.problem.rounding, rank, gram, factors=m)
    return _space(problem, "auto", min(plan.likely, m), plan.exclude, space.tick)


# == Solving ===========================================================================================================


_SCREE_BEYOND = 3  # So many ordinary PCs past the last component are reported,
_SCREE_TOLERANCE = 0.03  # where they are found by iteration, to this relative residual. The error is nearer its square.
_COUNT_TOLERANCE = 3e-3  # The same, to count the PCs above noise.
_CHANCE_GAIN = 4  # By chance, each of c variables from p shrinks the loss by at most this times (1 + log(p / c)) / n.
_NO_OPTIMISM = 1e-4  # Less than this is not worth estimating.


def _stop_cause(plan: _Plan, k: int) -> str:
    """What allows no component after the first k, when variance is left."""
    if plan.shared:
        return "the panel"
    if plan.support[k] is not None:
        return "support"
    size = plan.cardinality[k] or plan.max_cardinality[k]
    name = "cardinality" if plan.cardinality[k] else "max_cardinality"
    if size and size == len(plan.include):
        return f"include with {name}"
    if size and ((size <= k and plan.method == "uspca") or (plan.rotation and not plan.exclude)):
        return name
    return "exclude" if plan.exclude else "the rotation" if plan.rotation else "the selection"


def _no_component_message(plan: _Plan) -> str:
    if plan.support[0] is not None:
        return "support gives the first component only constant columns."
    return "exclude leaves only constant columns." if plan.exclude else "X varies only by rounding."


def _shortfall(who_keeps: str, share: float, alpha: float, causes: Sequence[str]) -> str:
    because, digits = " and ".join(causes) or "rounding error", 6 if alpha - share > 1e-6 else 10
    return f"{who_keeps} a share of {share:.{digits}g} ({share:.1%}), below alpha={alpha:g}, because of {because}."


@dataclass(frozen=True)
class _Outcome:
    """The components that a plan gave, and the space that they have been taken out of."""

    space: _Space
    plan: _Plan
    found: list[_Component]
    factors: int

    @property
    def supports(self) -> tuple[Array, ...]:
        return tuple(component.variables for component in self.found)

    @property
    def saturated(self) -> bool:
        """Whether some block is as large as a model allows, so that a higher alpha would only cost time."""
        return self.factors > 0 and max(map(len, self.supports)) >= _LARGEST_MODEL_BLOCK

    @property
    def noise_left(self) -> float:
        """The share of the components' noise that blocks of the largest size would leave.

        A mean of c out of p variables differs from that of all with a variance in proportion to 1 / c - 1 / p.
        """
        pool, size = self.space.pool, min(map(len, self.supports))
        p, most = int(np.count_nonzero(pool.norms)), max(_LARGEST_MODEL_BLOCK if self.factors else pool.rank, size)
        return (1 / most - 1 / p) / (1 / size - 1 / p) if most < p else 0.0

    @functools.cached_property
    def weights(self) -> tuple[Array, Array, Array]:
        """The variables in use; the weights on them, one component to a column; and the scores' coordinates in T."""
        used, k = np.flatnonzero(np.bincount(np.concatenate(self.supports))), len(self.found)
        weights, coordinates = np.zeros((len(used), k)), np.zeros((k, k))
        for j, component in enumerate(self.found):
            weights[used.searchsorted(component.variables), j] = component.weights
            coordinates[: j + 1, j] = component.coordinates
        return used, weights, coordinates

    def orthonormal_weights(self) -> Array:
        """The weights on the variables in use that give T, one component to a column."""
        _, weights, coordinates = self.weights
        return weights @ lapack.dtrtri(coordinates)[0]

    def loadings(self) -> Array:
        """p x k, at any length."""
        used, weights, _ = self.weights
        return _spread(weights, used, len(self.space.pool.norms))

    def regression(self) -> tuple[Array, Array]:
        """The weights that give T, and the regression of X on T; both k x p."""
        used, data = self.weights[0], self.space.data
        orthonormal = _spread(self.orthonormal_weights(), used, len(data.pool.norms))
        return orthonormal.T, data.products(data.earlier)

    def pc_regression(self, covariances: Array) -> tuple[Array, Array]:
        """The same for the PCs that the components stand for, given the ordinary ones' products with X."""
        return covariances / _row_squares(covariances)[:, None], covariances

    def against_pcs(self, unit: Array) -> tuple[Array, Array, Array]:
        """pc_vexp, retained and pc_correlation, given the coordinates in T of the components at unit length."""
        pcs, k = self.space.pcs, len(self.found)
        retained = np.array([component.evexp / component.target.mu for component in self.found])
        return np.maximum(pcs.values(k), 0), retained, np.abs(np.einsum("ij,ij->j", pcs.in_components(k), unit))

    def residual_freedom(self) -> float:
        """tr(E)^2 / tr(E^2) for the residuals' covariance E: in how many directions, in effect, they vary."""
        unexplained = 1 - self.space.explained
        if unexplained < _SLACK or self.space.k >= self.space.pool.rank:
            return 0.0
        with contextlib.suppress(_NextRouteError):
            return max(unexplained**2 / max(self.space.spectrum.residual_squares(), _TINY), 1.0)
        return 1.0

    def orthonormal(self, aims: Array) -> Array:
        """From the targets' products with X, those of an orthonormal basis for them. In turn, they nearly are one."""
        return aims

    def optimism(self, aims: Array, pattern: Array, count: float) -> float:
        """A rough estimate of how much less of PCA's variance the components would keep of new rows.

        The search picks variables whose noise happens to cancel. What that saved shows when the loss against PCA is
        worked out on a factor model, where noise is independent; and as in Mallows' Cp, new rows pay for it twice.
        With many rows for each variable the cancelling is real, so their number sets a bound. `aims` and `pattern` are
        the products of X with the targets and with T.
        """
        used, k, norms = self.weights[0], len(self.found), self.space.pool.norms
        total, size = float(self.space.pcs.values(k).sum()), sum(map(len, self.supports)) / k
        trained = max(total - self.space.explained, 0)
        bound = trained * math.expm1(min(_CHANCE_GAIN * size * (1 + math.log(len(norms) / size)) / count, 50))
        if bound < _NO_OPTIMISM * total:
            return 0.0
        weights, factors = self.orthonormal_weights(), self.orthonormal(aims)
        squares = np.square(factors)
        psi = np.maximum(norms**2 - squares.sum(axis=0), 0) * ((count - 1) / max(count - 1 - k, 1))
        scores, noise = factors[:, used] @ weights, weights.T * psi[used]  # the parts of T, on the model
        variances, lengths = scores.T @ scores + noise @ weights, squares.sum(axis=1)
        crossed = np.vdot(scores, _dot(factors, pattern.T)) + np.vdot(noise, pattern[:, used])
        ours = 2 * crossed - np.vdot(variances, _dot(pattern, pattern.T))
        ordinary = (lengths + _dot(psi, squares.T) / lengths).sum()
        return float(min(2 * max(ordinary - ours - trained, 0), bound) / total)

    def check_supports(self) -> None:
        """Refuse a given support that ended the search, where that is not for lack of variance."""
        plan, k = self.plan, len(self.found)
        if k < plan.most and plan.support[k] and plan.method == "uspca" and not (plan.shared or self.spent):
            raise ValueError(f"With method='uspca', support leaves component {k + 1} no uncorrelated part.")

    @property
    def spent(self) -> bool:
        return self.space.explained > 1 - _SHORTFALL or self.space.k == self.space.pool.rank

    def products(self) -> tuple[Array, Array]:
        """Those of X with the targets, and with T, from one pass."""
        data, k = self.space.data, len(self.found)
        products = data.products(np.concatenate([*(component.target.rows for component in self.found), data.earlier]))
        return products[:k], products[k:]

    def fields(self, deviation: float, count: float = math.inf) -> dict[str, Any]:
        """The fields of a fit that the method determines, for `count` rows whose variances add to `deviation`^2."""
        (used, weights, coordinates), found, plan = self.weights, self.found, self.plan
        data, pool, k, p = self.space.data, self.space.pool, len(found), len(self.space.pool.norms)
        loadings, factors = _normalise(weights, pool.norms[used], coordinates.diagonal())
        coordinates = coordinates * factors  # scores = T @ coordinates
        lengths = np.sqrt(_column_squares(coordinates))
        unit = coordinates / lengths
        vexp = np.array([component.evexp for component in found])
        pc_vexp, retained, pc_correlation = self.against_pcs(unit)
        aims, covariances = self.products()
        optimism = None if math.isinf(count) else self.optimism(aims, covariances, count)
        correlations = _dot(unit.T, covariances)
        correlations *= pool.inverse_norms
        aims *= pool.inverse_norms
        aims[np.einsum("ji,ij->j", aims[:, used], loadings * pool.norms[used, None]) < 0] *= -1  # the component's sign
        return {
            "loadings": _spread(loadings, used, p),
            "contributions": _spread(loadings / np.abs(loadings).sum(axis=0), used, p),
            "support": self.supports,
            "cardinality": np.array([len(component.variables) for component in found]),
            "vexp": vexp,
            "cvexp": vexp.cumsum(),
            "pc_vexp": pc_vexp,
            "rcvexp": vexp.cumsum() / pc_vexp.cumsum(),
            "retained": retained,
            "pc_correlation": np.minimum(pc_correlation, 1),
            "correlation": (unit.T @ unit).clip(-1, 1),
            "pattern": _dot(lapack.dtrtri(coordinates)[0], covariances),
            "alpha": np.full(k, math.nan) if plan.cardinality[0] else np.array(plan.alpha[:k]),
            "method": plan.method,
            "objective": plan.objective,
            "solver": data.solver,
            "factors": self.factors,
            "shared": plan.shared,
            "pc_rotation": plan.rotation,
            "variable_correlation": correlations.clip(-1, 1, out=correlations).T,
            "target_correlation": aims.T,
            "score_deviation": lengths * deviation,
            "optimism": optimism,
            "residual_freedom": self.residual_freedom(),
        }

    def warnings(self) -> Iterator[str]:
        """One for each way in which the components are less than what was asked."""
        plan, k, explained = self.plan, len(self.found), self.space.explained
        for component in self.found:
            yield from component.notes
        reached = plan.total_variance is not None and explained >= plan.total_variance - _SHORTFALL
        if not reached and (k < (plan.n_components or 0) or (k < plan.most and not self.spent)):
            cause = "the rank is used up" if self.spent or k == plan.most else f"{_stop_cause(plan, k)} allows no more"
            yield f"Only {_counted(k, 'component')}, explaining {explained:.1%} of the variance: {cause}."
        for j, support in enumerate(self.supports[:1] if plan.shared else self.supports):
            if len(support) < (size := plan.cardinality[j] or 0):
                owner = "the panel" if plan.shared else f"component {j + 1}"
                yield f"cardinality is {size}, but the rank allows {owner} only {len(support)} variables."
        if not plan.cardinality[0]:
            yield from self.shortfalls()

    def shortfalls(self) -> Iterator[str]:
        plan, so_far = self.plan, 0.0
        for j, (component, share) in enumerate(_promised_shares(self.found, self.space, plan)):
            so_far, causes, mu = so_far + component.evexp, list(component.limits), component.target.mu
            if share >= plan.alpha[j] - _SHORTFALL - self.space.pcs.rounding(mu) or not (causes or plan.guarantee):
                continue
            at_best = share * (so_far - component.evexp + mu) / so_far  # had it kept its whole target
            if plan.objective == "cvexp" and at_best < plan.alpha[j]:
                causes.append("what the earlier components lack")
            scales = j and "support" in causes and not plan.shared  # it is aimed at PC j + 1, which may be another's
            advice = " To score given scales, use rotation='oblique' on a table of their items alone." if scales else ""
            yield _shortfall(f"Component {j + 1} keeps", share, plan.alpha[j], causes) + advice


@dataclass(frozen=True)
class _RotatedOutcome(_Outcome):
    """Its components stand for rotated PCs."""

    mixture: Array

    def increments(self) -> Array:
        """What each rotated PC adds to the span of the earlier ones, as a combination of the unit PCs."""
        return np.linalg.qr(self.mixture[: len(self.found)].T)[0].T

    def orthonormal(self, aims: Array) -> Array:
        return _dot(np.linalg.pinv(self.mixture[: len(aims)] @ self.increments().T), aims)

    def pc_regression(self, covariances: Array) -> tuple[Array, Array]:
        weights, pattern = super().pc_regression(covariances[: len(self.mixture)])
        return self.increments() @ weights, self.increments() @ pattern

    def against_pcs(self, unit: Array) -> tuple[Array, Array, Array]:
        pcs, k = self.space.pcs, len(self.mixture)
        correlation = np.abs(np.einsum("ij,ij->j", pcs.in_components(k) @ self.mixture[: len(unit)].T, unit))
        return self.increments() ** 2 @ pcs.values(k), np.minimum(correlation**2, 1), correlation

    def shortfalls(self) -> Iterator[str]:
        coordinates, alpha, causes = self.weights[2], self.plan.alpha[0], self.found[0].limits
        pc_vexp, retained, _ = self.against_pcs(coordinates / np.sqrt(_column_squares(coordinates)))
        bar = alpha - _SHORTFALL - self.space.pcs.rounding(self.space.pcs.values(len(self.mixture))[-1])
        if not (causes or self.plan.guarantee):
            return
        if (share := self.space.explained / pc_vexp.sum()) < bar:
            yield _shortfall("Together the components keep", share, alpha, causes)
        if self.plan.shared and not causes:
            causes = ("shared=True, whose panel is chosen before the rotation",)
        for j in np.flatnonzero(retained < bar) if self.plan.objective == "r2" else ():
            yield _shortfall(f"Of its rotated PC, component {j + 1} keeps", retained[j], alpha, causes)
        partial = None not in self.plan.support and len(self.weights[0]) < np.count_nonzero(self.space.pool.norms)
        if partial and not self.plan.shared and retained.min() < min(_LEAST_KEPT, bar):
            yield (
                f"Entry {retained.argmin() + 1} of support fits none of the rotated PCs, which are those of all "
                "columns. To score given scales, fit a table of their items alone."
            )


class _Solver:
    """The method on one problem of so many rows, for any plans like `plan`. It keeps the PCs and models that it finds.

    Any call may raise `_NextRouteError`, unless the problem is of the form that cannot fail.
    """

    def __init__(
        self, problem: _Problem, plan: _Plan, rows: int, eigen: str = "auto", tick: _Tick = lambda *_: None
    ) -> None:
        self.problem, self.plan, self.rows = problem, plan, rows
        self.space = _space(problem, eigen, plan.likely, plan.exclude, tick)
        self.rank, self.name = self.space.pool.rank, self.space.data.solver
        self.models: dict[int, _Space] = {}

    def model(self, factors: int | str | None) -> _Space | None:
        """The model that a value of the option stands for; None for the data itself."""
        if not (m := _factor_count(factors, self.space, self.rows, self.plan)):
            return None
        if m not in self.models:
            self.models[m] = _model_space(self.space, m, self.rows, self.plan)
        return self.models[m].fork()

    def model_for_all(self, factors: int | str | None, plan: _Plan) -> _Space | None:
        """`model`, unless it cannot stand for all the plan's components at once."""
        m = _factor_count(factors, self.space, self.rows, self.plan)
        if not m or (k := len(_wanted_pcs(self.space.fork().pcs, plan)[0])) > m:
            return None
        model = self.model(m)
        with contextlib.suppress(_NextRouteError):
            if model is not None and len(model.fork().pcs.variances(k)) == k:
                return model
        return None

    def search(self, plan: _Plan, working: _Plan, factors: int | str | None) -> _Search:
        if min(plan.alpha) >= 1 and not any(plan.cardinality) and not any(plan.support):
            factors = 0  # no model gives the PCs themselves
        if plan.rotation and plan.shared:
            return _RotatedPanel(self.space.fork(), plan, self.search(replace(plan, rotation=None), working, factors))
        if plan.rotation:
            return _Rotated(self.space.fork(), plan, working, self.model_for_all(factors, plan))
        if plan.shared and plan.support[0] is None:
            return _OnePanel(self.space.fork(), plan, working, self.model_for_all(factors, plan))
        return _InTurn(self.space.fork(), plan, working, self.model(factors))

    def solve(
        self, plan: _Plan, factors: int | str | None = 0, working: _Plan | None = None, report: _Report = _no_report
    ) -> _Outcome:
        """One component or more. See `_Search` for `working`."""
        search, found = self.search(plan, working or plan, factors), list[_Component]()
        components = search.components(report)
        report("components", 0, plan.most)
        for component in components:
            found.append(component)
            if plan.wants_more(len(found), search.space.explained):
                report("components", len(found), plan.most)
        if not found:
            raise _NoFitError(_no_component_message(plan))
        search.space.pcs.variances(len(found))  # this route must be able to find as many ordinary PCs too
        return search.outcome(found)

    def path(self, factors: int | str | None) -> _Path:
        return _Path(self.space.fork(), self.plan, self.model_for_all(factors, self.plan))

    def substitutes(self, fit: _Recorded, factors: int, component: int, variable: int, limit: int) -> dict[int, float]:
        return self.search(self.plan, self.plan, factors).substitutes(fit, component, variable, limit)

    def covariances(self, k: int) -> Array:
        """The products of X with its first k ordinary PCs at unit length, or with as many as there are."""
        pcs = self.space.fork().pcs
        return pcs.covariances(len(pcs.variances(k)))

    def scree(self, k: int) -> Array:
        """The variances of the first k ordinary PCs and of a few more, as far as this route can tell them."""
        with contextlib.suppress(_NextRouteError):
            return np.maximum(self.space.spectrum.estimates(min(k + _SCREE_BEYOND, self.rank), _SCREE_TOLERANCE), 0)
        return self.space.spectrum.values

    def count_above(self, edge: float) -> int:
        """How many ordinary PCs have more than this variance. The solver is then ready for as many components."""
        values = self.space.pcs.values(1)
        while values[-1] > edge and len(values) < self.rank:
            values = self.space.spectrum.estimates(min(max(2 * len(values), 8), self.rank), _COUNT_TOLERANCE)
        count = int(np.count_nonzero(values > edge))
        self.plan = replace(self.plan.first(max(count, 1)), n_components=max(count, 1), above_noise=False)
        self.space.spectrum.pcs(self.plan.most)
        return count


# PART 3: Data #########################################################################################################
# From any container, with holes and weights, to the method's operator, or to blocks of rows. A container becomes a
# `_Table`, which a `_Reader` hands out in blocks. One pass gives its `_Statistics`, and a `_Source` then offers the
# method its problems, from the fastest. `_Training` does that for all rows or for a fold, and `_Scorer` applies a
# finished fit to any rows. Nothing after this part knows the kind of input.
#
# Door: _Table, _is_annotated, _column_names, _in_row_order, _table, _Recipe, _Statistics, GaussianModel, _Input, _Fold,
#   _Divided, _Training, _training, _covariance_input, _Scorer

# == Tables ============================================================================================================
# `_table` turns any container into a `_Table`. Only this section meets foreign objects. It knows them by what they
# offer, and imports none of their packages. A container is a matrix (an array of any kind, perhaps with labels around
# it) or a set of columns that each have a type (a data frame, a mapping).

_DENSE_BYTES = 2**26  # The most that is made dense, or read for the sake of a few columns, at one time.
_LOAD_BYTES = 2**28  # Wide lazy data up to this size is loaded, which spares a round of reading for each variable.


@dataclass(frozen=True)
class _Table:
    """n x p real numbers, with NaN for each missing value, and the labels that came with them."""

    values: Any  # an ndarray, a SciPy sparse matrix, `_Strips`, a Dask array of ndarrays, or a `_Stored`
    names: Array | None  # p strings
    argument: str  # what messages call the table
    precision: Array  # p: the machine epsilon of the type in which each column came
    row_labels: Any = None  # n labels, lazy for a Dask frame
    row_label_names: tuple[Any, ...] = ()  # one for each level; with several, each label is a tuple
    row_index: Any = None  # what `_in_row_order` matches: a pandas index, bare positions too, or lazy labels
    layer: str | None = None  # the one that was asked for

    @property
    def labels(self) -> Array:
        """The names, or x0, x1, ... if there are none."""
        return _default_names(self.values.shape[1]) if self.names is None else self.names


@dataclass(frozen=True)
class _Heading:
    """What is known of the columns that are being converted: what messages call them, and where they are kept."""

    argument: str
    names: Array | None
    layer: str | None = None  # of an AnnData, in place of its `X`

    def column(self, j: int) -> str:
        """Column j as a message names it."""
        names = self.names
        if names is not None and j >= len(names):  # too few feature_names, which is refused later
            names = None
        return f"{_columns([j], names)} of {self.argument}"


@functools.lru_cache(maxsize=2)
def _default_names(p: int) -> Array:
    """The names of p columns that came without any."""
    return _read_only(np.array([f"x{j}" for j in range(p)], dtype=object))


# -- Misread files. Text in a table mostly comes from a CSV file read with the wrong options, and shows which.

_SEPARATORS = {
    ";": "sep=';', and with decimal=',' if its numbers have decimal commas",
    "\t": r"sep='\t'",
    "|": "sep='|'",
    ",": "sep=','",
    " ": r"sep=r'\s+'",
}
_RARE_IN_NAMES = ";\t|"  # Separators that betray a misread file by themselves. True names may hold the others.
_DECIMAL_COMMA, _THOUSANDS_COMMA = (",", ""), (".", ",")
_NUMBER_STYLES = {  # by decimal mark and thousands mark
    _DECIMAL_COMMA: "The decimal mark seems to be a comma: read the file with decimal=','.",
    _THOUSANDS_COMMA: "The commas seem to mark thousands: read the file with thousands=','.",
    (",", "."): "The decimal mark seems to be a comma: read the file with decimal=',' and thousands='.'.",
    **{
        (decimal, mark): f"The digits seem to be grouped: read the file with {decimal=} and thousands={mark!r}."
        for decimal in ".,"
        for mark in " '\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{RIGHT SINGLE QUOTATION MARK}"
    },
}
_MISSING_MARKS = {"", "-", "--", ".", "..", "?", "na", "n/a", "#n/a", "null", "none", "missing", "\N{EM DASH}"}
_MARGIN_ROWS = 5  # A title, units or totals take up no more lines than this.
_SAMPLE_CELLS = 1000  # Enough cells of a column to tell how it is written.
_SHOWN_LETTERS = 60  # The most of a cell that a message quotes.
_FILE_ADVICE = "If it came from a file, check the separator, the decimal mark, and for a title above the header."


def _is_number(text: str) -> bool:
    """Whether Python reads this text as a number."""
    try:
        float(text)
    except ValueError:
        return False
    return True


def _is_number_in_style(text: str, decimal: str, thousands: str) -> bool:
    """Whether this text is a number with the given decimal mark and thousands mark, which may be empty."""
    whole, _, fraction = text.lstrip("+-").partition(decimal)
    if thousands and thousands in whole:
        first, *groups = whole.split(thousands)
        if not 1 <= len(first) <= 3 or first.startswith("0") or any(len(group) != 3 for group in groups):
            return False
        whole = whole.replace(thousands, "")
    return _is_number(f"{whole}.{fraction}")


def _separator_message(argument: str, name: str, mark: str) -> str:
    """The error for a header that was not split at `mark`."""
    return (
        f"{argument} has the one column {name!r}: its file was read with the wrong separator. "
        f"Read it with {_SEPARATORS[mark]}."
    )


def _check_header(names: Array | None, argument: str) -> None:
    """Refuse a single column whose name is plainly a whole header."""
    if names is None or len(names) != 1:
        return
    for mark in _RARE_IN_NAMES:
        if mark in names[0]:
            raise ValueError(_separator_message(argument, names[0], mark))


def _style_advice(words: list[str]) -> str:
    """Advice if most words are numbers in another country's style, else nothing."""
    counts = {style: sum(_is_number_in_style(word, *style) for word in words) for style in _NUMBER_STYLES}
    best = max(counts, key=counts.__getitem__)
    if counts[best] <= len(words) / 2:
        return ""
    if counts[_DECIMAL_COMMA] == counts[_THOUSANDS_COMMA] == counts[best]:
        return "If the comma is the decimal mark, read the file with decimal=','; if not, with thousands=','."
    return _NUMBER_STYLES[best]


def _separator_advice(words: list[str]) -> str:
    """Advice if most words are several numbers with a separator between them, else nothing."""
    for mark, option in _SEPARATORS.items():
        numbers_held = [sum(_is_number(part.replace(",", ".")) for part in word.split(mark)) for word in words]
        if np.median(numbers_held) >= 2:
            return f"Its file seems to have been read with the wrong separator. Read it with {option}."
    return ""


def _symbol_advice(words: list[str]) -> str:
    """Advice if most words are numbers but for a symbol, else nothing."""
    symbols = "%$\N{EURO SIGN}\N{POUND SIGN}\N{YEN SIGN}\N{MINUS SIGN}()<>=\"' \N{NO-BREAK SPACE}"
    bare = [word.translate(str.maketrans("", "", symbols + ",")).removesuffix("-") for word in words]
    if sum(map(_is_number, bare)) <= len(words) / 2:
        return ""
    return "These seem to be numbers written with a symbol. Remove or replace it, and convert them to numbers."


def _lacks_header(names: Array | None) -> bool:
    """Whether a file's reader made up all names but the first, as it does when it takes a title for the header."""
    if names is None or len(names) < 3:
        return False
    return all(not name or name.startswith(("Unnamed: ", "_duplicated_")) for name in names[1:])


def _stray_advice(words: dict[int, str], n: int) -> str:
    """Advice for some words among the numbers of a column of n cells, from the rows in which they stand."""
    row, word = next(iter(words.items()))
    cure = f"If {word[:_SHOWN_LETTERS]!r} means a missing value, read the file with na_values=. Else correct it."
    if max(words) < _MARGIN_ROWS:
        return (
            "Only its first lines do. If its file has a title above the header, or units below it, "
            f"leave those out with skiprows=. {cure}"
        )
    if row >= n - _MARGIN_ROWS:
        return f"Only its last lines do. If they are totals or notes, leave them out with skipfooter=. {cure}"
    return f"The first is in row {row}, counting from 0. {cure}"


def _text_advice(words: dict[int, str], n: int, names: Array | None) -> str:
    """The likely cause of text in a column of n cells, and its cure. `words` are those that are no number, by row."""
    if not words:
        return "These are numbers stored as text: convert them, as with pandas.to_numeric."
    if _lacks_header(names):
        return "Its file seems to have a title above the header: leave that out with skiprows=."
    sample = [word for word in words.values() if word.lower() not in _MISSING_MARKS][:_SAMPLE_CELLS]
    if sample and (advice := _style_advice(sample) or _separator_advice(sample) or _symbol_advice(sample)):
        return advice
    if not sample or len(words) <= n / 2:
        return _stray_advice(words, n)
    if len(set(sample)) == len(sample):
        return "If these are row labels, make them the index, as with index_col= when reading a file. Else drop them."
    return f"Drop it, or make a column of 0 and 1 for each category. {_FILE_ADVICE}"


def _text_error(cells: Array, j: int, heading: _Heading) -> ValueError:
    """The error for column j, some of whose cells are text."""
    _check_header(heading.names, heading.argument)
    texts = {}
    for row, cell in enumerate(cells):
        if isinstance(cell, bytes):
            cell = cell.decode(errors="replace")
        if isinstance(cell, str):
            texts[row] = cell.strip()
    words = {row: text for row, text in texts.items() if not _is_number(text)}
    example = next(iter((words or texts).values()))
    advice = _text_advice(words, len(cells), heading.names)
    return ValueError(f"{heading.column(j)} holds text, such as {example[:_SHOWN_LETTERS]!r}, not numbers. {advice}")


# -- Types of number


def _is_real(dtype: Any) -> bool:
    """Whether this is a NumPy type of real numbers, perhaps one that a package has added, such as bfloat16."""
    return isinstance(dtype, np.dtype) and (dtype.kind in "biuf" or np.can_cast(dtype, np.float64))


def _is_native(dtype: Any) -> bool:
    """Whether this is a type of real numbers on which all of NumPy and SciPy work: one of NumPy's, up to 64 bits."""
    return _is_real(dtype) and issubclass(dtype.type, np.number | np.bool_) and dtype.itemsize <= 8


@functools.cache
def _epsilon(dtype: Any) -> float:
    """The step from 1 to the next number of a type, by trial: `np.finfo` knows only NumPy's. For integers, `_EPS`."""
    if not _is_real(dtype):
        return _EPS
    steps = 0.5 ** np.arange(1, 53)
    rounded = (1 + steps).astype(dtype).astype(np.float64)
    held = steps[rounded == 1 + steps]
    return float(held[-1]) if len(held) else _EPS


def _precision(dtype: Any) -> float:
    """The machine epsilon of a column's type, which may be a nullable or sparse type around one of NumPy's."""
    for inner in getattr(dtype, "numpy_dtype", None), getattr(dtype, "subtype", None), dtype:
        if isinstance(inner, np.dtype):
            return _epsilon(inner)
    return _EPS


def _check_real(dtype: Any, what: str) -> None:
    """Refuse a NumPy type that does not hold real numbers."""
    if _is_real(dtype):
        return
    if dtype.kind == "c":
        raise ValueError(f"Complex data not supported: {what} holds complex numbers.")
    if dtype.kind in "mM":
        raise ValueError(f"{what} holds dates or times, not numbers. Drop or convert it, or make it the index.")
    raise ValueError(f"{what} holds text or objects, not numbers. Drop or convert it. {_FILE_ADVICE}")


def _check_not_categories(dtype: Any, what: str) -> None:
    """Refuse the categories of pandas, Arrow and polars. Numbered ones would convert without complaint."""
    spelled = str(dtype)
    if not spelled.startswith(("category", "dictionary", "Categorical", "Enum")):
        return
    if getattr(dtype, "ordered", False) or "ordered=1" in spelled or spelled.startswith("Enum"):
        raise ValueError(
            f"{what} holds ordered categories, not numbers. To treat them as equally spaced, use their codes: "
            ".cat.codes in pandas, where -1 means missing, or .to_physical() in polars."
        )
    raise ValueError(f"{what} holds categories, not numbers. Drop it, or make a column of 0 and 1 for each category.")


def _from_objects(cells: Array, j: int, heading: _Heading) -> Array:
    """Column j, which holds Python objects or text, as floats."""
    column = np.empty(len(cells))
    for row, cell in enumerate(cells):
        if isinstance(cell, str | bytes):
            raise _text_error(cells, j, heading)
        if isinstance(cell, complex | np.complexfloating | np.datetime64 | np.timedelta64):
            _check_real(np.asarray(cell).dtype, heading.column(j))
        if hasattr(cell, "isoformat"):  # the dates and times of Python and pandas
            _check_real(np.dtype("datetime64"), heading.column(j))
        missing = cell is None or cell is np.ma.masked or type(cell).__name__ == "NAType"
        try:
            column[row] = np.nan if missing else float(cell)
        except (TypeError, OverflowError) as error:
            raise TypeError(f"{heading.column(j)} holds {cell!r:.40}, not a number: {error}") from None
    return column


def _holds_objects(array: Array) -> bool:
    """Whether an array must be converted cell by cell."""
    return array.dtype.kind in "OSTU"


def _with_nan(values: Any) -> Array:
    """An array of real numbers in a native type, with NaN where it was masked."""
    array = np.asarray(values)
    if not _is_native(array.dtype):
        with np.errstate(over="ignore"):  # a long double may become infinite, which is refused later
            array = array.astype(np.float32 if array.itemsize <= 2 else np.float64)
    if np.ma.isMaskedArray(values) and np.ma.is_masked(values):
        array = np.where(values.mask, np.nan, array)
    return array


# -- Encoded numbers. The attributes of a netCDF, HDF5 or zarr variable say how to read it, by the CF conventions.

_FILL_KEYS = ("_FillValue", "missing_value")
_OTHER_KEYS = ("_Unsigned", "scale_factor", "add_offset", "valid_range", "valid_min", "valid_max", "_ARRAY_DIMENSIONS")


@dataclass
class _Encoding:
    """How stored numbers stand for the true ones, as xarray reads them. All but `packing` is in stored units."""

    what: str  # what messages call the variable
    integers: Any = None  # the type that is meant, where the stored one has the other sign
    codes: Sequence[Any] = ()  # those that mean a missing value
    packing: Array | None = None  # the factor and the offset, in the type of the true numbers
    valid: tuple[Any, Any] | None = None  # the least and the greatest that are allowed
    blank: Any = None  # what cells hold that were never written, if nothing says whether it is data

    @property
    def changes_values(self) -> bool:
        return self.integers is not None or len(self.codes) > 0 or self.packing is not None

    def precision(self, dtype: Any) -> float:
        """The machine epsilon of the true numbers, given the stored type."""
        return max(_epsilon(dtype), _EPS if self.packing is None else _epsilon(self.packing.dtype))

    def decoded(self, values: Any, plain: Callable[[Any], Any] = _with_nan) -> Any:
        """The true numbers of a NumPy or Dask array, which `plain` rids of masks and unusual types."""
        values = plain(values if self.integers is None else values.astype(self.integers))
        for code in self.codes:
            values = np.where(values == code, np.nan, values)
        self.check(values)
        return values if self.packing is None else values.astype(self.packing.dtype) * self.packing[0] + self.packing[1]

    def check(self, values: Any) -> None:
        """Speak of cells that may or may not be data."""
        if self.valid and ((values < self.valid[0]) | (values > self.valid[1])).any():
            raise ValueError(
                f"{self.what} has values outside its valid range, {self.valid[0]} to {self.valid[1]} as stored, which "
                f"netCDF4 reads as missing and xarray as data. Open it with xarray, where .where() can mask them."
            )
        if self.blank is not None and (values == self.blank).any():
            blank, self.blank = self.blank, None  # one warning is enough
            _warn(
                f"{self.what} holds its fill value, {blank!s}, as cells do that were never written. It is taken as "
                "data. If it means a missing value, declare it in the array's attrs['missing_value']."
            )


def _attributes(data: Any) -> dict[str, Any]:
    """The attributes of a variable, with its fill value as xarray finds it in zarr."""
    if not hasattr(data, "attrs"):  # netCDF4
        return {key: getattr(data, key) for key in data.ncattrs()}
    keys = _FILL_KEYS if _is_frame(data) else (*_FILL_KEYS, *_OTHER_KEYS)
    attributes = {key: data.attrs[key] for key in keys if key in data.attrs}
    fill = attributes.get("_FillValue")
    if isinstance(fill, str):  # format 3 has a float's bytes as text
        with contextlib.suppress(ValueError):
            attributes["_FillValue"] = np.frombuffer(base64.b64decode(fill), "<f8")
    if "_ARRAY_DIMENSIONS" in attributes and getattr(getattr(data, "metadata", None), "zarr_format", 2) == 2:
        attributes.setdefault("_FillValue", getattr(data, "fill_value", None))
    return attributes


def _declared(attributes: Mapping[str, Any], key: str, dtype: Any) -> list[Any]:
    """The numbers in an attribute, rounded as data of this type was. NaN needs no declaring, and is left out."""
    held = np.ravel(attributes.get(key, []))
    if not _is_real(held.dtype):
        return []
    held = held[~np.isnan(held)]
    wraps = "_Unsigned" in attributes and held.dtype.kind in "iu"
    with np.errstate(over="ignore"):
        return list(held.astype(dtype) if dtype.kind == "f" or wraps else held)


def _packing(attributes: Mapping[str, Any], dtype: Any, what: str) -> Array | None:
    """The factor and the offset that unpack data of this type, or None if it is not packed."""
    factor, offset = np.ravel(attributes.get("scale_factor", True)), np.ravel(attributes.get("add_offset", False))
    if not all(_is_real(part.dtype) and part.size == 1 for part in (factor, offset)):
        raise ValueError(f"The scale_factor and add_offset of {what} must each be one number. Unpack it yourself.")
    if factor == 1 and offset == 0:
        return None
    return np.concatenate([factor, offset], dtype=np.result_type(dtype, factor.dtype, offset.dtype, np.float32))


def _valid_range(attributes: Mapping[str, Any], dtype: Any) -> tuple[Any, Any] | None:
    """The least and the greatest stored value that the attributes allow, or None if they set no limit."""
    both, low, high = (_declared(attributes, key, dtype) for key in ("valid_range", "valid_min", "valid_max"))
    if len(both) == 2:
        return both[0], both[1]
    return (min(low, default=-math.inf), max(high, default=math.inf)) if low or high else None


def _blank(data: Any, codes: list[Any]) -> Any:
    """The fill value of an h5py or zarr array, unless it is accounted for, or is that of `zeros` or `ones`."""
    for key in "fillvalue", "fill_value":
        if hasattr(type(data), key) and hasattr(type(data), "attrs"):
            fill = getattr(data, key)
            return (
                fill if isinstance(fill, numbers.Real) and not math.isnan(fill) and fill not in (0, 1, *codes) else None
            )
    return None


def _meant_integers(attributes: Mapping[str, Any], dtype: Any) -> Any:
    """The type of the other sign, if the attributes say that the stored integers stand for it; else None."""
    unsigned = attributes.get("_Unsigned")
    word = (unsigned.decode() if isinstance(unsigned, bytes) else str(unsigned)).lower()
    kind = {("i", "true"): "u", ("u", "false"): "i"}.get((dtype.kind, word))
    return kind and np.dtype(f"{kind}{dtype.itemsize}")


def _declared_encoding(data: Any, what: str) -> _Encoding:
    """All that an array says of its stored numbers."""
    if not (attributes := _attributes(data)):
        return _Encoding(what, blank=_blank(data, []))
    dtype = data.dtype if _is_native(data.dtype) else np.dtype(np.float64)
    integers = _meant_integers(attributes, dtype)
    dtype = dtype if integers is None else integers
    codes = [code for key in _FILL_KEYS for code in _declared(attributes, key, dtype)]
    packing, valid = _packing(attributes, dtype, what), _valid_range(attributes, dtype)
    return _Encoding(what, integers, codes, packing, valid, _blank(data, codes))


def _netcdf_encoding(variable: Any, what: str) -> _Encoding:
    """What is left to do for a netCDF4 variable, which masks and unpacks by itself unless it was told not to."""
    masks, unpacks = getattr(variable, "mask", True), getattr(variable, "scale", True)
    if masks and unpacks:
        return _Encoding(what)
    declared = replace(_declared_encoding(variable, what), valid=None)
    if not unpacks:
        return declared
    return _Encoding(what, codes=list(replace(declared, codes=()).decoded(np.array(declared.codes))))  # unpacked too


def _encoding(data: Any, what: str) -> _Encoding:
    """What remains to be done to the numbers that an array or a column hands out."""
    if _is_lazy(data):  # Dask drops the attributes, but straight from from_array or from_zarr it still has the source
        key = f"original-{data.name}"
        data = getattr(data.dask, "layers", {}).get(key, {}).get(key)
    if hasattr(type(data), "set_auto_scale"):
        return _netcdf_encoding(data, what)
    if not (isinstance(getattr(data, "attrs", None), Mapping) and hasattr(data, "dtype")):
        return _Encoding(what)
    declared = _declared_encoding(data, what)
    return replace(declared, valid=None) if _has_dimensions(data) else declared  # xarray never applies a valid range


# -- Labels


def _is_annotated(data: Any) -> bool:
    """Whether this is an AnnData: a matrix `X` with `obs_names` and `var_names`."""
    return hasattr(type(data), "var_names") and hasattr(type(data), "X")


def _has_dimensions(data: Any) -> bool:
    """Whether this is an array with named dimensions, as in xarray."""
    return hasattr(type(data), "coords") and hasattr(type(data), "dims") and not isinstance(data, Mapping)


def _is_frame(data: Any) -> bool:
    """Whether this is a data frame or series in the manner of pandas."""
    return hasattr(type(data), "iloc")


def _is_mapping(data: Any) -> bool:
    """Whether this maps names to columns. SciPy's DOK matrices are dicts, but of cells."""
    return isinstance(data, Mapping) and not scipy.sparse.issparse(data)


def _dimension_index(data: Any, axis: int) -> Any:
    """The labels along an axis of an array with named dimensions, as a pandas index, or None."""
    dimension = data.dims[axis]
    return data.coords[dimension].to_index() if dimension in data.coords else None


def _arrow_levels(data: Any) -> list[Any]:
    """The index of the pandas frame that an Arrow table was made from: a column's name for each level, or a range."""
    metadata = getattr(getattr(data, "schema", None), "pandas_metadata", None)
    return metadata.get("index_columns", []) if metadata else []


def _arrow_index(data: Any) -> Any:
    """That index, if pandas is there. Bare positions count for nothing, as Arrow keeps them when rows are sorted."""
    if levels := _arrow_levels(data):
        with contextlib.suppress(ImportError):
            index = data.select([name for name in data.column_names if name in levels]).to_pandas().index
            return None if _is_bare(index) else index
    return None


def _is_bare(index: Any) -> bool:
    """Whether a pandas index is the default one, which only numbers the rows."""
    return index.name is None and getattr(index, "start", None) == 0 and index.step == 1


def _column_names(data: Any) -> list[Any] | None:
    """The column labels of a container as it holds them, or None if it has none."""
    if _is_mapping(data):
        return list(data)
    if isinstance(data, np.ndarray):
        return list(data.dtype.names) if data.dtype.names else None
    if _is_annotated(data):
        return list(data.var_names)
    if _has_dimensions(data):
        index = _dimension_index(data, 1) if data.ndim == 2 else None
        return None if index is None else list(index)
    if hasattr(type(data), "column_names"):
        levels = _arrow_levels(data)
        return [name for name in data.column_names if name not in levels]
    if getattr(data, "ndim", 2) != 2:  # a series may have `columns` too
        return None
    return list(data.columns) if hasattr(data, "columns") else None


def _row_index_of(data: Any) -> Any:
    """The row labels of a container or a column, as a pandas index, or None."""
    if _is_frame(data):
        return data.index
    if _is_annotated(data):
        return data.obs_names
    if _has_dimensions(data):
        return _dimension_index(data, 0)
    if _is_mapping(data):
        indexes = (_row_index_of(column) for column in data.values() if getattr(column, "ndim", 0) == 1)
        return next((index for index in indexes if index is not None), None)
    return _arrow_index(data) if hasattr(type(data), "column_names") else None


def _plain_label(label: Any) -> Any:
    """A row label that can be unpickled without pandas."""
    if isinstance(label, tuple):
        return tuple(map(_plain_label, label))
    if not type(label).__module__.startswith("pandas"):
        return label
    if type(label).__name__ in ("NAType", "NaTType"):
        return None
    if hasattr(label, "to_pydatetime"):
        return label.to_pydatetime(warn=False)
    if hasattr(label, "to_pytimedelta"):
        return label.to_pytimedelta()
    return str(label)


def _row_labels(index: Any) -> tuple[Any, tuple[Any, ...]]:
    """A pandas index as an array of labels and the names of its levels. Bare positions give None."""
    if index is None or _is_bare(index):
        return None, ()
    labels = np.array(index)
    if labels.dtype == object and set(map(type, labels)) != {str}:
        labels = np.fromiter(map(_plain_label, labels), dtype=object, count=len(labels))
    return _read_only(labels), tuple(index.names)


def _label_positions(labels: Any, index: Any) -> Array | None:
    """Where each of an index's labels stands among others, or None unless each stands there once."""
    if not (labels.is_unique and index.is_unique and labels.nlevels == index.nlevels):
        return None
    positions = labels.get_indexer(index)
    return positions if (positions >= 0).all() else None


def _in_row_order(name: str, values: Any, index: Any) -> Any:
    """An argument with a value for each row, in the order of the rows that `index` labels: see `_Table.row_index`.

    A series is matched by label if it has each row's label once. All else comes back as it is, to go by position.
    """
    if hasattr(type(values), "to_dask_array"):
        values = values.compute()
    labels = _row_index_of(values) if getattr(values, "ndim", 0) == 1 else None
    if labels is None or index is None:
        return values
    if _is_lazy(index):
        index = _optional("pandas", "pandas").Index(np.asarray(index))
    if labels.equals(index):
        return values
    positions = _label_positions(labels, index)
    # A table with bare positions that is shorter than the series has most likely lost rows, and been numbered anew.
    if positions is not None and (len(labels) == len(index) or not _is_bare(index)):
        return values.iloc[positions] if _is_frame(values) else values[positions]
    if len(labels) == len(index) and not (_is_bare(labels) or _is_bare(index)):
        _warn(
            f"The labels of {name} do not match the rows' one to one, so it is matched by position. "
            "If that is meant, give it as an array."
        )
    return values


# -- Matrices


class _Stored:
    """Some columns of an array that is read by slicing, as in h5py, netCDF4 or zarr. Two slices give plain numbers."""

    def __init__(self, source: Any, keep: Array | None, encoding: _Encoding) -> None:
        self.source, self.keep, self.encoding = source, keep, encoding
        self.dtype = np.dtype(np.float64)  # a packed variable declares integers, and gives floats
        self.shape = tuple(source.shape) if keep is None else (source.shape[0], len(keep))
        chunks = source.chunking() if hasattr(source, "chunking") else getattr(source, "chunks", None)
        if hasattr(source, "dims") and hasattr(source, "encoding"):  # xarray notes the file's
            chunks = [int(np.max(source.encoding.get("preferred_chunks", {}).get(name, 1))) for name in source.dims]
        self.chunks = tuple(chunks) if isinstance(chunks, list | tuple) else (1, 1)
        if keep is not None:
            self.chunks = (self.chunks[0], 1)

    def read(self, rows: slice, columns: slice) -> Array:
        """A block of the source."""
        with np.errstate(invalid="ignore"):  # a signalling NaN, such as R's NA
            return self.encoding.decoded(self.source[rows, columns]).astype(np.float64, copy=False)

    def __getitem__(self, where: tuple[slice, slice]) -> Array:
        """A block of the kept columns, gathered by plain slices, which are all that every kind of file supports."""
        rows, columns = where
        if self.keep is None:
            return self.read(rows, columns)
        positions = self.keep[columns]
        height = len(range(self.shape[0])[rows])
        width = max(_DENSE_BYTES // (8 * max(height, 1)), 1)
        windows = positions // width
        block = np.empty((height, len(positions)))
        for window in np.unique(windows):
            inside = windows == window
            wanted = positions[inside]
            first, last = int(wanted.min()), int(wanted.max())
            block[:, inside] = self.read(rows, slice(first, last + 1))[:, wanted - first]
        return block


class _FileRows:
    """Some rows of a file, in rising order and with some columns blanked, to be read by slices as the file is."""

    def __init__(self, values: Any, rows: Array, blank: Sequence[int] | Array = ()) -> None:
        self.values, self.rows, self.blank = values, rows, np.isin(np.arange(values.shape[1]), blank)
        self.shape, self.dtype = (len(rows), values.shape[1]), values.dtype

    def __getitem__(self, where: tuple[slice, slice]) -> Array:
        rows, across = self.rows[where[0]], where[1]
        parts = []
        for run in np.split(rows, np.flatnonzero(np.diff(rows // len(rows))) + 1):  # none spans more than the result
            parts.append(np.asarray(self.values[int(run[0]) : int(run[-1]) + 1, across])[run - run[0]])
        block = np.concatenate(parts)
        block[:, self.blank[across]] = 0
        return block


def _is_worth_loading(shape: tuple[int, ...]) -> bool:
    """Whether data that its own package would load is wide and small. Every search works on it in memory."""
    return 0 < shape[0] < shape[1] and 8 * math.prod(shape) <= _LOAD_BYTES


def _unlabelled(data: Any) -> Any:
    """The array inside one with named dimensions. While it is in a file, the variable that reads it by slices."""
    variable: Any = getattr(data, "variable", None)
    in_file = not getattr(variable, "_in_memory", True) and type(variable._data).__module__.startswith("xarray")
    return variable if in_file and _is_real(data.dtype) and not _is_worth_loading(data.shape) else data.data


def _file_strips(matrix: Any) -> "_Strips":
    """AnnData's sparse matrix in a file."""
    group, axis = matrix.group, 0 if matrix.format == "csr" else 1
    return _LocalStrips.of_arrays(group["data"], group["indices"], group["indptr"][:], matrix.shape, axis)


def _is_lazy(data: Any) -> bool:
    """Whether this is a Dask array."""
    return hasattr(data, "compute_chunk_sizes")


def _is_pydata_sparse(data: Any) -> bool:
    """Whether this is a sparse array in which the cells left out have a `fill_value`, which need not be zero."""
    return hasattr(data, "todense") and hasattr(data, "fill_value")


def _is_shaped(data: Any) -> bool:
    """Whether this has a shape and a NumPy type, and so need not be converted to tell what it holds."""
    if scipy.sparse.issparse(data):
        return True
    if hasattr(type(data), "to_frame"):  # a series is sliced by label, and Dask's has a lazy shape
        return False
    sliceable = hasattr(data, "shape") and hasattr(data, "__getitem__")
    return sliceable and isinstance(getattr(data, "dtype", None), np.dtype)


def _check_matrix(data: Any, argument: str) -> None:
    """Refuse an array that is not 2-D, and say how to make it so."""
    shape = tuple(data.shape)
    if len(shape) == 2:
        return
    if len(shape) < 2:
        advice = "reshape(-1, 1) makes one column, and reshape(1, -1) one row"
    elif _has_dimensions(data):
        advice = f"{argument}.stack(cell={data.dims[1:]}) makes a column of each cell"
    else:
        loaded = argument if hasattr(data, "reshape") else f"{argument}[:]"
        advice = f"{loaded}.reshape({shape[0]}, -1) makes a column of each cell"
    raise ValueError(
        f"{argument} must be 2-D, with a row for each observation, but it is {len(shape)}-D with shape {shape}. "
        f"Reshape your data: {advice}."
    )


def _as_array(data: Any, argument: str) -> Array:
    """Nested lists, or anything else that NumPy converts, as an array that may be masked."""
    if not isinstance(data, list | tuple):
        array = np.asarray(data)
        if array.ndim == 0 and array.dtype == object:
            raise TypeError(f"{argument} must be an array or a data frame, not {type(data).__name__}.")
        return array
    if len({len(row) if _is_list(row) else None for row in data}) > 1:
        raise ValueError(f"The rows of {argument} differ in length.")
    if any(map(np.ma.isMaskedArray, data)):
        return np.ma.stack(data)
    array = np.asarray(data)
    if _holds_objects(array):
        return np.array(data, dtype=object)  # one word among the numbers made text of them all
    return array


def _dense_values(data: Array, keep: Array | None, encoding: _Encoding, heading: _Heading) -> Any:
    """The kept columns of an ndarray, which may be masked or mapped from a file."""
    if isinstance(data, np.memmap):
        whole = keep is None and not encoding.changes_values and _is_native(data.dtype)
        return data if whole else _Stored(data, keep, encoding)
    if keep is not None:
        data = data[:, keep]
    if not _holds_objects(data):
        return encoding.decoded(data)
    values = np.empty(data.shape)
    objects = data if np.ma.isMaskedArray(data) else np.asarray(data)  # the columns of an np.matrix are 2-D
    for j, cells in enumerate(objects.T):
        values[:, j] = _from_objects(cells, j, heading)
    return encoding.decoded(values)


def _sparse_values(data: Any, keep: Array | None, encoding: _Encoding) -> Any:
    """The kept columns of a SciPy sparse matrix."""
    values = data if keep is None else _compressed(data)[:, keep]
    if not encoding.changes_values:
        return values
    if encoding.decoded(np.zeros(1, values.dtype)) != 0:
        raise ValueError(f"{encoding.what} is sparse, but by its attributes 0 does not stand for 0. Make it dense.")
    rows = scipy.sparse.csr_array(values)
    return scipy.sparse.csr_array((encoding.decoded(rows.data), rows.indices, rows.indptr), shape=rows.shape)


def _from_pydata_sparse(data: Any, argument: str) -> Any:
    """A pydata sparse array as SciPy's, or as an ndarray if the cells left out are not zero."""
    if data.fill_value != 0:
        what = f"With the fill value {data.fill_value}, {argument} is dense, and"
        _require_memory(math.prod(data.shape), what, "Use a fill value of 0, or a Dask array.")
        return data.todense()
    cells = data.asformat("coo")
    return scipy.sparse.csr_array((cells.data, tuple(cells.coords)), shape=cells.shape)


def _plain_chunks(values: Any) -> Any:
    """A Dask array as one of floats in plain ndarrays.

    Each chunk is judged when it is computed, since Dask assumes ndarrays wherever it was not told. The tasks are put
    together from other packages' functions, so that they can be pickled, and run on workers that lack this file.
    """
    dense = _optional("dask.utils", "dask").Dispatch("dense")
    dense.register(np.ma.MaskedArray, np.ma.asarray)
    dense.register(object, np.asarray)
    dense.register((scipy.sparse.sparray, scipy.sparse.spmatrix), operator.methodcaller("toarray"))
    if pydata := getattr(sys.modules.get("sparse"), "SparseArray", None):
        dense.register(pydata, operator.methodcaller("todense"))
    dtype = np.float32 if values.dtype == np.float32 else np.float64
    floats = operator.methodcaller("astype", dtype, copy=False)
    filled = functools.partial(np.ma.filled, fill_value=np.nan)
    for step in dense, floats, filled:
        values = values.map_blocks(step, meta=np.empty((0, 0), dtype))
    return values


def _lazy_values(values: Any, keep: Array | None, encoding: _Encoding) -> Any:
    """The kept columns of a Dask array."""
    if math.isnan(sum(values.shape)):
        values = values.copy().compute_chunk_sizes()  # it works in place
    meta = values._meta
    sparse = scipy.sparse.issparse(meta) or (_is_pydata_sparse(meta) and meta.fill_value == 0)
    if sparse and values.size and not encoding.changes_values:
        return _LazyStrips.of_chunks(values).picked(1, keep)
    return encoding.decoded(values, lambda chunks: _plain_chunks(chunks)[:, slice(None) if keep is None else keep])


def _matrix_values(data: Any, keep: Array | None, heading: _Heading) -> tuple[Any, Array]:
    """The kept columns of an array of any kind, and their precision."""
    argument = heading.argument
    if not _is_shaped(data):
        data = _as_array(data, argument)
    _check_matrix(data, argument)
    encoding = _encoding(data, argument)
    if _has_dimensions(data):
        data = _unlabelled(data)
    if type(data) is np.memmap or not (isinstance(data, np.ndarray) and _holds_objects(data)):
        _check_real(data.dtype, argument)
    epsilon = encoding.precision(data.dtype)
    if _is_pydata_sparse(data):
        data = _from_pydata_sparse(data, argument)
    if scipy.sparse.issparse(data):
        values = _sparse_values(data, keep, encoding)
    elif hasattr(data, "to_memory"):
        values = _file_strips(data).picked(1, keep)
    elif _is_lazy(data):
        values = _lazy_values(data, keep, encoding)
    elif isinstance(data, np.ndarray):
        values = _dense_values(data, keep, encoding, heading)
    else:
        values = _Stored(data, keep, encoding)
    return values, np.full(values.shape[1], epsilon)


def _annotated_matrix(data: Any, heading: _Heading) -> Any:
    """The matrix of an AnnData."""
    argument, layer = heading.argument, heading.layer
    layers = [name for name in data.layers if name is not None]
    if layer is not None and layer not in layers:
        raise ValueError(f"{argument} has no layer {layer!r}. Its layers are: {_listed(layers) or 'none'}.")
    matrix = data.X if layer is None else data.layers[layer]
    if matrix is None:
        raise ValueError(f"{argument} has no matrix in .X. Name one of its layers with layer=.")
    return matrix


def _file_rows(values: Any, rows: Array, argument: str) -> Any:
    """Some rows of a file. They stay there if they are in its order, as else each block would need the whole file."""
    rising, places = np.unique(rows, return_inverse=True)
    picked = _FileRows(values, rising)
    if np.array_equal(rising, rows) and not _is_worth_loading(picked.shape):
        return picked
    what = f"Loading {argument}, a view with its rows in another order than the file's,"
    _require_memory(3 * len(rows) * values.shape[1], what, "Keep them in the file's order.")
    return picked[:, :][places]


def _annotated_values(data: Any, keep: Array | None, heading: _Heading) -> tuple[Any, Array]:
    """The kept columns of an AnnData, and their precision. A view of a file is read here, since its `.X` loads it."""
    argument = heading.argument
    parent: Any = getattr(data, "_adata_ref", None)
    matrix: Any = None if parent is None else _annotated_matrix(parent, heading)
    if not (hasattr(matrix, "to_memory") or hasattr(matrix, "attrs")):  # as a sparse file has, or h5py and zarr
        return _matrix_values(_annotated_matrix(data, heading), keep, heading)
    rows, columns = np.arange(parent.n_obs)[data._oidx], np.arange(parent.n_vars)[data._vidx]
    values, precision = _matrix_values(matrix, columns if keep is None else columns[keep], heading)
    return values.picked(0, rows) if isinstance(values, _Strips) else _file_rows(values, rows, argument), precision


# -- Sets of columns


def _column_values(column: Any, j: int, heading: _Heading) -> tuple[Array, float]:
    """Column j of a data frame or mapping as real numbers, and its precision."""
    what = heading.column(j)
    dtype = column.dtype if hasattr(column, "dtype") else getattr(column, "type", None)
    if not isinstance(dtype, np.dtype):
        _check_not_categories(dtype, what)
        if str(dtype) in ("Int128", "UInt128"):  # polars has them, and NumPy does not
            column = column.cast(float)
    cells = column[...] if hasattr(type(column), "ncattrs") else column  # netCDF4's mask comes only with a slice
    array = cells if np.ma.isMaskedArray(cells) else _as_array(cells, what)
    if array.ndim != 1:
        advice = " If it is the whole matrix, pass it alone." if array.ndim > 1 else ""
        raise ValueError(f"{what} must be 1-D, but it has shape {array.shape}.{advice}")
    if _holds_objects(array):
        return _from_objects(array, j, heading), _precision(dtype)
    _check_real(array.dtype, what)
    encoding = _encoding(column, what)
    return encoding.decoded(array), encoding.precision(array.dtype)


def _joined(columns: Sequence[Any], heading: _Heading) -> tuple[Array, Array]:
    """Columns side by side as an ndarray, and their precision."""
    if columns and _is_shaped(columns[0]):  # they may still be in a file
        advice = "Give it as one matrix, which is read in blocks: in xarray, .chunk().to_dataarray().T."
        _require_memory(math.prod(columns[0].shape) * len(columns), f"Loading {heading.argument}", advice)
    values, precision = np.empty((0, 0)), np.empty(len(columns))
    for j, column in enumerate(columns):
        array, precision[j] = _column_values(column, j, heading)
        if j == 0:
            values = np.empty((len(array), len(columns)), order="F")
        if len(array) != len(values):
            raise ValueError(f"The columns of {heading.argument} differ in length.")
        values[:, j] = array
    return values, precision


def _leaves_out_zeros(dtype: Any) -> bool:
    """Whether this is the type of a sparse pandas column of real numbers in which the cells left out are zero."""
    if not _is_real(getattr(dtype, "subtype", None)):
        return False
    fill = getattr(dtype, "fill_value", None)
    return isinstance(fill, numbers.Real | np.bool_) and bool(fill == 0)


def _joined_sparse(columns: Sequence[Any], heading: _Heading) -> tuple[Any, Array]:
    """The columns of a pandas frame side by side as a sparse matrix, and their precision."""
    rows, entries, precision = [], [], np.empty(len(columns))
    for j, column in enumerate(columns):
        if _leaves_out_zeros(column.dtype):
            rows.append(column.array.sp_index.to_int_index().indices)
            entries.append(column.array.sp_values)
            precision[j] = _precision(column.dtype)
        else:
            array, precision[j] = _column_values(column, j, heading)
            rows.append(np.flatnonzero(array))
            entries.append(array[rows[-1]])
    starts = np.cumsum([0, *map(len, rows)])
    parts = np.concatenate(entries, dtype=np.float64), np.concatenate(rows), starts
    return scipy.sparse.csc_array(parts, shape=(len(columns[0]), len(columns))), precision


def _frame_values(frame: Any, heading: _Heading) -> tuple[Any, Array]:
    """A pandas frame as a matrix, and the precision of its columns."""
    dtypes = list(frame.dtypes)
    distinct = set(dtypes)
    if all(map(_is_native, distinct)):
        values = frame.to_numpy() if len(distinct) == 1 else frame.to_numpy(dtype=np.float64)
        return values, np.fromiter(map(_epsilon, dtypes), float)
    columns = [column for _, column in frame.items()]
    if sum(map(_leaves_out_zeros, dtypes)) > len(dtypes) / 2:  # with fewer, the dense matrix is at most twice the frame
        return _joined_sparse(columns, heading)
    return _joined(columns, heading)


def _stacked(parts: list[Any], lengths: Sequence[int], convert: Callable[[Any], Array], meta: Array) -> Any:
    """A Dask array whose chunks, arrays like `meta`, are `convert(part)` for delayed parts of the given lengths."""
    arrays, lazy = _optional("dask.array", "dask"), _optional("dask", "dask").delayed(convert)
    chunks = []
    for part, length in zip(parts, lengths, strict=True):
        chunks.append(arrays.from_delayed(lazy(part), (length, *meta.shape[1:]), meta=meta))
    return arrays.concatenate(chunks)


def _lazy_frame_table(frame: Any, keep: Array | None, heading: _Heading) -> _Table:
    """The kept columns of a Dask frame, with lazy values and row labels."""
    if keep is not None:
        frame = frame.iloc[:, keep.tolist()]
    dtypes = list(frame.dtypes)
    # Dask merges small files anew for each expression. Taking the partitions once keeps values and labels in step.
    parts = frame.to_delayed()
    if not all(getattr(dtype, "kind", "O") in "biuf" for dtype in dtypes):
        _frame_values(parts[0].head(_SAMPLE_CELLS).compute(), heading)  # the first rows show what is wrong
    dask = _optional("dask", "dask")
    lengths = dask.compute(*map(dask.delayed(len), parts))
    floats = operator.methodcaller("to_numpy", dtype=np.float64, na_value=np.nan)
    values = _stacked(parts, lengths, floats, np.empty((0, len(dtypes))))
    index = frame._meta.index
    labels = _stacked(list(map(dask.delayed(operator.attrgetter("index")), parts)), lengths, np.array, np.array(index))
    precision = np.fromiter(map(_precision, dtypes), float)
    return _Table(values, heading.names, heading.argument, precision, labels, tuple(index.names), labels)


def _on_one_dimension(data: Any, kept: list[Any], argument: str) -> Any:
    """A mapping whose kept xarray variables share their rows, in one order. Those on other dimensions become None."""
    dimensions = {name: part.dims[0] for name, part in data.items() if _has_dimensions(part) and part.ndim == 1}
    if not dimensions:
        return data
    examples = {dimensions[name]: name for name in reversed(kept) if name in dimensions}
    if len(examples) > 1:
        found = ", ".join(f"{name!r} on {dimension!r}" for dimension, name in examples.items())
        raise ValueError(
            f"The variables of {argument} lie on different dimensions, so their rows do not belong together: {found}. "
            "Select those on one dimension, or rename the others."
        )
    columns = dict(data) | {name: None for name, dimension in dimensions.items() if dimension not in examples}
    index = _row_index_of(columns)
    for name in filter(dimensions.__contains__, kept):
        columns[name] = _in_row_order(f"column {name!r}", columns[name], index)
    return columns


def _aligned(data: Any, argument: str) -> Any:
    """A mapping as it is, or as a pandas frame if it holds series whose rows must be matched by their labels."""
    indexes = [column.index for column in data.values() if _is_frame(column) and hasattr(column.index, "equals")]
    if all(index.equals(indexes[0]) for index in indexes):
        return data
    try:
        return _optional("pandas", "pandas").DataFrame(dict(data))
    except (TypeError, ValueError) as error:
        raise ValueError(f"The columns of {argument} cannot be matched by their row labels: {error}.") from None


def _named_columns(data: Any, labels: list[Any], keep: Array | None) -> list[Any] | None:
    """The kept columns of a mapping, a structured array, or an Arrow or polars table. None for other containers."""
    positions = range(len(labels)) if keep is None else keep.tolist()
    if hasattr(type(data), "column_names") and hasattr(type(data), "column"):
        levels = _arrow_levels(data)
        places = [j for j, name in enumerate(data.column_names) if name not in levels]
        return [data.column(places[j]) for j in positions]  # by position, since names may repeat
    by_name = isinstance(data, Mapping | np.ndarray) or isinstance(getattr(data, "columns", None), Mapping)
    if by_name or hasattr(type(data), "schema"):
        return [data[labels[j]] for j in positions]
    return None


# -- Opening


def _picked(names: list[str], pick: Callable[[list[str]], Any], argument: str) -> Array | None:
    """The positions that `pick` keeps, or None for all in their order."""
    try:
        keep = np.array(pick(names), dtype=np.intp)
    except ValueError:
        if len(names) == 1:
            _check_unsplit(names[0], pick, argument)
        raise
    return None if np.array_equal(keep, np.arange(len(names))) else keep


def _check_unsplit(name: str, pick: Callable[[list[str]], Any], argument: str) -> None:
    """Blame the separator if the columns that `pick` missed are all inside the one name."""
    for mark in _SEPARATORS:
        try:
            pick([part.strip(' "') for part in name.split(mark)])
        except ValueError:
            continue
        raise ValueError(_separator_message(argument, name, mark)) from None


def _values(data: Any, labels: list[Any] | None, keep: Array | None, heading: _Heading) -> tuple[Any, Array]:
    """The kept columns of a container with these column labels, and their precision."""
    if labels is None or _has_dimensions(data):
        return _matrix_values(data, keep, heading)
    if _is_annotated(data):
        return _annotated_values(data, keep, heading)
    if _is_frame(data):
        return _frame_values(data if keep is None else data.iloc[:, keep.tolist()], heading)
    columns = _named_columns(data, labels, keep)
    if columns is None:
        return _matrix_values(np.asarray(data), keep, heading)
    return _joined(columns, heading)


def _opened(data: Any, labels: list[Any] | None, keep: Array | None, heading: _Heading) -> _Table:
    """The kept columns of a container with these column labels, as a table."""
    if labels is not None and hasattr(type(data), "to_dask_array"):
        return _lazy_frame_table(data, keep, heading)
    if labels is not None and _is_mapping(data):
        kept = labels if keep is None else [labels[j] for j in keep]
        data = _aligned(_on_one_dimension(data, kept, heading.argument), heading.argument)
    (values, precision), index = _values(data, labels, keep, heading), _row_index_of(data)
    return _Table(values, heading.names, heading.argument, precision, *_row_labels(index), index)


def _check_size(shape: tuple[int, ...], argument: str, least_rows: int) -> None:
    """Refuse a matrix with no columns or too few rows, in the words that scikit-learn's checks look for."""
    if shape[1] == 0:
        raise ValueError(f"{argument} has no columns: 0 feature(s) (shape={shape}) while a minimum of 1 is required.")
    if shape[0] < least_rows:
        rows = "only one row" if shape[0] else "no rows"
        raise ValueError(f"{argument} has {rows}: {shape[0]} sample(s) while a minimum of {least_rows} is required.")


def _table(
    data: Any,
    argument: str = "X",
    *,
    names: Any = None,
    pick: Callable[[list[str]], Any] | None = None,
    least_rows: int = 1,
    layer: str | None = None,
) -> _Table:
    """Open any accepted container, without changing it.

    `names` replace the container's own. If it has names, `pick(names)` gives the positions of the columns to keep, and
    the others are neither converted nor checked. `layer` counts only for an AnnData.
    """
    if isinstance(data, str | os.PathLike) or data is None or hasattr(type(data), "collect"):
        raise TypeError(f"{argument} must be an array or a data frame, not {type(data).__name__}. Load the data first.")
    if names is not None and not _is_list(names):
        raise TypeError(f"feature_names must be a list with a name for each column; got {names!r}.")
    labels, keep, headers = _column_names(data), None, None
    if labels is not None:
        headers = np.array([str(label) for label in labels], dtype=object)
        keep = None if pick is None else _picked(headers.tolist(), pick, argument)
        headers = headers if keep is None else headers[keep]
    given = headers if names is None else np.array([str(name) for name in names], dtype=object)
    with np.errstate(invalid="ignore"):  # a signalling NaN, such as R's NA
        table = _opened(data, labels, keep, _Heading(argument, given if headers is None else headers, layer))
    n, p = table.values.shape
    _check_size((n, p), argument, least_rows)
    if given is not None and len(given) != p:
        raise ValueError(f"feature_names has {len(given)} names, but {argument} has {p} columns.")
    if least_rows > 1:  # it is to be fitted
        _check_header(given, argument)
    return replace(table, names=given, layer=layer)


# -- What the first pass over the numbers shows

_INDEX_NAMES = {  # What pandas, Arrow, Dask, polars and R call an index that has become a column.
    *("", "Unnamed: 0", "Unnamed: 0.1", "index", "level_0"),
    *("__index_level_0__", "__null_dask_index__", "row_nr", "X", "...1"),
}
_COUNTER_ODDS = 20  # There must be this many orders of the rows for each column, or one may count up by chance.
_COUNTER_TOLERANCE = 1e-6  # Relative. Far above the rounding of a mean or deviation, and rarely met by other columns.
_COUNTER_RISES = 0.9  # A counter that starts again with each file of several still rises in this share of its steps.
_MOST_COUNTERS = 4  # More columns than this with the moments of a counter are ranks.


def _missing_message(table: _Table, columns: Any, empty_rows: int, empty_columns: Any) -> str:
    """The error for NaN or inf in the columns at these positions, with the likely cause of wholly empty ones."""
    where = _columns(columns, table.names)
    parts = [f"{table.argument} has missing or infinite values (NaN, NA, None, masked or inf) in {where}."]
    if table.argument != "X":  # only data has the option `missing`
        return f"{parts[0]} Drop or replace them first."
    if empty_rows:
        parts.append(
            f"It has {_counted(empty_rows, 'wholly empty row')}, as spreadsheets often save: "
            "dropna(how='all') removes empty rows."
        )
    if len(empty_columns):
        parts.append(
            f"It has no value at all in {_columns(empty_columns, table.names)}, as when each line of a file ends with "
            "a separator, or part of a grid is masked. missing='drop' leaves out empty rows and columns."
        )
    parts.append(
        "Replace them, or fit with missing='drop' to leave out incomplete rows, "
        "or with missing='em' to use every value that is there."
    )
    return " ".join(parts)


def _with_counter_moments(n: int, mean: Array, deviation: Array) -> Array:
    """The columns with the mean and deviation of n whole numbers in a row, from 0 or 1."""
    spread = math.sqrt(n * (n + 1) / 12)
    alike = np.flatnonzero(np.abs(deviation - spread) <= _COUNTER_TOLERANCE * spread)
    first = mean[alike] - (n - 1) / 2
    distance = np.minimum(np.abs(first), np.abs(first - 1))
    return alike[distance <= _COUNTER_TOLERANCE * n]


def _with_counter_start(values: Any) -> Array:
    """The columns whose first rows count up from 0 or 1. Of dense data in a file, only the outer two are read."""
    n, p = values.shape
    rows, positions = slice(0, min(n, 8)), np.arange(p)
    if isinstance(values, np.ndarray):
        head = values[rows]
    elif _is_sparse(values):
        head = _strips(values).picked(0, np.arange(rows.stop)).toarray()
    else:
        positions = np.unique([0, p - 1])
        head = np.hstack([np.asarray(values[rows, j : j + 1]) for j in positions.tolist()])
    counts = np.arange(len(head))[:, None]
    with np.errstate(invalid="ignore"):
        return positions[(head == counts).all(axis=0) | (head == counts + 1).all(axis=0)]


def _is_counter(column: Array, named_as_index: bool) -> bool:
    """Whether a column numbers the rows. A saved index has gaps after a filter, and any order after a sort."""
    if not np.isfinite(column).all() or (column % 1 != 0).any():
        return False
    steps = np.diff(column)
    if not named_as_index:
        return bool((steps == 1).all())
    rises = int(np.count_nonzero(steps > 0))
    return len(np.unique(column)) == len(column) or rises >= _COUNTER_RISES * len(steps)


def _check_row_counters(
    table: _Table, mean: Array | None, deviation: Array | None, take: Callable[[Array], Array]
) -> None:
    """Warn of each column that numbers the rows.

    `mean` and `deviation` are those of the raw columns, if known. Only columns that these or their names make suspect
    are read, by `take(positions)`.
    """
    n, p = table.values.shape
    if n <= 4:
        return
    named = set() if table.names is None else {j for j, name in enumerate(table.names) if name in _INDEX_NAMES}
    suspects = set(named)
    if math.lgamma(n + 1) >= math.log(_COUNTER_ODDS * p):
        if mean is None or deviation is None:
            alike = _with_counter_start(table.values)
        else:
            alike = _with_counter_moments(n, mean, deviation)
        if len(alike) <= _MOST_COUNTERS:
            suspects.update(alike.tolist())
    if not suspects:
        return
    positions = sorted(suspects)
    for j, column in zip(positions, take(np.array(positions)).T, strict=True):
        if _is_counter(np.asarray(column, dtype=np.float64), j in named):
            where = _columns([j], table.names)
            _warn(f"The {where} looks like a row counter, which can take over a component. Drop it.")


# == Passes on Dask ====================================================================================================
# Tasks are closures that use no function or class of this module, so that Dask can send them to workers that lack it.
# Their annotations are sent too, so those name none either.


def _pieces(aligned: Sequence[Any], where: slice) -> list[Any]:
    """Of each array that runs along the data, the part that belongs to one block."""
    return [None if array is None else array[..., where] for array in aligned]


def _reduction(
    blocks: Iterable[Any], lengths: Sequence[int], task: Callable[..., _T], merge: Callable[[_T, _T], _T], aligned: Any
) -> Any:
    """The graph that does a task on each of some delayed blocks, and merges the results in order, as a tree."""
    dask, edges = sys.modules["dask"], np.cumsum((0, *lengths)).tolist()
    lazy_task, lazy_merge = dask.delayed(task), dask.delayed(lambda *parts: functools.reduce(merge, parts))
    parts = [
        lazy_task(block, *_pieces(aligned, slice(start, stop)))
        for block, start, stop in zip(blocks, edges, edges[1:], strict=False)
        if stop > start
    ]
    while len(parts) > 1:
        parts = [lazy_merge(*parts[i : i + 4]) for i in range(0, len(parts), 4)]
    return parts[0]


def _compute(graph: Any, report: _Report) -> Any:
    """Run a graph on whichever scheduler is in use."""
    distributed = sys.modules.get("distributed")
    client = getattr(sys.modules["dask.base"].get_scheduler(collections=[graph]), "__self__", None)
    if distributed is None or not isinstance(client, distributed.Client):
        return _compute_locally(graph, report)
    if hasattr(distributed.worker.thread_state, "key"):  # we are a task: free our thread, or ours may never start
        with distributed.worker_client() as client:
            return _compute_on(client, graph, report)
    return _compute_on(client, graph, report)


def _compute_locally(graph: Any, report: _Report) -> Any:
    def after_task(_key: Any, _result: Any, _tasks: Any, state: Any, _worker: Any) -> None:
        done = len(state["finished"])
        report("reading", done, done + sum(len(state[kind]) for kind in ("ready", "waiting", "running")))

    active = sys.modules["dask.callbacks"].Callback.active
    return graph.compute(callbacks=[*active, (None, None, None, after_task, None)])


def _compute_on(client: Any, graph: Any, report: _Report) -> Any:
    distributed, future = sys.modules["distributed"], client.compute(graph)
    try:
        while not future.done():
            report("reading", 0, 1)
            with contextlib.suppress(TimeoutError, distributed.TimeoutError):
                distributed.wait(future, timeout=0.5)
        return future.result()
    except BaseException:  # Ctrl-C above all: the traceback would keep the future, and so the cluster at work
        future.cancel()
        raise


def _mapped(task: Callable[..., Array], *arrays: Any, **options: Any) -> Any:
    """Dask's `map_blocks` of a closure. The graph holds it as bytes, since plain pickle cannot save a closure."""
    lazy_task = sys.modules["dask"].delayed(pickle.loads)(_optional("cloudpickle", "dask").dumps(task))
    return sys.modules["dask.array"].map_blocks(_optional("toolz", "dask").apply, lazy_task, *arrays, **options)


# == Sparse strips =====================================================================================================
# A sparse matrix is read as it is stored, in memory, in a file or in Dask: in strips of whole lines, which are the rows
# of CSR and the columns of CSC. A strip is a CSR matrix with a row for each line. It may be a view of the user's
# arrays, with entries out of order or repeated. The cuts depend on the matrix alone, and so does every sum.

_STRIP_ENTRIES = (2**18, 2**21)  # A strip has a sixteenth of the entries, within these bounds;
_STRIP_DEPTH = 64  # but so many for each place along a line, as its products are that long and must be added up.
_THREADED_ENTRIES = 2**20  # A pass over fewer is done before threads have paid for their start.
_LINE_ENTRIES = 8  # A line counts as so many more entries, for its own products.
_TURNED_STRIPS = 8  # To read across the lines takes a pass for each strip, so those are few,
_TURNED_ENTRIES = 2**25  # unless they would then be larger than this.
_TAME = 1e100  # No product of smaller numbers overflows.


@_kernel
def _gather_one(starts: Array, stops: Array, places: Array, values: Array, x: Array, y: Array) -> None:
    """y = A x, for a CSR matrix A. The sum is split in two, so that an addition need not wait for the last."""
    for i in range(len(y)):
        j, a = places[starts[i] : stops[i]], values[starts[i] : stops[i]]
        even, odd = (a[-1] * x[np.uint64(j[-1])] if len(j) % 2 else 0.0), 0.0
        for k in range(len(j) // 2):
            even += a[2 * k] * x[np.uint64(j[2 * k])]  # unsigned: no test for a negative index
            odd += a[2 * k + 1] * x[np.uint64(j[2 * k + 1])]
        y[i] = even + odd


@_kernel
def _scatter_one(starts: Array, stops: Array, places: Array, values: Array, x: Array, y: Array) -> None:
    """y += A'x."""
    for i in range(len(x)):
        j, a, factor = places[starts[i] : stops[i]], values[starts[i] : stops[i]], x[i]
        for k in range(len(j)):
            y[np.uint64(j[k])] += a[k] * factor


@_kernel
def _gather_lanes(starts: Array, stops: Array, places: Array, values: Array, x: Array, y: Array) -> None:
    """y += A x, for `_LANES` vectors side by side."""
    for i in range(len(y)):
        j, a = places[starts[i] : stops[i]], values[starts[i] : stops[i]]
        for k in range(len(j)):
            _add_lanes(y[i], a[k], x[np.uint64(j[k])])


@_kernel
def _scatter_lanes(starts: Array, stops: Array, places: Array, values: Array, x: Array, y: Array) -> None:
    """y += A'x, likewise."""
    for i in range(len(x)):
        j, a = places[starts[i] : stops[i]], values[starts[i] : stops[i]]
        for k in range(len(j)):
            _add_lanes(y[np.uint64(j[k])], a[k], x[i])


def _lanes(length: int) -> Array:
    """Zeros for `_LANES` vectors side by side, in rows that are each one cache line."""
    buffer = np.zeros((length + 1) * _LANES)
    return buffer[-buffer.ctypes.data // 8 % _LANES :][: length * _LANES].reshape(length, _LANES)


def _strip_product(strip: Any, vectors: Array, across: bool, needed: Array | bool = True) -> Array:
    """vectors @ strip', or if `across`, vectors @ strip; in float64 whatever the strip's type.

    Lines that are not `needed`, or are multiplied by zero, are passed over. Vectors are taken `_LANES` at a time: more
    would not stay in the cache, and fewer take as long.
    """
    starts = strip.indptr[:-1]
    stops = np.where(vectors.any(axis=0) if across else needed, strip.indptr[1:], starts)
    arrays = [_read_only(np.ascontiguousarray(array)) for array in (starts, stops, strip.indices, strip.data)]
    products = np.zeros((len(vectors), strip.shape[across]), order="F")
    if len(vectors) == 1:
        (_scatter_one if across else _gather_one)(*arrays, np.array(vectors[0]), products[0])
        return products
    given = _lanes(vectors.shape[1])
    for start in range(0, len(vectors), _LANES):
        some, sums = vectors[start : start + _LANES], _lanes(products.shape[1])
        given[:, : len(some)] = some.T
        (_scatter_lanes if across else _gather_lanes)(*arrays, given, sums)
        products[start : start + _LANES] = sums[:, : len(some)].T
    return products


def _tidying() -> Callable[[Any], Any]:
    """How a task gets a strip in float64, with each cell stored once."""

    def tidy(strip: Any) -> Any:
        strip = scipy.sparse.csr_array((strip.data.astype(np.float64), strip.indices, strip.indptr), shape=strip.shape)
        if not strip.has_canonical_format:
            strip = strip.copy()  # this sorts in place
            strip.sum_duplicates()
        return strip

    return tidy


def _shifting() -> Callable[[Any, Array], Any]:
    """How a task subtracts from the columns of a sparse block. Those with a shift other than zero are filled."""

    def shifted(block: Any, shift: Array) -> Any:
        ones = scipy.sparse.csr_array(np.ones((block.shape[0], 1)))
        return block - ones @ scipy.sparse.csr_array(shift[None]) if shift.any() else block

    return shifted


@dataclass(frozen=True, kw_only=True)
class _Strips(abc.ABC):
    """An n x p sparse matrix, whose lines are its rows (axis 0) or its columns. Others are derived from it lazily."""

    shape: tuple[int, int]
    axis: int
    report: _Report = _no_report
    in_memory: bool = False

    @property
    def width(self) -> int:
        """The length of a line."""
        return self.shape[1 - self.axis]

    @abc.abstractmethod
    def fold(self, task: Callable[..., _T], merge: Callable[[_T, _T], _T], *aligned: Any, serial: bool = False) -> _T:
        """As `_Reader.fold`, on strips. A task that holds the GIL, or has threads of its own, should be `serial`."""

    @abc.abstractmethod
    def each(self, change: Callable[..., Any], *aligned: Any) -> "_Strips":
        """With `change(strip, *pieces)` for each strip."""

    @abc.abstractmethod
    def some(self, lines: Array) -> "_Strips":
        """Some of the lines."""

    @abc.abstractmethod
    def multiplier(self) -> Callable[..., Array]:
        """`_strip_product`, in a form that the tasks can use."""

    def resized(self, axis: int, length: int) -> tuple[int, int]:
        return (self.shape[0], length) if axis else (length, self.shape[1])

    def picked(self, axis: int, positions: Array | None) -> "_Strips":
        """Some rows (axis 0) or columns; or for None, all."""
        if positions is None or np.array_equal(positions, np.arange(self.shape[axis])):
            return self
        if axis == self.axis:
            return self.some(positions)
        return replace(
            self.each(operator.itemgetter((slice(None), positions))), shape=self.resized(axis, len(positions))
        )

    def on_blocks(self, task: Callable[..., _T], rows: Sequence[Any], columns: Sequence[Any]) -> Callable[..., _T]:
        """A task on a strip, from `task(block, *rows, *columns)`, which sees it tidy and the right way up."""
        tidy, axis, across = _tidying(), self.axis, rows if self.axis else columns

        def on_strip(strip: Any, *pieces: Any) -> Any:
            with np.errstate(all="ignore"):
                return task(tidy(strip).T, *across, *pieces) if axis else task(tidy(strip), *pieces, *across)

        return on_strip

    def joined(self, task: Callable[..., Array], onto: int, *aligned: Any, join: Any = np.add) -> Array:
        """`fold`, for results whose last axis runs along the rows (0) or columns: set end to end, or else joined."""
        if onto == self.axis:
            return np.concatenate(self.fold(lambda *given: [task(*given)], operator.add, *aligned), axis=-1)

        def quietly(a: Array, b: Array) -> Array:
            with np.errstate(all="ignore"):
                return join(a, b)

        return self.fold(task, quietly, *aligned)

    def sweep(self, task: Any, onto: int, rows: Sequence[Any] = (), columns: Sequence[Any] = (), **join: Any) -> Array:
        """`joined`, for a task on blocks that is given its pieces of arrays along the `rows` and `columns`."""
        return self.joined(self.on_blocks(task, rows, columns), onto, *(columns if self.axis else rows), **join)

    def changed(self, change: Callable[[Any, Array], Any], by_column: Array) -> "_Strips":
        """With `change(block, its part of by_column)` for each block."""
        on_strip, axis = self.on_blocks(change, (), [by_column]), self.axis
        if axis:
            return self.each(lambda *given: scipy.sparse.csr_array(on_strip(*given).T), by_column)
        return self.each(lambda strip: scipy.sparse.csr_array(on_strip(strip)))

    def divided(self, units: Array) -> "_Strips":
        """With each column over its unit. An infinite one leaves zeros, whatever the column holds."""

        def divide(block: Any, units: Array) -> Any:
            cells = block.tocoo()
            cells.data = np.where(np.isinf(units)[cells.col], 0, cells.data / units[cells.col])
            return cells

        return self.changed(divide, units)

    def shifted(self, shift: Array) -> "_Strips":
        return self.changed(_shifting(), shift)

    def toarray(self) -> Array:
        if self.axis:
            return self.sweep(lambda block: block.toarray(), 1)
        return self.sweep(lambda block: block.toarray().T, 0).T

    def take(self, columns: Array) -> Array:
        """Some columns, dense."""
        rising, places = np.unique(columns, return_inverse=True)
        return self.picked(1, rising).toarray()[:, places]

    def counts(self, onto: int, *tests: Callable[[Array], Array]) -> Array:
        """For each test, how many stored values pass it in each row (0) or column."""

        def task(block: Any) -> Array:
            cells = block.tocoo()
            places = cells.col if onto else cells.row
            return np.array([np.bincount(places[test(cells.data)], minlength=block.shape[onto]) for test in tests])

        return self.sweep(task, onto)

    def stacked(self, cut: Callable[[Any], Any] = lambda strip: strip) -> Any:
        """All strips, or a cut of each, as one."""
        return scipy.sparse.csr_array(scipy.sparse.vstack(self.fold(lambda strip: [cut(strip)], operator.add), "csr"))

    def along(self, axis: int) -> "_Strips":
        """The same matrix in strips of whole rows (axis 0) or columns."""
        if axis == self.axis:
            return self

        def read(start: int, stop: int) -> Any:
            return scipy.sparse.csr_array(self.stacked(lambda strip: strip[:, start:stop]).T)

        entries = self.fold(operator.attrgetter("nnz"), operator.add)
        starts, least = np.linspace(0, entries, self.width + 1), min(entries / _TURNED_STRIPS, _TURNED_ENTRIES)
        return _LocalStrips(shape=self.shape, axis=axis, report=self.report, starts=starts, read=read, least=least)

    def kept(self) -> "_Strips":
        """For many passes. What is derived from a matrix in memory is worked out once, and stored."""
        return self

    def uncut(self) -> tuple["_Strips", Array | slice]:
        """A matrix that is quicker to multiply, and which of its rows these are."""
        return self, slice(None)


@dataclass(frozen=True, kw_only=True)
class _LocalStrips(_Strips):
    """In memory, or in a file."""

    starts: Array  # how many entries are read before each line, and in all
    read: Callable[[int, int], Any]  # the strip from one line up to another
    least: float = 0  # entries in a strip
    threads: int = 1
    values: Array | None = None  # the stored ones, if the strips are views of a matrix in memory
    origin: tuple["_LocalStrips", Array] | None = None  # such a matrix, if these are some of its rows

    @classmethod
    def of_arrays(cls, values: Any, places: Any, starts: Array, shape: Any, axis: int) -> "_LocalStrips":
        """From the three arrays of CSR or CSC. The first two need only give slices."""
        index = np.int32 if places.dtype == np.int32 else np.int64
        kind = values.dtype if _is_native(values.dtype) and values.dtype.isnative else np.dtype(np.float64)

        @functools.lru_cache(maxsize=1)  # a small matrix is one strip, and takes about as long to wrap as to multiply
        def read(start: int, stop: int) -> Any:
            strip, entries = scipy.sparse.csr_array((stop - start, shape[1 - axis])), slice(starts[start], starts[stop])
            strip.indptr = (starts[start : stop + 1] - starts[start]).astype(index)  # SciPy's constructor would copy
            strip.indices = _read_only(np.asarray(places[entries], index))
            strip.data = _read_only(np.asarray(values[entries], np.float64 if kind == np.float16 else kind))
            return strip

        threads = _thread_limit() if starts[-1] > _THREADED_ENTRIES else 1
        strips = cls(shape=tuple(shape), axis=axis, starts=starts.astype(np.int64), read=read, threads=threads)
        return replace(strips, in_memory=True, values=values) if isinstance(values, np.ndarray) else strips

    @functools.cached_property
    def edges(self) -> list[int]:
        """The first line of each strip, and the end."""
        sizes = self.starts - self.starts[0] + _LINE_ENTRIES * np.arange(len(self.starts))
        size = max(np.clip(sizes[-1] / 16, *_STRIP_ENTRIES), _STRIP_DEPTH * self.width, self.least)
        count = 1 if sizes[-1] <= size else 2 * math.ceil(sizes[-1] / size / 2)
        return np.unique(sizes.searchsorted(np.linspace(0, sizes[-1], count + 1))).tolist()

    def fold(self, task: Callable[..., _T], merge: Callable[[_T, _T], _T], *aligned: Any, serial: bool = False) -> _T:
        def job(start: int, stop: int) -> _T:
            return task(self.read(start, stop), *_pieces(aligned, slice(start, stop)))

        jobs = [functools.partial(job, *lines) for lines in itertools.pairwise(self.edges)]
        with contextlib.closing(_in_threads(jobs, 1 if serial else self.threads)) as results:
            total = next(results)
            for done, result in enumerate(results, 1):
                self.report("reading", self.edges[done], self.edges[-1])
                total = merge(total, result)
        return total

    def multiplier(self) -> Callable[..., Array]:
        return _strip_product

    def each(self, change: Callable[..., Any], *aligned: Any) -> _Strips:
        def read(start: int, stop: int) -> Any:
            return change(self.read(start, stop), *_pieces(aligned, slice(start, stop)))

        return replace(self, read=read, values=None, origin=None)

    def some(self, lines: Array) -> _Strips:
        if (np.diff(lines) <= 0).any():  # each strip would need the whole matrix
            rising, places = np.unique(lines, return_inverse=True)
            what = "Loading a sparse matrix in another order than its file's"
            _require_memory(4 * float(np.diff(self.starts)[lines].sum()), what, "Keep it in the file's order.")
            return self.stored(self.some(rising).stacked()[places])

        def read(start: int, stop: int) -> Any:
            return self.read(lines[start], lines[stop - 1] + 1)[lines[start:stop] - lines[start]]

        starts = np.append(self.starts[lines], self.starts[lines[-1] + 1] if len(lines) else 0)
        return replace(
            self, shape=self.resized(self.axis, len(lines)), starts=starts, read=read, values=None, origin=None
        )

    def picked(self, axis: int, positions: Array | None) -> _Strips:
        picked = super().picked(axis, positions)
        if axis or positions is None or picked is self or not isinstance(picked, _LocalStrips):
            return picked
        if self.origin is not None:
            return replace(picked, origin=(self.origin[0], self.origin[1][positions]))
        return picked if self.values is None else replace(picked, origin=(self, positions))

    def stored(self, strip: Any) -> _Strips:
        """The matrix in memory that has these lines."""
        return replace(_strips(strip.T if self.axis else strip), report=self.report)

    def loaded(self) -> _Strips:
        _require_memory(4 * float(self.starts[-1] - self.starts[0]), "A copy of this sparse matrix", "Use fewer rows.")
        return self.stored(self.stacked())

    @functools.cached_property
    def is_tame(self) -> bool:
        """Whether a weight of zero is sure to cancel any row."""
        if self.values is None:
            return False
        return -_TAME < float(self.values.min(initial=0)) <= float(self.values.max(initial=0)) < _TAME

    def kept(self) -> _Strips:
        derived = self.in_memory and self.values is None and not (self.origin and self.origin[0].is_tame)
        return self.loaded() if derived else self

    def uncut(self) -> tuple[_Strips, Array | slice]:
        return self.origin if self.origin and self.origin[0].is_tame else super().uncut()


@dataclass(frozen=True, kw_only=True)
class _LazyStrips(_Strips):
    """In Dask. A strip is a row of chunks; or a column, where that is shorter."""

    parts: list[Any]  # delayed strips
    lengths: list[int]

    @classmethod
    def of_chunks(cls, values: Any) -> "_LazyStrips":
        """The tasks are other packages' functions, so that lazy scores can be pickled."""
        delayed, axis = sys.modules["dask"].delayed, int(values.numblocks[1] > values.numblocks[0])
        steps: list[Any] = [scipy.sparse.csr_array]
        if axis:
            steps.insert(0, operator.attrgetter("T"))
        if _is_pydata_sparse(values._meta):
            steps[:0] = operator.methodcaller("asformat", "coo"), operator.methodcaller("to_scipy_sparse")
        if not _is_native(values.dtype):
            steps.append(operator.methodcaller("astype", np.float64))
        convert, parts = delayed(_optional("toolz", "dask").compose_left(*steps)), []
        for chunks in values.to_delayed().swapaxes(0, axis):
            pieces = list(map(convert, chunks))
            parts.append(pieces[0] if len(pieces) == 1 else delayed(scipy.sparse.hstack)(pieces, "csr"))
        return cls(shape=values.shape, axis=axis, parts=parts, lengths=list(values.chunks[axis]))

    def fold(self, task: Callable[..., _T], merge: Callable[[_T, _T], _T], *aligned: Any, serial: bool = False) -> _T:
        return _compute(_reduction(self.parts, self.lengths, task, merge, aligned), self.report)

    def multiplier(self) -> Callable[..., Array]:
        return lambda strip, vectors, across, _=None: ((strip.T if across else strip) @ vectors.T).T

    def each(self, change: Callable[..., Any], *aligned: Any) -> _Strips:
        lazy, ends = sys.modules["dask"].delayed(change), itertools.pairwise(np.cumsum([0, *self.lengths]))
        parts = [lazy(part, *_pieces(aligned, slice(*end))) for part, end in zip(self.parts, ends, strict=True)]
        return replace(self, parts=parts)

    def runs(self, lines: Array, most: float = math.inf) -> tuple[list[Any], list[int]]:
        """Some lines as delayed strips of at most so many, and their lengths."""
        starts, delayed = np.cumsum([0, *self.lengths]), sys.modules["dask"].delayed
        owners, parts, lengths = starts.searchsorted(lines, side="right") - 1, [], []
        for run in np.split(np.arange(len(lines)), np.flatnonzero(np.diff(owners)) + 1):
            for piece in np.array_split(run, max(math.ceil(len(run) / most), 1)):
                owner = owners[piece[0]]
                parts.append(delayed(operator.itemgetter(lines[piece] - starts[owner]))(self.parts[owner]))
                lengths.append(len(piece))
        return parts, lengths

    def some(self, lines: Array) -> _Strips:
        parts, lengths = self.runs(lines)
        return replace(self, shape=self.resized(self.axis, len(lines)), parts=parts, lengths=lengths)

    def dense(self) -> Any:
        """As a Dask array of ndarrays, each of `_DENSE_BYTES` or less."""
        parts, lengths = self.runs(np.arange(self.shape[self.axis]), max(_DENSE_BYTES // (8 * self.width), 1))
        steps = operator.methodcaller("astype", np.float64), operator.methodcaller("toarray")
        values = _stacked(parts, lengths, _optional("toolz", "dask").compose_left(*steps), np.empty((0, self.width)))
        return values.T if self.axis else values


def _is_sparse(values: Any) -> bool:
    return scipy.sparse.issparse(values) or isinstance(values, _Strips)


def _compressed(matrix: Any) -> Any:
    """A SciPy matrix as CSR or CSC; as it is, if it is either."""
    return matrix if matrix.format in ("csr", "csc") else scipy.sparse.csr_array(matrix)


def _strips(values: Any) -> _Strips:
    if isinstance(values, _Strips):
        return values
    matrix = _compressed(values)
    return _LocalStrips.of_arrays(matrix.data, matrix.indices, matrix.indptr, matrix.shape, int(matrix.format == "csc"))


# == Readers ===========================================================================================================
# A reader hands out a table's numbers in dense blocks, and never changes them. Its tasks too must suit Dask.

_CHUNK_BYTES = 2**26  # Data is read in the chunks in which it is stored, up to this size.
_LATE_CENTRING = 256  # Data within so many deviations of zero may be centred after a product: that costs two digits.
_LEAST_BLOCK_BYTES = 2**19  # A block is at most a quarter of the data, unless that would make it smaller than this.


class _Algebra(NamedTuple):
    """The products that a task may use."""

    dot: Callable[[Array, Array], Array]
    square: Callable[[Array], Array]  # rows' rows; only the lower triangle counts
    add: Callable[[Array, Array], Array]  # may overwrite its first argument
    shift: Callable[[Array, Array], tuple[Array, Array]]  # block - origin in float64, and its column sums


def _is_compiled_type(block: Array) -> bool:
    """Whether the kernels that pass over data take this block."""
    return block.dtype in (np.float32, np.float64) and block.flags.c_contiguous and block.flags.aligned


@_kernel
def _shift_rows(block: Array, origin: Array, rows: Array, sums: Array) -> None:
    """rows = block - origin, in float64; and add their column sums to `sums`."""
    for i in range(len(block)):
        source, row = block[i], rows[i]
        for j in range(len(origin)):
            row[j] = source[j] - origin[j]
            sums[j] += row[j]


def _shifted(block: Array, origin: Array) -> tuple[Array, Array]:
    if block.size < _THREADED or not _is_compiled_type(block):  # small data is not worth a compilation
        rows = np.subtract(block, origin, dtype=np.float64)
        return rows, rows.sum(axis=0)
    rows, sums = np.empty(block.shape), np.zeros(len(origin))
    _shift_rows(_read_only(block), origin, rows, sums)
    return rows, sums


@_kernel
def _gather_columns(block: Array, used: Array, mean: Array, rows: Array) -> None:
    """rows = block[:, used] - mean, in float64."""
    for i in range(len(block)):
        source, row = block[i], rows[i]
        for j in range(len(used)):
            row[j] = source[np.uint64(used[j])] - mean[j]  # unsigned: no test for a negative index


def _gathered(block: Array, used: Array, mean: Array) -> Array:
    """block[:, used] - mean, in float64."""
    if block.size < _THREADED or not _is_compiled_type(block):
        return np.subtract(block[:, used], mean, dtype=np.float64)
    rows = np.empty((len(block), len(used)))
    _gather_columns(_read_only(block), _read_only(used), _read_only(mean), rows)
    return rows


@np.errstate(invalid="ignore")
def _float_copy(block: Array) -> Array:
    """A copy in float64. The product also turns a signalling NaN, such as R's NA, into one that raises no warnings."""
    return np.multiply(block, 1.0, dtype=np.float64)


class _Projection:
    """(block[:, used] - mean) @ weights, for one block of rows after another."""

    def __init__(self, used: Array, mean: Array, weights: Array, p: int) -> None:
        self.used, self.mean, self.weights = used, mean, weights
        self.late_centring = 2 * len(used) > p  # then one product with whole rows is faster than picking columns
        if self.late_centring:
            self.all_weights, self.shift = _spread(weights, used, p), _dot(mean, weights)
            self.least_sizes = _dot(np.abs(mean), np.abs(weights)) / _LATE_CENTRING

    def __call__(self, block: Array) -> Array:
        if self.late_centring:
            scores = _dot(np.asarray(block, np.float64), self.all_weights) - self.shift
            sizes = np.sqrt(_column_squares(scores) / len(scores))
            if ((self.least_sizes <= sizes) & (sizes < math.inf)).all():
                return scores
            self.late_centring = False  # the data is far from zero, or has holes, perhaps in columns that are not used
        return _dot(_gathered(block, self.used, self.mean), self.weights)


class _Holes(NamedTuple):
    """Where a table's values are missing."""

    in_rows: Array  # n: how many in each row
    in_columns: Array  # p
    infinite: Array  # the columns that hold an infinity


def _fingerprinting(p: int) -> Callable[..., Array]:
    """How a task turns values into 64-bit numbers, whose sum over a row is the same only for an equal row."""
    multipliers = np.random.default_rng(0).integers(2**64, size=p, dtype=np.uint64) | np.uint64(1)

    def prints(values: Array, columns: Array | slice = slice(None)) -> Array:
        with np.errstate(invalid="ignore"):  # all holes are alike, and so are both zeros
            floats = np.add(values, 0.0, dtype=np.float64)
            bits = np.fmin(floats, np.inf, out=floats).view(np.uint64)
        bits ^= bits >> np.uint64(32)  # a product only carries bits upward, and whole numbers have none low down
        bits *= multipliers[columns]
        return bits

    return prints


def _numbered(labels: Array) -> Array:
    """The same labels as 0, 1, ..., in the order of their first appearance."""
    _, firsts, inverse = np.unique(labels, return_index=True, return_inverse=True)
    return firsts.argsort().argsort()[inverse]


class _Reader(abc.ABC):
    """An n x p table of numbers, wherever it is kept."""

    algebra = _Algebra(_dot, _square, operator.iadd, _shifted)

    def __init__(self, table: _Table, report: _Report = _no_report) -> None:
        self.table, self.values, self.report = table, table.values, report
        self.n, self.p = table.values.shape
        self.wide = self.n < self.p

    @abc.abstractmethod
    def fold(
        self, axis: int, task: Callable[..., _T], merge: Callable[[_T, _T], _T], *aligned: Any, least: int = 1
    ) -> _T:
        """Apply `task(block, *pieces)` to blocks of whole rows (axis 0) or whole columns, and merge in order.

        Each of `aligned` is None, or an array whose last axis runs along `axis`: a task gets its own piece of it.
        A block should be `least` long or more.
        """

    @abc.abstractmethod
    def take(self, positions: Array) -> Array:
        """Some columns as stored, n x c."""

    @abc.abstractmethod
    def subset(self, rows: Array, blank: Array = _NO_COLUMNS) -> "_Reader":
        """The given rows, in rising order, with zeros for whatever the `blank` columns hold."""

    @abc.abstractmethod
    def project(self, used: Array, mean: Array, weights: Array, checked: Array, allow_holes: bool = False) -> Any:
        """(values[:, used] - mean) @ weights. The `checked` columns must be finite; or their holes give rows of NaN."""

    def map_rows(self, task: Callable[[Array], Array], width: int) -> Any:
        """The n x width results of a task on blocks of whole rows."""
        return np.concatenate(self.fold(0, lambda block: [task(block)], operator.add))

    def load(self, purpose: str) -> Array:
        """All the values, as a new float64 array."""
        _require_memory(2 * self.n * self.p, f"Loading {self.table.argument} for {purpose}", "Use fewer rows.")
        return np.asarray(self.map_rows(_float_copy, self.p))

    def block_length(self, axis: int, least: int) -> int:
        """How many rows (axis 0) or columns make a block."""
        size = min(_BLOCK_BYTES, max(2 * self.n * self.p, _LEAST_BLOCK_BYTES))
        return max(size // (8 * self.values.shape[1 - axis]), least)

    def with_values(self, values: Any) -> "_Reader":
        """A reader of other values for the same columns."""
        table = replace(self.table, values=values, row_labels=None, row_label_names=(), row_index=None)
        return _reader(table, self.report)

    def peaks(self) -> Array:
        """The largest absolute value in each column; NaN where there is one."""

        def task(block: Array) -> Array:
            with np.errstate(invalid="ignore"):  # R's NA is a signalling NaN
                return np.abs(block, dtype=np.float64).max(axis=0)

        if self.wide:
            return np.concatenate(self.fold(1, lambda block: [task(block)], operator.add))
        return self.fold(0, task, lambda a, b: np.where(np.isnan(a) | (a > b), a, b))

    def fingerprints(self) -> Array:
        """A number for each row, which only equal rows share."""
        prints = _fingerprinting(self.p)
        return np.concatenate(self.fold(0, lambda block: [prints(block).sum(axis=1)], operator.add))

    @functools.cached_property
    def holes(self) -> _Holes:
        along = 1 if self.wide else 0

        def task(block: Array) -> tuple[list[Any], ...]:
            absent = np.isnan(block)
            return [absent.sum(axis=1)], [absent.sum(axis=0)], [np.isinf(block).any(axis=0)]

        def merge(a: Any, b: Any) -> Any:
            # Counts along the blocks are set end to end; those across them add up.
            return tuple(x + y if axis == along else [x[0] + y[0]] for axis, x, y in zip((0, 1, 1), a, b, strict=True))

        in_rows, in_columns, infinite = map(np.concatenate, self.fold(along, task, merge))
        return _Holes(in_rows, in_columns, np.flatnonzero(infinite))

    def refuse_holes(self, checked: Array | None = None, allow_holes: bool = False) -> None:
        """Raise the error that names those of the checked columns which hold a missing or infinite value, if any."""
        holes, checked = self.holes, np.arange(self.p) if checked is None else checked
        infinite = np.intersect1d(holes.infinite, checked)
        if allow_holes and len(infinite):
            raise ValueError(_infinite_message(self.table).format(_columns(infinite, self.table.names)))
        faulty = np.union1d(infinite, checked[holes.in_columns[checked] > 0])
        if len(faulty) and not allow_holes:
            empty_rows = int(np.count_nonzero(holes.in_rows == self.p))
            raise ValueError(
                _missing_message(self.table, faulty, empty_rows, faulty[holes.in_columns[faulty] == self.n])
            )


def _infinite_message(table: _Table) -> str:
    return f"{table.argument} has infinite values in {{}}. Infinity is not a missing value: correct it, or make it NaN."


class _SlicedReader(_Reader):
    """An array that is read by plain slices, which is all that every kind of file supports."""

    def read(self, axis: int, where: slice) -> Array:
        return np.asarray(self.values[:, where] if axis else self.values[where, :])

    def step(self, axis: int, least: int = 1) -> int:
        """The length of a block along an axis: whole chunks of the file, unless those are very large."""
        width, step = 8 * self.values.shape[1 - axis], self.block_length(axis, least)
        chunk = (getattr(self.values, "chunks", None) or (1, 1))[axis]
        return math.ceil(step / chunk) * chunk if chunk * width <= _CHUNK_BYTES else step

    def fold(
        self, axis: int, task: Callable[..., _T], merge: Callable[[_T, _T], _T], *aligned: Any, least: int = 1
    ) -> _T:
        length, step = self.values.shape[axis], self.step(axis, least)
        result = task(self.read(axis, slice(0, step)), *_pieces(aligned, slice(0, step)))
        for start in range(step, length, step):
            self.report("reading", start, length)
            where = slice(start, min(start + step, length))
            result = merge(result, task(self.read(axis, where), *_pieces(aligned, where)))
        return result

    def take(self, positions: Array) -> Array:
        result, windows = np.empty((self.n, len(positions))), positions // self.step(1)
        for window in np.unique(windows):
            wanted = positions[windows == window]
            block = self.read(1, slice(int(wanted.min()), int(wanted.max()) + 1))
            result[:, windows == window] = block[:, wanted - wanted.min()]
        return result

    def subset(self, rows: Array, blank: Array = _NO_COLUMNS) -> _Reader:
        return self.with_values(_FileRows(self.values, rows, blank))

    def project(self, used: Array, mean: Array, weights: Array, checked: Array, allow_holes: bool = False) -> Array:
        beyond = len(checked) > len(used)  # whether columns that are not used must be looked at too
        if self.wide and not beyond:
            with np.errstate(all="ignore"):
                scores = _dot(np.subtract(self.take(used), mean, dtype=np.float64), weights)
            if len(checked) and not np.isfinite(scores).all():
                self.refuse_holes(checked, allow_holes)
            return scores
        scores, projection = np.empty((self.n, weights.shape[1])), _Projection(used, mean, weights, self.p)

        @np.errstate(all="ignore")
        def task(block: Array, its_scores: Array) -> bool:
            its_scores[:] = projection(block).T
            suspect = len(checked) > 0 and not np.isfinite(block.sum() if beyond else its_scores.sum())
            if suspect:
                its_scores[:, np.isnan(block[:, checked]).any(axis=1)] = np.nan
            return suspect

        if self.fold(0, task, operator.or_, scores.T):
            self.refuse_holes(checked, allow_holes)
        return scores


class _ArrayReader(_SlicedReader):
    """A NumPy array in memory."""

    def take(self, positions: Array) -> Array:
        return self.values[:, positions]

    def subset(self, rows: Array, blank: Array = _NO_COLUMNS) -> _Reader:
        values = self.values[rows]
        values[:, blank] = 0
        return self.with_values(values)


def _portable_algebra() -> _Algebra:
    """Products for Dask's tasks. NumPy's release the GIL; and a task may be run again, so none changes an argument."""

    def shift(block: Array, origin: Array) -> tuple[Array, Array]:
        rows = np.subtract(block, origin, dtype=np.float64)
        return rows, rows.sum(axis=0)

    return _Algebra(np.matmul, lambda rows: rows.T @ rows, np.add, shift)


class _DaskReader(_Reader):
    """A Dask array: each pass is one tree reduction on Dask's scheduler, and results for each row stay lazy."""

    algebra = _portable_algebra()

    def whole(self, axis: int) -> Any:
        """The array, in chunks of whole rows (axis 0) or whole columns."""
        if self.values.numblocks[1 - axis] == 1:
            return self.values
        most = _CHUNK_BYTES // (8 * self.values.shape[1 - axis]) + 1
        return self.values.rechunk({1 - axis: -1, axis: min(max(self.values.chunks[axis]), most)})

    def fold(
        self, axis: int, task: Callable[..., _T], merge: Callable[[_T, _T], _T], *aligned: Any, least: int = 1
    ) -> _T:
        values = self.whole(axis)
        return _compute(_reduction(values.to_delayed().ravel(), values.chunks[axis], task, merge, aligned), self.report)

    def take(self, positions: Array) -> Array:
        ordered, inverse = np.unique(positions, return_inverse=True)
        return np.asarray(_compute(self.values[:, ordered], self.report))[:, inverse]

    def subset(self, rows: Array, blank: Array = _NO_COLUMNS) -> _Reader:
        values = self.values[np.isin(np.arange(self.n), rows)] if len(rows) < self.n else self.values
        if len(blank):
            values = sys.modules["dask.array"].where(np.isin(np.arange(self.p), blank), 0, values)
        return self.with_values(values)

    def map_rows(self, task: Callable[[Array], Array], width: int) -> Any:
        values = self.whole(0)
        return _mapped(task, values, chunks=(values.chunks[0], (width,)), meta=np.empty((0, 0)))

    def load(self, purpose: str) -> Array:
        _require_memory(2 * self.n * self.p, f"Loading {self.table.argument} for {purpose}", "Use fewer rows.")
        return _float_copy(np.asarray(_compute(self.values, self.report)))

    def guarded(self, checked: Array, allow_holes: bool) -> Any:
        """The checked columns, as an array that raises when a chunk with a bad value is computed."""
        names, message = self.table.names, _infinite_message(self.table)
        if not allow_holes:
            example = _missing_message(self.table, checked[:1], 0, _NO_COLUMNS)
            message = example.replace(_columns(checked[:1], names), "{}", 1)
        labels = checked if names is None else names[checked]

        def guard(block: Array, positions: Array) -> Array:
            faulty = np.isinf(block) if allow_holes else ~np.isfinite(block)
            places = positions[faulty.any(axis=0)][:5]
            if len(places):
                noun = "columns" if len(places) > 1 else "column"
                raise ValueError(message.replace("{}", f"{noun} {', '.join(map(repr, labels[places].tolist()))}", 1))
            return np.where(np.isnan(block), np.nan, block).astype(block.dtype) if allow_holes else block

        values = self.values if len(checked) == self.p else self.values[:, checked]
        positions = sys.modules["dask.array"].from_array(np.arange(len(checked)), chunks=values.chunks[1:])
        return _mapped(guard, values, positions, meta=values._meta)

    def project(self, used: Array, mean: Array, weights: Array, checked: Array, allow_holes: bool = False) -> Any:
        if not len(checked):
            return (self.values[:, used].rechunk({1: -1}) - mean) @ weights
        values = self.guarded(checked, allow_holes)
        scores = (values[:, checked.searchsorted(used)].rechunk({1: -1}) - mean) @ weights
        return np.where(np.isnan(values).any(axis=1)[:, None], np.nan, scores) if len(checked) > len(used) else scores


class _SparseReader(_Reader):
    """A sparse matrix. Only small blocks of it are ever made dense, and only for work that needs every cell."""

    def __init__(self, table: _Table, report: _Report = _no_report) -> None:
        super().__init__(table, report)
        self.strips = replace(_strips(table.values), report=report)

    def fold(
        self, axis: int, task: Callable[..., _T], merge: Callable[[_T, _T], _T], *aligned: Any, least: int = 1
    ) -> _T:
        step = self.block_length(axis, least)

        def on_block(strip: Any, pieces: Sequence[Any], where: slice) -> Any:
            with np.errstate(invalid="ignore"):  # a signalling NaN, such as R's NA
                block = strip[where].astype(np.float64).toarray()
            return task(
                block.T if axis else block, *(piece if piece is None else piece[..., where] for piece in pieces)
            )

        def on_strip(strip: Any, *pieces: Any) -> Any:
            starts = range(0, strip.shape[0], step)
            return functools.reduce(merge, (on_block(strip, pieces, slice(start, start + step)) for start in starts))

        return self.strips.along(axis).fold(on_strip, merge, *aligned, serial=True)

    def take(self, positions: Array) -> Array:
        return self.strips.take(positions)

    def subset(self, rows: Array, blank: Array = _NO_COLUMNS) -> _Reader:
        strips = self.strips.picked(0, rows)
        if len(blank):
            strips = strips.divided(np.where(np.isin(np.arange(self.p), blank), np.inf, 1))
        return self.with_values(strips.kept())

    def peaks(self) -> Array:
        def task(block: Any) -> Array:
            cells, peaks = block.tocoo(), np.zeros(block.shape[1])
            np.maximum.at(peaks, cells.col, np.abs(cells.data))
            return peaks

        return self.strips.sweep(task, 1, join=np.maximum)

    def fingerprints(self) -> Array:
        prints = _fingerprinting(self.p)

        def task(block: Any, columns: Array) -> Array:
            cells, totals = block.tocoo(), np.zeros(block.shape[0], np.uint64)
            np.add.at(totals, cells.row, prints(cells.data, columns[cells.col]))
            return totals

        return self.strips.sweep(task, 0, columns=[np.arange(self.p)])

    @functools.cached_property
    def holes(self) -> _Holes:
        in_columns, infinite = self.strips.counts(1, np.isnan, np.isinf)
        in_rows = self.strips.counts(0, np.isnan)[0] if in_columns.any() else np.zeros(self.n, np.int64)
        return _Holes(in_rows, in_columns, np.flatnonzero(infinite))

    def project(self, used: Array, mean: Array, weights: Array, checked: Array, allow_holes: bool = False) -> Any:
        shifted = _shifting()

        def task(block: Any, mean: Array, weights: Array) -> Array:
            full = np.bincount(block.tocoo().col, minlength=len(mean)) > 0.9 * block.shape[0]  # may be far from zero
            return (shifted(block, mean * full) @ weights.T - weights @ (mean * ~full)).T

        scores = self.strips.picked(1, used).sweep(task, 0, columns=[mean, weights.T]).T.copy()
        if len(checked) > len(used) or (len(checked) and not np.isfinite(scores).all()):
            faulty = self.strips.picked(1, checked).counts(0, np.isnan, np.isinf).any(axis=0)
            if faulty.any():
                self.refuse_holes(checked, allow_holes)
                scores[faulty] = np.nan
        return scores


class _LazySparseReader(_SparseReader):
    """A Dask array of sparse chunks."""

    algebra = _portable_algebra()

    def dense(self, columns: Array | None = None) -> _Reader:
        """A reader of some columns, or all, that makes them dense a few rows at a time."""
        strips, names = self.strips.picked(1, columns), self.table.names
        assert isinstance(strips, _LazyStrips)
        if columns is not None:
            names = columns if names is None else names[columns]  # what messages call them
        return _DaskReader(replace(self.table, values=strips.dense(), names=names), self.report)

    def project(self, used: Array, mean: Array, weights: Array, checked: Array, allow_holes: bool = False) -> Any:
        columns = np.union1d(used, checked)
        used, checked = columns.searchsorted(used), columns.searchsorted(checked)
        return self.dense(columns).project(used, mean, weights, checked, allow_holes)


def _reader(table: _Table, report: _Report = _no_report) -> _Reader:
    if isinstance(table.values, _LazyStrips):
        return _LazySparseReader(table, report)
    if _is_sparse(table.values):
        return _SparseReader(table, report)
    if hasattr(table.values, "to_delayed"):
        return _DaskReader(table, report)
    if isinstance(table.values, np.ndarray) and not isinstance(table.values, np.memmap):
        return _ArrayReader(table, report)
    return _SlicedReader(table, report)


# == Statistics ========================================================================================================
# One pass over the data gives the columns' means and lengths, and the product over the long side.

_SAFE_SQUARES = (1e-240, 1e280)  # Sums of squares in this range, and squares eps^2 times as large, are normal numbers.
_SAFE_MEAN = 1e-100  # About a smaller mean, differences of relative size eps may square to zero.
_SAFE_VALUES = (1e-290, 1e305)  # Beyond these, a column's spread or its sum is not a normal number.
_FAR_SQUARES = 8  # A variance may come from raw squares if the mean's is no more than so many times it: one digit.
_ORIGIN_ROWS = 16  # The mean of so many rows is near enough to a block's own that few digits cancel in correcting it.
_PRODUCT_WORK = 6e10  # The operations in one product: a second or so.
_GAP_BATCH = 64  # Corrections of rank one are gathered until they make a product of efficient size.


@dataclass(frozen=True)
class _Recipe:
    """How data becomes the matrix that the search sees."""

    center: bool = True
    scale: bool = False
    missing: str = "raise"
    solver: str = "auto"
    eigen: str = "auto"
    components: int = 1  # how many are likely, and
    passes: float = 1.0  # how often the search for each reads the columns, over forward selection: these set costs
    modelled: bool = False  # whether a factor model may be made, which must know how many rows differ
    at_once: bool = False  # whether they are all searched for together
    whole_factor: bool = False  # whether the search needs the coordinates of every column at once
    trial: bool = False  # whether the fit serves only to estimate a held-out share


@dataclass(frozen=True)
class _Sample:
    """The rows to fit, and their weights: all positive, and adding up to `count`."""

    reader: _Reader
    weights: Array | None
    count: float  # how many rows of weight 1 these are worth

    @functools.cached_property
    def roots(self) -> Array:
        """What each centred row is multiplied by."""
        return np.ones(self.reader.n) if self.weights is None else np.sqrt(self.weights)

    def part(self, repeats: Array) -> "_Sample":
        """The sample that has each row so many times; for most uses, once or not at all."""
        rows = np.flatnonzero(repeats)
        if self.weights is None and repeats.max() == 1:
            return _Sample(self.reader.subset(rows), None, len(rows))
        weights = repeats[rows] * self.roots[rows] ** 2
        count = max(float(weights.sum()), 2.0)
        return _Sample(self.reader.subset(rows), weights * (count / weights.sum()), count)


def _weighted_sample(reader: _Reader, weights: Array | None) -> _Sample:
    """Whole-number weights count rows. Others are worth Kish's effective number of rows, (sum w)^2 / sum w^2."""
    if weights is None:
        return _Sample(reader, None, reader.n)
    if weights.max() < 1 / _EPS and (weights % 1 == 0).all():
        return _Sample(reader, weights, float(weights.sum()))
    weights = np.maximum(weights / weights.max(), _TINY)
    count = max(float(weights.sum() ** 2 / (weights**2).sum()), 1 + math.sqrt(_EPS))  # a variance needs more than 1
    return _Sample(reader, weights * (count / weights.sum()), count)


@dataclass(frozen=True)
class _Statistics:
    """What is known of each column. X = roots * (values - mean) * factor."""

    mean: Array
    scale: Array  # what `transform` divides by
    factor: Array  # zero for a constant column
    norms: Array  # the length of each column of X
    rounding: Array  # the length of the rounding error that it had before it was centred
    deviation: Array  # the standard deviation of each centred and scaled variable
    rank: int  # an upper bound on the rank of X

    def route(
        self, inner: _Symmetric | None = None, outer: _Symmetric | None = None, columns: _Columns | None = None
    ) -> "_Route":
        """The problem that these matrices of X pose."""
        return self, _Problem(self.norms, self.rounding, self.rank, inner, outer, columns)

    def factor_route(self, factor: Array) -> "_Route":
        """The same, on a small matrix that has the same X'X as the data."""
        stand_in = _Problem.of_array(factor)
        return self.route(outer=stand_in.outer, columns=stand_in.columns)


_Route = tuple[_Statistics, _Problem]


class _Sums(NamedTuple):
    """The outcome of a pass, in the units in which it was made."""

    mean: Array
    squares: Array  # about the mean
    matrix: Array  # the lower triangle of a Gram matrix, or a triangular factor of it; empty if none was asked for
    units: Array | None = None  # what each column was divided by
    entries: int = 0  # that a sparse matrix has stored


def _variation_test(count: float) -> Callable[[Array, Array, Array], Array]:
    """The test for a constant column, as a closure for tasks: a spread within the mean's last digit is rounding."""
    least_grain = 2 * _EPS  # forming the mean rounds too

    def varies(mean: Array, squares: Array, precision: Array) -> Array:
        return np.sqrt(squares / count) > np.maximum(precision, least_grain) * np.abs(mean)

    return varies


def _standardise(sums: _Sums, count: float, rows: int, table: _Table, recipe: _Recipe) -> tuple[_Statistics, Array]:
    """The statistics of so many rows, worth `count`; and each column's factor in the units of the pass."""
    varies = _variation_test(count)(sums.mean, sums.squares, table.precision)
    if not varies.any():
        raise _NoFitError(f"All columns of {table.argument} are constant, so there is no variance to explain.")
    units = 1.0 if sums.units is None else sums.units
    lengths = np.where(varies, np.sqrt(sums.squares), 0)
    deviation = lengths / math.sqrt(count - 1)
    factor = _reciprocals(deviation) if recipe.scale else np.where(varies, 1.0, 0.0)
    factor /= blas.dnrm2(lengths * factor)
    scale = np.where(varies, deviation * units, 1) if recipe.scale else np.ones(len(varies))
    statistics = _Statistics(
        mean=sums.mean * units,
        scale=scale,
        factor=factor / units,
        norms=lengths * factor,
        rounding=_EPS * math.sqrt(count) * np.abs(sums.mean) * factor,
        deviation=deviation * units / scale,
        rank=min(rows - 1 if recipe.center else rows, int(np.count_nonzero(varies))),
    )
    return statistics, factor


def _out_of_range(sums: _Sums) -> bool:
    """Whether a pass met a missing value, or its squares may have overflowed or underflowed."""
    least, most = _SAFE_SQUARES
    if not least < sums.squares.max() < most:
        return True
    small = sums.squares < least
    mean = np.abs(sums.mean[small])
    return bool((sums.squares[small] > 0).any() or ((mean > 0) & (mean < _SAFE_MEAN)).any())


def _units(reader: _Reader, scale: bool) -> Array:
    """Powers of two, by which division is exact, that bring the columns near 1."""
    peaks, (least, most) = reader.peaks(), _SAFE_VALUES
    if not np.isfinite(peaks).all():
        reader.refuse_holes()
    peaks = peaks if scale else np.full(reader.p, peaks.max())
    if len(extreme := np.flatnonzero((peaks > most) | ((peaks > 0) & (peaks < least)))):
        where = _columns(extreme, reader.table.names) if scale else reader.table.argument
        raise ValueError(
            f"The values in {where} are of size {peaks[extreme[0]]:.0e}, at the edge of float64. Rescale them."
        )
    return np.ldexp(0.5, np.frexp(peaks)[1])


def _in_range(reader: _Reader, scale: bool, sweep: Callable[[Array | None], _Sums]) -> _Sums:
    """Make a pass; and if its squares left the range of float64, make it again in better units."""
    sums = sweep(None)
    return sweep(_units(reader, scale)) if _out_of_range(sums) else sums


def _centring(algebra: _Algebra, center: bool) -> Callable[[Array, Array | None], tuple[Array, Array, Array]]:
    """How a task centres and weights a block. The mean is kept as a row and an offset, which loses no digits."""
    shift = algebra.shift

    def centred(block: Array, weights: Array | None) -> tuple[Array, Array, Array]:
        origin = offset = np.zeros(block.shape[1])
        if center:
            origin = block[0 if weights is None else weights.argmax()].astype(np.float64)
        rows, sums = shift(block, origin)
        if center:
            offset = sums / len(rows) if weights is None else np.einsum("i,ij->j", weights, rows) / weights.sum()
            rows -= offset
        if weights is not None:
            rows *= np.sqrt(weights)[:, None]
        return origin, offset, rows

    return centred


class _Summary(NamedTuple):
    """How a task sums up rows, and joins two such summaries."""

    of_rows: Callable[[Array], Array]
    join: Callable[[Array, Array], Array]
    squares: Callable[[Array], Array]  # the columns' sums of squares, from a summary


def _summary(algebra: _Algebra, kind: str) -> _Summary:
    """Summaries that are a "gram" matrix, a triangular "factor", or the "squares" of the columns alone."""

    def triangle(rows: Array) -> Array:
        return scipy.linalg.qr(rows, mode="raw", check_finite=False)[1]

    if kind == "factor":
        return _Summary(triangle, lambda a, b: triangle(np.vstack([a, b])), _column_squares)
    if kind == "squares":
        return _Summary(lambda rows: np.einsum("ij,ij->j", rows, rows), np.add, np.copy)
    return _Summary(algebra.square, algebra.add, lambda matrix: matrix.diagonal().copy())


_Moments = tuple[float, Array, Array, Array, list[Array]]


def _moments_task(algebra: _Algebra, kind: str, center: bool) -> Callable[[Array, Array | None], _Moments]:
    """How a task takes the moments of a block."""
    centred, of_rows = _centring(algebra, center), _summary(algebra, kind).of_rows
    dot, shift = algebra.dot, algebra.shift

    def moments(block: Array, weights: Array | None) -> _Moments:
        count = len(block) if weights is None else float(weights.sum())
        short = len(block) < 4 * max(block.shape[1], _ORIGIN_ROWS)  # then correcting a p x p matrix costs more
        if kind == "factor" or weights is not None or not center or short:
            origin, offset, rows = centred(block, weights)
            return count, origin, offset, of_rows(rows), []
        # A long block is shifted to near its mean, which spares a pass; its summary is corrected for the rest.
        first, near, head = centred(block[:_ORIGIN_ROWS], None)
        origin = first + near
        if block.dtype == np.float64 and block.flags.c_contiguous and (origin**2 <= (head**2).sum(axis=0)).all():
            origin, rows, sums = np.zeros(len(origin)), block, dot(np.ones(len(block)), block)  # it is near already
        else:
            rows, sums = shift(block, origin)
        excess = sums**2 if kind == "squares" else np.outer(sums, sums)
        return count, origin, sums / count, of_rows(rows) - excess / count, []

    return moments


def _moments_merge(summary: _Summary) -> Callable[[_Moments, _Moments], _Moments]:
    """How a task joins moments: S = S_a + S_b + (n_a n_b / n) gap gap'. The last term is one more row."""
    of_rows, join, _ = summary

    def merge(a: _Moments, b: _Moments) -> _Moments:
        (count_a, origin_a, offset_a, matrix_a, gaps_a), (count_b, origin_b, offset_b, matrix_b, gaps_b) = a, b
        with np.errstate(all="ignore"):
            count, gap = count_a + count_b, (origin_b - origin_a) + (offset_b - offset_a)
            matrix, gaps = join(matrix_a, matrix_b), [*gaps_a, *gaps_b, math.sqrt(count_a * count_b / count) * gap]
            if len(gaps) >= _GAP_BATCH:
                matrix, gaps = join(matrix, of_rows(np.array(gaps))), []
            return count, origin_a, offset_a + gap * (count_b / count), matrix, gaps

    return merge


@np.errstate(all="ignore")
def _moments_sums(moments: _Moments, summary: _Summary, units: Array | None) -> _Sums:
    _, origin, offset, matrix, gaps = moments
    if gaps:
        matrix = summary.join(matrix, summary.of_rows(np.array(gaps)))
    return _Sums(origin + offset, np.maximum(summary.squares(matrix), 0), matrix, units)


def _product_rows(width: int) -> int:
    """The least rows for a block's Gram matrix: enough to outweigh adding it up, yet few enough for Ctrl-C."""
    return min(2 * width, 1024, max(int(_PRODUCT_WORK / width**2), 128))


def _sweep_rows(sample: _Sample, kind: str, center: bool, units: Array | None) -> _Sums:
    """Means, sums of squares and a summary of X'X, from blocks of rows that are each centred on their own."""
    reader = sample.reader
    moments, summary = _moments_task(reader.algebra, kind, center), _summary(reader.algebra, kind)

    def task(block: Array, weights: Array | None) -> _Moments:
        with np.errstate(all="ignore"):  # `_out_of_range` sees what went wrong from the result
            return moments(block if units is None else block / units, weights)

    least = 1 if kind == "squares" else _product_rows(reader.p)
    return _moments_sums(reader.fold(0, task, _moments_merge(summary), sample.weights, least=least), summary, units)


def _sweep_groups(sample: _Sample, groups: Array, center: bool) -> tuple[dict[int, _Moments], Array]:
    """The moments of each group of rows, with Gram matrices, and the rows' fingerprints, from one pass."""
    reader, prints = sample.reader, _fingerprinting(sample.reader.p)
    moments, merge = _moments_task(reader.algebra, "gram", center), _moments_merge(_summary(reader.algebra, "gram"))

    def task(block: Array, weights: Array | None, labels: Array) -> Any:
        members = {group: labels == group for group in np.unique(labels).tolist()}
        with np.errstate(all="ignore"):
            found = {g: moments(block[rows], None if weights is None else weights[rows]) for g, rows in members.items()}
        return found, [prints(block).sum(axis=1)]

    def merge_groups(first: Any, second: Any) -> Any:
        (a, prints_a), (b, prints_b) = first, second
        return {**a, **b, **{group: merge(a[group], b[group]) for group in a.keys() & b.keys()}}, prints_a + prints_b

    found, parts = reader.fold(0, task, merge_groups, sample.weights, groups, least=min(8 * reader.p, 4096))
    return found, _numbered(np.concatenate(parts))


def _sweep_columns(sample: _Sample, kind: str, recipe: _Recipe, screen: Array | None, units: Array | None) -> _Sums:
    """Means, sums of squares and a summary of XX', from blocks of whole columns. It fills `screen` on the way."""
    reader, weights, scale = sample.reader, sample.weights, recipe.scale
    centred, varies = _centring(reader.algebra, recipe.center), _variation_test(sample.count)
    of_rows, join, _ = _summary(reader.algebra, kind)

    def task(block: Array, precision: Array, its_units: Array | None, its_screen: Array | None) -> Any:
        with np.errstate(all="ignore"):
            origin, offset, columns = centred(block if its_units is None else block / its_units, weights)
            mean, squares = origin + offset, np.einsum("ij,ij->j", columns, columns)
            varying = varies(mean, squares, precision)
            columns[:, ~varying] = 0
            inverse_lengths = np.where(varying, 1 / np.sqrt(squares), 0)
            if its_screen is not None:
                np.multiply(columns, inverse_lengths, out=its_screen, casting="same_kind")
            if scale:
                columns *= inverse_lengths
            return [mean], [squares], of_rows(columns.T)

    def merge(a: Any, b: Any) -> Any:
        (means_a, squares_a, matrix_a), (means_b, squares_b, matrix_b) = a, b
        with np.errstate(all="ignore"):
            return means_a + means_b, squares_a + squares_b, join(matrix_a, matrix_b)

    aligned = reader.table.precision, units, screen
    means, squares, matrix = reader.fold(1, task, merge, *aligned, least=_product_rows(reader.n))
    return _Sums(np.concatenate(means), np.concatenate(squares), matrix, units)


def _stored_moments(strips: _Strips, sample: _Sample) -> Array:
    """Each column's weighted sum, its sum of squares, and its even share of the stored entries."""

    def task(block: Any, weights: Array) -> Array:
        sums = block.T @ weights
        np.square(block.data, out=block.data)  # a tidy block has values of its own
        return np.array([sums, block.T @ weights, np.full(len(sums), block.nnz / len(sums))])

    return strips.sweep(task, 1, rows=[sample.roots**2 if sample.weights is None else sample.weights])


@np.errstate(all="ignore")
def _sweep_sparse(strips: _Strips, sample: _Sample, center: bool, units: Array | None) -> _Sums:
    """Means and sums of squares from the stored entries. Columns in which those cancel are read again, centred."""
    strips = strips if units is None else strips.divided(units)
    sums, squares, entries = _stored_moments(strips, sample)
    mean = sums / sample.count if center else np.zeros(len(sums))
    squares -= sums * mean
    if len(far := np.flatnonzero(sums * mean > _FAR_SQUARES * squares)):
        sums, far_squares, _ = _stored_moments(strips.picked(1, far).shifted(mean[far]), sample)
        mean[far] += sums / sample.count
        squares[far] = far_squares - sums**2 / sample.count
    return _Sums(mean, np.maximum(squares, 0), np.empty(0), units, round(entries.sum()))


# == Operators on data =================================================================================================
# The method's columns and symmetric matrices, for data that is centred, scaled and weighted as it is read.

_PASS_VECTORS = 32  # A pass over sparse data takes so many vectors at most; twice that if it must load the data too.


def _is_plain(values: object) -> bool:
    """Whether BLAS and the kernels can read the values where they lie."""
    return type(values) is np.ndarray and values.dtype == np.float64 and values.flags.forc and values.flags.aligned


class _ReadColumns(_Columns):
    """Dense data, centred, scaled and weighted as it is read."""

    def __init__(self, sample: _Sample, statistics: _Statistics, screen: Array | None = None) -> None:
        self.reader, self.roots, self.n, self.screen = sample.reader, sample.roots, sample.reader.n, screen
        self.mean, self.factor = statistics.mean, statistics.factor
        plain = _is_plain(self.reader.values)
        self.in_place = _StoredColumns.of(self.reader.values, self.mean, self.roots) if plain else None
        self.late_centring = plain and bool((statistics.rounding <= _LATE_CENTRING * _EPS * statistics.norms).all())

    def take(self, positions: Array) -> Array:
        return self.reader.take(positions)

    def fetch(self, positions: Array) -> _StoredColumns:
        return _StoredColumns.of(
            np.array(self.take(positions), np.float64, order="F"), self.mean[positions], self.roots
        )

    def products(self, vectors: Array) -> Array:
        vectors, dot = vectors * self.roots, self.reader.algebra.dot
        if self.late_centring:
            rows = dot(vectors, self.reader.values)
            rows = blas.dger(-1.0, self.mean, vectors.sum(axis=1), a=rows.T, overwrite_a=True).T
        elif self.reader.wide:

            def by_columns(block: Array, mean: Array) -> list[Array]:
                return [dot(vectors, np.subtract(block, mean, dtype=np.float64))]

            rows = np.hstack(self.reader.fold(1, by_columns, operator.add, self.mean))
        else:
            mean, shift = self.mean, self.reader.algebra.shift

            def by_rows(block: Array, piece: Array) -> Array:
                return dot(piece, shift(block, mean)[0])

            rows = self.reader.fold(0, by_rows, operator.add, vectors)
        return np.multiply(rows, self.factor, out=rows)

    def combinations(self, vectors: Array) -> Array:
        vectors = vectors * self.factor
        if self.late_centring:
            return (_dot(vectors, self.reader.values.T) - _dot(vectors, self.mean[:, None])) * self.roots
        if not self.reader.wide:
            scores = self.reader.project(np.arange(self.reader.p), self.mean, vectors.T, _NO_COLUMNS)
            return np.asarray(scores).T * self.roots
        dot = self.reader.algebra.dot

        def task(block: Array, mean: Array, piece: Array) -> Array:
            return dot(piece, np.subtract(block, mean, dtype=np.float64).T)

        return self.reader.fold(1, task, operator.add, self.mean, vectors) * self.roots

    def gram_rows(self, positions: Array) -> Array:
        """Some rows of X'X."""
        columns = (self.take(positions) - self.mean[positions]).T * self.roots
        return self.products(columns * self.factor[positions, None])


class _RemoteColumns(_ReadColumns, _DearColumns):
    """Wide data on disk or in Dask."""

    def __init__(self, sample: _Sample, statistics: _Statistics) -> None:
        super().__init__(sample, statistics)
        self.held = {}
        self.capacity = max(_LOAD_BYTES // (8 * self.n), 1)

    def take(self, positions: Array) -> Array:
        columns = {j: self.held[j] for j in positions.tolist() if j in self.held}
        if absent := [j for j in positions.tolist() if j not in columns]:
            columns.update(zip(absent, self.reader.take(np.array(absent)).T, strict=True))
        self.hold(columns)
        return np.transpose([columns[j] for j in positions.tolist()])

    def hold(self, columns: dict[int, Array]) -> None:
        """Keep some columns, and let go of the oldest that no longer fit."""
        for j, column in columns.items():
            self.held.pop(j, None)
            self.held[j] = column
        for j in list(self.held)[: -self.capacity]:
            del self.held[j]

    def scout(self, vectors: Array, choose: Callable[..., Array], *aligned: Array) -> Array:
        vectors, dot = vectors * self.roots, self.reader.algebra.dot

        def task(block: Array, mean: Array, factor: Array, positions: Array, *pieces: Array) -> list[Any]:
            rows = dot(vectors, np.subtract(block, mean, dtype=np.float64)) * factor
            chosen = choose(rows, *pieces)
            return [(rows, positions[chosen], block[:, chosen].T.copy())]

        parts = self.reader.fold(1, task, operator.add, self.mean, self.factor, np.arange(self.reader.p), *aligned)
        self.hold(
            {j: column for _, chosen, columns in parts for j, column in zip(chosen.tolist(), columns, strict=True)}
        )
        return np.hstack([rows for rows, _, _ in parts])


class _SparseColumns(_Columns):
    """A sparse matrix, centred, scaled and weighted implicitly: X = roots * (strips - shift) * factor.

    Where those are some rows of a matrix in memory, products run over all its rows, with weight zero for the others.
    """

    def __init__(self, strips: _Strips, shift: Array, factor: Array, roots: Array) -> None:
        self.shift, self.factor, self.roots, self.n = shift, factor, roots, len(roots)
        strips, self.rows = strips.kept().uncut()
        self.strips = replace(strips, report=_no_report) if strips.in_memory else strips
        self.widest = 2 * _PASS_VECTORS
        if isinstance(strips, _LocalStrips) and strips.in_memory:  # the vectors should not outweigh the matrix
            room = max(strips.starts[-1] // 4, _BLOCK_BYTES // 32) // max(strips.shape)
            self.widest = int(np.clip(room, 1, _PASS_VECTORS))

    def fetch(self, positions: Array) -> _StoredColumns:
        values = np.asfortranarray(self.strips.take(positions)[self.rows])
        return _StoredColumns.of(values, self.shift[positions], self.roots)

    def in_passes(self, product: Callable[[Array], Array], vectors: Array) -> Array:
        """A product with any number of vectors, from passes that each take few enough to hold."""
        parts = [product(part) for part in np.split(vectors, range(self.widest, len(vectors), self.widest))]
        return np.ascontiguousarray(np.concatenate(parts))

    def on_all_rows(self, vectors: Array) -> Array:
        spread = np.zeros((len(vectors), self.strips.shape[0]))
        spread[:, self.rows] = vectors
        return spread

    def stored_product(self, vectors: Array, onto: int) -> Array:
        """vectors @ A' (0) or vectors @ A, for the stored matrix A."""
        multiply = self.strips.multiplier()
        if onto != self.strips.axis:
            return self.strips.joined(lambda strip, piece: multiply(strip, piece, True), onto, vectors)
        vectors = np.asfortranarray(vectors)
        return self.strips.joined(lambda strip: multiply(strip, vectors, False), onto)

    def products(self, vectors: Array) -> Array:
        def product(vectors: Array) -> Array:
            sums = self.stored_product(self.on_all_rows(vectors), 1)
            return (sums - np.outer(vectors.sum(axis=1), self.shift)) * self.factor

        return self.in_passes(product, vectors * self.roots)

    def combinations(self, vectors: Array) -> Array:
        def product(vectors: Array) -> Array:
            sums = self.stored_product(vectors, 0)[:, self.rows]
            return (sums - np.einsum("ij,j->i", vectors, self.shift)[:, None]) * self.roots

        return self.in_passes(product, vectors * self.factor)

    def there_and_back(self, combine: Callable[[Any, Array], Array], offsets: Array) -> Array:
        """`products` with `combine(strip, its weights) - offsets`, for strips of rows. Nothing of length n is held."""
        multiply = self.strips.multiplier()

        def task(strip: Any, weights: Array) -> tuple[Array, Array]:
            scores = (combine(strip, weights) - offsets[:, None]) * weights
            return multiply(strip, scores, True), scores.sum(axis=1)

        weights = self.on_all_rows(self.roots[None] ** 2)[0]
        sums, totals = self.strips.fold(task, lambda a, b: (a[0] + b[0], a[1] + b[1]), weights)
        return (sums - np.outer(totals, self.shift)) * self.factor

    def gram_products(self, vectors: Array) -> Array:
        multiply = self.strips.multiplier()

        def product(vectors: Array) -> Array:
            vectors = np.asfortranarray(vectors * self.factor)
            offsets = np.einsum("ij,j->i", vectors, self.shift)
            return self.there_and_back(lambda strip, weights: multiply(strip, vectors, False, weights > 0), offsets)

        return self.in_passes(super().gram_products if self.strips.axis else product, vectors)

    @functools.cached_property
    def sums(self) -> Array:
        """The weighted sum of each column of X: in a fit, only rounding."""
        return self.products(self.roots[None])[0]

    def gram_row(self, j: int) -> Array:
        """For strips of rows. Column j is centred last, so that its zeros spare most of the way back."""
        multiply, unit = self.strips.multiplier(), np.eye(1, len(self.shift), j)
        uncentred = self.there_and_back(lambda strip, _: multiply(strip, unit, False), np.zeros(1))[0]
        return (uncentred - self.shift[j] * self.sums) * self.factor[j]

    def gram_rows(self, positions: Array) -> Array:
        """Some rows of X'X. To pick the columns is quicker than to multiply by axes."""

        def of_columns(positions: Array) -> Array:
            return self.products((self.strips.take(positions)[self.rows] - self.shift[positions]).T * self.roots)

        def of_rows(positions: Array) -> Array:
            return self.there_and_back(
                lambda strip, _: strip[:, positions].astype(np.float64).toarray().T, self.shift[positions]
            )

        return self.in_passes(of_columns if self.strips.axis else of_rows, positions) * self.factor[positions, None]


class _OuterProduct(_Symmetric):
    """XX', applied as its two factors. That loses no digits, unless the caller prefers speed to them."""

    def __init__(self, columns: _Columns, squared: bool) -> None:
        self.columns, self.size, self.squared = columns, columns.n, squared

    def times(self, vectors: Array) -> Array:
        return self.columns.combinations(self.columns.products(vectors))


class _InnerProduct(_Symmetric):
    """X'X, applied as its two factors."""

    def __init__(self, columns: _Columns, p: int) -> None:
        self.columns, self.size = columns, p

    def times(self, vectors: Array) -> Array:
        return self.columns.gram_products(vectors)

    def row(self, j: int) -> Array:
        if isinstance(self.columns, _SparseColumns) and not self.columns.strips.axis:
            return self.columns.gram_row(j)
        return super().row(j)


def _formed(matrix: _Symmetric) -> _Formed:
    """From its products with the axes, a few at a time."""
    size, starts = matrix.size, range(0, matrix.size, _PASS_VECTORS)
    rows = [matrix.times(np.eye(min(_PASS_VECTORS, size - start), size, start)) for start in starts]
    return _Formed(_mirror(np.concatenate(rows), np.ones(size)))


class _DearInnerProduct(_DearSymmetric):
    """X'X of data that has so many entries."""

    def __init__(self, columns: _ReadColumns | _SparseColumns, norms: Array, entries: int) -> None:
        super().__init__(norms, entries)
        self.columns = columns

    def times(self, vectors: Array) -> Array:
        return self.columns.gram_products(vectors)

    def rows(self, positions: Array) -> Array:
        return self.columns.gram_rows(positions)


class _LargeInnerProduct(_DearInnerProduct):
    """X'X of dense data so large that a few passes cost less than forming it. It gives up if they prove not to."""

    spare = 100
    pass_cost = 16  # Reading the data once takes as long as products with so many vectors.

    def __init__(self, columns: _ReadColumns, norms: Array, components: int) -> None:
        super().__init__(columns, norms, columns.n * len(norms))
        # The Gram matrix takes as long as thin products with half as many vectors as it has rows. Each component
        # earns its share of that, so that a search which is going to cost more is stopped early.
        self.allowance = min(columns.n, self.size) / 2 / components
        self.budget = min(columns.n, self.size) / 8  # for the ordinary PCs

    def spend(self, vectors: int) -> None:
        self.budget -= max(vectors, self.pass_cost)
        if self.budget < 0:
            raise _NextRouteError

    def times(self, vectors: Array) -> Array:
        self.spend(2 * len(vectors))
        return super().times(vectors)

    def rows(self, positions: Array) -> Array:
        if not self.held:
            self.budget = 1.5 * self.allowance  # the search begins
        self.spend(len(positions))
        return super().rows(positions)

    def combine(self, used: Array, weights: Array) -> Array:
        self.budget += self.allowance  # a component is done
        return super().combine(used, weights)


# == Sources ===========================================================================================================

_LARGEST_DENSE_OF_SPARSE = 4000  # The largest square matrix that is made from data that is not dense itself.
_LEAST_WITHOUT_GRAM = 4000  # With a shorter side, the Gram matrix is quick enough.
_QUICK_WORK = 1e8  # A fit of fewer operations is quick either way, so it takes the more accurate route.
_SHORT_SIDE = 256  # A Gram matrix of this size is quicker than iterating on sparse products, however sparse they are;
_LONG_SIDE = 2000  # and beyond this size it is slower, however dense.
_THIN = 1 / 16  # With a smaller share of its cells stored, a Gram matrix comes quicker from those than from blocks.
_DEAR_ENTRIES = (2**20, 100)  # Looking ahead saves time with so many entries in all, and for each column.
_ROUGH_ENTRIES = 2**20  # With more, the PCs of a factor model, which lie mostly in the noise, are found only
_ROUGH_TOLERANCE = 0.1  # to this relative residual: exact ones would take ten times as long as the rest of the fit.
_TRIAL_TOLERANCE = 1e-5  # And the targets in a fold of cv to this. Folds differ by a hundred times as much.
_LATE_SPARSE_CENTRING = 64  # As `_LATE_CENTRING`, where both factors of X'X are centred late.
_ABOVE_DIAGONAL = ~np.tri(128, dtype=bool)  # Of a band of so many rows, which is transposed within the cache.


def _mirror(matrix: Array, factors: Array) -> Array:
    """Multiply the rows and columns of a symmetric matrix given by its lower triangle, and fill it in place."""
    for start in range(0, len(factors), len(_ABOVE_DIAGONAL)):
        band = slice(start, start + len(_ABOVE_DIAGONAL))
        rows, corner = matrix[band, : band.stop], matrix[band, band]
        rows *= factors[band, None]
        rows *= factors[: band.stop]
        np.copyto(corner, corner.T, where=_ABOVE_DIAGONAL[: len(corner), : len(corner)])
        matrix[:start, band] = rows[:, :start].T
    return matrix


class _Source(abc.ABC):
    """Turns some input into problems."""

    @abc.abstractmethod
    def routes(self, recipe: _Recipe) -> Iterator[_Route]:
        """Problems that have the same answer, from the fastest. Each is made on demand, and the last cannot fail."""

    @abc.abstractmethod
    def check_whole_factor(self, what: str) -> None:
        """Refuse a selector that needs the coordinates of every column, where those cannot be held."""


def _gram_is_cheaper(n: int, p: int, recipe: _Recipe) -> bool:
    """For wide data in memory: whether Cholesky steps on X'X should beat Householder steps, by counts of operations."""
    tridiagonal_cost, step_cost = 8, 12  # of an operation in either, over one in a matrix product
    steps = recipe.components * recipe.passes * min(n / 10, 30)
    householder = n * n * p + tridiagonal_cost * n**3 + step_cost * steps * n * p
    cholesky = n * p * p + tridiagonal_cost * p**3
    return householder > max(cholesky, _QUICK_WORK) and p <= _LEAST_WITHOUT_GRAM


class _DenseSource(_Source):
    """Data that is read in dense blocks."""

    def __init__(self, sample: _Sample) -> None:
        self.sample, self.reader = sample, sample.reader
        self.in_memory = isinstance(self.reader, _ArrayReader)

    def routes(self, recipe: _Recipe) -> Iterator[_Route]:
        if self.is_large(recipe):
            yield self.without_gram(recipe)
        if not self.reader.wide:
            if recipe.solver != "qr":
                yield self.by_rows(recipe, "gram")
            yield self.by_rows(recipe, "factor")
            return
        cheaper = self.in_memory and _gram_is_cheaper(self.reader.n, self.reader.p, recipe)
        if recipe.solver == "gram" or (recipe.solver == "auto" and cheaper):
            yield self.by_rows(recipe, "gram")
        if recipe.solver != "gram":
            yield self.by_columns(recipe, "gram")
        yield self.by_columns(recipe, "factor")

    def check_whole_factor(self, what: str) -> None:
        size = min(self.reader.n, self.reader.p) * self.reader.p
        if self.reader.wide and not self.in_memory:
            raise ValueError(
                f"{what} needs wide data as a dense array in memory ({8e-6 * size:,.1f} MB). {_USE_LIGHTER_SELECTION}"
            )
        _require_memory(5 * size, what, _USE_LIGHTER_SELECTION)

    def is_large(self, recipe: _Recipe) -> bool:
        """Whether the products that the search is likely to need cost less than a Gram matrix."""
        short = min(self.reader.n, self.reader.p)
        suits = recipe.solver == "auto" and recipe.eigen in ("auto", "lanczos") and not recipe.whole_factor
        products = 200 * recipe.components * recipe.passes  # about what a component's target and rows take
        return suits and self.in_memory and short >= _LEAST_WITHOUT_GRAM and products <= short / 2

    def standardise(self, sums: _Sums, recipe: _Recipe) -> tuple[_Statistics, Array]:
        return _standardise(sums, self.sample.count, self.reader.n, self.reader.table, recipe)

    def require_square(self, size: int, kind: str, recipe: _Recipe, besides: float = 0) -> None:
        copies = 8 if kind == "factor" else 3
        instead = "Use solver='auto'."
        if size == min(self.reader.n, self.reader.p):
            instead = "Use fewer rows or columns, or a sparse matrix."
        what = f"With solver={recipe.solver!r}, the {size:,} x {size:,} matrix"
        _require_memory(copies * size * size + besides, what, instead)

    def by_rows(self, recipe: _Recipe, kind: str) -> _Route:
        """X'X, or its triangular factor."""
        self.require_square(self.reader.p, kind, recipe)
        sums = _in_range(self.reader, recipe.scale, functools.partial(_sweep_rows, self.sample, kind, recipe.center))
        statistics, factor = self.standardise(sums, recipe)
        if kind == "factor":
            return statistics.factor_route(sums.matrix * factor)
        return statistics.route(inner=_Formed(_mirror(sums.matrix, factor)))

    def by_columns(self, recipe: _Recipe, kind: str) -> _Route:
        """XX', or its triangular factor, beside the columns."""
        n, p, screened = self.reader.n, self.reader.p, self.in_memory and kind == "gram"
        self.require_square(n, kind, recipe, besides=n * p / 2 if screened else 0)
        screen = np.empty((n, p), np.float32) if screened else None
        sums = _in_range(
            self.reader, recipe.scale, functools.partial(_sweep_columns, self.sample, kind, recipe, screen)
        )
        statistics, factor = self.standardise(sums, recipe)
        length = math.sqrt(np.count_nonzero(factor) if recipe.scale else sums.squares[factor > 0].sum())
        outer = (
            _Factored(sums.matrix / length)
            if kind == "factor"
            else _Formed(_mirror(sums.matrix, np.full(n, 1 / length)))
        )
        return statistics.route(outer=outer, columns=self.columns(statistics, screen))

    def columns(self, statistics: _Statistics, screen: Array | None = None) -> _Columns:
        if self.in_memory:
            return _ReadColumns(self.sample, statistics, screen)
        return _RemoteColumns(self.sample, statistics)

    def without_gram(self, recipe: _Recipe) -> _Route:
        sweep = functools.partial(_sweep_rows, self.sample, "squares", recipe.center)
        statistics, _ = self.standardise(_in_range(self.reader, recipe.scale, sweep), recipe)
        return statistics.route(
            inner=_LargeInnerProduct(
                _ReadColumns(self.sample, statistics), statistics.norms, 1 if recipe.at_once else recipe.components
            ),
        )


class _SparseSource(_DenseSource):
    """A sparse matrix. Where its shorter side is long, no square matrix is formed."""

    reader: _SparseReader

    def routes(self, recipe: _Recipe) -> Iterator[_Route]:
        short, wide = min(self.reader.n, self.reader.p), self.reader.wide
        dense_eigen = recipe.eigen in ("power", "direct")
        if dense_eigen and short > _LARGEST_DENSE_OF_SPARSE:
            raise ValueError(f"eigen={recipe.eigen!r} needs a dense {short:,} x {short:,} matrix. Use eigen='lanczos'.")
        statistics, columns, entries = self.implicit(recipe)
        if not (dense_eigen or self.square_pays(entries, recipe)):
            if recipe.solver != "qr":
                yield self.by_products(statistics, columns, entries, recipe.trial)
            yield statistics.route(outer=_OuterProduct(columns, squared=False), columns=columns)
            return
        thin = self.reader.strips.in_memory and entries < _THIN * self.reader.n * self.reader.p
        inner = _InnerProduct(columns, self.reader.p)
        if wide:
            outer = _formed(_OuterProduct(columns, squared=True)) if thin else self.by_columns(recipe, "gram")[1].outer
            yield statistics.route(inner if recipe.solver == "gram" else None, outer, columns)
            yield statistics.route(outer=self.by_columns(recipe, "factor")[1].outer, columns=columns)
            return
        if recipe.solver != "qr":
            yield statistics.route(inner=_formed(inner)) if thin else self.by_rows(recipe, "gram")
        yield self.by_rows(recipe, "factor")

    def square_pays(self, entries: int, recipe: _Recipe) -> bool:
        """Whether to form the Gram matrix of the shorter side."""
        short = min(self.reader.n, self.reader.p)
        many_exact_pcs = recipe.modelled and entries <= _ROUGH_ENTRIES and self.reader.strips.in_memory
        suits = short <= _LONG_SIDE and not (self.reader.wide and self.is_dear(entries))
        return short <= _SHORT_SIDE or (suits and (4 * short**2 <= entries or many_exact_pcs))

    def is_dear(self, entries: int) -> bool:
        in_all, per_column = _DEAR_ENTRIES
        return not self.reader.strips.in_memory or entries >= max(in_all, per_column * self.reader.p)

    def by_products(self, statistics: _Statistics, columns: _SparseColumns, entries: int, trial: bool) -> _Route:
        """X'X, never formed."""
        inner: _Symmetric = _InnerProduct(columns, self.reader.p)
        outer = _OuterProduct(columns, squared=True) if self.reader.wide else None  # the shorter side iterates faster
        if self.is_dear(entries):
            inner, outer = _DearInnerProduct(columns, statistics.norms, entries), None
        if entries > _ROUGH_ENTRIES:
            matrix = outer or inner
            matrix.factor_tolerance = _ROUGH_TOLERANCE
            matrix.tolerance = _TRIAL_TOLERANCE if trial else matrix.tolerance
        _, problem = statistics.route(inner, outer, columns)
        return statistics, replace(problem, threaded=entries > _THREADED_ENTRIES)

    def check_whole_factor(self, what: str) -> None:
        if self.reader.p > _LARGEST_DENSE_OF_SPARSE and not self.reader.wide:
            size = 8e-9 * self.reader.p**2
            raise ValueError(
                f"{what} needs a dense factor of this sparse data ({size:.2g} GB). {_USE_LIGHTER_SELECTION}"
            )
        super().check_whole_factor(what)

    def implicit(self, recipe: _Recipe) -> tuple[_Statistics, _SparseColumns, int]:
        """The statistics, the columns, and how many entries are stored."""
        strips, sample = self.reader.strips, self.sample
        sums = _in_range(self.reader, recipe.scale, functools.partial(_sweep_sparse, strips, sample, recipe.center))
        statistics, factor = self.standardise(sums, recipe)
        if sums.units is not None:
            strips = strips.divided(sums.units)
        # A column that is far from zero would lose digits. It has few zeros to lose instead.
        far = (factor > 0) & (sample.count * sums.mean**2 > _LATE_SPARSE_CENTRING**2 * sums.squares)
        if far.any():
            strips = strips.shifted(sums.mean * far)
        return statistics, _SparseColumns(strips, sums.mean * ~far, factor, sample.roots), sums.entries


def _data_source(sample: _Sample) -> _Source:
    return _SparseSource(sample) if isinstance(sample.reader, _SparseReader) else _DenseSource(sample)


class _SummedSource(_Source):
    """Rows whose X'X is known already. They are read only if that proves not to have the digits."""

    def __init__(self, first: _Route, rest: Callable[[], _Source]) -> None:
        self.first, self.rest = first, rest

    def routes(self, recipe: _Recipe) -> Iterator[_Route]:
        yield self.first
        yield from self.rest().routes(replace(recipe, solver="qr"))

    def check_whole_factor(self, what: str) -> None:
        _require_memory(5 * len(self.first[1].norms) ** 2, what, _USE_LIGHTER_SELECTION)


def _given_statistics(mean: Array, deviations: Array, scale: bool) -> _Statistics:
    """The statistics of variables that are known by their means and standard deviations alone."""
    varies = deviations > 0
    divisors = np.where(varies, deviations, 1) if scale else np.ones(len(mean))
    length = blas.dnrm2(deviations / divisors)
    return _Statistics(
        mean=mean,
        scale=divisors,
        factor=np.where(varies, 1 / divisors / length, 0),
        norms=deviations / divisors / length,
        rounding=np.zeros(len(mean)),
        deviation=deviations / divisors,
        rank=int(np.count_nonzero(varies)),
    )


class _CovarianceSource(_Source):
    """Means, standard deviations and a correlation matrix: X'X is all there is."""

    def __init__(self, mean: Array, deviations: Array, correlation: Array) -> None:
        self.mean, self.deviations, self.correlation = mean, deviations, correlation

    def routes(self, recipe: _Recipe) -> Iterator[_Route]:
        statistics = _given_statistics(self.mean, self.deviations, recipe.scale)
        if recipe.solver != "qr":
            yield statistics.route(inner=_Formed(_mirror(self.correlation.copy(), statistics.norms)))
        # The root is taken at unit diagonal, where variables on small scales keep their digits.
        values, vectors = scipy.linalg.eigh(self.correlation)
        real = values > max(len(values), 32) * _EPS * values[-1]
        yield statistics.factor_route((vectors[:, real] * np.sqrt(values[real])).T * statistics.norms)

    def check_whole_factor(self, what: str) -> None:
        _require_memory(5 * self.correlation.size, what, _USE_LIGHTER_SELECTION)


class _LowRankSource(_Source):
    """The same, for a correlation matrix L'L + diag(psi) that is never formed."""

    def __init__(self, mean: Array, deviations: Array, loadings: Array, psi: Array) -> None:
        self.mean, self.deviations, self.loadings, self.psi = mean, deviations, loadings, psi

    def routes(self, recipe: _Recipe) -> Iterator[_Route]:
        statistics = _given_statistics(self.mean, self.deviations, recipe.scale)
        loadings, psi = self.loadings * statistics.norms, self.psi * statistics.norms**2
        if recipe.solver != "qr":
            yield statistics.route(inner=_LowRankPlusDiagonal(loadings, psi))
        diagonal = scipy.sparse.csr_array(scipy.sparse.diags(np.sqrt(psi)))[np.flatnonzero(psi)]
        rows = scipy.sparse.csr_array(scipy.sparse.vstack([scipy.sparse.csr_array(loadings), diagonal]))
        columns = _SparseColumns(_strips(rows), np.zeros(len(psi)), np.ones(len(psi)), np.ones(rows.shape[0]))
        yield statistics.route(outer=_OuterProduct(columns, squared=False), columns=columns)

    def check_whole_factor(self, what: str) -> None:
        _LowRankPlusDiagonal.check_whole_factor(len(self.psi), f"{what} with missing='em'")


def _symmetric_correlation(matrix: Array, names: Array | None) -> tuple[Array, Array]:
    """Split a covariance matrix into standard deviations and a symmetric correlation matrix."""
    variances = np.diag(matrix)
    broken = np.flatnonzero((variances < 0) | ((variances == 0) & (matrix.any(axis=0) | matrix.any(axis=1))))
    if len(broken):
        raise ValueError(
            f"S is indefinite, so not a covariance matrix: the variance of {_columns(broken, names)} is negative, or "
            f"zero beside non-zero covariances (the smallest is {variances.min():.3g})."
        )
    if not variances.any():
        raise ValueError("S is zero: all columns are constant, so there is no variance to explain.")
    deviations = np.sqrt(variances)
    divisor = np.where(deviations > 0, deviations, 1)
    correlation = matrix / divisor / divisor[:, None]
    defect = np.abs(correlation - correlation.T)
    if defect.max() > 16 * _EPS32:
        i, j = divmod(int(defect.argmax()), len(matrix))
        gap = abs(matrix[i, j] - matrix[j, i])
        raise ValueError(f"S is not symmetric: its two entries for {_columns([i, j], names)} differ by {gap:.3g}.")
    return deviations, (correlation + correlation.T) / 2


def _semidefinite(correlation: Array) -> Array:
    """A correlation matrix, repaired if it is indefinite by no more than printing it would explain."""
    p = len(correlation)
    if lapack.dpotrf(correlation + 64 * p * _EPS * np.eye(p))[1] == 0:
        return correlation
    values, vectors = scipy.linalg.eigh(correlation)
    message = f"S is indefinite: scaled to unit diagonal, its smallest eigenvalue is {values[0]:.3g}."
    if values[0] < -0.01 * math.sqrt(p):  # rounding to two decimals moves an eigenvalue by about 0.006 sqrt(p)
        raise ValueError(f"{message} That is more than rounding explains, so it is not a covariance matrix.")
    _warn(f"{message} Taking that for rounding, it was repaired by raising negative eigenvalues to zero.")
    root = vectors * np.sqrt(np.maximum(values, 0))
    root *= np.where(correlation.diagonal() > 0, _reciprocals(np.linalg.norm(root, axis=1)), 0)[:, None]
    return root @ root.T


# == Missing values ====================================================================================================
# EM estimates a Gaussian model from every value that is there. The search then sees the expected X'X under it: that of
# the filled table, plus the covariance of what was filled in.

_EM_TOLERANCE = 1e-6  # EM has converged when no correlation or standardised mean moves by more in a step;
_FACTOR_TOLERANCE = 1e-3  # or, under the factor model, when the filled values move by less, as a root mean square.
_MOST_EM_STEPS = 1000
_RIDGE = 1e-10  # A covariance matrix may be indefinite by rounding, since variables may be exactly dependent.
_COMPLETE_PER_VARIABLE = 2  # A full covariance needs so many complete rows for each variable,
_TOGETHER_PER_VARIABLE = 10  # or so many for each in which any two are seen together. With fewer, factors do better,
_MANY_HOLES = 0.1  # unless less than this share of the cells is missing: the need then falls toward the first.
_FEWEST_VALUES = 5  # A column's spread cannot be told from fewer, and scaling by it would blow up new values.
_FEWEST_TOGETHER = 3  # Two columns that share fewer rows have a correlation of 1, -1 or none.
_OWN_MODEL_ROWS = 10  # New rows get a model of their own if every two columns are seen together in so many.
_POOLED_ROWS = 8  # A variable's noise is estimated as if it had so many more rows, with the mean noise of all.
_MOST_ANSWERED = 5  # A seen value of a test row answers for no more cells than this, or one value could decide a share.
_LEAST_DISTRUST = 0.01  # Correlations that check new rows are weakened by this, as exact dependence magnifies errors.
_LARGEST_FULL_MODEL = 1000  # Beyond so many variables, inverting their covariance in each step is too slow.
_MOST_EM_FACTORS = 30  # A step of the factor model costs n p m^2.
_LEAST_NOISE = 1e-6  # A model leaves each variable this share of its variance, so that none is infinitely sure.
_MOST_FACTOR_VALUES = 2**26  # The numbers that the covariances of all rows' factors may take.
_LARGEST_FORMED_HIDDEN = 300  # With more variables, only the variances of what factors fill in are kept.


class _Gaps(NamedTuple):
    """Rows that each lack h values, grouped by their pattern of holes."""

    patterns: Array  # g x h: the columns that each pattern lacks
    rows: Array
    pattern_of_row: Array


def _gaps(absent: Array) -> list[_Gaps]:
    """The rows that have holes, in batches of bounded memory."""
    counts, batches = absent.sum(axis=1), []
    for h in np.unique(counts[counts > 0]).tolist():
        rows = np.flatnonzero(counts == h)
        lacking = np.nonzero(absent[rows])[1].reshape(len(rows), h)
        order, step = np.lexsort(lacking.T), max(_BLOCK_BYTES // (h * h), 1)
        for start in range(0, len(rows), step):
            batch = order[start : start + step]
            patterns, pattern_of_row = np.unique(lacking[batch], axis=0, return_inverse=True)
            batches.append(_Gaps(patterns, rows[batch], pattern_of_row.ravel()))
    return batches


def _times_together(absent: Array, columns: Array) -> Array:
    """In how many rows each of some columns is seen together with each of all."""
    present = np.where(absent, 0.0, 1.0)
    return _dot(present[:, columns].T, present)


def _fewest_together(absent: Array) -> Array:
    """For each column with holes, the fewest rows that it shares with another such; for others, all rows."""
    holed, fewest = np.flatnonzero(absent.any(axis=0)), np.full(absent.shape[1], len(absent))
    absent, step = absent[:, holed], max(_CHUNK_BYTES // (8 * len(fewest)), 1)
    for start in range(0, len(holed), step):
        columns = np.arange(start, min(start + step, len(holed)))
        fewest[holed[columns]] = _times_together(absent, columns).min(axis=1)
    return fewest


def _supports_full_model(absent: Array) -> bool:
    """Whether the rows determine every covariance. If not, the likelihood grows by driving an eigenvalue to zero."""
    p = absent.shape[1]
    if p > _LARGEST_FULL_MODEL:
        return False
    complete = np.count_nonzero(~absent.any(axis=1))
    together = np.interp(absent.mean(), (0, _MANY_HOLES), (_COMPLETE_PER_VARIABLE, _TOGETHER_PER_VARIABLE))
    return bool(complete >= _COMPLETE_PER_VARIABLE * p or _fewest_together(absent).min() >= together * p)


def _warn_of_strangers(absent: Array, names: Array | None) -> None:
    """Name two sets of columns whose correlations the rows do not show."""
    holes = absent.sum(axis=0)
    lonely = np.flatnonzero(_fewest_together(absent) < _FEWEST_TOGETHER)
    if not len(lonely) or len(absent) - holes.max() < _FEWEST_TOGETHER:  # then the table is tiny, and all is in doubt
        return
    absent = absent[:, lonely]
    second = np.flatnonzero(_times_together(absent, holes[lonely].argmax(keepdims=True))[0] < _FEWEST_TOGETHER)
    first = np.flatnonzero(_times_together(absent, second).max(axis=0) < _FEWEST_TOGETHER)
    others = len(lonely) - len(first) - len(second)
    rest = f" The same holds for {_counted(others, 'more column')}." if others else ""
    _warn(
        f"Two sets of columns are never seen together, or in fewer than {_FEWEST_TOGETHER} rows: "
        f"{_columns(lonely[first], names)}; and {_columns(lonely[second], names)}.{rest} "
        "The data does not tell their correlations, so the components and their shares may be wrong."
    )


def _precision_matrix(correlation: Array) -> Array:
    """The inverse. Exactly dependent variables are left a little noise: with less, rounding keeps EM from settling."""
    driver = "evd" if len(correlation) > 1 else "ev"  # SciPy 1.11 gives the first too little work space for 1 x 1
    values, vectors = scipy.linalg.eigh(correlation, driver=driver)
    return _mirror(_square((vectors / np.sqrt(np.maximum(values, _LEAST_NOISE))).T), np.ones(len(values)))


def _fill_by_correlation(rows: Array, gaps: list[_Gaps], correlation: Array, weights: Array) -> Array:
    """Put expected values in the holes of centred rows, which hold zero there. Returns their covariances' weighted sum.

    With K the inverse of the correlation matrix, the values M that a row x lacks have covariance C = inv(K[M, M]),
    and mean -C (Kx)[M].
    """
    p = len(correlation)
    precision = _precision_matrix(correlation)
    pulls, total = _dot(rows, precision), np.zeros(p * p)
    for patterns, members, pattern_of_row in gaps:
        cells = patterns[:, :, None] * p + patterns[:, None, :]
        covariances = np.linalg.inv(precision.ravel()[cells])
        holes = members[:, None], patterns[pattern_of_row]
        rows[holes] = -np.einsum("rij,rj->ri", covariances[pattern_of_row], pulls[holes])
        covariances *= np.bincount(pattern_of_row, weights[members])[:, None, None]
        total += np.bincount(cells.ravel(), covariances.ravel(), minlength=p * p)
    return total.reshape(p, p)


def _outer_products(vectors: Array) -> Array:
    """For each row v, vv' as one row."""
    return (vectors[:, :, None] * vectors[:, None, :]).reshape(len(vectors), -1)


def _factor_scores(rows: Array, present: Array, loadings: Array, noise: Array) -> tuple[Array, Array]:
    """The mean (n x m) and covariance (n x m x m) of each row's factors. Rows are centred, and zero in their holes."""
    m, sharpened = len(loadings), loadings / np.sqrt(noise)
    precisions = np.tile(np.eye(m).ravel(), (len(rows), 1))
    step = max(_CHUNK_BYTES // (8 * m * m), 1)
    for start in range(0, len(noise), step):
        where = slice(start, start + step)
        precisions += _dot(present[:, where], _outer_products(sharpened[:, where].T))
    covariances = np.linalg.inv(precisions.reshape(-1, m, m))
    return np.einsum("rij,rj->ri", covariances, _dot(rows, (loadings / noise).T)), covariances


def _most_factors(n: int) -> int:
    """How many factors are affordable for so many rows."""
    return max(min(math.isqrt(_MOST_FACTOR_VALUES // n), _MOST_EM_FACTORS), 1)


def _factor_doubts(covariances: Array, loadings: Array) -> Iterator[Array]:
    """The m independent errors, each n x p, that not knowing a row's factors leaves in its variables."""
    for root in np.linalg.cholesky(covariances).transpose(2, 0, 1):
        yield _dot(np.ascontiguousarray(root), loadings)


def _factor_hidden(covariances: Array, loadings: Array, exposure: Array, variances: Array) -> Array:
    """The summed covariance of those errors times `exposure`, with the diagonal `variances`; if large, that alone."""
    p = len(variances)
    if p > _LARGEST_FORMED_HIDDEN:
        return variances
    lower: Any = sum(_square(doubt * exposure) for doubt in _factor_doubts(covariances, loadings))
    hidden = _mirror(lower, np.ones(p))
    np.fill_diagonal(hidden, variances)
    return hidden


class _LeftOut(NamedTuple):
    """How a factor model predicts each cell from the rest of its row. All but `covariances` are n x p."""

    common: Array  # the factors' part of each value, given the whole row
    covariances: Array  # of each row's factors
    stretch: Array  # what a residual is multiplied by when its cell is left out; 1 in a hole
    errors: Array  # of the predictions; 0 in a hole
    variances: Array  # that the model expects of the errors


def _left_out(rows: Array, absent: Array, loadings: Array, noise: Array) -> _LeftOut:
    scores, covariances = _factor_scores(rows, np.where(absent, 0.0, 1.0), loadings, noise)
    common, doubts = _dot(scores, loadings), sum(doubt**2 for doubt in _factor_doubts(covariances, loadings))
    stretch = np.where(absent, 1, 1 / np.maximum(1 - doubts / noise, _LEAST_NOISE))
    errors, variances = np.where(absent, 0, (rows - common) * stretch), noise + doubts * stretch
    return _LeftOut(common, covariances, stretch, errors, variances)


def _checked_moments(rows: Array, absent: Array, weights: Array, loadings: Array, noise: Array) -> tuple[Array, Array]:
    """Rows, and what to add to their X'X, that stand for complete rows even where a factor model is wrong for them.

    A filled value agrees with the model, and so with a fit. So each seen value also answers for its column's holes:
    the error of predicting it from the rest of its row counts 1 / (the share seen) times. This is known as augmented
    inverse probability weighting.
    """
    common, covariances, stretch, errors, variances = _left_out(rows, absent, loadings, noise)
    counts = ~absent * np.minimum(weights.sum() * _reciprocals(weights @ ~absent), _MOST_ANSWERED)
    squares = weights @ ((1 - counts) * (variances + counts * errors**2))
    exposure = (1 - counts) * stretch * np.sqrt(weights)[:, None]
    checked = np.where(absent, common, rows + (counts - 1) * errors)
    return checked, _factor_hidden(covariances, loadings, exposure, squares)


@dataclass(frozen=True, eq=False)
class GaussianModel:
    """What missing="em" learns, and `transform` uses to estimate the values that a row lacks.

    The variables (x - mean) / deviation have either the full `correlation` matrix, or loadings' loadings + diag(noise).
    """

    mean: Array  # p
    deviation: Array  # p: zero for a constant or empty column
    correlation: Array | None = None  # p x p
    loadings: Array | None = None  # m x p
    noise: Array | None = None  # p

    def _marginal(self, columns: Array) -> "GaussianModel":
        """The model of some of the variables."""
        return GaussianModel(
            self.mean[columns],
            self.deviation[columns],
            None if self.correlation is None else self.correlation[np.ix_(columns, columns)],
            None if self.loadings is None else self.loadings[:, columns],
            None if self.noise is None else self.noise[columns],
        )

    def _as_factors(self, most: int) -> tuple[Array, Array]:
        """The loadings and noise of a factor model near this one."""
        if self.loadings is not None and self.noise is not None:
            return self.loadings, self.noise
        values, vectors = (part[..., -most:] for part in scipy.linalg.eigh(self.correlation))
        loadings = (vectors * np.sqrt((values - values[0]) * (1 - _LEAST_DISTRUST))).T
        return loadings, 1 - _column_squares(loadings)

    def _trusted_for(self, values: Array) -> "GaussianModel":
        """A factor model near this one, with correlations as much weaker as it is worse at predicting these values."""
        (rows, absent), (loadings, noise) = self._standardised(values), self._as_factors(_most_factors(len(values)))
        left_out, seen = _left_out(rows, absent, loadings, noise), ~absent & (self.deviation > 0)
        missed = np.sum(left_out.errors[seen] ** 2) / (np.sum(rows**2) + _TINY)
        distrust = np.clip(missed - left_out.variances[seen].sum() / max(seen.sum(), 1), 0, 1)
        distrust *= 1 - 1 / len(values)  # one row may lie near the mean by chance, and is then hard to predict
        weaker = loadings * math.sqrt(1 - distrust)
        return GaussianModel(self.mean, self.deviation, None, weaker, noise + distrust * _column_squares(loadings))

    def _standardised(self, values: Array) -> tuple[Array, Array]:
        """Standardised rows with zeros in their holes, and a mask of the holes in columns that vary."""
        rows = np.nan_to_num((values - self.mean) * _reciprocals(self.deviation))
        return rows, np.isnan(values) & (self.deviation > 0)

    def _filled(self, values: Array) -> Array:
        """Rows in their own units, with expected values in their holes. A wholly empty row stays as it is."""
        holes, filled = np.isnan(values), values.astype(np.float64)
        chosen = np.flatnonzero(holes.any(axis=1) & ~holes.all(axis=1))
        if not len(chosen):
            return filled
        rows, absent = self._standardised(filled[chosen])
        if self.correlation is not None:
            _fill_by_correlation(rows, _gaps(absent), self.correlation, np.ones(len(rows)))
        else:
            assert self.loadings is not None and self.noise is not None
            rows = _dot(_factor_scores(rows, np.where(absent, 0.0, 1.0), self.loadings, self.noise)[0], self.loadings)
        filled[chosen] = np.where(holes[chosen], rows * self.deviation + self.mean, filled[chosen])
        return filled

    def _moments(self, values: Array, weights: Array) -> tuple[Array, Array]:
        """Standardised rows without holes, and what their weighted X'X then lacks: a matrix, or its diagonal."""
        rows, absent = self._standardised(values)
        if self.correlation is not None:
            return rows, _fill_by_correlation(rows, _gaps(absent), self.correlation, weights)
        assert self.loadings is not None and self.noise is not None
        return _checked_moments(rows, absent, weights, self.loadings, self.noise)

    def _hidden_residuals(self, absent: Array, scale: Array, weights: Array, pattern: Array) -> Array:
        """For each row, the expected square of the residual z - z @ weights @ pattern that filling its holes removes.

        z is a row over `scale`.
        """
        unit = self.deviation / scale
        if self.correlation is not None:
            residuals = (np.eye(len(unit)) - _dot(weights, pattern)) * unit[:, None]
            form, precision = _dot(residuals, residuals.T), _precision_matrix(self.correlation)
            hidden = np.zeros(len(absent))
            for patterns, members, pattern_of_row in _gaps(absent):
                cells = patterns[:, :, None], patterns[:, None, :]
                hidden[members] = (np.linalg.inv(precision[cells]) * form[cells]).sum(axis=(1, 2))[pattern_of_row]
            return hidden
        assert self.loadings is not None and self.noise is not None
        lengths = 1 + np.einsum("ja,aj->j", weights, _dot(pattern, pattern.T) @ weights.T - 2 * pattern)
        hidden = absent @ (self.noise * unit**2 * lengths)
        _, covariances = _factor_scores(np.zeros(absent.shape), np.where(absent, 0.0, 1.0), self.loadings, self.noise)
        for doubt in _factor_doubts(covariances, self.loadings * unit):
            errors = doubt * absent
            hidden += _row_squares(errors - _dot(_dot(errors, weights), pattern))
        return hidden


class _Estimate(NamedTuple):
    """The outcome of EM on standardised rows of weight 1 in all. Their covariance is the rows' plus `hidden`."""

    rows: Array  # filled in
    hidden: Array  # the mean covariance of what was filled in: p x p, or its diagonal
    change: float  # in the last step
    converged: bool
    loadings: Array | None = None
    noise: Array | None = None


def _estimate_full(rows: Array, absent: Array, weights: Array, report: _Report) -> _Estimate:
    """EM for the mean and the whole covariance, accelerated by SQUAREM (Varadhan and Roland, 2008)."""
    p, gaps, roots = rows.shape[1], _gaps(absent), np.sqrt(weights)[:, None]

    def expect(state: Array) -> tuple[Array, Array]:
        mean, covariance = state[0], state[1:]
        filled = np.where(absent, 0, rows - mean)
        hidden = _fill_by_correlation(filled, gaps, covariance, weights)
        return filled + mean, hidden

    def step(state: Array) -> Array:
        filled, hidden = expect(state)
        mean = _dot(weights, filled)
        return np.vstack([mean, _mirror(_square((filled - mean) * roots) + hidden, np.ones(p))])

    state, reach, change = np.vstack([np.zeros(p), np.eye(p)]), 1.0, math.inf  # the mean, above the covariance
    for done in range(0, _MOST_EM_STEPS, 3):
        report("missing values", done, _MOST_EM_STEPS)
        first = step(state)
        second = step(first)
        change = float(np.abs(second - first).max())
        if change < _EM_TOLERANCE:
            state = second
            break
        slope, curve = first - state, second - 2 * first + state
        stride = min(max(np.linalg.norm(slope) / (np.linalg.norm(curve) + _TINY), 1), reach)
        leap = state + 2 * stride * slope + stride**2 * curve
        if lapack.dpotrf(leap[1:] + _RIDGE / 2 * np.eye(p))[1] == 0:  # it is still a covariance matrix
            state, reach = step(leap), max(reach, 2 * stride)
        else:
            state, reach = second, max(stride / 2, 1)
    return _Estimate(*expect(state), change, change < _EM_TOLERANCE)


def _regress_on_factors(
    rows: Array, counts: Array, scores: Array, covariances: Array, noise: Array, prior: Array
) -> tuple[Array, Array, Array]:
    """Each variable's ridge regression on the factors, over its own rows, of which cell (i, j) counts `counts[i, j]`.

    Returns the intercepts and loadings ((1 + m) x p), the residual variances, and the degrees of freedom spent.
    """
    (n, p), size = rows.shape, scores.shape[1] + 1
    design = np.column_stack([np.ones(n), scores])
    moments = _outer_products(design).reshape(n, size, size)
    moments[:, 1:, 1:] += covariances
    penalty, crossed = np.append(0, 1 / prior), _dot(design.T, rows * counts)
    coefficients, spent = np.empty((size, p)), np.empty(p)
    step = max(_CHUNK_BYTES // (8 * size * size), 1)
    for start in range(0, p, step):
        where = slice(start, start + step)
        ridges = noise[where, None] * penalty
        normal = _dot(counts[:, where].T, moments.reshape(n, -1)).reshape(-1, size, size)
        inverse = np.linalg.inv(normal + ridges[:, :, None] * np.eye(size))
        coefficients[:, where] = np.einsum("jab,bj->aj", inverse, crossed[:, where])
        spent[where] = size - np.einsum("jaa,ja->j", inverse, ridges)
    explained = (coefficients * (crossed + noise * penalty[:, None] * coefficients)).sum(axis=0)
    residual = np.einsum("ij,ij,ij->j", rows, rows, counts) - explained
    # A few values fit well by chance, and their column would then look like the best variable there is.
    pooled = (residual + _POOLED_ROWS * noise.mean()) / (np.maximum(counts.sum(axis=0) - spent, 1) + _POOLED_ROWS)
    return coefficients, np.maximum(pooled, _LEAST_NOISE), spent


def _estimate_factors(rows: Array, absent: Array, weights: Array, report: _Report) -> _Estimate:
    """EM under a factor model. Loadings are shrunk toward zero, so a factor that the rows do not show dies away."""
    (n, p), present = rows.shape, np.where(absent, 0.0, 1.0)
    m, counts = max(min(n // 4, p // 2, _most_factors(n)), 1), present * (n * weights[:, None])
    _, singular, axes = scipy.linalg.svd(rows * np.sqrt(weights)[:, None], full_matrices=False)
    loadings, mean, noise = singular[:m, None] * axes[:m], np.zeros(p), np.full(p, 0.5)
    filled, change = rows, math.inf
    for done in range(_MOST_EM_STEPS):
        report("missing values", done, _MOST_EM_STEPS)
        scores, covariances = _factor_scores((rows - mean) * present, present, loadings, noise)
        # Factors are defined up to a linear map. Fixing it here spares EM a long drift along that.
        scores -= weights @ scores
        spread = scores.T @ (scores * weights[:, None]) + np.einsum("r,rij->ij", weights, covariances)
        prior, turn = scipy.linalg.eigh(spread @ _dot(loadings, loadings.T) @ spread / p, spread)
        alive = prior >= min(_LEAST_NOISE, prior[-1])
        prior, turn = np.maximum(prior[alive], _LEAST_NOISE), turn[:, alive]
        scores, covariances = scores @ turn, turn.T @ covariances @ turn
        coefficients, noise, spent = _regress_on_factors(rows, counts, scores, covariances, noise, prior)
        mean, loadings, earlier = coefficients[0], coefficients[1:], filled
        filled = np.where(absent, mean + _dot(scores, loadings), rows)
        change = blas.dnrm2((filled - earlier).ravel()) / math.sqrt(max(absent.sum(), 1))
        if change < _FACTOR_TOLERANCE:
            break
    noise = noise * (1 + spent / np.maximum(counts.sum(axis=0), 1))  # a prediction also errs by its coefficients
    variances = noise + sum(doubt**2 for doubt in _factor_doubts(covariances, loadings))
    hidden = _factor_hidden(covariances, loadings, absent * np.sqrt(weights)[:, None], weights @ (absent * variances))
    return _Estimate(filled, hidden, change, change < _FACTOR_TOLERANCE, loadings, noise)


def _observed_statistics(values: Array, weights: Array, table: _Table) -> tuple[Array, Array]:
    """Each column's mean and root mean square deviation over the values that it has; zero deviation if constant."""
    present = ~np.isnan(values)
    origin = np.nan_to_num(values[present.argmax(axis=0), np.arange(values.shape[1])])
    gaps, shares = np.where(present, values - origin, 0), _reciprocals(weights @ present)
    unit = np.abs(gaps).max(axis=0)  # so that the squares stay in range
    gaps *= _reciprocals(unit)
    offset = (weights @ gaps) * shares
    squares = (weights @ np.where(present, gaps - offset, 0) ** 2) * shares
    varies = _variation_test(1)(origin * _reciprocals(unit) + offset, squares, table.precision)
    if not varies.any():
        raise _NoFitError(f"All columns of {table.argument} are constant, so there is no variance to explain.")
    return origin + offset * unit, np.where(varies, np.sqrt(squares) * unit, 0)


def _fit_gaussian(sample: _Sample, report: _Report) -> tuple[GaussianModel, Array, Array]:
    """The model of a sample in memory; and its variables' expected correlations, as rows' rows + hidden."""
    values, weights = sample.reader.values, sample.roots**2 / sample.count
    origin, unit = _observed_statistics(values, weights, sample.reader.table)
    varying = np.flatnonzero(unit)
    absent, p = np.isnan(values[:, varying]), len(unit)
    rows = np.where(absent, 0, (values[:, varying] - origin[varying]) / unit[varying])
    estimate = (_estimate_full if _supports_full_model(absent) else _estimate_factors)(rows, absent, weights, report)
    if not estimate.converged:
        _warn(
            f"missing='em' did not converge in {_MOST_EM_STEPS} steps: its estimates still move by "
            f"{estimate.change:.1e} in a step, on the scale of a correlation. Some variables may have too few values."
        )
    shift, formed = weights @ estimate.rows, estimate.hidden.ndim == 2
    rows = (estimate.rows - shift) * np.sqrt(weights)[:, None]
    spread = np.sqrt(_column_squares(rows) + (estimate.hidden.diagonal() if formed else estimate.hidden))

    def widened(matrix: Array) -> Array:
        """From the varying columns to all, in units of the final deviations."""
        return _spread((matrix / spread).T, varying, p).T

    mean, deviation = origin.copy(), unit.copy()
    mean[varying] += shift * unit[varying]
    deviation[varying] *= spread
    rows = widened(rows)
    hidden = widened(widened(estimate.hidden).T) if formed else widened(estimate.hidden[None] / spread)[0]
    if estimate.loadings is None or estimate.noise is None:
        correlation = _mirror(_square(rows) + hidden, np.ones(p))
        np.fill_diagonal(correlation, 1)
        return GaussianModel(mean, deviation, correlation), rows, hidden
    noise = widened(estimate.noise[None] / spread)[0]
    return GaussianModel(mean, deviation, None, widened(estimate.loadings), np.where(noise > 0, noise, 1)), rows, hidden


def _expected_source(model: GaussianModel, rows: Array, hidden: Array, count: float, center: bool) -> _Source:
    """The source with second moments rows' rows + hidden, of the model's standardised variables, for `count` rows."""
    unit, mean = model.deviation, model.mean
    if not center:  # the mean becomes one more row
        unit, mean = np.hypot(model.deviation, model.mean), np.zeros(len(mean))
        shrink = model.deviation * _reciprocals(unit)
        rows = np.vstack([rows * shrink, model.mean * _reciprocals(unit)])
        hidden = hidden * (shrink**2 if hidden.ndim == 1 else np.outer(shrink, shrink))
    deviations = unit * math.sqrt(count / (count - 1))
    if hidden.ndim == 1:
        return _LowRankSource(mean, deviations, rows, hidden)
    return _CovarianceSource(mean, deviations, _mirror(_square(rows) + hidden, np.ones(len(mean))))


def _estimate_gaussian(sample: _Sample, center: bool, report: _Report) -> tuple[GaussianModel, _Source]:
    """The model of a sample in memory, and the source of its expected X'X."""
    model, rows, hidden = _fit_gaussian(sample, report)
    if not np.isnan(sample.reader.values).any():
        return model, _data_source(sample)
    return model, _expected_source(model, rows, hidden, sample.count, center)


# == Training rows =====================================================================================================

_MOST_GROUP_VALUES = 2**27  # The numbers that the Gram matrices of all groups of rows may take together.
_HEAVY_ROW = 25  # A row stands out with this many times the median sum of squares. Gaussian ones hardly ever do.
_MOST_HEAVY_ROWS = 5  # More than this are a heavy tail.
_WIDEST_TEST_SPREAD = 10  # A scaled column's test rows count as at most so many training deviations, in the mean.
_MOST_QUIET_COST = 0.03  # If holes cost more of what PCA explains of new rows, a held-out share needs a warning.


class _TestRows(NamedTuple):
    """Rows that were not fitted, in the units of those that were."""

    gram: _Symmetric  # their X'X
    squares: Array  # its diagonal
    weight: float

    def recovered(self, weights: Array, pattern: Array, damping: Array | float = 1.0) -> Array:
        """The sum of squares that the scores X @ weights' recover through `pattern`, with 1, 2, ... components."""
        images = self.gram.times(weights * damping) * damping
        crossed = _dot(images, weights.T) * _dot(pattern, pattern.T)
        return 2 * np.einsum("ij,ij->i", images, pattern).cumsum() - crossed.cumsum(axis=0).cumsum(axis=1).diagonal()


def _read_test_rows(sample: _Sample, statistics: _Statistics) -> _TestRows:
    reader, mean, factor = sample.reader, statistics.mean, statistics.factor
    units = np.where(factor > 0, _reciprocals(factor), 1)
    columns: _Columns
    if isinstance(reader, _SparseReader):
        sums = _sweep_sparse(reader.strips, sample, True, units)
        columns = _SparseColumns(reader.strips, mean, factor, sample.roots)
    else:
        sums, columns = _sweep_rows(sample, "squares", True, units), _ReadColumns(sample, statistics)
    gap = np.where(factor > 0, sums.mean - mean * factor, 0)
    squares = np.where(factor > 0, sums.squares, 0) + sample.count * gap**2
    return _TestRows(_InnerProduct(columns, reader.p), squares, sample.count)


def _summed_test_rows(rows: Array, hidden: Array, spread: Array, count: float) -> _TestRows:
    """With X'X = rows' rows + hidden, which is a matrix or its diagonal, in units of `spread`."""
    if hidden.ndim == 1:
        hidden = hidden * spread**2
        return _TestRows(_LowRankPlusDiagonal(rows, hidden), _column_squares(rows) + hidden, count)
    matrix = _dot(rows.T, rows) + hidden * np.outer(spread, spread)
    return _TestRows(_Formed(matrix), matrix.diagonal(), count)


def _expected_test_rows(model: GaussianModel, sample: _Sample, mean: Array, factor: Array) -> _TestRows:
    """For rows with holes: the X'X that they would have without, by the model of other rows."""
    values, spread = sample.reader.values, model.deviation * factor
    expected, hidden = model._moments(values, sample.roots**2)
    modelled = np.isnan(values) | (model.deviation > 0)
    rows = np.where(modelled, expected * spread + (model.mean - mean) * factor, (values - mean) * factor)
    return _summed_test_rows(rows * sample.roots[:, None], hidden, spread, sample.count)


def _scored_test_rows(model: GaussianModel, sample: _Sample, mean: Array, factor: Array) -> _TestRows:
    """The same for rows that may be of another kind, which the model would flatter. If many, they get their own."""
    values = sample.reader.values
    many = _fewest_together(np.isnan(values)).min() >= _OWN_MODEL_ROWS
    if not (many and (np.nanmax(values, axis=0) > np.nanmin(values, axis=0)).any()):
        return _expected_test_rows(model._trusted_for(values), sample, mean, factor)
    own, rows, hidden = _fit_gaussian(sample, _no_report)
    spread = own.deviation * factor
    return _summed_test_rows(np.vstack([rows * spread, (own.mean - mean) * factor]), hidden, spread, 1)


@dataclass(frozen=True)
class _Input:
    """What one fit is made from: a source, and the rows that it stands for."""

    source: _Source
    rows: int  # equal ones count once, where that matters
    count: float  # how many rows of weight 1 they are worth
    gaussian: GaussianModel | None = None  # by which their holes were filled
    observed: Array | None = None  # the share of them in which each column has a value

    def paired_count(self, variances: Array) -> float:
        """`count`, for the covariance of two typical columns: only rows that have both tell of it."""
        if self.observed is None:
            return self.count
        return max(self.count * float(np.average(self.observed, weights=variances)) ** 2, 2)


class _Fold(NamedTuple):
    """How often each row of a sample is in each part."""

    train: Array
    test: Array


class _Divided(NamedTuple):
    """A fold's training rows, and how to get its test rows in the units of those."""

    train: _Input
    test: Callable[[_Statistics], _TestRows]

    def yardstick(self, statistics: _Statistics, scale: bool) -> tuple[Callable[[Array, Array], Array], float]:
        """`_TestRows.recovered`, given the statistics of the training rows; and the mean square of a test row."""
        test, damping = self.test(statistics), np.ones(len(statistics.norms))
        if scale:  # a column that is almost constant in the training rows would outweigh all others
            widest = _WIDEST_TEST_SPREAD * statistics.norms * math.sqrt(test.weight / self.train.count)
            damping = np.minimum(widest / np.sqrt(np.abs(test.squares) + _TINY), 1)  # with holes, they are estimates
        return functools.partial(test.recovered, damping=damping), float(test.squares.sum() / test.weight)


def _distinct(twins: Array, repeats: Array | None) -> int:
    """How many different rows there are among the chosen. A row's copies tell no more of the noise than it does."""
    return int(np.count_nonzero(np.bincount(twins, repeats)))


@dataclass(frozen=True)
class _Training:
    """A user's table, the rows of it that are fitted, and how they are prepared."""

    reader: _Reader  # the whole table
    sample: _Sample  # with missing="em" it is in memory, and keeps its holes
    recipe: _Recipe
    rows: Array  # the sample's positions in the table
    dropped_rows: int = 0
    filled_cells: int = 0
    empty_columns: Array = field(default_factory=_NO_COLUMNS.copy)
    observed: Array | None = None  # the share of the rows in which each column has a value, if some are missing

    @property
    def table(self) -> _Table:
        return self.reader.table

    def input(self, repeats: Array | None = None) -> _Input:
        """All rows; or each so many times."""
        sample = self.sample if repeats is None else self.sample.part(repeats)
        rows = _distinct(self.twins, repeats) if self.recipe.modelled else sample.reader.n
        if self.recipe.missing != "em":
            return _Input(_data_source(sample), rows, sample.count)
        gaussian, source = _estimate_gaussian(sample, self.recipe.center, self.reader.report)
        return _Input(source, rows, sample.count, gaussian, self.observed if self.filled_cells else None)

    def labels(self, name: str, values: Any) -> Array:
        """An argument that has a label for each row of the table, as numbers from 0 for the rows that are fitted."""
        values, n = _in_row_order(name, values, self.table.row_index), self.reader.n
        if not _is_list(values) or isinstance(values, Mapping | set) or getattr(values, "ndim", 1) != 1:
            raise TypeError(f"{name} must be a list or a 1-D array, with a label for each row; got {values!r:.60}.")
        labels = np.asanyarray(values).tolist() if hasattr(values, "__array__") else list(values)
        if len(labels) != n:
            raise ValueError(f"{name} must have one label for each of the {n} rows; got {len(labels)}.")
        if absent := [i for i in self.rows.tolist() if _plain_label(labels[i]) is None or labels[i] != labels[i]]:
            raise ValueError(f"{name} is missing in row {_listed(absent)}.")
        codes: dict[Any, int] = {}
        try:
            return np.array([codes.setdefault(labels[i], len(codes)) for i in self.rows.tolist()])
        except TypeError as error:
            raise TypeError(f"{name} must hold one label for each row, such as a number or a name: {error}.") from None

    def heavy_rows(self, statistics: _Statistics) -> tuple[list[Any], float]:
        """The labels of the few rows, if any, that are far larger than the usual; and their share of the variance."""
        mean, factor = statistics.mean, statistics.factor

        def task(block: Array) -> Array:
            return np.nansum(((block - mean) * factor) ** 2, axis=1, keepdims=True)

        squares = np.asarray(self.sample.reader.map_rows(task, 1))[:, 0] * self.sample.roots**2
        largest = np.argsort(-squares, kind="stable")[:_MOST_HEAVY_ROWS]
        heavy, labels = largest[squares[largest] > _HEAVY_ROW * np.median(squares)], self.table.row_labels
        named = self.rows[heavy] if labels is None else np.asarray(labels)[self.rows[heavy]]
        return list(named), float(squares[heavy].sum() / squares.sum())

    def scores(self, scorer: "_Scorer") -> Array:
        """Those of the rows that are fitted, each times the root of its weight."""
        scores = scorer.project(self.sample.reader, np.arange(self.reader.p), _NO_COLUMNS)
        return np.asarray(scores) * self.sample.roots[:, None]

    def divided(self, fold: _Fold) -> _Divided:
        train, rows = self.input(fold.train), np.flatnonzero(fold.test)
        weights = fold.test[rows] * self.sample.roots[rows] ** 2
        test = _Sample(self.sample.reader.subset(rows), weights, float(weights.sum()))

        def test_rows(statistics: _Statistics) -> _TestRows:
            if train.gaussian is None:
                return _read_test_rows(test, statistics)
            # A source that was given as a covariance has unit length for one degree of freedom, not for all its rows.
            factor = statistics.norms * _reciprocals(statistics.deviation * statistics.scale)
            return _expected_test_rows(train.gaussian, test, statistics.mean, factor / math.sqrt(train.count - 1))

        return _Divided(train, test_rows)

    def for_folds(self, folds: list[_Fold]) -> "_Training | _GroupedTraining":
        """These rows in the form that serves some folds best: as groups, where one pass can serve them all."""
        reader, groups = self.sample.reader, np.zeros(len(self.rows), np.int64)
        suits = not reader.wide and not isinstance(reader, _SparseReader) and self.recipe.missing != "em"
        if not suits or self.recipe.solver == "qr" or any(np.max(fold) > 1 for fold in folds):
            return self
        for fold in folds:
            labels = 3 * groups + fold.train + 2 * fold.test
            groups = (np.bincount(labels) > 0).cumsum()[labels] - 1
        lightest = min(fold.train @ self.sample.roots**2 for fold in folds)
        if (groups.max() + 1) * reader.p**2 > _MOST_GROUP_VALUES or lightest < 2:
            return self
        grouped = _GroupedTraining(self.sample, self.recipe, groups)
        return self if _out_of_range(grouped.sums(np.ones(reader.n))[0]) else grouped

    def warn(self, statistics: _Statistics) -> None:
        """Of columns that count the rows, or of which too little was seen."""
        table, empty = self.table, self.empty_columns
        plain = self.recipe.center and self.sample.weights is None and not (self.dropped_rows or self.filled_cells)
        mean, deviation = (statistics.mean, statistics.deviation * statistics.scale) if plain else (None, None)
        _check_row_counters(table, mean, deviation, self.reader.take)
        if self.observed is None:
            return
        if len(blank := empty[self.observed[empty] == 0]):
            _warn(f"Wholly empty {_columns(blank, table.names)} will have loading 0.")
        if len(thin := empty[self.observed[empty] > 0]):
            bar = min(_FEWEST_VALUES, round(np.delete(self.observed, empty).min() * len(self.rows)))
            _warn(f"With fewer than {bar} values, {_columns(thin, table.names)} will have loading 0.")
        if self.filled_cells:
            _warn_of_strangers(np.isnan(self.sample.reader.values), table.names)

    def warn_of_cost(self, pc_vexp: Array, deviation: Array) -> None:
        """Of holes that weaken ordinary PCA, which a held-out share is measured against, and so cannot show."""
        if self.observed is None:
            return
        # A loading that is fitted on m rows errs by the noise over m. The errors of the scores cost as much again.
        extra = np.average(_reciprocals(self.observed) - 1, weights=(deviation / deviation.max()) ** 2)
        loss = 2 * len(pc_vexp) * (1 - pc_vexp.sum()) * extra / min(self.sample.count, _distinct(self.twins, None))
        if (cost := loss / (pc_vexp.sum() + loss)) > _MOST_QUIET_COST:
            _warn(
                "held_out compares the fit with ordinary PCA of the same table, holes and all. With so few values, "
                f"both may explain roughly {cost:.0%} less of new rows than they would from a complete table."
            )

    def fields(self, scorer: "_Scorer") -> dict[str, Any]:
        """What a fit reports of its rows."""
        checked = scorer.observed() if self.dropped_rows else _NO_COLUMNS  # the fit has seen the other rows
        return {
            "scores": scorer.project(self.reader, np.arange(self.reader.p), checked),
            "n_samples": len(self.rows),
            "effective_samples": float(self.sample.count),
            "weighted": self.sample.weights is not None,
            "dropped_rows": self.dropped_rows,
            "filled_cells": self.filled_cells,
            "observed": self.observed,
            "row_labels": self.table.row_labels,
            "row_label_names": self.table.row_label_names,
        }

    @functools.cached_property
    def twins(self) -> Array:
        """A label for each row, which equal rows share."""
        return _numbered(self.sample.reader.fingerprints())


class _GroupedTraining:
    """Tall data, read once. Rows that are in the same part of every fold form a group, with moments of its own."""

    def __init__(self, sample: _Sample, recipe: _Recipe, groups: Array) -> None:
        self.sample, self.recipe, self.groups = sample, recipe, groups
        self.moments, self.twins = _sweep_groups(sample, groups, recipe.center)

    def sums(self, repeats: Array) -> tuple[_Sums, float]:
        """The sums of the chosen rows, and their weight."""
        summary = _summary(_portable_algebra(), "gram")  # it changes no argument
        parts = [self.moments[group] for group in np.unique(self.groups[repeats > 0]).tolist()]
        moments = functools.reduce(_moments_merge(summary), parts)
        sums = _moments_sums(moments, summary, None)
        return sums._replace(matrix=sums.matrix.copy()), moments[0]

    def input(self, repeats: Array | None = None) -> _Input:
        chosen = np.ones(len(self.groups), np.int64) if repeats is None else repeats
        (sums, count), rows = self.sums(chosen), int(chosen.sum())
        statistics, factor = _standardise(sums, count, rows, self.sample.reader.table, self.recipe)
        route = statistics.route(inner=_Formed(_mirror(sums.matrix, factor)))
        return _Input(
            _SummedSource(route, lambda: _data_source(self.sample.part(chosen))), _distinct(self.twins, chosen), count
        )

    def divided(self, fold: _Fold) -> _Divided:
        def test_rows(statistics: _Statistics) -> _TestRows:
            sums, count = self.sums(fold.test)
            gap = (sums.mean - statistics.mean) * statistics.factor
            matrix = _mirror(sums.matrix, statistics.factor) + count * np.outer(gap, gap)
            return _TestRows(_Formed(matrix), matrix.diagonal(), count)

        return _Divided(self.input(fold.train), test_rows)


def _usable_part(reader: _Reader, missing: str) -> tuple[Array, Array, int]:
    """A mask of the rows that can be fitted, the columns that count as empty, and the holes in the rest."""
    seen, name = reader.n - reader.holes.in_columns, reader.table.argument
    if not seen.any():
        raise ValueError(f"{name} is wholly empty: every value is missing.")
    empty = np.flatnonzero(seen == 0)
    lacking = reader.holes.in_rows - len(empty)
    if missing == "em":  # the table is in memory
        filled_rows = np.count_nonzero(reader.holes.in_rows < reader.p)
        empty = np.flatnonzero(seen < min(_FEWEST_VALUES, filled_rows / 2))
        lacking = reader.holes.in_rows - np.isnan(reader.values[:, empty]).sum(axis=1)
    if len(empty) == reader.p:
        raise ValueError(f"Every column of {name} has fewer than {_FEWEST_VALUES} values, too few for missing='em'.")
    usable = lacking < (1 if missing == "drop" else reader.p - len(empty))
    if usable.sum() < 2:
        kind, advice = ("complete row", " Use missing='em'.") if missing == "drop" else ("non-empty row", "")
        raise ValueError(f"missing={missing!r} leaves {_counted(usable.sum(), kind)}, and a fit needs two.{advice}")
    return usable, empty, int(lacking[usable].sum())


def _check_weights(sample_weight: Any, table: _Table) -> Array | None:
    """One finite weight of zero or more for each row of a table, in its order, as a new array."""
    if sample_weight is None:
        return None
    sample_weight, n = _in_row_order("sample_weight", sample_weight, table.row_index), table.values.shape[0]
    try:
        weights = np.ma.filled(np.ma.array(sample_weight, dtype=np.float64, copy=True), np.nan)
    except (TypeError, ValueError) as error:
        raise ValueError(f"sample_weight must hold a number for each row, with none missing: {error}") from None
    if weights.shape != (n,):
        raise ValueError(f"sample_weight must have one weight for each of the {n} rows; got shape {weights.shape}.")
    for fault, rows in (("missing or infinite", ~np.isfinite(weights)), ("negative", weights < 0)):
        if rows.any():
            raise ValueError(f"sample_weight is {fault} in row {_listed(np.flatnonzero(rows))}.")
    if not weights.any():
        raise ValueError("sample_weight is zero in every row: at least one weight must be a non-zero number.")
    return np.asarray(weights)


def _suited(reader: _Reader, recipe: _Recipe) -> _Reader:
    """A table in the form that serves a fit best: loaded, where that pays or must be."""
    short = min(reader.n, reader.p) <= _SHORT_SIDE
    if isinstance(reader, _LazySparseReader):
        square = recipe.whole_factor or recipe.solver == "qr" or recipe.eigen in ("power", "direct")
        reader = reader.dense() if short or square or recipe.missing == "em" else reader
    if isinstance(reader, _SparseReader):
        if recipe.missing == "em":
            raise ValueError("missing='em' does not work with sparse input, as it fills the table. Use missing='drop'.")
        if short and reader.wide and isinstance(reader.strips, _LocalStrips) and not reader.strips.in_memory:
            return reader.with_values(reader.strips.loaded())  # else each variable would take passes of its own
    if recipe.missing == "em" or (isinstance(reader, _DaskReader) and _is_worth_loading(reader.values.shape)):
        return reader.with_values(reader.load(f"missing={recipe.missing!r}"))
    return reader


def _training(table: _Table, recipe: _Recipe, sample_weight: Any, report: _Report = _no_report) -> _Training:
    """Decide which rows are fitted, and how they are read."""
    whole = _reader(table, report)
    weights, missing = _check_weights(sample_weight, table), recipe.missing
    reader = _suited(whole, recipe)
    rows = np.arange(reader.n) if weights is None else np.flatnonzero(weights)
    if missing != "raise" or len(rows) < reader.n:  # no later pass reads the rows of weight zero
        reader.refuse_holes(allow_holes=missing != "raise")
    if len(rows) < 2:
        raise ValueError(f"sample_weight leaves {len(rows)} sample(s) with a weight above zero, and a fit needs two.")
    if len(rows) < reader.n:
        reader = reader.subset(rows)
    dropped, cells, empty, observed = 0, 0, _NO_COLUMNS, None
    if missing != "raise":
        usable, empty, cells = _usable_part(reader, missing)
        rows, dropped = rows[usable], int((~usable).sum())
        if cells or len(empty):
            observed = np.minimum((reader.n - reader.holes.in_columns) / len(rows), 1)
        if dropped or len(empty):
            reader = reader.subset(np.flatnonzero(usable), empty)
    sample = _weighted_sample(reader, None if weights is None else weights[rows])
    return _Training(whole, sample, recipe, rows, dropped, cells, empty, observed)


def _covariance_input(table: _Table, mean: Array, count: float = math.inf) -> _Input:
    """Check a user's covariance or correlation matrix, of `count` rows."""
    n, p = table.values.shape
    if n != p:
        raise ValueError(f"S must be a square covariance or correlation matrix; got shape {(n, p)}.")
    _require_memory(5 * p**2, f"A {p:,} x {p:,} covariance matrix", "Give the data to spca.")
    matrix = _reader(table).load("spca_cov")
    if len(faulty := np.flatnonzero(~np.isfinite(matrix).all(axis=0))):
        raise ValueError(
            f"S has missing or infinite values in {_columns(faulty, table.names)}. "
            "For data with holes, give the data itself to spca, with missing='em'."
        )
    deviations, correlation = _symmetric_correlation(matrix, table.names)
    return _Input(_CovarianceSource(mean, deviations, _semidefinite(correlation)), p, count)


# == Scoring rows ======================================================================================================

_OFF_CENTRE = 0.1  # Data whose means hold this share of its sum of squares, beyond what chance gives, is not centred.


@dataclass(frozen=True)
class _Scorer:
    """What a fit does to rows: scores = (x - mean) / scale @ loadings, which give back x through `pattern`."""

    mean: Array
    scale: Array
    loadings: Array
    pattern: Array
    support: tuple[Array, ...]
    missing: str
    gaussian: GaussianModel | None
    empty_columns: Array

    @classmethod
    def of(cls, fields: Mapping[str, Any]) -> "_Scorer":
        """From the fields of a fit."""
        return cls(*(fields[name] for name in cls.__dataclass_fields__))

    def observed(self) -> Array:
        """The columns that were not wholly empty."""
        return np.delete(np.arange(len(self.mean)), self.empty_columns)

    def completed(self, reader: _Reader, present: Array) -> _Reader:
        """A table of the `present` training columns with expected values in its holes; without a model, as it is."""
        if self.gaussian is None or len(reader.holes.infinite) or not reader.holes.in_rows.any():
            return reader
        values = reader.load("missing='em'")
        values[:, np.isin(present, self.empty_columns)] = np.nan  # so that those do not hide a wholly empty row
        return reader.with_values(self.gaussian._marginal(present)._filled(values))

    def project(self, reader: _Reader, present: Array, checked: Array | None) -> Any:
        uses = np.bincount(np.concatenate(self.support), minlength=len(self.mean))
        uses[self.empty_columns] = 0  # a given support may hold one, with loading 0
        used = np.flatnonzero(uses[present])
        columns, checked = present[used], used if checked is None else checked
        weights = self.loadings[columns] / self.scale[columns, None]
        return self.completed(reader, present).project(
            used, self.mean[columns], weights, checked, self.missing != "raise"
        )

    def scores(self, table: _Table, present: Array, checked: Array | None = None) -> Any:
        """The scores of a table of the `present` training columns.

        Its `checked` columns, by default those in use, may have holes only if the fit allowed them.
        """
        return self.project(_reader(table), present, checked)

    def estimates(self, scores: _Table) -> Any:
        """The least-squares estimate of the data from its scores. There is none of a column that was wholly empty."""
        every, mean, weights = np.arange(len(self.pattern)), self.mean.copy(), self.pattern * self.scale
        mean[self.empty_columns] = np.nan
        return _reader(scores).project(every, np.zeros(len(every)), weights, every, self.missing != "raise") + mean

    def share(self, table: _Table, sample_weight: Any, mean_known: bool) -> float:
        """The share of a table's sum of squares about the training mean that scores times `pattern` reproduce."""
        reader = _reader(table)
        weights = _check_weights(sample_weight, table)
        if len(self.empty_columns):
            reader = reader.subset(np.arange(reader.n), self.empty_columns)
        reader.refuse_holes(allow_holes=self.missing != "raise")
        lacking = reader.holes.in_rows
        usable = lacking < (1 if self.gaussian is None else len(self.observed()))
        if weights is not None:
            usable &= weights > 0
        if not usable.any():
            raise ValueError("X has no row that can be scored: each has missing values, or no weight.")
        reader = reader if usable.all() else reader.subset(np.flatnonzero(usable))
        sample = _weighted_sample(reader, None if weights is None else weights[usable])
        if self.gaussian is not None and lacking[usable].any():
            return self.expected_share(self.gaussian, sample)
        return self.plain_share(sample, mean_known)

    def expected_share(self, model: GaussianModel, sample: _Sample) -> float:
        """For rows with holes: an estimate of the share that they would have without."""
        loaded = replace(sample, reader=sample.reader.with_values(sample.reader.load("missing='em'")))
        factor = 1 / self.scale / (model.deviation / self.scale).max()
        test = _scored_test_rows(model, loaded, self.mean, factor)
        return min(float(test.recovered(self.loadings.T, self.pattern)[-1] / test.squares.sum()), 1.0)

    def plain_share(self, sample: _Sample, mean_known: bool) -> float:
        mean, scale, loadings, pattern = self.mean, self.scale, self.loadings, self.pattern

        def task(block: Array, roots: Array) -> tuple[Array, Array]:
            with np.errstate(all="ignore"):
                rows = (block - mean) / scale * roots[:, None]
                parts = rows - rows @ loadings @ pattern, rows
                return np.array([scipy.linalg.norm(part.ravel(), check_finite=False) for part in parts]), roots @ rows

        lengths, sums = sample.reader.fold(0, task, lambda a, b: (np.hypot(a[0], b[0]), a[1] + b[1]), sample.roots)
        residual, total = lengths
        if total == 0:
            raise ValueError("X equals the training mean in every row, so it has no variance to explain.")
        if not mean_known and (blas.dnrm2(sums) / total) ** 2 / sample.count > _OFF_CENTRE + 10 / sample.reader.n:
            _warn(
                "X is not centred, and a covariance matrix does not tell its mean: give mean= to spca_cov, or centre X."
            )
        return float(1 - (residual / total) ** 2)

    def distances(self, table: _Table, whitener: Array, mean_q: float) -> Array:
        """The squared lengths of each row's scores times `whitener`, and of what they leave of it; 2 x n."""
        observed, reader = self.observed(), _reader(table)
        reader.refuse_holes(observed, allow_holes=self.missing != "raise")
        mean, scale = self.mean[observed], self.scale[observed]
        loadings, pattern = self.loadings[observed], self.pattern[:, observed]

        def task(block: Array) -> Array:
            with np.errstate(all="ignore"):
                rows = (block[:, observed] - mean) / scale
                scores = rows @ loadings
                pair = [((scores @ whitener) ** 2).sum(axis=1), ((rows - scores @ pattern) ** 2).sum(axis=1)]
                return np.where(np.isnan(rows).any(axis=1), np.nan, pair).T

        t2, q = np.asarray(self.completed(reader, np.arange(reader.p)).map_rows(task, 2)).T.copy()
        if self.gaussian is not None and reader.holes.in_rows.any():
            # A filled row has only a share of Q's mean, and about that share of its variance. This restores both.
            root = np.sqrt(self.residual_shares(self.gaussian, np.isnan(reader.load("missing='em'"))))
            q = q / root + (1 - root) * mean_q
        return np.array([t2, q])

    def residual_shares(self, model: GaussianModel, holes: Array) -> Array:
        """The share of a complete row's expected squared residual that is left when each row's holes are filled."""
        absent = np.vstack([np.ones(len(self.mean), bool), holes]) & (model.deviation > 0)  # an empty row hides it all
        hidden = model._hidden_residuals(absent, self.scale, self.loadings, self.pattern)
        offset = (model.mean - self.mean) / self.scale  # zero, unless the fit is not centred
        whole = hidden[0] + np.sum((offset - offset @ self.loadings @ self.pattern) ** 2)
        return np.clip(1 - hidden[1:] / (whole + _TINY), _LEAST_NOISE, 1)


# PART 4: Fitting ######################################################################################################
# One fit, and the other uses of the rows: folds, resamples, paths and new rows. A `_Fitter` joins an input of the Data
# to a solver of the method. Cross-validation and stability only call it again, on other rows.
#
# Door: _Fit, _PathFields, _DistanceFields, _StabilityFields, Substitute, _Request, _fit_covariance, _fit_table, _path,
#   _substitutes, _scores, _aligned_loadings, _estimates, _explained_share, _distances, _stability

# == Result fields =====================================================================================================
# What results hold. Their methods come later, in the last part, after all that those call.


@dataclass(frozen=True, eq=False, repr=False)
class _Fit:
    """See `SPCAResult`."""

    loadings: Array
    contributions: Array
    support: tuple[Array, ...]
    cardinality: Array
    scores: Any
    vexp: Array
    cvexp: Array
    pc_vexp: Array
    rcvexp: Array
    retained: Array
    pc_correlation: Array
    correlation: Array
    mean: Array
    scale: Array
    feature_names: Array
    pattern: Array
    alpha: Array
    method: str
    objective: str
    solver: str
    centered: bool
    scaled: bool
    named: bool
    held_out: Array | None = None
    factors: int = 0
    shared: bool = False
    variable_correlation: Array | None = None
    target_correlation: Array | None = None
    deviation: Array | None = None
    score_deviation: Array | None = None
    residual_freedom: float | None = None
    n_samples: int | None = None
    effective_samples: float | None = None
    weighted: bool = False
    missing: str = "raise"
    dropped_rows: int = 0
    filled_cells: int = 0
    empty_columns: Array = field(default_factory=_NO_COLUMNS.copy)
    gaussian: GaussianModel | None = None
    row_labels: Any = None
    row_label_names: tuple[Any, ...] = ()
    pc_rotation: str | None = None
    noise_vexp: float | None = None
    scree: Array | None = None
    optimism: float | None = None
    observed: Array | None = None
    layer: str | None = None

    @property
    def variables(self) -> Array:
        """The positions of all variables in use, in order of entry.

        A panel of every column is in their own order, so that an array of the panel is also one of all columns.
        """
        entered = np.concatenate(self.support)
        used, firsts = np.unique(entered, return_index=True)
        return _read_only(used if self.shared and len(used) == len(self.mean) else entered[np.sort(firsts)])

    def _labels(self) -> list[str]:
        return [f"SPC{j + 1}" for j in range(len(self.vexp))]

    def _check_component(self, name: str, j: object) -> int:
        if (position := _count(name, j, least=0)) >= len(self.vexp):
            raise ValueError(f"{name} is {j}, but the components run from 0 to {len(self.vexp) - 1}.")
        return position


@dataclass(frozen=True, eq=False, repr=False)
class _PathFields:
    """See `SPCAPath`."""

    cardinality: Array
    r2: Array
    rvexp: Array
    loadings: Array
    order: Array
    feature_names: Array
    shared: bool = False
    n_components: int = 1
    held_out: Array | None = None
    optimism: float | None = None
    n_samples: int | None = None


@dataclass(frozen=True, eq=False, repr=False)
class _DistanceFields:
    """See `SPCADistances`."""

    t2: Array
    q: Array
    t2_limit: float
    q_limit: float
    level: float
    row_labels: Any = None
    row_label_names: tuple[Any, ...] = ()


@dataclass(frozen=True, eq=False, repr=False)
class _StabilityFields:
    """See `SPCAStability`."""

    fit: _Fit
    frequency: Array
    score_correlation: Array
    overlap: Array
    resample_correlation: Array


class Substitute(NamedTuple):
    """An unused variable, the share that a component would keep with it, and its position."""

    name: str
    share: float
    column: int


# == One fit ===========================================================================================================


_SAME_VARIANCE = 1e-6  # Eigenvalues this close, relatively, leave the choice of PCs to rounding.


@dataclass(frozen=True)
class _Request:
    """The checked arguments of a fit."""

    plan: _Plan
    recipe: _Recipe
    factors: int | str | None = None
    cv: Any = None
    sample_weight: Any = None
    groups: Any = None
    random_state: Any = 0


def _generator(seed: Any) -> np.random.Generator:
    """The random numbers that a checked `random_state` stands for."""
    return np.random.default_rng(seed.randint(2**31) if isinstance(seed, np.random.RandomState) else seed)


class _Fitter:
    """Fits one source, as often as asked. It keeps to the fastest route that has not failed."""

    statistics: _Statistics  # of the route in use

    def __init__(self, data: _Input, request: _Request, tick: _Tick) -> None:
        self.data, self.plan, self.recipe, self.tick = data, request.plan, request.recipe, tick
        self.routes = data.source.routes(self.recipe)
        self.solver: _Solver | None = None

    def run(self, job: Callable[[_Solver], _T]) -> _T:
        """Do a job, and again on the next route if this one proves not to be good enough."""
        while True:
            try:
                problem = self.solver.problem if self.solver else self.next_problem()
                with _one_blas_thread() if problem.threaded else contextlib.nullcontext():
                    self.solver = self.solver or _Solver(
                        problem, self.plan, self.data.rows, self.recipe.eigen, self.tick
                    )
                    return job(self.solver)
            except _NextRouteError:
                self.solver = None

    def next_problem(self) -> _Problem:
        route = next(self.routes, None)
        if route is None:  # the data's last route cannot fail, so it was the model that did
            raise _NoFitError("X has components that are too faint for a factor model. Use factors=0.")
        self.statistics, problem = route
        return problem

    def fit(
        self, plan: _Plan, factors: int | str | None, working: _Plan | None = None, report: _Report = _no_report
    ) -> _Outcome:
        return self.run(lambda solver: solver.solve(plan, factors, working, report))

    def noise_vexp(self) -> float | None:
        """The share of the variance that the first PC of independent columns would reach."""
        variances = self.statistics.norms**2
        return None if math.isinf(self.data.count) else _noise_edge(variances, self.data.paired_count(variances))

    def count_components(self) -> None:
        """Give the plan as many components as there are PCs above noise."""
        count, self.plan = self.run(lambda solver: (solver.count_above(self.noise_vexp() or 0.0), solver.plan))
        if not count:
            _warn("No principal component stands above noise. One component is fitted, and it may be only chance.")

    def describe(self, outcome: _Outcome, table: _Table) -> dict[str, Any]:
        """The fields of the last fit that do not need its rows."""
        if self.solver is not None and self.solver.problem.columns is not None:
            self.solver.problem.columns.release()  # the searches are over, and the fields need the room
        statistics, k = self.statistics, len(outcome.found)
        scree = self.run(lambda solver: solver.scree(k))
        if self.plan.rotation and 1 < k < len(scree) and scree[k] > (1 - _SAME_VARIANCE) * scree[k - 1]:
            _warn(
                f"PCs {k} and {k + 1} have the same variance, so it is arbitrary which {k} are rotated. "
                "Take more components, or fewer."
            )
        return outcome.fields(blas.dnrm2(statistics.deviation), self.data.count) | {
            "scree": scree,
            "noise_vexp": self.noise_vexp(),
            "mean": statistics.mean,
            "scale": statistics.scale,
            "deviation": statistics.deviation,
            "feature_names": table.labels,
            "named": table.names is not None,
            "layer": table.layer,
            "centered": self.recipe.center,
            "scaled": self.recipe.scale,
        }

    def warn_of_data(self, empty: Array = _NO_COLUMNS) -> None:
        """The warnings about the data that only a pass over it can give."""
        if self.recipe.solver == "gram" and self.run(lambda solver: solver.name) != "gram":
            _warn("X is too ill-conditioned for solver='gram', which squares the condition number. QR was used.")
        if self.recipe.scale and not self.statistics.norms.all():
            constant = np.setdiff1d(np.flatnonzero(self.statistics.norms == 0), empty)
            if len(constant):
                where = _columns(constant, self.plan.names)
                _warn(f"Constant {where} cannot be scaled to unit variance, and will have loading 0.")


def _whole_fitter(data: _Input, request: _Request, progress: _Progress) -> _Fitter:
    """The fitter of all rows. What is settled or allowed here holds for any part of them."""
    if request.plan.needs_whole_factor:
        data.source.check_whole_factor(request.plan.selection_text)
    fitter = _Fitter(data, request, progress.tick)
    if request.plan.above_noise:
        fitter.count_components()
    return fitter


def _announce(outcome: _Outcome, progress: _Progress) -> None:
    """End the search for a fit of all rows, with its warnings."""
    progress.report("components", len(outcome.found), len(outcome.found))
    outcome.check_supports()
    for message in dict.fromkeys(outcome.warnings()):
        _warn(message)


def _fit_covariance(table: _Table, data: _Input, request: _Request, progress: _Progress) -> dict[str, Any]:
    """The fields of a fit to a covariance matrix."""
    fitter = _whole_fitter(data, request, progress)
    outcome = fitter.fit(fitter.plan, None, report=progress.report)
    fitter.warn_of_data()
    _announce(outcome, progress)
    rows = {} if math.isinf(data.count) else {"n_samples": round(data.count), "effective_samples": data.count}
    return fitter.describe(outcome, table) | rows | {"scores": None}


def _training_rows(table: _Table, request: _Request, progress: _Progress) -> _Training:
    training, factors = _training(table, request.recipe, request.sample_weight, progress.report), request.factors
    n, p = len(training.rows), table.values.shape[1]
    if isinstance(factors, int) and factors > (most := max(min(n - 2, p - 1), 0)):
        raise ValueError(f"factors is {factors}, but {n} rows of {p} columns allow {most} at most. Use factors='auto'.")
    if request.groups is not None and request.cv is None:
        training.labels("groups", request.groups)  # they are of no use yet, but a fault in them is one all the same
    return training


# == Cross-validation ==================================================================================================
# Everything is learned inside each fold. The held-out share is the sum of squares that our components recover on the
# test rows, over what as many ordinary PCs recover, each added over the folds.

_LEAST_SHORTFALL = 1e-5  # The working alpha stays this far below 1.
_MOST_TRIALS = 7  # For each of the data and the model, so many working alphas are tried.
_CLOSE_SIZES = 1.1  # The search ends when a size that fails and one that passes are within this ratio,
_CLOSE_SHORTFALL = 0.9  # or when one passes with this much of the shortfall allowed. Folds differ by more than that.
_USUAL_SLOPE = 0.75  # The held-out shortfall falls about as this power of the working one.
_OUT_OF_REACH = 2  # The search gives up if even the largest blocks would leave so many times the shortfall allowed.
_WIDEST_WHOLE_MODEL = 500  # On a model of more variables, a selector that needs them all at once takes minutes.
_FEW_PATTERNS = 10  # A few coarse columns may allow no more different rows than this.
_MOST_LEAK = 0.1  # Given folds may have this share of test rows that equal a training row;
_ROWS_TO_SPARE = 20  # or any share, with so many different rows for each column that none is learned by heart.
_DECIDING_SHARE = 1 / 3  # Rows with so much of the variance decide a share of it.
_CALM_FOLD = 0.7  # Then a fold without them has less than this of the folds' mean variance.


def _row_counts(rows: Any, n: int) -> Array:
    rows = np.asarray(rows)
    if rows.dtype == bool and rows.shape == (n,):
        return rows.astype(np.int64)
    if rows.ndim != 1 or (rows.size and (rows.dtype.kind not in "iu" or rows.min() < 0 or rows.max() >= n)):
        raise ValueError(f"cv must give rows as positions from 0 to {n - 1}, or as masks of {n} values.")
    return np.bincount(rows.astype(np.int64), minlength=n)


def _splitter_pairs(splitter: Any, n: int, groups: Any) -> list[Any]:
    try:
        if groups is None:
            return list(splitter.split(np.zeros((n, 1))))
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The groups parameter is ignored")  # the folds are checked anyway
            return list(splitter.split(np.zeros((n, 1)), groups=groups))
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"cv could not split {n} rows: {error} For a splitter that needs groups, give groups=; for one that needs "
            "labels, cv=list(splitter.split(X, y))."
        ) from None


def _labelled_folds(labels: Array) -> list[_Fold]:
    return [_Fold(np.where(labels == i, 0, 1), np.where(labels == i, 1, 0)) for i in range(labels.max() + 1)]


def _random_folds(count: int, families: Array, noun: str, random_state: Any) -> list[_Fold]:
    """So many folds, each of whole families of rows, which are numbered from 0."""
    if count > (size := families.max() + 1):
        raise ValueError(f"cv={count} needs a {noun} for each fold, but there are only {_counted(size, noun)}.")
    return _labelled_folds((_generator(random_state).permutation(size) % count)[families])


def _given_folds(cv: Any, training: _Training, groups: Array | None) -> list[_Fold]:
    """From a splitter, (train, test) pairs, or a label for each row. Positions are rows of the whole table."""
    n, rows = training.table.values.shape[0], training.rows
    if isinstance(cv, str) or not (hasattr(cv, "split") or _is_list(cv)):
        raise TypeError(
            "cv must be a number of folds, a scikit-learn splitter, (train, test) pairs, or a fold label for each row; "
            f"got {cv!r}."
        )
    if hasattr(cv, "split"):
        labels = np.zeros(n, np.int64)  # a row that is not fitted may be in any group
        labels[rows] = 0 if groups is None else groups
        pairs = _splitter_pairs(cv, n, None if groups is None else labels)
    elif (pairs := list(cv)) and not any(map(_is_list, pairs)):
        return _labelled_folds(training.labels("cv", pairs if isinstance(cv, Iterator) else cv))
    if not pairs or not all(_is_list(pair) and len(pair) == 2 for pair in pairs):
        raise ValueError("cv must hold one or more (train, test) pairs. An iterator of them serves one fit only.")
    folds = [_Fold(_row_counts(train, n)[rows], _row_counts(test, n)[rows]) for train, test in pairs]
    if any((fold.train * fold.test).any() for fold in folds):
        raise ValueError("cv has a fold with the same row among its training rows and its test rows.")
    if not (folds := [fold for fold in folds if fold.test.any()]):
        raise ValueError("cv has no test rows, or none that can be used.")
    return folds


def _leak(folds: list[_Fold], families: Array) -> float:
    """The share of the test rows that have one of their family among the training rows."""
    leaked = sum(fold.test @ (np.bincount(families, fold.train) > 0)[families] for fold in folds)
    return float(leaked / sum(fold.test.sum() for fold in folds))


def _folds(request: _Request, training: _Training) -> list[_Fold]:
    """The folds that `cv` and `groups` stand for."""
    groups = None if request.groups is None else training.labels("groups", request.groups)
    if not _is_integer(request.cv):
        folds = _given_folds(request.cv, training, groups)
        if groups is not None and _leak(folds, groups):
            raise ValueError(
                "cv puts rows of one of the groups on both sides of a fold. Give a number, or a GroupKFold."
            )
    else:
        families, noun = (np.arange(len(training.rows)), "row") if groups is None else (groups, "group")
        folds = _random_folds(_count("cv", request.cv, least=2), families, noun, request.random_state)
    if (fewest := min(int(np.count_nonzero(fold.train)) for fold in folds)) < 2:
        raise ValueError(f"Too few rows for cv: a fold has {_counted(fewest, 'training row')}. Use more folds.")
    return folds


class _Judge:
    """One fold: it fits the training rows, and judges on the test rows."""

    def __init__(self, divided: _Divided, request: _Request, tick: _Tick) -> None:
        self.fitter = _Fitter(divided.train, replace(request, recipe=replace(request.recipe, trial=True)), tick)
        statistics = self.fitter.run(lambda _: self.fitter.statistics)
        self.yardstick, self.test_square = divided.yardstick(statistics, request.recipe.scale)
        self.length = math.sqrt(divided.train.count - 1) * blas.dnrm2(statistics.deviation)  # of the training rows
        self.by_pcs = np.empty(0)

    def verdict(self, outcome: _Outcome, k: int, unit: float) -> Array:
        """What a fit's components recover, above what the PCs do, in units that all folds share."""
        return (
            np.array([self.recovered(*outcome.regression(), k), self.ordinary(outcome, k)]) * (self.length / unit) ** 2
        )

    def recovered(self, weights: Array, pattern: Array, k: int) -> Array:
        """What the first 1 to k components recover of the test rows, even if there are fewer."""
        sums = self.yardstick(weights, pattern)
        return np.pad(sums, (0, k - len(sums)), mode="edge")

    def ordinary(self, outcome: _Outcome, k: int) -> Array:
        """The same for the PCs that a fit's components stand for."""
        if len(self.by_pcs) != k:
            covariances = self.fitter.run(lambda solver: solver.covariances(k))
            self.by_pcs = self.recovered(*outcome.pc_regression(covariances), k)
        return self.by_pcs


def _are_replicates(twins: Array, p: int) -> bool:
    """Whether some rows are equal, and not only because a few coarse columns allow so few patterns."""
    distinct = twins.max() + 1
    return bool(distinct < len(twins) and not p < distinct <= _FEW_PATTERNS)


class _Folding:
    """The training rows, divided into folds."""

    def __init__(self, training: _Training, request: _Request) -> None:
        self.training, self.folds = training, _folds(request, training)
        self.rows = training.for_folds(self.folds)  # tall data is read here, once, which also shows the equal rows
        twins, p = self.rows.twins, training.table.values.shape[1]
        distinct = twins.max() + 1
        if request.groups is not None or not _are_replicates(twins, p):
            return
        if _is_integer(request.cv) and distinct >= max(request.cv, 4):  # each fold then trains on two or more
            self.folds = _random_folds(request.cv, twins, "row", request.random_state)
            self.rows = training.for_folds(self.folds)
        elif distinct < _ROWS_TO_SPARE * p and (leak := _leak(self.folds, twins)) > _MOST_LEAK:
            _warn(
                f"In the folds of cv, {leak:.0%} of the test rows equal a training row. If they are replicates, the "
                "held-out share flatters: give groups=, or folds that keep them together."
            )

    def judges(self, request: _Request, statistics: _Statistics, progress: _Progress) -> list[_Judge]:
        """One for each fold that has any variance, given the statistics of all rows."""
        judges = []
        for done, fold in enumerate(self.folds):
            with progress.step("folds", done, len(self.folds)), contextlib.suppress(_NoFitError):
                judges.append(_Judge(self.rows.divided(fold), request, progress.tick))
        if not judges:
            raise ValueError("In each fold of cv, the training rows are all equal.")
        squares = [judge.test_square for judge in judges]
        if len(judges) < len(self.folds) or min(squares) < _CALM_FOLD * np.mean(squares):  # else spare a pass
            rows, share = self.training.heavy_rows(statistics)
            if share > _DECIDING_SHARE:
                who = f"Rows {_listed(rows)} hold" if len(rows) > 1 else f"Row {_listed(rows)} holds"
                _warn(f"{who} {share:.0%} of the variance, which decides the held-out share. Check for a wrong value.")
        return judges


def _held_out_share(verdicts: list[Array]) -> Array:
    """Ours over PCA's, each added over the folds. Where PCA recovers nothing, there is nothing to keep."""
    if not verdicts:
        raise ValueError("In no fold of cv do the training rows allow a component. Use more folds.")
    ours, ordinary = np.sum(verdicts, axis=0)
    return ours * _reciprocals(np.maximum(ordinary, 0))


class _Trial(NamedTuple):
    """One way to fit, as the folds judged it."""

    factors: int | str
    level: float  # the working alpha's shortfall from 1, over alpha's
    held_out: Array
    size: float  # the mean number of variables
    saturated: bool  # whether some block is as large as a model allows, so that a higher alpha would only cost time
    noise_left: float  # see `_Outcome`


def _working_plan(plan: _Plan, level: float) -> _Plan:
    return plan if level == 1 else replace(plan, alpha=[1 - (1 - alpha) * level for alpha in plan.alpha])


def _next_level(trials: list[_Trial], alpha: float, lowest: float) -> float | None:
    """The level to try after some trials of one model, or None. The two shortfalls are near a power of one another."""
    passed = [trial for trial in trials if trial.held_out[-1] >= alpha]
    good = max(passed, key=lambda trial: trial.level, default=None)
    failed = [trial for trial in trials if good is None or trial.level > good.level]
    if not failed:
        return None
    bad = min(failed, key=lambda trial: trial.level)

    def log_shortfall(trial: _Trial) -> float:
        return math.log(max(1 - trial.held_out[-1], (1 - alpha) / 16) / (1 - alpha))

    if good is None:  # aim a little beyond, so as to pass
        ratio = math.exp(-log_shortfall(bad) / _USUAL_SLOPE) * 0.9
        return None if bad.saturated or bad.level <= lowest else max(bad.level * max(ratio, 1 / 8), lowest)
    if good.size <= _CLOSE_SIZES * bad.size or 1 - good.held_out[-1] >= _CLOSE_SHORTFALL * (1 - alpha):
        return None
    aim = math.log(_CLOSE_SHORTFALL) / 2
    along = (log_shortfall(bad) - aim) / (log_shortfall(bad) - log_shortfall(good))
    return bad.level * (good.level / bad.level) ** min(max(along, 0.15), 0.85)


class _CrossValidation:
    """Chooses the working alpha, and between the data and the model."""

    def __init__(self, judges: list[_Judge], plan: _Plan, progress: _Progress) -> None:
        self.judges, self.plan, self.progress = judges, plan, progress
        self.alpha, self.done = plan.alpha[-1], 0
        self.fixed = plan.cardinality[0] is not None or None not in plan.support or self.alpha >= 1

    def trial(self, factors: int | str, level: float, expected: int) -> _Trial:
        plan, verdicts, size, saturated, noise_left = self.plan, [], 0, False, 1.0
        for judge in self.judges:
            total, self.done = max(expected * len(self.judges), self.done + 1), self.done + 1
            with self.progress.step("cross-validation", self.done - 1, total), contextlib.suppress(_NoFitError):
                outcome = judge.fitter.fit(plan, factors, _working_plan(plan, level))
                verdicts.append(judge.verdict(outcome, plan.most, self.judges[0].length))
                size += sum(map(len, outcome.supports[:1] if plan.shared else outcome.supports))
                saturated, noise_left = saturated or outcome.saturated, min(noise_left, outcome.noise_left)
        return _Trial(factors, level, _held_out_share(verdicts), size / len(verdicts), saturated, noise_left)

    def merit(self, trial: _Trial) -> tuple[bool, float]:
        """Of trials that reach alpha the smallest is best; of others, the one that comes nearest."""
        reached = not self.fixed and trial.held_out[-1] >= self.alpha
        return reached, -trial.size if reached else round(trial.held_out[-1], 9)

    def is_hopeless(self, trial: _Trial, rival: float) -> bool:
        """Whether a trial falls so far short that no size could pass, or none below that of a rival which does."""
        excess = max(1 - trial.held_out[-1], 0) / max(1 - self.alpha, _EPS)
        least_size = trial.size * math.sqrt(excess)  # as if the shortfall fell with the square of the size
        return bool(least_size >= rival or excess * trial.noise_left > _OUT_OF_REACH)

    def best(self, candidates: list[int | str]) -> _Trial:
        most = 1 if self.fixed else _MOST_TRIALS
        lowest, tried = min(_LEAST_SHORTFALL / max(1 - self.alpha, _TINY), 1), list[_Trial]()
        for factors in candidates:
            trials: list[_Trial] = []
            rival = min((trial.size for trial in tried if self.merit(trial)[0]), default=math.inf)
            level: float | None = 1.0
            while level is not None and len(trials) < most:
                trials.append(trial := self.trial(factors, level, most * len(candidates)))
                hopeless = not any(self.merit(each)[0] for each in trials) and self.is_hopeless(trial, rival)
                level = None if hopeless or self.fixed else _next_level(trials, self.alpha, lowest)
            tried += trials
        return max(tried, key=self.merit)


def _candidates(request: _Request, n: int, p: int) -> list[int | str]:
    """The values of `factors` to choose from, the likelier first."""
    if request.factors is not None:
        return [request.factors]
    if request.plan.needs_whole_factor and p > _WIDEST_WHOLE_MODEL:
        _warn(
            f"cv did not try the factor model: on one of {p:,} variables, {request.plan.selection_text} is too slow. "
            f"It often needs fewer variables. {_USE_LIGHTER_SELECTION} Or give factors=0."
        )
        return [0]
    return ["auto", 0] if n < p else [0, "auto"]


class _Tuned(NamedTuple):
    """A fit of all rows, and how to repeat it on others."""

    fitter: _Fitter
    outcome: _Outcome
    factors: int | str | None
    level: float = 1.0
    held_out: Array | None = None


def _unreached_message(plan: _Plan, held_out: float) -> str:
    given = {"exclude": bool(plan.exclude), "max_cardinality": any(plan.max_cardinality)}
    limits = " and ".join(name for name in given if given[name])
    where = f"on held-out rows under {limits}" if limits else "on held-out rows"
    result = f"keeps {held_out:.1%}" if held_out >= 0 else "does worse there than the columns' means"
    return f"cv found no fit that keeps alpha={plan.alpha[-1]:g} {where}. This is the best that it tried, and {result}."


def _cross_validate(training: _Training, request: _Request, progress: _Progress) -> _Tuned:
    """Find the fewest variables whose held-out share reaches alpha, and fit all rows in that way."""
    folding = _Folding(training, request)
    fitter = _whole_fitter(folding.rows.input(), request, progress)
    plan = fitter.plan
    k = plan.most if plan.total_variance is None else len(fitter.fit(plan, 0).found)
    k = min(k, fitter.run(lambda solver: solver.rank))
    judges = folding.judges(replace(request, plan=plan), fitter.statistics, progress)
    candidates = _candidates(request, len(training.rows), len(fitter.statistics.norms))

    def validation(k: int) -> _CrossValidation:
        return _CrossValidation(judges, replace(plan.first(k), total_variance=None), progress)

    for _ in range(3):  # the number of components may depend on the choice, and then the choice is made again
        best = validation(k).best(candidates)
        outcome = fitter.fit(plan, best.factors, _working_plan(plan, best.level), progress.report)
        k = len(outcome.found)
        if k == len(best.held_out):
            break
    else:
        best = validation(k).trial(best.factors, best.level, 1)
    if not validation(k).fixed and best.held_out[-1] < plan.alpha[k - 1]:
        _warn(_unreached_message(plan.first(k), best.held_out[-1]))
    return _Tuned(fitter, outcome, best.factors, best.level, best.held_out)


# == Fits, paths and substitutes =======================================================================================


def _tune(training: _Training, request: _Request, progress: _Progress) -> _Tuned:
    """Fit a table, with cross-validation if that is asked for, and give the fit's warnings."""
    if request.cv is None:
        fitter = _whole_fitter(training.input(), request, progress)
        tuned = _Tuned(fitter, fitter.fit(fitter.plan, request.factors, report=progress.report), request.factors)
    else:
        tuned = _cross_validate(training, request, progress)
    training.warn(tuned.fitter.statistics)
    tuned.fitter.warn_of_data(training.empty_columns)
    _announce(tuned.outcome, progress)
    return tuned


def _tuned_fields(tuned: _Tuned, training: _Training) -> dict[str, Any]:
    fields: dict[str, Any] = tuned.fitter.describe(tuned.outcome, training.table) | {
        "held_out": tuned.held_out,
        "missing": training.recipe.missing,
        "gaussian": tuned.fitter.data.gaussian,
        "empty_columns": training.empty_columns,
    }
    if tuned.held_out is not None:
        fields["optimism"] = max(float(fields["rcvexp"][-1] - tuned.held_out[-1]), 0.0)  # measured, not estimated
        training.warn_of_cost(fields["pc_vexp"], fields["deviation"])
    return fields | training.fields(_Scorer.of(fields))


def _fit_table(table: _Table, request: _Request, progress: _Progress) -> dict[str, Any]:
    """The fields of a fit to data."""
    training = _training_rows(table, request, progress)
    return _tuned_fields(_tune(training, request, progress), training)


def _held_out_path(judges: list[_Judge], request: _Request, sizes: Array, k: int, progress: _Progress) -> Array:
    """Each fold follows a path of its own, and is judged at each size."""

    def verdicts(judge: _Judge, solver: _Solver) -> Array:
        path = solver.path(request.factors)
        reached = [judge.verdict(path.outcome(size), k, judges[0].length)[:, -1] for size in sizes]
        return np.transpose(reached)

    found = []
    for done, judge in enumerate(judges):
        with progress.step("cross-validation", done, len(judges)), contextlib.suppress(_NoFitError):
            found.append(judge.fitter.run(functools.partial(verdicts, judge)))
    return _held_out_share(found)


def _path(table: _Table, request: _Request, progress: _Progress) -> dict[str, Any]:
    """The fields of a path."""
    training = _training_rows(table, request, progress)
    folding = None if request.cv is None else _Folding(training, request)
    fitter = _whole_fitter((training if folding is None else folding.rows).input(), request, progress)

    def follow(solver: _Solver) -> tuple[dict[str, Any], tuple[str, ...]]:
        path = solver.path(request.factors)
        return path.fields(fitter.data.count, progress.report), path.notes

    fields, notes = fitter.run(follow)
    if folding is not None:
        sizes, k = fields["cardinality"], fields["n_components"]
        plan = replace(fitter.plan, max_cardinality=[int(sizes[-1])] * fitter.plan.most).first(k)
        judges = folding.judges(replace(request, plan=plan), fitter.statistics, progress)
        fields["held_out"] = _held_out_path(judges, request, sizes, k, progress)
    training.warn(fitter.statistics)
    fitter.warn_of_data(training.empty_columns)
    for note in notes:
        _warn(note)
    return fields | {"feature_names": table.labels, "n_samples": len(training.rows)}


def _input_again(fit: _Fit, X: Any, recipe: _Recipe, sample_weight: Any) -> _Input:
    """The data or covariance matrix that a fit was made from."""
    if fit.weighted and sample_weight is None:
        raise ValueError("This fit has weights: give the same sample_weight again.")
    if fit.scores is not None:
        return _training(_matched_table(fit, X, least_rows=2), recipe, sample_weight).input()
    table = _table(X, "S")
    data = _covariance_input(table, fit.mean)
    if data.rows != len(fit.mean) or (
        fit.named and table.names is not None and (table.names != fit.feature_names).any()
    ):
        raise ValueError("X must have the columns that the fit has, in the same order.")
    return data


def _substitutes(fit: _Fit, X: Any, sample_weight: Any, component: int, variable: int, limit: int) -> list[Substitute]:
    filled_otherwise = fit.filled_cells and fit.observed is None  # as in format 2, so its shares do not come out again
    recorded = _Recorded(fit.support, fit.loadings, None if filled_otherwise else fit.vexp, fit.target_correlation)
    k = len(fit.vexp)
    plan = _Plan(
        [_TIE] * k,
        [None] * k,
        [None] * k,
        [None] * k,
        k,
        method=fit.method,
        shared=fit.shared,
        rotation=fit.pc_rotation,
    )
    recipe = _Recipe(fit.centered, fit.scaled, fit.missing, components=k, modelled=fit.factors > 0)
    fitter = _Fitter(_input_again(fit, X, recipe, sample_weight), _Request(plan, recipe), _Progress().tick)
    shares = fitter.run(lambda solver: solver.substitutes(recorded, fit.factors, component, variable, limit))
    found = [Substitute(fit.feature_names[j], min(share, 1.0), j) for j, share in shares.items()]
    return sorted(found, key=lambda substitute: (-round(substitute.share, 10), substitute.column))


# == New rows ==========================================================================================================


def _match_names(names: list[str], wanted: list[str]) -> Sequence[int]:
    """Where each wanted name stands among `names`."""
    needed = set(wanted)
    places = [j for j, name in enumerate(names) if name in needed]
    if [names[j] for j in places] == wanted:
        return places
    if missing := Counter(wanted) - Counter(names):
        raise ValueError(f"X is missing columns of the training data: {_listed(missing)}.")
    if repeated := [name for name, count in Counter(names[j] for j in places).items() if count > 1]:
        raise ValueError(f"X repeats the names {_listed(repeated)}, so its columns must be in the training order.")
    place = {names[j]: j for j in places}
    return [place[name] for name in wanted]


def _matched_table(fit: _Fit, X: Any, least_rows: int = 1) -> _Table:
    """New data with all the training columns, in their order."""
    pick = functools.partial(_match_names, wanted=fit.feature_names.tolist()) if fit.named else None
    table = _table(X, pick=pick, least_rows=least_rows, layer=fit.layer)
    if table.values.shape[1] != len(fit.mean):
        raise ValueError(f"X has {table.values.shape[1]} columns, but the fit has {len(fit.mean)}.")
    return table


def _columns_for_scores(fit: _Fit, names: list[str]) -> Array:
    """The training columns to take from a named table: those in use, and with EM all that help to fill their holes."""
    used, labels = np.sort(fit.variables), fit.feature_names
    given, trained = Counter(names), Counter(labels.tolist())
    if given == Counter(labels[used].tolist()):
        return used
    if any(trained[name] > 1 for name in labels[used]):  # only its place among all columns tells such a one
        return np.arange(len(labels))
    if fit.gaussian is None:
        return used
    return np.union1d(used, [j for j, name in enumerate(labels) if given[name] == trained[name] == 1]).astype(np.int64)


def _table_for_scores(fit: _Fit, X: Any) -> tuple[_Table, Array]:
    """New data that may lack columns that are not in use, and the training column that each of its own is."""
    present = np.arange(len(fit.mean))

    def pick(names: list[str]) -> Sequence[int]:
        nonlocal present
        present = _columns_for_scores(fit, names)
        return _match_names(names, fit.feature_names[present].tolist())

    table = _table(X, pick=pick if fit.named else None, layer=fit.layer)
    p = table.values.shape[1]
    if p == len(present):
        return table, present
    if fit.shared and p == len(fit.variables):
        return table, fit.variables
    raise ValueError(f"X has {p} columns, but the fit has {len(present)}.")


def _scores(fit: _Fit, X: Any, strict: bool = False) -> tuple[Any, _Table]:
    """The scores of new data, and its table. If `strict`, it must have every column, and each is checked for holes."""
    scorer = _Scorer.of(vars(fit))
    if strict:
        table = _matched_table(fit, X)
        return scorer.scores(table, np.arange(len(fit.mean)), scorer.observed()), table
    table, present = _table_for_scores(fit, X)
    return scorer.scores(table, present), table


def _aligned_loadings(fit: _Fit, X: Any) -> Array:
    """The loadings, with a row for each column of a named table that has scores; zero for those that the fit lacks."""
    names = [str(name) for name in _column_names(X) or ()]
    if not fit.named:
        return fit.loadings.copy() if len(names) == len(fit.mean) else fit.loadings[fit.variables]
    present = _columns_for_scores(fit, names)
    places = np.array(_match_names(names, fit.feature_names[present].tolist()))
    return _spread(fit.loadings[present], places, len(names))


def _estimates(fit: _Fit, scores: Any) -> Any:
    labels = fit._labels()
    table = _table(
        scores, "scores", pick=lambda names: _match_names(names, labels if set(names) == set(labels) else names)
    )
    if table.values.shape[1] != len(labels):
        raise ValueError(f"scores has {table.values.shape[1]} columns, but there are {len(labels)} components.")
    return _Scorer.of(vars(fit)).estimates(table)


def _explained_share(fit: _Fit, X: Any, sample_weight: Any) -> float:
    mean_known = fit.scores is not None or fit.centered
    return _Scorer.of(vars(fit)).share(_matched_table(fit, X), sample_weight, mean_known)


def _t2_limit(k: int, n: float | None, level: float) -> float:
    """For a new row from the training rows' Gaussian. A covariance matrix is taken as exact."""
    special = importlib.import_module("scipy.special")
    if n is None:
        return float(special.chdtri(k, 1 - level))
    return math.inf if n <= k else float(k * (n * n - 1) / (n * (n - k)) * special.fdtri(k, n - k, level))


def _new_residuals(fit: _Fit) -> tuple[float, float, float]:
    """The mean of a new row's Q as a share of the variance, its degrees of freedom, and those of that estimate.

    Training residuals are too small: the fit has spent k + 1 of the n rows, and has chosen its variables to suit them.
    """
    trained, freedom, (p, k) = 1 - float(fit.cvexp[-1]), fit.residual_freedom or 0.0, fit.loadings.shape
    n, total = fit.effective_samples, float(fit.pc_vexp.sum())
    if n is None or not (trained > 0 and freedom > 0):
        return trained, freedom, math.inf
    if n <= k + 2:
        return trained, 0.0, 0.0
    spare, loss = n - 1 - k, max(total - float(fit.cvexp[-1]), 0)
    new_loss = loss + (fit.optimism or 0.0) * total
    mean = (1 - total) * (n - 1) / spare + new_loss
    squares = max(1 / freedom - 1 / spare, 1 / p) * (trained * (n - 1) / spare) ** 2  # tr(E^2), less what chance adds
    squares += (new_loss**2 - loss**2) * float(fit.pc_vexp @ fit.pc_vexp) / total**2  # that lies along the components
    return mean * (n + 1) / n * (n - 2) / (n - k - 2), mean**2 / squares, mean**2 / squares * spare


def _q_limit(mean: float, freedom: float, certainty: float, level: float) -> float:
    """Box's multiple of a chi-square with Q's mean and variance; or of an F, if the mean is an estimate."""
    if not (mean > 0 and freedom > 0):  # rounding error has no limit
        return math.inf
    special = importlib.import_module("scipy.special")
    if math.isinf(certainty):
        return float(mean / freedom * special.chdtri(freedom, 1 - level))
    return float(mean * special.fdtri(freedom, certainty, level))


def _distances(fit: _Fit, X: Any, level: float) -> _DistanceFields:
    table = _matched_table(fit, X)
    if fit.deviation is None or fit.score_deviation is None or fit.residual_freedom is None:
        raise ValueError("This fit was saved by an older pspca, and lacks the residuals' spread. Fit it again.")
    whitener = np.linalg.inv(np.linalg.cholesky(fit.correlation)).T / fit.score_deviation[:, None]
    share, freedom, certainty = _new_residuals(fit)
    mean_q = max(share, 0) * float(fit.deviation @ fit.deviation)
    t2, q = _Scorer.of(vars(fit)).distances(table, whitener, mean_q)
    t2_limit, q_limit = (
        _t2_limit(len(fit.vexp), fit.effective_samples, level),
        _q_limit(mean_q, freedom, certainty, level),
    )
    return _DistanceFields(t2, q, t2_limit, q_limit, level, table.row_labels, table.row_label_names)


# == Stability =========================================================================================================


def _resampled_families(training: _Training, request: _Request) -> Array:
    """A label for each row, shared by those that are drawn together: a group, or else rows that are equal."""
    if request.groups is None:
        together = _are_replicates(training.twins, training.table.values.shape[1])
        return training.twins if together else np.arange(len(training.rows))
    if not (groups := training.labels("groups", request.groups)).any():
        raise ValueError("groups has only one group, so there is nothing to resample.")
    return groups


def _resample(families: Array, random: np.random.Generator) -> Array:
    """How often each row is in a bootstrap sample that holds two of the families or more."""
    count = families.max() + 1
    while True:
        repeats = np.bincount(random.integers(count, size=count), minlength=count)
        if np.count_nonzero(repeats) >= min(2, count):
            return repeats[families]


def _cosines(ours: Array, theirs: Array) -> Array:
    """Between the columns of two matrices."""
    ours, theirs = (
        scores * _reciprocals(np.abs(scores).max(axis=0)) for scores in (ours, theirs)
    )  # squares stay in range
    lengths = np.sqrt(np.outer(_column_squares(ours), _column_squares(theirs)))
    return (_dot(ours.T, theirs) * _reciprocals(lengths)).clip(-1, 1)


def _matches(ours: Array, theirs: Array, drawn: Array) -> Iterator[tuple[int, int, float]]:
    """Pair two fits' components by their scores on the drawn rows, and measure each pair's correlation on the rest.

    Both fits have seen the drawn rows, and would agree there even on noise.
    """
    seen = _cosines(ours[drawn], theirs[drawn])
    unseen = seen if drawn.all() else _cosines(ours[~drawn], theirs[~drawn])
    pairs = importlib.import_module("scipy.optimize").linear_sum_assignment(np.abs(seen), maximize=True)
    return ((i, j, math.copysign(1, seen[i, j]) * unseen[i, j]) for i, j in zip(*pairs, strict=True))


def _stability(table: _Table, request: _Request, resamples: int, progress: _Progress) -> _StabilityFields:
    """Refit on bootstrap samples of the rows, and compare each fit with that of all rows."""
    training = _training_rows(table, request, progress)
    families, tuned = _resampled_families(training, request), _tune(training, request, progress)
    fit, request = _Fit(**_tuned_fields(tuned, training)), replace(request, plan=tuned.fitter.plan)
    (p, k), random, scorer = fit.loadings.shape, _generator(request.random_state), _Scorer.of(vars(fit))
    plan, scores = replace(request.plan.first(k), total_variance=None), training.scores(scorer)
    chosen, agreement, overlap = np.zeros((p, k)), np.zeros((resamples, k)), np.zeros(k)
    for b in range(resamples):
        with progress.step("resamples", b, resamples), contextlib.suppress(_NoFitError):
            repeats = _resample(families, random)
            fitter = _Fitter(training.input(repeats), request, progress.tick)
            other = fitter.fit(plan, tuned.factors, _working_plan(plan, tuned.level))
            theirs = replace(scorer, scale=fitter.statistics.scale, loadings=other.loadings(), support=other.supports)
            for i, j, correlation in _matches(scores, training.scores(theirs), repeats > 0):
                variables, own = other.supports[j], fit.support[i]
                chosen[variables, i] += 1
                agreement[b, i] = correlation
                overlap[i] += len(np.intersect1d(variables, own)) / len(np.union1d(variables, own))
    progress.report("resamples", resamples, resamples)
    return _StabilityFields(fit, chosen / resamples, agreement.mean(axis=0).clip(0), overlap / resamples, agreement)


# PART 5: Showing ######################################################################################################
# Results as text, data frames and plots. This part reads the fields of results, and computes nothing that a user could
# not. It imports pandas and matplotlib only when they are asked for.
#
# Door: _fit_text, _fit_html, _path_text, _distances_text, _stability_text, _row_index, _summary_frame, _fit_frame,
#   _plain_record, _distances_frame, _stability_frame, _comparison_frame, _plot_fit, _plot_path, _plot_distances,
#   _plot_stability

# == Text ==============================================================================================================
# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.

_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_ROUNDS_TO_ZERO = 0.0005  # A smaller share would be printed as 0.0%.
_PRINTED = 10  # The components that are printed, and the variables of each.
_PRINTED_WHOLE = 12  # A component of up to this many variables is printed whole.
_PRINTED_STEPS = 20  # The steps of a path that are printed.
_PRINTED_PANEL = 60  # The variables of a panel that are printed.
_PRINTED_NAME = 60  # The characters of a name that are printed.
_PRINTED_HOLED = 5  # The chosen variables whose share of seen values is printed.
_FOLLOWERS = 5  # Of the unused variables that follow a rotated component, so many are printed,
_FOLLOWING = 0.3  # if they correlate with it by so much: the usual bar for a loading that helps to name a factor.
_FLATTERING = 0.02  # A training share that overstates that of new rows by more gets a caution.
_NEARLY_SAME = 0.9  # Components that correlate more than this are nearly the same thing.
_BLENDED = 0.8  # Components are blends if each variable's strongest has less than this of the squared correlations.
_UNLIKE_SPREADS = 10  # Beyond this ratio of deviations, a loading says more of a variable's unit than of its part.
_HTML_BARS = 9  # The width of a card's bars, from the end of the most negative to that of the most positive, in em.


class _Card(NamedTuple):
    """What the printed forms say of one component."""

    label: str
    detail: str
    names: list[str]
    shares: Array
    rest: list[str]  # lines for the variables that are not named, and for those that follow the component


def _shortened(name: str, most: int) -> str:
    """A name on one line of at most so many characters. Its end stays, since that often tells names apart."""
    name = " ".join(name.split())
    return name if len(name) <= most else f"{name[: most - 11]}...{name[-8:]}"


def _where_it_differs(name: str, alike: set[str], most: int) -> str:
    """At most so many characters of a name, from the word at which two or more names that are `alike` part."""
    shared = 0
    while len({other[shared : shared + 1] for other in alike}) == 1:
        shared += 1
    start = max(name.rfind(" ", 0, shared) + 1, shared - most // 3)
    rest = f"...{name[start:]}" if start else name
    return rest if len(rest) <= most else f"{rest[: most - 3]}..."


def _short_names(names: Iterable[str], most: int) -> list[str]:
    """Names that are shown together, shortened. Those that would then look the same show where they differ."""
    whole = [" ".join(name.split()) for name in names]
    sharing: dict[str, set[str]] = {}
    for name in whole:
        sharing.setdefault(_shortened(name, most), set()).add(name)
    labels = {
        name: short if len(alike) == 1 else _where_it_differs(name, alike, most)
        for short, alike in sharing.items()
        for name in alike
    }
    return [labels[name] for name in whole]


def _printed_names(names: Array, *shown: Array, most: int = _PRINTED_NAME) -> dict[int, str]:
    """The names of the columns that a text or plot shows, by position. Shortened together, they stay apart."""
    columns = np.unique(np.concatenate(shown))
    return dict(zip(columns.tolist(), _short_names(names[columns], most), strict=True))


def _share_text(share: float) -> str:
    """A share of the variance in percent. A small one keeps a digit."""
    return f"{100 * share:.1g}%" if 0 < share < _ROUNDS_TO_ZERO else f"{share:.1%}"


def _variance_text(fit: _Fit, j: int) -> str:
    """What a component explains. Rotated ones may overlap much, and the earlier one has the credit for that."""
    return _share_text(fit.vexp[j]) + (" more" if fit.pc_rotation and j else "")


def _sign_colour(value: float) -> str:
    """Blue for positive, red for negative."""
    return _COLOURS[1] if value < 0 else _COLOURS[0]


def _spreads(fit: _Fit) -> Array:
    """The standard deviation of each variable (p), or ones if the fit does not have it for all those in use."""
    if fit.deviation is None or not fit.deviation[fit.variables].all():
        return np.ones(len(fit.loadings))
    return fit.deviation


def _spreads_differ(fit: _Fit) -> bool:
    """Whether the variables in use are on such different scales that their loadings cannot be compared."""
    spreads = _spreads(fit)[fit.variables]
    return bool(spreads.max() > _UNLIKE_SPREADS * spreads.min())


def _shown_shares(fit: _Fit) -> Array:
    """The contributions (p x k); per standard deviation of each variable if their units would mislead."""
    if not _spreads_differ(fit):
        return fit.contributions
    weights = fit.loadings * _spreads(fit)[:, None]
    return weights / np.abs(weights).sum(axis=0)


def _ranked(shares: Array, support: Array) -> Array:
    """The variables of a component, from the largest of its shares (p) in size."""
    return support[np.argsort(-np.abs(shares[support]), kind="stable")]


def _bar_range(shares: Iterable[Array]) -> tuple[float, float]:
    """The ends of one scale for the bars of several components. Zero is on it."""
    values = np.concatenate(list(shares))
    return values.min(initial=0), values.max(initial=0)


def _flatters(result: _Fit | _PathFields) -> bool:
    """Whether only the shares of the training rows are known, and new rows would keep clearly less."""
    wide = result.n_samples is not None and len(result.loadings) > result.n_samples
    return result.held_out is None and (wide or (result.optimism or 0) > _FLATTERING)


def _caution(result: _Fit | _PathFields) -> str:
    wide = len(result.loadings) > (result.n_samples or 0)
    cause = "Columns outnumber rows" if wide else "Rows are few for so many variables"
    return f"{cause}, and these shares describe the training rows: cv=5 gives those of held-out rows."


def _fit_notes(fit: _Fit) -> Iterator[str]:
    """The lines that open a printed fit: what it is, which rows its shares describe, and how to read it."""
    p, size = len(fit.loadings), len(fit.variables)
    components = _counted(len(fit.vexp), "component")
    origin = f"a panel of {size}" if fit.shared else size
    yield (
        f"Sparse PCA ({fit.method}): {components} from {origin} of {p} variables. "
        f"Variance explained: {fit.cvexp[-1]:.1%} (ordinary PCA: {fit.pc_vexp.sum():.1%})."
    )
    if fit.shared:
        names = _short_names(fit.feature_names[fit.support[0][:_PRINTED_PANEL]], _PRINTED_NAME)
        rest = f", and {size - len(names)} more: see variables" if size > len(names) else ""
        yield f"Panel, in order of entry: {', '.join(names)}{rest}."
    yield from _rotation_notes(fit)
    if fit.held_out is not None:
        yield (
            f"On held-out rows it keeps {fit.held_out[-1]:.1%} of what ordinary PCA explains "
            f"(on the training rows: {fit.rcvexp[-1]:.1%})."
        )
    elif _flatters(fit):
        yield _caution(fit)
    if fit.factors:
        yield f"The variables were chosen on a model of {_counted(fit.factors, 'factor')}; the shares are the data's."
    if treatments := list(_treatments(fit)):
        yield f"Data: {'; '.join(treatments)}."
    if (fit.alpha == 1).any():
        yield "alpha=1 keeps all variance, so components are dense. It is a share, not SparsePCA's penalty: try 0.95."
    if _spreads_differ(fit):
        yield "Spreads differ widely, so each loading is multiplied by its variable's standard deviation."
        yield "Variables are listed with standardised contributions: those products, scaled to add up to 100% in size."
    else:
        yield "Variables are listed with their contributions: the loadings, scaled to add up to 100% in size."


def _treatments(fit: _Fit) -> Iterator[str]:
    """What was done about holes and weights."""
    if fit.dropped_rows:
        yield f"{_counted(fit.dropped_rows, 'row')} dropped for missing values"
    if fit.filled_cells:
        yield f"{_counted(fit.filled_cells, 'missing cell')} estimated by EM"
    if len(fit.empty_columns):
        yield f"{_counted(len(fit.empty_columns), 'empty column')} left out"
    if fit.weighted:
        yield "rows weighted"
    if least_seen := _least_seen(fit):
        yield f"least seen of the chosen variables: {', '.join(least_seen)}"


def _least_seen(fit: _Fit) -> list[str]:
    """The chosen variables with the most holes, each with the share of rows that have it."""
    if fit.observed is None:
        return []
    holed = fit.variables[fit.observed[fit.variables] < 1]
    least = holed[np.argsort(fit.observed[holed], kind="stable")[:_PRINTED_HOLED]]
    shares = np.minimum(fit.observed[least], 0.99)  # so that none rounds to 100%
    names = _printed_names(fit.feature_names, fit.variables)
    return [f"{names[i]} ({share:.0%})" for i, share in zip(least, shares, strict=True)]


def _are_blends(fit: _Fit) -> bool:
    if fit.variable_correlation is None:
        return False
    squares = fit.variable_correlation**2
    return bool(squares.max(axis=1).sum() < _BLENDED * squares.sum())


def _rotation_notes(fit: _Fit) -> Iterator[str]:
    """How rotated components correlate; or, where that would help, that they can be rotated."""
    if len(fit.vexp) < 2:
        return
    if fit.pc_rotation is None:
        if not fit.shared and fit.method == "pspca" and not (fit.alpha == 1).any() and _are_blends(fit):
            yield "Many variables follow several of these components. For ones to name, try rotation='oblique'."
        return
    sizes = np.abs(np.triu(fit.correlation, 1))
    i, j = np.unravel_index(sizes.argmax(), sizes.shape)
    yield (
        f"The PCs were rotated ({fit.pc_rotation}). "
        f"The strongest correlation between components is {fit.correlation[i, j]:+.2f}, of SPC{i + 1} and SPC{j + 1}."
    )
    if sizes[i, j] > _NEARLY_SAME:
        remedy = "use rotation='varimax'" if fit.pc_rotation == "oblique" else "raise alpha, with objective='r2'"
        yield f"Those two are nearly the same thing, so do not name them apart: fit fewer components, or {remedy}."


def _followers(fit: _Fit, j: int) -> Array:
    """The unused variables that follow a rotated component more closely than they do any other, from the closest."""
    if fit.pc_rotation is None or fit.variable_correlation is None:
        return np.zeros(0, dtype=np.int64)
    sizes = np.abs(fit.variable_correlation)
    following = (sizes.argmax(axis=1) == j) & (sizes[:, j] >= _FOLLOWING) & ~fit.loadings.any(axis=1)
    return np.flatnonzero(following)[np.argsort(-sizes[following, j], kind="stable")]


def _followers_line(fit: _Fit, j: int, followers: Array, names: Mapping[int, str]) -> Iterator[str]:
    """A line for a component's followers, if it has any."""
    named = [f"{names[i]} ({_known_correlations(fit)[i, j]:+.2f})" for i in followers[:_FOLLOWERS]]
    if named:
        rest = f", and {len(followers) - len(named)} more" if len(followers) > len(named) else ""
        yield f"Unused, but correlated with it: {', '.join(named)}{rest}"


def _cards(fit: _Fit) -> Iterator[_Card]:
    """The first components, each with the variables that matter most."""
    shares, rotated = _shown_shares(fit), "rotated " if fit.pc_rotation else ""
    labels = fit._labels()[:_PRINTED]
    followers = [_followers(fit, j) for j in range(len(labels))]
    names = _printed_names(fit.feature_names, fit.variables, *(each[:_FOLLOWERS] for each in followers))
    for j, label in enumerate(labels):
        ranked = _ranked(shares[:, j], fit.support[j])
        shown = ranked if len(ranked) <= _PRINTED_WHOLE else ranked[:_PRINTED]
        others = ranked[len(shown) :]
        detail = (
            f"{_counted(len(ranked), 'variable')}, {_variance_text(fit, j)} of the variance "
            f"({rotated}PC{j + 1}: {_share_text(fit.pc_vexp[j])}), retained {fit.retained[j]:.1%}"
        )
        rest = [f"... and {len(others)} more, together {np.abs(shares[others, j]).sum():.1%}"] if len(others) else []
        rest += _followers_line(fit, j, followers[j], names)
        yield _Card(label, detail, [names[i] for i in shown], shares[shown, j], rest)


def _unprinted(fit: _Fit, see: str) -> Iterator[str]:
    """A line for the components that are not printed, if there are any."""
    if len(fit.vexp) > _PRINTED:
        yield f"... and {_counted(len(fit.vexp) - _PRINTED, 'more component')}: see {see}"


def _fit_text(fit: _Fit) -> str:
    """A fit as plain text."""
    paragraphs = ["\n".join(_fit_notes(fit))]
    for card in _cards(fit):
        width = max(map(len, card.names))
        rows = [f"{name:<{width}}  {share:+6.1%}" for name, share in zip(card.names, card.shares, strict=True)]
        paragraphs.append("\n  ".join([f"{card.label}: {card.detail}", *rows, *card.rest]))
    return "\n\n".join([*paragraphs, *_unprinted(fit, "summary()")])


def _bar_html(share: float, low: float, high: float) -> str:
    """Two table cells with the zero line between them, and a bar in one. Lengths are in em, which no table squeezes."""
    unit = _HTML_BARS / (high - low)
    bar = f"height:.8em;width:{abs(share) * unit:.2f}em;background:{_sign_colour(share)}"
    negative = f'<div style="{bar};margin-left:auto"></div>' if share < 0 else ""
    positive = f'<div style="{bar}"></div>' if share >= 0 else ""
    return (
        f'<td style="padding:0;width:{abs(low) * unit:.2f}em;border-right:1px solid">{negative}</td>'
        f'<td style="padding:0;width:{high * unit:.2f}em">{positive}</td>'
    )


def _card_html(card: _Card, low: float, high: float) -> str:
    """One component as a table, with a bar for each variable on a scale from `low` to `high`."""
    rows = "".join(
        f'<tr><td style="text-align:left;overflow-wrap:anywhere">{html.escape(name)}</td>'
        f'<td style="text-align:right;width:4em;padding:.1em .5em">{share:+.1%}</td>{_bar_html(share, low, high)}</tr>'
        for name, share in zip(card.names, card.shares, strict=True)
    )
    table = f'<table style="width:100%;border-collapse:collapse;margin:.3em 0">{rows}</table>'
    rest = "<br>".join(html.escape(line, quote=False) for line in card.rest)
    return f'<div style="width:28em;max-width:100%"><b>{card.label}</b>: {card.detail}{table}{rest}</div>'


def _fit_html(fit: _Fit) -> str:
    """A fit for a notebook."""
    notes = "<br>".join(html.escape(note, quote=False) for note in _fit_notes(fit))
    cards = list(_cards(fit))
    low, high = _bar_range(card.shares for card in cards)
    tables = "".join(_card_html(card, low, high) for card in cards)
    more = "".join(f"<p>{line}</p>" for line in _unprinted(fit, "summary()"))
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><p>{notes}</p>'
        f'<div style="display:flex;flex-wrap:wrap;gap:1.5em">{tables}</div>{more}</div>'
    )


def _path_target(path: _PathFields) -> str:
    """The principal components that a path is measured against."""
    return "the first PC" if path.n_components == 1 else f"the first {path.n_components} PCs"


def _path_text(path: _PathFields) -> str:
    """The first steps of a path as a table."""
    lines = [f"One panel: rvexp is the share that it keeps of {_path_target(path)}."] if path.shared else []
    if _flatters(path):
        lines.append(_caution(path))
    shares = {"r2": path.r2, "rvexp": path.rvexp} | ({} if path.held_out is None else {"held out": path.held_out})
    lines.append("  ".join(["variables", *(f"{name:>6}" for name in shares), "added"]))
    sizes = path.cardinality[:_PRINTED_STEPS]
    added = _short_names(path.feature_names[path.order[sizes - 1]], _PRINTED_NAME)
    for i, size in enumerate(sizes):
        cells = [f"{values[i]:{max(len(name), 6)}.4f}" for name, values in shares.items()]
        lines.append("  ".join([f"{size:>9}", *cells, added[i]]))
    if len(path.cardinality) > _PRINTED_STEPS:
        lines.append(f"... and on to {path.cardinality[-1]} variables")
    return "\n".join(lines)


def _flagged(distances: _DistanceFields) -> Array:
    """The positions of the rows beyond either limit, from the one that is most times beyond."""
    t2, q = np.asarray(distances.t2), np.asarray(distances.q)
    rows = np.flatnonzero((t2 > distances.t2_limit) | (q > distances.q_limit))
    excess = t2[rows] / distances.t2_limit
    if distances.q_limit > 0:
        excess = np.maximum(excess, q[rows] / distances.q_limit)
    return rows[np.argsort(-excess, kind="stable")]


def _row_names(distances: _DistanceFields, rows: Array) -> list[str]:
    """The labels of some rows, or their positions if the input had no labels."""
    labels = rows if distances.row_labels is None else np.asarray(distances.row_labels)[rows]
    return [", ".join(map(str, label)) if isinstance(label, tuple) else str(label) for label in labels]


def _beyond_text(values: Array, limit: float) -> str:
    """How many distances are above their limit."""
    if math.isinf(limit):
        return "no limit, as the training rows leave nothing to estimate it from"
    return f"{np.count_nonzero(values > limit)} above {limit:.4g}"


def _distances_text(distances: _DistanceFields) -> str:
    """How many rows are beyond each limit, and the furthest of them."""
    t2, q, flagged = np.asarray(distances.t2), np.asarray(distances.q), _flagged(distances)
    dropped = int(np.isnan(t2).sum())
    lines = [
        f"Distances of {_counted(len(t2) - dropped, 'row')}, against {100 * distances.level:g}% limits.",
        f"  T2, within the components: {_beyond_text(t2, distances.t2_limit)}",
        f"  Q, away from them: {_beyond_text(q, distances.q_limit)}",
        f"By chance, {100 * (1 - distances.level):g}% of Gaussian rows exceed each limit. Heavy tails add to both.",
    ]
    if dropped:
        lines.append(f"Left out for missing values: {_counted(dropped, 'row')}.")
    if len(flagged):
        rows = flagged[:_PRINTED]
        lines += ["", "        T2           Q  row"]
        for row, name in zip(rows, _short_names(_row_names(distances, rows), _PRINTED_NAME), strict=True):
            lines.append(f"{t2[row]:10.4g}  {q[row]:10.4g}  {name}")
    if len(flagged) > _PRINTED:
        lines.append(f"... and {len(flagged) - _PRINTED} more: see to_frame()")
    return "\n".join(lines)


def _frequency_lines(names: Mapping[int, str], frequency: Array, support: Array, most: int) -> Iterator[str]:
    """The variables that are chosen most. The last line owns up to those of the full fit that are not among them."""
    chosen = np.union1d(np.flatnonzero(frequency), support)
    chosen = chosen[np.argsort(-frequency[chosen], kind="stable")]
    for i in chosen[:most]:
        mark = "*" if i in support else " "
        yield f"{frequency[i]:4.0%} {mark} {names[i]}"
    rest = chosen[most:]
    if len(ours := np.intersect1d(rest, support)):
        yield f"... and {len(rest)} more, with {len(ours)} of the full fit's, down to {frequency[ours].min():.0%}"
    elif len(rest):
        yield f"... and {len(rest)} more"


def _stability_text(stability: _StabilityFields) -> str:
    """For each component: how well resamples agree with the full fit, and the variables that they choose most."""
    fit, resamples = stability.fit, _counted(len(stability.resample_correlation), "resample")
    paragraphs = [f"Stability over {resamples}: how often each variable is chosen. * marks those of the full fit."]
    headings = [
        f"{label}: scores correlate {r:.2f} with the full fit's on left-out rows"
        for label, r in zip(fit._labels()[:_PRINTED], stability.score_correlation, strict=False)
    ]
    names = _printed_names(fit.feature_names, _ever_chosen(stability))
    if fit.shared:
        lines = _frequency_lines(names, stability.frequency.max(axis=1), fit.variables, _PRINTED_STEPS)
        paragraphs.append("\n  ".join([f"Panel: variables overlap {stability.overlap.mean():.2f}", *lines]))
        paragraphs.append("\n".join(headings))
    else:
        for j, heading in enumerate(headings):
            lines = _frequency_lines(names, stability.frequency[:, j], fit.support[j], _PRINTED)
            paragraphs.append("\n  ".join([f"{heading}, variables overlap {stability.overlap[j]:.2f}", *lines]))
    advice = "Where scores agree and variables do not, others can stand in for those chosen: see fit.substitutes()."
    return "\n\n".join([*paragraphs, *_unprinted(fit, "to_frame()"), advice])


# == Data frames =======================================================================================================


def _frame(values: Any, index: Any, columns: Sequence[str] | None = None) -> Any:
    """A pandas data frame that owns its values."""
    return _optional("pandas", "pandas").DataFrame(values, index=index, columns=columns, copy=True)


def _row_index(labels: Any, names: Sequence[Any]) -> Any:
    """The input's row labels as a pandas index, or None if it had none."""
    if labels is None:
        return None
    pandas = _optional("pandas", "pandas")
    if len(names) > 1:
        return pandas.MultiIndex.from_tuples(list(np.asarray(labels)), names=names)
    return pandas.Index(np.asarray(labels), name=next(iter(names), None), tupleize_cols=False)


def _known_scores(fit: _Fit) -> Any:
    """The scores, or an error that says why there are none."""
    if fit.scores is None:
        raise ValueError("A fit from a covariance matrix has no scores. transform(X) gives those of some data.")
    return fit.scores


def _known_correlations(fit: _Fit) -> Array:
    """The variables' correlations with the components, or an error that says why there are none."""
    if fit.variable_correlation is None:
        raise ValueError("This fit was saved by an older pspca, and lacks variable_correlation. Fit it again.")
    return fit.variable_correlation


def _summary_columns(fit: _Fit) -> dict[str, Array]:
    names = ["cardinality", "vexp", "cvexp", "pc_vexp", "rcvexp", "held_out", "retained", "pc_correlation"]
    return {name: getattr(fit, name) for name in names if getattr(fit, name) is not None}


def _plain_record(fit: _Fit) -> dict[str, Any]:
    """A fit's settings, variables and summary, as strings, numbers and arrays that any file can hold."""
    names = ["alpha", "method", "objective", "shared", "factors", "pc_rotation", "centered", "scaled", "layer"]
    settings = {name: getattr(fit, name) for name in names if getattr(fit, name) is not None}
    return copy.deepcopy({"params": settings, "variables": fit.feature_names[fit.variables], **_summary_columns(fit)})


def _summary_frame(fit: _Fit) -> Any:
    """One row for each component: a pandas data frame, or a NumPy record array where pandas is not installed."""
    columns = _summary_columns(fit)
    try:
        return _frame(columns, fit._labels())
    except ImportError:
        return np.rec.fromarrays(list(columns.values()), [(name, column.dtype) for name, column in columns.items()])


def _variable_groups(fit: _Fit, groups: Any, used: Array) -> list[Any]:
    """The group of each used variable, from a label for every variable or from a mapping (or Series) by name."""
    if hasattr(groups, "items") and any(isinstance(key, str) for key, _ in groups.items()):
        if absent := [i for i in used if fit.feature_names[i] not in groups]:
            raise ValueError(f"groups has no group for {_columns(absent, fit.feature_names)}, which the fit uses.")
        return [groups[name] for name in fit.feature_names[used]]
    if isinstance(groups, Mapping) or not _is_list(groups):
        raise TypeError("groups must be a label for each variable, or a mapping from variable name to group.")
    labels = list(groups)
    if len(labels) != len(fit.loadings):
        raise ValueError(
            f"groups must have one label for each of the {len(fit.loadings)} variables; got {len(labels)}."
        )
    return [labels[i] for i in used]


def _fit_frame(fit: _Fit, kind: str, groups: Any) -> Any:
    """One of a fit's matrices, labelled. A group's contribution is a sum of absolute values, so that none cancel."""
    _choice("kind", kind, "loadings", "contributions", "scores", "pattern", "correlations")
    if groups is not None and kind != "contributions":
        raise ValueError("groups sums the variables of kind='contributions' only.")
    used, names, labels = np.sort(fit.variables), fit.feature_names, fit._labels()
    if kind == "scores":
        return _frame(np.asarray(_known_scores(fit)), _row_index(fit.row_labels, fit.row_label_names), labels)
    if kind == "pattern":
        return _frame(fit.pattern, labels, names.tolist())
    if kind == "correlations":
        return _frame(_known_correlations(fit), names, labels)
    if groups is None:
        return _frame(getattr(fit, kind)[used], names[used], labels)
    sizes = _frame(np.abs(fit.contributions[used]), _variable_groups(fit, groups, used), labels)
    return sizes.groupby(level=0, sort=False, dropna=False).sum()


def _distances_frame(distances: _DistanceFields) -> Any:
    """For each row: both distances, and whether each is beyond its limit."""
    t2, q = np.asarray(distances.t2), np.asarray(distances.q)
    columns = {"t2": t2, "q": q, "t2_flagged": t2 > distances.t2_limit, "q_flagged": q > distances.q_limit}
    return _frame(columns, _row_index(distances.row_labels, distances.row_label_names))


def _ever_chosen(stability: _StabilityFields) -> Array:
    """The variables that the full fit or any resample uses, from the most frequent."""
    highest = stability.frequency.max(axis=1)
    chosen = np.union1d(np.flatnonzero(highest), stability.fit.variables)
    return chosen[np.argsort(-highest[chosen], kind="stable")]


def _stability_frame(stability: _StabilityFields) -> Any:
    """How often each component chooses each variable that is ever chosen."""
    chosen = _ever_chosen(stability)
    return _frame(stability.frequency[chosen], stability.fit.feature_names[chosen], stability.fit._labels())


def _comparison_frame(fits: Mapping[str, _Fit]) -> Any:
    """One row for each fit: what it costs in variables, what it keeps, and how correlated its components are."""
    rows = []
    for fit in fits.values():
        row = {
            "components": len(fit.vexp),
            "variables": len(fit.variables),
            "nonzeros": fit.cardinality.sum(),
            "cvexp": fit.cvexp[-1],
            "rcvexp": fit.rcvexp[-1],
            "min_retained": fit.retained.min(),
            "max_correlation": np.abs(np.triu(fit.correlation, 1)).max(),
        }
        if fit.held_out is not None:
            row["held_out"] = fit.held_out[-1]
        rows.append(row)
    return _frame(rows, list(fits))


# == Plots =============================================================================================================

_MARKERS = "os^Dv"
_GROUP_COLOURS = (*_COLOURS, "#882255", "#999933", "#332288", "#999999", "#8C510A")
_LEGEND_LEVELS = 40  # More groups than this get no legend, as it would crowd out the plot.
_LEGEND_ROWS = 20  # The entries in one column of a legend. More whole numbers than this are taken as measurements.
_LEGEND_NAME = 28  # The characters of a name in a legend.
_MOST_POINTS = 100_000  # More points than this add only time, and might not fit in memory.
_DENSE_POINTS = 1000  # From this many points on, they are drawn smaller.
_MARKED_STEPS = 40  # A longer path is a plain line, on a logarithmic axis.
_NOTED_COMPONENTS = 20  # The variance plot has room to note the cardinality of so many components.
_COLUMN_BARS = 40  # The bars and headings that fit a page in one column. More are set in a grid,
_GRID_WIDTH = 8.5  # at most so many inches wide.
_GRID_CELL = 2.75  # The inches that a cell of that grid needs for its heading,
_GRID_CHARACTER = 0.06  # for a character of a name,
_GRID_SHARE = 0.6  # for the share,
_GRID_BARS = 1.2  # and for the bars.
_AXIS_NAME = 32  # The characters of a name that labels a bar, or a row of a map.
_CURVES = 5  # So many components' curves can be told apart.
_MAP_ROWS = 40  # The variables that a map of correlations or frequencies names by default.
_STRUCTURE_ROWS = 500  # The variables that the map of the structure has room for, at a pixel or so each.
_STRUCTURE_NAMES = 50  # It names so many unasked.
_LEVEL_LABELS = 10  # A map has room for so many components' labels side by side. More are turned upright.
_BY_COMPONENT = "sorted by the component that each follows most"  # The order of the rows in a map of correlations.
_CHARACTER = 0.075  # The width of a character of a name, in inches.
_POINT_NAME = 24  # The characters of a name that is attached to a point.
_NAME_GAP = 0.036  # The least distance between such names, as a share of the axes' height.
_NAME_RING = 1.1  # The radius at which a biplot's names stand, outside its unit circle.
_SMOOTH = 0.9  # Where neighbouring columns' correlations agree this well, the columns are samples of a curve.
_SLIGHT_CORRELATION = 0.05  # Less than this between two components turns an axis by under 3 degrees.
_NAMED_ROWS = 12  # The flagged rows that the distance plot names.
_LINEAR_REACH = 10  # An axis of distances turns logarithmic when a row is this many times beyond the limit.


def _axes(ax: Any, width: float = 6.4, height: float = 4.4) -> Any:
    """The given axes, or new ones of this size in inches."""
    if ax is None:
        ax = _optional("matplotlib.pyplot", "plot").subplots(figsize=(width, height), layout="constrained")[1]
    if not hasattr(ax, "spines"):
        raise TypeError(f"ax must be one matplotlib Axes; got {type(ax).__name__}.")
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def _set_title(ax: Any, fit: _Fit, components: list[int], *lines: str) -> None:
    """Give the plot of a fit its title, which opens by saying so if components are left out."""
    count, k = len(set(components)), len(fit.vexp)
    if count < k:
        first = "The first " if max(components) < count else ""
        lines = (f"{first}{count} of {k} components", *lines)
    if lines:
        ax.set_title("\n".join(lines), fontsize=10)


def _percent(share: float, _position: int | None) -> str:
    """A tick's label."""
    return f"{100 * share:.4g}%"


def _finish_shares(ax: Any, **place: Any) -> Any:
    """Give a plot of shares against a count its ticks, and its legend at a place."""
    ax.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)
    ax.yaxis.set_major_formatter(_percent)
    ax.legend(frameon=False, **place)
    return ax


def _spaced(wanted: Array, low: float, high: float) -> Array:
    """Heights for names between two bounds: near the wanted ones and in their order, but a line apart."""
    order = np.argsort(wanted, kind="stable")
    steps = np.arange(len(wanted)) * (high - low) * min(_NAME_GAP, 1 / max(len(wanted), 1))
    starts = wanted[order] - steps  # the names are apart if these never decrease
    pushed_up, pushed_down = np.maximum.accumulate(starts), np.minimum.accumulate(starts[::-1])[::-1]
    heights = np.empty(len(wanted))
    heights[order] = np.clip((pushed_up + pushed_down) / 2, low, high - steps.max(initial=0)) + steps
    return heights


def _name_point(ax: Any, point: Array, name: str, place: tuple[float, float], coordinates: Any, colour: str) -> None:
    """Write a point's name at a place, running away from x = 0, and join the two with a dotted line."""
    line = {"arrowstyle": "-", "color": "0.55", "linewidth": 0.7, "linestyle": ":", "shrinkB": 0}
    ax.annotate("", point, place, textcoords=coordinates, arrowprops=line)
    style = {"color": colour, "va": "center", "fontsize": 8, "parse_math": False}
    align = "right" if place[0] < 0 else "left"
    ax.text(*place, name, transform=coordinates, ha=align, **style)


def _draw_map(ax: Any, values: Array, names: Array, labels: Sequence[str], quantity: str, **colouring: Any) -> Any:
    """Draw a value for each variable and component as a coloured cell. The rows may have no `names`."""
    ticks, upright = _short_names(names, _AXIS_NAME), len(labels) > _LEVEL_LABELS
    cells, rows = max(3.2, len(labels) * (0.3 if upright else 0.55)), len(names) or _MAP_ROWS
    ax = _axes(ax, 1.5 + _CHARACTER * max(map(len, ticks), default=6) + cells, 2.2 + 0.17 * rows)
    image = ax.imshow(values, aspect="auto", interpolation="none", **colouring)
    ax.set_yticks(range(len(names)), ticks, parse_math=False, fontsize=9)
    ax.set_xticks(range(len(labels)), labels, rotation=90 if upright else 0, fontsize=9)
    ax.figure.colorbar(image, ax=ax, label=quantity, aspect=10 + rows // 2)
    return ax


def _mark_cells(ax: Any, marked: Array) -> None:
    """Put a dot in some cells of a map."""
    rows, columns = np.nonzero(marked)
    ax.scatter(columns, rows, s=18, color="white", edgecolors="black", linewidths=0.8)


def _contribution_bars(fit: _Fit, ax: Any, shown: Mapping[int, Array]) -> Any:
    """Draw the contributions of each component's shown variables as signed bars, in one column."""
    shares = _shown_shares(fit)
    ax = _axes(ax, 7, 1 + 0.21 * sum(len(variables) + 1 for variables in shown.values()))
    top, rows, names = 0, [], []
    for j, variables in shown.items():
        heading = f"SPC{j + 1}: {_variance_text(fit, j)} of the variance"
        if len(variables) < fit.cardinality[j]:
            heading += f", largest {len(variables)} of {fit.cardinality[j]} variables"
        style = {"va": "center", "weight": "bold", "fontsize": 9, "bbox": {"color": "white", "pad": 0.5}}
        ax.text(0.01, top, heading, transform=ax.get_yaxis_transform(), **style)
        places = list(range(top + 1, top + 1 + len(variables)))
        ax.barh(places, shares[variables, j], color=[_sign_colour(share) for share in shares[variables, j]])
        rows += places
        names += fit.feature_names[variables].tolist()
        top += len(variables) + 1
    ax.set_yticks(rows, _short_names(names, _AXIS_NAME), parse_math=False, fontsize=9)
    ax.axvline(0, color="0.3", linewidth=0.8)
    ax.xaxis.set_major_formatter(_percent)
    ax.set_ylim(top - 0.3, -0.7)
    return ax


def _contribution_grid(fit: _Fit, ax: Any, shown: Mapping[int, Array]) -> Any:
    """Draw the same in a grid of tables of names, shares and bars, to one scale. The x axis counts inches."""
    shares, names = _shown_shares(fit), _printed_names(fit.feature_names, *shown.values(), most=_AXIS_NAME)
    width = max(_GRID_CELL, _GRID_CHARACTER * max(map(len, names.values())) + _GRID_SHARE + _GRID_BARS + 0.2)
    rows = math.ceil(len(shown) / math.floor(_GRID_WIDTH / width))
    columns, lengths = math.ceil(len(shown) / rows), [len(variables) + 2 for variables in shown.values()]
    tops = np.cumsum([0, *(max(lengths[first : first + columns]) for first in range(0, len(shown), columns))])
    low, high = _bar_range(shares[variables, j] for j, variables in shown.items())
    unit = _GRID_BARS / (high - low)
    ax = _axes(ax, width * columns, 0.7 + 0.17 * tops[-1])
    style = {"va": "center", "fontsize": 7.5, "parse_math": False}
    for cell, (j, variables) in enumerate(shown.items()):
        row, column = divmod(cell, columns)
        heading = f"SPC{j + 1}: {_variance_text(fit, j)} of variance"
        if len(variables) < fit.cardinality[j]:
            heading += f"; top {len(variables)} of {fit.cardinality[j]}"
        ax.text((column + 0.5) * width, tops[row], heading, weight="bold", ha="center", **style)
        places, values = tops[row] + 1 + np.arange(len(variables)), shares[variables, j]
        bars_start = (column + 1) * width - _GRID_BARS - 0.1
        zero = bars_start - low * unit
        ax.barh(places, values * unit, left=zero, color=list(map(_sign_colour, values)))
        ax.plot([zero, zero], [places[0] - 0.55, places[-1] + 0.55], color="0.3", linewidth=0.8)
        for place, i, share in zip(places, variables, values, strict=True):
            ax.text(bars_start - _GRID_SHARE, place, names[i], ha="right", **style)
            ax.text(bars_start - 0.05, place, f"{share:+.1%}", ha="right", **style)
    ax.spines[:].set_visible(False)
    ax.set(xlim=(0, width * columns), ylim=(tops[-1] - 1, -1), xticks=[], yticks=[])
    return ax


def _plot_contributions(fit: _Fit, ax: Any, components: list[int], most: int) -> Any:
    """Draw the variables that matter most to each component."""
    shares = _shown_shares(fit)
    shown = {j: _ranked(shares[:, j], fit.support[j])[:most] for j in components}
    rows = sum(len(variables) + 1 for variables in shown.values())
    draw = _contribution_grid if rows > _COLUMN_BARS and len(shown) > 1 else _contribution_bars
    ax = draw(fit, ax, shown)
    ax.set_xlabel("Standardised contribution (loading times deviation)" if _spreads_differ(fit) else "Contribution")
    _set_title(ax, fit, components)
    return ax


def _draw_ratios(fit: _Fit, ax: Any, components: list[int]) -> None:
    """Give the top of the variance plot to the share of PCA's variance that is kept, on a scale of its own."""
    assert fit.held_out is not None
    top = ax.get_ylim()[1]
    ax.set_ylim(0, top / 0.6)
    ax.spines["left"].set_bounds(0, top)
    ax.yaxis.label.set_y(0.3)
    strip, ranks = _axes(ax.inset_axes((0, 0.67, 1, 0.33), sharex=ax)), np.array(components) + 1
    strip.plot(ranks, fit.rcvexp[components], "o-", color=_COLOURS[0], markersize=4, label="training rows")
    strip.plot(ranks, fit.held_out[components], "D-", color=_COLOURS[2], markersize=4, label="held-out rows")
    strip.axhline(1, color=_COLOURS[1], linestyle="--")
    lowest = min(strip.dataLim.ymin, 0.95)
    strip.set_ylim(lowest - 0.5 * (1 - lowest), max(strip.dataLim.ymax, 1) + 0.1 * (1 - lowest))
    strip.set_ylabel("Running total, over\nthe rotated PCs'" if fit.pc_rotation else "Running total,\nover PCA's")
    strip.tick_params(labelbottom=False)
    strip.yaxis.set_major_formatter(_percent)
    strip.legend(frameon=False, loc="lower right", ncols=2, borderaxespad=0)


def _plot_variance(fit: _Fit, ax: Any, components: list[int]) -> Any:
    """Draw a scree plot: what each component adds, beside the ordinary PCs and the level that noise would reach."""
    ax, ranks = _axes(ax, height=4.4 if fit.held_out is None else 5.6), np.array(components) + 1
    scree = fit.pc_vexp if fit.scree is None else fit.scree
    pcs = np.array([*components, *(range(len(fit.vexp), len(scree)) if len(fit.vexp) in ranks else ())])
    ours = "rotated sparse components" if fit.pc_rotation else "sparse components"
    noted = len(components) <= _NOTED_COMPONENTS
    label = f"{ours} (variables used)" if noted else ours
    ax.plot(pcs + 1, scree[pcs], "s--", color=_COLOURS[1], markersize=4, label="ordinary PCs")
    ax.plot(ranks, fit.vexp[components], "o-", color=_COLOURS[0], markersize=4, label=label)
    if fit.noise_vexp is not None:
        ax.axhline(fit.noise_vexp, color="0.3", linestyle=":", label="noise level of the ordinary PCs")
    if noted:
        for j in components:
            above = fit.vexp[j] > scree[j] or fit.vexp[j] < 0.08 * scree[0]  # away from the PCs' line, and the axis
            place = {"xytext": (0, 8 if above else -14), "textcoords": "offset points", "ha": "center"}
            ax.annotate(f"({fit.cardinality[j]})", (j + 1, fit.vexp[j]), color=_COLOURS[0], fontsize=8, **place)
    top = 1.3 * ax.dataLim.ymax  # with room for the legend
    ax.set(xlabel="Component", ylabel="Variance that it adds", xlim=(pcs.min() + 0.5, pcs.max() + 1.5), ylim=(0, top))
    ax.locator_params(axis="y", nbins=6)
    ax.set_yticks([tick for tick in ax.get_yticks() if tick <= min(top, 1)])
    together = "Together" if len(set(components)) == len(fit.vexp) else f"All {len(fit.vexp)} explain"
    total = f"{together} {fit.cvexp[-1]:.1%} of the variance (ordinary PCA: {fit.pc_vexp.sum():.1%})"
    caution = ["On the training rows: cv=5 adds held-out rows"] if _flatters(fit) else []
    _set_title(ax, fit, components, total, *caution)
    if fit.held_out is not None:
        _draw_ratios(fit, ax, components)
    return _finish_shares(ax, loc="upper right", bbox_to_anchor=(1, 1 if fit.held_out is None else 0.64))


def _by_strongest(strength: Array) -> Array:
    """An order of the rows (variables x components): by the component in which each is strongest, then by strength."""
    return np.lexsort((-strength.max(axis=1), strength.argmax(axis=1)))


def _plot_loadings(fit: _Fit, ax: Any, components: list[int], most: int) -> Any:
    """Draw a map of the largest loadings. Unused cells are grey, since white is a small loading."""
    used = np.flatnonzero(_in_use(fit, components))
    shares = _shown_shares(fit)[used][:, components]
    loadings = shares / np.linalg.norm(shares, axis=0)
    sizes = np.abs(loadings)
    kept = np.argsort(-sizes.max(axis=1), kind="stable")[:most]
    kept = kept[_by_strongest(sizes[kept])]
    cells, names = np.ma.masked_equal(loadings[kept], 0), fit.feature_names[used[kept]]
    labels = [f"SPC{j + 1}" for j in components]
    quantity = "Standardised loading" if _spreads_differ(fit) else "Loading"
    ax = _draw_map(ax, cells, names, labels, quantity, cmap="RdBu", vmin=-sizes.max(), vmax=sizes.max())
    ax.set(facecolor="0.85", xlabel="Grey: not used by the component")
    which = f"Largest {most} of {len(used)} variables" if len(used) > most else f"The {_counted(len(used), 'variable')}"
    _set_title(ax, fit, components, f"{which} in use,", "sorted by where each loads most")
    return ax


def _in_use(fit: _Fit, components: list[int]) -> Array:
    """Whether any of these components uses each variable (p)."""
    return np.count_nonzero(fit.loadings[:, components], axis=1) > 0


def _representatives(fit: _Fit, components: list[int], strength: Array, most: int) -> Array:
    """At most so many variables: those in use, and unused ones in the places left or where they are stronger.

    The components take turns to name their strongest, by `strength` (p x components). Unused variables displace used
    ones from a third of the places at most.
    """
    ranks = np.argsort(np.argsort(-strength, axis=0, kind="stable"), axis=0)
    order = np.argsort(ranks.min(axis=1), kind="stable")
    in_use = _in_use(fit, components)[order]
    used, unused = order[in_use], order[~in_use]
    stronger = np.count_nonzero(~in_use[:most])
    unused = unused[: max(most - len(used), min(stronger, most // 3))]
    return np.concatenate([used[: most - len(unused)], unused])


def _column_coordinates(names: Array) -> Array | None:
    """The numbers that the names hold, such as "1102 nm", if they all hold one and run in order."""
    try:
        coordinates = np.array([float(name.strip().partition(" ")[0]) for name in names])
    except ValueError:
        return None
    steps = np.diff(coordinates)
    return coordinates if (steps > 0).all() or (steps < 0).all() else None


def _is_curve(fit: _Fit) -> bool:
    """Whether to draw along the columns. A line through named columns in no order, such as genes, would mislead."""
    correlations = _known_correlations(fit)[:, :_CURVES]
    if len(correlations) <= _MAP_ROWS:
        return len(correlations) > _PRINTED_WHOLE and _column_coordinates(fit.feature_names) is not None
    roughness = np.square(np.diff(correlations, axis=0)).mean() / 2
    smooth = bool(roughness < (1 - _SMOOTH) * correlations.var(axis=0).mean())
    return smooth or not fit.named or _column_coordinates(fit.feature_names) is not None


def _correlation_curves(fit: _Fit, ax: Any, components: list[int]) -> Any:
    """Draw each component's correlations along the columns, with a dot on the variables that it uses."""
    ax, correlations = _axes(ax, 8, 4.4), _known_correlations(fit)
    x = _column_coordinates(fit.feature_names)
    if x is None:
        x = np.arange(len(correlations))
        ax.set_xlabel("Column")
    else:
        ax.set_xlabel(f"Variable ({fit.feature_names[0]} to {fit.feature_names[-1]})", parse_math=False)
    for i, j in enumerate(components):
        lap, place = divmod(i, len(_COLOURS))
        colour, used = _COLOURS[place], fit.support[j]
        ax.plot(x, correlations[:, j], color=colour, linestyle="--" if lap else "-", label=f"SPC{j + 1}")
        ax.scatter(x[used], correlations[used, j], color=colour, edgecolors="black", zorder=3)
    ax.axhline(0, color="0.3", linewidth=0.8)
    ax.set(ylim=(-1.05, 1.05), ylabel="Correlation with the component")
    _set_title(ax, fit, components, "Dots mark the variables in use")
    ax.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    return ax


def _plot_correlations(fit: _Fit, ax: Any, components: list[int], most: int) -> Any:
    """Draw the variables' correlations with the components, as curves or as a map grouped by component."""
    if _is_curve(fit):
        return _correlation_curves(fit, ax, components)
    correlations = _known_correlations(fit)[:, components]
    strength = np.abs(correlations)
    shown = _representatives(fit, components, strength, most)
    shown = shown[_by_strongest(strength[shown])]
    names, labels = fit.feature_names[shown], [f"SPC{j + 1}" for j in components]
    ax = _draw_map(ax, correlations[shown], names, labels, "Correlation", cmap="RdBu", vmin=-1, vmax=1)
    _mark_cells(ax, fit.loadings[shown][:, components])
    ax.set_xlabel("Dots mark the variables in use")
    _set_title(ax, fit, components, f"{len(shown)} of {len(strength)} variables,", _BY_COMPONENT)
    return ax


def _plot_structure(fit: _Fit, ax: Any, components: list[int], most: int) -> Any:
    """Draw the correlations of all variables or the strongest, sorted into the components that they follow."""
    correlations = _known_correlations(fit)[:, components]
    strength = np.abs(correlations)
    shown = np.sort(np.argsort(-strength.max(axis=1), kind="stable")[: min(most, _STRUCTURE_ROWS)])
    shown, named = shown[_by_strongest(strength[shown])], len(shown) <= _STRUCTURE_NAMES or most < _STRUCTURE_ROWS
    names, labels = fit.feature_names[shown if named else shown[:0]], [f"SPC{j + 1}" for j in components]
    ax = _draw_map(ax, correlations[shown], names, labels, "Correlation", cmap="RdBu", vmin=-1, vmax=1)
    for edge in np.flatnonzero(np.diff(strength[shown].argmax(axis=1))):
        ax.axhline(edge + 0.5, color="0.3", linewidth=0.6)
    which = f"All {len(shown)}" if len(shown) == len(strength) else f"The strongest {len(shown)} of {len(strength)}"
    if len(names):
        _mark_cells(ax, fit.loadings[shown][:, components])
        ax.set_xlabel("Dots mark the variables in use")
    else:
        ax.set_ylabel("Variables: max_variables=40 names the strongest")
    _set_title(ax, fit, components, f"{which} variables,", _BY_COMPONENT)
    return ax


def _drawn_scores(fit: _Fit, groups: Any) -> tuple[Array, Array, Array | None]:
    """The positions, scores and groups of the rows to draw: evenly thinned, and without the dropped ones."""
    n = len(_known_scores(fit))
    if groups is not None and np.shape(groups) != (n,):
        raise ValueError(f"groups must have one label for each of the {n} rows; got shape {np.shape(groups)}.")
    step = math.ceil(n / _MOST_POINTS)
    scores = np.asarray(fit.scores[::step])
    complete = ~np.isnan(scores).any(axis=1)
    rows = np.arange(0, n, step)[complete]
    if groups is None:
        return rows, scores[complete], None
    categorical = str(getattr(groups, "dtype", "")) == "category"  # even if its levels are numbers
    return rows, scores[complete], np.asarray(groups, dtype=object if categorical else None)[rows]


def _is_continuous(groups: Array) -> bool:
    """Whether groups are measurements: fractions of more values than there are colours, or many integers or dates."""
    if groups.dtype.kind not in "iufM":
        return False
    levels = np.unique(groups[np.isfinite(groups)])
    fractions = groups.dtype.kind == "f" and (levels % 1).any()
    return len(levels) > (len(_COLOURS) if fractions else _LEGEND_ROWS)


def _level_order(label: str) -> tuple[float, str]:
    """A key that sorts numbers by value, and words after them."""
    return float(label) if label.removeprefix("-").replace(".", "", 1).isdecimal() else math.inf, label


def _draw_measured(ax: Any, points: Array, values: Array, style: Mapping[str, Any]) -> None:
    """Scatter rows in the colours of a number or a date, grey where it is missing, with a colour bar."""
    colours, ticks = _optional("matplotlib", "plot").colormaps["viridis"].with_extremes(bad="0.6"), {}
    if values.dtype.kind == "M":
        dates = _optional("matplotlib.dates", "plot")
        values, locator = dates.date2num(values), dates.AutoDateLocator()
        ticks = {"ticks": locator, "format": dates.AutoDateFormatter(locator)}
    marks = ax.scatter(*points.T, c=values, cmap=colours, plotnonfinite=True, **style)
    ax.figure.colorbar(marks, ax=ax, **ticks).solids.set_alpha(1)


def _draw_points(ax: Any, points: Array, groups: Array | None, opacity: float) -> None:
    """Scatter rows, with a colour bar for groups that are measurements and a legend for others."""
    style = {"s": 18 if len(points) < _DENSE_POINTS else 6, "alpha": opacity, "linewidths": 0}
    if groups is None:
        ax.scatter(*points.T, color=_COLOURS[0], **style)
    elif _is_continuous(groups):
        _draw_measured(ax, points, groups, style)
    else:
        labels, marks = groups.astype(str), {}
        for i, level in enumerate(sorted(set(labels.tolist()), key=_level_order)):
            colour, marker = _GROUP_COLOURS[i % len(_GROUP_COLOURS)], _MARKERS[i % len(_MARKERS)]
            marks[level] = ax.scatter(*points[labels == level].T, color=colour, marker=marker, **style)
        if len(marks) <= _LEGEND_LEVELS:
            _draw_legend(ax, marks)


def _draw_legend(ax: Any, marks: Mapping[str, Any]) -> None:
    """Put a legend beside the axes. Its names are set afterwards, as legend() may drop one that starts with _."""
    place = {"loc": "upper left", "bbox_to_anchor": (1, 1), "ncols": math.ceil(len(marks) / _LEGEND_ROWS)}
    legend = ax.legend(list(marks.values()), ["-" for _ in marks], frameon=False, fontsize=9, **place)
    for text, name in zip(legend.get_texts(), _short_names(marks, _LEGEND_NAME), strict=True):
        text.set(text=name, parse_math=False)
    for handle in legend.legend_handles:
        handle.set(alpha=1, sizes=[30])


def _key_width(groups: Array | None) -> float:
    """The inches that the legend or colour bar of some groups takes."""
    if groups is None:
        return 0
    if _is_continuous(groups):
        return 1
    levels = set(groups.astype(str).tolist())
    if len(levels) > _LEGEND_LEVELS:
        return 0
    longest = max(map(len, _short_names(levels, _LEGEND_NAME)))
    return math.ceil(len(levels) / _LEGEND_ROWS) * (0.6 + _CHARACTER * longest)


def _axis_title(fit: _Fit, j: int) -> str:
    """A component as an axis names it."""
    return f"SPC{j + 1} ({_variance_text(fit, j)} of the variance)"


def _plot_scores(fit: _Fit, ax: Any, components: list[int], groups: Any) -> Any:
    """Draw the rows on two components, or on one against their position."""
    rows, scores, groups = _drawn_scores(fit, groups)
    points, titles = scores[:, components], [_axis_title(fit, j) for j in components]
    if len(components) == 1:
        points, titles = np.column_stack([rows, points]), ["Row", *titles]
    ax = _axes(ax, 6.2 + _key_width(groups), 5.4)
    _draw_points(ax, points, groups, opacity=0.7)
    ax.set(xlabel=titles[0], ylabel=titles[1])
    _set_title(ax, fit, components)
    return ax


def _arrow_variables(fit: _Fit, components: list[int], tips: Array, most: int) -> Array:
    """The variables that get an arrow. A spectrum's strongest are neighbours, so its unused ones are evenly spaced."""
    shown = _representatives(fit, components, np.abs(tips), most)
    if _column_coordinates(fit.feature_names) is None:
        return shown
    in_use = _in_use(fit, components)
    unused = np.flatnonzero(~in_use)
    places = np.linspace(0, len(unused) - 1, np.count_nonzero(~in_use[shown])).round().astype(np.int64)
    return np.concatenate([shown[in_use[shown]], unused[places]])


def _draw_arrows(ax: Any, tips: Array, names: list[str], in_use: Array) -> None:
    """Draw an arrow for each variable, black if it is in use, and name it outside the circle, where it points."""
    colours = np.where(in_use, "black", "#707070")
    for i in np.argsort(in_use, kind="stable"):
        arrow = {"arrowstyle": "->", "color": colours[i], "linewidth": 1.3 if in_use[i] else 0.7}
        ax.annotate("", tips[i], (0, 0), arrowprops={**arrow, "shrinkA": 0, "shrinkB": 0})
    wanted = _NAME_RING * np.sin(np.arctan2(tips[:, 1], tips[:, 0]))
    for sign, side in ((1, tips[:, 0] >= 0), (-1, tips[:, 0] < 0)):
        heights = _spaced(wanted[side], -0.98 * _NAME_RING, 0.98 * _NAME_RING)
        for i, y in zip(np.flatnonzero(side), heights, strict=True):
            _name_point(ax, tips[i], names[i], (sign * math.sqrt(_NAME_RING**2 - y**2), y), ax.transData, colours[i])


def _plot_biplot(fit: _Fit, ax: Any, components: list[int], groups: Any, most: int) -> Any:
    """Draw rows and variables in the plane of two components.

    The axes are an orthonormal basis of that plane: the first component, and what the second adds to it. Only then is
    the inner product of two arrows the correlation that the plane gives their variables.
    """
    if len(set(components)) < 2:
        raise ValueError("A biplot needs two components.")
    first, second = components
    _, scores, groups = _drawn_scores(fit, groups)
    deviation = np.sqrt(np.square(scores).mean(axis=0)) if fit.score_deviation is None else fit.score_deviation
    whiten = np.linalg.inv(np.linalg.cholesky(fit.correlation[np.ix_(components, components)])).T
    points = (scores / deviation)[:, components] @ whiten
    if fit.variable_correlation is None:
        tips = ((fit.pattern.T * deviation) @ fit.correlation)[:, components] @ whiten
        tips /= np.linalg.norm(tips, axis=1).max()
        meaning = "covariances, relative to the largest"
    else:
        tips = fit.variable_correlation[:, components] @ whiten
        meaning = "correlations (1 at the circle)"
    shown, unit = _arrow_variables(fit, components, tips, most), 2  # inches
    names = _short_names(fit.feature_names[shown], _POINT_NAME)
    reach = _NAME_RING + 0.1 + _CHARACTER * max(map(len, names)) / unit
    ax = _axes(ax, 1 + 2 * reach * unit + _key_width(groups), 6)
    _draw_points(ax, points / np.linalg.norm(points, axis=1).max(), groups, opacity=0.45)
    ax.add_patch(_optional("matplotlib.patches", "plot").Circle((0, 0), 1, fill=False, color="0.8"))
    _draw_arrows(ax, tips[shown], names, _in_use(fit, components)[shown])
    ax.set(xlim=(-reach, reach), ylim=(-1.15, 1.15), aspect="equal", xticks=[-1, 0, 1], yticks=[-1, 0, 1])
    ax.set(xlabel=_axis_title(fit, first), ylabel=_axis_title(fit, second))
    if abs(correlation := fit.correlation[first, second]) >= _SLIGHT_CORRELATION:
        ax.set_ylabel(f"{ax.get_ylabel()},\napart from SPC{first + 1} (r = {correlation:.2f})")
    key = f"{len(shown)} of {len(tips)} variables: black in use, grey not. Rows are scaled to fit."
    _set_title(ax, fit, components, f"Arrows are {meaning}.", key)
    return ax


def _plotted_components(fit: _Fit, kind: str, components: Any) -> list[int]:
    """The positions of the components that a plot shows."""
    k, in_plane = len(fit.vexp), kind in ("scores", "biplot")
    if components is None:
        usual = {"contributions": 10, "loadings": 30, "correlations": 30, "scores": 2, "biplot": 2}
        if kind == "correlations" and _is_curve(fit):
            usual[kind] = _CURVES
        components = range(min(k, usual.get(kind, k)))
    if not _is_list(components):
        components = [components]
    chosen = [fit._check_component("components", j) for j in components]
    if not chosen or (in_plane and len(chosen) > 2):
        raise ValueError(f"components must hold one position or {'two' if in_plane else 'more'} for a {kind} plot.")
    return chosen


def _most_named(max_variables: int | None, default: int) -> int:
    """The number of variables that a plot may name."""
    return default if max_variables is None else _count("max_variables", max_variables)


def _plot_fit(fit: _Fit, kind: str, ax: Any, components: Any, groups: Any, max_variables: int | None) -> Any:
    """Check the arguments of a fit's plot, and draw it."""
    named = {"contributions": 10, "loadings": 50, "correlations": _MAP_ROWS, "structure": _STRUCTURE_ROWS, "biplot": 18}
    _choice("kind", kind, *named, "variance", "scores")
    chosen, most = _plotted_components(fit, kind, components), _most_named(max_variables, named.get(kind, 0))
    if kind == "scores":
        return _plot_scores(fit, ax, chosen, groups)
    if kind == "biplot":
        return _plot_biplot(fit, ax, chosen, groups, most)
    if groups is not None:
        raise ValueError("groups colours the points of kind='scores' and kind='biplot' only.")
    if kind == "variance":
        return _plot_variance(fit, ax, chosen)
    draw = {
        "contributions": _plot_contributions,
        "loadings": _plot_loadings,
        "correlations": _plot_correlations,
        "structure": _plot_structure,
    }
    return draw[kind](fit, ax, chosen, most)


def _plot_path(path: _PathFields, ax: Any) -> Any:
    """Draw the variance kept against the number of variables."""
    ax, target = _axes(ax), _path_target(path)
    marker = "o" if len(path.cardinality) <= _MARKED_STEPS else None
    ax.plot(path.cardinality, path.rvexp, color=_COLOURS[0], marker=marker, label="variance kept")
    ax.plot(path.cardinality, path.r2, color=_COLOURS[1], linestyle="--", label=f"R² with {target}")
    if path.held_out is not None:  # a share below zero is worse than the mean, by however much
        ax.plot(
            path.cardinality, path.held_out.clip(0), color=_COLOURS[2], marker=marker, label="kept of held-out rows"
        )
    elif _flatters(path):
        ax.set_title("On the training rows: cv=5 adds held-out rows", fontsize=10)
    ax.set_xlabel("Variables in the panel" if path.shared else "Number of variables")
    ax.set_ylabel(f"Share of the variance of {target}")
    _finish_shares(ax, loc="lower right")
    if marker is None:
        ax.set_xscale("log")
        ax.xaxis.get_major_locator().set_params(subs=(1, 2, 5))
        ax.xaxis.set_major_formatter("{x:g}")
        ax.xaxis.set_minor_formatter("")
    return ax


def _plot_distances(distances: _DistanceFields, ax: Any) -> Any:
    """Draw Q against T², with their limits, and name the rows that are furthest beyond them."""
    points, flagged = np.column_stack([np.asarray(distances.t2), np.asarray(distances.q)]), _flagged(distances)
    within = np.delete(points, flagged, axis=0)
    within = within[~np.isnan(within).any(axis=1)]
    ax, named = _axes(ax, 7, 5), flagged[:_NAMED_ROWS]
    style = {"s": 18 if len(points) < _DENSE_POINTS else 6, "alpha": 0.7, "linewidths": 0, "clip_on": False}
    ax.scatter(*within[:: 1 + len(within) // _MOST_POINTS].T, color=_COLOURS[0], **style)
    ax.scatter(*points[flagged].T, color=_COLOURS[1], marker="D", **style)
    ax.axvline(distances.t2_limit, color="0.3", linewidth=0.8, linestyle="--")
    ax.axhline(distances.q_limit, color="0.3", linewidth=0.8, linestyle="--")
    limits, rescalers = (distances.t2_limit, distances.q_limit), (ax.set_xscale, ax.set_yscale)
    for values, limit, rescale in zip(points.T, limits, rescalers, strict=True):
        if limit > 0 and (values > _LINEAR_REACH * limit).any():
            rescale("log")
    ax.autoscale_view()
    heights = _spaced((ax.transData - ax.transAxes).transform(points[named])[:, 1], 0, 1)
    names = _short_names(_row_names(distances, named), _POINT_NAME)
    for row, name, height in zip(named, names, heights, strict=True):
        _name_point(ax, points[row], name, (1.03, height), ax.transAxes, _COLOURS[1])
    ax.set(xlabel="T²: distance within the components", ylabel="Q: distance away from them")
    rows = _counted(len(within) + len(flagged), "row")
    title = f"{len(flagged)} of {rows} beyond the {100 * distances.level:g}% limits"
    if len(named) < len(flagged):
        title += f"; the furthest {len(named)} are named"
    ax.set_title(title, fontsize=10)
    return ax


def _plot_stability(stability: _StabilityFields, ax: Any, max_variables: int | None) -> Any:
    """Draw a map of how often each component chooses each variable, and under it how well its scores agree."""
    fit, frequency, chosen = stability.fit, stability.frequency, _ever_chosen(stability)
    ranks = np.argsort(np.argsort(-frequency[chosen], axis=0, kind="stable"), axis=0)
    shown = chosen[np.argsort(ranks.min(axis=1), kind="stable")[: _most_named(max_variables, _MAP_ROWS)]]
    shown = shown[_by_strongest(frequency[shown])]
    gap = ": " if len(fit.vexp) > _LEVEL_LABELS else "\n"  # an upright label has room for one line
    labels = [f"{label}{gap}{r:.2f}" for label, r in zip(fit._labels(), stability.score_correlation, strict=True)]
    names = fit.feature_names[shown]
    ax = _draw_map(ax, frequency[shown], names, labels, "Share of resamples", cmap="Blues", vmin=0, vmax=1)
    _mark_cells(ax, fit.loadings[shown])
    title = f"{len(shown)} of {len(chosen)} variables ever chosen,\nsorted by where each is chosen most;"
    ax.set_title(f"{title}\ndots mark the full fit's", fontsize=10)
    ax.set_xlabel("Correlation with the full fit on left-out rows.\nFor stand-ins, see fit.substitutes().")
    return ax


# PART 6: Public #######################################################################################################
# What users call: arguments are checked here, and results get their methods. Nothing comes after, so there is no door.

# == Arguments =========================================================================================================

_METHODS = ("pspca", "cspca", "uspca")
_SELECTIONS = ("forward", "backward", "stepwise", "intensive", "swap", "exact")
_DEFAULT_COMPONENTS = 5  # With neither n_components nor total_variance.


def _share(name: str, value: object) -> float:
    meaning = "a share of variance, above 0 and at most 1, such as 0.95"
    if name == "alpha":
        meaning += " (it is not scikit-learn's penalty)"
    return _positive(name, value, 1, meaning)


# -- Variables, as users name them


def _tuple_label(value: object, labels: Array) -> str | None:
    """The column label that a tuple stands for, as in a MultiIndex; None if it is not one."""
    if not isinstance(value, tuple):
        return None
    plain = tuple(part.item() if isinstance(part, np.generic) else part for part in value)
    return next((label for label in (str(value), str(plain)) if (labels == label).any()), None)


def _mask_positions(name: str, mask: Any, labels: Array) -> list[int]:
    """Where a boolean mask is true. One that is labelled by the columns' names is matched by name."""
    flags = np.array(list(mask), dtype=bool)
    if len(flags) != len(labels):
        raise ValueError(f"{name} is a mask of {len(flags)} values, but there are {len(labels)} columns.")
    keys = [str(key) for key in mask.index] if hasattr(mask, "iloc") else []
    if keys != labels.tolist() and set(keys) == set(labels):
        flags = np.isin(labels, np.array(keys, dtype=object)[flags])
    return np.flatnonzero(flags).tolist()


def _named_positions(name: str, label: str, labels: Array) -> list[int]:
    """The columns that a name heads. Only `exclude` may mean several."""
    matches = np.flatnonzero(labels == label).tolist()
    if not matches:
        raise ValueError(f"{name} names {str(label)!r}, which is not a column of the data.")
    if len(matches) > 1 and name != "exclude":
        raise ValueError(f"{name} names {str(label)!r}, which heads several columns. Give a position.")
    return matches


def _checked_position(name: str, position: int, labels: Array, numbered: set[str]) -> int:
    """An integer is always a position. Say so where it is also the label of another column."""
    is_label = str(position) in numbered
    advice = f"To name the column with that label, give it as a string: '{position}'."
    if not 0 <= position < len(labels):
        message = f"{name} holds position {position}, but the columns run from 0 to {len(labels) - 1}."
        raise ValueError(f"{message} {advice}" if is_label else message)
    if is_label and labels[position] != str(position):
        _warn(f"{name} holds {position}, which is taken as a position: column {labels[position]!r}. {advice}")
    return position


def _positions(name: str, variables: Any, labels: Array, positions_meant: bool = False) -> tuple[int, ...]:
    """Variables given by position, by name or by a mask, as positions without repeats.

    If `positions_meant`, an integer that is also a label draws no warning.
    """
    if variables is None:
        return ()
    listed = _is_list(variables) and _tuple_label(variables, labels) is None
    entries = list(variables) if listed else [variables]
    if listed and entries and all(isinstance(entry, bool | np.bool_) for entry in entries):
        return tuple(_mask_positions(name, variables if hasattr(variables, "iloc") else entries, labels))
    numbered = set() if positions_meant or not any(map(_is_integer, entries)) else set(labels)
    found: list[int] = []
    for entry in entries:
        if isinstance(entry, tuple):
            entry = _tuple_label(entry, labels) or str(entry)
        if isinstance(entry, str):
            found += _named_positions(name, entry, labels)
        elif _is_integer(entry):
            found.append(_checked_position(name, int(entry), labels, numbered))
        else:
            raise TypeError(f"{name} takes column names, integer positions or a mask of all columns; got {entry!r}.")
    return tuple(dict.fromkeys(found))


# -- From arguments to a request


def _support_blocks(support: Any, labels: Array, shared: bool) -> Any:
    """`support` as a list with an entry for each component; or for a panel, as the one tuple that all share."""
    if support is None:
        return None
    blocks = list(support) if _is_list(support) else [support]
    if not any(block is None or (_is_list(block) and _tuple_label(block, labels) is None) for block in blocks):
        blocks = [support]  # a flat list is one component
    checked = [None if block is None else _positions("support", block, labels) for block in blocks]
    if not checked or () in checked:
        raise ValueError("support must not be empty, nor hold an empty entry.")
    if shared and len({frozenset(block or ()) for block in checked}) > 1:
        raise ValueError("With shared=True, support is the one panel: a flat list of variables.")
    return checked[0] if shared and len(checked) == 1 else checked


def _is_auto(value: object) -> bool:
    return isinstance(value, str) and value == "auto"


def _per_component(given: Mapping[str, Any], labels: Array, most: int) -> tuple[int | None, dict[str, Any]]:
    """The number of components asked for, and a list of each option that may differ between them."""
    values: dict[str, Any] = {}
    for name in ("alpha", "cardinality", "max_cardinality", "support"):
        value, check = given.get(name), _share if name == "alpha" else _count
        if isinstance(value, Mapping | set | frozenset):
            raise TypeError(f"{name} takes one value, or a list in the order of the components; got {value!r}.")
        if name == "support":
            values[name] = _support_blocks(value, labels, given.get("shared", False))
        elif _is_list(value):
            values[name] = [check(name, entry) for entry in given[name]]
        else:
            values[name] = None if value is None and name != "alpha" else check(name, value)
    count, origin = given.get("n_components"), "n_components"
    auto, lists = _is_auto(count), {name: value for name, value in values.items() if isinstance(value, list)}
    if auto and lists:
        raise ValueError(
            f"n_components='auto' does not work with a list for {next(iter(lists))}, which fixes the number."
        )
    count = None if count is None or auto else _count(origin, count)
    for name, entries in lists.items():
        if not entries:
            raise ValueError(f"{name} must not be empty, nor hold an empty entry.")
        if count is None:
            count, origin = len(entries), name
        if len(entries) != count:
            raise ValueError(f"{name} has {len(entries)} entries, but {origin} asks for {count} components.")
    default = _DEFAULT_COMPONENTS if given.get("total_variance") is None and not auto else most
    length = min(count or default, most)
    return count, {name: lists.get(name, [value] * length)[:length] for name, value in values.items()}


def _check_selection(selection: Any, labels: Array) -> Selection:
    """The name of a selector; or the user's function, with a check of what it returns."""
    if not callable(selection):
        return _choice("selection", selection, *_SELECTIONS)

    def checked(matrix: Array, target: Array, alpha: float) -> tuple[int, ...]:
        chosen = selection(matrix, target, alpha)
        if not _is_list(chosen):
            raise TypeError(f"The selection function must return column positions; got {chosen!r}.")
        return _positions("The selection function's result", chosen, labels, positions_meant=True)

    checked.__name__ = getattr(selection, "__name__", repr(selection))
    return checked


def _check_rotation_name(rotation: object) -> str | None:
    if rotation is None or (isinstance(rotation, str) and rotation in ("varimax", "oblique")):
        return rotation
    raise ValueError(
        f"rotation must be None, 'varimax' or 'oblique'; got {rotation!r}. For components that may correlate, as with "
        "promax or oblimin, use 'oblique'."
    )


def _check_plan(given: Mapping[str, Any], labels: Array, names: Array | None, most: int) -> _Plan:
    """The arguments that say what the components must be, for data of rank `most` or less."""
    shared, total_variance = _flag("shared", given.get("shared", False)), given.get("total_variance")
    n_components, lists = _per_component(given, labels, most)
    return _Plan(
        **lists,
        n_components=n_components,
        total_variance=None if total_variance is None else _share("total_variance", total_variance),
        include=_positions("include", given.get("include"), labels),
        exclude=_positions("exclude", given.get("exclude"), labels),
        method=_choice("method", given.get("method", "pspca"), *_METHODS),
        selection=_check_selection(given.get("selection", "forward"), labels),
        objective=_choice("objective", given.get("objective", "r2"), "r2", "cvexp"),
        guarantee=_flag("guarantee", given.get("guarantee", True)),
        shared=shared,
        rotation=_check_rotation_name(given.get("rotation")),
        above_noise=_is_auto(given.get("n_components")),
        work_limit=_positive("work_limit", given.get("work_limit", _Plan.work_limit)),
        names=names,
    )


def _refuse_columns(message: str, columns: set[int], names: Array | None) -> None:
    if columns:
        raise ValueError(message.format(_columns(sorted(columns), names)))


def _check_component_sizes(plan: _Plan, j: int, p: int) -> None:
    """Refuse sizes and variables for component j that contradict one another."""
    include, exclude, names = set(plan.include), set(plan.exclude), plan.names
    name, size, cap, block = "cardinality", plan.cardinality[j], plan.max_cardinality[j], plan.support[j]
    if block is not None:
        _refuse_columns("support and exclude both hold {}.", exclude & set(block), names)
        _refuse_columns(f"include holds {{}}, which support lacks in component {j + 1}.", include - set(block), names)
        if size not in (None, len(block)):
            raise ValueError(f"cardinality is {size}, but support gives component {j + 1} {len(block)} variables.")
        name, size = "support", len(block)
    if size and cap and size > cap:
        raise ValueError(f"{name} asks for {size} variables, but max_cardinality is {cap}.")
    if size and size > p - len(exclude):
        origin = "exclude leaves" if exclude else "there are"
        raise ValueError(f"{name} is {size}, but {origin} {p - len(exclude)} variables.")
    if not size:
        name, size = "max_cardinality", cap
    if size and size < len(include):
        raise ValueError(f"include holds {len(include)} variables, but {name} is {size}.")
    if not size or size > j or plan.total_variance is not None or plan.above_noise:
        return
    if plan.shared and plan.n_components:
        raise ValueError(f"{plan.most} components need a panel of as many variables, but {name} gives {size}.")
    if plan.method == "uspca" and block is None and not plan.shared:
        raise ValueError(f"method='uspca' needs {j + 1} variables in component {j + 1}, but {name} is {size}.")


def _check_rotation(plan: _Plan) -> None:
    """Refuse what has no meaning for rotated PCs."""
    rotation = f"rotation={plan.rotation!r}"
    if plan.method == "uspca":
        raise ValueError(
            f"{rotation} does not work with method='uspca', whose constraints pull a component away from its rotated "
            "PC. rotation='varimax' with method='pspca' gives nearly uncorrelated components."
        )
    if plan.method == "cspca" and not plan.shared:
        raise ValueError(
            f"{rotation} does not work with method='cspca', which turns a component back toward the most variance, "
            "unless shared=True. Use method='pspca'."
        )
    if plan.total_variance is not None:
        raise ValueError(
            f"{rotation} does not work with total_variance: each rotated PC depends on how many there are. "
            "Give n_components, as a number or 'auto'."
        )
    if len(set(plan.alpha)) > 1:
        raise ValueError(f"With {rotation}, alpha is promised of all components together: give one value, not a list.")


def _check_agreement(plan: _Plan, p: int) -> None:
    """Refuse requests that contradict one another."""
    _refuse_columns("include and exclude both hold {}.", set(plan.include) & set(plan.exclude), plan.names)
    if len(plan.exclude) == p:
        raise ValueError("exclude leaves no variable to use.")
    if plan.selection == "exact" and plan.objective == "cvexp" and not plan.shared:
        raise ValueError("selection='exact' proves a minimum for R^2, not for objective='cvexp'. Use selection='swap'.")
    if plan.shared:
        if callable(plan.selection) or plan.selection == "intensive":
            kind = "a selection function" if callable(plan.selection) else "selection='intensive'"
            raise ValueError(f"shared=True does not work with {kind}, which has one target. Use selection='swap'.")
        for name in ("cardinality", "max_cardinality"):
            if len(set(getattr(plan, name))) > 1:
                raise ValueError(f"With shared=True, {name} is the size of the one panel: give one number.")
    if plan.rotation:
        _check_rotation(plan)
    for j in range(plan.most):
        _check_component_sizes(plan, j, p)


def _check_factors(factors: object) -> int | str | None:
    if isinstance(factors, str):
        if factors != "auto":
            raise ValueError(f"factors must be a number of factors, 'auto' or None; got {factors!r}.")
        return factors
    return None if factors is None else _count("factors", factors, least=0)


def _check_random_state(seed: Any) -> Any:
    if seed is None or isinstance(seed, np.random.Generator | np.random.RandomState):
        return seed
    return _count("random_state", seed, least=0)


def _check_request(given: Mapping[str, Any], n: int, labels: Array, names: Array | None) -> _Request:
    """Check the arguments of a public function. Those it does not take have their defaults."""
    plan, factors = _check_plan(given, labels, names, most=min(n, len(labels))), _check_factors(given.get("factors"))
    _check_agreement(plan, len(labels))
    count_open = plan.total_variance is not None or plan.above_noise
    if plan.shared and plan.n_components is None and not count_open:  # a small panel gives fewer
        plan = plan.first(len(plan.support[0] or ()) or plan.cardinality[0] or plan.max_cardinality[0] or plan.most)
    recipe = _Recipe(
        center=_flag("center", given.get("center", False)),
        scale=_flag("scale", given["scale"]),
        missing=_choice("missing", given.get("missing", "raise"), "raise", "drop", "em"),
        solver=_choice("solver", given["solver"], "auto", "qr", "gram"),
        eigen=_choice("eigen", given["eigen"], "auto", "power", "lanczos", "direct"),
        components=plan.likely if plan.total_variance is None else min(plan.most, max(plan.most // 4, plan.likely)),
        passes=20.0 if plan.selection in ("swap", "exact") else 1.0,
        modelled=bool(factors) or given.get("cv") is not None,
        at_once=plan.rotation is not None,
        whole_factor=plan.needs_whole_factor,
    )
    seed = _check_random_state(given.get("random_state", 0))
    return _Request(plan, recipe, factors, given.get("cv"), given.get("sample_weight"), given.get("groups"), seed)


# == Saving ============================================================================================================

_FORMAT = 3  # The layout of a pickled result, path or estimator.


class _Versioned:
    """Pickles with a format version. Fields that an older one lacks take their defaults, or what `_upgrade` finds."""

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "format_version": _FORMAT}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        version = state.pop("format_version")
        if version > _FORMAT:
            raise ValueError(
                f"This {type(self).__name__} was saved in format version {version} by a newer pspca. "
                f"pspca {__version__} reads formats up to {_FORMAT}: upgrade it."
            )
        vars(self).update(
            {name: getattr(self, name, None) for name in getattr(self, "__dataclass_fields__", ())}, **state
        )
        vars(self).update(self._upgrade(version))
        self.__post_init__()

    def _upgrade(self, version: int) -> dict[str, Any]:
        """The attributes that a pickle of this format lacks."""
        return {}

    def __post_init__(self) -> None:
        """Make a result's arrays read-only."""
        for value in vars(self).values() if hasattr(self, "__dataclass_fields__") else ():
            for array in value if isinstance(value, tuple) else (value,):
                if isinstance(array, np.ndarray):
                    array.setflags(write=False)


def _missing_from_format_1(fit: _Fit) -> dict[str, Any]:
    """Those of a fit's later fields that can be worked out from the ones that format 1 has."""
    added: dict[str, Any] = {"empty_columns": _NO_COLUMNS.copy()}
    if fit.scores is None:
        return added
    n = fit.scores.shape[0]
    added.update(n_samples=n, effective_samples=float(n))
    if not isinstance(fit.scores, np.ndarray):  # opening a pickle must not start a computation
        return added
    added["score_deviation"] = np.array([blas.dnrm2(column) for column in fit.scores.T]) / math.sqrt(n - 1)
    if fit.scaled:  # then every variable's deviation is known: 1, or 0 for a constant
        added["deviation"] = np.where(fit.pattern.any(axis=0), 1.0, 0.0)
        added["variable_correlation"] = fit.pattern.T * added["score_deviation"] @ fit.correlation
    return added


# == Results ===========================================================================================================


@dataclass(frozen=True, eq=False, repr=False)
class SPCADistances(_DistanceFields, _Versioned):
    """How far each of n rows lies within the components' space, and away from it. See `SPCAResult.distances`.

    Attributes
    ----------
    t2 : n. Hotelling's T^2 of the row's scores, by their full covariance.
    q : n. The sum of squares of the centred and scaled row that its scores do not reproduce.
    t2_limit, q_limit : What a row like the training rows stays below, with probability `level`.
    """

    def to_frame(self) -> Any:
        """A pandas data frame of both distances, and whether each is beyond its limit."""
        return _distances_frame(self)

    def plot(self, *, ax: Any = None) -> Any:
        """Draw Q against T^2, with the limits, on matplotlib axes, and return them."""
        return _plot_distances(self, ax)

    def __repr__(self) -> str:
        return _distances_text(self)


@dataclass(frozen=True, eq=False, repr=False)
class SPCAResult(_Fit, _Versioned):
    """k sparse components of p variables. Immutable, and does not keep the data. Variances are shares of the total.

    Attributes
    ----------
    loadings : p x k. Unit length, exact zeros, largest entry positive.
    contributions : p x k. The same, with absolute values adding to 1.
    support, cardinality : The variables of each component, in order of entry, and their number.
    variables : All variables in use, in order of entry. With `shared`, the panel.
    scores : n x k. Centred and scaled data times loadings. Lazy from Dask, None from a covariance matrix.
    vexp, cvexp : k. The variance that each component explains beyond the earlier ones, and its cumulative sum.
    pc_vexp : k. The variances of the ordinary PCs.
    retained : k. `vexp` over the most that it could have been: what alpha promises with objective="r2".
    rcvexp : k. `cvexp` over the PCs' cumulative sum: what alpha promises with objective="cvexp".
    held_out : k, or None without `cv`. As `rcvexp`, on rows that the fit did not see.
    optimism : By how much `rcvexp[-1]` overstates the share of new rows: measured with `cv`, else a rough estimate.
    pc_correlation : k. The absolute correlation of each component with the PC of its rank.
    correlation : k x k. Between the components.
    variable_correlation : p x k. Of each variable, used or not, with each component.
    target_correlation : p x k. The same with the PC that each component stands for.
    pattern : k x p. The regression of the centred and scaled variables on the scores.
    mean, scale : p. What `transform` subtracts, and then divides by.
    deviation, score_deviation : p and k. Standard deviations of the centred and scaled variables, and of the scores.
    pc_rotation : As asked for. With one, "PC" above means the rotated PC: `pc_vexp` is what each adds to the earlier
        ones, and `retained` is a component's R^2 with its own.
    scree, noise_vexp : The variances of the first k + 3 unrotated PCs; and what the first would be for independent
        columns, or None where the rows are unknown.
    residual_freedom : The effective number of directions in which the residuals vary.
    feature_names, named : p strings, and whether they are the data's own or x0, x1, ...
    row_labels, row_label_names : The data's row labels and the names of their levels, if it had any.
    alpha : k. The share asked for; NaN where `cardinality` took its place.
    factors : How many the model had that the search ran on; 0 if it ran on the data.
    solver : The one that was used: "gram" or "qr".
    method, objective, shared, missing, centered, scaled, weighted, layer : As asked for.
    n_samples, effective_samples : The rows that were fitted, and how many of weight 1 they are worth.
    observed : p, or None if no value was missing. The share of the fitted rows in which each variable was seen.
    dropped_rows, filled_cells, empty_columns, gaussian : What `missing` did, and the `GaussianModel` of "em".
    """

    def transform(self, X: Any) -> Any:
        """The scores of new data, with the training mean and scale.

        Parameters
        ----------
        X : n x p, of any kind that `spca` takes. Named columns are matched by name, and only those in use are needed.
            For a panel, an array of just the columns `variables`, in that order, will do too.

        Returns
        -------
        n x k scores. A hole in a column in use is an error; with missing="drop" it gives a row of NaN, and with
        missing="em" it is filled from the row's other values.

        Examples
        --------
        >>> X = np.random.default_rng(0).normal(size=(50, 6)).cumsum(axis=1)
        >>> spca(X[:40], 2).transform(X[40:]).shape
        (10, 2)
        """
        return _scores(self, X)[0]

    def annotate(self, adata: Any, key: str = "spca") -> None:
        """Write the fit into an AnnData, where scanpy looks for it. What stood under the same key is replaced.

        Parameters
        ----------
        adata : The training cells, or any others that `transform` takes. It may have more genes than the fit.
        key : The scores go to `.obsm["X_" + key]`; the loadings to `.varm[key]`, with zeros for genes that are not in
            use; and the settings, the names of the variables and the columns of `summary()` to `.uns[key]`.
        """
        if not _is_annotated(adata):
            raise TypeError(f"annotate needs an AnnData; got {type(adata).__name__}. For the scores, use transform.")
        if not isinstance(key, str) or not key or "/" in key:
            raise ValueError(f"key must be a name without '/', such as 'spca'; got {key!r}.")
        scores, loadings = np.asarray(self.transform(adata)), _aligned_loadings(self, adata)
        adata.obsm[f"X_{key}"], adata.varm[key], adata.uns[key] = scores, loadings, _plain_record(self)

    def inverse_transform(self, scores: Any) -> Any:
        """The least-squares estimate of the data from its scores. Unlike in PCA, that is not scores @ loadings.T.

        Parameters
        ----------
        scores : n x k.

        Returns
        -------
        n x p, in the data's own units.

        Examples
        --------
        >>> X = np.random.default_rng(0).normal(size=(50, 6)).cumsum(axis=1)
        >>> fit = spca(X, 6)
        >>> np.allclose(fit.inverse_transform(fit.scores), X)
        True
        """
        return _estimates(self, scores)

    def score(self, X: Any, *, sample_weight: Any = None) -> float:
        """The share of new data's variance, about the training mean, that is recovered from its scores.

        Parameters
        ----------
        X : n x p, with all the training columns.
        sample_weight : A weight for each row.

        Returns
        -------
        The share. On the training data it is `cvexp[-1]`.

        Examples
        --------
        >>> X = np.random.default_rng(0).normal(size=(50, 6)).cumsum(axis=1)
        >>> round(spca(X[:40], 2).score(X[40:]), 1)
        0.9
        """
        return _explained_share(self, X, sample_weight)

    def distances(self, X: Any, level: float = 0.95) -> SPCADistances:
        """How unusual each row is, within the components' space (T^2) and away from it (Q).

        Parameters
        ----------
        X : n x p, with all the training columns.
        level : The share of ordinary rows that each limit should let pass. The limits take rows to be Gaussian.
            They are for new rows: with few training rows, those stay well below Q's.

        Returns
        -------
        An `SPCADistances`, which prints, plots and gives a data frame.

        Examples
        --------
        >>> X = np.random.default_rng(0).normal(size=(50, 6)).cumsum(axis=1)
        >>> found = spca(X, 2).distances([[9, -9, 9, -9, 9, -9]])
        >>> bool(found.q[0] > found.q_limit)
        True
        """
        level = _positive("level", level, 1 - _EPS, "between 0 and 1, such as 0.95")
        return SPCADistances(**vars(_distances(self, X, level)))

    def substitutes(
        self, X: Any, variable: int | str, component: int = 0, *, limit: int = 100, sample_weight: Any = None
    ) -> list[Substitute]:
        """The unused variables that could replace one that is used, best first.

        Parameters
        ----------
        X : The training data, or the matrix given to `spca_cov`.
        variable : The one to replace, by position or name.
        component : The component to replace it in. In a panel it is replaced in all.
        limit : So many candidates, those with the best R^2, are refitted.
        sample_weight : The training weights, if there were any.

        Returns
        -------
        A list of `Substitute`. Each one's `share` is what the component's `retained` would be with it; for a panel,
        what `rcvexp[-1]` would be.

        Examples
        --------
        >>> X = np.random.default_rng(0).normal(size=(50, 6)).cumsum(axis=1)
        >>> fit = spca(X, 1, cardinality=1)
        >>> fit.variables.tolist(), fit.substitutes(X, 4)[0].name
        ([4], 'x5')
        """
        component, limit = self._check_component("component", component), _count("limit", limit)
        (position,) = _positions("variable", [variable], self.feature_names)
        if position not in self.support[component]:
            used = _listed(self.feature_names[self.support[component]])
            raise ValueError(f"variable {variable!r} is not in that component, which uses {used}.")
        return _substitutes(self, X, sample_weight, component, position, limit)

    def summary(self) -> Any:
        """One row for each component: a pandas data frame, or a NumPy record array where pandas is not installed."""
        return _summary_frame(self)

    def to_frame(self, kind: str = "loadings", *, groups: Any = None) -> Any:
        """One of the fit's matrices, labelled.

        Parameters
        ----------
        kind : "loadings" or "contributions", of the variables in use; "correlations" or "pattern", of all variables;
            or "scores", with the data's row labels.
        groups : For "contributions": a group for each variable, or a mapping from name to group. The absolute
            contributions are then added up by group.

        Returns
        -------
        A pandas data frame.

        Examples
        --------
        >>> X = np.random.default_rng(0).normal(size=(50, 6)).cumsum(axis=1)
        >>> spca(X, 2).to_frame("scores").columns.tolist()
        ['SPC1', 'SPC2']
        """
        return _fit_frame(self, kind, groups)

    def plot(
        self,
        kind: str = "contributions",
        *,
        ax: Any = None,
        components: Sequence[int] | None = None,
        groups: Any = None,
        max_variables: int | None = None,
    ) -> Any:
        """Draw the fit with matplotlib.

        Parameters
        ----------
        kind : "contributions", "variance" (a scree plot), "loadings", "correlations", "structure" (all variables,
            sorted into their components), "scores" or "biplot".
        ax : The axes to draw on. By default a new figure is made.
        components : Which to show, by position.
        groups : For the last two kinds: a label or a number for each row, which sets its colour.
        max_variables : The most variables to name.

        Returns
        -------
        The axes.
        """
        if hasattr(groups, "iloc"):
            groups = _in_row_order("groups", groups, _row_index(self.row_labels, self.row_label_names))
        return _plot_fit(self, kind, ax, components, groups, max_variables)

    def __repr__(self) -> str:
        return _fit_text(self)

    def _repr_html_(self) -> str:
        return _fit_html(self)

    def _upgrade(self, version: int) -> dict[str, Any]:
        if version >= 3:
            return {}
        added = _missing_from_format_1(self) if version == 1 else {}
        deviation, count = (added.get(name, getattr(self, name)) for name in ("deviation", "effective_samples"))
        if deviation is not None and count is not None and not self.filled_cells:  # else it needs `observed`
            added["noise_vexp"] = _noise_edge((deviation / blas.dnrm2(deviation)) ** 2, count)
        return added


@dataclass(frozen=True, eq=False, repr=False)
class SPCAPath(_PathFields, _Versioned):
    """The first component, or with `shared` a panel for `n_components`, at each of c numbers of variables.

    Attributes
    ----------
    cardinality : c. The number of variables.
    r2 : c. The R^2 of the first PC on them; for a panel, the PCs' mean R^2, weighted by their variances.
    rvexp : c. The variance explained, over that of the PCs.
    held_out : c, or None without `cv`. As `rvexp`, on rows that the search did not see.
    optimism, n_samples : As for a fit, at the first size that reaches 0.95.
    loadings : p x c. Those of the first component.
    order : The variables in order of entry.
    feature_names : p strings.
    """

    def plot(self, *, ax: Any = None) -> Any:
        """Draw the variance kept against the number of variables on matplotlib axes, and return them."""
        return _plot_path(self, ax)

    def __repr__(self) -> str:
        return _path_text(self)


@dataclass(frozen=True, eq=False, repr=False)
class SPCAStability(_StabilityFields, _Versioned):
    """How a fit of k components of p variables changes between bootstrap samples. See `spca_stability`.

    Attributes
    ----------
    fit : The `SPCAResult` of all rows.
    frequency : p x k. The share of resamples whose matching component uses each variable.
    score_correlation : k. The mean correlation of that component's scores with the fit's, on the rows that its
        resample left out; or 0.
    resample_correlation : resamples x k. The same for each resample.
    overlap : k. The mean number of variables that both use, over the number that either does.
    """

    def to_frame(self) -> Any:
        """A pandas data frame of `frequency`, for the variables that were ever chosen."""
        return _stability_frame(self)

    def plot(self, *, ax: Any = None, max_variables: int | None = None) -> Any:
        """Draw `frequency` for the most frequent variables on matplotlib axes, and return them."""
        return _plot_stability(self, ax, max_variables)

    def __repr__(self) -> str:
        return _stability_text(self)


# == Functions =========================================================================================================


def _check_layer(layer: object, X: Any) -> str | None:
    if layer is not None and not isinstance(layer, str):
        raise TypeError(f"layer must be the name of a layer, or None; got {layer!r:.60}.")
    if layer is not None and not _is_annotated(X):
        raise ValueError(f"layer={layer!r} needs an AnnData, but X is of type {type(X).__name__}. Leave layer out.")
    return layer


def _open_training(X: Any, given: Mapping[str, Any]) -> tuple[_Table, _Request]:
    table = _table(X, names=given["feature_names"], least_rows=2, layer=_check_layer(given["layer"], X))
    return table, _check_request(given, table.values.shape[0], table.labels, table.names)


def spca(
    X: Any,
    n_components: int | str | None = None,
    *,
    alpha: float | Sequence[float] = 0.95,
    method: str = "pspca",
    rotation: str | None = None,
    total_variance: float | None = None,
    center: bool = True,
    scale: bool = False,
    guarantee: bool = True,
    selection: Selection = "forward",
    objective: str = "r2",
    cardinality: int | Sequence[int] | None = None,
    max_cardinality: int | Sequence[int] | None = None,
    include: Variables | None = None,
    exclude: Variables | None = None,
    support: Sequence[Variables | None] | Variables | None = None,
    cv: Any = None,
    factors: int | str | None = None,
    shared: bool = False,
    missing: str = "raise",
    sample_weight: Any = None,
    groups: Any = None,
    random_state: Any = 0,
    solver: str = "auto",
    eigen: str = "auto",
    work_limit: float = _Plan.work_limit,
    feature_names: Sequence[str] | None = None,
    layer: str | None = None,
    progress: Progress = None,
) -> SPCAResult:
    """Sparse principal components that each keep a share `alpha` of the variance that an ordinary one would explain.

    The promise is about the rows given. Where columns outnumber rows, add `cv=5` to make it hold on new rows too.

    Parameters
    ----------
    X : n x p array, data frame, SciPy sparse matrix, array on disk, or Dask array. It is never changed.
    n_components : How many to find, or "auto" for the PCs that stand above noise. With neither this nor
        `total_variance`, up to 5.
    alpha : The share to keep, in (0, 1]: one value, or one for each component.
    method : The loadings. "pspca" projects the PC on the variables, "cspca" explains the most that they can, and
        "uspca" does so with components that are uncorrelated.
    rotation : Aim at rotated PCs, for components that can be named. With "varimax" those stay uncorrelated. With
        "oblique" they may correlate, and are simpler. All components together keep `alpha`; with objective="r2", each
        also has an R^2 of `alpha` with its own rotated PC.
    total_variance : Stop once this share of the total variance is explained.
    center, scale : Subtract each column's mean; divide by its standard deviation.
    guarantee : Add variables until `alpha` really holds. False gives the paper's result, which can fall short.
    selection : "forward", "backward", "stepwise", "intensive", "swap" (fewer variables), "exact" (the fewest), or a
        function `(Z, target, alpha)` that returns column positions, best first. Z has p columns, zero where excluded,
        and up to a factor Z'Z = X'X; regress `target` on it without an intercept.
    objective : "r2" holds each component to `alpha`; "cvexp" holds their cumulative variance to it.
    cardinality : Exactly this many variables, instead of `alpha`: one value, or one for each component.
    max_cardinality : At most this many, likewise. Warns if that costs the guarantee.
    include, exclude : Variables that every component uses, or that none does: positions, names or a mask.
    support : The variables of each component, with no search; None for one that is to be searched.
    cv : A number of folds, a scikit-learn splitter, (train, test) pairs, or a fold label for each row. Variables are
        added until all components together keep `alpha` on held-out rows as well. With `cardinality` or `support`, it
        only reports that share.
    factors : Search on a model of so many factors, or "auto", which keeps wide data from being fitted by chance. 0
        searches on the data. None is 0; or with `cv`, the better of 0 and "auto".
    shared : Build all components from one small panel of variables. `cardinality`, `max_cardinality` and `support`
        then speak of the panel.
    missing : What to do about NaN. "raise" an error, "drop" incomplete rows, or "em": use every value that is there,
        through the Gaussian maximum-likelihood covariance.
    sample_weight : A weight for each row. Whole numbers act as repeated rows.
    groups : A label for each row. Rows of one group, such as replicates, stay together in folds and resamples. Without
        it, equal rows do.
    random_state : The seed, or NumPy generator, by which `cv` assigns rows to folds.
    solver : "gram" searches on X'X, and "qr" on the data. "auto" takes the faster while it is accurate.
    eigen : How each target is found: "power", "lanczos", "direct", or "auto".
    work_limit : About how many arithmetic operations selection="exact" may spend on a component or a panel.
    feature_names : Column names, in place of any that the data has. New tables are then matched by these.
    layer : For an AnnData, the layer to read in place of `.X`. The fit reads the same layer of any new AnnData.
    progress : None shows a bar on a terminal or in a notebook after two seconds. Or True, False, or a function
        `(stage, done, total)`.

    Returns
    -------
    An `SPCAResult`. Print it, or see its `loadings`, `scores`, `plot` and `transform`. An `SPCAWarning` says where a
    promise could not be kept, and why.

    Examples
    --------
    >>> X = np.random.default_rng(0).normal(size=(200, 30)).cumsum(axis=1)
    >>> fit = spca(X, 2, alpha=0.95)
    >>> fit.cardinality.tolist()
    [2, 5]
    >>> bool(fit.retained.min() >= 0.95)
    True
    >>> len(spca(X, 3, shared=True, objective="cvexp").variables)
    4
    """
    table, request = _open_training(X, locals())
    with _refusing_memory(), _Progress(progress) as watcher:
        return SPCAResult(**_fit_table(table, request, watcher))


def _check_mean(mean: Any, table: _Table) -> Array:
    """The means that go with a covariance matrix. Those with names are matched by name."""
    p = table.values.shape[1]
    if mean is None:
        return np.zeros(p)
    if table.names is not None and hasattr(mean, "items"):
        by_name = {str(name): value for name, value in mean.items()}
        if absent := [name for name in table.names if name not in by_name]:
            raise ValueError(f"mean has no value for {_listed(absent)}.")
        mean = [by_name[name] for name in table.names]
    try:
        values = np.array(mean, dtype=np.float64)
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.shape != (p,) or not np.isfinite(values).all():
        raise ValueError(f"mean must hold a finite number for each of the {p} variables.")
    return values


def _check_sample_count(n_samples: object, n_components: object) -> float:
    """The rows behind a covariance matrix. If they are not known it is taken as exact."""
    if n_samples is None:
        if _is_auto(n_components):
            raise ValueError("n_components='auto' needs n_samples, the number of rows behind S, to know the noise.")
        return math.inf
    if (count := _positive("n_samples", n_samples, 1 / _EPS, "a number of rows, 2 or more")) < 2:
        raise ValueError(f"n_samples must be a number of rows, 2 or more; got {n_samples}.")
    return count


def spca_cov(
    S: Any,
    n_components: int | str | None = None,
    *,
    alpha: float | Sequence[float] = 0.95,
    method: str = "pspca",
    rotation: str | None = None,
    total_variance: float | None = None,
    scale: bool = False,
    guarantee: bool = True,
    selection: Selection = "forward",
    objective: str = "r2",
    cardinality: int | Sequence[int] | None = None,
    max_cardinality: int | Sequence[int] | None = None,
    include: Variables | None = None,
    exclude: Variables | None = None,
    support: Sequence[Variables | None] | Variables | None = None,
    shared: bool = False,
    mean: Any = None,
    n_samples: float | None = None,
    solver: str = "auto",
    eigen: str = "auto",
    work_limit: float = _Plan.work_limit,
    feature_names: Sequence[str] | None = None,
    progress: Progress = None,
) -> SPCAResult:
    """`spca` from a covariance or correlation matrix.

    Parameters
    ----------
    S : p x p, symmetric. One that is indefinite only by rounding is repaired, with a warning.
    mean : The variables' means, which `transform` and `score` subtract. Without them, centre new data yourself.
    n_samples : The number of rows behind S, which n_components="auto" and `noise_vexp` need.
    Others : As for `spca`.

    Returns
    -------
    An `SPCAResult` without scores.

    Examples
    --------
    >>> S = [[1, 0.9, 0], [0.9, 1, 0], [0, 0, 1]]
    >>> [block.tolist() for block in spca_cov(S, 2, alpha=0.9).support]
    [[0], [2]]
    """
    given = dict(locals(), center=mean is not None)
    table = _table(S, "S", names=feature_names)
    data = _covariance_input(table, _check_mean(mean, table), _check_sample_count(n_samples, n_components))
    request = _check_request(given, len(table.labels), table.labels, table.names)
    with _refusing_memory(), _Progress(progress) as watcher:
        return SPCAResult(**_fit_covariance(table, data, request, watcher))


def spca_path(
    X: Any,
    *,
    max_cardinality: int | None = None,
    method: str = "pspca",
    center: bool = True,
    scale: bool = False,
    selection: str = "forward",
    include: Variables | None = None,
    exclude: Variables | None = None,
    shared: bool = False,
    n_components: int | str | None = None,
    cv: Any = None,
    factors: int | str | None = None,
    missing: str = "raise",
    sample_weight: Any = None,
    groups: Any = None,
    random_state: Any = 0,
    solver: str = "auto",
    eigen: str = "auto",
    feature_names: Sequence[str] | None = None,
    layer: str | None = None,
    progress: Progress = None,
) -> SPCAPath:
    """The variance that is kept at each number of variables, from one search.

    Parameters
    ----------
    X : As for `spca`.
    max_cardinality : Where to stop. By default, when no variable adds anything.
    selection : "forward" or "intensive".
    shared, n_components : Follow a panel for so many components (5 by default), not the first component.
    cv : Also follow a path in each fold, and report what each size keeps of held-out rows.
    Others : As for `spca`.

    Returns
    -------
    An `SPCAPath`, which prints and plots.

    Examples
    --------
    >>> X = np.random.default_rng(0).normal(size=(200, 30)).cumsum(axis=1)
    >>> spca_path(X, max_cardinality=3).rvexp.round(2).tolist()
    [0.93, 0.96, 0.99]
    """
    given = dict(locals(), alpha=1, max_cardinality=None, n_components=n_components if shared else 1)
    _choice("selection", selection, "forward", "intensive")
    if n_components not in (None, 1) and not shared:
        raise ValueError("n_components needs shared=True: without it, a path follows the first component.")
    table, request = _open_training(X, given)
    (n, p), plan = table.values.shape, request.plan
    if max_cardinality is None:
        _require_memory(4 * min(n, p) * p, "The whole path", "Set max_cardinality.")
    else:  # unlike a fit's, a path's cap may be below the number of components
        plan = replace(plan, max_cardinality=[_count("max_cardinality", max_cardinality)] * plan.most)
        _check_component_sizes(plan, 0, p)
    with _refusing_memory(), _Progress(progress) as watcher:
        return SPCAPath(**_path(table, replace(request, plan=plan), watcher))


def spca_stability(
    X: Any, n_components: int | str | None = None, *, resamples: int = 100, **options: Any
) -> SPCAStability:
    """Whether another sample would name the same variables, and give the same scores.

    It refits on bootstrap samples of the rows, and matches their components to the full fit's by their scores. What
    `cv` chooses is chosen once, on all rows.

    Parameters
    ----------
    X, n_components, **options : As for `spca`. `random_state` also draws the resamples.
    resamples : How many.

    Returns
    -------
    An `SPCAStability`, which prints, plots and gives a data frame.

    Examples
    --------
    >>> X = np.random.default_rng(0).normal(size=(200, 30)).cumsum(axis=1)
    >>> stability = spca_stability(X, 2, resamples=20)
    >>> stability.frequency.shape, bool(stability.score_correlation.min() > 0.9)
    ((30, 2), True)
    """
    defaults = spca.__kwdefaults__ or {}
    if unknown := sorted(options.keys() - defaults.keys()):
        raise TypeError(f"spca_stability got {_listed(unknown)}, which is not an option of spca.")
    given, resamples = {**defaults, **options, "n_components": n_components}, _count("resamples", resamples)
    table, request = _open_training(X, given)
    with _refusing_memory(), _Progress(given["progress"]) as watcher:
        stability = _stability(table, request, resamples, watcher)
    return SPCAStability(**vars(replace(stability, fit=SPCAResult(**vars(stability.fit)))))


def spca_compare(**fits: SPCAResult) -> Any:
    """Several fits side by side.

    Parameters
    ----------
    **fits : Each under the name that its row should have.

    Returns
    -------
    A pandas data frame, with the size of each fit and the shares that it keeps.

    Examples
    --------
    >>> X = np.random.default_rng(0).normal(size=(200, 30)).cumsum(axis=1)
    >>> spca_compare(loose=spca(X, 2, alpha=0.9), tight=spca(X, 2, alpha=0.99)).index.tolist()
    ['loose', 'tight']
    """
    if not fits:
        raise ValueError("spca_compare needs a fit or more, by name: spca_compare(a=fit_a, b=fit_b).")
    for name, fit in fits.items():
        if not isinstance(fit, SPCAResult):
            raise TypeError(f"{name} must be a result of spca or spca_cov; got {type(fit).__name__}.")
    return _comparison_frame(fits)


# == Estimator =========================================================================================================


class ProjectionSPCA(_Versioned):
    """`spca` as a scikit-learn transformer. It works without scikit-learn too.

    Parameters
    ----------
    Those of `spca`, but that `sample_weight` and `groups` go to `fit`.

    Attributes
    ----------
    result_ : The whole `SPCAResult`.
    components_ : k x p loadings. To get data back from scores use `inverse_transform`, not these.
    explained_variance_, explained_variance_ratio_ : The variance that each component explains beyond the earlier ones,
        and its share of the total. Unlike in PCA, that is not the variance of its scores.
    mean_, n_components_, n_features_in_, feature_names_in_ : As in scikit-learn.

    Examples
    --------
    >>> X = np.random.default_rng(0).normal(size=(200, 30)).cumsum(axis=1)
    >>> ProjectionSPCA(2).fit_transform(X).shape
    (200, 2)
    """

    def __init__(
        self,
        n_components: int | str | None = None,
        *,
        alpha: float | Sequence[float] = 0.95,
        method: str = "pspca",
        rotation: str | None = None,
        total_variance: float | None = None,
        center: bool = True,
        scale: bool = False,
        guarantee: bool = True,
        selection: Selection = "forward",
        objective: str = "r2",
        cardinality: int | Sequence[int] | None = None,
        max_cardinality: int | Sequence[int] | None = None,
        include: Variables | None = None,
        exclude: Variables | None = None,
        support: Sequence[Variables | None] | Variables | None = None,
        cv: Any = None,
        factors: int | str | None = None,
        shared: bool = False,
        missing: str = "raise",
        random_state: Any = 0,
        solver: str = "auto",
        eigen: str = "auto",
        work_limit: float = _Plan.work_limit,
        layer: str | None = None,
        progress: Progress = None,
    ) -> None:
        arguments = locals()
        vars(self).update({name: arguments[name] for name in _estimator_defaults(ProjectionSPCA)})

    def _upgrade(self, version: int) -> dict[str, Any]:
        return {name: value for name, value in _estimator_defaults(ProjectionSPCA).items() if name not in vars(self)}

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The parameters, by name."""
        return {name: getattr(self, name) for name in _estimator_defaults(type(self))}

    def set_params(self, **params: Any) -> "ProjectionSPCA":
        """Change parameters, and return the estimator."""
        valid = list(_estimator_defaults(type(self)))
        if unknown := sorted(params.keys() - set(valid)):
            raise ValueError(f"Invalid parameter {_listed(unknown)} for {self!r}. Valid ones: {valid}.")
        vars(self).update(params)
        return self

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None, groups: Any = None) -> "ProjectionSPCA":
        """Find the components, and return the estimator. `y` is ignored."""
        options = {name: getattr(self, name, value) for name, value in _estimator_defaults(ProjectionSPCA).items()}
        self.result_ = spca(X, sample_weight=sample_weight, groups=groups, **options)
        self.components_, self.mean_ = self.result_.loadings.T.copy(), self.result_.mean.copy()
        self.explained_variance_ratio_ = self.result_.vexp.copy()
        self.n_components_, self.n_features_in_ = self.components_.shape
        vars(self).pop("feature_names_in_", None)
        if _string_names(X) is not None:
            self.feature_names_in_ = self.result_.feature_names.copy()
        return self

    @property
    def explained_variance_(self) -> Array:
        """The variance that each component explains beyond the earlier ones, in the units of the scaled data."""
        fit = self.result_
        if fit.deviation is not None:
            return fit.vexp * float(fit.deviation @ fit.deviation)
        if fit.score_deviation is None:
            raise AttributeError(
                "This estimator was saved by an older pspca, and lacks explained_variance_. Fit it again."
            )
        covariances = fit.pattern.T * fit.score_deviation @ fit.correlation[:, 0]  # with the first component
        return fit.vexp * float(covariances @ covariances / fit.vexp[0])

    def transform(self, X: Any) -> Any:
        """The scores of new data, whose columns must be those of the training data, in the same order."""
        scores, table = _scores(self._positional(X), X, strict=True)
        return self._wrapped(scores, X, table)

    def fit_transform(self, X: Any, y: Any = None, sample_weight: Any = None, groups: Any = None) -> Any:
        """`fit`, and return the scores."""
        of_rows = {"sample_weight": sample_weight, "groups": groups}  # a subclass's `fit` may take neither
        fit = self.fit(X, **{name: value for name, value in of_rows.items() if value is not None}).result_
        return self._wrapped(fit.scores.copy(), X, fit)

    def inverse_transform(self, X: Any) -> Any:
        """The least-squares estimate of the data from its scores."""
        return self._fitted().inverse_transform(X)

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """The share of new data's variance that the components explain."""
        return self._positional(X).score(X, sample_weight=sample_weight)

    def get_support(self, indices: bool = False) -> Array:
        """The variables that any component uses: a mask, or their positions."""
        used = np.sort(self._fitted().variables)
        return used if indices else np.isin(np.arange(self.n_features_in_), used)

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """The names of the scores' columns."""
        self._fitted()
        if input_features is not None:
            if list(input_features) != list(getattr(self, "feature_names_in_", input_features)):
                raise ValueError("input_features is not equal to feature_names_in_.")
            if len(input_features) != self.n_features_in_:
                raise ValueError(
                    f"input_features should have length equal to number of features ({self.n_features_in_})."
                )
        return np.array([f"{type(self).__name__.lower()}{j}" for j in range(self.n_components_)], dtype=object)

    def set_output(self, *, transform: str | None = None) -> "ProjectionSPCA":
        """Make `transform` return a "pandas" or "polars" data frame, or the "default" array."""
        if transform is not None:
            self._sklearn_output_config = {"transform": _choice("transform", transform, "default", "pandas", "polars")}
        return self

    def set_fit_request(self, **requests: bool | str | None) -> "ProjectionSPCA":
        """Say what scikit-learn's metadata routing gives to `fit`: True, False, None or an alias for each argument."""
        return self._request("fit", requests)

    def set_score_request(self, **requests: bool | str | None) -> "ProjectionSPCA":
        """As `set_fit_request`, for `score`."""
        return self._request("score", requests)

    def get_metadata_routing(self) -> Any:
        """What each method requests, as scikit-learn's `MetadataRequest`."""
        if hasattr(self, "_metadata_request"):
            return copy.deepcopy(self._metadata_request)
        return self._get_default_requests()

    @classmethod
    def _get_default_requests(cls) -> Any:
        """The requests before any is set. The scorers of scikit-learn 1.6 look for this name."""
        requests = _routing().MetadataRequest(owner=cls.__name__)
        for method in "fit", "transform", "inverse_transform", "score":
            for name, alias in _routable(cls, method).items():
                getattr(requests, method).add_request(param=name, alias=alias)
        return requests

    def _request(self, method: str, aliases: Mapping[str, Any]) -> "ProjectionSPCA":
        if not _optional("sklearn", "sklearn").get_config()["enable_metadata_routing"]:
            raise RuntimeError(
                "This method is only available when metadata routing is enabled. "
                "Enable it with sklearn.set_config(enable_metadata_routing=True)."
            )
        requests, valid = self.get_metadata_routing(), _routable(type(self), method)
        if unknown := sorted(aliases.keys() - valid.keys()):
            raise TypeError(f"Unexpected args: {_listed(unknown)} in {method}. It takes {_listed(valid) or 'none'}.")
        for name, alias in aliases.items():
            if alias != _routing().UNCHANGED:
                getattr(requests, method).add_request(param=name, alias=alias)
        self._metadata_request = requests  # the name that sklearn.clone copies
        return self

    def __repr__(self) -> str:
        defaults = _estimator_defaults(type(self))
        changed = [name for name, default in defaults.items() if repr(getattr(self, name)) != repr(default)]
        return f"{type(self).__name__}({', '.join(f'{name}={getattr(self, name)!r}' for name in changed)})"

    def __sklearn_tags__(self) -> Any:
        utils = importlib.import_module("sklearn.utils")
        missing = getattr(self, "missing", "raise")
        inputs = utils.InputTags(sparse=missing != "em", allow_nan=missing != "raise")
        return utils.Tags(None, utils.TargetTags(False), utils.TransformerTags(), input_tags=inputs)

    def _fitted(self) -> SPCAResult:
        if not hasattr(self, "result_"):
            error = ValueError
            with contextlib.suppress(ImportError):
                error = importlib.import_module("sklearn.exceptions").NotFittedError
            raise error(f"This {type(self).__name__} instance is not fitted yet. Call fit first.")
        return self.result_

    def _positional(self, X: Any) -> SPCAResult:
        """Check new data's columns as scikit-learn does, whose own tests fix the wording. Returns the fit to apply."""
        result, name = self._fitted(), type(self).__name__
        names, fitted = _string_names(X), list(getattr(self, "feature_names_in_", []))
        if names and fitted and names != fitted:
            raise ValueError(_other_names_message(names, fitted))
        if fitted and not names:
            _warn(f"X does not have valid feature names, but {name} was fitted with feature names")
        if names and not fitted:
            _warn(f"X has feature names, but {name} was fitted without feature names")
        shape: Any = (None, len(names)) if names else getattr(X, "shape", ())  # Arrow's shape counts the index too
        if len(shape) == 2 and shape[1] != self.n_features_in_ and not math.isnan(shape[1]):
            raise ValueError(
                f"X has {shape[1]} features, but {name} is expecting {self.n_features_in_} features as input."
            )
        return replace(result, named=False)

    def _wrapped(self, scores: Any, X: Any, rows: _Table | _Fit) -> Any:
        """Scores in the container that `set_output`, or scikit-learn's global setting, asks for."""
        sklearn = sys.modules.get("sklearn")
        default = sklearn.get_config()["transform_output"] if sklearn else "default"
        container = getattr(self, "_sklearn_output_config", {}).get("transform", default)
        if container == "default":
            return scores
        frame, names = _optional(container, container).DataFrame, self.get_feature_names_out()
        if container == "polars":
            return frame(np.asarray(scores), schema=names.tolist(), orient="row")
        index = X.index if isinstance(X, frame) else _row_index(rows.row_labels, rows.row_label_names)
        return frame(np.asarray(scores), index=index, columns=names)


def _estimator_defaults(estimator: type) -> dict[str, Any]:
    return {name: parameter.default for name, parameter in inspect.signature(estimator).parameters.items()}


def _routing() -> Any:
    return _optional("sklearn.utils.metadata_routing", "sklearn")


def _routable(estimator: type, method: str) -> dict[str, Any]:
    """The arguments that can be routed to a method, each with its request before any is set."""
    _, *parameters = inspect.signature(getattr(estimator, method)).parameters.values()
    named = [part.name for part in parameters if part.kind not in (part.VAR_POSITIONAL, part.VAR_KEYWORD)]
    requests: dict[str, Any] = dict.fromkeys(name for name in named if name not in ("X", "y", "Y", "Xt", "yt"))
    if "groups" in requests:  # a warning, not an error: programs that route them to a splitter alone must go on working
        requests["groups"] = _routing().WARN
    for base in reversed(estimator.__mro__):  # a subclass may set its own, in scikit-learn's way
        for attribute, own in vars(base).items():
            if attribute.endswith(f"__metadata_request__{method}"):
                requests |= own
    return {name: alias for name, alias in requests.items() if alias != _routing().UNUSED}


def _string_names(X: Any) -> list[str] | None:
    """The column names, if scikit-learn would count them as such."""
    names = _column_names(X)
    return names if names and all(isinstance(name, str) for name in names) else None


def _other_names_message(names: list[str], fitted: list[str]) -> str:
    faults = {"unseen at fit time": {*names} - {*fitted}, "seen at fit time, yet now missing": {*fitted} - {*names}}
    detail = "".join(
        f"Feature names {fault}:\n" + "".join(f"- {column}\n" for column in sorted(columns)[:5])
        for fault, columns in faults.items()
        if columns
    )
    detail = detail or "Feature names must be in the same order as they were in fit.\n"
    return f"The feature names should match those that were passed during fit.\n{detail}"

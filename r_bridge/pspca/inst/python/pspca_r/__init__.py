"""The Python end of the R package, under reticulate and rpy2 alike: answer a request that R has written to a file.

A request is `list(name =, arguments =)`, with 0-based indices. The reply takes its place in the file, and holds
`warnings` and either `value` or `error`. Exceptions travel as text, because rpy2 swallows them and reticulate
rewords them.
"""

from __future__ import annotations

import contextlib
import dataclasses
import inspect
import threading
import warnings
from collections.abc import Iterator
from typing import Any, get_args

import numpy as np
import scipy.sparse

import pspca

from . import serialization
from .spelling import in_r

if not hasattr(pspca, "spca_cov"):
    raise ImportError(f"{pspca!r} is something else of that name; if it came from PyPI, run `pip uninstall pspca`")
if tuple(int(part) for part in pspca.__version__.split(".")[:2]) < (0, 3):
    raise ImportError(f"projection-spca {pspca.__version__} is older than the R package, which needs 0.3 or later")

# R names the columns and labels the rows itself, and has no AnnData to take a layer from.
_PYTHON_OPTIONS = {"feature_names", "layer"}
_PYTHON_FIELDS = {"row_labels", "row_label_names", "layer"}


@contextlib.contextmanager
def _leaving_no_thread_at_work() -> Iterator[None]:
    """After Ctrl-C, wait for the thread that compiles. R exits without waiting, and LLVM would crash the process."""
    earlier = set(threading.enumerate())
    try:
        yield
    except KeyboardInterrupt:
        for thread in set(threading.enumerate()) - earlier:
            if not thread.daemon:
                thread.join()
        raise


def serve(file: str) -> None:
    """Replace the request in `file` with its reply."""
    with warnings.catch_warnings(record=True) as caught, _leaving_no_thread_at_work():
        warnings.simplefilter("always", pspca.SPCAWarning)
        warnings.filterwarnings("ignore", ".*which is taken as a position")  # R says this of its own positions
        try:
            reply = {"value": _answer(file)}
        except Exception as error:
            reply = {"error": in_r(_error_text(error))}
    with open(file, "wb") as stream:
        serialization.write(stream, {**reply, "warnings": [in_r(str(warning.message)) for warning in caught]})


def _answer(file: str) -> Any:
    with open(file, "rb") as stream:
        request = serialization.read(stream)
    name, arguments = request["name"][0], request["arguments"]
    return _substitutes(**arguments) if name == "substitutes" else _search(name, **arguments)


def _error_text(error: Exception) -> str:
    explains_itself = isinstance(error, ValueError | TypeError | MemoryError) and str(error)
    return str(error) if explains_itself else f"{type(error).__name__}: {error}"


def _search(name: str, data: Any, names: Any, options: dict[str, Any]) -> Any:
    """The fields of the result of `spca`, `spca_cov`, `spca_path` or `spca_stability`."""
    function = getattr(pspca, name)
    known = _option_names(function)
    if unknown := [key for key in options if key not in known]:
        raise TypeError(f"{unknown[0]} is not an option; the options are {', '.join(known)}.")
    keywords = {key: _option(key, value) for key, value in options.items()}
    return _fields(function(_matrix(data), feature_names=list(names), **keywords))


def _option_names(function: Any) -> list[str]:
    """The arguments after the data. A function with `**options` passes those on to `spca`."""
    names = []
    for parameter in list(inspect.signature(function).parameters.values())[1:]:
        names += _option_names(pspca.spca) if parameter.kind is parameter.VAR_KEYWORD else [parameter.name]
    return [name for name in dict.fromkeys(names) if name not in _PYTHON_OPTIONS]


def _option(name: str, value: Any) -> Any:
    if name in ("sample_weight", "groups", "mean"):
        return value
    if name == "cv" and isinstance(value, list):
        return [tuple(fold) for fold in value]
    return _plain(value)


def _fields(value: Any) -> Any:
    """A result as nested dicts, which become named lists."""
    if dataclasses.is_dataclass(value):
        names = [field.name for field in dataclasses.fields(value) if field.name not in _PYTHON_FIELDS]
        return {name: _fields(getattr(value, name)) for name in names}
    return value._asdict() if hasattr(value, "_asdict") else value


def _rebuilt(fields: dict[str, Any]) -> pspca.SPCAResult:
    """The result with R's fields. R leaves out those that are NULL, and keeps some that Python has no use for."""
    known: dict[str, Any] = {"scores": None}
    for field in dataclasses.fields(pspca.SPCAResult):
        if field.name in fields:
            scalar = {field.type, *get_args(field.type)} & {bool, int, float, str}  # R has only vectors
            known[field.name] = fields[field.name].item() if scalar else fields[field.name]
    known["support"] = tuple(known["support"])
    if "gaussian" in known:
        known["gaussian"] = vars(pspca)["GaussianModel"](**known["gaussian"])
    return pspca.SPCAResult(**known)


def _substitutes(fields: dict[str, Any], data: Any, options: dict[str, Any]) -> dict[str, Any]:
    fit = _rebuilt(fields)
    warnings.filterwarnings("ignore", "Wholly empty|With fewer than")  # the fit has said so, and by name
    found = fit.substitutes(_matrix(data), **{key: _option(key, value) for key, value in options.items()})
    return {
        "share": np.array([row.share for row in found], dtype=np.float64),
        "column": np.array([row.column for row in found], dtype=np.intp),
    }


def _matrix(data: Any) -> Any:
    if isinstance(data, dict):
        return scipy.sparse.csc_array((data["data"], data["indices"], data["indptr"]), shape=tuple(data["shape"]))
    return data


def _plain(value: Any) -> Any:
    """An option as a Python user would write it: one value is a scalar, and R's `3`, a double, is an int."""
    if value is None:
        return None
    if isinstance(value, list):
        return [_plain(item) for item in value]
    items = [int(x) if isinstance(x, float) and x.is_integer() and abs(x) < 2**53 else x for x in value.tolist()]
    return items[0] if len(items) == 1 else items

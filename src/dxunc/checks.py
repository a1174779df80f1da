"""Argument checks and the warning class. Every layer uses them, so this module does not import JAX."""

import difflib
import importlib
import math
import os
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from types import ModuleType
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Value = TypeVar("Value")


class DxuncWarning(UserWarning):
    """A result was computed, but something about it needs the user's attention."""


_COLLECTED: ContextVar[list[str] | None] = ContextVar("collected", default=None)


@contextmanager
def holding(variable: ContextVar[Any], value: Value) -> Iterator[Value]:
    """Give a context variable this value for one block, in this thread alone."""
    token = variable.set(value)
    try:
        yield value
    finally:
        variable.reset(token)


def collecting() -> AbstractContextManager[list[str]]:
    """Gather this thread's warnings in a list, and issue none. `warnings.catch_warnings` would mix up threads."""
    return holding(_COLLECTED, list[str]())


def warn(message: str) -> None:
    """Issue a `DxuncWarning` that points at the first caller outside this package."""
    if (collected := _COLLECTED.get()) is not None:
        return collected.append(message)
    package = os.path.dirname(__file__) + os.sep
    level = 2
    frame = sys._getframe(1)
    while frame.f_back is not None and frame.f_code.co_filename.startswith(package):
        level = level + 1
        frame = frame.f_back
    warnings.warn(message, DxuncWarning, stacklevel=level)


def short_repr(value: object) -> str:
    """`repr`, cut to a length that fits in a message."""
    text = repr(value.item() if isinstance(value, np.generic) else value)
    return text if len(text) <= 60 else text[:57] + "..."


def listing(items: Iterable[object], most: int = 8) -> str:
    """Join items with commas, counting those beyond the first few."""
    texts = [str(item) for item in items]
    return ", ".join(texts[:most]) + (f" and {len(texts) - most:,} more" if len(texts) > most else "")


def unknown(name: str, value: object, valid: Iterable[str]) -> str:
    """The message for a value that is not among the valid ones, with near matches."""
    options = list(valid)
    folded = {option.casefold(): option for option in options}
    near = difflib.get_close_matches(str(value).casefold(), folded, n=3, cutoff=0.6)
    hint = f" Did you mean {' or '.join(repr(folded[match]) for match in near)}?" if near else ""
    return f"Unknown {name} {short_repr(value)}.{hint} Choose from: {listing(options, 40)}."


def choice(name: str, value: object, valid: Iterable[str]) -> str:
    """Return `value` if it is one of the valid names."""
    options = list(valid)
    if not isinstance(value, str) or value not in options:
        raise ValueError(unknown(name, value, options))
    return value


def numbers(name: str, value: object) -> Floats:
    """Convert to a float64 array, refusing text, booleans and complex numbers."""
    try:
        array = np.asarray(value)
        if array.dtype.kind == "O" and not any(isinstance(v, str | bool | None) for v in array.flat):
            array = array.astype(float)
    except (TypeError, ValueError):
        array = np.asarray(None)
    if array.dtype.kind not in "iuf":
        raise TypeError(f"{name} must be numeric, but is {short_repr(value)}. Give numbers, without quotes.")
    return as_written(array) if array.dtype in (np.float16, np.float32) else array.astype(np.float64, copy=False)


def as_written(array: NDArray[np.floating]) -> Floats:
    """Short floats as the decimals that they stand for, so that a 0.7 in single precision stays equal to 0.7."""
    distinct, places = np.unique(array, return_inverse=True)
    return np.asarray(distinct.astype(str).astype(float)[places]).reshape(array.shape)


def in_range(
    name: str,
    value: object,
    *,
    above: float | None = None,
    least: float | None = None,
    below: float | None = None,
    remedy: str = "",
) -> Floats:
    """Return `value` as floats if every element is finite and within the limits."""
    array = numbers(name, value)
    good = np.isfinite(array)
    wanted = []
    for limit, words, test in ((above, "above", np.greater), (least, "at least", np.greater_equal),
                               (below, "below", np.less)):  # fmt: skip
        if limit is not None:
            good = good & test(array, limit)
            wanted.append(f"{words} {limit:g}")
    if not good.all():
        bad = float(array[~good].flat[0])
        needs = " and ".join(wanted if math.isfinite(bad) else ["finite", *wanted])
        where = "is" if array.ndim == 0 else "holds"
        if not (remedy and math.isfinite(bad)):
            remedy = "Give a number in that range." if wanted else "Replace it with a finite number."
        raise ValueError(f"{name} must be {needs}, but {where} {bad:.10g}. {remedy}")
    return array


def number(name: str, value: object, **limits: Any) -> float:
    """`in_range` for one number."""
    array = in_range(name, value, **limits)
    if array.ndim:
        raise TypeError(f"{name} must be one number, but has shape {array.shape}. Give a single value.")
    return float(array)


def whole(name: str, value: Any, least: int, most: int | None = None) -> int:
    """Return `value` as an integer within the limits."""
    checked = number(name, value, least=least)
    if checked != int(checked) or (most is not None and checked > most):
        span = f"of at least {least:,}" if most is None else f"from {least:,} to {most:,}"
        raise ValueError(f"{name} must be a whole number {span}, but is {checked:.15g}.")
    return int(value)


def probability(name: str, value: object) -> Floats:
    """Return fractions strictly between 0 and 1."""
    return in_range(name, value, above=0, below=1, remedy="Give a fraction, such as 0.95 for 95 %.")


def level(value: object) -> float:
    """Return one coverage probability."""
    return number("level", probability("level", value))


def vector(name: str, value: object, least: int, what: str = "results") -> Floats:
    """Return a finite 1-D array of at least `least` elements."""
    array = np.atleast_1d(in_range(name, value))
    if array.ndim != 1:
        raise ValueError(f"{name} must be one-dimensional, but has shape {array.shape}. Flatten it.")
    if array.size < least:
        raise ValueError(f"{name} holds {array.size}, but at least {least} {what} are needed.")
    return array


def optional_module(module: str, extra: str, purpose: str) -> ModuleType:
    """Import a library that only an extra installs, or give its install line."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(
            f"{purpose} needs the package {package}. Install it with: pip install {package} "
            f'(or, in a clone of dxunc: pip install ".[{extra}]")'
        ) from error

"""Numeric fields of Equinox modules: checked when concrete, left alone when traced."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import equinox as eqx
import jax

from dxunc import checks
from dxunc.propagation.autodiff import Real

M = TypeVar("M", bound=eqx.Module)


class PlainModule(eqx.Module):
    """A module whose methods are Python's own. Equinox makes a pytree of each that is read, which slows every call."""

    __getattribute__ = object.__getattribute__


def is_traced(value: object) -> bool:
    """Whether the value belongs to a caller's jit, vmap or grad."""
    return isinstance(value, jax.core.Tracer)


def scalar(name: str, value: Real, optional: bool = False, **limits: Any) -> Real:
    """One float within the limits."""
    if is_traced(value) or (optional and value is None):
        return value
    return checks.number(name, value, **limits)


def checked(name: str, **limits: Any) -> Callable[[Any], Any]:
    """A converter for `eqx.field` that applies `scalar`."""
    return partial(scalar, name, **limits)


def replace(module: M, **changes: object) -> M:
    """A copy with other field values and no checks, so that they may be arrays."""
    result = object.__new__(type(module))  # copy.copy is several times slower on an Equinox module
    vars(result).update(vars(module), **changes)
    return result

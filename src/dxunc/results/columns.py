"""The columns of a result: each one's numbers over the grid, and how one of them is printed."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dxunc.results.estimate import Estimate
from dxunc.results.fields import DERIVED, FIELDS, SIMULATED
from dxunc.text import rounding

Index = tuple[int, ...]


class Column(NamedTuple):
    """`values()` broadcasts to the grid. `cell(index, digits)` is the text at one of its points."""

    values: Callable[[], ArrayLike]
    cell: Callable[[Index, int | None], str]


def label(value: object) -> str:
    """A setting or a word, as its user would have typed it."""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    return rounding.plain(float(value)) if isinstance(value, float | np.floating) else str(value)


def column(
    values: ArrayLike | Callable[[], ArrayLike], shown: Callable[[Any, int | None], str] | None = None
) -> Column:
    """A column of numbers or words. Costly ones may be given as a function. `shown(value, digits)` rounds one."""

    @cache
    def array() -> NDArray[Any]:
        return np.asarray(values() if callable(values) else values)

    def cell(index: Index, digits: int | None) -> str:
        whole = array()
        value = whole[
            tuple(i % length for i, length in zip(index[len(index) - whole.ndim :], whole.shape, strict=True))
        ]
        return label(value) if shown is None else shown(value, digits)

    return Column(array, cell)


def estimate_columns(estimate: Estimate) -> dict[str, Column]:
    """The seven fields and the forms derived from them; and for a Monte Carlo estimate, its own columns."""
    names = (*FIELDS, *DERIVED, *(() if estimate.numerical_error is None else SIMULATED))
    return {name: Column(partial(estimate.column, name), partial(estimate.shown, name)) for name in names}


def plain(values: ArrayLike) -> Any:
    """A plain Python number for one point, and an array for a grid."""
    array = np.asarray(values)
    return array if array.ndim else array.item()

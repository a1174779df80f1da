"""The axes of a grid: checking them, and laying them out so that they broadcast."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from dxunc import checks
from dxunc.checks import Floats
from dxunc.grid.fingerprint import OwnFamilies
from dxunc.model.attributes import is_traced
from dxunc.model.axes import POSITION, RESIZING_AXES, check_controls, check_names, check_values
from dxunc.model.parameters import ParameterError
from dxunc.model.setting import Setting, corrections, resolve
from dxunc.model.study import GROUPS, Study
from dxunc.model.tables import Tables
from dxunc.text.wording import option

Region = tuple[slice, ...]
NUMBERED = ("point", "table", "study")
_NO_FAMILIES = OwnFamilies(())


class Along(NamedTuple):
    """Values that go with an axis of numbered entries, such as each patient's prior along `point`.

    They are an override, or are `shown` beside the axis in a result, or both.
    """

    name: str
    axis: str
    values: NDArray[Any]
    overrides: bool = True
    shown: bool = True


@dataclass(frozen=True)
class Grid:
    """A study, the scalars that override it, and the axes in the order written.

    The axes `point` and `table` hold the numbers of entries, and what varies with them is `along`. In a sweep of
    several studies, so does `study`.
    """

    verb: str
    study: Study
    fixed: Mapping[str, float]
    axes: Mapping[str, Floats]
    families: OwnFamilies = _NO_FAMILIES
    parameters: Mapping[str, ParameterError | None] | None = None  # the names that are for the measures, with errors
    along: tuple[Along, ...] = ()
    at_chosen: bool = False  # the threshold is the one that was chosen from the study's data

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(values) for values in self.axes.values())

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def labelled_axes(self) -> dict[str, NDArray[Any]]:
        """The axes as a result shows them."""
        return {name: values.astype(int) if name in NUMBERED else values for name, values in self.axes.items()}

    @property
    def coordinates(self) -> dict[str, tuple[str, NDArray[Any]]]:
        """What a result shows beside the numbered axes, as (axis, values)."""
        return {
            column.name: (column.axis, column.values[self.axes[column.axis].astype(int)])
            for column in self.along
            if column.shown
        }

    def axis_of(self, name: str) -> str | None:
        """The axis along which an override varies."""
        numbered = (column.axis for column in self.along if column.name == name and column.overrides)
        return name if name in self.axes else next(numbered, None)

    def overrides(self) -> dict[str, Any]:
        """Each override as a number, or as an array that broadcasts to the grid."""
        axes = dict(zip(self.axes, np.ix_(*self.axes.values()), strict=True))
        along = {column.name: column.values[axes[column.axis].astype(int)] for column in self.along if column.overrides}
        return {**self.fixed, **{name: values for name, values in axes.items() if name not in NUMBERED}, **along}

    def given(self, name: str) -> Floats | None:
        """The values of an override in one dimension, whether it varies or is one number."""
        for column in self.along:
            if column.name == name and column.overrides:
                return column.values[self.axes[column.axis].astype(int)]
        return np.array([self.fixed[name]]) if name in self.fixed else self.axes.get(name)

    def setting(self) -> Setting:
        overrides = self.overrides() | (corrections(self.study) if self.at_chosen else {})
        return self.families.hold(resolve(self.study, overrides, self.verb, self.parameters))

    def part(self, region: Region) -> "Grid":
        """The block of the grid that the slices select."""
        axes = {name: values[cut] for (name, values), cut in zip(self.axes.items(), region, strict=True)}
        return replace(self, axes=axes)

    def corners(self) -> "Grid":
        """The grid of each axis's least and greatest value, and of all the entries of a numbered one."""
        axes = {name: v if name in NUMBERED else np.array([v.min(), v.max()]) for name, v in self.axes.items()}
        return replace(self, axes=axes)

    def describe_size(self) -> str:
        return f"{' x '.join(f'{n:,}' for n in self.shape)} grid ({self.size:,} points)"


def make_grid(
    verb: str,
    study: Study | Tables,
    given: Mapping[str, Any],
    parameters: Mapping[str, ParameterError | None] | None = None,
    along: Sequence[Along] = (),
    method: str | None = None,
) -> Grid:
    """Check a call's overrides. A 1-D array is an axis; a scalar replaces the study's value.

    The axis of `along` comes last, or where `given` has the name "points". The grid's study is as `method` reads
    it, so its assay names what it acts on.
    """
    given = {name: value for name, value in given.items() if value is not None}
    fixed: dict[str, float] = {}
    axes: dict[str, Floats] = {}
    of_tables: list[Along] = []
    if isinstance(study, Tables):
        axes["table"] = np.arange(float(len(study)))
        of_tables = [Along(name, "table", values, shown=False) for name, values in study.overrides().items()]
        study = study[0]
    if not isinstance(study, Study):
        raise TypeError(f"study must be a dx.Study, but is {checks.short_repr(study)}. Try dx.examples.ogtt.")
    if any(map(is_traced, jax.tree.leaves((list(given.values()), study)))):
        raise TypeError(f"dx.{verb} returns NumPy arrays. Inside jit, vmap or grad use dx.pure.{verb}.")
    if along:
        given.setdefault("points", None)
    names = [
        *(name for name in given if name != "points" or not along),
        *(column.name for column in along if column.overrides),
    ]
    check_names(verb, study, names, parameters or ())
    study = study.under(method, names)
    check_controls(study, names)
    for name, value in given.items():
        if name == "points":
            axes["point"] = np.arange(float(len(along[0].values)))
            continue
        array = check_values(study, name, value)
        if array.ndim > 1 or array.size == 0:
            raise ValueError(f"{name} must be a number or a non-empty 1-D array, but has shape {array.shape}.")
        if array.ndim:
            axes[name] = _aligned_copy(array)
        else:
            fixed[name] = float(array)
    if POSITION[verb] not in names:
        fixed[POSITION[verb]] = float(check_values(study, POSITION[verb], study.threshold))
    along = [
        column._replace(values=check_values(study, column.name, column.values)) if column.overrides else column
        for column in along
    ]
    along += [column for column in of_tables if column.name not in names]
    families = OwnFamilies((study.diseased, study.nondiseased))
    at_chosen = verb == "accuracy" and study.chosen is not None and "threshold" not in names
    grid = Grid(verb, study, fixed, axes, families, parameters, tuple(along), at_chosen)
    if any(name in RESIZING_AXES for name in names):
        _check_group_sizes(grid.corners())
    return grid


def _aligned_copy(values: Floats) -> Floats:
    """A copy that starts on a boundary of 64 bytes, which XLA reads in place and does not copy again."""
    room = np.empty(len(values) + 8)
    start = -room.ctypes.data % 64 // 8
    room[start : start + len(values)] = values
    return room[start : start + len(values)]


def _check_group_sizes(corners: Grid) -> None:
    setting = corners.setting()
    given = corners.overrides()
    for group in GROUPS:
        sizes = np.broadcast_to(getattr(setting, group).n, corners.shape)
        if sizes.min() < 2 - 1e-9:
            index = np.unravel_index(sizes.argmin(), sizes.shape)
            at = {name: np.broadcast_to(values, corners.shape)[index] for name, values in given.items()}
            where = " and ".join(f"{name} = {at[name]:g}" for name in RESIZING_AXES if name in at)
            total = np.broadcast_to(setting.diseased.n + setting.nondiseased.n, corners.shape)[index]
            raise ValueError(
                f"At {where} the {group} group has {sizes.min():.3g} members, and it needs 2. Raise n to "
                f"{math.ceil(2 * total / sizes.min() - 1e-6):,}, or give {option('prior')} if only the prevalence "
                "where the test is used is to change."
            )


def block_shape(shape: tuple[int, ...], most: int) -> tuple[int, ...]:
    """A block of at most `most` points that tiles the shape evenly. The longest sides are cut first."""
    pieces = [1] * len(shape)

    def block() -> tuple[int, ...]:
        return tuple(-(-length // count) for length, count in zip(shape, pieces, strict=True))

    while math.prod(block()) > max(most, 1):
        axis = int(np.argmax(block()))
        pieces[axis] += 1 + pieces[axis] // 8
    return block()


def regions(shape: tuple[int, ...], block: tuple[int, ...]) -> Iterator[Region]:
    """The slices that tile the shape with the block."""
    cuts = (
        [slice(start, min(start + step, length)) for start in range(0, length, step)]
        for length, step in zip(shape, block, strict=True)
    )
    return itertools.product(*cuts)

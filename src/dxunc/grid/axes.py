"""The axes of a grid: checking them, and laying them out so that they broadcast."""

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np

from dxunc import checks
from dxunc.checks import Floats
from dxunc.grid.fingerprint import OwnFamilies
from dxunc.model.assay import U_REMEDY
from dxunc.model.attributes import is_traced
from dxunc.model.distribution import SIZE_REMEDY
from dxunc.model.setting import POSITION, Setting, check_names, resolve
from dxunc.model.study import GROUPS, Study, not_for_a_table

Region = tuple[slice, ...]
_NO_FAMILIES = OwnFamilies(())


@dataclass(frozen=True)
class Grid:
    """A study, the scalars that override it, and the axes in the order written."""

    verb: str
    study: Study
    fixed: Mapping[str, float]
    axes: Mapping[str, Floats]
    families: OwnFamilies = _NO_FAMILIES

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(values) for values in self.axes.values())

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def setting(self) -> Setting:
        axes = dict(zip(self.axes, np.ix_(*self.axes.values()), strict=True))
        return self.families.hold(resolve(self.study, {**self.fixed, **axes}, self.verb))

    def part(self, region: Region) -> "Grid":
        """The block of the grid that the slices select."""
        axes = {name: values[cut] for (name, values), cut in zip(self.axes.items(), region, strict=True)}
        return replace(self, axes=axes)

    def corners(self) -> "Grid":
        """The grid of each axis's least and greatest value."""
        axes = {name: np.array([values.min(), values.max()]) for name, values in self.axes.items()}
        return replace(self, axes=axes)

    def describe_size(self) -> str:
        return f"{' x '.join(f'{n:,}' for n in self.shape)} grid ({self.size:,} points)"


def make_grid(verb: str, study: Study, given: Mapping[str, Any]) -> Grid:
    """Check a call's overrides. A 1-D array is an axis; a scalar replaces the study's value."""
    if not isinstance(study, Study):
        raise TypeError(f"study must be a dx.Study, but is {checks.short_repr(study)}. Try dx.examples.ogtt.")
    given = {name: value for name, value in given.items() if value is not None}
    if any(map(is_traced, [*given.values(), *jax.tree.leaves(study)])):
        raise TypeError(f"dx.{verb} returns NumPy arrays. Inside jit, vmap or grad use dx.pure.{verb}.")
    check_names(verb, study, given)
    fixed, axes = {}, {}
    for name, value in given.items():
        array = _checked(study, name, value)
        if array.ndim > 1 or array.size == 0:
            raise ValueError(f"{name} must be a number or a non-empty 1-D array, but has shape {array.shape}.")
        if array.ndim:
            axes[name] = array.copy()
        else:
            fixed[name] = float(array)
    if POSITION[verb] not in given:
        fixed[POSITION[verb]] = float(_checked(study, POSITION[verb], study.threshold))
    grid = Grid(verb, study, fixed, axes, OwnFamilies((study.diseased, study.nondiseased)))
    if "n" in given or "prevalence" in given:
        _check_group_sizes(grid)
    return grid


def _checked(study: Study, name: str, value: object) -> Floats:
    group, _, field = name.rpartition("_")
    if name == "prevalence":
        return checks.probability(name, value)
    if name in ("u_m", "b0", "b1"):
        return checks.in_range(name, value, least=0, remedy=U_REMEDY)
    if field == "n":
        return checks.in_range(name, value, least=2, remedy=SIZE_REMEDY)
    if field == "sd":
        return checks.in_range(name, value, above=0)
    if study.is_table and name == "threshold" and np.any(checks.numbers(name, value) != 1):
        raise ValueError(not_for_a_table(name))
    if study.is_table and name == "x" and not np.isin(checks.numbers(name, value), (0, 1)).all():
        raise ValueError(f"x is {checks.short_repr(value)}, but a 2 x 2 table has only 1 (positive) and 0 (negative).")
    if field == "mean":
        getattr(study, group).check_mean(name, value)
    elif study.transform is not None:
        return checks.in_range(name, value, above=0, remedy="The study's transform takes only positive results.")
    return checks.in_range(name, value)


def _check_group_sizes(grid: Grid) -> None:
    corners = grid.corners()
    setting = corners.setting()
    for group in GROUPS:
        sizes = np.broadcast_to(getattr(setting, group).n, corners.shape)
        if sizes.min() < 2 - 1e-9:
            index = np.unravel_index(sizes.argmin(), sizes.shape)
            at = {**grid.fixed, **{name: v[i] for (name, v), i in zip(corners.axes.items(), index, strict=True)}}
            where = " and ".join(f"{name} = {at[name]:g}" for name in ("n", "prevalence") if name in at)
            total = np.broadcast_to(setting.diseased.n + setting.nondiseased.n, corners.shape)[index]
            raise ValueError(
                f"At {where} the {group} group has {sizes.min():.3g} members, and it needs 2. Raise n to "
                f"{math.ceil(2 * total / sizes.min() - 1e-6):,}, or give the study a prevalence from outside "
                "if only the prevalence is to change."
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

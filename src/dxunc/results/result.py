"""The result of a verb: an estimate for each measure on one grid."""

import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from dxunc import checks, doubts
from dxunc.checks import Floats
from dxunc.grid import memory
from dxunc.model.measures import symbol
from dxunc.model.study import Study
from dxunc.results import describe
from dxunc.results.estimate import Estimate
from dxunc.results.fields import FIELDS, check_fields
from dxunc.results.request import Request
from dxunc.text import rounding
from dxunc.text.doubt import Doubt
from dxunc.text.table import Table

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


def column(estimate: Estimate, name: str) -> Any:
    """A field, a derived form, or one of the Monte Carlo columns."""
    if name.startswith("error_"):
        return getattr(estimate.numerical_error, name.removeprefix("error_"))
    return getattr(estimate, name)


def cells(estimate: Estimate, fields: Sequence[str], index: tuple[int, ...], digits: int | None) -> list[str]:
    """The fields at one point, rounded for reading."""
    special = {"clipped": lambda flag: "yes" if flag else "no",
               "coverage_factor": "{:.3f}".format, "invalid_draws": "{:,.0f}".format}  # fmt: skip

    def cell(name: str) -> str:
        if name in special:
            return str(special[name](column(estimate, name)[index]))
        if name.startswith("relative_"):
            return rounding.percent(column(estimate, name)[index], digits)
        if name.startswith("error_"):
            return rounding.significant(column(estimate, name)[index], 1)
        return estimate.shown(name, index, digits)

    return [cell(name) for name in fields]


class Result(Mapping[str, Estimate]):
    """Estimates by measure name. `warnings` were also issued as Python warnings; `notes` were not.

    `found` holds only the warnings about the computed numbers, such as undefined points.
    """

    def __init__(self, request: Request, estimates: Mapping[str, Estimate], warnings: Sequence[str]) -> None:
        self.request = request
        self.found = tuple(map(Doubt.of, warnings))
        self._estimates = estimates

    def __getitem__(self, name: str) -> Estimate:
        key = name if name in self._estimates else symbol(name)
        if key not in self._estimates:
            raise KeyError(checks.unknown("measure", name, self._estimates))
        return self._estimates[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._estimates)

    def __len__(self) -> int:
        return len(self._estimates)

    @property
    def study(self) -> Study:
        return self.request.grid.study

    @property
    def axes(self) -> Mapping[str, Floats]:
        return self.request.grid.axes

    @property
    def shape(self) -> tuple[int, ...]:
        return self.request.grid.shape

    @property
    def level(self) -> float:
        return self.request.level

    @property
    def method(self) -> str:
        return self.request.method

    @cached_property
    def warnings(self) -> tuple[Doubt, ...]:
        """Why the result may be wrong, such as a family that does not fit."""
        return doubts.warnings(self.request.grid, self.found)

    @cached_property
    def notes(self) -> tuple[Doubt, ...]:
        """How the result is limited, such as that measurement uncertainty was not given."""
        return doubts.notes(self.request.grid, self.method, self)

    def _chosen(self, fields: Iterable[str] | None, default: Sequence[str] = FIELDS) -> list[str]:
        return check_fields(fields, self.method, self.request.columns or default)

    def columns(self, fields: Iterable[str] | None = None) -> dict[str, Any]:
        """The columns of `to_frame` as NumPy arrays."""
        grid, chosen = self.request.grid, self._chosen(fields)
        memory.check_fits(grid, 16 * grid.size * len(self) * (len(grid.axes) + 1 + len(chosen)), "a table")
        points = np.meshgrid(*grid.axes.values(), indexing="ij", copy=False)
        return {
            **{name: np.tile(values.ravel(), len(self)) for name, values in zip(grid.axes, points, strict=True)},
            "measure": np.repeat(np.array(list(self), object), grid.size),
            **{name: np.concatenate([np.ravel(column(e, name)) for e in self.values()]) for name in chosen},
        }

    def to_frame(self, fields: Iterable[str] | None = None) -> "pd.DataFrame":
        """A tidy table: the axes, `measure`, and one column for each of `fields` (by default, those asked for)."""
        import pandas as pd

        return pd.DataFrame(self.columns(fields))

    def to_xarray(self, fields: Iterable[str] | None = None) -> "xr.Dataset":
        """One variable a field, over `measure` and the axes: the layout of a sweep store."""
        import xarray as xr

        grid, chosen = self.request.grid, self._chosen(fields)
        memory.check_fits(grid, 8 * grid.size * len(self) * len(chosen), "a dataset")
        variables = {
            name: (("measure", *grid.axes), np.stack([column(e, name) for e in self.values()], dtype=float))
            for name in chosen
        }
        return xr.Dataset(variables, {"measure": list(self), **grid.axes}, self.request.attributes())

    def table(self, digits: int | None = None, fields: Iterable[str] | None = None, most: int = 60) -> Table:
        """The first `most` rows, with `digits` decimals, or by default rounded to match the uncertainty."""
        grid, digits = self.request.grid, rounding.check_digits(digits)
        simulated = self.method == "montecarlo"
        default = [*FIELDS[:4], "lower", "upper", "error_lower", "error_upper"] if simulated else FIELDS
        chosen = self._chosen(fields, default)
        everything = ((name, index) for name in self for index in np.ndindex(grid.shape))
        rows = [
            [name, *(rounding.plain(v[i]) for v, i in zip(grid.axes.values(), index, strict=True)),
             *cells(self[name], chosen, index, digits)]
            for name, index in itertools.islice(everything, most)
        ]  # fmt: skip
        caption = [*describe.study_lines(grid.study, grid), self.request.method_text()]
        if (total := grid.size * len(self)) > most:
            caption.append(f"The first {most} of {total:,} rows")
        return Table(
            describe.title(grid),
            ["measure", *grid.axes, *chosen],
            rows,
            caption,
            (*self.warnings, *self.notes),
            data=self.columns(chosen) if total <= most else {},
        )

    def __repr__(self) -> str:
        return self.table().to_text()

    def _repr_html_(self) -> str:
        return self.table().to_html()

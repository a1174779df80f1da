"""The result of `dx.compare`: a difference for each measure."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from dxunc import checks
from dxunc.checks import Floats
from dxunc.comparison.two_tests import caption
from dxunc.engine.arguments import SIDES
from dxunc.model.axes import ANOTHER_ASSAY_AXES
from dxunc.model.measures import RATIO, symbol
from dxunc.model.study import Study
from dxunc.propagation.intervals import Fields
from dxunc.reading.origin import Origin
from dxunc.results.base import MOST_ROWS, BaseResult, Contents, Names
from dxunc.results.columns import Column, column, estimate_columns
from dxunc.results.estimate import FIELDS, Estimate, Quantity, read_only
from dxunc.results.request import Request
from dxunc.text import rounding
from dxunc.text.table import Table

_OWN = {side + end: (side, end[1:] or "value") for side in SIDES for end in ("", "_lower", "_upper")}
_PRINTED = (*SIDES, "value", "u_sampling", "u_measurement", "lower", "upper", "p_value")


def _placed(missing: tuple[int, ...], shape: tuple[int, ...], array: Any) -> Floats:
    """An array over some of the axes, or a number, on the whole grid."""
    return read_only(np.expand_dims(array, missing) if np.ndim(array) else array, shape)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Difference(Estimate):
    """One measure of the first test less that of the second; or over it, if `contrast` is "ratio".

    It is a `dx.Estimate`, with the seven fields and a `budget()`. `first` and `second` hold the tests' own fields.
    """

    first: Fields
    second: Fields
    _p_value: Callable[[], Floats]
    _place: Callable[[Any], Floats]

    @classmethod
    def between(
        cls,
        contrast: Estimate,
        tests: Sequence[Fields],
        p_value: Callable[[], Floats],
        axes: Mapping[str, Floats],
        missing: tuple[int, ...],
    ) -> Self:
        """A contrast and the tests' own fields on the whole grid, of whose axes they lack those that are `missing`."""
        shape = tuple(map(len, axes.values()))
        place = partial(_placed, missing, shape)
        measure = contrast.measure
        whole: dict[str, Any] = vars(Estimate.gathered([contrast], place, shape, contrast.budget)) | {
            "measure": Quantity(measure.name, RATIO) if measure.bounds == RATIO else Quantity(measure.name),
            "method": "calibrated" if contrast.numerical_error is None else "montecarlo",
        }
        first, second = (Fields(*map(place, fields)) for fields in tests)
        return cls(**whole, first=first, second=second, _p_value=p_value, _place=place)

    @property
    def name(self) -> str:
        return self.measure.name

    @property
    def contrast(self) -> str:
        return "ratio" if self.measure.bounds == RATIO else "difference"

    @cached_property
    def p_value(self) -> Floats:
        """Two-sided, for no difference: it is below 1 - level where the interval leaves out 0, or a ratio's 1.

        It takes a search, so it is computed when it is first read.
        """
        return self._place(self._p_value())

    def cells(self, index: tuple[int, ...] = (), digits: int | None = None) -> dict[str, str]:
        """The numbers at one point, rounded for reading."""
        shown = _rounding(self, index, digits)
        of_tests = {
            side: _rounding(getattr(self, side), index, digits).value(getattr(self, side).value[index])
            for side in SIDES
        }
        return of_tests | {
            "value": shown.value(self.value[index]),
            "u_sampling": shown.uncertainty(self.u_sampling[index]),
            "u_measurement": shown.uncertainty(self.u_measurement[index]),
            "lower": (shown.uncertainty if self.contrast == "ratio" else shown.value)(self.lower[index]),
            "upper": shown.value(self.upper[index]),
            "p_value": rounding.p_value(self.p_value[index]),
        }

    def __repr__(self) -> str:
        if self.value.ndim:
            return f"<{self.contrast.capitalize()} of {self.name}, shape {self.value.shape}>"
        numbers = "{value}, {level:g} % interval {lower} to {upper}, p {p_value}"
        return f"{self.name} {self.contrast} = " + numbers.format(**self.cells(), level=100 * self.level)


def _rounding(fields: Fields | Difference, index: tuple[int, ...], digits: int | None) -> rounding.Rounding:
    """To match the uncertainty; or, where a zero cell makes that 0 or infinite, the limits."""
    lower, upper, value = (float(getattr(fields, name)[index]) for name in ("lower", "upper", "value"))
    sizes = float(fields.u_combined[index]), (upper - lower) / 4, abs(lower) / 4, abs(value) / 10
    return rounding.Rounding(next((size for size in sizes if 0 < size < np.inf), 0.0), digits)


def _columns(difference: Difference) -> dict[str, Column]:
    def printed(name: str, values: Callable[[], Any]) -> Column:
        return Column(values, lambda index, digits: difference.cells(index, digits)[name])

    columns = estimate_columns(difference) | {"contrast": column(difference.contrast)}
    for name, (side, end) in _OWN.items():
        columns[name] = column(
            getattr(getattr(difference, side), end), lambda number, _: rounding.significant(number, 3)
        )
    columns["p_value"] = column(lambda: difference.p_value)
    return columns | {name: printed(name, columns[name].values) for name in _PRINTED}


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(BaseResult):
    """Differences by measure: "AUC", and given thresholds the others.

    Its frame has the axes, `measure`, `contrast`, the seven fields, `p_value`, and the tests' own values and limits.

    Attributes:
        names: The two tests' names.
        studies: Each test's own study, with its direction and assay.
        paired: Whether both tests were made on the same patients.
        thresholds: Each test's threshold or thresholds; None if only the AUCs are compared.
        pairs: For counts of the same patients, the numbers of results as measured. The axes are the group (diseased,
            nondiseased), who is positive (both, the first alone, the second alone, neither), and the thresholds'.
        origin: Where the data came from, if they were one table.
        requests: What was asked of each test.
    """

    question = "compare"

    _differences: Mapping[str, Difference]
    names: tuple[str, str]
    studies: tuple[Study, Study]
    paired: bool
    thresholds: tuple[Floats, Floats] | None
    pairs: Floats | None
    level: float
    origin: Origin | None
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    axes: dict[str, Floats] = field()
    requests: tuple[Request, ...] = field()

    def __getitem__(self, name: str) -> Difference:
        if (key := name if name in self._differences else symbol(name)) not in self._differences:
            hint = " A measure of accuracy needs thresholds." if self.thresholds is None else ""
            raise KeyError(checks.unknown("measure", name, self._differences) + hint)
        return self._differences[key]

    def estimates(self) -> Mapping[str, Difference]:
        return self._differences

    @property
    def title(self) -> str:
        return f"{self.names[0]} against {self.names[1]}, in {'the same' if self.paired else 'different'} patients"

    @property
    def as_measured(self) -> bool:
        """Whether both tests are those of the studies, and not another assay."""
        return all(request.grid.overrides().keys().isdisjoint(ANOTHER_ASSAY_AXES) for request in self.requests)

    def area_cells(self, digits: int | None = None) -> dict[str, str] | None:
        """The AUCs and their difference, rounded for reading; None if they vary over the grid."""
        varies = any(np.ptp(getattr(self["AUC"], name)) for name in FIELDS[:4])
        return None if varies else self["AUC"].cells((0,) * len(self.shape), digits)

    def caption(self) -> list[str]:
        """The tests, the patients and the method, in words."""
        lines = caption(
            self.names, [request.grid for request in self.requests], self.paired, self.thresholds is not None
        )
        if self.pairs is not None and self.pairs.ndim == 2 and self.as_measured:
            first, second = ("{:,.0f} diseased and {:,.0f} nondiseased".format(*counts) for counts in self.pairs.T[1:3])
            lines += [f"Positive by the first alone: {first}", f"Positive by the second alone: {second}"]
        has_ratio = any(difference.contrast == "ratio" for difference in self._differences.values())
        ratio = ", or over it for a ratio" if has_ratio else ""
        run = self.requests[0].simulation
        draws = "" if run is None else f" by Monte Carlo ({run.draws:,} draws, seed {run.seed}) but for the AUC"
        return [*lines, f"The first less the second{ratio}, with {100 * self.level:g} % intervals{draws}"]

    def contents(self) -> Contents:
        rows = {name: _columns(difference) for name, difference in self._differences.items()}
        attributes = {"first": self.names[0], "second": self.names[1], "paired": int(self.paired), "level": self.level}
        exported = "contrast", *FIELDS, "p_value", *_OWN
        return Contents(self.title, self.caption(), rows, exported, ("contrast", *_PRINTED), attributes=attributes)

    def table(self, digits: int | None = None, most: int = MOST_ROWS, fields: Names = None) -> Table:  # type: ignore[override]
        """The first `most` rows, with `digits` decimals, or by default rounded to match the uncertainty."""
        if not self.shape or len(self) == 1 or self.area_cells() is None:
            return replace(super().table(digits, fields, most), labels=1 if self.shape else 2)
        # An AUC that is the same all over the grid gets one row.
        others = replace(self, _differences=dict(list(self._differences.items())[1:]))
        table = BaseResult.table(others, digits, fields, most - 1)
        (area,) = super().table(digits, fields, 1).rows
        rows = [["AUC", *[""] * len(self.axes), *area[1 + len(self.axes) :]], *table.rows]
        return replace(table, rows=rows, data=table.data and self.columns(fields))

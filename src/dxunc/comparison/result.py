"""The result of `dx.compare`: a difference for each measure."""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from dxunc import checks
from dxunc.checks import Floats
from dxunc.comparison.cells import SIDES
from dxunc.model.axes import ANOTHER_ASSAY_AXES
from dxunc.model.measures import RATIO, symbol
from dxunc.model.pipeline.budget import Line
from dxunc.model.study import Study
from dxunc.propagation.intervals import Fields
from dxunc.reading.origin import Origin
from dxunc.results import describe
from dxunc.results.base import MOST_ROWS, BaseResult, Contents, Names
from dxunc.results.budget import budget_frame
from dxunc.results.columns import Column, column, estimate_columns
from dxunc.results.estimate import FIELDS, Estimate, Quantity
from dxunc.results.request import Request
from dxunc.text import rounding
from dxunc.text.table import Table

Axes = Mapping[str, Floats]
Budget = Callable[[], Mapping[tuple[str, str], Line]]
_OWN = {side + end: (side, end[1:] or "value") for side in SIDES for end in ("", "_lower", "_upper")}
_PRINTED = (*SIDES, "value", "u_sampling", "u_measurement", "lower", "upper", "p_value")


class Found(NamedTuple):
    """A contrast's fields, and functions for what is costly. Monte Carlo adds their errors and the invalid draws."""

    fields: Fields
    p_value: Callable[[], Floats]
    budget: Budget
    simulated: tuple[Any, ...] = ()


def _budget_frame(axes: Axes, budget: Budget) -> pd.DataFrame:
    lines = {(part, re.sub(r"\bx$", "threshold", name)): line for (part, name), line in budget().items()}
    return budget_frame(axes, lines)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Difference(Estimate):
    """One measure of the first test less that of the second; or over it, if `contrast` is "ratio".

    It is a `dx.Estimate`, with the seven fields and a `budget()`. `first` and `second` hold the tests' own fields.
    """

    first: Fields
    second: Fields
    name: str
    contrast: str
    _p_value: Callable[[], Floats]

    @classmethod
    def between(
        cls, first: Fields, second: Fields, name: str, is_ratio: bool, found: Found, axes: Axes, level: float
    ) -> Self:
        """The difference, with its fields broadcast to the grid."""
        quantity, contrast = (Quantity(name, RATIO), "ratio") if is_ratio else (Quantity(name), "difference")
        shape, method = tuple(map(len, axes.values())), "montecarlo" if found.simulated else "calibrated"
        budget = partial(_budget_frame, axes, found.budget)
        self = cls.of(found.fields._asdict(), quantity, level, method, shape, budget, None, *found.simulated)
        vars(self).update(first=first, second=second, name=name, contrast=contrast, _p_value=found.p_value)
        return self

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle of an earlier release has only the fields."""
        if "measure" not in state:
            state = vars(Estimate.of({}, Quantity(state["name"]), state["level"], "calibrated", ())) | state
        super().__setstate__(state)

    @cached_property
    def p_value(self) -> Floats:
        """Two-sided, for no difference: it is below 1 - level where the interval leaves out 0, or a ratio's 1.

        It takes a search, so it is computed when it is first read.
        """
        return np.broadcast_to(self._p_value(), self.value.shape)

    def cells(self, index: tuple[int, ...] = (), digits: int | None = None) -> dict[str, str]:
        """The numbers at one point, rounded for reading."""
        shown = _rounding(self, index, digits)
        own = {
            side: _rounding(getattr(self, side), index, digits).value(getattr(self, side).value[index])
            for side in SIDES
        }
        return own | {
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
    return rounding.Rounding(next((own for own in sizes if 0 < own < np.inf), 0.0), digits)


def _columns(own: Difference) -> dict[str, Column]:
    def printed(name: str, values: Callable[[], Any]) -> Column:
        return Column(values, lambda index, digits: own.cells(index, digits)[name])

    found = estimate_columns(own) | {"contrast": column(own.contrast)}
    for name, (side, end) in _OWN.items():
        found[name] = column(getattr(getattr(own, side), end), lambda number, _: rounding.significant(number, 3))
    found["p_value"] = column(lambda: own.p_value)
    return found | {name: printed(name, found[name].values) for name in _PRINTED}


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(BaseResult, Mapping[str, Difference]):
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
    axes: dict[str, Floats] = field(default_factory=dict)
    requests: tuple[Request, ...] = ()

    def __setstate__(self, state: dict[str, Any]) -> None:
        """In a pickle of an earlier release the thresholds are the only axes."""
        axes = {f"threshold_{i}": own for i, own in enumerate(state["thresholds"] or (), 1) if own.ndim}
        vars(self).update({"axes": axes} | state)

    def __getitem__(self, name: str) -> Difference:
        if (key := name if name in self._differences else symbol(name)) not in self._differences:
            hint = " Measures other than the AUC need thresholds." * (self.thresholds is None)
            raise KeyError(checks.unknown("measure", name, self._differences) + hint)
        return self._differences[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._differences)

    def __len__(self) -> int:
        return len(self._differences)

    @property
    def title(self) -> str:
        return f"{self.names[0]} against {self.names[1]}, in {'the same' if self.paired else 'different'} patients"

    @property
    def as_measured(self) -> bool:
        """Whether both tests are those of the studies, and not another assay."""
        return all(own.grid.overrides().keys().isdisjoint(ANOTHER_ASSAY_AXES) for own in self.requests)

    def area_cells(self, digits: int | None = None) -> dict[str, str] | None:
        """The AUCs and their difference, rounded for reading; None if they vary over the grid."""
        varies = any(np.ptp(getattr(self["AUC"], name)) for name in FIELDS[:4])
        return None if varies else self["AUC"].cells((0,) * len(self.shape), digits)

    def caption(self) -> list[str]:
        """The tests, the patients and the method, in words."""
        grids = [self.requests[test].grid if self.requests else None for test in (0, 1)]
        about, lines = list(map(describe.study_lines, self.studies, grids)), []
        shared = [
            own for own in about[0] if own in about[1] and (self.paired or not own.startswith(("Dis", "Nondis", "Des")))
        ]
        for index, (side, name, study) in enumerate(zip(SIDES, self.names, self.studies, strict=True)):
            at = None if self.thresholds is None or self.thresholds[index].ndim else float(self.thresholds[index])
            rule = f"{study.direction} results are positive" if self.thresholds is None else describe.rule(study, at)
            lines += [
                f"{side.capitalize()}: {name}, {rule}",
                *(f"  {own}" for own in about[index] if own not in shared),
            ]
        lines += shared
        if self.pairs is not None and self.pairs.ndim == 2 and self.as_measured:
            first, second = ("{:,.0f} diseased and {:,.0f} nondiseased".format(*own) for own in self.pairs.T[1:3])
            lines += [f"Positive by the first alone: {first}", f"Positive by the second alone: {second}"]
        ratio = ", or over it for a ratio" * any(own.contrast == "ratio" for own in self.values())
        run = self.requests[0].simulation if self.requests else None
        draws = "" if run is None else f" by Monte Carlo ({run.draws:,} draws, seed {run.seed}) but for the AUC"
        return [*lines, f"The first less the second{ratio}, with {100 * self.level:g} % intervals{draws}"]

    def contents(self) -> Contents:
        rows = {name: _columns(own) for name, own in self.items()}
        attributes = {"first": self.names[0], "second": self.names[1], "paired": int(self.paired), "level": self.level}
        exported = "contrast", *FIELDS, "p_value", *_OWN
        return Contents(self.title, self.caption(), rows, exported, ("contrast", *_PRINTED), attributes=attributes)

    def table(self, digits: int | None = None, most: int = MOST_ROWS, fields: Names = None) -> Table:  # type: ignore[override]
        """The first `most` rows, with `digits` decimals, or by default rounded to match the uncertainty."""
        if not self.shape or len(self) == 1 or self.area_cells() is None:
            return replace(super().table(digits, fields, most), labels=1 if self.shape else 2)
        # An AUC that is the same all over the grid gets one row.
        others = replace(self, _differences=dict(list(self.items())[1:]))
        table, (area,) = BaseResult.table(others, digits, fields, most - 1), super().table(digits, fields, 1).rows
        rows = [["AUC", *[""] * len(self.axes), *area[1 + len(self.axes) :]], *table.rows]
        return replace(table, rows=rows, data=table.data and self.columns(fields))

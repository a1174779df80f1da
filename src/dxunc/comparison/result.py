"""The result of `dx.compare`: a difference for each measure."""

import itertools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from operator import attrgetter
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from dxunc import checks
from dxunc.checks import Floats
from dxunc.model.study import Study
from dxunc.propagation.intervals import Fields
from dxunc.reading.origin import Origin
from dxunc.results import describe
from dxunc.text import rounding
from dxunc.text.table import Table, Tabular

AXES = ("threshold_1", "threshold_2")
SIDES = ("first", "second")


@dataclass(frozen=True, eq=False, repr=False)
class Difference:
    """One measure of the first test less that of the second; or over it, if `contrast` is "ratio".

    The seven fields are read-only arrays of the grid's shape. `first` and `second` hold the tests' own.
    """

    value: Floats
    u_sampling: Floats
    u_measurement: Floats
    u_combined: Floats
    dof: Floats
    lower: Floats
    upper: Floats
    first: Fields
    second: Fields
    name: str
    contrast: str
    level: float
    _p_value: Callable[[], Floats]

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


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Tabular, Mapping[str, Difference]):
    """Differences by measure: "AUC", and given thresholds the others.

    Attributes:
        names: The two tests' names.
        studies: Each test's own study, with its direction and assay.
        thresholds: Each test's threshold or thresholds; None if only the AUCs are compared.
        pairs: For tests on the same patients at thresholds, the numbers of patients. The axes are the group
            (diseased, nondiseased), who is positive (both, the first alone, the second alone, neither), and the grid's.
        origin: Where the data came from, if they were one table.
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

    def __getitem__(self, name: str) -> Difference:
        if name not in self._differences:
            hint = " Measures other than the AUC need thresholds." * (self.thresholds is None)
            raise KeyError(checks.unknown("measure", name, self._differences) + hint)
        return self._differences[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._differences)

    def __len__(self) -> int:
        return len(self._differences)

    @property
    def axes(self) -> dict[str, Floats]:
        """The thresholds that were given as arrays."""
        return {name: own for name, own in zip(AXES, self.thresholds or (), strict=False) if own.ndim}

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes.values()))

    @property
    def title(self) -> str:
        return f"{self.names[0]} against {self.names[1]}, in {'the same' if self.paired else 'different'} patients"

    def columns(self) -> dict[str, NDArray[Any]]:
        """The columns of `to_frame` as NumPy arrays."""

        def stacked(read: Callable[[Difference], Any]) -> NDArray[Any]:
            return np.concatenate([np.broadcast_to(read(own), self.shape).ravel() for own in self.values()])

        points = np.meshgrid(*self.axes.values(), indexing="ij")
        found = {name: np.tile(own.ravel(), len(self)) for name, own in zip(self.axes, points, strict=True)}
        found["measure"] = stacked(attrgetter("name")).astype(object)
        found["contrast"] = stacked(attrgetter("contrast")).astype(object)
        found |= {name: stacked(attrgetter(name)) for name in (*Fields._fields, "p_value")}
        for side in SIDES:
            found[side] = stacked(attrgetter(f"{side}.value"))
            found |= {f"{side}_{end}": stacked(attrgetter(f"{side}.{end}")) for end in ("lower", "upper")}
        return found

    def to_frame(self) -> pd.DataFrame:
        """A tidy table: the axes, `measure`, `contrast`, the seven fields, `p_value`, and the tests' own values."""
        return pd.DataFrame(self.columns())

    def caption(self) -> list[str]:
        """The tests, the patients and the method, in words."""
        about = [describe.study_lines(study) for study in self.studies]
        shared, lines = [own for own in about[0] if own in about[1] and own.startswith(("Prevalence", "Assay"))], []
        for index, (side, name, study) in enumerate(zip(SIDES, self.names, self.studies, strict=True)):
            at = None if self.thresholds is None or self.thresholds[index].ndim else float(self.thresholds[index])
            rule = f"{study.direction} results are positive" if self.thresholds is None else describe.rule(study, at)
            lines += [
                f"{side.capitalize()}: {name}, {rule}",
                *(f"  {own}" for own in about[index] if own not in shared),
            ]
        lines += shared
        if self.pairs is not None and not self.shape:
            first, second = ("{:,.0f} diseased and {:,.0f} nondiseased".format(*own) for own in self.pairs.T[1:3])
            lines.append(f"Positive by the first alone: {first}; by the second alone: {second}")
        ratio = ", or over it for a ratio" * any(own.contrast == "ratio" for own in self.values())
        return [*lines, f"The first less the second{ratio}, with {100 * self.level:g} % intervals"]

    def table(self, digits: int | None = None, most: int = 60) -> Table:
        """The first `most` rows, with `digits` decimals, or by default rounded to match the uncertainty."""
        digits, area = rounding.check_digits(digits), self["AUC"].cells((0,) * len(self.shape), digits)
        rows = [["AUC", "difference", *[""] * len(self.axes), *area.values()]]
        everything = ((own, index) for own in list(self.values())[1:] for index in np.ndindex(self.shape))
        for own, index in itertools.islice(everything, most - 1):
            at = (rounding.plain(values[i]) for values, i in zip(self.axes.values(), index, strict=True))
            rows.append([own.name, own.contrast, *at, *own.cells(index, digits).values()])
        caption, total = self.caption(), 1 + (len(self) - 1) * self["AUC"].value.size
        if total > most:
            caption.append(f"The first {most} of {total:,} rows")
        data = self.columns() if total <= most else {}
        headings = ["measure", "contrast", *self.axes, *area]
        return Table(self.title, headings, rows, caption, (*self.warnings, *self.notes), 2, data)

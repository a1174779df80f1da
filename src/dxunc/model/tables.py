"""Studies that are 2 x 2 tables: one, or arrays of them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from dxunc.checks import Floats
from dxunc.model.empirical import Empirical, whole_counts
from dxunc.model.study import Prevalence, Study

_ROWS = {"diseased": ("tp", "fn"), "nondiseased": ("fp", "tn")}
"""Each group's positive and negative cell."""


def _study(cells: Mapping[str, Any], prevalence: float | Prevalence | None, measurand: str | None) -> Study:
    """The study of one table."""
    groups = []
    for group, (positive, negative) in _ROWS.items():
        counts = [cells[negative], cells[positive]]
        if not any(counts):
            names = f"{negative} and {positive}"
            raise ValueError(f"{names} are both 0, so nobody is {group}. A study needs both groups.")
        groups.append(Empirical([0, 1], counts, qualitative=True))
    return Study(groups[0], groups[1], prevalence=prevalence, measurand=measurand)


@dataclass(frozen=True, eq=False, repr=False)
class Tables(Mapping[int, Study]):
    """Many 2 x 2 tables, by their number. A question about them has the first axis `table`."""

    axis: ClassVar[str] = "table"
    cells: Mapping[str, Floats]
    prevalence: float | Prevalence | None = None
    measurand: str | None = None

    def __getitem__(self, number: int) -> Study:
        if number not in range(len(self)):
            raise KeyError(f"There is no table {number!r}: they are numbered 0 to {len(self) - 1}.")
        return _study({name: counts[number] for name, counts in self.cells.items()}, self.prevalence, self.measurand)

    def __iter__(self) -> Iterator[int]:
        return iter(range(len(self)))

    def __len__(self) -> int:
        return len(self.cells["tp"])

    def __repr__(self) -> str:
        return f"<{len(self):,} 2 x 2 tables>"

    def overrides(self) -> dict[str, Floats]:
        """Each group's size and share of positive results, which make any one of the tables into each of them."""
        by_name: dict[str, Floats] = {}
        for group, (positive, negative) in _ROWS.items():
            size = self.cells[positive] + self.cells[negative]
            by_name |= {f"{group}_n": size, f"{group}_rate": self.cells[positive] / size}
        return by_name


def from_counts(
    *,
    tp: ArrayLike,
    fp: ArrayLike,
    fn: ArrayLike,
    tn: ArrayLike,
    prevalence: float | Prevalence | None = None,
    measurand: str | None = None,
) -> Any:
    """The study of a 2 x 2 table: true and false positives, false and true negatives.

    It needs no threshold and takes no assay. For `dx.posterior`, x is 1 for a positive result and 0 for a
    negative one. A case-control study needs its `prevalence` from outside. Cells that are 1-D arrays give many
    tables, and a question about them has the first axis `table`.

    >>> import dxunc as dx
    >>> dx.accuracy(dx.from_counts(tp=670, fp=202, fn=74, tn=640))["LR+"]
    LR+ = 3.75, u = 0.23, 95 % interval 3.33 to 4.25
    """
    given: dict[str, Any] = {"tp": tp, "fp": fp, "fn": fn, "tn": tn}
    cells = {name: whole_counts(name, cell) for name, cell in given.items()}
    if not (shapes := {cell.shape for cell in cells.values() if cell.ndim}):
        return _study(cells, prevalence, measurand)
    if len(shapes) > 1 or len(shape := shapes.pop()) > 1 or not shape[0]:
        sizes = ", ".join(f"{name} {cell.shape}" for name, cell in cells.items())
        raise ValueError(f"The cells have the shapes {sizes}. Give 1-D arrays with one entry for each table.")
    cells = {name: np.array(np.broadcast_to(cell, shape)) for name, cell in cells.items()}
    for group, (positive, negative) in _ROWS.items():
        if (empty := cells[positive] + cells[negative] == 0).any():
            raise ValueError(
                f"In table {empty.argmax()}, {positive} and {negative} are both 0, so nobody is {group}. Leave it out."
            )
    tables = Tables(cells, prevalence, measurand)
    tables[0]  # checks the prevalence and the measurand
    return tables

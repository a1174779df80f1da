"""A bottom-up budget whose sensitivity coefficients are stated, not derived from a function."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import pandas as pd

from dxunc import checks
from dxunc.gum.amount import Amount, root_sum, two_errors
from dxunc.gum.inputs import Correlations
from dxunc.gum.outputs import Component, Propagation
from dxunc.gum.propagate import propagate
from dxunc.lab import doubts
from dxunc.lab.budget_table import read_items
from dxunc.lab.data_arguments import whole_table
from dxunc.lab.items import Item
from dxunc.lab.result import OfAssay, amount_estimates, keyed
from dxunc.model.assay import Assay
from dxunc.reading.table import DataTable
from dxunc.results.estimate import Estimate
from dxunc.text import rounding
from dxunc.text.doubt import Mend
from dxunc.text.stop import Accept, accepted_kinds, accepting, stop
from dxunc.text.table import Table, by_column

_RANDOM = re.compile("repeat|reproduc|precision|random", re.IGNORECASE)


@dataclass(frozen=True, repr=False)
class Budget(OfAssay):
    """The combined uncertainty and its components, ranked. `each` names the inputs that vary from result to result."""

    u_combined: Amount
    k: float
    components: tuple[Component, ...]
    each: tuple[str, ...] | None = None

    @property
    def expanded(self) -> Amount:
        return self.k * self.u_combined

    def two_errors(self, u_cal: Amount | None = None, *, each: str | Sequence[str] | None = None) -> Assay:
        """The assay in which the inputs named in `each` vary from result to result. All results share the others."""
        each = self.each if each is None else _named_inputs(each, self.components)
        if each is None:
            names = [component.input for component in self.components]
            finding = (
                f"A budget does not say which of its inputs vary from result to result: {checks.listing(names, 40)}."
            )
            likeliest = next((name for name in names if _RANDOM.search(name)), names[0])
            way = Mend(f"{likeliest!r} does, and likewise for any other", {"each": likeliest})
            stop("shared", finding, [way], as_is="all results share every input")
        varying = [component for component in self.components if component.input in (each or ())]
        share = min(max(sum(component.share for component in varying), 0), 1)
        dof = root_sum([Amount(c.contribution, False, c.dof) for c in varying]).dof if varying else math.inf
        imprecision = replace(self.u_combined * share**0.5, dof=dof)
        return two_errors(imprecision.assay, self.u_combined * (1 - share) ** 0.5, u_cal)

    def one_error(self, acts_on: str = "parameters") -> Assay:
        return replace(self.u_combined.assay, acts_on=acts_on)

    def _quantities(self) -> list[Estimate]:
        return amount_estimates({"u_combined": self.u_combined, "expanded": self.expanded})

    def _table(self, digits: int | None) -> Table:
        u = self.u_combined
        columns = ("input", "u", "dof", "coefficient", keyed("contribution", u), "share")
        records = [(c.input, c.u, c.dof, c.coefficient, c.contribution, c.share) for c in self.components]
        rows = [
            [name, rounding.significant(u_input, 3), rounding.degrees(dof), rounding.plain(slope),
             rounding.Rounding(u.shown / 10, digits).uncertainty(size), f"{100 * share:.1f} %"]
            for name, u_input, dof, slope, size, share in records
        ]  # fmt: skip
        nan = float("nan")
        records += [
            ("u_combined", nan, u.dof, nan, u.shown, 1.0),
            ("expanded", nan, u.dof, self.k, self.expanded.shown, nan),
        ]
        expanded = f"U = {self.expanded.text(digits)} (k = {self.k:g})"
        title = f"Budget: u_c = {u.text(digits)}, {expanded}, dof {rounding.degrees(u.dof)}"
        return Table(title, columns, rows, data=by_column(columns, records))


def _named_inputs(names: str | Sequence[str], components: Sequence[Component]) -> tuple[str, ...]:
    inputs = [component.input for component in components]
    return tuple(checks.choice("budget input", name, inputs) for name in ([names] if isinstance(names, str) else names))


def _linear(items: Sequence[Item], correlations: Correlations | None = None) -> Propagation:
    inputs, slopes = {}, {}
    for item in items:
        if item.input in inputs:
            raise ValueError(f"Budget input {item.input!r}: the name stands twice. Rename one.")
        inputs[item.input], slopes[item.input] = item.standard()
    return propagate(lambda **x: sum(slopes[name] * x[name] for name in slopes), inputs, correlations=correlations)


def budget(
    items: Iterable[Item] | pd.DataFrame | DataTable,
    *,
    relative: bool,
    k: float = 2.0,
    correlations: Correlations | None = None,
    each: str | Sequence[str] | None = None,
    column: Mapping[str, str] | str | Sequence[str] | None = None,
    find_sums: bool = True,
    accept: Accept = None,
) -> Budget:
    """Combine a budget.

    Args:
        items: `Item`s, or a table whose columns are named as their fields. A table's rows that state the combined
            or expanded uncertainty of the others are left out, with a note.
        relative: Whether the coefficients give per cent of the result, or its unit.
        k: The coverage factor.
        correlations: As for `dx.propagate`.
        each: The inputs that vary from result to result, for `.assay`. All results share the others.
        column: The table's heading for a field, where it is not found: {"input": "Source of error"}.
        find_sums: False takes every row of a table as an input.
        accept: The kinds of stop at which to take the data as they are.
    """
    k = checks.number("k", k, above=0)
    with accepting(accept):
        if isinstance(items, pd.DataFrame | DataTable):
            table = whole_table(items)
            rows = read_items(table, column, find_sums)
            origin = table.origin
            notes = list(table.notes)
        elif column is not None:
            raise TypeError("column names the headings of a table, but items is no DataFrame. Leave it out.")
        else:
            rows = [Item(*item) for item in items]
            origin = None
            notes = []
        if not rows:
            raise ValueError("The budget has no inputs. Give a row for each.")
        output = _linear(rows, correlations)
        u = Amount(output.u / 100 if relative else output.u, relative, output.dof)
        notes += [*(note for row in rows for note in row.check_divisor()), *doubts.coverage_factor(k)]
        if relative:
            advice = f"Check the size of {output.components[0].input!r}, which adds most."
            notes += doubts.too_large("The combined uncertainty", u.size, advice)
        varying = None if each is None else _named_inputs(each, output.components)
        if varying is None and "shared" in accepted_kinds():
            varying = ()
    return Budget(u, k, tuple(output.components), varying, origin=origin, notes=tuple(notes))

"""A bottom-up budget whose sensitivity coefficients are stated, not derived from a function."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import pandas as pd

from dxunc import checks
from dxunc.gum.amount import Amount, root_sum, two_errors
from dxunc.gum.inputs import Correlations
from dxunc.gum.outputs import Component, Output
from dxunc.gum.propagate import propagate
from dxunc.lab import doubts
from dxunc.lab.budget_table import read_items
from dxunc.lab.data_arguments import whole_table
from dxunc.lab.items import Item
from dxunc.lab.result import FromData, announce
from dxunc.model.assay import Assay
from dxunc.reading.table import DataTable
from dxunc.text import rounding
from dxunc.text.table import Table, by_column
from dxunc.text.wording import option


@dataclass(frozen=True, repr=False)
class Budget(FromData):
    """The combined uncertainty and its components, ranked."""

    u_combined: Amount
    k: float
    components: tuple[Component, ...]
    warnings: tuple[str, ...] = ()

    @property
    def expanded(self) -> Amount:
        return self.k * self.u_combined

    @property
    def assay(self) -> Assay:
        return self.u_combined.assay

    def two_errors(self, u_cal: Amount | None = None, *, each: str | Sequence[str] = ()) -> Assay:
        """The assay in which the inputs named in `each` vary from result to result. All results share the others."""
        total, names = self.u_combined, [own.input for own in self.components]
        each = [checks.choice("budget input", name, names) for name in ([each] if isinstance(each, str) else each)]
        if not each:
            raise ValueError(
                f"A budget does not say which inputs vary from result to result. Name them with {option('each')}, "
                f"from: {checks.listing(names, 40)}."
            )
        varying = [own for own in self.components if own.input in each]
        share = min(max(sum(own.share for own in varying), 0), 1)
        dof = root_sum([Amount(own.contribution, False, own.dof) for own in varying]).dof
        return two_errors(
            Amount(total.size * share**0.5, total.is_relative, dof).assay, total * (1 - share) ** 0.5, u_cal
        )

    def _table(self, digits: int | None) -> Table:
        u, unit = self.u_combined, "_percent" * self.u_combined.is_relative
        columns = ("input", "u", "dof", "coefficient", f"contribution{unit}", "share")
        records = [(c.input, c.u, c.dof, c.coefficient, c.contribution, c.share) for c in self.components]
        rows = [
            [name, rounding.significant(own, 3), rounding.degrees(dof), rounding.plain(slope),
             rounding.Rounding(u.shown / 10, digits).uncertainty(size), f"{100 * share:.1f} %"]
            for name, own, dof, slope, size, share in records
        ]  # fmt: skip
        nan = float("nan")
        records += [
            ("u_combined", nan, u.dof, nan, u.shown, 1.0),
            ("expanded", nan, u.dof, self.k, self.expanded.shown, nan),
        ]
        expanded = f"U = {self.expanded.text(digits)} (k = {self.k:g})"
        title = f"Budget: u_c = {u.text(digits)}, {expanded}, dof {rounding.degrees(u.dof)}"
        return Table(title, columns, rows, data=by_column(columns, records))


def _linear(items: Sequence[Item], correlations: Correlations | None = None) -> Output:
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
    find_sums: bool = True,
) -> Budget:
    """Combine a budget.

    Args:
        items: `Item`s, or a table whose columns are named as their fields. A table's rows that state the combined
            or expanded uncertainty of the others are left out, with a note.
        relative: Whether the coefficients give per cent of the result, or its unit.
        k: The coverage factor.
        correlations: As for `dx.propagate`.
        find_sums: False takes every row of a table as an input.
    """
    k, table = checks.number("k", k, above=0), None
    if isinstance(items, pd.DataFrame | DataTable):
        table = whole_table(items)
        rows, warnings = read_items(table, find_sums)
    else:
        rows, warnings = [Item(*item) for item in items], []
    if not rows:
        raise ValueError("The budget has no inputs. Give a row for each.")
    output = _linear(rows, correlations)
    u = Amount(output.u / 100 if relative else output.u, relative, output.dof)
    warnings += [*(doubt for row in rows for doubt in row.doubts()), *doubts.coverage_factor(k)]
    if relative:
        advice = f"Check the size of {output.components[0].input!r}, which adds most."
        warnings += doubts.too_large("The combined uncertainty", u.size, advice)
    origin, notes = (None, ()) if table is None else (table.origin, table.notes)
    return Budget(u, k, tuple(output.components), announce(warnings), origin=origin, notes=notes)

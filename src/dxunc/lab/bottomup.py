"""A bottom-up budget whose sensitivity coefficients are stated, not derived from a function."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from dxunc import checks
from dxunc.gum.amount import Amount
from dxunc.gum.inputs import Input
from dxunc.gum.outputs import Component, Output
from dxunc.gum.propagate import propagate
from dxunc.model.assay import Assay
from dxunc.text import rounding
from dxunc.text.table import Table, Tabular, by_column


class Item(NamedTuple):
    """One row of a budget.

    `uncertainty` is in the input's own unit: a half-width for a rectangular, triangular or arcsine
    distribution; for a normal one a standard uncertainty, or an expanded one with its `k`. The result
    changes by `coefficient` for every `per` units of the input.
    """

    input: str
    uncertainty: float
    distribution: str = "normal"
    coefficient: float = 1.0
    per: float = 1.0
    k: float = 1.0
    dof: float | None = None


@dataclass(frozen=True, repr=False)
class Budget(Tabular):
    """The combined uncertainty and its components, ranked."""

    u_combined: Amount
    k: float
    components: tuple[Component, ...]

    @property
    def expanded(self) -> Amount:
        return self.k * self.u_combined

    @property
    def assay(self) -> Assay:
        return self.u_combined.assay

    def table(self, digits: int | None = None) -> Table:
        u, unit = self.u_combined, "_percent" * self.u_combined.is_relative
        columns = ("input", "u", "dof", "coefficient", f"contribution{unit}", "share")
        records: list[Any] = [(c.input, c.u, c.dof, c.coefficient, c.contribution, c.share) for c in self.components]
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


def _linear(items: Sequence[Item], correlations: Any = None) -> Output:
    inputs, slopes = {}, {}
    for item in items:
        try:
            if item.input in inputs:
                raise ValueError("the name stands twice. Rename one.")
            if item.distribution != "normal" and item.k != 1:
                raise ValueError(f"k is {item.k:g}, but only a normal input has a coverage factor. Leave it empty.")
            size = checks.number("uncertainty", item.uncertainty, least=0) / checks.number("k", item.k, above=0)
            inputs[item.input] = Input.within(item.distribution, 0.0, size, item.dof)
            slopes[item.input] = checks.number("coefficient", item.coefficient) / checks.number(
                "per", item.per, above=0
            )
        except (TypeError, ValueError) as error:
            raise type(error)(f"Budget input {item.input!r}: {error}") from None
    return propagate(lambda **x: sum(slopes[name] * x[name] for name in slopes), inputs, correlations=correlations)


def budget(items: Iterable[Item], *, relative: bool, k: float = 2.0, correlations: Any = None) -> Budget:
    """Combine a budget. `relative` says whether the coefficients give per cent of the result, or its unit."""
    output = _linear([Item(*item) for item in items], correlations)
    u = Amount(output.u / 100 if relative else output.u, relative, output.dof)
    return Budget(u, checks.number("k", k, above=0), output.components)


def root_sum(amounts: Sequence[Amount]) -> Amount:
    """Independent amounts of one kind in quadrature, with their effective degrees of freedom."""
    output = _linear([Item(f"u{index}", own.size, dof=own.dof) for index, own in enumerate(amounts)])
    return Amount(output.u, amounts[0].is_relative, output.dof)

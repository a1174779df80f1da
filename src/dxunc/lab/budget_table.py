"""A table's rows as the items of a budget, without the rows that only sum the others up."""

import math
import re
from collections.abc import Sequence
from itertools import compress
from typing import Literal, NamedTuple

import numpy as np

from dxunc.gum.inputs import distribution_of
from dxunc.lab.budget_columns import Named, cells_by_field
from dxunc.lab.items import Item
from dxunc.reading.labels import fold
from dxunc.reading.table import DataTable
from dxunc.text.doubt import Mend
from dxunc.text.stop import stop
from dxunc.text.wording import in_use

_SUM_WORDS = re.compile(r"\b([ck]ombin|expand|total\b|overall|sum\b|rss\b|u_?c\b)")  # they only add to the arithmetic
_CLOSE = 0.025  # a sheet may have summed rounded contributions
Verdict = Literal["input", "sum", "open"]


class _BudgetRow(NamedTuple):
    number: object
    item: Item
    lacks: frozenset[str]  # the cells that it leaves empty, although most rows fill them
    needs_coefficient: bool

    @property
    def contribution(self) -> float:
        standard, slope = self.item.standard()
        return abs(standard.u * slope)


def _rows(table: DataTable, named: Named) -> list[_BudgetRow]:
    cells = cells_by_field(table, named)
    usual = {field for field, column in cells.items() if column.count(None) < len(column) / 3}
    usual |= cells.keys() & {"coefficient", "uncertainty"}
    rows = []
    for index, number in enumerate(table.rows):
        given = {field: column[index] for field, column in cells.items() if column[index] is not None}
        lacks = usual - given.keys()
        # In a table with no coefficients, a sum is a row that leaves the inputs' other cells empty.
        if "coefficient" not in cells and lacks >= (usual - {"input", "uncertainty"} or {""}):
            lacks.add("coefficient")
        rows.append(_BudgetRow(number, Item("", math.nan)._replace(**given), frozenset(lacks), "coefficient" in cells))  # type: ignore[arg-type]
    return rows


def _digits(number: float) -> tuple[int, float]:
    """How many significant digits a number shows, and half a unit of the last."""
    mantissa, _, exponent = f"{number:.11e}".partition("e")
    digits = max(len(mantissa.replace(".", "").rstrip("0")), 1)
    return digits, 0.5 * 10.0 ** min(int(exponent) - digits + 1, 0)


def _is_named(row: _BudgetRow) -> bool:
    return bool(_SUM_WORDS.search(fold(row.item.input)))


def _verdict(row: _BudgetRow, inputs: Sequence[_BudgetRow], at_end: bool, after_sum: bool) -> Verdict:
    """Whether a row states the root sum of squares of these inputs, or that times a coverage factor."""
    stated = row.item.uncertainty
    parts = [other.contribution for other in inputs]
    total = math.hypot(*parts)
    bare = "coefficient" in row.lacks
    if not total or stated <= 0 or (not bare and (len(parts) < 2 or row.item.coefficient not in (1, 2))):
        return "input"
    digits, rounding = _digits(stated)
    unlike = bare or after_sum or _is_named(row)
    gap = min(abs(stated - k * total) for k in ((1, 2, 1.96, 3, row.item.k) if unlike else (1, 2)))
    rounds = gap <= 1.001 * rounding + 1e-9 * stated
    close = gap <= _CLOSE * stated
    if unlike:
        if after_sum and not close and 1.9 < stated / total < 3.4:  # its k may be Student's t
            return "sum" if _is_named(row) else "open"
        if (close and (at_end or bare)) or (rounds and bare):
            return "sum"
        return "open" if close or (rounds and at_end) else "input"
    is_usual_input = distribution_of(row.item.distribution) != "normal" or np.isclose(stated, parts, 1e-9, 0).any()
    if not rounds or is_usual_input or not (at_end or digits >= 3):
        return "input"
    if not close:
        return "input" if digits == 1 else "open"
    return "sum" if at_end and (digits >= 3 or row.lacks) else "open"


def _check_complete(row: _BudgetRow) -> None:
    for field in sorted(row.lacks & ({"uncertainty", "coefficient"} if row.needs_coefficient else {"uncertainty"})):
        raise ValueError(f"Row {row.number} ({row.item.input!r}) has no {field}. Fill it in, or delete the row.")


def _sums(rows: Sequence[_BudgetRow], table: DataTable) -> list[_BudgetRow]:
    """The rows that sum up those above them, or in the first row those below."""
    inputs: list[_BudgetRow] = []
    sums: list[_BudgetRow] = []
    for index, row in enumerate(rows):
        rest = rows[index + 1 :]
        # An expanded row, or the coverage factor, may follow the combined one.
        expanded_follows = len(rest) == 1 and math.isclose(
            rest[0].item.uncertainty, 2 * row.item.uncertainty, rel_tol=_CLOSE
        )
        at_end = expanded_follows or all("coefficient" in later.lacks or _is_named(later) for later in rest)
        after_sum = bool(sums) and sums[-1] is rows[index - 1] and index > 1
        if index == 0 and (_is_named(row) or "coefficient" in row.lacks):
            below = [later for later in rest if "coefficient" not in later.lacks and not _is_named(later)]
            verdict = _verdict(row, below, True, False)
        else:
            verdict = _verdict(row, inputs, at_end, after_sum and not rest)
        if (verdict == "open" and expanded_follows) or (after_sum and at_end and "coefficient" in row.lacks):
            verdict = "sum"
        if verdict == "open":
            finding = (
                f"Row {row.number} ({row.item.input!r}, {row.item.uncertainty:g}) equals the combined or expanded "
                "uncertainty of the rows above."
            )
            table.note(_may_be_a_sum(row, finding))
            verdict = "input"
        if verdict == "input":
            _check_complete(row)
        (sums if verdict == "sum" else inputs).append(row)
    return sums


def _may_be_a_sum(row: _BudgetRow, finding: str) -> str:
    """Stop for a row that may be an input or a sum."""
    if in_use().kind == "python":
        return stop("summary_row", finding, as_is="it is an input", advice="If it is a sum, delete it.")
    return stop(
        "summary_row", finding, [Mend("it is a sum", {"summary_rows": str(row.number)})], as_is="it is an input"
    )


def read_items(table: DataTable, named: Named, find_sums: bool) -> list[Item]:
    """The table's inputs. The rows that are left out are dropped from the table, which also takes the notes."""
    rows = _rows(table, named)
    empty = np.array([row.lacks >= {"uncertainty", "coefficient"} for row in rows], bool)
    table.drop(empty, "with no uncertainty")
    rows = list(compress(rows, ~empty))
    sums = _sums(rows, table) if find_sums else []
    is_sum = np.array([any(row is total for total in sums) for row in rows], bool)
    table.drop(is_sum, "with the combined or expanded uncertainty")
    rows = list(compress(rows, ~is_sum))
    for row in rows:
        _check_complete(row)
    if find_sums and rows[1:] and _is_named(rows[-1]) and rows[-1] is max(rows, key=lambda row: row.contribution):
        finding = f"The last row, {rows[-1].item.input!r}, is named as a sum is, but is not that of the others."
        table.note(_may_be_a_sum(rows[-1], finding))
    return [row.item for row in rows]

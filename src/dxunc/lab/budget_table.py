"""A table's rows as the items of a budget, without the rows that only sum the others up."""

import math
import re
from collections.abc import Collection, Sequence
from typing import Literal, NamedTuple

import numpy as np

from dxunc import checks
from dxunc.checks import Floats
from dxunc.gum.inputs import distribution_of
from dxunc.lab.items import Item
from dxunc.reading.cells import read_number
from dxunc.reading.labels import fold
from dxunc.reading.table import DataTable
from dxunc.text.doubt import Doubt
from dxunc.text.wording import option, phrase

_HEADINGS = {
    "input": ("source", "component", "name", "quantity"),
    "uncertainty": (),
    "coefficient": ("sensitivity coefficient", "ci"),
    "distribution": ("probability distribution", "pdf"),
    "per": (),
    "k": ("coverage factor",),
    "dof": ("df", "degrees of freedom"),
    "divisor": (),
}
_REQUIRED = ("input", "uncertainty", "coefficient")
_SUM_WORDS = re.compile(r"\b([ck]ombin|expand|total\b|overall|sum\b|rss\b|u_?c\b)")  # they only add to the arithmetic
_ROOT = re.compile(r"(?:([\d.,]+) ?[*x×·]? ?)?(?:√|sqrt|root) ?\(?([\d.,]+)\)?")
_USUAL_DIVISORS = np.array([1, 1.96, 2, 3, *np.sqrt([2, 3, 6, 12])])
_CLOSE = 0.025  # a sheet may have summed rounded contributions
Verdict = Literal["input", "sum", "open"]


class _Row(NamedTuple):
    number: object
    item: Item
    lacks: frozenset[str]  # the cells that it leaves empty, although most rows fill them

    @property
    def contribution(self) -> float:
        own, slope = self.item.standard()
        return abs(own.u * slope)


def _columns(table: DataTable) -> dict[str, str]:
    present = {fold(name).replace("_", " "): name for name in table.columns}
    found = {}
    for field, others in _HEADINGS.items():
        if (name := next((present[own] for own in (field, *others) if own in present), None)) is not None:
            found[field] = name
        elif field in _REQUIRED:
            raise ValueError(
                f"A budget needs the columns {', '.join(_REQUIRED)}, but {table.name} has no {field!r}. Its columns "
                f"are: {checks.listing(table.columns, 12)}."
            )
    return found


def _divisor(text: str) -> float | None:
    """A number, or a square root such as √3, sqrt(6) or 2√3."""
    if (root := _ROOT.fullmatch(fold(text))) is None:
        return read_number(text)
    return (read_number(root[1] or "1") or 0) * math.sqrt(read_number(root[2]) or 0)


def _numbers(table: DataTable, field: str, column: str) -> Floats:
    """A column's numbers. A divisor may be a square root, and the dof infinite."""
    if field in ("divisor", "dof"):
        cells = np.array(table.cells(column), object)
        for index, text in enumerate(map(fold, table.texts(column))):
            if _ROOT.fullmatch(text):
                cells[index] = _divisor(text)
            elif field == "dof" and text in ("inf", "infinite", "infinity", "∞"):
                cells[index] = None
        table.fill(column, cells)
    return table.numbers(column)


def _rows(table: DataTable, columns: dict[str, str]) -> list[_Row]:
    cells: dict[str, Sequence[object]] = {}
    for field, column in columns.items():
        if field in ("input", "distribution"):
            cells[field] = [text or None for text in table.texts(column)]
        else:
            cells[field] = [None if math.isnan(own) else float(own) for own in _numbers(table, field, column)]
    usual = {"coefficient", "uncertainty"} | {field for field, own in cells.items() if own.count(None) < len(own) / 3}
    rows = []
    for index, number in enumerate(table.rows):
        given = {field: own[index] for field, own in cells.items() if own[index] is not None}
        item = Item("", math.nan, coefficient=math.nan)._replace(**given)  # type: ignore[arg-type]
        rows.append(_Row(number, item, frozenset(usual - given.keys())))
    return rows


def _digits(number: float) -> tuple[int, float]:
    """How many significant digits a number shows, and half a unit of the last."""
    mantissa, _, exponent = f"{number:.11e}".partition("e")
    digits = max(len(mantissa.replace(".", "").rstrip("0")), 1)
    return digits, 0.5 * 10.0 ** min(int(exponent) - digits + 1, 0)


def _is_named(row: _Row) -> bool:
    return bool(_SUM_WORDS.search(fold(row.item.input)))


def _verdict(row: _Row, inputs: Sequence[_Row], at_end: bool, after_sum: bool) -> Verdict:
    """Whether a row states the root sum of squares of these inputs, or that times a coverage factor."""
    stated, parts = row.item.uncertainty, [own.contribution for own in inputs]
    total, bare = math.hypot(*parts), "coefficient" in row.lacks
    if not total or stated <= 0 or (not bare and (len(parts) < 2 or row.item.coefficient not in (1, 2))):
        return "input"
    digits, rounding = _digits(stated)
    unlike = bare or after_sum or _is_named(row)
    gap = min(abs(stated - k * total) for k in ((1, 2, 1.96, 3, row.item.k) if unlike else (1, 2)))
    rounds, close = gap <= 1.001 * rounding + 1e-9 * stated, gap <= _CLOSE * stated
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


def _check_complete(row: _Row) -> None:
    for field in sorted(row.lacks & {"uncertainty", "coefficient"}):
        raise ValueError(f"Row {row.number} ({row.item.input!r}) has no {field}. Fill it in, or delete the row.")


def _sums(rows: Sequence[_Row]) -> list[_Row]:
    """The rows that sum up those above them, or in the first row those below."""
    inputs: list[_Row] = []
    sums: list[_Row] = []
    for index, row in enumerate(rows):
        rest = rows[index + 1 :]
        # An expanded row, or the coverage factor, may follow the combined one.
        expanded_follows = len(rest) == 1 and math.isclose(
            rest[0].item.uncertainty, 2 * row.item.uncertainty, rel_tol=_CLOSE
        )
        at_end = expanded_follows or all("coefficient" in own.lacks or _is_named(own) for own in rest)
        after_sum = bool(sums) and sums[-1] is rows[index - 1] and index > 1
        if index == 0 and (_is_named(row) or "coefficient" in row.lacks):
            below = [own for own in rest if "coefficient" not in own.lacks and not _is_named(own)]
            verdict = _verdict(row, below, True, False)
        else:
            verdict = _verdict(row, inputs, at_end, after_sum and not rest)
        if (verdict == "open" and expanded_follows) or (after_sum and at_end and "coefficient" in row.lacks):
            verdict = "sum"
        if verdict == "open":
            drop = phrase(python="delete it", command=f"give --summary-rows {row.number}", page="delete it")
            keep = option("find_sums", False, flag="--summary-rows none")
            raise ValueError(
                f"Row {row.number} ({row.item.input!r}, {row.item.uncertainty:g}) equals the combined or expanded "
                f"uncertainty of the rows above. If it is that, {drop}; if it is an input, give {keep}."
            )
        if verdict == "input":
            _check_complete(row)
        (sums if verdict == "sum" else inputs).append(row)
    return sums


def _unread(table: DataTable, columns: Collection[str]) -> list[str]:
    """A note on the other columns, and a doubt about any that holds divisors."""
    ignored = [name for name in table.columns if name not in columns]
    if ignored:
        table.note(f"Ignored the columns: {', '.join(ignored)}.")
    found: list[str] = []
    for name in ignored:
        numbers = np.array([_divisor(text) or math.nan for text in table.texts(name) if text])
        usual = np.isclose(numbers[:, None], _USUAL_DIVISORS, 0.005).any(axis=1)
        if usual.all() and (numbers != 1).any() and not np.array_equal(numbers, 1 + np.arange(len(numbers))):
            finding = f"The column {name!r} was ignored, but it seems to hold divisors or coverage factors."
            found.append(Doubt("ignored_column", finding, "If it does, name it divisor."))
    return found


def read_items(table: DataTable, find_sums: bool) -> tuple[list[Item], list[str]]:
    """The table's inputs, and doubts about them. The rows that are left out are dropped from the table."""
    columns = _columns(table)
    rows = _rows(table, columns)
    empty = np.array([row.lacks >= {"uncertainty", "coefficient"} for row in rows], bool)
    table.drop(empty, "with no uncertainty")
    rows = [row for row, skip in zip(rows, empty, strict=True) if not skip]
    sums = _sums(rows) if find_sums else []
    table.drop(
        np.array([any(row is own for own in sums) for row in rows], bool), "with the combined or expanded uncertainty"
    )
    rows = [row for row in rows if not any(row is own for own in sums)]
    for row in rows:
        _check_complete(row)
    doubts = _unread(table, columns.values())
    if find_sums and rows[1:] and _is_named(rows[-1]) and rows[-1] is max(rows, key=lambda row: row.contribution):
        finding = f"The last row, {rows[-1].item.input!r}, is not the sum of the others, and was counted as an input."
        doubts.append(Doubt("summary_row", finding, "If it is an outdated total, delete it."))
    return [row.item for row in rows], doubts

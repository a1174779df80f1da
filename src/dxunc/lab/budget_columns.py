"""Which column of a budget's table holds which field of an `Item`, and its cells as numbers."""

import math
import re
from collections.abc import Mapping, Sequence

import numpy as np

from dxunc import checks
from dxunc.gum.inputs import distribution_of
from dxunc.lab.items import Item
from dxunc.reading.cells import read_number
from dxunc.reading.labels import fold
from dxunc.reading.table import DataTable
from dxunc.reading.unnamed import words
from dxunc.text.doubt import Mend
from dxunc.text.stop import stop
from dxunc.text.wording import option

Named = Mapping[str, str] | str | Sequence[str] | None
"""Headings by field: a mapping, or texts such as "input=Source of error"."""

# The whole of a heading, without a unit in brackets. The field's own name comes first, then these in their order.
_HEADINGS = {
    "input": (
        r"(uncertainty |error )?(source|component|contributor)s?( of (uncertainty|error))?",
        "name|(input )?quantity",
    ),
    "uncertainty": (
        r"(stated|quoted|expanded) uncertainty|limits?|half ?width|semi range|tolerance",
        r"(standard|std) uncertainty|u",
    ),
    "coefficient": (r"(sensitivity|sens)( (coefficient|coeff?|factor))?( c ?i?)?|c ?i|coeff?",),
    "distribution": (r"((probability|prob|assumed|type of) )?(distribution|distr?)( type)?|pdf",),
    "per": (),
    "k": (r"coverage factor( k)?|k factor",),
    "dof": (r"df|degrees of freedom( \w+)?",),
    "divisor": (r"divider|div",),
}
_STANDARD = re.compile(r"(standard|std) uncertainty|u")
_ROOT = re.compile(r"(?:([\d.,]+) ?[*x×·]? ?)?(?:√|sqrt|root) ?\(?([\d.,]+)\)?")
_PLUS_MINUS = re.compile(r"^(±|\+ ?/? ?[-−])\s*")
_K = re.compile(r"\(?\bk ?= ?([\d.,]+)\)?")
_USUAL_DIVISORS = np.array([1, 1.96, 2, 3, *np.sqrt([2, 3, 6, 12])])
_DERIVED = re.compile(r"standard|\bstd\b|contribut|variance|squar|share|index|percent|^u\b")


def _bare(heading: str) -> str:
    return words(re.sub(r"[(\[].*[)\]]", "", heading))


def _given(table: DataTable, named: Named) -> dict[str, str]:
    if isinstance(named, Mapping):
        pairs = list(named.items())
    else:
        pairs = [text.partition("=")[::2] for text in ([named] if isinstance(named, str) else named or ())]
    columns = {}
    for field, heading in pairs:
        field = checks.choice(f"field in {option('column')}:", field.strip(), Item._fields)
        if field in columns or not heading:
            raise ValueError(f"{option('column')} must give {field} one heading, as in {field}=HEADING.")
        columns[field] = table.heading(heading)
    return columns


def _divisor(text: str) -> float | None:
    """A number, a coverage factor such as k=2, or a square root such as √3, sqrt(6) or 2√3."""
    if factor := _K.fullmatch(fold(text)):
        return read_number(factor[1])
    if (root := _ROOT.fullmatch(fold(text))) is None:
        return read_number(text)
    return (read_number(root[1] or "1") or 0) * math.sqrt(read_number(root[2]) or 0)


def _is_distribution(text: str) -> bool:
    try:
        return bool(distribution_of(_K.sub("", fold(text))))
    except ValueError:
        return False


def _columns(table: DataTable, named: Named) -> dict[str, str]:
    """Each field's column: the one that is named, or has a usual heading, or for distributions holds their names."""
    columns = _given(table, named)
    for field, patterns in _HEADINGS.items():
        free = [name for name in table.columns if name not in columns.values()]
        matches = [name for pattern in (field, *patterns) for name in free if re.fullmatch(pattern, _bare(name))]
        if field == "distribution" and not matches:
            matches = [name for name in free if _names_distributions(table.texts(name))]
        if matches and field not in columns:
            columns[field] = matches[0]
    for field in ("input", "uncertainty"):
        if field not in columns:
            free = [name for name in table.columns if name not in columns.values()]
            fitting = [name for name in free if _holds_numbers(table, name) == (field == "uncertainty")]
            example = option("column", f"{field}={fitting[0] if fitting else 'HEADING'}")
            raise ValueError(
                f"{table.name} has no column that is known as a budget's {field!r}. Its columns are: "
                f"{checks.listing(table.columns, 12)}. Name it, as in {example}."
            )
    return columns


def _names_distributions(texts: Sequence[str]) -> bool:
    """Whether most cells name a distribution. One letter alone, as in a column of units, does not."""
    written = [text for text in texts if text]
    known = [text for text in written if _is_distribution(text)]
    return len(known) > len(written) / 2 and (len(set(known)) > 1 or len(known[0]) > 1 or known[0] == "R")


def _holds_numbers(table: DataTable, column: str) -> bool:
    texts = [_PLUS_MINUS.sub("", text) for text in table.texts(column) if text]
    return sum(_divisor(text) is not None for text in texts) > len(texts) / 2


def _numbers(table: DataTable, field: str, column: str) -> list[float | None]:
    """A column's numbers. An uncertainty may follow ±, a divisor may be a square root, and the dof infinite."""
    cells = np.array(table.cells(column), object)
    for index, text in enumerate(map(fold, table.texts(column))):
        if field == "uncertainty" and _PLUS_MINUS.match(text):
            cells[index] = _PLUS_MINUS.sub("", text)
        elif field in ("divisor", "k") and (_ROOT.fullmatch(text) or _K.fullmatch(text)):
            cells[index] = _divisor(text)
        elif field == "dof" and text in ("inf", "infinite", "infinity", "∞"):
            cells[index] = None
    table.fill(column, cells)
    return [None if math.isnan(number) else float(number) for number in table.numbers(column)]


def _check_unread(table: DataTable, columns: Mapping[str, str]) -> None:
    """Note the columns that are ignored, and stop for one that may hold divisors or the coefficients."""
    ignored = [name for name in table.columns if name not in columns.values()]
    if ignored:
        table.note(f"Ignored the columns: {', '.join(ignored)}.")
    for name in ignored:
        if not _holds_numbers(table, name):
            continue
        numbers = np.array([_divisor(text) or math.nan for text in table.texts(name) if text])
        if (numbers == 1).all() or np.array_equal(numbers, 1 + np.arange(len(numbers))):
            continue
        if np.isclose(numbers[:, None], _USUAL_DIVISORS, 0.005).any(axis=1).all() and "divisor" not in columns:
            field, held = "divisor", "divisors or coverage factors"
        elif "coefficient" not in columns and not _DERIVED.search(words(name)):
            field, held = "coefficient", "the sensitivity coefficients, which are otherwise 1"
        else:
            continue
        finding = f"The column {name!r} would be ignored, but it may hold {held}."
        way = Mend("it does", {"column": f"{field}={name}"})
        table.note(stop("ignored_column", finding, [way], as_is="it is not needed"))
    if "coefficient" not in columns:
        table.note("The table has no sensitivity coefficients, so each is 1.")


def cells_by_field(table: DataTable, named: Named) -> dict[str, list[str | float | None]]:
    """Each field's cells, with None for an empty one. The table takes the notes."""
    columns = _columns(table, named)
    _check_unread(table, columns)
    cells: dict[str, list[str | float | None]] = {}
    for field, column in columns.items():
        is_text = field in ("input", "distribution")
        cells[field] = [text or None for text in table.texts(column)] if is_text else [*_numbers(table, field, column)]
    if "distribution" in columns:  # as in "Normal (k=2)"
        texts = [fold(text) for text in table.texts(columns["distribution"])]
        cells["distribution"] = [_K.sub("", text) or None for text in texts]
        stated = [factor and read_number(factor[1]) for factor in map(_K.search, texts)]
        if any(stated):
            cells["k"] = [k or in_column for k, in_column in zip(stated, cells.get("k", stated), strict=True)]
    heading = columns["uncertainty"]
    if _STANDARD.fullmatch(_bare(heading)) and cells.keys() & {"distribution", "divisor", "k"}:
        if _bare(heading) == "u" and not heading.startswith("u"):
            return cells  # a capital U is an expanded uncertainty
        table.note(f"The column {heading!r} holds standard uncertainties, so nothing divides them.")
        return {field: column for field, column in cells.items() if field not in ("distribution", "divisor", "k")}
    if not cells.keys() & {"divisor", "k"} and (factor := _K.search(fold(heading))):
        shapes = cells.get("distribution", [None] * len(table))
        is_normal = [shape is None or distribution_of(str(shape)) == "normal" for shape in shapes]
        cells["k"] = [read_number(factor[1]) if normal else None for normal in is_normal]
    elif not cells.keys() & {"divisor", "k"} and (_bare(heading).startswith("expanded") or heading.split()[0] == "U"):
        finding = f"The column {heading!r} seems to hold expanded uncertainties, but no column gives their k."
        table.note(stop("divisor", finding, as_is="they are standard uncertainties", advice="If so, add a column k."))
    return cells

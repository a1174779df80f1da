"""What one cell says: a number in any locale, with its censoring, flag and unit."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

from dxunc.reading.labels import fold

MISSING = frozenset({"", "na", "n/a", "nan", "null", "none", "#n/a", ".", "-", "?", "–", "—"})
TITRE = "titre"
UNCOMPUTED = "#UNCOMPUTED"
"""How a workbook's formula without a stored result begins, once it is read."""

_GROUPED = r"[1-9]\d{0,2}(?:[%s ']\d{3})+"
_FORMS = {
    decimal: re.compile(
        rf"[+-]?(?:(?:\d+|{_GROUPED % thousands})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:e[+-]?\d+)?", re.ASCII
    )
    for decimal, thousands in ((".", ","), (",", "."))
}
_DAMAGED = re.compile(r"[+-]?\d+(?:\.\d{3}){2,}")
_SPELLING = str.maketrans({"−": "-", "’": "'", "≤": "<=", "≥": ">=", "≦": "<=", "≧": ">=", "⁄": "/"})
_RAISED = re.compile("[⁰¹²³⁴-⁹ᵃᵇᶜᵈᵉ]+")
_STACKED = re.compile(r"\d *[\r\n]\s*\d")  # two numbers, whose line break is no separator of thousands
_SIGN = re.compile(r"([<>]=?)? *")
_SYMBOLS = r"[*!↑↓▲▼†]+"
_RANGE_FLAG = r"hh?|ll?|hi|lo|high|low|[↑↓]+"
_USUAL_FLAG = rf"{_RANGE_FLAG}|{_SYMBOLS}"
# Any other lone letter may be a flag too, unless it could be a multiplier, a unit, or U for undetected.
_FLAG = rf"(?:{_USUAL_FLAG}|(?<=[ (\[])(?:[^\W\d_kmguxsdtкм]|[+-]{{1,3}}))(?:{_SYMBOLS})?"
_UNIT = r"%|‰|(?:[x×*] ?)?10[\^*e]?\d+ ?/ ?[^\W\d]+|(?!x ?\d|e[+-]?\d)[°/]?[^\W\d_][\w/.^%]*(?: [^\W\d_]{2,3}\d?)?"
_DRESSED = re.compile(
    rf"(?:(?P<before>{_USUAL_FLAG}) ?(?<![a-z]))?(?:(?P<sign>[<>]=?)|=)? ?(?P<titre>1 ?[:/] ?(?=[1-9]))?"
    rf"(?P<number>(?>[+-]?[\d.,']*\d(?: \d{{3}}(?!\d)[\d.,]*)*(?:e[+-]?\d+)?))"
    rf"(?: ?(?P<unit>{_UNIT}))??(?: ?[(\[]?(?P<flag>{_FLAG})[)\]]?)?"
)
_MARK = r"[^\w\s.,:/+<>=≤≥()\[\]%'\"−–—-]+|[⁰¹²³⁴-⁹ᵃᵇᶜᵈᵉ]+"
_MARKED = re.compile(rf"(?P<before>{_MARK})? *(?P<rest>.*?) *(?P<after>{_MARK})?")
_ERROR = re.compile(rf"#[^\W\d][\w/]*[!?]|err:\d+|{UNCOMPUTED}.*", re.IGNORECASE | re.DOTALL)
_BEYOND = re.compile(
    r"[<>].*|undet.*|no ?(c[tqp]|amp).*|no[nt][ -]?detect.*|(below|above|over|under) .*|[ab]l?[lo][dq]"
)
_NO_RESULT = re.compile(
    r"(invalid|ungültig|inv[aá]lid[eoa]|fail|error|missing|unknown|refus|pending|cancel|insufficient|qns|h[ae]+moly"
    r"|inconclusive|unsatisf|inadequate|uninterpret|unreadable|void|no (result|sample|data|answer)|don.?t know"
    r"|not? (done|tested|performed|available|measured|recorded|applicable|evaluable|assessed|known)).*"
)


def side_of(sign: str) -> int:
    """-1 for a result that a sign such as <= puts below its limit, 1 for one above it, and 0 without a sign."""
    return {"<": -1, ">": 1}.get(sign[:1], 0)


def limit_of(sign: str, number: float) -> float:
    """The limit that a censored result lies strictly beyond: <=0.5 is held as below the next float after 0.5."""
    return math.nextafter(number, -side_of(sign) * math.inf) if sign.endswith("=") else number


@dataclass(frozen=True)
class Shown:
    """A number with what is shown beside it: a sign of censoring, or a unit such as a workbook's per cent sign."""

    number: float
    sign: str = ""
    unit: str = ""

    def __str__(self) -> str:
        return f"{self.sign}{self.number:.15g}{self.unit}"


class Cell(NamedTuple):
    """A result as it is written. `decimals` are the decimal marks under which `digits` is a number."""

    digits: str
    decimals: str
    sign: str = ""
    unit: str = ""
    flag: str = ""

    def value(self, decimal: str) -> float:
        thousands = "," if decimal == "." else "."
        return float(self.digits.replace(thousands, "").replace(" ", "").replace("'", "").replace(decimal, "."))


def tidy(cell: str) -> str:
    """A cell's text in one spelling. A raised digit or letter stays apart from the number before it."""
    text = cell.strip().lower() if cell.isascii() else fold(_RAISED.sub(r"^\g<0>", cell)).translate(_SPELLING)
    if text.startswith('="') and text.endswith('"'):
        text = text[2:-1]
    return text.removeprefix("'")


def _decimals(text: str) -> str:
    return "".join(decimal for decimal, form in _FORMS.items() if form.fullmatch(text))


def _bare(text: str) -> Cell | None:
    start = _SIGN.match(text)
    assert start is not None
    digits = text[start.end() :]
    decimals = _decimals(digits)
    return Cell(digits, decimals, start[1] or "") if decimals else None


def read_cell(cell: str) -> Cell | None:
    """A number, perhaps censored, a titre, or with a unit or a flag; None for any other text."""
    text = tidy(cell)
    if (bare := _bare(text)) is not None:
        return bare
    if len(text) >= 60 or _STACKED.search(text):
        return None
    parts = _DRESSED.fullmatch(" ".join(text.split()))
    if parts is None or not (decimals := _decimals(parts["number"])):
        return None
    if parts["titre"] and (parts["unit"] or not parts["number"].isdigit()):
        return None
    unit = TITRE if parts["titre"] else (parts["unit"] or "").replace("μ", "u").replace(" ", "")
    flag = (parts["before"] or "") + (parts["flag"] or "")
    return Cell(parts["number"], decimals, parts["sign"] or "", unit, flag)


def read_marked(cell: str) -> Cell | None:
    """A result beside any other mark, such as ‡, # or a footnote's raised digit. The mark becomes its flag."""
    parts = _MARKED.fullmatch(cell.strip()) if len(cell) < 60 else None
    if parts is None or (result := read_cell(parts["rest"])) is None:
        return None
    return result._replace(flag=parts["before"] or parts["after"] or result.flag)


def is_range_flag(flag: str) -> bool:
    """Whether a flag only says that a result is outside the reference range, as H and L do."""
    return bool(re.fullmatch(rf"(?:{_RANGE_FLAG})[*!]*", flag))


def is_usual_flag(flag: str) -> bool:
    return bool(re.fullmatch(rf"(?:{_USUAL_FLAG})(?:{_SYMBOLS})?", flag))


def is_number(cell: object) -> bool:
    """Whether a cell is a number and no more, censored or not."""
    if isinstance(cell, str):
        return _bare(tidy(cell)) is not None
    return isinstance(cell, int | float | Shown) and not isinstance(cell, bool)


def is_result(cell: object) -> bool:
    """Whether a cell is a number, with or without a flag or a unit."""
    return read_cell(cell) is not None if isinstance(cell, str) else is_number(cell)


def is_damaged(cell: object) -> bool:
    """Whether a cell looks like 467.408.667: a decimal that a spreadsheet read as a grouped integer."""
    return isinstance(cell, str) and bool(_DAMAGED.fullmatch(cell.strip()))


def is_error(cell: object) -> bool:
    """Whether a cell holds a spreadsheet's error, such as #DIV/0!, or a formula that was never computed."""
    return isinstance(cell, str) and bool(_ERROR.fullmatch(cell.strip()))


def is_beyond_range(cell: object) -> bool:
    """Whether a word is a usual one for a result outside the measuring range. It only ever shapes advice."""
    return isinstance(cell, str) and not is_result(cell) and bool(_BEYOND.fullmatch(tidy(cell)))


def is_no_result(cell: object) -> bool:
    """Whether a word is a usual one for a test that failed or was not done. It, too, only ever shapes advice."""
    return isinstance(cell, str) and bool(_NO_RESULT.fullmatch(tidy(cell)))


def settled_decimals(cells: Iterable[Any]) -> set[str]:
    """The decimal marks that some cell can only be read with."""
    numbers = (_bare(tidy(cell)) for cell in cells if isinstance(cell, str) and not is_damaged(cell))
    return {number.decimals for number in numbers if number is not None and len(number.decimals) == 1}


def read_number(text: object) -> float | None:
    """A number typed in an option, with a decimal point or comma."""
    cell = _bare(tidy(str(text)))
    return None if cell is None else cell.value(cell.decimals[0])


def text_of(cell: object) -> str:
    """A cell as trimmed text. A whole number keeps all its digits, since it may be an id."""
    if isinstance(cell, float):
        return f"{cell:.0f}" if 1e15 <= abs(cell) < 1e19 else f"{cell:.15g}"
    return "" if cell is None else str(cell).strip()

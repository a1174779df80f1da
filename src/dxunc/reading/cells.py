"""What one cell says: a number in any locale, with its censoring, flag and unit."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from dxunc.reading.labels import fold, remedy, several

MISSING = frozenset({"", "na", "n/a", "nan", "null", "none", "#n/a", ".", "-", "?", "–", "—"})
TITRE = "titre"
UNCOMPUTED = "#UNCOMPUTED"
"""How a workbook's formula without a stored result begins, once it is read."""

_GROUPED = r"[1-9]\d{0,2}(?:[%s ']\d{3})+"
_FORMS = {
    mark: re.compile(rf"[+-]?(?:(?:\d+|{_GROUPED % other})(?:[{mark}]\d*)?|[{mark}]\d+)(?:e[+-]?\d+)?", re.ASCII)
    for mark, other in ((".", ","), (",", "."))
}
_DAMAGED = re.compile(r"[+-]?\d+(?:\.\d{3}){2,}")
_SPELLING = str.maketrans({"−": "-", "’": "'", "≤": "<", "≥": ">", "⁄": "/"})
_SIGNS = r"[*!↑↓▲▼†]+"
_KNOWN_FLAG = rf"hh?|ll?|hi|lo|high|low|{_SIGNS}"
# Any other lone letter may be a flag too, unless it could be a multiplier, a unit, or U for undetected.
_FLAG = rf"(?:{_KNOWN_FLAG}|(?<=[ (\[])(?:[^\W\d_kmguxsdtкм]|[+-]{{1,3}}))(?:{_SIGNS})?"
_UNIT = r"%|‰|(?:[x×*] ?)?10[\^*e]?\d+ ?/ ?[^\W\d]+|(?!x ?\d|e[+-]?\d)[°/]?[^\W\d_][\w/.^%]*(?: [^\W\d_]{2,3}\d?)?"
_DRESSED = re.compile(
    rf"(?:(?P<before>{_KNOWN_FLAG}) ?(?<![a-z]))?(?P<side>[<>]?)=? ?(?P<titre>1 ?[:/] ?(?=[1-9]))?"
    rf"(?P<number>(?>[+-]?[\d.,']*\d(?: \d{{3}}(?!\d)[\d.,]*)*(?:e[+-]?\d+)?))"
    rf"(?: ?(?P<unit>{_UNIT}))??(?: ?[(\[]?(?P<flag>{_FLAG})[)\]]?)?"
)
_ERROR = re.compile(rf"#[^\W\d][\w/]*[!?]|err:\d+|{UNCOMPUTED}.*", re.IGNORECASE | re.DOTALL)
_BEYOND = re.compile(
    r"[<>].*|undet.*|no ?(c[tqp]|amp).*|no[nt][ -]?detect.*|(below|above|over|under) .*|[ab]l?[lo][dq]"
)


@dataclass(frozen=True)
class Shown:
    """A workbook's number whose format adds to its meaning: a per cent sign, a unit, or a sign of censoring."""

    number: float
    side: int = 0
    unit: str = ""

    def __str__(self) -> str:
        return f"{('', '>', '<')[self.side]}{self.number:.15g}{self.unit}"


class Cell(NamedTuple):
    """A result as it is written. `marks` are the decimal marks under which `digits` is a number."""

    digits: str
    marks: str
    side: int = 0
    unit: str = ""
    flag: str = ""

    def value(self, mark: str) -> float:
        other = "," if mark == "." else "."
        return float(self.digits.replace(other, "").replace(" ", "").replace("'", "").replace(mark, "."))


def _tidy(cell: str) -> str:
    text = cell.strip().lower() if cell.isascii() else fold(cell).translate(_SPELLING)
    if text.startswith('="') and text.endswith('"'):
        text = text[2:-1]
    return text.removeprefix("'")


def _marks(text: str) -> str:
    return "." * bool(_FORMS["."].fullmatch(text)) + "," * bool(_FORMS[","].fullmatch(text))


def _bare(text: str) -> Cell | None:
    side = {"<": -1, ">": 1}.get(text[:1], 0)
    digits = text[1:].lstrip("= ") if side else text
    return Cell(digits, marks, side) if (marks := _marks(digits)) else None


def read_cell(cell: str) -> Cell | None:
    """A number, perhaps censored, a titre, or with a unit or a flag; None for any other text."""
    text = _tidy(cell)
    if (bare := _bare(text)) is not None:
        return bare
    found = _DRESSED.fullmatch(" ".join(text.split())) if len(text) < 60 else None
    if found is None or not (marks := _marks(found["number"])):
        return None
    if found["titre"] and (found["unit"] or not found["number"].isdigit()):
        return None
    unit = TITRE if found["titre"] else (found["unit"] or "").replace("μ", "u").replace(" ", "")
    return Cell(
        found["number"], marks, {"<": -1, ">": 1, "": 0}[found["side"]], unit, found["flag"] or found["before"] or ""
    )


def is_known_flag(flag: str) -> bool:
    return bool(re.fullmatch(rf"(?:{_KNOWN_FLAG})(?:{_SIGNS})?", flag))


def is_number(cell: object) -> bool:
    """Whether a cell is a number and no more, censored or not."""
    if isinstance(cell, str):
        return _bare(_tidy(cell)) is not None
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
    return isinstance(cell, str) and not is_result(cell) and bool(_BEYOND.fullmatch(_tidy(cell)))


def evidence(cells: Iterable[Any]) -> set[str]:
    """The decimal marks that some cell can only be read with."""
    read = (_bare(_tidy(cell)) for cell in cells if isinstance(cell, str) and not is_damaged(cell))
    return {own.marks for own in read if own is not None and len(own.marks) == 1}


def read_number(text: object) -> float | None:
    """A number typed in an option, with a decimal point or comma."""
    cell = _bare(_tidy(str(text)))
    return None if cell is None else cell.value(cell.marks[0])


def text_of(cell: object) -> str:
    """A cell as trimmed text."""
    return f"{cell:.15g}" if isinstance(cell, float) else "" if cell is None else str(cell).strip()


def censoring_rules(censored: object) -> dict[str, Shown]:
    """What each word stands for, from "Undetermined=>40", several of those, or {"Undetermined": ">40"}."""
    texts = [f"{word}={limit}" for word, limit in censored.items()] if isinstance(censored, Mapping) else censored
    rules: dict[str, Shown] = {}
    for text in several(texts):
        found = re.fullmatch(r"(.*?)=\s*([<>≤≥][^<>]+)", str(text).strip())
        limit = read_cell(found[2]) if found else None
        if found is None or limit is None:
            raise ValueError(
                f"censored is {text!r}. Give the word, an equals sign and the limit with its side "
                f"({remedy('censored', 'Undetermined=>40')}; or 'ND=<0.5')."
            )
        rules |= {fold(word): Shown(limit.value(limit.marks[0]), limit.side) for word in found[1].split("|")}
    return rules

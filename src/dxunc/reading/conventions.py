"""How a table writes its results: what the options `missing`, `censored`, `decimal` and `order` say."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from dxunc import checks
from dxunc.reading import cells
from dxunc.reading.cells import Shown
from dxunc.reading.labels import Labels, fold, remedy, several
from dxunc.text.wording import option

Missing = Labels | Mapping[str, Labels]
"""Codes for a missing result, such as -999; "insulin=0" and {"insulin": 0} hold for one column."""
Censored = str | Iterable[str] | Mapping[str, str] | None
"""What a word or a mark stands for: "Undetermined=>40", "*=<", several of those, or {"Undetermined": ">40"}."""


@dataclass(frozen=True)
class Conventions:
    """The rules by which a column's cells are read.

    The decimal mark is `decimal` if given, else the one that a column's cells settle, else the one that the table's
    other columns settle (`elsewhere`). Failing all that 1,234 is an error, and 1.234 is one unless `point_is_decimal`.
    """

    missing: tuple[Any, ...] = ()
    missing_in: tuple[tuple[str, Any], ...] = ()  # pairs of a column's name and a code
    censored: Mapping[str, Shown] = field(default_factory=dict)  # by word
    marks: Mapping[str, str] = field(default_factory=dict)  # the sign that each stands for, beside a number
    order: tuple[str, ...] = ()  # grades, from the lowest
    labels: tuple[tuple[str, ...], ...] = ()  # those of the diseased and of the nondiseased
    decimal: str | None = None
    elsewhere: str | None = None
    point_is_decimal: bool = True
    fraction: bool = False  # 5% is 0.05, and not 5 in the unit %
    word: str = "row"

    def with_missing(self, missing: Missing) -> "Conventions":
        everywhere = []
        in_one = []
        if isinstance(missing, Mapping):
            in_one = [(str(column), code) for column, codes in missing.items() for code in several(codes)]
        for code in () if isinstance(missing, Mapping) else several(missing):
            if parts := re.fullmatch(r"(.*[^<>=\s])\s*=(.+)", str(code)):
                in_one.append((parts[1], parts[2].strip()))
            else:
                everywhere.append(code)
        return replace(self, missing=tuple(everywhere), missing_in=tuple(in_one))

    def check_columns(self, names: Sequence[str]) -> None:
        """Refuse a missing code for a column that the table does not have."""
        for column, _ in self.missing_in:
            if fold(column) not in map(fold, names):
                raise ValueError(f"{option('missing')}: {checks.unknown('column', column, filter(None, names))}")

    def with_censored(self, censored: Any) -> "Conventions":
        if isinstance(censored, Mapping):
            censored = [f"{word}={limit}" for word, limit in censored.items()]
        words: dict[str, Shown] = {}
        marks: dict[str, str] = {}
        for rule in several(censored):
            parts = re.fullmatch(r"(.*?)=\s*([<>≤≥][^<>]*)", str(rule).strip())
            meaning = cells.tidy(parts[2]) if parts else ""
            if parts and (limit := cells.read_cell(meaning)):
                shown = Shown(limit.value(limit.decimals[0]), limit.sign)
                words |= dict.fromkeys(map(fold, parts[1].split("|")), shown)
            elif parts and meaning in ("<", "<=", ">", ">=") and all(names := parts[1].split("|")):
                marks |= dict.fromkeys(map(cells.tidy, names), meaning)
            else:
                raise ValueError(
                    f"censored is {rule!r}. Give the word, an equals sign and the limit with its side "
                    f"({remedy('censored', 'Undetermined=>40')}; or 'ND=<0.5'). For a mark that stands beside each "
                    "result's own limit, give the side alone: '*=<'."
                )
        return replace(self, censored=words, marks=marks)

    def of_column(self, heading: str, of_results: bool) -> "Conventions":
        """Those of one column. Among ages or labels, a number is no code for a missing or censored result."""
        its_own = tuple(code for column, code in self.missing_in if fold(column) == fold(heading))
        if of_results:
            return replace(self, missing=self.missing + its_own)
        words = tuple(code for code in self.missing if not cells.is_number(str(code)))
        rules = {
            word: limit
            for word, limit in self.censored.items()
            if word not in cells.MISSING and not cells.is_number(word)
        }
        return replace(self, missing=words + its_own, censored=rules, order=(), labels=())

"""A column of cells as results: decimal marks, missing codes, censoring, flags and units, settled over the column."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from dxunc import checks
from dxunc.checks import Floats
from dxunc.reading import cells, grades
from dxunc.reading.cells import Cell, Shown
from dxunc.reading.labels import Mask, fold, remedy
from dxunc.reading.sample import Sample
from dxunc.text.wording import option

MOST_UNUSUAL = 2_000_000
"""Distinct cells that are more than plain numbers are read one by one, so a column may have only this many."""

_PLAIN = re.compile(r"[-+0-9.eE\n]*")
_ENDS = frozenset("0123456789-")
_SETTLING = {
    mark: re.compile(rf"^-?(?:(?:0|\d{{4,}})[{mark}]\d+|\d+[{mark}](?:\d\d?|\d{{4,}}))$", re.MULTILINE) for mark in ".,"
}
_UNMARKED = re.compile(r"^[^.,\n]{3,}$", re.MULTILINE)


@dataclass(frozen=True)
class Conventions:
    """How a table writes its results.

    The decimal mark is `decimal` if given, else the one that a column's cells settle, else the one that the table's
    other columns settle (`elsewhere`). Failing all that 1,234 is an error, and 1.234 is one unless `point_is_decimal`.
    """

    missing: tuple[Any, ...] = ()
    censored: Mapping[str, Shown] = field(default_factory=dict)
    decimal: str | None = None
    elsewhere: str | None = None
    point_is_decimal: bool = True
    word: str = "row"
    order: tuple[str, ...] = ()  # grades, from the lowest
    labels: tuple[tuple[str, ...], ...] = ()  # those of the diseased and of the nondiseased


class Parsed(NamedTuple):
    """A column's results, NaN where missing, with what was assumed and the unit that its cells carry."""

    sample: Sample
    notes: list[str]
    unit: str | None


def name_cells(column: NDArray[Any], rows: NDArray[Any], which: Mask, word: str = "row", most: int = 4) -> str:
    found = np.flatnonzero(which)
    shown = ", ".join(f"{str(column[i])[:30]!r} in {word} {rows[i]}" for i in found[:most])
    return shown + (f" and {len(found) - most:,} more" if len(found) > most else "")


def spreadsheet_errors(name: str, where: str) -> str:
    if cells.UNCOMPUTED in where:
        return (
            f"Column {name!r} holds formulas that were never computed: {where}. Open the workbook in a spreadsheet "
            "program and save it again."
        )
    return f"Column {name!r} holds a spreadsheet's errors: {where}. Correct them in the sheet."


def parse(name: str, column: NDArray[Any], rows: NDArray[Any], conventions: Conventions) -> Parsed:
    """A column as results. Whatever could be read in two ways is an error that names the cells."""
    notes: list[str] = []
    unit, censored = None, np.zeros(len(column), np.int8)
    if column.dtype.kind in "iufb" and not (conventions.order and len(pd.unique(column)) <= len(conventions.order) + 1):
        values = column.astype(float)
    else:
        read = _Column(name, column, rows, conventions)
        values, censored, notes, unit = read.numbers[read.codes], read.sides[read.codes], read.notes, read.unit
    for word, limit in conventions.censored.items():
        code = cells.read_number(word)
        if word in ("", "nan") and column.dtype.kind == "f":
            which = np.isnan(values)
        elif code is not None and cells.is_number(word) and word[0] not in "<>":
            which = (values == code) & (censored == 0)
        else:
            continue
        values[which], censored[which] = limit.number, limit.side
        notes += _censoring_note(name, word, limit, int(which.sum()))
    if coded := [number for number in map(cells.read_number, conventions.missing) if number is not None]:
        values[np.isin(values, coded) & (censored == 0)] = np.nan
    if np.isinf(values).any():
        where = name_cells(column, rows, np.isinf(values), conventions.word)
        raise ValueError(f"Column {name!r} holds infinite results: {where}. Correct or remove them.")
    return Parsed(Sample(values, censored, rows), notes, unit)


def _censoring_note(name: str, word: str, limit: Shown, count: int) -> list[str]:
    return [f"Read {word!r} in column {name!r} as {limit} ({count:,} censored)."] if count else []


class _Column:
    """The distinct cells of a column. `numbers` and `sides` have one more element, for the empty cell."""

    def __init__(self, name: str, column: NDArray[Any], rows: NDArray[Any], conventions: Conventions) -> None:
        self.name, self.column, self.rows, self.conventions = name, column, rows, conventions
        self.codes, self.distinct = pd.factorize(column)
        self.numbers = np.full(len(self.distinct) + 1, np.nan)
        self.sides = np.zeros(len(self.distinct) + 1, np.int8)
        self.notes: list[str] = []
        self.unit: str | None = None
        self.missing = cells.MISSING | {fold(code) for code in conventions.missing}
        if limit := conventions.censored.get(""):
            self.numbers[-1], self.sides[-1] = limit.number, limit.side
        if not self._read_words():
            self._read_rest(self._read_plain())

    def _where(self, indices: Iterable[int], most: int = 4) -> str:
        return name_cells(self.column, self.rows, np.isin(self.codes, list(indices)), self.conventions.word, most)

    def _read_words(self) -> bool:
        """Read grades as their places in the order, from 0, and a yes/no test as 1 and 0."""
        order = self.conventions.order
        if len(self.distinct) > 12 + 4 * len(order) or (self.conventions.censored and not order):
            return False
        words = [grades.key_of(cell) for cell in self.distinct]
        strange = [i for i, word in enumerate(words) if word not in order and word not in self.missing]
        if any(word in order and not (strange and cells.is_number(word)) for word in words):
            if strange:
                raise ValueError(
                    f"Column {self.name!r} holds cells that are not among the grades ({checks.listing(order, 12)}): "
                    f"{self._where(strange)}. Add them to {option('order')}, or give them as {option('missing')}."
                )
            numbers = {word: float(place) for place, word in enumerate(order)}
        elif not (numbers := grades.yes_no(set(words) - (self.missing - cells.MISSING), self.conventions.labels)):
            return False
        self.numbers[:-1] = [numbers.get(word, np.nan) for word in words]
        first, *others = (
            f"{word!r}{f' in column {self.name!r}' * (not i)} as {n:g}" for i, (word, n) in enumerate(numbers.items())
        )
        self.notes.append(f"Read {', '.join([first, *others[:-1]])}{' and ' * bool(others)}{''.join(others[-1:])}.")
        return True

    def _read_plain(self) -> list[int]:
        """Read in bulk the cells of digits and a decimal mark that they settle. Returns the others' indices."""
        plain = np.array([type(c) is str and c[:1] in _ENDS and c[-1:] in _ENDS for c in self.distinct], bool)
        indices, rest = np.flatnonzero(plain), np.flatnonzero(~plain).tolist()
        blocks = [indices[start : start + 500] for start in range(0, len(indices), 500)]
        texts = ["\n".join(self.distinct[block]) for block in blocks]
        self.settled = self.conventions.decimal or self._plain_mark(texts, self.distinct[~plain])
        for block, text in zip(blocks, texts, strict=True):
            pointed = text.replace(",", ".") if self.settled == "," else text
            try:
                if (self.settled != "." and "." in text) or not _PLAIN.fullmatch(pointed):
                    raise ValueError
                self.numbers[block] = np.array(pointed.split("\n"), float)
            except ValueError:
                rest += block.tolist()
        return sorted(rest)

    def _plain_mark(self, texts: list[str], others: NDArray[Any]) -> str | None:
        """The decimal mark, if the plain cells have only one, and it cannot be a thousands separator."""
        marks = [mark for mark in ".," if any(mark in text for text in texts)]
        if len(marks) != 1:
            return None
        if any(_SETTLING[marks[0]].search(text) for text in texts):
            return marks[0]
        usual = self.conventions.elsewhere or ("." if self.conventions.point_is_decimal else None)
        alike = not any(map(cells.is_result, others)) and not any(_UNMARKED.search(text) for text in texts)
        return usual if marks == [usual] and alike else None

    def _read_rest(self, indices: list[int]) -> None:
        written: dict[int, Cell] = {}
        units: dict[int, str] = {}
        words: list[int] = []
        for index in indices:
            cell = self.distinct[index]
            if isinstance(cell, Shown):
                self.numbers[index], self.sides[index], units[index] = cell.number, cell.side, cell.unit
            elif not isinstance(cell, str) and isinstance(cell, int | float | np.number):
                self.numbers[index] = cell
            elif (read := self._read_text(index, str(cell))) is not None:
                written[index], self.sides[index], units[index] = read, read.side, read.unit
            elif not self.sides[index] and fold(cell) not in self.missing:
                words.append(index)
            if len(written) + len(words) > MOST_UNUSUAL:
                raise ValueError(
                    f"Column {self.name!r} has more than {MOST_UNUSUAL:,} different cells that are not plain numbers, "
                    "which is past the size limit. Export the numbers without units, flags or thousands separators."
                )
        if words:
            raise self._not_numbers(words)
        mark = self.conventions.decimal or self._settle(written)
        if bad := [index for index, cell in written.items() if mark not in cell.marks]:
            raise ValueError(
                f"Column {self.name!r} has the decimal mark {mark!r}, which does not fit {self._where(bad)}. "
                f"Correct those cells, or give the right mark ({remedy('decimal')})."
            )
        self.numbers[list(written)] = [cell.value(mark) for cell in written.values()]
        self._check_units({index: unit for index, unit in units.items() if unit})
        self._check_flags({index: cell.flag for index, cell in written.items() if cell.flag})

    def _read_text(self, index: int, text: str) -> Cell | None:
        """The result that a cell writes out. One that stands for a censored result is stored instead."""
        rules, codes = self.conventions.censored, self.conventions.missing
        word = fold(text) if rules or codes else text
        if word in rules and (not cells.is_number(text) or text.lstrip()[0] in "<>"):
            self.numbers[index], self.sides[index] = rules[word].number, rules[word].side
            self.notes += _censoring_note(self.name, text.strip(), rules[word], int((self.codes == index).sum()))
            return None
        return None if word in self.missing else cells.read_cell(text)

    def _not_numbers(self, words: list[int]) -> ValueError:
        """The advice never names a word as missing: it may stand for a result, and those are seldom lost at random."""
        if errors := [index for index in words if cells.is_error(self.distinct[index])]:
            return ValueError(spreadsheet_errors(self.name, self._where(errors)))
        start = f"Column {self.name!r} holds cells that are not numbers: {self._where(words)}."
        beyond = [index for index in words if cells.is_beyond_range(self.distinct[index])]
        texts = {grades.key_of(cell): cells.text_of(cell) for cell in self.distinct[:30]}
        texts = {key: text for key, text in texts.items() if key not in self.missing - {"-", "none"}}
        if not beyond and 2 <= len(texts) <= 12 and sum(map(cells.is_result, texts)) <= (len(texts) > 2):
            order = remedy("order", grades.likely_order(texts.values()))
            return ValueError(f"{start} If these are grades, or a yes and a no, name them from the lowest ({order}).")
        word = str(self.distinct[(beyond or words)[0]]).strip()[:30]
        if not beyond and any(sign.isdigit() for sign in word):
            return ValueError(f"{start} Correct them, so that each holds one number.")
        cycles = re.search(r"\bc[tqpт]\b|undetermined", fold(f"{self.name} {word}").replace("_", " "))
        limit = ">LIMIT" if re.match(r">|above|over", fold(word)) else ">40" if cycles else "<LIMIT"
        keep = f"keep it as censored, with the assay's own limit and its side ({remedy('censored', f'{word}={limit}')})"
        if beyond:
            return ValueError(f"{start} {word!r} is a result beyond the measuring range: {keep}.")
        return ValueError(
            f"{start} If {word!r} is a result beyond the measuring range, {keep}. Only a word for a test that was not "
            f"done, or that failed, is a missing code ({remedy('missing')})."
        )

    def _settle(self, written: dict[int, Cell]) -> str:
        """The decimal mark."""
        damaged = {index for index, cell in written.items() if cell.marks == "," and cells.is_damaged(cell.digits)}
        settling = [cell.marks for index, cell in written.items() if len(cell.marks) == 1 and index not in damaged]
        mark = self.settled or (max(".,", key=settling.count) if settling else None)
        if damaged and mark != ",":
            raise ValueError(
                f"Column {self.name!r} holds cells with several points: {self._where(damaged)}. A spreadsheet "
                "has probably read decimals as thousands: export the data again from their source. If they "
                f"really are whole numbers, give the decimal mark ({remedy('decimal', ',')})."
            )
        if mark is not None:
            return mark
        commas, points = ([index for index, cell in written.items() if sign in cell.digits] for sign in ",.")
        mark = self.conventions.elsewhere or ("." if self.conventions.point_is_decimal and not commas else None)
        as_decimals = [written[index].value(mark) for index in (points if mark == "." else commas)] if mark else []
        whole = [cell.value(".") for cell in written.values() if cell.digits.isdigit()]
        largest = max([*whole, np.nanmax(self.numbers, initial=0)])
        thousands = as_decimals and largest >= max(100, 10 * np.median(as_decimals))  # 1.250 beside 850
        if (commas or points) and (mark is None or thousands or (commas and points)):
            raise ValueError(
                f"Column {self.name!r} is ambiguous: {self._where(commas or points)} could hold a decimal mark or a "
                f"thousands separator. Check them against the source, and give the mark ({remedy('decimal', ',')}; "
                "or a point)."
            )
        return mark or "."

    def _measured(self, indices: Iterable[int]) -> tuple[Floats, Floats]:
        """The measured results among these distinct cells, and those among the others."""
        inside, measured = np.zeros(len(self.numbers), bool), (self.sides == 0) & ~np.isnan(self.numbers)
        inside[list(indices)] = True
        measured &= ~np.isin(self.numbers, [cells.read_number(code) or np.nan for code in self.conventions.missing])
        return self.numbers[measured & inside], self.numbers[measured & ~inside]

    def _check_units(self, units: dict[int, str]) -> None:
        """One unit may stand in every cell, or in some if it is plainly a unit and the others are of their size."""
        if not units:
            return
        examples = {unit: index for index, unit in reversed(units.items())}
        if len(examples) > 1:
            shown = checks.listing((self._where([index], 1) for index in sorted(examples.values())[:4]), 4)
            raise ValueError(f"Column {self.name!r} mixes units: {shown}. Convert the results to one unit.")
        ((unit, first),) = examples.items()
        with_unit, bare = self._measured(units)
        if len(bare) and len(with_unit):
            apart = bare.min() > 1.5 * with_unit.max() or with_unit.min() > 1.5 * bare.max()
            own, other = sorted(abs(float(np.median(part))) for part in (with_unit, bare))
            if unit != cells.TITRE and (not re.search("[/%]", unit) or apart or other > 4 * own):
                raise ValueError(
                    f"Column {self.name!r} may mix units: {self._where(units)} stand among numbers without one. "
                    "Write all the results in one unit, and in the same way."
                )
        text = str(self.distinct[first]).strip()
        if unit == cells.TITRE:
            self.notes.append(f"Column {self.name!r} holds titres: {text!r} is read as {self.numbers[first]:g}.")
            return
        spelled = re.search(re.escape(unit).replace("u", "[uµμ]"), text, re.IGNORECASE)
        self.unit = spelled[0] if spelled else unit
        self.notes.append(f"Column {self.name!r} is in {self.unit}: {text!r} is read as {self.numbers[first]:g}.")

    def _check_flags(self, flags: dict[int, str]) -> None:
        """A letter that is no usual flag counts as one only if it marks the results on one side of all the rest."""
        if not flags:
            return
        plain = self._measured(flags)[1]
        for flag in {flag for flag in flags.values() if not cells.is_known_flag(flag)}:
            marked = [index for index, own in flags.items() if own == flag]
            values = self.numbers[marked]
            if len(plain) and values.min() < plain.max() and values.max() > plain.min():
                raise self._not_numbers(marked)
        self.notes.append(
            f"Column {self.name!r} has flags, and the numbers were read without them: {self._where(flags, 2)}."
        )

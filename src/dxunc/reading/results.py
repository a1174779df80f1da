"""A column of cells as results: decimal marks, missing codes, censoring, flags and units, settled over the column."""

import re
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from dxunc import checks
from dxunc.reading import cells, grades, refusals, short_floats
from dxunc.reading.cells import Cell, Shown
from dxunc.reading.conventions import Conventions
from dxunc.reading.labels import Mask, fold, remedy
from dxunc.reading.sample import Sample
from dxunc.text.wording import option

MOST_UNUSUAL = 2_000_000
"""Distinct cells that are more than plain numbers are read one by one, so a column may have only this many."""

_PLAIN = re.compile(r"[-+0-9.eE\n]*")
_ENDS = frozenset("0123456789-")
_SETTLING = {
    decimal: re.compile(rf"^-?(?:(?:0|\d{{4,}})[{decimal}]\d+|\d+[{decimal}](?:\d\d?|\d{{4,}}))$", re.MULTILINE)
    for decimal in ".,"
}
_WHOLE = re.compile(r"^[^.,\n]{3,}$", re.MULTILINE)
_INFINITE = re.compile(r"([-+]?)(?:inf|infinity|∞)")


class Reading(NamedTuple):
    """What came to light when a column was read as results: what was assumed, and the unit that its cells carry."""

    notes: Sequence[str] = ()
    unit: str | None = None
    n_coded: int = 0  # of the numbers that were codes for a missing result


def name_cells(column: NDArray[Any], rows: NDArray[Any], which: Mask, word: str = "row", most: int = 4) -> str:
    places = np.flatnonzero(which)
    shown = ", ".join(f"{str(column[i])[:30]!r} in {word} {rows[i]}" for i in places[:most])
    return shown + (f" and {len(places) - most:,} more" if len(places) > most else "")


def parse(
    name: str, column: NDArray[Any], rows: NDArray[Any], conventions: Conventions, remarks: Sequence[str] = ()
) -> tuple[Sample, Reading]:
    """A column as results, NaN where missing.

    Whatever could be read in two ways is an error or a stop that names the cells.
    `remarks` are the table's titles and footnotes, which may explain a mark.
    """
    may_be_grades = conventions.order and len(pd.unique(column)) <= len(conventions.order) + 1
    notes: list[str] = []
    unit = None
    if column.dtype.kind in "iufb" and not may_be_grades:
        values = column.astype(float)
        censored = np.zeros(len(column), np.int8)
    else:
        distinct = _DistinctCells(name, column, rows, conventions, remarks)
        values, censored = distinct.read()
        notes = distinct.notes
        unit = distinct.unit
    if (restored := short_floats.from_single(values)) is not None:
        first = np.argmax(~np.isnan(values) & (restored != values))
        notes.append(
            f"Column {name!r} was stored in single precision: {values[first]:.9g} is read as {restored[first]:g}."
        )
        values[:] = restored
    for word, limit in conventions.censored.items():
        if word in ("", "nan") and column.dtype.kind == "f":
            which = np.isnan(values)
        elif (cells.is_number(word) and word[0] not in "<>") or _INFINITE.fullmatch(word):
            which = (values == _code(word)) & (censored == 0)
        else:
            continue
        values[which] = cells.limit_of(limit.sign, limit.number)
        censored[which] = cells.side_of(limit.sign)
        notes += _censoring_note(name, word, limit, int(which.sum()))
    coded = np.isin(values, [_code(code) for code in conventions.missing]) & (censored == 0)
    values[coded] = np.nan
    sample = Sample(values, censored, rows)
    notes += censor_infinite(name, sample)
    return sample, Reading(notes, unit, int(coded.sum()))


def _code(code: object) -> float:
    """The number that a code of an option is; NaN for a word, or for a censored result such as <5."""
    text = cells.tidy(str(code))
    if infinite := _INFINITE.fullmatch(text):
        return float(f"{infinite[1]}inf")
    number = cells.read_number(text)
    return np.nan if number is None or text[0] in "<>" else number


def _censoring_note(name: str, word: str, limit: Shown, count: int) -> list[str]:
    return [f"Read {word!r} in column {name!r} as {limit} ({count:,} censored)."] if count else []


def censor_infinite(name: str, sample: Sample) -> list[str]:
    """Hold an infinite result, such as a ratio over 0, as one beyond all the others. Returns the note on that."""
    infinite = np.isinf(sample.values)
    if not infinite.any():
        return []
    finite = sample.values[np.isfinite(sample.values)]
    lowest, highest = (finite.min(), finite.max()) if len(finite) else (0, 0)
    sample.censored[infinite] = np.sign(sample.values[infinite])
    np.clip(sample.values, lowest, highest, out=sample.values)
    return [
        f"Column {name!r} has infinite results, which count as beyond all the others ({infinite.sum():,} censored)."
    ]


class _DistinctCells:
    """The distinct cells of a column. `numbers` and `sides` have one more element, for the empty cell."""

    def __init__(
        self, name: str, column: NDArray[Any], rows: NDArray[Any], conventions: Conventions, remarks: Sequence[str]
    ) -> None:
        self.name = name
        self.column = column
        self.rows = rows
        self.conventions = conventions
        self.remarks = remarks
        self.codes, self.distinct = pd.factorize(column)
        self.numbers = np.full(len(self.distinct) + 1, np.nan)
        self.sides = np.zeros(len(self.distinct) + 1, np.int8)
        self.notes: list[str] = []
        self.unit: str | None = None
        self.named_missing = {fold(code) for code in conventions.missing}
        self.missing = cells.MISSING | self.named_missing

    def read(self) -> tuple[checks.Floats, NDArray[np.int8]]:
        """Each cell's number, and the side on which it is censored."""
        if limit := self.conventions.censored.get(""):
            self._store(-1, limit.number, limit.sign)
        if not self._read_words():
            self._read_rest(*self._read_plain())
        return self.numbers[self.codes], self.sides[self.codes]

    def _store(self, index: int, number: float, sign: str) -> None:
        self.numbers[index] = cells.limit_of(sign, number)
        self.sides[index] = cells.side_of(sign)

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
        (word, number), *others = numbers.items()
        readings = [f"{word!r} in column {self.name!r} as {number:g}", *(f"{w!r} as {n:g}" for w, n in others)]
        self.notes.append(f"Read {', '.join(readings)}.")
        return True

    def _read_plain(self) -> tuple[list[int], str | None]:
        """Read in bulk the cells of digits and a decimal mark. Returns the others' indices, and that mark."""
        plain = np.array([type(c) is str and c[:1] in _ENDS and c[-1:] in _ENDS for c in self.distinct], bool)
        indices = np.flatnonzero(plain)
        rest = np.flatnonzero(~plain).tolist()
        blocks = [indices[start : start + 500] for start in range(0, len(indices), 500)]
        texts = ["\n".join(self.distinct[block]) for block in blocks]
        decimal = self.conventions.decimal or self._plain_decimal(texts, self.distinct[~plain])
        for block, text in zip(blocks, texts, strict=True):
            pointed = text.replace(",", ".") if decimal == "," else text
            try:
                if (decimal != "." and "." in text) or not _PLAIN.fullmatch(pointed):
                    raise ValueError
                self.numbers[block] = np.array(pointed.split("\n"), float)
            except ValueError:
                rest += block.tolist()
        if (overflowed := np.flatnonzero(np.isinf(self.numbers))).size:
            raise ValueError(f"Column {self.name!r} holds infinite results: {self._where(overflowed)}. Correct them.")
        return sorted(rest), decimal

    def _plain_decimal(self, texts: list[str], others: NDArray[Any]) -> str | None:
        """The decimal mark, if the plain cells have only one, and it cannot be a thousands separator."""
        seen = [decimal for decimal in ".," if any(decimal in text for text in texts)]
        if len(seen) != 1:
            return None
        if any(_SETTLING[seen[0]].search(text) for text in texts):
            return seen[0]
        usual = self.conventions.elsewhere or ("." if self.conventions.point_is_decimal else None)
        alike = not any(map(cells.is_result, others)) and not any(_WHOLE.search(text) for text in texts)
        return usual if seen == [usual] and alike else None

    def _read_rest(self, indices: list[int], settled: str | None) -> None:
        written: dict[int, Cell] = {}
        units: dict[int, str] = {}
        words: list[int] = []
        for index in indices:
            cell = self.distinct[index]
            if isinstance(cell, int | float | np.number):
                self.numbers[index] = cell
                continue
            meaning = cell if isinstance(cell, Shown) else self._meaning(index, str(cell))
            if isinstance(meaning, Shown):
                self._store(index, meaning.number, meaning.sign)
                units[index] = meaning.unit
            elif meaning is not None:
                written[index] = meaning
                units[index] = meaning.unit
            else:
                words.append(index)
            if len(written) + len(words) > MOST_UNUSUAL:
                raise ValueError(
                    f"Column {self.name!r} has more than {MOST_UNUSUAL:,} different cells that are not plain numbers, "
                    "which is past the size limit. Export the numbers without units, flags or thousands separators."
                )
        if words:
            raise self._not_numbers(words)
        decimal = self.conventions.decimal or self._settle(written, settled)
        if bad := [index for index, cell in written.items() if decimal not in cell.decimals]:
            raise ValueError(
                f"Column {self.name!r} has the decimal mark {decimal!r}, which does not fit {self._where(bad)}. "
                f"Correct those cells, or give the right mark ({remedy('decimal')})."
            )
        for index, cell in written.items():
            self._store(index, cell.value(decimal), cell.sign)
        self._check_units({index: unit for index, unit in units.items() if unit})
        self._check_flags({index: cell.flag for index, cell in written.items() if cell.flag})

    def _meaning(self, index: int, text: str) -> Cell | Shown | None:
        """The result that a text writes out, or the one that it stands for, which may be NaN. None for any other."""
        rules = self.conventions.censored
        word = fold(text) if rules or self.named_missing or not text[-1:].isdigit() else text
        if word in rules and (not cells.is_number(text) or text.lstrip()[0] in "<>"):
            self.notes += _censoring_note(self.name, text.strip(), rules[word], int((self.codes == index).sum()))
            return rules[word]
        if word in self.missing:
            return Shown(np.nan)
        cell = self._with_named_mark(text) or cells.read_cell(text)
        if cell is None and (infinite := _INFINITE.fullmatch(cells.tidy(text))):
            return Shown(float(f"{infinite[1]}inf"))
        cell = cell or cells.read_marked(text)
        return Shown(np.nan) if cell and cell.flag and fold(cell.flag) in self.named_missing else cell

    def _with_named_mark(self, text: str) -> Cell | None:
        """The censored result, if the text is a limit beside one of the marks that `censored` names."""
        for mark, sign in self.conventions.marks.items():
            whole = cells.tidy(text)
            rest = whole.removeprefix(mark) if whole.startswith(mark) else whole.removesuffix(mark)
            if rest != whole and (cell := cells.read_cell(rest)) and not cell.flag:
                if (note := f"Read the mark {mark!r} in column {self.name!r} as {sign}.") not in self.notes:
                    self.notes.append(note)
                return cell._replace(sign=cell.sign or sign)
        return None

    def _not_numbers(self, words: list[int]) -> ValueError:
        if errors := [index for index in words if cells.is_error(self.distinct[index])]:
            return ValueError(refusals.spreadsheet_errors(self.name, self._where(errors)))
        advice = refusals.for_words(self.name, list(self.distinct[words[:100]]), self.distinct, self.missing)
        return ValueError(f"Column {self.name!r} holds cells that are not numbers: {self._where(words)}. {advice}")

    def _settle(self, written: dict[int, Cell], settled: str | None) -> str:
        """The decimal mark."""
        damaged = {index for index, cell in written.items() if cell.decimals == "," and cells.is_damaged(cell.digits)}
        votes = [cell.decimals for index, cell in written.items() if len(cell.decimals) == 1 and index not in damaged]
        decimal = settled or (max(".,", key=votes.count) if votes else None)
        if damaged and decimal != ",":
            raise ValueError(
                f"Column {self.name!r} holds cells with several points: {self._where(damaged)}. A spreadsheet "
                "has probably read decimals as thousands: export the data again from their source. If they "
                f"really are whole numbers, give the decimal mark ({remedy('decimal', ',')})."
            )
        if decimal is not None:
            return decimal
        commas = [index for index, cell in written.items() if "," in cell.digits]
        points = [index for index, cell in written.items() if "." in cell.digits]
        decimal = self.conventions.elsewhere or ("." if self.conventions.point_is_decimal and not commas else None)
        small = [written[index].value(decimal) for index in (points if decimal == "." else commas)] if decimal else []
        whole = [cell.value(".") for cell in written.values() if cell.digits.isdigit()]
        largest = max([*whole, np.max(self.numbers, initial=0, where=np.isfinite(self.numbers))])
        may_be_thousands = small and largest >= max(100, 10 * np.median(small))  # 1.250 beside 850
        if (commas or points) and (decimal is None or may_be_thousands or (commas and points)):
            raise ValueError(
                f"Column {self.name!r} is ambiguous: {self._where(commas or points)} could hold a decimal mark or a "
                f"thousands separator. Check them against the source, and give the mark ({remedy('decimal', ',')}; "
                "or a point)."
            )
        return decimal or "."

    def _check_units(self, units: dict[int, str]) -> None:
        """One unit may stand in every cell, or in some if it is plainly a unit and the others are of their size."""
        if not units:
            return
        examples = {unit: index for index, unit in reversed(units.items())}
        if len(examples) > 1:
            shown = checks.listing((self._where([index], 1) for index in sorted(examples.values())[:4]), 4)
            raise ValueError(f"Column {self.name!r} mixes units: {shown}. Convert the results to one unit.")
        ((unit, first),) = examples.items()
        text = str(self.distinct[first]).strip()
        if unit == "%" and self.conventions.fraction:
            self.numbers[list(units)] /= 100
        elif unit == cells.TITRE:
            self.notes.append(f"Column {self.name!r} holds titres: {text!r} is read as {self.numbers[first]:g}.")
        else:
            self._check_like_the_bare(unit, list(units))
            spelled = re.search(re.escape(unit).replace("u", "[uµμ]"), text, re.IGNORECASE)
            self.unit = spelled[0] if spelled else unit
            self.notes.append(f"Column {self.name!r} is in {self.unit}: {text!r} is read as {self.numbers[first]:g}.")

    def _check_like_the_bare(self, unit: str, indices: list[int]) -> None:
        has_unit = np.isin(np.arange(len(self.numbers)), indices)
        is_code = np.isin(self.numbers, [_code(code) for code in self.conventions.missing])
        measured = (self.sides == 0) & np.isfinite(self.numbers) & ~is_code
        with_unit = self.numbers[measured & has_unit]
        bare = self.numbers[measured & ~has_unit]
        if not len(bare) or not len(with_unit):
            return
        apart = bare.min() > 1.5 * with_unit.max() or with_unit.min() > 1.5 * bare.max()
        smaller, larger = sorted(abs(float(np.median(part))) for part in (with_unit, bare))
        if not re.search("[/%]", unit) or apart or larger > 4 * smaller:
            raise ValueError(
                f"Column {self.name!r} may mix units: {self._where(indices)} stand among numbers without one. "
                "Write all the results in one unit, and in the same way."
            )

    def _check_flags(self, flags: dict[int, str]) -> None:
        """H and L say nothing that the number does not. Any other mark may, so the user is asked."""
        for flag in dict.fromkeys(flags.values()):
            if not cells.is_range_flag(flag):
                where = self._where((index for index in flags if flags[index] == flag), 2)
                self.notes.append(refusals.unknown_mark(self.name, flag, where, self.remarks))
        if understood := [index for index, flag in flags.items() if cells.is_range_flag(flag)]:
            self.notes.append(
                f"Column {self.name!r} has flags, and the numbers were read without them: {self._where(understood, 2)}."
            )

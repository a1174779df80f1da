"""What a workbook's number means under its format (ECMA-376, part 1, 18.8.31).

The text that the cell shows goes to the one cell parser. Where that text only rounds the number, all its digits are
kept. This is done here, since the libraries give only the stored number: calamine reads a shown <0.6 as 0.6.
"""

import operator
import re
from collections.abc import Callable
from decimal import ROUND_HALF_UP, Context, Decimal
from typing import Any, NamedTuple

import xlrd

from dxunc.reading.cells import TITRE, Shown, is_range_flag, read_cell, read_marked, side_of

Format = Callable[[float], Any]
_TOKEN = re.compile(r'"[^"]*"|[\\_*].|\[[^]]*]|General|E[+-]|.', re.IGNORECASE | re.DOTALL)
_RELATIONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge, "=": operator.eq}
_USUAL: dict[int, list[tuple[str, float] | None]] = {1: [None], 2: [(">=", 0), None], 3: [(">", 0), ("<", 0), None]}
"""By the number of sections, the conditions of those that state none."""
_DATE_IDS = {*range(14, 23), *range(27, 37), *range(45, 48), *range(50, 59), *range(71, 82)}
_PER_CENT_IDS = {9, 10, 67, 68}  # those from 59 to 81 are Thai
_DIGIT = ("0", "#", "?", "general", "@")
_NO_MARK = re.compile(r"[▲▼△▽$€£¥°]|[^\W\d]")  # the number's own sign, a currency or a unit


def builtin_format(number: int) -> str:
    """As much of one of Excel's built-in formats as matters here."""
    return "0%" if number in _PER_CENT_IDS else "yyyy" if number in _DATE_IDS else "General"


class _Section(NamedTuple):
    """One part of a format, such as `[<0.6]"<0.6"` or `0.0%`: the texts `before` and `after` its `digits`."""

    condition: tuple[str, float] | None
    before: str
    digits: str  # "" if the number is not shown
    after: str
    power: int  # of ten, by which per cent signs and commas scale the number

    @classmethod
    def parse(cls, tokens: list[str]) -> "_Section":
        test = re.search(
            r"\[(<=|>=|<>|<|>|=) *(-?\d*\.?\d+(?:e[+-]?\d+)?)]", "".join(token for token in tokens if token[0] == "[")
        )
        shown = [token for token in tokens if token[0] not in "[_*"]
        places = [i for i, token in enumerate(shown) if token.lower() in _DIGIT] or [len(shown), len(shown) - 1]
        start = places[0] - (shown[places[0] - 1 : places[0]] == ["."])
        end = places[-1] + 1
        while start < end < len(shown) and shown[end] in ".,":
            end += 1
        digits = "".join(shown[start:end])
        thousands = sum(map(len, re.findall(r",+(?=\.|$)", digits)))
        before, after = (
            "".join(token.strip('"').removeprefix("\\") for token in part) for part in (shown[:start], shown[end:])
        )
        power = 2 * shown.count("%") - 3 * thousands
        return cls((test[1], float(test[2])) if test else None, before, digits, after, power)

    @property
    def understood(self) -> bool:
        """Whether the digits are those of a decimal, a power of ten or a fraction, with no other text among them."""
        return bool(
            re.fullmatch(r"general|@|[0#?,\\ ]*(\.[0#?,]*)?(e[+-][0#]+)?|[0#?\\ ]+/[0-9#?]+", self.digits.lower())
        )

    def show(self, number: float, for_negatives: bool) -> Any:
        if not self.understood:
            return f"### ({number:.15g} in the format {self.before}{self.digits}{self.after}, which is not understood)"
        exact = scaled(number, self.power)
        text = self.before + self.after
        if for_negatives and re.search("[<>≤≥]", text):  # a negative number is then a way to store a limit
            exact = exact if re.search("[-−]", text) else abs(exact)
        elif for_negatives and self.digits:  # whatever stands for the minus: a dash, a triangle, brackets, a colour
            return Shown(exact, unit="%") if "%" in text else exact
        if self.digits and text.strip() in ("", "%"):
            return Shown(exact, unit="%") if "%" in text else exact
        digits = f"{abs(exact) if for_negatives else exact:.15g}" if self.digits else ""
        if re.fullmatch(r"[0#?,.]+", self.digits) and re.search("[<>≤≥]", self.before):  # a limit is what is shown
            step = Decimal(10) ** -len(self.digits.partition(".")[2].replace(",", ""))
            digits = str(Decimal(digits).quantize(step, ROUND_HALF_UP, Context(400)))
        near = self.condition[1] if self.condition and not self.digits else None
        return as_shown(self.before + digits + self.after, exact, near, self.power < 0)


def number_format(code: str, from_1904: bool = False) -> Format | None:
    """What a number means under one of Excel's formats; None if it means just itself."""
    parts: list[list[str]] = [[]]
    for token in _TOKEN.findall(code):
        if token == ";":
            parts.append([])
        else:
            parts[-1].append(token)
    codes = "".join(token for token in parts[0] if len(token) == 1 or re.fullmatch(r"\[[hms]+]", token))
    if re.search("[dmyhs]", codes, re.IGNORECASE) and not re.search(r"[#?]|(?<![s.0])0", codes):
        return lambda serial: _date(serial, from_1904)
    sections = [_Section.parse(part) for part in parts[:3] if "@" not in part or part is parts[0]]
    first = sections[0]
    if len(sections) == 1 and first.understood and not (first.before or first.after or first.power):
        return None
    if not any(section.digits or re.search(r"\d", section.before) for section in sections):
        return None  # words alone, such as "Yes";;"No", only name the codes

    def show(number: float) -> Any:
        for index, (section, default) in enumerate(zip(sections, _USUAL[len(sections)], strict=True)):
            test = section.condition or default
            if test is None or _RELATIONS.get(test[0], operator.ne)(number, test[1]):
                negative = (test[0] == "<" and test[1] <= 0) if test else index == 1 and not first.condition
                return section.show(number, negative)
        return number

    return show


def as_shown(text: str, exact: float, near: float | None = None, any_unit: bool = False) -> Any:
    """The result that a cell shows as `text`, where it holds `exact`. Text that is no result stays text.

    A limit such as >5,000 is read so that it lies `near` that of the format's condition, or else near the number.
    """
    bare = re.sub(r"(?<=\S) *[(\[][^\W\d]{2}.*[)\]] *$", "", text)  # without a remark such as (ref <5.6)
    cell = read_cell(bare) or read_marked(bare)
    if cell is None:
        worded = re.search(r"[^\W\d]", text) and not re.search(r"\d", text)
        return text.strip() if worded or re.search("[<>≤≥]", text) else exact
    if cell.flag and not is_range_flag(cell.flag) and not _NO_MARK.fullmatch(cell.flag):
        return text.strip()  # the cell parser asks what the mark means
    last_digits = {
        cell.value(decimal): 10.0 ** -len(cell.digits.partition(decimal)[2].partition("e")[0])
        for decimal in cell.decimals
    }
    rounds = any(abs(abs(reading) - abs(exact)) <= 0.51 * step for reading, step in last_digits.items())
    number = exact
    if cell.sign or not (rounds or "e" in cell.digits):
        size = abs(exact if near is None else near)
        fitting = list(last_digits)
        if len(fitting) > 1:
            alike = [reading for reading in fitting if size / 30 <= abs(reading) <= 30 * size]
            fitting = [reading for reading in alike if side_of(cell.sign) * (size - reading) >= -0.5]
        if len(fitting) != 1:
            return text.strip()
        number = fitting[0]
    unit = cell.unit if any_unit or re.search("[/%]", cell.unit) or cell.unit == TITRE else ""
    return Shown(number, cell.sign, unit) if cell.sign or unit else number


def scaled(number: float, power: int) -> float:
    """0.057 as 5.7 per cent exactly, so that it stays equal to a threshold of 5.7."""
    return float(f"{number * 10.0**power:.15g}") if power else number


def _date(serial: float, from_1904: bool) -> Any:
    try:
        moment = xlrd.xldate_as_datetime(serial, from_1904)
    except (OverflowError, ValueError):
        return f"### (a date format on {serial:.15g})"
    return moment.time() if 0 <= serial < 1 else moment.date() if serial == int(serial) else moment

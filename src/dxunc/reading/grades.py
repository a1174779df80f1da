"""Results that are words: the two of a yes/no test, or grades and bands in an order that the user names."""

import itertools
import math
import re
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

from dxunc import checks
from dxunc.reading import cells
from dxunc.reading.labels import fold, label_key, several
from dxunc.text.wording import option

ANSWERS = (
    *(("pos", "neg"), ("positive", "negative"), ("positiv", "negativ"), ("+", "-"), ("yes", "no"), ("y", "n")),
    *(("true", "false"), ("reactive", "non-reactive"), ("reactive", "nonreactive"), ("detected", "not detected")),
)
_NEGATIVE = r"neg(ative?)?|non.?reactive|not detected|normal|absent|nil|none|no|-|0"
_SCALES = (
    (_NEGATIVE, r"tr(ace)?|\+/?-|±", r"1?\+|\+1", r"2\+|\+\+|\+2", r"3\+|\+{3}|\+3", r"4\+|\+{4}|\+4"),
    ("very low", "low", "normal|medium|moderate|intermediate|mid", "high", "very high"),
    (
        _NEGATIVE,
        r"equivocal|borderline|indeterminate|gr[ae]y( zone)?|\+/?-|±",
        r"(weak(ly)?|low|faint)( pos(itive)?)?",
        r"pos(itive?)?|reactive|detected|abnormal|present|yes|\+",
        r"(strong(ly)?|high)( pos(itive)?)?",
    ),
    (_NEGATIVE, "trace|minimal", "mild|small|few", "moderate", "severe|large|marked|many"),
    ("normal", "benign", "probably benign|atypical", "suspicious|probably malignant", "malignant"),
    ("0", "i", "ii", "iii", "iv", "v"),
)
"""Scales whose order is common knowledge, as a pattern for each step."""

_END = r"-?\d+(?:[.,]\d+)?"
_BETWEEN = re.compile(rf"[(\[]?(?:>=?)? ?({_END}) ?(?:-|–|—|to|bis|à|\.\.|, |;) ?(?:<=?)? ?({_END})[)\]]?(?: ?\D+)?")
_FROM = re.compile(rf"(?:>=?|over|above) ?({_END})(?: ?\D+)?|({_END}) ?(?:\+|(?:or|and) (?:more|over|above))")
_UP_TO = re.compile(rf"(?:<=?|under|below|up to) ?({_END})(?: ?\D+)?|({_END}) (?:or|and) (?:less|under|below)")


class Band(NamedTuple):
    """The ends of a range of results, such as 10-39 or >=100."""

    low: float
    high: float


def key_of(grade: object) -> str:
    """A grade without differences of case or spacing. Unlike a label, "-" or "none" may be one, and +1 is not 1."""
    text = fold(cells.text_of(grade))
    return label_key(text) if text[:1].isdigit() else text


def parse_order(order: object) -> tuple[str, ...]:
    """The grades from lowest to highest, from a list of them or from text such as "neg,1+,2+"."""
    keys = tuple(map(key_of, order.split(",") if isinstance(order, str) else several(order)))
    if order is not None and (len(keys) < 2 or len(set(keys)) < len(keys) or "" in keys):
        raise ValueError(
            f"{option('order')} is {order!r}. Name two or more grades, each once and the lowest first, as in "
            f"{option('order', 'neg,1+,2+,3+')}."
        )
    return keys


def yes_no(words: Collection[str], labels: Sequence[Collection[str]]) -> dict[str, float]:
    """The numbers for a test's words, if they are a usual pair, or are `labels` of the diseased and nondiseased."""
    for yes, no in ANSWERS:
        if {yes, no} <= set(words) <= {yes, no, *cells.MISSING}:
            return {yes: 1.0, no: 0.0}
    of_labels = {word: number for number, group in zip((1.0, 0.0), labels, strict=False) for word in group}
    said = set(words) - (cells.MISSING - set(of_labels))
    if not said <= set(of_labels) or any(map(cells.is_number, said)):
        return {}
    return {word: number for word, number in of_labels.items() if word in said}


def _band(word: str) -> Band | None:
    text = cells.tidy(word)
    if ends := _BETWEEN.fullmatch(text):
        return Band(*(float(end.replace(",", ".")) for end in ends.groups()))
    if ends := _FROM.fullmatch(text):
        return Band(float((ends[1] or ends[2]).replace(",", ".")), math.inf)
    if ends := _UP_TO.fullmatch(text):
        return Band(-math.inf, float((ends[1] or ends[2]).replace(",", ".")))
    number = cells.read_number(text)
    return None if number is None else Band(number, number)


def bands(words: Iterable[str]) -> dict[str, Band]:
    """The words' bands from the lowest; none unless each word is one, some word is a range, and no two overlap."""
    read = {word: _band(word) for word in words}
    ranked = sorted((band, word) for word, band in read.items() if band is not None and band.low <= band.high)
    apart = all(lower.high <= upper.low for (lower, _), (upper, _) in itertools.pairwise(ranked))
    if len(ranked) < len(read) or not apart or all(band.low == band.high for band, _ in ranked):
        return {}
    return {word: band for band, word in ranked}


def known_order(words: Collection[str]) -> list[str]:
    """The words from the lowest, if they are steps of a usual scale or bands of a number. Else none: it is no guess."""
    for scale in _SCALES:
        steps = [[word for word in words if re.fullmatch(step, fold(word))] for step in scale]
        if sorted(itertools.chain(*steps)) == sorted(words) and max(map(len, steps)) == 1:
            return list(itertools.chain(*steps))
    return list(bands(words))


def threshold_of(given: object, order: object = None, ties_up: bool | None = True) -> float | None:
    """The number for a threshold that is written as the results are; None if it stands as it is.

    That is a titre such as 1:160, a grade of the `order`, or the edge between two of its bands. `ties_up` says that a
    result on the threshold goes with those above it; None asks for the band that holds one patient's result.
    """
    if not isinstance(given, str | int | float):
        return None
    keys = parse_order(order)
    if key_of(given) in keys:
        return float(keys.index(key_of(given)))
    if (cell := cells.read_cell(str(given))) is None:
        return None
    number = cell.value(cell.decimals[0])
    ranges = bands(keys)
    if cell.unit == cells.TITRE:
        return number
    if tuple(ranges) != keys or not keys:
        return None
    place = _holding(number, ranges) if ties_up is None else _beside_edge(number, list(ranges.values()), ties_up)
    is_place = number in range(len(keys))
    if place is None and is_place:
        return None
    if place is None or (is_place and place != number):
        problem = "parts none of the bands" if place is None else "could be a result, or a band's number from 0"
        raise ValueError(f"{given} {problem}. Name the band that is meant: {checks.listing(map(repr, keys), 12)}.")
    return float(place)


def _beside_edge(threshold: float, ranges: Sequence[Band], ties_up: bool) -> int | None:
    """The band next to a threshold that parts two bands, on the side that a tie goes to."""
    for place, (lower, upper) in enumerate(itertools.pairwise(ranges)):
        if lower.high < threshold < upper.low or threshold == (upper.low if ties_up else lower.high):
            return place + ties_up
    return None


def _holding(result: float, ranges: dict[str, Band]) -> int | None:
    """The one band that holds a result. An end written with < or > is not part of its band."""
    places = [
        place
        for place, (word, band) in enumerate(ranges.items())
        if band.low <= result <= band.high and not re.search(rf"[<>] ?{result:g}(?![\d.])", cells.tidy(word))
    ]
    return places[0] if len(places) == 1 else None

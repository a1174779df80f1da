"""Results that are words: the two of a yes/no test, or grades in an order that the user names."""

import re
from collections.abc import Collection, Iterable, Sequence

from dxunc.reading import cells
from dxunc.reading.labels import fold, label_key, several
from dxunc.text.wording import option

ANSWERS = (
    *(("pos", "neg"), ("positive", "negative"), ("positiv", "negativ"), ("+", "-"), ("yes", "no"), ("y", "n")),
    *(("true", "false"), ("reactive", "non-reactive"), ("reactive", "nonreactive"), ("detected", "not detected")),
)
_LOWEST = re.compile(r"neg|no\b|non|not |norm|benign|absent|nil|low|-$|0$")
_LOW = re.compile(r"tr|mild|weak|equiv|border|indeterm|\+/-|±")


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


def rank(grade: object, order: object) -> float | None:
    """The number, from 0, that a grade is read as; None if it is not in the order."""
    keys = parse_order(order)
    return float(keys.index(key_of(grade))) if key_of(grade) in keys else None


def yes_no(words: Collection[str], labels: Sequence[Collection[str]]) -> dict[str, float]:
    """The numbers for a test's words, if they are a usual pair, or are `labels` of the diseased and nondiseased."""
    for yes, no in ANSWERS:
        if {yes, no} <= set(words) <= {yes, no, *cells.MISSING}:
            return {yes: 1.0, no: 0.0}
    own = {word: number for number, group in zip((1.0, 0.0), labels, strict=False) for word in group}
    said = set(words) - (cells.MISSING - set(own))
    return (
        {word: own[word] for word in own if word in said}
        if said <= set(own) and not any(map(cells.is_number, said))
        else {}
    )


def likely_order(words: Iterable[str]) -> str:
    """The words in an order that is likely for grades, for a message that asks the user to check it."""

    def place(word: str) -> tuple[bool, bool, int, int]:
        digits = re.search(r"\d+", word)
        return (
            not _LOWEST.match(fold(word)),
            not _LOW.match(fold(word)),
            int(digits[0]) if digits else 0,
            word.count("+"),
        )

    return ",".join(sorted(sorted(words), key=place))

"""Labels and column names: how they compare, which of them mean disease, and how messages name rows and options."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from dxunc import checks
from dxunc.text import wording

Mask = NDArray[np.bool_]
Labels = str | float | Iterable[str | float] | None
"""One label or code, or several."""
_NO_LABEL = {"", "na", "n/a", "nan", "#n/a", "<na>", "nat", ".", "?"}


def fold(text: object) -> str:
    """Text without differences of letter case, spacing or Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", str(text)).replace("\u200b", "").casefold().split())


def label_key(label: object) -> str:
    """The same key for 1, "1.0", " 1 " and TRUE, and for "Poor" and "poor "; "" for a missing label."""
    text = "" if label is None else fold(label)
    if text == "na" and str(label).strip() == "Na":  # sodium
        return text
    if text.isdecimal() and len(text) > 15:  # a long id, whose last digits a float would lose
        return text
    if re.fullmatch(r"[+-]?\d+([.,]\d*)?(e[+-]\d+)?", text) and math.isfinite(number := float(text.replace(",", "."))):
        return f"{number:.0f}" if 1e15 <= abs(number) < 1e19 else f"{number + 0.0:.15g}"
    return {"true": "1", "false": "0"}.get(text, "" if text in _NO_LABEL else text)


def label_codes(labels: NDArray[Any], missing: Iterable[str] = ()) -> tuple[NDArray[np.intp], NDArray[Any]]:
    """The distinct keys of the labels, and before them each label's index among those keys."""
    codes, distinct = pd.factorize(labels, use_na_sentinel=True)
    absent = set(missing)
    keys = ["" if key in absent else key for key in map(label_key, distinct)]
    merged, unique = pd.factorize(np.array([*keys, ""], object))
    return merged[codes], unique


def label_keys(labels: object) -> NDArray[Any]:
    """`label_key` of each label."""
    codes, keys = label_codes(np.asarray(labels, object))
    return keys[codes]


def id_codes(ids: NDArray[Any]) -> NDArray[np.intp]:
    """A code for each distinct id, and -1 for a missing one. Unlike labels, 1.1 and 1.10 are different ids."""
    codes, distinct = pd.factorize(ids)
    if ids.dtype.kind != "O":
        return codes
    texts = (repr(float(cell)).removesuffix(".0") if isinstance(cell, float) else fold(cell) for cell in distinct)
    return pd.factorize(np.array([*(None if text in _NO_LABEL else text for text in texts), None], object))[0][codes]


def several(value: object) -> list[Any]:
    """One item or many, as a list."""
    if value is None:
        return []
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str | bytes) else [value]


def name_rows(rows: Sequence[Any] | NDArray[Any], word: str = "row") -> str:
    more = f" and {len(rows) - 5:,} more" if len(rows) > 5 else ""
    return f"{word + 's' if len(rows) > 1 else word} {', '.join(str(row) for row in rows[:5])}{more}"


def remedy(name: str, value: object = None, /, **more: object) -> str:
    """The reader's option that settles an error. Python's form has the flag too, as scripts show it to their users."""
    options = {name: value, **more}
    spoken = [wording.option(key, given) for key, given in options.items()]
    with wording.speaking(wording.COMMAND):
        flags = " ".join(wording.option(key, given) for key, given in options.items())
    return wording.phrase(python=f"{', '.join(spoken)} or {flags}", command=flags, page=" and ".join(spoken))


class Header:
    """Column names, which are found whatever their letter case and spacing.

    Columns of one name are `name#1`, `name#2` and so on. `others` holds further names of each column.
    """

    advise: Callable[[str], str] | None = None
    """Gives a further sentence for a name that is not found."""

    def __init__(self, names: Sequence[str], others: Sequence[Iterable[str]] = ()) -> None:
        counts = Counter(map(fold, names))
        seen = Counter[str]()
        self.names: list[str] = []
        self._places: dict[str, list[int]] = {}
        for index, name in enumerate(names):
            seen[key := fold(name)] += 1
            self.names.append(f"{name}#{seen[key]}" if key and counts[key] > 1 else name)
            for alias in {key, fold(self.names[-1]), *map(fold, others[index] if others else ())} - {""}:
                self._places.setdefault(alias, []).append(index)

    @classmethod
    def of_arguments(cls, headings: Mapping[str, str]) -> "Header":
        """Columns that are found by the names of a function's arguments, and shown by their own."""
        header = cls(list(headings))
        header.names = list(headings.values())
        return header

    def __len__(self) -> int:
        return len(self.names)

    def places(self, name: str) -> list[int]:
        """The columns that go by this name."""
        return self._places.get(fold(name), [])

    def spellings(self, index: int) -> set[str]:
        """The likely ways in which a repeated header writes a column's name."""
        words = {self.names[index].partition("#")[0], self.names[index].rpartition(" ")[2], self.names[index]} - {""}
        return {
            way(word) + end for word in words for way in (str, str.lower, str.upper, str.title) for end in ("", " ")
        }

    def locate(self, source: str, name: str) -> int:
        """The one column of this name."""
        places = self.places(name)
        if not places:
            advice = self.advise(name) if self.advise else ""
            raise ValueError(f"{source}: {checks.unknown('column', name, filter(None, self.names))}{advice}")
        if len(places) > 1:
            raise ValueError(
                f"{source} has the duplicate column name {name!r}, in {name_rows([i + 1 for i in places], 'column')}. "
                f"Name one of them: {checks.listing(repr(self.names[i]) for i in places)}."
            )
        return places[0]


def meant(label: object, value_labels: Mapping[str, str]) -> list[str]:
    """The keys that a label stands for: every code with that value label, or else its own."""
    key = label_key(label)
    return [code for code, text in value_labels.items() if text == key] or [key]


def classify(
    codes: NDArray[np.intp],
    keys: NDArray[Any],
    diseased: Labels,
    nondiseased: Labels,
    rows: NDArray[Any],
    word: str,
    value_labels: Mapping[str, str],
) -> tuple[list[str], list[str]]:
    """The keys that mean diseased and those that mean nondiseased, among what `label_codes` gave."""
    sizes = np.bincount(codes, minlength=len(keys))
    counts = {keys[i]: int(sizes[i]) for i in np.argsort(-sizes, kind="stable") if sizes[i]}
    written = [key for key in counts if key]
    texts = {code: f" = {text}" for code, text in value_labels.items()}
    listed = checks.listing(f"{key!r}{texts.get(key, '')} ({counts[key]:,})" for key in written) or "none"

    def chosen(name: str, labels: object) -> list[str]:
        given = {label: [key for key in meant(label, value_labels) if key in counts] for label in several(labels)}
        for label, present in given.items():
            if not present:
                raise ValueError(f"{name} is {label!r}, but no result has that label. The labels are: {listed}.")
        return [key for present in given.values() for key in present]

    ill, well = chosen("diseased", diseased), chosen("nondiseased", nondiseased)
    if not ill:
        raise ValueError(f"The label that means disease is missing. Name it ({remedy('diseased')}): {listed}.")
    if set(ill) & set(well):
        raise ValueError(f"diseased and nondiseased both name the label {(set(ill) & set(well)).pop()!r}.")
    if well:
        return ill, well
    well = [key for key in written if key not in ill]
    if not well:
        advice = f" If an empty label means no disease, say so ({remedy('nondiseased', '')})." if "" in counts else ""
        raise ValueError(f"The labels hold only one class: {listed}. A study needs nondiseased results too.{advice}")
    if len({value_labels.get(key, key) for key in well}) > 1:
        raise ValueError(
            f"There is a third label, {well[-1]!r}, in {name_rows(rows[keys[codes] == well[-1]], word)}. The labels "
            f"are: {listed}. Correct it, or name the other group ({remedy('nondiseased')}) to leave the rest out."
        )
    return ill, well
